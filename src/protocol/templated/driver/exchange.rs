//! One command of a job, and the reply that it is to get.

use std::time::Duration;

use crate::protocol::Framing;
use crate::protocol::templated::file::CommandSpec;
use crate::protocol::templated::reply::lines_of;
use crate::protocol::templated::request::Purpose;
use crate::protocol::templated::template::{Filling, List};
use crate::protocol::templated::{ChannelRef, Few, TemplatedInstrument, prologix};

/// One command of a job, prepared for a rig's channels, with what is needed to read its reply.
#[derive(Debug, Clone)]
pub struct Exchange {
    pub purpose: Purpose,
    pub command: CommandSpec,
    /// The framing of the last step's reply, if it differs from the link's.
    pub framing: Option<Framing>,
    /// The number of lines in the last step's reply.
    pub lines: usize,
    /// The ids of the channels that the request names.
    ids: Vec<String>,
    /// For a read, the channel of each value in the reply.
    pub order: Vec<usize>,
    /// For a read, how long the exchange takes if the instrument is slow to measure.
    pub slowness: Option<Duration>,
    /// For a write or its read-back, the rig's outputs, in the order of their values.
    pub outputs: Few<usize>,
    /// For one of a switch's two commands, whether it is the one for on.
    pub switches_on: Option<bool>,
    /// This is the check before an action such as a write, where the same query can also be asked after it.
    pub is_beforehand: bool,
    /// The message of each step, rendered in advance. A write is rendered anew with its outputs' values.
    fixed: Vec<Vec<u8>>,
}

/// A time on the line, and the part of it that [`ScanTiming::own`](crate::protocol::ScanTiming::own) counts.
#[derive(Debug, Clone, Copy, Default)]
pub struct Span {
    pub whole: Duration,
    pub own: Duration,
}

impl Exchange {
    /// `listed` holds indices into the channels of the command's read or write.
    pub fn new(
        instrument: &TemplatedInstrument,
        purpose: Purpose,
        command: &CommandSpec,
        listed: &[usize],
    ) -> Self {
        Self::with_value(instrument, purpose, command, listed, 0.0)
    }

    pub fn with_value(
        instrument: &TemplatedInstrument,
        purpose: Purpose,
        command: &CommandSpec,
        listed: &[usize],
        value: f64,
    ) -> Self {
        let protocol = &instrument.protocol;
        let offered = protocol.channels_for(purpose);
        let ids: Vec<&str> = listed.iter().map(|at| offered[*at].id.as_str()).collect();
        let filling = Filling {
            channels: &ids,
            values: &[value],
            ..Filling::default()
        };
        let fixed = command
            .requests()
            .map(|request| request.to_bytes(filling, &protocol.notation))
            .collect();
        Self {
            purpose,
            command: command.clone(),
            framing: instrument.framing_for(command, command.then.len()),
            lines: lines_of(&command.replies),
            ids: ids.into_iter().map(String::from).collect(),
            order: Vec::new(),
            slowness: None,
            outputs: Few::new(),
            switches_on: None,
            is_beforehand: false,
            fixed,
        }
    }

    pub fn beforehand(self) -> Self {
        Self {
            is_beforehand: true,
            ..self
        }
    }

    pub fn giving(mut self, order: &[usize], instrument: &TemplatedInstrument) -> Self {
        self.order = order.into();
        if let Purpose::Read(read) = self.purpose {
            self.lines = instrument.protocol.reads[read].lines(order.len());
        }
        self.slowness = Some(self.usual_time(instrument))
            .filter(|span| !span.own.is_zero())
            .map(|span| span.whole);
        self
    }

    pub fn into_probe(self) -> Self {
        Self {
            purpose: Purpose::Probe,
            outputs: Few::new(),
            ..self
        }
    }

    pub fn channel(&self) -> Option<&str> {
        self.ids.first().map(String::as_str)
    }

    pub fn resets(&self, instrument: &TemplatedInstrument) -> bool {
        self.fixed
            .iter()
            .any(|message| instrument.protocol.is_reset(message))
    }

