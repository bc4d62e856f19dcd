//! The `--speed` of a simulation or a replay.

use std::str::FromStr;

use crate::signal::number::parse_finite;

/// How fast virtual time passes.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Speed {
    Times(f64),
    Max,
}

impl Speed {
    pub fn factor(self) -> Option<f64> {
        match self {
            Self::Times(factor) => Some(factor),
            Self::Max => None,
        }
    }
}

impl FromStr for Speed {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match parse_finite(text.trim_end_matches('x')) {
            Some(factor) if (1e-3..=1e9).contains(&factor) => Ok(Self::Times(factor)),
            _ if text == "max" => Ok(Self::Max),
            _ => Err("use a factor such as 10 or 0.5, or max".into()),
        }
    }
}
