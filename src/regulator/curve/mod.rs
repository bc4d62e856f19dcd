//! Stored setpoint curves, run as Hillbur's cheese-vat unit runs them.
//!
//! It publishes a setpoint for a loop to follow. While that is idle, the loop rests with its output safe.

mod points;

use std::collections::BTreeMap;

use points::{Breakpoint, CurvePosition, Points};

use super::Interval;
use super::{
    Board, BuiltRegulator, CurveView, Insides, Parameter, Regulator, RegulatorKind, RegulatorSetup,
    Wiring,
};
use crate::signal::state::{Archive, State, state};
use crate::signal::{Fault, Signal, SignalId, SignalRole, is_on};
use crate::source::{Result, Section};

pub(super) const KIND: RegulatorKind = RegulatorKind { declare, build };

/// Seconds that a stop must last, so that a bouncing contact does not end a batch.
const DEBOUNCE: f64 = 0.1;
const LAST_CURVE: u32 = 99;

/// One way of running a curve: heating, or preheating.
#[derive(Clone)]
struct CurveStage {
    /// With none, it starts with the run.
    start: Option<SignalId>,
    measurement: SignalId,
    setpoint: SignalId,
    span: Option<[f64; 2]>,
    /// Its start has been off since it last ran, so a start that is left on does not begin a second batch.
    armed: bool,
}

#[derive(Clone, Copy, Default)]
struct Batch {
    stage: usize,
    number: u32,
    elapsed: f64,
    /// The setpoint has come up to the measurement.
    met: bool,
    is_out_of_span: bool,
    stopped_for: f64,
}

#[derive(Clone)]
struct Curves {
    curves: BTreeMap<u32, Points>,
    stages: Vec<CurveStage>,
    /// One signal that holds the number, or its bits with the lowest first.
    select: Vec<SignalId>,
    running: Vec<SignalId>,
    selected: u32,
    batch: Option<Batch>,
}

/// Each stage's table, and the name of its setpoint.
fn stage_tables(table: &Section) -> Result<Vec<(&Section, &'static str)>> {
    let preheat = table
        .get::<&Section>("preheat")?
        .map(|preheat| (preheat, "preheat"));
    Ok([(table, "setpoint")].into_iter().chain(preheat).collect())
}

fn declare(setup: &mut RegulatorSetup) -> Result<()> {
    for (table, part) in stage_tables(setup.table)? {
        let measurement = setup.signals.named(table.required("input")?)?;
        setup.publish(Signal {
            may_idle: true,
            aims_at: None,
            ..setup.aim(part, measurement, SignalRole::Derived)
        })?;
    }
    setup
        .publish(Signal {
            safe: Some(0.0),
            ..Signal::logic("running", SignalRole::Derived)
        })
        .map(drop)
}

fn build(setup: &mut RegulatorSetup) -> Result<BuiltRegulator> {
    let (table, signals) = (setup.table, &*setup.signals);
    let mut stages = Vec::new();
    for (table, part) in stage_tables(table)? {
        let start = if stages.is_empty() {
            table.value("start")
        } else {
            Some(table.required("start")?)
        };
        let (start, measurement) = (
            start.map(|start| signals.named(start)).transpose()?,
            signals.named(table.required("input")?)?,
        );
        stages.push(CurveStage {
            start,
            measurement,
            setpoint: setup.published(part)?,
            span: signals[measurement].span,
            armed: true,
        });
    }
    let select = table
        .or::<Vec<_>>("select", Vec::new())?
        .into_iter()
        .map(|bit| signals.named(bit))
        .collect::<Result<Vec<_>>>()?;
    let mut running = vec![setup.published("running")?];
    running.extend(table.with("running", |lamp| setup.output(lamp))?);

    let wiring = Wiring {
        inputs: stages
            .iter()
            .filter_map(|stage| stage.start)
            .chain(select.iter().copied())
            .collect(),
        outputs: stages
            .iter()
            .map(|stage| stage.setpoint)
            .chain(running.iter().copied())
            .collect(),
        keeps_time: true,
        start: stages[0].start,
        ..Wiring::default()
    };
    let mut regulator = Curves {
        curves: BTreeMap::new(),
        stages,
        select,
        running,
        selected: 0,
        batch: None,
    };
    let stored: &Section = table.need("curves")?;
    for (key, list) in stored.entries() {
        let number = curve_number(key).map_err(|why| stored.key_error(key, why))?;
        let points: Vec<Breakpoint> = list.to()?;
        for (point, place) in points.iter().zip(list.items()) {
            regulator
                .check(point.value)
                .map_err(|why| place.error(why))?;
        }
        regulator.curves.insert(number, Points(points));
    }
    regulator.selected = regulator.curves.keys().next().copied().unwrap_or(0);
    Ok((Box::new(regulator), wiring))
}

