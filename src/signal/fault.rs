use std::fmt;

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
    pub(crate) const PARITY: Self = Self("parity error");

    pub(crate) const OPEN: Self = Self("sensor open");
    pub(crate) const SHORTED: Self = Self("sensor shorted");
    pub(crate) const BELOW_RANGE: Self = Self("below the sensor's range");
    pub(crate) const ABOVE_RANGE: Self = Self("above the sensor's range");

    /// The words go into a CSV cell as they are, so they have no comma, quote or semicolon.
    pub(crate) const fn new(cause: &'static str) -> Self {
        Self(cause)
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
