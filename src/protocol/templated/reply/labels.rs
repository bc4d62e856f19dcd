//! Lines whose values have labels, as in `air:21.5,rh:48`. A value never lands in another label's column.

use super::Rejection;
use crate::protocol::templated::template::Captured;
use crate::signal::Fault;
use crate::source::escape::escape_start;

pub const CHANGED: Fault = Fault::new("its label has changed");

/// One line of a reply, with the values and labels that its template has captured.
#[derive(Clone, Copy)]
pub struct Labelled<'a> {
    pub frame: &'a [u8],
    pub captured: &'a Captured,
}

impl<'a> Labelled<'a> {
    pub fn labels(self) -> impl Iterator<Item = &'a [u8]> + Clone {
        (0..self.captured.values.len()).map(move |at| self.captured.label(at, self.frame))
    }

    /// The index of the value that has this label, if exactly one has.
    pub fn find(self, wanted: &[u8]) -> Option<usize> {
        let mut places = self
            .labels()
            .enumerate()
            .filter(|(_, label)| is_same(label, wanted));
        let (first, _) = places.next()?;
        places.next().is_none().then_some(first)
    }

    pub fn has(self, wanted: &[u8]) -> bool {
        self.labels().any(|label| is_same(label, wanted))
    }

    /// Whether the line is a message such as `Error: 3`: one value, with a word in its label that starts as in `words`.
    pub fn is_message(self, words: &[String]) -> bool {
        let has_word = |label: &[u8]| {
            let starts_word = |at: &usize| {
                *at == 0
                    || !label[at - 1].is_ascii_alphabetic()
                    || label[at - 1].is_ascii_lowercase() && label[*at].is_ascii_uppercase()
            };
            let is_at = |at: usize, word: &String| {
                label[at..]
                    .get(..word.len())
                    .is_some_and(|part| part.eq_ignore_ascii_case(word.as_bytes()))
            };
            (0..label.len())
                .filter(starts_word)
                .any(|at| words.iter().any(|word| is_at(at, word)))
        };
        self.captured.values.len() == 1 && self.labels().any(has_word)
    }

    pub fn rejection(self, fault: Fault, why: &str) -> Rejection {
        let detail = format!("{why} {}", escape_start(self.frame));
        Rejection {
            is_own_word: fault == Fault::ERROR_REPLY,
            ..Rejection::new(fault, detail)
        }
    }
}

/// Compares two labels, allowing that a rig is in UTF-8 and an instrument may print Latin-1.
fn is_same(found: &[u8], wanted: &[u8]) -> bool {
    let as_latin_1 = || found.iter().map(|byte| char::from(*byte));
    found == wanted
        || !found.is_ascii()
            && str::from_utf8(wanted).is_ok_and(|wanted| wanted.chars().eq(as_latin_1()))
}

/// The order of labels learnt from past lines, for a rig that names its channels by position.
/// A value with no label has the empty label.
#[derive(Debug, Default)]
pub struct LabelOrder {
    /// A line has had the inputs' names as its labels, so values are found by those names from then on.
    pub goes_by_names: bool,
    known: Vec<Vec<u8>>,
    /// How many lines have had the `known` labels.
    sightings: u32,
    /// Labels that differ from `known`. `rival_run` counts the lines in a row that have had them.
    rival: Vec<Vec<u8>>,
    rival_run: u32,
}

impl LabelOrder {
    /// Learns from a line's labels. Returns false while no order is known yet.
    pub fn follow(&mut self, line: Labelled) -> bool {
        let has = |labels: &[Vec<u8>]| line.labels().eq(labels.iter().map(Vec::as_slice));
        if has(&self.known) || self.sightings > 0 && self.known.iter().all(|label| line.has(label))
        {
            self.sightings = self.sightings.saturating_add(1);
            self.rival_run = 0;
            return true;
        }
        if !has(&self.rival) {
            self.rival = line.labels().map(Vec::from).collect();
            self.rival_run = 0;
        }
        self.rival_run = self.rival_run.saturating_add(1);
        // A lone labelled value may be a banner, or one of several with a line each, so its label must come twice.
        // Any first line may mislead in the same way, so three lines in a row with other labels overrule it.
        let is_lone = matches!(&self.rival[..], [only] if !only.is_empty());
        let is_believed = match self.sightings {
            0 => !is_lone || self.rival_run >= 2,
            1 => self.rival_run >= 3,
            _ => false,
        };
        if is_believed {
            self.known = std::mem::take(&mut self.rival);
            self.sightings = std::mem::take(&mut self.rival_run);
        }
        self.sightings > 0
    }

    /// The index in this line of the value for the input `name`, whose usual index is `place`.
    pub fn place(&self, line: Labelled, place: usize, name: &str) -> Option<usize> {
        if self.goes_by_names {
            return line.find(name.as_bytes());
        }
        if line.labels().eq(self.known.iter().map(Vec::as_slice)) {
            return Some(place);
        }
        line.find(self.known.get(place).filter(|label| !label.is_empty())?)
    }
}
