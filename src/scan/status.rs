//! A picture of the scan task at one moment, for whoever watches it.

use std::time::Duration;

use index_vec::IndexVec;
use serde::{Deserialize, Serialize};

use super::{DeviceId, LoopId, OutputId, Plan};
use crate::regulator::{Insides, Parameter};
use crate::signal::{Reading, SignalId, Time};

/// A snapshot of a run's values, loops, links and alarms.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Status {
    /// One value for each signal. A setting changes here at once, and in the log with the next row.
    pub values: Vec<Reading>,

    pub loops: IndexVec<LoopId, LoopStatus>,
    pub links: IndexVec<DeviceId, LinkStatus>,
    /// Why each output has its value.
    pub reasons: IndexVec<OutputId, String>,
    /// Outputs that have been sent their safe values since the last row, so that the row is out of date for them.
    pub overruled: Vec<SignalId>,
    /// The alarms that are active or not yet acknowledged.
    pub alarms: Vec<AlarmStatus>,
    pub regulators_on: bool,
    pub statistics: Statistics,
    /// When the first scan began.
    pub origin: Option<Time>,
}

impl Status {
    /// The status of a run in which another program is the controller, so that there is no scan task.
    pub fn without_task(plan: &Plan, cells: &[Reading], origin: Option<Time>) -> Self {
        let link = if origin.is_some() {
            LinkStatus::Up
        } else {
            LinkStatus::Connecting
        };
        Self {
            values: cells.into(),
            links: plan.devices.iter().map(|_| link).collect(),
            reasons: plan
                .outputs
                .iter()
                .map(|_| "the controller's".into())
                .collect(),
            regulators_on: true,
            origin,
            ..Self::default()
        }
    }
}

/// What a loop is doing, as the operator is shown it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum LoopState {
    Auto,
    Manual,
    /// An alarm has made the loop's outputs safe, and they stay so until the operator says otherwise.
    Tripped,
    /// The loop's output is safe, because an input or the regulator itself is faulty.
    Failed,
    /// Regulators are switched off.
    Off,
    /// The curve that the loop follows is idle, or another loop has its outputs.
    Resting,
    Standby,
    /// The loop has handed over to a standby regulator.
    Retired,
}

impl LoopState {
    pub fn name(self) -> &'static str {
        [
            "auto", "manual", "tripped", "safe", "off", "resting", "standby", "retired",
        ][self as usize]
    }
}

/// A snapshot of one loop and its regulator.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct LoopStatus {
    pub state: LoopState,
    /// The loop is in manual or tripped to manual, whatever `state` shows.
    pub is_manual: bool,
    pub parameters: Vec<Parameter>,
    pub settings: Vec<Setting>,
    pub insides: Insides,
}

/// Something that the operator can change, as the rig file would have it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Setting {
    pub path: Vec<String>,
    pub toml: String,
    /// The value differs from the one that the run began with.
    pub is_changed: bool,
}

/// The state of the link to one instrument, as the operator is shown it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum LinkStatus {
    Up,
    Connecting,
    Silent,
    WrongInstrument,
    PortLost,
}

impl LinkStatus {
    pub fn name(self) -> &'static str {
        [
            "up",
            "connecting",
            "not answering",
            "wrong instrument",
            "port not open",
        ][self as usize]
    }

    pub fn is_down(self) -> bool {
        !matches!(self, Self::Up | Self::Connecting)
    }
}

/// One alarm: its message, and whether it is active and acknowledged.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct AlarmStatus {
    pub name: String,
    pub text: String,
    pub severe: bool,
    pub active: bool,
    pub acknowledged: bool,
}

/// Counts and timings of a run's scans.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Statistics {
    /// The number of the next scan.
    pub scans: u64,
    pub overruns: u64,
    /// How long the last scan took.
    pub scan_time: Duration,
    /// How long after its slot the last scan began.
    pub lateness: Duration,
}
