//! The plants, and the wiring between them and the instruments' terminals.

use std::collections::VecDeque;
use std::sync::Arc;

use index_vec::IndexVec;

use super::injection::InjectedEffect;
use crate::plant::Network;
use crate::scan::{InputId, OutputId, Plan};
use crate::sensor::{Junction, SensorFaults};
use crate::signal::state::{Archive, State};
use crate::signal::{Fault, Reading, is_on};

#[derive(Debug, Clone, Default)]
struct Probe {
    node: Option<usize>,
    faults: SensorFaults,
}

struct Actuator {
    told: f64,
    /// Oldest first: the value that each fault names, and the one at which it has stuck.
    stuck: Vec<(Option<f64>, f64)>,
}

/// The truth just before and just after an output changed. Each has a cell for every signal.
pub struct Glimpse {
    pub seconds: f64,
    pub before: Vec<Reading>,
    pub after: Vec<Reading>,
}

pub struct World {
    plan: Arc<Plan>,
    network: Network,
    probes: IndexVec<InputId, Probe>,
    actuators: IndexVec<OutputId, Actuator>,
    /// What each actuator really does.
    efforts: Vec<f64>,
    random: fastrand::Rng,
    pub has_been_driven: bool,
    /// `None` unless somebody collects them.
    pub glimpses: Option<VecDeque<Glimpse>>,
}

impl World {
    pub fn new(plan: &Arc<Plan>, mut network: Network, seed: u64) -> Self {
        let efforts: Vec<f64> = plan
            .outputs
            .iter()
            .map(|output| plan.signals[output.signal].safe.unwrap_or(0.0))
            .collect();
        network.begin(&efforts);
        network.settle(&efforts);
        let probes = plan.inputs.iter().map(|input| Probe {
            node: network.node_named(&plan.signals[input.signal].name),
            ..Probe::default()
        });
        Self {
            plan: plan.clone(),
            probes: probes.collect(),
            actuators: efforts
                .iter()
                .map(|told| Actuator {
                    told: *told,
                    stuck: Vec::new(),
                })
                .collect(),
            efforts,
            network,
            random: fastrand::Rng::with_seed(seed),
            has_been_driven: false,
            glimpses: None,
        }
    }

    /// The value at the terminals of `input`, through its sensor and circuit backwards.
    pub fn sense(&mut self, input: InputId, seconds: f64) -> f64 {
        let Some(mut value) = self.truth_at(input, seconds) else {
            return 0.0;
        };
        if self.failure().is_some() {
            return f64::INFINITY;
        }
        if let Some(node) = self.probes[input].node {
            value += self.network.noise_on(node, &mut self.random);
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
        self.probes[input].faults.present(
            &self.plan.inputs[input].conversion,
            value,
            junction,
            seconds,
        )
    }

    /// Once a plant has broken down, every terminal is an overload.
    pub fn failure(&self) -> Option<&str> {
        self.network.failure()
    }

    pub fn is_open(&self, input: InputId) -> bool {
        self.probes[input].faults.broken_leads() == Some(Fault::OPEN)
    }

    pub fn sensor_faults(&mut self, input: InputId) -> &mut SensorFaults {
        &mut self.probes[input].faults
    }

    /// `value` is in the unit of the output's signal.
    pub fn drive(&mut self, output: OutputId, value: f64, seconds: f64) {
        self.has_been_driven = true;
        // A valve does not close further than shut, whatever the current.
        let value = self.plan.signals[self.plan.outputs[output].signal]
            .span
            .map_or(value, |[low, high]| value.clamp(low, high));
        if value == self.actuators[output].told {
            return;
        }
        self.network.advance(seconds, &self.efforts);
        let before = self.glimpses.is_some().then(|| self.cells_at(seconds));
        self.actuators[output].told = value;
        self.efforts[output.index()] = self.actuators[output].effort();
        if let Some(before) = before {
            let after = self.cells_at(seconds);
            self.glimpses.get_or_insert_default().push_back(Glimpse {
                seconds,
                before,
                after,
            });
        }
    }

    /// What an output was last told, in the unit of its signal.
    pub fn told(&self, output: OutputId) -> f64 {
        self.actuators[output].told
    }

    /// For each signal: an input's true value, or what an output was last told.
    pub fn cells_at(&mut self, seconds: f64) -> Vec<Reading> {
        self.network.advance(seconds, &self.efforts);
        let mut cells = vec![Err(Fault::NO_VALUE); self.plan.signals.len()];
        for (id, input) in self.plan.inputs.iter_enumerated() {
            let is_logic = self.plan.signals[input.signal].logic;
            if let Some(truth) = self.truth(id).filter(|_| self.failure().is_none()) {
                cells[input.signal.0] =
                    crate::signal::finite(if is_logic { is_on(truth).into() } else { truth });
            }
        }
        for (id, output) in self.plan.outputs.iter_enumerated() {
            cells[output.signal.0] = Ok(self.told(id));
            if let Some((_, relay)) = output.pulsed {
                cells[relay.0] = Ok((self.told(id) > 0.0).into());
            }
        }
        cells
    }

    /// Begins or ends an effect on the world.
    pub fn apply(&mut self, effect: &InjectedEffect, begins: bool, seconds: f64) {
        self.network.advance(seconds, &self.efforts);
        match *effect {
            InjectedEffect::Sensor { input, fault } if begins => {
                self.probes[input].faults.begin(fault, seconds)
            }
            InjectedEffect::Sensor { input, fault } => {
                _ = self.probes[input].faults.end(Some(fault))
            }
            InjectedEffect::Stuck { output, value } => {
                let actuator = &mut self.actuators[output];
                if begins {
                    actuator
                        .stuck
                        .push((value, value.unwrap_or(actuator.effort())));
                } else if let Some(place) = actuator
                    .stuck
                    .iter()
                    .rposition(|(named, _)| *named == value)
                {
                    actuator.stuck.remove(place);
                }
                self.efforts[output.index()] = actuator.effort();
            }
            InjectedEffect::Load { plant, amount } => {
                self.network.plants[plant].load += if begins { amount } else { -amount }
            }
            InjectedEffect::Change {
                plant,
                ref key,
                value,
            } => _ = self.network.set(plant, key, value),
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
            .map(|node| self.network.value_of(node))
            .or(reference)
    }

    fn truth_at(&mut self, input: InputId, seconds: f64) -> Option<f64> {
        if let Some(node) = self.probes[input].node {
            self.network.advance_node(node, seconds, &self.efforts);
        }
        self.truth(input)
    }
}

impl Actuator {
    fn effort(&self) -> f64 {
        self.stuck.last().map_or(self.told, |(_, value)| *value)
    }
}

/// Injected faults are not a part of it: those of the resumed run apply.
impl State for World {
    fn exchange(&mut self, archive: &mut Archive) {
        archive.label("plants");
        self.network.exchange(archive);
        for (actuator, effort) in self.actuators.iter_mut().zip(&mut self.efforts) {
            actuator.told.exchange(archive);
            *effort = actuator.effort();
        }
        for probe in &mut self.probes {
            probe.faults.exchange_last_value(archive);
        }
        self.random.exchange(archive);
    }
}
