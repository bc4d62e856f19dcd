//! An emulated Modbus device, which has only the registers that the rig and the model's protocol file name.

use std::collections::BTreeMap;

use super::Modbus;
use super::frame::{AduHeader, RequestFinder, Transport};
use super::pdu::{Block, DataTable, Exception, RequestPdu, Response, Words};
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
    is_refusing: bool,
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
                register.status.map(|status| status.block),
                register.after_off.map(|(block, _)| block),
            ]
        });
        let mut emulator = Self {
            memory: blocks
                .flatten()
                .flat_map(cells)
                .map(|cell| (cell, 0))
                .collect(),
            listener: RequestFinder::default(),
            is_running: false,
            is_refusing: false,
            upset: None,
            modbus,
        };
        emulator.clear_outputs(0..emulator.modbus.outputs.len());
        emulator
    }

    /// Sets these outputs to 0 or off. A switch's off need not be a raw 0.
    fn clear_outputs(&mut self, outputs: std::ops::Range<usize>) {
        for output in outputs {
            let register = &self.modbus.outputs[output].register;
            self.store(register.block, &register.encode(0.0), u16::MAX);
        }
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
        for (place, output) in self.modbus.outputs.iter().enumerate() {
            let words = self.load(output.register.block).unwrap_or_default();
            if let Ok(value) = output.register.decode(&words) {
                world.drive(place, value, at);
            }
        }
    }

    /// An input that no plant feeds reads what has been written to its register.
    fn measure(&mut self, asked: Block, at: Time, world: &mut dyn Surroundings) {
        for input in 0..self.modbus.inputs.len() {
            let register = &self.modbus.inputs[input];
            let (block, status) = (register.block, register.status);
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
            if let Some(status) = status.filter(|status| status.block.overlaps(asked)) {
                let lowest_bit = status.mask & status.mask.wrapping_neg();
                self.store(
                    status.block,
                    &[if world.is_open(input) { lowest_bit } else { 0 }],
                    status.mask,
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
        if !block.table.has_bits() && block.count > self.modbus.most_registers.max(2) {
            return Err(Exception::ILLEGAL_VALUE);
        }
        self.load(block)?;
        if request.is_write() && self.is_refusing
            || !request.is_write()
                && self
                    .upset
                    .take_if(|upset| matches!(upset, Upset::ErrorCode(_)))
                    .is_some()
        {
            return Err(Exception::DEVICE_FAILURE);
        }
        if request.is_write() {
            self.store(block, &request.words, u16::MAX);
            self.drive_outputs(at, world);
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
        let ready = at + self.modbus.response;
        world.say(&reply, ready);
        ready
    }

    fn upset(&mut self, upset: Upset, at: Time, world: &mut dyn Surroundings) {
        match upset {
            Upset::PortOpened => self.listener.clear(),
            Upset::PowerCycle => {
                self.listener.clear();
                self.memory.values_mut().for_each(|word| *word = 0);
                self.clear_outputs(0..self.modbus.outputs.len());
                self.drive_outputs(at, world);
            }
            Upset::Trip(output) => {
                self.clear_outputs(output..output + 1);
                self.drive_outputs(at, world);
            }
            Upset::Refuse(begins) => self.is_refusing = begins,
            Upset::ErrorCode(_) | Upset::OutOfStep => self.upset = Some(upset),
            Upset::NoResponse(_) | Upset::Swap(_) | Upset::State { .. } => {}
        }
    }

    fn resume(&mut self, _at: Time, outputs: &[f64]) {
        for (output, value) in outputs.iter().enumerate() {
            let register = &self.modbus.outputs[output].register;
            self.store(register.block, &register.encode(*value), u16::MAX);
        }
    }
}
