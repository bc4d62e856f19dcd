//! A whole number of a fixed size, in hexadecimal digits or in raw bytes.

use std::fmt;

/// The format of a whole number of a fixed size: its bits, its sign and how it is written.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Integer {
    /// At most 32.
    pub bits: u8,
    pub negatives: Negatives,
    pub spelling: Spelling,
}

/// How a whole number can be negative.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Negatives {
    Never,
    TwosComplement,
    /// The highest bit is the sign, and the others are the size.
    SignBit,
}

/// How a number's bits are written: as hexadecimal digits or as raw bytes.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Spelling {
    /// Hexadecimal is written in the variant's case, and read in either.
    UpperHex,
    LowerHex,
    BigEndian,
    LittleEndian,
}

impl Spelling {
    pub fn is_raw(self) -> bool {
        matches!(self, Self::BigEndian | Self::LittleEndian)
    }

    /// How many bytes a number of this many bits takes on the wire.
    pub fn length(self, bits: u8) -> usize {
        bits.div_ceil(if self.is_raw() { 8 } else { 4 }).into()
    }

    pub fn spell(self, number: u128, bits: u8) -> impl Iterator<Item = u8> {
        let length = self.length(bits);
        (0..length).map(move |at| {
            let digit = || (number >> (4 * (length - 1 - at)) & 15) as usize;
            match self {
                Self::UpperHex => b"0123456789ABCDEF"[digit()],
                Self::LowerHex => b"0123456789abcdef"[digit()],
                Self::BigEndian => (number >> (8 * (length - 1 - at))) as u8,
                Self::LittleEndian => (number >> (8 * at)) as u8,
            }
        })
    }

    /// The number at the front of `input`.
    pub fn read(self, input: &[u8], bits: u8) -> Option<u128> {
        let mut field = input.get(..self.length(bits))?.iter();
        let append = |number: u128, byte: &u8| number << 8 | u128::from(*byte);
        match self {
            Self::BigEndian => Some(field.fold(0, append)),
            Self::LittleEndian => Some(field.rev().fold(0, append)),
            // `from_str_radix` would accept a leading `+` in place of a digit.
            Self::UpperHex | Self::LowerHex => field.try_fold(0, |number, byte| {
                Some(number << 4 | u128::from(char::from(*byte).to_digit(16)?))
            }),
        }
    }
}

impl Integer {
    /// How many different numbers the format can hold.
    fn count(self) -> i64 {
        1 << self.bits
    }

    pub fn span(self) -> [f64; 2] {
        let half = self.count() / 2;
        match self.negatives {
            Negatives::Never => [0, self.count() - 1],
            Negatives::TwosComplement => [-half, half - 1],
            Negatives::SignBit => [1 - half, half - 1],
        }
        .map(|end| end as f64)
    }

    pub fn nearest(self, number: f64) -> f64 {
        let [least, most] = self.span();
        number.round().clamp(least, most) + 0.0
    }

    /// The number's bit pattern, read as unsigned.
    pub fn bits_of(self, number: f64) -> i64 {
        match self.nearest(number) as i64 {
            negative @ ..0 if self.negatives == Negatives::SignBit => self.count() / 2 - negative,
            number => number.rem_euclid(self.count()),
        }
    }

    pub fn write(self, number: f64, out: &mut Vec<u8>) {
        out.extend(self.spelling.spell(self.bits_of(number) as u128, self.bits));
    }

    /// The number at the front of `input`, and its length.
    pub fn read(self, input: &[u8]) -> Option<(f64, usize)> {
        let bits = self.spelling.read(input, self.bits)? as i64;
        let half = self.count() / 2;
        let number = match self.negatives {
            Negatives::TwosComplement if bits >= half => bits - self.count(),
            Negatives::SignBit if bits >= half => half - bits,
            _ => bits,
        };
        Some((number as f64, self.spelling.length(self.bits)))
    }
}

/// Completes "expected …".
impl fmt::Display for Integer {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let kind = if self.spelling.is_raw() {
            "byte"
        } else {
            "hexadecimal digit"
        };
        match self.spelling.length(self.bits) {
            1 => write!(f, "a {kind}"),
            length => write!(f, "{length} {kind}s"),
        }
    }
}
