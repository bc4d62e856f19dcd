//! Instruments whose messages, be they lines or binary frames, are written as templates.
//! One protocol file gives the driver, the emulator and the decoder.

mod check;
mod decoder;
mod driver;
mod emulator;
mod file;
mod inputs;
mod prologix;
mod reply;
mod request;
mod template;

use std::sync::Arc;

pub use check::examples::check_examples;
pub use check::rehearsal::rehearse_protocol;
use check::{examples, rehearsal};
use driver::script::Script;
use file::channels;
use file::{CommandSpec, OutputSpec, ProtocolFile, ReplyLayout, WriteSpec};
use inputs::RigInput;
pub use prologix::LONGEST_FETCH;
use smallvec::SmallVec;

use super::{
    Channel, Decoder, Driver, Emulator, Framing, Instrument, Job, LinkSettings, OutputRules,
    ScanTiming, Technique, Upset,
};
use crate::sensor::Needs;
use crate::signal::is_on;
use crate::signal::number::round_within;
use crate::signal::time::show_duration;
use crate::source::{Result, Section, Value};

const LEVELS_REMEDY: &str =
    "unless that is 0 for off and 1 for on, it is never confirmed, so give `levels = [OFF, ON]`";

/// A short list of a message's channels or values. Up to four, the usual case, need no allocation.
type Few<T> = SmallVec<[T; 4]>;

/// One channel of a protocol: the index of its read or write (`group`), and its index among that one's channels.
#[derive(Debug, Clone, Copy, PartialEq)]
struct ChannelRef {
    group: usize,
    channel: usize,
}

impl ChannelRef {
    fn written(writes: &[WriteSpec], name: &str) -> Option<Self> {
        writes.iter().enumerate().find_map(|(group, write)| {
            let channel = write
                .channels
                .iter()
                .position(|channel| channel.name == name)?;
            Some(Self { group, channel })
        })
    }
}

/// One instrument of a rig: its protocol file, its link settings, and the channels that the rig uses.
#[derive(Debug, Clone)]
struct TemplatedInstrument {
    protocol: Arc<ProtocolFile>,
    link: LinkSettings,
    inputs: Vec<RigInput>,
    /// The label of each channel, if the rig names its inputs by label. Otherwise empty.
    labels: Vec<String>,
    outputs: Vec<ChannelRef>,
    /// For each output, the protocol's rules as the rig has amended them.
    rules: Vec<OutputRules>,
    /// How many values an open-ended line holds, if the rig says.
    values: Option<usize>,
}

pub(super) fn build(file: &Section, table: &Section) -> Result<Box<dyn Instrument>> {
    Ok(Box::new(TemplatedInstrument::read(file, table)?))
}

impl TemplatedInstrument {
    fn read(file: &Section, table: &Section) -> Result<Self> {
        let protocol = ProtocolFile::read(file, table)?;
        let mut link = LinkSettings::new(protocol.line.reply_end.framing.clone());
        link.framing.prompt.clone_from(&protocol.line.prompt);
        link.framing.has_echo = protocol.line.has_raw_echo();
        if let Some(line) = file.get::<&Section>("line")? {
            link.update(line)?;
            // Where sites differ, either ending will do.
            if line.or("any_line_ending", false)? {
                link.framing = link.framing.with_any_line_ending();
            }
        }
        let bus_address = table
            .with("gpib", |address| address.whole(0..=30))?
            .map(|address| address as u8);
        if bus_address.is_some() {
            // Behind a GPIB adapter the serial settings are the adapter's, and the adapter accepts any.
            let timeout = link.timeout;
            link = LinkSettings::new(link.framing);
            link.baud = 115_200;
            link.timeout = timeout;
            link.bus_address = bus_address;
        }
        link.update(table)?;
        if link.framing.has_xon_xoff && !link.framing.has_endings() {
            let at_fault = if table.has("flow") {
                table
            } else {
                file.need("line")?
            };
            return Err(at_fault.error_at(
                "flow",
                "XON and XOFF can be data in a frame that has no ending",
            ));
        }
        link.pause = protocol.line.pause;
        link.talks_unasked = protocol.only_talks() && bus_address.is_none();
        if link.talks_unasked && !link.framing.has_endings() {
            return Err(file.key_error(
                "read",
                "with no request and no ending, nothing shows where a frame begins",
            ));
        }
        link.unit_address = protocol
            .address
            .clone()
            .filter(|_| !link.talks_unasked && bus_address.is_none());
        if link.unit_address.is_some() && file.has("address") {
            link.pause = link.pause.max(link.gap_between_frames());
        }
        let is_open_ended = protocol
            .reads
            .iter()
            .any(|read| read.layout == ReplyLayout::Positional { open_ended: true });
        let values = if is_open_ended {
            table.with("values", |count| count.whole(1..=1000))?
        } else {
            None
        };
        examples::skip(file)?;
        Ok(Self {
            protocol: Arc::new(protocol),
            link,
            inputs: Vec::new(),
            labels: Vec::new(),
            outputs: Vec::new(),
            rules: Vec::new(),
            values: values.map(|count| count as usize),
        })
    }