    /// Appends a step's message, without its ending. Only a write uses `values`.
    pub fn render(
        &self,
        instrument: &TemplatedInstrument,
        step: usize,
        values: &[f64],
        out: &mut Vec<u8>,
    ) {
        let mut requests = self.command.requests();
        let earlier: usize = requests
            .by_ref()
            .take(step)
            .map(|request| request.codings().count())
            .sum();
        let (Purpose::Write(_), Some(request)) = (self.purpose, requests.next()) else {
            return out.extend_from_slice(&self.fixed[step]);
        };
        let channel = self.channel();
        let filling = Filling {
            channels: channel.as_slice(),
            values: values.get(earlier..).unwrap_or_default(),
            ..Filling::default()
        };
        request.render(
            filling,
            &List::default(),
            &instrument.protocol.notation,
            out,
        );
    }

    /// How long the exchange takes in a scan in which all goes well, with values a little longer than usual.
    pub fn usual_time(&self, instrument: &TemplatedInstrument) -> Span {
        let steps = 0..=self.command.then.len();
        let answered = steps
            .clone()
            .filter(|step| !self.command.replies_to(*step).is_empty())
            .count();
        let more_values = match self.purpose {
            Purpose::Read(_) => self.order.len().saturating_sub(1),
            _ => 0,
        };
        let bytes = steps
            .clone()
            .map(|step| self.usual_bytes(instrument, step))
            .sum();
        let line = instrument.link.wire_time(bytes)
            + instrument.protocol.line.response * (answered + more_values) as u32
            + instrument.link.pause * steps.count() as u32;
        let (line, own) = match self.purpose {
            Purpose::Read(group) => {
                let time = |channel: &usize| {
                    instrument.measuring_time(ChannelRef {
                        group,
                        channel: *channel,
                    })
                };
                (line, self.order.iter().map(time).sum())
            }
            // A switch is sent only one of its commands in a scan.
            Purpose::Write(_) if self.switches_on == Some(false) => return Span::default(),
            // A reply with something in it is usual, even if some models leave it out.
            Purpose::Write(_) if self.command.replies.iter().any(|reply| !reply.is_empty()) => {
                (line, Duration::ZERO)
            }
            Purpose::Write(_) => (line, self.command.wait.unwrap_or_default()),
            _ if self.is_beforehand => (Duration::ZERO, line),
            Purpose::Require(_) | Purpose::Remedy(_) | Purpose::Status | Purpose::Objection => {
                return Span::default();
            }
            _ => (line, Duration::ZERO),
        };
        Span {
            whole: line + own,
            own,
        }
    }

    fn usual_bytes(&self, instrument: &TemplatedInstrument, step: usize) -> usize {
        const USUAL: f64 = -1234.5678;
        let protocol = &instrument.protocol;
        let count = self.order.len().max(self.outputs.len()).max(1);
        let (values, mut message, mut bytes) = (vec![USUAL; count], Vec::new(), Vec::new());
        self.render(instrument, step, &values, &mut message);
        instrument.encode(&message, self.command.request_end_of(step), &mut bytes);
        let reply_end = self
            .command
            .reply_end_of(step)
            .unwrap_or(&protocol.line.reply_end);
        if protocol.line.echo {
            bytes.extend(message.iter().chain(&reply_end.text));
        }
        let Some(reply) = self.command.replies_to(step).first() else {
            return bytes.len();
        };
        if instrument.link.bus_address.is_some() {
            prologix::fetch(None, &mut bytes);
        }
        let no_list = List::default();
        let (list, notation) = match self.purpose {
            Purpose::Read(read) => (&protocol.reads[read].list, &protocol.reads[read].notation),
            _ => (&no_list, &protocol.notation),
        };
        let channel = self.channel();
        let filling = Filling {
            channels: channel.as_slice(),
            values: &values,
            tags: &vec![&b"VDC"[..]; count],
            ..Filling::default()
        };
        reply.render(filling, list, notation, &mut bytes);
        bytes.len() + reply_end.text.len() * self.lines + protocol.line.prompt.len()
    }
}

impl TemplatedInstrument {
    /// The measure that the rig uses on a channel, as an index into its read's measures.
    pub fn measure_on(&self, used: ChannelRef) -> usize {
        self.inputs_on(used)
            .next()
            .map_or(0, |at| self.inputs[at].measure)
    }

    pub fn measuring_time(&self, used: ChannelRef) -> Duration {
        self.protocol.reads[used.group].measures[self.measure_on(used)].time
    }
}
