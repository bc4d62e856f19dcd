//! The instrument's replies: putting their lines together and matching them (here), following their labels
//! (`labels`), and turning them into the inputs' readings (`readings`). The driver and the decoder share this folder.

pub mod labels;
pub mod readings;

use std::borrow::Cow;

use super::Few;
use super::file::{ProtocolFile, ReadSpec, ReplyLayout};
use super::template::{Captured, List, Template};
use crate::signal::{Fault, Reading};
use crate::source::escape::{escape, escape_start};

const MISMATCH: Fault = Fault::new("reply does not match");
/// A prompt that never comes must not fill the memory.
const MOST_LINES: usize = 1000;

/// Why a reply gave no values: a short fault for the log, and details for the events.
#[derive(Debug, Clone)]
pub struct Rejection {
    pub fault: Fault,
    pub detail: String,
    /// The instrument itself reported the fault, in a form that the protocol knows.
    pub is_own_word: bool,
}

impl Rejection {
    pub fn new(fault: Fault, detail: String) -> Self {
        Self {
            fault,
            detail,
            is_own_word: false,
        }
    }

    fn reported(fault: Fault, frame: &[u8]) -> Self {
        Self {
            is_own_word: true,
            ..Self::new(fault, format!("it reports {}", escape(frame)))
        }
    }
}

/// Puts a reply together from its lines.
#[derive(Debug, Default)]
pub struct ReplyAssembler {
    text: Vec<u8>,
    count: usize,
}

impl ReplyAssembler {
    pub fn clear(&mut self) {
        self.text.clear();
        self.count = 0;
    }

    /// Takes a frame, and returns the reply that it completes, if any.
    /// The reply should have one of `forms`. It has `lines` lines, unless a prompt ends it.
    pub fn take<'a>(
        &mut self,
        protocol: &ProtocolFile,
        (forms, lines): (&[Template], usize),
        frame: &'a [u8],
    ) -> Option<Cow<'a, [u8]>> {
        let prompt = protocol.line.prompt.trim_ascii();
        if prompt.is_empty() {
            if protocol.is_filler(forms, frame) {
                return None;
            }
            if lines == 1 || protocol.is_error(frame) {
                self.clear();
                return Some(frame.into());
            }
            self.add(frame);
            return (self.count >= lines).then(|| self.finish().into());
        }
        let is_prompt = frame.trim_ascii() == prompt;
        if !is_prompt && !protocol.is_filler(&[], frame) {
            self.add(frame);
        }
        // A prompt with no line before it may be left over from before the request.
        let is_reply = self.count > 0 || forms.iter().any(Template::is_empty);
        (is_prompt && is_reply || self.count == MOST_LINES).then(|| self.finish().into())
    }

    fn add(&mut self, line: &[u8]) {
        self.text.extend((self.count > 0).then_some(b'\n'));
        self.text.extend_from_slice(line);
        self.count += 1;
    }

    fn finish(&mut self) -> Vec<u8> {
        self.count = 0;
        std::mem::take(&mut self.text)
    }
}

/// The number of lines in a reply that holds no list.
pub fn lines_of(forms: &[Template]) -> usize {
    1 + forms.first().map_or(0, Template::line_breaks)
}

impl ProtocolFile {
    pub fn is_error(&self, frame: &[u8]) -> bool {
        self.is_any_of(&self.error_replies, frame)
    }

    pub fn is_any_of(&self, forms: &[Template], frame: &[u8]) -> bool {
        !forms.is_empty()
            && Template::match_any(
                forms,
                frame,
                &List::default(),
                &self.notation,
                &mut Captured::default(),
            )
            .is_ok()
    }

    /// Whether a line is to be passed over while a reply with one of `forms` is awaited.
    pub fn is_filler(&self, forms: &[Template], frame: &[u8]) -> bool {
        if frame.trim_ascii().is_empty() {
            !forms
                .iter()
                .any(|form| form.is_empty() || form.is_binary() && !frame.is_empty())
        } else {
            self.is_any_of(&self.ignored, frame)
        }
    }

    /// Reads a reply that holds no list into `captured`. If it names a channel, that must be `channel`.
    pub fn read_answer(
        &self,
        forms: &[Template],
        channel: Option<&str>,
        frame: &[u8],
        captured: &mut Captured,
    ) -> Result<(), Rejection> {
        self.read_reply(forms, &List::default(), channel, frame, captured)
    }

