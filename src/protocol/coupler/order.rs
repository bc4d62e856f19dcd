//! Follows the scanner by the channel numbers in its replies, for when no set-up has fixed its position.

use super::codec::{Dialect, ErrorCode};
use crate::signal::Reading;

/// The scanner's position in its cycle, as its replies show it.
///
/// A channel number has no checksum, so one that breaks the order is believed only when the next reply confirms it.
#[derive(Debug)]
pub struct ChannelOrder {
    /// The scanner goes at least this far before it starts again.
    least_cycle: u8,
    /// The channel after which the scanner was last seen to start again.
    cycle: Option<u8>,
    at: Option<u8>,
    /// A channel that broke the order, with its reading until the next scan begins.
    suspect: Option<(u8, Option<Reading>)>,
}

impl ChannelOrder {
    pub fn new(least_cycle: u8) -> Self {
        Self {
            least_cycle,
            cycle: None,
            at: None,
            suspect: None,
        }
    }

    /// The scanner has been set to go from 1 to `cycle`, and is about to start.
    pub fn rewound(cycle: u8) -> Self {
        Self {
            cycle: Some(cycle),
            at: Some(cycle),
            ..Self::new(cycle)
        }
    }

    /// Takes a reply, and gives `found` each channel whose reading is now settled.
    pub fn push(&mut self, dialect: &Dialect, line: &[u8], mut found: impl FnMut(u8, Reading)) {
        let frame = dialect.parse_frame(line);
        let reading = frame.map_or(Err(ErrorCode::BadCharacter), |frame| {
            dialect.check(frame, None)
        });
        let reading = reading.map(|reply| reply.volts).map_err(Into::into);
        let channel = frame.and_then(|frame| dialect.channel_on_wire(frame.channel));
        match (channel, self.at, self.suspect.take()) {
            (None, None, _) => {}
            (Some(channel), at, _) if at.is_none_or(|at| self.follows(at, channel)) => {
                if channel == 1 {
                    self.cycle = at;
                }
                self.at = Some(channel);
                found(channel, reading);
            }
            (Some(channel), _, Some((suspect, held))) if self.follows(suspect, channel) => {
                self.at = Some(channel);
                self.cycle = None;
                held.into_iter().for_each(|held| found(suspect, held));
                found(channel, reading);
            }
            (_, at, _) => {
                let expected = at.map_or(1, |at| if self.follows(at, 1) { 1 } else { at + 1 });
                self.at = Some(expected);
                self.suspect = channel.map(|channel| (channel, Some(reading)));
                found(
                    expected,
                    if channel.is_some() {
                        Err(ErrorCode::WrongChannel.into())
                    } else {
                        reading
                    },
                );
            }
        }
    }

    /// A new scan begins, and a reading from the last must not turn up in it.
    pub fn forget_readings(&mut self) {
        self.suspect = self.suspect.map(|(channel, _)| (channel, None));
    }

    fn follows(&self, before: u8, after: u8) -> bool {
        match self.cycle {
            Some(cycle) if before <= cycle => after == before % cycle + 1,
            _ => after == before + 1 || after == 1 && before >= self.least_cycle,
        }
    }
}
