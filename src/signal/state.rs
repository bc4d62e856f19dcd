//! What changes while a run goes on, as a line of words for a checkpoint.
//!
//! State is restored into parts that the rig has already built, so one function serves for both
//! saving and restoring, and a checkpoint cannot change how the parts are wired.

use std::collections::VecDeque;
use std::io::Write;
use std::str::{FromStr, SplitAsciiWhitespace};
use std::time::Duration;

use super::time::WallTime;
use super::{Fault, Reading, Time};
use crate::source::escape::{escape, unescape_into};

pub trait State {
    /// Hands each field that can change to `archive`, always in the same order.
    fn exchange(&mut self, archive: &mut Archive);
}

pub enum Archive<'a> {
    Saving(&'a mut Vec<u8>),
    Restoring(SplitAsciiWhitespace<'a>),
    /// A word did not fit, and nothing more is restored.
    Spoilt,
}

pub fn save(state: &mut impl State) -> String {
    let mut words = Vec::new();
    state.exchange(&mut Archive::Saving(&mut words));
    String::from_utf8_lossy(words.trim_ascii_start()).into()
}

/// `None` if the words are not those of such a state, which is then of no use.
pub fn restore(state: &mut impl State, words: &str) -> Option<()> {
    let mut archive = Archive::Restoring(words.split_ascii_whitespace());
    state.exchange(&mut archive);
    match archive {
        Archive::Restoring(mut rest) => rest.next().is_none().then_some(()),
        _ => None,
    }
}

impl Archive<'_> {
    /// For what the code relies on, such as an index that must be in range.
    pub fn require(&mut self, holds: bool) {
        if !holds && matches!(self, Self::Restoring(_)) {
            *self = Self::Spoilt;
        }
    }

    /// Names what follows, for a person who reads the recording.
    pub fn label(&mut self, name: &str) {
        let mut label = format!("{name}:");
        self.word(&mut label);
        self.require(label.strip_suffix(':') == Some(name));
    }

    /// For a list whose length the rig has fixed.
    pub fn each<'s, T: State + 's>(&mut self, items: impl IntoIterator<Item = &'s mut T>) {
        for item in items {
            item.exchange(self);
        }
    }

    /// For an enum, given all its values.
    pub fn one_of<T: Copy + PartialEq>(&mut self, value: &mut T, all: &[T]) {
        let mut place = all.iter().position(|known| known == value).unwrap_or(0);
        self.word(&mut place);
        match all.get(place) {
            Some(found) => *value = *found,
            None => self.require(false),
        }
    }

    fn word<T: FromStr + std::fmt::Display>(&mut self, value: &mut T) {
        match self {
            Self::Saving(words) => _ = write!(words, " {value}"),
            Self::Restoring(words) => match words.next().and_then(|word| word.parse().ok()) {
                Some(found) => *value = found,
                None => *self = Self::Spoilt,
            },
            Self::Spoilt => {}
        }
    }

    /// A damaged length must not exhaust the memory.
    fn length(&mut self, mut length: usize) -> usize {
        const LONGEST: usize = 1 << 22;
        self.word(&mut length);
        self.require(length <= LONGEST);
        if matches!(self, Self::Spoilt) {
            0
        } else {
            length
        }
    }
}

/// Implements [`State`] for a struct. Every field must be listed, so that a new one cannot be forgotten:
/// as `state`, under `each` if it is a list of fixed length, or as `fixed` if it needs no saving.
macro_rules! state {
    ($type:ty { $(state: $($kept:ident),+;)? $(each: $($list:ident),+;)? $(fixed: $($fixed:ident),+;)? }) => {
        impl $crate::signal::state::State for $type {
            fn exchange(&mut self, archive: &mut $crate::signal::state::Archive) {
                let Self { $($($kept,)+)? $($($list,)+)? $($($fixed: _,)+)? } = self;
                $($($crate::signal::state::State::exchange($kept, archive);)+)?
                $($(archive.each($list.iter_mut());)+)?
            }
        }
    };
}
pub(crate) use state;

macro_rules! plain_words {
    ($($type:ty),+) => {$(
        impl State for $type {
            fn exchange(&mut self, archive: &mut Archive) {
                archive.word(self);
            }
        }
    )+};
}
plain_words!(bool, u8, u32, u64, usize);

