//! What a rig says about the world: its plants, and the faults to inject.

use super::injection::Injection;
use crate::plant::Network;
use crate::regulator::plant::ScannedPlants;

#[derive(Clone, Default)]
pub struct EmulationPlan {
    /// Behind the emulated instruments. It is fed by the rig's outputs, in their order.
    pub network: Network,
    /// The plants that run in the scan, each with what stands before its keys in a `set` command.
    pub in_scan: Vec<(String, String)>,
    /// Those among them that have an FMU, each with what stands before its parameters' names.
    pub beside_scan: Vec<(String, ScannedPlants)>,
    pub injections: Vec<Injection>,
}

impl EmulationPlan {
    pub fn has_native_code(&self) -> bool {
        self.network.has_native_code() || !self.beside_scan.is_empty()
    }
}
