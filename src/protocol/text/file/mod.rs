//! What a protocol file says.

mod measure;
mod quirks;
mod read;
mod write;

use std::time::Duration;

pub use measure::{Measure, Method};
pub use quirks::{LeftState, Quirks};
pub use read::{Layout, Read};
pub use write::Write;

use super::template::{Field, Notation, Scope, Template, bytes_of};
use crate::signal::Fault;
use crate::signal::time::nonzero;
use crate::source::{Result, Section, Value};

#[derive(Debug, Clone)]
pub struct ProtocolFile {
    pub request_end: Vec<u8>,
    /// The same on a GPIB bus, where the end of a message is signalled too.
    pub bus_request_end: Vec<u8>,
    pub reply_end: Vec<u8>,
    /// The instrument repeats each request before it replies.
    pub echo: bool,
    /// Silence that it needs after each command.
    pub pause: Duration,
    /// How long it takes over each value.
    pub response: Duration,
    pub notation: Notation,
    pub identify: Option<Command>,
    pub start: Vec<Command>,
    pub resync: Vec<Command>,
    pub stop: Vec<Command>,
    pub watchdog: Option<Watchdog>,
    /// Its reply is the one for an empty queue.
    pub error_queue: Option<Command>,
    /// A query whose answer tells the user why a value was not taken.
    pub status: Option<Command>,
    pub requirements: Vec<Requirement>,
    pub error_replies: Vec<Template>,
    /// Lines that it prints unasked, and that mean nothing.
    pub ignored: Vec<Template>,
    pub reads: Vec<Read>,
    pub writes: Vec<Write>,
    pub quirks: Quirks,
}

#[derive(Debug, Clone, Default)]
pub struct Command {
    pub send: Template,
    /// The forms that its reply can have. With none, it gets no reply.
    pub replies: Vec<Template>,
    /// The reply may not come, and is waited for only this long.
    pub wait: Option<Duration>,
}

/// A setting of the instrument without which some values would mean something else.
#[derive(Debug, Clone)]
pub struct Requirement {
    pub name: String,
    /// Its reply is the one for the right setting. With `wait`, not every model knows it.
    pub query: Command,
    /// Its replies for the other settings.
    pub wrong: Vec<Template>,
    pub remedy: Option<Command>,
    pub fault: Fault,
}

/// The instrument's own watchdog, which switches its outputs off when it is not fed.
#[derive(Debug, Clone)]
pub struct Watchdog {
    pub arm: Vec<Command>,
    pub feed: Vec<Command>,
    pub disarm: Vec<Command>,
    pub timeout: Duration,
}

/// The parameters, and so all that every template can refer to.
#[derive(Clone, Copy)]
struct Reader<'a>(&'a [(String, String)]);

