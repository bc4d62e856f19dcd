//! What the two languages share: a machine with named inputs and outputs.

use std::fmt;
use std::sync::Arc;

use dyn_clone::DynClone;

use super::{Interval, Parameter, Restart, Room};
use crate::signal::Fault;
use crate::signal::state::{State, state};
use crate::source::{Diagnostic, Result, Section, SourceFile};

/// Loads a program. The table holds its parameters and settings.
pub type Load = fn(&Arc<SourceFile>, &Section) -> Result<Box<dyn Machine>>;

/// An input or an output of a program.
#[derive(Debug, Clone)]
pub struct Terminal {
    pub name: String,
    pub logic: bool,
    /// A rig need not bind it.
    pub optional: bool,
    /// It is a cell that the program reads and never writes, as a fragment of a longer one does.
    pub is_unwritten: bool,
    /// The place where the program first uses it.
    pub first_use: Diagnostic,
}

impl Terminal {
    /// The start of the error for one that nothing is bound to.
    pub fn complaint(&self) -> String {
        if self.is_unwritten {
            format!(
                "the cell {} is read, but never written, and is not bound",
                self.name
            )
        } else {
            format!("`{}` is not bound", self.name)
        }
    }
}

/// An output as it stands before a cycle.
#[derive(Debug, Clone, Copy, Default)]
pub struct PriorOutput {
    pub value: f64,
    pub room: Room,
}

/// Is told each step's line, and the stack or the accumulator after it.
pub type StepTracer<'a> = Option<&'a mut dyn FnMut(usize, fmt::Arguments)>;

pub trait Machine: State + DynClone + Send + Sync {
    fn inputs(&self) -> &[Terminal];

    fn outputs(&self) -> &[Terminal];

    /// The place of the input or output that `name` stands for, however it is spelt.
    fn find(&self, terminals: &[Terminal], name: &str) -> Option<usize>;

    /// After an error, the values in `outputs` mean nothing.
    fn cycle(
        &mut self,
        inputs: &[f64],
        outputs: &mut [PriorOutput],
        interval: Interval,
        trace: StepTracer,
    ) -> Result<(), Fault>;

    fn restart(&mut self, _restart: Restart) {}

    fn lose_power(&mut self) {}

    /// The range to which a controller in the program keeps this output.
    fn limits(&self, _output: usize) -> Option<[f64; 2]> {
        None
    }

    fn parameters(&self) -> Vec<Parameter> {
        Vec::new()
    }

    fn set(&mut self, name: &str, _value: f64) -> Result<(), String> {
        Err(format!("the program has no parameter `{name}`"))
    }

    /// The error for a parameter that has no value yet, if there is one.
    fn unset_parameter(&self) -> Option<Diagnostic> {
        None
    }

    /// What it holds beside its inputs and outputs.
    fn registers(&self) -> Vec<(String, f64)>;
}

dyn_clone::clone_trait_object!(Machine);

/// A line without its comment. The PS 2000's manual has remarks after `//` and in brackets.
pub fn code_of(line: &str) -> &str {
    // A bracket that touches a word is a part of it, and so no comment.
    let brackets = line
        .match_indices('(')
        .map(|(at, _)| at)
        .filter(|at| !line[..*at].ends_with(char::is_alphanumeric));
    let end = [";", "//"]
        .iter()
        .filter_map(|mark| line.find(mark))
        .chain(brackets)
        .min();
    line[..end.unwrap_or(line.len())].trim()
}

/// A source's lines, without comments and blank ones, each with its number.
pub fn code_lines(source: &SourceFile) -> impl Iterator<Item = (usize, &str)> {
    let code = source.text.lines().map(code_of);
    (1..).zip(code).filter(|(_, code)| !code.is_empty())
}

state!(PriorOutput { state: value, room; });
