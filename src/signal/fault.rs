use std::collections::BTreeSet;
use std::fmt;
use std::sync::{Mutex, PoisonError};

use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// A value, or the reason why there is none. A value is always finite.
pub type Reading = Result<f64, Fault>;

/// Why a cell of the log is empty.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Fault(Cause);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Cause {
    Known(FaultKind),
    /// Words for the reader. Nothing is decided by them.
    Other(&'static str),
}

/// The causes on which the scan task acts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum FaultKind {
    NoValue,
    Idle,
    NotDue,
    Upstream,
    Timeout,
    OutOfStep,
    Silent,
    PortLost,
    WrongInstrument,
    ErrorReply,
    NotTaken,
    NotSent,
    NoLabel,
    Echoed,
    Open,
    Shorted,
    OnItsWay,
    Following,
    SafeOnItsWay,
    Busy,
}

const WORDS: [(FaultKind, &str); 20] = [
    (FaultKind::NoValue, "no value yet"),
    (FaultKind::Idle, "idle"),
    (FaultKind::NotDue, "not due in this scan"),
    (FaultKind::Upstream, "its regulator cannot run"),
    (FaultKind::Timeout, "timeout"),
    (FaultKind::OutOfStep, "not read while getting back in step"),
    (FaultKind::Silent, "instrument not answering"),
    (FaultKind::PortLost, "port not open"),
    (FaultKind::WrongInstrument, "wrong instrument"),
    (FaultKind::ErrorReply, "the instrument reports an error"),
    (FaultKind::NotTaken, "the instrument did not take the value"),
    (FaultKind::NotSent, "not sent in this scan"),
    (FaultKind::NoLabel, "its label did not come"),
    (FaultKind::Echoed, "the request came back: set echo = true"),
    (FaultKind::Open, "sensor open"),
    (FaultKind::Shorted, "sensor shorted"),
    (FaultKind::OnItsWay, "on its way"),
    (FaultKind::Following, "following"),
    (FaultKind::SafeOnItsWay, "the safe value is on its way"),
    (FaultKind::Busy, "the instrument is busy"),
];

impl Fault {
    pub(crate) const NO_VALUE: Self = Self::known(FaultKind::NoValue);
    /// There is nothing to say, as of a curve's setpoint while no curve runs. The loops that follow it rest.
    pub(crate) const IDLE: Self = Self::known(FaultKind::Idle);
    /// Its instrument has a period of its own, and has not had its turn.
    pub(crate) const NOT_DUE: Self = Self::known(FaultKind::NotDue);
    pub(crate) const UPSTREAM: Self = Self::known(FaultKind::Upstream);
    pub(crate) const TIMEOUT: Self = Self::known(FaultKind::Timeout);
    pub(crate) const OUT_OF_STEP: Self = Self::known(FaultKind::OutOfStep);
    pub(crate) const SILENT: Self = Self::known(FaultKind::Silent);
    pub(crate) const PORT_LOST: Self = Self::known(FaultKind::PortLost);
    pub(crate) const WRONG_INSTRUMENT: Self = Self::known(FaultKind::WrongInstrument);
    pub(crate) const ERROR_REPLY: Self = Self::known(FaultKind::ErrorReply);
    pub(crate) const NOT_TAKEN: Self = Self::known(FaultKind::NotTaken);
    /// The instrument has yet to show an output's value, and there is no telling whether it will.
    pub(crate) const ON_ITS_WAY: Self = Self::known(FaultKind::OnItsWay);
    /// The same, for a setting that is known to follow late. Its cell shows the value that was sent.
    pub(crate) const FOLLOWING: Self = Self::known(FaultKind::Following);
    pub(crate) const SAFE_ON_ITS_WAY: Self = Self::known(FaultKind::SafeOnItsWay);
    pub(crate) const SETPOINT_MISSING: Self = Self::new("held back until its setpoint is taken");

