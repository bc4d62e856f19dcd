//! Finds the frames in a capture, which has requests and replies mixed and nothing between them.

use super::frame::{Envelope, LONGEST_FRAME, Transport};
use super::pdu::{Request, reply_length};
use crate::protocol::Direction;

#[derive(Default)]
pub struct Capture {
    bytes: Vec<u8>,
    /// Whether it is pairs of hexadecimal digits, once that is known.
    is_hex: Option<bool>,
    /// The start of a line of those.
    text: Vec<u8>,
}

pub enum Piece {
    Frame(Transport, Direction, Vec<u8>),
    Noise(Vec<u8>),
}

impl Capture {
    pub fn add(&mut self, bytes: &[u8], is_last: bool) {
        if !*self.is_hex.get_or_insert_with(|| {
            bytes
                .iter()
                .all(|byte| byte.is_ascii_graphic() || byte.is_ascii_whitespace())
        }) {
            return self.bytes.extend_from_slice(bytes);
        }
        self.text.extend_from_slice(bytes);
        let end = match self.text.iter().rposition(u8::is_ascii_whitespace) {
            _ if is_last || self.text.len() > 1 << 16 => self.text.len(),
            end => end.unwrap_or(0),
        };
        let text: Vec<u8> = self.text.drain(..end).collect();
        for word in
            String::from_utf8_lossy(&text).split(|c: char| c.is_whitespace() || "[]<>,".contains(c))
        {
            let word = word.trim_start_matches("0x");
            // Words such as a time stamp or `TX:` are no bytes.
            if word.len().is_multiple_of(2) && word.bytes().all(|digit| digit.is_ascii_hexdigit()) {
                self.bytes.extend(
                    (0..word.len())
                        .step_by(2)
                        .filter_map(|at| u8::from_str_radix(&word[at..at + 2], 16).ok()),
                );
            }
        }
    }

    /// `asked` is the request that has had no reply yet.
    pub fn next(&mut self, asked: Option<&(Envelope, Request)>, is_last: bool) -> Option<Piece> {
        let certain = if is_last {
            self.bytes.len()
        } else {
            self.bytes.len().saturating_sub(LONGEST_FRAME)
        };
        let found =
            (0..certain).find_map(|start| Some((start, frame_at(&self.bytes[start..], asked)?)));
        match found {
            Some((0, (transport, direction, length))) => Some(Piece::Frame(
                transport,
                direction,
                self.bytes.drain(..length).collect(),
            )),
            _ if certain == 0 => None,
            _ => Some(Piece::Noise(
                self.bytes
                    .drain(..found.map_or(certain, |(start, _)| start))
                    .collect(),
            )),
        }
    }
}

fn frame_at(
    bytes: &[u8],
    asked: Option<&(Envelope, Request)>,
) -> Option<(Transport, Direction, usize)> {
    [Transport::Rtu, Transport::Tcp]
        .into_iter()
        .find_map(|transport| {
            let open =
                |length: Option<usize>| Some((length?, transport.open(bytes.get(..length?)?)?));
            let reply = open(transport.reply_length(bytes))
                .filter(|(_, (_, pdu))| pdu.len() > 1 && reply_length(pdu) == Some(pdu.len()));
            let is_awaited = |(_, (envelope, pdu)): &(usize, (Envelope, &[u8]))| {
                asked.is_some_and(|(own, request)| {
                    own == envelope && request.parse_answer(pdu).is_some()
                })
            };
            let request = open(transport.request_length(bytes))
                .filter(|(_, (_, pdu))| Request::parse(pdu).is_ok());
            match (reply.filter(is_awaited), request, reply) {
                (Some((length, _)), ..) | (None, None, Some((length, _))) => {
                    Some((transport, Direction::Received, length))
                }
                (None, Some((length, _)), _) => Some((transport, Direction::Sent, length)),
                (None, None, None) => None,
            }
        })
}
