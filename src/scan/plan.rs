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

/// A rig as the scan task gets it. It does not change during a run.
#[derive(Clone, Default)]
pub struct Plan {
    pub signals: Signals,
    /// The time between scans. With zero, scans run as fast as the instruments answer.
    pub period: Duration,
    /// Regulators run once in this many scans: first the number for high priority, then that for low.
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
    /// Indices into `computed` of the formulas that run after the outputs are written, as no earlier step needs them.
    pub late_formulas: Vec<usize>,
}

/// One instrument of the rig, with its port and its channels.
#[derive(Clone)]
pub struct Device {
    pub name: String,
    pub protocol: String,
    pub instrument: Arc<dyn Instrument>,
    /// Instruments on one bus share a port.
    pub port: PortId,
    /// The instrument's own period, if it is not read in every scan. It is a multiple of the scan period.
    pub period: Option<Duration>,
    /// The inputs, in the order of the instrument's readings.
    pub inputs: Vec<InputId>,
    pub outputs: Vec<OutputId>,
    /// For each of those outputs, the indices of the others that must have their values before it goes on.
    pub settings: Vec<Vec<usize>>,
}

/// One step of what every scan works out before the alarms are checked.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Computation {
    /// An index into [`Plan::comparisons`].
    Comparison(usize),
    /// An index into [`Plan::computed`].
    Formula(usize),
    Regulator(LoopId),
}

/// An input channel, and how its raw value becomes a signal.
#[derive(Clone)]
pub struct InputPlan {
    pub signal: SignalId,
    pub device: DeviceId,
    pub label: String,
    /// When its instrument is emulated, the input has no value unless a plant gives it one.
    pub needs_plant: bool,
    pub conversion: Conversion,
    pub needs: Needs,
    pub junction: Option<Junction<SignalId>>,
    pub filter: Filter,
    /// The most that the value can plausibly change in a second. A faster change is a fault.
    pub max_rate: Option<f64>,
    /// Set if the input is wired to a known value, as a self-check of its instrument.
    pub reference: Option<Reference>,
}

/// The value that a reference channel must read, within a tolerance.
#[derive(Clone, Copy)]
pub struct Reference {
    pub value: f64,
    pub tolerance: f64,
}

/// An output channel, and how a signal's value becomes the value that is sent.
#[derive(Clone)]
pub struct OutputPlan {
    pub signal: SignalId,
    pub device: DeviceId,
    /// The output's index among its instrument's outputs.
    pub channel: usize,
    pub label: String,
    /// The sensor that the output imitates: the channel gives what that sensor would at the signal's value.
    pub sensor: Option<SimulatedSensor>,
    /// Converts the signal's unit, or the sensor's electrical unit, to the channel's.
    pub scale: Option<LinearMap>,
    /// The output is held safe unless all of these signals are on.
    pub gates: Vec<SignalId>,
    /// For a relay that is on for a share of each cycle: the cycle, and the signal that shows the relay.
    pub pulsed: Option<(Duration, SignalId)>,
    /// Nothing is sent until the output is first set, because it has `safe = "leave"` and no `initial`.
    pub starts_unset: bool,
    /// The outputs with `safe = "leave"` that rely on this one to switch their instrument off.
    pub stands_in_for: Vec<OutputId>,
    /// If the output is a setting, the outputs that switch it on and off.
    pub switches: Vec<OutputId>,
    /// The channel that the protocol or the rig names as its switch, whether or not the rig has that as an output.
    pub named_switch: Option<String>,
    /// A regulator's value is written only if it differs by this much from the last.
    pub least_change: Option<f64>,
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

/// Whether a regulator runs before the scan's outputs are written (high) or after the row is logged (low).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Priority {
    High,
    Low,
}

/// When a regulator runs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Turn {
    /// The regulator is one of [`Plan::computations`].
    BeforeAlarms,
    /// The regulator reads what others decide, so it runs in every scan, in its place among those of high priority.
    EveryScan,
    Divided(Priority),
}

/// A regulator, the signals that it is wired to, and the rules for when it runs.
#[derive(Clone)]
pub struct LoopPlan {
    pub name: String,
    pub kind: &'static str,
    pub regulator: Box<dyn Regulator>,
    pub wiring: Wiring,
    pub turn: Turn,
    pub hold_scans: u32,
    /// The loop waits for the operator to start the experiment.
    pub standby: bool,
    pub starts_manual: bool,
    /// The loop drives a gate, so it protects the rig: it has no manual mode, and runs while regulators are off.
    pub is_interlock: bool,
    /// The outputs that the operator or a trip can take from the loop. It keeps the rest in every mode.
    pub yields: Vec<SignalId>,
    /// The loop computes in manual too, because something depends on outputs that it does not yield.
    pub always_runs: bool,
    /// A gate depends on one of the loop's outputs, directly or through other signals.
    pub feeds_a_gate: bool,
}

/// An `[alarm]` table: the signal that it watches, its rule, and what it trips.
#[derive(Clone)]
pub struct GuardPlan {
    pub name: String,
    pub input: SignalId,
    pub watch: AlarmRule,
    /// The signals that a severe alarm makes safe, down to the physical outputs.
    pub trips: Vec<SignalId>,
    /// The signals in `trips` that are known to cure a severe condition, each with that condition.
    pub cures: Vec<(SignalId, Condition)>,
    /// For how many scans the input may be faulty before the guard counts as blind.
    pub hold_scans: u32,
}

impl Plan {
    /// A copy with only the instruments, inputs and outputs, for a run in which another program is the controller.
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

    /// Converts a value of the output's signal to the value that is sent on its channel.
    pub fn on_channel(&self, output: &OutputPlan, value: f64) -> f64 {
        let electrical = output
            .sensor
            .as_ref()
            .map_or(value, |sensor| sensor.present(value));
        self.electrical_on_channel(output, electrical)
    }

    /// Like `on_channel`, for a value that the simulated sensor has already turned into an electrical one.
    pub fn electrical_on_channel(&self, output: &OutputPlan, value: f64) -> f64 {
        let scaled = output.scale.map_or(value, |scale| scale.apply(value));
        self.devices[output.device]
            .instrument
            .quantise(output.channel, scaled)
    }

    /// An output's safe value on its channel. An output with `safe = "leave"` has none.
    pub fn safe_on_channel(&self, output: OutputId) -> Option<f64> {
        let output = &self.outputs[output];
        Some(self.on_channel(output, self.signals[output.signal].safe?))
    }

    /// What the log shows for a value on an output's channel. Rounding to the channel's steps can put a value
    /// just outside the span, so it is clamped: a valve cannot be more than shut.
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
        // An instrument with its own period and its own line holds up no scan.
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

    /// Whether each scan waits for a talker's next line. A row then has that line's time, not that of the wait's start.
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
    /// Converts a value on the channel back to the signal's unit.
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
    /// Publishes the result. `threshold` is the caller's copy of `self.threshold`, and remembers the last result.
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
