//! Cuts a stream of bytes into replies, wherever the reads happened to split it.

use std::collections::VecDeque;

use super::length::Length;

/// Far above any real reply, so that a line that never ends cannot fill the memory.
const LONGEST_REPLY: usize = 16 << 10;

pub const XON: u8 = 0x11;
pub const XOFF: u8 = 0x13;

/// The rules for where a frame ends: at an ending, at a prompt, or after a length.
#[derive(Debug, Clone)]
pub struct Framing {
    /// What ends a frame. If it is empty, CR, LF and CR LF all do.
    ending: Vec<u8>,
    /// The instrument's prompt. At the start of a line, it is a frame by itself.
    pub(super) prompt: Vec<u8>,
    /// Bit 7 may be a parity bit.
    pub seven_bit: bool,
    /// XON and XOFF can stand anywhere. A serial port removes them, but a socket or a capture does not.
    pub has_xon_xoff: bool,
    /// How long a frame is, for a protocol whose frames have no ending.
    length: Option<Length>,
    /// Bytes that are each a frame by themselves, as ACK often is.
    lone_bytes: Vec<u8>,
    /// Each request comes back before its reply, as from some RS-485 adapters.
    pub has_echo: bool,
}

/// Not derived, because framings are compared before each request, and the C library's `memcmp` is slow on empty lists.
impl PartialEq for Framing {
    fn eq(&self, other: &Self) -> bool {
        let Self {
            ending,
            prompt,
            seven_bit,
            has_xon_xoff,
            length,
            lone_bytes,
            has_echo,
        } = self;
        (*seven_bit, *has_xon_xoff, *has_echo)
            == (other.seven_bit, other.has_xon_xoff, other.has_echo)
            && *length == other.length
            && ending.iter().eq(&other.ending)
            && prompt.iter().eq(&other.prompt)
            && lone_bytes.iter().eq(&other.lone_bytes)
    }
}

impl Framing {
    /// If `ending` consists of CR and LF, its last byte alone ends a frame, so a line that loses its CR is still whole.
    pub fn ending_with(ending: &[u8], seven_bit: bool) -> Self {
        let is_line = !ending.is_empty() && ending.iter().all(|byte| b"\r\n".contains(byte));
        Self {
            ending: if is_line {
                ending[ending.len() - 1..].to_vec()
            } else {
                ending.to_vec()
            },
            seven_bit,
            has_xon_xoff: false,
            prompt: Vec::new(),
            length: None,
            lone_bytes: Vec::new(),
            has_echo: false,
        }
    }

    pub(super) fn by_length(length: Length, lone_bytes: &[u8]) -> Self {
        Self {
            length: Some(length),
            lone_bytes: lone_bytes.into(),
            ..Self::ending_with(b"", false)
        }
    }

    pub(super) fn has_endings(&self) -> bool {
        self.length.is_none()
    }

    pub(super) fn is_for_a_network(&self) -> bool {
        matches!(self.length, Some(Length::Rule(rule)) if rule.is_for_a_network)
    }

    /// Whether instruments with these two framings can share a line.
    pub(super) fn fits_line_of(&self, other: &Self) -> bool {
        match (&self.length, &other.length) {
            (Some(Length::Rule(_)), Some(Length::Rule(_))) => self == other,
            _ => !self.is_for_a_network() && !other.is_for_a_network(),
        }
    }

    /// The same framing with CR, LF or both as its line ending, because a terminal program may change a capture's.
    pub fn with_any_line_ending(&self) -> Self {
        let ending = if matches!(self.ending[..], [b'\r' | b'\n']) {
            Vec::new()
        } else {
            self.ending.clone()
        };
        Self {
            ending,
            ..self.clone()
        }
    }

    fn mask(&self) -> u8 {
        if self.seven_bit { 0x7f } else { 0xff }
    }
}

/// Collects bytes until they make a frame, by the rules of a [`Framing`].
#[derive(Debug)]
pub struct Framer {
    framing: Framing,
    buffer: Vec<u8>,
    complete: bool,
    overlong: bool,
    previous: u8,
    /// The bytes of the last request whose echo is still to come, and those whose echo has come.
    echo: VecDeque<u8>,
    echoed: Vec<u8>,
}

impl Framer {
    pub fn new(framing: Framing) -> Self {
        Self {
            framing,
            buffer: Vec::new(),
            complete: false,
            overlong: false,
            previous: 0,
            echo: VecDeque::new(),
            echoed: Vec::new(),
        }
    }

    /// Uses `framing` from now on. If it differs from the last, a partial frame is dropped.
    pub fn switch_to(&mut self, framing: &Framing) {
        if self.framing != *framing {
            *self = Self::new(framing.clone());
        }
    }

    /// Notes a request that was sent, so that its echo can be skipped.
    pub fn note_sent(&mut self, request: &[u8]) {
        if self.framing.has_echo {
            self.echo.clear();
            self.echo.extend(request);
            self.echoed.clear();
        }
    }

    /// Takes bytes off the front of `bytes`, up to the end of one frame. True if [`Self::frame`] is then whole.
    pub fn take(&mut self, bytes: &mut &[u8]) -> bool {
        *bytes = &bytes[self.take_plain_text(bytes)..];
        while !self.complete
            && let Some((&byte, rest)) = bytes.split_first()
        {
            *bytes = rest;
            if self.is_passed_over(byte) {
                continue;
            }
            self.complete = match &self.framing.length {
                Some(length) => {
                    let is_lone = self.buffer.is_empty() && self.framing.lone_bytes.contains(&byte);
                    self.buffer.push(byte);
                    is_lone || length.is_reached_by(&self.buffer)
                }
                None => self.add_to_line(byte),
            };
        }
        self.complete
    }

