//! The exchanges that each job is made of, worked out once for a rig's channels.

use std::time::Duration;

use super::file::{Command, Layout, Watchdog};
use super::grammar::Purpose;
use super::template::{Filling, List};
use super::{TextInstrument, Used};
use crate::protocol::Job;
use crate::signal::is_on;

#[derive(Debug, Clone)]
pub struct Exchange {
    pub purpose: Purpose,
    pub command: Command,
    /// The channels that the request names, as places among those of its read or write.
    listed: Vec<usize>,
    /// For a read, the channel of each value in the reply.
    pub order: Vec<usize>,
    /// For a write or its read-back, the rig's output.
    pub output: Option<usize>,
    /// It is a read-back that comes before its write, to see whether that is needed.
    pub is_check: bool,
    /// The message, unless it depends on an output's value.
    fixed: Vec<u8>,
}

#[derive(Debug, Clone)]
pub struct Script {
    pub connect: Vec<Exchange>,
    pub resync: Vec<Exchange>,
    pub read: Vec<Exchange>,
    pub write: Vec<Exchange>,
    pub feed: Vec<Exchange>,
    pub probe: Vec<Exchange>,
    pub shutdown: Vec<Exchange>,
}

impl Script {
    pub fn new(instrument: &TextInstrument) -> Self {
        let protocol = &*instrument.protocol;
        let plain = |purpose, commands: &[Command]| {
            commands
                .iter()
                .map(|command| Exchange::new(instrument, purpose, command, &[]))
                .collect::<Vec<_>>()
        };
        let errors = plain(Purpose::ErrorQueue, protocol.error_queue.as_slice());
        let (mut setup, mut read, mut write) = (Vec::new(), Vec::new(), Vec::new());

        for (at, group) in protocol
            .reads
            .iter()
            .enumerate()
            .filter(|(at, _)| !instrument.used(*at, None).is_empty())
        {
            let used = group.reply_order(&instrument.used(at, None), 0).into_vec();
            let used = if matches!(group.layout, Layout::Listed { .. }) {
                used
            } else {
                instrument.used(at, None)
            };
            for (measure, its_own) in group
                .measures
                .iter()
                .zip((0..).map(|measure| instrument.used(at, Some(measure))))
            {
                setup.extend(
                    measure
                        .setup
                        .iter()
                        .filter(|_| !its_own.is_empty())
                        .map(|command| {
                            Exchange::new(instrument, Purpose::SetUp(at), command, &its_own)
                        }),
                );
            }
            let commands = group
                .setup_single
                .as_ref()
                .filter(|_| used.len() == 1)
                .unwrap_or(&group.setup);
            setup.extend(
                commands
                    .iter()
                    .map(|command| Exchange::new(instrument, Purpose::SetUp(at), command, &used)),
            );
            for listed in used.chunks(if group.layout == Layout::Single {
                1
            } else {
                used.len()
            }) {
                let order = group
                    .reply_order(listed, instrument.value_count(at).unwrap_or(0))
                    .into_vec();
                read.push(Exchange {
                    order,
                    ..Exchange::new(instrument, Purpose::Read(at), &group.command, listed)
                });
            }
        }
        for (output, Used { group, channel }) in instrument.outputs.iter().enumerate() {
            let declared = &protocol.writes[*group];
            let exchange = |purpose, command| Exchange {
                output: Some(output),
                ..Exchange::new(instrument, purpose, command, &[*channel])
            };
            let read_back = declared
                .read_back
                .as_ref()
                .map(|query| exchange(Purpose::ReadBack(*group), query));
            if let (true, Some(query)) = (declared.only_on_change, &read_back) {
                write.push(Exchange {
                    is_check: true,
                    ..query.clone()
                });
            }
            write.push(exchange(Purpose::Write(*group), &declared.command));
            write.extend(read_back);
        }
        write.extend(
            errors
                .iter()
                .filter(|_| !instrument.outputs.is_empty())
                .cloned(),
        );
        // A power cycle looks like any other timeout, so getting back in step sets the channels up again.
        let resync = [
            plain(Purpose::Prepare, &protocol.resync),
            setup.clone(),
            errors.clone(),
        ]
        .concat();
        let watchdog = |part: fn(&Watchdog) -> &[Command]| {
            let wanted = protocol
                .watchdog
                .as_ref()
                .filter(|_| !instrument.outputs.is_empty());
            plain(Purpose::Watchdog, wanted.map_or(&[], part))
        };
        let identify = plain(Purpose::Identify, protocol.identify.as_slice());
        let queries = identify
            .iter()
            .chain(&errors)
            .chain(read.iter().filter(|_| !instrument.link.talks_unasked));
        let probe = queries.take(1).cloned().collect();
        let connect = [
            identify,
            plain(Purpose::Prepare, &protocol.start),
            setup,
            watchdog(|watchdog| &watchdog.arm),
            errors,
        ];
        let shutdown = [
            watchdog(|watchdog| &watchdog.disarm),
            plain(Purpose::Stop, &protocol.stop),
        ];
        Self {
            connect: connect.concat(),
            resync,
            read,
            write,
            feed: watchdog(|watchdog| &watchdog.feed),
            probe,
            shutdown: shutdown.concat(),
        }
    }

