//! All that happens between an instrument's readings and its outputs. It knows nothing of lines or
//! drivers, so it can also be given readings from a capture, or from a run with another rig.

mod annunciator;
mod guards;
mod inputs;
mod loops;
mod operator;
mod outputs;

use std::sync::Arc;
use std::time::Duration;

use annunciator::{Annunciator, Source};
use guards::Guard;
use inputs::Inputs;
use loops::Loop;
use outputs::Outputs;

use super::plan::Priority;
use super::{Context, LinkStatus, Plan, Readings, Row, Stamp, Status, Topic};
use crate::regulator::Board;
use crate::signal::state::state;
use crate::signal::time::show_duration;
use crate::signal::{Fault, Reading, SignalId, Time};

/// After an outage this long, the process may no longer be where the loops left it.
const WARM_RESTART: Duration = Duration::from_secs(15);

pub struct Process {
    plan: Arc<Plan>,
    board: Board,
    inputs: Inputs,
    outputs: Outputs,
    loops: Vec<Loop>,
    guards: Vec<Guard>,
    alarms: Annunciator,
    /// The loop that has each signal for now.
    holders: Vec<Option<usize>>,
    /// For the high priority and the low one. A priority is due when its counter is 1.
    counters: [u32; 2],
    regulators_on: bool,
    /// Every output is held safe until the operator acknowledges.
    all_safe: bool,
    /// The running scan's slot, and the first scan's.
    slot: Time,
    first_slot: Option<Time>,
    /// The last two rows, which show when a fault begins or ends.
    cells: Vec<Reading>,
    cells_before: Vec<Reading>,
}

impl Process {
    pub fn new(plan: &Arc<Plan>) -> Self {
        Self {
            plan: plan.clone(),
            board: Board::new(&plan.signals),
            inputs: Inputs::new(plan),
            outputs: Outputs::new(plan),
            loops: plan
                .loops
                .iter()
                .map(|planned| Loop::new(planned, plan))
                .collect(),
            guards: plan.guards.iter().cloned().map(Guard::new).collect(),
            alarms: Annunciator::new(plan),
            holders: vec![None; plan.signals.len()],
            counters: [0; 2],
            regulators_on: true,
            all_safe: false,
            slot: Time::ZERO,
            first_slot: None,
            cells: vec![Err(Fault::NO_VALUE); plan.signals.len()],
            cells_before: vec![Err(Fault::NO_VALUE); plan.signals.len()],
        }
    }

    /// Steps the counters, publishes the inputs together, checks the guards, and runs the high-priority regulators.
    pub fn regulate(&mut self, readings: Readings, context: &mut Context) {
        self.slot = readings.slot;
        self.first_slot.get_or_insert(self.slot);
        for (counter, divider) in self.counters.iter_mut().zip(self.plan.dividers) {
            *counter = if readings.link_initialised {
                1
            } else {
                *counter % divider + 1
            };
        }
        self.inputs
            .publish(readings.raw, self.slot, &mut self.board);
        for (device, has_failed) in self.inputs.self_checks() {
            self.alarms.set(
                Source::SelfCheck(device),
                has_failed.then_some("its reference channel is out of tolerance"),
                context,
            );
        }
        self.check_guards(context);
        // One by one, so that a loop sees what the loops before it have just published.
        for index in 0..self.loops.len() {
            self.supervise(index, context);
            self.run_if_due(index, Priority::High, context);
        }
    }

    /// Each output's value on its channel, after gates, trips and rounding.
    pub fn settle_outputs(&mut self) -> &[f64] {
        let (guards, all_safe) = (&self.guards, self.all_safe);
        let is_locked = |signal| all_safe || guards.iter().any(|guard| guard.holds_safe(signal));
        self.outputs.settle(
            &self.plan,
            &mut self.board,
            self.slot - self.first_slot.unwrap_or(self.slot),
            is_locked,
        )
    }

    pub fn safe_outputs(&self) -> Vec<f64> {
        Outputs::safe(&self.plan)
    }

    /// Logs the row, and runs the low-priority regulators.
    pub fn end_scan(
        &mut self,
        scan: u64,
        stamp: Stamp,
        unsent: &[Option<Fault>],
        context: &mut Context,
    ) {
        self.begin_row();
        self.outputs.fill_in(&self.plan, unsent, &mut self.cells);
        self.log_row(scan, stamp, context);
        (0..self.loops.len()).for_each(|index| self.run_if_due(index, Priority::Low, context));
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

    pub fn last_row(&self) -> &[Reading] {
        &self.cells
    }

    fn begin_row(&mut self) {
        std::mem::swap(&mut self.cells, &mut self.cells_before);
        self.cells.copy_from_slice(self.board.values());
    }

    fn log_row(&mut self, scan: u64, stamp: Stamp, context: &mut Context) {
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
        context.out.row(&Row {
            scan,
            stamp,
            cells: &self.cells,
        });
    }

    pub(super) fn report_link(&mut self, device: usize, status: LinkStatus, context: &mut Context) {
        self.alarms.set(
            Source::Link(device),
            status.is_down().then(|| status.name()),
            context,
        );
    }

    pub fn report_disk(&mut self, problem: Option<&str>, context: &mut Context) {
        self.alarms.set(Source::Disk, problem, context);
    }

    pub fn resume(&mut self, outage: Duration, context: &mut Context) {
        context.notice(
            Topic::Run,
            "",
            format!("resumed after {}", show_duration(outage)),
        );
        self.report_disk(None, context);
        self.loops.iter_mut().for_each(Loop::pause);
        if outage >= WARM_RESTART {
            self.inputs.restart_filters();
            self.loops
                .iter_mut()
                .for_each(|each| each.plan.regulator.lose_power());
            self.make_all_safe(
                "resumed after a long outage, so every output is safe",
                context,
            );
        }
    }

    pub fn status(&self) -> Status {
        Status {
            values: self.board.values().into(),
            loops: (0..self.loops.len())
                .map(|index| self.loop_status(index))
                .collect(),
            alarms: self.alarms.standing(),
            regulators_on: self.regulators_on,
            links: vec![LinkStatus::Up; self.plan.devices.len()],
            ..Status::default()
        }
    }

    /// A setpoint has no safe value. It becomes a fault, and so the loop that follows it goes safe.
    fn make_safe(&mut self, signal: SignalId) {
        match self.plan.signals[signal].safe {
            Some(safe) => self.board.drive(signal, safe),
            None => self.board.publish(signal, Err(Fault::UPSTREAM)),
        }
    }
}

state!(Process { state: board, inputs, outputs, alarms, counters, regulators_on, all_safe, slot, first_slot; each: loops, guards, holders, cells; fixed: plan, cells_before; });
