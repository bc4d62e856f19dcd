//! What goes round a request or a reply: an address and a CRC on a serial line, and a header on TCP.

use super::pdu::{reply_length, request_length};
use crate::protocol::Framing;
use crate::protocol::length::{Length, LengthRule};

const CRC: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_MODBUS);
const CRC_LENGTH: usize = 2;
/// The length of the TCP header's transaction, protocol and length fields.
const TCP_HEADER: usize = 6;
pub const LONGEST_FRAME: usize = 260;

/// Whether frames are Modbus RTU or Modbus TCP.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Transport {
    Rtu,
    Tcp,
}

/// The fields of a frame that say which device and which request it belongs to.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct AduHeader {
    pub unit: u8,
    /// Always 0 on a serial line.
    pub transaction: u16,
}

static RTU_REPLIES: LengthRule = LengthRule {
    of: |start| Transport::Rtu.reply_length(start),
    // An RS-485 transmitter that switches on can be received as a zero byte, which is no device's address.
    can_begin_with: |byte| byte != 0,
    is_for_a_network: false,
};

static TCP_REPLIES: LengthRule = LengthRule {
    of: |start| Transport::Tcp.reply_length(start),
    can_begin_with: |_| true,
    is_for_a_network: true,
};

impl Transport {
    /// How a host cuts the replies.
    pub fn framing(self) -> Framing {
        let rule = match self {
            Self::Rtu => &RTU_REPLIES,
            Self::Tcp => &TCP_REPLIES,
        };
        Framing::by_length(Length::Rule(rule), &[])
    }

    /// Appends a frame round what `fill` appends.
    pub fn wrap(self, envelope: AduHeader, out: &mut Vec<u8>, fill: impl FnOnce(&mut Vec<u8>)) {
        let start = out.len();
        if self == Self::Tcp {
            out.extend(envelope.transaction.to_be_bytes());
            out.extend([0; 4]);
        }
        out.push(envelope.unit);
        fill(out);
        match self {
            Self::Rtu => out.extend(CRC.checksum(&out[start..]).to_le_bytes()),
            Self::Tcp => out[start + TCP_HEADER - 1] = (out.len() - start - TCP_HEADER) as u8,
        }
    }

    /// Splits a frame into its header and its PDU. `None` if the frame is damaged.
    pub fn open(self, frame: &[u8]) -> Option<(AduHeader, &[u8])> {
        let (transaction, body) = match (self, frame) {
            (Self::Rtu, [body @ .., low, high])
                if CRC.checksum(body).to_le_bytes() == [*low, *high] =>
            {
                (0, body)
            }
            (Self::Tcp, [high, low, 0, 0, 0, length, body @ ..])
                if usize::from(*length) == body.len() =>
            {
                (u16::from_be_bytes([*high, *low]), body)
            }
            _ => return None,
        };
        let (unit, pdu) = body.split_first().filter(|(_, pdu)| !pdu.is_empty())?;
        Some((
            AduHeader {
                unit: *unit,
                transaction,
            },
            pdu,
        ))
    }

    /// The length of the reply that begins with `start`, or `None` if more bytes are needed to tell.
    pub fn reply_length(self, start: &[u8]) -> Option<usize> {
        self.length(start, reply_length)
    }

    pub fn request_length(self, start: &[u8]) -> Option<usize> {
        self.length(start, request_length)
    }

    fn length(self, start: &[u8], of_pdu: fn(&[u8]) -> Option<usize>) -> Option<usize> {
        match self {
            Self::Rtu => Some(1 + of_pdu(start.get(1..)?)? + CRC_LENGTH),
            Self::Tcp => match start.first_chunk::<TCP_HEADER>()? {
                [_, _, 0, 0, 0, length] => Some(TCP_HEADER + usize::from(*length)),
                _ => Some(TCP_HEADER),
            },
        }
    }
}

/// Finds the requests among all the bytes that a device receives, whatever lies between them.
#[derive(Default)]
pub struct RequestFinder {
    heard: Vec<u8>,
}

impl RequestFinder {
    /// Gives the request that this byte completes.
    pub fn take(&mut self, byte: u8, transport: Transport) -> Option<Vec<u8>> {
        if self.heard.len() == LONGEST_FRAME {
            self.heard.remove(0);
        }
        self.heard.push(byte);
        let is_request = |start: &usize| {
            let frame = &self.heard[*start..];
            // A request with an unknown function has no known length, so only the CRC shows where it ends.
            let is_unknown = *start == 0
                && frame
                    .get(1)
                    .is_some_and(|function| !matches!(function, 1..=6 | 15 | 16));
            transport
                .request_length(frame)
                .map_or(is_unknown, |length| length == frame.len())
                && transport.open(frame).is_some()
        };
        // On TCP, the data of an unfinished request may look like a shorter request.
        let is_under_way = transport
            .request_length(&self.heard)
            .is_some_and(|length| (self.heard.len() + 1..=LONGEST_FRAME).contains(&length));
        let start = (0..self.heard.len())
            .find(is_request)
            .filter(|_| !(is_under_way && transport == Transport::Tcp))?;
        Some(std::mem::take(&mut self.heard).split_off(start))
    }

    pub fn clear(&mut self) {
        self.heard.clear();
    }
}
