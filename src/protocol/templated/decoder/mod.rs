//! The decoder, which follows the traffic between a host and an instrument without taking part in it.

mod frames;
mod replies;
mod requests;
mod values;

use values::Unjudged;

use super::prologix::Heard;
use super::reply::ReplyAssembler;
use super::reply::readings::Interpreter;
use super::request::Purpose;
use super::request::listener::MessageSplitter;
use super::request::meter::Meter;
use super::template::{Captured, Template};
use super::{ChannelRef, Few, TemplatedInstrument};
use crate::protocol::capture::CapturedBytes;
use crate::protocol::{Decoder, Direction, Findings, Framing, Matches};
use crate::signal::Fault;
use crate::source::escape::escape;

/// The decoder of a templated instrument: what the host has asked so far, and which reply is due.
pub struct TemplatedDecoder {
    instrument: TemplatedInstrument,
    listener: MessageSplitter,
    /// For each read, the channels that the host has listed. They are the rig's until the capture shows others.
    listed: Vec<Vec<usize>>,
    due: Due,
    /// The framing of the reply that is due, if it differs from the link's.
    framing: Option<Framing>,
    lines: ReplyAssembler,
    asked: Option<LastCommand>,
    /// The channels and values of the last write, if nothing but its read-back has been asked since.
    written: Few<(ChannelRef, f64)>,
    /// The host is asking the error queue about the preceding writes.
    is_checking_writes: bool,
    /// The read and the channels of the last reply, until the next request.
    last_values: Option<(usize, Vec<usize>)>,
    unjudged: Option<Unjudged>,
    /// The input channel that the last request reads, if that request is both a read-back and a read.
    also_reads: Option<ChannelRef>,
    echo: Option<Vec<u8>>,
    /// Nothing shows yet that the stream began at the start of a line.
    may_start_in_mid_line: bool,
    /// The bytes of a capture that are not yet decoded, where frames have no ending.
    capture: CapturedBytes,
    /// How many values an open-ended line holds.
    values: Option<usize>,
    replies: u64,
    matches: Matches,
    /// The inputs that have had a reading in this round.
    seen: Vec<bool>,
    captured: Captured,
    interpreter: Interpreter,
    /// The set-up of each read, as the capture shows it.
    meters: Vec<Meter>,
    /// The instrument with its inputs measured as the capture has them, which need not be as the rig would.
    as_captured: TemplatedInstrument,
    /// For each of the protocol's requirements, whether its last answer was a wrong one.
    is_unmet: Vec<bool>,
    /// The labels seen so far. With no rig to say otherwise, each label is a channel.
    labels: Vec<Vec<u8>>,
}

/// The last whole command.
struct LastCommand {
    purpose: Purpose,
    /// Indices into the channels of the command's read or write.
    channels: Few<usize>,
}

/// The reply that the decoder expects next.
enum Due {
    /// No request has been seen, so the capture may hold replies only.
    Unknown,
    Nothing,
    Values {
        read: usize,
        asked: Vec<usize>,
    },
    Status {
        read: usize,
    },
    /// The answer that a command's next step waits for.
    Acknowledgement(Vec<Template>),
    Answer {
        forms: Vec<Template>,
        is_optional: bool,
    },
    /// The answer to a query that the protocol does not have.
    Foreign,
}

impl TemplatedDecoder {
    pub fn new(instrument: TemplatedInstrument) -> Self {
        let reads = 0..instrument.protocol.reads.len();
        let mut listener = MessageSplitter::new(&instrument);
        listener.follower.expects_read_backs = true;
        Self {
            listener,
            listed: reads.clone().map(|read| instrument.used(read)).collect(),
            due: Due::Unknown,
            framing: None,
            lines: ReplyAssembler::default(),
            asked: None,
            written: Few::new(),
            is_checking_writes: false,
            last_values: None,
            unjudged: None,
            also_reads: None,
            echo: None,
            may_start_in_mid_line: true,
            capture: frames::capture_for(&instrument.protocol),
            values: { reads }.find_map(|read| instrument.value_count(read)),
            replies: 0,
            matches: Matches::default(),
            seen: vec![false; instrument.inputs.len()],
            captured: Captured::noting_steps(),
            interpreter: Interpreter::new(&instrument),
            meters: Meter::all(&instrument),
            as_captured: instrument.clone(),
            is_unmet: vec![false; instrument.protocol.requirements.len()],
            labels: Vec::new(),
            instrument,
        }
    }

    /// Trusts the first line too, for messages that are known to be whole.
    pub fn at_line_start(self) -> Self {
        Self {
            may_start_in_mid_line: false,
            ..self
        }
    }

    fn purpose(&self) -> Option<Purpose> {
        self.asked.as_ref().map(|asked| asked.purpose)
    }
}

