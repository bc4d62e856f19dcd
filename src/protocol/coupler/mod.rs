//! HP's coupler/controller, with its voltmeter, scanner and relay register.

pub mod codec;
mod decoder;
mod driver;
mod emulator;
mod handshake;
mod order;
mod voltmeter;

use std::time::Duration;

use codec::{
    ANALOG_SPAN, ANALOG_STEP, Command, Dialect, LAST_CHANNEL, Mode, REPLY_LENGTH, Range, RelayWord,
    Setup,
};
use serialport::{DataBits, Parity, StopBits};

use super::{
    Channel, Decoder, Driver, Emulator, Framing, Instrument, LinkSettings, OutputRules, ScanTiming,
    Target, Upset,
};
use crate::sensor::Needs;
use crate::signal::{VOLTS, is_on};
use crate::source::{Result, Section, Value};

/// The 17th relay's pulse, which tells the device that the other 16 have moved.
const STROBE: Duration = Duration::from_millis(3);

/// How the relay register is wired.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Interface {
    /// 16 logic outputs.
    Logic,
    /// Relays 16 to 13, and four D/A channels.
    Analog,
}

/// The relay or the D/A channel that an output is on, counted from 1.
#[derive(Debug, Clone, Copy, PartialEq)]
enum CouplerOutput {
    Relay(u8),
    Analog(u8),
}

/// One coupler of a rig: its settings, and the channels in use.
#[derive(Debug, Clone)]
struct Coupler {
    dialect: Dialect,
    link: LinkSettings,
    /// `None` leaves the scanner as it is set on its front panel.
    range: Option<Range>,
    filter: bool,
    interface: Option<Interface>,
    check_parity: bool,
    /// Each relay word waits for the device's response, unless it sets a safe value.
    handshake: bool,
    /// How long the device on the relay register takes to answer on its response line.
    response: Duration,
    last_channel: u8,
    /// Each input's channel.
    inputs: Vec<u8>,
    outputs: Vec<CouplerOutput>,
}

pub(super) fn build(protocol: &Section, table: &Section) -> Result<Box<dyn Instrument>> {
    let mut dialect = Dialect::read(protocol)?;
    // The shortest delay is part of the conversion time.
    let delays = [
        ("1.5ms", 0),
        ("62ms", 62),
        ("125ms", 125),
        ("250ms", 250),
        ("500ms", 500),
        ("1s", 1000),
        ("1000ms", 1000),
    ];
    let delay = Duration::from_millis(table.choice("channel_delay", &delays)?.unwrap_or(0));
    dialect.conversion = table.or("conversion", dialect.conversion)? + delay;

    let mut link = LinkSettings::new(Framing::ending_with(&dialect.reply_ending, true));
    link.baud = 110;
    link.data_bits = DataBits::Seven;
    link.parity = Parity::Even;
    link.stop_bits = StopBits::Two;
    link.timeout = Duration::from_secs(5);
    protocol.with("line", |line| link.update(line.to()?))?;
    link.update(table)?;
    let check_parity = table.or("check_parity", false)?;
    if check_parity {
        // The same bits on the wire, but the port hands the parity bit over and does not strip it.
        link.data_bits = DataBits::Eight;
        link.parity = Parity::None;
    }

    let [small, middle, large] = Range::ALL.map(|range| (range.name(), Some(range)));
    Ok(Box::new(Coupler {
        dialect,
        link,
        range: table
            .choice("range", &[small, middle, large, ("panel", None)])?
            .unwrap_or(Some(Range::Volts10)),
        filter: table.or("filter", true)?,
        interface: table.choice(
            "interface",
            &[("analog", Interface::Analog), ("logic", Interface::Logic)],
        )?,
        check_parity,
        handshake: table.or("handshake", false)?,
        response: table.or("response", Duration::ZERO)?,
        last_channel: table.with("last_channel", channel_number)?.unwrap_or(0),
        inputs: Vec::new(),
        outputs: Vec::new(),
    }))
}

fn channel_number(value: &Value) -> Result<u8> {
    let number = value
        .word()
        .parse()
        .ok()
        .filter(|number| (1..=LAST_CHANNEL).contains(number));
    number.ok_or_else(|| {
        value
            .error(format!("the scanner has no channel {}", value.word()))
            .help("use a number from 1 to 50")
    })
}

