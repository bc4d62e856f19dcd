//! A whole number as a fixed count of hexadecimal digits.

use std::fmt;
use std::io::Write;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Hexadecimal {
    /// From 1 to 8.
    pub digits: u8,
    /// It is in two's complement.
    pub is_signed: bool,
    /// How it is written. Either case is read.
    pub is_upper_case: bool,
}

impl Hexadecimal {
    /// How many numbers it can tell apart.
    fn count(self) -> i64 {
        1 << (4 * self.digits)
    }

    pub fn span(self) -> [f64; 2] {
        let least = if self.is_signed { -self.count() / 2 } else { 0 };
        [least, least + self.count() - 1].map(|end| end as f64)
    }

    pub fn nearest(self, number: f64) -> f64 {
        let [least, most] = self.span();
        number.round().clamp(least, most) + 0.0
    }

    /// What its digits say if the sign is not minded.
    pub fn bits_of(self, number: f64) -> i64 {
        (self.nearest(number) as i64).rem_euclid(self.count())
    }

    pub fn write(self, number: f64, out: &mut Vec<u8>) {
        let bits = self.bits_of(number);
        let width = usize::from(self.digits);
        let _ = if self.is_upper_case {
            write!(out, "{bits:0width$X}")
        } else {
            write!(out, "{bits:0width$x}")
        };
    }

    /// The number at the front of `input`, and its length.
    pub fn read(self, input: &[u8]) -> Option<(f64, usize)> {
        let field = input.get(..self.digits.into())?;
        // `from_str_radix` would take a plus for a digit's place.
        let bits = field.iter().try_fold(0, |bits, byte| {
            Some(bits << 4 | i64::from(char::from(*byte).to_digit(16)?))
        })?;
        let is_negative = self.is_signed && bits >= self.count() / 2;
        let number = if is_negative {
            bits - self.count()
        } else {
            bits
        };
        Some((number as f64, field.len()))
    }
}

/// Completes "expected …".
impl fmt::Display for Hexadecimal {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.digits {
            1 => f.write_str("a hexadecimal digit"),
            digits => write!(f, "{digits} hexadecimal digits"),
        }
    }
}
