//! Finds the frames in a capture, which has requests and replies mixed and nothing between them.

use super::frame::{AduHeader, LONGEST_FRAME, Transport};
use super::pdu::{RequestPdu, reply_length};
use crate::protocol::Direction;
use crate::protocol::capture::CapturedBytes;

/// A stretch of a capture: one frame, or bytes that belong to no frame.
pub enum CapturePiece {
    Frame(Transport, Direction, Vec<u8>),
    Noise(Vec<u8>),
}

/// Takes the next piece off the capture. `asked` is the request that has had no reply yet.
pub fn next_piece(
    capture: &mut CapturedBytes,
    asked: Option<&(AduHeader, RequestPdu)>,
    is_last: bool,
) -> Option<CapturePiece> {
    let certain = capture.certain(LONGEST_FRAME, is_last);
    let bytes = &mut capture.bytes;
    let found = (0..certain).find_map(|start| Some((start, frame_at(&bytes[start..], asked)?)));
    match found {
        Some((0, (transport, direction, length))) => Some(CapturePiece::Frame(
            transport,
            direction,
            bytes.drain(..length).collect(),
        )),
        _ if certain == 0 => None,
        _ => {
            let length = found.map_or(certain, |(start, _)| start);
            Some(CapturePiece::Noise(bytes.drain(..length).collect()))
        }
    }
}

fn frame_at(
    bytes: &[u8],
    asked: Option<&(AduHeader, RequestPdu)>,
) -> Option<(Transport, Direction, usize)> {
    [Transport::Rtu, Transport::Tcp]
        .into_iter()
        .find_map(|transport| {
            let open =
                |length: Option<usize>| Some((length?, transport.open(bytes.get(..length?)?)?));
            let reply = open(transport.reply_length(bytes))
                .filter(|(_, (_, pdu))| pdu.len() > 1 && reply_length(pdu) == Some(pdu.len()));
            let is_awaited = |(_, (envelope, pdu)): &(usize, (AduHeader, &[u8]))| {
                asked.is_some_and(|(own, request)| {
                    own == envelope && request.parse_answer(pdu).is_some()
                })
            };
            let request = open(transport.request_length(bytes))
                .filter(|(_, (_, pdu))| RequestPdu::parse(pdu).is_ok());
            match (reply.filter(is_awaited), request, reply) {
                (Some((length, _)), ..) | (None, None, Some((length, _))) => {
                    Some((transport, Direction::Received, length))
                }
                (None, Some((length, _)), _) => Some((transport, Direction::Sent, length)),
                (None, None, None) => None,
            }
        })
}
