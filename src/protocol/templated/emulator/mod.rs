//! An instrument that behaves as its protocol file says.

mod reading;
mod speaking;
mod states;

use std::collections::VecDeque;
use std::time::Duration;

use super::file::CommandSpec;
use super::prologix::Heard;
use super::request::listener::MessageSplitter;
use super::request::meter::Meter;
use super::request::{HostRequest, Purpose};
use super::template::Template;
use super::{ChannelRef, Few, TemplatedInstrument};
use crate::protocol::actuator::Actuator;
use crate::protocol::{Emulator, Surroundings, Upset};
use crate::signal::{Time, is_on};

/// The share of a pause for which the emulator is deaf. A host counts from when it sent the last byte,
/// and clocks differ a little.
const PAUSE_SHARE: f64 = 0.9;
const ERROR_QUEUE: usize = 10;

/// An emulated instrument, which takes the host's requests and answers them by the protocol file's templates.
pub struct TemplatedEmulator {
    instrument: TemplatedInstrument,
    listener: MessageSplitter,
    /// The set-up of each read.
    meters: Vec<Meter>,
    /// For each of the protocol's states, whether the instrument is in it.
    is_in_state: Vec<bool>,
    /// The value that each channel of each write is set to.
    held: Vec<Vec<f64>>,
    /// One for each of the rig's outputs.
    actuators: Vec<Actuator>,
    /// The channels of the last reading whose sensors were broken or out of range.
    broken: Few<ChannelRef>,
    errors: VecDeque<Vec<u8>>,
    /// The replies so far, while a chain of commands with `;` between them is carried out.
    chained: Option<Vec<Vec<u8>>>,
    /// A reply that waits for the GPIB adapter to fetch it, and the time when it is ready.
    waiting: Option<(Vec<u8>, Time)>,
    /// When the last byte came. A new request can begin after a silence as long as `gap`.
    last_byte_at: Time,
    gap: Duration,
    deaf_until: Time,
    next_remark: Time,
    upset: Option<Upset>,
    is_refusing: bool,
    is_swapped: bool,
    is_busy: bool,
    is_warming_up: bool,
    lacks_options: bool,
    is_started: bool,
    /// When the pause after the last command ends.
    paused_until: Time,
    /// When the instrument's watchdog switches the outputs off, if it is armed.
    watchdog_due: Option<Time>,
}

impl TemplatedEmulator {
    pub fn new(instrument: TemplatedInstrument) -> Self {
        let protocol = &instrument.protocol;
        Self {
            listener: MessageSplitter::new(&instrument),
            meters: Meter::all(&instrument),
            is_in_state: vec![false; protocol.quirks.states.len()],
            held: protocol
                .writes
                .iter()
                .map(|write| vec![0.0; write.channels.len()])
                .collect(),
            broken: Few::new(),
            errors: VecDeque::new(),
            last_byte_at: Time::ZERO,
            gap: instrument.link.gap_between_frames() / 2,
            chained: None,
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
            is_busy: false,
            is_warming_up: false,
            lacks_options: false,
            actuators: vec![Actuator::default(); instrument.outputs.len()],
            is_started: false,
            paused_until: Time::ZERO,
            watchdog_due: None,
            instrument,
        }
    }

    /// Takes one whole message. Returns the time when the instrument is ready for the next.
    fn hear(&mut self, message: &[u8], at: Time, world: &mut dyn Surroundings) -> Time {
        let protocol = self.instrument.protocol.clone();
        if protocol.quirks.deaf_in_pause {
            let pause = protocol.line.pause.mul_f64(PAUSE_SHARE);
            if at < std::mem::replace(&mut self.paused_until, at + pause) && world.has_delays() {
                return at;
            }
        }
        if protocol.line.has_raw_echo() {
            world.say(&[message, &protocol.line.request_end].concat(), at);
        } else if protocol.line.echo {
            self.put_on_line([message, &protocol.line.reply_end.text].concat(), at, world);
        }
        let is_chain = protocol.quirks.takes_chains
            && message.contains(&b';')
            && self.listener.follower.peek(&protocol, message).is_none();
        if is_chain {
            self.carry_out_chain(message, at, world)
        } else {
            self.carry_out(message, at, world)
        }
    }

