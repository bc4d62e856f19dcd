//! Instruments with a period of their own, as the regulators see them: which scans bring new readings.

use std::time::Duration;

use index_vec::IndexVec;

use crate::scan::{DeviceId, Plan, Readings};
use crate::signal::state::{Archive, State, state};
use crate::signal::{Fault, Time};

/// For each instrument, whether it has its turn in this scan, and when it last had one.
pub struct Turns(IndexVec<DeviceId, DeviceTurn>);

#[derive(Default)]
struct DeviceTurn {
    is_now: bool,
    last: Option<Time>,
}

/// How recent one instrument's readings are in a scan.
#[derive(Clone, Copy, PartialEq)]
pub enum Freshness {
    Fresh,
    /// The instrument has no new readings, and its last ones are still valid.
    None,
    /// The last readings are too old, because scans have been skipped or the run has stood still.
    Expired,
}

impl Turns {
    pub fn new(plan: &Plan) -> Self {
        Self(plan.devices.iter().map(|_| DeviceTurn::default()).collect())
    }

    /// An instrument has its turn when its readings arrive or, if it has no inputs, once in its period.
    pub fn begin_scan(&mut self, readings: Readings, plan: &Plan) {
        for (turn, device) in self.0.iter_mut().zip(&plan.devices) {
            turn.is_now = match (device.period, &device.inputs[..]) {
                (None, _) => true,
                (Some(period), []) => turn.last.is_none_or(|last| readings.slot - last >= period),
                (Some(_), inputs) => inputs
                    .iter()
                    .any(|input| readings.raw[input.index()] != Err(Fault::NO_VALUE)),
            };
            if turn.is_now {
                turn.last = Some(readings.slot);
            }
        }
    }

    pub fn is_now(&self, device: DeviceId) -> bool {
        self.0[device].is_now
    }

    /// Readings expire after two periods: the next read begins within one period, and is overdue after another.
    pub fn news_of(&self, device: DeviceId, period: Option<Duration>, slot: Time) -> Freshness {
        match (&self.0[device], period) {
            (DeviceTurn { is_now: true, .. }, _) | (_, None) => Freshness::Fresh,
            (
                DeviceTurn {
                    last: Some(last), ..
                },
                Some(period),
            ) if slot - *last > period * 2 => Freshness::Expired,
            _ => Freshness::None,
        }
    }
}

state!(DeviceTurn { state: is_now, last; });

impl State for Turns {
    fn exchange(&mut self, archive: &mut Archive) {
        archive.each(&mut self.0);
    }
}
