//! The one language of formulas: for computed signals, for a plant's equations, and for a scenario's claims.
//!
//! `syntax` reads the text into a tree, `compile` turns that into `code` that runs with no allocation, and the
//! functions that keep something from one moment to the next are its `parts`.

mod code;
mod compile;
mod delay;
mod functions;
mod parts;
mod syntax;

pub use code::INFINITE;
use code::{Code, Operands};
use parts::StatefulPart;
use syntax::SyntaxNode;

use crate::signal::Reading;
use crate::signal::state::{Archive, State};
use crate::source::{Diagnostic, Result, Value};

/// Where a formula is used. It decides which functions of time there are.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Usage {
    /// Once for each moment, in their order: it has `rate`, `integral` and `held`.
    Scanned,
    /// At any moment of an integration step: it has `delay`.
    Integrated,
    /// Once, with no time.
    Constant,
}

/// How new a value is. Only instruments that have a period of their own give anything but the first.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Age {
    #[default]
    Continuous,
    /// It is from an earlier scan.
    Standing,
    Fresh,
}

/// A formula whose names have yet to be looked up.
pub struct UnboundFormula<'a> {
    source: &'a Value,
    root: SyntaxNode<'a>,
}

#[derive(Debug, Clone)]
pub struct Formula {
    /// Each comes after those that it uses.
    parts: Vec<StatefulPart>,
    results: Vec<Reading>,
    main: Code,
    operands: Vec<usize>,
    uses_time: bool,
}

impl<'a> UnboundFormula<'a> {
    /// From text, or from a plain number.
    pub fn read(source: &'a Value) -> Result<Self> {
        if source.as_text().is_none() {
            source
                .level()
                .map_err(|_| source.error("expected a formula").help("put it in quotes"))?;
        }
        let root = syntax::parse(source.word()).map_err(|mistake| mistake.shown_in(source))?;
        Ok(Self { source, root })
    }

    /// Each name that it reads, as a slice of its text.
    pub fn names(&self) -> Vec<&'a str> {
        let mut names = Vec::new();
        self.root.collect_names(&mut names);
        names
    }

    /// Whether it can only give 0 or 1, given the names of which that is so.
    pub fn is_logic(&self, is_logic: &dyn Fn(&str) -> bool) -> bool {
        self.root.is_logic(is_logic)
    }

    /// `part` is a slice of its text.
    pub fn error_at(&self, part: &str, message: impl Into<String>) -> Diagnostic {
        self.source.error_in(part, message)
    }

    /// A variable's place in `names` is its place among the values that the formula is given.
    pub fn compile(&self, names: &[&str], usage: Usage) -> Result<Formula> {
        let (formula, doubt) = compile::compile(&self.root, self.source.word(), names, usage)
            .map_err(|mistake| mistake.shown_in(self.source))?;
        if let Some(doubt) = doubt {
            doubt.shown_in(self.source).unless_lenient()?;
        }
        Ok(formula)
    }
}

/// What is wrong with a part of a formula's text.
struct Mistake<'a> {
    part: &'a str,
    message: String,
    help: Option<String>,
}

impl<'a> Mistake<'a> {
    fn new(part: &'a str, message: impl Into<String>) -> Self {
        Self {
            part,
            message: message.into(),
            help: None,
        }
    }

    fn help(self, help: impl Into<String>) -> Self {
        Self {
            help: Some(help.into()),
            ..self
        }
    }

    fn shown_in(self, source: &Value) -> Diagnostic {
        let error = source.error_in(self.part, self.message);
        self.help.into_iter().fold(error, Diagnostic::help)
    }
}

impl Formula {
    /// The places of the variables that it reads, each once.
    pub fn operands(&self) -> &[usize] {
        &self.operands
    }

    pub fn uses_time(&self) -> bool {
        self.uses_time
    }

    /// `time` is in seconds. `ages` can be empty, and else has one for each variable.
    pub fn evaluate(&mut self, variables: &[Reading], ages: &[Age], time: f64) -> Reading {
        for at in 0..self.parts.len() {
            let operands = Operands {
                variables,
                results: &self.results,
                time,
            };
            self.results[at] = self.parts[at].update(&operands, ages);
        }
        self.main.run(&Operands {
            variables,
            results: &self.results,
            time,
        })
    }

    /// Nothing is known of the time since it was last evaluated.
    pub fn break_off(&mut self) {
        self.parts.iter_mut().for_each(StatefulPart::break_off);
    }

    pub fn delays(&mut self) -> impl Iterator<Item = &mut delay::Delay> {
        self.parts.iter_mut().filter_map(StatefulPart::as_delay)
    }
}

impl Age {
    /// That of what is computed from these.
    pub fn of(operands: &[usize], ages: &[Self]) -> Self {
        operands
            .iter()
            .filter_map(|at| ages.get(*at).copied())
            .max()
            .unwrap_or_default()
    }
}

impl State for Formula {
    fn exchange(&mut self, archive: &mut Archive) {
        archive.each(&mut self.parts);
    }
}

#[cfg(test)]
mod tests;
