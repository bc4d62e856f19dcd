//! The turns of an instrument that has a period of its own.
//!
//! Its read begins with a scan, and is not given up at that scan's end: the values go into the first row
//! after they are in. A scan waits for it only if it is quick enough to fit.

use std::time::Duration;

use crate::signal::{Fault, Time};

#[derive(Debug)]
pub struct Cadence {
    period: Duration,
    scan_period: Duration,
    next_turn: Option<Time>,
    /// The running scan has begun a turn, and found the last one's read unfinished.
    pub is_overdue: bool,
    /// A read has ended, and no row has had it yet.
    pub has_news: bool,
}

impl Cadence {
    pub fn new(period: Duration, scan_period: Duration) -> Self {
        Self {
            period,
            scan_period,
            next_turn: None,
            is_overdue: false,
            has_news: false,
        }
    }

    /// True if the scan at `slot` begins a turn.
    pub fn begin_scan(&mut self, slot: Time) -> bool {
        let due = *self.next_turn.get_or_insert(slot);
        self.is_overdue = false;
        if slot >= due {
            let into_turn = (slot - due).as_micros() % self.period.as_micros();
            self.next_turn = Some(slot + (self.period - Duration::from_micros(into_turn as u64)));
        }
        slot >= due
    }

    pub fn fits_in_a_scan(&self, usual_time: Duration) -> bool {
        usual_time <= self.scan_period / 2
    }

    /// What the running scan logs in place of the readings, if it is not to have them.
    pub fn withheld(&mut self) -> Option<Fault> {
        match std::mem::take(&mut self.has_news) {
            true => None,
            false if self.is_overdue => Some(Fault::LATE),
            false => Some(Fault::NO_VALUE),
        }
    }
}
