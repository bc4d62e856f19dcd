use std::fmt::Display;

use super::file::{Command, Layout, Read};
use super::grammar::{Few, Purpose, Rejection, Request};
use super::labels::Labelled;
use super::listener::Listener;
use super::meter::Meter;
use super::prologix::Heard;
use super::readings::{Interpreter, WRONG_TAG};
use super::template::{Captured, List};
use super::{TextInstrument, Used};
use crate::protocol::{Decoder, Direction, Findings, Observation};
use crate::signal::{Fault, Reading};
use crate::source::escape::escape;

const PARTIAL: Fault = Fault::new("the line may be partial");

pub struct TextDecoder {
    instrument: TextInstrument,
    listener: Listener,
    /// For each read, the channels that the host has listed. The rig's own, until the capture shows others.
    listed: Vec<Vec<usize>>,
    due: Due,
    /// What the last request was for, and the outputs that it named.
    asked: Option<(Purpose, Vec<usize>)>,
    /// The value that was last written.
    written: f64,
    /// The error queue is being asked about the writes before.
    is_checking_writes: bool,
    /// The read and the channels of the last reply, until the next request.
    last_values: Option<(usize, Vec<usize>)>,
    /// The last request is a read-back, and is also how this channel of this read is read.
    also_reads: Option<(usize, usize)>,
    echo: Option<Vec<u8>>,
    /// Nothing shows yet that the stream began at the start of a line.
    may_start_in_mid_line: bool,
    /// How many values an open-ended line holds.
    values: Option<usize>,
    replies: u64,
    /// The inputs that have had a reading in this round.
    seen: Vec<bool>,
    captured: Captured,
    interpreter: Interpreter,
    /// One for each read.
    meters: Vec<Meter>,
    /// The instrument with its inputs measured as the capture has them, which need not be as the rig would.
    as_captured: TextInstrument,
    /// For each of the protocol's requirements, whether its last answer was a wrong one.
    is_unmet: Vec<bool>,
    /// The labels so far. With no rig to say otherwise, each is a channel.
    labels: Vec<Vec<u8>>,
}

/// What the next line from the instrument is.
enum Due {
    /// No request has been seen, so the capture may hold replies only.
    Unknown,
    Nothing,
    Values {
        read: usize,
        asked: Vec<usize>,
    },
    Answer(Option<Command>),
}

impl TextDecoder {
    pub fn new(instrument: TextInstrument) -> Self {
        let reads = 0..instrument.protocol.reads.len();
        Self {
            listener: Listener::new(&instrument),
            listed: reads.clone().map(|read| instrument.used(read)).collect(),
            due: Due::Unknown,
            asked: None,
            written: 0.0,
            is_checking_writes: false,
            last_values: None,
            also_reads: None,
            echo: None,
            may_start_in_mid_line: true,
            values: { reads }.find_map(|read| instrument.value_count(read)),
            replies: 0,
            seen: vec![false; instrument.inputs.len()],
            captured: Captured::default(),
            interpreter: Interpreter::new(&instrument),
            meters: Meter::all(&instrument),
            as_captured: instrument.clone(),
            is_unmet: vec![false; instrument.protocol.requirements.len()],
            labels: Vec::new(),
            instrument,
        }
    }

