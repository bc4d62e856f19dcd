//! Where a value is in a device, and how it is written there.

use super::pdu::{Block, Table, Words};
use crate::protocol::Channel;
use crate::signal::{Fault, Reading, finite, is_on};
use crate::source::{Result, Section, Value};

const MARKED_FAULTY: Fault = Fault::new("the instrument marks it as faulty");

#[derive(Debug, Clone, Copy, PartialEq)]
enum Encoding {
    /// Of a register, counted from its lowest. A coil has only bit 0.
    Bit(u8),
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

#[derive(Debug, Clone)]
pub struct Register {
    pub block: Block,
    encoding: Encoding,
    has_low_word_first: bool,
    has_low_byte_first: bool,
    /// The value is the raw number times this.
    factor: f64,
    /// Bit patterns that stand for no value.
    faulty: Vec<u32>,
    pub status: Option<Status>,
    pub unit: String,
    pub range: Option<[f64; 2]>,
}

/// Another register, which voids the value while any of the bits in `mask` is set.
#[derive(Debug, Clone, Copy)]
pub struct Status {
    pub block: Block,
    pub mask: u16,
    pub fault: Fault,
}

/// `holding 10`, or `holding 0x0A`.
pub fn parse_place(text: &str) -> Option<Block> {
    let (name, address) = text.trim().split_once(' ')?;
    let (_, table) = Table::NAMED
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

/// The place that a manual means by a number such as 40001.
pub fn from_reference(number: u32) -> Option<Block> {
    let size = if number > 99_999 { 100_000 } else { 10_000 };
    let table = match number / size {
        1 => Table::Discrete,
        3 => Table::Input,
        4 => Table::Holding,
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

impl Status {
    fn read(value: &Value) -> Result<Self> {
        let table: &Section = value.to()?;
        let block = read_place(table.required("channel")?)?;
        let cause: &str = table.need("cause")?;
        if Fault::named(cause).cause() != cause
            || cause.is_empty()
            || Fault::named(cause).is_blank()
        {
            return Err(table
                .error_at("cause", "this cannot stand in the log")
                .help("use a few words, with no comma, semicolon or quote"));
        }
        Ok(Self {
            block,
            mask: read_bit(table, block)?.map_or(u16::MAX, |bit| 1 << bit),
            fault: Fault::named(cause),
        })
    }
}

impl Register {
    /// `usual_word_order` is the instrument's, if it has one.
    pub fn read(table: &Section, usual_word_order: Option<bool>) -> Result<Self> {
        let mut block = read_place(table.required("channel")?)?;
        let encoding = match read_bit(table, block)? {
            Some(bit) => Encoding::Bit(bit),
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
            unit: String::new(),
            range: None,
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

    /// The keys that only a value which is read can have.
    pub fn amend_for_reading(&mut self, table: &Section) -> Result<()> {
        self.status = table.with("status", Status::read)?.or(self.status);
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

    /// What is written is read back as it is.
    pub fn without_marks(self) -> Self {
        Self {
            faulty: Vec::new(),
            status: None,
            ..self
        }
    }

    /// `words_of` gives what was last read from a place.
    pub fn reading<'a>(
        &self,
        words_of: impl Fn(Block) -> std::result::Result<&'a [u16], Fault>,
    ) -> Reading {
        let words = words_of(self.block)?;
        match self.status {
            Some(status) if words_of(status.block)?[0] & status.mask != 0 => Err(status.fault),
            _ => self.decode(words),
        }
    }

    pub fn is_logic(&self) -> bool {
        matches!(self.encoding, Encoding::Bit(_))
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
            step: (self.encoding != Encoding::F32).then_some(self.factor.abs()),
            reads_back: false,
            can_be_left: true,
        }
    }

    fn raw_span(&self) -> [f64; 2] {
        match self.encoding {
            Encoding::Bit(_) => [0.0, 1.0],
            Encoding::U16 => [0.0, u16::MAX.into()],
            Encoding::I16 => [i16::MIN.into(), i16::MAX.into()],
            Encoding::U32 => [0.0, u32::MAX.into()],
            Encoding::I32 => [i32::MIN.into(), i32::MAX.into()],
            Encoding::F32 => [f32::MIN.into(), f32::MAX.into()],
        }
    }

    /// 178 × 0.1 is not 17.8 in binary, and 178 / 10 is.
    fn scaled(&self, raw: f64) -> f64 {
        let divisor = (1.0 / self.factor).round();
        if 1.0 / divisor == self.factor {
            raw / divisor
        } else {
            raw * self.factor
        }
    }

    /// Swapping bytes and words is its own inverse, so this leads both to the wire's order and from it.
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
            Encoding::U16 | Encoding::U32 => bits.into(),
            Encoding::I16 => (bits as i16).into(),
            Encoding::I32 => (bits as i32).into(),
            Encoding::F32 => as_written(f32::from_bits(bits)),
        }))
    }

    /// The nearest value that it can hold.
    pub fn encode(&self, value: f64) -> Words {
        let [low, high] = self.raw_span();
        let raw = (value / self.factor).clamp(low, high);
        self.words_of(match self.encoding {
            Encoding::Bit(bit) => u32::from(is_on(value)) << bit,
            Encoding::F32 => (raw as f32).to_bits(),
            _ => raw.round() as i64 as u32,
        })
    }

    /// What a device gives for a value that it cannot measure, if it has a mark for that.
    pub fn faulty_words(&self, value: f64, is_open: bool) -> Option<Words> {
        let [low, high] = self.raw_span();
        let is_beyond = is_open || !(low..=high).contains(&(value / self.factor));
        self.faulty
            .first()
            .filter(|_| is_beyond)
            .map(|bits| self.words_of(*bits))
    }
}

pub fn read_word_order(table: &Section) -> Result<Option<bool>> {
    table.choice("word_order", &ORDERS)
}

/// A float's 21.9 is logged so, and not with the digits that widening it would add.
fn as_written(number: f32) -> f64 {
    ryu::Buffer::new()
        .format(number)
        .parse()
        .unwrap_or(f64::NAN)
}
