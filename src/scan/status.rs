//! A picture of the scan task at one moment, for whoever watches it.

use std::time::Duration;

use index_vec::IndexVec;
use serde::{Deserialize, Serialize};

use super::{DeviceId, LoopId, OutputId, Plan};
use crate::regulator::{Insides, Parameter};
use crate::signal::{Reading, SignalId, Time};

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Status {
    /// One for each signal. A setting changes here at once, and in the log with the next row.
    pub values: Vec<Reading>,

    pub loops: IndexVec<LoopId, LoopStatus>,
    pub links: IndexVec<DeviceId, LinkStatus>,
    /// Why each output has its value.
    pub reasons: IndexVec<OutputId, String>,
    /// Outputs that have been sent their safe values since the last row, which therefore no longer shows them.
    pub overruled: Vec<SignalId>,
    /// Those that are active or not yet acknowledged.
    pub alarms: Vec<AlarmStatus>,
    pub regulators_on: bool,
    pub statistics: Statistics,
    /// When the first scan began.
    pub origin: Option<Time>,
}

impl Status {
    /// For a run in which another program is the controller.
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

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum LoopState {
    Auto,
    Manual,
    /// An alarm has taken its outputs, and they stay safe until the operator says otherwise.
    Tripped,
    /// Its output is safe, because an input or the regulator itself is faulty.
    Failed,
    /// Regulators are switched off.
    Off,
    /// Its curve is idle.
    Resting,
    Standby,
    /// It has handed over to a standby regulator.
    Retired,
}

impl LoopState {
    pub fn name(self) -> &'static str {
        [
            "auto", "manual", "tripped", "safe", "off", "resting", "standby", "retired",
        ][self as usize]
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct LoopStatus {
    pub state: LoopState,
    /// What the operator has chosen, whatever else holds the loop back.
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
    /// It differs from what the run began with.
    pub is_changed: bool,
}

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

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct AlarmStatus {
    pub name: String,
    pub text: String,
    pub severe: bool,
    pub active: bool,
    pub acknowledged: bool,
}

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
