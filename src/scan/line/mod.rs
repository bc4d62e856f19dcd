//! One port and the instruments on it, as the scan sees them. `exchange` runs their jobs on the wire.

mod bus;
mod cadence;
mod closing;
mod exchange;
mod job;
mod link;
mod outbox;
mod pacing;
mod phases;
mod replies;
mod station;
mod stopping;
mod talker;

use std::time::Duration;

use bus::Bus;
use cadence::Cadence;
use closing::Closing;
pub use closing::StopOutcome;
use job::RunningJob;
use link::{DownCause, Identity};
use pacing::Pacing;
pub use station::Station;
use talker::{Sampling, Talker};

use super::{Context, DeviceId, LinkStatus, Mark, OutputId, Plan, PortId, Topic};
use crate::protocol::{Framer, Recollection, Trip};
use crate::signal::Time;

/// At the stop, a port that neither opens nor fails in this time is given up.
const REOPENING: Duration = Duration::from_secs(5);

/// What a line is waiting for.
#[derive(Debug, Clone, Copy, PartialEq)]
enum LineState {
    Closed,
    /// The line has asked for the port to be opened anew.
    Reopening {
        give_up: Time,
    },
    Idle,
    /// Incoming bytes are ignored, because the instrument is starting or the job does not wait for replies.
    Pausing {
        until: Time,
    },
    Awaiting {
        until: Time,
        optional: bool,
    },
    /// Incoming bytes are discarded, until none has come for `quiet`.
    Settling {
        quiet: Duration,
        until: Time,
        give_up: Time,
    },
}

/// The scan task's traffic on one port. It runs the jobs of the port's instruments, one at a time.
pub struct Line {
    port: PortId,
    stations: Vec<Station>,
    state: LineState,
    /// The station that has the line, or had it last.
    current: usize,
    running: Option<RunningJob>,
    framer: Framer,
    pacing: Pacing,
    request: Vec<u8>,
    /// The scan's read deadline, if the line was busy when the scan began. A read that cannot meet it is not started.
    delayed_until: Option<Time>,
    talker: Option<Talker>,
    bus: Bus,
    was_ever_open: bool,
    is_socket: bool,
    /// No job has failed since the port was opened, so a new connection would not help.
    is_fresh: bool,
    /// Outputs that their instruments have changed, until the task takes them.
    trips: Vec<(OutputId, Trip)>,
}

impl Line {
    pub fn all(plan: &Plan) -> impl Iterator<Item = Self> {
        let sampling = match plan.talkers().count() {
            _ if !plan.period.is_zero() => Sampling::Newest,
            1 => Sampling::Every,
            _ => Sampling::NewestOfEvery,
        };
        plan.port_ids().map(move |port| {
            let stations = plan.devices_on(port).map(|(id, device)| {
                let safe: Vec<_> = device
                    .outputs
                    .iter()
                    .map(|output| plan.safe_on_channel(*output))
                    .collect();
                let mut station = Station::new(id, device, &safe);
                if let Some(period) = device.period {
                    station.keep_own_pace(Cadence::new(period, plan.period));
                }
                station
            });
            let mut line = Self::new(port, stations.collect());
            if let Some(talker) = line
                .talker
                .as_mut()
                .filter(|_| line.stations[0].has_inputs())
            {
                talker.sampling = sampling;
            }
            line
        })
    }

    /// The port takes its settings from the first station.
    pub fn new(port: PortId, stations: Vec<Station>) -> Self {
        let settings = stations[0].settings();
        Self {
            port,
            state: LineState::Closed,
            current: 0,
            running: None,
            framer: Framer::new(settings.framing.clone()),
            pacing: Pacing::new(settings.clone()),
            request: Vec::new(),
            delayed_until: None,
            talker: settings.talks_unasked.then(Talker::default),
            bus: Bus::new(),
            was_ever_open: false,
            is_socket: false,
            is_fresh: true,
            trips: Vec::new(),
            stations,
        }
    }

