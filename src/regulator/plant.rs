//! Plants that run in the scan, from a rig's inputs to its outputs, for a controller on real wires.

use super::{Board, Interval, Parameter, Regulator, Wiring, unknown_parameter};
use crate::plant::{Network, SETTINGS};
use crate::signal::state::{Archive, State};
use crate::signal::{Fault, SignalId, finite};

pub const KIND: &str = "plant";
pub const LOAD: &str = "load";

/// A node of the network that goes to an output of the rig.
#[derive(Clone, Copy)]
pub struct Terminal {
    pub node: usize,
    pub output: SignalId,
    /// Its value without noise, rounding or injected faults.
    pub truth: SignalId,
}

#[derive(Clone)]
pub struct ScannedPlants {
    network: Network,
    /// The plant after which the whole is named.
    head: usize,
    inputs: Vec<SignalId>,
    /// The last good value of each.
    held: Vec<f64>,
    terminals: Vec<Terminal>,
    /// Since its first step.
    seconds: Option<f64>,
    /// Its seed is fixed, so that a replay has the same noise.
    random: fastrand::Rng,
}

impl ScannedPlants {
    pub fn new(
        mut network: Network,
        head: usize,
        inputs: Vec<SignalId>,
        terminals: Vec<Terminal>,
    ) -> Self {
        let held = vec![0.0; inputs.len()];
        network.begin(&held);
        let seed = terminals
            .first()
            .map_or(0, |terminal| terminal.output.0 as u64);
        Self {
            network,
            head,
            inputs,
            held,
            terminals,
            seconds: None,
            random: fastrand::Rng::with_seed(seed),
        }
    }

    pub fn wiring(&self) -> Wiring {
        Wiring {
            inputs: self.inputs.clone(),
            outputs: self
                .terminals
                .iter()
                .flat_map(|terminal| [terminal.output, terminal.truth])
                .collect(),
            runs_while_holding: true,
            ..Wiring::default()
        }
    }

    /// What stands before the keys of one of its plants, in the names of its parameters.
    pub fn prefix(&self, plant: usize) -> String {
        if plant == self.head {
            String::new()
        } else {
            format!("{}.", self.network.plants[plant].name)
        }
    }
}

impl Regulator for ScannedPlants {
    fn step(&mut self, board: &mut Board, interval: Interval) -> Result<(), Fault> {
        for (input, held) in self.inputs.iter().zip(&mut self.held) {
            *held = board.get(*input).unwrap_or(*held);
        }
        let seconds = self
            .seconds
            .map_or(0.0, |seconds| seconds + interval.elapsed);
        self.seconds = Some(seconds);
        self.network.advance(seconds, &self.held);
        for terminal in &self.terminals {
            let truth = finite(self.network.value_of(terminal.node))?;
            board.publish(terminal.truth, Ok(truth));
            board.drive(
                terminal.output,
                truth + self.network.noise_on(terminal.node, &mut self.random),
            );
        }
        Ok(())
    }

    fn parameters(&self) -> Vec<Parameter> {
        let mut parameters = Vec::new();
        for (at, wired) in self.network.plants.iter().enumerate() {
            let prefix = self.prefix(at);
            let mut plant = wired.plant.clone();
            parameters.extend(SETTINGS.into_iter().filter_map(|key| {
                Some(Parameter {
                    is_seconds: key == "time_constant",
                    ..Parameter::number(prefix.clone() + key, *plant.setting(key)?)
                })
            }));
            parameters.push(Parameter::number(prefix + LOAD, wired.load));
        }
        parameters
    }

    fn set(&mut self, name: &str, value: f64) -> Result<(), String> {
        let plants = &mut self.network.plants;
        let (plant, key) = match name.split_once('.') {
            Some((plant, key)) => (plants.iter_mut().find(|wired| wired.name == plant), key),
            None => (plants.get_mut(self.head), name),
        };
        if key == "time_constant" && value < 0.0 {
            return Err("a time constant cannot be negative".into());
        }
        match plant.and_then(|wired| {
            if key == LOAD {
                Some(&mut wired.load)
            } else {
                wired.plant.setting(key)
            }
        }) {
            Some(setting) => *setting = value,
            None => return Err(unknown_parameter(self, name)),
        }
        Ok(())
    }

    /// A change of a plant is a disturbance, and no tuning to keep.
    fn settings(&self) -> Vec<(Vec<String>, String)> {
        Vec::new()
    }
}

impl State for ScannedPlants {
    fn exchange(&mut self, archive: &mut Archive) {
        self.network.exchange(archive);
        archive.each(self.network.plants.iter_mut().map(|wired| &mut wired.load));
        archive.each(&mut self.held);
        self.seconds.exchange(archive);
        self.random.exchange(archive);
    }
}
