//! Alarms that act. A trip makes signals safe, takes them from their loops, and holds them until it is acknowledged.

use super::Process;
use super::annunciator::AlarmSource;
use super::arbiter::{Author, Halt, Reason};
use super::hold::Hold;
use crate::protocol::Trip;
use crate::regulator::alarm::{AlarmRule, Condition, Effort, Runaway};
use crate::scan::{Context, GuardId, OutputId, plan};
use crate::signal::SignalId;
use crate::signal::state::{Archive, State};

/// The state of one `[alarm]` table during a run.
pub struct Guard {
    plan: plan::GuardPlan,
    condition: Option<Condition>,
    latch: Latch,
    hold: Hold,
    /// The guard's input has been faulty for longer than `hold_scans`.
    is_blind: bool,
}

/// Whether a guard holds its signals safe.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Latch {
    Free,
    Tripped,
    /// Acknowledged while the condition holds. Signals that cure it are free, or a cold bath could never be heated.
    Acknowledged,
}

impl Guard {
    pub fn new(plan: plan::GuardPlan) -> Self {
        Self {
            plan,
            condition: None,
            latch: Latch::Free,
            hold: Hold::default(),
            is_blind: false,
        }
    }

    pub fn has_tripped(&self, signal: SignalId) -> bool {
        let is_cure = || {
            self.condition
                .is_some_and(|condition| self.plan.cures.contains(&(signal, condition)))
        };
        match self.latch {
            Latch::Free => false,
            Latch::Tripped => self.plan.trips.contains(&signal),
            Latch::Acknowledged => self.plan.trips.contains(&signal) && !is_cure(),
        }
    }

    pub fn cannot_vouch_for(&self, signal: SignalId) -> bool {
        self.is_blind && self.plan.trips.contains(&signal)
    }
}

impl Process {
    pub(super) fn check_guards(&mut self, context: &mut Context) {
        for id in self.guards.indices() {
            match self.board.get(self.plan.guards[id].input) {
                Ok(value) => self.check_guard(id, value, context),
                Err(_) => self.count_blind_scan(id, context),
            }
        }
        self.release_acknowledged(context);
    }

    fn check_guard(&mut self, id: GuardId, value: f64, context: &mut Context) {
        let plan = self.plan.clone();
        let effort = self.effort_for(id);
        let guard = &mut self.guards[id];
        let condition = guard.plan.watch.update(value, self.slot.seconds(), effort);
        let is_news = guard.condition != condition || guard.is_blind;
        guard.condition = condition;
        guard.hold = Hold::default();
        guard.is_blind = false;
        match condition {
            Some(condition) if is_news => {
                let input = &plan.signals[guard.plan.input];
                let meaning = guard.plan.watch.describe(condition, &plan.signals);
                let text = format!(
                    "{} at {} {meaning}",
                    input.name,
                    input.precision.show(value)
                );
                self.alarms
                    .raise(AlarmSource::Guard(id), text, condition.is_severe(), context);
                if condition.is_severe() {
                    guard.latch = Latch::Tripped;
                    self.trip(&plan.guards[id].trips, context);
                }
            }
            Some(_) => {}
            None => self.alarms.clear(AlarmSource::Guard(id), context),
        }
    }

    /// What a runaway alarm's output is doing.
    /// An unreachable output counts as having its commanded value, because it may well have stayed there.
    fn effort_for(&self, id: GuardId) -> Effort {
        let AlarmRule::Runaway(Runaway { output, .. }) = self.plan.guards[id].watch else {
            return Effort::Off;
        };
        let limits = match self.authors[output.0] {
            Author::Regulator(id) if !self.is_by_hand(id) => {
                self.loops[id].plan.regulator.limits(output)
            }
            _ => None,
        };
        let place = self.plan.outputs.position(|each| each.signal == output);
        let decision = place.and_then(|place| self.outputs[place].decision);
        match (
            decision.map(|decision| decision.reason),
            self.board.get(output),
        ) {
            (Some(Reason::Blind(_) | Reason::Failure(_)), _) => Effort::Interrupted,
            (Some(reason), _) if reason.overrules() => Effort::Off,
            (_, Ok(value)) => Effort::At {
                value,
                limits,
                highest: place
                    .and_then(|place| self.highest(place, limits))
                    .unwrap_or(f64::INFINITY),
            },
            (_, Err(_)) => Effort::Off,
        }
    }

