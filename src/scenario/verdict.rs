//! What a test says of one claim.

use std::fmt;
use std::time::Duration;

use crate::analysis::plot::Figure;
use crate::signal::number::brief;

#[derive(Debug, Clone)]
pub struct Case {
    /// What was expected.
    pub name: String,
    pub verdict: Verdict,
    pub margin: Option<Margin>,
    /// That of the signal which the claim is about.
    pub unit: String,
    pub figure: Option<Figure>,
}

/// Each with what was observed, or why nothing was.
#[derive(Debug, Clone, PartialEq)]
pub enum Verdict {
    Passed(String),
    Failed(String),
    Skipped(String),
}

/// By how much a claim held. For one that failed, it is negative.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Margin {
    /// In the signal's unit.
    Value(f64),
    Seconds(f64),
}

impl Case {
    pub fn new(name: impl Into<String>, verdict: Verdict) -> Self {
        Self {
            name: name.into(),
            verdict,
            margin: None,
            unit: String::new(),
            figure: None,
        }
    }

    pub fn has_failed(&self) -> bool {
        matches!(self.verdict, Verdict::Failed(_))
    }

    pub fn margin_in_words(&self) -> Option<String> {
        Some(
            match self.margin? {
                // A band's ends are widened in their last bits.
                Margin::Value(value) if value.abs() < 1e-9 => format!("0 {}", self.unit),
                Margin::Value(value) => format!("{} {}", brief(value, 3), self.unit),
                Margin::Seconds(seconds) => format!("{} s", brief(seconds, 4)),
            }
            .trim_end()
            .into(),
        )
    }
}

impl Verdict {
    pub fn text(&self) -> &str {
        let (Self::Passed(text) | Self::Failed(text) | Self::Skipped(text)) = self;
        text
    }

    pub fn text_mut(&mut self) -> &mut String {
        let (Self::Passed(text) | Self::Failed(text) | Self::Skipped(text)) = self;
        text
    }
}

impl Margin {
    pub fn of_deadline(deadline: Duration, at: Duration) -> Self {
        Self::Seconds(deadline.as_secs_f64() - at.as_secs_f64())
    }

    pub fn size(self) -> f64 {
        let (Self::Value(size) | Self::Seconds(size)) = self;
        size
    }
}

impl fmt::Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let name = &self.name;
        match &self.verdict {
            Verdict::Passed(observed) if observed.is_empty() => write!(f, "  pass  {name}"),
            Verdict::Passed(observed) => write!(f, "  pass  {name} ({observed})"),
            Verdict::Failed(observed) => {
                write!(f, "  FAIL  expected: {name}\n        observed: {observed}")
            }
            Verdict::Skipped(why) => write!(f, "  skip  {name}: {why}"),
        }
    }
}
