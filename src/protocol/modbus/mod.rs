//! Modbus, as RTU on a serial line and as TCP. A rig names registers itself, or takes them from a model's file.

mod capture;
mod care;
mod decoder;
mod driver;
mod emulator;
mod frame;
mod pdu;
mod register;
mod typed;

use std::time::Duration;

use care::{Care, WatchdogRegisters};
use frame::AduHeader;
use frame::Transport;
use pdu::{
    Block, DataTable, RequestPdu, WRITE_COIL, WRITE_COILS, WRITE_REGISTER, WRITE_REGISTERS, Words,
};
use register::{Register, from_reference, parse_place, read_word_order};

use super::keys::is_only_on_change;
use super::{
    Channel, Decoder, Driver, Emulator, Instrument, LinkSettings, OutputRules, ReadBack,
    ScanTiming, SwitchName, UnitAddress, Upset,
};
use crate::sensor::Needs;
use crate::signal::number::round_within;
use crate::source::{Result, Section, suggest};

/// A nominal baud rate for TCP, so high that bytes take almost no time.
const NETWORK_BAUD: u32 = 100_000_000;
/// The quiet time on TCP. A late reply is known by its transaction number, so only the rest of a frame is waited for.
const NETWORK_QUIET: Duration = Duration::from_millis(20);

/// One Modbus device of a rig: its settings, and the registers in use.
#[derive(Debug, Clone)]
struct Modbus {
    /// The link as the files give it, and as it is adapted to this port.
    serial_link: LinkSettings,
    link: LinkSettings,
    /// The transport that the `framing` key asks for, and the one that is used on this port.
    wanted_transport: Option<Transport>,
    transport: Transport,
    unit: u8,
    /// The device's time for one request.
    response: Duration,
    most_registers: u16,
    /// For coils and for registers: whether even a single value is written with function 15 or 16.
    writes_lists: [bool; 2],
    word_order: Option<bool>,
    care: Care,
    named: Vec<NamedRegister>,
    inputs: Vec<Register>,
    outputs: Vec<ModbusOutput>,
}

/// A register that the model's protocol file names.
#[derive(Debug, Clone)]
struct NamedRegister {
    name: String,
    register: Register,
    is_writable: bool,
    rules: OutputRules,
    switch: SwitchName,
}

/// An output's register, and when it is written.
#[derive(Debug, Clone)]
struct ModbusOutput {
    register: Register,
    rules: OutputRules,
}

pub(super) fn build(file: &Section, table: &Section) -> Result<Box<dyn Instrument>> {
    let mut link = LinkSettings::new(Transport::Rtu.framing());
    link.timeout = Duration::from_secs(1);
    let mut modbus = Modbus {
        serial_link: link.clone(),
        link,
        wanted_transport: None,
        transport: Transport::Rtu,
        unit: 1,
        response: Duration::from_millis(2),
        most_registers: DataTable::Holding.most(),
        writes_lists: [false; 2],
        word_order: None,
        care: Care::default(),
        named: Vec::new(),
        inputs: Vec::new(),
        outputs: Vec::new(),
    };
    if let Some(line) = file.get::<&Section>("line")? {
        modbus.update_line(line)?;
    }
    modbus.update_line(table)?;
    modbus.update_device(file)?;
    modbus.update_device(table)?;
    for (name, keys) in file.named("register")? {
        modbus.named.push(NamedRegister::read(name, keys, &modbus)?);
    }
    for (at, (_, keys)) in file.named("register")?.into_iter().enumerate() {
        if matches!(modbus.named[at].switch, SwitchName::Named(_)) {
            let switches = modbus
                .named
                .iter()
                .filter(|other| other.is_writable && other.name != modbus.named[at].name);
            let labels: Vec<_> = switches
                .map(|other| (other.name.as_str(), other.register.describe().label))
                .collect();
            modbus.named[at].switch = SwitchName::Named(keys.required("switch")?.choice(&labels)?);
        }
    }
    Ok(Box::new(modbus.fitted(false)))
}

impl NamedRegister {
    fn read(name: &str, keys: &Section, modbus: &Modbus) -> Result<Self> {
        let mut register = Register::read(keys, modbus.word_order)?;
        register.amend_for_reading(keys)?;
        register.unit = keys.or("unit", String::new())?;
        register.requires = modbus.care.required_by(keys)?;
        let is_writable = keys.or("writable", false)?;
        let (mut rules, mut switch) = (None, SwitchName::Unsaid);
        if is_writable {
            register.range = keys.with("range", |range| range.interval())?;
            rules = Some(read_rules(&mut register, None, keys)?);
            switch = SwitchName::read(keys.value("switch"))?;
        }
        Ok(Self {
            name: name.into(),
            register,
            is_writable,
            rules: rules.unwrap_or_default(),
            switch,
        })
    }
}

