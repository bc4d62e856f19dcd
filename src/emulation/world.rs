//! The plants, and the wiring between them and the instruments' terminals.

use std::f64::consts::TAU;
use std::sync::Arc;

use index_vec::IndexVec;

use super::groups::{self, Group};
use super::injection::{Effect, SensorFault};
use super::model::{Feed, Model, Node, WiredPlant};
use crate::scan::{InputId, OutputId, Plan};
use crate::sensor::Junction;
use crate::signal::SignalId;
use crate::signal::state::{Archive, State};

const MOST_STEPS: f64 = 2000.0;

#[derive(Debug, Clone, Copy, Default)]
struct Probe {
    node: Option<usize>,
    /// With the time at which it began.
    fault: Option<(SensorFault, f64)>,
    last_raw: Option<f64>,
}

pub struct World {
    plan: Arc<Plan>,
    plants: Vec<WiredPlant>,
    nodes: Vec<Node>,
    /// One for each input.
    probes: IndexVec<InputId, Probe>,
    /// For each output: what it was told, and where it is stuck.
    actuators: IndexVec<OutputId, (f64, Option<f64>)>,
    /// For each plant, what is added to its first input.
    loads: Vec<f64>,
    groups: Vec<Group>,
    group_of_node: Vec<Option<usize>>,
    random: fastrand::Rng,
    scratch: Vec<f64>,
}

impl World {
    pub fn new(plan: &Arc<Plan>, model: &Model, seed: u64) -> Self {
        let node_of = |signal: SignalId| {
            model
                .nodes
                .iter()
                .position(|node| node.name == plan.signals[signal].name)
        };
        let (groups, group_of_node) = groups::of(model);
        let mut world = Self {
            plan: plan.clone(),
            plants: model.plants.clone(),
            nodes: model.nodes.clone(),
            probes: plan
                .inputs
                .iter()
                .map(|input| Probe {
                    node: node_of(input.signal),
                    ..Probe::default()
                })
                .collect(),
            actuators: plan
                .outputs
                .iter()
                .map(|output| (plan.signals[output.signal].safe.unwrap_or(0.0), None))
                .collect(),
            loads: vec![0.0; model.plants.len()],
            groups,
            group_of_node,
            random: fastrand::Rng::with_seed(seed),
            scratch: Vec::new(),
        };
        for index in 0..world.plants.len() {
            world.gather(index);
            world.plants[index].plant.begin(&world.scratch);
        }
        world
    }

    /// The value at the terminals of `input`, through its sensor and circuit backwards.
    pub fn sense(&mut self, input: InputId, seconds: f64) -> f64 {
        let Some(mut value) = self.truth_at(input, seconds) else {
            return 0.0;
        };
        let probe = self.probes[input];
        let variance = probe.node.map_or(0.0, |node| self.nodes[node].variance);
        if variance > 0.0 {
            // Box and Muller, from libm, so that a seed gives the same noise on every platform.
            value += libm::sqrt(-2.0 * variance * libm::log(1.0 - self.random.f64()))
                * libm::cos(TAU * self.random.f64());
        }
        let junction = self.plan.inputs[input]
            .junction
            .map(|junction| match junction {
                Junction::Celsius(celsius) => celsius,
                Junction::Internal => 0.0,
                Junction::Input(signal) => {
                    let other = self.plan.inputs.position(|other| other.signal == signal);
                    other
                        .and_then(|other| self.truth_at(other, seconds))
                        .unwrap_or(0.0)
                }
            });
        let planned = &self.plan.inputs[input];
        let raw = match (probe.fault, probe.last_raw) {
            (Some((SensorFault::Open, _)), _) => planned.conversion.present_broken(true),
            (Some((SensorFault::Shorted, _)), _) => planned.conversion.present_broken(false),
            (Some((SensorFault::Frozen, _)), Some(last)) => last,
            (Some((SensorFault::Drifting { per_second }, since)), _) => planned
                .conversion
                .present(value + per_second * (seconds - since), junction),
            _ => planned.conversion.present(value, junction),
        };
        *self.probes[input].last_raw.insert(raw)
    }

