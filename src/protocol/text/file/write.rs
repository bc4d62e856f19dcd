//! A protocol's `[[write]]` tables.

use super::{Command, Reader, Requirement, required_by};
use crate::protocol::text::channels::{ChannelName, read_channels};
use crate::protocol::text::template::{Coding, Field, Template};
use crate::signal::number::brief;
use crate::source::{Result, Section, Value};

#[derive(Debug, Clone)]
pub struct Write {
    pub channels: Vec<ChannelName>,
    pub command: Command,
    /// For a switch with two commands, `command` is the one for on.
    pub off: Option<Template>,
    pub read_back: Option<Command>,
    /// It is read back in every scan, and written only when it has to change.
    pub only_on_change: bool,
    /// Places among the protocol's requirements.
    pub requires: Vec<usize>,
    pub unit: String,
    pub logic: bool,
    pub range: Option<[f64; 2]>,
    pub tolerance: f64,
    /// The emulator acknowledges a value outside this, and ignores it.
    pub accepts: Option<[f64; 2]>,
}

impl Write {
    pub fn coding(&self) -> &Coding {
        self.command.send.codings().next().unwrap_or(&Coding::PLAIN)
    }

    /// Whether the values in an answer show that the instrument has `sent`.
    pub fn has_taken(&self, sent: f64, answered: &[f64]) -> bool {
        answered
            .iter()
            .all(|taken| (taken - sent).abs() <= self.tolerance)
    }

    pub fn must_be_answered(&self) -> bool {
        self.read_back.is_some() || !self.command.replies.is_empty() && self.command.wait.is_none()
    }

    pub fn is_answered(&self) -> bool {
        self.read_back.is_some() || !self.command.replies.is_empty()
    }
}

impl Reader<'_> {
    pub(super) fn write(self, table: &Section, requirements: &[Requirement]) -> Result<Write> {
        const REPLY: [Field; 3] = [Field::Value, Field::Channel, Field::Any];
        let (channels, is_switch) = (read_channels(table)?, table.value("on").is_some());
        let (key, fields) = if is_switch {
            ("on", &[Field::Channel][..])
        } else {
            ("send", &[Field::Channel, Field::Value][..])
        };
        let command = self.command(table, key, fields, &REPLY)?;
        let off = is_switch
            .then(|| self.template(table.required("off")?, fields, &[]))
            .transpose()?;
        if !is_switch && command.send.codings().count() != 1 {
            return Err(table
                .error_at(key, "a write needs exactly one {value}")
                .help("for a switch with two commands, give `on` and `off`"));
        }
        if channels.len() > 1
            && !([&command.send].into_iter().chain(&off)).all(|send| send.has(Field::Channel))
        {
            return Err(table
                .error_at(key, "nothing tells the channels apart")
                .help("put {channel} in the command"));
        }
        let read_back = table.with("read_back", |query| {
            self.query(query.to()?, &[Field::Channel], &REPLY)
        })?;
        if read_back
            .iter()
            .flat_map(|query| &query.replies)
            .any(|reply| !reply.has(Field::Value))
        {
            return Err(table.error_at("read_back", "its reply needs a {value}"));
        }
        let only_on_change = table
            .choice("when", &[("always", false), ("changed", true)])?
            .unwrap_or(false);
        if only_on_change && read_back.is_none() {
            return Err(table
                .error_at(
                    "when",
                    "without a `read_back`, a lost write would never be noticed",
                )
                .help("add read_back = { send = \"…\", reply = \"{value}\" }"));
        }
        let coding = command.send.codings().next().unwrap_or(&Coding::PLAIN);
        Ok(Write {
            only_on_change,
            requires: required_by(table, requirements)?,
            unit: table.or("unit", String::new())?,
            logic: is_switch || table.or("logic", coding.is_two_words())?,
            range: table
                .with("range", |range| read_range(range, coding))?
                .or(coding.span()),
            tolerance: table.with("tolerance", Value::positive)?.unwrap_or(1e-6),
            accepts: table.with("emulator_accepts", Value::interval)?,
            channels,
            command,
            off,
            read_back,
        })
    }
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