    fn carry_out_chain(
        &mut self,
        message: &[u8],
        mut at: Time,
        world: &mut dyn Surroundings,
    ) -> Time {
        self.chained = Some(Vec::new());
        for command in message
            .split(|byte| *byte == b';')
            .filter(|command| !command.is_empty())
        {
            let is_known = self.instrument.protocol.recognise(command).is_some();
            let from_root = command.strip_prefix(b":").filter(|_| !is_known);
            at = self.carry_out(from_root.unwrap_or(command), at, world);
        }
        match self.chained.take().filter(|replies| !replies.is_empty()) {
            Some(replies) => self.say(replies.join(&b';'), None, at, world),
            None => self.prompt(at, world),
        }
    }

    fn carry_out(&mut self, message: &[u8], at: Time, world: &mut dyn Surroundings) -> Time {
        let protocol = self.instrument.protocol.clone();
        if self.is_busy
            && let Some(reply) = self.first_form(&protocol.busy_replies)
        {
            return self.say(reply, None, at + protocol.line.response, world);
        }
        if let Some(done) = self.obey_in_state(message, at, world) {
            return done;
        }
        if let Some(reply) = protocol.quirks.answers.to(message) {
            return self.say(reply.into(), None, at + protocol.line.response, world);
        }
        match self.listener.follower.take(&protocol, message) {
            None => self.refuse(at, world),
            Some(request) if !request.is_complete() => self.answer(&request, &[], at, world),
            Some(request) => self.obey(&request, message, at, world),
        }
    }

    fn obey(
        &mut self,
        request: &HostRequest,
        message: &[u8],
        at: Time,
        world: &mut dyn Surroundings,
    ) -> Time {
        let protocol = self.instrument.protocol.clone();
        let (command, channels) = (request.command, &request.channels);
        let is_optional = command.is_some_and(|command| command.wait.is_some());
        let is_query = matches!(
            request.purpose,
            Purpose::Require(_) | Purpose::ReadBack(_) | Purpose::ReadStatus(_) | Purpose::Status
        );
        if self.lacks_options && is_optional && is_query {
            return self.refuse(at, world);
        }
        let lacking = protocol
            .watchdog
            .as_ref()
            .filter(|_| self.lacks_options && request.purpose == Purpose::Watchdog);
        if let Some(reply) = lacking.and_then(|watchdog| self.first_form(&watchdog.lacking)) {
            return self.say(reply, command, at + protocol.line.response, world);
        }
        self.follow_watchdog(command, at);
        // One request can serve several purposes, such as the identity and a read-back.
        let is_same_request = |other: Option<&CommandSpec>| {
            other
                .zip(command)
                .is_some_and(|(other, own)| other.send == own.send)
        };
        self.is_started |= is_same_request(protocol.start.last());
        match request.purpose {
            _ if self.is_swapped && is_same_request(protocol.identify.as_ref()) => {
                return self.say(b"SOME,OTHER,INSTRUMENT".into(), command, at, world);
            }
            Purpose::Write(_) | Purpose::Stop if self.is_refusing => {
                if let Some(said) = self.refuse_write(command, at, world) {
                    return said;
                }
            }
            Purpose::SetUp(read) => self.meters[read].set_up(
                &self.instrument,
                command,
                channels,
                request.values.first().copied(),
            ),
            Purpose::Read(read) => return self.read(read, channels, at, world),
            Purpose::ReadStatus(read) => return self.tell_status(read, channels, at, world),
            Purpose::Write(group) => {
                let values = request.values.iter().cycle();
                for (channel, value) in channels.iter().copied().zip(values) {
                    self.set(ChannelRef { group, channel }, *value, at, world);
                }
            }
            Purpose::Stop | Purpose::Reset => self.reset(at, world),
            Purpose::ErrorQueue if !self.errors.is_empty() => {
                let error = self.errors.pop_front().unwrap_or_default();
                return self.say(error, command, at + protocol.line.response, world);
            }
            Purpose::Prepare => self.prepare(command, message, at, world),
            _ => {}
        }
        let values: Few<f64> = match request.purpose {
            Purpose::Write(group) => {
                let accepted = |channel| self.accepted(ChannelRef { group, channel });
                channels.iter().copied().map(accepted).collect()
            }
            Purpose::ReadBack(group) => channels
                .iter()
                .map(|channel| self.held[group][*channel])
                .map(|held| {
                    protocol.writes[group]
                        .levels
                        .map_or(held, |levels| levels[usize::from(is_on(held))])
                })
                .collect(),
            _ => Few::new(),
        };
        self.answer(request, &values, at, world)
    }

