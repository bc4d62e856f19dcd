//! How a value stands on the wire: in digits or in raw bytes, perhaps scaled, as one bit, or as a word.

use std::fmt;

use super::integer::{Integer, Spelling};
use super::{Format, Notation, Sign, bytes_of};
use crate::signal::is_on;
use crate::signal::number::widened;

/// The format of a `{value}` or `{status}` field, which turns a value into bytes and back.
#[derive(Debug, Clone, PartialEq)]
pub enum Coding {
    Decimal(Format, Scale),
    Integer(Integer, Scale),
    /// An IEEE 754 float of four raw bytes.
    Float(Spelling, Scale),
    /// One bit of a number, counted from its lowest.
    Bit(Box<Coding>, u8),
    /// Words, each with the value that it stands for. The first word for a value is the one that is written.
    Words(Vec<(Vec<u8>, u16)>),
}

/// The factor from the number on the wire to the value. It has a divisor because 2003 × 0.01 is not quite 20.03.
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

    /// Reads a list such as `OFF,0|ON,1`. `None` if a word is empty or comes twice.
    /// A request can come in either case, so words that differ only in case count as the same.
    pub(super) fn words(listed: &str) -> Option<Self> {
        let mut words: Vec<(Vec<u8>, u16)> = Vec::new();
        for (value, alike) in listed.split('|').enumerate() {
            for word in alike.split(',').map(bytes_of) {
                if word.is_empty()
                    || words
                        .iter()
                        .any(|(other, _)| other.eq_ignore_ascii_case(&word))
                {
                    return None;
                }
                words.push((word, value.try_into().ok()?));
            }
        }
        Some(Self::Words(words))
    }

    /// Whether the coding can express only 0 and 1.
    pub fn is_logic(&self) -> bool {
        matches!(self, Self::Words(_) | Self::Bit(..)) && self.span() == Some([0.0, 1.0])
    }

    pub fn is_raw(&self) -> bool {
        match self {
            Self::Decimal(..) => false,
            Self::Integer(integer, _) => integer.spelling.is_raw(),
            Self::Float(..) => true,
            Self::Bit(number, _) => number.is_raw(),
            Self::Words(words) => words.iter().any(|(word, _)| word.trim_ascii() != word),
        }
    }

    /// The least and the greatest value that the coding can express, if it has limits.
    pub fn span(&self) -> Option<[f64; 2]> {
        match self {
            Self::Decimal(..) | Self::Float(..) => None,
            Self::Integer(integer, scale) => Some(integer.span().map(|end| scale.value_of(end))),
            Self::Bit(..) => Some([0.0, 1.0]),
            Self::Words(words) => words.last().map(|(_, last)| [0.0, f64::from(*last)]),
        }
    }

    pub fn can_say(&self, value: f64) -> bool {
        self.span().is_none_or(|[low, high]| {
            let slack = self.step().unwrap_or(0.0) / 2.0;
            (low - slack..=high + slack).contains(&value)
        })
    }

    /// The difference between two neighbouring values, if that is fixed.
    pub fn step(&self) -> Option<f64> {
        match self {
            Self::Decimal(format, scale) => format.step().map(|step| scale.value_of(step)),
            Self::Integer(_, scale) => Some(scale.value_of(1.0)),
            Self::Float(..) => None,
            Self::Bit(..) | Self::Words(_) => Some(1.0),
        }
    }

    /// The worth of the last digit of a value that stands on the wire as `text`.
    pub(super) fn step_in(&self, text: &[u8], notation: &Notation) -> f64 {
        let Self::Decimal(_, scale) = self else {
            return self.step().map_or(0.0, f64::abs);
        };
        let mut parts = text.split(|byte| byte.eq_ignore_ascii_case(&b'e'));
        let digits = parts
            .next()
            .unwrap_or_default()
            .split(|byte| *byte == notation.decimal_mark);
        let decimals = digits
            .skip(1)
            .flatten()
            .filter(|byte| byte.is_ascii_digit())
            .count();
        let exponent = parts
            .next()
            .and_then(|digits| str::from_utf8(digits).ok()?.parse().ok());
        scale
            .value_of(libm::pow(10.0, exponent.unwrap_or(0.0) - decimals as f64))
            .abs()
    }

    /// What the other end reads when `value` is written.
    pub fn nearest(&self, value: f64) -> f64 {
        match self {
            Self::Decimal(format, scale) => scale.value_of(format.nearest(scale.number_for(value))),
            Self::Integer(integer, scale) => {
                scale.value_of(integer.nearest(scale.number_for(value)))
            }
            Self::Float(_, scale) => scale.value_of(widened(narrowed(scale.number_for(value)))),
            Self::Bit(..) | Self::Words(_) => {
                let [low, high] = self.span().unwrap_or_default();
                value.round().clamp(low, high) + 0.0
            }
        }
    }

    /// Whether a value cannot be read once its first characters are lost.
    pub(super) fn shows_its_start(&self) -> bool {
        match self {
            Self::Decimal(format, _) => format.sign == Sign::Always || format.width.is_some(),
            Self::Integer(..) | Self::Float(..) => true,
            Self::Bit(number, _) => number.shows_its_start(),
            Self::Words(_) => false,
        }
    }

    /// Writes a value. One beyond the span is clamped, and never wraps round. An infinite value is an overload.
    pub(super) fn write(&self, value: f64, notation: &Notation, out: &mut Vec<u8>) {
        let overload = notation.overloads.first().filter(|_| value.is_infinite());
        let number =
            |scale: &Scale| overload.map_or(scale.number_for(value), |mark| mark.copysign(value));
        match self {
            Self::Decimal(format, scale) => format.write(number(scale), notation, out),
            Self::Integer(integer, scale)
                if value.is_finite() || integer.nearest(number(scale)) == number(scale) =>
            {
                integer.write(number(scale), out)
            }
            Self::Float(spelling, scale) => {
                out.extend(spelling.spell(narrowed(number(scale)).to_bits().into(), 32))
            }
            Self::Bit(whole, bit) if value.is_finite() => {
                let mut number = f64::from(u32::from(is_on(value)) << bit);
                // The highest bit of a signed number is its sign.
                if !whole.can_say(number) {
                    number = -number;
                }
                whole.write(number, &Notation::default(), out)
            }
            Self::Words(words) if value.is_finite() => {
                let value = self.nearest(value);
                let word = words.iter().find(|(_, own)| f64::from(*own) == value);
                out.extend(word.iter().flat_map(|(word, _)| word))
            }
            _ => Format::FREE.write(f64::NAN, notation, out),
        }
    }

    /// The value that a number on the wire stands for. An overload mark is not scaled, so that it is still recognised.
    pub(super) fn value_of(&self, number: f64, overloads: &[f64]) -> f64 {
        match self {
            _ if overloads.contains(&number.abs()) => number,
            Self::Integer(integer, scale) => Some(integer.bits_of(number) as f64)
                .filter(|bits| overloads.contains(bits))
                .unwrap_or(scale.value_of(number)),
            Self::Decimal(_, scale) | Self::Float(_, scale) => scale.value_of(number),
            Self::Bit(_, bit) if number.fract() == 0.0 => (number as i64 >> bit & 1) as f64,
            Self::Bit(..) => f64::NAN,
            Self::Words(_) => number,
        }
    }
}

/// Converts to `f32`, clamping so that a finite number stays finite.
fn narrowed(number: f64) -> f32 {
    if number.is_finite() {
        number.clamp(f32::MIN.into(), f32::MAX.into()) as f32
    } else {
        number as f32
    }
}

/// Completes "expected …".
impl fmt::Display for Coding {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Decimal(format, _) => format.fmt(f),
            Self::Integer(integer, _) => integer.fmt(f),
            Self::Float(..) => f.write_str("4 bytes"),
            Self::Bit(number, _) => number.fmt(f),
            Self::Words(words) => {
                let shown = words
                    .iter()
                    .map(|(word, _)| word.escape_ascii().to_string());
                f.write_str(&shown.collect::<Vec<_>>().join(" or "))
            }
        }
    }
}
