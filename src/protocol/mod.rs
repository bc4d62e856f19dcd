//! Instruments. Each family gives a driver, an emulator and a decoder of captured traffic.
//!
//! All three number an instrument's inputs and outputs from 0, in the order in which the rig added them.

pub mod coupler;
mod decoder;
mod driver;
mod emulator;
mod framer;
mod settings;

use std::time::Duration;

pub use decoder::{Decoder, Direction, Findings};
pub use driver::{Driver, Job, Results, Step, Verdict};
pub use emulator::{Emulator, Surroundings, Upset};
pub use framer::{Framer, Framing};
pub use settings::LinkSettings;

use crate::source::{Result, Section, Value};

/// One instrument of a rig: a protocol, its settings, and the channels in use.
pub trait Instrument: Send + Sync {
    fn link(&self) -> &LinkSettings;

    /// `input` is the input's table in the rig.
    fn add_input(&mut self, input: &Section) -> Result<Channel>;

    fn add_output(&mut self, channel: &Value) -> Result<Channel>;

    /// Checks the channels as a whole, once all are added.
    fn complete(&mut self, table: &Section) -> Result<()>;

    /// The value that an output really takes when it is asked for `value`.
    fn quantise(&self, output: usize, value: f64) -> f64;

    fn timing(&self) -> Timing;

    fn driver(&self) -> Box<dyn Driver>;

    fn emulator(&self, seed: u64) -> Box<dyn Emulator>;

    fn decoder(&self) -> Box<dyn Decoder>;
}

/// What a channel carries, in the instrument's own terms.
#[derive(Debug, Clone, Default)]
pub struct Channel {
    /// The same for two rigs that measure the same thing.
    pub label: String,
    pub unit: String,
    pub logic: bool,
    pub span: Option<[f64; 2]>,
    /// The finest difference between two of its values.
    pub step: Option<f64>,
}

/// How long one scan keeps the line busy when all goes well.
#[derive(Debug, Clone, Copy, Default)]
pub struct Timing {
    pub read: Duration,
    pub write: Duration,
}

/// Reads a protocol file, and the table in a rig that sets up one instrument with it.
type Build = fn(protocol: &Section, instrument: &Section) -> Result<Box<dyn Instrument>>;

const FAMILIES: [(&str, Build); 1] = [("coupler", coupler::build)];

pub fn build(protocol: &Section, instrument: &Section) -> Result<Box<dyn Instrument>> {
    let build = protocol.choice("family", &FAMILIES)?.unwrap_or(coupler::build);
    let built = build(protocol, instrument)?;
    protocol.finish()?;
    Ok(built)
}
