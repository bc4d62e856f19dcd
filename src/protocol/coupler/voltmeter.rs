//! The emulated HP 3480B voltmeter and its HP 3485B scanner.

use super::codec::{Dialect, Mode, Range, Setup};

/// The emulated voltmeter, with the gain and offset errors of one unit.
#[derive(Debug)]
pub struct Voltmeter {
    gain_error: f64,
    /// The offset, as a fraction of the range.
    offset_error: f64,
}

impl Voltmeter {
    /// Draws the errors from `seed`. With rounding they stay within the stated ±0.01 % of reading ±0.01 % of range.
    pub fn new(seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut within = |limit: f64| (random.f64() * 2.0 - 1.0) * limit;
        Self {
            gain_error: within(0.8e-4),
            offset_error: within(0.3e-4),
        }
    }

    /// Returns the range and the counts. With no `range`, the voltmeter takes the finest that does not overload.
    pub fn measure(&self, dialect: &Dialect, range: Option<Range>, volts: f64) -> (Range, i32) {
        let counts = |range| {
            let offset = self.offset_error * f64::from(dialect.nominal_counts);
            if volts.is_nan() {
                i32::MAX
            } else {
                (volts * (1.0 + self.gain_error) * dialect.counts_per_volt(range) + offset).round()
                    as i32
            }
        };
        let finest = || {
            Range::ALL
                .into_iter()
                .find(|range| counts(*range).unsigned_abs() <= dialect.most_counts)
        };
        let range = range.or_else(finest).unwrap_or(Range::Volts10);
        (range, counts(range))
    }
}

/// The emulated scanner, which connects one channel at a time to the voltmeter.
#[derive(Debug, Clone)]
pub struct Scanner {
    mode: Mode,
    last: u8,
    /// `None` is automatic ranging.
    pub range: Option<Range>,
    channel: u8,
}

impl Scanner {
    /// The scanner as its front panel sets it: a continuous scan with automatic ranging.
    pub fn from_panel(last: u8) -> Self {
        Self {
            mode: Mode::Continuous,
            last: last.max(1),
            range: None,
            channel: 1,
        }
    }

    pub fn set_up(&mut self, dialect: &Dialect, setup: Setup) {
        let channel = match setup.mode {
            Mode::Random => setup.channel,
            _ if dialect.setup_rewinds => 1,
            _ => self.channel.min(setup.channel),
        };
        *self = Self {
            mode: setup.mode,
            last: setup.channel,
            range: Some(setup.range),
            channel,
        };
    }

    /// Returns the channel for this reading, and moves on to the next if the mode says so.
    pub fn step(&mut self, dialect: &Dialect) -> u8 {
        let channel = self.channel;
        if dialect.advancing.contains(&self.mode)
            && !(self.mode == Mode::Single && channel == self.last)
        {
            self.channel = channel % self.last + 1;
        }
        channel
    }
}
