//! A line on which an instrument prints without being asked.

use std::collections::VecDeque;
use std::time::Duration;

use super::job::JobState;
use super::station::Station;
use super::{Line, LineState};
use crate::protocol::{Framer, Job, LinkSettings};
use crate::scan::{Context, Topic};
use crate::signal::{Fault, Reading, Time};

const GAP: Fault = Fault::new("the line has a gap in it");
/// No firmware pauses in the middle of a number, but an adapter or a network can hold bytes back this long.
const LONGEST_GAP_IN_NUMBER: Duration = Duration::from_millis(250);
/// When the scans are this far behind the talker's lines, they skip to the newest line.
const LONGEST_BACKLOG: Duration = Duration::from_secs(1);
const MOST_ROWS: usize = 4096;
/// The least time between remarks. A talker can print 1000 lines a second, and the event log must not grow as fast.
const REMARK_EVERY: Duration = Duration::from_secs(1);
const LOSSES_EVERY: Duration = Duration::from_secs(60);

/// Which of a talker's lines the scans take.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Sampling {
    /// The scans have a period, and each takes the newest line.
    #[default]
    Newest,
    /// The scans have no period, and each line gets a scan of its own.
    Every,
    /// Several talkers set the pace, so each scan takes the newest line. Lines that get no row are counted.
    NewestOfEvery,
}

/// The readings that an instrument has printed unasked, queued until a scan takes them.
#[derive(Debug, Default)]
pub struct Talker {
    pub sampling: Sampling,
    /// When each queued row came. `readings` holds those rows' readings, end to end.
    times: VecDeque<Time>,
    readings: VecDeque<Reading>,
    /// With `Sampling::Newest`, when each reading of the queued row came.
    ages: Vec<Time>,
    pub last_byte_at: Time,
    /// When the wait for a row times out. Lines that give no readings do not extend it.
    pub awaited_until: Option<Time>,
    /// A line ending has been seen. Listening can begin in the middle of a line, so the first line is not used.
    is_aligned: bool,
    has_gap: bool,
    /// How many rows have been dropped since the last notice about them.
    lost: usize,
    may_remark_at: Time,
    may_tell_losses_at: Time,
}

impl Talker {
    /// Starts over, because the port has been opened anew.
    pub fn begin_stream(&mut self) {
        self.drop_rows();
        self.awaited_until = None;
        self.is_aligned = false;
        self.has_gap = false;
    }

    fn drop_rows(&mut self) {
        if self.sampling != Sampling::Newest {
            self.lost += self.times.len();
        }
        self.times.clear();
        self.readings.clear();
    }

    /// Queues a row or, with `Sampling::Newest`, merges it into the queued one.
    /// One label may come less often than another, so a label that the row lacks keeps its value until `timeout`.
    fn merge(&mut self, row: &[Reading], timeout: Duration, now: Time) {
        if self.sampling != Sampling::Newest || self.times.is_empty() {
            self.ages.clear();
            self.ages.resize(row.len(), now);
            return self.push(row.iter().copied(), now);
        }
        self.times[0] = now;
        for ((kept, came), new) in self.readings.iter_mut().zip(&mut self.ages).zip(row) {
            if *new != Err(Fault::NO_LABEL) || now - *came > timeout {
                *kept = *new;
                *came = now;
            }
        }
    }

    fn push(&mut self, row: impl Iterator<Item = Reading>, now: Time) {
        let is_behind = self
            .times
            .front()
            .is_some_and(|oldest| now - *oldest > LONGEST_BACKLOG);
        if self.sampling != Sampling::Every || is_behind || self.times.len() == MOST_ROWS {
            self.drop_rows();
        }
        self.times.push_back(now);
        self.readings.extend(row);
    }

    /// Marks a line as spoilt if it has a long pause in it: bytes after a restart or an outage are not the rest of it.
    fn look_for_gap(&mut self, bytes: &[u8], framer: &Framer, link: &LinkSettings, now: Time) {
        let gap = (now - self.last_byte_at).saturating_sub(link.wire_time(bytes.len()));
        let is_in_number = |byte: Option<&u8>| {
            byte.is_some_and(|byte| byte.is_ascii_digit() || b".-".contains(byte))
        };
        let longest = if is_in_number(framer.frame().last()) && is_in_number(bytes.first()) {
            LONGEST_GAP_IN_NUMBER.min(link.longest_gap)
        } else {
            link.longest_gap
        };
        self.has_gap |= framer.is_in_mid_frame() && gap > longest;
        self.last_byte_at = now;
    }

