//! A protocol's `[[write]]` tables.

use super::channels::{ChannelName, for_each, read_channels};
use super::requirement::required_by;
use super::{
    CommandSpec, ReadSpec, ReplyLayout, Requirement, TemplateScope, TextSymptom, channels,
};
use crate::protocol::faults::FaultRules;
use crate::protocol::keys::is_only_on_change;
use crate::protocol::templated::ChannelRef;
use crate::protocol::templated::template::{Coding, Field, Template};
use crate::protocol::{OutputRules, ReadBack, SwitchName};
use crate::signal::number::brief;
use crate::source::{Result, Section, Value};

const IN_REPLY: [Field; 4] = [Field::Value, Field::Channel, Field::Any, Field::Lines];

/// One `[[write]]` table: a group of output channels, the commands that set them, and their read-back.
#[derive(Debug, Clone)]
pub struct WriteSpec {
    pub channels: Vec<ChannelName>,
    /// The format, unit and limits of each channel.
    pub settings: Vec<OutputSpec>,
    /// The channel of each value, if one command sets all the channels at once. Otherwise empty.
    pub joint: Vec<usize>,
    pub command: CommandSpec,
    /// For a switch with two commands, `command` is the one for on.
    pub off: Option<CommandSpec>,
    /// An input channel, and the value that it reads once all the steps of `off` have taken effect.
    pub while_off: Option<(ChannelRef, f64)>,
    /// The query that checks a write. If it has `wait`, not every model knows it.
    pub read_back: Option<CommandSpec>,
    /// The output is read back in every scan, and written only when it has to change.
    pub only_on_change: bool,
    /// The emulator acknowledges a value outside this range, and ignores it.
    pub accepts: Option<[f64; 2]>,
    /// What shows in a read-back that the instrument pays the value no heed.
    pub faults: FaultRules<TextSymptom>,
    /// For a switch with two commands, the numbers that its read-back gives for off and for on.
    pub levels: Option<[f64; 2]>,
}

/// The values that one output channel takes: their format, unit, range and tolerance.
#[derive(Debug, Clone)]
pub struct OutputSpec {
    pub coding: Coding,
    pub unit: String,
    pub logic: bool,
    pub range: Option<[f64; 2]>,
    /// Indices into the protocol's requirements.
    pub requires: Vec<usize>,
    pub rules: OutputRules,
    pub switch: SwitchName,
}

impl WriteSpec {
    /// Reads `while_off`, which names a channel of one of the `reads`.
    pub(super) fn read_while_off(&mut self, table: &Section, reads: &[ReadSpec]) -> Result<()> {
        let Some(sign) = table.get::<&Section>("while_off")? else {
            return Ok(());
        };
        let named = sign.required("channel")?;
        let (group, channel) =
            channels::find(reads.iter().map(|read| &read.channels[..]), named, "input")?;
        if self.off.is_none() || self.channels.len() > 1 || !self.only_on_change {
            return Err(table.key_error(
                "while_off",
                "this is for a single switch with `on`, `off` and when = \"changed\"",
            ));
        }
        if reads[group].layout != ReplyLayout::Single {
            return Err(named.error("this channel must have a query of its own"));
        }
        self.while_off = Some((ChannelRef { group, channel }, sign.need("value")?));
        Ok(())
    }

    pub fn commands(&self) -> impl Iterator<Item = &CommandSpec> {
        [&self.command].into_iter().chain(&self.off)
    }

    /// The values in an answer that belong to one channel.
    pub fn answer_for<'a>(&self, channel: usize, values: &'a [f64]) -> &'a [f64] {
        match self.joint.iter().position(|own| *own == channel) {
            Some(place) => values.get(place..=place).unwrap_or_default(),
            None => values,
        }
    }

    /// The value that a number in a read-back stands for. NaN if it is neither of a switch's levels.
    pub fn value_of(&self, number: f64) -> f64 {
        match self
            .levels
            .map(|levels| levels.iter().position(|level| *level == number))
        {
            Some(place) => place.map_or(f64::NAN, |place| place as f64),
            None => number,
        }
    }

    /// Whether nothing says which numbers the read-back of a switch with two commands gives.
    pub fn lacks_levels(&self) -> bool {
        let mut codings = self
            .read_back
            .iter()
            .flat_map(|query| &query.replies)
            .flat_map(Template::codings);
        self.off.is_some() && self.levels.is_none() && codings.any(|coding| !coding.is_logic())
    }

    pub fn is_answered(&self) -> bool {
        self.read_back.is_some() || self.commands().all(|command| !command.replies.is_empty())
    }
}

