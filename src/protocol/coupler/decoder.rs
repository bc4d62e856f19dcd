//! Reads the coupler's traffic from a capture or a recording.

use std::borrow::Cow;
use std::fmt::{self, Display};

use super::codec::{Command, Mode, Parsed, RelayWord};
use super::driver::{CouplerDriver, is_noise, without_strays};
use super::order::ChannelOrder;
use super::{Coupler, Interface};
use crate::protocol::Matches;
use crate::protocol::{Decoder, Direction, Driver, Findings, Job, JobData, Reception};
use crate::signal::Fault;

/// The coupler's [`Decoder`], which explains commands and assigns each reply to its channel.
pub struct CouplerDecoder {
    coupler: Coupler,
    order: ChannelOrder,
    /// The last channel whose reading was reported in this round.
    reached: u8,
    /// Whether a reply is due. `None` while the capture has shown no requests.
    asked: Option<bool>,
    /// A transfer of several words has begun since the last single reading, so one `?` can bring many replies.
    is_transfer: bool,
    pending: Vec<u8>,
    /// If alio was the host, its driver says which channel each reply was taken for.
    driver: Option<(CouplerDriver, JobData)>,
    /// The reply that is due was asked for in an earlier scan.
    is_stale: bool,
    matches: Matches,
}

impl CouplerDecoder {
    pub fn new(coupler: Coupler) -> Self {
        Self {
            order: ChannelOrder::new(coupler.last_channel),
            coupler,
            reached: 0,
            asked: None,
            is_transfer: false,
            pending: Vec::new(),
            driver: None,
            is_stale: false,
            matches: Matches::default(),
        }
    }

    pub fn with_driver(self) -> Self {
        let results = JobData::new(self.coupler.inputs.len(), 0);
        Self {
            driver: Some((CouplerDriver::new(self.coupler.clone()), results)),
            ..self
        }
    }

    fn tell_driver(&mut self, command: Command) {
        let Some((driver, results)) = &mut self.driver else {
            return;
        };
        match command {
            Command::Connect | Command::SetUpScanner(_) => driver.forget_scanner(),
            Command::Release if driver.is_idle() || self.is_stale && driver.is_in_step() => {
                self.is_stale = false;
                driver.start(Job::Read);
                results.inputs.fill(Err(Fault::NO_VALUE));
            }
            _ => {}
        }
    }

    fn note(&mut self, command: Command, length: usize, findings: &mut dyn Findings) {
        self.tell_driver(command);
        let bytes = &self.pending[..length];
        match command {
            Command::SetRelays(word) | Command::SetRelaysAndWait(word) => {
                findings.explain(
                    Direction::Sent,
                    bytes,
                    format_args!("{}", RelayMeaning(&self.coupler, command, word)),
                );
                return self
                    .coupler
                    .outputs_of(word)
                    .for_each(|(output, value)| findings.output(output, value));
            }
            Command::SetUpScanner(setup)
                if setup.mode != Mode::Random && self.coupler.dialect.setup_rewinds =>
            {
                self.order = ChannelOrder::rewound(setup.channel);
            }
            Command::SetUpScanner(_) | Command::ScannerWord(_) => {
                self.order = ChannelOrder::new(self.coupler.last_channel)
            }
            Command::Release => self.asked = Some(true),
            Command::StartTransfer => self.is_transfer = true,
            Command::RunProgram | Command::Disconnect => self.is_transfer = false,
            _ => {}
        }
        findings.explain(Direction::Sent, bytes, format_args!("{command}"));
    }

    fn tabulate(&self, line: &[u8], findings: &mut dyn Findings) {
        let dialect = &self.coupler.dialect;
        let channel = dialect.parse_frame(line).map(|frame| frame.channel);
        match dialect.parse_reply(line, None) {
            Ok(reply) => {
                let (range, volts) = (reply.range, reply.volts);
                findings.cells(&[
                    &reply.channel,
                    &dialect.ranges[range as usize],
                    &reply.counts,
                    &reply.packed,
                    &volts,
                    &"",
                ]);
                findings.explain(
                    Direction::Received,
                    line,
                    format_args!(
                        "channel {}: {volts} V on the {} range",
                        reply.channel,
                        range.name()
                    ),
                );
            }
            Err(code) => {
                let channel: &dyn Display = channel.as_ref().map_or(&"", |channel| channel);
                findings.cells(&[channel, &"", &"", &code.number(), &"", &code]);
                findings.explain(
                    Direction::Received,
                    line,
                    format_args!("no reading: {code}"),
                );
            }
        }
    }
}

/// A relay word in plain text. Its meaning depends on the interface, so both are shown if no rig says which it is.
struct RelayMeaning<'a>(&'a Coupler, Command, RelayWord);