    fn read_reply(
        &self,
        forms: &[Template],
        list: &List,
        channel: Option<&str>,
        frame: &[u8],
        captured: &mut Captured,
    ) -> Result<(), Rejection> {
        if self.is_any_of(&self.busy_replies, frame) {
            return Err(Rejection::reported(Fault::BUSY, frame));
        }
        if self.is_error(frame) {
            return Err(Rejection::reported(Fault::ERROR_REPLY, frame));
        }
        Template::match_any(forms, frame, list, &self.notation, captured)
            .map_err(|mismatch| Rejection::new(MISMATCH, mismatch.to_string()))?;
        // A lone word such as `nan` could as well be noise in front of the real reply.
        if matches!(captured.values[..], [only] if only.is_nan())
            && captured.label(0, frame).is_empty()
            && !forms.iter().any(Template::is_binary)
        {
            let detail = format!("{} came, and a number was expected", escape(frame));
            return Err(Rejection::new(MISMATCH, detail));
        }
        match (captured.channels.clone(), channel) {
            (Some(named), Some(asked))
                if !frame[named.clone()].eq_ignore_ascii_case(asked.as_bytes()) =>
            {
                let detail = format!("channel {asked} was asked for, and {} came", escape(frame));
                Err(Rejection::new(
                    Fault::new("reply is for another channel"),
                    detail,
                ))
            }
            _ => Ok(()),
        }
    }

    /// Reads the reply to a read of `channels`, however many values it holds.
    pub fn read_any_values(
        &self,
        read: &ReadSpec,
        channels: &[usize],
        frame: &[u8],
        captured: &mut Captured,
    ) -> Result<(), Rejection> {
        if let Some(fault) = read.faults.of_reply(|forms| self.is_any_of(forms, frame)) {
            return Err(Rejection::reported(fault, frame));
        }
        self.read_reply(
            &read.command.replies,
            &read.list,
            read.only_id(channels),
            frame,
            captured,
        )?;
        if let ReplyLayout::Named(named) = &read.layout {
            captured.values.resize(named.len(), f64::NAN);
        }
        Ok(())
    }

    /// As [`Self::read_any_values`], for a reply that must hold a value for each of `channels`.
    pub fn read_values(
        &self,
        read: &ReadSpec,
        channels: &[usize],
        frame: &[u8],
        captured: &mut Captured,
    ) -> Result<(), Rejection> {
        self.read_any_values(read, channels, frame, captured)?;
        read.check_count(captured, channels.len(), frame)
    }
}

impl ReadSpec {
    /// The channel id that a reply must name, if the request was for one channel.
    pub fn only_id(&self, channels: &[usize]) -> Option<&str> {
        match channels {
            [only] => Some(&self.channels[*only].id),
            _ => None,
        }
    }

    pub fn check_count(
        &self,
        captured: &Captured,
        expected: usize,
        frame: &[u8],
    ) -> Result<(), Rejection> {
        if captured.values.len() == expected {
            return Ok(());
        }
        let remedy = if self.layout == (ReplyLayout::Positional { open_ended: true }) {
            "; the instrument's key `values` sets how many"
        } else {
            ""
        };
        let detail = format!(
            "{} values came and {expected} were expected, in {}{remedy}",
            captured.values.len(),
            escape_start(frame)
        );
        Err(Rejection::new(Fault::new("wrong number of values"), detail))
    }

    /// The reading that the value at index `place` in a reply gives its channel, after the checks for faults.
    pub fn reading(
        &self,
        channel: usize,
        place: usize,
        captured: &Captured,
        frame: &[u8],
    ) -> Reading {
        let value = captured.values[place];
        let by_status = captured
            .status(place)
            .and_then(|status| self.faults.of_status(channel, status));
        if let Some(fault) = by_status.or_else(|| {
            self.faults
                .of_value(channel, value, |text| text.is_word_of(frame))
        }) {
            return Err(fault);
        }
        match value {
            _ if value.is_nan() => Err(Fault::new("the instrument has no number for it")),
            _ if self.notation.overloads.contains(&value) => Err(Fault::new("positive overload")),
            _ if self.notation.overloads.contains(&-value) => Err(Fault::new("negative overload")),
            _ if self.logic[channel] && value != 0.0 && value != 1.0 => {
                Err(Fault::new("neither 0 nor 1"))
            }
            _ => Ok(value),
        }
    }

    /// The channel of each value in the reply, given those that are `listed` and the rig's count of `values`.
    pub fn reply_order(&self, listed: &[usize], values: usize) -> Few<usize> {
        let mut order: Few<usize> = match &self.layout {
            ReplyLayout::Single | ReplyLayout::Listed { .. } => listed.into(),
            ReplyLayout::Named(named) => named[..].into(),
            ReplyLayout::Positional { open_ended } => (0..self
                .channels
                .len()
                .min(if *open_ended { values } else { usize::MAX }))
                .collect(),
        };
        if self.layout == (ReplyLayout::Listed { ascending: true }) {
            order.sort_by_key(|channel| {
                (
                    self.channels[*channel].id.len(),
                    &self.channels[*channel].id,
                )
            });
            order.dedup();
        }
        order
    }
}
