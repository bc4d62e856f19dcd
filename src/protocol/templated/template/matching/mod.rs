//! Reads a message by its template, or says where it stops fitting.

mod captured;
mod mismatch;

use std::ops::Range;

use super::checksum::{Checksum, Covered};
use super::format::no_number;
use super::{Coding, Format, List, Notation, Template, TemplatePart};
use crate::signal::number::widened;
pub use captured::Captured;
use mismatch::Expected;
pub use mismatch::Mismatch;

/// A cursor that moves through a message as the parts of a template match it.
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
    /// Matches a reply by the first of `forms` that fits. If none does, the error is from the form that got furthest.
    pub fn match_any<'a>(
        forms: &'a [Self],
        message: &'a [u8],
        list: &'a List,
        notation: &'a Notation,
        captured: &mut Captured,
    ) -> Result<(), Mismatch<'a>> {
        captured.keep_first(0, 0);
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
        // A message is tried against every request, and most differ from it in the first letter.
        if let Some(TemplatePart::Literal(text)) = self.0.first()
            && text
                .first()
                .zip(message.first())
                .is_some_and(|(own, first)| own.is_ascii() && !own.eq_ignore_ascii_case(first))
        {
            return false;
        }
        captured.keep_first(0, 0);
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

    /// Matches the first of `forms` that fits. `then` is the text that follows, where a final `{text}` must stop.
    fn first_of(
        &mut self,
        forms: &'a [Template],
        then: Option<&'a [u8]>,
        is_whole: bool,
    ) -> Result<(), Mismatch<'a>> {
        let (at, mut furthest) = (self.at, None::<Mismatch>);
        let (values, statuses) = (self.captured.values.len(), self.captured.statuses.len());
        for form in forms {
            self.at = at;
            self.captured.keep_first(values, statuses);
            self.captured.channels.take_if(|_| is_whole);
            let is_at_end = |matcher: &Self| {
                let rest = matcher.rest();
                !is_whole || rest.is_empty() || rest.trim_ascii().is_empty() && !form.is_binary()
            };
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

    fn parts(
        &mut self,
        parts: &'a [TemplatePart],
        then: Option<&'a [u8]>,
    ) -> Result<(), Mismatch<'a>> {
        let mut covered = (self.at, None);
        for (index, part) in parts.iter().enumerate() {
            let next = || {
                parts[index + 1..]
                    .iter()
                    .find(|part| !matches!(part, TemplatePart::Start | TemplatePart::End))
            };
            let stop = || {
                if let Some(TemplatePart::Literal(text) | TemplatePart::Bytes(text)) = next() {
                    Some(&text[..])
                } else {
                    then
                }
            };
            let whole = self.message;
            if let (Some(TemplatePart::Checksum(checksum)), None) = (next(), covered.1)
                && !matches!(
                    part,
                    TemplatePart::Literal(_)
                        | TemplatePart::Bytes(_)
                        | TemplatePart::AnyBytes(_)
                        | TemplatePart::Start
                        | TemplatePart::End
                )
            {
                let is_last =
                    matches!(parts.last(), Some(TemplatePart::Checksum(_))) && then.is_none();
                self.stop_at_checksum(*checksum, covered.0, is_last);
            }
            let outcome = self.part(part, stop(), &mut covered);
            self.message = whole;
            outcome.map_err(|mismatch| Mismatch {
                message: whole,
                ..mismatch
            })?;
        }
        Ok(())
    }

    /// Cuts the message off before its checksum, so that the field before it cannot take the checksum's first digits.
    fn stop_at_checksum(&mut self, checksum: Checksum, from: usize, is_last: bool) {
        const LONGEST_TAIL: usize = 24;
        let message = self.message;
        let is_there = |end: &usize| {
            let length = Covered(checksum, &message[from..*end]).find_in(&message[*end..]);
            length.is_some_and(|length| !is_last || message[end + length..].trim_ascii().is_empty())
        };
        let earliest = message.len().saturating_sub(LONGEST_TAIL).max(self.at + 1);
        if let Some(end) = (earliest..message.len()).rev().find(is_there) {
            self.message = &message[..end];
        }
    }

    /// `covered` is where the bytes of the next checksum begin and end.
    fn part(
        &mut self,
        part: &'a TemplatePart,
        stop: Option<&'a [u8]>,
        covered: &mut (usize, Option<usize>),
    ) -> Result<(), Mismatch<'a>> {
        match part {
            TemplatePart::Literal(text) => self.literal(text)?,
            TemplatePart::Bytes(bytes) => self.bytes(bytes)?,
            TemplatePart::AnyBytes(example) if self.rest().len() < example.len() => {
                return Err(self.mismatch(Expected::Length(example.len())));
            }
            TemplatePart::AnyBytes(example) => self.at += example.len(),
            TemplatePart::Status(coding) => {
                let number = self.coded_number(coding, stop)?;
                self.captured.statuses.push(coding.value_of(number, &[]));
            }
            TemplatePart::Value(coding, _) => {
                let start = self.at;
                let value = self.value(coding, stop)?;
                self.captured.values.push(value);
                if self.captured.notes_steps {
                    self.captured
                        .steps
                        .push(coding.step_in(&self.message[start..self.at], self.notation));
                }
            }
            TemplatePart::Label => {
                let place = self.word(stop)?;
                self.captured
                    .labels
                    .push((self.captured.values.len(), place));
            }
            TemplatePart::Tag => {
                let place = self.word(stop)?;
                self.captured
                    .tags
                    .push((self.captured.values.len().saturating_sub(1), place));
            }
            TemplatePart::OneOf(texts) => self.one_of(texts)?,
            TemplatePart::AnyNumber(_) | TemplatePart::Count => {
                _ = self.number(Format::FREE, stop)?
            }
            TemplatePart::Values => self.values(stop)?,
            TemplatePart::AnyWord(_) => {
                self.at += self.rest().iter().take_while(|byte| **byte == b' ').count();
                let length = self
                    .rest()
                    .iter()
                    .take_while(|byte| !byte.is_ascii_whitespace())
                    .count();
                match length.min(self.length_until(stop)) {
                    0 => return Err(self.mismatch(Expected::Word)),
                    length => self.at += length,
                }
            }
            TemplatePart::Flags(flags) => self.flags(flags),
            TemplatePart::AnyText(_) => self.at += self.length_until(stop),
            TemplatePart::Channel(length) => {
                self.channels(b"_.", length.unwrap_or(self.length_until(stop)))?
            }
            TemplatePart::Channels => self.channels(b"_.,: ", usize::MAX)?,
            TemplatePart::Start => *covered = (self.at, None),
            TemplatePart::End => covered.1 = Some(self.at),
            TemplatePart::Checksum(checksum) => {
                let checksum = Covered(
                    *checksum,
                    &self.message[covered.0..covered.1.unwrap_or(self.at)],
                );
                self.at += checksum
                    .find_in(self.rest())
                    .ok_or(self.mismatch(Expected::Checksum(checksum)))?;
            }
        }
        Ok(())
    }

    /// Matches a channel id or a list of ids, which are made of letters, digits and `marks`.
    fn channels(&mut self, marks: &[u8], longest: usize) -> Result<(), Mismatch<'a>> {
        let belongs = |byte: &&u8| byte.is_ascii_alphanumeric() || marks.contains(byte);
        let length = self.rest().iter().take_while(belongs).count().min(longest);
        if length == 0 {
            return Err(self.mismatch(Expected::Channel));
        }
        self.captured.channels = Some(self.at..self.at + length);
        self.at += length;
        Ok(())
    }

    fn bytes(&mut self, bytes: &'a [u8]) -> Result<(), Mismatch<'a>> {
        let same = self
            .rest()
            .iter()
            .zip(bytes)
            .take_while(|(found, wanted)| found == wanted)
            .count();
        self.at += same;
        if same == bytes.len() {
            Ok(())
        } else {
            Err(self.mismatch(Expected::Text(&bytes[same..])))
        }
    }

    /// How many leading bytes of `found` and of `wanted` agree. A sign such as `°` matches in Latin-1 and in UTF-8.
    fn agreement(&self, found: &[u8], wanted: &[u8]) -> (usize, usize) {
        let mut length = 0;
        for (count, byte) in wanted.iter().enumerate() {
            let in_utf8 = [0xc0 | byte >> 6, 0x80 | byte & 0x3f];
            length += match found[length..] {
                [first, second, ..] if *byte >= 0xa0 && [first, second] == in_utf8 => 2,
                [first, ..]
                    if first == *byte || self.any_case && first.eq_ignore_ascii_case(byte) =>
                {
                    1
                }
                _ => return (length, count),
            };
        }
        (length, wanted.len())
    }

    fn length_until(&self, stop: Option<&[u8]>) -> usize {
        let rest = self.rest();
        let found = stop.filter(|stop| !stop.is_empty()).and_then(|stop| {
            (0..rest.len()).find(|at| self.agreement(&rest[*at..], stop).1 == stop.len())
        });
        found.unwrap_or(rest.len())
    }

    fn literal(&mut self, text: &'a [u8]) -> Result<(), Mismatch<'a>> {
        let (length, same) = self.agreement(self.rest(), text);
        self.at += length;
        if same == text.len() {
            Ok(())
        } else {
            Err(self.mismatch(Expected::Text(&text[same..])))
        }
    }

    fn comes_next(&self, text: &[u8]) -> bool {
        self.agreement(self.rest(), text).1 == text.len()
    }

    /// Passes over any number of these words, each with spaces before it.
    fn flags(&mut self, flags: &[Vec<u8>]) {
        while let Some(rest) = self.rest().strip_prefix(b" ").map(<[u8]>::trim_ascii_start) {
            let word = rest
                .split(u8::is_ascii_whitespace)
                .next()
                .unwrap_or_default();
            if word.is_empty() || !flags.iter().any(|flag| flag == word) {
                return;
            }
            self.at = self.message.len() - rest.len() + word.len();
        }
    }

    fn one_of(&mut self, texts: &'a [Vec<u8>]) -> Result<(), Mismatch<'a>> {
        let best = texts
            .iter()
            .filter(|text| self.comes_next(text))
            .max_by_key(|text| text.len());
        self.literal(best.or(texts.first()).map_or(&[], Vec::as_slice))
    }

    fn word(&mut self, then: Option<&[u8]>) -> Result<Range<usize>, Mismatch<'a>> {
        let place = self.at..self.at + self.length_until(then);
        if self.message[place.clone()].trim_ascii().is_empty() {
            return Err(self.mismatch(Expected::Word));
        }
        self.at = place.end;
        Ok(place)
    }

    fn value(&mut self, coding: &'a Coding, then: Option<&[u8]>) -> Result<f64, Mismatch<'a>> {
        let is_reply = !self.any_case;
        let overloads = if is_reply {
            &self.notation.overloads[..]
        } else {
            &[]
        };
        match self.coded_number(coding, then) {
            // Scaling can overflow a float, and the value then counts as no number.
            Ok(number) => Ok(Some(coding.value_of(number, overloads))
                .filter(|value| value.is_finite())
                .unwrap_or(f64::NAN)),
            Err(mismatch) => {
                let blank = match coding {
                    Coding::Decimal(format, _) => format.blank(self.rest()),
                    _ => None,
                };
                self.at += blank
                    .or(no_number(self.rest()))
                    .filter(|_| is_reply)
                    .ok_or(mismatch)?;
                Ok(f64::NAN)
            }
        }
    }

    fn coded_number(
        &mut self,
        coding: &'a Coding,
        then: Option<&[u8]>,
    ) -> Result<f64, Mismatch<'a>> {
        let mismatch = self.mismatch(Expected::Value(coding));
        match coding {
            Coding::Decimal(format, _) => self.number(*format, then),
            Coding::Integer(integer, _) => {
                let (number, length) = integer.read(self.rest()).ok_or(mismatch)?;
                self.at += length;
                Ok(number)
            }
            Coding::Float(spelling, _) => {
                let bits = spelling.read(self.rest(), 32).ok_or(mismatch)?;
                self.at += spelling.length(32);
                Ok(widened(f32::from_bits(bits as u32)))
            }
            Coding::Bit(whole, _) => self.coded_number(whole, then),
            Coding::Words(words) => {
                let fitting = words.iter().filter(|(word, _)| self.comes_next(word));
                let (word, value) = fitting.max_by_key(|(word, _)| word.len()).ok_or(mismatch)?;
                self.literal(word)?;
                Ok(f64::from(*value))
            }
        }
    }

    fn number(&mut self, format: Format, then: Option<&[u8]>) -> Result<f64, Mismatch<'a>> {
        // A person types a request's number in whatever shape comes to hand.
        let format = if self.any_case && format.width.is_none() {
            Format::FREE
        } else {
            format
        };
        let (value, length) = format
            .read(self.rest(), self.notation)
            .ok_or(self.mismatch(Expected::Number(format)))?;
        // `15.` is a number, but its point may as well belong to the template's text that follows.
        let mark = [self.notation.decimal_mark];
        let shares_mark = self.rest()[..length].ends_with(&mark)
            && then.is_some_and(|then| then.starts_with(&mark))
            && !self.rest()[length..].starts_with(&mark);
        self.at += length - usize::from(shares_mark);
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
                // Arduino sketches often print the separator after the last value too.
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
