//! Runs the user's command for each alert, one at a time, and bounded in time and rate.

use std::collections::VecDeque;
use std::io::{self, Read, Seek};
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::alert::{Alert, FAILED};
use super::allowance::Allowance;
use super::{Token, mqtt};
use crate::hub::{Hub, News, RunView, Subscriber};
use crate::run::{lock, platform};
use crate::source::text::printable;

const SENDER: &str = "on-alarm";
const TIME_LIMIT: Duration = Duration::from_secs(15);
const BURST: u32 = 10;
const SPACING: Duration = Duration::from_secs(6);
const LONGEST_MESSAGE: usize = 4000;
const LONGEST_COMPLAINT: u64 = 200;

pub struct AlarmCommand(JoinHandle<Option<String>>);

/// Once `BURST` alerts wait, a new one replaces the oldest like it. So it is bounded, and one that chatters cannot crowd
/// out another.
#[derive(Default)]
struct AlertQueue {
    /// Each with the number of earlier ones that it stands for.
    alerts: VecDeque<(Alert, u64)>,
    is_run_over: bool,
}

#[derive(Clone, Default)]
struct AlertState(Arc<(Mutex<AlertQueue>, Condvar)>);

struct Runner {
    command: String,
    rig: String,
    folder: PathBuf,
    time_limit: Duration,
}

impl AlarmCommand {
    pub fn start(command: &str, rig: &str, folder: &Path, hub: &Hub) -> Self {
        let runner = Runner::new(command, rig, folder);
        let (shared, own) = (AlertState::default(), hub.clone());
        hub.listen(shared.clone());
        Self(thread::spawn(move || {
            runner.serve(&shared, |trouble| own.note(SENDER, trouble))
        }))
    }

    /// For a run that has not even started. It gives a warning if the command fails.
    pub fn tell_of_failure(command: &str, rig: &str, folder: &Path, why: &str) -> Option<String> {
        let outcome = Runner::new(command, rig, folder).run(&Alert::failure(why), 0, TIME_LIMIT);
        outcome
            .err()
            .map(|trouble| format!("the command of --on-alarm {trouble}"))
    }

    /// To be called when the hub has ended. It waits for the last alerts, and gives a warning if any went wrong.
    pub fn finish(self) -> Option<String> {
        self.0.join().ok()?
    }
}

impl AlertQueue {
    /// A few of a kind wait their turn. More are merged into the newest.
    fn push(&mut self, alert: Alert) {
        let is_alike = |(other, _): &(Alert, u64)| {
            (other.event, &other.alarm, other.severity)
                == (alert.event, &alert.alarm, alert.severity)
        };
        let merged = match self.alerts.iter().position(is_alike) {
            Some(at) if self.alerts.len() >= BURST as usize => {
                self.alerts.remove(at).map_or(0, |(_, merged)| merged + 1)
            }
            _ => 0,
        };
        self.alerts.push_back((alert, merged));
    }
}

impl Subscriber for AlertState {
    fn hear(&mut self, news: &News, model: &RunView) {
        let is_end = matches!(news, News::Phase(phase) if phase.is_over());
        let alerts = Alert::all_in(news, model);
        if is_end || !alerts.is_empty() {
            let mut queue = lock(&self.0.0);
            for alert in alerts {
                queue.push(alert);
            }
            queue.is_run_over |= is_end;
            self.0.1.notify_one();
        }
    }
}

impl AlertState {
    /// Waits until one is due. `None` when the run is over.
    fn next(&self, allowance: &mut Allowance) -> Option<(Alert, u64)> {
        let (queue, news) = &*self.0;
        let mut queue = lock(queue);
        while !queue.is_run_over {
            let wait = match queue
                .alerts
                .front()
                .map(|_| allowance.spend(Instant::now()))
            {
                Some(Ok(())) => return queue.alerts.pop_front(),
                Some(Err(wait)) => wait,
                None => Duration::MAX,
            };
            queue = news
                .wait_timeout(queue, wait)
                .unwrap_or_else(PoisonError::into_inner)
                .0;
        }
        None
    }
}

impl Runner {
    fn new(command: &str, rig: &str, folder: &Path) -> Self {
        Self {
            command: command.into(),
            rig: rig.into(),
            folder: std::path::absolute(folder).unwrap_or(folder.into()),
            time_limit: TIME_LIMIT,
        }
    }