    pub(crate) const BUSY: Self = Self::known(FaultKind::Busy);
    pub(crate) const NOT_FINITE: Self = Self::new("not a finite number");
    pub(crate) const LATE: Self = Self::new("timeout at the scan's deadline");
    pub(crate) const NOT_SENT: Self = Self::known(FaultKind::NotSent);
    pub(crate) const UNCONFIRMED: Self = Self::new("sent to an instrument that did not answer");
    pub(crate) const SET_UP_REFUSED: Self = Self::new("the instrument refused its set-up");
    pub(crate) const RIVAL_REPLY: Self = Self::new("two replies to one request");
    pub(crate) const NO_LABEL: Self = Self::known(FaultKind::NoLabel);
    pub(crate) const ECHOED: Self = Self::known(FaultKind::Echoed);
    pub(crate) const PARITY: Self = Self::new("parity error");

    pub(crate) const OPEN: Self = Self::known(FaultKind::Open);
    pub(crate) const SHORTED: Self = Self::known(FaultKind::Shorted);
    pub(crate) const BELOW_RANGE: Self = Self::new("below the sensor's range");
    pub(crate) const ABOVE_RANGE: Self = Self::new("above the sensor's range");

    /// The words go into a CSV cell as they are, so they have no comma, quote or semicolon.
    pub(crate) const fn new(cause: &'static str) -> Self {
        Self(Cause::Other(cause))
    }

    const fn known(kind: FaultKind) -> Self {
        Self(Cause::Known(kind))
    }

    /// The fault that a recording or a log names. It may be one that only another release has.
    pub(crate) fn named(cause: &str) -> Self {
        // The words are kept for good, so a strange file must not be able to add many.
        const MOST_CAUSES: usize = 4096;
        const LONGEST_CAUSE: usize = 200;
        static KNOWN: Mutex<BTreeSet<&str>> = Mutex::new(BTreeSet::new());
        if let Some((kind, _)) = WORDS.iter().find(|(_, words)| *words == cause) {
            return Self::known(*kind);
        }
        let mut known = KNOWN.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(cause) = known.get(cause) {
            return Self::new(cause);
        }
        let is_plain = !cause.contains(|c: char| c.is_control() || ",;\"".contains(c));
        if !is_plain || cause.len() > LONGEST_CAUSE || known.len() == MOST_CAUSES {
            return Self::new("faulty");
        }
        let cause: &'static str = String::leak(cause.into());
        known.insert(cause);
        Self::new(cause)
    }

    /// The cell is empty because there is nothing to say, not because something failed.
    pub(crate) fn is_blank(self) -> bool {
        [Self::NO_VALUE, Self::IDLE, Self::NOT_DUE, Self::ON_ITS_WAY].contains(&self)
    }

    /// The instrument has said that it will not take a value.
    pub(crate) fn is_refusal(self) -> bool {
        self == Self::ERROR_REPLY || self.cause().starts_with(Self::NOT_TAKEN.cause())
    }

    /// The refusal of a value for this cause.
    pub(crate) fn as_refusal(self) -> Self {
        Self::named(&format!("{} ({self})", Self::NOT_TAKEN))
    }

    /// The instrument is out of reach, and has an alarm of its own.
    pub(crate) fn is_outage(self) -> bool {
        [Self::SILENT, Self::PORT_LOST, Self::WRONG_INSTRUMENT].contains(&self)
    }

    /// The cause in words, as the log's `faults` column has it.
    pub fn cause(self) -> &'static str {
        match self.0 {
            Cause::Known(kind) => WORDS[kind as usize].1,
            Cause::Other(words) => words,
        }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(self.cause())
    }
}

impl std::error::Error for Fault {}

impl Serialize for Fault {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.cause())
    }
}

impl<'de> Deserialize<'de> for Fault {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Ok(Self::named(&String::deserialize(deserializer)?))
    }
}

/// Brings each signal's newest reading up to date with a row. A slower instrument is not in every row.
pub fn keep_newest(newest: &mut [Reading], row: &[Reading]) {
    for (newest, cell) in newest.iter_mut().zip(row) {
        if *cell != Err(Fault::NOT_DUE) {
            *newest = *cell;
        }
    }
}

pub fn finite(value: f64) -> Reading {
    if value.is_finite() {
        Ok(value)
    } else {
        Err(Fault::NOT_FINITE)
    }
}

/// Reads any number as a logic value.
pub fn is_on(value: f64) -> bool {
    value >= 0.5
}
