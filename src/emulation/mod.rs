//! The bench that stands in for a lab: emulated instruments on paced wires, with plants behind them
//! and faults injected into all three. Like the scan task, it does no I/O and reads no clock.

mod bench;
mod beside_scan;
mod faults;
mod injection;
mod model;
mod terminals;
mod wire;
mod world;

pub use bench::{Bench, Happening};
pub use beside_scan::PlantsBesideScan;
pub use faults::Edge;
pub use injection::{CueId, Injection, Moment};
pub use model::EmulationPlan;
pub use wire::Pace;