    pub fn is_open(&self, input: InputId) -> bool {
        matches!(self.probes[input].fault, Some((SensorFault::Open, _)))
    }

    /// `value` is in the unit of the output's signal.
    pub fn drive(&mut self, output: OutputId, value: f64, seconds: f64) {
        // A valve does not close further than shut, whatever the current.
        let value = self.plan.signals[self.plan.outputs[output].signal]
            .span
            .map_or(value, |[low, high]| value.clamp(low, high));
        if value != self.actuators[output].0 {
            self.advance(seconds);
            self.actuators[output].0 = value;
        }
    }

    /// What an output was last told, in the unit of its signal.
    pub fn told(&self, output: OutputId) -> f64 {
        self.actuators[output].0
    }

    /// Begins or ends an effect on the world.
    pub fn apply(&mut self, effect: &Effect, begins: bool, seconds: f64) {
        self.advance(seconds);
        match *effect {
            Effect::Sensor { input, fault } => {
                self.probes[input].fault = begins.then_some((fault, seconds))
            }
            Effect::Stuck { output, value } => {
                self.actuators[output].1 = begins.then(|| value.unwrap_or(self.actuators[output].0))
            }
            Effect::Load { plant, amount } => {
                self.loads[plant] += if begins { amount } else { -amount }
            }
            Effect::Change {
                plant,
                ref key,
                value,
            } => self.plants[plant]
                .plant
                .setting(key)
                .into_iter()
                .for_each(|setting| *setting = value),
            _ => {}
        }
    }

    /// A reference channel needs no plant. Any other input without one has its terminals at zero.
    pub fn truth(&self, input: InputId) -> Option<f64> {
        let reference = self.plan.inputs[input]
            .reference
            .map(|reference| reference.value);
        self.probes[input]
            .node
            .map(|node| self.value_of(node))
            .or(reference)
    }

    fn value_of(&self, node: usize) -> f64 {
        self.nodes[node]
            .sources
            .iter()
            .map(|(plant, output)| self.plants[*plant].plant.output(*output))
            .sum()
    }

    fn truth_at(&mut self, input: InputId, seconds: f64) -> Option<f64> {
        if let Some(group) = self.probes[input]
            .node
            .and_then(|node| self.group_of_node[node])
        {
            self.advance_group(group, seconds);
        }
        self.truth(input)
    }

    fn advance(&mut self, seconds: f64) {
        (0..self.groups.len()).for_each(|group| self.advance_group(group, seconds));
    }

    fn advance_group(&mut self, group: usize, seconds: f64) {
        let h = seconds - self.groups[group].seconds;
        if h <= 0.0 {
            return;
        }
        let steps = (h / self.groups[group].longest_step)
            .ceil()
            .clamp(1.0, MOST_STEPS);
        for _ in 0..steps as u32 {
            for member in 0..self.groups[group].plants.len() {
                let index = self.groups[group].plants[member];
                self.gather(index);
                self.plants[index].plant.advance(&self.scratch, h / steps);
            }
        }
        self.groups[group].seconds = seconds;
    }

    /// Puts a plant's inputs in `scratch`.
    fn gather(&mut self, plant: usize) {
        let mut inputs = std::mem::take(&mut self.scratch);
        inputs.clear();
        inputs.extend(self.plants[plant].feeds.iter().map(|feed| match *feed {
            Feed::Output(output) => self.actuators[output].1.unwrap_or(self.actuators[output].0),
            Feed::Node(node) => self.value_of(node),
        }));
        match inputs.first_mut() {
            Some(first) => *first += self.loads[plant],
            None => inputs.push(self.loads[plant]),
        }
        self.scratch = inputs;
    }
}

/// Injected faults are not a part of it: those of the resumed run apply.
impl State for World {
    fn exchange(&mut self, archive: &mut Archive) {
        archive.label("plants");
        archive.each(self.plants.iter_mut().map(|wired| &mut wired.plant));
        archive.each(self.groups.iter_mut().map(|group| &mut group.seconds));
        archive.each(self.actuators.iter_mut().map(|(told, _)| told));
        archive.each(self.probes.iter_mut().map(|probe| &mut probe.last_raw));
        self.random.exchange(archive);
    }
}
