//! Shortens a long series without losing its spikes: each stretch keeps its first, lowest, highest and last point.

use serde::{Deserialize, Serialize};

/// Seconds, and a value.
pub type TimedValue = (f64, f64);

/// The lowest and the highest of `values`. With none, the first is above the second.
pub fn span(values: impl Iterator<Item = f64>) -> [f64; 2] {
    values.fold([f64::INFINITY, f64::NEG_INFINITY], |[low, high], value| {
        [low.min(value), high.max(value)]
    })
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum PlotSample {
    Value(f64),
    /// There is nothing to show, and nothing is wrong.
    Blank,
    Fault,
}

impl From<crate::signal::Reading> for PlotSample {
    fn from(reading: crate::signal::Reading) -> Self {
        reading.map_or_else(
            |fault| {
                if fault.is_blank() {
                    Self::Blank
                } else {
                    Self::Fault
                }
            },
            Self::Value,
        )
    }
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Extremes {
    pub first: TimedValue,
    pub low: TimedValue,
    pub high: TimedValue,
    pub last: TimedValue,
}

/// Some rows of one signal, as one.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Stretch {
    pub extremes: Option<Extremes>,
    /// The time of its first fault.
    pub fault_at: Option<f64>,
    pub ends_in_gap: bool,
}

impl Stretch {
    pub fn of(seconds: f64, sample: PlotSample) -> Self {
        match sample {
            PlotSample::Value(value) => {
                let point = (seconds, value);
                Self {
                    extremes: Some(Extremes {
                        first: point,
                        low: point,
                        high: point,
                        last: point,
                    }),
                    ..Self::default()
                }
            }
            _ => Self {
                extremes: None,
                fault_at: (sample == PlotSample::Fault).then_some(seconds),
                ends_in_gap: true,
            },
        }
    }

    pub fn extend(&mut self, later: &Self) {
        match (&mut self.extremes, &later.extremes) {
            (Some(own), Some(later)) => {
                own.low = if later.low.1 < own.low.1 {
                    later.low
                } else {
                    own.low
                };
                own.high = if later.high.1 > own.high.1 {
                    later.high
                } else {
                    own.high
                };
                own.last = later.last;
            }
            (own, later) => *own = own.or(*later),
        }
        self.fault_at = self.fault_at.or(later.fault_at);
        self.ends_in_gap = later.ends_in_gap;
    }

    pub fn is_finite(&self) -> bool {
        let points = self
            .extremes
            .iter()
            .flat_map(|all| [all.first, all.low, all.high, all.last]);
        points
            .flat_map(<[f64; 2]>::from)
            .chain(self.fault_at)
            .all(f64::is_finite)
    }

    /// Its points in the order of time, each once.
    pub fn points(&self) -> Vec<TimedValue> {
        let mut points: Vec<TimedValue> = self
            .extremes
            .iter()
            .flat_map(
                |Extremes {
                     first,
                     low,
                     high,
                     last,
                 }| [*first, *low, *high, *last],
            )
            .collect();
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        points.dedup();
        points
    }
}

/// A whole series in bounded memory. When it is full, neighbouring stretches are joined.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Envelope {
    stretches: Vec<Stretch>,
    /// An even number.
    most: usize,
    rows_per_stretch: u64,
    /// How many more rows the last stretch takes.
    room: u64,
}

impl Envelope {
    pub fn new(most: usize) -> Self {
        Self {
            stretches: Vec::new(),
            most,
            rows_per_stretch: 1,
            room: 0,
        }
    }

    pub fn push(&mut self, row: Stretch) {
        if let (Some(last), 1..) = (self.stretches.last_mut(), self.room) {
            last.extend(&row);
        } else {
            if self.stretches.len() == self.most {
                self.halve();
            }
            // Left to double by itself, it would take up to twice the room that it can use.
            if self.stretches.len() == self.stretches.capacity() {
                let length = self.stretches.len();
                self.stretches
                    .reserve_exact(length.max(4).min(self.most - length));
            }
            self.stretches.push(row);
            self.room = self.rows_per_stretch;
        }
        self.room -= 1;
    }

    fn halve(&mut self) {
        for at in 0..self.most / 2 {
            let (mut joined, later) = (self.stretches[2 * at], self.stretches[2 * at + 1]);
            joined.extend(&later);
            self.stretches[at] = joined;
        }
        self.stretches.truncate(self.most / 2);
        self.rows_per_stretch *= 2;
    }

    pub fn stretches(&self) -> &[Stretch] {
        &self.stretches
    }

    /// All of it as one stretch.
    pub fn whole(&self) -> Stretch {
        joined(&self.stretches)
    }

    /// Whether one that has come from another process can be used.
    pub fn is_sound(&self) -> bool {
        self.most >= self.stretches.len().max(2)
            && self.most.is_multiple_of(2)
            && (1..1 << 48).contains(&self.rows_per_stretch)
            && self.stretches.iter().all(Stretch::is_finite)
    }
}

pub fn joined(stretches: &[Stretch]) -> Stretch {
    stretches
        .iter()
        .fold(Stretch::default(), |mut whole, later| {
            whole.extend(later);
            whole
        })
}

/// The same series in at most `most` stretches.
pub fn reduced(stretches: &[Stretch], most: usize) -> Vec<Stretch> {
    stretches
        .chunks(stretches.len().div_ceil(most).max(1))
        .map(joined)
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spikes_and_faults_survive_any_reduction() {
        let mut envelope = Envelope::new(8);
        for row in 0..10_000 {
            let sample = match row {
                1234 => PlotSample::Value(99.0),
                1235 => PlotSample::Value(-7.0),
                8000 => PlotSample::Fault,
                _ => PlotSample::Value(20.0),
            };
            envelope.push(Stretch::of(row.into(), sample));
        }
        let points: Vec<TimedValue> = envelope
            .stretches()
            .iter()
            .flat_map(Stretch::points)
            .collect();
        assert!(
            envelope.stretches().len() <= 8
                && points.contains(&(1234.0, 99.0))
                && points.contains(&(1235.0, -7.0))
        );
        assert_eq!(
            (
                points[0].0,
                points[points.len() - 1].0,
                envelope.whole().fault_at
            ),
            (0.0, 9999.0, Some(8000.0))
        );
    }
}