    pub fn of(&self, job: Job) -> &[Exchange] {
        match job {
            Job::Connect => &self.connect,
            Job::Resync => &self.resync,
            Job::Read => &self.read,
            Job::Write => &self.write,
            Job::Feed => &self.feed,
            Job::Probe => &self.probe,
            Job::Shutdown => &self.shutdown,
        }
    }
}

impl Exchange {
    fn new(
        instrument: &TextInstrument,
        purpose: Purpose,
        command: &Command,
        listed: &[usize],
    ) -> Self {
        let mut new = Self {
            purpose,
            command: command.clone(),
            listed: listed.into(),
            order: Vec::new(),
            output: None,
            is_check: false,
            fixed: Vec::new(),
        };
        let (ids, mut fixed): (Vec<&str>, _) = (
            listed
                .iter()
                .map(|channel| new.id(instrument, *channel))
                .collect(),
            Vec::new(),
        );
        command.send.render(
            Filling {
                channels: &ids,
                values: &[],
            },
            &List::default(),
            &instrument.protocol.notation,
            &mut fixed,
        );
        new.fixed = fixed;
        new
    }

    fn id<'a>(&self, instrument: &'a TextInstrument, channel: usize) -> &'a str {
        match self.purpose {
            Purpose::SetUp(read) | Purpose::Read(read) => {
                &instrument.protocol.reads[read].channels[channel].id
            }
            Purpose::Write(write) | Purpose::ReadBack(write) => {
                &instrument.protocol.writes[write].channels[channel].id
            }
            _ => "",
        }
    }

    pub fn channel<'a>(&self, instrument: &'a TextInstrument) -> Option<&'a str> {
        self.listed
            .first()
            .map(|channel| self.id(instrument, *channel))
    }

    /// Appends the message, without its ending. Only a write uses `value`.
    pub fn render(&self, instrument: &TextInstrument, value: f64, out: &mut Vec<u8>) {
        let Purpose::Write(write) = self.purpose else {
            return out.extend_from_slice(&self.fixed);
        };
        let protocol = &instrument.protocol;
        let send = protocol.writes[write]
            .off
            .as_ref()
            .filter(|_| !is_on(value))
            .unwrap_or(&self.command.send);
        send.render(
            Filling {
                channels: self.channel(instrument).as_slice(),
                values: &[value],
            },
            &List::default(),
            &protocol.notation,
            out,
        );
    }

    /// With values of a usual length, and some to spare.
    pub fn usual_time(&self, instrument: &TextInstrument) -> Duration {
        const USUAL: f64 = -1234.5678;
        let (protocol, link) = (&instrument.protocol, &instrument.link);
        let (mut message, mut bytes) = (Vec::new(), Vec::new());
        self.render(instrument, USUAL, &mut message);
        instrument.encode(&message, !self.command.replies.is_empty(), &mut bytes);
        if protocol.echo {
            bytes.extend(message.iter().chain(&protocol.reply_end));
        }
        let (values, no_list) = (vec![USUAL; self.order.len().max(1)], List::default());
        let (list, notation) = match self.purpose {
            Purpose::Read(read) => (&protocol.reads[read].list, &protocol.reads[read].notation),
            _ => (&no_list, &protocol.notation),
        };
        let thinking = self
            .command
            .replies
            .first()
            .map_or(Duration::ZERO, |reply| {
                reply.render(
                    Filling {
                        channels: self.channel(instrument).as_slice(),
                        values: &values,
                    },
                    list,
                    notation,
                    &mut bytes,
                );
                bytes.extend(&protocol.reply_end);
                protocol.response * values.len() as u32
            });
        link.wire_time(bytes.len()) + thinking + protocol.pause
    }
}
