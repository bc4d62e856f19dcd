//! Reads a protocol file into the types that the driver, the emulator and the decoder work from.

mod address;
pub mod channels;
mod command;
mod faults;
mod line;
mod measure;
mod quirks;
mod read;
mod requirement;
mod write;

use std::time::Duration;

pub use command::CommandSpec;
pub use faults::TextSymptom;
pub use line::LineSpec;
pub use measure::{Measure, MeasureMethod};
pub use quirks::{LeftState, Quirks};
pub use read::{ReadSpec, ReplyLayout};
pub use requirement::Requirement;
pub use write::{OutputSpec, WriteSpec};

use super::template::{Field, Notation, Scope, Template};
use crate::protocol::UnitAddress;
use crate::signal::time::nonzero;
use crate::source::{Result, Section, Value};
use channels::ChannelName;

/// The fields allowed in a reply that holds no value.
const ANSWER: [Field; 2] = [Field::Any, Field::Lines];

/// A protocol file as it has been read, with the rig's parameters and address filled in.
#[derive(Debug, Clone)]
pub struct ProtocolFile {
    pub line: LineSpec,
    pub address: Option<UnitAddress>,
    pub notation: Notation,
    pub before_identify: Vec<CommandSpec>,
    pub identify: Option<CommandSpec>,
    pub start: Vec<CommandSpec>,
    pub resync: Vec<CommandSpec>,
    pub stop: Vec<CommandSpec>,
    pub watchdog: Option<WatchdogSpec>,
    /// The query for the next queued error. Its `replies` are those of an empty queue.
    pub error_queue: Option<CommandSpec>,
    /// A query whose answer tells the user why a value was not taken.
    pub status: Option<CommandSpec>,
    pub requirements: Vec<Requirement>,
    pub error_replies: Vec<Template>,
    /// What the instrument answers in place of doing anything, when it is to be asked again later.
    pub busy_replies: Vec<Template>,
    /// Lines that the instrument prints unasked, and that mean nothing.
    pub ignored: Vec<Template>,
    pub reads: Vec<ReadSpec>,
    pub writes: Vec<WriteSpec>,
    pub quirks: Quirks,
}

/// The instrument's own watchdog, which switches its outputs off when it is not fed.
#[derive(Debug, Clone)]
pub struct WatchdogSpec {
    pub arm: Vec<CommandSpec>,
    pub feed: Vec<CommandSpec>,
    pub disarm: Vec<CommandSpec>,
    pub timeout: Duration,
    /// What a model without a watchdog answers to these commands.
    pub lacking: Vec<Template>,
}

/// Reads the templates in one part of a protocol file, and knows the parameters, address and channels they can name.
#[derive(Clone, Copy, Default)]
struct TemplateScope<'a> {
    scope: Scope<'a>,
    has_prompt: bool,
}

impl ProtocolFile {
    /// `instrument` is the rig's table, which can set the parameters and a few other keys.
    pub fn read(file: &Section, instrument: &Section) -> Result<Self> {
        let line = LineSpec::read(file, instrument)?;
        let parameters = read_parameters(file, instrument, &line)?;
        let address = address::read(file, instrument, &parameters)?;
        let reader = TemplateScope {
            scope: Scope {
                parameters: &parameters,
                address: address.field.as_ref(),
                ..Scope::default()
            },
            has_prompt: !line.prompt.is_empty(),
        };
        let overloads: Vec<f64> = file.or("overload", Vec::new())?;
        let notation = Notation {
            decimal_mark: line.decimal_mark,
            decimals: None,
            overloads: overloads.into_iter().map(f64::abs).collect(),
        };
        let tables = |key| file.or::<Vec<&Section>>(key, Vec::new());
        let query = |key| file.with(key, |value| reader.query(value.to()?, &[], &ANSWER));
        let requirements = reader.requirements(file)?;
        let writes = tables("write")?
            .into_iter()
            .map(|table| reader.write(table, &requirements))
            .collect::<Result<Vec<_>>>()?;
        let mut protocol = Self {
            before_identify: file
                .with("identify", |table| {
                    reader.commands(table.to()?, "before", &[])
                })?
                .unwrap_or_default(),
            identify: query("identify")?,
            start: reader.commands(file, "start", &[])?,
            resync: reader.commands(file, "resync", &[])?,
            stop: reader.commands(file, "stop", &[])?,
            watchdog: file.with("watchdog", |table| reader.watchdog(table.to()?))?,
            error_queue: query("error_queue")?,
            status: query("status")?,
            error_replies: reader.templates(file, "error_reply", &[Field::Any])?,
            busy_replies: reader.templates(file, "busy_reply", &[Field::Any])?,
            ignored: reader.templates(file, "ignore", &[Field::Any])?,
            reads: tables("read")?
                .into_iter()
                .map(|table| reader.read([table, file, instrument], &notation, &requirements))
                .collect::<Result<_>>()?,
            quirks: file
                .with("emulator", |table| reader.quirks(table.to()?, &writes))?
                .unwrap_or_default(),
            address: address.on_line,
            line,
            writes,
            requirements,
            notation,
        };
        for (write, table) in protocol.writes.iter_mut().zip(tables("write")?) {
            write.read_while_off(table, &protocol.reads)?;
        }
        write::resolve_switches(&mut protocol.writes, &tables("write")?)?;
        if protocol.reads.is_empty() && protocol.writes.is_empty() {
            return Err(file
                .missing(&["read", "write"])
                .help("a protocol has a [[read]] or a [[write]] table, or both"));
        }
        if protocol.only_talks() && protocol.has_more_than_a_talker() {
            return Err(file.key_error(
                "read",
                "an instrument that talks unasked has one [[read]], and no command of its gets a reply",
            ));
        }
        Ok(protocol)
    }