    /// True if the message is one of the protocol's.
    pub fn note_request(&mut self, message: &[u8], findings: &mut dyn Findings) -> bool {
        let protocol = self.instrument.protocol.clone();
        let request =
            protocol.recognise_after(self.asked.as_ref().map(|(purpose, _)| *purpose), message);
        self.follow(request.as_ref(), findings);
        let is_read_back = matches!(self.asked, Some((Purpose::ReadBack(_), _)));
        self.also_reads = match is_read_back.then(|| protocol.recognise(message)).flatten() {
            Some(Request {
                purpose: Purpose::Read(read),
                channels,
                ..
            }) => channels.first().map(|channel| (read, *channel)),
            _ => None,
        };
        let mut explain =
            |meaning: std::fmt::Arguments| findings.explain(Direction::Sent, message, meaning);
        self.echo = protocol.echo.then(|| message.into());
        self.may_start_in_mid_line &= protocol.only_talks();
        let Some(Request {
            purpose,
            command,
            channels,
            value,
        }) = request
        else {
            explain(format_args!("not a command of this protocol"));
            self.due = if message.contains(&b'?') {
                Due::Answer(None)
            } else {
                Due::Nothing
            };
            return false;
        };
        self.due = command
            .filter(|command| !command.replies.is_empty())
            .map_or(Due::Nothing, |command| Due::Answer(Some(command.clone())));
        let names = |offered: &[super::channels::ChannelName]| {
            channels
                .iter()
                .map(|channel| format!(" {}", offered[*channel].name))
                .collect::<String>()
        };
        match (purpose, value) {
            (Purpose::Identify, _) => explain(format_args!("ask what it is")),
            (Purpose::Prepare, _) => explain(format_args!("prepare it")),
            (Purpose::Stop, _) => explain(format_args!("shut it down")),
            (Purpose::Watchdog, _) => explain(format_args!("see to its watchdog")),
            (Purpose::Reset, _) => explain(format_args!("reset it")),
            (Purpose::ErrorQueue, _) => explain(format_args!("ask for its next error")),
            (Purpose::Status | Purpose::Probe | Purpose::Objection, _) => {
                explain(format_args!("ask how it is"))
            }
            (Purpose::Require(at), _) => {
                explain(format_args!("check {}", protocol.requirements[at].name))
            }
            (Purpose::Remedy(at), _) => {
                explain(format_args!("put {} right", protocol.requirements[at].name))
            }
            (Purpose::SetUp(read), _) => {
                explain(format_args!(
                    "set up{}",
                    names(&protocol.reads[read].channels)
                ));
                self.meters[read].set_up(&self.instrument, command, &channels, value);
                if !channels.is_empty() {
                    self.listed[read] = channels.into_vec();
                }
            }
            (Purpose::Read(read), _) => {
                explain(format_args!(
                    "read{}",
                    names(&protocol.reads[read].channels)
                ));
                self.due = Due::Values {
                    read,
                    asked: channels.into_vec(),
                };
            }
            (Purpose::Write(group), Some(value)) => {
                explain(format_args!(
                    "set{} to {value} {}",
                    names(&protocol.writes[group].channels),
                    protocol.writes[group].unit
                ));
                for output in self.asked.iter().flat_map(|(_, outputs)| outputs) {
                    findings.output(*output, value);
                }
            }
            (Purpose::Write(write) | Purpose::ReadBack(write), _) => explain(format_args!(
                "read back{}",
                names(&protocol.writes[write].channels)
            )),
        }
        true
    }

    fn follow(&mut self, request: Option<&Request>, findings: &mut dyn Findings) {
        use Purpose::{ErrorQueue, Identify, Prepare, ReadBack, SetUp, Write};
        self.last_values = None;
        let before = self.asked.take().map(|(purpose, _)| purpose);
        let Some(request) = request else { return };
        self.is_checking_writes = request.purpose == ErrorQueue
            && (self.is_checking_writes || matches!(before, Some(Write(_) | ReadBack(_))));
        match (before, request.purpose) {
            (_, Purpose::Read(_)) => findings.observe(Observation::Reading),
            (Some(Write(_) | ReadBack(_) | ErrorQueue), ErrorQueue) => {}
            (Some(Identify | Prepare | SetUp(_)), Prepare | SetUp(_) | ErrorQueue) => {}
            (_, Identify | Prepare | SetUp(_) | ErrorQueue) => findings.observe(Observation::SetUp),
            _ => {}
        }
        let is_named = |used: &Used| {
            matches!(request.purpose, Write(group) | ReadBack(group) if group == used.group)
                && request.channels.contains(&used.channel)
        };
        let outputs = &self.instrument.outputs;
        self.asked = Some((
            request.purpose,
            (0..outputs.len())
                .filter(|at| is_named(&outputs[*at]))
                .collect(),
        ));
        self.written = request.value.unwrap_or(self.written);
    }

    /// `fault` is why the answer did not fit its template.
    fn judge_answer(&mut self, frame: &[u8], fault: Option<Fault>, findings: &mut dyn Findings) {
        match &self.asked {
            Some((Purpose::Identify, _)) => {
                findings.observe(Observation::Identity(fault.is_none()))
            }
            Some((Purpose::Require(at), _)) => {
                let protocol = &self.instrument.protocol;
                self.is_unmet[*at] = protocol.is_any_of(&protocol.requirements[*at].wrong, frame);
            }
            Some((Purpose::ErrorQueue, _)) if fault.is_some() => {
                findings.observe(Observation::QueuedError)
            }
            Some((Purpose::Write(write) | Purpose::ReadBack(write), outputs)) => {
                let is_taken = self.instrument.protocol.writes[*write]
                    .has_taken(self.written, &self.captured.values);
                let Some(fault) = fault.or((!is_taken).then_some(Fault::NOT_TAKEN)) else {
                    return;
                };
                for output in outputs {
                    findings.observe(Observation::Refusal {
                        output: *output,
                        fault,
                    });
                }
            }
            _ => {}
        }
    }

