//! How long an input has been faulty.

use std::time::Duration;

use crate::signal::Time;
use crate::signal::state::state;

/// Counts the scans in a row in which an input is faulty, to tell when the fault has lasted too long.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Hold {
    scans: u32,
    /// The slot of the first faulty scan.
    since: Option<Time>,
}

impl Hold {
    /// Counts one more faulty scan. True if that is more than `allowed`, or if as many
    /// periods have passed: scans that are skipped must not stretch a hold.
    pub fn runs_out(&mut self, slot: Time, allowed: u32, period: Duration) -> bool {
        self.scans = self.scans.saturating_add(1);
        let since = *self.since.get_or_insert(slot);
        self.scans > allowed || !period.is_zero() && slot - since >= period.saturating_mul(allowed)
    }
}

state!(Hold { state: scans, since; });