impl CouplerOutput {
    fn read(channel: &Value) -> Result<Self> {
        let name = channel.word().to_lowercase();
        let numbered = |prefix, most| {
            name.strip_prefix(prefix)?
                .parse()
                .ok()
                .filter(|number| (1..=most).contains(number))
        };
        numbered("relay", 16)
            .map(Self::Relay)
            .or(numbered("analog", 4).map(Self::Analog))
            .ok_or_else(|| {
                channel
                    .error(format!("the coupler has no output `{name}`"))
                    .help("use \"analog1\" to \"analog4\", or \"relay1\" to \"relay16\"")
            })
    }
}

impl Coupler {
    fn interface(&self) -> Interface {
        self.interface
            .unwrap_or(if self.analog_outputs().next().is_some() {
                Interface::Analog
            } else {
                Interface::Logic
            })
    }

    /// Each analog output's index among the outputs, and its D/A channel.
    fn analog_outputs(&self) -> impl Iterator<Item = (usize, u8)> {
        self.outputs.iter().enumerate().filter_map(|(at, output)| {
            if let CouplerOutput::Analog(n) = output {
                Some((at, *n))
            } else {
                None
            }
        })
    }

    /// The inputs that are wired to `channel`.
    fn inputs_on(&self, channel: u8) -> impl Iterator<Item = usize> {
        self.inputs
            .iter()
            .enumerate()
            .filter(move |(_, wired)| **wired == channel)
            .map(|(input, _)| input)
    }

    fn setup(&self) -> Option<Setup> {
        let range = self.range.filter(|_| !self.inputs.is_empty())?;
        Some(Setup {
            mode: Mode::Continuous,
            channel: self.last_channel,
            range,
            filter: self.filter,
        })
    }

    /// Appends commands that belong together, as they go on the wire.
    fn encode(&self, commands: &[Command], bytes: &mut Vec<u8>) {
        let start = bytes.len();
        commands
            .iter()
            .for_each(|command| self.dialect.encode_command(*command, bytes));
        bytes.extend_from_slice(&self.dialect.command_ending);
        self.add_parity(&mut bytes[start..]);
    }

    /// Sets each byte's parity bit, unless the port does that itself.
    fn add_parity(&self, bytes: &mut [u8]) {
        if self.check_parity {
            for byte in bytes {
                *byte = codec::with_parity(*byte);
            }
        }
    }

    /// The words of one write, each with whether it sets a safe value.
    fn words<'a>(&'a self, targets: &'a [Target]) -> impl Iterator<Item = (RelayWord, bool)> + 'a {
        let closed = |(output, target): (&CouplerOutput, &Target)| match output {
            CouplerOutput::Relay(relay) => u16::from(is_on(target.value)) << (relay - 1),
            CouplerOutput::Analog(_) => 0,
        };
        let logic = RelayWord(self.outputs.iter().zip(targets).map(closed).sum());
        let has_only_relays = !self.outputs.is_empty() && self.analog_outputs().next().is_none();
        let only = has_only_relays.then(|| {
            let word = match self.interface() {
                Interface::Logic => logic,
                Interface::Analog => self.dialect.analog_word(logic, 1, 0.0),
            };
            (word, targets.iter().all(|target| target.is_safe))
        });
        let analog = self.analog_outputs().map(move |(at, number)| {
            (
                self.dialect.analog_word(logic, number, targets[at].value),
                targets[at].is_safe,
            )
        });
        only.into_iter().chain(analog)
    }

    /// How long a waiting word (`@5I`) keeps the coupler from doing anything else.
    fn handshake_time(&self) -> Duration {
        STROBE + self.response
    }

    fn encode_outputs(&self, targets: &[Target], bytes: &mut Vec<u8>) {
        for (word, _) in self.words(targets) {
            self.encode(&[Command::SetRelays(word)], bytes);
        }
    }

    /// The value that `word` gives each output that it sets.
    fn outputs_of(&self, word: RelayWord) -> impl Iterator<Item = (usize, f64)> {
        let (selected, volts) = self.dialect.analog_of(word);
        self.outputs
            .iter()
            .enumerate()
            .filter_map(move |(at, output)| match output {
                CouplerOutput::Relay(relay) => Some((at, f64::from(word.is_closed(*relay)))),
                CouplerOutput::Analog(number) => (*number == selected).then_some((at, volts)),
            })
    }
}

impl Instrument for Coupler {
    fn link(&self) -> &LinkSettings {
        &self.link
    }

    fn add_input(&mut self, _name: &str, input: &Section, _needs: Needs) -> Result<Channel> {
        let channel = channel_number(input.required("channel")?)?;
        self.inputs.push(channel);
        self.last_channel = self.last_channel.max(channel);
        let step = 1.0
            / self
                .dialect
                .counts_per_volt(self.range.unwrap_or(Range::Millivolts100));
        Ok(Channel {
            label: channel.to_string(),
            unit: VOLTS.into(),
            step: Some(step),
            ..Channel::default()
        })
    }