impl TemplateScope<'_> {
    pub(super) fn write(self, table: &Section, requirements: &[Requirement]) -> Result<WriteSpec> {
        let channels = read_channels(table)?;
        let is_switch = table.value("on").is_some();
        let has_value = |key| {
            table.has(key)
                && table
                    .value(key)
                    .is_some_and(|sent| sent.word().contains("{value"))
        };
        let may_be_joint = !is_switch && !has_value("send") && !has_value("then");
        let names: Vec<&str> = channels
            .iter()
            .filter(|_| may_be_joint)
            .map(|channel| channel.name.as_str())
            .collect();
        let reader = self.about(&channels).naming(&names);
        let (command, off) = if is_switch {
            (
                reader.switch(table, "on")?,
                Some(reader.switch(table, "off")?),
            )
        } else {
            (
                reader.command(table, "send", &[Field::Channel, Field::Value], &IN_REPLY)?,
                None,
            )
        };
        let mut write = WriteSpec {
            settings: Vec::new(),
            while_off: None,
            joint: command
                .requests()
                .flat_map(Template::named_channels)
                .collect(),
            read_back: table.with("read_back", |query| {
                reader.query(query.to()?, &[Field::Channel], &IN_REPLY)
            })?,
            only_on_change: is_only_on_change(table)?.unwrap_or(false),
            accepts: table.with("emulator_accepts", Value::interval)?,
            faults: reader.faults(table, None, &channels, false)?,
            levels: if is_switch {
                table.with("levels", read_levels)?
            } else {
                None
            },
            channels,
            command,
            off,
        };
        if write.joint.is_empty() {
            check_single(&write, table)?;
        } else {
            check_joint(&write, table)?;
        }
        if write.only_on_change && write.read_back.is_none() {
            return Err(table
                .error_at(
                    "when",
                    "without a `read_back`, a lost write would never be noticed",
                )
                .help("add read_back = { send = \"…\", reply = \"{value}\" }"));
        }
        write.settings = read_settings(&write, table, requirements)?;
        Ok(write)
    }

    /// Reads a switch's `on` or `off`: a template that shares the write's other keys, or a table with keys of its own.
    fn switch(self, write: &Section, key: &str) -> Result<CommandSpec> {
        let Some(table) = write.required(key)?.as_table() else {
            return self.command(write, key, &[Field::Channel], &IN_REPLY);
        };
        let mut command = self.command(table, "send", &[Field::Channel], &IN_REPLY)?;
        if !table.has("reply") {
            command.replies = self.replies(Some(write), "reply", &IN_REPLY)?;
        }
        Ok(command)
    }
}

fn check_single(write: &WriteSpec, table: &Section) -> Result<()> {
    let key = if write.off.is_some() { "on" } else { "send" };
    if write.off.is_none() && write.command.requests().flat_map(Template::codings).count() != 1 {
        return Err(table
            .error_at(key, "a write needs exactly one {value}")
            .help("for a switch with two commands, give `on` and `off`; for several values, a field named for each channel"));
    }
    if write.channels.len() > 1 && !write.commands().all(|command| command.has(Field::Channel)) {
        return Err(table
            .error_at(key, "nothing tells the channels apart")
            .help("put {channel} in the command"));
    }
    let mut forms = write.read_back.iter().flat_map(|query| &query.replies);
    if forms.any(|reply| !reply.has(Field::Value)) {
        return Err(table.error_at("read_back", "its reply needs a {value}"));
    }
    Ok(())
}

