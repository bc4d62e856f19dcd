//! Readings, faults, units, time and filters: the words that every other part uses.

pub mod dynamics;
mod fault;
pub mod filter;
mod map;
pub mod number;
pub mod state;
mod table;
pub mod time;

pub use fault::{Fault, Reading, finite, is_on, keep_newest};
pub use map::{LinearMap, Polyline};
pub use table::{Signal, SignalId, SignalRole, Signals, check_name};
pub use time::Time;

pub const CELSIUS: &str = "degC";
pub const VOLTS: &str = "V";
pub const OHMS: &str = "ohm";
