//! Decides when a regulator runs, and what becomes of its outputs when it cannot.

use std::fmt::Display;
use std::time::Duration;

use super::Process;
use super::annunciator::AlarmSource;
use super::arbiter::Author;
use super::hold::Hold;
use super::mode::{Change, LoopMode};
use crate::regulator::{Interval, Restart};
use crate::scan::plan::{self, Turn};
use crate::scan::{Context, LoopId, Plan, Topic};
use crate::signal::state::{Archive, State, state};
use crate::signal::{Fault, SignalId, SignalRole, Signals, Time};

/// However long a loop was held up, it integrates over at most this many sample times.
const LONGEST_SAMPLE: u32 = 5;
/// With no period the usual sample time is only an estimate, so the limit on a sample is never less than this.
const LONGEST_FREE_SAMPLE: Duration = Duration::from_secs(60);

/// A regulator during a run, with its mode, the state of its inputs and its clock.
pub struct Loop {
    pub plan: plan::LoopPlan,
    pub mode: LoopMode,
    pub readiness: Readiness,
    hold: Hold,
    pub inputs: Vec<InputState>,
    /// The loop is due to run. It stays due through a fault, so that faults in step with its divider cannot starve it.
    is_due: bool,
    /// When the loop last ran, unless its clock has been stopped since.
    last_run: Option<Time>,
    /// The loop has been interrupted since it last ran, so its next step integrates over the usual sample time.
    had_break: bool,
    usual_sample: Duration,
    longest_sample: Duration,
}

/// What a loop remembers of one of its inputs.
#[derive(Debug, Clone, Copy, Default)]
pub struct InputState {
    pub last_good: Option<f64>,
    hold: Hold,
    /// The input has been faulty for longer than `hold_scans`.
    has_failed: bool,
}

/// Whether a loop's inputs let it run, whatever its mode. `supervise` works this out in every scan.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Readiness {
    /// The loop is out of service, its curve is idle, or another loop has its outputs.
    Resting,
    Ready,
    /// An input is faulty, and for `hold_scans` the loop's outputs stay as they are.
    Holding,
    /// An input has been faulty for longer than `hold_scans`, and the loop's outputs have been made safe.
    Failed,
}

impl Loop {
    pub fn new(planned: &plan::LoopPlan, plan: &Plan) -> Self {
        let (period, least) = match plan.period {
            Duration::ZERO => (
                plan.shortest_period().max(Duration::from_millis(1)),
                LONGEST_FREE_SAMPLE,
            ),
            period => (period, Duration::ZERO),
        };
        let usual_sample = match planned.turn {
            Turn::Divided(priority) => period * plan.dividers[priority as usize],
            Turn::BeforeAlarms | Turn::EveryScan => period,
        };
        let mut new = Self {
            plan: planned.clone(),
            mode: if planned.standby {
                LoopMode::Standby
            } else {
                LoopMode::Auto
            },
            readiness: Readiness::Ready,
            hold: Hold::default(),
            inputs: vec![InputState::default(); planned.wiring.inputs.len()],
            is_due: false,
            last_run: None,
            had_break: false,
            usual_sample,
            longest_sample: (usual_sample * LONGEST_SAMPLE).max(least),
        };
        if planned.starts_manual {
            new.change(Change::ToManual);
            new.restart(Restart::Bumpless);
        }
        new
    }

    pub fn change(&mut self, change: Change) {
        // A loop that only computes has no output for the operator to take over.
        if change == Change::ToManual && self.plan.always_runs && self.plan.yields.is_empty() {
            return;
        }
        let before = self.mode;
        self.mode = before.after(change);
        if before.is_manual() && self.mode == LoopMode::Auto || change == Change::Start {
            self.restart(Restart::Bumpless);
        }
    }

    pub fn trip(&mut self, context: &mut Context) {
        if self.mode == LoopMode::Auto {
            context.notice(
                Topic::Regulator,
                &self.plan.name,
                "tripped to manual, with its output safe",
            );
        }
        self.change(Change::Trip);
    }

    pub fn restart(&mut self, restart: Restart) {
        self.plan.regulator.restart(restart);
        self.had_break = true;
    }

    /// Makes the time until the loop next runs count as one usual sample.
    pub fn stop_clock(&mut self) {
        self.last_run = None;
    }

    /// Whether the operator, and not the regulator, sets the outputs that the loop yields.
    pub fn is_by_hand(&self, regulators_on: bool) -> bool {
        self.mode.is_manual() || !regulators_on && !self.plan.is_interlock
    }

    fn computes(&self, regulators_on: bool) -> bool {
        let keeps_time =
            self.plan.wiring.keeps_time && self.mode == LoopMode::Tripped && regulators_on;
        !self.is_by_hand(regulators_on) || self.plan.always_runs || keeps_time
    }

    pub fn drives(&self, signal: SignalId) -> bool {
        self.mode.is_in_service() && self.plan.wiring.outputs.contains(&signal)
    }