/// Takes the keys that only a register which is written can have, over those of the model's file.
fn read_rules(
    register: &mut Register,
    usual: Option<&OutputRules>,
    table: &Section,
) -> Result<OutputRules> {
    register.amend_for_writing(table)?;
    let mut rules = OutputRules {
        is_logic: register.is_logic(),
        has_second_step: register.after_off.is_some(),
        ..usual.cloned().unwrap_or(OutputRules {
            read_back: ReadBack::OnChange,
            ..OutputRules::default()
        })
    };
    if let Some(only_on_change) = is_only_on_change(table)? {
        rules.read_back = if only_on_change {
            ReadBack::OnChange
        } else {
            ReadBack::Never
        };
    }
    rules.amend(|key| Ok(table.value(key)))?;
    Ok(rules)
}

impl Modbus {
    fn update_line(&mut self, table: &Section) -> Result<()> {
        let link = &mut self.serial_link;
        link.update(table)?;
        if link.framing.has_xon_xoff {
            return Err(table.error_at("flow", "XON and XOFF are data in a Modbus frame"));
        }
        link.pause = table.or("pause", link.pause)?;
        link.framing.has_echo = table.or("echo", link.framing.has_echo)?;
        self.response = table.or("response", self.response)?;
        let transports = [("rtu", Transport::Rtu), ("tcp", Transport::Tcp)];
        self.wanted_transport = table
            .choice("framing", &transports)?
            .or(self.wanted_transport);
        Ok(())
    }

    fn update_device(&mut self, table: &Section) -> Result<()> {
        self.unit = table
            .with("address", |unit| unit.whole(0..=255))?
            .map_or(self.unit, |unit| unit as u8);
        let most = table.with("most_registers", |most| {
            most.whole(1..=DataTable::Holding.most().into())
        })?;
        self.most_registers = most.map_or(self.most_registers, |most| most as u16);
        self.care.update(table)?;
        self.word_order = read_word_order(table)?.or(self.word_order);
        for function in table
            .value("write_function")
            .map_or(&[][..], |list| list.items())
        {
            match function.whole(0..=255)? as u8 {
                function @ (WRITE_COIL | WRITE_COILS) => {
                    self.writes_lists[0] = function == WRITE_COILS
                }
                function @ (WRITE_REGISTER | WRITE_REGISTERS) => {
                    self.writes_lists[1] = function == WRITE_REGISTERS
                }
                _ => {
                    return Err(function
                        .error("this function does not write")
                        .help("use 6 or 16 for registers, and 5 or 15 for coils"));
                }
            }
        }
        Ok(())
    }

    fn fitted(&self, is_socket: bool) -> Self {
        let transport = self.wanted_transport.unwrap_or(if is_socket {
            Transport::Tcp
        } else {
            Transport::Rtu
        });
        let mut link = self.serial_link.clone();
        link.framing = transport.framing();
        link.framing.has_echo = self.serial_link.framing.has_echo;
        link.unit_address = Some(UnitAddress::Modbus(self.unit));
        match transport {
            Transport::Rtu => link.pause = link.pause.max(link.gap_between_frames()),
            Transport::Tcp => {
                link.baud = NETWORK_BAUD;
                link.framing.has_echo = false;
                link.quiet.get_or_insert(NETWORK_QUIET);
            }
        }
        Self {
            link,
            transport,
            ..self.clone()
        }
    }

    /// The model's register that a rig's `channel` names, unless that is an address.
    fn named_by(&self, table: &Section) -> Result<Option<&NamedRegister>> {
        let channel = table.required("channel")?;
        if self.named.is_empty() || parse_place(channel.word()).is_some() {
            return Ok(None);
        }
        let found = self
            .named
            .iter()
            .find(|named| named.name.eq_ignore_ascii_case(channel.word()));
        let names = self.named.iter().map(|named| named.name.as_str());
        found.map(Some).ok_or_else(|| {
            channel
                .error(format!("there is no register `{}`", channel.word()))
                .help(suggest(channel.word(), names))
        })
    }

    fn register_of(&self, table: &Section) -> Result<Register> {
        let mut register = match self.named_by(table)? {
            Some(named) => named.register.clone(),
            None => Register::read(table, self.word_order)?,
        };
        register.amend(table)?;
        register.requires.extend(self.care.required_by(table)?);
        Ok(register)
    }

