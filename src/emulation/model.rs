//! What a rig says about the world: its plants, and the faults to inject.

use super::injection::Injection;
use crate::plant::Network;

#[derive(Clone, Default)]
pub struct Model {
    /// Behind the emulated instruments. It is fed by the rig's outputs, in their order.
    pub network: Network,
    /// The plants that run in the scan, each with what stands before its keys in a `set` command.
    pub in_scan: Vec<(String, String)>,
    pub injections: Vec<Injection>,
}