fn curve_number(text: &str) -> Result<u32, String> {
    text.parse()
        .ok()
        .filter(|number| *number <= LAST_CURVE)
        .ok_or(format!(
            "a curve is named by a number from 0 to {LAST_CURVE}"
        ))
}

impl CurveStage {
    fn can_measure(&self, value: f64) -> bool {
        self.span
            .is_none_or(|[low, high]| (low..=high).contains(&value))
    }
}

impl Curves {
    fn check(&self, value: f64) -> Result<(), String> {
        if self.stages.iter().any(|stage| stage.can_measure(value)) {
            Ok(())
        } else {
            Err(format!("the sensor cannot measure {value}"))
        }
    }

    fn read_selection(&mut self, board: &Board) -> Result<(), Fault> {
        self.selected = match self.select[..] {
            [] => self.selected,
            [number] => Some(board.get(number)?.round())
                .filter(|number| *number >= 0.0)
                .map_or(u32::MAX, |number| number as u32),
            ref bits => bits.iter().rev().try_fold(0, |number: u32, bit| {
                Ok::<_, Fault>(number << 1 | u32::from(is_on(board.get(*bit)?)))
            })?,
        };
        Ok(())
    }

    /// Preheating wins while both starts are on. A batch ends when neither is.
    fn follow_starts(&mut self, board: &mut Board, interval: Interval) -> Result<(), Fault> {
        let mut wanted = None;
        for (at, stage) in self.stages.iter_mut().enumerate() {
            if stage
                .start
                .map_or(Ok(true), |start| board.get(start).map(is_on))?
            {
                wanted = Some(at);
            } else {
                stage.armed = true;
            }
        }
        let Some(batch) = &mut self.batch else {
            if let Some(stage) = wanted {
                self.start(stage, board);
            }
            return Ok(());
        };
        batch.elapsed += interval.elapsed;
        batch.stopped_for = if wanted < Some(batch.stage) {
            batch.stopped_for + interval.h
        } else {
            0.0
        };
        let has_stopped = batch.stopped_for > DEBOUNCE - 1e-9;
        match wanted {
            // A curve for the hot water must not go on with the cheese, when another has been chosen for that.
            Some(stage)
                if (stage > batch.stage || has_stopped) && self.selected != batch.number =>
            {
                self.batch = None;
                self.stages[stage].armed = true;
                self.start(stage, board);
            }
            Some(stage) if stage > batch.stage || has_stopped => {
                let what = if stage == 0 { "heating" } else { "preheating" };
                board.remark = Some(format!("curve {} goes on, {what}", batch.number));
                *batch = Batch {
                    stage,
                    met: false,
                    stopped_for: 0.0,
                    ..*batch
                };
                self.disarm(stage);
            }
            None if has_stopped => {
                board.remark = Some(format!("curve {} stopped", batch.number));
                self.batch = None;
            }
            Some(stage) => self.disarm(stage),
            None => {}
        }
        Ok(())
    }

    /// So too the start that it overrules. One that is off is armed again in the next step.
    fn disarm(&mut self, stage: usize) {
        for stage in &mut self.stages[..=stage] {
            stage.armed = false;
        }
    }

    fn start(&mut self, stage: usize, board: &mut Board) {
        if !self.stages[stage].armed {
            return;
        }
        self.disarm(stage);
        let number = self.selected;
        let exists = self
            .curves
            .get(&number)
            .is_some_and(|points| !points.0.is_empty());
        self.batch = exists.then_some(Batch {
            stage,
            number,
            ..Batch::default()
        });
        let outcome = if exists {
            "started"
        } else {
            "is empty or unknown, and does not start"
        };
        board.remark = Some(format!("curve {number} {outcome}"));
    }

    /// Splits `CURVE.POINT` or `CURVE.POINT.PART`.
    fn editable<'a>(&self, name: &'a str) -> Result<(u32, usize, &'a str), String> {
        let mut parts = name.splitn(3, '.');
        let (number, point) = (
            curve_number(parts.next().unwrap_or_default()),
            parts.next().and_then(|point| point.parse().ok()),
        );
        let (Ok(number), Some(point)) = (number, point) else {
            return Err("name a curve and a point, such as 1.2.value or 1.2.time".into());
        };
        if self.batch.is_some_and(|batch| batch.number == number) {
            return Err(format!("curve {number} is running, and cannot be changed"));
        }
        Ok((number, point, parts.next().unwrap_or_default()))
    }
}

