//! A scratch folder to run alio in, and readers for what it leaves there.

mod mock;
mod served;
mod table;

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

pub use mock::Mock;
pub use served::{Served, TOKEN};
pub use table::Table;

pub const ALIO: &str = env!("CARGO_BIN_EXE_alio");

/// A coupler with no delays to speak of. Further keys of its table can follow.
pub const QUICK_COUPLER: &str = "[instrument.coupler]\nprotocol = 'hp-coupler'\nport = 'emulated'\nbaud = 115200\nconversion = '1ms'\n";

/// An input `y` that reads 1 V, and an output `u` whose safe value is 0 V. Further keys of the output can follow.
pub const Y_AND_U: &str = "[input.y]\nchannel = 1\n[plant.y]\nkind = 'constant'\nvalue = 1.0\n[output.u]\nchannel = 'analog1'\n";

/// Holds `u` at 2.5 V while `y` reads 1 V.
pub const P_LOOP: &str =
    "[regulator.hold]\nkind = 'pid'\ninput = 'y'\noutput = 'u'\nsetpoint = 2.0\ngain = 2.5\n";

/// The relay words for `u` at 2.5 V and at 0 V.
pub const WORKING_WORD: &str = "@5N0280";
pub const SAFE_WORD: &str = "@5N0200";

pub fn project_file(path: &str) -> String {
    format!("{}/{path}", env!("CARGO_MANIFEST_DIR"))
}

#[track_caller]
pub fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!(
        (found - expected).abs() <= tolerance,
        "found {found}, expected {expected} ± {tolerance}"
    );
}

#[track_caller]
pub fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "`{part}` is not in:\n{text}");
}

/// Changes a recording and gives it right checksums, as another version of alio might have written it.
pub fn rewrite(recording: &str, change: impl Fn(&str) -> String) -> String {
    let mut hasher = crc32fast::Hasher::new();
    let line = |line: &str| {
        if line.starts_with("= ") {
            return format!("= {:08x}\n", hasher.clone().finalize());
        }
        let line = change(line) + "\n";
        hasher.update(line.as_bytes());
        if line.starts_with("-- ") {
            hasher.reset();
        }
        line
    };
    recording.lines().map(line).collect()
}

/// Waits for a condition. The limit only keeps a broken build from hanging the tests.
#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let began = Instant::now();
    while !condition() {
        assert!(
            began.elapsed() < Duration::from_secs(90),
            "it never happened: {what}"
        );
        std::thread::sleep(Duration::from_millis(10));
    }
}

pub struct Lab(tempfile::TempDir);

pub struct Ran {
    pub code: Option<i32>,
    pub out: String,
    pub err: String,
}

impl Ran {
    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(
            self.code,
            Some(code),
            "stdout:\n{}\nstderr:\n{}",
            self.out,
            self.err
        );
        self
    }

    #[track_caller]
    pub fn says(self, part: &str) -> Self {
        assert_has(&format!("{}{}", self.out, self.err), part);
        self
    }
}

/// A process that is ended with the test, whatever becomes of that.
pub struct Running {
    pub child: Child,
    output: PathBuf,
}

impl Running {
    pub fn output(&self) -> String {
        fs::read_to_string(&self.output).unwrap()
    }

    pub fn wait(&mut self) -> Ran {
        wait_until("the process ends", || {
            self.child.try_wait().unwrap().is_some()
        });
        Ran {
            code: self.child.wait().unwrap().code(),
            out: String::new(),
            err: self.output(),
        }
    }

    #[cfg(unix)]
    pub fn signal(&self, signal: rustix::process::Signal) {
        rustix::process::kill_process(rustix::process::Pid::from_child(&self.child), signal)
            .unwrap();
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

impl Lab {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// With `rig.toml`, whose scan has this period.
    pub fn with_rig(period: &str, parts: &[&str]) -> Self {
        let lab = Self::new();
        lab.write(
            "rig.toml",
            format!("[scan]\nperiod = '{period}'\n{}", parts.join("\n")),
        );
        lab
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), contents).unwrap();
    }

