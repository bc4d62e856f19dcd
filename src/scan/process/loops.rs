//! Decides when a regulator runs, and what becomes of its outputs when it cannot.

use std::fmt::Display;
use std::time::Duration;

use super::Process;
use super::annunciator::Source;
use crate::regulator::{Entry, Regulator};
use crate::scan::plan::{self, Priority};
use crate::scan::{Context, LoopStatus, Mode, Plan, Setting, Topic};
use crate::signal::state::{Archive, State};
use crate::signal::{Fault, Role, SignalId, Time};

/// However long a loop was held up, it integrates over at most this many sample times.
const LONGEST_SAMPLE: u32 = 5;
/// With no period, the usual sample time is only an estimate, so at least this much is allowed.
const LONGEST_FREE_SAMPLE: Duration = Duration::from_secs(60);

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Service {
    Standby,
    Active,
    Retired,
}

pub struct Loop {
    pub plan: plan::Loop,
    pub service: Service,
    pub manual: bool,
    /// It has its outputs. It has not while its curve is idle, or while another loop has them.
    pub holds_outputs: bool,
    faulty_scans: u32,
    failed: bool,
    /// Its turn has come. It keeps it through a fault, so that faults in step with its divider cannot starve it.
    is_due: bool,
    last_run: Option<Time>,
    usual_sample: Duration,
    longest_sample: Duration,
}

impl Loop {
    pub fn new(planned: &plan::Loop, plan: &Plan) -> Self {
        let is_free = plan.period.is_zero();
        let period = if is_free {
            plan.shortest_period().max(Duration::from_millis(1))
        } else {
            plan.period
        };
        let usual_sample = period * plan.dividers[planned.priority as usize];
        let mut new = Self {
            plan: planned.clone(),
            service: if planned.standby {
                Service::Standby
            } else {
                Service::Active
            },
            manual: planned.starts_manual,
            holds_outputs: false,
            faulty_scans: 0,
            failed: false,
            is_due: false,
            last_run: None,
            usual_sample,
            longest_sample: (usual_sample * LONGEST_SAMPLE).max(if is_free {
                LONGEST_FREE_SAMPLE
            } else {
                Duration::ZERO
            }),
        };
        if new.manual {
            new.enter(Entry::Bumpless);
        }
        new
    }

    pub fn enter(&mut self, entry: Entry) {
        self.plan.regulator.enter(entry);
        self.last_run = None;
    }

    pub fn pause(&mut self) {
        self.enter(Entry::Resume);
    }

    /// The operator, and not the regulator, decides its outputs.
    pub fn is_by_hand(&self, regulators_on: bool) -> bool {
        self.manual || !regulators_on && !self.plan.is_interlock
    }

    pub fn drives(&self, signal: SignalId) -> bool {
        self.service == Service::Active && self.plan.wiring.outputs.contains(&signal)
    }

    pub fn trip_if_it_drives(&mut self, signals: &[SignalId], context: &mut Context) {
        // A curve has only lamps to lose, and must keep its place.
        let is_a_loop = self.plan.wiring.measurement.is_some() || self.plan.wiring.never_holds;
        if is_a_loop
            && !self.plan.is_interlock
            && !self.manual
            && signals.iter().any(|signal| self.drives(*signal))
        {
            self.manual = true;
            context.notice(
                Topic::Regulator,
                &self.plan.name,
                "tripped to manual, with its output safe",
            );
        }
    }
}

impl Process {
    /// Runs in every scan, whatever the loop's divider and mode.
    pub(super) fn supervise(&mut self, index: usize, context: &mut Context) {
        let each = &self.loops[index];
        let inputs = each
            .plan
            .wiring
            .inputs
            .iter()
            .filter_map(|input| Some((*input, self.board.get(*input).err()?)));
        let is_idle = inputs.clone().any(|(_, fault)| fault == Fault::IDLE);
        let is_taken = each
            .plan
            .wiring
            .outputs
            .iter()
            .any(|output| self.holders[output.0].is_some_and(|holder| holder != index));
        let faulty = inputs.min_by_key(|(_, fault)| *fault != Fault::UPSTREAM);
        if each.service != Service::Active || is_idle || is_taken {
            return self.rest(index, context);
        }
        let each = &mut self.loops[index];
        if !std::mem::replace(&mut each.holds_outputs, true) {
            each.plan
                .wiring
                .outputs
                .iter()
                .for_each(|output| self.holders[output.0] = Some(index));
        }
        let Some((input, fault)) = faulty else {
            if std::mem::take(&mut each.faulty_scans) > 0 {
                self.recover(index, context);
            }
            return;
        };
        each.faulty_scans = each.faulty_scans.saturating_add(1);
        each.pause();
        each.plan.regulator.stand_by(&mut self.board);
        // The loop above has already held for its own scans.
        let has_held = each.faulty_scans > each.plan.hold_scans || fault == Fault::UPSTREAM;
        // The operator may take over from a loop that has failed, but not hand back to it.
        if has_held && !(each.failed && each.is_by_hand(self.regulators_on)) {
            let plan = self.plan.clone();
            self.fail(
                index,
                format_args!("{}: {fault}", plan.signals[input].name),
                context,
            );
        }
    }

