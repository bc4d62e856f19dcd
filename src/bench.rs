//! What the benchmarks need, beyond the public library.

use crate::formula::{UnboundFormula, Usage};
use crate::regulator::Interval;
use crate::regulator::machine::PriorOutput;
use crate::regulator::{ps2000, stack};
use crate::rig::Rig;
use crate::signal::Reading;
use crate::source::{Diagnostic, Section, SourceFile};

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
        &SourceFile::new(name, code),
        &Section::parse(&SourceFile::new("settings", settings))?,
    )?;
    let mut outputs = vec![PriorOutput::default(); machine.outputs().len()];
    Ok(move |inputs: &[f64]| {
        machine
            .cycle(inputs, &mut outputs, Interval::of(1.0), None)
            .map_or(f64::NAN, |()| outputs[0].value)
    })
}

/// A function that gives a formula's value for those of its variables.
pub fn formula(
    text: &str,
    names: &[&str],
) -> Result<impl FnMut(&[Reading]) -> Reading + use<>, Diagnostic> {
    let table = Section::parse(&SourceFile::new("formula", format!("formula = '{text}'")))?;
    let mut formula =
        UnboundFormula::read(table.required("formula")?)?.compile(names, Usage::Scanned)?;
    Ok(move |values: &[Reading]| formula.evaluate(values, &[], 0.0))
}

/// A function that holds a rig's outputs for a second, and gives the first value of its emulated plants.
pub fn plants(rig: &Rig) -> impl FnMut(&[f64]) -> f64 + use<> {
    let (mut network, mut seconds) = (rig.model.network.clone(), 0.0);
    network.begin(&vec![0.0; rig.plan.outputs.len()]);
    move |outputs: &[f64]| {
        seconds += 1.0;
        network.advance(seconds, outputs);
        network.failure().map_or(network.value_of(0), |_| f64::NAN)
    }
}
