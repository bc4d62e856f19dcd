//! Instruments that share an adapter or a line: fetches their replies, and keeps a silent one from delaying the rest.

use std::time::Duration;

use super::link::LinkState;
use super::station::Station;
use super::{Line, LineState};
use crate::protocol::{Job, LONGEST_FETCH};
use crate::scan::Context;
use crate::signal::Time;

/// The adapter's clock and ours differ, and a command must not cut into its read.
const FETCH_MARGIN: Duration = Duration::from_millis(100);
/// However busy the bus is, an instrument that has been silent gets this long to answer.
const LEAST_WAIT: Duration = Duration::from_millis(250);
/// The longest wait for quiet while others need the bus.
/// Once the adapter has stopped reading, a reply can only be on its way from the adapter to alio.
const LONGEST_QUIET: Duration = Duration::from_millis(500);

/// The read timeout of a GPIB adapter, and the times at which scans need the shared line.
#[derive(Debug)]
pub struct Bus {
    /// The read timeout that the adapter was last given.
    fetch_wait: Option<Duration>,
    /// When the adapter's read will have ended with no reply, so that it must be told to read again.
    refetch_at: Time,
    scan_ended_at: Time,
    /// When a scan next needs the bus. While a scan runs, this time is in the past.
    needed_at: Time,
}

impl Bus {
    pub fn new() -> Self {
        Self {
            fetch_wait: None,
            refetch_at: Time::NEVER,
            scan_ended_at: Time::ZERO,
            needed_at: Time::NEVER,
        }
    }

    pub fn scan_begins(&mut self) {
        self.needed_at = Time::ZERO;
    }

    pub fn scan_ends(&mut self, now: Time, next_at: Time) {
        self.scan_ended_at = now;
        self.needed_at = next_at;
    }

    /// Has the adapter's read timeout sent again, because the adapter may have lost power.
    pub fn forget_settings(&mut self) {
        self.fetch_wait = None;
    }
}

impl Line {
    fn healthy_neighbours(&self, own: usize) -> impl Iterator<Item = &Station> + Clone {
        let others = self
            .stations
            .iter()
            .enumerate()
            .filter(move |(at, _)| *at != own);
        let is_healthy = |station: &&Station| {
            station.closing.is_none()
                && matches!(station.health.link, LinkState::Up | LinkState::OutOfStep)
        };
        others.map(|(_, station)| station).filter(is_healthy)
    }

    /// Whether the current station has been silent, and others are waiting for the bus.
    pub(super) fn holds_up_neighbours(&self) -> bool {
        self.stations[self.current].is_suspect()
            && self.healthy_neighbours(self.current).next().is_some()
    }

    /// Whether a station may bid.
    /// Beside healthy neighbours, one that is down is tried only right after a scan, or with time before the next.
    pub(super) fn may_bid(&self, at: usize, now: Time) -> bool {
        !self.stations[at].health.is_down()
            || self.healthy_neighbours(at).next().is_none()
            || now <= self.bus.scan_ended_at
            || now + LEAST_WAIT + LONGEST_QUIET <= self.bus.needed_at
    }

    /// Shortens `timeout`, which the current station would have alone, so that its neighbours get the bus in time.
    pub(super) fn share_of(&self, timeout: Duration, job: Job, now: Time) -> Duration {
        let Some(feed_deadline) = self
            .healthy_neighbours(self.current)
            .map(Station::feed_deadline)
            .min()
        else {
            return timeout;
        };
        let station = &self.stations[self.current];
        if station.may_reply_unsigned() {
            return timeout;
        }
        let mut least = LEAST_WAIT + station.expected_time(job);
        let mut needed_at = feed_deadline;
        if station.is_suspect() {
            // The instrument may only be slow: each 8th attempt gets twice as long, each 16th four times, and so on.
            least *= 1
                << station
                    .health
                    .failures()
                    .max(1)
                    .trailing_zeros()
                    .saturating_sub(2)
                    .min(8);
            needed_at = needed_at.min(self.bus.needed_at);
        }
        (needed_at - now)
            .saturating_sub(LONGEST_QUIET + FETCH_MARGIN)
            .max(least)
            .min(timeout)
    }

    pub(super) fn quiet_after_silence(&self) -> Duration {
        let station = &self.stations[self.current];
        let quiet = station.settings().quiet();
        if self.holds_up_neighbours() && !station.may_reply_unsigned() {
            quiet.min(LONGEST_QUIET)
        } else {
            quiet
        }
    }

    /// Behind a GPIB adapter, appends the command that makes it read the reply for `wait`, or for as long as it can.
    pub(super) fn fetch(&mut self, wait: Duration, now: Time) {
        let station = &self.stations[self.current];
        self.bus.refetch_at = Time::NEVER;
        if station.settings().bus_address.is_none() {
            return;
        }
        let slice = wait.min(LONGEST_FETCH);
        let is_new = self.bus.fetch_wait.replace(slice) != Some(slice);
        station
            .driver
            .fetch(is_new.then_some(slice), &mut self.request);
        if slice < wait {
            let left_at =
                self.pacing.clear_at().max(now) + station.settings().wire_time(self.request.len());
            self.bus.refetch_at = left_at + slice + FETCH_MARGIN;
        }
    }

    pub(super) fn refetch_at(&self) -> Time {
        match self.state {
            LineState::Awaiting { .. } if !self.framer.is_in_mid_frame() => self.bus.refetch_at,
            _ => Time::NEVER,
        }
    }

    pub(super) fn refetch(&mut self, until: Time, context: &mut Context) {
        self.request.clear();
        self.fetch(until - context.now, context.now);
        self.send_request(self.current, context);
    }
}
