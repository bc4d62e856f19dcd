//! The policy for writing outputs, which is the same for every instrument. It does no I/O and reads no clock.
//!
//! A driver only sends a value, and reads one back. `belief` has what a read-back means, `output` has one output's
//! steps, and this file has their order:
//!
//! 1. Switches that go off.
//! 2. Other safe values.
//! 3. Other settings.
//! 4. Switches that go on, each once its settings are taken.

mod belief;
mod output;
mod rules;
#[cfg(test)]
mod tests;
mod wear;

pub use belief::{Belief, Recollection, SAFE_VALUE_PATIENCE};
use output::{WriteStep, WrittenOutput};
pub use rules::{OutputRules, ReadBack, SwitchName};

use super::{Delivery, Driver, DriverStep, Finding, Job, JobData, Target, Trip, WriteOperation};
use crate::signal::number::brief;
use crate::signal::{Fault, Time, is_on};

/// Runs the writes of one instrument through its driver.
#[derive(Debug, Clone)]
pub struct Writer {
    outputs: Vec<WrittenOutput>,
    is_writing: bool,
    running: Option<WriteOperation>,
    is_prepared: bool,
    /// Something has been done since the instrument was last asked for its errors.
    owes_finish: bool,
    /// A value has not been taken, and the instrument's status may say why.
    asks_why: bool,
}

impl Writer {
    /// `safe` has each output's safe value, and `settings` those that each switch waits for. Either may end early.
    pub fn new(rules: Vec<OutputRules>, safe: &[Option<f64>], settings: &[Vec<usize>]) -> Self {
        let output = |(at, rules): (usize, OutputRules)| {
            let mut own = settings.get(at).cloned().unwrap_or_default();
            own.retain(|setting| !rules.sent_with.contains(setting));
            WrittenOutput::new(rules, safe.get(at).copied().flatten(), own)
        };
        Self {
            outputs: rules.into_iter().enumerate().map(output).collect(),
            is_writing: false,
            running: None,
            is_prepared: false,
            owes_finish: false,
            asks_why: false,
        }
    }

    pub fn belief(&self, output: usize) -> &Belief {
        &self.outputs[output].belief
    }

    /// Something other than a read-back has shown that a value has arrived.
    pub fn arrive(&mut self, output: usize, value: f64) {
        self.outputs[output].belief.arrive(value);
    }

    /// alio has no value for the output at present, so anybody may change it.
    pub fn leave(&mut self, output: usize) {
        self.outputs[output].belief.leave();
    }

    pub fn recall(&mut self, output: usize, recollection: Recollection) {
        self.outputs[output].belief.recall(recollection);
        self.outputs[output].was_driven = recollection.was_set;
    }

    /// Begins a job. A write is one of the targets that are due and pending, and any other job is the driver's alone.
    pub fn start(&mut self, job: Job, driver: &mut dyn Driver) {
        self.is_writing = job == Job::Write;
        if !self.is_writing {
            return driver.start(job);
        }
        for output in &mut self.outputs {
            output.aim = None;
            output.has_tripped = false;
        }
        self.running = None;
        self.is_prepared = false;
        self.owes_finish = true;
        self.asks_why = false;
    }

    /// Whether another write in a moment may confirm what the last one could not.
    /// A setting that is known to be slow is left to the next scan, unless it is a safe value.
    pub fn is_worth_repeating(&self, targets: &[Target]) -> bool {
        self.outputs.iter().zip(targets).any(|(output, target)| {
            target.is_due
                && match target.delivery {
                    Delivery::OnItsWay { is_expected } => target.is_safe || !is_expected,
                    Delivery::Failed(_) => output.busy_since.is_some() && target.is_safe,
                    _ => false,
                }
        })
    }

    /// As [`Driver::next`]. After a trip it gives a step with no request, so that the target can be changed.
    pub fn next(
        &mut self,
        driver: &mut dyn Driver,
        request: &mut Vec<u8>,
        work: &mut JobData,
        now: Time,
    ) -> DriverStep {
        if !self.is_writing {
            return driver.next(request, work);
        }
        loop {
            if let Some(operation) = self.running {
                let step = driver.next(request, work);
                if step != DriverStep::Done {
                    return step;
                }
                self.running = None;
                if self.take_findings(operation, work, now) {
                    return DriverStep::Send;
                }
            }
            let Some(operation) = self.choose(driver, work, now) else {
                self.fail_unmet(driver, &mut work.outputs);
                return DriverStep::Done;
            };
            if let WriteOperation::Send(output) = operation {
                self.keep_partners_safe(output, driver, &mut work.outputs);
                self.note_sent(output, work, now);
            }
            work.findings.fill(None);
            driver.operate(operation, &work.outputs);
            self.running = Some(operation);
        }
    }

