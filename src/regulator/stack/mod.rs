//! The stack language of the single-loop controller, for control schemes on analog signals.

mod check;
mod controllers;
mod machine;
mod parse;

use std::sync::Arc;

pub use parse::canonical;

use crate::regulator::machine::Machine;
use crate::source::{Result, Section, SourceFile};

/// Every operand is a place in a table, so that a cycle looks up no names.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Instruction {
    Constant(f64),
    Load(StackRegister),
    Store(StackRegister),
    Unary(Unary),
    Binary(Binary),
    Go(usize),
    GoIf(usize),
    Block(StatefulInstruction, usize),
    End,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum StackRegister {
    Input(usize),
    Output(usize),
    Parameter(usize),
    Memory(usize),
    /// The PID's high alarm, or its low one.
    Flag(usize),
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Unary {
    Root,
    Magnitude,
    Not,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Binary {
    Add,
    Subtract,
    Multiply,
    Divide,
    And,
    Or,
    Compare,
    Higher,
    Lower,
}

/// An instruction that has state or settings of its own.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum StatefulInstruction {
    Lag,
    Lead,
    DeadTime,
    Timer,
    Table,
    Pid,
    Cascade,
}

pub fn load(source: &Arc<SourceFile>, settings: &Section) -> Result<Box<dyn Machine>> {
    let parsed = parse::parse(source)?;
    check::check(&parsed)?;
    Ok(Box::new(machine::StackMachine::new(parsed, settings)?))
}

#[cfg(test)]
mod tests;
