//! One request of a job, and the reply that it is to get.

use std::time::Duration;

use super::file::Command;
use super::grammar::Purpose;
use super::template::{Filling, List};
use super::{TextInstrument, Used, prologix};
use crate::signal::is_on;

#[derive(Debug, Clone)]
pub struct Exchange {
    pub purpose: Purpose,
    pub command: Command,
    /// The ids of the channels that the request names.
    ids: Vec<String>,
    /// For a read: the channel of each value in the reply, and how long it takes if the instrument is slow to measure.
    pub order: Vec<usize>,
    pub slowness: Option<Duration>,
    /// For a write or its read-back, the rig's output.
    pub output: Option<usize>,
    /// It is a query that is asked both before and after something is done, and this is the time before.
    pub is_beforehand: bool,
    /// The message, unless it depends on an output's value.
    fixed: Vec<u8>,
}

/// A time, and the part of it that [`Timing::own`](crate::protocol::Timing::own) counts.
#[derive(Debug, Clone, Copy, Default)]
pub struct Span {
    pub whole: Duration,
    pub own: Duration,
}

impl Exchange {
    /// `listed` are places among the channels of its read or write.
    pub fn new(
        instrument: &TextInstrument,
        purpose: Purpose,
        command: &Command,
        listed: &[usize],
    ) -> Self {
        Self::with_value(instrument, purpose, command, listed, 0.0)
    }

    pub fn with_value(
        instrument: &TextInstrument,
        purpose: Purpose,
        command: &Command,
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
        let mut fixed = Vec::new();
        command
            .send
            .render(filling, &List::default(), &protocol.notation, &mut fixed);
        Self {
            purpose,
            command: command.clone(),
            ids: ids.into_iter().map(String::from).collect(),
            order: Vec::new(),
            slowness: None,
            output: None,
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

    pub fn setting(self, output: usize) -> Self {
        Self {
            output: Some(output),
            ..self
        }
    }

    pub fn giving(mut self, order: Vec<usize>, instrument: &TextInstrument) -> Self {
        self.order = order;
        self.slowness = Some(self.usual_time(instrument))
            .filter(|span| !span.own.is_zero())
            .map(|span| span.whole);
        self
    }

    pub fn into_probe(self) -> Self {
        Self {
            purpose: Purpose::Probe,
            output: None,
            ..self
        }
    }

    pub fn channel(&self) -> Option<&str> {
        self.ids.first().map(String::as_str)
    }

    pub fn resets(&self, instrument: &TextInstrument) -> bool {
        instrument.protocol.is_reset(&self.fixed)
    }

    /// Appends the message, without its ending. Only a write uses `value`.
    pub fn render(&self, instrument: &TextInstrument, value: f64, out: &mut Vec<u8>) {
        let Purpose::Write(write) = self.purpose else {
            return out.extend_from_slice(&self.fixed);
        };
        let protocol = &instrument.protocol;
        let off = protocol.writes[write]
            .off
            .as_ref()
            .filter(|_| !is_on(value));
        let channel = self.channel();
        let filling = Filling {
            channels: channel.as_slice(),
            values: &[value],
            ..Filling::default()
        };
        off.unwrap_or(&self.command.send).render(
            filling,
            &List::default(),
            &protocol.notation,
            out,
        );
    }

    /// In a scan in which all goes well. Values are of a usual length, with some to spare.
    pub fn usual_time(&self, instrument: &TextInstrument) -> Span {
        let protocol = &instrument.protocol;
        let replies = self.command.replies.len().min(1) * self.order.len().max(1);
        let line = instrument.link.wire_time(self.usual_bytes(instrument))
            + protocol.response * replies as u32
            + protocol.pause;
        let (line, own) = match self.purpose {
            Purpose::Read(group) => {
                let time = |channel: &usize| {
                    instrument.measuring_time(Used {
                        group,
                        channel: *channel,
                    })
                };
                (line, self.order.iter().map(time).sum())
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

    fn usual_bytes(&self, instrument: &TextInstrument) -> usize {
        const USUAL: f64 = -1234.5678;
        let protocol = &instrument.protocol;
        let (mut message, mut bytes) = (Vec::new(), Vec::new());
        self.render(instrument, USUAL, &mut message);
        instrument.encode(&message, &mut bytes);
        if protocol.echo {
            bytes.extend(message.iter().chain(&protocol.reply_end));
        }
        let Some(reply) = self.command.replies.first() else {
            return bytes.len();
        };
        if instrument.link.bus_address.is_some() {
            prologix::fetch(None, &mut bytes);
        }
        let (count, no_list) = (self.order.len().max(1), List::default());
        let (list, notation) = match self.purpose {
            Purpose::Read(read) => (&protocol.reads[read].list, &protocol.reads[read].notation),
            _ => (&no_list, &protocol.notation),
        };
        let channel = self.channel();
        let filling = Filling {
            channels: channel.as_slice(),
            values: &vec![USUAL; count],
            labels: &[],
            tags: &vec![&b"VDC"[..]; count],
        };
        reply.render(filling, list, notation, &mut bytes);
        bytes.len() + protocol.reply_end.len()
    }
}

impl TextInstrument {
    pub(super) fn measuring_time(&self, used: Used) -> Duration {
        let measure = self
            .inputs_on(used)
            .next()
            .map_or(0, |at| self.inputs[at].measure);
        self.protocol.reads[used.group].measures[measure].time
    }
}
