//! Reads Modbus traffic from a capture or a recording.

use std::fmt::{self, Display};

use super::Modbus;
use super::capture::{CapturePiece, next_piece};
use super::frame::{AduHeader, RequestFinder, Transport};
use super::pdu::{Block, RequestPdu, Response, Words};
use super::register::{DAMAGED, Recovery};
use crate::protocol::Matches;
use crate::protocol::capture::CapturedBytes;
use crate::protocol::{Decoder, Direction, Findings, Observation};
use crate::signal::Fault;

/// The Modbus [`Decoder`], which pairs each reply with its request.
pub struct ModbusDecoder {
    modbus: Modbus,
    listener: RequestFinder,
    asked: Option<(AduHeader, RequestPdu)>,
    is_addressed: bool,
    /// What this pass over the inputs has read so far.
    round: Vec<(Block, Result<Words, Fault>)>,
    recoveries: Vec<Recovery>,
    capture: CapturedBytes,
    /// Other devices' traffic is explained too. That is so for a capture, which has no other decoder to explain it.
    follows_all: bool,
    matches: Matches,
}

impl ModbusDecoder {
    pub fn new(modbus: Modbus) -> Self {
        Self {
            recoveries: vec![Recovery::default(); modbus.inputs.len()],
            modbus,
            listener: RequestFinder::default(),
            asked: None,
            is_addressed: false,
            round: Vec::new(),
            capture: CapturedBytes::default(),
            follows_all: false,
            matches: Matches::default(),
        }
    }

    fn take_request(&mut self, transport: Transport, frame: &[u8], findings: &mut dyn Findings) {
        let Some((envelope, pdu)) = transport.open(frame) else {
            return;
        };
        self.is_addressed = envelope.unit == self.modbus.unit;
        self.asked = None;
        if !self.is_addressed && !self.follows_all {
            return;
        }
        let Ok(request) = RequestPdu::parse(pdu) else {
            return findings.explain(
                Direction::Sent,
                frame,
                format_args!(
                    "unit {}: function {}, which alio does not know",
                    envelope.unit, pdu[0]
                ),
            );
        };
        findings.explain(
            Direction::Sent,
            frame,
            format_args!("unit {}: {request}", envelope.unit),
        );
        if self.is_addressed && request.is_write() {
            for (output, value) in self.outputs_in(request.block, &request.words) {
                findings.output(output, value);
            }
        } else if self.is_addressed
            && self
                .modbus
                .inputs
                .iter()
                .any(|input| request.block.contains(input.block))
        {
            if self.round.iter().any(|(block, _)| *block == request.block) {
                self.round.clear();
                findings.next_round();
            }
            findings.observe(Observation::Reading);
        }
        self.asked = Some((envelope, request));
    }

    fn take_reply(&mut self, transport: Transport, frame: &[u8], findings: &mut dyn Findings) {
        let Some((own, request)) = self.asked.take() else {
            if self.is_addressed || self.follows_all {
                findings.explain(
                    Direction::Received,
                    frame,
                    format_args!("a reply to no known request"),
                );
            }
            return;
        };
        let answer: Result<Response, Fault> = match transport
            .open(frame)
            .map(|(envelope, pdu)| request.parse_answer(pdu).filter(|_| envelope == own))
        {
            Some(Some(answer)) => Ok(answer),
            None => Err(DAMAGED),
            Some(None) => {
                self.asked = Some((own, request));
                return findings.explain(
                    Direction::Received,
                    frame,
                    format_args!("a reply to another request"),
                );
            }
        };
        let words = answer.and_then(|answer| answer.map_err(|exception| exception.fault()));
        match &words {
            Err(fault) => findings.explain(Direction::Received, frame, format_args!("{fault}")),
            Ok(_) if request.is_write() => {
                findings.explain(Direction::Received, frame, format_args!("written"))
            }
            Ok(words) => findings.explain(
                Direction::Received,
                frame,
                format_args!("{}", Shown(request.block, words)),
            ),
        }
        if !request.is_write() {
            self.tabulate(own.unit, request.block, &words, findings);
        }
        match (self.is_addressed, request.is_write(), words) {
            (false, ..) | (_, true, Ok(_)) => {}
            (_, true, Err(fault)) => {
                let outputs = self.modbus.outputs.iter().enumerate();
                for (output, _) in
                    outputs.filter(|(_, output)| output.register.block.overlaps(request.block))
                {
                    findings.observe(Observation::Refusal { output, fault });
                }
            }
            (_, false, words) => self.tell_inputs(request.block, words, findings),
        }
    }

    fn outputs_in(&self, block: Block, words: &[u16]) -> impl Iterator<Item = (usize, f64)> {
        let outputs = self.modbus.outputs.iter().enumerate();
        outputs.filter_map(move |(place, output)| {
            let words = block.cut(words, output.register.block)?;
            Some((place, output.register.decode(words).ok()?))
        })
    }