    fn prepare(
        &mut self,
        command: Option<&CommandSpec>,
        message: &[u8],
        at: Time,
        world: &mut dyn Surroundings,
    ) {
        let protocol = self.instrument.protocol.clone();
        if protocol.is_request_in(&protocol.quirks.resets, message) {
            self.reset(at, world);
        }
        // Only `*CLS` is known to clear the error queue. If the protocol never sends it, any preparing command does.
        let clears = |command: &CommandSpec| command.send == Template::of_text(b"*CLS");
        if command.is_none_or(clears) || !protocol.start.iter().chain(&protocol.resync).any(clears)
        {
            self.errors.clear();
        }
    }

    fn queue_error(&mut self, error: Option<Vec<u8>>) {
        self.errors
            .extend(error.filter(|_| self.errors.len() < ERROR_QUEUE));
    }

    /// Arms, feeds or disarms the watchdog. Commands are compared by what they send, since a `feed` can have another
    /// purpose too. If the protocol has no `arm`, the first `feed` arms the watchdog.
    fn follow_watchdog(&mut self, command: Option<&CommandSpec>, at: Time) {
        let (Some(watchdog), Some(command)) = (&self.instrument.protocol.watchdog, command) else {
            return;
        };
        let is_in =
            |commands: &[CommandSpec]| commands.iter().any(|own| own.sends_the_same_as(command));
        let is_running = self.watchdog_due.is_some() || watchdog.arm.is_empty();
        if is_in(&watchdog.arm) || is_in(&watchdog.feed) && is_running {
            self.watchdog_due = Some(at + watchdog.timeout);
        } else if is_in(&watchdog.disarm) {
            self.watchdog_due = None;
        }
    }

    /// Reports a refused write in whatever way the protocol has. `None` if the write is to get its usual reply.
    fn refuse_write(
        &mut self,
        command: Option<&CommandSpec>,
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
            !usual.is_empty() && usual.codings().count() == 0
        });
        let reply = self.error_reply().unwrap_or_else(|| b"?".into());
        says_so.then(|| self.say(reply, command, at + protocol.line.response, world))
    }

    fn refuse(&mut self, at: Time, world: &mut dyn Surroundings) -> Time {
        let protocol = self.instrument.protocol.clone();
        if protocol.quirks.unknown_resets {
            self.reset(at, world);
        }
        match protocol.quirks.unknown.clone() {
            Some(error) if protocol.error_queue.is_none() => {
                return self.say(error, None, at, world);
            }
            error => self.queue_error(error),
        }
        self.prompt(at, world)
    }

    fn set(&mut self, used: ChannelRef, value: f64, at: Time, world: &mut dyn Surroundings) {
        let write = &self.instrument.protocol.writes[used.group];
        if write
            .accepts
            .is_some_and(|[low, high]| !(low..=high).contains(&value))
        {
            return;
        }
        let range = write.settings[used.channel].range;
        let value = range.map_or(value, |[low, high]| value.clamp(low, high));
        match self.instrument.output_on(used) {
            Some(output) if !self.actuators[output].is_ideal() => {
                self.actuators[output].write(value, at);
                self.move_outputs(at, world);
            }
            _ => self.hold(used, value, at, world),
        }
    }

    /// The value that an output is to have, which is what the reply to a write shows.
    fn accepted(&self, used: ChannelRef) -> f64 {
        let output = self.instrument.output_on(used);
        let awaited = output.and_then(|output| self.actuators[output].destination());
        awaited.unwrap_or(self.held[used.group][used.channel])
    }

    fn move_outputs(&mut self, at: Time, world: &mut dyn Surroundings) {
        for output in 0..self.actuators.len() {
            let used = self.instrument.outputs[output];
            let held = self.held[used.group][used.channel];
            if let Some(value) = self.actuators[output].advance(held, at) {
                self.hold(used, value, at, world);
            }
        }
    }

    /// The instrument sets one of the rig's outputs itself, whatever was on its way there.
    fn force(&mut self, output: usize, value: f64, at: Time, world: &mut dyn Surroundings) {
        self.actuators[output].interrupt();
        self.hold(self.instrument.outputs[output], value, at, world);
    }

    fn switch_all_off(&mut self, at: Time, world: &mut dyn Surroundings) {
        for output in 0..self.actuators.len() {
            self.force(output, 0.0, at, world);
        }
    }

    fn hold(&mut self, used: ChannelRef, value: f64, at: Time, world: &mut dyn Surroundings) {
        self.held[used.group][used.channel] = value;
        let is_analog = !self.instrument.setting_of(used).logic;
        let meant = self
            .scale()
            .filter(|_| is_analog)
            .map_or(value, |scale| scale.inverse().apply(value));
        let fixed = self
            .states()
            .flat_map(|state| &state.holds)
            .find(|(own, _)| *own == used);
        let value = fixed.map_or(meant, |(_, value)| *value);
        if let Some(output) = self.instrument.output_on(used) {
            world.drive(output, value, at);
        }
    }

    fn reset(&mut self, at: Time, world: &mut dyn Surroundings) {
        for held in &mut self.held {
            held.fill(0.0);
        }
        self.meters = Meter::all(&self.instrument);
        self.switch_all_off(at, world);
    }
}