    pub(super) fn run_if_due(&mut self, index: usize, priority: Priority, context: &mut Context) {
        let each = &mut self.loops[index];
        if each.plan.priority != priority {
            return;
        }
        let can_run = each.holds_outputs && !each.is_by_hand(self.regulators_on);
        each.is_due = can_run && (each.is_due || self.counters[priority as usize] == 1);
        if !each.holds_outputs || each.faulty_scans > 0 {
            return;
        }
        if !can_run {
            each.pause();
            return each.plan.regulator.stand_by(&mut self.board);
        }
        // A low-priority loop's input can have turned faulty since it was supervised. The next scan counts that.
        if each
            .plan
            .wiring
            .inputs
            .iter()
            .any(|input| self.board.get(*input).is_err())
            || !std::mem::take(&mut each.is_due)
        {
            return;
        }
        let h = each
            .last_run
            .replace(self.slot)
            .map_or(each.usual_sample, |last| {
                (self.slot - last).min(each.longest_sample)
            });
        let outcome = each.plan.regulator.step(&mut self.board, h.as_secs_f64());
        if let Some(remark) = self.board.remark.take() {
            context.notice(Topic::Regulator, &each.plan.name, remark);
        }
        match outcome {
            Ok(()) => self.recover(index, context),
            Err(fault) => self.fail(index, fault, context),
        }
    }

    /// Lets go of the outputs, and leaves safe those that nobody else has taken.
    pub(super) fn rest(&mut self, index: usize, context: &mut Context) {
        self.recover(index, context);
        let each = &mut self.loops[index];
        each.plan.regulator.stand_by(&mut self.board);
        each.faulty_scans = 0;
        if std::mem::take(&mut each.holds_outputs) {
            each.enter(Entry::Afresh);
        }
        let (is_active, plan) = (each.service == Service::Active, self.plan.clone());
        for output in plan.loops[index].wiring.outputs.iter().copied() {
            let was_its_own = self.holders[output.0]
                .take_if(|holder| *holder == index)
                .is_some();
            let is_by_hand = self
                .loops
                .iter()
                .any(|any| any.drives(output) && any.is_by_hand(self.regulators_on));
            if was_its_own || is_active && self.holders[output.0].is_none() && !is_by_hand {
                match plan.signals[output].safe {
                    Some(safe) => self.board.drive(output, safe),
                    // The loop below rests too.
                    None => self.board.publish(output, Err(Fault::IDLE)),
                }
            }
        }
    }

    fn fail(&mut self, index: usize, why: impl Display, context: &mut Context) {
        self.loops[index]
            .plan
            .wiring
            .outputs
            .clone()
            .into_iter()
            .for_each(|output| self.make_safe(output));
        if !std::mem::replace(&mut self.loops[index].failed, true) {
            self.alarms.raise(
                Source::Loop(index),
                format!("cannot regulate, so its output was set to safe ({why})"),
                true,
                context,
            );
        }
    }

    fn recover(&mut self, index: usize, context: &mut Context) {
        if std::mem::take(&mut self.loops[index].failed) {
            self.alarms.clear(Source::Loop(index), context);
        }
    }

    pub(super) fn loop_status(&self, index: usize) -> LoopStatus {
        let each = &self.loops[index];
        let mode = match each.service {
            Service::Standby => Mode::Standby,
            Service::Retired => Mode::Retired,
            _ if each.manual
                && each
                    .plan
                    .wiring
                    .outputs
                    .iter()
                    .any(|output| self.tripped_by(*output).is_some()) =>
            {
                Mode::Tripped
            }
            _ if each.manual => Mode::Manual,
            _ if each.failed => Mode::Failed,
            _ if !self.regulators_on && !each.plan.is_interlock => Mode::Off,
            _ if !each.holds_outputs && self.first_slot.is_some() => Mode::Resting,
            _ => Mode::Auto,
        };
        let regulator = &each.plan.regulator;
        LoopStatus {
            mode,
            is_manual: each.manual,
            parameters: regulator.parameters(),
            settings: self.settings(index),
            insides: regulator.insides(),
        }
    }

    fn settings(&self, index: usize) -> Vec<Setting> {
        let (planned, signals) = (&self.plan.loops[index], &self.plan.signals);
        let is_local = |id: &SignalId| {
            signals[*id].role == Role::Setting
                && !self
                    .plan
                    .loops
                    .iter()
                    .any(|any| any.wiring.outputs.contains(id))
        };
        let all = |regulator: &dyn Regulator, value_of: &dyn Fn(SignalId) -> f64| {
            let setpoint = planned
                .wiring
                .setpoint
                .filter(is_local)
                .map(|id| (vec!["setpoint".into()], format!("{:?}", value_of(id))));
            regulator
                .settings()
                .into_iter()
                .chain(setpoint)
                .collect::<Vec<_>>()
        };
        let as_loaded = all(planned.regulator.as_ref(), &|id| signals[id].initial);
        let setting = |now: (Vec<String>, String)| Setting {
            is_changed: !as_loaded.contains(&now),
            path: ["regulator".into(), planned.name.clone()]
                .into_iter()
                .chain(now.0)
                .collect(),
            toml: now.1,
        };
        all(self.loops[index].plan.regulator.as_ref(), &|id| {
            self.board.demand(id)
        })
        .into_iter()
        .map(setting)
        .collect()
    }
}

impl State for Loop {
    fn exchange(&mut self, archive: &mut Archive) {
        archive.label(&self.plan.name);
        self.plan.regulator.exchange(archive);
        archive.one_of(
            &mut self.service,
            &[Service::Standby, Service::Active, Service::Retired],
        );
        archive.each([
            &mut self.manual,
            &mut self.holds_outputs,
            &mut self.failed,
            &mut self.is_due,
        ]);
        (&mut self.faulty_scans, &mut self.last_run).exchange(archive);
    }
}
