//! What a rig says about the world: its plants, how they are wired, and the faults to inject.

use super::injection::Injection;
use crate::plant::Plant;
use crate::scan::OutputId;

#[derive(Clone, Default)]
pub struct Model {
    pub plants: Vec<WiredPlant>,
    pub nodes: Vec<Node>,
    pub injections: Vec<Injection>,
}

#[derive(Clone)]
pub struct WiredPlant {
    pub name: String,
    pub plant: Box<dyn Plant>,
    pub feeds: Vec<Feed>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Feed {
    Output(OutputId),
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
