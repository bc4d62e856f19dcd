//! What the scan task leaves where the watchdog can read it without a lock.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use index_vec::IndexVec;

use crate::scan::{DeviceId, Plan};
use crate::signal::Time;

/// Signs that the scan task is alive, and what is needed to go safe without it.
pub struct Vitals {
    beats: AtomicU64,
    /// When the first scan began, in microseconds.
    origin: AtomicU64,
    identified: IndexVec<DeviceId, AtomicBool>,
}

impl Vitals {
    pub fn new(plan: &Plan) -> Self {
        Self {
            beats: AtomicU64::new(0),
            origin: AtomicU64::new(0),
            identified: plan
                .devices
                .iter()
                .map(|_| AtomicBool::new(false))
                .collect(),
        }
    }

    pub fn beat(&self) {
        self.beats.fetch_add(1, Ordering::Relaxed);
    }

    pub fn set_origin(&self, origin: Option<Time>) {
        self.origin
            .store(origin.map_or(0, Time::micros), Ordering::Relaxed);
    }

    pub fn set_identified(&self, device: DeviceId, is_identified: bool) {
        self.identified[device].store(is_identified, Ordering::Relaxed);
    }

    /// Whether there has been a beat since the last call.
    pub fn take_beat(&self) -> bool {
        self.beats.swap(0, Ordering::Relaxed) > 0
    }

    pub fn origin(&self) -> Time {
        Time::from_micros(self.origin.load(Ordering::Relaxed))
    }

    pub fn is_identified(&self, device: DeviceId) -> bool {
        self.identified[device].load(Ordering::Relaxed)
    }
}