    /// The channels of one read that are in use, each once, in the rig's order.
    fn used(&self, read: usize) -> Vec<usize> {
        self.used_if(read, |_| true)
    }

    fn used_if(&self, read: usize, counts: impl Fn(&RigInput) -> bool) -> Vec<usize> {
        let mut used = Vec::new();
        for input in &self.inputs {
            if input.used.group == read && counts(input) && !used.contains(&input.used.channel) {
                used.push(input.used.channel);
            }
        }
        used
    }

    /// How many values an open-ended line is to hold.
    fn value_count(&self, read: usize) -> Option<usize> {
        self.values.filter(|_| self.labels.is_empty()).or(self
            .used(read)
            .into_iter()
            .max()
            .map(|last| last + 1))
    }

    fn inputs_on(&self, used: ChannelRef) -> impl Iterator<Item = usize> {
        self.inputs
            .iter()
            .enumerate()
            .filter(move |(_, input)| input.used == used)
            .map(|(at, _)| at)
    }

    /// An input with the name of an output reads that output back, unless a plant feeds it.
    fn written_as(&self, used: ChannelRef) -> Option<ChannelRef> {
        let name = &self.protocol.reads[used.group].channels[used.channel].name;
        ChannelRef::written(&self.protocol.writes, name)
    }

    fn setting_of(&self, used: ChannelRef) -> &OutputSpec {
        &self.protocol.writes[used.group].settings[used.channel]
    }

    /// The outputs that one command sets, this one among them, in the order of their values.
    fn outputs_sent_with(&self, output: usize) -> Few<usize> {
        let group = self.outputs[output].group;
        let joint = self.protocol.writes[group].joint.iter();
        let outputs: Few<usize> = joint
            .filter_map(|channel| {
                self.output_on(ChannelRef {
                    group,
                    channel: *channel,
                })
            })
            .collect();
        if outputs.is_empty() {
            Few::from_elem(output, 1)
        } else {
            outputs
        }
    }

    fn output_on(&self, used: ChannelRef) -> Option<usize> {
        self.outputs.iter().position(|output| *output == used)
    }

    /// The framing of the reply to a command's step, if the command has a `reply_end` of its own.
    fn framing_for(&self, command: &CommandSpec, step: usize) -> Option<Framing> {
        let mut framing = command.reply_end_of(step)?.framing.clone();
        framing.has_echo = self.link.framing.has_echo;
        framing.has_xon_xoff = self.link.framing.has_xon_xoff && framing.has_endings();
        Some(framing)
    }

    fn is_opened_by_scan(&self, output: ChannelRef, read: usize, scanned: &[usize]) -> bool {
        let (read, write) = (
            &self.protocol.reads[read],
            &self.protocol.writes[output.group],
        );
        let module = |id: &str| id.parse::<u32>().ok().map(|number| number / 100);
        let own = module(&write.channels[output.channel].id);
        read.opens_relays
            && self.setting_of(output).logic
            && own.is_some()
            && scanned
                .iter()
                .any(|channel| module(&read.channels[*channel].id) == own)
    }

