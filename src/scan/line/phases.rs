//! A line's part in each scan: reading, and then writing.

use std::time::Duration;

use super::cadence::Cadence;
use super::job::JobState;
use super::station::Station;
use super::{Line, LineState, RunningJob};
use crate::protocol::Job;
use crate::scan::{DeviceId, OutputId};
use crate::signal::{Fault, Reading, Time};

impl Line {
    /// True if the line has a talker that is not down. With no period, that talker sets the pace of the scans.
    pub fn is_listening(&self) -> bool {
        self.talker.is_some() && self.readable().next().is_some()
    }

    fn readable(&self) -> impl Iterator<Item = &Station> {
        self.stations
            .iter()
            .filter(|station| !station.health.is_down() && station.has_inputs())
    }

    /// The earliest deadline that gives a healthy line time enough.
    pub fn needs_for_reading(&self, now: Time) -> Time {
        let allowance: Duration = self
            .readable()
            .filter(|station| station.cadence.is_none())
            .map(Station::read_allowance)
            .sum();
        if allowance.is_zero() || self.talker.is_some() {
            now
        } else {
            self.pacing.free_at().max(now) + allowance
        }
    }

    pub fn begin_reading(&mut self, slot: Time, deadline: Time) {
        self.bus.scan_begins();
        let is_busy = self.state != LineState::Idle || self.running.is_some();
        self.delayed_until = (is_busy && self.talker.is_none()).then_some(deadline);
        if let Some(talker) = self
            .talker
            .as_mut()
            .filter(|_| self.stations[0].read == JobState::Done)
        {
            talker.awaited_until = None;
        }
        for station in self
            .stations
            .iter_mut()
            .filter(|station| station.has_inputs())
        {
            station.begin_reading(slot);
        }
    }

    pub fn is_reading(&self) -> bool {
        self.stations
            .iter()
            .any(|station| station.read != JobState::Done && station.holds_scan())
    }

    /// Hands over the readings. A reading that has not arrived is a fault, and is discarded when it comes.
    pub fn end_reading(&mut self, raw: &mut [Reading]) {
        let current = &self.stations[self.current];
        if let Some(running) = &mut self.running
            && current.read == JobState::Running
            && current.cadence.is_none()
        {
            running.abandoned = true;
        }
        for station in &mut self.stations {
            let withheld = station.cadence.as_mut().and_then(Cadence::withheld);
            if station.cadence.is_none() {
                let is_late = station.read == JobState::Running || self.talker.is_some();
                station.end_read(if is_late {
                    Fault::LATE
                } else {
                    Fault::OUT_OF_STEP
                });
            }
            for (input, reading) in station.device.inputs.iter().zip(&station.readings) {
                raw[input.index()] = withheld.map_or(*reading, Err);
            }
        }
    }

    /// Gives the stations their new output values. Returns the time by which a healthy line will have written them.
    pub fn begin_writing(
        &mut self,
        wanted: impl Fn(OutputId) -> Option<f64>,
        has_turn: impl Fn(DeviceId) -> bool,
        [now, slot_end]: [Time; 2],
    ) -> Time {
        let mut done = now;
        for station in self
            .stations
            .iter_mut()
            .filter(|station| !station.outbox.is_empty())
        {
            let values = station.device.outputs.iter().copied().map(&wanted);
            if !has_turn(station.id)
                && station
                    .outbox
                    .can_rest_with(values.clone(), &station.work.outputs)
            {
                continue;
            }
            station.outbox.want(values);
            station.repeats_until =
                now + (slot_end - now).saturating_sub(station.write_allowance());
            if !station.has_inputs()
                && station.capabilities.can_probe
                && station.outbox.has_unsent_safe_value()
            {
                station.has_answered = false;
            }
            // Writes that need no reply cost next to nothing, so they go in every scan, even on a link that is down.
            station.outbox.owes_safe |= station.capabilities.writes_at_once;
            if !station.health.is_down() && station.holds_scan() {
                done = done.max(self.pacing.free_at()) + station.write_allowance();
            }
        }
        self.retarget();
        done
    }

    /// A write that is under way goes on with the newest values.
    pub(super) fn retarget(&mut self) {
        if let Some(RunningJob {
            job: Job::Write,
            blind_until,
            ..
        }) = self.running
        {
            let station = &mut self.stations[self.current];
            station.outbox.aim(
                station.permission_for(blind_until.is_some()),
                &mut station.work.outputs,
            );
        }
    }

    pub fn is_writing(&self) -> bool {
        self.stations.iter().any(|station| {
            let has_write =
                station.outbox.write != JobState::Done || station.repeat_at != Time::NEVER;
            let is_busy = has_write && !station.health.is_down();
            (is_busy || station.needs_probe()) && station.holds_scan()
        })
    }

    /// Says why an output may not have this scan's value. A write that has not gone out stays wanted.
    pub fn end_writing(&mut self, faults: &mut [Option<Fault>]) {
        for station in &mut self.stations {
            for (at, output) in station.device.outputs.iter().enumerate() {
                let (target, excuse) = (station.work.outputs[at], station.health.down_fault());
                let is_under_way = station.outbox.write != JobState::Done || station.needs_probe();
                faults[output.index()] = match excuse {
                    None if is_under_way
                        && station.cadence.is_some()
                        && !station.outbox.is_safe_value_waiting(at) =>
                    {
                        station.outbox.account_so_far(at)
                    }
                    _ => station
                        .outbox
                        .account(at, target, excuse, station.has_answered),
                };
            }
        }
    }

    pub fn scan_ends(&mut self, now: Time, next_at: Time) {
        self.bus.scan_ends(now, next_at);
    }
}