    /// The requirements of these registers, each once.
    fn required_by<'a>(registers: impl IntoIterator<Item = &'a Register>) -> Vec<usize> {
        let mut required: Vec<usize> = registers
            .into_iter()
            .flat_map(|each| each.requires.clone())
            .collect();
        required.sort_unstable();
        required.dedup();
        required
    }

    fn required_by_outputs(&self) -> Vec<usize> {
        Self::required_by(self.outputs.iter().map(|output| &output.register))
    }

    /// A rig with no outputs leaves the device's watchdog alone.
    fn watchdog(&self) -> Option<&WatchdogRegisters> {
        self.care
            .watchdog
            .as_ref()
            .filter(|_| !self.outputs.is_empty())
    }

    /// The registers of all inputs and their status registers, sorted and each once.
    fn parts(&self) -> Vec<Block> {
        let parts = self
            .inputs
            .iter()
            .flat_map(|input| [Some(input.block), input.status]);
        let mut parts: Vec<Block> = parts.flatten().collect();
        parts.sort();
        parts.dedup();
        parts
    }

    /// The read requests. Adjacent registers share one, but a gap is never included, because a device may refuse it.
    fn blocks(&self) -> Vec<Block> {
        let mut blocks: Vec<Block> = Vec::new();
        for part in self.parts() {
            let most = if part.table.has_bits() {
                part.table.most()
            } else {
                self.most_registers
            };
            match blocks.last_mut() {
                Some(last)
                    if last.table == part.table
                        && u32::from(part.first) <= last.end()
                        && part.end() - u32::from(last.first) <= most.into() =>
                {
                    last.count = last.count.max((part.end() - u32::from(last.first)) as u16)
                }
                _ => blocks.push(part),
            }
        }
        // A sensor may break between two requests, so a status is read after the value that it applies to.
        let judges_another = |block: &Block| {
            let mut others = self
                .inputs
                .iter()
                .filter(|input| !block.contains(input.block));
            others.any(|input| input.status.is_some_and(|status| block.contains(status)))
        };
        blocks.sort_by_key(judges_another);
        blocks
    }

    fn write_request(&self, block: Block, words: Words) -> RequestPdu {
        RequestPdu::write(
            block,
            words,
            self.writes_lists[usize::from(!block.table.has_bits())],
        )
    }

    fn encode(&self, request: &RequestPdu, transaction: u16, out: &mut Vec<u8>) -> AduHeader {
        let envelope = AduHeader {
            unit: self.unit,
            transaction: if self.transport == Transport::Tcp {
                transaction
            } else {
                0
            },
        };
        self.transport
            .wrap(envelope, out, |pdu| request.encode(pdu));
        envelope
    }

    /// How long a request, its reply and the gap after it keep the line.
    fn time_of(&self, request: &RequestPdu) -> Duration {
        let mut bytes = Vec::new();
        let envelope = self.encode(request, 0, &mut bytes);
        let echo = if self.link.framing.has_echo {
            bytes.len()
        } else {
            0
        };
        let answer = Ok(Words::from_elem(0, request.block.count.into()));
        self.transport.wrap(envelope, &mut bytes, |pdu| {
            request.encode_answer(&answer, pdu)
        });
        self.link.wire_time(bytes.len() + echo) + self.response + self.link.pause
    }

    /// A hint for an address that looks like a manual's register number, such as 40001, and probably is one.
    fn hint_for(block: Block) -> Option<String> {
        let meant =
            from_reference(block.first.into()).filter(|meant| meant.table == block.table)?;
        Some(format!(
            "addresses on the wire count from 0, so a manual's {} is \"{meant}\"",
            block.first
        ))
    }
}

impl Instrument for Modbus {
    fn link(&self) -> &LinkSettings {
        &self.link
    }

    fn for_port(&self, is_socket: bool) -> Option<Box<dyn Instrument>> {
        Some(Box::new(self.fitted(is_socket)))
    }

    fn add_input(&mut self, _name: &str, input: &Section, _needs: Needs) -> Result<Channel> {
        let mut register = self.register_of(input)?;
        register.amend_for_reading(input)?;
        let is_setting = self.named_by(input)?.is_some_and(|named| named.is_writable);
        let channel = Channel {
            reads_back: is_setting,
            ..register.describe()
        };
        self.inputs.push(register);
        Ok(channel)
    }

