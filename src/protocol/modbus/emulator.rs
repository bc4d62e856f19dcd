//! An emulated Modbus device, which has only the registers that the rig and the model's protocol file name.

use std::collections::BTreeMap;
use std::time::Duration;

use super::Modbus;
use super::care::WatchdogRegisters;
use super::frame::{AduHeader, RequestFinder, Transport};
use super::pdu::{Block, DataTable, Exception, RequestPdu, Response, Words};
use crate::protocol::actuator::Actuator;
use crate::protocol::{Emulator, Surroundings, Upset};
use crate::signal::Time;

/// On a serial line, a write to this address is for every device, and none replies.
const BROADCAST: u8 = 0;

/// The Modbus [`Emulator`].
pub struct ModbusEmulator {
    modbus: Modbus,
    listener: RequestFinder,
    memory: BTreeMap<(DataTable, u16), u16>,
    /// The outputs' initial values have been passed to the [`Surroundings`].
    is_running: bool,
    actuators: Vec<Actuator>,
    is_refusing: bool,
    is_busy: bool,
    is_swapped: bool,
    lacks_watchdog: bool,
    /// When the watchdog, if it is armed, switches the outputs off.
    watchdog_due: Option<Time>,
    is_warming_up: bool,
    /// While the device is off, how long its gateway takes to say so.
    gateway_delay: Option<Duration>,
    /// What spoils the next reading.
    upset: Option<Upset>,
}

fn cells(block: Block) -> impl Iterator<Item = (DataTable, u16)> {
    block.addresses().map(move |address| (block.table, address))
}

impl ModbusEmulator {
    pub fn new(modbus: Modbus) -> Self {
        let registers = modbus
            .named
            .iter()
            .map(|named| &named.register)
            .chain(&modbus.inputs)
            .chain(modbus.outputs.iter().map(|output| &output.register));
        let blocks = registers.flat_map(|register| {
            [
                Some(register.block),
                register.status,
                register.after_off.map(|(block, _)| block),
            ]
        });
        let mut emulator = Self {
            memory: blocks
                .flatten()
                .chain(modbus.care.expectations().map(|(block, _)| block))
                .chain(
                    modbus
                        .care
                        .watchdog
                        .iter()
                        .flat_map(WatchdogRegisters::assignments)
                        .map(|(block, _)| block),
                )
                .flat_map(cells)
                .map(|cell| (cell, 0))
                .collect(),
            listener: RequestFinder::default(),
            is_running: false,
            actuators: vec![Actuator::default(); modbus.outputs.len()],
            is_refusing: false,
            is_busy: false,
            is_swapped: false,
            lacks_watchdog: false,
            watchdog_due: None,
            is_warming_up: false,
            gateway_delay: None,
            upset: None,
            modbus,
        };
        emulator.switch_on();
        emulator
    }

    /// Puts the device into the state that it has at power-on.
    fn switch_on(&mut self) {
        self.memory.values_mut().for_each(|word| *word = 0);
        for (block, word) in self.modbus.care.expectations().collect::<Vec<_>>() {
            self.store(block, &[word], u16::MAX);
        }
        self.clear_outputs(0..self.modbus.outputs.len());
        self.watchdog_due = None;
    }

    /// Follows a write to one of the watchdog's registers. A model that lacks them refuses it.
    fn tend_watchdog(&mut self, request: &RequestPdu, at: Time) -> Result<(), Exception> {
        let Some(watchdog) = &self.modbus.care.watchdog else {
            return Ok(());
        };
        let is_in = |writes: &[(Block, u16)]| {
            writes
                .iter()
                .any(|(block, word)| *block == request.block && request.words[..] == [*word])
        };
        let is_running = self.watchdog_due.is_some() || watchdog.arm.is_empty();
        if self.lacks_watchdog
            && watchdog
                .assignments()
                .any(|(block, _)| block == request.block)
        {
            return Err(Exception::ILLEGAL_ADDRESS);
        } else if is_in(&watchdog.arm) || is_in(&watchdog.feed) && is_running {
            self.watchdog_due = Some(at + watchdog.timeout);
        } else if is_in(&watchdog.disarm) {
            self.watchdog_due = None;
        }
        Ok(())
    }

