//! Alarms that act: a severe one trips its loops and holds their outputs safe.

use super::Process;
use super::annunciator::Source;
use crate::regulator::alarm::Condition;
use crate::scan::{Context, plan};
use crate::signal::state::{Archive, State};
use crate::signal::{Role, SignalId};

pub struct Guard {
    plan: plan::Guard,
    condition: Option<Condition>,
    tripped: bool,
    faulty_scans: u32,
}

impl Guard {
    pub fn new(plan: plan::Guard) -> Self {
        Self {
            plan,
            condition: None,
            tripped: false,
            faulty_scans: 0,
        }
    }

    pub fn holds_safe(&self, signal: SignalId) -> bool {
        (self.tripped || self.is_blind()) && self.plan.trips.contains(&signal)
    }

    /// A guard that cannot see cannot vouch for its outputs.
    fn is_blind(&self) -> bool {
        self.faulty_scans > self.plan.hold_scans
    }

    /// Where the outputs are the cure, acknowledging frees them: else a bath that is too cold could never be heated.
    fn forbids_release(&self) -> bool {
        self.condition.is_some_and(Condition::is_severe) && self.condition != self.plan.cured
    }
}

impl Process {
    pub(super) fn check_guards(&mut self, context: &mut Context) {
        for index in 0..self.guards.len() {
            let (guard, source) = (&mut self.guards[index], Source::Guard(index));
            let (was_blind, input) = (guard.is_blind(), &self.plan.signals[guard.plan.input]);
            let Ok(value) = self.board.get(guard.plan.input) else {
                guard.faulty_scans = guard
                    .faulty_scans
                    .saturating_add(u32::from(guard.plan.watch.can_be_severe()));
                if guard.is_blind() && !was_blind {
                    self.alarms.raise(
                        source,
                        format!("{} is faulty, so what it guards is safe", input.name),
                        true,
                        context,
                    );
                }
                continue;
            };
            guard.faulty_scans = 0;
            let condition = guard
                .plan
                .watch
                .update(value, self.slot.seconds(), &self.board);
            let is_new = std::mem::replace(&mut guard.condition, condition) != condition;
            match condition {
                Some(condition) if is_new || was_blind => {
                    let meaning = guard.plan.watch.describe(condition, &self.plan.signals);
                    let text = format!(
                        "{} at {} {meaning}",
                        input.name,
                        input.precision.show(value)
                    );
                    self.alarms
                        .raise(source, text, condition.is_severe(), context);
                    if condition.is_severe() {
                        guard.tripped = true;
                        let signals = guard.plan.trips.clone();
                        self.trip(&signals, context);
                    }
                }
                Some(_) => {}
                None => self.alarms.clear(source, context),
            }
        }
        self.release_acknowledged(context);
    }

    pub(super) fn make_all_safe(&mut self, why: &str, context: &mut Context) {
        self.all_safe = true;
        self.alarms.raise(
            Source::AllSafe,
            format!("{why}; acknowledge, then put the loops in auto"),
            true,
            context,
        );
        let outputs = self
            .plan
            .signals
            .iter()
            .filter(|(_, signal)| signal.role == Role::Output);
        self.trip(&outputs.map(|(id, _)| id).collect::<Vec<_>>(), context);
    }

    pub(super) fn release_acknowledged(&mut self, context: &mut Context) {
        for (index, guard) in self.guards.iter_mut().enumerate() {
            guard.tripped &=
                guard.forbids_release() || !self.alarms.is_acknowledged(Source::Guard(index));
        }
        if self.all_safe && self.alarms.is_acknowledged(Source::AllSafe) {
            self.all_safe = false;
            self.alarms.clear(Source::AllSafe, context);
        }
    }

    /// The name of the alarm that has tripped `signal`.
    pub(super) fn tripped_by(&self, signal: SignalId) -> Option<&str> {
        let guard = self
            .guards
            .iter()
            .position(|guard| guard.tripped && guard.plan.trips.contains(&signal))
            .map(Source::Guard);
        let all = (self.all_safe && self.plan.signals[signal].role == Role::Output)
            .then_some(Source::AllSafe);
        guard.or(all).map(|source| self.alarms.name(source))
    }

    fn trip(&mut self, signals: &[SignalId], context: &mut Context) {
        signals.iter().for_each(|signal| self.make_safe(*signal));
        self.loops
            .iter_mut()
            .for_each(|each| each.trip_if_it_drives(signals, context));
    }
}

impl State for Guard {
    fn exchange(&mut self, archive: &mut Archive) {
        let Self {
            plan,
            condition,
            tripped,
            faulty_scans,
        } = self;
        archive.label(&plan.name);
        ((&mut plan.watch, condition), (tripped, faulty_scans)).exchange(archive);
    }
}
