//! The watchdog, which makes the outputs safe when the scan task has hung or panicked and cannot do so itself.

use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use index_vec::IndexVec;

use super::live::Live;
use super::port::{Connection, SharedPort};
use super::vitals::Vitals;
use super::{Clock, POLL, lock, wall_clock};
use crate::observer::Observer;
use crate::record::journal::{Entry, Record};
use crate::record::{Disk, Recorder};
use crate::scan::{Calendar, Event, Notice, Plan, PortId, StopTarget, Topic};
use crate::signal::Time;
use crate::signal::time::show_duration;

/// Why the scan task cannot end its run.
#[derive(Debug, thiserror::Error)]
pub enum TaskFailure {
    #[error("the scan task has panicked")]
    Panicked,
    #[error("no scan has completed for {}", show_duration(*.0))]
    Stalled(Duration),
}

/// Watches a live run. All that it needs is gathered beforehand, because a hung session cannot be asked.
pub struct Watchdog {
    pub plan: Arc<Plan>,
    pub patience: Duration,
    pub vitals: Arc<Vitals>,
    pub ports: IndexVec<PortId, Option<SharedPort>>,
    pub disk: Option<Disk>,
}

impl Watchdog {
    /// Waits for the run to end.
    pub fn watch<O>(&self, live: &Live<O>, timekeeper: &JoinHandle<()>) -> Result<(), TaskFailure> {
        // The watchdog counts its own sleeps and not the clock, so that pausing the whole process does not trip it.
        let mut waited = Duration::ZERO;
        let mut waited_to_stop = Duration::ZERO;
        loop {
            let is_finished = timekeeper.is_finished();
            if live.session.is_poisoned() {
                return Err(TaskFailure::Panicked);
            }
            if is_finished {
                return Ok(());
            }
            thread::sleep(POLL);
            waited += POLL;
            if live.controls.stop_reason().is_some() {
                waited_to_stop += POLL;
            }
            if self.vitals.take_beat() {
                waited = Duration::ZERO;
                waited_to_stop = Duration::ZERO;
            }
            if waited > 2 * self.plan.period + self.patience
                || waited_to_stop > self.patience + 2 * POLL
            {
                return Err(TaskFailure::Stalled(waited));
            }
        }
    }

    /// Takes the real ports, makes their outputs safe, and records that. Returns why any output may not be safe.
    pub fn take_over(
        &self,
        why: &TaskFailure,
        clock: Clock,
        mut calendar: Calendar,
    ) -> Vec<String> {
        let ports = self
            .ports
            .iter_enumerated()
            .filter_map(|(port, shared)| Some((port, shared.as_ref()?.take_over())));
        let ports: Vec<_> = ports.collect();
        let now = clock.now();
        calendar.set_wall(now, wall_clock());
        calendar.origin = Some(self.vitals.origin());
        let recorder = self
            .disk
            .clone()
            .map(|disk| Recorder::for_watchdog(disk, &self.plan));
        let mut journal = Journal {
            recorder: Arc::new(Mutex::new(recorder)),
            clock,
        };
        let reason = &why.to_string();
        journal.entry(now, Entry::Event(Event::Stop { reason }));
        journal.notice(&Notice::new(
            calendar.stamp(now),
            Topic::Alarm,
            "watchdog",
            reason,
        ));
        // Each port gets a thread, so that a silent instrument does not keep a heater on another port waiting.
        let failures = thread::scope(|scope| {
            let start = |(port, (shared, reader))| {
                let mut journal = journal.clone();
                let mut connection = Connection::real(port, shared, reader, clock);
                scope.spawn(move || {
                    let mut failures =
                        connection.make_safe(self.targets(port), calendar, &mut journal);
                    failures.extend(connection.close().err());
                    failures
                })
            };
            let threads: Vec<_> = ports.into_iter().map(start).collect();
            let outcomes = threads.into_iter().map(|thread| {
                thread
                    .join()
                    .unwrap_or_else(|_| vec!["its outputs may not be safe".into()])
            });
            outcomes.flatten().collect()
        });
        if let Some(recorder) = &mut *lock(&journal.recorder) {
            recorder.seal(clock.now());
        }
        failures
    }

    fn targets(&self, port: PortId) -> Vec<StopTarget> {
        let target = |(id, _)| StopTarget::of(&self.plan, id, self.vitals.is_identified(id));
        self.plan.devices_on(port).map(target).collect()
    }
}

/// Records the watchdog's stop. It reads the clock under the lock, so that the times of several threads stay in order.
#[derive(Clone)]
struct Journal {
    recorder: Arc<Mutex<Option<Recorder>>>,
    clock: Clock,
}

impl Observer for Journal {
    fn entry(&mut self, _now: Time, entry: Entry) {
        if let Some(recorder) = &mut *lock(&self.recorder) {
            recorder.record(self.clock.now(), Record::Entry(entry));
        }
    }

    fn notice(&mut self, notice: &Notice) {
        if let Some(recorder) = &mut *lock(&self.recorder) {
            recorder.notice(self.clock.now(), notice);
        }
    }
}

#[cfg(test)]
mod tests;
