//! What a rig asks of the scan task, with every name turned into an index.

use std::sync::Arc;
use std::time::Duration;

use index_vec::IndexVec;

use super::{DeviceId, GuardId, InputId, LoopId, OutputId, PortId};
use crate::formula::Formula;
use crate::protocol::{Instrument, LinkSettings, ScanTiming};
use crate::regulator::alarm::{AlarmRule, Condition};
use crate::regulator::{Board, Regulator, Threshold, Wiring};
use crate::sensor::{Conversion, Junction, Needs, SimulatedSensor};
use crate::signal::filter::Filter;
use crate::signal::{LinearMap, SignalId, Signals};

#[derive(Clone, Default)]
pub struct Plan {
    pub signals: Signals,
    /// Zero scans as fast as the instruments answer.
    pub period: Duration,
    /// For the high priority and the low one.
    pub dividers: [u32; 2],
    pub devices: IndexVec<DeviceId, Device>,
    pub inputs: IndexVec<InputId, InputPlan>,
    pub outputs: IndexVec<OutputId, OutputPlan>,
    pub comparisons: Vec<Comparison>,
    pub computed: Vec<Computed>,
    pub loops: IndexVec<LoopId, LoopPlan>,
    pub guards: IndexVec<GuardId, GuardPlan>,
    /// What is worked out in every scan before the alarms are checked, each after what it reads.
    pub computations: Vec<Computation>,
    /// The places of the formulas that wait for the scan's outputs, because nothing in the scan waits for them.
    pub late_formulas: Vec<usize>,
}

#[derive(Clone)]
pub struct Device {
    pub name: String,
    pub protocol: String,
    pub instrument: Arc<dyn Instrument>,
    /// Instruments on one bus share a port.
    pub port: PortId,
    /// A multiple of the scan's, if it is read less often.
    pub period: Option<Duration>,
    /// In the instrument's own order.
    pub inputs: Vec<InputId>,
    pub outputs: Vec<OutputId>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Computation {
    /// A place in [`Plan::comparisons`].
    Comparison(usize),
    /// A place in [`Plan::computed`].
    Formula(usize),
    Regulator(LoopId),
}

#[derive(Clone)]
pub struct InputPlan {
    pub signal: SignalId,
    pub device: DeviceId,
    pub label: String,
    /// Emulated, it has no value of its own.
    pub needs_plant: bool,
    pub conversion: Conversion,
    pub needs: Needs,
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
pub struct OutputPlan {
    pub signal: SignalId,
    pub device: DeviceId,
    /// Its place among its instrument's outputs.
    pub channel: usize,
    pub label: String,
    /// It stands in for this, and gives what that would at the signal's value.
    pub sensor: Option<SimulatedSensor>,
    /// From the signal's unit, or the sensor's electrical one, to the channel's.
    pub scale: Option<LinearMap>,
    /// It is safe unless all of these are on.
    pub gates: Vec<SignalId>,
    /// For a relay that is on for a share of each cycle: the cycle, and the signal that shows the relay.
    pub pulsed: Option<(Duration, SignalId)>,
    /// It is sent nothing until it is set: it has `safe = "leave"`, and no `initial`.
    pub starts_unset: bool,
    /// The outputs with `safe = "leave"` that rely on this one to switch their instrument off.
    pub stands_in_for: Vec<OutputId>,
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

/// A signal that a formula gives. The formula's variables are all the signals.
#[derive(Clone)]
pub struct Computed {
    pub signal: SignalId,
    pub formula: Formula,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Priority {
    High,
    Low,
}

/// When a regulator runs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Turn {
    /// It is one of [`Plan::computations`].
    BeforeAlarms,
    /// It computes from what other regulators decide, so it runs in its place among those of high priority.
    EveryScan,
    Divided(Priority),
}

#[derive(Clone)]
pub struct LoopPlan {
    pub name: String,
    pub kind: &'static str,
    pub regulator: Box<dyn Regulator>,
    pub wiring: Wiring,
    pub turn: Turn,
    pub hold_scans: u32,
    /// It waits for the start of the experiment.
    pub standby: bool,
    pub starts_manual: bool,
    /// It drives a gate, so it is a guard: it has no manual mode, and runs while regulators are off.
    pub is_interlock: bool,
    /// The outputs that the operator or a trip can take from it. The rest are its own in every mode.
    pub yields: Vec<SignalId>,
    /// Something depends on the rest, so it goes on computing when it has yielded.
    pub always_runs: bool,
    /// A gate depends on it, by however many steps.
    pub feeds_a_gate: bool,
}

#[derive(Clone)]
pub struct GuardPlan {
    pub name: String,
    pub input: SignalId,
    pub watch: AlarmRule,
    /// The signals that a severe alarm makes safe, down to the physical outputs.
    pub trips: Vec<SignalId>,
    /// Those among them that are known to cure a severe condition.
    pub cures: Vec<(SignalId, Condition)>,
    /// How long its input may be faulty before the guard counts as blind.
    pub hold_scans: u32,
}

impl Plan {
    /// Only its instruments, inputs and outputs, for a run in which another program is the controller.
    pub fn without_control(&self) -> Self {
        let inputs = self.inputs.iter().map(|input| input.signal);
        let outputs = self
            .outputs
            .iter()
            .map(|output| output.pulsed.map_or(output.signal, |(_, relay)| relay));
        let mut plan = Self {
            signals: self
                .signals
                .first(inputs.chain(outputs).map(|id| id.0 + 1).max().unwrap_or(0)),
            period: self.period,
            dividers: self.dividers,
            devices: self.devices.clone(),
            inputs: self.inputs.clone(),
            outputs: self.outputs.clone(),
            ..Self::default()
        };
        for output in &mut plan.outputs {
            output.gates.clear();
        }
        plan
    }