    /// The watchdog is fed three times per timeout, but never during a read or a write, so those must be short.
    fn check_watchdog_can_be_fed(&self, place: &Value) -> Result<()> {
        let Some(watchdog) = &self.protocol.watchdog else {
            return Ok(());
        };
        let ScanTiming { read, write, .. } = self.timing();
        let busy = if self.link.talks_unasked {
            write
        } else {
            read + write
        };
        if busy <= watchdog.timeout / 2 {
            return Ok(());
        }
        let why = format!(
            "a scan keeps the instrument busy for {}, and its watchdog would not be fed in time",
            show_duration(busy)
        );
        Err(place
            .error(why)
            .help("give the protocol's watchdog a timeout of at least twice that"))
    }

    fn request_end(&self) -> &[u8] {
        match self.link.bus_address {
            Some(_) => &self.protocol.line.bus_request_end,
            None => &self.protocol.line.request_end,
        }
    }

    /// Appends a message as it goes on the wire, with its own `ending` or the usual one.
    fn encode(&self, message: &[u8], ending: Option<&[u8]>, out: &mut Vec<u8>) {
        let ending = ending.unwrap_or(self.request_end());
        match self.link.bus_address {
            // On the bus, EOI ends a message as a line feed would.
            Some(address) if ending == b"\n" || message.is_empty() => {
                prologix::encode(address, message, out)
            }
            Some(address) => prologix::encode(address, &[message, ending].concat(), out),
            None if message.is_empty() => {}
            None => {
                out.extend_from_slice(message);
                out.extend_from_slice(ending);
            }
        }
    }
}

impl Instrument for TemplatedInstrument {
    fn link(&self) -> &LinkSettings {
        &self.link
    }

    fn add_input(&mut self, name: &str, input: &Section, needs: Needs) -> Result<Channel> {
        self.add(name, input, needs)
    }

    fn technique(&self, input: usize) -> Technique {
        self.technique_of(input)
    }

    fn add_output(&mut self, table: &Section) -> Result<Channel> {
        let named = table.required("channel")?;
        let writes = &self.protocol.writes;
        let (group, channel) = channels::find(
            writes.iter().map(|write| &write.channels[..]),
            named,
            "output",
        )?;
        let (write, used) = (&writes[group], ChannelRef { group, channel });
        if self.outputs.contains(&used) {
            return Err(named
                .error("another output has this channel")
                .help("give each output a channel of its own"));
        }
        if (0..self.protocol.reads.len())
            .any(|read| self.is_opened_by_scan(used, read, &self.used(read)))
        {
            return Err(named
                .error("every scan would open this relay, because its module is scanned")
                .help("use a relay on another module"));
        }
        let mut rules = write.settings[channel].rules.clone();
        rules.amend(|key| Ok(table.value(key)))?;
        self.rules.push(rules);
        self.outputs.push(used);
        self.check_watchdog_can_be_fed(named)?;
        let setting = &write.settings[channel];
        Ok(Channel {
            label: write.channels[channel].name.clone(),
            unit: setting.unit.clone(),
            logic: setting.logic,
            span: setting.range,
            step: setting.coding.step(),
            reads_back: false,
            can_be_left: write.joint.len() < 2,
            switch: setting.switch.clone(),
        })
    }

    fn check_outputs(&self) -> Result<(), String> {
        for used in &self.outputs {
            let (group, write) = (used.group, &self.protocol.writes[used.group]);
            let is_missing = |channel: &&usize| {
                self.output_on(ChannelRef {
                    group,
                    channel: **channel,
                })
                .is_none()
            };
            if let Some(missing) = write.joint.iter().find(is_missing) {
                let [one, other] =
                    [used.channel, *missing].map(|channel| &write.channels[channel].name);
                return Err(format!(
                    "one command sets both `{one}` and `{other}`, so `{other}` needs an output too"
                ));
            }
        }
        Ok(())
    }

