//! All that happens between an instrument's readings and its outputs. It knows nothing of lines or
//! drivers, so it can also be given readings from a capture, or from a run with another rig.
//!
//! A scan goes through these in order:
//!
//! 1. The inputs are converted and published.
//! 2. Formulas, thresholds, interlocks and computing programs run, in every scan and every mode.
//! 3. The alarms are checked, and trip what they guard.
//! 4. The regulators of high priority run.
//! 5. `arbiter` decides each output, the formulas that have waited for that are computed, and the row is logged.
//! 6. The regulators of low priority run.

mod annunciator;
mod arbiter;
mod formulas;
mod guards;
mod hold;
mod inputs;
mod interlock;
mod loops;
mod mode;
mod operator;
mod outputs;
mod pulse;
mod rate;
mod turns;
mod view;

use std::sync::Arc;
use std::time::Duration;

use index_vec::IndexVec;

pub use annunciator::alarm_names;
use annunciator::{AlarmSource, Annunciator};
use arbiter::{Author, Halt};
use formulas::Formulas;
use guards::Guard;
use inputs::Inputs;
use loops::Loop;
use outputs::Output;
use turns::{Freshness, Turns};

use super::plan::{Computation, Priority, Turn};
use super::{
    Context, DeviceId, GuardId, LinkStatus, LoopId, OutputId, Plan, Readings, Row, Stamp, Topic,
};
use crate::regulator::{Board, Restart, Threshold};
use crate::signal::state::state;
use crate::signal::time::show_duration;
use crate::signal::{Fault, Reading, SignalId, Time};

/// After an outage this long, the process may no longer be where the loops left it.
const WARM_RESTART: Duration = Duration::from_secs(15);

/// The signals, loops, guards, alarms and outputs of a run, and the steps that a scan takes them through.
pub struct Process {
    plan: Arc<Plan>,
    board: Board,
    inputs: Inputs,
    turns: Turns,
    /// The state of each of the plan's comparisons.
    thresholds: Vec<Threshold>,
    formulas: Formulas,
    /// Why a plant in the scan cannot go on.
    breakdown: Option<String>,
    outputs: IndexVec<OutputId, Output>,
    loops: IndexVec<LoopId, Loop>,
    guards: IndexVec<GuardId, Guard>,
    alarms: Annunciator,
    /// For each signal, the loop that now drives it.
    holders: Vec<Option<LoopId>>,
    /// For each signal, who set it last.
    authors: Vec<Author>,
    /// Scan counters for the high and the low priority. A priority is due when its counter is 1.
    counters: [u32; 2],
    regulators_on: bool,
    /// While this is set, every output is held safe. Acknowledging the alarm clears it.
    halt: Option<Halt>,
    is_stopping: bool,
    /// The running scan's slot, and the first scan's.
    slot: Time,
    first_slot: Option<Time>,
    /// The last two rows, which show when a fault begins or ends.
    cells: Vec<Reading>,
    cells_before: Vec<Reading>,
    /// The last row as it is logged: an input that was not due is blank here, but keeps its value in `cells`.
    row: Vec<Reading>,
}

impl Process {
    pub fn new(plan: &Arc<Plan>) -> Self {
        let signals = plan.signals.len();
        Self {
            plan: plan.clone(),
            board: Board::new(&plan.signals),
            inputs: Inputs::new(plan),
            turns: Turns::new(plan),
            row: Vec::new(),
            formulas: Formulas::new(plan),
            breakdown: None,
            thresholds: plan.comparisons.iter().map(|each| each.threshold).collect(),
            outputs: plan.outputs.iter().map(|_| Output::default()).collect(),
            loops: plan
                .loops
                .iter()
                .map(|planned| Loop::new(planned, plan))
                .collect(),
            guards: plan.guards.iter().cloned().map(Guard::new).collect(),
            alarms: Annunciator::new(plan),
            holders: vec![None; signals],
            authors: vec![Author::Rig; signals],
            counters: [0; 2],
            regulators_on: true,
            halt: None,
            is_stopping: false,
            slot: Time::ZERO,
            first_slot: None,
            cells: vec![Err(Fault::NO_VALUE); signals],
            cells_before: vec![Err(Fault::NO_VALUE); signals],
        }
    }

