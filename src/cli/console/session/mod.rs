//! Carries out the console's lines. Its shortcuts are the jobs of the instrument's own driver.

mod jobs;

use std::fmt;
use std::time::Duration;

use anyhow::{Result, anyhow, bail};

use super::conversation::Conversation;
use crate::cli::output::{say, tell};
use crate::protocol::{Decoder, Delivery, Direction, Findings, Instrument, Job, JobData, Target};
use crate::rig::Rig;
use crate::run::Controls;
use crate::scan::plan::Device;
use crate::scan::{DeviceId, OperatorCommand, StopTarget};
use crate::sensor::{Junction, Needs};
use crate::signal::time::parse_duration;
use crate::source::escape::{escape, unescape_into};
use crate::source::{Diagnostic, Section, SourceFile};

/// How long to go on listening when no reply is due.
const EXTRA_LISTENING: Duration = Duration::from_millis(100);

/// In bytes, for one that nobody has counted on.
const LONG_REPLY: usize = 80;
const NO_REPLY: &str = "no reply came";

pub struct ConsoleSession<'a> {
    rig: &'a Rig,
    device: &'a Device,
    index: DeviceId,
    line: Conversation,
    decoder: Box<dyn Decoder>,
    printer: Transcript,
    /// Channels that the operator has set and the rig does not have, after the rig's own.
    extra_outputs: Vec<String>,
    /// For each output, on its channel.
    safe: Vec<Option<f64>>,
    /// It has been spoken to, and a `read` is not to reset what was typed.
    is_connected: bool,
    is_identified: bool,
}

/// Prints the traffic, and follows the outputs through it, whoever has set them.
struct Transcript {
    lines: Vec<String>,
    values: Vec<Option<f64>>,
    has_set_outputs: bool,
}

impl Findings for Transcript {
    fn explain(&mut self, direction: Direction, bytes: &[u8], meaning: fmt::Arguments) {
        self.lines.push(format!(
            "{} {:<16}  {meaning}",
            direction.arrow(),
            escape(bytes)
        ));
    }

    fn output(&mut self, output: usize, value: f64) {
        self.values[output] = Some(value);
        self.has_set_outputs = true;
    }
}

fn channel_table(channel: &str) -> Result<Section> {
    Ok(Section::parse(&SourceFile::new(
        "",
        format!("channel = {}", toml::Value::from(channel)),
    ))?)
}

fn in_short(error: Diagnostic) -> anyhow::Error {
    anyhow!(error.one_line())
}

impl<'a> ConsoleSession<'a> {
    pub fn open(rig: &'a Rig, index: DeviceId, seed: u64, controls: Controls) -> Result<Self> {
        let (plan, line) = (&rig.plan, Conversation::open(rig, index, seed, controls)?);
        let device = &plan.devices[index];
        let safe: Vec<_> = device
            .outputs
            .iter()
            .map(|output| plan.safe_on_channel(*output))
            .collect();
        let printer = Transcript {
            lines: Vec::new(),
            values: safe.clone(),
            has_set_outputs: false,
        };
        Ok(Self {
            rig,
            device,
            index,
            line,
            decoder: device.instrument.decoder(),
            printer,
            extra_outputs: Vec::new(),
            safe,
            is_connected: false,
            is_identified: !device.instrument.driver().capabilities().can_identify,
        })
    }

    fn obey_set(&mut self, line: &str) -> Result<()> {
        match line.parse().map_err(|why: String| anyhow!(why))? {
            OperatorCommand::Set { name, value } => self.set(&name, value),
            _ => bail!("type an output and a value"),
        }
    }

    pub fn obey(&mut self, line: &str) -> Result<()> {
        match line.split_whitespace().collect::<Vec<_>>()[..] {
            ["connect"] => self.connect(),
            ["read"] => self.read(None),
            ["read", input] => self.read(Some(input)),
            ["set", ..] => self.obey_set(line),
            ["relay", ..] => self.obey_set(&line.replacen("relay ", "set relay", 1)),
            ["safe"] => {
                // Only a reset makes sure that an instrument which can stall will hear.
                self.is_connected &= !self.device.instrument.driver().capabilities().can_stall;
                self.write(self.safe.clone())
            }
            ["wait", time] => self
                .line
                .discard_for(parse_duration(time).map_err(|why| anyhow!(why))?),
            _ => self.send_typed(line.strip_prefix("send ").unwrap_or(line)),
        }
    }

