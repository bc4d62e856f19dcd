//! Where a value is in a device, and how it is written there.

use std::convert::Infallible;

use super::pdu::{Block, DataTable, Words};
use crate::protocol::Channel;
use crate::protocol::faults::{FaultRule, FaultRules, Symptom};
use crate::protocol::keys::read_cause;
use crate::signal::number::widened;
use crate::signal::{Fault, Reading, finite, is_on};
use crate::source::{Result, Section, Value};

pub const DAMAGED: Fault = Fault::new("damaged reply");
const MARKED_FAULTY: Fault = Fault::new("the instrument marks it as faulty");

/// How a value is represented in its registers.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Encoding {
    /// One bit of a register, counted from the lowest. A coil has only bit 0.
    Bit(u8),
    /// A whole register that has one of two values.
    Switch {
        off: u16,
        on: u16,
    },
    U16,
    I16,
    U32,
    I32,
    F32,
}

const TYPES: [(&str, Encoding); 5] = [
    ("u16", Encoding::U16),
    ("i16", Encoding::I16),
    ("u32", Encoding::U32),
    ("i32", Encoding::I32),
    ("f32", Encoding::F32),
];
const ORDERS: [(&str, bool); 2] = [("big", false), ("little", true)];

/// One value in a device: its address, its encoding and scale, and how the device marks it as faulty.
#[derive(Debug, Clone)]
pub struct Register {
    pub block: Block,
    encoding: Encoding,
    has_low_word_first: bool,
    has_low_byte_first: bool,
    /// The value is the raw number times this.
    factor: f64,
    /// Bit patterns with which the device says that it has no value.
    faulty: Vec<u32>,
    /// Another register, which says whether the value is good.
    pub status: Option<Block>,
    pub faults: FaultRules<Infallible>,
    pub unit: String,
    pub range: Option<[f64; 2]>,
    /// Indices of the settings that it requires.
    pub requires: Vec<usize>,
    /// A second register and the value that it must be given, for a switch that is not off until then.
    pub after_off: Option<(Block, u16)>,
}

/// Discards the first value after a fault in a status that is read in a later request than the value.
///
/// The sensor may have recovered between the two requests, so that a bad value comes with a good status.
#[derive(Debug, Clone, Copy, Default)]
pub struct Recovery {
    /// The last status showed this fault, or could not be read for it.
    void: Option<Fault>,
}

impl Recovery {
    /// Takes a status that has been read before any value.
    pub fn take_status(&mut self, register: &Register, word: u16) {
        self.void = register.faults.of_status(0, word.into());
    }

    /// Gives the register's `reading`, or the fault that its status showed last time. `block` has just given `words`.
    pub fn take(
        &mut self,
        register: &Register,
        (block, words): &(Block, std::result::Result<Words, Fault>),
        reading: Reading,
    ) -> Reading {
        let Some(status) = register.status.filter(|_| !block.contains(register.block)) else {
            return reading;
        };
        let before = self.void;
        match words.as_ref().map(|words| block.cut(words, status)) {
            Ok(Some(word)) => self.take_status(register, word[0]),
            Ok(None) => self.void = Some(DAMAGED),
            Err(fault) => self.void = Some(*fault),
        }
        reading.and_then(|value| before.map_or(Ok(value), Err))
    }
}

/// Parses an address such as `holding 10` or `holding 0x0A`.
pub fn parse_place(text: &str) -> Option<Block> {
    let (name, address) = text.trim().split_once(' ')?;
    let (_, table) = DataTable::NAMED
        .into_iter()
        .find(|(known, _)| known.eq_ignore_ascii_case(name))?;
    Some(Block {
        table,
        first: parse_word(address.trim())?,
        count: 1,
    })
}

pub fn parse_word(text: &str) -> Option<u16> {
    match text.strip_prefix("0x") {
        Some(digits) => u16::from_str_radix(digits, 16).ok(),
        None => text.parse().ok(),
    }
}

/// The register that a manual means by a number such as 40001.
pub fn from_reference(number: u32) -> Option<Block> {
    let size = if number > 99_999 { 100_000 } else { 10_000 };
    let table = match number / size {
        1 => DataTable::Discrete,
        3 => DataTable::Input,
        4 => DataTable::Holding,
        _ => return None,
    };
    Some(Block {
        table,
        first: (number % size).checked_sub(1)?.try_into().ok()?,
        count: 1,
    })
}

