//! Lines whose values have labels, as in `air:21.5,rh:48`. A value never lands in another label's column.

use super::grammar::Rejection;
use super::template::Captured;
use crate::signal::Fault;
use crate::source::escape::escape;

pub const CHANGED: Fault = Fault::new("its label has changed");
pub const MISSING: Fault = Fault::new("its label did not come");

/// One line, with what its template has found in it.
#[derive(Clone, Copy)]
pub struct Labelled<'a> {
    pub frame: &'a [u8],
    pub captured: &'a Captured,
}

impl<'a> Labelled<'a> {
    pub fn labels(self) -> impl Iterator<Item = &'a [u8]> + Clone {
        (0..self.captured.values.len()).map(move |at| self.captured.label(at, self.frame))
    }

    /// The place of the value that has this label, if just one has.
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

    /// Whether it is a text such as `Error: 3`. The `words` are in lower case.
    pub fn is_message(self, words: &[String]) -> bool {
        let has_word = |label: &[u8]| {
            let has = |word: &String| {
                !word.is_empty()
                    && label
                        .windows(word.len())
                        .any(|part| part.eq_ignore_ascii_case(word.as_bytes()))
            };
            words.iter().any(has)
        };
        self.captured.values.len() == 1 && self.labels().any(has_word)
    }

    pub fn rejection(self, fault: Fault, why: &str) -> Rejection {
        let shown = escape(&self.frame[..self.frame.len().min(80)]);
        Rejection {
            fault,
            detail: format!("{why} {shown}"),
        }
    }
}

/// A rig is in UTF-8, and an instrument may print Latin-1.
fn is_same(found: &[u8], wanted: &[u8]) -> bool {
    let as_latin_1 = || found.iter().map(|byte| char::from(*byte));
    found == wanted
        || !found.is_ascii()
            && str::from_utf8(wanted).is_ok_and(|wanted| wanted.chars().eq(as_latin_1()))
}

/// The labels that lines have had, for a rig that names its channels by their places.
/// A value with no label has the empty one.
#[derive(Debug, Default)]
pub struct Order {
    known: Vec<Vec<u8>>,
    /// How many lines have had those.
    sightings: u32,
    /// Other labels, and how many lines in a row have had them.
    rival: Vec<Vec<u8>>,
    rival_run: u32,
}

impl Order {
    /// Takes a line. `is_expected` if its labels are the inputs' own names. False while the labels are unknown.
    pub fn follow(&mut self, line: Labelled, is_expected: bool) -> bool {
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
        // One labelled value may be a banner, or one of several that have a line each. So may a first line of any kind.
        let is_lone = matches!(&self.rival[..], [only] if !only.is_empty());
        let is_believed = match self.sightings {
            0 => is_expected || !is_lone || self.rival_run >= 2,
            1 => is_expected || self.rival_run >= 3,
            _ => false,
        };
        if is_believed {
            self.known = std::mem::take(&mut self.rival);
            self.sightings = std::mem::take(&mut self.rival_run);
        }
        self.sightings > 0
    }

    /// Where in the line the value is that belongs at `place`.
    pub fn place(&self, line: Labelled, place: usize) -> Option<usize> {
        if line.labels().eq(self.known.iter().map(Vec::as_slice)) {
            return Some(place);
        }
        line.find(self.known.get(place).filter(|label| !label.is_empty())?)
    }
}
