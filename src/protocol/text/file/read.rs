//! A protocol's `[[read]]` tables.

use std::time::Duration;

use super::{Command, Measure, Reader, Requirement, required_by};
use crate::protocol::text::channels::{ChannelName, read_channels};
use crate::protocol::text::template::{Coding, Field, List, Notation, Template, bytes_of};
use crate::signal::time::nonzero;
use crate::source::{Result, Section};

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
    /// Places among the protocol's requirements.
    pub requires: Vec<usize>,
    /// A lone value whose label holds one of these words is a message, unless a rig names that label.
    pub message_words: Vec<String>,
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

impl Read {
    pub fn has(&self, field: Field) -> bool {
        self.list.has(field) || self.command.replies.iter().any(|reply| reply.has(field))
    }

    /// As the first form of the reply has it.
    pub fn coding_of(&self, channel: usize) -> &Coding {
        let place = match &self.layout {
            Layout::Named(named) => named.iter().position(|own| *own == channel),
            _ => Some(0),
        };
        let form = self.list.items.first().or(self.command.replies.first());
        form.zip(place)
            .and_then(|(form, place)| form.codings().nth(place))
            .unwrap_or(&Coding::PLAIN)
    }
}

impl Reader<'_> {
    pub(super) fn read(
        self,
        table: &Section,
        notation: &Notation,
        requirements: &[Requirement],
        instrument: &Section,
    ) -> Result<Read> {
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
            &[
                Field::Value,
                Field::Values,
                Field::Channel,
                Field::Tag,
                Field::Any,
            ],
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
        let measures = self.measures(table, instrument)?;
        let interval = [
            table.value("interval"),
            instrument.value("interval").filter(|_| send.is_empty()),
        ]
        .into_iter()
        .flatten()
        .last();
        let mut read = Read {
            requires: required_by(table, requirements)?,
            message_words: table
                .or::<Vec<&str>>("message_words", Vec::new())?
                .into_iter()
                .map(String::from)
                .collect(),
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
            logic: false,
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
        };
        let is_two_words = (0..read.channels.len()).all(|at| read.coding_of(at).is_two_words());
        read.logic = table.or("logic", is_two_words)?;
        if read.has(Field::Tag) && read.measures.iter().any(|measure| measure.tags.is_empty()) {
            return Err(table
                .error_at("reply", "nothing says which {tag} is the right one")
                .help("give the read, or each of its measures, a `tag`"));
        }
        if read.has(Field::Label) && !matches!(read.layout, Layout::Positional { .. }) {
            return Err(table.error_at("item", "channels that the host lists have no {label}"));
        }
        Ok(read)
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
        let items = self.templates(
            table,
            "item",
            &[Field::Value, Field::Label, Field::Tag, Field::Any],
            &[],
        )?;
        if items.iter().any(|item| item.codings().count() != 1) {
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
}

fn read_layout(table: &Section, replies: &[Template], is_listed: bool) -> Result<Layout> {
    let layout = |reply: &Template| match (
        reply.named_channels(),
        reply.codings().count(),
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
