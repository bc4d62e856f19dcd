//! Templates such as `OUT_SP_00 {value:.2}`. One template both writes a message and reads it.

mod checksum;
mod coding;
mod crcs;
mod details;
mod format;
mod integer;
mod matching;
mod parse;

use checksum::{Checksum, Covered};
pub use coding::Coding;
pub use details::bytes_in_hex;
pub use format::Notation;
use format::{Format, Sign};
pub use matching::Captured;
pub use parse::{Field, Scope, bytes_of};

/// One piece of a template: fixed text or bytes, or a field.
#[derive(Debug, Clone, PartialEq)]
enum TemplatePart {
    Literal(Vec<u8>),
    /// Raw bytes. Unlike text, they never match in another case or encoding.
    Bytes(Vec<u8>),
    /// A value, with the index of its channel if the field is named for one.
    Value(Coding, Option<usize>),
    Values,
    Status(Coding),
    /// A channel's id, with its length if a number follows at once and nothing else shows where the id ends.
    Channel(Option<usize>),
    Channels,
    Count,
    /// `Label` is the name in front of a value, and `Tag` the unit behind one.
    Label,
    Tag,
    /// Any of these texts. The first is written.
    OneOf(Vec<Vec<u8>>),
    /// The three `Any` parts are passed over when read, and are written as the example that they hold.
    AnyText(Vec<u8>),
    /// Any text with no space in it, with the example that the emulator gives.
    AnyWord(Vec<u8>),
    /// Any number of these words, and no others.
    Flags(Vec<Vec<u8>>),
    AnyNumber(Vec<u8>),
    AnyBytes(Vec<u8>),
    /// The two ends of what a checksum covers.
    Start,
    End,
    Checksum(Checksum),
}

/// A message with fields in it, which can be both written and matched.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Template(Vec<TemplatePart>);

/// How the items of `{values}` are written.
#[derive(Debug, Clone, Default)]
pub struct List {
    /// Any of these can part the items, but only one in each reply.
    pub separators: Vec<Vec<u8>>,
    /// The forms that an item can have.
    pub items: Vec<Template>,
}

/// What goes into a template's fields.
#[derive(Debug, Clone, Copy, Default)]
pub struct Filling<'a> {
    pub channels: &'a [&'a str],
    pub values: &'a [f64],
    /// One for each `{status}`.
    pub statuses: &'a [f64],
    /// Each value's label or tag. A list that has labels is written with them.
    pub labels: &'a [&'a [u8]],
    pub tags: &'a [&'a [u8]],
}

