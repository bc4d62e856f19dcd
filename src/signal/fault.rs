use std::collections::BTreeSet;
use std::fmt;
use std::sync::{Mutex, PoisonError};

/// A value, or the reason why there is none. A value is always finite.
pub type Reading = Result<f64, Fault>;

/// Why a cell of the log is empty.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Fault(&'static str);

impl Fault {
    pub(crate) const NO_VALUE: Self = Self("no value yet");
    /// A curve's setpoint while no curve runs. The loops that follow it rest.
    pub(crate) const IDLE: Self = Self("idle");
    pub(crate) const UPSTREAM: Self = Self("its regulator cannot run");
    pub(crate) const NOT_FINITE: Self = Self("not a finite number");

    pub(crate) const TIMEOUT: Self = Self("timeout");
    pub(crate) const LATE: Self = Self("timeout at the scan's deadline");
    pub(crate) const SILENT: Self = Self("instrument not answering");
    pub(crate) const PORT_LOST: Self = Self("port not open");
    pub(crate) const OUT_OF_STEP: Self = Self("not read while getting back in step");
    pub(crate) const NOT_SENT: Self = Self("not sent in this scan");
    pub(crate) const WRONG_INSTRUMENT: Self = Self("wrong instrument");
    pub(crate) const SET_UP_REFUSED: Self = Self("the instrument refused its set-up");
    pub(crate) const ERROR_REPLY: Self = Self("the instrument reports an error");
    pub(crate) const RIVAL_REPLY: Self = Self("two replies to one request");
    pub(crate) const PARITY: Self = Self("parity error");

    pub(crate) const OPEN: Self = Self("sensor open");
    pub(crate) const SHORTED: Self = Self("sensor shorted");
    pub(crate) const BELOW_RANGE: Self = Self("below the sensor's range");
    pub(crate) const ABOVE_RANGE: Self = Self("above the sensor's range");

    /// The words go into a CSV cell as they are, so they have no comma, quote or semicolon.
    pub(crate) const fn new(cause: &'static str) -> Self {
        Self(cause)
    }

    /// The fault that a recording or a log names. It may be one that only another release has.
    pub(crate) fn named(cause: &str) -> Self {
        // The words are kept for good, so a strange file must not be able to add many.
        const MOST_CAUSES: usize = 4096;
        const LONGEST_CAUSE: usize = 200;
        static KNOWN: Mutex<BTreeSet<&str>> = Mutex::new(BTreeSet::new());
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
        self == Self::NO_VALUE || self == Self::IDLE
    }

    /// The cause in words, as the log's `faults` column has it.
    pub fn cause(self) -> &'static str {
        self.0
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(self.0)
    }
}

impl std::error::Error for Fault {}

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