    fn is_rival_reply(&mut self, frame: &[u8]) -> bool {
        let protocol = &self.instrument.protocol;
        self.last_values.as_ref().is_some_and(|(read, order)| {
            protocol
                .read_values(&protocol.reads[*read], order, frame, &mut self.captured)
                .is_ok()
        })
    }

    /// With no request to go by, a line can be placed only if there is just one thing that it can be.
    fn only_possible_read(&self) -> Option<Due> {
        let reads = &self.instrument.protocol.reads;
        let mut possible = (0..reads.len()).filter(|read| {
            self.instrument.inputs.is_empty() || !self.instrument.used(*read).is_empty()
        });
        let (read, None) = (possible.next()?, possible.next()) else {
            return None;
        };
        let asked = if reads[read].channels.len() == 1 {
            vec![0]
        } else {
            self.listed[read].clone()
        };
        Some(Due::Values {
            read,
            asked: if reads[read].layout == Layout::Single && asked.len() > 1 {
                Vec::new()
            } else {
                asked
            },
        })
    }

    fn note_values(
        &mut self,
        group: usize,
        asked: &[usize],
        frame: &[u8],
        doubt: Option<Fault>,
        findings: &mut dyn Findings,
    ) {
        let protocol = self.instrument.protocol.clone();
        let read = &protocol.reads[group];
        let listed = if asked.is_empty() && read.layout != Layout::Single {
            &self.listed[group]
        } else {
            asked
        };
        let order = read.reply_order(listed, self.values.unwrap_or(0));
        let outcome = match doubt {
            Some(fault) => Err(Rejection {
                fault,
                detail: fault.to_string(),
            }),
            None => protocol.read_reply(
                &read.command,
                &read.list,
                read.only_id(&order),
                frame,
                &mut self.captured,
            ),
        };
        let by_label = outcome
            .is_ok()
            .then(|| self.order_by_label(read, frame))
            .flatten();
        let outcome = match &by_label {
            Some(Err(rejection)) => Err(rejection.clone()),
            None if !order.is_empty() => {
                outcome.and_then(|()| read.check_count(&self.captured, order.len(), frame))
            }
            _ => outcome,
        };
        self.note_inputs(group, &order, frame, doubt, findings);
        self.replies += 1;
        let is_open_ended = read.layout == Layout::Positional { open_ended: true };
        let order = match (&outcome, by_label) {
            (_, Some(Ok(order))) => order,
            (Ok(()), _) if is_open_ended => {
                read.reply_order(&[], *self.values.get_or_insert(self.captured.values.len()))
            }
            _ => order,
        };
        let values = std::mem::take(&mut self.captured.values);
        match &outcome {
            Ok(()) => {
                let name = |at: usize| {
                    order
                        .get(at)
                        .map_or("", |channel| read.channels[*channel].name.as_str())
                };
                for (at, value) in values.iter().enumerate() {
                    let reading = read.reading(*value);
                    let (value, fault): (&dyn Display, &dyn Display) =
                        reading.as_ref().map_or_else(
                            |fault| (&"" as _, fault as _),
                            |value| (value as _, &"" as _),
                        );
                    findings.cells(&[&self.replies, &name(at), value, fault]);
                }
                findings.explain(
                    Direction::Received,
                    frame,
                    format_args!("{}", Meaning(read, &order, &values)),
                );
            }
            Err(Rejection { fault, detail }) => {
                findings.cells(&[&self.replies, &"", &"", fault]);
                findings.explain(
                    Direction::Received,
                    frame,
                    format_args!("no reading: {detail}"),
                );
            }
        }
        self.captured.values = values;
        self.last_values = outcome.is_ok().then(|| (group, order.to_vec()));
    }

