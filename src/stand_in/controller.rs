//! The program or device under test: starts it, ends it, and finds out when it has crashed or hung.

use std::ffi::OsString;
use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use crate::run::platform;
use crate::signal::time::show_duration;

/// This many bytes at the end of the controller's output are searched for its last line.
const TAIL: u64 = 4096;
const LONGEST_QUOTE: usize = 200;
const LAST_BYTES: Duration = Duration::from_millis(300);

/// What is asked of a controller, whatever else the scenario claims.
#[derive(Debug, Clone, Copy)]
pub struct Conduct {
    /// How long the controller may take to send its first byte, in real time.
    pub patience: Duration,
    /// How long the controller may then go without sending, in the scenario's time.
    pub silence: Duration,
    /// The controller may end by itself, with status 0.
    pub may_exit: bool,
}

/// The controller under test, and its process if alio has started it.
pub struct Controller {
    conduct: Conduct,
    process: Option<ChildProcess>,
    began: Instant,
    /// When the controller last sent something, counted from its first byte.
    last_heard: Duration,
}

struct ChildProcess {
    child: Child,
    output: PathBuf,
    /// The exit status, with the scenario's time at which the exit was seen.
    ended: Option<(ExitStatus, Option<Duration>)>,
    /// The real time at which the exit was seen.
    ended_at: Option<Instant>,
}

impl Controller {
    /// Runs `command` with `variables` added to its environment. If it is empty, somebody else starts the controller.
    pub fn start(
        conduct: Conduct,
        command: &[OsString],
        variables: Vec<(String, String)>,
        output: &Path,
    ) -> Result<Self> {
        let spawn = |(program, arguments): (&OsString, &[OsString])| {
            let file = File::create(output)
                .with_context(|| format!("cannot write {}", output.display()))?;
            let mut command = Command::new(program);
            command
                .args(arguments)
                .envs(variables)
                .stdin(Stdio::null())
                .stdout(file.try_clone()?)
                .stderr(file);
            platform::give_own_group(&mut command);
            let child = command
                .spawn()
                .with_context(|| format!("cannot start the controller `{}`", program.display()))?;
            anyhow::Ok(ChildProcess {
                child,
                output: output.into(),
                ended: None,
                ended_at: None,
            })
        };
        Ok(Self {
            conduct,
            process: command.split_first().map(spawn).transpose()?,
            began: Instant::now(),
            last_heard: Duration::ZERO,
        })
    }

    /// Notes that the controller has sent something, or cannot be blamed for its silence until `elapsed`.
    pub(super) fn heard(&mut self, elapsed: Duration) {
        self.last_heard = self.last_heard.max(elapsed);
    }

    /// Why the controller has failed the test, if it has. `elapsed` is `None` before its first byte.
    pub(super) fn failure(&mut self, elapsed: Option<Duration>) -> Option<String> {
        let Conduct {
            patience,
            silence,
            may_exit,
        } = self.conduct;
        let is_silent = elapsed.is_some_and(|now| now.saturating_sub(self.last_heard) > silence);
        let ended = self
            .process
            .as_mut()
            .and_then(|process| process.ended(elapsed));
        let cause = match (ended, elapsed) {
            (Some((status, Some(at))), _) if !status.success() => {
                format!("the controller crashed at {} ({status})", show_duration(at))
            }
            // The last bytes of a controller that has just exited may still be on their way.
            (Some((status, None)), None)
                if self
                    .process
                    .as_ref()
                    .is_some_and(ChildProcess::has_been_gone_for_a_while) =>
            {
                let verb = if status.success() { "ended" } else { "crashed" };
                format!("the controller never spoke: it {verb} before its first byte ({status})")
            }
            (Some((status, None)), Some(_)) if !status.success() => {
                format!("the controller crashed at 0s ({status})")
            }
            (Some((_, at)), _) if is_silent && !may_exit => format!(
                "the controller exited at {}, before the scenario's end; if it may, add controller = {{ may_exit = true }}",
                show_duration(at.unwrap_or_default())
            ),
            (None, _) if is_silent => format!(
                "the controller hangs: it has been silent since {}, and `controller.silence` allows {}",
                show_duration(self.last_heard),
                show_duration(silence)
            ),
            (None, None) if self.began.elapsed() > patience => format!(
                "the controller never spoke: no byte came within {}, which --patience changes",
                show_duration(patience)
            ),
            _ => return None,
        };
        Some(
            match self.process.as_ref().and_then(ChildProcess::last_line) {
                Some(line) => format!("{cause}; the last that it printed: {line}"),
                None => cause,
            },
        )
    }

    /// Asks the controller to end, which gives it the chance to switch its outputs off.
    pub(super) fn dismiss(&mut self) {
        if let Some(process) = &mut self.process
            && process.ended(None).is_none()
        {
            platform::ask_group_to_end(&mut process.child);
        }
    }

    pub(super) fn is_running(&mut self) -> bool {
        self.process
            .as_mut()
            .is_some_and(|process| process.ended(None).is_none())
    }
}

impl ChildProcess {
    fn ended(&mut self, elapsed: Option<Duration>) -> Option<(ExitStatus, Option<Duration>)> {
        if self.ended.is_none()
            && let Ok(Some(status)) = self.child.try_wait()
        {
            self.ended = Some((status, elapsed));
            self.ended_at = Some(Instant::now());
        }
        self.ended
    }

    fn has_been_gone_for_a_while(&self) -> bool {
        self.ended_at.is_some_and(|at| at.elapsed() > LAST_BYTES)
    }

    fn last_line(&self) -> Option<String> {
        let mut file = File::open(&self.output).ok()?;
        file.seek(SeekFrom::Start(
            file.metadata().ok()?.len().saturating_sub(TAIL),
        ))
        .ok()?;
        let mut tail = Vec::new();
        file.take(TAIL).read_to_end(&mut tail).ok()?;
        let tail = String::from_utf8_lossy(&tail);
        Some(
            tail.trim_end()
                .lines()
                .last()?
                .trim()
                .chars()
                .take(LONGEST_QUOTE)
                .collect(),
        )
    }
}

/// Nothing that a test has started outlives it.
impl Drop for ChildProcess {
    fn drop(&mut self) {
        platform::kill_group(&mut self.child);
        let _ = self.child.wait();
    }
}
