//! A protocol's `[[read]]` tables.

use std::time::Duration;

use super::channels::{ChannelName, for_each, read_channels};
use super::line::ReplyEnd;
use super::requirement::required_by;
use super::{CommandSpec, Measure, Requirement, TemplateScope, TextSymptom};
use crate::protocol::faults::FaultRules;
use crate::protocol::templated::template::{Coding, Field, List, Notation, Template, bytes_of};
use crate::signal::time::nonzero;
use crate::source::{Result, Section, Value};

const LISTING: [Field; 2] = [Field::Channels, Field::Count];

/// One `[[read]]` table: a group of input channels, the command that reads them, and their set-up.
#[derive(Debug, Clone)]
pub struct ReadSpec {
    pub channels: Vec<ChannelName>,
    /// Commands that are sent before the read in every scan.
    pub before: Vec<CommandSpec>,
    pub command: CommandSpec,
    /// The status query, which is asked after the read. If it has `wait`, not every model knows it.
    pub status: Option<CommandSpec>,
    pub faults: FaultRules<TextSymptom>,
    pub layout: ReplyLayout,
    pub list: List,
    pub notation: Notation,
    pub measures: Vec<Measure>,
    pub setup: Vec<CommandSpec>,
    /// Takes the place of `setup` when only one channel is used.
    pub setup_single: Option<Vec<CommandSpec>>,
    /// For each channel, indices into the protocol's requirements.
    pub requires: Vec<Vec<usize>>,
    /// Each channel's unit, unless a measure gives it.
    units: Vec<Option<String>>,
    /// For each channel, whether it is only ever 0 or 1.
    pub logic: Vec<bool>,
    /// A lone value whose label holds one of these words is a message, unless a rig names that label.
    pub message_words: Vec<String>,
    /// Scanning opens the relays of every module that it reads. A module is a hundred channels.
    pub opens_relays: bool,
    /// The time between the lines of an instrument that talks unasked.
    pub interval: Duration,
}

/// Which channel each value of a reply belongs to.
#[derive(Debug, Clone, PartialEq)]
pub enum ReplyLayout {
    /// One request for each channel.
    Single,
    /// The reply's fields are named for these channels. Later forms of the reply may lack the last fields.
    Named(Vec<usize>),
    /// The values are those of the channels that the host has listed.
    Listed { ascending: bool },
    /// The values are those of all channels in order, or with `open_ended` of as many as the rig says.
    Positional { open_ended: bool },
}

impl ReadSpec {
    pub fn has(&self, field: Field) -> bool {
        self.list.has(field) || self.command.replies.iter().any(|reply| reply.has(field))
    }

    /// How a channel's value is written in the first form of the reply.
    pub fn coding_of(&self, channel: usize) -> &Coding {
        let place = match &self.layout {
            ReplyLayout::Named(named) => named.iter().position(|own| *own == channel),
            _ => Some(0),
        };
        let form = self.list.items.first().or(self.command.replies.first());
        form.zip(place)
            .and_then(|(form, place)| form.codings().nth(place))
            .unwrap_or(&Coding::PLAIN)
    }

    pub fn unit_of<'a>(&'a self, channel: usize, measure: &'a Measure) -> &'a str {
        self.units[channel].as_ref().unwrap_or(&measure.unit)
    }

    /// The number of lines in a reply with this many values.
    pub fn lines(&self, values: usize) -> usize {
        let has_line_each = self
            .list
            .separators
            .first()
            .is_some_and(|first| first == b"\n");
        let between = if has_line_each {
            values.saturating_sub(1)
        } else {
            0
        };
        1 + between
            + self
                .command
                .replies
                .first()
                .map_or(0, Template::line_breaks)
    }
}

