//! Plants: models that stand in for the world, behind an emulated instrument or in the scan.

mod groups;
mod lag;
mod network;
mod tclab;

use dyn_clone::DynClone;

pub use network::{Feed, Network, Node, WiredPlant};

use crate::signal::state::{Archive, State};
use crate::source::{Result, Section};

/// The keys that [`Plant::setting`] may know.
pub const SETTINGS: [&str; 4] = ["value", "ambient", "gain", "time_constant"];

/// A plant moves only by the time steps that it is given.
pub trait Plant: State + DynClone + Send + Sync {
    /// Sets the inputs that it has had since long before the run.
    fn begin(&mut self, _inputs: &[f64]) {}

    /// Holds `inputs` for `h` seconds.
    fn advance(&mut self, inputs: &[f64], h: f64);

    fn output(&self, output: usize) -> f64;

    /// Its shortest time constant, in seconds.
    fn pace(&self) -> f64;

    /// The settings that a scenario can change.
    fn setting(&mut self, key: &str) -> Option<&mut f64>;
}

dyn_clone::clone_trait_object!(Plant);

#[derive(Clone, Copy)]
pub struct Kind {
    pub build: fn(&Section) -> Result<Box<dyn Plant>>,
    /// How many inputs it takes. `None` is any number, which are summed.
    pub inputs: Option<usize>,
    pub outputs: usize,
}

pub const KINDS: [(&str, Kind); 3] = [
    (
        "constant",
        Kind {
            build: |table| Ok(Box::new(Constant(table.required("value")?.level()?))),
            inputs: Some(0),
            outputs: 1,
        },
    ),
    (
        "lag",
        Kind {
            build: lag::build,
            inputs: None,
            outputs: 1,
        },
    ),
    (
        "tclab",
        Kind {
            build: tclab::build,
            inputs: Some(2),
            outputs: 2,
        },
    ),
];

#[derive(Clone)]
struct Constant(f64);

impl Plant for Constant {
    fn advance(&mut self, _inputs: &[f64], _h: f64) {}

    fn output(&self, _output: usize) -> f64 {
        self.0
    }

    fn pace(&self) -> f64 {
        f64::INFINITY
    }

    fn setting(&mut self, key: &str) -> Option<&mut f64> {
        (key == "value").then_some(&mut self.0)
    }
}

impl State for Constant {
    fn exchange(&mut self, archive: &mut Archive) {
        self.0.exchange(archive);
    }
}
