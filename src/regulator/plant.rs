//! Plants that run in the scan, from a rig's inputs to its outputs, for a controller on real wires.

use super::{Board, Interval, Parameter, Regulator, Wiring, unknown_parameter};
use crate::plant::Network;
use crate::signal::state::{Archive, State};
use crate::signal::{Fault, Reading, SignalId, finite};

pub const KIND: &str = "plant";
pub const LOAD: &str = "load";

/// A node of the network that goes to an output of the rig.
#[derive(Clone, Copy)]
pub struct PlantOutput {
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
    terminals: Vec<PlantOutput>,
    /// Since its first step.
    seconds: Option<f64>,
    /// Its seed is fixed, so that a replay has the same noise.
    random: fastrand::Rng,
    /// A replay must not run an FMU. So a copy of these plants is stepped beside the scan, and this one is told their values.
    is_native: bool,
}

impl ScannedPlants {
    pub fn new(
        mut network: Network,
        head: usize,
        inputs: Vec<SignalId>,
        terminals: Vec<PlantOutput>,
    ) -> Self {
        let held = vec![0.0; inputs.len()];
        let is_native = network.has_native_code();
        if !is_native {
            network.begin(&held);
        }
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
            is_native,
            random: fastrand::Rng::with_seed(seed),
        }
    }

    pub fn is_native(&self) -> bool {
        self.is_native
    }

    /// For the copy beside the scan.
    pub fn begin(&mut self) {
        self.network.begin(&self.held);
        self.network.settle(&self.held);
    }

    /// Holds the inputs that are among `cells` until `seconds` after the start.
    pub fn run_ahead(&mut self, cells: &[Reading], seconds: f64) {
        self.hold(cells);
        if self.seconds.replace(seconds).is_none() {
            self.network.settle(&self.held);
        }
        self.network.advance(seconds, &self.held);
    }

    /// Each terminal's `.true` signal, with its value.
    pub fn truths(&self) -> impl Iterator<Item = (SignalId, f64)> {
        self.terminals
            .iter()
            .map(|terminal| (terminal.truth, self.network.value_of(terminal.node)))
    }

    fn hold(&mut self, values: &[Reading]) {
        for (input, held) in self.inputs.iter().zip(&mut self.held) {
            *held = values[input.0].unwrap_or(*held);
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
        let seconds = self
            .seconds
            .map_or(0.0, |seconds| seconds + interval.elapsed);
        if !self.is_native {
            self.run_ahead(board.values(), seconds);
        }
        if self.network.failure().is_some() {
            return Err(Fault::new("its model has broken down"));
        }
        for terminal in &self.terminals {
            let truth = finite(if self.is_native {
                board.demand(terminal.truth)
            } else {
                self.network.value_of(terminal.node)
            })?;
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
            parameters.extend(
                wired
                    .plant
                    .settings()
                    .into_iter()
                    .map(|(key, value)| Parameter {
                        is_seconds: key == "time_constant",
                        ..Parameter::number(prefix.clone() + key, value)
                    }),
            );
            parameters.extend(
                wired
                    .plant
                    .takes_load()
                    .then(|| Parameter::number(prefix + LOAD, wired.load)),
            );
        }
        parameters
    }

    fn set(&mut self, name: &str, value: f64) -> Result<(), String> {
        let chained = name.split_once('.').and_then(|(plant, key)| {
            Some((
                self.network
                    .plants
                    .iter()
                    .position(|wired| wired.name == plant)?,
                key,
            ))
        });
        let (plant, key) = chained.unwrap_or((self.head, name));
        if key == "time_constant" && value < 0.0 {
            return Err("a time constant cannot be negative".into());
        }
        let wired = &mut self.network.plants[plant];
        if key == LOAD && wired.plant.takes_load() {
            wired.load = value;
        } else if !self.network.set(plant, key, value) {
            return Err(unknown_parameter(self, name));
        }
        Ok(())
    }

    fn breakdown(&self) -> Option<String> {
        self.network.failure().map(String::from)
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
