//! A line's part in a stop. `closing` has the steps for each instrument.

use std::time::Duration;

use super::closing::StopOutcome;
use super::closing::StopStage;
use super::link::{Identity, LinkState, Permission};
use super::station::Station;
use super::{Line, LineState, REOPENING, RunningJob};
use crate::protocol::{Job, Recollection};
use crate::scan::DeviceId;
use crate::signal::{Fault, Time};

impl Line {
    /// Begins to go safe, as `closing` describes.
    pub fn stop(&mut self, now: Time) {
        for station in &mut self.stations {
            station.begin_closing(now);
        }
        if let Some(running) = &mut self.running {
            running.abandoned = true;
        }
        let station = &self.stations[self.current];
        let latest = now + self.bounded(Duration::MAX);
        match (&mut self.state, self.running) {
            (
                LineState::Awaiting {
                    until,
                    optional: false,
                },
                Some(RunningJob { job: Job::Read, .. }),
            ) => {
                let is_worth_waiting = self.talker.is_none() && !station.health.is_down();
                let patience = if is_worth_waiting {
                    station.read_allowance()
                } else {
                    Duration::ZERO
                };
                *until = (now + patience).min(*until);
            }
            (
                LineState::Awaiting {
                    until,
                    optional: false,
                },
                _,
            ) => *until = latest.min(*until),
            (
                LineState::Settling {
                    quiet,
                    until,
                    give_up,
                },
                _,
            ) => {
                *quiet = (latest - now).min(*quiet);
                *until = latest.min(*until);
                *give_up = (*until + *quiet).min(*give_up);
            }
            (LineState::Reopening { give_up }, _) => *give_up = now + REOPENING,
            _ => {}
        }
    }

    /// Takes up an open port whose last owner may have left a request unanswered, or an instrument in its pause.
    pub fn take_over(
        &mut self,
        identified: impl Fn(DeviceId) -> bool,
        is_socket: bool,
        quiet_until: Time,
        now: Time,
    ) {
        self.was_ever_open = true;
        self.is_socket = is_socket;
        self.is_fresh = false;
        self.pacing.heard(now);
        self.settle_until(quiet_until, self.pacing.frame_gap(), now);
        for station in &mut self.stations {
            station.port_opened();
            for output in 0..station.work.outputs.len() {
                station
                    .outbox
                    .writer
                    .recall(output, Recollection::default());
            }
            if identified(station.id) {
                station.health.identity = Identity::Known;
            }
            if station.health.permission() != Permission::Nothing {
                station.health.link = LinkState::Up;
            }
        }
    }

    /// Whether each instrument has been through the stop's steps, and the last bytes have left.
    pub fn is_finished(&self, now: Time) -> bool {
        let is_done = |station: &Station| {
            station
                .closing
                .as_ref()
                .is_some_and(|closing| closing.stage == StopStage::Done)
        };
        self.stations.iter().all(is_done)
            && self.running.is_none()
            && (!self.is_open() || now >= self.pacing.free_at())
    }

    /// For each instrument, what is known of each output at the end, and the fault if its `stop` commands failed.
    pub fn outcomes(&self) -> impl Iterator<Item = (&Station, Vec<StopOutcome>, Option<Fault>)> {
        self.stations.iter().filter_map(|station| {
            let closing = station.closing.as_ref()?;
            let outcomes = station
                .work
                .outputs
                .iter()
                .map(|target| closing.outcome(*target));
            Some((station, outcomes.collect(), closing.shutdown_fault))
        })
    }
}