pub fn read_place(value: &Value) -> Result<Block> {
    parse_place(value.word()).ok_or_else(|| {
        let number = value.word().rsplit(' ').next().and_then(|number| number.parse().ok());
        let remedy = match number.and_then(from_reference) {
            Some(block) => format!("addresses on the wire count from 0, so a manual's {} is \"{block}\"", number.unwrap_or(0)),
            None => "write holding, input, coil or discrete, and the address on the wire, as in \"holding 0\"".into(),
        };
        value.error(format!("`{}` is not a register", value.word())).help(remedy)
    })
}

fn read_bit(table: &Section, block: Block) -> Result<Option<u8>> {
    if block.table.has_bits() {
        return Ok(Some(0));
    }
    table.with("bit", |bit| Ok(bit.whole(0..=15)? as u8))
}

pub fn read_word(value: &Value) -> Result<u16> {
    Ok(value.whole(0..=u16::MAX.into())? as u16)
}

fn read_switch(table: &Section) -> Result<Encoding> {
    let (off, on) = (
        read_word(table.required("off")?)?,
        read_word(table.required("on")?)?,
    );
    if off == on {
        return Err(table.error_at("on", "this is the same as `off`"));
    }
    Ok(Encoding::Switch { off, on })
}

impl Register {
    /// `usual_word_order` is the instrument's, if it has one.
    pub fn read(table: &Section, usual_word_order: Option<bool>) -> Result<Self> {
        let mut block = read_place(table.required("channel")?)?;
        let encoding = match read_bit(table, block)? {
            Some(bit) => Encoding::Bit(bit),
            None if table.has("on") || table.has("off") => read_switch(table)?,
            None => table.choice("type", &TYPES)?.ok_or_else(|| {
                table.missing(&["type"]).help("add type = \"i16\", \"u16\", \"i32\", \"u32\" or \"f32\": read without its sign, -0.1 would be 6553.5")
            })?,
        };
        let mut has_low_word_first = false;
        if matches!(encoding, Encoding::U32 | Encoding::I32 | Encoding::F32) {
            block.count = 2;
            has_low_word_first = read_word_order(table)?.or(usual_word_order).ok_or_else(|| {
                table.missing(&["word_order"]).help("add word_order = \"big\" if the high word comes first, or \"little\"; the console shows a pair both ways")
            })?;
        }
        if block.end() > 1 << 16 {
            return Err(table.error_at(
                "channel",
                "its second register would be past the last address",
            ));
        }
        let mut register = Self {
            block,
            encoding,
            has_low_word_first,
            has_low_byte_first: false,
            factor: 1.0,
            faulty: Vec::new(),
            status: None,
            faults: FaultRules::default(),
            unit: String::new(),
            range: None,
            requires: Vec::new(),
            after_off: None,
        };
        if !register.is_logic() {
            register.has_low_byte_first = table.choice("byte_order", &ORDERS)?.unwrap_or(false);
        }
        register.amend(table)?;
        Ok(register)
    }

    /// Takes the keys that a rig can add to a register of a protocol file.
    pub fn amend(&mut self, table: &Section) -> Result<()> {
        if self.is_logic() {
            return Ok(());
        }
        self.factor = table.or("factor", self.factor)?;
        if self.factor == 0.0 {
            return Err(table.error_at("factor", "this cannot be 0"));
        }
        Ok(())
    }