    /// A whole write in one piece, for a driver whose outputs get no reply.
    pub fn write_at_once(
        &mut self,
        driver: &mut dyn Driver,
        bytes: &mut Vec<u8>,
        work: &mut JobData,
        now: Time,
    ) {
        while let Some(output) = self.first_in_order(&work.outputs, |_| true) {
            self.note_sent(output, work, now);
            driver.append_write(output, &work.outputs, bytes);
            for member in self.command_of(output) {
                work.outputs[member].delivery = Delivery::Sent;
            }
        }
    }

    /// An output, and the others that its command sets.
    fn command_of(&self, output: usize) -> impl Iterator<Item = usize> {
        [output]
            .into_iter()
            .chain(self.outputs[output].rules.sent_with.iter().copied())
    }

    /// While a required setting is wrong, a safe value's command must not carry other values that would be misread.
    fn keep_partners_safe(&self, output: usize, driver: &dyn Driver, targets: &mut [Target]) {
        for member in self.command_of(output) {
            if self.unmet_for(member, targets[member], driver).is_some() {
                targets[member].value = self.outputs[member]
                    .belief
                    .safe()
                    .unwrap_or(targets[member].value);
            }
        }
    }

    fn note_sent(&mut self, output: usize, work: &mut JobData, now: Time) {
        for member in 0..self.outputs.len() {
            if self.command_of(output).any(|own| own == member) {
                let member_state = &mut self.outputs[member];
                member_state.send(work.outputs[member], now);
                if member_state.rules.is_eeprom {
                    work.remark = member_state.wear.count(now).or(work.remark.take());
                }
            }
        }
        self.owes_finish = true;
    }

    fn first_in_order(
        &self,
        targets: &[Target],
        is_open: impl Fn(&WrittenOutput) -> bool,
    ) -> Option<usize> {
        let rank = |at: &usize| {
            let (output, target) = (&self.outputs[*at], targets[*at]);
            let is_switch = output.rules.is_logic || !output.settings.is_empty();
            let goes_off = is_switch && !is_on(target.value);
            (
                !goes_off && !target.is_safe,
                !goes_off,
                is_switch,
                !output.settings.is_empty(),
            )
        };
        let is_wanted =
            |at: &usize| targets[*at].is_due && targets[*at].delivery == Delivery::Pending;
        (0..targets.len())
            .filter(|at| is_wanted(at) && is_open(&self.outputs[*at]))
            .min_by_key(rank)
    }

    fn choose(
        &mut self,
        driver: &dyn Driver,
        work: &mut JobData,
        now: Time,
    ) -> Option<WriteOperation> {
        if !std::mem::replace(&mut self.is_prepared, true) {
            return Some(WriteOperation::Prepare);
        }
        for (output, target) in self.outputs.iter_mut().zip(&work.outputs) {
            output.aim_at(*target, work.is_blind);
            output.waits_since.take_if(|_| !is_on(target.value));
        }
        while let Some(at) =
            self.first_in_order(&work.outputs, |output| output.step != WriteStep::Done)
        {
            // Its command would overwrite what another output has just shown, before the second look.
            let is_doubtful = |member: &usize| {
                work.outputs[*member].is_due && self.outputs[*member].awaits_second_look()
            };
            let at = self.command_of(at).find(is_doubtful).unwrap_or(at);
            let target = work.outputs[at];
            // Even a safe value that is misread may be better than the one that alio has left there.
            let is_withheld = self.unmet_for(at, target, driver).is_some()
                && !(target.is_safe && self.outputs[at].was_driven);
            match self.outputs[at].step {
                _ if is_withheld => {}
                WriteStep::Check | WriteStep::Verify => return Some(WriteOperation::ReadBack(at)),
                _ if !self.needs_settings(at, target) => return Some(WriteOperation::Send(at)),
                // An instrument may tell only afterwards that it has refused a setting.
                _ if self.owes_finish => break,
                _ => match self.excuse_from_settings(at, &work.outputs, now) {
                    Some(delivery) => work.outputs[at].delivery = delivery,
                    None => return Some(WriteOperation::Send(at)),
                },
            }
            self.outputs[at].step = WriteStep::Done;
        }
        std::mem::take(&mut self.owes_finish).then(|| WriteOperation::Finish {
            asks_why: std::mem::take(&mut self.asks_why),
        })
    }

