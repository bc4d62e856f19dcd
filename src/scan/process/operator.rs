//! Carries out the operator's commands, or says why not.

use super::Process;
use super::arbiter::{Author, Halt};
use super::mode::{Change, LoopMode};
use crate::regulator::Restart;
use crate::scan::{Context, LoopId, OperatorCommand, Topic};
use crate::sensor::SensorFaults;
use crate::signal::{SignalId, SignalRole};
use crate::source::suggest;

/// Why a command was not carried out.
#[derive(Debug, thiserror::Error)]
enum Refusal {
    #[error("there is no {what} `{name}`: {hint}")]
    Unknown {
        what: &'static str,
        name: String,
        hint: String,
    },
    #[error("`{0}` is measured or worked out, and cannot be set")]
    ReadOnly(String),
    /// The signal or the regulator refuses the value, with this message.
    #[error("{0}")]
    BadValue(String),
    #[error("held safe by the alarm `{0}`: acknowledge it, with its cause gone")]
    Tripped(String),
    #[error("`{0}` drives it: put that in manual first")]
    InAuto(String),
    #[error("`{0}` drives it in every mode, because a guard or a measurement depends on it")]
    Guarded(String),
    #[error("it drives a gate, and an interlock has no manual mode")]
    Interlock,
    #[error("no regulator is on standby")]
    NoStandby,
    #[error("it has no such fault")]
    Intact,
}

type CommandResult = Result<(), Refusal>;

impl Refusal {
    fn unknown<'a>(
        what: &'static str,
        name: &str,
        known: impl IntoIterator<Item = &'a str>,
    ) -> Self {
        Self::Unknown {
            what,
            name: name.into(),
            hint: suggest(name, known),
        }
    }
}

impl Process {
    pub fn obey(&mut self, command: &OperatorCommand, sender: &str, context: &mut Context) {
        match self.carry_out(command, context) {
            Ok(()) => context.notice(Topic::Operator, sender, command.to_string()),
            Err(why) => context.notice(Topic::Refused, sender, format!("{command}: {why}")),
        }
        if *command == OperatorCommand::Safe {
            self.halt(Halt::Operator, context);
        }
        self.release_acknowledged(context);
    }

    fn carry_out(&mut self, command: &OperatorCommand, context: &mut Context) -> CommandResult {
        match command {
            OperatorCommand::Set { name, value } => match self.plan.signals.find(name) {
                Some(signal) => self.set_signal(signal, *value)?,
                None => {
                    let (id, part) = self.parameter(name)?;
                    self.loops[id]
                        .plan
                        .regulator
                        .set(part, *value)
                        .map_err(Refusal::BadValue)?;
                }
            },
            OperatorCommand::Remove(name) => {
                let (id, part) = self.parameter(name)?;
                self.loops[id]
                    .plan
                    .regulator
                    .remove(part)
                    .map_err(Refusal::BadValue)?;
            }
            OperatorCommand::Auto(name) => self.change_mode(name.as_deref(), Change::ToAuto)?,
            OperatorCommand::Manual(name) => self.change_mode(name.as_deref(), Change::ToManual)?,
            OperatorCommand::Acknowledge(name) => {
                if !self.alarms.acknowledge(name.as_deref()) {
                    return Err(Refusal::unknown(
                        "alarm",
                        name.as_deref().unwrap_or_default(),
                        super::alarm_names(&self.plan),
                    ));
                }
            }
            OperatorCommand::Regulators(on) => self.regulators_on = *on,
            OperatorCommand::StartExperiment => self.start_experiment(context)?,
            OperatorCommand::Fault(name, fault) => {
                let seconds = self.slot.seconds();
                self.simulated_sensor(name)?.begin(*fault, seconds);
            }
            OperatorCommand::Repair(name, fault) => {
                if !self.simulated_sensor(name)?.end(*fault) {
                    return Err(Refusal::Intact);
                }
            }
            OperatorCommand::Safe | OperatorCommand::Initialise | OperatorCommand::Note(_) => {}
        }
        Ok(())
    }

    fn simulated_sensor(&mut self, name: &str) -> Result<&mut SensorFaults, Refusal> {
        let plan = &*self.plan;
        let mut known = plan
            .outputs
            .indices()
            .filter(|id| plan.outputs[*id].sensor.is_some());
        let names = known.clone().map(|id| plan.output_name(id));
        match known.find(|id| plan.output_name(*id) == name) {
            Some(id) => Ok(&mut self.outputs[id].sensor_faults),
            None => Err(Refusal::unknown("output with a sensor named", name, names)),
        }
    }