impl Regulator for Curves {
    fn step(&mut self, board: &mut Board, interval: Interval) -> Result<(), Fault> {
        self.read_selection(board)?;
        self.follow_starts(board, interval)?;
        for stage in &self.stages {
            board.publish(stage.setpoint, Err(Fault::IDLE));
        }
        if let Some(batch) = &mut self.batch {
            let stage = &self.stages[batch.stage];
            match self
                .curves
                .get(&batch.number)
                .map_or(CurvePosition::Past, |points| points.place(batch.elapsed))
            {
                CurvePosition::Delay => {}
                // A curve for the hot water can ask for more than the vat's sensor could ever show.
                CurvePosition::At(setpoint) if !stage.can_measure(setpoint) => {
                    if !std::mem::replace(&mut batch.is_out_of_span, true) {
                        board.remark = Some(format!(
                            "curve {} has left its sensor's span, so the loop rests",
                            batch.number
                        ));
                    }
                }
                CurvePosition::At(setpoint) => {
                    batch.is_out_of_span = false;
                    batch.met |= board
                        .get(stage.measurement)
                        .is_ok_and(|measured| measured <= setpoint);
                    board.publish(
                        stage.setpoint,
                        if batch.met {
                            Ok(setpoint)
                        } else {
                            Err(Fault::IDLE)
                        },
                    );
                }
                CurvePosition::Past => {
                    board.remark = Some(format!("curve {} finished", batch.number));
                    self.batch = None;
                }
            }
        }
        self.running
            .iter()
            .for_each(|running| board.drive(*running, f64::from(self.batch.is_some())));
        Ok(())
    }

    fn parameters(&self) -> Vec<Parameter> {
        let points = self.curves.iter().flat_map(|(number, points)| {
            (1..)
                .zip(&points.0)
                .map(move |(at, point)| (number, at, point))
        });
        let both = |(number, at, point): (&u32, u32, &Breakpoint)| {
            [
                Parameter::number(format!("{number}.{at}.value"), point.value),
                Parameter::seconds(format!("{number}.{at}.time"), point.time),
            ]
        };
        points.flat_map(both).collect()
    }

    fn set(&mut self, name: &str, value: f64) -> Result<(), String> {
        let (number, at, part) = self.editable(name)?;
        let mut points = self.curves.get(&number).cloned().unwrap_or_default();
        let point = points.point_mut(
            at,
            Breakpoint {
                value: self.stages[0].span.map_or(0.0, |[low, _]| low.max(0.0)),
                time: 0.0,
            },
        )?;
        match part {
            "value" => point.value = self.check(value).map(|()| value)?,
            "time" if value >= 0.0 => point.time = value,
            _ => return Err("a point has a `value`, and a `time` of 0s or more".into()),
        }
        self.curves.insert(number, points);
        Ok(())
    }

    fn remove(&mut self, name: &str) -> Result<(), String> {
        let (number, at, _) = self.editable(name)?;
        let points = self
            .curves
            .get_mut(&number)
            .filter(|points| (1..=points.0.len()).contains(&at));
        points
            .ok_or(format!("curve {number} has no point {at}"))?
            .0
            .remove(at - 1);
        Ok(())
    }

    fn settings(&self) -> Vec<(Vec<String>, String)> {
        self.curves
            .iter()
            .map(|(number, points)| (vec!["curves".into(), number.to_string()], points.toml()))
            .collect()
    }

    fn insides(&self) -> Insides {
        let number = self.batch.map_or(self.selected, |batch| batch.number);
        let points = self.curves.get(&number).cloned().unwrap_or_default();
        let state = match self.batch {
            None => "idle",
            Some(batch) if points.place(batch.elapsed) == CurvePosition::Delay => "in its delay",
            Some(Batch {
                is_out_of_span: true,
                ..
            }) => "outside its sensor's span",
            Some(Batch { met: false, .. }) => "waiting to meet the measurement",
            Some(Batch { stage: 0, .. }) => "running",
            Some(_) => "preheating",
        };
        let curve = CurveView {
            number,
            points: points.timeline().collect(),
            place: self.batch.map(|batch| batch.elapsed),
            state: String::from(state),
        };
        Insides {
            values: Vec::new(),
            curve: Some(curve),
        }
    }
}

state!(CurveStage { state: armed; fixed: start, measurement, setpoint, span; });
state!(Batch { state: stage, number, elapsed, met, is_out_of_span, stopped_for; });

impl State for Curves {
    fn exchange(&mut self, archive: &mut Archive) {
        let Self {
            curves,
            stages,
            select: _,
            running: _,
            selected,
            batch,
        } = self;
        let mut listed: Vec<_> = std::mem::take(curves).into_iter().collect();
        listed.exchange(archive);
        curves.extend(listed);
        archive.each(stages.iter_mut());
        selected.exchange(archive);
        batch.exchange(archive);
        archive.require(batch.is_none_or(|batch| batch.stage < stages.len()));
    }
}
