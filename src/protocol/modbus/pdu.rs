//! Requests and replies, as the Modbus application protocol has them: a function code and its data.

use std::fmt;

use smallvec::SmallVec;

use crate::signal::Fault;

const EXCEPTION_BIT: u8 = 0x80;
const COIL_ON: u16 = 0xFF00;

pub const WRITE_COIL: u8 = 5;
pub const WRITE_REGISTER: u8 = 6;
pub const WRITE_COILS: u8 = 15;
pub const WRITE_REGISTERS: u8 = 16;

/// The data of a request or a reply: one word for each register, or a 0 or 1 for each bit.
pub type Words = SmallVec<[u16; 8]>;

/// One of the four address spaces of a Modbus device.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum DataTable {
    Coil,
    Discrete,
    Holding,
    Input,
}

impl DataTable {
    pub const NAMED: [(&str, Self); 4] = [
        ("coil", Self::Coil),
        ("discrete", Self::Discrete),
        ("holding", Self::Holding),
        ("input", Self::Input),
    ];

    pub fn has_bits(self) -> bool {
        matches!(self, Self::Coil | Self::Discrete)
    }

    /// The most registers or bits that one request can read.
    pub fn most(self) -> u16 {
        if self.has_bits() { 2000 } else { 125 }
    }

    fn bytes_for(self, count: u16) -> usize {
        if self.has_bits() {
            usize::from(count).div_ceil(8)
        } else {
            2 * usize::from(count)
        }
    }

    fn pack(self, words: &[u16], out: &mut Vec<u8>) {
        out.push(self.bytes_for(words.len() as u16) as u8);
        if self.has_bits() {
            out.extend(words.chunks(8).map(|bits| {
                bits.iter()
                    .rev()
                    .fold(0, |byte, bit| byte << 1 | u8::from(*bit != 0))
            }));
        } else {
            out.extend(words.iter().flat_map(|word| word.to_be_bytes()));
        }
    }

    /// `data` starts with its byte count, which must match `count` registers or bits.
    fn unpack(self, data: &[u8], count: u16) -> Option<Words> {
        let (length, bytes) = data.split_first()?;
        if usize::from(*length) != bytes.len() || bytes.len() != self.bytes_for(count) {
            return None;
        }
        let word = |at: usize| {
            if self.has_bits() {
                u16::from(bytes[at / 8] >> (at % 8) & 1)
            } else {
                u16::from_be_bytes([bytes[2 * at], bytes[2 * at + 1]])
            }
        };
        Some((0..count.into()).map(word).collect())
    }
}

/// Neighbouring registers or bits. `first` is the address on the wire.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Block {
    pub table: DataTable,
    pub first: u16,
    pub count: u16,
}

impl Block {
    /// The address just after the block.
    pub fn end(self) -> u32 {
        u32::from(self.first) + u32::from(self.count)
    }

    pub fn addresses(self) -> impl Iterator<Item = u16> {
        (self.first..=u16::MAX).take(self.count.into())
    }

    pub fn contains(self, part: Self) -> bool {
        self.table == part.table && self.first <= part.first && part.end() <= self.end()
    }

    pub fn overlaps(self, other: Self) -> bool {
        self.table == other.table
            && u32::from(self.first) < other.end()
            && u32::from(other.first) < self.end()
    }

    /// Picks the words that belong to `part` out of this block's `words`.
    pub fn cut(self, words: &[u16], part: Self) -> Option<&[u16]> {
        let start = usize::from(
            part.first
                .checked_sub(self.first)
                .filter(|_| self.contains(part))?,
        );
        words.get(start..start + usize::from(part.count))
    }
}

impl fmt::Display for Block {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(
            f,
            "{} {}",
            DataTable::NAMED[self.table as usize].0,
            self.first
        )?;
        if self.count > 1 {
            write!(f, " to {}", self.end() - 1)?;
        }
        Ok(())
    }
}

/// The code with which a device refuses a request.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Exception(pub u8);

impl Exception {
    pub const ILLEGAL_FUNCTION: Self = Self(1);
    pub const ILLEGAL_ADDRESS: Self = Self(2);
    pub const ILLEGAL_VALUE: Self = Self(3);
    pub const DEVICE_FAILURE: Self = Self(4);
    pub const ACKNOWLEDGE: Self = Self(5);
    pub const BUSY: Self = Self(6);
    pub const GATEWAY_TIMEOUT: Self = Self(11);

    /// Whether the exception may concern only some of the registers that were asked for.
    pub fn may_be_partial(self) -> bool {
        (2..=4).contains(&self.0)
    }

    /// The device does not have the register, or the function.
    pub fn means_absent(self) -> bool {
        self == Self::ILLEGAL_FUNCTION || self == Self::ILLEGAL_ADDRESS
    }

    /// The request may yet be carried out, or may have been: the device is still at it, or its reply has been lost.
    pub fn leaves_doubt(self) -> bool {
        self == Self::ACKNOWLEDGE || self == Self::GATEWAY_TIMEOUT
    }

    pub fn fault(self) -> Fault {
        Fault::new(match self.0 {
            1 => "Modbus exception 1: illegal function",
            2 => "Modbus exception 2: illegal data address",
            3 => "Modbus exception 3: illegal data value",
            4 => "Modbus exception 4: server device failure",
            5 => "Modbus exception 5: accepted but not done yet",
            6 => "Modbus exception 6: server device busy",
            8 => "Modbus exception 8: memory parity error",
            10 => "Modbus exception 10: gateway path unavailable",
            11 => "Modbus exception 11: gateway target device failed to respond",
            _ => "a Modbus exception that the standard does not name",
        })
    }