impl State for f64 {
    /// Rust prints as many digits as it takes to read the same number back.
    fn exchange(&mut self, archive: &mut Archive) {
        archive.word(self);
        archive.require(!self.is_nan());
    }
}

impl State for String {
    fn exchange(&mut self, archive: &mut Archive) {
        let mut word = format!("'{}", escape(self.as_bytes()).replace(' ', "\\x20"));
        archive.word(&mut word);
        let mut bytes = Vec::new();
        let escaped = word.strip_prefix('\'');
        archive.require(
            escaped.is_some_and(|text| unescape_into(text.as_bytes(), &mut bytes).is_some()),
        );
        *self = String::from_utf8_lossy(&bytes).into();
    }
}

impl State for Time {
    fn exchange(&mut self, archive: &mut Archive) {
        let mut micros = self.micros();
        archive.word(&mut micros);
        *self = Self::from_micros(micros);
    }
}

impl State for Duration {
    fn exchange(&mut self, archive: &mut Archive) {
        let mut time = Time::ZERO + *self;
        time.exchange(archive);
        *self = time - Time::ZERO;
    }
}

impl State for WallTime {
    fn exchange(&mut self, archive: &mut Archive) {
        let mut text = self.to_string();
        archive.word(&mut text);
        match Self::parse(&text) {
            Some(found) => *self = found,
            None => archive.require(false),
        }
    }
}

impl State for Reading {
    fn exchange(&mut self, archive: &mut Archive) {
        let mut value = self.ok();
        value.exchange(archive);
        *self = value.ok_or_else(|| {
            let mut cause = self.err().map_or("", Fault::cause).to_owned();
            cause.exchange(archive);
            Fault::named(&cause)
        });
    }
}

impl State for fastrand::Rng {
    fn exchange(&mut self, archive: &mut Archive) {
        let mut seed = self.get_seed();
        archive.word(&mut seed);
        self.seed(seed);
    }
}

impl<T: State + Default> State for Option<T> {
    fn exchange(&mut self, archive: &mut Archive) {
        let mut is_some = self.is_some();
        archive.word(&mut is_some);
        if is_some {
            self.get_or_insert_default().exchange(archive);
        } else {
            *self = None;
        }
    }
}

impl<T: State + Default> State for Vec<T> {
    fn exchange(&mut self, archive: &mut Archive) {
        self.resize_with(archive.length(self.len()), T::default);
        archive.each(self);
    }
}

impl<T: State + Default> State for VecDeque<T> {
    fn exchange(&mut self, archive: &mut Archive) {
        self.resize_with(archive.length(self.len()), T::default);
        archive.each(self);
    }
}

impl<T: State, const N: usize> State for [T; N] {
    fn exchange(&mut self, archive: &mut Archive) {
        archive.each(self);
    }
}

impl<A: State, B: State> State for (A, B) {
    fn exchange(&mut self, archive: &mut Archive) {
        self.0.exchange(archive);
        self.1.exchange(archive);
    }
}

impl<T: State + ?Sized> State for Box<T> {
    fn exchange(&mut self, archive: &mut Archive) {
        (**self).exchange(archive);
    }
}

impl<T: State + ?Sized> State for &mut T {
    fn exchange(&mut self, archive: &mut Archive) {
        (**self).exchange(archive);
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    type Sample = (Vec<Option<f64>>, (String, [Reading; 2]));

    fn blank() -> Sample {
        (Vec::new(), (String::new(), [Ok(0.0); 2]))
    }

    proptest! {
            #![proptest_config(crate::testing::seeded())]
            #[test]
            fn whatever_is_saved_comes_back_exactly(numbers: Vec<Option<f64>>, text: String) {
                let mut state: Sample = (numbers, (text, [Err(Fault::TIMEOUT), Ok(f64::NEG_INFINITY)]));
                let words = save(&mut state);
    let mut back = blank();
                prop_assert!(restore(&mut back, &words).is_some());
                prop_assert_eq!(back, state);
                prop_assert!(restore(&mut blank(), words.rsplit_once(' ').unwrap().0).is_none());
                prop_assert!(restore(&mut blank(), &(words + " 1")).is_none());
            }
        }
}