impl TemplateScope<'_> {
    /// Reads one `[[read]]` table. `file` is the whole protocol file, and `instrument` is a table of the rig.
    pub(super) fn read(
        self,
        [table, file, instrument]: [&Section; 3],
        notation: &Notation,
        requirements: &[Requirement],
    ) -> Result<ReadSpec> {
        let channels = read_channels(table)?;
        let reader = self.about(&channels);
        let command = reader.read_command(table, &channels)?;
        let setup = self.commands(table, "setup", &LISTING)?;
        let is_listed = setup
            .iter()
            .chain([&command])
            .any(|command| command.has(Field::Channels));
        let layout = read_layout(table, &command.replies, is_listed)?;
        let is_unclear = if layout == ReplyLayout::Single {
            channels.len() > 1 && !command.has(Field::Channel)
        } else {
            command.has(Field::Channel)
        };
        if is_unclear {
            let remedy = "ask for each channel with {channel} and read {value}; or read them together, with {values} or a field named for each";
            return Err(table
                .error_at("send", "nothing tells which channel a value belongs to")
                .help(remedy));
        }
        let interval = table.value("interval");
        let interval = instrument
            .value("interval")
            .filter(|_| command.send.is_empty())
            .or(interval);
        let has_list = command.replies.iter().any(|reply| reply.has(Field::Values));
        let mut read = ReadSpec {
            before: self.commands(table, "before", &[])?,
            status: table.with("status", |query| reader.status_query(query.to()?, &layout))?,
            faults: FaultRules::default(),
            measures: self.measures(table, instrument)?,
            requires: required_by(table, &channels, requirements)?,
            units: read_units(table, &channels)?,
            logic: Vec::new(),
            message_words: table.or("message_words", Vec::new())?,
            list: if has_list {
                self.list(table, notation)?
            } else {
                List::default()
            },
            notation: Notation {
                decimals: table.with("decimals", |decimals| Ok(decimals.whole(0..=17)? as u8))?,
                ..notation.clone()
            },
            setup_single: table.with("setup_single", |_| {
                self.commands(table, "setup_single", &LISTING)
            })?,
            opens_relays: table.or("opens_relays", false)?,
            interval: interval.map_or(Ok(Duration::from_millis(100)), nonzero)?,
            command,
            channels,
            layout,
            setup,
        };
        for (channel, given) in for_each(table, "logic", &read.channels)?
            .into_iter()
            .enumerate()
        {
            read.logic
                .push(given.map_or(Ok(read.coding_of(channel).is_logic()), Value::to)?);
        }
        let has_status = read.status.is_some() || read.has(Field::Status);
        read.faults = reader.faults(table, Some(file), &read.channels, has_status)?;
        check_fields(&read, table)?;
        Ok(read)
    }

    /// An instrument that only talks has no `send`.
    fn read_command(self, table: &Section, channels: &[ChannelName]) -> Result<CommandSpec> {
        use Field::{Any, Channel, Channels, Count, Lines, Status, Tag, Values};
        let names: Vec<&str> = channels
            .iter()
            .map(|channel| channel.name.as_str())
            .collect();
        let in_request = [Channel, Channels, Count];
        let send = table.with("send", |send| self.template(send, &in_request))?;
        table.required("reply")?;
        let in_reply = [Field::Value, Values, Status, Channel, Tag, Any, Lines];
        Ok(CommandSpec {
            send: send.unwrap_or_default(),
            then: self.steps(table, &in_request)?,
            replies: self
                .naming(&names)
                .replies(Some(table), "reply", &in_reply)?,
            wait: None,
            reply_end: table.with("reply_end", ReplyEnd::read)?,
        })
    }

    fn status_query(self, table: &Section, layout: &ReplyLayout) -> Result<CommandSpec> {
        let channel = (*layout == ReplyLayout::Single).then_some(Field::Channel);
        let in_reply: Vec<Field> = channel
            .into_iter()
            .chain([Field::Status, Field::Any, Field::Lines])
            .collect();
        let query = self.query(table, channel.as_slice(), &in_reply)?;
        let mut counts = query.replies.iter().map(Template::status_count);
        if counts.next() != Some(1) || counts.any(|count| count > 1) {
            return Err(table.error_at("reply", "this reply has one {status}"));
        }
        Ok(query)
    }

    fn list(self, table: &Section, notation: &Notation) -> Result<List> {
        let separators: Vec<&str> = table.or("separator", vec![","])?;
        let mut separators: Vec<Vec<u8>> = separators.into_iter().map(bytes_of).collect();
        separators
            .retain(|separator| !separator.is_empty() && *separator != [notation.decimal_mark]);
        if separators.is_empty() {
            return Err(table
                .error_at("separator", "values need a separator that is not the decimal mark")
                .help("if nothing stands between them, give the reply a field of fixed width for each channel"));
        }
        let fields = [
            Field::Value,
            Field::Status,
            Field::Label,
            Field::Tag,
            Field::Any,
        ];
        let mut items = self.templates(table, "item", &fields)?;
        if items.iter().any(|item| item.codings().count() != 1) {
            return Err(table.error_at("item", "an item has exactly one {value}"));
        }
        if items.is_empty() {
            items.push(Template::of_value(Coding::PLAIN));
        }
        Ok(List { separators, items })
    }
}

