//! Reads a message by its template, or says where it stops fitting.

use std::fmt;
use std::ops::Range;

use super::{Format, List, Notation, Part, Template};
use crate::protocol::text::grammar::Few;
use crate::source::escape::escape;

/// What the fields of a message held.
#[derive(Debug, Clone, Default)]
pub struct Captured {
    pub values: Few<f64>,
    /// Where `{channel}` or `{channels}` stood.
    pub channels: Option<Range<usize>>,
}

#[derive(Debug, Clone, Copy)]
pub struct Mismatch<'a> {
    message: &'a [u8],
    pub offset: usize,
    expected: Expected<'a>,
}

#[derive(Debug, Clone, Copy)]
enum Expected<'a> {
    Text(&'a [u8]),
    Number(Format),
    Channel,
    Checksum([u8; 4], usize),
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
            Expected::Channel => f.write_str("a channel"),
            Expected::Checksum(digits, length) => {
                write!(f, "the checksum {}", digits[..length].escape_ascii())
            }
            Expected::End => f.write_str("the end"),
        }
    }
}

struct Matcher<'a, 'b> {
    message: &'a [u8],
    at: usize,
    list: &'a List,
    notation: &'a Notation,
    /// Instruments take commands in either case, but their replies are exact.
    any_case: bool,
    captured: &'b mut Captured,
}

impl Template {
    /// Matches by the first of `forms` that fits. If none does, the error is that of the one that got furthest.
    pub fn match_any<'a>(
        forms: &'a [Self],
        message: &'a [u8],
        list: &'a List,
        notation: &'a Notation,
        captured: &mut Captured,
    ) -> Result<(), Mismatch<'a>> {
        captured.values.clear();
        Matcher {
            message,
            at: 0,
            list,
            notation,
            any_case: false,
            captured,
        }
        .first_of(forms, None, true)
    }

    pub fn matches_request(
        &self,
        message: &[u8],
        notation: &Notation,
        captured: &mut Captured,
    ) -> bool {
        captured.values.clear();
        let list = List::default();
        Matcher {
            message,
            at: 0,
            list: &list,
            notation,
            any_case: true,
            captured,
        }
        .first_of(std::slice::from_ref(self), None, true)
        .is_ok()
    }
}