    fn is_open(&self) -> bool {
        !matches!(self.state, LineState::Closed | LineState::Reopening { .. })
    }

    fn is_stopping(&self) -> bool {
        self.stations[0].closing.is_some()
    }

    fn closings(&mut self) -> impl Iterator<Item = &mut Closing> {
        self.stations
            .iter_mut()
            .filter_map(|station| station.closing.as_mut())
    }

    fn notice(&self, text: &str, context: &mut Context) {
        context.notice(Topic::Link, &self.stations[0].device.name, text);
    }

    pub fn opened(&mut self, is_socket: bool, context: &mut Context) {
        if !matches!(self.state, LineState::Reopening { .. }) {
            self.notice("port opened", context);
        }
        let settling = self
            .stations
            .iter()
            .map(|station| station.settings().settle);
        self.state = LineState::Pausing {
            until: context.now + settling.max().unwrap_or_default(),
        };
        self.pacing.start_afresh();
        self.running = None;
        if let Some(talker) = &mut self.talker {
            talker.begin_stream();
        }
        self.framer.clear();
        self.was_ever_open = true;
        self.is_socket = is_socket;
        self.is_fresh = true;
        for station in &mut self.stations {
            station.port_opened();
        }
    }

    pub fn lost(&mut self, reason: &str, context: &mut Context) {
        self.notice(reason, context);
        let was_open = self.is_open();
        self.close(LineState::Closed, DownCause::PortLost);
        for closing in self.closings() {
            closing.port_lost(was_open);
        }
    }

    fn close(&mut self, state: LineState, cause: DownCause) {
        self.state = state;
        self.running = None;
        for station in &mut self.stations {
            station.port_closed(self.is_socket, cause);
        }
    }

    fn reopen(&mut self, context: &mut Context) {
        let cause = if self.is_open() {
            DownCause::Silent
        } else {
            DownCause::PortLost
        };
        // An outage gets one notice, however many connections are tried.
        if self.is_open()
            && self
                .stations
                .iter()
                .any(|station| station.health.has_just_gone_down())
        {
            self.notice(
                "the connection is lost: nothing answers on it, so it is opened anew",
                context,
            );
        }
        let give_up = if self.is_stopping() {
            context.now + REOPENING
        } else {
            Time::NEVER
        };
        self.close(LineState::Reopening { give_up }, cause);
        context.out.mark(Mark::Reopen { port: self.port });
    }

    /// Has every instrument identified and set up again.
    pub fn initialise(&mut self) {
        for station in &mut self.stations {
            station.health.reconnect();
        }
    }

    /// Tells each instrument what an earlier process has left its outputs at.
    pub fn recall(&mut self, recollection: impl Fn(OutputId) -> Recollection) {
        for station in &mut self.stations {
            for (at, output) in station.device.outputs.iter().enumerate() {
                station.outbox.writer.recall(at, recollection(*output));
            }
        }
    }

    pub fn was_ever_open(&self) -> bool {
        self.was_ever_open
    }

    pub fn is_initialised(&self) -> bool {
        !self.is_open() || self.stations.iter().all(|station| station.was_tried)
    }

    pub fn take_initialised(&mut self) -> bool {
        let mut any = false;
        for station in &mut self.stations {
            any |= std::mem::take(&mut station.was_initialised);
        }
        any
    }

    pub fn take_trip(&mut self) -> Option<(OutputId, Trip)> {
        self.trips.pop()
    }

    /// Each instrument's link status, and whether it may be sent safe values.
    pub fn statuses(&self) -> impl Iterator<Item = (DeviceId, LinkStatus, bool)> {
        self.stations.iter().map(|station| {
            (
                station.id,
                station.health.status(),
                station.health.identity != Identity::Unknown,
            )
        })
    }

    /// When all the bytes that have been sent will have left the port.
    pub fn clear_at(&self) -> Time {
        if self.is_open() {
            self.pacing.clear_at()
        } else {
            Time::ZERO
        }
    }
}

#[cfg(test)]
mod tests;
