//! What the fields of a message held.

use std::ops::Range;

use crate::protocol::templated::Few;

/// The values, statuses, labels, tags and channels that a template has found in one message.
#[derive(Debug, Clone, Default)]
pub struct Captured {
    /// NaN where a word such as `nan` stood.
    pub values: Few<f64>,
    /// For each value, the worth of its last digit. They are noted only if `notes_steps` is set.
    pub steps: Few<f64>,
    pub notes_steps: bool,
    pub statuses: Few<f64>,
    /// The byte range of each `{label}` and of each `{tag}`, with the index of its value.
    pub(super) labels: Few<(usize, Range<usize>)>,
    pub(super) tags: Few<(usize, Range<usize>)>,
    /// The byte range of `{channel}` or `{channels}` in the message.
    pub channels: Option<Range<usize>>,
}

impl Captured {
    pub fn noting_steps() -> Self {
        Self {
            notes_steps: true,
            ..Self::default()
        }
    }

    /// The label of the value with this index. Empty if it has none.
    pub fn label<'a>(&self, value: usize, message: &'a [u8]) -> &'a [u8] {
        word_of(&self.labels, value, message)
    }

    pub fn tag<'a>(&self, value: usize, message: &'a [u8]) -> &'a [u8] {
        word_of(&self.tags, value, message)
    }

    /// The status of the value with this index. A single status counts for all values.
    pub fn status(&self, value: usize) -> Option<f64> {
        match self.statuses[..] {
            [only] => Some(only),
            _ => self.statuses.get(value).copied(),
        }
    }

    pub(super) fn keep_first(&mut self, values: usize, statuses: usize) {
        self.values.truncate(values);
        self.steps.truncate(values);
        self.statuses.truncate(statuses);
        for words in [&mut self.labels, &mut self.tags] {
            while words.last().is_some_and(|(value, _)| *value >= values) {
                words.pop();
            }
        }
    }
}

fn word_of<'a>(words: &[(usize, Range<usize>)], value: usize, message: &'a [u8]) -> &'a [u8] {
    let word = words.iter().find(|(own, _)| *own == value);
    word.map_or(&[], |(_, place)| message[place.clone()].trim_ascii())
}
