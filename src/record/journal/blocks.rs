//! Cuts a recording into blocks, and checks each against its checksum.

use std::io::{BufRead, BufReader, Read};

use super::{Break, checksum};

/// Above the largest rig with its files, and the largest checkpoint.
const LARGEST_BLOCK: usize = 256 << 20;

/// Why a part of a recording cannot be trusted.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum Damage {
    #[error("lines {0} to {1} do not match their checksum")]
    Checksum(u64, u64),
    #[error("it is cut off: from line {0} on it has no checksum")]
    Cut(u64),
    #[error("line {0} is not an entry that this version of alio knows")]
    Syntax(u64),
    #[error("at line {0} there is a gap, where the disk did not take a part of the run")]
    Gap(u64),
    #[error("it cannot be read past line {0}: {1}")]
    Unreadable(u64, String),
}

pub enum Found {
    /// A whole block, which is now in [`Blocks::text`].
    Block,
    Break(Break),
    End,
}

pub struct Blocks {
    input: BufReader<Box<dyn Read + Send>>,
    pub text: Vec<u8>,
    /// The number of the line before the block.
    pub line_before: u64,
    pub bytes_read: u64,
    lines_read: u64,
    chain: u32,
    has_ended: bool,
}

impl Blocks {
    /// `chain` is the checksum of the block before the first.
    pub fn new(input: Box<dyn Read + Send>, chain: u32) -> Self {
        Self {
            input: BufReader::with_capacity(64 << 10, input),
            text: Vec::new(),
            line_before: 0,
            bytes_read: 0,
            lines_read: 0,
            chain,
            has_ended: false,
        }
    }

    /// The start of the file, which tells whether it is a recording at all.
    pub fn first_line(&mut self) -> Result<String, Damage> {
        let start = self
            .input
            .fill_buf()
            .map_err(|error| Damage::Unreadable(0, error.to_string()))?;
        let line = start
            .split(|byte| *byte == b'\n')
            .next()
            .unwrap_or_default();
        Ok(String::from_utf8_lossy(line).into())
    }

    pub fn next(&mut self) -> Result<Found, Damage> {
        self.text.clear();
        self.line_before = self.lines_read;
        let found = if self.has_ended {
            Ok(Found::End)
        } else {
            self.read_block()
        };
        if !matches!(found, Ok(Found::Block)) {
            self.text.clear();
        }
        found
    }

    fn read_block(&mut self) -> Result<Found, Damage> {
        loop {
            let start = self.text.len();
            if !self.read_line()? {
                self.has_ended = true;
                return match self.text.trim_ascii() {
                    [] => Ok(Found::End),
                    _ => Err(Damage::Cut(self.line_before + 1)),
                };
            }
            let line = &self.text[start..];
            if let Some(stated) = stated_checksum(line) {
                self.text.truncate(start);
                let found = checksum(self.chain, &self.text);
                self.chain = stated;
                if stated != found {
                    return Err(Damage::Checksum(self.line_before + 1, self.lines_read));
                }
                return Ok(Found::Block);
            }
            // What stands before a break and has no checksum was cut off, and the run did not build on it.
            if let Some(why) = Break::ALL.into_iter().find(|why| line == why.line()) {
                self.chain = 0;
                return match why {
                    Break::Gap => Err(Damage::Gap(self.lines_read)),
                    _ => Ok(Found::Break(why)),
                };
            }
        }
    }

    /// Appends a line to the block, with LF for its ending. False at the end of the file.
    fn read_line(&mut self) -> Result<bool, Damage> {
        let room = LARGEST_BLOCK.saturating_sub(self.text.len());
        let count = match (&mut self.input)
            .take(room as u64)
            .read_until(b'\n', &mut self.text)
        {
            Ok(count) if count < room => count,
            failed => {
                self.has_ended = true;
                let why =
                    failed.map_or_else(|error| error.to_string(), |_| "no checksum follows".into());
                return Err(Damage::Unreadable(self.lines_read, why));
            }
        };
        self.lines_read += u64::from(count > 0);
        self.bytes_read += count as u64;
        // Version control and mail can turn LF into CR LF.
        if count > 1 && self.text.ends_with(b"\r\n") {
            self.text.remove(self.text.len() - 2);
        }
        Ok(count > 0)
    }
}

/// The number in a line such as `= 9c127a7a`.
pub fn stated_checksum(line: &[u8]) -> Option<u32> {
    let digits = line.strip_prefix(b"= ")?.trim_ascii_end();
    u32::from_str_radix(
        str::from_utf8(digits)
            .ok()
            .filter(|digits| digits.len() == 8)?,
        16,
    )
    .ok()
}
