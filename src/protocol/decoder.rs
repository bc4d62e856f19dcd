//! The interface of a decoder, which reads an instrument's traffic without taking part in it.

use std::borrow::Cow;
use std::fmt;

use serde::{Deserialize, Serialize};

use super::Framing;
use crate::signal::{Fault, Reading};

/// Which way bytes went, as the host sees it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Direction {
    Sent,
    Received,
}

impl Direction {
    pub fn arrow(self) -> char {
        if self == Self::Sent { '>' } else { '<' }
    }
}

/// How many frames have had a form that the protocol knows, and how many have not.
#[derive(Debug, Clone, Copy, Default)]
pub struct Matches {
    pub fitting: u64,
    unfit: u64,
}

impl Matches {
    pub fn count(&mut self, fits: bool) {
        *if fits {
            &mut self.fitting
        } else {
            &mut self.unfit
        } += 1;
    }

    /// For a protocol without frame endings: counts `bytes` as unfit frames, which matters only if no frame fits.
    pub fn count_unframed(&mut self, bytes: &[u8]) {
        const USUAL_FRAME: usize = 8;
        self.unfit += (bytes.trim_ascii().len() / USUAL_FRAME) as u64;
    }

    /// A capture can be cut at both ends, so two unfit frames prove nothing.
    pub fn are_of_another_protocol(self) -> bool {
        self.fitting == 0 && self.unfit > 2
    }
}

/// Interprets traffic without taking part in it, and assumes nothing about how the host retries or starts.
pub trait Decoder: Send {
    /// The headings for [`Findings::cells`].
    fn columns(&self) -> Vec<String>;

    fn matches(&self) -> Matches;

    /// Turns a capture's line into the bytes on the wire, for a protocol that people type in another notation.
    fn as_sent<'a>(&self, line: &'a [u8]) -> Cow<'a, [u8]> {
        line.into()
    }

    /// Takes a capture's next bytes, which are empty at its end. False if this protocol's captures are read by lines.
    fn take_capture(&mut self, _bytes: &[u8], _findings: &mut dyn Findings) -> bool {
        false
    }

    /// How many bytes at the start of `line` are a request, in a capture that mixes both directions.
    fn request_length(&self, line: &[u8]) -> usize;

    fn request(&mut self, bytes: &[u8], findings: &mut dyn Findings);

    /// As [`Self::request`], for a capture's line, which has lost its ending.
    fn captured_request(&mut self, bytes: &[u8], findings: &mut dyn Findings) {
        self.request(bytes, findings);
    }

    fn reply(&mut self, frame: &[u8], findings: &mut dyn Findings);

    /// As [`Self::reply`], for a capture's last line if it has no ending. A fixed length shows whether it is whole.
    fn unended_reply(&mut self, frame: &[u8], findings: &mut dyn Findings) {
        self.reply(frame, findings);
    }

    fn awaits_reply(&self) -> bool;

    /// The framing of the awaited reply, if it differs from the link's.
    fn framing(&self) -> Option<&Framing> {
        None
    }

    /// On a shared line, whether the traffic is now with this instrument.
    fn is_addressed(&self) -> bool {
        true
    }

    /// Whether a reply is awaited that the instrument may not leave out.
    fn insists_on_reply(&self) -> bool {
        self.awaits_reply()
    }

    /// Whether a reply is awaited that would tell if an output was taken, and that may not be left out.
    fn awaits_answer_to_write(&self) -> bool {
        false
    }

    /// As [`Self::forget_request`], if the request was for a reading.
    fn forget_readings(&mut self) {
        self.forget_request();
    }

    /// As [`Self::reply`], for a line that is known not to have lost its start.
    fn whole_reply(&mut self, frame: &[u8], findings: &mut dyn Findings) {
        self.reply(frame, findings);
    }

    /// The port has been opened anew, perhaps in the middle of a line.
    fn begin_stream(&mut self) {
        self.forget_request();
    }

    /// The host has given up on what it last asked for.
    fn forget_request(&mut self);

    /// The last request will get no more replies, so any findings that were held back for them are reported.
    fn end_exchange(&mut self, _findings: &mut dyn Findings) {
        self.forget_request();
    }
}

/// Receives what a decoder finds. Every method is optional, because each user wants only a part.
pub trait Findings {
    fn explain(&mut self, _direction: Direction, _bytes: &[u8], _meaning: fmt::Arguments) {}

    /// One reply as a row of a table.
    fn cells(&mut self, _cells: &[&dyn fmt::Display]) {}

    /// The host has begun another pass over the inputs.
    fn next_round(&mut self) {}

    fn input(&mut self, _input: usize, _reading: Reading) {}

    fn output(&mut self, _output: usize, _value: f64) {}

    /// The instrument has said what an output is set to.
    fn setting(&mut self, _output: usize, _value: f64) {}

    fn observe(&mut self, _observation: Observation) {}
}

/// [`Findings`] that are thrown away.
pub struct Ignored;

impl Findings for Ignored {}

/// Something in the traffic that bears on whether readings and outputs can be trusted.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Observation {
    /// The host begins to set the instrument up.
    SetUp,
    /// The host asks for a reading.
    Reading,
    /// Whether the instrument's reply to `identify` is the right one.
    Identity(bool),
    /// The instrument's error queue holds an entry.
    QueuedError,
    Refusal {
        output: usize,
        fault: Fault,
    },
    /// A frame that nobody asked for could as well have been the last reading.
    RivalReply,
}
