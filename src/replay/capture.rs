//! Readings from another program's capture.

use std::io::{self, BufRead};

use crate::protocol::{Decoder, Findings, Framer, Ignored, Instrument, Matches};
use crate::sheet::terminal::{is_banner, split_stamp};
use crate::sheet::timestamp::{DateOrder, Timestamp};

/// This many lines at a capture's start are searched for a terminal's banner and time stamps.
const FIRST_LINES: usize = 4;
const LONGEST_LINE: usize = 1 << 20;

/// Findings from a capture, which may have come with times.
pub trait CaptureFindings: Findings {
    /// Takes the terminal's time stamp, as it is written, for the line that comes next.
    fn stamp(&mut self, _stamp: &str) {}

    /// Called when all input so far has been decoded, because the next may be long in coming.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl CaptureFindings for Ignored {}

/// What a terminal program has added to a capture.
#[derive(Debug, Clone, Copy, Default)]
pub struct Additions {
    has_banner: bool,
    pub has_stamps: bool,
    pub has_dates: bool,
}

impl Additions {
    /// Finds the additions in a capture's first bytes. A protocol's own replies may begin with what looks like a
    /// time stamp, so stamps are ignored if more frames fit that way.
    pub fn find(instrument: &dyn Instrument, start: &[u8], order: Option<DateOrder>) -> Self {
        let lines = || {
            start
                .split(is_ending)
                .filter(|line| !line.is_empty())
                .take(FIRST_LINES)
        };
        let stamp = lines()
            .find_map(split_stamp)
            .and_then(|(stamp, _)| Timestamp::parse(stamp));
        let found = Self {
            has_banner: lines().any(is_banner),
            has_stamps: stamp.is_some(),
            has_dates: stamp
                .and_then(|stamp| stamp.in_order(order).since_1970())
                .is_some(),
        };
        let fitting = |additions| {
            decode(instrument, start, additions, &mut Ignored).map_or(0, |matches| matches.fitting)
        };
        if found.has_stamps && fitting(Self::default()) > fitting(found) {
            Self::default()
        } else {
            found
        }
    }
}

/// Decodes a foreign capture, in which commands and replies may be mixed.
pub fn decode(
    instrument: &dyn Instrument,
    mut input: impl BufRead,
    additions: Additions,
    findings: &mut dyn CaptureFindings,
) -> io::Result<Matches> {
    let mut framer = Framer::new(instrument.link().framing.with_any_line_ending());
    let mut decoder = instrument.decoder();
    let mut take = |mut bytes: &[u8], findings: &mut dyn CaptureFindings| {
        let has_lines = !decoder.take_capture(bytes, findings);
        while has_lines && framer.take(&mut bytes) {
            decode_line(decoder.as_mut(), framer.frame(), true, findings);
        }
    };
    let mut unended = Vec::new();
    loop {
        let bytes = input.fill_buf()?;
        let length = bytes.len();
        if additions.has_banner || additions.has_stamps {
            unended.extend_from_slice(bytes);
            let is_due = length == 0 || unended.len() > LONGEST_LINE;
            let whole = if is_due {
                unended.len()
            } else {
                unended.iter().rposition(is_ending).map_or(0, |at| at + 1)
            };
            for line in unended[..whole]
                .split_inclusive(is_ending)
                .filter(|line| !is_banner(line))
            {
                let stamped = split_stamp(line).filter(|_| additions.has_stamps);
                let rest = stamped.map_or(line, |(_, rest)| rest);
                if !rest.is_empty() {
                    stamped.inspect(|(stamp, _)| findings.stamp(stamp));
                    take(rest, findings);
                }
            }
            unended.drain(..whole);
        } else if length > 0 {
            take(bytes, findings);
        }
        if length == 0 {
            break;
        }
        input.consume(length);
        findings.flush()?;
    }
    take(&[], findings);
    if framer.is_in_mid_frame() {
        decode_line(decoder.as_mut(), framer.frame(), false, findings);
    }
    decoder.end_exchange(findings);
    findings.flush()?;
    Ok(decoder.matches())
}

fn is_ending(byte: &u8) -> bool {
    b"\r\n".contains(byte)
}

fn decode_line(
    decoder: &mut dyn Decoder,
    line: &[u8],
    is_ended: bool,
    findings: &mut dyn Findings,
) {
    let line = decoder.as_sent(line);
    let (request, reply) = line.split_at(decoder.request_length(&line));
    if !request.is_empty() {
        decoder.captured_request(request, findings);
    }
    match (reply.is_empty() && !request.is_empty(), is_ended) {
        (true, _) => {}
        (false, true) => decoder.reply(reply, findings),
        (false, false) => decoder.unended_reply(reply, findings),
    }
}
