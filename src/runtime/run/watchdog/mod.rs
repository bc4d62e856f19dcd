//! A scan task that has hung or panicked cannot make itself safe, so this does it in its place.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use super::live::Live;
use crate::record::journal::{Entry, Record};
use crate::record::{Disk, Recorder};
use crate::runtime::controls::POLL;
use crate::runtime::port::SharedPort;
use crate::scan::{Event, Notice, Plan, Stamp, Topic};
use crate::signal::Time;
use crate::signal::time::show_duration;

/// All that it needs is gathered beforehand, because the session cannot be asked afterwards.
pub struct Watchdog {
    pub plan: Arc<Plan>,
    pub patience: Duration,
    pub heartbeat: Arc<AtomicU64>,
    pub safe_bytes: Vec<Vec<u8>>,
    pub ports: Vec<Option<SharedPort>>,
    pub disk: Option<Disk>,
}

impl Watchdog {
    /// Waits for the run to end. The error says why the scan task cannot end it.
    pub fn watch<O>(&self, live: &Live<O>, timekeeper: &JoinHandle<()>) -> Result<(), String> {
        // Its own naps are counted and not the clock, so that a process that was paused as a whole does not trip.
        let (mut beats, mut waited, mut stopping) = (0, Duration::ZERO, Duration::ZERO);
        loop {
            let is_finished = timekeeper.is_finished();
            if live.session.is_poisoned() {
                return Err("the scan task has panicked".into());
            }
            if is_finished {
                return Ok(());
            }
            thread::sleep(POLL);
            let now = self.heartbeat.load(Ordering::Relaxed);
            waited = if std::mem::replace(&mut beats, now) == now {
                waited + POLL
            } else {
                Duration::ZERO
            };
            stopping += if live.controls.stop_reason().is_some() {
                POLL
            } else {
                Duration::ZERO
            };
            if waited > 2 * self.plan.period + self.patience || stopping > self.patience {
                return Err(format!(
                    "no scan has completed for {}",
                    show_duration(waited)
                ));
            }
        }
    }

    /// Sends the safe outputs, and journals them.
    pub fn bite(&self, why: &str, now: Time, stamp: Stamp) {
        let mut recorder = self
            .disk
            .clone()
            .map(|disk| Recorder::for_watchdog(disk, &self.plan));
        for (port, (shared, bytes)) in self.ports.iter().zip(&self.safe_bytes).enumerate() {
            if let Some(shared) = shared.as_ref().filter(|_| !bytes.is_empty()) {
                shared.send_last(bytes);
                recorder.iter_mut().for_each(|recorder| {
                    recorder.record(now, Record::Entry(Entry::Sent { port, bytes }))
                });
            }
        }
        if let Some(recorder) = &mut recorder {
            recorder.record(
                now,
                Record::Entry(Entry::Event(Event::Stop { reason: why })),
            );
            recorder.notice(
                now,
                &Notice {
                    stamp,
                    topic: Topic::Alarm,
                    subject: "watchdog".into(),
                    text: format!("{why}; safe outputs sent"),
                },
            );
            recorder.seal(now);
        }
    }
}

#[cfg(test)]
mod tests;
