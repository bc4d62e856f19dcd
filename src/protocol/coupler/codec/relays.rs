//! The word that sets the relay register, as logic outputs or through the D/A converter.

use std::fmt;

use nom::number::streaming::u8 as byte;
use nom::{IResult, Parser};

use super::Dialect;

/// The digits of a relay word. They are not hexadecimal: the card has no A.
const DIGITS: &[u8; 16] = b"0123456789BCDEFG";

const CODES_PER_VOLT: f64 = 51.2;
const ZERO_VOLTS: u16 = 512;
const LAST_CODE: u16 = 1023;
pub const ANALOG_STEP: f64 = 1.0 / CODES_PER_VOLT;
pub const ANALOG_SPAN: [f64; 2] = [-10.0, 511.0 / CODES_PER_VOLT];

/// The 16 relays, with relay 1 in bit 0. A set bit closes the relay.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct RelayWord(pub u16);

impl RelayWord {
    /// Relays count from 1 to 16, and any other is open.
    pub fn is_closed(self, relay: u8) -> bool {
        (1..=16).contains(&relay) && self.0 >> (relay - 1) & 1 == 1
    }

    pub(super) fn digits(self) -> [u8; 4] {
        [12, 8, 4, 0].map(|shift| DIGITS[usize::from(self.0 >> shift & 15)])
    }

    pub(super) fn parse(input: &[u8]) -> IResult<&[u8], Self> {
        let digit = || {
            byte.map_opt(|byte| DIGITS.iter().position(|digit| *digit == byte))
                .map(|value| value as u16)
        };
        (digit(), digit(), digit(), digit())
            .map(|(a, b, c, d)| Self(a << 12 | b << 8 | c << 4 | d))
            .parse(input)
    }
}

impl fmt::Display for RelayWord {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(if self.0 == 0 { "all open" } else { "close" })?;
        (1..=16)
            .rev()
            .filter(|relay| self.is_closed(*relay))
            .try_for_each(|relay| write!(f, " {relay}"))
    }
}

fn code(volts: f64) -> u16 {
    if volts.is_nan() {
        ZERO_VOLTS
    } else {
        (((volts + 10.0) * CODES_PER_VOLT).round() as u16).min(LAST_CODE)
    }
}

fn volts(code: u16) -> f64 {
    (f64::from(code) - f64::from(ZERO_VOLTS)) * 10.0 / 512.0
}

/// The voltage that the D/A converter really gives.
pub fn quantise(wanted: f64) -> f64 {
    volts(code(wanted))
}

impl Dialect {
    /// The word that puts `volts` on the analog output `output` (1 to 4), and keeps relays 16 to 13 of `logic`.
    pub fn analog_word(&self, logic: RelayWord, output: u8, volts: f64) -> RelayWord {
        let select = self.analog_select[usize::from(output.clamp(1, 4) - 1)];
        RelayWord(logic.0 & 0xf000 | u16::from(select) << 10 | (code(volts) ^ self.sign_flip()))
    }

    /// The analog output (1 to 4) that a word sets, and its volts.
    pub fn analog_of(&self, word: RelayWord) -> (u8, f64) {
        let output = self
            .analog_select
            .iter()
            .position(|select| u16::from(*select) == word.0 >> 10 & 3)
            .unwrap_or(0);
        (
            output as u8 + 1,
            volts((word.0 & LAST_CODE) ^ self.sign_flip()),
        )
    }

    fn sign_flip(&self) -> u16 {
        if self.twos_complement { ZERO_VOLTS } else { 0 }
    }
}