fn read_units(table: &Section, channels: &[ChannelName]) -> Result<Vec<Option<String>>> {
    if table.has("measure") {
        return Ok(vec![None; channels.len()]);
    }
    let given = for_each(table, "unit", channels)?.into_iter();
    given.map(|unit| unit.map(Value::to).transpose()).collect()
}

fn check_fields(read: &ReadSpec, table: &Section) -> Result<()> {
    if read.has(Field::Tag) && read.measures.iter().any(|measure| measure.tags.is_empty()) {
        return Err(table
            .error_at("reply", "nothing says which {tag} is the right one")
            .help("give the read, or each of its measures, a `tag`"));
    }
    if read.has(Field::Label) && !matches!(read.layout, ReplyLayout::Positional { .. }) {
        return Err(table.error_at("item", "channels that the host lists have no {label}"));
    }
    if read.has(Field::Label) && read.status.is_some() {
        return Err(table.error_at(
            "status",
            "values that have a {label} cannot have this query",
        ));
    }
    let in_items: Vec<usize> = read.list.items.iter().map(Template::status_count).collect();
    let is_clear = |reply: &Template| match reply.status_count() {
        0 => in_items
            .iter()
            .all(|count| *count == in_items[0] && *count <= 1),
        count => !read.list.has(Field::Status) && (count == 1 || count == reply.codings().count()),
    };
    if !read.command.replies.iter().all(is_clear) {
        return Err(table.error_at("reply", "a reply has one {status}, or one for each value"));
    }
    Ok(())
}

fn read_layout(table: &Section, replies: &[Template], is_listed: bool) -> Result<ReplyLayout> {
    let layout = |reply: &Template| match (
        reply.named_channels(),
        reply.codings().count(),
        reply.has(Field::Values),
    ) {
        (named, 1, false) if named.is_empty() => Ok(ReplyLayout::Single),
        (named, count @ 1.., false) if named.len() == count => Ok(ReplyLayout::Named(named)),
        (_, 0, true) if is_listed => Ok(ReplyLayout::Listed {
            ascending: table
                .choice("order", &[("listed", false), ("ascending", true)])?
                .unwrap_or(false),
        }),
        (_, 0, true) => Ok(ReplyLayout::Positional {
            open_ended: table.or("open_ended", false)?,
        }),
        _ => Err(table.error_at(
            "reply",
            "a reply holds one {value}, or {values}, or fields that are named for its channels",
        )),
    };
    let follows = |first: &ReplyLayout, other: &ReplyLayout| match (first, other) {
        (ReplyLayout::Named(all), ReplyLayout::Named(some)) => all.starts_with(some),
        _ => first == other,
    };
    match &replies.iter().map(layout).collect::<Result<Vec<_>>>()?[..] {
        [first, rest @ ..] if rest.iter().all(|other| follows(first, other)) => Ok(first.clone()),
        _ => Err(table
            .error_at(
                "reply",
                "every form of a reply must hold the same values in the same order",
            )
            .help("a form after the first may leave out its last named fields")),
    }
}
