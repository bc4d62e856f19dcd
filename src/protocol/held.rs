//! What an instrument may hold on an output that is written only on change.

use super::Target;
use crate::signal::Fault;

/// All that alio has found there, or has sent since. Anything else is the instrument's own doing.
#[derive(Debug, Clone, Copy, Default)]
pub struct Held(Option<[f64; 2]>);

impl Held {
    pub fn exactly(value: f64) -> Self {
        Self(Some([value, value]))
    }

    /// Until it is read back, a write may or may not have arrived.
    pub fn sent(&mut self, value: f64) {
        self.0 = self.0.map(|[low, high]| [low.min(value), high.max(value)]);
    }

    pub fn explains(self, found: f64, tolerance: f64) -> bool {
        self.0
            .is_none_or(|[low, high]| (low - tolerance..=high + tolerance).contains(&found))
    }
}

/// An instrument that rounds or clamps a value would be sent it in every scan, and wear out its EEPROM.
/// So a value that it keeps changing is sent ever more seldom. A safe one always goes.
#[derive(Debug, Clone, Copy, Default)]
pub struct Backoff {
    value: f64,
    failures: u32,
    scans_to_wait: u32,
}

impl Backoff {
    /// It has been written, and read back as another.
    pub fn failed(&mut self, value: f64) {
        const AT_ONCE: u32 = 3;
        const MOST_DOUBLINGS: u32 = 10;
        let failures = if value == self.value {
            self.failures.saturating_add(1)
        } else {
            1
        };
        let scans_to_wait = (1 << failures.saturating_sub(AT_ONCE).min(MOST_DOUBLINGS)) - 1;
        *self = Self {
            value,
            failures,
            scans_to_wait,
        };
    }

    /// Why this scan is to go without the write, if it is. Nothing may start while it `lacks_setpoint`.
    pub fn withholds(&mut self, target: Target, lacks_setpoint: bool) -> Option<Fault> {
        if target.is_safe {
            None
        } else if lacks_setpoint {
            Some(Fault::SETPOINT_MISSING)
        } else if target.value == self.value && self.scans_to_wait > 0 {
            self.scans_to_wait -= 1;
            Some(Fault::NOT_TAKEN)
        } else {
            None
        }
    }
}
