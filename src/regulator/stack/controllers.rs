//! `BPID` and `CPID`: the project's one PID, with its settings from the regulator's table.

use crate::regulator::machine::{PriorOutput, Terminal};
use crate::regulator::pid::algorithm::{Pid, PidSample, Settings};
use crate::regulator::pid::tuning::Tuning;
use crate::regulator::{Parameter, Restart, Room};
use crate::signal::state::{Archive, State, state};
use crate::signal::{Fault, Reading, is_on};
use crate::source::{Diagnostic, Result, Section};

#[derive(Clone)]
struct PidStage {
    /// Its key in the regulator's table.
    key: String,
    pid: Pid,
    tuning: Tuning,
    setpoint: f64,
}

#[derive(Clone)]
pub struct PidBlock {
    outer: PidStage,
    /// For `CPID`, and whether the cascade is closed.
    inner: Option<(PidStage, bool)>,
    /// The high alarm level and the low one.
    levels: [f64; 2],
    /// The output that its result goes to, if that is known.
    pub drives: Option<usize>,
    /// A selector stands between it and that output, so it follows the output while another has it.
    pub is_selected: bool,
    result: Option<f64>,
    restart: Option<Restart>,
}

fn table<'a>(settings: &'a Section, key: &str, block: &Terminal) -> Result<&'a Section> {
    settings.get(key)?.ok_or_else(|| {
        let remedy = format!(
            "add {key} = {{ setpoint = …, gain = …, ti = …, limits = […] }} to the regulator's table in the rig"
        );
        Diagnostic::new(format!("{} has no settings", block.name)).or_at(block.first_use.clone()).help(remedy)
    })
}

impl PidStage {
    fn read(key: String, table: &Section, usual_weight: f64, setpoint: f64) -> Result<Self> {
        let limits = table.required("limits")?.interval()?;
        let (tuning, settings) = Tuning::read(table, limits, None, None)?;
        let setpoint_weight = if table.has("setpoint_weight") {
            settings.setpoint_weight
        } else {
            usual_weight
        };
        let initial = table.or("initial", 0.0_f64.clamp(limits[0], limits[1]))?;
        Ok(Self {
            key,
            pid: Pid::new(
                Settings {
                    setpoint_weight,
                    ..settings
                },
                initial,
            ),
            tuning,
            setpoint,
        })
    }

    fn step(&mut self, measurement: f64, h: f64, room: Room) -> Reading {
        self.pid.step(PidSample {
            setpoint: self.setpoint,
            measurement,
            h,
            feed_forward: 0.0,
            room,
        })
    }
}

