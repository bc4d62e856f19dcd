//! The operations of a write: which exchanges they need, and what the answers say of each output.

use super::TemplatedDriver;
use super::exchange::Exchange;
use super::objections::{Objection, Outlook};
use crate::protocol::templated::file::WriteSpec;
use crate::protocol::templated::reply::Rejection;
use crate::protocol::templated::request::Purpose;
use crate::protocol::{Delivery, Finding, Job, JobData, Shown};
use crate::signal::number::brief;
use crate::signal::{Fault, is_on};
use crate::source::escape::escape;

/// What the driver has learnt of how the instrument answers for one output.
#[derive(Debug, Clone, Copy, Default)]
pub struct KnownOutput {
    pub objection: Objection,
    /// The output's read-back has been answered.
    pub was_read: bool,
}

impl TemplatedDriver {
    fn declared(&self, output: usize) -> &WriteSpec {
        &self.instrument.protocol.writes[self.instrument.outputs[output].group]
    }

    /// A model that has never answered an optional read-back is taken not to know it.
    pub(super) fn can_read_back(&self, output: usize) -> bool {
        let query = self.declared(output).read_back.as_ref();
        query.is_some_and(|query| query.wait.is_none() || self.outputs[output].was_read)
    }

    pub(super) fn is_needed_for_outputs(&self, exchange: &Exchange, work: &JobData) -> bool {
        match exchange.purpose {
            Purpose::Read(_) => {
                !work.is_blind
                    && matches!(work.findings[exchange.outputs[0]], Some(Finding::Shows(shown)) if !shown.is_whole)
            }
            _ => exchange
                .switches_on
                .is_none_or(|on| on == is_on(self.values[0])),
        }
    }

    /// The last step of an exchange goes out. These findings stand unless a reply says otherwise.
    pub(super) fn note_asked(&mut self, exchange: &Exchange, work: &mut JobData) {
        let is_acknowledged =
            !exchange.command.replies.is_empty() && exchange.command.wait.is_none();
        for (place, output) in exchange.outputs.iter().copied().enumerate() {
            work.findings[output] = match exchange.purpose {
                Purpose::Write(_) if self.is_objected_to(output, self.values[place], work) => {
                    Some(Finding::Refused(Fault::ERROR_REPLY))
                }
                Purpose::Write(_) => (!is_acknowledged).then_some(Finding::Sent),
                Purpose::ReadBack(_) => {
                    (!self.can_read_back(output)).then_some(Finding::Unreadable)
                }
                _ => None,
            };
        }
    }

    fn is_objected_to(&mut self, output: usize, value: f64, work: &JobData) -> bool {
        if !self.instrument.may_object_to(output) {
            return false;
        }
        let objection = &mut self.outputs[output].objection;
        let outlook = objection.send(value, work.outputs[output].is_safe);
        self.awaits_objection |= outlook != Outlook::Clear;
        if work.is_blind {
            *objection = Objection::Possible;
        }
        outlook == Outlook::Refused
    }

    /// Takes the answer to a write or to a read-back.
    pub(super) fn take_answer(&mut self, exchange: &Exchange, frame: &[u8], work: &mut JobData) {
        let is_read_back = matches!(exchange.purpose, Purpose::ReadBack(_));
        // A reply that may not come confirms nothing.
        if !is_read_back && exchange.command.wait.is_some() {
            return;
        }
        for output in exchange.outputs.iter().copied() {
            self.outputs[output].was_read |= is_read_back;
            let (write, captured) = (self.declared(output), &self.interpreter.captured);
            let channel = self.instrument.outputs[output].channel;
            let Some(number) = write.answer_for(channel, &captured.values).first() else {
                work.findings[output] = Some(Finding::Acknowledged);
                continue;
            };
            let value = write.value_of(*number);
            let needs_off_check =
                write.while_off.is_some() && value == 0.0 && !is_on(work.outputs[output].value);
            let step = write
                .answer_for(channel, &captured.steps)
                .first()
                .copied()
                .unwrap_or(0.0);
            work.findings[output] = Some(
                match write
                    .faults
                    .of_value(channel, *number, |text| text.is_word_of(frame))
                {
                    Some(fault) if is_read_back => Finding::Refused(fault.as_refusal()),
                    _ if number.is_nan() => Finding::Spoilt(Fault::NOT_FINITE),
                    _ => Finding::Shows(Shown {
                        value,
                        step,
                        is_whole: !needs_off_check,
                    }),
                },
            );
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
        let is_whole = self
            .declared(output)
            .while_off
            .is_none_or(|(_, expected)| found == expected);
        work.findings[output] = Some(Finding::Shows(Shown {
            is_whole,
            ..Shown::exactly(0.0)
        }));
        if !is_whole {
            let name = &read.channels[exchange.order[0]].name;
            self.remark_once(
                format!("`{name}` is {} while it should be off", brief(found, 9)),
                work,
            );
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
            // The last command's finding is handed over only with the next step.
            let is_just_sent =
                self.job == Some(Job::Write) && work.findings[output] == Some(Finding::Sent);
            if is_just_sent {
                work.findings[output] = Some(Finding::Refused(Fault::ERROR_REPLY));
            } else if target.delivery == Delivery::Sent {
                target.delivery = Delivery::Failed(Fault::ERROR_REPLY);
            }
            if target.delivery == Delivery::Pending && !is_just_sent {
                self.outputs[output].objection.doubt();
            } else {
                self.outputs[output].objection.raise();
            }
        }
    }
}
