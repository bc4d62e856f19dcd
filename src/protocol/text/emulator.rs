//! An instrument that behaves as its protocol file says.

use std::collections::VecDeque;

use super::file::{Command, Layout};
use super::grammar::{Few, Purpose, Request};
use super::listener::Listener;
use super::prologix::Heard;
use super::template::{Filling, List, Notation};
use super::{TextInstrument, Used};
use crate::protocol::{Emulator, Surroundings, Upset};
use crate::signal::Time;

/// Above any instrument's range, and below the value that stands for an open circuit.
const LARGEST_READING: f64 = 1e11;
const ERROR_QUEUE: usize = 10;
const USUAL_REPLY: usize = 64;

pub struct TextEmulator {
    instrument: TextInstrument,
    listener: Listener,
    /// For each read, the channels that the host has listed.
    listed: Vec<Vec<usize>>,
    /// For each channel of each write, the value that it has.
    held: Vec<Vec<f64>>,
    errors: VecDeque<Vec<u8>>,
    /// A reply that waits on the bus, and when it is ready.
    waiting: Option<(Vec<u8>, Time)>,
    deaf_until: Time,
    next_remark: Time,
    upset: Option<Upset>,
}

impl TextEmulator {
    pub fn new(instrument: TextInstrument) -> Self {
        let protocol = &instrument.protocol;
        Self {
            listener: Listener::new(&instrument),
            listed: vec![Vec::new(); protocol.reads.len()],
            held: protocol
                .writes
                .iter()
                .map(|write| vec![0.0; write.channels.len()])
                .collect(),
            errors: VecDeque::new(),
            waiting: None,
            deaf_until: Time::ZERO,
            next_remark: if instrument.link.talks_unasked {
                Time::ZERO
            } else {
                Time::NEVER
            },
            upset: None,
            instrument,
        }
    }

    /// Returns when it is ready for the next message.
    fn obey(&mut self, message: &[u8], at: Time, world: &mut dyn Surroundings) -> Time {
        let protocol = self.instrument.protocol.clone();
        if protocol.echo {
            self.say(message.into(), at, world);
        }
        let Some(Request {
            purpose,
            command,
            channels,
            value,
        }) = protocol.recognise(message)
        else {
            return self.refuse(at, world);
        };
        let mut values = Few::new();
        match purpose {
            Purpose::SetUp(read) if !channels.is_empty() => self.listed[read] = channels.to_vec(),
            Purpose::Read(read) => return self.read(read, &channels, at, world),
            Purpose::Write(group) | Purpose::ReadBack(group) => {
                for used in channels.iter().map(|channel| Used {
                    group,
                    channel: *channel,
                }) {
                    value
                        .into_iter()
                        .for_each(|value| self.set(used, value, at, world));
                    values.push(self.held[group][used.channel]);
                }
            }
            Purpose::Stop | Purpose::Reset => self.reset(at, world),
            Purpose::ErrorQueue if !self.errors.is_empty() => {
                let error = self.errors.pop_front().unwrap_or_default();
                return self.say(error, at + protocol.response, world);
            }
            Purpose::Prepare => self.errors.clear(),
            _ => {}
        }
        let ids: Few<&str> = match purpose {
            Purpose::Write(write) | Purpose::ReadBack(write) => channels
                .iter()
                .map(|channel| protocol.writes[write].channels[*channel].id.as_str())
                .collect(),
            _ => Few::new(),
        };
        match command.and_then(|command| {
            render(command, &ids, &values, &List::default(), &protocol.notation)
        }) {
            Some(reply) => self.say(reply, at + protocol.response, world),
            None => at,
        }
    }

    fn refuse(&mut self, at: Time, world: &mut dyn Surroundings) -> Time {
        let protocol = self.instrument.protocol.clone();
        if protocol.quirks.unknown_resets {
            self.reset(at, world);
        }
        match protocol.quirks.unknown.clone() {
            Some(error) if protocol.error_queue.is_none() => return self.say(error, at, world),
            error => self
                .errors
                .extend(error.filter(|_| self.errors.len() < ERROR_QUEUE)),
        }
        at
    }