fn check_joint(write: &WriteSpec, table: &Section) -> Result<()> {
    let mut named = write.joint.clone();
    named.sort_unstable();
    if !named.into_iter().eq(0..write.channels.len()) || write.command.has(Field::Channel) {
        return Err(table.error_at(
            "send",
            "a command with several values has one field for each channel, and no {channel}",
        ));
    }
    let has_all =
        |reply: &Template| reply.named_channels() == write.joint && !reply.has(Field::Value);
    let why = "its reply needs the command's fields, in their order";
    if !write
        .command
        .replies
        .iter()
        .all(|reply| has_all(reply) || reply.codings().count() == 0)
    {
        return Err(table.error_at("reply", why));
    }
    match &write.read_back {
        Some(query) if query.has(Field::Channel) || !query.replies.iter().all(has_all) => {
            Err(table.error_at("read_back", why))
        }
        _ => Ok(()),
    }
}

fn read_settings(
    write: &WriteSpec,
    table: &Section,
    requirements: &[Requirement],
) -> Result<Vec<OutputSpec>> {
    let each = |key| for_each(table, key, &write.channels);
    let (units, ranges, switches) = (each("unit")?, each("range")?, each("switch")?);
    let logic = if write.off.is_some() {
        Vec::new()
    } else {
        each("logic")?
    };
    let setting = |(channel, requires): (usize, Vec<usize>)| {
        let place = write
            .joint
            .iter()
            .position(|own| *own == channel)
            .unwrap_or(0);
        let mut codings = write.command.requests().flat_map(Template::codings);
        let coding = codings.nth(place).unwrap_or(&Coding::PLAIN);
        let is_logic =
            write.off.is_some() || logic[channel].map_or(Ok(coding.is_logic()), Value::to)?;
        let mut rules = OutputRules {
            read_back: match write.read_back {
                None => ReadBack::Never,
                Some(_) if write.only_on_change => ReadBack::OnChange,
                Some(_) => ReadBack::AfterWrite,
            },
            is_logic,
            has_second_step: write.off.as_ref().is_some_and(|off| !off.then.is_empty()),
            tolerance: 1e-6,
            ..OutputRules::default()
        };
        rules.amend(|key| Ok(for_each(table, key, &write.channels)?[channel]))?;
        Ok(OutputSpec {
            rules,
            switch: SwitchName::read(switches[channel])?,
            coding: coding.clone(),
            unit: units[channel].map_or(Ok(String::new()), Value::to)?,
            logic: is_logic,
            range: ranges[channel]
                .map(|range| read_range(range, coding))
                .transpose()?
                .or(coding.span()),
            requires,
        })
    };
    required_by(table, &write.channels, requirements)?
        .into_iter()
        .enumerate()
        .map(setting)
        .collect()
}

fn read_range(range: &Value, coding: &Coding) -> Result<[f64; 2]> {
    let ends = range.interval()?;
    match coding.span() {
        Some([low, high]) if !ends.iter().all(|end| coding.can_say(*end)) => Err(range
            .error("the command's {value} cannot say all of this")
            .help(format!(
                "it goes from {} to {}",
                brief(low, 10),
                brief(high, 10)
            ))),
        _ => Ok(ends),
    }
}

fn read_levels(levels: &Value) -> Result<[f64; 2]> {
    match levels.items() {
        [off, on] if off.to::<f64>()? != on.to::<f64>()? => Ok([off.to()?, on.to()?]),
        _ => Err(levels
            .error("this must be two different numbers")
            .help("give the one for off and then the one for on, as in [0, 100]")),
    }
}

/// Checks that each `switch` names a channel that can be written, and spells it as that channel does.
pub fn resolve_switches(writes: &mut [WriteSpec], tables: &[&Section]) -> Result<()> {
    for (group, table) in tables.iter().enumerate() {
        let named = for_each(table, "switch", &writes[group].channels)?;
        for (channel, name) in named.into_iter().enumerate() {
            let Some(name) = name.filter(|name| name.as_text().is_some()) else {
                continue;
            };
            let found = channels::find(
                writes.iter().map(|write| &write.channels[..]),
                name,
                "output",
            )?;
            if found == (group, channel) {
                return Err(name.error("an output cannot be its own switch"));
            }
            writes[group].settings[channel].switch =
                SwitchName::Named(writes[found.0].channels[found.1].name.clone());
        }
    }
    Ok(())
}