    /// The signals that a threshold or a formula reads to give `signal`.
    pub fn operands_of(&self, signal: SignalId) -> impl Iterator<Item = SignalId> {
        let compared = self
            .comparisons
            .iter()
            .filter(move |each| each.signal == signal);
        let computed = self
            .computed
            .iter()
            .filter(move |each| each.signal == signal);
        compared
            .map(|each| each.input)
            .chain(computed.flat_map(Computed::operands))
    }

    pub fn input_named(&self, name: &str) -> Option<InputId> {
        self.inputs
            .position(|input| self.signals[input.signal].name == name)
    }

    pub fn output_named(&self, name: &str) -> Option<OutputId> {
        self.outputs
            .position(|output| self.signals[output.signal].name == name)
    }

    pub fn port_ids(&self) -> impl Iterator<Item = PortId> + use<> {
        let count = self
            .devices
            .iter()
            .map(|device| device.port.index() + 1)
            .max();
        (0..count.unwrap_or(0)).map(PortId::new)
    }

    pub fn devices_on(&self, port: PortId) -> impl Iterator<Item = (DeviceId, &Device)> {
        self.devices
            .iter_enumerated()
            .filter(move |(_, device)| device.port == port)
    }

    /// A port takes its name and its settings from the first instrument on it.
    pub fn ports(&self) -> impl Iterator<Item = (&str, &LinkSettings)> {
        let first = self
            .port_ids()
            .filter_map(|port| self.devices_on(port).next());
        first.map(|(_, device)| (device.name.as_str(), device.instrument.link()))
    }

    pub fn port_names(&self) -> IndexVec<PortId, String> {
        self.ports().map(|(name, _)| name.into()).collect()
    }

    /// The value that goes out on an output's channel for one of its signal's.
    pub fn on_channel(&self, output: &OutputPlan, value: f64) -> f64 {
        let electrical = output
            .sensor
            .as_ref()
            .map_or(value, |sensor| sensor.present(value));
        self.electrical_on_channel(output, electrical)
    }

    /// The same, for a value that is past the output's sensor.
    pub fn electrical_on_channel(&self, output: &OutputPlan, value: f64) -> f64 {
        let scaled = output.scale.map_or(value, |scale| scale.apply(value));
        self.devices[output.device]
            .instrument
            .quantise(output.channel, scaled)
    }

