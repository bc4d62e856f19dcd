//! Instruments. Each family gives a driver, an emulator and a decoder of captured traffic.
//!
//! All three number an instrument's inputs and outputs from 0, in the order in which the rig added them.

mod actuator;
mod capture;
pub mod coupler;
mod decoder;
mod driver;
mod emulator;
mod faults;
mod framer;
mod keys;
mod length;
mod modbus;
mod requirements;
mod settings;
mod templated;
mod writing;

use std::time::Duration;

pub use actuator::{Habit, Rounding};
pub use decoder::{Decoder, Direction, Findings, Ignored, Matches, Observation};
pub use driver::{
    Capabilities, Delivery, Driver, DriverStep, Finding, Job, JobData, Reception, Shown, Target,
    Trip, WriteOperation,
};
pub use emulator::{Emulator, Surroundings, Upset};
pub use framer::{Framer, Framing};
pub use keys::has_no_safe_value;
pub use settings::{LinkSettings, UnitAddress};
pub use templated::LONGEST_FETCH;
pub use writing::{
    Belief, OutputRules, ReadBack, Recollection, SAFE_VALUE_PATIENCE, SwitchName, Writer,
};

use crate::sensor::Needs;
use crate::source::{Result, Section, SourceFile};

/// One instrument of a rig: a protocol, its settings, and the channels in use.
pub trait Instrument: Send + Sync {
    fn link(&self) -> &LinkSettings;

    /// A copy of the instrument for a socket or for a serial line, or `None` if its protocol is the same on both.
    fn for_port(&self, _is_socket: bool) -> Option<Box<dyn Instrument>> {
        None
    }

    /// `input` is the input's table in the rig.
    fn add_input(&mut self, name: &str, input: &Section, needs: Needs) -> Result<Channel>;

    /// How an input is measured, once all have been added.
    fn technique(&self, _input: usize) -> Technique {
        Technique::Plain
    }

    fn add_output(&mut self, output: &Section) -> Result<Channel>;

    /// Called once all outputs are added. The error names a channel that shares a command with one, and has no output.
    fn check_outputs(&self) -> Result<(), String> {
        Ok(())
    }

    /// An input's and an output's `channel` as TOML, and any lines that must follow it, for a starter rig.
    fn first_channels(&self) -> [Option<String>; 2];

    /// The value that an output really takes when it is asked for `value`.
    fn quantise(&self, output: usize, value: f64) -> f64;

    /// How each output is written.
    fn output_rules(&self) -> Vec<OutputRules>;

    fn timing(&self) -> ScanTiming;

    /// Appends a command that a person has typed, as it goes on the wire.
    fn encode_typed(&self, text: &[u8], out: &mut Vec<u8>) -> Result<(), String>;

    /// A warning about the instrument, worded to follow its name in a sentence.
    fn caveat(&self) -> Option<String> {
        None
    }

    /// The names of the states that the emulator can be put in with [`Upset::State`].
    fn states(&self) -> Vec<&str> {
        Vec::new()
    }

    /// Whether `upset` has any effect on the emulator.
    fn can_suffer(&self, upset: Upset) -> bool;

    /// Runs the driver against the emulator. The error says what does not work.
    fn rehearse(&self) -> Result<(), String> {
        Ok(())
    }

    fn driver(&self) -> Box<dyn Driver>;

    fn emulator(&self, seed: u64) -> Box<dyn Emulator>;

    fn decoder(&self) -> Box<dyn Decoder>;

    /// A decoder for traffic in which alio was the host, and so is known to have got back in step after a fault.
    fn own_decoder(&self) -> Box<dyn Decoder> {
        self.decoder()
    }
}

/// What a channel carries, in the instrument's own terms.
#[derive(Debug, Clone, Default)]
pub struct Channel {
    /// The channel's name, which is the same in any two rigs that measure the same thing.
    pub label: String,
    pub unit: String,
    pub logic: bool,
    pub span: Option<[f64; 2]>,
    /// The finest difference between two of its values.
    pub step: Option<f64>,
    /// The channel is an input that reads back one of the instrument's own settings.
    pub reads_back: bool,
    /// The channel is an output that alio can stop writing while it goes on writing the others.
    pub can_be_left: bool,
    /// For an output that is a setting, the label of the channel that switches it off.
    pub switch: SwitchName,
}

/// How an input is measured, as far as that bears on the warnings about a rig.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Technique {
    Plain,
    /// Two wires, though the instrument could use four on another channel and the rig has not said that two will do.
    TwoWires,
    /// The instrument detects a broken thermocouple, which then gives a fault.
    BreakCheck,
}

/// How long one scan keeps the line busy when all goes well.
#[derive(Debug, Clone, Copy, Default)]
pub struct ScanTiming {
    pub read: Duration,
    pub write: Duration,
    /// The part of `read` and `write` in which the instrument measures or is checked. It can only
    /// cause overruns, so a rig whose period leaves no room for it gets a warning and not an error.
    pub own: Duration,
}

/// Reads a protocol file, and the table in a rig that sets up one instrument with it.
type BuildInstrument = fn(protocol: &Section, instrument: &Section) -> Result<Box<dyn Instrument>>;

const FAMILIES: [(&str, BuildInstrument); 3] = [
    ("modbus", modbus::build),
    ("text", templated::build),
    ("coupler", coupler::build),
];

pub fn build(protocol: &Section, instrument: &Section) -> Result<Box<dyn Instrument>> {
    let build = protocol
        .choice("family", &FAMILIES)?
        .unwrap_or(templated::build);
    let built = build(protocol, instrument)?;
    protocol.finish()?;
    Ok(built)
}

/// An instrument with no rig around it.
pub fn build_alone(protocol: &Section) -> Result<Box<dyn Instrument>> {
    build(protocol, &Section::parse(&SourceFile::new("", ""))?)
}

/// Runs a protocol's driver against its emulator, with some channels of every kind. Gives warnings.
pub fn rehearse(protocol: &Section) -> Result<Vec<String>> {
    if is_templated(protocol) {
        templated::rehearse_protocol(protocol)
    } else {
        Ok(Vec::new())
    }
}

fn is_templated(protocol: &Section) -> bool {
    protocol
        .value("family")
        .is_none_or(|family| family.word() == "text")
}

/// Checks a protocol file against its example exchanges, and returns their number.
pub fn check(protocol: &Section) -> Result<usize> {
    build_alone(protocol)?;
    if is_templated(protocol) {
        templated::check_examples(protocol)
    } else {
        Ok(0)
    }
}