    /// The channel of each value, if each has a label of its own.
    fn order_by_label(
        &mut self,
        read: &Read,
        frame: &[u8],
    ) -> Option<Result<Few<usize>, Rejection>> {
        let line = Labelled {
            frame,
            captured: &self.captured,
        };
        if line
            .labels()
            .any(|label| label.is_empty() || line.find(label).is_none())
        {
            return None;
        }
        if line.is_message(&read.message_words) {
            return Some(Err(line.rejection(Fault::ERROR_REPLY, "it reports")));
        }
        let channel = |label: &[u8]| {
            let place = self
                .labels
                .iter()
                .position(|known| known == label)
                .unwrap_or(self.labels.len());
            if place == read.channels.len() {
                return Err(line.rejection(
                    Fault::new("too many labels"),
                    "there is no channel left for",
                ));
            }
            if place == self.labels.len() {
                self.labels.push(label.into());
            }
            Ok(place)
        };
        Some(line.labels().map(channel).collect())
    }

    /// With no set-up to go by, a tag may tell. Otherwise the host is taken to have measured plainly.
    fn follow_measures(&mut self, group: usize, order: &[usize], frame: &[u8]) {
        let read = &self.instrument.protocol.reads[group];
        for (place, channel) in order.iter().copied().enumerate() {
            for at in self.instrument.inputs_on(Used { group, channel }) {
                let own = &self.instrument.inputs[at];
                let measure = &read.measures[own.measure];
                let is_tagged = measure
                    .tags
                    .iter()
                    .any(|tag| tag == self.captured.tag(place, frame));
                let plain = read
                    .plain_measure(Some(&measure.unit))
                    .filter(|plain| !is_tagged && measure.is_like(&read.measures[*plain]));
                let guess = (plain.unwrap_or(own.measure), own.junction);
                let (measure, junction) = self.meters[group]
                    .known(&self.instrument, channel)
                    .unwrap_or(guess);
                self.as_captured.inputs[at].measure = measure;
                self.as_captured.inputs[at].junction = junction;
            }
        }
    }

    /// Gives the rig's inputs what its driver would have made of the reply.
    fn note_inputs(
        &mut self,
        group: usize,
        order: &[usize],
        frame: &[u8],
        doubt: Option<Fault>,
        findings: &mut dyn Findings,
    ) {
        if self.instrument.inputs.is_empty() {
            return;
        }
        self.follow_measures(group, order, frame);
        let (instrument, seen) = (&self.as_captured, &mut self.seen);
        let is_as_wanted = |input: usize| {
            let wanted = self.instrument.measure_of(&self.instrument.inputs[input]);
            wanted.is_like(instrument.measure_of(&instrument.inputs[input]))
        };
        let read = &instrument.protocol.reads[group];
        let unmet = read.requires.iter().find(|at| self.is_unmet[**at]);
        let unmet = unmet.map(|at| instrument.protocol.requirements[*at].fault);
        let mut note = |input: usize, reading: Reading| {
            if seen[input] {
                seen.fill(false);
                findings.next_round();
            }
            seen[input] = true;
            findings.input(
                input,
                if is_as_wanted(input) {
                    reading
                } else {
                    Err(WRONG_TAG)
                },
            );
        };
        if let Some(fault) = doubt.or(unmet) {
            for input in order.iter().flat_map(|channel| {
                instrument.inputs_on(Used {
                    group,
                    channel: *channel,
                })
            }) {
                note(input, Err(fault));
            }
            return;
        }
        // The table's own row tells of a rejection.
        let _ = self
            .interpreter
            .read(instrument, (group, order), frame, &mut |row| {
                for (input, reading) in row
                    .iter()
                    .enumerate()
                    .filter(|(_, reading)| **reading != Err(Fault::NO_VALUE))
                {
                    note(input, *reading);
                }
            });
    }