    /// Sets these outputs to 0 or off. A switch's off need not be a raw 0.
    fn clear_outputs(&mut self, outputs: std::ops::Range<usize>) {
        for output in outputs {
            self.actuators[output].interrupt();
            self.hold(output, 0.0);
        }
    }

    fn hold(&mut self, output: usize, value: f64) {
        let register = &self.modbus.outputs[output].register;
        self.store(register.block, &register.encode(value), u16::MAX);
    }

    /// A switch that is neither on nor off drives nothing.
    fn held(&self, output: usize) -> f64 {
        let register = &self.modbus.outputs[output].register;
        let words = self.load(register.block).unwrap_or_default();
        register.decode(&words).unwrap_or(0.0)
    }

    fn write(&mut self, request: &RequestPdu, at: Time, world: &mut dyn Surroundings) {
        let before: Vec<_> = (0..self.actuators.len())
            .filter(|output| !self.actuators[*output].is_ideal())
            .filter(|output| {
                request
                    .block
                    .overlaps(self.modbus.outputs[*output].register.block)
            })
            .map(|output| (output, self.held(output)))
            .collect();
        self.store(request.block, &request.words, u16::MAX);
        for (output, value) in before {
            let written = self.held(output);
            self.actuators[output].write(written, at);
            self.hold(output, value);
        }
        self.remark(at, world);
    }

    fn load(&self, block: Block) -> Response {
        cells(block)
            .map(|cell| {
                self.memory
                    .get(&cell)
                    .copied()
                    .ok_or(Exception::ILLEGAL_ADDRESS)
            })
            .collect()
    }

    /// Only the bits in `mask` change.
    fn store(&mut self, block: Block, words: &[u16], mask: u16) {
        for (cell, word) in cells(block).zip(words) {
            self.memory
                .entry(cell)
                .and_modify(|old| *old = *old & !mask | word & mask);
        }
    }

    fn drive_outputs(&self, at: Time, world: &mut dyn Surroundings) {
        for output in 0..self.modbus.outputs.len() {
            world.drive(output, self.held(output), at);
        }
    }

    /// An input that no plant feeds reads what has been written to its register.
    fn measure(&mut self, asked: Block, at: Time, world: &mut dyn Surroundings) {
        for input in 0..self.modbus.inputs.len() {
            let register = &self.modbus.inputs[input];
            let (block, faults) = (register.block, &register.faults);
            let symptom = faults
                .rules
                .iter()
                .map(|rule| &rule.symptom)
                .find(|symptom| symptom.is_in_status());
            let good = faults.good_status as u16;
            let bad = symptom.map_or(good ^ 1, |symptom| {
                symptom.put_into(faults.good_status, 0) as u16
            });
            let status = register.status;
            if block.overlaps(asked) && world.feeds(input) {
                let value = world.sense(input, at);
                let words = register
                    .faulty_words(value, world.is_open(input))
                    .unwrap_or_else(|| register.encode(value));
                let mask = if register.is_one_bit() {
                    register.encode(1.0)[0]
                } else {
                    u16::MAX
                };
                self.store(block, &words, mask);
            }
            if let Some(status) = status.filter(|status| status.overlaps(asked)) {
                // Inputs can share a status register, each with a bit of its own.
                self.store(
                    status,
                    &[if world.is_open(input) { bad } else { good }],
                    good | bad,
                );
            }
        }
    }

    fn carry_out(
        &mut self,
        request: &RequestPdu,
        at: Time,
        world: &mut dyn Surroundings,
    ) -> Response {
        let block = request.block;
        if self.gateway_delay.is_some() {
            return Err(Exception::GATEWAY_TIMEOUT);
        }
        if self.is_busy {
            return Err(Exception::BUSY);
        }
        if !block.table.has_bits() && block.count > self.modbus.most_registers.max(2) {
            return Err(Exception::ILLEGAL_VALUE);
        }
        self.load(block)?;
        if self.is_swapped
            && self
                .modbus
                .care
                .identity
                .as_ref()
                .is_some_and(|identity| identity.block == block)
        {
            return Err(Exception::ILLEGAL_ADDRESS);
        }
        let is_measurement = self
            .modbus
            .inputs
            .iter()
            .any(|input| input.block.overlaps(block));
        if request.is_write() && self.is_refusing
            || !request.is_write() && is_measurement && self.is_warming_up
            || !request.is_write()
                && self
                    .upset
                    .take_if(|upset| matches!(upset, Upset::ErrorCode(_)))
                    .is_some()
        {
            return Err(Exception::DEVICE_FAILURE);
        }
        if request.is_write() {
            self.tend_watchdog(request, at)?;
            self.write(request, at, world);
            return Ok(Words::new());
        }
        self.measure(block, at, world);
        self.load(block)
    }
}

