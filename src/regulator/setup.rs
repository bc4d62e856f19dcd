//! What regulators of every kind read from their tables.

use super::{Board, Wiring};
use crate::signal::number::Precision;
use crate::signal::{Reading, Signal, SignalId, SignalRole, Signals};
use crate::source::{Files, Result, Section, Value};

pub struct RegulatorSetup<'a> {
    pub name: &'a str,
    pub table: &'a Section,
    pub signals: &'a mut Signals,
    pub files: &'a mut Files,
}

/// A loop's setpoint: its own signal, which may copy another.
#[derive(Debug, Clone, Copy)]
pub struct Setpoint {
    pub own: SignalId,
    remote: Option<SignalId>,
}

impl Setpoint {
    pub fn read(self, board: &mut Board) -> Reading {
        if let Some(remote) = self.remote {
            board.publish(self.own, board.get(remote));
        }
        board.get(self.own)
    }
}

impl RegulatorSetup<'_> {
    pub fn signal(&self, key: &str) -> Result<SignalId> {
        self.signals.named(self.table.required(key)?)
    }

    /// A signal that a regulator can drive.
    pub fn output(&self, value: &Value) -> Result<SignalId> {
        self.signals.named_as(
            value,
            &[SignalRole::Output, SignalRole::Setting],
            "an output, a switch or a local setpoint",
        )
    }

    /// The signal `NAME.part`, which was added in the first pass.
    pub fn published(&self, part: &str) -> Result<SignalId> {
        let name = format!("{}.{part}", self.name);
        self.signals
            .find(&name)
            .ok_or_else(|| self.table.error(format!("there is no signal `{name}`")))
    }

    pub fn publish(&mut self, signal: Signal) -> Result<SignalId> {
        let name = format!("{}.{}", self.name, signal.name);
        self.signals.add(Signal { name, ..signal }, self.table)
    }

    /// A signal for the value that `measurement` is meant to have.
    pub fn aim(&self, part: &str, measurement: SignalId, role: SignalRole) -> Signal {
        let measured = &self.signals[measurement];
        let precision = match measured.precision {
            Precision::Decimals(decimals) => Precision::Decimals(decimals.max(3)),
            Precision::Full => Precision::Full,
        };
        Signal {
            precision,
            span: measured.span,
            aims_at: Some(measurement),
            ..Signal::analog(part, &measured.unit, role)
        }
    }

    /// Publishes `NAME.setpoint`, from the keys `input` and `setpoint` of `table`.
    pub fn declare_setpoint(&mut self) -> Result<()> {
        let (measurement, value) = (self.signal("input")?, self.table.required("setpoint")?);
        let signal = match value.as_text() {
            Some(_) => self.aim("setpoint", measurement, SignalRole::Derived),
            None => Signal {
                initial: value.to()?,
                ..self.aim("setpoint", measurement, SignalRole::Setting)
            },
        };
        if let Some(why) = signal
            .refuses(signal.initial)
            .filter(|_| signal.role == SignalRole::Setting)
        {
            return Err(value.error("the sensor cannot measure this").help(why));
        }
        self.publish(signal).map(drop)
    }

    /// The signals of a loop with one measurement, one setpoint and one output.
    pub fn single_loop(&self) -> Result<(SignalId, Setpoint, SignalId, Wiring)> {
        let (measurement, output) = (
            self.signal("input")?,
            self.output(self.table.required("output")?)?,
        );
        let (own, value) = (
            self.published("setpoint")?,
            self.table.required("setpoint")?,
        );
        let remote = value
            .as_text()
            .map(|_| self.signals.named(value))
            .transpose()?;
        if [remote, Some(output)].contains(&Some(own)) {
            return Err(self.table.error("a loop cannot set its own setpoint"));
        }
        let wiring = Wiring {
            inputs: vec![measurement, remote.unwrap_or(own)],
            outputs: vec![output],
            measurement: Some(measurement),
            setpoint: Some(own),
            cools: is_direct(self.table)?,
            ..Wiring::default()
        };
        Ok((measurement, Setpoint { own, remote }, output, wiring))
    }

    /// A value for `output`, which must be able to take it.
    pub fn level(&self, value: &Value, output: SignalId) -> Result<f64> {
        let level = value.level()?;
        self.signals[output]
            .refuses(level)
            .map_or(Ok(level), |why| {
                Err(value.error("this is out of range").help(why))
            })
    }

    /// The pair at `key`, or else the whole span of `output`.
    pub fn limits(&self, key: &str, output: SignalId) -> Result<[f64; 2]> {
        let span = self.signals[output].span;
        match self.table.with(key, Value::interval)? {
            // Limits such as 10 V on a converter that ends at 9.98 V mean "all of it".
            Some([low, high]) => {
                match span.map_or([low, high], |span| [low.max(span[0]), high.min(span[1])]) {
                    [low, high] if low < high => Ok([low, high]),
                    _ => Err(self
                        .table
                        .error_at(key, "this is out of range")
                        .help(self.signals[output].refuses(f64::MAX).unwrap_or_default())),
                }
            }
            None => span.ok_or_else(|| self.table.missing(&[key])),
        }
    }
}

pub fn is_direct(table: &Section) -> Result<bool> {
    Ok(table
        .choice("action", &[("reverse", false), ("direct", true)])?
        .unwrap_or(false))
}