    fn tell_inputs(
        &mut self,
        block: Block,
        words: Result<Words, Fault>,
        findings: &mut dyn Findings,
    ) {
        // An unchanged output is not written, so its value shows only in a read.
        for (output, value) in self.outputs_in(block, words.as_deref().unwrap_or_default()) {
            findings.setting(output, value);
        }
        self.round.retain(|(other, _)| *other != block);
        self.round.push((block, words));
        let last_read = |place: Block| self.round.iter().rfind(|(block, _)| block.contains(place));
        for (input, register) in self.modbus.inputs.iter().enumerate() {
            let reading = register.reading(last_read);
            if register.is_read_in(block) && reading != Err(Fault::NO_VALUE) {
                findings.input(
                    input,
                    self.recoveries[input].take(
                        register,
                        &self.round[self.round.len() - 1],
                        reading,
                    ),
                );
            }
        }
    }

    /// One row for each register. A value is given only where the files say how to read it.
    fn tabulate(
        &self,
        unit: u8,
        block: Block,
        words: &Result<Words, Fault>,
        findings: &mut dyn Findings,
    ) {
        let words = match words {
            Ok(words) => words,
            Err(fault) => return findings.cells(&[&unit, &block, &"", &"", fault]),
        };
        let named = self.modbus.named.iter().map(|named| &named.register);
        let known = self
            .modbus
            .inputs
            .iter()
            .chain(named)
            .filter(|_| self.is_addressed);
        for (first, raw) in block.addresses().zip(words) {
            let place = Block {
                first,
                count: 1,
                ..block
            };
            let register = known.clone().find(|register| {
                (register.block.table, register.block.first) == (block.table, first)
            });
            let reading = register
                .and_then(|register| Some(register.decode(block.cut(words, register.block)?)));
            let (value, fault): (&dyn Display, &dyn Display) = match &reading {
                Some(Ok(value)) => (value, &""),
                Some(Err(fault)) => (&"", fault),
                None => (&"", &""),
            };
            findings.cells(&[&unit, &place, raw, value, fault]);
        }
    }
}

/// A reply's words as text. A pair is shown in all four byte orders, because manuals seldom say which they use.
struct Shown<'a>(Block, &'a [u16]);

impl Display for Shown<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match *self.1 {
            _ if self.0.table.has_bits() => write!(f, "{:?}", self.1),
            [word] if word >= 0x8000 => write!(f, "u16 {word}, i16 {}", word.cast_signed()),
            [first, second] => {
                write!(f, "{:?}", self.1)?;
                let swapped = [first.swap_bytes(), second.swap_bytes()];
                let orders = [
                    ("big", [first, second]),
                    ("little", [second, first]),
                    ("big, bytes swapped", swapped),
                    ("little, bytes swapped", [swapped[1], swapped[0]]),
                ];
                for (name, [high, low]) in orders {
                    let bits = u32::from(high) << 16 | u32::from(low);
                    write!(
                        f,
                        "; {name}: f32 {:?}, i32 {}",
                        f32::from_bits(bits),
                        bits.cast_signed()
                    )?;
                }
                Ok(())
            }
            _ => write!(f, "{:?}", self.1),
        }
    }
}

impl Decoder for ModbusDecoder {
    fn columns(&self) -> Vec<String> {
        ["address", "channel", "raw", "value", "fault"]
            .map(String::from)
            .into()
    }

    fn take_capture(&mut self, bytes: &[u8], findings: &mut dyn Findings) -> bool {
        self.follows_all = true;
        self.matches.count_unframed(bytes);
        self.capture.add(bytes, bytes.is_empty());
        while let Some(piece) = next_piece(&mut self.capture, self.asked.as_ref(), bytes.is_empty())
        {
            self.matches.count(matches!(piece, CapturePiece::Frame(..)));
            match piece {
                CapturePiece::Frame(transport, Direction::Sent, frame) => {
                    self.take_request(transport, &frame, findings)
                }
                CapturePiece::Frame(transport, Direction::Received, frame) => {
                    self.take_reply(transport, &frame, findings)
                }
                // The noise may have been a new request, so the pending one is closed with a damaged reply.
                CapturePiece::Noise(noise)
                    if self.asked.is_some() && noise.iter().any(|byte| *byte != 0) =>
                {
                    self.take_reply(Transport::Rtu, &noise[..noise.len().min(3)], findings)
                }
                CapturePiece::Noise(noise) => findings.explain(
                    Direction::Received,
                    &noise[..noise.len().min(32)],
                    format_args!("{} bytes of no frame", noise.len()),
                ),
            }
        }
        true
    }

    fn matches(&self) -> Matches {
        self.matches
    }

    fn request_length(&self, _line: &[u8]) -> usize {
        0
    }

    fn request(&mut self, bytes: &[u8], findings: &mut dyn Findings) {
        // The bytes may be for an instrument with another protocol, so the last address no longer holds.
        self.is_addressed &= bytes.is_empty();
        for byte in bytes {
            if let Some(frame) = self.listener.take(*byte, self.modbus.transport) {
                self.take_request(self.modbus.transport, &frame, findings);
            }
        }
    }

    fn reply(&mut self, frame: &[u8], findings: &mut dyn Findings) {
        self.take_reply(self.modbus.transport, frame, findings);
    }

    fn is_addressed(&self) -> bool {
        self.is_addressed
    }

    fn awaits_reply(&self) -> bool {
        self.asked.is_some()
    }

    fn awaits_answer_to_write(&self) -> bool {
        self.asked
            .as_ref()
            .is_some_and(|(_, request)| request.is_write())
    }

    fn forget_request(&mut self) {
        self.asked = None;
    }
}
