//! One port and the instruments on it, as the scan sees them. `exchange` runs their jobs on the wire.

mod exchange;
mod pacing;
mod station;

use std::time::Duration;

use pacing::Pacing;
use station::{Duty, Station};

use super::{Context, LinkStatus, Plan, Topic};
use crate::protocol::{Framer, Job};
use crate::signal::{Fault, Reading, Time};

#[derive(Debug, Clone, Copy, PartialEq)]
enum State {
    Closed,
    Idle,
    /// The instrument has asked to be left in peace.
    Pausing {
        until: Time,
    },
    Awaiting {
        until: Time,
        optional: bool,
    },
    /// Whatever comes is discarded, until nothing has come for `quiet`.
    Settling {
        quiet: Duration,
        until: Time,
        give_up: Time,
    },
}

#[derive(Debug, Clone, Copy)]
struct Running {
    job: Job,
    since: Time,
    /// The scan no longer waits for it, so it ends with the reply that is due.
    abandoned: bool,
}

pub struct Line {
    port: usize,
    stations: Vec<Station>,
    state: State,
    /// The station that has the line, or had it last.
    current: usize,
    running: Option<Running>,
    framer: Framer,
    pacing: Pacing,
    request: Vec<u8>,
    /// For a read that could not start with its scan: the time by which it must be able to finish.
    delayed_until: Option<Time>,
    talker: Option<Talker>,
    was_ever_open: bool,
    stopping: bool,
    /// The bytes sent at the stop have yet to leave.
    draining: bool,
}

/// The newest line from an instrument that only talks.
#[derive(Debug, Default)]
struct Talker {
    line: Vec<u8>,
    heard_at: Option<Time>,
    last_byte_at: Time,
    /// Lines that mean nothing do not put this off.
    awaited_until: Option<Time>,
    /// Listening can begin in the middle of a line, so the first is not used.
    is_aligned: bool,
}

impl Line {
    pub fn all(plan: &Plan) -> Vec<Self> {
        let line = |(port, (_, link)): (usize, (&str, &crate::protocol::LinkSettings))| Self {
            port,
            stations: plan
                .devices_on(port)
                .map(|(index, device)| Station::new(index, device))
                .collect(),
            state: State::Closed,
            current: 0,
            running: None,
            framer: Framer::new(link.framing.clone()),
            pacing: Pacing::new(link.clone()),
            request: Vec::new(),
            delayed_until: None,
            talker: link.talks_unasked.then(Talker::default),
            was_ever_open: false,
            stopping: false,
            draining: false,
        };
        plan.ports().enumerate().map(line).collect()
    }

    pub fn opened(&mut self, context: &mut Context) {
        context.notice(Topic::Link, &self.stations[0].device.name, "port opened");
        let link = self.stations[0].link();
        (self.pacing, self.running, self.was_ever_open) = (Pacing::new(link.clone()), None, true);
        self.state = State::Pausing {
            until: context.now + link.settle,
        };
        self.talker = self.talker.take().map(|_| Talker::default());
        self.framer.clear();
        for station in &mut self.stations {
            station.forget_health();
            if self.stopping {
                station.prepare_to_stop();
            }
        }
    }

    pub fn lost(&mut self, reason: &str, context: &mut Context) {
        context.notice(Topic::Link, &self.stations[0].device.name, reason);
        (self.state, self.running) = (State::Closed, None);
        for station in &mut self.stations {
            station.end_read(Fault::PORT_LOST);
            if station.write != Duty::Done || self.draining {
                station.give_up_write(Fault::PORT_LOST);
            }
            (station.shutdown, station.was_tried) = (Duty::Done, true);
        }
    }

    pub fn initialise(&mut self) {
        self.stations.iter_mut().for_each(Station::reconnect);
    }

    pub fn was_ever_open(&self) -> bool {
        self.was_ever_open
    }

    pub fn is_initialised(&self) -> bool {
        self.state == State::Closed || self.stations.iter().all(|station| station.was_tried)
    }

    pub fn take_initialised(&mut self) -> bool {
        self.stations.iter_mut().fold(false, |any, station| {
            std::mem::take(&mut station.was_initialised) | any
        })
    }

    /// Each instrument's place in the plan, and how it is.
    pub fn statuses(&self) -> impl Iterator<Item = (usize, LinkStatus)> {
        let is_lost = |station: &Station| self.state == State::Closed && station.was_tried;
        self.stations.iter().map(move |station| {
            (
                station.index,
                if is_lost(station) {
                    LinkStatus::PortLost
                } else {
                    station.status()
                },
            )
        })
    }

    /// When all that has been sent will have left.
    pub fn clear_at(&self) -> Time {
        if self.state == State::Closed {
            Time::ZERO
        } else {
            self.pacing.clear_at()
        }
    }

    /// True if lines that come unasked set the pace of a scan with no period.
    pub fn is_listening(&self) -> bool {
        self.talker.is_some() && self.readable().next().is_some()
    }

    fn readable(&self) -> impl Iterator<Item = &Station> {
        self.stations.iter().filter(|station| {
            self.state != State::Closed && !station.is_down() && !station.readings.is_empty()
        })
    }

