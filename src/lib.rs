//! A hardware-in-the-loop test rig for lab instruments. Most people use the `alio` binary.
//!
//! The library offers what other programs can build on: the [`coupler`]'s codec, [`sensor`]s, the
//! [`pid`], and loading and simulating a [`Rig`].
//!
//! ```
//! let rig = alio::Rig::load("bath")?;
//! let mut last = 0.0;
//! rig.simulate(600, 0, |scan| last = scan.value("bath").unwrap().unwrap());
//! assert!((last - 30.0).abs() < 0.1);
//! # Ok::<(), alio::Diagnostic>(())
//! ```

// A module imports only from those that are listed after it.
// The hidden ones are for the binary and the benchmarks, and can change in any release.
#[doc(hidden)]
pub mod cli;

#[doc(hidden)]
pub mod bench;

mod tui;

mod remote;

mod hub;

mod scenario;

mod analysis;

mod simulate;

#[cfg(test)]
mod campaign;

mod stand_in;

mod run;

mod replay;

mod observer;

mod record;

mod rig;

mod emulation;

mod scan;

mod protocol;

mod regulator;

mod plant;

mod formula;

pub mod sensor;

mod signal;

mod sheet;

mod source;

#[cfg(test)]
mod testing;

pub use protocol::coupler::codec as coupler;
pub use regulator::pid::algorithm as pid;
pub use rig::Rig;
pub use signal::{Fault, Reading};
pub use simulate::Scan;
pub use source::Diagnostic;
