//! Checks an input's `max_rate`: whether a reading is plausible after the earlier ones.

use crate::signal::Time;
use crate::signal::state::state;

/// The rate check's verdict on one reading.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Course {
    Follows,
    Jumps,
    /// The jump is accepted: over twice as many readings back it as backed the old level, such as a power-on value.
    Outvotes,
}

/// Refuses readings of one input that change faster than its `max_rate`.
#[derive(Debug, Default)]
pub struct RateCheck {
    believed: PlausibleRun,
    /// The readings refused since the last believed one, as far as they agree with each other.
    refused: PlausibleRun,
    last_scan: Time,
}

/// A series of readings, each within `max_rate` of the one before.
#[derive(Debug, Clone, Copy, Default)]
struct PlausibleRun {
    count: u32,
    last: f64,
    at: Time,
}

impl PlausibleRun {
    fn can_reach(self, value: f64, max_rate: f64, since: Time, now: Time) -> bool {
        self.count == 0 || (value - self.last).abs() <= max_rate * (now - since).as_secs_f64()
    }

    /// Adds a reading. If only a long gap makes it plausible, it confirms no earlier one, so the count restarts.
    fn extend(&mut self, value: f64, max_rate: f64, last_scan: Time, now: Time) {
        let agrees = self.can_reach(value, max_rate, last_scan, now);
        *self = Self {
            count: if agrees {
                self.count.saturating_add(1)
            } else {
                1
            },
            last: value,
            at: now,
        };
    }
}

impl RateCheck {
    /// The allowance grows with the time since the last good value, so a real jump is believed in the end.
    pub fn judge(&mut self, value: Option<f64>, max_rate: f64, now: Time) -> Course {
        let last_scan = std::mem::replace(&mut self.last_scan, now);
        let Some(value) = value else {
            return Course::Follows;
        };
        if self
            .believed
            .can_reach(value, max_rate, self.believed.at, now)
        {
            self.believed.extend(value, max_rate, last_scan, now);
            self.refused = PlausibleRun::default();
            return Course::Follows;
        }
        self.refused.extend(value, max_rate, last_scan, now);
        if self.refused.count <= self.believed.count.saturating_mul(2) {
            return Course::Jumps;
        }
        self.believed = std::mem::take(&mut self.refused);
        Course::Outvotes
    }
}

state!(PlausibleRun { state: count, last, at; });
state!(RateCheck { state: believed, refused, last_scan; });