    /// The earliest deadline that gives a healthy line time enough.
    pub fn needs_for_reading(&self, now: Time) -> Time {
        let allowance: Duration = self.readable().map(Station::read_allowance).sum();
        if allowance.is_zero() || self.talker.is_some() {
            now
        } else {
            self.clear_at().max(now) + allowance
        }
    }

    pub fn begin_reading(&mut self, deadline: Time) {
        self.delayed_until =
            (self.state != State::Idle && self.talker.is_none()).then_some(deadline);
        self.talker
            .iter_mut()
            .for_each(|talker| talker.awaited_until = None);
        for station in self
            .stations
            .iter_mut()
            .filter(|station| !station.readings.is_empty())
        {
            station.read = Duty::Wanted;
            if self.state == State::Closed {
                station.end_read(Fault::PORT_LOST);
            } else if station.is_down() {
                station.end_read(station.excuse());
            }
        }
    }

    pub fn is_reading(&self) -> bool {
        self.stations
            .iter()
            .any(|station| station.read != Duty::Done)
    }

    /// Hands over the readings. One that is not in is a fault, and is discarded when it comes.
    pub fn end_reading(&mut self, raw: &mut [Reading]) {
        if let (Some(running), Duty::Running) =
            (&mut self.running, self.stations[self.current].read)
        {
            running.abandoned = true;
        }
        for station in &mut self.stations {
            station.end_read(if station.read == Duty::Running || self.talker.is_some() {
                Fault::LATE
            } else {
                Fault::OUT_OF_STEP
            });
            station
                .device
                .inputs
                .iter()
                .zip(&station.readings)
                .for_each(|(input, reading)| raw[*input] = *reading);
        }
    }

    /// Returns the time by which a healthy line is done with it.
    pub fn begin_writing(&mut self, values: &[f64], now: Time) -> Time {
        let mut done = now;
        for station in self
            .stations
            .iter_mut()
            .filter(|station| !station.output_faults.is_empty())
        {
            let changed = station.take_outputs(values);
            // Waiting out a silent instrument's timeouts is worth it only for news.
            let is_futile = station.is_down()
                && !station.driver.writes_at_once()
                && !changed
                && station.write != Duty::Wanted;
            if self.state == State::Closed {
                station.give_up_write(Fault::PORT_LOST);
            } else if station.is_wrong || is_futile {
                station.give_up_write(station.excuse());
            } else {
                station.write = Duty::Wanted;
                done = done.max(self.pacing.clear_at()) + station.write_allowance();
            }
        }
        done
    }

    pub fn is_writing(&self) -> bool {
        self.stations
            .iter()
            .any(|station| station.write != Duty::Done && !station.is_down())
    }

    /// A write that has not gone out stays wanted, and goes when it can.
    pub fn writing_faults(&self, faults: &mut [Option<Fault>]) {
        for station in &self.stations {
            let pending = (station.write != Duty::Done).then(|| {
                if station.is_down() {
                    station.excuse()
                } else {
                    Fault::NOT_SENT
                }
            });
            station
                .device
                .outputs
                .iter()
                .zip(&station.output_faults)
                .for_each(|(output, fault)| faults[*output] = pending.or(*fault));
        }
    }

    pub fn stop(&mut self, safe: &[f64], context: &mut Context) {
        (self.stopping, self.draining) = (true, true);
        for station in &mut self.stations {
            station.take_outputs(safe);
            if self.state == State::Closed {
                station.give_up_write(Fault::PORT_LOST);
            } else {
                station.prepare_to_stop();
            }
        }
        if let Some(running) = &mut self.running {
            running.abandoned = true;
        }
        if let State::Awaiting { until, .. } = &mut self.state {
            // An instrument that is busy may miss the safe outputs, so they go now and again after its reply.
            let (station, mut bytes) = (&self.stations[self.current], Vec::new());
            let patience = if self.talker.is_some() || station.is_down() {
                Duration::ZERO
            } else {
                station.read_allowance()
            };
            *until = (context.now + patience).min(*until);
            if station.driver.writes_at_once()
                && station.write == Duty::Wanted
                && !patience.is_zero()
            {
                station
                    .driver
                    .encode_outputs(station.outputs.as_deref().unwrap_or_default(), &mut bytes);
                self.pacing.sent(bytes.len(), context.now);
                context.out.send(self.port, &bytes);
            }
        }
    }

    pub fn is_finished(&self) -> bool {
        self.state == State::Closed || !self.draining
    }

    /// For each instrument with outputs, whether it was sent the safe ones and did not refuse them.
    pub fn safe_outputs_sent(&self) -> impl Iterator<Item = (usize, bool)> {
        let with_outputs = self
            .stations
            .iter()
            .filter(|station| !station.output_faults.is_empty());
        with_outputs.map(|station| {
            (
                station.index,
                station.output_faults.iter().all(Option::is_none),
            )
        })
    }

    /// The safe outputs and the shut-down commands, in one piece.
    pub fn last_words(&self, safe: &[f64]) -> Vec<u8> {
        let mut bytes = Vec::new();
        for station in self.stations.iter().filter(|station| !station.is_wrong) {
            let values: Vec<f64> = station
                .device
                .outputs
                .iter()
                .map(|output| safe[*output])
                .collect();
            station.driver.encode_outputs(&values, &mut bytes);
            station.driver.encode_shutdown(&mut bytes);
        }
        bytes
    }
}

#[cfg(test)]
mod tests;