    /// The signals that a program derives during a hold. They still act, but are not true values for the log.
    pub fn published_from_old_inputs<'a>(
        &'a self,
        signals: &'a Signals,
    ) -> impl Iterator<Item = SignalId> + 'a {
        let is_old = self.readiness == Readiness::Holding && self.plan.wiring.is_program;
        let outputs = if is_old {
            &self.plan.wiring.outputs[..]
        } else {
            &[]
        };
        outputs
            .iter()
            .copied()
            .filter(|output| signals[*output].role == SignalRole::Derived)
    }

    pub fn usual_seconds(&self) -> f64 {
        self.usual_sample.as_secs_f64()
    }

    /// Returns the time since the loop last ran, and notes that it runs in the scan at `slot`.
    pub fn take_interval(&mut self, slot: Time) -> Interval {
        let elapsed = self.last_run.map_or(self.usual_sample, |last| slot - last);
        let h = if self.had_break {
            self.usual_sample
        } else {
            elapsed.min(self.longest_sample)
        };
        self.last_run = Some(slot);
        self.had_break = false;
        Interval {
            h: h.as_secs_f64(),
            elapsed: elapsed.as_secs_f64(),
        }
    }
}

impl Process {
    pub(super) fn is_by_hand(&self, id: LoopId) -> bool {
        self.loops[id].is_by_hand(self.regulators_on)
    }

    /// Finds the loop's readiness. This is done in every scan, whatever the loop's divider and mode.
    pub(super) fn supervise(&mut self, id: LoopId, context: &mut Context) {
        let is_by_hand = self.is_by_hand(id);
        let each = &mut self.loops[id];
        let wiring = &each.plan.wiring;
        let mut is_idle = false;
        let mut faulty: Option<(SignalId, Fault)> = None;
        let mut has_new_failure = false;
        for (input, state) in wiring.inputs.iter().zip(&mut each.inputs) {
            match self.board.get(*input) {
                Ok(value) => {
                    *state = InputState {
                        last_good: Some(value),
                        ..InputState::default()
                    }
                }
                Err(Fault::IDLE) => is_idle = true,
                Err(fault) => {
                    if faulty.is_none() || fault == Fault::UPSTREAM {
                        faulty = Some((*input, fault));
                    }
                    let has_failed =
                        state
                            .hold
                            .runs_out(self.slot, each.plan.hold_scans, self.plan.period);
                    has_new_failure |= has_failed && !state.has_failed && fault != Fault::UPSTREAM;
                    state.has_failed = has_failed;
                }
            }
        }
        // The operator may take over from a failed loop, but a further input that fails makes its outputs safe again.
        let is_taken_over = each.readiness == Readiness::Failed && is_by_hand && !has_new_failure;
        let is_taken = wiring
            .outputs
            .iter()
            .any(|output| self.holders[output.0].is_some_and(|holder| holder != id));
        // In manual, a faulty sensor still makes the outputs safe, even while the loop's curve is idle.
        let is_watching = is_by_hand && faulty.is_some();
        if !each.mode.is_in_service() || is_taken || is_idle && !is_watching {
            return self.rest(id, context);
        }
        if is_idle {
            self.let_go(id);
        } else {
            for output in &wiring.outputs {
                self.holders[output.0] = Some(id);
            }
        }
        match faulty {
            Some((input, fault)) => {
                self.count_faulty_scan(id, input, fault, is_taken_over, context)
            }
            None => self.become_ready(id, context),
        }
    }

    fn become_ready(&mut self, id: LoopId, context: &mut Context) {
        let each = &mut self.loops[id];
        if each.readiness != Readiness::Ready {
            each.readiness = Readiness::Ready;
            each.hold = Hold::default();
            self.alarms.clear(AlarmSource::Loop(id), context);
        }
    }

    fn count_faulty_scan(
        &mut self,
        id: LoopId,
        input: SignalId,
        fault: Fault,
        is_taken_over: bool,
        context: &mut Context,
    ) {
        let plan = self.plan.clone();
        let each = &mut self.loops[id];
        // An upstream fault gets no second hold: the loop that feeds this one has already had its own.
        let has_held = each
            .hold
            .runs_out(self.slot, each.plan.hold_scans, plan.period)
            || fault == Fault::UPSTREAM;
        each.readiness = if has_held || each.readiness == Readiness::Failed {
            Readiness::Failed
        } else {
            Readiness::Holding
        };
        each.restart(Restart::Resume);
        each.plan.regulator.stand_by(&mut self.board);
        if each.plan.wiring.is_program && each.plan.feeds_a_gate {
            self.run_interlock_blind(id);
        }
        if self.loops[id].readiness == Readiness::Failed {
            self.fail(
                id,
                format_args!("{}: {fault}", plan.signals[input].name),
                is_taken_over,
                context,
            );
        }
    }

