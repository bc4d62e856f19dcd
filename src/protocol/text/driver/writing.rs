//! The exchanges of a write: which are needed, and what their answers say of each output.

use super::TextDriver;
use super::objections::{Objection, Outlook};
use crate::protocol::held::Held;
use crate::protocol::text::exchange::Exchange;
use crate::protocol::text::file::Write;
use crate::protocol::text::grammar::Purpose;
use crate::protocol::{Delivery, Job, Target, Trip, Work};
use crate::signal::Fault;
use crate::signal::number::brief;
use crate::source::escape::escape;

/// What the driver knows of one output.
#[derive(Debug, Clone, Copy, Default)]
pub struct Output {
    pub held: Held,
    pub objection: Objection,
    /// alio has given it a value other than the safe one.
    pub was_driven: bool,
}

/// How far a write has come with one output.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Writing {
    Nothing,
    /// It held a value that alio did not give it. One reply can be spoilt, so it is asked again.
    Rechecking,
    /// It holds what alio left it at, and that is no longer what is wanted.
    Checked {
        output: usize,
    },
    Sent {
        output: usize,
        value: f64,
    },
}

impl TextDriver {
    fn declared(&self, output: usize) -> &Write {
        &self.instrument.protocol.writes[self.instrument.outputs[output].group]
    }

    /// A setpoint that would be misread is no reason to leave a switch on, but is one not to switch it on.
    fn unmet_for(&self, output: usize, target: Target) -> Option<Fault> {
        let unmet = |output| {
            self.requirements
                .first_unmet(&self.declared(output).requires)
        };
        if target.is_safe {
            unmet(output)
        } else {
            (0..self.outputs.len()).find_map(unmet)
        }
    }

    pub(super) fn is_needed_for(&self, output: usize, exchange: &Exchange, work: &Work) -> bool {
        let target = work.outputs[output];
        // Even a safe value that is misread may be better than the one that alio has left there.
        let is_withheld = self.unmet_for(output, target).is_some()
            && !(target.is_safe && self.outputs[output].was_driven);
        match exchange.purpose {
            _ if is_withheld => false,
            Purpose::ReadBack(_) if work.is_blind => false,
            Purpose::ReadBack(_) if exchange.is_beforehand => target.is_due,
            Purpose::ReadBack(_) => {
                matches!(self.writing, Writing::Sent { output: sent, .. } if sent == output)
            }
            _ if self.declared(output).only_on_change => {
                // Unchecked, any other value than the safe one could undo the instrument's own trip.
                let may_skip_check = target.is_safe && target.delivery != Delivery::Confirmed;
                target.is_due && (self.writing == Writing::Checked { output } || may_skip_check)
            }
            _ => target.is_due,
        }
    }

    /// Gives the value to send.
    pub(super) fn begin_output(&mut self, output: usize, work: &mut Work) -> f64 {
        let target = &mut work.outputs[output];
        let value = target.value;
        if !self.declared(output).must_be_answered() && target.delivery == Delivery::Pending {
            target.delivery = Delivery::Sent;
        }
        self.writing = Writing::Sent { output, value };
        let known = &mut self.outputs[output];
        known.held.sent(value);

        known.was_driven |= !target.is_safe;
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
        value
    }

    pub(super) fn end_write(&self, work: &mut Work) {
        for (output, target) in work.outputs.iter_mut().enumerate() {
            if let Some(fault) = self.unmet_for(output, *target).filter(|_| target.is_due) {
                target.delivery = Delivery::Failed(fault);
            }
        }
    }

    /// Takes the read-back that comes before a write.
    pub(super) fn take_check(&mut self, output: usize, work: &mut Work) {
        let target = &mut work.outputs[output];
        let found = self.interpreter.captured.values[0];
        let is_explained = self.outputs[output]
            .held
            .explains(found, self.declared(output).tolerance);
        if !is_explained && self.writing != Writing::Rechecking {
            self.writing = Writing::Rechecking;
            self.next -= 1;
            return;
        }
        self.outputs[output].held = Held::exactly(found);
        self.writing = Writing::Nothing;
        if !is_explained {
            target.delivery = Delivery::Tripped(Trip::Changed);
            work.remark = Some(format!(
                "an output holds {}, which alio has not sent",
                brief(found, 9)
            ));
            self.wants_status = true;
        } else if self.declared(output).has_taken(target.value, &[found]) {
            target.delivery = Delivery::Confirmed;
        } else {
            self.writing = Writing::Checked { output };
        }
    }

    /// Takes the answer to a write, or the read-back after it.
    pub(super) fn take_answer(&mut self, is_read_back: bool, output: usize, target: &mut Target) {
        let Writing::Sent { value, .. } = self.writing else {
            return;
        };
        let (write, answered) = (self.declared(output), &self.interpreter.captured.values);
        let is_last_word =
            is_read_back || write.read_back.is_none() && write.command.wait.is_none();
        let is_taken = write.has_taken(value, answered);
        // Any other value is the instrument's own doing, and the next check is to find it so.
        if is_read_back
            && self.outputs[output]
                .held
                .explains(answered[0], write.tolerance)
        {
            self.outputs[output].held = Held::exactly(answered[0]);
        }
        if !is_taken {
            target.delivery = Delivery::Failed(Fault::NOT_TAKEN);
            self.wants_status = true;
        } else if value == target.value && is_last_word {
            target.delivery = Delivery::Confirmed;
        }
    }

    /// An error has come that answers no query. It may be about any write that has had no answer.
    pub(super) fn take_objection(&mut self, frame: &[u8], work: &mut Work) {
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
