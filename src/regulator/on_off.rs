use super::Interval;
use super::setup::Setpoint;
use super::{
    Board, BuiltRegulator, Parameter, Regulator, RegulatorKind, RegulatorSetup, unknown_parameter,
};
use crate::signal::state::state;
use crate::signal::{Fault, SignalId};
use crate::source::{Result, Section};

pub(super) const KIND: RegulatorKind = RegulatorKind {
    declare: |setup| setup.declare_setpoint(),
    build,
};

/// A comparison that stays true until the value has come back by `hysteresis`.
#[derive(Debug, Clone, Copy, Default)]
pub struct Threshold {
    pub hysteresis: f64,
    is_past: bool,
}

impl Threshold {
    pub fn read(table: &Section) -> Result<Self> {
        let hysteresis = table
            .with("hysteresis", |value| value.within(0.0..=f64::INFINITY))?
            .unwrap_or(0.0);
        Ok(Self {
            hysteresis,
            is_past: false,
        })
    }

    /// `excess` is how far the value is past the limit.
    pub fn update(&mut self, excess: f64) -> bool {
        self.is_past = excess > if self.is_past { -self.hysteresis } else { 0.0 };
        self.is_past
    }
}

/// A thermostat. Its hysteresis is the whole width of a band around the setpoint.
#[derive(Clone)]
pub(super) struct OnOff {
    measurement: SignalId,
    setpoint: Setpoint,
    output: SignalId,
    levels: [f64; 2],
    cools: bool,
    threshold: Threshold,
}

pub(super) fn build(setup: &mut RegulatorSetup) -> Result<BuiltRegulator> {
    let (measurement, setpoint, output, wiring) = setup.single_loop()?;
    let (levels, threshold) = (
        setup.limits("levels", output)?,
        Threshold::read(setup.table)?,
    );
    Ok((
        Box::new(OnOff {
            measurement,
            setpoint,
            output,
            levels,
            cools: wiring.cools,
            threshold,
        }),
        wiring,
    ))
}

impl Regulator for OnOff {
    fn step(&mut self, board: &mut Board, _interval: Interval) -> Result<(), Fault> {
        let error = self.setpoint.read(board)? - board.get(self.measurement)?;
        let on = self
            .threshold
            .update(if self.cools { -error } else { error } - self.threshold.hysteresis / 2.0);
        board.drive(self.output, self.levels[usize::from(on)]);
        Ok(())
    }

    fn stand_by(&mut self, board: &mut Board) {
        let _ = self.setpoint.read(board);
    }

    fn limits(&self, _output: SignalId) -> Option<[f64; 2]> {
        Some(self.levels)
    }

    fn parameters(&self) -> Vec<Parameter> {
        vec![Parameter::number("hysteresis", self.threshold.hysteresis)]
    }

    fn set(&mut self, name: &str, value: f64) -> Result<(), String> {
        match name {
            "hysteresis" if value < 0.0 => return Err("the hysteresis cannot be negative".into()),
            "hysteresis" => self.threshold.hysteresis = value,
            _ => return Err(unknown_parameter(self, name)),
        }
        Ok(())
    }
}

state!(Threshold { state: hysteresis, is_past; });
state!(OnOff { state: threshold; fixed: measurement, setpoint, output, levels, cools; });
