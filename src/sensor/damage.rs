//! What a simulated sensor presents while it is broken, frozen or drifting.

use std::fmt;

use super::Conversion;
use crate::signal::Fault;
use crate::signal::state::{Archive, State, state};

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum SensorFault {
    #[default]
    Open,
    Shorted,
    Frozen,
    Drifting {
        per_minute: f64,
    },
}

/// The faults that stand on one sensor. Each lasts until its own end, whatever the others do.
#[derive(Debug, Clone, Default)]
pub struct SensorFaults {
    /// Oldest first, each with the second at which it began.
    standing: Vec<(SensorFault, f64)>,
    /// What it last gave behind its leads, at which it freezes.
    last: Option<f64>,
}

impl SensorFaults {
    pub fn begin(&mut self, fault: SensorFault, seconds: f64) {
        self.standing.push((fault, seconds));
    }

    /// Ends one such fault, or with `None` all. False if the one that is named does not stand.
    pub fn end(&mut self, fault: Option<SensorFault>) -> bool {
        let before = self.standing.len();
        match self
            .standing
            .iter()
            .position(|(other, _)| Some(*other) == fault)
        {
            Some(place) => _ = self.standing.remove(place),
            None if fault.is_none() => self.standing.clear(),
            None => {}
        }
        fault.is_none() || self.standing.len() < before
    }

    /// What is wrong with its leads. Of an open and a short, the later one shows.
    pub fn broken_leads(&self) -> Option<Fault> {
        self.standing
            .iter()
            .rev()
            .find_map(|(fault, _)| match fault {
                SensorFault::Open => Some(Fault::OPEN),
                SensorFault::Shorted => Some(Fault::SHORTED),
                _ => None,
            })
    }

    /// As [`Conversion::present`].
    pub fn present(
        &mut self,
        conversion: &Conversion,
        mut value: f64,
        junction: Option<f64>,
        seconds: f64,
    ) -> f64 {
        let mut frozen = None;
        for (fault, since) in &self.standing {
            match fault {
                SensorFault::Frozen => frozen = self.last,
                SensorFault::Drifting { per_minute } => {
                    value += per_minute / 60.0 * (seconds - since)
                }
                SensorFault::Open | SensorFault::Shorted => {}
            }
        }
        let intact = frozen.unwrap_or_else(|| conversion.present(value, junction));
        self.last = Some(intact);
        self.broken_leads().map_or(intact, |fault| {
            conversion.present_broken(fault == Fault::OPEN)
        })
    }

    /// Saves no fault, for an owner whose faults are injected anew.
    pub fn exchange_last_value(&mut self, archive: &mut Archive) {
        self.last.exchange(archive);
    }
}

impl fmt::Display for SensorFault {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Open => f.write_str("open"),
            Self::Shorted => f.write_str("short"),
            Self::Frozen => f.write_str("frozen"),
            Self::Drifting { per_minute } => write!(f, "drift {per_minute:?}"),
        }
    }
}

state!(SensorFaults { state: standing, last; });

impl State for SensorFault {
    fn exchange(&mut self, archive: &mut Archive) {
        let mut per_minute = match *self {
            Self::Drifting { per_minute } => per_minute,
            _ => 0.0,
        };
        per_minute.exchange(archive);
        archive.one_of(
            self,
            &[
                Self::Open,
                Self::Shorted,
                Self::Frozen,
                Self::Drifting { per_minute },
            ],
        );
    }
}
