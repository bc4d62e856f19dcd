//! Carries out the operator's commands, or says why not.

use super::Process;
use super::loops::Service;
use crate::regulator::Entry;
use crate::scan::{Command, Context, Topic};
use crate::signal::{Role, SignalId};
use crate::source::suggest;

type Outcome = Result<(), String>;

impl Process {
    pub fn obey(&mut self, command: &Command, context: &mut Context) {
        let outcome = match command {
            Command::Set { name, value } => match self.plan.signals.find(name) {
                Some(signal) => self.set_signal(signal, *value),
                None => self
                    .parameter(name)
                    .and_then(|(index, part)| self.loops[index].plan.regulator.set(part, *value)),
            },
            Command::Remove(name) => self
                .parameter(name)
                .and_then(|(index, part)| self.loops[index].plan.regulator.remove(part)),
            Command::Auto(name) => self.switch_mode(name.as_deref(), false),
            Command::Manual(name) => self.switch_mode(name.as_deref(), true),
            Command::Acknowledge(name) => self.alarms.acknowledge(name.as_deref()),
            Command::Regulators(on) => {
                self.regulators_on = *on;
                Ok(())
            }
            Command::StartExperiment => self.start_experiment(context),
            Command::Safe | Command::Initialise | Command::Note(_) => Ok(()),
        };
        match outcome {
            Ok(()) => context.notice(Topic::Operator, "", command.to_string()),
            Err(why) => context.notice(Topic::Refused, "", format!("{command}: {why}")),
        }
        if *command == Command::Safe {
            self.make_all_safe("the operator has made every output safe", context);
        }
        self.release_acknowledged(context);
    }

    fn loop_named(&self, name: &str) -> Result<usize, String> {
        let names = self.loops.iter().map(|each| each.plan.name.as_str());
        names
            .clone()
            .position(|known| known == name)
            .ok_or_else(|| format!("there is no regulator `{name}`: {}", suggest(name, names)))
    }

    fn parameter<'a>(&self, name: &'a str) -> Result<(usize, &'a str), String> {
        let unknown = || {
            format!(
                "there is no signal `{name}`: {}",
                suggest(name, self.plan.signals.names())
            )
        };
        let (regulator, part) = name.split_once('.').ok_or_else(unknown)?;
        Ok((self.loop_named(regulator)?, part))
    }

    fn check_not_tripped(&self, signal: SignalId) -> Outcome {
        self.tripped_by(signal).map_or(Ok(()), |alarm| {
            Err(format!(
                "held safe by the alarm `{alarm}`: acknowledge it, with its cause gone"
            ))
        })
    }

    fn set_signal(&mut self, id: SignalId, value: f64) -> Outcome {
        let signal = &self.plan.signals[id];
        if !matches!(signal.role, Role::Output | Role::Setting) {
            return Err(format!(
                "`{}` is measured or worked out, and cannot be set",
                signal.name
            ));
        }
        signal.refuses(value).map_or(Ok(()), Err)?;
        self.check_not_tripped(id)?;
        let owners = self
            .loops
            .iter()
            .enumerate()
            .filter(|(_, each)| each.drives(id));
        // Of loops that take turns, the one that has the output decides; if none has, any in manual will do.
        let mut deciding = owners
            .filter(|(index, _)| self.holders[id.0].is_none_or(|holder| holder == *index))
            .peekable();
        if let Some(name) = deciding.peek().map(|(_, each)| each.plan.name.clone())
            && !deciding.any(|(_, each)| each.is_by_hand(self.regulators_on))
        {
            return Err(format!("`{name}` drives it: put that in manual first"));
        }
        self.loops
            .iter_mut()
            .filter(|each| each.drives(id))
            .for_each(|each| each.enter(Entry::Bumpless));
        self.board.drive(id, value);
        Ok(())
    }

    fn switch_mode(&mut self, name: Option<&str>, manual: bool) -> Outcome {
        let chosen: Vec<usize> = match name {
            Some(name) => vec![self.loop_named(name)?],
            None => (0..self.loops.len())
                .filter(|index| !self.loops[*index].plan.is_interlock)
                .collect(),
        };
        for each in chosen.iter().map(|index| &self.loops[*index]) {
            if each.plan.is_interlock {
                return Err("it drives a gate, and an interlock has no manual mode".into());
            }
            each.plan
                .wiring
                .outputs
                .iter()
                .filter(|_| !manual)
                .try_for_each(|output| self.check_not_tripped(*output))?;
        }
        for index in chosen {
            if std::mem::replace(&mut self.loops[index].manual, manual) && !manual {
                self.loops[index].enter(Entry::Bumpless);
            }
        }
        Ok(())
    }

    /// Each standby regulator takes over from those that have its outputs, and keeps their mode.
    fn start_experiment(&mut self, context: &mut Context) -> Outcome {
        let waiting: Vec<usize> = (0..self.loops.len())
            .filter(|index| self.loops[*index].service == Service::Standby)
            .collect();
        if waiting.is_empty() {
            return Err("no regulator is on standby".into());
        }
        for index in waiting {
            for output in self.loops[index].plan.wiring.outputs.clone() {
                let mut manual = self.tripped_by(output).is_some();
                for before in self.loops.iter_mut().filter(|each| each.drives(output)) {
                    (before.service, manual) = (Service::Retired, manual || before.manual);
                    context.notice(
                        Topic::Regulator,
                        &before.plan.name,
                        format!("hands over to {}", self.plan.loops[index].name),
                    );
                }
                self.holders[output.0] = Some(index);
                self.loops[index].manual |= manual;
            }
            (self.loops[index].service, self.loops[index].holds_outputs) = (Service::Active, true);
            self.loops[index].enter(Entry::Bumpless);
        }
        Ok(())
    }
}