impl ProtocolFile {
    /// `instrument` is the rig's table, which can set the parameters and a few other keys.
    pub fn read(file: &Section, instrument: &Section) -> Result<Self> {
        let parameters = read_parameters(file, instrument)?;
        let (reader, line) = (Reader(&parameters), file.get::<&Section>("line")?);
        // The rig's word wins, and a key is asked of both so that neither finds it unknown.
        let setting = |key| {
            [line.and_then(|line| line.value(key)), instrument.value(key)]
                .into_iter()
                .flatten()
                .last()
        };
        let length = |key| setting(key).map_or(Ok(Duration::ZERO), Value::to);
        let ending = |key, usual| {
            Ok::<_, crate::source::Diagnostic>(bytes_of(setting(key).map_or(Ok(usual), Value::to)?))
        };
        let notation = Notation {
            decimal_mark: setting("decimal_mark")
                .map_or(Ok(b'.'), |mark| mark.choice(&[(".", b'.'), (",", b',')]))?,
            decimals: None,
            overloads: file
                .or::<Vec<f64>>("overload", Vec::new())?
                .into_iter()
                .map(f64::abs)
                .collect(),
        };
        let tables = |key| file.or::<Vec<&Section>>(key, Vec::new());
        let query = |key| file.with(key, |value| reader.query(value.to()?, &[], &[Field::Any]));
        let named = file.named("require")?.into_iter();
        let requirements = named
            .map(|(name, table)| reader.requirement(name, table))
            .collect::<Result<Vec<_>>>()?;
        let writes = tables("write")?
            .into_iter()
            .map(|table| reader.write(table, &requirements))
            .collect::<Result<Vec<_>>>()?;
        let request_end = ending("request_end", "\n")?;
        let protocol = Self {
            bus_request_end: match setting("gpib_request_end") {
                Some(ending) if !instrument.has("request_end") => bytes_of(ending.to()?),
                _ => request_end.clone(),
            },
            request_end,
            reply_end: ending("reply_end", "\r\n")?,
            echo: setting("echo").map_or(Ok(false), Value::to)?,
            pause: length("pause")?,
            response: length("response")?,
            identify: query("identify")?,
            start: reader.commands(file, "start", &[])?,
            resync: reader.commands(file, "resync", &[])?,
            stop: reader.commands(file, "stop", &[])?,
            watchdog: file.with("watchdog", |table| reader.watchdog(table.to()?))?,
            error_queue: query("error_queue")?,
            status: query("status")?,
            error_replies: reader.templates(file, "error_reply", &[Field::Any], &[])?,
            ignored: reader.templates(file, "ignore", &[Field::Any], &[])?,
            reads: tables("read")?
                .into_iter()
                .map(|table| reader.read(table, &notation, &requirements, instrument))
                .collect::<Result<_>>()?,
            quirks: file
                .with("emulator", |table| reader.quirks(table.to()?, &writes))?
                .unwrap_or_default(),
            writes,
            requirements,
            notation,
        };
        if protocol.reads.is_empty() && protocol.writes.is_empty() {
            return Err(file
                .missing(&["read", "write"])
                .help("a protocol has a [[read]] or a [[write]] table, or both"));
        }
        if let Some(empty) = ["request_end", "reply_end"]
            .into_iter()
            .filter_map(setting)
            .find(|ending| ending.word().is_empty())
        {
            return Err(empty.error("a message needs an ending"));
        }
        let has_more = protocol.reads.len() > 1
            || protocol.identify.is_some()
            || protocol.error_queue.is_some()
            || protocol.status.is_some()
            || !protocol.requirements.is_empty()
            || protocol.has_replies_to_settings();
        if protocol.only_talks() && has_more {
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

    fn has_replies_to_settings(&self) -> bool {
        let commands = [&self.start, &self.resync, &self.stop]
            .into_iter()
            .flatten()
            .chain(self.watchdog.iter().flat_map(Watchdog::commands))
            .chain(self.reads.iter().flat_map(|read| &read.setup));
        self.echo || self.writes.iter().any(Write::is_answered) || { commands }
            .any(|command| !command.replies.is_empty())
    }
}

impl Watchdog {
    pub fn commands(&self) -> impl Iterator<Item = &Command> {
        [&self.arm, &self.feed, &self.disarm].into_iter().flatten()
    }
}

/// Text from a rig goes into commands here and nowhere else, so here it is kept from ending one and starting another.
fn read_parameters(file: &Section, instrument: &Section) -> Result<Vec<(String, String)>> {
    let Some(parameters) = file.get::<&Section>("parameters")? else {
        return Ok(Vec::new());
    };
    let endings: String = [file.get::<&Section>("line")?, Some(instrument)]
        .into_iter()
        .flatten()
        .filter_map(|table| table.value("request_end"))
        .map(Value::word)
        .collect();
    let read = |(name, usual): (&str, &Value)| {
        let value = instrument.value(name).unwrap_or(usual);
        if !value
            .word()
            .chars()
            .all(|c| (c.is_ascii_alphanumeric() || "._+-".contains(c)) && !endings.contains(c))
        {
            return Err(value
                .error("this cannot go into a command")
                .help("use only letters, digits and . _ + -"));
        }
        Ok((name.into(), value.word().into()))
    };
    parameters.entries().map(read).collect()
}

impl Reader<'_> {
    fn template(self, value: &Value, fields: &[Field], channels: &[&str]) -> Result<Template> {
        Template::read(
            value,
            Scope {
                fields,
                channels,
                parameters: self.0,
            },
        )
    }

    fn templates(
        self,
        table: &Section,
        key: &str,
        fields: &[Field],
        channels: &[&str],
    ) -> Result<Vec<Template>> {
        table
            .value(key)
            .map_or(&[][..], Value::items)
            .iter()
            .map(|value| self.template(value, fields, channels))
            .collect()
    }

    fn command(
        self,
        table: &Section,
        send: &str,
        in_request: &[Field],
        in_reply: &[Field],
    ) -> Result<Command> {
        let (send, replies) = (
            self.template(table.required(send)?, in_request, &[])?,
            self.templates(table, "reply", in_reply, &[])?,
        );
        Ok(Command {
            send,
            wait: if replies.is_empty() {
                None
            } else {
                table.with("wait", nonzero)?
            },
            replies,
        })
    }

    fn query(self, table: &Section, in_request: &[Field], in_reply: &[Field]) -> Result<Command> {
        Some(self.command(table, "send", in_request, in_reply)?)
            .filter(|query| !query.replies.is_empty())
            .ok_or_else(|| table.missing(&["reply"]))
    }

    /// A template, or a table with `send` and `reply`.
    fn plain_command(self, value: &Value, fields: &[Field]) -> Result<Command> {
        match value.as_table() {
            Some(table) => self.command(table, "send", fields, &[Field::Any]),
            None => Ok(Command {
                send: self.template(value, fields, &[])?,
                ..Command::default()
            }),
        }
    }

    fn commands(self, table: &Section, key: &str, fields: &[Field]) -> Result<Vec<Command>> {
        let listed = table.value(key).map_or(&[][..], Value::items);
        listed
            .iter()
            .map(|value| self.plain_command(value, fields))
            .collect()
    }

    fn watchdog(self, table: &Section) -> Result<Watchdog> {
        let feed = self.commands(table, "feed", &[])?;
        if feed.is_empty() {
            return Err(table
                .missing(&["feed"])
                .help("if any command feeds it, give a harmless one"));
        }
        Ok(Watchdog {
            arm: self.commands(table, "arm", &[])?,
            feed,
            disarm: self.commands(table, "disarm", &[])?,
            timeout: nonzero(table.required("timeout")?)?,
        })
    }

    fn requirement(self, name: &str, table: &Section) -> Result<Requirement> {
        let otherwise = table.required("otherwise")?;
        let fault = Fault::named(otherwise.to()?);
        if fault.cause() != otherwise.word() {
            return Err(otherwise
                .error("this cannot stand in a log")
                .help("use one short line, with no comma, semicolon or double quote"));
        }
        table.required("wrong")?;
        Ok(Requirement {
            wrong: self.templates(table, "wrong", &[Field::Any], &[])?,
            name: name.into(),
            query: self.query(table, &[], &[Field::Any])?,
            remedy: table.with("remedy", |remedy| self.plain_command(remedy, &[]))?,
            fault,
        })
    }
}

/// The places of the requirements that a read or a write names.
fn required_by(table: &Section, requirements: &[Requirement]) -> Result<Vec<usize>> {
    let known: Vec<(&str, usize)> = requirements
        .iter()
        .map(|each| each.name.as_str())
        .zip(0..)
        .collect();
    let named = table.value("requires").map_or(&[][..], Value::items);
    named.iter().map(|name| name.choice(&known)).collect()
}
