//! What feeds a plant, and what its outputs add up to.

use super::Plant;

#[derive(Clone)]
pub struct WiredPlant {
    pub name: String,
    pub plant: Box<dyn Plant>,
    pub feeds: Vec<PlantInput>,
    /// A disturbance, which is added to its first input.
    pub load: f64,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum PlantInput {
    /// A place among the values that the network is given.
    Outside(usize),
    Node(usize),
}

/// A quantity in the world: the sum of the plants that name it as their output.
#[derive(Debug, Clone, Default)]
pub struct Node {
    pub name: String,
    /// Each a plant, and one of its outputs.
    pub sources: Vec<(usize, usize)>,
    /// Of the noise on a reading.
    pub variance: f64,
}

impl Node {
    pub(super) fn value(&self, plants: &[WiredPlant]) -> f64 {
        let value = |(plant, output): &(usize, usize)| plants[*plant].plant.output(*output);
        match &self.sources[..] {
            [only] => value(only),
            sources => sources.iter().map(value).sum(),
        }
    }
}
