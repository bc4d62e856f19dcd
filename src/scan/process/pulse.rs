//! A relay that is on for a share of each cycle.

use std::time::Duration;

use crate::signal::state::state;

/// Turns a percentage into the on and off times of a relay.
#[derive(Debug, Clone, Copy, Default)]
pub struct Pulse {
    is_on: bool,
    percent: f64,
    /// Seconds for which the relay should have been on and was not. Below 0, it has been on for too long.
    owed: f64,
}

impl Pulse {
    pub fn steady(is_on: bool) -> Self {
        Self {
            is_on,
            percent: if is_on { 100.0 } else { 0.0 },
            owed: 0.0,
        }
    }
    /// Whether the relay is on in this scan.
    /// The relay can move only once a scan, so `at` is the middle of this scan, counted from the first slot.
    ///
    /// Scans that fall in step with the cycle would always find the relay on, or always off. So once
    /// `owed` reaches a whole cycle either way, it decides in place of the position in the cycle.
    pub fn next(
        &mut self,
        percent: f64,
        cycle: Duration,
        at: Duration,
        since_last: Duration,
    ) -> bool {
        let passed = since_last.as_secs_f64();
        let most = 2.0 * passed.max(cycle.as_secs_f64());
        self.owed = (self.owed + (self.percent / 100.0 - f64::from(self.is_on)) * passed)
            .clamp(-most, most);
        self.percent = percent;
        if percent <= 0.0 || percent >= 100.0 {
            self.owed = 0.0;
        }
        let phase = (at.as_micros() % cycle.as_micros()) as f64 / cycle.as_micros() as f64;
        self.is_on = if self.owed.abs() >= cycle.as_secs_f64() {
            self.owed > 0.0
        } else {
            phase * 100.0 < percent
        };
        self.is_on
    }

    pub fn percent(&self) -> f64 {
        self.percent
    }
}

state!(Pulse { state: is_on, percent, owed; });

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_time_on_is_the_share_however_the_scans_fall() {
        let cycle = Duration::from_millis(400);
        for (step, share) in [
            (400, 0.3),
            (800, 0.3),
            (4000, 0.1),
            (100, 0.1),
            (100, 0.95),
            (200, 0.3),
        ] {
            let step = Duration::from_millis(step);
            let mut pulse = Pulse::default();
            let on = (0..1000)
                .filter(|scan| pulse.next(100.0 * share, cycle, step * *scan + cycle / 8, step));
            let found = on.count() as f64 / 1000.0;
            assert!(
                (found - share).abs() < 0.01,
                "{share} every {step:?} gave {found}"
            );
        }
    }
}