impl PidBlock {
    /// Also gives the register that its `track` names.
    pub fn read<'a>(
        block: &Terminal,
        is_cascade: bool,
        settings: &'a Section,
    ) -> Result<(Self, Option<&'a crate::source::Value>)> {
        let number = block.name.trim_start_matches(char::is_alphabetic);
        let outer_table = table(settings, &format!("pid{number}"), block)?;
        let outer = PidStage::read(
            format!("pid{number}"),
            outer_table,
            0.0,
            outer_table.need("setpoint")?,
        )?;
        let read_inner = || {
            let inner_table = table(settings, &format!("inner{number}"), block)?;
            let is_closed = inner_table
                .with("cascade", |closed| closed.level().map(is_on))?
                .unwrap_or(true);
            let setpoint = if is_closed {
                inner_table.or("setpoint", 0.0)?
            } else {
                inner_table.need("setpoint")?
            };
            Ok::<_, Diagnostic>((
                PidStage::read(format!("inner{number}"), inner_table, 1.0, setpoint)?,
                is_closed,
            ))
        };
        let inner = is_cascade.then(read_inner).transpose()?;
        let levels = [
            outer_table.or("high", f64::INFINITY)?,
            outer_table.or("low", f64::NEG_INFINITY)?,
        ];
        Ok((
            Self {
                outer,
                inner,
                levels,
                drives: None,
                is_selected: false,
                result: None,
                restart: None,
            },
            outer_table.value("track"),
        ))
    }

    pub fn restart(&mut self, restart: Restart) {
        self.restart = Some(restart.after(self.restart));
    }

    pub fn limits(&self) -> [f64; 2] {
        let last = self.inner.as_ref().map_or(&self.outer, |(stage, _)| stage);
        last.pid.settings().limits
    }

    pub fn flags(&self, measurement: f64) -> [f64; 2] {
        [measurement > self.levels[0], measurement < self.levels[1]].map(f64::from)
    }

    /// `state` is the output that it drives, as it stood before this cycle. For `BPID` both measurements are the same.
    pub fn step(
        &mut self,
        [outer, inner]: [f64; 2],
        h: f64,
        state: Option<PriorOutput>,
    ) -> Result<f64, Fault> {
        let restart = self.restart.take().map(|restart| {
            if state.is_none() && restart == Restart::Bumpless {
                Restart::Resume
            } else {
                restart
            }
        });
        let PriorOutput {
            value: present,
            mut room,
        } = state.unwrap_or_default();
        if let Some(restart) = restart {
            self.outer
                .pid
                .restart(restart, if self.inner.is_some() { inner } else { present });
            self.inner
                .iter_mut()
                .for_each(|(stage, _)| stage.pid.restart(restart, present));
        }
        if self.is_selected
            && room == Room::Free
            && restart.is_none()
            && self.result.is_some_and(|own| own != present)
        {
            // It stands off by its own P action, so that it takes over just as its error changes sign.
            let last = self.inner.as_ref().map_or(&self.outer, |(stage, _)| stage);
            room =
                Room::Follow(present + last.pid.settings().signed_gain() * (last.setpoint - inner));
        }
        let result = match &mut self.inner {
            None => self.outer.step(outer, h, room)?,
            Some((stage, is_closed)) => {
                let wanted = self.outer.step(
                    outer,
                    h,
                    if *is_closed {
                        stage.pid.setpoint_room()
                    } else {
                        Room::Follow(stage.setpoint)
                    },
                )?;
                if *is_closed {
                    stage.setpoint = wanted;
                }
                stage.step(inner, h, room)?
            }
        };
        Ok(*self.result.insert(result))
    }

    pub fn parameters(&self) -> Vec<Parameter> {
        let of = |stage: &PidStage, has_setpoint: bool, more: Option<Parameter>| {
            let own = has_setpoint
                .then(|| Parameter::number("setpoint", stage.setpoint))
                .into_iter()
                .chain(stage.tuning.parameters(&stage.pid));
            own.chain(more)
                .map(|parameter| Parameter {
                    name: format!("{}.{}", stage.key, parameter.name),
                    ..parameter
                })
                .collect::<Vec<_>>()
        };
        let inner = self.inner.iter().flat_map(|(stage, is_closed)| {
            of(
                stage,
                !is_closed,
                Some(Parameter::number("cascade", f64::from(*is_closed))),
            )
        });
        of(&self.outer, true, None)
            .into_iter()
            .chain(inner)
            .collect()
    }

    /// `None` if the parameter is not this controller's.
    pub fn set(&mut self, name: &str, value: f64) -> Option<Result<(), String>> {
        let (key, part) = name.split_once('.')?;
        let stage = match (&mut self.inner, part) {
            _ if key == self.outer.key => &mut self.outer,
            (Some((stage, is_closed)), "cascade") if key == stage.key => {
                *is_closed = is_on(value);
                return Some(Ok(()));
            }
            (Some((stage, true)), "setpoint") if key == stage.key => {
                return Some(Err(format!(
                    "the cascade sets it: first set {key}.cascade off"
                )));
            }
            (Some((stage, _)), _) if key == stage.key => stage,
            _ => return None,
        };
        if part == "setpoint" {
            stage.setpoint = value;
            return Some(Ok(()));
        }
        stage.tuning.set(&mut stage.pid, part, value)
    }
}

state!(PidStage { state: pid, setpoint; fixed: key, tuning; });

impl State for PidBlock {
    fn exchange(&mut self, archive: &mut Archive) {
        let Self {
            outer,
            inner,
            levels: _,
            drives: _,
            is_selected: _,
            result,
            restart,
        } = self;
        outer.exchange(archive);
        archive.each(inner);
        (result, restart).exchange(archive);
    }
}
