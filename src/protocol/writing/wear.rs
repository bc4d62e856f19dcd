//! Keeps an instrument's EEPROM from being worn out.

use std::time::Duration;

use crate::protocol::Target;
use crate::signal::Time;

/// At this rate, the 100,000 writes that an EEPROM is made for last under a year.
const MOST_WRITES_A_DAY: u32 = 300;
const DAY: Duration = Duration::from_secs(24 * 60 * 60);

/// Counts an output's writes, a day at a time.
#[derive(Debug, Clone, Copy, Default)]
pub struct Wear {
    since: Time,
    writes: u32,
}

impl Wear {
    /// Counts one write, and gives a warning once a day if they are too many.
    pub fn count(&mut self, now: Time) -> Option<String> {
        if self.writes == 0 || now - self.since >= DAY {
            *self = Self {
                since: now,
                writes: 0,
            };
        }
        self.writes = self.writes.saturating_add(1);
        (self.writes == MOST_WRITES_A_DAY).then(|| {
            format!("its EEPROM has been written {MOST_WRITES_A_DAY} times within a day, and will wear out; give the output a larger `least_change`")
        })
    }
}

/// A value that an instrument keeps ignoring is sent ever more seldom. A safe one always goes.
#[derive(Debug, Clone, Copy, Default)]
pub struct Backoff {
    value: f64,
    failures: u32,
    writes_to_skip: u32,
}

impl Backoff {
    /// The value has been written, and has not been taken.
    pub fn failed(&mut self, value: f64) {
        const AT_ONCE: u32 = 3;
        const MOST_DOUBLINGS: u32 = 10;
        let failures = if value == self.value {
            self.failures.saturating_add(1)
        } else {
            1
        };
        let writes_to_skip = (1 << failures.saturating_sub(AT_ONCE).min(MOST_DOUBLINGS)) - 1;
        *self = Self {
            value,
            failures,
            writes_to_skip,
        };
    }

    /// Whether this write is to be skipped.
    pub fn withholds(&mut self, target: Target) -> bool {
        let is_withheld = !target.is_safe && target.value == self.value && self.writes_to_skip > 0;
        self.writes_to_skip -= u32::from(is_withheld);
        is_withheld
    }
}
