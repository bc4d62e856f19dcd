//! The turns of an instrument that has a period of its own.
//!
//! The instrument's read begins with a scan, and is not given up at that scan's end: the values go into the first row
//! after they arrive. A scan waits for the read only if the instrument is quick enough to fit.

use std::time::Duration;

use crate::signal::{Fault, Time};

/// When an instrument with its own period is next read, and whether it has readings for the next row.
#[derive(Debug)]
pub struct Cadence {
    period: Duration,
    scan_period: Duration,
    next_turn: Option<Time>,
    /// A new turn began in the running scan while the last turn's read was still unfinished.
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

    /// The fault that the running scan gets in place of readings, or `None` if a read has ended since the last scan.
    pub fn withheld(&mut self) -> Option<Fault> {
        match std::mem::take(&mut self.has_news) {
            true => None,
            false if self.is_overdue => Some(Fault::LATE),
            false => Some(Fault::NO_VALUE),
        }
    }
}
