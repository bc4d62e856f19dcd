//! Where a message stops fitting its template, in words.

use std::fmt;

use crate::protocol::templated::template::checksum::Covered;
use crate::protocol::templated::template::{Coding, Format};
use crate::source::escape::escape;

/// The offset at which a message stops fitting its template, and what was expected there.
#[derive(Debug, Clone, Copy)]
pub struct Mismatch<'a> {
    pub(super) message: &'a [u8],
    pub offset: usize,
    pub(super) expected: Expected<'a>,
}

/// What a template called for at the offset of a mismatch.
#[derive(Debug, Clone, Copy)]
pub(super) enum Expected<'a> {
    Text(&'a [u8]),
    Number(Format),
    Value(&'a Coding),
    Channel,
    Word,
    Length(usize),
    Checksum(Covered<'a>),
    End,
}

impl fmt::Display for Mismatch<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        const SHOWN: usize = 60;
        let shown = |bytes: &[u8]| {
            format!(
                "\"{}{}\"",
                escape(&bytes[..bytes.len().min(SHOWN)]),
                if bytes.len() > SHOWN { "…" } else { "" }
            )
        };
        let came = if self.offset < self.message.len() {
            shown(&self.message[self.offset..])
        } else {
            "the end".into()
        };
        write!(
            f,
            "at offset {} of {} came {came}, expected ",
            self.offset,
            shown(self.message)
        )?;
        match self.expected {
            Expected::Text(text) => f.write_str(&shown(text)),
            Expected::Number(format) => format.fmt(f),
            Expected::Value(coding) => coding.fmt(f),
            Expected::Channel => f.write_str("a channel"),
            Expected::Word => f.write_str("a word"),
            Expected::Length(length) => write!(f, "{length} more bytes"),
            Expected::Checksum(checksum) => write!(f, "the checksum {checksum}"),
            Expected::End => f.write_str("the end"),
        }
    }
}