    pub fn only_talks(&self) -> bool {
        self.reads.iter().any(|read| read.command.send.is_empty())
    }

    fn has_more_than_a_talker(&self) -> bool {
        let read = &self.reads[0];
        let mut commands = [&self.start, &self.resync, &self.stop, &read.setup]
            .into_iter()
            .flatten()
            .chain(self.watchdog.iter().flat_map(WatchdogSpec::commands))
            .chain(self.writes.iter().flat_map(WriteSpec::commands));
        let queries = [
            &self.identify,
            &self.error_queue,
            &self.status,
            &read.status,
        ];
        self.reads.len() > 1
            || queries.iter().any(|query| query.is_some())
            || !self.requirements.is_empty()
            || self.line.echo
            || !self.line.prompt.is_empty()
            || !read.before.is_empty()
            || !read.command.then.is_empty()
            || read.lines(2) > 1
            || self.writes.iter().any(WriteSpec::is_answered)
            || commands.any(CommandSpec::is_answered_at_all)
    }
}

impl WatchdogSpec {
    pub fn commands(&self) -> impl Iterator<Item = &CommandSpec> {
        [&self.arm, &self.feed, &self.disarm].into_iter().flatten()
    }
}

/// Reads the parameters. They are the only way for a rig's text to get into a command,
/// so characters that could end one command and start another are refused here.
fn read_parameters(
    file: &Section,
    instrument: &Section,
    line: &LineSpec,
) -> Result<Vec<(String, String)>> {
    let Some(parameters) = file.get::<&Section>("parameters")? else {
        return Ok(Vec::new());
    };
    let is_plain = |byte: u8| {
        (byte.is_ascii_alphanumeric() || b"._+-".contains(&byte))
            && !line.request_end.contains(&byte)
    };
    let read = |(name, usual): (&str, &Value)| {
        let value = instrument.value(name).unwrap_or(usual);
        if !value.word().bytes().all(is_plain) {
            return Err(value
                .error("this cannot go into a command")
                .help("use only letters, digits and . _ + -"));
        }
        Ok((name.into(), value.word().into()))
    };
    parameters.entries().map(read).collect()
}

impl<'a> TemplateScope<'a> {
    /// The scope for the templates of a read or a write with these channels.
    fn about(mut self, channels: &[ChannelName]) -> Self {
        let length = channels.first().map(|first| first.id.len());
        self.scope.id_length =
            length.filter(|length| channels.iter().all(|channel| channel.id.len() == *length));
        self
    }

    /// The scope for templates in which a field can have a channel's name.
    fn naming(mut self, channels: &'a [&'a str]) -> Self {
        self.scope.channels = channels;
        self
    }

    fn with_parameters(mut self, parameters: &'a [(String, String)]) -> Self {
        self.scope.parameters = parameters;
        self
    }

    fn template(self, value: &Value, fields: &[Field]) -> Result<Template> {
        Template::read(
            value,
            Scope {
                fields,
                ..self.scope
            },
        )
    }

    fn templates(self, table: &Section, key: &str, fields: &[Field]) -> Result<Vec<Template>> {
        let listed = table.value(key).map_or(&[][..], Value::items);
        listed
            .iter()
            .map(|value| self.template(value, fields))
            .collect()
    }

    fn watchdog(self, table: &Section) -> Result<WatchdogSpec> {
        let feed = self.commands(table, "feed", &[])?;
        if feed.is_empty() {
            return Err(table
                .missing(&["feed"])
                .help("if any command feeds it, give a harmless one"));
        }
        Ok(WatchdogSpec {
            arm: self.commands(table, "arm", &[])?,
            feed,
            disarm: self.commands(table, "disarm", &[])?,
            lacking: self.templates(table, "lacking", &[Field::Any])?,
            timeout: nonzero(table.required("timeout")?)?,
        })
    }
}
