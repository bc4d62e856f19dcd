//! The machine's words: a hexadecimal operation digit and a three-digit octal address.

use std::fmt;

use nom::bytes::complete::take_while_m_n;
use nom::character::complete::{anychar, space0};
use nom::combinator::all_consuming;
use nom::{IResult, Parser};

pub const CELLS: usize = 512;
pub const MOST_WORDS: usize = 4096;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Area {
    /// Inputs.
    E,
    /// Outputs and scratch cells.
    A,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct MemoryCell {
    pub area: Area,
    pub address: u16,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Word {
    pub operation: u8,
    pub address: u16,
}

/// By operation digit. 7 is not used, and F has its meaning in its address.
const ADDRESSED: [&str; 15] = [
    "UE", "UEC", "OE", "OEC", "LE", "LEC", "TEC", "", "UA", "UAC", "OA", "OAC", "LA", "LAC", "TA",
];

impl Word {
    pub const LE: u8 = 0x4;
    pub const TEC: u8 = 0x6;
    pub const TA: u8 = 0xE;

    pub const HR: Self = Self::control(0);
    pub const HS: Self = Self::control(1);
    pub const DR: Self = Self::control(2);
    pub const DS: Self = Self::control(3);
    pub const END: Self = Self::control(4);
    pub const NUL: Self = Self {
        operation: 0,
        address: 0,
    };

    const PLAIN: [(&str, Self); 7] = [
        ("HR", Self::HR),
        ("HS", Self::HS),
        ("DR", Self::DR),
        ("DS", Self::DS),
        ("END", Self::END),
        ("KO", Self::control(0o777)),
        ("NUL", Self::NUL),
    ];

    const fn control(address: u16) -> Self {
        Self {
            operation: 0xF,
            address,
        }
    }

    pub fn mnemonics() -> impl Iterator<Item = &'static str> {
        ADDRESSED
            .into_iter()
            .filter(|name| !name.is_empty())
            .chain(Self::PLAIN.map(|(name, _)| name))
    }

    /// The word for a mnemonic, with address 0, and whether it takes an operand.
    pub fn named(mnemonic: &str) -> Option<(Self, bool)> {
        let addressed = ADDRESSED
            .iter()
            .position(|name| name.eq_ignore_ascii_case(mnemonic));
        let plain = Self::PLAIN
            .iter()
            .find(|(name, _)| name.eq_ignore_ascii_case(mnemonic))
            .map(|(_, word)| (*word, false));
        addressed
            .map(|operation| {
                (
                    Self {
                        operation: operation as u8,
                        address: 0,
                    },
                    true,
                )
            })
            .or(plain)
    }

    /// As a listing has it, such as `E017`.
    pub fn parse(text: &str) -> Option<Self> {
        let parsed: IResult<&str, _> =
            all_consuming((anychar.map_opt(|digit| digit.to_digit(16)), space0, octal)).parse(text);
        parsed.ok().map(|(_, (operation, _, address))| Self {
            operation: operation as u8,
            address,
        })
    }

    /// `None` for a word that the machine does not have.
    pub fn source(self) -> Option<String> {
        let plain = Self::PLAIN
            .iter()
            .find(|(_, word)| *word == self)
            .map(|(name, _)| name.to_string());
        plain.or(ADDRESSED
            .get(usize::from(self.operation))
            .filter(|name| !name.is_empty())
            .map(|name| format!("{name} {:03o}", self.address)))
    }

    pub fn cell(self) -> Option<MemoryCell> {
        (self.operation < 0xF).then_some(MemoryCell {
            area: if self.operation < 8 { Area::E } else { Area::A },
            address: self.address,
        })
    }

    pub fn stores(self) -> bool {
        matches!(self.operation, Self::TEC | Self::TA)
    }
}

fn octal(input: &str) -> IResult<&str, u16> {
    take_while_m_n(3, 3, |c: char| c.is_digit(8))
        .map_res(|digits| u16::from_str_radix(digits, 8))
        .parse(input)
}

/// Exactly three octal digits are an address.
pub fn address(operand: &str) -> Option<u16> {
    all_consuming(octal)
        .parse(operand)
        .ok()
        .map(|(_, address)| address)
}

impl fmt::Display for Word {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{:X}{:03o}", self.operation, self.address)
    }
}

impl fmt::Display for MemoryCell {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{:?}{:03o}", self.area, self.address)
    }
}