    pub(super) fn run_if_due(&mut self, id: LoopId, context: &mut Context) {
        let plan = self.plan.clone();
        let planned = &plan.loops[id];
        let is_by_hand = self.is_by_hand(id);
        let each = &mut self.loops[id];
        let has_turn = match planned.turn {
            Turn::Divided(priority) => self.counters[priority as usize] == 1,
            Turn::BeforeAlarms | Turn::EveryScan => true,
        };
        let computes = each.computes(self.regulators_on);
        each.is_due = computes && each.readiness != Readiness::Resting && (each.is_due || has_turn);
        if !computes {
            return self.pause(id);
        }
        // A low-priority loop's input can have turned faulty since it was supervised. The next scan counts that.
        let has_inputs = planned
            .wiring
            .inputs
            .iter()
            .all(|input| self.board.get(*input).is_ok());
        let can_run = match each.readiness {
            Readiness::Ready => has_inputs,
            Readiness::Holding => planned.wiring.runs_while_holding,
            Readiness::Resting | Readiness::Failed => false,
        };
        if !can_run || !each.is_due {
            return;
        }
        each.is_due = false;
        let interval = each.take_interval(self.slot);
        let outcome = self.step(id, interval, is_by_hand);
        if let Some(remark) = self.board.remark.take() {
            context.notice(Topic::Regulator, &planned.name, remark);
        }
        match outcome {
            Ok(()) => self.alarms.clear(AlarmSource::Loop(id), context),
            Err(fault) => {
                self.breakdown = self
                    .breakdown
                    .take()
                    .or(self.loops[id].plan.regulator.breakdown());
                let is_taken_over = is_by_hand && self.alarms.is_active(AlarmSource::Loop(id));
                self.fail(id, fault, is_taken_over, context);
            }
        }
    }

    pub(super) fn step(
        &mut self,
        id: LoopId,
        interval: Interval,
        is_by_hand: bool,
    ) -> Result<(), Fault> {
        let plan::LoopPlan {
            regulator,
            wiring,
            yields,
            ..
        } = &mut self.loops[id].plan;
        let withheld = if is_by_hand { &yields[..] } else { &[] };
        if !withheld.is_empty() {
            regulator.restart(Restart::Bumpless);
        }
        self.board
            .withholding(withheld, |board| regulator.step(board, interval))?;
        for output in wiring
            .outputs
            .iter()
            .filter(|output| !withheld.contains(output))
        {
            self.authors[output.0] = Author::Regulator(id);
        }
        Ok(())
    }

    /// Stops the clock of a loop that is not computing. The signals that a program derives then have no value.
    fn pause(&mut self, id: LoopId) {
        let each = &mut self.loops[id];
        each.restart(Restart::Resume);
        each.stop_clock();
        each.plan.regulator.stand_by(&mut self.board);
        for output in &each.plan.wiring.outputs {
            if each.plan.wiring.is_program && self.plan.signals[*output].role == SignalRole::Derived
            {
                self.board.publish(*output, Err(Fault::NO_VALUE));
            }
        }
    }

    fn rest(&mut self, id: LoopId, context: &mut Context) {
        self.alarms.clear(AlarmSource::Loop(id), context);
        let each = &mut self.loops[id];
        each.readiness = Readiness::Resting;
        each.hold = Hold::default();
        each.stop_clock();
        each.restart(Restart::Afresh);
        each.plan.regulator.stand_by(&mut self.board);
        self.let_go(id);
    }

    /// Releases the loop's outputs, and makes safe those that nobody else has taken.
    fn let_go(&mut self, id: LoopId) {
        let plan = self.plan.clone();
        for output in plan.loops[id].wiring.outputs.iter().copied() {
            let was_its_own = self.holders[output.0]
                .take_if(|holder| *holder == id)
                .is_some();
            let is_by_hand = |any: &Loop| any.drives(output) && any.is_by_hand(self.regulators_on);
            let is_untended = self.loops[id].mode.is_in_service()
                && self.holders[output.0].is_none()
                && !matches!(self.authors[output.0], Author::Rest(_))
                && !self.loops.iter().any(is_by_hand);
            if was_its_own || is_untended {
                self.make_safe(output, Author::Rest(id));
            }
        }
    }

    fn fail(&mut self, id: LoopId, why: impl Display, is_taken_over: bool, context: &mut Context) {
        let plan = self.plan.clone();
        let planned = &plan.loops[id];
        for output in &planned.wiring.outputs {
            if !(is_taken_over && planned.yields.contains(output)) {
                self.make_safe(*output, Author::Failure(id));
            }
        }
        if !self.alarms.is_active(AlarmSource::Loop(id)) {
            let text = format!("cannot regulate, so its output was set to safe ({why})");
            self.alarms
                .raise(AlarmSource::Loop(id), text, true, context);
        }
    }
}

state!(InputState { state: last_good, hold, has_failed; });

impl State for Loop {
    fn exchange(&mut self, archive: &mut Archive) {
        use Readiness::{Failed, Holding, Ready, Resting};
        let Self {
            plan,
            mode,
            readiness,
            hold,
            inputs,
            is_due,
            last_run,
            had_break,
            usual_sample: _,
            longest_sample: _,
        } = self;
        archive.label(&plan.name);
        plan.regulator.exchange(archive);
        archive.one_of(readiness, &[Resting, Ready, Holding, Failed]);
        archive.each(inputs);
        archive.each([is_due, had_break]);
        (mode, (hold, last_run)).exchange(archive);
    }
}