    fn add_output(&mut self, output: &Section) -> Result<Channel> {
        let (mut register, named) = (self.register_of(output)?, self.named_by(output)?);
        let rules = read_rules(&mut register, named.map(|named| &named.rules), output)?;
        let block = register.block;
        let refusal = match block.table {
            DataTable::Discrete | DataTable::Input => {
                Some("only holding registers and coils can be written")
            }
            DataTable::Holding if register.is_one_bit() => {
                Some("one bit of a register cannot be written without the others")
            }
            _ if named.is_some_and(|named| !named.is_writable) => {
                Some("the protocol does not say that this is `writable`")
            }
            _ if self.outputs.iter().any(|other| {
                other
                    .register
                    .written()
                    .any(|other| register.written().any(|own| own.overlaps(other)))
            }) =>
            {
                Some("another output has this register")
            }
            _ => None,
        };
        if let Some(why) = refusal {
            return Err(output.error_at("channel", why));
        }
        let channel = Channel {
            switch: named.map(|named| named.switch.clone()).unwrap_or_default(),
            ..register.describe()
        };
        self.outputs.push(ModbusOutput {
            register: register.without_marks(),
            rules,
        });
        Ok(channel)
    }

    fn first_channels(&self) -> [Option<String>; 2] {
        if self.named.is_empty() {
            return [0, 10].map(|address| {
                Some(format!(
                    "\"holding {address}\"\ntype = \"i16\"\nfactor = 0.1"
                ))
            });
        }
        let writable = self.named.iter().find(|named| named.is_writable);
        [self.named.first(), writable].map(|named| Some(format!("{:?}", named?.name)))
    }

    fn quantise(&self, output: usize, value: f64) -> f64 {
        let register = &self.outputs[output].register;
        let round = |value| register.decode(&register.encode(value)).unwrap_or(value);
        round_within(value, register.range, round)
    }

    fn output_rules(&self) -> Vec<OutputRules> {
        self.outputs
            .iter()
            .map(|output| output.rules.clone())
            .collect()
    }

    fn timing(&self) -> ScanTiming {
        let write = |output: &ModbusOutput| {
            let block = output.register.block;
            let checks = if output.rules.read_back == ReadBack::OnChange {
                2
            } else {
                0
            };
            let checks = checks + 2 * u32::from(checks > 0 && output.register.after_off.is_some());
            let writes = output.register.written().count() as u32;
            self.time_of(&self.write_request(block, output.register.encode(0.0))) * writes
                + self.time_of(&RequestPdu::read(block)) * checks
        };
        let checks = |required: Vec<usize>| {
            let blocks = required
                .into_iter()
                .map(|at| self.care.requirements[at].expected.block);
            blocks
                .map(|block| self.time_of(&RequestPdu::read(block)))
                .sum::<Duration>()
        };
        ScanTiming {
            read: self
                .blocks()
                .into_iter()
                .map(|block| self.time_of(&RequestPdu::read(block)))
                .sum::<Duration>()
                + checks(Self::required_by(&self.inputs)),
            write: self.outputs.iter().map(write).sum::<Duration>()
                + checks(self.required_by_outputs()),
            own: Duration::ZERO,
        }
    }

    fn encode_typed(&self, text: &[u8], out: &mut Vec<u8>) -> Result<(), String> {
        self.encode(
            &typed::request(self, &String::from_utf8_lossy(text))?,
            0,
            out,
        );
        Ok(())
    }

    fn caveat(&self) -> Option<String> {
        if self.unit == 0 && self.transport == Transport::Rtu {
            return Some(
                "has the address 0, which on a serial line is everybody's and gets no reply".into(),
            );
        }
        let mut blocks = self
            .parts()
            .into_iter()
            .chain(self.outputs.iter().map(|output| output.register.block));
        blocks.find_map(|block| Some(format!("has \"{block}\", but {}", Self::hint_for(block)?)))
    }

    fn can_suffer(&self, upset: Upset) -> bool {
        match upset {
            Upset::Swap(_) => self.care.identity.is_some(),
            Upset::Lacks(_) => self.watchdog().is_some_and(|watchdog| watchdog.is_optional),
            other => !matches!(other, Upset::NoResponse(_)),
        }
    }

    fn driver(&self) -> Box<dyn Driver> {
        Box::new(driver::ModbusDriver::new(self.clone()))
    }

    fn emulator(&self, _seed: u64) -> Box<dyn Emulator> {
        Box::new(emulator::ModbusEmulator::new(self.clone()))
    }

    fn decoder(&self) -> Box<dyn Decoder> {
        Box::new(decoder::ModbusDecoder::new(self.clone()))
    }
}

#[cfg(test)]
mod tests;