    /// Whether this would switch on what is off, or what may have lost a setting.
    fn needs_settings(&self, at: usize, target: Target) -> bool {
        let switch = &self.outputs[at];
        let is_live = switch.belief.ceiling().is_some_and(is_on);
        let mut settings = switch
            .settings
            .iter()
            .map(|setting| &self.outputs[*setting]);
        is_on(target.value)
            && !target.is_safe
            && settings.any(|setting| !is_live || setting.has_tripped)
    }

    /// What becomes of a switch that cannot go on yet.
    fn excuse_from_settings(
        &mut self,
        at: usize,
        targets: &[Target],
        now: Time,
    ) -> Option<Delivery> {
        let since = *self.outputs[at].waits_since.get_or_insert(now);
        let mut excuse = None;
        for setting in &self.outputs[at].settings {
            let (output, target) = (&self.outputs[*setting], targets[*setting]);
            match target.delivery {
                _ if output.has_tripped => return Some(Delivery::Failed(Fault::SETPOINT_MISSING)),
                _ if !target.is_due => {}
                Delivery::Sent | Delivery::Confirmed => {}
                // A setting that changes in every scan may never catch up with its newest value.
                Delivery::OnItsWay { .. } if output.belief.has_reached_one_since(since) => {}
                Delivery::OnItsWay { .. } => {
                    excuse = Some(Delivery::OnItsWay { is_expected: false })
                }
                _ => return Some(Delivery::Failed(Fault::SETPOINT_MISSING)),
            }
        }
        self.outputs[at].waits_since.take_if(|_| excuse.is_none());
        excuse
    }

    /// True if an output has tripped.
    fn take_findings(&mut self, operation: WriteOperation, work: &mut JobData, now: Time) -> bool {
        let (WriteOperation::ReadBack(first) | WriteOperation::Send(first)) = operation else {
            return false;
        };
        let (step, mut has_tripped) = (self.outputs[first].step, false);
        for at in 0..self.outputs.len() {
            if !self.command_of(first).any(|member| member == at) {
                continue;
            }
            let (output, target, finding) = (
                &mut self.outputs[at],
                &mut work.outputs[at],
                work.findings[at],
            );
            // The target can have changed while the instrument was being asked.
            let is_current = output.aim == Some(target.value);
            let delivery = match operation {
                WriteOperation::Send(_) => output.take_receipt(finding, work.is_blind, now),
                _ if output.step == step && is_current && target.is_due => {
                    output.take_read_back(finding, *target, now)
                }
                _ => continue,
            };
            if let (Delivery::Tripped(Trip::Changed), Some(Finding::Shows(shown))) =
                (delivery, finding)
            {
                let value = if shown.value.is_nan() {
                    "a state that is neither on nor off".into()
                } else {
                    brief(shown.value, 9)
                };
                work.remark = Some(format!("an output holds {value}, which alio has not sent"));
            }
            let is_trip = matches!(delivery, Delivery::Tripped(_));
            self.asks_why |=
                is_trip || matches!(delivery, Delivery::Failed(fault) if fault.is_refusal());
            has_tripped |= is_trip;
            if is_current || is_trip {
                target.delivery = delivery;
            }
        }
        has_tripped
    }

    /// A setting that would be misread is no reason to leave a switch on, but is one not to switch it on.
    fn unmet_for(&self, output: usize, target: Target, driver: &dyn Driver) -> Option<Fault> {
        if target.is_safe {
            driver.unmet_requirement(output)
        } else {
            (0..self.outputs.len()).find_map(|any| driver.unmet_requirement(any))
        }
    }

    fn fail_unmet(&self, driver: &dyn Driver, targets: &mut [Target]) {
        for (at, target) in targets
            .iter_mut()
            .enumerate()
            .filter(|(_, target)| target.is_due)
        {
            if let Some(fault) = self.unmet_for(at, *target, driver) {
                target.delivery = Delivery::Failed(fault);
            }
        }
    }
}
