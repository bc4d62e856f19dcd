use std::borrow::Cow;
use std::fmt;

use serde::{Deserialize, Serialize};

use super::Framing;
use crate::signal::{Fault, Reading};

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

    /// Where frames have no endings, bytes are unfit unless a frame is found among them.
    pub fn count_unframed(&mut self, bytes: &[u8]) {
        const USUAL_FRAME: usize = 8;
        self.unfit += (bytes.trim_ascii().len() / USUAL_FRAME) as u64;
    }

    /// A capture can be cut at both ends, so two unfit frames prove nothing.
    pub fn are_of_another_protocol(self) -> bool {
        self.fitting == 0 && self.unfit > 2
    }
}

/// Makes sense of traffic without taking part in it. It assumes nothing about how the host retries or starts.
pub trait Decoder: Send {
    /// The headings for [`Findings::cells`].
    fn columns(&self) -> Vec<String>;

    fn matches(&self) -> Matches;

    /// A capture's line as it was on the wire, where a person may have typed it otherwise.
    fn as_sent<'a>(&self, line: &'a [u8]) -> Cow<'a, [u8]> {
        line.into()
    }

    /// Takes a capture's next bytes, or none at its end. False if a capture of this protocol is read by lines.
    fn take_capture(&mut self, _bytes: &[u8], _findings: &mut dyn Findings) -> bool {
        false
    }

    /// How much of the start of a line is the host's, in a capture that mixes both directions.
    fn request_length(&self, line: &[u8]) -> usize;

    fn request(&mut self, bytes: &[u8], findings: &mut dyn Findings);

    /// As [`Self::request`], for a capture's line, which has lost its ending.
    fn captured_request(&mut self, bytes: &[u8], findings: &mut dyn Findings) {
        self.request(bytes, findings);
    }

    fn reply(&mut self, frame: &[u8], findings: &mut dyn Findings);

    /// A capture's last line has no ending. A frame of fixed length shows by itself whether it is whole.
    fn unended_reply(&mut self, frame: &[u8], findings: &mut dyn Findings) {
        self.reply(frame, findings);
    }

    fn awaits_reply(&self) -> bool;

    /// How the reply that is awaited is cut, if not as the link's settings say.
    fn framing(&self) -> Option<&Framing> {
        None
    }

    /// On a shared line, whether the traffic is now with this instrument.
    fn is_addressed(&self) -> bool {
        true
    }

    /// The reply that is awaited is not one that may be left out.
    fn insists_on_reply(&self) -> bool {
        self.awaits_reply()
    }

    /// The reply that is awaited would tell whether an output was taken, and cannot be left out.
    fn awaits_answer_to_write(&self) -> bool {
        false
    }

    /// As [`Self::forget_request`], if the request was for a reading.
    fn forget_readings(&mut self) {
        self.forget_request();
    }

    /// As [`Self::reply`], for a line whose start is known to be there.
    fn whole_reply(&mut self, frame: &[u8], findings: &mut dyn Findings) {
        self.reply(frame, findings);
    }

    /// The port has been opened anew, perhaps in the middle of a line.
    fn begin_stream(&mut self) {
        self.forget_request();
    }

    /// The host has given up on what it last asked for.
    fn forget_request(&mut self);

    /// No more will come of the last request, so whatever has been held back for its reply is told.
    fn end_exchange(&mut self, _findings: &mut dyn Findings) {
        self.forget_request();
    }
}

/// Takes what a decoder finds. Each user wants only a part of it.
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

pub struct Ignored;

impl Findings for Ignored {}

/// Something in the traffic that bears on whether readings and outputs can be trusted.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Observation {
    /// The host begins to set the instrument up.
    SetUp,
    /// The host asks for a reading.
    Reading,
    /// Whether its answer to `identify` is the right one.
    Identity(bool),
    /// Its error queue holds an entry.
    QueuedError,
    Refusal {
        output: usize,
        fault: Fault,
    },
    /// A frame that nobody asked for could as well have been the last reading.
    RivalReply,
}