    fn loop_named(&self, name: &str) -> Result<LoopId, Refusal> {
        let loops = &self.plan.loops;
        let known = loops.position(|each| each.name == name);
        known.ok_or_else(|| {
            Refusal::unknown(
                "regulator",
                name,
                loops.iter().map(|each| each.name.as_str()),
            )
        })
    }

    fn parameter<'a>(&self, name: &'a str) -> Result<(LoopId, &'a str), Refusal> {
        let unknown = || Refusal::unknown("signal", name, self.plan.signals.names());
        let (regulator, part) = name.split_once('.').ok_or_else(unknown)?;
        Ok((self.loop_named(regulator)?, part))
    }

    fn check_not_tripped(&self, signal: SignalId) -> CommandResult {
        self.tripped_by(signal)
            .map_or(Ok(()), |alarm| Err(Refusal::Tripped(alarm.into())))
    }

    /// Refuses to let the operator set a signal that a loop drives in auto, or does not yield.
    /// Where loops share the signal, its holder decides. With no holder, one loop in manual is enough.
    fn check_is_yielded(&self, signal: SignalId) -> CommandResult {
        let mut refusal = None;
        for (id, each) in self.loops.iter_enumerated() {
            if !each.drives(signal) || self.holders[signal.0].is_some_and(|holder| holder != id) {
                continue;
            }
            let name = each.plan.name.clone();
            if !each.plan.yields.contains(&signal) {
                return Err(Refusal::Guarded(name));
            }
            if self.is_by_hand(id) {
                return Ok(());
            }
            refusal.get_or_insert(Refusal::InAuto(name));
        }
        refusal.map_or(Ok(()), Err)
    }

    fn set_signal(&mut self, id: SignalId, value: f64) -> CommandResult {
        let signal = &self.plan.signals[id];
        if !matches!(signal.role, SignalRole::Output | SignalRole::Setting) {
            return Err(Refusal::ReadOnly(signal.name.clone()));
        }
        if let Some(why) = signal.refuses(value) {
            return Err(Refusal::BadValue(why));
        }
        self.check_not_tripped(id)?;
        self.check_is_yielded(id)?;
        for each in self.loops.iter_mut().filter(|each| each.drives(id)) {
            each.restart(Restart::Bumpless);
        }
        self.board.drive(id, value);
        self.authors[id.0] = Author::Operator;
        Ok(())
    }

    /// Changes the mode of the named loop, or of all. If one of them refuses, none changes.
    fn change_mode(&mut self, name: Option<&str>, change: Change) -> CommandResult {
        let can_change =
            |id: &LoopId| change == Change::ToAuto || !self.plan.loops[*id].is_interlock;
        let chosen: Vec<LoopId> = match name {
            Some(name) => vec![
                Some(self.loop_named(name)?)
                    .filter(can_change)
                    .ok_or(Refusal::Interlock)?,
            ],
            None => self.loops.indices().filter(can_change).collect(),
        };
        if change == Change::ToAuto {
            for output in chosen.iter().flat_map(|id| &self.plan.loops[*id].yields) {
                self.check_not_tripped(*output)?;
            }
        }
        for id in chosen {
            self.loops[id].change(change);
        }
        Ok(())
    }

    /// Each standby regulator takes over from the loops that drive its outputs, and inherits their mode.
    fn start_experiment(&mut self, context: &mut Context) -> CommandResult {
        let plan = self.plan.clone();
        let modes: Vec<LoopMode> = self.loops.iter().map(|each| each.mode).collect();
        let waiting: Vec<LoopId> = self
            .loops
            .indices()
            .filter(|id| modes[id.index()].is_standby())
            .collect();
        if waiting.is_empty() {
            return Err(Refusal::NoStandby);
        }
        for id in waiting {
            let planned = &plan.loops[id];
            self.loops[id].change(Change::Start);
            for (before, mode) in self.loops.indices().zip(&modes) {
                let shares = |output| planned.wiring.outputs.contains(output);
                if !mode.is_in_service() || !plan.loops[before].wiring.outputs.iter().any(shares) {
                    continue;
                }
                self.loops[before].change(Change::Retire);
                context.notice(
                    Topic::Regulator,
                    &plan.loops[before].name,
                    format!("hands over to {}", planned.name),
                );
                match mode {
                    LoopMode::Manual => self.loops[id].change(Change::ToManual),
                    LoopMode::Tripped => self.loops[id].change(Change::Trip),
                    _ => {}
                }
            }
            for output in &planned.wiring.outputs {
                if self.tripped_by(*output).is_some() {
                    self.loops[id].change(Change::Trip);
                }
                // If two standby loops share an output, the first holds it until that loop finds its curve idle.
                let holder = &mut self.holders[output.0];
                if holder.is_none_or(|holder| !self.loops[holder].mode.is_in_service()) {
                    *holder = Some(id);
                }
            }
        }
        Ok(())
    }
}
