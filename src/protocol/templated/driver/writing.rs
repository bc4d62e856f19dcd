//! The exchanges of a write: which are needed, and what their answers say of each output.

use super::TemplatedDriver;
use super::exchange::Exchange;
use super::objections::{Objection, Outlook};
use crate::protocol::held::{Backoff, Held};
use crate::protocol::templated::file::{OutputSpec, WriteSpec};
use crate::protocol::templated::reply::Rejection;
use crate::protocol::templated::request::Purpose;
use crate::protocol::{Delivery, Job, JobData, Target, Trip};
use crate::signal::number::brief;
use crate::signal::{Fault, is_on};
use crate::source::escape::escape;

/// What the driver knows of one output.
#[derive(Debug, Clone, Copy, Default)]
pub struct KnownOutput {
    pub held: Held,
    pub objection: Objection,
    pub writing: WriteProgress,
    /// alio has given it a value other than the safe one.
    pub was_driven: bool,
    /// Its read-back has been answered.
    pub was_read: bool,
    backoff: Backoff,
    /// It was last found to hold a value other than the safe one.
    is_live: bool,
    /// Its last command was the one for off, and has got through all its steps.
    is_wholly_off: bool,
}

/// How far the running write has come with one output.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum WriteProgress {
    #[default]
    Nothing,
    /// It held a value that alio did not give it. One reply can be spoilt, so it is asked again.
    Rechecking,
    /// It holds what alio left it at, and that is no longer what is wanted.
    Checked,
    Sent(f64),
}

impl TemplatedDriver {
    fn declared(&self, output: usize) -> &WriteSpec {
        &self.instrument.protocol.writes[self.instrument.outputs[output].group]
    }

    fn setting(&self, output: usize) -> &OutputSpec {
        self.instrument.setting_of(self.instrument.outputs[output])
    }

    /// Those of the last answer's values that are about an output.
    fn answered(&self, output: usize) -> &[f64] {
        let channel = self.instrument.outputs[output].channel;
        self.declared(output)
            .answer_for(channel, &self.interpreter.captured.values)
    }

    /// A model that has never answered an optional read-back is taken not to know it.
    pub(super) fn can_read_back(&self, output: usize) -> bool {
        let query = self.declared(output).read_back.as_ref();
        query.is_some_and(|query| query.wait.is_none() || self.outputs[output].was_read)
    }

    /// A read-back shows one setting. Where off takes several steps, it cannot show that all were made.
    fn needs_steps_for(&self, output: usize, value: f64) -> bool {
        let off = self.declared(output).off.as_ref();
        off.is_some_and(|off| !off.then.is_empty())
            && !is_on(value)
            && !self.outputs[output].is_wholly_off
    }

    /// A setpoint that would be misread is no reason to leave a switch on, but is one not to switch it on.
    fn unmet_for(&self, output: usize, target: Target) -> Option<Fault> {
        let unmet = |output| {
            self.requirements
                .first_unmet(&self.setting(output).requires)
        };
        if target.is_safe {
            unmet(output)
        } else {
            (0..self.outputs.len()).find_map(unmet)
        }
    }

    pub(super) fn is_needed_for(&self, output: usize, exchange: &Exchange, work: &JobData) -> bool {
        let (target, known) = (work.outputs[output], self.outputs[output]);
        // Even a safe value that is misread may be better than the one that alio has left there.
        let is_withheld =
            self.unmet_for(output, target).is_some() && !(target.is_safe && known.was_driven);
        match exchange.purpose {
            _ if is_withheld => false,
            Purpose::ReadBack(_) | Purpose::Read(_) if work.is_blind => false,
            Purpose::Read(_) => {
                let is_written = matches!(known.writing, WriteProgress::Sent(_));
                target.is_due
                    && !is_on(target.value)
                    && known.is_wholly_off
                    && is_written != exchange.is_beforehand
            }
            Purpose::ReadBack(_) if exchange.is_beforehand => target.is_due,
            Purpose::ReadBack(_) => {
                let is_first_try = !self.declared(output).only_on_change;
                matches!(known.writing, WriteProgress::Sent(_))
                    && (self.can_read_back(output) || is_first_try)
            }
            _ if exchange
                .switches_on
                .is_some_and(|on| on != is_on(target.value)) =>
            {
                false
            }
            _ if self.declared(output).only_on_change && self.can_read_back(output) => {
                // Unchecked, any other value than the safe one could undo the instrument's own trip.
                let may_skip_check = target.is_safe && target.delivery != Delivery::Confirmed;
                target.is_due && (known.writing == WriteProgress::Checked || may_skip_check)
            }
            _ => target.is_due,
        }
    }

    /// Takes the values that a command is to send.
    pub(super) fn begin_outputs(&mut self, exchange: &Exchange, work: &JobData) {
        self.values.clear();
        for output in &exchange.outputs {
            let (target, known) = (work.outputs[*output], &mut self.outputs[*output]);
            self.values.push(target.value);
            known.held.sent(target.value);
            known.was_driven |= !target.is_safe;
            known.is_wholly_off = false;
        }
    }

    /// The command's last step goes out.
    pub(super) fn note_written(&mut self, exchange: &Exchange, work: &mut JobData) {
        let is_acknowledged =
            !exchange.command.replies.is_empty() && exchange.command.wait.is_none();
        for (output, value) in exchange.outputs.iter().copied().zip(self.values.clone()) {
            let target = &mut work.outputs[output];
            let is_answered = is_acknowledged || self.can_read_back(output);
            if !is_answered && target.delivery == Delivery::Pending && target.value == value {
                target.delivery = Delivery::Sent;
            }
            let known = &mut self.outputs[output];
            known.writing = WriteProgress::Sent(value);
            known.is_wholly_off = !is_on(value) && !is_acknowledged && !work.is_blind;
            if self.instrument.may_object_to(output) {
                let outlook = known.objection.send(value, target.is_safe);
                self.awaits_objection |= outlook != Outlook::Clear;
                if outlook == Outlook::Refused {
                    target.delivery = Delivery::Failed(Fault::ERROR_REPLY);
                }
                if work.is_blind {
                    known.objection = Objection::Possible;
                }
            }
        }
    }

