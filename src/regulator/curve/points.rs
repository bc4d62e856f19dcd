//! One stored curve: setpoints joined by straight lines.

use std::time::Duration;

use crate::regulator::Parameter;
use crate::signal::LinearMap;
use crate::signal::state::{Archive, State, state};
use crate::source::{FromValue, Result, Value};

const MOST_POINTS: usize = 1000;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Breakpoint {
    pub value: f64,
    /// Seconds since the point before. The first point's is a delay.
    pub time: f64,
}

impl FromValue<'_> for Breakpoint {
    fn from_value(value: &Value) -> Result<Self> {
        let pair: [&Value; 2] = value
            .to()
            .map_err(|error| error.help("write each point as [33.0, \"10min\"]"))?;
        Ok(Self {
            value: pair[0].to()?,
            time: pair[1].to::<Duration>()?.as_secs_f64(),
        })
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum CurvePosition {
    Delay,
    At(f64),
    Past,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Points(pub Vec<Breakpoint>);

impl Points {
    /// Each point's time from the start, and its value.
    pub fn timeline(&self) -> impl Iterator<Item = (f64, f64)> {
        self.0.iter().scan(0.0, |time, point| {
            *time += point.time;
            Some((*time, point.value))
        })
    }

    pub fn place(&self, elapsed: f64) -> CurvePosition {
        // Sample times are summed, and the sum can be off by a rounding either way.
        let elapsed = (elapsed * 1e6).round() / 1e6;
        let mut before = None;
        for (time, value) in self.timeline() {
            match before {
                None if elapsed < time => return CurvePosition::Delay,
                Some((t0, v0)) if elapsed < time => {
                    return CurvePosition::At(
                        LinearMap {
                            from: [t0, time],
                            to: [v0, value],
                        }
                        .apply(elapsed),
                    );
                }
                _ => before = Some((time, value)),
            }
        }
        before
            .filter(|(end, _)| *end == elapsed)
            .map_or(CurvePosition::Past, |(_, value)| CurvePosition::At(value))
    }

    /// The point with this number, from 1. One past the end is added, as a copy of the last.
    pub fn point_mut(
        &mut self,
        number: usize,
        first: Breakpoint,
    ) -> Result<&mut Breakpoint, String> {
        let count = self.0.len();
        if number == count + 1 && count < MOST_POINTS {
            self.0.push(self.0.last().copied().unwrap_or(first));
        }
        self.0.get_mut(number.wrapping_sub(1)).ok_or_else(|| {
            format!(
                "the curve has {count} points; number {} adds one",
                count + 1
            )
        })
    }

    pub fn toml(&self) -> String {
        let point = |point: &Breakpoint| {
            format!(
                "[{:?}, {}]",
                point.value,
                Parameter::seconds("", point.time).toml()
            )
        };
        format!(
            "[{}]",
            self.0.iter().map(point).collect::<Vec<_>>().join(", ")
        )
    }
}

state!(Breakpoint { state: value, time; });

impl State for Points {
    fn exchange(&mut self, archive: &mut Archive) {
        self.0.exchange(archive);
    }
}