    /// An output's safe value on its channel. One with `safe = "leave"` has none.
    pub fn safe_on_channel(&self, output: OutputId) -> Option<f64> {
        let output = &self.outputs[output];
        Some(self.on_channel(output, self.signals[output.signal].safe?))
    }

    /// What the log shows for a value on an output's channel. The code that is nearest to the end of a span
    /// can lie just outside it, and a valve is then no more than shut.
    pub fn shown(&self, output: &OutputPlan, raw: f64) -> f64 {
        let value = output.to_signal(raw);
        let span = self.signals[output.signal]
            .span
            .filter(|_| output.scale.is_some());
        span.map_or(value, |[low, high]| value.clamp(low, high))
    }

    /// Whether `value` is an output's safe value, as it is given or as its channel rounds it.
    pub fn is_safe(&self, id: OutputId, value: f64) -> bool {
        let output = &self.outputs[id];
        self.signals[output.signal].safe.is_none_or(|safe| {
            value == safe || value == self.shown(output, self.on_channel(output, safe))
        })
    }

    pub fn output_name(&self, output: OutputId) -> &str {
        &self.signals[self.outputs[output].signal].name
    }

    pub fn timing_of(&self, port: PortId) -> ScanTiming {
        // One that has a period and a line of its own holds no scan up.
        let is_shared = self.devices_on(port).count() > 1;
        let counted = self
            .devices_on(port)
            .filter(|(_, device)| is_shared || device.period.is_none());
        let timings = counted.map(|(_, device)| device.instrument.timing());
        timings.fold(ScanTiming::default(), |sum, one| ScanTiming {
            read: sum.read + one.read,
            write: sum.write + one.write,
            own: sum.own + one.own,
        })
    }

    /// Ports work side by side, but all reading comes before any writing.
    pub fn timing(&self) -> ScanTiming {
        let timings = self.port_ids().map(|port| self.timing_of(port));
        timings.fold(ScanTiming::default(), |most, one| ScanTiming {
            read: most.read.max(one.read),
            write: most.write.max(one.write),
            own: most.own.max(one.own),
        })
    }

    pub fn shortest_period(&self) -> Duration {
        let ScanTiming { read, write, .. } = self.timing();
        read + write
    }

    /// A scan waits for a line that comes unasked, so its row is timed by that line and not by the wait's start.
    pub fn is_paced_by_talker(&self) -> bool {
        self.period.is_zero() && self.talkers().next().is_some()
    }

    pub fn talkers(&self) -> impl Iterator<Item = &Device> {
        let talks =
            |device: &&Device| device.instrument.link().talks_unasked && !device.inputs.is_empty();
        self.devices.iter().filter(talks)
    }
}

impl OutputPlan {
    /// The signal's value for one of the channel's.
    pub fn to_signal(&self, raw: f64) -> f64 {
        let value = self.scale.map_or(raw, |scale| scale.inverse().apply(raw));
        self.sensor
            .as_ref()
            .map_or(value, |sensor| sensor.value_of(value))
    }
}

impl Computed {
    pub fn operands(&self) -> impl Iterator<Item = SignalId> {
        self.formula.operands().iter().copied().map(SignalId)
    }
}

impl Comparison {
    /// `threshold` is a copy of its own, which remembers the last result.
    pub fn apply(&self, threshold: &mut Threshold, board: &mut Board) {
        let sign = if self.above { 1.0 } else { -1.0 };
        let is_past = board
            .get(self.input)
            .map(|value| threshold.update(sign * (value - self.limit)));
        board.publish(self.signal, is_past.map(f64::from));
    }
}

impl Turn {
    pub fn describe(self, dividers: [u32; 2]) -> String {
        let Self::Divided(priority) = self else {
            return "every scan, in every mode".into();
        };
        let name = if priority == Priority::High {
            "high"
        } else {
            "low"
        };
        match dividers[priority as usize] {
            1 => format!("{name} priority, every scan"),
            scans => format!("{name} priority, every {scans} scans"),
        }
    }
}