    /// Takes the keys that apply only to a register that is read.
    pub fn amend_for_reading(&mut self, table: &Section) -> Result<()> {
        if let Some(status) = table.get::<&Section>("status")? {
            self.read_status(status)?;
        }
        for own in table.or::<Vec<&Section>>("faults", Vec::new())? {
            let rule = FaultRule::read(own, &[], |_, value| {
                Err(value.error("a register has no text"))
            })?;
            if rule.symptom.is_in_status() && self.status.is_none() {
                return Err(own
                    .error("this register has no status")
                    .help("add status = { channel = \"…\" }"));
            }
            self.faults.rules.push(rule);
        }
        if self.status.is_some() {
            self.faults.good_status = table
                .with("good_status", read_word)?
                .map_or(self.faults.good_status, f64::from);
        }
        if self.is_logic() {
            return Ok(());
        }
        for marker in table.or::<Vec<&Value>>("faulty", Vec::new())? {
            let size = (1_u64 << (16 * self.block.count)) as f64;
            // A manual may give -32768 as 0x8000, whatever the type.
            let number = if self.encoding == Encoding::F32 {
                marker.to()?
            } else {
                marker.within(-size / 2.0..=size - 1.0)?
            };
            if self.encoding == Encoding::F32 {
                self.faulty.push((number as f32).to_bits());
                self.faulty
                    .extend(marker.word().starts_with("0x").then_some(number as u32));
            } else if number.fract() == 0.0 {
                self.faulty.push(number.rem_euclid(size) as u32);
            } else {
                return Err(marker
                    .error("this must be a whole number")
                    .help("give the raw value, before `factor`"));
            }
        }
        Ok(())
    }

    /// With `bit`, only that bit of the status counts. Without it, any status but the good one is a fault.
    fn read_status(&mut self, table: &Section) -> Result<()> {
        let block = read_place(table.required("channel")?)?;
        let bit = if block.table.has_bits() {
            None
        } else {
            read_bit(table, block)?
        };
        self.status = Some(block);
        self.faults
            .rules
            .retain(|rule| !rule.symptom.is_in_status());
        let fault = table
            .with("cause", read_cause)?
            .unwrap_or(self.faults.bad_status);
        match bit {
            Some(bit) => self.faults.rules.push(FaultRule {
                symptom: Symptom::Bits(1 << bit),
                fault,
                channels: Vec::new(),
            }),
            None => self.faults.bad_status = fault,
        }
        Ok(())
    }

    /// Drops the fault markers and the status register, so that an output is read back just as it was written.
    pub fn without_marks(self) -> Self {
        Self {
            faulty: Vec::new(),
            status: None,
            faults: FaultRules::default(),
            ..self
        }
    }

    /// Takes the keys that apply only to a register that is written.
    pub fn amend_for_writing(&mut self, table: &Section) -> Result<()> {
        if self.is_logic()
            && let Some(after) = table.get::<&Section>("after_off")?
        {
            let block = read_place(after.required("channel")?)?;
            if block.table != DataTable::Holding {
                return Err(after.error_at("channel", "this must be a holding register"));
            }
            self.after_off = Some((block, read_word(after.required("value")?)?));
        }
        Ok(())
    }

    /// The registers that a write of this value can change.
    pub fn written(&self) -> impl Iterator<Item = Block> + use<> {
        [self.block]
            .into_iter()
            .chain(self.after_off.map(|(block, _)| block))
    }

    /// Whether `block` holds this register or its status.
    pub fn is_read_in(&self, block: Block) -> bool {
        block.contains(self.block) || self.status.is_some_and(|status| block.contains(status))
    }