    pub fn encode(self, function: u8, out: &mut Vec<u8>) {
        out.extend([function | EXCEPTION_BIT, self.0]);
    }
}

/// A read or a write request, without the device's address or a checksum.
#[derive(Debug, Clone, PartialEq)]
pub struct RequestPdu {
    pub function: u8,
    pub block: Block,
    /// Empty for a read.
    pub words: Words,
}

/// The words that were read, or none for a write that was taken.
pub type Response = Result<Words, Exception>;

impl RequestPdu {
    pub fn read(block: Block) -> Self {
        Self {
            function: block.table as u8 + 1,
            block,
            words: Words::new(),
        }
    }

    /// `as_list` asks for function 15 or 16 even where there is only one word.
    pub fn write(block: Block, words: Words, as_list: bool) -> Self {
        let function = match (block.table.has_bits(), as_list || block.count > 1) {
            (true, false) => WRITE_COIL,
            (false, false) => WRITE_REGISTER,
            (true, true) => WRITE_COILS,
            (false, true) => WRITE_REGISTERS,
        };
        Self {
            function,
            block,
            words,
        }
    }

    pub fn is_write(&self) -> bool {
        self.function >= WRITE_COIL
    }

    /// True for functions 5 and 6, whose reply is a copy of the request.
    pub fn is_single_write(&self) -> bool {
        matches!(self.function, WRITE_COIL | WRITE_REGISTER)
    }

    /// The first five bytes of a request, which are also the whole reply to a write.
    fn head(&self) -> [u8; 5] {
        let second = match self.function {
            WRITE_COIL => {
                if self.words[0] == 0 {
                    0
                } else {
                    COIL_ON
                }
            }
            WRITE_REGISTER => self.words[0],
            _ => self.block.count,
        };
        let ([a, b], [c, d]) = (self.block.first.to_be_bytes(), second.to_be_bytes());
        [self.function, a, b, c, d]
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        out.extend(self.head());
        if self.is_write() && !self.is_single_write() {
            self.block.table.pack(&self.words, out);
        }
    }

    /// The error is the exception with which a device would refuse the request.
    pub fn parse(pdu: &[u8]) -> Result<Self, Exception> {
        let table = match pdu.first() {
            Some(read @ 1..=4) => DataTable::NAMED[usize::from(read - 1)].1,
            Some(&(WRITE_COIL | WRITE_COILS)) => DataTable::Coil,
            Some(&(WRITE_REGISTER | WRITE_REGISTERS)) => DataTable::Holding,
            _ => return Err(Exception::ILLEGAL_FUNCTION),
        };
        let (&[function, a, b, c, d], data) =
            pdu.split_first_chunk().ok_or(Exception::ILLEGAL_VALUE)?;
        let (first, second) = (u16::from_be_bytes([a, b]), u16::from_be_bytes([c, d]));
        let (count, words) = match (function, data, second) {
            (WRITE_COIL, [], 0 | COIL_ON) => (1, Some(Words::from_slice(&[(second != 0).into()]))),
            (WRITE_REGISTER, [], _) => (1, Some(Words::from_slice(&[second]))),
            (WRITE_COILS | WRITE_REGISTERS, ..) => (second, table.unpack(data, second)),
            (1..=4, [], _) => (second, Some(Words::new())),
            _ => (0, None),
        };
        let words = words
            .filter(|_| (1..=table.most()).contains(&count))
            .ok_or(Exception::ILLEGAL_VALUE)?;
        let block = Block {
            table,
            first,
            count,
        };
        if block.end() > 1 << 16 {
            return Err(Exception::ILLEGAL_ADDRESS);
        }
        Ok(Self {
            function,
            block,
            words,
        })
    }

    pub fn encode_answer(&self, answer: &Response, out: &mut Vec<u8>) {
        match answer {
            Err(exception) => exception.encode(self.function, out),
            Ok(_) if self.is_write() => out.extend(self.head()),
            Ok(words) => {
                out.push(self.function);
                self.block.table.pack(words, out);
            }
        }
    }

    /// `None` if `pdu` is not a reply to this request.
    pub fn parse_answer(&self, pdu: &[u8]) -> Option<Response> {
        match *pdu {
            [function, code] if function == self.function | EXCEPTION_BIT => {
                Some(Err(Exception(code)))
            }
            _ if self.is_write() => (pdu == self.head()).then(|| Ok(Words::new())),
            [function, ref data @ ..] if function == self.function => {
                self.block.table.unpack(data, self.block.count).map(Ok)
            }
            _ => None,
        }
    }
}

impl fmt::Display for RequestPdu {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if self.is_write() {
            write!(
                f,
                "write {:?} to {} (function {})",
                &self.words[..],
                self.block,
                self.function
            )
        } else {
            write!(f, "read {}", self.block)
        }
    }
}

/// The length of the request PDU that begins with `start`. `None` if that is too short or has an unknown function.
pub fn request_length(start: &[u8]) -> Option<usize> {
    match *start.first()? {
        1..=WRITE_REGISTER => Some(5),
        WRITE_COILS | WRITE_REGISTERS => Some(6 + usize::from(*start.get(5)?)),
        _ => None,
    }
}

/// The length of the reply PDU that begins with `start`. A PDU with an unknown function ends after its first byte.
pub fn reply_length(start: &[u8]) -> Option<usize> {
    Some(match *start.first()? {
        1..=4 => 2 + usize::from(*start.get(1)?),
        WRITE_COIL | WRITE_REGISTER | WRITE_COILS | WRITE_REGISTERS => 5,
        EXCEPTION_BIT.. => 2,
        _ => 1,
    })
}
