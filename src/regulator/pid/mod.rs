//! The PID, and the regulator that puts it between signals.

pub mod algorithm;
pub(super) mod tuning;

use algorithm::{Pid, PidSample};
use tuning::Tuning;

use super::Interval;
use super::setup::Setpoint;
use super::{
    Board, BuiltRegulator, Insides, Parameter, Regulator, RegulatorKind, RegulatorSetup, Restart,
    Room, unknown_parameter,
};
use crate::signal::state::state;
use crate::signal::{Fault, SignalId};
use crate::source::{Result, Section, Value};

pub(super) const KIND: RegulatorKind = RegulatorKind {
    declare: |setup| setup.declare_setpoint(),
    build,
};

#[derive(Clone)]
struct PidLoop {
    pid: Pid,
    tuning: Tuning,
    measurement: SignalId,
    setpoint: Setpoint,
    output: SignalId,
    feed_forward: Option<FeedForward>,
    restart: Option<Restart>,
}

#[derive(Clone, Copy)]
struct FeedForward {
    signal: SignalId,
    gain: f64,
    /// The signal's value at which nothing is added.
    zero: f64,
}

fn build(setup: &mut RegulatorSetup) -> Result<BuiltRegulator> {
    let (measurement, setpoint, output, mut wiring) = setup.single_loop()?;
    let driven = &setup.signals[output];
    if driven.logic {
        let remedy =
            "give that output a `cycle`, such as cycle = \"20s\", or use kind = \"on-off\"";
        return Err(setup
            .table
            .error_at(
                "output",
                "a PID cannot drive an output that is only on or off",
            )
            .help(remedy));
    }
    let limits = setup.limits("limits", output)?;
    let (tuning, settings) = Tuning::read(
        setup.table,
        limits,
        driven.span,
        setup.signals[measurement].span,
    )?;
    let feed_forward = setup
        .table
        .with("feed_forward", |value| FeedForward::read(setup, value))?;
    wiring.inputs.extend(feed_forward.map(|added| added.signal));
    let pid = Pid::new(settings, driven.initial);
    Ok((
        Box::new(PidLoop {
            pid,
            tuning,
            measurement,
            setpoint,
            output,
            feed_forward,
            restart: None,
        }),
        wiring,
    ))
}

impl FeedForward {
    fn read(setup: &RegulatorSetup, value: &Value) -> Result<Self> {
        let Some(table): Option<&Section> = value.as_table() else {
            return Ok(Self {
                signal: setup.signals.named(value)?,
                gain: 1.0,
                zero: 0.0,
            });
        };
        Ok(Self {
            signal: setup.signals.named(table.required("input")?)?,
            gain: table.or("gain", 1.0)?,
            zero: table.or("zero", 0.0)?,
        })
    }
}

impl Regulator for PidLoop {
    fn step(&mut self, board: &mut Board, Interval { h, .. }: Interval) -> Result<(), Fault> {
        let (setpoint, measurement) = (self.setpoint.read(board)?, board.get(self.measurement)?);
        let feed_forward = self.feed_forward.map_or(Ok(0.0), |added| {
            board
                .get(added.signal)
                .map(|x| added.gain * (x - added.zero))
        })?;
        if let Some(restart) = self.restart.take() {
            self.pid.restart(restart, board.present(self.output));
        }
        let output = self.pid.step(PidSample {
            setpoint,
            measurement,
            h,
            feed_forward,
            room: board.room(self.output),
        })?;
        board.drive(self.output, output);
        board.set_room(self.setpoint.own, self.pid.setpoint_room());
        Ok(())
    }

    fn restart(&mut self, restart: Restart) {
        self.restart = Some(restart.after(self.restart));
    }

    fn stand_by(&mut self, board: &mut Board) {
        let measurement = self.setpoint.read(board).and(board.get(self.measurement));
        board.set_room(
            self.setpoint.own,
            measurement.map_or(Room::Blocked, Room::Follow),
        );
    }

    fn limits(&self, _output: SignalId) -> Option<[f64; 2]> {
        Some(self.pid.settings().limits)
    }

    fn parameters(&self) -> Vec<Parameter> {
        self.tuning.parameters(&self.pid)
    }

    fn set(&mut self, name: &str, value: f64) -> Result<(), String> {
        self.tuning
            .set(&mut self.pid, name, value)
            .unwrap_or_else(|| Err(unknown_parameter(self, name)))
    }

    fn insides(&self) -> Insides {
        let [p, i, d] = self.pid.terms();
        Insides {
            values: vec![("P".into(), p), ("I".into(), i), ("D".into(), d)],
            curve: None,
        }
    }
}

state!(PidLoop { state: pid, restart; fixed: tuning, measurement, setpoint, output, feed_forward; });