    /// The outputs are made safe if anything has set them.
    pub fn close(mut self, keep_outputs: bool) -> Result<()> {
        if self.printer.has_set_outputs && !keep_outputs {
            let mut target = StopTarget::of(&self.rig.plan, self.index, self.is_identified);
            target.device.instrument = self.with_outputs()?.into();
            target.outputs.extend(
                self.extra_outputs
                    .iter()
                    .map(|channel| (channel.clone(), Some(0.0))),
            );
            self.line.make_safe(target)?;
            tell("The outputs have been made safe; --keep-outputs would leave them.");
        }
        self.line.close()
    }

    fn send_typed(&mut self, text: &str) -> Result<()> {
        let (mut message, mut bytes) = (Vec::new(), Vec::new());
        // The coupler's own commands end in a backslash, so one that is no escape stands for itself.
        if unescape_into(text.as_bytes(), &mut message).is_none() {
            message = text.into();
        }
        self.device
            .instrument
            .encode_typed(&message, &mut bytes)
            .map_err(|why| anyhow!(why))?;
        self.send(&bytes)?;
        self.is_connected = true;
        while self.decoder.awaits_reply() {
            self.next_frame(self.device.instrument.link().timeout)?
                .ok_or_else(|| anyhow!("no reply came; is the instrument connected?"))?;
        }
        // One command can bring several replies, and at 110 baud a character takes as long as the afterword.
        let link = self.device.instrument.link();
        while !link.talks_unasked
            && self
                .line
                .hears_within(EXTRA_LISTENING + link.wire_time(3))?
        {
            let patience = EXTRA_LISTENING + link.wire_time(LONG_REPLY);
            if self.next_frame(patience)?.is_none() {
                break;
            }
        }
        Ok(())
    }

    fn connect(&mut self) -> Result<()> {
        self.is_connected = true;
        self.run_job(
            self.device.instrument.driver().as_mut(),
            Job::Connect,
            &mut JobData::new(self.device.inputs.len(), 0),
        )
    }

    fn read(&mut self, wanted: Option<&str>) -> Result<()> {
        let plan = &*self.rig.plan;
        let own = self.device.inputs.iter().map(|input| &plan.inputs[*input]);
        let is_wanted = |input: &&crate::scan::plan::InputPlan| {
            wanted.is_none_or(|name| {
                plan.signals[input.signal].name == name
                    || input.label.split(' ').next() == Some(name)
            })
        };
        let inputs: Vec<_> = own.filter(is_wanted).collect();
        let mut instrument = self.rig.instrument_with(
            self.index,
            &inputs.iter().map(|input| input.signal).collect::<Vec<_>>(),
        )?;
        let bare = wanted.filter(|_| inputs.is_empty()).map(|name| {
            Ok::<_, anyhow::Error>((
                name,
                instrument
                    .add_input(name, &channel_table(name)?, Needs::default())
                    .map_err(in_short)?,
            ))
        });
        let (bare, mut driver) = (bare.transpose()?, instrument.driver());
        let mut work = JobData::new(inputs.len() + usize::from(bare.is_some()), 0);
        // What an instrument that only talks has said while nobody was reading is stale.
        let jobs = [
            if std::mem::replace(&mut self.is_connected, true) {
                Job::Resync
            } else {
                Job::Connect
            },
            Job::Read,
        ];
        self.line.discard_for(if instrument.link().talks_unasked {
            3 * EXTRA_LISTENING
        } else {
            Duration::ZERO
        })?;
        for job in jobs {
            self.run_job(driver.as_mut(), job, &mut work)?;
        }

        let converted = inputs.iter().zip(&work.inputs).map(|(input, raw)| {
            let signal = &plan.signals[input.signal];
            let value = match input.junction {
                Some(Junction::Input(_)) => {
                    raw.map(|volts| format!("{volts} V, without its cold junction"))
                }
                Some(Junction::Celsius(celsius)) => raw
                    .and_then(|raw| input.conversion.convert(raw, Some(celsius)))
                    .map(|value| signal.show(value)),
                None | Some(Junction::Internal) => raw
                    .and_then(|raw| input.conversion.convert(raw, None))
                    .map(|value| signal.show(value)),
            };
            (signal.name.clone(), value)
        });
        let bare = bare.map(|(name, channel)| {
            (
                format!("channel {name}"),
                work.inputs[0].map(|raw| format!("{raw} {}", channel.unit)),
            )
        });
        converted.chain(bare).try_for_each(|(name, value)| {
            Ok(say(value.map_or_else(
                |fault| format!("{name}: {fault}"),
                |value| format!("{name} = {value}"),
            ))?)
        })
    }

