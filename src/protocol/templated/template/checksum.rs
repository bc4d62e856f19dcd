//! Checksums, as hexadecimal digits or as raw bytes.

use std::fmt;
use std::sync::LazyLock;

use crc::{Algorithm, Crc, NoTable};

use super::crcs;
use super::integer::Spelling;
use crate::source::escape::escape;

/// A checksum field: how its number is worked out, and how that is written.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Checksum {
    pub rule: ChecksumRule,
    pub spelling: Spelling,
}

/// How a checksum is worked out from the bytes that it covers.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum ChecksumRule {
    /// The XOR of all bytes, as in NMEA 0183.
    Xor,
    Sum,
    NegatedSum,
    InvertedSum,
    Crc(&'static Algorithm<u128>),
}

pub static RULES: LazyLock<Vec<(String, ChecksumRule)>> = LazyLock::new(|| {
    let sums = [
        ("xor8", ChecksumRule::Xor),
        ("sum8", ChecksumRule::Sum),
        ("lrc8", ChecksumRule::NegatedSum),
        ("sum8_inverted", ChecksumRule::InvertedSum),
    ];
    let sums = sums.into_iter().map(|(name, rule)| (name.into(), rule));
    let crcs = crcs::all().map(|(name, algorithm)| (name, ChecksumRule::Crc(algorithm)));
    sums.chain(crcs).collect()
});

impl ChecksumRule {
    pub fn bits(self) -> u8 {
        match self {
            Self::Crc(algorithm) => algorithm.width,
            _ => 8,
        }
    }

    fn of(self, bytes: &[u8]) -> u128 {
        let sum = || bytes.iter().fold(0_u8, |sum, byte| sum.wrapping_add(*byte));
        match self {
            Self::Xor => bytes.iter().fold(0, |sum, byte| sum ^ byte).into(),
            Self::Sum => sum().into(),
            Self::NegatedSum => sum().wrapping_neg().into(),
            Self::InvertedSum => (!sum()).into(),
            Self::Crc(algorithm) => Crc::<u128, NoTable>::new(algorithm).checksum(bytes),
        }
    }
}

/// A checksum, with the bytes that it covers.
#[derive(Debug, Clone, Copy)]
pub struct Covered<'a>(pub Checksum, pub &'a [u8]);

impl Covered<'_> {
    pub fn spelt(self) -> impl Iterator<Item = u8> + use<> {
        let Self(Checksum { rule, spelling }, bytes) = self;
        spelling.spell(rule.of(bytes), rule.bits())
    }

    /// The checksum's length on the wire, if the right checksum stands at the front of `input`.
    pub fn find_in(self, input: &[u8]) -> Option<usize> {
        let Self(Checksum { rule, spelling }, bytes) = self;
        (spelling.read(input, rule.bits())? == rule.of(bytes)).then(|| spelling.length(rule.bits()))
    }
}

impl fmt::Display for Covered<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&escape(&self.spelt().collect::<Vec<_>>()))
    }
}
