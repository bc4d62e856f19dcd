//! The functions that are worked out before the rest of a formula: those that remember, and `good`.
//! They see every moment, even where they stand in a branch that is not taken.

use super::Age;
use super::code::{Code, Operands};
use super::delay::Delay;
use super::functions::Summary;
use crate::signal::state::{Archive, State};
use crate::signal::{Fault, Reading, finite};

const UNKNOWN: Fault = Fault::new("not known to have held since a gap");

/// Seconds, and a value.
type PastValue = (f64, f64);

#[derive(Debug, Clone)]
pub enum StatefulPart {
    Good {
        summary: Summary,
        candidates: Vec<Code>,
        values: Vec<f64>,
    },
    Rate {
        of: Code,
        operands: Vec<usize>,
        last: Option<PastValue>,
        rate: Reading,
    },
    Integral {
        of: Code,
        reset: Option<Code>,
        last: Option<PastValue>,
        sum: f64,
    },
    Held {
        condition: Code,
        length: Code,
        /// Since when it has been seen true, and since when it has not been seen false.
        true_since: Option<f64>,
        maybe_since: Option<f64>,
    },
    Delay(Delay),
}

impl StatefulPart {
    pub fn good(summary: Summary, candidates: Vec<Code>) -> Self {
        Self::Good {
            summary,
            values: vec![0.0; candidates.len()],
            candidates,
        }
    }

    pub fn rate(of: Code, operands: Vec<usize>) -> Self {
        Self::Rate {
            of,
            operands,
            last: None,
            rate: Err(Fault::NO_VALUE),
        }
    }

    pub fn integral(of: Code, reset: Option<Code>) -> Self {
        Self::Integral {
            of,
            reset,
            last: None,
            sum: 0.0,
        }
    }

    pub fn held(condition: Code, length: Code) -> Self {
        Self::Held {
            condition,
            length,
            true_since: None,
            maybe_since: None,
        }
    }

    pub fn update(&mut self, now: &Operands, ages: &[Age]) -> Reading {
        match self {
            Self::Good {
                summary,
                candidates,
                values,
            } => {
                let (mut count, mut first_fault) = (0, None);
                for candidate in candidates {
                    match candidate.run(now) {
                        Ok(value) => {
                            values[count] = value;
                            count += 1;
                        }
                        Err(fault) => _ = first_fault.get_or_insert(fault),
                    }
                }
                finite(
                    summary
                        .of(&mut values[..count])
                        .ok_or(first_fault.unwrap_or(Fault::NO_VALUE))?,
                )
            }
            Self::Rate {
                of,
                operands,
                last,
                rate,
            } => {
                let value = of.run(now);
                let is_news = Age::of(operands, ages) != Age::Standing
                    && last.is_none_or(|(time, _)| now.time > time);
                if is_news || value.is_err() {
                    let before = std::mem::replace(last, value.ok().map(|value| (now.time, value)));
                    // After a fault it takes two good values, and until then the cause stands.
                    let lack = rate.err().unwrap_or(Fault::NO_VALUE);
                    *rate = value.and_then(|value| {
                        let (time, earlier) = before.ok_or(lack)?;
                        finite((value - earlier) / (now.time - time))
                    });
                }
                *rate
            }
            Self::Integral {
                of,
                reset,
                last,
                sum,
            } => {
                let is_reset = reset.as_mut().map_or(Ok(0.0), |reset| reset.run(now));
                if is_reset.is_ok_and(|reset| reset != 0.0) {
                    *sum = 0.0;
                    *last = None;
                }
                let value = of.run(now)?;
                if let Some((time, earlier)) = last.replace((now.time, value)) {
                    *sum = finite(*sum + earlier.midpoint(value) * (now.time - time))?;
                }
                is_reset.map(|_| *sum)
            }
            Self::Held {
                condition,
                length,
                true_since,
                maybe_since,
            } => {
                // Times are whole microseconds, and their differences must not fall short by rounding.
                const SLACK: f64 = 5e-7;
                let condition = condition.run(now);
                *true_since = true_since
                    .or(Some(now.time))
                    .filter(|_| condition.is_ok_and(|value| value != 0.0));
                *maybe_since = maybe_since
                    .or(Some(now.time))
                    .filter(|_| condition != Ok(0.0));
                let length = condition.and(length.run(now))?;
                let has_lasted = |since: &Option<f64>| {
                    since.is_some_and(|since| now.time - since + SLACK >= length)
                };
                // Either answer could open a gate that should be shut.
                match (has_lasted(true_since), has_lasted(maybe_since)) {
                    (false, true) => Err(UNKNOWN),
                    (has_held, _) => Ok(has_held.into()),
                }
            }
            Self::Delay(delay) => delay.update(now),
        }
    }

    pub fn break_off(&mut self) {
        match self {
            Self::Rate { last, rate, .. } => {
                *last = None;
                *rate = Err(Fault::NO_VALUE);
            }
            Self::Integral { last, .. } => *last = None,
            Self::Held { true_since, .. } => *true_since = None,
            Self::Good { .. } | Self::Delay(_) => {}
        }
    }

    pub fn as_delay(&mut self) -> Option<&mut Delay> {
        if let Self::Delay(delay) = self {
            Some(delay)
        } else {
            None
        }
    }
}

impl State for StatefulPart {
    fn exchange(&mut self, archive: &mut Archive) {
        match self {
            Self::Good { .. } => {}
            Self::Rate { last, rate, .. } => (last, rate).exchange(archive),
            Self::Integral { last, sum, .. } => (last, sum).exchange(archive),
            Self::Held {
                true_since,
                maybe_since,
                ..
            } => (true_since, maybe_since).exchange(archive),
            Self::Delay(delay) => delay.exchange(archive),
        }
    }
}