impl Emulator for TemplatedEmulator {
    fn receive(&mut self, byte: u8, at: Time, world: &mut dyn Surroundings) -> Time {
        if at - std::mem::replace(&mut self.last_byte_at, at) > self.gap {
            self.listener.note_gap();
        }
        match self.listener.take(byte).filter(|_| at >= self.deaf_until) {
            Some(Heard::Data(message)) => {
                self.waiting = None;
                let ready = self.hear(&message, at, world);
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

    fn absorb(&mut self, bytes: &[u8]) -> usize {
        self.listener.absorb(bytes)
    }

    fn resume(&mut self, at: Time, outputs: &[f64]) {
        self.next_remark = self.next_remark.max(at);
        for (used, value) in self.instrument.outputs.iter().zip(outputs) {
            self.held[used.group][used.channel] = *value;
        }
    }

    fn next_remark(&self) -> Time {
        let changes = self.actuators.iter().map(Actuator::next_change);
        changes
            .chain(self.watchdog_due)
            .fold(self.next_remark, Time::min)
    }

    fn remark(&mut self, at: Time, world: &mut dyn Surroundings) {
        if self.watchdog_due.take_if(|due| *due <= at).is_some() {
            self.switch_all_off(at, world);
        }
        self.move_outputs(at, world);
        if self.next_remark <= at {
            self.next_remark = at + self.instrument.protocol.reads[0].interval;
            self.read(0, &[0], at, world);
        }
    }

    fn upset(&mut self, upset: Upset, at: Time, world: &mut dyn Surroundings) {
        let settle = self.instrument.link.settle;
        match upset {
            // A board that needs time to settle does so because opening its port resets it.
            Upset::PortOpened if settle.is_zero() => {}
            Upset::NoResponse(_) | Upset::Gateway(_) => {}
            Upset::PortOpened | Upset::PowerCycle => {
                self.reset(at, world);
                self.deaf_until = at + settle.mul_f64(PAUSE_SHARE);
                self.waiting = None;
                self.next_remark = self.next_remark.max(self.deaf_until);
                self.errors.clear();
                self.listener.follower.forget_steps();
                self.is_started = false;
                self.watchdog_due = None;
            }
            Upset::Refuse(begins) => self.is_refusing = begins,
            Upset::Swap(begins) => self.is_swapped = begins,
            Upset::Busy(begins) => self.is_busy = begins,
            Upset::Lacks(begins) => self.lacks_options = begins,
            Upset::WarmingUp(begins) => self.is_warming_up = begins,
            Upset::Trip(output) => self.force(output, 0.0, at, world),
            Upset::Panel { output, value } => self.force(output, value, at, world),
            Upset::Habit {
                output,
                habit,
                begins,
            } => self.actuators[output].set_habit(habit, begins),
            Upset::State { state, begins } => self.change_state(state, begins, at, world),
            Upset::ErrorCode(_) | Upset::OutOfStep => self.upset = Some(upset),
        }
    }
}