    /// A shortcut: takes the leading printable bytes in one go, where they cannot end a frame. Returns their number.
    pub fn take_plain_text(&mut self, bytes: &[u8]) -> usize {
        if self.complete {
            self.clear();
        }
        let framing = &self.framing;
        let is_ordinary = matches!(framing.ending[..], [] | [b'\r' | b'\n'])
            && framing.has_endings()
            && framing.prompt.is_empty()
            && self.echo.is_empty();
        let length = bytes
            .iter()
            .take_while(|byte| is_ordinary && (b' '..=b'~').contains(*byte))
            .count();
        if length == 0 || self.buffer.len() + length >= LONGEST_REPLY {
            return 0;
        }
        self.buffer.extend_from_slice(&bytes[..length]);
        self.previous = bytes[length - 1];
        length
    }

    /// True for a byte that is skipped: an echo, flow control, or a byte that cannot be part of a frame.
    fn is_passed_over(&mut self, raw: u8) -> bool {
        if self
            .echo
            .pop_front_if(|expected| *expected == raw)
            .is_some()
        {
            self.echoed.push(raw);
            return true;
        }
        let (byte, framing) = (raw & self.framing.mask(), &self.framing);
        if framing.has_xon_xoff && [XON, XOFF].contains(&byte) {
            return true;
        }
        let is_first = self.buffer.is_empty() && (self.echo.is_empty() || self.echoed.is_empty());
        let is_end_of_line = (std::mem::replace(&mut self.previous, byte), byte) == (b'\r', b'\n')
            && framing.has_endings()
            && matches!(framing.ending[..], [] | [b'\r']);
        if is_end_of_line
            || is_first
                && framing
                    .length
                    .as_ref()
                    .is_some_and(|length| !length.can_begin_with(byte))
        {
            return true;
        }
        // The bytes that matched the request so far were not its echo, so they belong to the frame.
        if !self.echo.is_empty() {
            self.echo.clear();
            self.buffer.append(&mut self.echoed);
        }
        false
    }

    /// True if the byte ends the line.
    fn add_to_line(&mut self, raw: u8) -> bool {
        let mask = self.framing.mask();
        let byte = raw & mask;
        let is_end = match self.framing.ending[..] {
            [] => matches!(byte, b'\r' | b'\n'),
            [only] => byte == only,
            [ref front @ .., last] => byte == last && self.drop_tail(front.len()),
        };
        if is_end {
            let last = self.buffer.iter().rposition(|byte| byte & mask != b'\r');
            self.buffer.truncate(last.map_or(0, |at| at + 1));
            return true;
        }
        if self.buffer.len() == LONGEST_REPLY {
            self.overlong = true;
            self.buffer.clear();
        }
        self.buffer.push(raw);
        let prompt = &self.framing.prompt;
        prompt.last() == Some(&raw) && self.buffer.trim_ascii_start() == prompt.trim_ascii_start()
    }

    /// Drops the first `length` bytes of the ending from the buffer, if it ends in them.
    fn drop_tail(&mut self, length: usize) -> bool {
        let Some(start) = self.buffer.len().checked_sub(length) else {
            return false;
        };
        let mask = self.framing.mask();
        let matches = self.buffer[start..]
            .iter()
            .zip(&self.framing.ending)
            .all(|(byte, wanted)| byte & mask == *wanted);
        if matches {
            self.buffer.truncate(start);
        }
        matches
    }

    /// The frame without its ending, or as much of it as has come. The tail of an overlong one
    /// could pass for a reply, so it is never shown.
    pub fn frame(&self) -> &[u8] {
        if self.overlong {
            b"\0(longer than the limit of 16 kB)"
        } else {
            &self.buffer
        }
    }

    pub fn is_overlong(&self) -> bool {
        self.overlong
    }

    pub fn is_in_mid_frame(&self) -> bool {
        !self.complete && !self.buffer.is_empty()
    }

    pub fn clear(&mut self) {
        self.buffer.clear();
        self.complete = false;
        self.overlong = false;
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn frames<'a>(framing: Framing, pieces: impl Iterator<Item = &'a [u8]>) -> Vec<Vec<u8>> {
        let (mut framer, mut frames) = (Framer::new(framing), Vec::new());
        for mut piece in pieces {
            while framer.take(&mut piece) {
                frames.push(framer.frame().to_vec());
            }
        }
        frames
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]
        #[test]
        fn replies_split_at_any_byte_come_out_whole(
            replies in prop::collection::vec("[0-9+, -]{1,12}", 1..5),
            ending in prop::sample::select(vec!["\r\n", "\n", "\r", "\x03", "END"]),
            size in 1..20_usize,
        ) {
            let stream: Vec<u8> = replies.iter().flat_map(|reply| [reply, ending].concat().into_bytes()).collect();
            let framing = Framing::ending_with(ending.as_bytes(), true);
            let expected: Vec<&[u8]> = replies.iter().map(|reply| reply.as_bytes()).collect();
            prop_assert_eq!(frames(framing.with_any_line_ending(), stream.chunks(size)), expected.clone());
            prop_assert_eq!(frames(framing, stream.chunks(size)), expected);
        }
    }

    #[test]
    fn the_tail_of_an_overlong_line_is_not_a_reply() {
        let stream = [&[b'7'; LONGEST_REPLY][..], b"1.5\n2.5\n"].concat();
        let frames = frames(Framing::ending_with(b"\n", false), stream.chunks(100));
        assert!(frames[0].starts_with(b"\0"));
        assert_eq!(frames[1], b"2.5");
    }
}