impl Emulator for ModbusEmulator {
    fn receive(&mut self, byte: u8, at: Time, world: &mut dyn Surroundings) -> Time {
        let transport = self.modbus.transport;
        let Some(frame) = self.listener.take(byte, transport) else {
            return at;
        };
        let Some((mut envelope, pdu)) = transport.open(&frame) else {
            return at;
        };
        let is_broadcast = envelope.unit == BROADCAST && transport == Transport::Rtu;
        if envelope.unit != self.modbus.unit && !is_broadcast {
            return at;
        }
        if !std::mem::replace(&mut self.is_running, true) {
            self.drive_outputs(at, world);
        }
        let outcome =
            RequestPdu::parse(pdu).map(|request| (self.carry_out(&request, at, world), request));
        if is_broadcast {
            return at;
        }
        if self
            .upset
            .take_if(|upset| *upset == Upset::OutOfStep)
            .is_some()
        {
            envelope = AduHeader {
                unit: !envelope.unit,
                ..envelope
            };
        }
        let mut reply = if self.modbus.link.framing.has_echo {
            frame.clone()
        } else {
            Vec::new()
        };
        transport.wrap(envelope, &mut reply, |out| match &outcome {
            Ok((answer, request)) => request.encode_answer(answer, out),
            Err(exception) => exception.encode(pdu[0], out),
        });
        let ready = at + self.gateway_delay.unwrap_or(self.modbus.response);
        world.say(&reply, ready);
        ready
    }

    fn next_remark(&self) -> Time {
        let changes = self.actuators.iter().map(Actuator::next_change);
        changes
            .chain(self.watchdog_due)
            .fold(Time::NEVER, Time::min)
    }

    fn remark(&mut self, at: Time, world: &mut dyn Surroundings) {
        if self.watchdog_due.take_if(|due| *due <= at).is_some() {
            self.clear_outputs(0..self.actuators.len());
        }
        for output in 0..self.actuators.len() {
            let held = self.held(output);
            if let Some(value) = self.actuators[output].advance(held, at) {
                self.hold(output, value);
            }
        }
        self.drive_outputs(at, world);
    }

    fn upset(&mut self, upset: Upset, at: Time, world: &mut dyn Surroundings) {
        match upset {
            Upset::PortOpened => self.listener.clear(),
            Upset::PowerCycle => {
                self.listener.clear();
                self.switch_on();
                self.drive_outputs(at, world);
            }
            Upset::Trip(output) => {
                self.clear_outputs(output..output + 1);
                self.drive_outputs(at, world);
            }
            Upset::Refuse(begins) => self.is_refusing = begins,
            Upset::ErrorCode(_) | Upset::OutOfStep => self.upset = Some(upset),
            Upset::Habit {
                output,
                habit,
                begins,
            } => self.actuators[output].set_habit(habit, begins),
            Upset::Panel { output, value } => {
                self.actuators[output].interrupt();
                let register = &self.modbus.outputs[output].register;
                if register.is_logic() && !register.is_one_bit() && value > 1.0 {
                    self.store(register.block, &[value as u16], u16::MAX);
                } else {
                    self.hold(output, value);
                }
                self.drive_outputs(at, world);
            }
            Upset::Busy(begins) => self.is_busy = begins,
            Upset::WarmingUp(begins) => self.is_warming_up = begins,
            Upset::Gateway(delay) => self.gateway_delay = delay,
            Upset::Swap(begins) => self.is_swapped = begins,
            Upset::Lacks(begins) => self.lacks_watchdog = begins,
            Upset::NoResponse(_) | Upset::State { .. } => {}
        }
    }

    fn resume(&mut self, _at: Time, outputs: &[f64]) {
        for (output, value) in outputs.iter().enumerate() {
            self.hold(output, *value);
        }
    }
}
