//! An instrument that behaves as its protocol file says.

use std::collections::VecDeque;
use std::time::Duration;

use serialport::FlowControl;

use super::file::{Command, Layout, LeftState};
use super::grammar::{Few, Purpose, Request};
use super::listener::Listener;
use super::meter::Meter;
use super::prologix::Heard;
use super::template::{Field, Filling, List, Notation, Template};
use super::{TextInstrument, Used};
use crate::protocol::framer::{XOFF, XON};
use crate::protocol::{Emulator, Surroundings, Upset};
use crate::signal::{LinearMap, Time};

/// A host counts a pause from when it sent the last byte, and clocks differ a little.
const PAUSE_SHARE: f64 = 0.9;
const ERROR_QUEUE: usize = 10;
const USUAL_REPLY: usize = 64;

pub struct TextEmulator {
    instrument: TextInstrument,
    listener: Listener,
    /// One for each read.
    meters: Vec<Meter>,
    /// For each of the protocol's states, whether it is in it.
    is_in_state: Vec<bool>,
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
            meters: Meter::all(&instrument),
            is_in_state: vec![false; protocol.quirks.states.len()],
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
        let paused_until = std::mem::replace(
            &mut self.paused_until,
            at + protocol.pause.mul_f64(PAUSE_SHARE),
        );
        if protocol.quirks.deaf_in_pause && at < paused_until && world.has_delays() {
            return at;
        }
        if protocol.echo {
            self.say(message.into(), at, world);
        }
        if let Some(done) = self.obey_in_state(message, at, world) {
            return done;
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
        self.is_started |= protocol
            .start
            .last()
            .zip(command)
            .is_some_and(|(last, own)| last.send == own.send);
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
            Purpose::SetUp(read) => {
                self.meters[read].set_up(&self.instrument, command, &channels, value)
            }
            Purpose::Read(read) => return self.read(read, &channels, at, world),
            Purpose::Write(group) | Purpose::ReadBack(group) => {
                for used in channels.iter().map(|channel| Used {
                    group,
                    channel: *channel,
                }) {
                    if let Some(value) = value {
                        self.set(used, value, at, world);
                    }
                    values.push(self.held[group][used.channel]);
                }
            }
            Purpose::Stop | Purpose::Reset => self.reset(at, world),
            Purpose::ErrorQueue if !self.errors.is_empty() => {
                let error = self.errors.pop_front().unwrap_or_default();
                return self.say(error, at + protocol.response, world);
            }
            Purpose::Prepare => {
                if protocol.is_request_in(&protocol.quirks.resets, message) {
                    self.reset(at, world);
                }
                // Only `*CLS` is known to clear the queue. A protocol that has none is taken to have another way.
                let clears = |command: &Command| command.send == Template::of_text(b"*CLS");
                if command.is_none_or(clears)
                    || !protocol.start.iter().chain(&protocol.resync).any(clears)
                {
                    self.errors.clear();
                }
            }
            _ => {}
        }
        let offered = protocol.channels_for(purpose);
        let ids: Few<&str> = channels
            .iter()
            .map(|channel| offered[*channel].id.as_str())
            .collect();
        let filling = Filling {
            channels: &ids,
            values: &values,
            ..Filling::default()
        };
        let Some(command) = command.filter(|command| !command.replies.is_empty()) else {
            return at;
        };
        match command.wait {
            Some(wait)
                if protocol.quirks.skips_optional_answers && command.replies[0].is_empty() =>
            {
                if world.has_delays() {
                    self.deaf_until = at + wait.mul_f64(PAUSE_SHARE);
                }
                at
            }
            _ => {
                let reply = render(
                    &command.replies[0],
                    filling,
                    &List::default(),
                    &protocol.notation,
                );
                self.say(reply, at + protocol.response, world)
            }
        }
    }

    fn states(&self) -> impl Iterator<Item = &LeftState> {
        let states = self
            .instrument
            .protocol
            .quirks
            .states
            .iter()
            .zip(&self.is_in_state);
        states.filter_map(|(state, is_in)| is_in.then_some(state))
    }

    fn scale(&self) -> Option<LinearMap> {
        self.states().find_map(|state| state.scale)
    }

    /// `None` unless the state that it was left in decides what becomes of the message.
    fn obey_in_state(
        &mut self,
        message: &[u8],
        at: Time,
        world: &mut dyn Surroundings,
    ) -> Option<Time> {
        let protocol = self.instrument.protocol.clone();
        let is_in = |templates: &[Template]| protocol.is_request_in(templates, message);
        for (place, state) in protocol.quirks.states.iter().enumerate() {
            if !self.is_in_state[place] {
                continue;
            }
            if is_in(&state.refuses) {
                self.queue_error(state.error.clone());
                return Some(at);
            }
            if let Some((_, reply)) = state
                .answers
                .iter()
                .find(|(query, _)| query.eq_ignore_ascii_case(message.trim_ascii()))
            {
                return Some(self.say(reply.clone(), at + protocol.response, world));
            }
            if is_in(&state.until) {
                self.change_state(place, false, at, world);
            }
        }
        None
    }

    fn change_state(&mut self, state: usize, is_in: bool, at: Time, world: &mut dyn Surroundings) {
        let true_value = |emulator: &Self, value: f64| {
            emulator
                .scale()
                .map_or(value, |scale| scale.inverse().apply(value))
        };
        let before: Vec<_> = self
            .instrument
            .outputs
            .iter()
            .map(|used| (*used, true_value(self, self.held[used.group][used.channel])))
            .collect();
        self.is_in_state[state] = is_in;
        for (used, value) in before {
            let is_logic = self.instrument.protocol.writes[used.group].logic;
            let value = match self.scale() {
                _ if is_logic => self.held[used.group][used.channel],
                Some(scale) => scale.apply(value),
                None => value,
            };
            self.hold(used, value, at, world);
        }
    }

    fn queue_error(&mut self, error: Option<Vec<u8>>) {
        self.errors
            .extend(error.filter(|_| self.errors.len() < ERROR_QUEUE));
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
        if protocol.error_queue.is_some() {
            self.queue_error(Some(b"-221,\"Settings conflict\"".into()));
        }
        let can_only_say_so = protocol.error_queue.is_none()
            && !protocol.error_replies.is_empty()
            && protocol
                .writes
                .iter()
                .all(|write| write.read_back.is_none());
        let says_so = command?.replies.first().map_or(can_only_say_so, |usual| {
            !usual.is_empty() && !usual.has(Field::Value)
        });
        let reply = self.error_reply().unwrap_or_else(|| b"?".into());
        says_so.then(|| self.say(reply, at + protocol.response, world))
    }

    fn error_reply(&self) -> Option<Vec<u8>> {
        let protocol = &self.instrument.protocol;
        Some(render(
            protocol.error_replies.first()?,
            Filling::default(),
            &List::default(),
            &protocol.notation,
        ))
    }

    fn refuse(&mut self, at: Time, world: &mut dyn Surroundings) -> Time {
        let protocol = self.instrument.protocol.clone();
        if protocol.quirks.unknown_resets {
            self.reset(at, world);
        }
        match protocol.quirks.unknown.clone() {
            Some(error) if protocol.error_queue.is_none() => return self.say(error, at, world),
            error => self.queue_error(error),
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
            &self.meters[group].listed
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
        let (mut values, mut tags, mut time) = (Few::new(), Few::new(), Duration::ZERO);
        for channel in order.iter().copied() {
            let used = Used { group, channel };
            let is_fed = self
                .instrument
                .inputs_on(used)
                .next()
                .is_some_and(|input| world.feeds(input));
            let (value, measure) =
                self.meters[group].measure(&self.instrument, channel, at + time, world);
            values.push(match self.instrument.written_as(used) {
                Some(written) if !is_fed => self.held[written.group][written.channel],
                _ => self.scale().map_or(value, |scale| scale.apply(value)),
            });
            tags.push(measure.tags.first().map_or(&[][..], Vec::as_slice));
            time += measure.time;
        }
        let is_garbled = spoil(&mut values, self.upset.take());
        for (value, channel) in values.iter_mut().zip(&order) {
            if !self.is_started {
                *value += protocol.quirks.error_until_started;
            }
            if !value.is_nan() && !read.coding_of(*channel).can_say(*value) {
                *value = f64::INFINITY.copysign(*value);
            }
        }
        let has_no_mark = read.notation.overloads.is_empty();
        let ids: Few<&str> = order
            .iter()
            .map(|channel| read.channels[*channel].id.as_str())
            .collect();
        let labels: Few<&[u8]> = self
            .instrument
            .labels
            .iter()
            .map(String::as_bytes)
            .collect();
        let filling = Filling {
            channels: &ids,
            values: &values,
            labels: &labels,
            tags: &tags,
        };
        // An instrument with no word for an overload prints what an Arduino does.
        let reply = match values[..] {
            _ if is_garbled => b"ovf".into(),
            [only] if only.is_infinite() && has_no_mark && labels.is_empty() => self
                .error_reply()
                .filter(|_| protocol.only_talks())
                .unwrap_or_else(|| b"ovf".into()),
            _ => render(
                &read.command.replies[0],
                filling,
                &read.list,
                &read.notation,
            ),
        };
        drop((labels, tags));
        self.say(
            reply,
            at + time + protocol.response * order.len() as u32,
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
        let is_analog = !self.instrument.protocol.writes[used.group].logic;
        let meant = self
            .scale()
            .filter(|_| is_analog)
            .map_or(value, |scale| scale.inverse().apply(value));
        let fixed = self
            .states()
            .flat_map(|state| &state.holds)
            .find(|(own, _)| *own == used);
        let value = fixed.map_or(meant, |(_, value)| *value);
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
        for held in &mut self.held {
            held.fill(0.0);
        }
        self.meters = Meter::all(&self.instrument);
        for output in self.instrument.outputs.clone() {
            self.hold(output, 0.0, at, world);
        }
    }

    fn say(&mut self, mut reply: Vec<u8>, at: Time, world: &mut dyn Surroundings) -> Time {
        let TextInstrument { protocol, link, .. } = &self.instrument;
        if protocol.quirks.wraps_in_xoff && link.flow == FlowControl::Software {
            reply.insert(0, XOFF);
            reply.push(XON);
        }
        reply.extend(&protocol.reply_end);
        if self.listener.fetch_time().is_some() {
            self.waiting = Some((reply, at));
        } else {
            world.say(&reply, at);
        }
        at
    }

    /// Gives the adapter the reply, if that is ready in time. Returns when the adapter is free again.
    fn hand_over(&mut self, at: Time, world: &mut dyn Surroundings) -> Time {
        let gives_up = at + self.listener.fetch_time().unwrap_or_default();
        let Some((reply, ready)) = self
            .waiting
            .take_if(|(_, ready)| *ready <= gives_up || !world.has_delays())
        else {
            return gives_up;
        };
        world.say(&reply, ready.max(at));
        ready.max(at)
    }
}

/// True if the whole reply is to be garbled.
fn spoil(values: &mut [f64], upset: Option<Upset>) -> bool {
    match upset {
        Some(Upset::ErrorCode(60_000)) => values[0] = f64::INFINITY,
        Some(Upset::ErrorCode(65_000)) => values[0] = f64::NEG_INFINITY,
        Some(Upset::ErrorCode(70_000..) | Upset::OutOfStep) => return true,
        _ => {}
    }
    false
}

fn render(template: &Template, filling: Filling, list: &List, notation: &Notation) -> Vec<u8> {
    let mut reply = Vec::with_capacity(USUAL_REPLY);
    template.render(filling, list, notation, &mut reply);
    // A bare `{text}` stands for some text, and an empty line would be passed over.
    if reply.is_empty() && !template.is_empty() {
        reply.push(b'?');
    }
    reply
}

impl Emulator for TextEmulator {
    fn receive(&mut self, byte: u8, at: Time, world: &mut dyn Surroundings) -> Time {
        match self.listener.take(byte).filter(|_| at >= self.deaf_until) {
            Some(Heard::Data(message)) => {
                self.waiting = None;
                let ready = self.obey(&message, at, world);
                // The adapter goes on while the instrument works.
                if self.waiting.is_some() { at } else { ready }
            }
            Some(Heard::Read) => {
                if self.instrument.protocol.only_talks() && self.waiting.is_none() {
                    self.read(0, &[0], at, world);
                }
                self.hand_over(at, world)
            }
            Some(Heard::Clear) => {
                self.waiting = None;
                at
            }
            _ => at,
        }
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
            Upset::NoResponse(_) => {}
            Upset::PortOpened | Upset::PowerCycle => {
                self.reset(at, world);
                self.deaf_until = at + settle.mul_f64(PAUSE_SHARE);
                self.waiting = None;
                self.next_remark = self.next_remark.max(self.deaf_until);
                self.errors.clear();
                self.is_started = false;
                self.watchdog_due = None;
            }
            Upset::Refuse(begins) => self.is_refusing = begins,
            Upset::Swap(begins) => self.is_swapped = begins,
            Upset::Trip(output) => self.hold(self.instrument.outputs[output], 0.0, at, world),
            Upset::State { state, begins } => self.change_state(state, begins, at, world),
            Upset::ErrorCode(_) | Upset::OutOfStep => self.upset = Some(upset),
        }
    }
}