    pub(super) fn end_write(&self, work: &mut JobData) {
        for (output, target) in work.outputs.iter_mut().enumerate() {
            if let Some(fault) = self.unmet_for(output, *target).filter(|_| target.is_due) {
                target.delivery = Delivery::Failed(fault);
            }
        }
    }

    /// Whether alio can have given an output the value that the last answer shows.
    fn is_explained(&self, output: usize) -> bool {
        let found = self.answered(output)[0];
        self.outputs[output]
            .held
            .explains(found, self.setting(output).tolerance_at(found))
    }

    /// Takes the read-back that comes before a write.
    pub(super) fn take_check(&mut self, exchange: &Exchange, work: &mut JobData) {
        let outputs = || exchange.outputs.iter().copied();
        if outputs().any(|output| self.answered(output)[0].is_nan()) {
            return;
        }
        let is_first =
            outputs().all(|output| self.outputs[output].writing != WriteProgress::Rechecking);
        if is_first && !outputs().all(|output| self.is_explained(output)) {
            self.outputs[exchange.outputs[0]].writing = WriteProgress::Rechecking;
            self.next -= 1;
            return;
        }
        let lacks_setpoint = work.has_failed_among(self.instrument.left.iter().copied());
        for output in outputs() {
            let (target, found) = (&mut work.outputs[output], self.answered(output)[0]);
            let mut writing = WriteProgress::Nothing;
            let is_setpoint = self.instrument.left.contains(&output);
            if !self.is_explained(output) {
                target.delivery = Delivery::Tripped(Trip::Changed);
                work.remark = Some(format!(
                    "an output holds {}, which alio has not sent",
                    brief(found, 9)
                ));
                self.wants_status = true;
            } else if self.setting(output).has_taken(target.value, &[found])
                && !self.needs_steps_for(output, target.value)
            {
                target.delivery = Delivery::Confirmed;
                self.outputs[output].is_live = !target.is_safe;
            } else {
                let known = &mut self.outputs[output];
                match known
                    .backoff
                    .withholds(*target, lacks_setpoint && !is_setpoint && !known.is_live)
                {
                    Some(fault) => target.delivery = Delivery::Failed(fault),
                    None => writing = WriteProgress::Checked,
                }
            }
            let known = &mut self.outputs[output];
            known.held = Held::exactly(found);
            known.was_read = true;
            known.writing = writing;
        }
    }

    /// Takes the answer to a write, or the read-back after it.
    pub(super) fn take_answer(&mut self, exchange: &Exchange, output: usize, target: &mut Target) {
        let WriteProgress::Sent(value) = self.outputs[output].writing else {
            return;
        };
        let is_read_back = matches!(exchange.purpose, Purpose::ReadBack(_));
        let is_final_answer =
            is_read_back || !self.can_read_back(output) && exchange.command.wait.is_none();
        self.outputs[output].was_read |= is_read_back;
        // It may yet take the value, which is then no trip.
        if !self.setting(output).has_taken(value, self.answered(output)) {
            target.delivery = Delivery::Failed(Fault::NOT_TAKEN);
            self.wants_status = true;
            self.outputs[output].backoff.failed(value);
            return;
        }
        self.outputs[output].is_live = !target.is_safe;
        if is_read_back {
            self.outputs[output].backoff = Backoff::default();
            self.outputs[output].held = Held::exactly(self.answered(output)[0]);
        } else {
            self.outputs[output].is_wholly_off = !is_on(value);
        }
        if value == target.value && is_final_answer && !self.needs_steps_for(output, value) {
            target.delivery = Delivery::Confirmed;
        }
    }

    /// Takes the reading that shows whether a switch's off has had its whole effect.
    pub(super) fn take_off_check(
        &mut self,
        group: usize,
        exchange: &Exchange,
        frame: &[u8],
        work: &mut JobData,
    ) -> Result<(), Rejection> {
        let (protocol, output) = (self.instrument.protocol.clone(), exchange.outputs[0]);
        let read = &protocol.reads[group];
        protocol.read_values(read, &exchange.order, frame, &mut self.interpreter.captured)?;
        let found = self.interpreter.captured.values[0];
        if self
            .declared(output)
            .while_off
            .is_some_and(|(_, expected)| found != expected)
        {
            self.outputs[output].is_wholly_off = false;
            let name = &read.channels[exchange.order[0]].name;
            self.remark_once(
                format!("`{name}` is {} while it should be off", brief(found, 9)),
                work,
            );
            if !exchange.is_beforehand {
                work.outputs[output].delivery = Delivery::Failed(Fault::NOT_TAKEN);
            }
        }
        Ok(())
    }

    /// An error has come that answers no query. It may be about any write that has had no answer.
    pub(super) fn take_objection(&mut self, frame: &[u8], work: &mut JobData) {
        work.remark = Some(format!("it reports {}", escape(frame)));
        for (output, target) in work.outputs.iter_mut().enumerate() {
            if !self.instrument.may_object_to(output) {
                continue;
            }
            if target.delivery == Delivery::Sent {
                target.delivery = Delivery::Failed(Fault::ERROR_REPLY);
            }
            if self.job == Some(Job::Write) && target.delivery == Delivery::Pending {
                self.outputs[output].objection.doubt();
            } else {
                self.outputs[output].objection.raise();
            }
        }
    }
}
