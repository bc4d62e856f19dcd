//! VEB Numerik's PS 2000, for interlocks and sequences: a one-bit accumulator, 1024 cells and no jumps.

mod assemble;
mod listing;
mod machine;
mod modules;
mod names;
mod word;

use std::sync::Arc;

pub use assemble::assemble;
pub use listing::{disassemble, listing};

use crate::regulator::machine::Machine;
use crate::source::{Result, Section, SourceFile};

pub fn load(source: &Arc<SourceFile>, _settings: &Section) -> Result<Box<dyn Machine>> {
    Ok(Box::new(machine::LogicMachine::new(&assemble(source)?)?))
}

#[cfg(test)]
mod tests;