    fn first_channels(&self) -> [Option<String>; 2] {
        // A scan may open a relay on the first input's module, so an analog output is the safer choice.
        let write = self
            .protocol
            .writes
            .iter()
            .min_by_key(|write| (write.joint.len() > 1, write.settings[0].logic));
        let groups = [
            self.protocol.reads.first().map(|read| &read.channels),
            write.map(|write| &write.channels),
        ];
        groups.map(|channels| Some(format!("{:?}", channels?.first()?.name)))
    }

    fn quantise(&self, output: usize, value: f64) -> f64 {
        let setting = self.setting_of(self.outputs[output]);
        let round = |value| {
            if setting.logic {
                f64::from(is_on(value))
            } else {
                setting.coding.nearest(value)
            }
        };
        round_within(value, setting.range, round)
    }

    fn output_rules(&self) -> Vec<OutputRules> {
        let rules = |(at, used): (usize, &ChannelRef)| {
            let own = self.rules.get(at).unwrap_or(&self.setting_of(*used).rules);
            let sent_with = self
                .outputs_sent_with(at)
                .into_iter()
                .filter(|other| *other != at);
            OutputRules {
                sent_with: sent_with.collect(),
                ..own.clone()
            }
        };
        self.outputs.iter().enumerate().map(rules).collect()
    }

    fn caveat(&self) -> Option<String> {
        let mut outputs = self
            .outputs
            .iter()
            .map(|used| (&self.protocol.writes[used.group], used.channel));
        let (write, channel) = outputs.find(|(write, _)| write.lacks_levels())?;
        Some(format!(
            "reads `{}` back as a number: {LEVELS_REMEDY}",
            write.channels[channel].name
        ))
    }

    fn timing(&self) -> ScanTiming {
        let script = Script::new(self);
        let (read, write) = (script.time(Job::Read, self), script.time(Job::Write, self));
        let interval = self
            .protocol
            .reads
            .first()
            .filter(|_| self.link.talks_unasked && !self.inputs.is_empty())
            .map(|read| read.interval);
        ScanTiming {
            read: read.whole.max(interval.unwrap_or_default()),
            write: write.whole,
            own: read.own + write.own,
        }
    }

    fn encode_typed(&self, text: &[u8], out: &mut Vec<u8>) -> Result<(), String> {
        let is_query = self
            .protocol
            .recognise(text)
            .and_then(|request| request.command)
            .map_or(text.contains(&b'?'), |command| !command.replies.is_empty());
        if text.starts_with(b"++") && self.link.bus_address.is_some() {
            out.extend(text.iter().chain(b"\n"));
        } else {
            self.encode(text, None, out);
            if is_query && self.link.bus_address.is_some() {
                prologix::fetch(Some(LONGEST_FETCH), out);
            }
        }
        Ok(())
    }

    fn states(&self) -> Vec<&str> {
        let states = self.protocol.quirks.states.iter();
        states.map(|state| state.name.as_str()).collect()
    }

    fn can_suffer(&self, upset: Upset) -> bool {
        match upset {
            Upset::NoResponse(_) | Upset::Gateway(_) => false,
            Upset::Busy(_) => !self.protocol.busy_replies.is_empty(),
            _ => true,
        }
    }

    fn rehearse(&self) -> Result<(), String> {
        rehearsal::rehearse(self).map_err(|failure| failure.to_string())
    }

    fn driver(&self) -> Box<dyn Driver> {
        Box::new(driver::TemplatedDriver::new(self.clone()))
    }

    fn emulator(&self, _seed: u64) -> Box<dyn Emulator> {
        Box::new(emulator::TemplatedEmulator::new(self.clone()))
    }

    fn decoder(&self) -> Box<dyn Decoder> {
        Box::new(decoder::TemplatedDecoder::new(self.clone()))
    }
}
