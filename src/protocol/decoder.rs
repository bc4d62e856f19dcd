use std::fmt;

use crate::signal::Reading;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    Sent,
    Received,
}

impl Direction {
    pub fn arrow(self) -> char {
        if self == Self::Sent { '>' } else { '<' }
    }
}

/// Makes sense of traffic without taking part in it. It assumes nothing about how the host retries or starts.
pub trait Decoder: Send {
    /// The headings for [`Findings::cells`].
    fn columns(&self) -> Vec<String>;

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

    /// The port has been opened anew, perhaps in the middle of a line.
    fn begin_stream(&mut self) {
        self.forget_request();
    }

    /// The host has given up on what it last asked for.
    fn forget_request(&mut self);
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
}