    fn set(&mut self, name: &str, value: f64) -> Result<()> {
        let plan = &*self.rig.plan;
        let own = self
            .device
            .outputs
            .iter()
            .map(|output| &plan.outputs[*output]);
        let (output, raw) = match own.enumerate().find(|(_, output)| {
            plan.signals[output.signal].name == name || output.label.eq_ignore_ascii_case(name)
        }) {
            Some((at, output)) if plan.signals[output.signal].name == name => {
                plan.signals[output.signal]
                    .refuses(value)
                    .map_or(Ok(()), |why| Err(anyhow!(why)))?;
                (at, plan.on_channel(output, value))
            }
            Some((at, _)) => (at, value),
            None => (self.device.outputs.len() + self.extra_output(name)?, value),
        };
        let mut values = self.printer.values.clone();
        values[output] = Some(self.with_outputs()?.quantise(output, raw));
        self.write(values)
    }

    fn extra_output(&mut self, channel: &str) -> Result<usize> {
        if let Some(known) = self
            .extra_outputs
            .iter()
            .position(|known| known.eq_ignore_ascii_case(channel))
        {
            return Ok(known);
        }
        let mut instrument = self.with_outputs()?;
        instrument
            .add_output(&channel_table(channel)?)
            .map_err(in_short)?;
        instrument.check_outputs().map_err(|why| anyhow!(why))?;
        self.decoder = instrument.decoder();
        self.extra_outputs.push(channel.into());
        self.safe.push(Some(0.0));
        self.printer.values.push(Some(0.0));
        Ok(self.extra_outputs.len() - 1)
    }

    /// The instrument with the rig's channels and the operator's.
    fn with_outputs(&self) -> Result<Box<dyn Instrument>> {
        let plan = &self.rig.plan;
        let signals = self
            .device
            .inputs
            .iter()
            .map(|input| plan.inputs[*input].signal)
            .chain(
                self.device
                    .outputs
                    .iter()
                    .map(|output| plan.outputs[*output].signal),
            );
        let mut instrument = self
            .rig
            .instrument_with(self.index, &signals.collect::<Vec<_>>())?;
        for channel in &self.extra_outputs {
            instrument.add_output(&channel_table(channel)?)?;
        }
        Ok(instrument)
    }

    fn write(&mut self, values: Vec<Option<f64>>) -> Result<()> {
        if !self.is_connected || !self.is_identified {
            self.connect()?;
        }
        let mut work = JobData::new(0, values.len());
        let target = |(value, safe): (&Option<f64>, &Option<f64>)| {
            value.map(|value| Target {
                is_safe: Some(value) == *safe,
                ..Target::of(value)
            })
        };
        work.outputs = values
            .iter()
            .zip(&self.safe)
            .map(|pair| target(pair).unwrap_or_default())
            .collect();
        self.run_write(self.with_outputs()?.as_ref(), &mut work)?;
        for target in work.outputs {
            match target.delivery {
                Delivery::Failed(fault) => bail!(fault),
                Delivery::OnItsWay { .. } => bail!("the instrument has not reached the value yet"),
                Delivery::Tripped(_) => bail!("the instrument has changed an output by itself"),
                Delivery::Pending | Delivery::Sent | Delivery::Confirmed => {}
            }
        }
        Ok(())
    }

    fn print(&mut self) -> Result<()> {
        Ok(self.printer.lines.drain(..).try_for_each(say)?)
    }
}