    fn add_output(&mut self, table: &Section) -> Result<Channel> {
        let channel = table.required("channel")?;
        let output = CouplerOutput::read(channel)?;
        if self.outputs.contains(&output) {
            return Err(channel
                .error("another output has this channel")
                .help("give each output a channel of its own"));
        }
        self.outputs.push(output);
        let label = channel.word().to_lowercase();
        let (problem, remedy) = match (self.interface(), output) {
            (Interface::Logic, CouplerOutput::Analog(_)) => (
                "the logic interface has no analog outputs",
                "set interface = \"analog\"",
            ),
            (Interface::Analog, _)
                if self
                    .outputs
                    .iter()
                    .any(|output| matches!(output, CouplerOutput::Relay(..=12))) =>
            {
                (
                    "on the analog interface, relays 1 to 12 drive the D/A converter",
                    "use \"relay13\" to \"relay16\"",
                )
            }
            (_, CouplerOutput::Relay(_)) => {
                return Ok(Channel {
                    label,
                    logic: true,
                    ..Channel::default()
                });
            }
            (_, CouplerOutput::Analog(_)) => {
                return Ok(Channel {
                    label,
                    unit: VOLTS.into(),
                    logic: false,
                    span: Some(ANALOG_SPAN),
                    step: Some(ANALOG_STEP),
                    ..Channel::default()
                });
            }
        };
        Err(channel.error(problem).help(remedy))
    }

    fn first_channels(&self) -> [Option<String>; 2] {
        [Some("1".into()), Some("\"analog1\"".into())]
    }

    fn quantise(&self, output: usize, value: f64) -> f64 {
        match self.outputs[output] {
            CouplerOutput::Relay(_) => f64::from(is_on(value)),
            CouplerOutput::Analog(_) => codec::quantise(value),
        }
    }

    fn can_suffer(&self, upset: Upset) -> bool {
        match upset {
            Upset::NoResponse(_) => self.handshake,
            other => matches!(other, Upset::Trip(_)),
        }
    }

    fn output_rules(&self) -> Vec<OutputRules> {
        let rules = |(at, output): (usize, &CouplerOutput)| OutputRules {
            is_logic: matches!(output, CouplerOutput::Relay(_)),
            sent_with: (0..self.outputs.len())
                .filter(|other| *other != at)
                .collect(),
            ..OutputRules::default()
        };
        self.outputs.iter().enumerate().map(rules).collect()
    }

    fn timing(&self) -> ScanTiming {
        let (mut request, mut words) = (Vec::new(), Vec::new());
        self.encode(&driver::READ, &mut request);
        let targets = vec![Target::of(0.0); self.outputs.len()];
        self.encode_outputs(&targets, &mut words);
        let waits = if self.handshake {
            self.words(&targets).count() as u32
        } else {
            0
        };
        let reply = self
            .link
            .wire_time(REPLY_LENGTH + self.dialect.reply_ending.len());
        let reading = self.link.wire_time(request.len()) + self.dialect.conversion + reply;
        let readings = if self.inputs.is_empty() {
            0
        } else {
            self.last_channel.into()
        };
        ScanTiming {
            own: Duration::ZERO,
            read: reading * readings,
            write: self.link.wire_time(words.len()) + self.handshake_time() * waits,
        }
    }

    fn encode_typed(&self, text: &[u8], out: &mut Vec<u8>) -> Result<(), String> {
        let text = self.dialect.without_alphas(text);
        let start = out.len();
        out.extend(text.iter().chain(&self.dialect.command_ending));
        self.add_parity(&mut out[start..]);
        Ok(())
    }

    fn caveat(&self) -> Option<String> {
        let is_unwatched = self.handshake && self.inputs.is_empty();
        is_unwatched
            .then(|| "has no input, so nothing would show that its device does not respond".into())
    }

    fn driver(&self) -> Box<dyn Driver> {
        Box::new(driver::CouplerDriver::new(self.clone()))
    }

    fn emulator(&self, seed: u64) -> Box<dyn Emulator> {
        Box::new(emulator::CouplerEmulator::new(self.clone(), seed))
    }

    fn decoder(&self) -> Box<dyn Decoder> {
        Box::new(decoder::CouplerDecoder::new(self.clone()))
    }

    fn own_decoder(&self) -> Box<dyn Decoder> {
        Box::new(decoder::CouplerDecoder::new(self.clone()).with_driver())
    }
}

#[cfg(test)]
mod tests;