    /// The register's reading. `last_read` gives the block to take an address from, with the result of its read.
    pub fn reading<'a>(
        &self,
        last_read: impl Fn(Block) -> Option<&'a (Block, std::result::Result<Words, Fault>)>,
    ) -> Reading {
        let words_of = |place: Block| {
            let (block, words) = last_read(place).ok_or(Fault::NO_VALUE)?;
            block
                .cut(words.as_ref().map_err(|fault| *fault)?, place)
                .ok_or(DAMAGED)
        };
        let words = words_of(self.block)?;
        let status = self.status.map(words_of).transpose()?;
        if let Some(fault) = status.and_then(|status| self.faults.of_status(0, status[0].into())) {
            return Err(fault);
        }
        let value = self.decode(words)?;
        self.faults
            .of_value(0, value, |_| false)
            .map_or(Ok(value), Err)
    }

    pub fn is_one_bit(&self) -> bool {
        matches!(self.encoding, Encoding::Bit(_))
    }

    pub fn is_logic(&self) -> bool {
        matches!(self.encoding, Encoding::Bit(_) | Encoding::Switch { .. })
    }

    pub fn describe(&self) -> Channel {
        let bit = match self.encoding {
            Encoding::Bit(bit) if !self.block.table.has_bits() => format!(" bit {bit}"),
            _ => String::new(),
        };
        let [one, other] = self.raw_span().map(|end| self.scaled(end));
        Channel {
            label: format!(
                "{}{bit}",
                Block {
                    count: 1,
                    ..self.block
                }
            ),
            unit: self.unit.clone(),
            logic: self.is_logic(),
            span: self
                .range
                .or((self.encoding != Encoding::F32).then_some([one.min(other), one.max(other)])),
            step: self.step(),
            reads_back: false,
            can_be_left: true,
            ..Channel::default()
        }
    }

    /// The difference between two neighbouring values, if that is fixed.
    pub fn step(&self) -> Option<f64> {
        (self.encoding != Encoding::F32).then_some(self.factor.abs())
    }

    fn raw_span(&self) -> [f64; 2] {
        match self.encoding {
            Encoding::Bit(_) | Encoding::Switch { .. } => [0.0, 1.0],
            Encoding::U16 => [0.0, u16::MAX.into()],
            Encoding::I16 => [i16::MIN.into(), i16::MAX.into()],
            Encoding::U32 => [0.0, u32::MAX.into()],
            Encoding::I32 => [i32::MIN.into(), i32::MAX.into()],
            Encoding::F32 => [f32::MIN.into(), f32::MAX.into()],
        }
    }

    /// Applies the factor, by division where possible: 178 × 0.1 is not 17.8 in binary, and 178 / 10 is.
    fn scaled(&self, raw: f64) -> f64 {
        let divisor = (1.0 / self.factor).round();
        if 1.0 / divisor == self.factor {
            raw / divisor
        } else {
            raw * self.factor
        }
    }

    /// Converts words to the wire's order or from it, since swapping bytes and words is its own inverse.
    fn reordered(&self, words: &[u16]) -> Words {
        let mut words: Words = words
            .iter()
            .map(|word| {
                if self.has_low_byte_first {
                    word.swap_bytes()
                } else {
                    *word
                }
            })
            .collect();
        if self.has_low_word_first {
            words.reverse();
        }
        words
    }

    fn words_of(&self, bits: u32) -> Words {
        self.reordered(&[(bits >> 16) as u16, bits as u16][2 - usize::from(self.block.count)..])
    }

    pub fn decode(&self, words: &[u16]) -> Reading {
        let bits = self
            .reordered(words)
            .iter()
            .fold(0, |bits, word| bits << 16 | u32::from(*word));
        if self.faulty.contains(&bits) {
            return Err(MARKED_FAULTY);
        }
        finite(self.scaled(match self.encoding {
            Encoding::Bit(bit) => (bits >> bit & 1).into(),
            Encoding::Switch { off, on } if ![off, on].contains(&(bits as u16)) => {
                return Err(Fault::new("neither on nor off"));
            }
            Encoding::Switch { on, .. } => (bits == u32::from(on)).into(),
            Encoding::U16 | Encoding::U32 => bits.into(),
            Encoding::I16 => (bits as i16).into(),
            Encoding::I32 => (bits as i32).into(),
            Encoding::F32 => widened(f32::from_bits(bits)),
        }))
    }

    /// The words for the nearest value that the register can hold.
    pub fn encode(&self, value: f64) -> Words {
        let [low, high] = self.raw_span();
        let raw = (value / self.factor).clamp(low, high);
        self.words_of(match self.encoding {
            Encoding::Bit(bit) => u32::from(is_on(value)) << bit,
            Encoding::Switch { off, on } => if is_on(value) { on } else { off }.into(),
            Encoding::F32 => (raw as f32).to_bits(),
            _ => raw.round() as i64 as u32,
        })
    }

    /// The fault marker that an emulated device gives for a value that it cannot measure, if it has one.
    pub fn faulty_words(&self, value: f64, is_open: bool) -> Option<Words> {
        let [low, high] = self.raw_span();
        let is_beyond = is_open || !(low..=high).contains(&(value / self.factor));
        let marked = self.faulty.first().map(|bits| self.words_of(*bits));
        let by_value = || {
            self.faults
                .rules
                .iter()
                .find_map(|rule| rule.symptom.example())
        };
        marked
            .or_else(|| by_value().map(|value| self.encode(value)))
            .filter(|_| is_beyond)
    }
}

pub fn read_word_order(table: &Section) -> Result<Option<bool>> {
    table.choice("word_order", &ORDERS)
}