    /// Runs steps 1 to 4 of the module's list, and decides the outputs' values for this scan.
    pub fn regulate(&mut self, readings: Readings, context: &mut Context) {
        let plan = self.plan.clone();
        let since_last = self
            .first_slot
            .map_or(Duration::ZERO, |_| readings.slot - self.slot);
        self.slot = readings.slot;
        let elapsed = self.slot - *self.first_slot.get_or_insert(self.slot);
        self.formulas.set_time(elapsed.as_secs_f64());
        for (counter, divider) in self.counters.iter_mut().zip(plan.dividers) {
            *counter = if readings.link_initialised {
                1
            } else {
                *counter % divider + 1
            };
        }
        self.turns.begin_scan(readings, &plan);
        let news_of = |device: DeviceId| {
            self.turns
                .news_of(device, plan.devices[device].period, self.slot)
        };
        self.inputs
            .publish(readings.raw, news_of, self.slot, &mut self.board);
        for (id, device) in plan
            .devices
            .iter_enumerated()
            .filter(|(_, device)| device.period.is_some())
        {
            for input in &device.inputs {
                self.formulas
                    .note_news(plan.inputs[*input].signal, news_of(id));
            }
        }
        for (device, has_failed) in self.inputs.self_checks() {
            let text = has_failed.then_some("its reference channel is out of tolerance");
            self.alarms
                .set(AlarmSource::SelfCheck(device), text, context);
        }
        for computation in &plan.computations {
            match *computation {
                Computation::Comparison(at) => {
                    plan.comparisons[at].apply(&mut self.thresholds[at], &mut self.board)
                }
                Computation::Formula(at) => {
                    let reading = self.formulas.evaluate(at, self.board.values(), &plan);
                    self.board.publish(plan.computed[at].signal, reading);
                }
                Computation::Regulator(id) => {
                    self.supervise(id, context);
                    self.run_if_due(id, context);
                }
            }
        }
        self.check_guards(context);
        // One by one, so that a loop sees what the loops before it have just published.
        for (id, planned) in plan.loops.iter_enumerated() {
            if planned.turn != Turn::BeforeAlarms {
                self.supervise(id, context);
            }
            if matches!(
                planned.turn,
                Turn::EveryScan | Turn::Divided(Priority::High)
            ) {
                self.run_if_due(id, context);
            }
        }
        self.settle_outputs(since_last, context);
    }

    /// Logs the row, and runs the regulators of low priority. `unsent` says why an output did not get its value.
    pub fn end_scan(
        &mut self,
        scan: u64,
        stamp: Stamp,
        unsent: &[Option<Fault>],
        context: &mut Context,
    ) {
        self.begin_row();
        self.account_for_outputs(unsent, context);
        self.log_row(scan, stamp, context);
        for id in self.loops.indices() {
            if self.plan.loops[id].turn == Turn::Divided(Priority::Low) {
                self.run_if_due(id, context);
            }
        }
    }

    /// Logs a row whose outputs are known from elsewhere: `amend` puts them in.
    pub fn end_scan_as(
        &mut self,
        scan: u64,
        stamp: Stamp,
        context: &mut Context,
        amend: impl FnOnce(&mut [Reading]),
    ) {
        self.begin_row();
        amend(&mut self.cells);
        self.log_row(scan, stamp, context);
    }

    /// Takes a value for the next scan from a plant that is stepped beside the scan.
    pub fn take_modelled(&mut self, signal: SignalId, value: f64) {
        if signal.0 < self.plan.signals.len() {
            self.board.drive(signal, value);
        }
    }

    pub fn break_off_formulas(&mut self) {
        self.formulas.break_off();
    }

    pub fn breakdown(&self) -> Option<&str> {
        self.breakdown.as_deref()
    }

    pub fn last_row(&self) -> &[Reading] {
        &self.row
    }

    /// Whether the instrument's outputs are given new values in this scan.
    pub fn has_turn(&self, device: DeviceId) -> bool {
        self.turns.is_now(device)
    }

    fn begin_row(&mut self) {
        std::mem::swap(&mut self.cells, &mut self.cells_before);
        self.cells.copy_from_slice(self.board.values());
        for each in &self.loops {
            for signal in each.published_from_old_inputs(&self.plan.signals) {
                self.cells[signal.0] = Err(Fault::UPSTREAM);
            }
        }
        for computation in &self.plan.computations {
            if let Computation::Formula(at) = *computation {
                let computed = &self.plan.computed[at];
                if computed.operands().any(|operand| {
                    self.cells[operand.0].is_err() && self.board.get(operand).is_ok()
                }) {
                    self.cells[computed.signal.0] = Err(Fault::UPSTREAM);
                }
            }
        }
    }

