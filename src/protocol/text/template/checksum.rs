//! Checksums that text instruments write as hexadecimal digits.

use std::fmt;

use crc::{Algorithm, Crc, NoTable};

use super::crcs;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Checksum {
    pub rule: Rule,
    /// How it is written. Either case is read.
    pub is_upper_case: bool,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Rule {
    /// As NMEA 0183 has it.
    Xor,
    Sum,
    NegatedSum,
    InvertedSum,
    Crc(&'static Algorithm<u128>),
}

/// A checksum that has been worked out.
#[derive(Debug, Clone, Copy)]
pub struct Digits {
    /// The catalogue's longest has 82 bits.
    text: [u8; 21],
    length: u8,
}

impl Rule {
    pub fn all() -> impl Iterator<Item = (String, Self)> {
        let sums = [
            ("xor8", Self::Xor),
            ("sum8", Self::Sum),
            ("lrc8", Self::NegatedSum),
            ("sum8_inverted", Self::InvertedSum),
        ];
        let sums = sums.into_iter().map(|(name, rule)| (name.into(), rule));
        sums.chain(crcs::all().map(|(name, algorithm)| (name, Self::Crc(algorithm))))
    }
}

impl Checksum {
    pub fn of(self, bytes: &[u8]) -> Digits {
        let sum = || bytes.iter().fold(0_u8, |sum, byte| sum.wrapping_add(*byte));
        let (value, bits): (u128, u8) = match self.rule {
            Rule::Xor => (bytes.iter().fold(0, |sum, byte| sum ^ byte).into(), 8),
            Rule::Sum => (sum().into(), 8),
            Rule::NegatedSum => (sum().wrapping_neg().into(), 8),
            Rule::InvertedSum => ((!sum()).into(), 8),
            Rule::Crc(algorithm) => (
                Crc::<u128, NoTable>::new(algorithm).checksum(bytes),
                algorithm.width,
            ),
        };
        let alphabet = if self.is_upper_case {
            b"0123456789ABCDEF"
        } else {
            b"0123456789abcdef"
        };
        let (mut text, length) = ([0; _], bits.div_ceil(4));
        for (place, digit) in text[..length.into()].iter_mut().rev().enumerate() {
            *digit = alphabet[(value >> (4 * place) & 15) as usize];
        }
        Digits { text, length }
    }
}

impl Digits {
    pub fn as_bytes(&self) -> &[u8] {
        &self.text[..self.length.into()]
    }
}

impl fmt::Display for Digits {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.as_bytes().escape_ascii().fmt(f)
    }
}
