//! A file's lines, in any encoding and with any endings.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use encoding_rs::WINDOWS_1252;
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::terminal;
use crate::source::text;

const LONGEST: usize = 1 << 20;

#[derive(Debug, Clone)]
pub struct TextLine {
    /// From 1.
    pub number: u64,
    pub text: String,
    pub has_ending: bool,
}

pub struct TextLines {
    bytes: Box<dyn BufRead>,
    count: u64,
    ended_in_cr: bool,
}

impl TextLines {
    /// `start` is the first four bytes, which have been taken from `rest`.
    pub fn new(start: Vec<u8>, rest: impl Read + 'static) -> Self {
        let decoded = DecodeReaderBytesBuilder::new()
            .encoding(text::marked_encoding(&start).map(|(encoding, _)| encoding))
            .strip_bom(true)
            .build(Cursor::new(start).chain(rest));
        Self {
            bytes: Box::new(BufReader::with_capacity(64 << 10, decoded)),
            count: 0,
            ended_in_cr: false,
        }
    }

    /// The number of the line that comes next.
    pub fn next_number(&self) -> u64 {
        self.count + 1
    }

    pub fn read(&mut self) -> io::Result<Option<TextLine>> {
        let (mut line, mut has_ending) = (Vec::new(), false);
        while !has_ending {
            let bytes = self.bytes.fill_buf()?;
            if bytes.is_empty() {
                break;
            }
            if std::mem::take(&mut self.ended_in_cr) && bytes[0] == b'\n' {
                self.bytes.consume(1);
                continue;
            }
            let end = memchr::memchr2(b'\r', b'\n', bytes);
            has_ending = end.is_some();
            self.ended_in_cr = end.is_some_and(|end| bytes[end] == b'\r');
            let length = end.unwrap_or(bytes.len());
            line.extend_from_slice(&bytes[..length]);
            self.bytes.consume(length + usize::from(has_ending));
            if line.len() > LONGEST {
                return Err(io::Error::other("a line is longer than the limit of 1 MB"));
            }
        }
        if line.is_empty() && !has_ending {
            return Ok(None);
        }
        self.count += 1;
        terminal::remove_colours(&mut line);
        let text = String::from_utf8(line).unwrap_or_else(|error| {
            WINDOWS_1252
                .decode_without_bom_handling(error.as_bytes())
                .0
                .into()
        });
        Ok(Some(TextLine {
            number: self.count,
            text,
            has_ending,
        }))
    }
}