    fn log_row(&mut self, scan: u64, stamp: Stamp, context: &mut Context) {
        for at in self.plan.late_formulas.iter().copied() {
            let signal = self.plan.computed[at].signal;
            self.cells[signal.0] = self.formulas.evaluate(at, &self.cells, &self.plan);
            self.board.publish(signal, self.cells[signal.0]);
        }
        let failure = |cell: &Reading| cell.err().filter(|fault| !fault.is_blank());
        for (at, (before, now)) in self.cells_before.iter().zip(&self.cells).enumerate() {
            let name = &self.plan.signals[SignalId(at)].name;
            match (failure(before), failure(now)) {
                (was, Some(fault)) if was != Some(fault) => {
                    context.notice(Topic::Fault, name, fault.cause())
                }
                (Some(fault), None) => context.notice(Topic::FaultCleared, name, fault.cause()),
                _ => {}
            }
        }
        self.row.clone_from(&self.cells);
        for (id, device) in self.plan.devices.iter_enumerated() {
            if self.turns.news_of(id, device.period, self.slot) == Freshness::None {
                for input in &device.inputs {
                    self.row[self.plan.inputs[*input].signal.0] = Err(Fault::NOT_DUE);
                }
            }
        }
        context.out.row(&Row {
            scan,
            stamp,
            cells: &self.row,
        });
    }

    pub(super) fn report_link(
        &mut self,
        device: DeviceId,
        status: LinkStatus,
        context: &mut Context,
    ) {
        self.alarms.set(
            AlarmSource::Link(device),
            status.is_down().then(|| status.name()),
            context,
        );
    }

    pub fn report_disk(&mut self, problem: Option<&str>, context: &mut Context) {
        self.alarms.set(AlarmSource::Disk, problem, context);
    }

    /// Notes that the run is stopping. The lines are about to make every output safe, so the delivered values lapse.
    pub fn stop(&mut self) {
        self.is_stopping = true;
        for output in &mut self.outputs {
            output.delivered = None;
            output.on_at = None;
        }
    }

    pub fn is_stopping(&self) -> bool {
        self.is_stopping
    }

    /// Continues the run in a restarted alio. After a long outage, or if the state is in doubt, every output goes safe.
    pub fn resume(&mut self, outage: Duration, is_in_doubt: bool, context: &mut Context) {
        context.notice(
            Topic::Run,
            "",
            format!("resumed after {}", show_duration(outage)),
        );
        // A clean stop pauses the loops' clocks. After a crash the outputs stayed as they were, so that time counts.
        let stops_clocks = std::mem::take(&mut self.is_stopping);
        for output in &mut self.outputs {
            output.decision = None;
        }
        self.report_disk(None, context);
        let halt = is_in_doubt.then_some(Halt::Doubt).or(halt_after(outage));
        self.pass_outage(halt, stops_clocks, context);
    }

    /// Handles an outage in which alio was not restarted, such as the computer's sleep.
    pub fn wake(&mut self, outage: Duration, context: &mut Context) {
        let text = format!(
            "the computer slept or stood still for {}, with the outputs as they were",
            show_duration(outage)
        );
        self.alarms.raise(AlarmSource::Outage, text, false, context);
        self.alarms.clear(AlarmSource::Outage, context);
        self.pass_outage(halt_after(outage), false, context);
    }

    /// False for a restored state that names a loop which this rig does not have.
    pub(super) fn fits_its_plan(&self) -> bool {
        let named = self.authors.iter().filter_map(|author| author.regulator());
        named
            .chain(self.holders.iter().flatten().copied())
            .all(|id| id.index() < self.loops.len())
    }

    fn pass_outage(&mut self, halt: Option<Halt>, stops_clocks: bool, context: &mut Context) {
        self.formulas.break_off();
        for each in &mut self.loops {
            if halt.is_some() || stops_clocks {
                each.stop_clock();
            }
            if halt.is_some() {
                each.plan.regulator.lose_power();
            }
            each.restart(Restart::Resume);
        }
        if let Some(halt) = halt {
            self.inputs.restart_filters();
            self.halt(halt, context);
        }
    }
}

fn halt_after(outage: Duration) -> Option<Halt> {
    (outage >= WARM_RESTART).then_some(Halt::Outage)
}

state!(Process { state: board, formulas, inputs, turns, alarms, counters, regulators_on, halt, is_stopping, slot, first_slot; each: thresholds, outputs, loops, guards, holders, authors, cells; fixed: plan, cells_before, row, breakdown; });
