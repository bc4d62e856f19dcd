//! An instrument that behaves as its protocol file says.

use std::collections::VecDeque;

use super::file::{Command, Layout};
use super::grammar::{Few, Purpose, Request};
use super::listener::Listener;
use super::prologix::Heard;
use super::template::{Field, Filling, List, Notation};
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
    is_refusing: bool,
    is_swapped: bool,
    is_started: bool,
    /// When the pause after the last command ends.
    paused_until: Time,
    /// When its watchdog, if that is armed, switches the outputs off.
    watchdog_due: Option<Time>,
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
            is_refusing: false,
            is_swapped: false,
            is_started: false,
            paused_until: Time::ZERO,
            watchdog_due: None,
            instrument,
        }
    }

    /// Returns when it is ready for the next message.
    fn obey(&mut self, message: &[u8], at: Time, world: &mut dyn Surroundings) -> Time {
        let protocol = self.instrument.protocol.clone();
        // A host counts the pause from when it sent the last byte, and clocks differ a little.
        let paused_until =
            std::mem::replace(&mut self.paused_until, at + protocol.pause.mul_f64(0.9));
        if protocol.quirks.deaf_in_pause && at < paused_until {
            return at;
        }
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
        self.follow_watchdog(command, at);
        let mut values = Few::new();
        match purpose {
            Purpose::Identify if self.is_swapped => {
                return self.say(b"SOME,OTHER,INSTRUMENT".into(), at, world);
            }
            Purpose::Write(_) | Purpose::Stop if self.is_refusing => {
                if let Some(said) = self.refuse_write(command, at, world) {
                    return said;
                }
                if let Purpose::Write(group) = purpose {
                    values.extend(channels.iter().map(|channel| self.held[group][*channel]));
                }
            }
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
            Purpose::Prepare => {
                self.errors.clear();
                self.is_started |= protocol
                    .start
                    .last()
                    .is_some_and(|last| Some(&last.send) == command.map(|own| &own.send));
            }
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

    /// A command that feeds the watchdog can have another purpose too, and one that has no `arm` starts it.
    fn follow_watchdog(&mut self, command: Option<&Command>, at: Time) {
        let (Some(watchdog), Some(command)) = (&self.instrument.protocol.watchdog, command) else {
            return;
        };
        let is_in = |commands: &[Command]| commands.iter().any(|own| own.send == command.send);
        let is_running = self.watchdog_due.is_some() || watchdog.arm.is_empty();
        if is_in(&watchdog.arm) || is_in(&watchdog.feed) && is_running {
            self.watchdog_due = Some(at + watchdog.timeout);
        } else if is_in(&watchdog.disarm) {
            self.watchdog_due = None;
        }
    }

    /// Says so in whatever way the protocol has. `None` if the usual reply is all that it gives.
    fn refuse_write(
        &mut self,
        command: Option<&Command>,
        at: Time,
        world: &mut dyn Surroundings,
    ) -> Option<Time> {
        let protocol = self.instrument.protocol.clone();
        if protocol.error_queue.is_some() && self.errors.len() < ERROR_QUEUE {
            self.errors.push_back(b"-221,\"Settings conflict\"".into());
        }
        let usual = command?.replies.first()?;
        if usual.is_empty() || usual.has(Field::Value) {
            return None;
        }
        let mut reply = Vec::new();
        match protocol.error_replies.first() {
            Some(error) => error.render(
                Filling::default(),
                &List::default(),
                &protocol.notation,
                &mut reply,
            ),
            None => reply.extend(b"?"),
        }
        Some(self.say(reply, at + protocol.response, world))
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
        if !self.is_started {
            values
                .iter_mut()
                .for_each(|value| *value += protocol.quirks.error_until_started);
        }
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
            self.hold(
                used,
                write
                    .range
                    .map_or(value, |[low, high]| value.clamp(low, high)),
                at,
                world,
            );
        }
    }

    fn hold(&mut self, used: Used, value: f64, at: Time, world: &mut dyn Surroundings) {
        self.held[used.group][used.channel] = value;
        if let Some(output) = self
            .instrument
            .outputs
            .iter()
            .position(|output| *output == used)
        {
            world.drive(output, value, at);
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
            .min(self.watchdog_due.unwrap_or(Time::NEVER))
    }

    fn remark(&mut self, at: Time, world: &mut dyn Surroundings) {
        if self.watchdog_due.take_if(|due| *due <= at).is_some() {
            for output in self.instrument.outputs.clone() {
                self.hold(output, 0.0, at, world);
            }
            return;
        }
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
                self.is_started = false;
                self.watchdog_due = None;
            }
            Upset::Refuse(begins) => self.is_refusing = begins,
            Upset::Swap(begins) => self.is_swapped = begins,
            Upset::Trip(output) => self.hold(self.instrument.outputs[output], 0.0, at, world),
            Upset::ErrorCode(_) | Upset::OutOfStep => self.upset = Some(upset),
        }
    }
}