impl<'a> Matcher<'a, '_> {
    fn rest(&self) -> &'a [u8] {
        &self.message[self.at..]
    }

    fn mismatch(&self, expected: Expected<'a>) -> Mismatch<'a> {
        Mismatch {
            message: self.message,
            offset: self.at,
            expected,
        }
    }

    /// `then` is the text that follows, where a last `{text}` must stop.
    fn first_of(
        &mut self,
        forms: &'a [Template],
        then: Option<&'a [u8]>,
        is_whole: bool,
    ) -> Result<(), Mismatch<'a>> {
        let (at, count, mut furthest) = (self.at, self.captured.values.len(), None::<Mismatch>);
        for form in forms {
            self.at = at;
            self.captured.values.truncate(count);
            self.captured.channels.take_if(|_| is_whole);
            let is_at_end = |matcher: &Self| !is_whole || matcher.rest().trim_ascii().is_empty();
            match self.parts(&form.0, then) {
                Ok(()) if is_at_end(self) => return Ok(()),
                outcome => {
                    let mismatch = outcome.err().unwrap_or(self.mismatch(Expected::End));
                    furthest = furthest
                        .filter(|other| other.offset >= mismatch.offset)
                        .or(Some(mismatch));
                }
            }
        }
        Err(furthest.unwrap_or(self.mismatch(Expected::End)))
    }

    fn parts(&mut self, parts: &'a [Part], then: Option<&'a [u8]>) -> Result<(), Mismatch<'a>> {
        let mut covered = (self.at, None);
        for (index, part) in parts.iter().enumerate() {
            let next = || {
                parts[index + 1..]
                    .iter()
                    .find(|part| !matches!(part, Part::Start | Part::End))
            };
            let stop = || {
                if let Some(Part::Literal(text)) = next() {
                    Some(&text[..])
                } else {
                    then
                }
            };
            match part {
                Part::Literal(text) => self.literal(text)?,
                Part::Value(format, _) => {
                    let value = self.number(*format)?;
                    self.captured.values.push(value);
                }
                Part::AnyNumber(_) | Part::Count => _ = self.number(Format::default())?,
                Part::Values => self.values(stop())?,
                Part::AnyText(_) => self.at += self.length_until(stop()),
                Part::Channel | Part::Channels => {
                    let belongs = |byte: &&u8| {
                        byte.is_ascii_alphanumeric()
                            || b"_.".contains(byte)
                            || *part == Part::Channels && b",: ".contains(byte)
                    };
                    let length = self
                        .rest()
                        .iter()
                        .take_while(belongs)
                        .count()
                        .min(self.length_until(stop().filter(|_| *part == Part::Channel)));
                    if length == 0 {
                        return Err(self.mismatch(Expected::Channel));
                    }
                    self.captured.channels = Some(self.at..self.at + length);
                    self.at += length;
                }
                Part::Start => covered = (self.at, None),
                Part::End => covered.1 = Some(self.at),
                Part::Checksum(checksum) => {
                    let (digits, length) =
                        checksum.digits(&self.message[covered.0..covered.1.unwrap_or(self.at)]);
                    if !self
                        .rest()
                        .get(..length)
                        .is_some_and(|found| found.eq_ignore_ascii_case(&digits[..length]))
                    {
                        return Err(self.mismatch(Expected::Checksum(digits, length)));
                    }
                    self.at += length;
                }
            }
        }
        Ok(())
    }

    fn is_same(&self, found: &[u8], wanted: &[u8]) -> bool {
        if self.any_case {
            found.eq_ignore_ascii_case(wanted)
        } else {
            found == wanted
        }
    }

    fn length_until(&self, stop: Option<&[u8]>) -> usize {
        let found = stop.filter(|stop| !stop.is_empty()).and_then(|stop| {
            self.rest()
                .windows(stop.len())
                .position(|window| self.is_same(window, stop))
        });
        found.unwrap_or(self.rest().len())
    }

    fn literal(&mut self, text: &'a [u8]) -> Result<(), Mismatch<'a>> {
        let same = self
            .rest()
            .iter()
            .zip(text)
            .take_while(|(found, wanted)| self.is_same(&[**found], &[**wanted]))
            .count();
        self.at += same;
        if same == text.len() {
            Ok(())
        } else {
            Err(self.mismatch(Expected::Text(&text[same..])))
        }
    }

    fn number(&mut self, format: Format) -> Result<f64, Mismatch<'a>> {
        // A person types a request's number in whatever shape comes to hand.
        let format = if self.any_case && format.width.is_none() {
            Format::default()
        } else {
            format
        };
        let (value, length) = format
            .read(self.rest(), self.notation)
            .ok_or(self.mismatch(Expected::Number(format)))?;
        self.at += length;
        Ok(value)
    }

    fn values(&mut self, then: Option<&'a [u8]>) -> Result<(), Mismatch<'a>> {
        // A comma or a space between other separators is a decimal mark or padding, so the rarer ones win.
        let rank = |separator: &&Vec<u8>| {
            [&b","[..], b" "]
                .iter()
                .position(|common| *common == &separator[..])
        };
        let present = self
            .list
            .separators
            .iter()
            .filter(|separator| self.length_until(Some(separator)) < self.rest().len());
        let separator = present.min_by_key(rank).map(|separator| &separator[..]);
        loop {
            self.first_of(&self.list.items, separator.or(then), false)?;
            let padding = if separator == Some(b" ") {
                0
            } else {
                self.rest().iter().take_while(|byte| **byte == b' ').count()
            };
            match separator.and_then(|separator| self.rest()[padding..].strip_prefix(separator)) {
                // Sketches often print the separator after the last value too.
                Some(after) if after.trim_ascii().is_empty() && then.is_none() => {
                    self.at = self.message.len()
                }
                Some(after) => {
                    self.at = self.message.len() - after.len();
                    continue;
                }
                None => {}
            }
            return Ok(());
        }
    }
}