    fn serve(&self, shared: &AlertState, note: impl Fn(&str)) -> Option<String> {
        let mut allowance = Allowance::new(BURST, SPACING, Instant::now());
        let (mut missed, mut last_trouble) = (0, None);
        let mut report = |outcome: Result<(), String>| {
            if let Err(trouble) = outcome {
                note(&format!("the command {trouble}"));
                missed += 1;
                last_trouble = Some(trouble);
            }
        };
        while let Some((alert, merged)) = shared.next(&mut allowance) {
            report(self.run(&alert, merged, self.time_limit));
        }
        // Those that are left get one more burst and share one time limit. A failure is told whatever they take.
        let (left, deadline) = (
            std::mem::take(&mut lock(&shared.0.0).alerts),
            Instant::now() + self.time_limit,
        );
        for (count, (alert, merged)) in (0..).zip(left) {
            report(match deadline.checked_duration_since(Instant::now()) {
                _ if alert.event == FAILED => self.run(&alert, merged, self.time_limit),
                Some(limit) if count < 2 * BURST => self.run(&alert, merged, limit),
                _ => Err("had no turn before the run ended".into()),
            });
        }
        last_trouble.map(|trouble| {
            format!(
                "--on-alarm failed for {missed} of its alerts; for the last, the command {trouble}"
            )
        })
    }

    /// The error completes "the command …".
    fn run(&self, alert: &Alert, merged: u64, limit: Duration) -> Result<(), String> {
        self.spawn_and_wait(alert, merged, limit)
            .unwrap_or_else(|error| Err(format!("cannot be run: {error}")))
    }

    fn spawn_and_wait(
        &self,
        alert: &Alert,
        merged: u64,
        limit: Duration,
    ) -> io::Result<Result<(), String>> {
        let message: String = printable(&alert.message)
            .chars()
            .take(LONGEST_MESSAGE)
            .collect();
        // A full disk is one of the things to be told of, so it has to run without this.
        let complaints = tempfile::tempfile().ok();
        let mut command = platform::shell(&self.command);
        command
            .env_remove(Token::VARIABLE)
            .env_remove(mqtt::PASSWORD_VARIABLE)
            .env("ALIO_EVENT", alert.event)
            .env("ALIO_ALARM", &alert.alarm)
            .env("ALIO_SEVERITY", alert.severity)
            .env("ALIO_MESSAGE", message)
            .env("ALIO_TIME", &alert.time)
            .env("ALIO_RIG", &self.rig)
            .env("ALIO_RUN", &self.folder)
            .env("ALIO_SKIPPED", merged.to_string())
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .stderr(
                complaints
                    .as_ref()
                    .and_then(|file| file.try_clone().ok())
                    .map_or(Stdio::null(), Stdio::from),
            );
        platform::give_own_group(&mut command);
        let (mut child, began) = (command.spawn()?, Instant::now());
        let status = loop {
            if let Some(status) = child.try_wait()? {
                break status;
            }
            if began.elapsed() > limit {
                platform::kill_group(&mut child);
                child.wait()?;
                return Ok(Err(format!("was ended after {:.0} s", limit.as_secs_f64())));
            }
            thread::sleep(Duration::from_millis(10));
        };
        if status.success() {
            return Ok(Ok(()));
        }
        let mut said = Vec::new();
        if let Some(mut file) = complaints {
            file.rewind()?;
            file.take(LONGEST_COMPLAINT).read_to_end(&mut said)?;
        }
        let said = String::from_utf8_lossy(&said);
        Ok(Err(match said.trim().lines().next() {
            Some(line) => format!("failed ({status}): {line}"),
            None => format!("failed ({status})"),
        }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn alert(alarm: &str, event: &'static str) -> Alert {
        Alert {
            time: String::new(),
            event,
            alarm: alarm.into(),
            severity: "severe",
            message: String::new(),
        }
    }

    #[test]
    fn an_alarm_that_chatters_is_merged_and_crowds_out_no_other() {
        let mut queue = AlertQueue::default();
        for turn in 0..1000 {
            queue.push(alert("door", ["raised", "cleared"][turn % 2]));
            if turn == 500 {
                queue.push(alert("fire", "raised"));
            }
        }
        let alerts = &queue.alerts;
        assert!(alerts.len() <= BURST as usize + 1);
        assert_eq!(
            alerts.iter().map(|(_, merged)| 1 + merged).sum::<u64>(),
            1001
        );
        assert_eq!(
            [&alerts[0].0, &alerts[alerts.len() - 1].0],
            [&alert("fire", "raised"), &alert("door", "cleared")]
        );
    }

    #[cfg(unix)]
    #[test]
    fn a_command_that_hangs_is_ended_and_a_failure_is_still_told() {
        let folder = tempfile::tempdir().unwrap();
        let runner = Runner {
            command: r#"[ $ALIO_EVENT = failed ] && exit 7; sleep 1000"#.into(),
            rig: String::new(),
            folder: folder.path().into(),
            time_limit: Duration::from_secs(2),
        };
        let shared = AlertState::default();
        *lock(&shared.0.0) = AlertQueue {
            alerts: [
                alert("a", "raised"),
                alert("b", "raised"),
                alert("", FAILED),
            ]
            .map(|alert| (alert, 0))
            .into(),
            is_run_over: true,
        };
        let notes = Mutex::new(Vec::new());
        runner
            .serve(&shared, |note| lock(&notes).push(note.to_owned()))
            .unwrap();
        let notes = lock(&notes);
        assert!(
            notes[0].contains("was ended after")
                && notes[1].contains("no turn")
                && notes[2].contains('7'),
            "{notes:?}"
        );
    }
}