    /// The highest value that an output can show within `limits` and its span. `None` if pulsed, or off even there.
    fn highest(&self, id: OutputId, limits: Option<[f64; 2]>) -> Option<f64> {
        let (plan, output) = (&self.plan, &self.plan.outputs[id]);
        let ranges = limits.into_iter().chain(plan.signals[output.signal].span);
        let top = ranges
            .map(|[_, high]| high)
            .reduce(f64::min)
            .filter(|_| output.pulsed.is_none())?;
        let shown = plan.shown(output, plan.on_channel(output, top));
        (shown > plan.signals[output.signal].safe.unwrap_or(0.0)).then_some(shown)
    }

    fn count_blind_scan(&mut self, id: GuardId, context: &mut Context) {
        let effort = self.effort_for(id);
        let guard = &mut self.guards[id];
        guard.plan.watch.pass_blind(self.slot.seconds(), effort);
        if guard.is_blind || !guard.plan.watch.can_be_severe() {
            return;
        }
        guard.is_blind = guard
            .hold
            .runs_out(self.slot, guard.plan.hold_scans, self.plan.period);
        if guard.is_blind {
            let input = &self.plan.signals[guard.plan.input].name;
            self.alarms.raise(
                AlarmSource::Guard(id),
                format!("{input} is faulty, so what it guards is safe"),
                true,
                context,
            );
        }
    }

    pub(super) fn halt(&mut self, halt: Halt, context: &mut Context) {
        self.halt = Some(halt);
        let why = match halt {
            Halt::Operator => "the operator has made every output safe",
            Halt::Outage => "resumed after a long outage, so every output is safe",
            Halt::Doubt => {
                "the recording does not account for the log, or the clock was set back, so every output is safe"
            }
        };
        self.alarms.raise(
            AlarmSource::Halt,
            format!("{why}; acknowledge, then put the loops in auto"),
            true,
            context,
        );
        let outputs: Vec<_> = self
            .plan
            .outputs
            .iter()
            .map(|output| output.signal)
            .collect();
        self.trip(&outputs, context);
    }

    pub fn report_self_trip(&mut self, output: OutputId, trip: Trip, context: &mut Context) {
        let why = match trip {
            Trip::Changed => "its instrument has changed it",
            Trip::Stalled => "its device does not answer on the response line",
        };
        let text = format!("{why}, so it is safe; acknowledge, then give `auto` or `set`");
        self.alarms
            .raise(AlarmSource::SelfTrip(output), text, true, context);
        self.fall_back_to_safe(output);
        self.trip(&[self.plan.outputs[output].signal], context);
    }

    pub(super) fn release_acknowledged(&mut self, context: &mut Context) {
        for (id, guard) in self.guards.iter_mut_enumerated() {
            if guard.latch == Latch::Tripped && self.alarms.is_acknowledged(AlarmSource::Guard(id))
            {
                guard.latch = Latch::Acknowledged;
            }
            if guard.latch == Latch::Acknowledged
                && !guard.condition.is_some_and(Condition::is_severe)
            {
                guard.latch = Latch::Free;
            }
        }
        let self_trips = self.outputs.indices().map(AlarmSource::SelfTrip);
        for source in self_trips.chain([AlarmSource::Halt]) {
            if self.alarms.is_active(source) && self.alarms.is_acknowledged(source) {
                self.alarms.clear(source, context);
            }
        }
        self.halt = self
            .halt
            .filter(|_| self.alarms.is_active(AlarmSource::Halt));
    }

    /// The name of the alarm that holds `signal` safe until it is acknowledged.
    pub(super) fn tripped_by(&self, signal: SignalId) -> Option<&str> {
        let guard = self.guards.position(|guard| guard.has_tripped(signal));
        let output = self.plan.outputs.position(|output| output.signal == signal);
        let of_output = output
            .into_iter()
            .flat_map(|output| [AlarmSource::Halt, AlarmSource::SelfTrip(output)]);
        let mut sources = guard
            .map(AlarmSource::Guard)
            .into_iter()
            .chain(of_output.filter(|source| self.alarms.is_active(*source)));
        sources.next().map(|source| self.alarms.name(source))
    }

    fn trip(&mut self, signals: &[SignalId], context: &mut Context) {
        for signal in signals {
            self.make_safe(*signal, Author::Trip);
        }
        for each in &mut self.loops {
            if each
                .plan
                .yields
                .iter()
                .any(|signal| signals.contains(signal))
            {
                each.trip(context);
            }
        }
    }
}

impl State for Guard {
    fn exchange(&mut self, archive: &mut Archive) {
        let Self {
            plan,
            condition,
            latch,
            hold,
            is_blind,
        } = self;
        archive.label(&plan.name);
        archive.one_of(latch, &[Latch::Free, Latch::Tripped, Latch::Acknowledged]);
        ((&mut plan.watch, condition), (hold, is_blind)).exchange(archive);
    }
}