    fn read(
        &mut self,
        group: usize,
        asked: &[usize],
        at: Time,
        world: &mut dyn Surroundings,
    ) -> Time {
        let protocol = self.instrument.protocol.clone();
        let read = &protocol.reads[group];
        let listed = if asked.is_empty() {
            &self.listed[group]
        } else {
            asked
        };
        let order = read.reply_order(listed, self.instrument.value_count(group).unwrap_or(1));
        if order.is_empty() {
            return self.refuse(at, world);
        }
        if matches!(read.layout, Layout::Listed { .. }) {
            for output in self.instrument.outputs.clone() {
                if self.instrument.is_opened_by_scan(output, group, &order) {
                    self.set(output, 0.0, at, world);
                }
            }
        }
        let mut sense = |used: Used| match (
            self.instrument.written_as(used),
            self.instrument.inputs_on(used).next(),
        ) {
            (Some(written), input) if !input.is_some_and(|input| world.feeds(input)) => {
                self.held[written.group][written.channel]
            }
            (_, input) => input.map_or(0.0, |input| world.sense(input, at)),
        };
        let mut values: Few<f64> = order
            .iter()
            .map(|channel| {
                sense(Used {
                    group,
                    channel: *channel,
                })
            })
            .collect();
        let upset = self.upset.take();
        if let Some(Upset::ErrorCode(code @ (60_000 | 65_000))) = upset {
            values[0] = if code == 60_000 {
                f64::INFINITY
            } else {
                f64::NEG_INFINITY
            };
        }
        let mut is_garbled = matches!(upset, Some(Upset::ErrorCode(70_000..) | Upset::OutOfStep));
        for value in values
            .iter_mut()
            .filter(|value| value.is_nan() || value.abs() > LARGEST_READING)
        {
            is_garbled |= read.notation.overloads.is_empty();
            *value = read
                .notation
                .overloads
                .first()
                .map_or(0.0, |overload| overload.copysign(*value));
        }
        let ids: Few<&str> = order
            .iter()
            .map(|channel| read.channels[*channel].id.as_str())
            .collect();
        let reply = render(&read.command, &ids, &values, &read.list, &read.notation)
            .filter(|_| !is_garbled);
        // An instrument with no word for an overload prints what an Arduino does.
        self.say(
            reply.unwrap_or_else(|| b"ovf".into()),
            at + protocol.response * order.len() as u32,
            world,
        )
    }

    fn set(&mut self, used: Used, value: f64, at: Time, world: &mut dyn Surroundings) {
        let write = &self.instrument.protocol.writes[used.group];
        if write
            .accepts
            .is_none_or(|[low, high]| (low..=high).contains(&value))
        {
            let value = write
                .range
                .map_or(value, |[low, high]| value.clamp(low, high));
            self.held[used.group][used.channel] = value;
            self.instrument
                .outputs
                .iter()
                .position(|output| *output == used)
                .into_iter()
                .for_each(|output| world.drive(output, value, at));
        }
    }

    fn reset(&mut self, at: Time, world: &mut dyn Surroundings) {
        self.held.iter_mut().for_each(|held| held.fill(0.0));
        self.listed.iter_mut().for_each(Vec::clear);
        (0..self.instrument.outputs.len()).for_each(|output| world.drive(output, 0.0, at));
    }

    fn say(&mut self, mut reply: Vec<u8>, at: Time, world: &mut dyn Surroundings) -> Time {
        reply.extend(&self.instrument.protocol.reply_end);
        if self.listener.holds_replies() {
            self.waiting = Some((reply, at));
        } else {
            world.say(&reply, at);
        }
        at
    }
}

fn render(
    command: &Command,
    channels: &[&str],
    values: &[f64],
    list: &List,
    notation: &Notation,
) -> Option<Vec<u8>> {
    let mut reply = Vec::with_capacity(USUAL_REPLY);
    command
        .replies
        .first()?
        .render(Filling { channels, values }, list, notation, &mut reply);
    Some(reply)
}

impl Emulator for TextEmulator {
    fn receive(&mut self, byte: u8, at: Time, world: &mut dyn Surroundings) -> Time {
        match self.listener.take(byte).filter(|_| at >= self.deaf_until) {
            Some(Heard::Data(message)) => {
                self.waiting = None;
                return self.obey(&message, at, world);
            }
            Some(Heard::Read) => {
                if self.instrument.protocol.only_talks() {
                    self.read(0, &[0], at, world);
                }
                self.waiting
                    .take()
                    .into_iter()
                    .for_each(|(reply, ready)| world.say(&reply, ready.max(at)));
            }
            _ => {}
        }
        at
    }

    fn resume(&mut self, at: Time, outputs: &[f64]) {
        self.next_remark = self.next_remark.max(at);
        for (used, value) in self.instrument.outputs.iter().zip(outputs) {
            self.held[used.group][used.channel] = *value;
        }
    }

    fn next_remark(&self) -> Time {
        self.next_remark
    }

    fn remark(&mut self, at: Time, world: &mut dyn Surroundings) {
        self.next_remark = at + self.instrument.protocol.reads[0].interval;
        self.read(0, &[0], at, world);
    }

    fn upset(&mut self, upset: Upset, at: Time, world: &mut dyn Surroundings) {
        let settle = self.instrument.link.settle;
        match upset {
            // A board that needs time to settle does so because opening its port resets it.
            Upset::PortOpened if settle.is_zero() => {}
            Upset::PortOpened | Upset::PowerCycle => {
                self.reset(at, world);
                (self.deaf_until, self.waiting) = (at + settle.mul_f64(0.9), None);
                self.next_remark = self.next_remark.max(self.deaf_until);
                self.errors.clear();
            }
            Upset::ErrorCode(_) | Upset::OutOfStep => self.upset = Some(upset),
        }
    }
}
