//! How a value stands on the wire: in decimal or hexadecimal digits, perhaps scaled, or as a word.

use std::fmt;

use super::hexadecimal::Hexadecimal;
use super::{Format, Notation, Sign, bytes_of};

#[derive(Debug, Clone, PartialEq)]
pub enum Coding {
    Decimal(Format, Scale),
    Hexadecimal(Hexadecimal, Scale),
    /// The first stands for 0, the next for 1, and so on.
    Words(Vec<Vec<u8>>),
}

/// From the number on the wire to the value. It has a divisor because 2003 × 0.01 is not quite 20.03.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Scale {
    pub times: f64,
    pub over: f64,
}

impl Scale {
    pub const NONE: Self = Self {
        times: 1.0,
        over: 1.0,
    };

    fn value_of(self, number: f64) -> f64 {
        number * self.times / self.over
    }

    fn number_for(self, value: f64) -> f64 {
        value * self.over / self.times
    }
}

impl Coding {
    pub const PLAIN: Self = Self::Decimal(Format::FREE, Scale::NONE);

    /// `None` unless each is a word of its own. A request can come in either case, so case tells none apart.
    pub(super) fn words(listed: &str) -> Option<Self> {
        let words: Vec<Vec<u8>> = listed.split('|').map(bytes_of).collect();
        let is_new = |(at, word): (usize, &Vec<u8>)| {
            !word.is_empty()
                && !words[..at]
                    .iter()
                    .any(|other| other.eq_ignore_ascii_case(word))
        };
        words
            .iter()
            .enumerate()
            .all(is_new)
            .then_some(Self::Words(words))
    }

    pub fn is_two_words(&self) -> bool {
        matches!(self, Self::Words(words) if words.len() == 2)
    }

    /// The least and the most that it can say, if there are such.
    pub fn span(&self) -> Option<[f64; 2]> {
        match self {
            Self::Decimal(..) => None,
            Self::Hexadecimal(digits, scale) => Some(digits.span().map(|end| scale.value_of(end))),
            Self::Words(words) => Some([0.0, (words.len() - 1) as f64]),
        }
    }

    pub fn can_say(&self, value: f64) -> bool {
        let slack = self.step().unwrap_or(0.0) / 2.0;
        self.span()
            .is_none_or(|[low, high]| (low - slack..=high + slack).contains(&value))
    }

    /// The difference between two neighbouring values, if that is fixed.
    pub fn step(&self) -> Option<f64> {
        match self {
            Self::Decimal(format, scale) => format.step().map(|step| scale.value_of(step)),
            Self::Hexadecimal(_, scale) => Some(scale.value_of(1.0)),
            Self::Words(_) => Some(1.0),
        }
    }

    /// What the other end reads when `value` is written.
    pub fn nearest(&self, value: f64) -> f64 {
        match self {
            Self::Decimal(format, scale) => scale.value_of(format.nearest(scale.number_for(value))),
            Self::Hexadecimal(digits, scale) => {
                scale.value_of(digits.nearest(scale.number_for(value)))
            }
            Self::Words(words) => value.round().clamp(0.0, (words.len() - 1) as f64) + 0.0,
        }
    }

    /// True if it cannot be read once its first characters are lost.
    pub(super) fn shows_its_start(&self) -> bool {
        match self {
            Self::Decimal(format, _) => format.sign == Sign::Always || format.width.is_some(),
            Self::Hexadecimal(..) => true,
            Self::Words(_) => false,
        }
    }

    /// A value beyond the span is written as that end, and never wraps round. An infinite one is an overload.
    pub(super) fn write(&self, value: f64, notation: &Notation, out: &mut Vec<u8>) {
        let overload = notation.overloads.first().filter(|_| value.is_infinite());
        let number =
            |scale: &Scale| overload.map_or(scale.number_for(value), |mark| mark.copysign(value));
        match self {
            Self::Decimal(format, scale) => format.write(number(scale), notation, out),
            Self::Hexadecimal(digits, scale)
                if value.is_finite() || digits.nearest(number(scale)) == number(scale) =>
            {
                digits.write(number(scale), out)
            }
            Self::Words(words) if value.is_finite() => {
                out.extend(&words[self.nearest(value) as usize])
            }
            _ => Format::FREE.write(f64::NAN, notation, out),
        }
    }

    /// What a number on the wire stands for. A mark of overload is not scaled, and so stays one.
    pub(super) fn value_of(&self, number: f64, overloads: &[f64]) -> f64 {
        match self {
            _ if overloads.contains(&number.abs()) => number,
            Self::Hexadecimal(digits, scale) => Some(digits.bits_of(number) as f64)
                .filter(|bits| overloads.contains(bits))
                .unwrap_or(scale.value_of(number)),
            Self::Decimal(_, scale) => scale.value_of(number),
            Self::Words(_) => number,
        }
    }
}

/// Completes "expected …".
impl fmt::Display for Coding {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Decimal(format, _) => format.fmt(f),
            Self::Hexadecimal(digits, _) => digits.fmt(f),
            Self::Words(words) => {
                let shown = words.iter().map(|word| word.escape_ascii().to_string());
                f.write_str(&shown.collect::<Vec<_>>().join(" or "))
            }
        }
    }
}
