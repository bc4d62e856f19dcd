//! What the benchmarks need, beyond the public library.

use crate::regulator::Interval;
use crate::regulator::machine::OutputState;
use crate::regulator::{ps2000, stack};
use crate::source::{Diagnostic, Section, Source};

/// A function that runs one cycle of a program on its inputs, and gives its first output.
pub fn program_cycle(
    name: &str,
    code: &str,
    settings: &str,
) -> Result<impl FnMut(&[f64]) -> f64 + use<>, Diagnostic> {
    let load = if name.ends_with(".ps2") {
        ps2000::load
    } else {
        stack::load
    };
    let mut machine = load(
        &Source::new(name, code),
        &Section::parse(&Source::new("settings", settings))?,
    )?;
    let mut outputs = vec![OutputState::default(); machine.outputs().len()];
    Ok(move |inputs: &[f64]| {
        machine
            .cycle(inputs, &mut outputs, Interval::of(1.0), None)
            .map_or(f64::NAN, |()| outputs[0].value)
    })
}