impl Template {
    pub fn has(&self, field: Field) -> bool {
        self.0.iter().any(|part| part.field() == Some(field))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether the template has fixed text or bytes. One without them fits nearly any message.
    pub fn has_text(&self) -> bool {
        self.0
            .iter()
            .any(|part| matches!(part, TemplatePart::Literal(_) | TemplatePart::Bytes(_)))
    }

    /// Whether the template has raw bytes. Any byte can then be data, so none may be trimmed as padding.
    pub fn is_binary(&self) -> bool {
        self.0.iter().any(|part| match part {
            TemplatePart::Bytes(_) | TemplatePart::AnyBytes(_) => true,
            TemplatePart::Value(coding, _) | TemplatePart::Status(coding) => coding.is_raw(),
            TemplatePart::Checksum(checksum) => checksum.spelling.is_raw(),
            _ => false,
        })
    }

    pub fn line_breaks(&self) -> usize {
        let breaks = |part: &TemplatePart| match part {
            TemplatePart::Literal(text) => text.iter().filter(|byte| **byte == b'\n').count(),
            _ => 0,
        };
        self.0.iter().map(breaks).sum()
    }

    pub fn status_count(&self) -> usize {
        self.0
            .iter()
            .filter(|part| matches!(part, TemplatePart::Status(_)))
            .count()
    }

    /// The template with `value` written as fixed text in place of each `{value}`.
    pub fn filled(mut self, value: f64) -> Self {
        for part in &mut self.0 {
            if let TemplatePart::Value(coding, _) = part {
                let mut text = Vec::new();
                coding.write(value, &Notation::default(), &mut text);
                *part = if coding.is_raw() {
                    TemplatePart::Bytes(text)
                } else {
                    TemplatePart::Literal(text)
                };
            }
        }
        self
    }

    /// Writes the template as a message of its own. It must have no `{values}` list.
    pub fn to_bytes(&self, filling: Filling, notation: &Notation) -> Vec<u8> {
        let mut bytes = Vec::new();
        self.render(filling, &List::default(), notation, &mut bytes);
        bytes
    }

    /// The indices of the channels that the template's fields are named for, in order.
    pub fn named_channels(&self) -> Vec<usize> {
        self.0
            .iter()
            .filter_map(|part| {
                if let TemplatePart::Value(_, channel) = part {
                    *channel
                } else {
                    None
                }
            })
            .collect()
    }

    pub fn codings(&self) -> impl Iterator<Item = &Coding> {
        self.0.iter().filter_map(|part| {
            if let TemplatePart::Value(coding, _) = part {
                Some(coding)
            } else {
                None
            }
        })
    }

    /// True if a line that has lost its start cannot match.
    pub fn shows_its_start(&self, list: &List) -> bool {
        match self.0.iter().find(|part| **part != TemplatePart::Start) {
            _ if self
                .0
                .iter()
                .any(|part| matches!(part, TemplatePart::Checksum(_))) =>
            {
                true
            }
            Some(TemplatePart::Literal(_) | TemplatePart::Bytes(_)) => true,
            Some(TemplatePart::Value(coding, _) | TemplatePart::Status(coding)) => {
                coding.shows_its_start()
            }
            Some(TemplatePart::Values) => list.items.iter().all(|item| item.shows_its_start(list)),
            _ => false,
        }
    }

    pub fn render(&self, filling: Filling, list: &List, notation: &Notation, out: &mut Vec<u8>) {
        let mut covered = (out.len(), None);
        let (mut values, mut statuses) = (filling.values.iter(), filling.statuses.iter());
        for part in &self.0 {
            match part {
                TemplatePart::Literal(text)
                | TemplatePart::Bytes(text)
                | TemplatePart::AnyText(text)
                | TemplatePart::AnyWord(text)
                | TemplatePart::AnyNumber(text)
                | TemplatePart::AnyBytes(text) => out.extend_from_slice(text),
                TemplatePart::Value(coding, _) => {
                    coding.write(values.next().copied().unwrap_or(0.0), notation, out)
                }
                TemplatePart::Status(coding) => coding.write(
                    statuses.next().copied().unwrap_or(0.0),
                    &Notation::default(),
                    out,
                ),
                TemplatePart::Values => list.render(filling, notation, out),
                TemplatePart::Flags(_) => {}
                TemplatePart::OneOf(texts) => out.extend(texts.first().into_iter().flatten()),
                TemplatePart::Label => out.extend(filling.labels.first().copied().unwrap_or(b"x")),
                TemplatePart::Tag => out.extend(filling.tags.first().copied().unwrap_or(b"?")),
                TemplatePart::Channel(_) | TemplatePart::Channels => {
                    for (at, channel) in filling.channels.iter().enumerate() {
                        out.extend((at > 0).then_some(b',').into_iter().chain(channel.bytes()));
                    }
                }
                TemplatePart::Count => out.extend_from_slice(
                    itoa::Buffer::new()
                        .format(filling.channels.len())
                        .as_bytes(),
                ),
                TemplatePart::Start => covered = (out.len(), None),
                TemplatePart::End => covered.1 = Some(out.len()),
                TemplatePart::Checksum(checksum) => {
                    let covered =
                        Covered(*checksum, &out[covered.0..covered.1.unwrap_or(out.len())]);
                    let spelt = covered.spelt();
                    out.extend(spelt);
                }
            }
        }
    }
}

impl List {
    pub fn has(&self, field: Field) -> bool {
        self.items.iter().any(|item| item.has(field))
    }

    fn render(&self, filling: Filling, notation: &Notation, out: &mut Vec<u8>) {
        let labelled = self
            .items
            .iter()
            .find(|item| item.has(Field::Label) && !filling.labels.is_empty());
        let Some(item) = labelled.or(self.items.first()) else {
            return;
        };
        for at in 0..filling.values.len() {
            if let Some(separator) = self.separators.first().filter(|_| at > 0) {
                out.extend(separator);
            }
            let own = Filling {
                channels: filling.channels,
                values: &filling.values[at..=at],
                statuses: filling.statuses.get(at..=at).unwrap_or_default(),
                labels: filling.labels.get(at..=at).unwrap_or_default(),
                tags: filling.tags.get(at..=at).unwrap_or_default(),
            };
            item.render(own, self, notation, out);
        }
    }
}

#[cfg(test)]
mod tests;
