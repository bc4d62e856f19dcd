//! What a rig asks of the scan task, with every name turned into an index.

use std::sync::Arc;
use std::time::Duration;

use crate::protocol::{Instrument, LinkSettings, Timing};
use crate::regulator::alarm::{Condition, Watch};
use crate::regulator::{Regulator, Threshold, Wiring};
use crate::sensor::{Conversion, Junction};
use crate::signal::filter::Filter;
use crate::signal::{Line, SignalId, Signals};

#[derive(Clone)]
pub struct Plan {
    pub signals: Signals,
    /// Zero scans as fast as the instruments answer.
    pub period: Duration,
    /// For the high priority and the low one.
    pub dividers: [u32; 2],
    pub devices: Vec<Device>,
    pub inputs: Vec<Input>,
    pub outputs: Vec<Output>,
    pub comparisons: Vec<Comparison>,
    pub loops: Vec<Loop>,
    pub guards: Vec<Guard>,
}

#[derive(Clone)]
pub struct Device {
    pub name: String,
    pub protocol: String,
    pub instrument: Arc<dyn Instrument>,
    /// Instruments on one bus share a port.
    pub port: usize,
    /// Places in [`Plan::inputs`] and [`Plan::outputs`], in the instrument's own order.
    pub inputs: Vec<usize>,
    pub outputs: Vec<usize>,
}

#[derive(Clone)]
pub struct Input {
    pub signal: SignalId,
    pub device: usize,
    pub label: String,
    /// Emulated, it has no value of its own.
    pub needs_plant: bool,
    pub conversion: Conversion,
    pub junction: Option<Junction<SignalId>>,
    pub filter: Filter,
    /// The most that it can change in a second.
    pub max_rate: Option<f64>,
    /// It is wired to a known value, and checks its instrument.
    pub reference: Option<Reference>,
}

#[derive(Clone, Copy)]
pub struct Reference {
    pub value: f64,
    pub tolerance: f64,
}

#[derive(Clone)]
pub struct Output {
    pub signal: SignalId,
    pub device: usize,
    /// Its place among its instrument's outputs.
    pub channel: usize,
    pub label: String,
    /// From the signal's unit to the channel's.
    pub scale: Option<Line>,
    /// It is safe unless all of these are on.
    pub gates: Vec<SignalId>,
    /// For a relay that is on for a share of each cycle: the cycle, and the signal that shows the relay.
    pub pulsed: Option<(Duration, SignalId)>,
}

/// A logic signal that says whether another is above or below a limit.
#[derive(Clone)]
pub struct Comparison {
    pub signal: SignalId,
    pub input: SignalId,
    pub limit: f64,
    pub above: bool,
    pub threshold: Threshold,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Priority {
    High,
    Low,
}

#[derive(Clone)]
pub struct Loop {
    pub name: String,
    pub kind: &'static str,
    pub regulator: Box<dyn Regulator>,
    pub wiring: Wiring,
    pub priority: Priority,
    pub hold_scans: u32,
    /// It waits for the start of the experiment.
    pub standby: bool,
    pub starts_manual: bool,
    /// It drives a gate, so it is a guard: it has no manual mode, and runs while regulators are off.
    pub is_interlock: bool,
}

#[derive(Clone)]
pub struct Guard {
    pub name: String,
    pub input: SignalId,
    pub watch: Watch,
    /// The signals that a severe alarm makes safe.
    pub trips: Vec<SignalId>,
    /// The severe condition that those signals are known to cure.
    pub cured: Option<Condition>,
    /// How long its input may be faulty before the guard counts as blind.
    pub hold_scans: u32,
}

impl Plan {
    pub fn port_count(&self) -> usize {
        self.devices
            .iter()
            .map(|device| device.port + 1)
            .max()
            .unwrap_or(0)
    }

    pub fn devices_on(&self, port: usize) -> impl Iterator<Item = (usize, &Device)> {
        self.devices
            .iter()
            .enumerate()
            .filter(move |(_, device)| device.port == port)
    }

    /// A port takes its name and its settings from the first instrument on it.
    pub fn ports(&self) -> impl Iterator<Item = (&str, &LinkSettings)> {
        let first = (0..self.port_count()).filter_map(|port| self.devices_on(port).next());
        first.map(|(_, device)| (device.name.as_str(), device.instrument.link()))
    }

    pub fn port_names(&self) -> Vec<String> {
        self.ports().map(|(name, _)| name.into()).collect()
    }

    /// The value that goes out on an output's channel for one of its signal's.
    pub fn on_channel(&self, output: &Output, value: f64) -> f64 {
        self.devices[output.device].instrument.quantise(
            output.channel,
            output.scale.map_or(value, |scale| scale.apply(value)),
        )
    }

    /// Alarms are named for what raises them: the guards, the loops, the instruments, the disk and the safe state.
    pub fn alarm_names(&self) -> Vec<&str> {
        let (guards, loops) = (
            self.guards.iter().map(|guard| &guard.name),
            self.loops.iter().map(|each| &each.name),
        );
        guards
            .chain(loops)
            .chain(self.devices.iter().map(|device| &device.name))
            .map(String::as_str)
            .chain(["disk", "safe"])
            .collect()
    }

    pub fn timing_of(&self, port: usize) -> Timing {
        let timings = self
            .devices_on(port)
            .map(|(_, device)| device.instrument.timing());
        timings.fold(Timing::default(), |sum, one| Timing {
            read: sum.read + one.read,
            write: sum.write + one.write,
        })
    }

    /// Ports work side by side, but all reading comes before any writing.
    pub fn timing(&self) -> Timing {
        let timings = (0..self.port_count()).map(|port| self.timing_of(port));
        timings.fold(Timing::default(), |most, one| Timing {
            read: most.read.max(one.read),
            write: most.write.max(one.write),
        })
    }

    pub fn shortest_period(&self) -> Duration {
        let Timing { read, write } = self.timing();
        read + write
    }

    /// A scan waits for a line that comes unasked, so its row is timed by that line and not by the wait's start.
    pub fn is_paced_by_talker(&self) -> bool {
        let talks =
            |device: &Device| device.instrument.link().talks_unasked && !device.inputs.is_empty();
        self.period.is_zero() && self.devices.iter().any(talks)
    }
}

impl Output {
    /// The signal's value for one of the channel's.
    pub fn to_signal(&self, raw: f64) -> f64 {
        self.scale.map_or(raw, |scale| scale.inverse().apply(raw))
    }
}
