//! Plants that are chained and summed, and moved through time together.

use std::f64::consts::TAU;

use super::groups::{self, Group};
use super::wiring::{Node, PlantInput, WiredPlant};
use crate::signal::state::{Archive, State};

const MOST_STEPS: f64 = 2000.0;

#[derive(Clone, Default)]
pub struct Network {
    pub plants: Vec<WiredPlant>,
    pub nodes: Vec<Node>,
    groups: Vec<Group>,
    group_of_node: Vec<Option<usize>>,
    /// The inputs of the plant at hand.
    inputs: Vec<f64>,
    failure: Option<String>,
}

impl Network {
    pub fn new(plants: Vec<WiredPlant>, nodes: Vec<Node>) -> Self {
        let (groups, group_of_node) = groups::of(&plants, &nodes);
        Self {
            plants,
            nodes,
            groups,
            group_of_node,
            inputs: Vec::new(),
            failure: None,
        }
    }

    pub fn node_named(&self, name: &str) -> Option<usize> {
        self.nodes.iter().position(|node| node.name == name)
    }

    /// `outside` has been so since long before the run.
    pub fn begin(&mut self, outside: &[f64]) {
        for plant in 0..self.plants.len() {
            self.gather(plant, outside);
            self.plants[plant].plant.begin(&self.inputs);
            self.check(plant);
        }
    }

    /// Gives the plants their first inputs. Each pass takes those one link further along a chain.
    pub fn settle(&mut self, outside: &[f64]) {
        const LONGEST_CHAIN: usize = 32;
        let count = self.plants.len();
        for plant in (0..count).cycle().take(count * count.min(LONGEST_CHAIN)) {
            self.gather(plant, outside);
            self.plants[plant].plant.settle(&self.inputs);
        }
        (0..count).for_each(|plant| self.check(plant));
    }

    /// Whether a plant's outputs come back to it through others.
    pub fn feeds_itself(&self, plant: usize) -> bool {
        let (mut waiting, mut is_seen) = (vec![plant], vec![false; self.plants.len()]);
        while let Some(fed) = waiting.pop() {
            for feed in &self.plants[fed].feeds {
                let PlantInput::Node(node) = feed else {
                    continue;
                };
                let sources = self.nodes[*node].sources.iter().map(|(source, _)| *source);
                waiting.extend(
                    sources.filter(|source| !std::mem::replace(&mut is_seen[*source], true)),
                );
            }
        }
        is_seen[plant]
    }

    /// Which plant has stopped, and why. Nothing moves after that.
    pub fn failure(&self) -> Option<&str> {
        self.failure.as_deref()
    }

    pub fn has_native_code(&self) -> bool {
        self.plants.iter().any(|wired| wired.plant.is_native())
    }

    /// False if the plant has no such setting.
    pub fn set(&mut self, plant: usize, key: &str, value: f64) -> bool {
        let is_known = self.plants[plant]
            .plant
            .settings()
            .iter()
            .any(|(known, _)| *known == key);
        if is_known {
            self.plants[plant].plant.set(key, value);
            self.check(plant);
        }
        is_known
    }

    fn check(&mut self, plant: usize) {
        let WiredPlant { name, plant, .. } = &self.plants[plant];
        if let Some(why) = plant.failure() {
            self.failure
                .get_or_insert_with(|| format!("the plant `{name}` cannot go on: {why}"));
        }
    }

    pub fn value_of(&self, node: usize) -> f64 {
        self.nodes[node].value(&self.plants)
    }

    pub fn noise_on(&self, node: usize, random: &mut fastrand::Rng) -> f64 {
        match self.nodes[node].variance {
            // Box and Muller, from libm, so that a seed gives the same noise on every platform.
            variance if variance > 0.0 => {
                libm::sqrt(-2.0 * variance * libm::log(1.0 - random.f64()))
                    * libm::cos(TAU * random.f64())
            }
            _ => 0.0,
        }
    }

    /// Holds `outside` until `seconds` after the start.
    pub fn advance(&mut self, seconds: f64, outside: &[f64]) {
        for group in 0..self.groups.len() {
            self.advance_group(group, seconds, outside);
        }
    }

    /// The same, for only those plants that `node` depends on.
    pub fn advance_node(&mut self, node: usize, seconds: f64, outside: &[f64]) {
        if let Some(group) = self.group_of_node[node] {
            self.advance_group(group, seconds, outside);
        }
    }

    fn advance_group(&mut self, group: usize, seconds: f64, outside: &[f64]) {
        let h = seconds - self.groups[group].seconds;
        if h <= 0.0 || self.failure.is_some() {
            return;
        }
        let steps = (h / self.groups[group].longest_step)
            .ceil()
            .clamp(1.0, MOST_STEPS);
        let step = h / steps;
        let members = std::mem::take(&mut self.groups[group].plants);
        for _ in 0..steps as u32 {
            for plant in &members {
                self.advance_plant(*plant, step, outside);
            }
        }
        self.groups[group].plants = members;
        self.groups[group].seconds = seconds;
    }

    fn advance_plant(&mut self, plant: usize, h: f64, outside: &[f64]) {
        let wired = &self.plants[plant];
        // A chain takes many short steps, and most of its plants have one input.
        let own = if let [feed] = wired.feeds[..] {
            let input = self.value_at(feed, outside) + wired.load;
            let own = &mut self.plants[plant].plant;
            own.advance(&[input], h);
            own
        } else {
            self.gather(plant, outside);
            let own = &mut self.plants[plant].plant;
            own.advance(&self.inputs, h);
            own
        };
        if own.failure().is_some() {
            self.check(plant);
        }
    }

    fn value_at(&self, feed: PlantInput, outside: &[f64]) -> f64 {
        match feed {
            PlantInput::Outside(place) => outside[place],
            PlantInput::Node(node) => self.value_of(node),
        }
    }

    fn gather(&mut self, plant: usize, outside: &[f64]) {
        let WiredPlant { feeds, load, .. } = &self.plants[plant];
        self.inputs.clear();
        for feed in feeds {
            self.inputs.push(self.value_at(*feed, outside));
        }
        match self.inputs.first_mut() {
            Some(first) => *first += load,
            None => self.inputs.push(*load),
        }
    }
}

/// Loads are not a part of it: they belong to whoever has put them there.
impl State for Network {
    fn exchange(&mut self, archive: &mut Archive) {
        archive.each(self.plants.iter_mut().map(|wired| &mut wired.plant));
        archive.each(self.groups.iter_mut().map(|group| &mut group.seconds));
    }
}
