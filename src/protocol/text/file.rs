//! What a protocol file says.

use std::time::Duration;

use super::channels::{ChannelName, read_channels};
use super::template::{Field, List, Notation, Scope, Template, bytes_of};
use crate::signal::time::nonzero;
use crate::source::{Result, Section, Value};

#[derive(Debug, Clone)]
pub struct ProtocolFile {
    pub request_end: Vec<u8>,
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

/// The instrument's own watchdog, which switches its outputs off when it is not fed.
#[derive(Debug, Clone)]
pub struct Watchdog {
    pub arm: Vec<Command>,
    pub feed: Vec<Command>,
    pub disarm: Vec<Command>,
    pub timeout: Duration,
}

#[derive(Debug, Clone)]
pub struct Read {
    pub channels: Vec<ChannelName>,
    pub command: Command,
    pub layout: Layout,
    pub list: List,
    pub notation: Notation,
    pub measures: Vec<Measure>,
    pub setup: Vec<Command>,
    /// Takes the place of `setup` when only one channel is used.
    pub setup_single: Option<Vec<Command>>,
    pub logic: bool,
    /// Scanning opens the relays of every module that it reads. A module is a hundred channels.
    pub opens_relays: bool,
    /// How often an instrument that only talks does so.
    pub interval: Duration,
}

/// Which channel each value of a reply belongs to.
#[derive(Debug, Clone, PartialEq)]
pub enum Layout {
    /// One request for each channel.
    Single,
    /// The reply's fields name them.
    Named(Vec<usize>),
    /// Those that the host has listed.
    Listed { ascending: bool },
    /// All in order, or with `open_ended` as many as the rig says.
    Positional { open_ended: bool },
}

#[derive(Debug, Clone)]
pub struct Measure {
    pub name: String,
    pub unit: String,
    pub setup: Vec<Command>,
}

#[derive(Debug, Clone)]
pub struct Write {
    pub channels: Vec<ChannelName>,
    pub command: Command,
    /// For a switch with two commands, `command` is the one for on.
    pub off: Option<Template>,
    pub read_back: Option<Command>,
    /// It is read back in every scan, and written only when it has to change.
    pub only_on_change: bool,
    pub unit: String,
    pub logic: bool,
    pub range: Option<[f64; 2]>,
    pub tolerance: f64,
    /// The emulator acknowledges a value outside this, and ignores it.
    pub accepts: Option<[f64; 2]>,
}

/// What only the emulator needs to know.
#[derive(Debug, Clone, Default)]
pub struct Quirks {
    pub accepted: Vec<Template>,
    pub resets: Vec<Template>,
    /// For a command that it does not know: a reply, or the entry for its error queue.
    pub unknown: Option<Vec<u8>>,
    pub unknown_resets: bool,
    /// It misses a command that comes within the protocol's `pause`.
    pub deaf_in_pause: bool,
    /// Its readings are off by this much, from power-on until it has had the `start` commands.
    pub error_until_started: f64,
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
        let protocol = Self {
            request_end: ending("request_end", "\n")?,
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
            error_replies: reader.templates(file, "error_reply", &[Field::Any], &[])?,
            ignored: reader.templates(file, "ignore", &[Field::Any], &[])?,
            reads: tables("read")?
                .into_iter()
                .map(|table| reader.read(table, &notation, instrument))
                .collect::<Result<_>>()?,
            writes: tables("write")?
                .into_iter()
                .map(|table| reader.write(table))
                .collect::<Result<_>>()?,
            quirks: file
                .with("emulator", |table| reader.quirks(table.to()?))?
                .unwrap_or_default(),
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

impl Write {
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

    /// Each is a template, or a table with `send` and `reply`.
    fn commands(self, table: &Section, key: &str, fields: &[Field]) -> Result<Vec<Command>> {
        let command = |value: &Value| match value.as_table() {
            Some(table) => self.command(table, "send", fields, &[Field::Any]),
            None => Ok(Command {
                send: self.template(value, fields, &[])?,
                ..Command::default()
            }),
        };
        table
            .value(key)
            .map_or(&[][..], Value::items)
            .iter()
            .map(command)
            .collect()
    }

    fn read(self, table: &Section, notation: &Notation, instrument: &Section) -> Result<Read> {
        const LISTING: [Field; 2] = [Field::Channels, Field::Count];
        let channels = read_channels(table)?;
        let names: Vec<&str> = channels
            .iter()
            .map(|channel| channel.name.as_str())
            .collect();
        let send = table
            .with("send", |send| {
                self.template(send, &[Field::Channel, Field::Channels, Field::Count], &[])
            })?
            .unwrap_or_default();
        table.required("reply")?;
        let replies = self.templates(
            table,
            "reply",
            &[Field::Value, Field::Values, Field::Channel, Field::Any],
            &names,
        )?;
        let setup = self.commands(table, "setup", &LISTING)?;
        let is_listed = send.has(Field::Channels)
            || setup
                .iter()
                .any(|command| command.send.has(Field::Channels));
        let layout = read_layout(table, &replies, is_listed)?;
        let is_unclear = if layout == Layout::Single {
            channels.len() > 1 && !send.has(Field::Channel)
        } else {
            send.has(Field::Channel)
        };
        if is_unclear {
            let remedy = "ask for each channel with {channel} and read {value}; or read them together, with {values} or a field named for each";
            return Err(table
                .error_at("send", "nothing tells which channel a value belongs to")
                .help(remedy));
        }
        let measure = |(name, table): (&str, &Section)| {
            Ok(Measure {
                name: name.into(),
                unit: table.or("unit", String::new())?,
                setup: self.commands(table, "setup", &LISTING)?,
            })
        };
        let mut measures = table
            .named("measure")?
            .into_iter()
            .map(measure)
            .collect::<Result<Vec<_>>>()?;
        if measures.is_empty() {
            measures.push(Measure {
                name: String::new(),
                unit: table.or("unit", String::new())?,
                setup: Vec::new(),
            });
        }
        let interval = [
            table.value("interval"),
            instrument.value("interval").filter(|_| send.is_empty()),
        ]
        .into_iter()
        .flatten()
        .last();
        Ok(Read {
            list: if replies.iter().any(|reply| reply.has(Field::Values)) {
                self.list(table, notation)?
            } else {
                List::default()
            },
            notation: Notation {
                decimals: table
                    .with("decimals", |decimals| decimals.whole(0..=17))?
                    .map(|count| count as u8),
                ..notation.clone()
            },
            setup_single: table.with("setup_single", |_| {
                self.commands(table, "setup_single", &LISTING)
            })?,
            logic: table.or("logic", false)?,
            opens_relays: table.or("opens_relays", false)?,
            interval: interval.map_or(Ok(Duration::from_millis(100)), nonzero)?,
            command: Command {
                send,
                replies,
                wait: None,
            },
            channels,
            layout,
            measures,
            setup,
        })
    }

    fn list(self, table: &Section, notation: &Notation) -> Result<List> {
        let mut separators: Vec<Vec<u8>> = table
            .or("separator", vec![","])?
            .into_iter()
            .map(bytes_of)
            .collect();
        separators
            .retain(|separator| !separator.is_empty() && *separator != [notation.decimal_mark]);
        if separators.is_empty() {
            return Err(table.error_at(
                "separator",
                "values need a separator that is not the decimal mark",
            ));
        }
        let items = self.templates(table, "item", &[Field::Value, Field::Any], &[])?;
        if items.iter().any(|item| item.value_formats().count() != 1) {
            return Err(table.error_at("item", "an item has exactly one {value}"));
        }
        Ok(List {
            separators,
            items: if items.is_empty() {
                vec![Template::of_value()]
            } else {
                items
            },
        })
    }

    fn write(self, table: &Section) -> Result<Write> {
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
        if !is_switch && command.send.value_formats().count() != 1 {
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
        Ok(Write {
            only_on_change,
            unit: table.or("unit", String::new())?,
            logic: is_switch || table.or("logic", false)?,
            range: table.with("range", Value::interval)?,
            tolerance: table.with("tolerance", Value::positive)?.unwrap_or(1e-6),
            accepts: table.with("emulator_accepts", Value::interval)?,
            channels,
            command,
            off,
            read_back,
        })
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

    fn quirks(self, table: &Section) -> Result<Quirks> {
        Ok(Quirks {
            accepted: self.templates(table, "accepts", &[Field::Any, Field::Channels], &[])?,
            resets: self.templates(table, "resets", &[Field::Any], &[])?,
            unknown: table.get("unknown")?.map(bytes_of),
            unknown_resets: table.or("unknown_resets", false)?,
            deaf_in_pause: table.or("deaf_in_pause", false)?,
            error_until_started: table.or("error_until_started", 0.0)?,
        })
    }
}

fn read_layout(table: &Section, replies: &[Template], is_listed: bool) -> Result<Layout> {
    let layout = |reply: &Template| match (
        reply.named_channels(),
        reply.value_formats().count(),
        reply.has(Field::Values),
    ) {
        (named, 1, false) if named.is_empty() => Ok(Layout::Single),
        (named, count @ 1.., false) if named.len() == count => Ok(Layout::Named(named)),
        (_, 0, true) if is_listed => Ok(Layout::Listed {
            ascending: table
                .choice("order", &[("listed", false), ("ascending", true)])?
                .unwrap_or(false),
        }),
        (_, 0, true) => Ok(Layout::Positional {
            open_ended: table.or("open_ended", false)?,
        }),
        _ => Err(table.error_at(
            "reply",
            "a reply holds one {value}, or {values}, or fields that are named for its channels",
        )),
    };
    match &replies.iter().map(layout).collect::<Result<Vec<_>>>()?[..] {
        [first, rest @ ..] if rest.iter().all(|other| other == first) => Ok(first.clone()),
        _ => Err(table.error_at(
            "reply",
            "every form of a reply must hold the same values in the same order",
        )),
    }
}
