//! Experiments that move an output on purpose, so that a model can be fitted to the answer.

use std::time::Duration;

use super::Interval;
use super::{
    Board, BuiltRegulator, Parameter, Regulator, RegulatorKind, RegulatorSetup, Wiring, on_off,
};
use crate::signal::state::{Archive, State, state};
use crate::signal::time::nonzero;
use crate::signal::{Fault, SignalId};
use crate::source::Result;

pub(super) const STEP: RegulatorKind = RegulatorKind {
    declare: |_| Ok(()),
    build: build_step,
};
pub(super) const PRBS: RegulatorKind = RegulatorKind {
    declare: |_| Ok(()),
    build: build_prbs,
};
pub(super) const RELAY: RegulatorKind = RegulatorKind {
    declare: on_off::KIND.declare,
    build: build_relay,
};

/// Sample times are summed, and a sum of tenths can fall just short of a whole number.
const EARLY: f64 = 1e-6;

#[derive(Clone)]
enum Pattern {
    Step {
        from: f64,
        to: f64,
        at: f64,
    },
    Prbs {
        levels: [f64; 2],
        hold: f64,
        register: u8,
        shifts: u64,
    },
    Relay(Box<dyn Regulator>),
}

#[derive(Clone)]
struct Excitation {
    pattern: Pattern,
    output: SignalId,
    /// How long it lasts, and the value that it leaves.
    end: Option<(f64, f64)>,
    elapsed: Option<f64>,
}

fn build_step(setup: &mut RegulatorSetup) -> Result<BuiltRegulator> {
    let (output, wiring) = open_loop(setup)?;
    let from = setup
        .table
        .with("from", |from| setup.level(from, output))?
        .unwrap_or(setup.signals[output].initial);
    let (to, at) = (
        setup.level(setup.table.required("to")?, output)?,
        setup.table.need::<Duration>("at")?.as_secs_f64(),
    );
    experiment(setup, Pattern::Step { from, to, at }, wiring)
}

fn build_prbs(setup: &mut RegulatorSetup) -> Result<BuiltRegulator> {
    let (output, wiring) = open_loop(setup)?;
    let (levels, hold) = (
        levels(setup, output)?,
        nonzero(setup.table.required("hold")?)?.as_secs_f64(),
    );
    experiment(
        setup,
        Pattern::Prbs {
            levels,
            hold,
            register: 0b101_1001,
            shifts: 0,
        },
        wiring,
    )
}

fn build_relay(setup: &mut RegulatorSetup) -> Result<BuiltRegulator> {
    let (relay, wiring) = on_off::build(setup)?;
    levels(setup, wiring.outputs[0])?;
    experiment(setup, Pattern::Relay(relay), wiring)
}

/// An experiment never takes the whole of an output's span just because a key was left out.
fn levels(setup: &RegulatorSetup, output: SignalId) -> Result<[f64; 2]> {
    setup.table.required("levels")?;
    setup.limits("levels", output)
}

/// The measurement is not used, but without it nobody is watching what the output does.
fn open_loop(setup: &RegulatorSetup) -> Result<(SignalId, Wiring)> {
    let (measurement, output) = (
        setup.signal("input")?,
        setup.output(setup.table.required("output")?)?,
    );
    let cools = super::setup::is_direct(setup.table)?;
    Ok((
        output,
        Wiring {
            inputs: vec![measurement],
            outputs: vec![output],
            measurement: Some(measurement),
            cools,
            ..Wiring::default()
        },
    ))
}

fn experiment(setup: &RegulatorSetup, pattern: Pattern, wiring: Wiring) -> Result<BuiltRegulator> {
    let output = wiring.outputs[0];
    let rest = setup.signals[output]
        .safe
        .unwrap_or(setup.signals[output].initial);
    let end = setup
        .table
        .with("duration", nonzero)?
        .map(|duration| (duration.as_secs_f64(), rest));
    Ok((
        Box::new(Excitation {
            pattern,
            output,
            end,
            elapsed: None,
        }),
        wiring,
    ))
}

/// x⁷ + x⁶ + 1, which repeats after 127 bits.
fn shift(register: u8) -> u8 {
    (register << 1 | (register >> 6 ^ register >> 5) & 1) & 0x7f
}

impl Regulator for Excitation {
    fn step(&mut self, board: &mut Board, interval: Interval) -> Result<(), Fault> {
        let elapsed = self.elapsed.map_or(0.0, |before| before + interval.elapsed);
        self.elapsed = Some(elapsed);
        let elapsed = elapsed + EARLY;
        let value = match (&mut self.pattern, self.end) {
            (_, Some((duration, rest))) if elapsed >= duration => rest,
            (Pattern::Step { from, to, at }, _) => *if elapsed >= *at { to } else { from },
            (
                Pattern::Prbs {
                    levels,
                    hold,
                    register,
                    shifts,
                },
                _,
            ) => {
                // One shift a sample at the most, so that a hold shorter than the period skips no bits.
                if (*shifts + 1) as f64 * *hold <= elapsed {
                    *register = shift(*register);
                    *shifts += 1;
                }
                levels[usize::from(*register & 1)]
            }
            (Pattern::Relay(relay), _) => return relay.step(board, interval),
        };
        board.drive(self.output, value);
        Ok(())
    }

    fn stand_by(&mut self, board: &mut Board) {
        if let Pattern::Relay(relay) = &mut self.pattern {
            relay.stand_by(board);
        }
    }

    fn limits(&self, output: SignalId) -> Option<[f64; 2]> {
        match &self.pattern {
            Pattern::Relay(relay) => relay.limits(output),
            _ => None,
        }
    }

    fn parameters(&self) -> Vec<Parameter> {
        if let Pattern::Relay(relay) = &self.pattern {
            relay.parameters()
        } else {
            Vec::new()
        }
    }

    fn set(&mut self, name: &str, value: f64) -> Result<(), String> {
        match &mut self.pattern {
            Pattern::Relay(relay) => relay.set(name, value),
            _ => Err(super::unknown_parameter(self, name)),
        }
    }
}

state!(Excitation { state: pattern, elapsed; fixed: output, end; });

impl State for Pattern {
    fn exchange(&mut self, archive: &mut Archive) {
        match self {
            Self::Step { .. } => {}
            Self::Prbs {
                register, shifts, ..
            } => (register, shifts).exchange(archive),
            Self::Relay(relay) => relay.exchange(archive),
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_sequence_has_maximal_length() {
        let states: std::collections::BTreeSet<u8> =
            std::iter::successors(Some(1), |state| Some(super::shift(*state)))
                .take(300)
                .collect();
        assert_eq!(states, (1..=127).collect());
    }
}