    /// Takes bytes off `bytes`, up to the end of the next line that can be used. True if there is one.
    fn receive(
        &mut self,
        bytes: &mut &[u8],
        framer: &mut Framer,
        station: &mut Station,
        now: Time,
    ) -> bool {
        if bytes.is_empty() {
            return false;
        }
        let timeout = station.settings().timeout;
        if now - self.last_byte_at > timeout {
            station.driver.forget_lines();
        }
        self.look_for_gap(bytes, framer, station.settings(), now);
        while framer.take(bytes) {
            let has_gap = std::mem::take(&mut self.has_gap);
            if !std::mem::replace(&mut self.is_aligned, true) || framer.frame().is_empty() {
                continue;
            }
            if has_gap {
                station.driver.forget_lines();
                self.merge(&vec![Err(GAP); station.readings.len()], timeout, now);
            } else {
                let take = &mut |row: &[Reading]| self.merge(row, timeout, now);
                station.driver.hear(framer.frame(), &mut station.work, take);
            }
            return true;
        }
        false
    }

    /// Whether a row waits that is no older than `timeout`.
    fn has_row(&mut self, timeout: Duration, now: Time) -> bool {
        if self
            .times
            .back()
            .is_some_and(|newest| now - *newest > timeout)
        {
            self.drop_rows();
        }
        !self.times.is_empty()
    }

    fn take_row(&mut self, row: &mut [Reading]) {
        self.times.pop_front();
        let length = row.len().min(self.readings.len());
        for (input, reading) in row.iter_mut().zip(self.readings.drain(..length)) {
            *input = reading;
        }
    }
}

impl Line {
    /// True if a whole line has come.
    pub(super) fn hear_talker(&mut self, bytes: &mut &[u8], context: &mut Context) -> bool {
        let (Some(talker), station) = (&mut self.talker, &mut self.stations[0]) else {
            return false;
        };
        let now = context.now;
        if !talker.receive(bytes, &mut self.framer, station, now) {
            return false;
        }
        if station.work.remark.is_some() && now >= talker.may_remark_at {
            talker.may_remark_at = now + REMARK_EVERY;
            self.pass_on_remark(context);
        }
        self.tell_losses(false, context);
        self.wake_listener();
        true
    }

    /// Ends any wait for a line, so that the job starts again and finds the line in the queue.
    fn wake_listener(&mut self) {
        let station = &mut self.stations[0];
        station.health.retry_at = Time::ZERO;
        station.has_answered = true;
        station.was_tried = true;
        if station.health.repair().is_none() {
            station.health.answered();
        }
        if let LineState::Awaiting {
            optional: false, ..
        } = self.state
        {
            self.state = LineState::Idle;
            self.running = None;
            if station.read == JobState::Running {
                station.read = JobState::Wanted;
            }
        }
    }

    pub(super) fn listen(&mut self, timeout: Duration, now: Time) {
        let Some(talker) = &mut self.talker else {
            return self.running = None;
        };
        let station = &mut self.stations[self.current];
        if !talker.has_row(timeout, now) {
            let until = *talker.awaited_until.get_or_insert(now + timeout);
            self.state = LineState::Awaiting {
                until,
                optional: false,
            };
            return;
        }
        // A read that only tries the link leaves the row for a scan.
        if station.read == JobState::Running {
            talker.take_row(&mut station.work.inputs);
        }
        talker.awaited_until = None;
        station.heard_from(Job::Read, now);
    }

    pub fn tell_losses(&mut self, is_at_end: bool, context: &mut Context) {
        let Some(talker) = &mut self.talker else {
            return;
        };
        if is_at_end {
            talker.drop_rows();
        }
        if talker.lost > 0 && (is_at_end || context.now >= talker.may_tell_losses_at) {
            talker.may_tell_losses_at = context.now + LOSSES_EVERY;
            let text = format!(
                "lines came faster than the scans; lines with no row: {}",
                std::mem::take(&mut talker.lost)
            );
            context.notice(Topic::Overrun, &self.stations[0].device.name, text);
        }
    }
}