    fn note_reply(&mut self, frame: &[u8], is_ended: bool, findings: &mut dyn Findings) {
        let protocol = self.instrument.protocol.clone();
        if !self.listener.is_addressed() || self.echo.take_if(|echo| echo == frame).is_some() {
            return;
        }
        let was_first = std::mem::take(&mut self.may_start_in_mid_line);
        let is_unasked = matches!(self.due, Due::Unknown) || protocol.only_talks();
        let due = if is_unasked {
            self.only_possible_read()
        } else {
            Some(std::mem::replace(&mut self.due, Due::Nothing))
        };
        let mut explain = |meaning: &dyn Display| {
            findings.explain(Direction::Received, frame, format_args!("{meaning}"))
        };
        match due {
            Some(Due::Values { read, asked })
                if protocol.is_filler(&protocol.reads[read].command, frame) =>
            {
                if !is_unasked {
                    self.due = Due::Values { read, asked };
                }
            }
            Some(Due::Values { read, asked }) => {
                let group = &protocol.reads[read];
                let is_whole = is_ended
                    && (!was_first
                        || group
                            .command
                            .replies
                            .iter()
                            .all(|reply| reply.shows_its_start(&group.list)));
                self.note_values(
                    read,
                    &asked,
                    frame,
                    (!is_whole).then_some(PARTIAL),
                    findings,
                );
            }
            Some(Due::Answer(Some(command))) if protocol.is_filler(&command, frame) => {
                self.due = Due::Answer(Some(command));
            }
            Some(Due::Answer(Some(command))) => {
                let outcome = protocol.read_reply(
                    &command,
                    &List::default(),
                    None,
                    frame,
                    &mut self.captured,
                );
                match &outcome {
                    Ok(()) => explain(&"as expected"),
                    Err(rejection) => explain(&format_args!("unexpected: {}", rejection.detail)),
                }
                if let Some((read, channel)) = self.also_reads {
                    self.replies += 1;
                    match &outcome {
                        Ok(()) => findings.cells(&[
                            &self.replies,
                            &protocol.reads[read].channels[channel].name,
                            &self.captured.values[0],
                            &"",
                        ]),
                        Err(rejection) => {
                            findings.cells(&[&self.replies, &"", &"", &rejection.fault])
                        }
                    }
                }
                self.judge_answer(
                    frame,
                    outcome.err().map(|rejection| rejection.fault),
                    findings,
                );
            }
            _ if frame.is_empty() => {}
            Some(Due::Answer(None)) => explain(&"its answer"),
            Some(_) => {
                explain(&"not asked for");
                if self.is_rival_reply(frame) {
                    findings.observe(Observation::RivalReply);
                }
            }
            None => {
                explain(&"without its request, nothing tells what this is");
                self.replies += 1;
                findings.cells(&[
                    &self.replies,
                    &"",
                    &"",
                    &"no request tells which channel this is",
                ]);
            }
        }
    }
}

struct Meaning<'a>(&'a Read, &'a [usize], &'a [f64]);

impl Display for Meaning<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        let Self(read, order, values) = self;
        for (at, value) in values.iter().enumerate() {
            f.write_str(if at > 0 { ", " } else { "" })?;
            order.get(at).map_or(Ok(()), |channel| {
                write!(f, "{} = ", read.channels[*channel].name)
            })?;
            match (read.reading(*value), &read.measures[..]) {
                (Ok(value), [only]) if !only.unit.is_empty() => write!(f, "{value} {}", only.unit)?,
                (Ok(value), _) => write!(f, "{value}")?,
                (Err(fault), _) => write!(f, "{fault}")?,
            }
        }
        Ok(())
    }
}

impl Decoder for TextDecoder {
    fn columns(&self) -> Vec<String> {
        ["reply", "channel", "value", "fault"]
            .map(String::from)
            .into()
    }

    fn request_length(&self, line: &[u8]) -> usize {
        let is_echo = self.echo.as_deref() == Some(line);
        let is_request = line.starts_with(b"++")
            || !line.trim_ascii().is_empty() && self.instrument.protocol.recognise(line).is_some();
        if is_request && !is_echo {
            line.len()
        } else {
            0
        }
    }

    fn request(&mut self, bytes: &[u8], findings: &mut dyn Findings) {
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
            &self.asked,
            Some((Purpose::Write(_) | Purpose::ReadBack(_), _))
        ) || self.is_checking_writes;
        is_about_outputs && self.insists_on_reply()
    }

    fn insists_on_reply(&self) -> bool {
        self.awaits_reply()
            && !matches!(&self.due, Due::Answer(Some(command)) if command.wait.is_some())
    }

    fn forget_readings(&mut self) {
        if !matches!(self.due, Due::Answer(_)) {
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
        matches!(self.due, Due::Values { .. } | Due::Answer(_))
    }

    fn begin_stream(&mut self) {
        self.forget_request();
        self.may_start_in_mid_line = true;
    }

    fn forget_request(&mut self) {
        self.due = Due::Nothing;
    }
}

impl TextDecoder {
    /// For messages that are known to be whole.
    pub fn at_line_start(self) -> Self {
        Self {
            may_start_in_mid_line: false,
            ..self
        }
    }
}
