//! Finds the frames in a capture that has requests and replies mixed, and no endings between them.

use super::{Due, TemplatedDecoder};
use crate::protocol::capture::CapturedBytes;
use crate::protocol::templated::file::{ProtocolFile, WriteSpec};
use crate::protocol::{Decoder, Direction, Findings, Framer};

const LONGEST_REQUEST: usize = 64;
const LONGEST_FRAME: usize = 4096;

/// A capture may be read as hexadecimal only if the protocol is binary, since plain text can look like hexadecimal.
pub fn capture_for(protocol: &ProtocolFile) -> CapturedBytes {
    let reads = protocol.reads.iter().map(|read| &read.command);
    let mut commands = reads.chain(protocol.writes.iter().flat_map(WriteSpec::commands));
    if commands.any(|command| command.send.is_binary()) {
        CapturedBytes::default()
    } else {
        CapturedBytes::never_hex()
    }
}

impl TemplatedDecoder {
    /// Takes a capture's next bytes. An empty slice marks the end of the capture.
    pub(super) fn take_frames(&mut self, bytes: &[u8], findings: &mut dyn Findings) {
        let mut capture = std::mem::take(&mut self.capture);
        self.matches.count_unframed(bytes);
        capture.add(bytes, bytes.is_empty());
        let (certain, mut at) = (capture.certain(LONGEST_FRAME, bytes.is_empty()), 0);
        while at < certain {
            at += self.take_piece(&capture.bytes[at..], findings);
        }
        capture.bytes.drain(..at);
        self.capture = capture;
    }

    /// The length of the request at the front of `bytes`, with and without its ending.
    fn request_in(&self, bytes: &[u8]) -> Option<(usize, usize)> {
        let (protocol, ending) = (&self.instrument.protocol, self.instrument.request_end());
        let is_request = |length: &usize| {
            bytes[*length..].starts_with(ending)
                && !bytes[0].is_ascii_whitespace()
                && self
                    .listener
                    .follower
                    .peek(protocol, &bytes[..*length])
                    .is_some()
        };
        let length = (1..=bytes.len().min(LONGEST_REQUEST)).find(is_request)?;
        Some((length + ending.len(), length))
    }

    /// Takes a request, a reply or some noise off the front. Gives its length, which is at least 1.
    fn take_piece(&mut self, bytes: &[u8], findings: &mut dyn Findings) -> usize {
        if let Some((whole, length)) = self.request_in(bytes) {
            self.matches.count(true);
            self.note_request(&bytes[..length], findings);
            let is_echoed = self.instrument.link.framing.has_echo
                && bytes[whole..].starts_with(&bytes[..whole]);
            return if is_echoed { 2 * whole } else { whole };
        }
        let mut framer = Framer::new(
            self.framing()
                .unwrap_or(&self.instrument.link.framing)
                .clone(),
        );
        let mut rest = &bytes[..bytes.len().min(LONGEST_FRAME)];
        let offered = rest.len();
        let is_whole = framer.take(&mut rest);
        let length = offered - rest.len();
        // A reply that has lost a byte must not take one of the next request's.
        let cut_at =
            (1..length.min(LONGEST_REQUEST)).find(|at| self.request_in(&bytes[*at..]).is_some());
        let piece = &bytes[..cut_at.unwrap_or(length)];
        match self.due {
            Due::Nothing if piece.trim_ascii().is_empty() => {}
            Due::Nothing => {
                findings.explain(Direction::Received, piece, format_args!("not asked for"))
            }
            _ if is_whole && cut_at.is_none() => self.whole_reply(framer.frame(), findings),
            _ => self.unended_reply(piece, findings),
        }
        piece.len()
    }
}
