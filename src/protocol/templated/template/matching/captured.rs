//! What the fields of a message held.

use std::ops::Range;

use crate::protocol::templated::Few;

#[derive(Debug, Clone, Default)]
pub struct Captured {
    /// NaN where a word such as `nan` stood.
    pub values: Few<f64>,
    pub statuses: Few<f64>,
    /// Where each `{label}` and each `{tag}` stood, with the place of its value.
    pub(super) labels: Few<(usize, Range<usize>)>,
    pub(super) tags: Few<(usize, Range<usize>)>,
    /// Where `{channel}` or `{channels}` stood.
    pub channels: Option<Range<usize>>,
}

impl Captured {
    /// Empty if the value has none.
    pub fn label<'a>(&self, value: usize, message: &'a [u8]) -> &'a [u8] {
        word_of(&self.labels, value, message)
    }

    pub fn tag<'a>(&self, value: usize, message: &'a [u8]) -> &'a [u8] {
        word_of(&self.tags, value, message)
    }

    /// One status is for all the values. Otherwise each has its own.
    pub fn status(&self, value: usize) -> Option<f64> {
        match self.statuses[..] {
            [only] => Some(only),
            _ => self.statuses.get(value).copied(),
        }
    }

    pub(super) fn keep_first(&mut self, values: usize, statuses: usize) {
        self.values.truncate(values);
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