impl Decoder for TemplatedDecoder {
    fn columns(&self) -> Vec<String> {
        ["reply", "channel", "value", "fault"]
            .map(String::from)
            .into()
    }

    fn take_capture(&mut self, bytes: &[u8], findings: &mut dyn Findings) -> bool {
        let has_lines =
            self.instrument.link.framing.has_endings() && !self.instrument.request_end().is_empty();
        if !has_lines {
            self.take_frames(bytes, findings);
        }
        !has_lines
    }

    fn matches(&self) -> Matches {
        self.matches
    }

    fn request_length(&self, line: &[u8]) -> usize {
        const LONGEST_BARE_STEP: usize = 16;
        let (protocol, follower) = (&self.instrument.protocol, &self.listener.follower);
        let is_echo = self.echo.as_deref() == Some(line);
        // `R1` asks for a reading, and is also the reply if that is 1.
        let is_awaited = matches!(&self.due, Due::Values { read, .. }
            if protocol.is_any_of(&protocol.reads[*read].command.replies, line) && protocol.reads[*read].command.replies[0].has_text());
        let is_request = line.starts_with(b"++")
            || !line.trim_ascii().is_empty() && follower.peek(protocol, line).is_some();
        if is_request && !is_echo && !is_awaited {
            return line.len();
        }
        (1..line.len().min(LONGEST_BARE_STEP))
            .find(|length| follower.is_bare_step(protocol, &line[..*length]))
            .unwrap_or(0)
    }

    fn request(&mut self, bytes: &[u8], findings: &mut dyn Findings) {
        self.listener.note_gap();
        for byte in bytes {
            match self.listener.take(*byte) {
                Some(Heard::Data(message)) => _ = self.note_request(&message, findings),
                Some(Heard::Setting(line)) => {
                    findings.explain(Direction::Sent, &line, format_args!("set the GPIB adapter"))
                }
                Some(Heard::Clear) => findings.explain(
                    Direction::Sent,
                    b"++clr",
                    format_args!("drop any reply that waits"),
                ),
                Some(Heard::Read) => {
                    self.may_start_in_mid_line = false;
                    findings.explain(
                        Direction::Sent,
                        b"++read eoi",
                        format_args!("fetch the reply"),
                    );
                }
                None => {}
            }
        }
        if self.instrument.link.unit_address.is_some() && !self.listener.is_addressed() {
            self.end_exchange(findings);
        }
    }

    fn captured_request(&mut self, line: &[u8], findings: &mut dyn Findings) {
        match self.instrument.link.bus_address {
            Some(_) => self.request(&[line, b"\n"].concat(), findings),
            None if line.starts_with(b"++") => findings.explain(
                Direction::Sent,
                line,
                format_args!("for a GPIB adapter: {}", escape(&line[2..])),
            ),
            None => _ = self.note_request(line, findings),
        }
    }

    fn reply(&mut self, frame: &[u8], findings: &mut dyn Findings) {
        self.note_reply(frame, true, findings);
    }

    fn unended_reply(&mut self, frame: &[u8], findings: &mut dyn Findings) {
        self.note_reply(frame, false, findings);
    }

    fn awaits_answer_to_write(&self) -> bool {
        let is_about_outputs = matches!(
            self.purpose(),
            Some(Purpose::Write(_) | Purpose::ReadBack(_))
        );
        (is_about_outputs || self.is_checking_writes) && self.insists_on_reply()
    }

    fn insists_on_reply(&self) -> bool {
        match self.due {
            Due::Answer { is_optional, .. } => !is_optional,
            Due::Status { read } => !self.interpreter.may_lack_status(&self.instrument, read),
            _ => self.awaits_reply(),
        }
    }

    fn forget_readings(&mut self) {
        if !matches!(self.due, Due::Answer { .. } | Due::Foreign) {
            self.forget_request();
        }
    }

    fn whole_reply(&mut self, frame: &[u8], findings: &mut dyn Findings) {
        self.may_start_in_mid_line = false;
        self.reply(frame, findings);
    }

    fn is_addressed(&self) -> bool {
        self.listener.is_addressed()
    }

    fn awaits_reply(&self) -> bool {
        !matches!(self.due, Due::Unknown | Due::Nothing)
    }

    fn framing(&self) -> Option<&Framing> {
        self.framing.as_ref()
    }

    fn begin_stream(&mut self) {
        self.forget_request();
        self.may_start_in_mid_line = true;
    }

    fn forget_request(&mut self) {
        self.due = Due::Nothing;
        self.unjudged = None;
    }

    /// Values whose status was never asked for stand as they are.
    fn end_exchange(&mut self, findings: &mut dyn Findings) {
        let is_unanswered = matches!(self.due, Due::Status { .. }) && self.insists_on_reply();
        self.judge_values(is_unanswered.then_some(Err(Fault::TIMEOUT)), findings);
        self.forget_request();
    }
}