    /// Empty if there is no such file yet.
    pub fn read(&self, name: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.path(name)).unwrap_or_default()).into()
    }

    pub fn table(&self, name: &str) -> Table {
        Table::parse(&self.read(name))
    }

    /// Arguments are parted by spaces, so none can hold one.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(ALIO);
        command
            .args(arguments.split_whitespace())
            .current_dir(self.0.path())
            .env("ALIO_TOKEN", TOKEN)
            .env("XDG_STATE_HOME", self.path("state"))
            .stdin(Stdio::null());
        command
    }

    pub fn alio(&self, arguments: &str) -> Ran {
        self.alio_reading(arguments, b"")
    }

    pub fn alio_reading(&self, arguments: &str, input: &[u8]) -> Ran {
        let mut child = self
            .command(arguments)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let _ = child.stdin.take().unwrap().write_all(input);
        let output = child.wait_with_output().unwrap();
        let [out, err] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Ran {
            code: output.status.code(),
            out,
            err,
        }
    }

    pub fn start(&self, arguments: &str) -> Running {
        self.start_command(&mut self.command(arguments))
    }

    pub fn start_command(&self, command: &mut Command) -> Running {
        let (file, output) = tempfile::NamedTempFile::new_in(self.0.path())
            .unwrap()
            .keep()
            .unwrap();
        Running {
            child: command
                .stdout(file.try_clone().unwrap())
                .stderr(file)
                .spawn()
                .unwrap(),
            output,
        }
    }

    /// Starts `alio emulate`, and gives the address that it serves.
    pub fn emulate(&self, arguments: &str) -> (Running, String) {
        let emulator = self.start(&format!("emulate {arguments}"));
        wait_until("the emulator serves", || {
            emulator.output().contains("emulating")
        });
        let address = emulator
            .output()
            .lines()
            .next()
            .unwrap()
            .rsplit(' ')
            .next()
            .unwrap()
            .into();
        (emulator, address)
    }

    /// Runs `rig.toml` on virtual time into the folder `run`, and checks that it replays to the same log.
    pub fn simulate(&self, arguments: &str) -> Table {
        let _ = fs::remove_dir_all(self.path("run"));
        self.alio(&format!("run rig.toml --speed max --out run {arguments}"))
            .exits(0);
        self.assert_replays("run")
    }

    /// As [`Self::simulate`], with a scenario's steps. The folder is `run/steps`.
    pub fn play(&self, duration: &str, steps: &[&str]) -> Table {
        let _ = fs::remove_dir_all(self.path("run"));
        let steps: String = steps
            .iter()
            .map(|step| format!("{{ {step} }},\n"))
            .collect();
        self.write("steps.toml", format!("rig = 'rig.toml'\nduration = '{duration}'\nstep = [{steps}]\nexpect = [{{ kind = 'never', alarm = 'disk' }}]"));
        self.alio("test steps.toml --out run").exits(0);
        self.assert_replays("run/steps")
    }

    #[track_caller]
    pub fn assert_replays(&self, folder: &str) -> Table {
        self.alio(&format!("replay {folder} --out {folder}/replayed"))
            .exits(0);
        for file in ["log.csv", "events.csv"] {
            assert!(
                self.read(&format!("{folder}/{file}"))
                    == self.read(&format!("{folder}/replayed/{file}")),
                "{file} replays differently"
            );
        }
        self.table(&format!("{folder}/log.csv"))
    }

    /// Each time at which the host sent something, and what.
    pub fn sent(&self, folder: &str) -> Vec<(f64, String)> {
        let entry = |line: &str| {
            let (time, rest) = line.split_once(" > ")?;
            Some((time.parse().ok()?, rest.split_once(' ')?.1.into()))
        };
        self.read(&format!("{folder}/wire.rec"))
            .lines()
            .filter_map(entry)
            .collect()
    }

    #[track_caller]
    pub fn wait_for_rows(&self, folder: &str, count: usize) {
        wait_until("the log grows", || {
            self.read(&format!("{folder}/log.csv"))
                .matches('\n')
                .count()
                > count
        });
    }
}
