//! The channels that a protocol file offers. A rig can only pick among them, so its text never reaches the wire.

use crate::source::{Diagnostic, Result, Section, Value, suggest};

const MOST_CHANNELS: usize = 1000;

/// The two names of one channel.
#[derive(Debug, Clone, PartialEq)]
pub struct ChannelName {
    /// The name that a rig uses.
    pub name: String,
    /// The id that the instrument uses on the wire.
    pub id: String,
}

/// `channels` is a list of names and ranges such as "101-120", or a table from names to ids.
pub fn read_channels(table: &Section) -> Result<Vec<ChannelName>> {
    let (listed, prefix) = (table.required("channels")?, table.or("prefix", "")?);
    let mut channels = Vec::new();
    if let Some(named) = listed.as_table() {
        for (name, id) in named.entries() {
            channels.push(ChannelName {
                name: name.into(),
                id: checked_id(id)?.into(),
            });
        }
    }
    for item in listed
        .items()
        .iter()
        .filter(|item| item.as_table().is_none())
    {
        let ids = match item
            .word()
            .split_once('-')
            .and_then(|(first, last)| range(first, last))
        {
            Some(ids) => ids.take(MOST_CHANNELS + 1).collect(),
            None => vec![checked_id(item)?.into()],
        };
        channels.extend(ids.into_iter().map(|id: String| ChannelName {
            name: format!("{prefix}{id}"),
            id,
        }));
        if channels.len() > MOST_CHANNELS {
            break;
        }
    }
    match (1..channels.len()).find(|at| {
        channels[..*at]
            .iter()
            .any(|earlier| earlier.id == channels[*at].id)
    }) {
        _ if !(1..=MOST_CHANNELS).contains(&channels.len()) => {
            Err(listed.error(format!("list 1 to {MOST_CHANNELS} channels")))
        }
        Some(at) => Err(listed.error(format!("the channel {} is listed twice", channels[at].id))),
        None => Ok(channels),
    }
}

fn checked_id(value: &Value) -> Result<&str> {
    let id = Some(value.word()).filter(|id| {
        !id.is_empty()
            && id
                .chars()
                .all(|c| c.is_ascii_alphanumeric() || "_.".contains(c))
    });
    id.ok_or_else(|| {
        value
            .error("this cannot be a channel")
            .help("use letters, digits, `_` and `.`, or a range such as \"101-120\"")
    })
}

/// Leading zeros are kept: "01-12" gives 01, 02 and so on.
pub fn range(first: &str, last: &str) -> Option<impl Iterator<Item = String> + use<>> {
    let width = first.len().min(20);
    Some(
        (first.parse::<u32>().ok()?..=last.parse().ok()?)
            .map(move |number| format!("{number:0width$}")),
    )
}

/// Finds the channel that a rig names. Returns the index of its read or write, and its index in that one.
pub fn find<'a>(
    groups: impl Iterator<Item = &'a [ChannelName]> + Clone,
    wanted: &Value,
    kind: &str,
) -> Result<(usize, usize), Diagnostic> {
    let place = |(group, channels): (usize, &[ChannelName])| {
        Some((
            group,
            channels
                .iter()
                .position(|channel| channel.name.eq_ignore_ascii_case(wanted.word()))?,
        ))
    };
    groups.clone().enumerate().find_map(place).ok_or_else(|| {
        let remedy = suggest(
            wanted.word(),
            groups.flatten().map(|channel| channel.name.as_str()),
        );
        wanted
            .error(format!(
                "the protocol has no {kind} channel `{}`",
                wanted.word()
            ))
            .help(remedy)
    })
}

/// The index of a channel that a protocol file refers to by name. An error points at `at`.
pub fn place_of(name: &str, channels: &[ChannelName], at: &Value) -> Result<usize> {
    let names = channels.iter().map(|channel| channel.name.as_str());
    let unknown = || {
        at.error(format!("there is no channel `{name}` here"))
            .help(suggest(name, names.clone()))
    };
    names
        .clone()
        .position(|own| own == name)
        .ok_or_else(unknown)
}

/// Each channel's value of a key, which is either one value for all channels or a table by channel name.
pub fn for_each<'a>(
    table: &'a Section,
    key: &str,
    channels: &[ChannelName],
) -> Result<Vec<Option<&'a Value>>> {
    let given = table.value(key);
    let Some(by_name) = given.and_then(Value::as_table) else {
        return Ok(vec![given; channels.len()]);
    };
    let mut values = vec![None; channels.len()];
    for (name, value) in by_name.entries() {
        values[place_of(name, channels, value)?] = Some(value);
    }
    Ok(values)
}