impl Display for RelayMeaning<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self(coupler, command, word) = *self;
        let (output, volts) = coupler.dialect.analog_of(word);
        match coupler.interface() {
            _ if coupler.outputs.is_empty() => {
                write!(
                    f,
                    "{command} (on the analog interface, analog{output} = {volts:.3} V)"
                )
            }
            Interface::Logic => command.fmt(f),
            Interface::Analog => write!(
                f,
                "analog{output} = {volts:.3} V, relays: {}",
                RelayWord(word.0 & 0xf000)
            ),
        }
    }
}

impl Decoder for CouplerDecoder {
    fn columns(&self) -> Vec<String> {
        ["channel", "range", "counts", "packed", "volts", "fault"]
            .map(String::from)
            .into()
    }

    fn as_sent<'a>(&self, line: &'a [u8]) -> Cow<'a, [u8]> {
        self.coupler.dialect.without_alphas(line)
    }

    fn matches(&self) -> Matches {
        self.matches
    }

    /// Commands have no line ending, so a terminal log has them in front of each reply.
    fn request_length(&self, line: &[u8]) -> usize {
        let dialect = &self.coupler.dialect;
        let starts_command =
            |byte: u8| [dialect.prefix, dialect.release, b'C'].contains(&(byte & 0x7f));
        if !line.iter().copied().any(starts_command) {
            return 0;
        }
        let line: Vec<u8> = line.iter().map(|byte| byte & 0x7f).collect();
        // A `?` in the middle of a reply is damage, so bytes are passed over only on the way to a card command.
        let (mut at, mut end) = (0, 0);
        while at < line.len() {
            match dialect.parse_stream(&line[at..]) {
                Parsed::Whole(command, length)
                    if at == end || command != Command::Release || line[at - 1] == b'C' =>
                {
                    (at, end) = (at + length, at + length);
                }
                Parsed::Incomplete if at == end && starts_command(line[at]) => return line.len(),
                _ => at += 1,
            }
        }
        end
    }

    fn request(&mut self, bytes: &[u8], findings: &mut dyn Findings) {
        for byte in bytes {
            self.pending.push(byte & 0x7f);
            while !self.pending.is_empty() {
                let length = match self.coupler.dialect.parse_stream(&self.pending) {
                    Parsed::Incomplete => break,
                    Parsed::Whole(command, length) => {
                        self.note(command, length, findings);
                        length
                    }
                    Parsed::Invalid if self.pending[0].is_ascii_graphic() => {
                        findings.explain(
                            Direction::Sent,
                            &self.pending[..1],
                            format_args!("not part of a command"),
                        );
                        1
                    }
                    Parsed::Invalid => 1,
                };
                self.pending.drain(..length);
            }
        }
    }

    fn reply(&mut self, frame: &[u8], findings: &mut dyn Findings) {
        // Teletypes pad a line with NUL and DEL.
        let is_text = |byte: &u8| (byte & 0x7f).is_ascii_graphic();
        let (Some(first), Some(last)) = (
            frame.iter().position(is_text),
            frame.iter().rposition(is_text),
        ) else {
            return;
        };
        self.matches.count(
            self.coupler
                .dialect
                .parse_frame(&frame[first..=last])
                .is_some(),
        );
        self.tabulate(&frame[first..=last], findings);

        if let (Some((driver, results)), Some(true)) = (&mut self.driver, self.asked) {
            let reception = driver.reply(frame, results);
            self.asked = Some(reception == Reception::Stray);
            for (input, reading) in results.inputs.iter().enumerate() {
                if !self.is_stale && *reading != Err(Fault::NO_VALUE) {
                    findings.input(input, *reading);
                }
            }
            if reception == Reception::OutOfStep {
                driver.forget_scanner();
            }
            return;
        }
        let line = without_strays(frame);
        if is_noise(line) || self.asked == Some(false) && !self.is_transfer {
            return;
        }
        self.asked = self.asked.map(|_| false);
        let (coupler, reached) = (&self.coupler, &mut self.reached);
        let bad_parity = coupler.has_bad_parity(line);
        self.order.push(
            &coupler.dialect,
            if bad_parity { &[] } else { line },
            |channel, reading| {
                if std::mem::replace(reached, channel) >= channel {
                    findings.next_round();
                }
                coupler.inputs_on(channel).for_each(|input| {
                    findings.input(
                        input,
                        if bad_parity {
                            Err(Fault::PARITY)
                        } else {
                            reading
                        },
                    )
                });
            },
        );
    }

    fn awaits_reply(&self) -> bool {
        self.asked == Some(true)
    }

    fn forget_readings(&mut self) {
        self.is_stale = true;
    }

    fn forget_request(&mut self) {
        self.asked = self.asked.map(|_| false);
        if let Some((driver, _)) = &mut self.driver {
            driver.forget_scanner();
        }
    }
}
