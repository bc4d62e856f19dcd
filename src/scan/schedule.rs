//! When scans start: on a fixed grid, so that lateness never adds up.

use std::time::Duration;

use super::Limit;
use crate::signal::Time;

/// The slots at which scans are due, and the run's limit.
#[derive(Debug, Clone)]
pub struct Schedule {
    period: Duration,
    /// The slot of the scan that is running, or else of the next one.
    pub slot: Time,
    end: Time,
    scans_left: Option<u64>,
}

impl Schedule {
    pub fn new(period: Duration, first: Time, limit: Limit) -> Self {
        Self {
            period,
            slot: first,
            end: limit
                .duration
                .map_or(Time::NEVER, |duration| first + duration),
            scans_left: limit.scans,
        }
    }

    /// When the next scan is due, or the run is to end.
    pub fn due(&self) -> Time {
        if self.scans_left == Some(0) {
            Time::ZERO
        } else {
            self.slot.min(self.end)
        }
    }

    pub fn is_over(&self, now: Time) -> bool {
        self.scans_left == Some(0) || now >= self.end
    }

    /// The time `spare` before the next scan's slot. With no period it is `Time::NEVER`.
    pub fn slot_end(&self, spare: Duration) -> Time {
        if self.period.is_zero() {
            Time::NEVER
        } else {
            self.slot + self.period.saturating_sub(spare)
        }
    }

    /// Moves on from a finished scan. `free_at` is when the next could start if there is no period.
    /// Returns the number of slots that are skipped.
    pub fn finish_scan(&mut self, now: Time, free_at: Time) -> u64 {
        self.scans_left = self.scans_left.map(|left| left.saturating_sub(1));
        self.slot = if self.period.is_zero() {
            free_at
        } else {
            self.slot + self.period
        };
        self.skip_past(now, self.period / 20)
    }

    /// Skips slots if the task woke over half a period late, when a scan now would crowd the next. Returns how many.
    pub fn skip_missed(&mut self, now: Time) -> u64 {
        self.skip_past(now, self.period / 2)
    }

    fn skip_past(&mut self, now: Time, tolerance: Duration) -> u64 {
        let (late, period) = (now - self.slot, self.period.as_micros() as u64);
        if period == 0 {
            self.slot = self.slot.max(now);
        }
        if period == 0 || late <= tolerance {
            return 0;
        }
        let skipped = (late.as_micros() as u64).div_ceil(period);
        self.slot = self.slot + Duration::from_micros(skipped * period);
        skipped
    }
}
