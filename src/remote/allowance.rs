//! A limit on how often something happens, which lets a burst through.

use std::time::{Duration, Instant};

pub struct Allowance {
    burst: u32,
    spacing: Duration,
    /// When all that has been spent will have been earned back.
    full_at: Instant,
}

impl Allowance {
    pub fn new(burst: u32, spacing: Duration, now: Instant) -> Self {
        Self {
            burst,
            spacing,
            full_at: now,
        }
    }

    /// Spends one turn, or says how long it is until there is one.
    pub fn spend(&mut self, now: Instant) -> Result<(), Duration> {
        let owed = self.full_at.saturating_duration_since(now) + self.spacing;
        match owed.saturating_sub(self.spacing * self.burst) {
            Duration::ZERO => {
                self.full_at = now + owed;
                Ok(())
            }
            wait => Err(wait),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_passes_and_then_one_in_each_spacing() {
        let (start, second) = (Instant::now(), Duration::from_secs(1));
        let mut allowance = Allowance::new(3, 6 * second, start);
        let mut passed = |at: u32| {
            (0..9)
                .filter(|_| allowance.spend(start + at * second).is_ok())
                .count()
        };
        assert_eq!([0, 5, 6, 18, 1000].map(&mut passed), [3, 0, 1, 2, 3]);
        assert_eq!(allowance.spend(start + 1002 * second), Err(4 * second));
    }
}
