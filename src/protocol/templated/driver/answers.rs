//! What the driver makes of a frame that comes while it waits for one.

use super::exchange::Exchange;
use super::{Sequel, TemplatedDriver};
use crate::protocol::driver::NO_WATCHDOG;
use crate::protocol::templated::reply::{Rejection, lines_of};
use crate::protocol::templated::request::Purpose;
use crate::protocol::{Delivery, Driver, Finding, Job, JobData, Reception};
use crate::signal::Fault;
use crate::source::escape::escape;

/// The most entries read from an error queue in one job. No real queue is longer.
const MOST_ERRORS: u32 = 30;

impl TemplatedDriver {
    pub(super) fn take_frame(
        &mut self,
        exchange: &Exchange,
        frame: &[u8],
        work: &mut JobData,
    ) -> Reception {
        let (protocol, forms) = (
            self.instrument.protocol.clone(),
            exchange.command.replies_to(self.step),
        );
        if self.awaits_echo && frame.trim_ascii() == self.message.trim_ascii() {
            self.awaits_echo = false;
            return if forms.is_empty() {
                Reception::Accepted
            } else {
                Reception::Stray
            };
        }
        // Before the echo, nothing can be the reply to this request.
        if self.awaits_echo || exchange.purpose == Purpose::Objection {
            self.overhear(frame, work);
            return Reception::Stray;
        }
        let is_last = exchange.command.is_last(self.step);
        let lines = if is_last {
            exchange.lines
        } else {
            lines_of(forms)
        };
        let Some(reply) = self.lines.take(&protocol, (forms, lines), frame) else {
            return Reception::Stray;
        };
        if self.has_unanswered && protocol.is_error(&reply) {
            for output in &mut self.outputs {
                output.objection.doubt();
            }
            if exchange.purpose == Purpose::Probe {
                self.sequel = Sequel::Nothing;
                return Reception::Doubtful;
            }
        }
        let reception = if is_last {
            self.take_reply(exchange, &reply, work)
        } else {
            self.take_acknowledgement(exchange, &reply, work)
        };
        self.has_unanswered &= reception == Reception::Stray;
        reception
    }

    /// Takes the answer between two steps. A wrong answer ends the command,
    /// because the next step would act on whatever the previous command selected.
    fn take_acknowledgement(
        &mut self,
        exchange: &Exchange,
        frame: &[u8],
        work: &mut JobData,
    ) -> Reception {
        let forms = exchange.command.replies_to(self.step);
        let outcome = self.instrument.protocol.read_answer(
            forms,
            None,
            frame,
            &mut self.interpreter.captured,
        );
        self.sequel = if outcome.is_ok() {
            Sequel::NextStep
        } else {
            Sequel::Nothing
        };
        match (outcome, exchange.purpose) {
            (Ok(()), _) | (_, Purpose::Probe | Purpose::Status) => Reception::Accepted,
            (outcome @ Err(_), Purpose::Require(at)) => {
                self.take_requirement(at, frame, outcome, work)
            }
            (Err(rejection), _) => {
                if self.job == Some(Job::Read) {
                    self.void_inputs(exchange, rejection.fault, work);
                }
                self.reject(exchange, frame, rejection, work)
            }
        }
    }

    fn take_reply(&mut self, exchange: &Exchange, frame: &[u8], work: &mut JobData) -> Reception {
        let protocol = self.instrument.protocol.clone();
        self.awaits_watchdog = false;
        let lacking = protocol
            .watchdog
            .as_ref()
            .map_or(&[][..], |watchdog| &watchdog.lacking);
        self.interpreter.captured.notes_steps = self.job == Some(Job::Write);
        let outcome = match exchange.purpose {
            Purpose::Watchdog if protocol.is_any_of(lacking, frame) => {
                self.note_no_watchdog(NO_WATCHDOG, work);
                return Reception::Accepted;
            }
            Purpose::Probe => return Reception::Accepted,
            Purpose::Read(group) if self.is_setting_up() => {
                let note = &mut |row: &[_]| self.wiring.note(row);
                self.interpreter.read(
                    &self.instrument,
                    (group, &exchange.order),
                    frame,
                    None,
                    note,
                )
            }
            Purpose::Read(group) if self.job == Some(Job::Write) => {
                self.take_off_check(group, exchange, frame, work)
            }
            Purpose::Read(group) => match self.take_values(group, exchange, frame, work) {
                Ok(false) => return Reception::Stray,
                outcome => outcome.map(drop),
            },
            Purpose::ReadStatus(group) => self.take_status(group, exchange, frame, work),
            _ => protocol.read_answer(
                &exchange.command.replies,
                exchange.channel(),
                frame,
                &mut self.interpreter.captured,
            ),
        };
        match (outcome, exchange.purpose) {
            (outcome, Purpose::Require(at)) => self.take_requirement(at, frame, outcome, work),
            (Ok(()), _) | (_, Purpose::Status) => self.accept(exchange, frame, work),
            (Err(_), Purpose::ErrorQueue) => {
                self.take_error(exchange, frame, work);
                Reception::Accepted
            }
            // A model that does not know the query may answer with an error instead of silence.
            (Err(_), Purpose::ReadBack(_)) if !self.can_read_back(exchange.outputs[0]) => {
                Reception::Doubtful
            }
            // A reported sensor fault shows in the log's cell and may last for hours, so it gets no remark.
            (Err(rejection), Purpose::Read(_))
                if rejection.is_own_word && rejection.fault != Fault::ERROR_REPLY =>
            {
                Reception::Accepted
            }
            (Err(rejection), _) => self.reject(exchange, frame, rejection, work),
        }
    }

    /// An entry of the error queue may be about any command of this job, so it puts all of them in doubt.
    fn take_error(&mut self, exchange: &Exchange, frame: &[u8], work: &mut JobData) {
        work.remark = Some(format!("it reports {}", escape(frame)));
        if self.job == Some(Job::Write) {
            for target in &mut work.outputs {
                if target.delivery.has_arrived() {
                    target.delivery = Delivery::Failed(Fault::ERROR_REPLY);
                }
            }
        } else if !exchange.is_beforehand {
            self.setup_was_refused = true;
        }
        self.errors += 1;
        self.next -= usize::from(self.errors < MOST_ERRORS);
    }

    fn take_requirement(
        &mut self,
        at: usize,
        frame: &[u8],
        outcome: Result<(), Rejection>,
        work: &mut JobData,
    ) -> Reception {
        let protocol = &self.instrument.protocol;
        let requirement = &protocol.requirements[at];
        let Err(rejection) = outcome else {
            self.requirements.answered(at, None);
            return Reception::Accepted;
        };
        let is_wrong = protocol.is_any_of(&requirement.wrong, frame);
        // A model that does not know the query may answer with an error instead of silence.
        if !is_wrong && requirement.query.wait.is_some() && !self.requirements.is_answered(at) {
            return Reception::Doubtful;
        }
        let fault = if is_wrong {
            requirement.fault
        } else {
            rejection.fault
        };
        self.requirements.answered(at, Some(fault));
        // The scan may end before these inputs are read, and this fault says more than a timeout would.
        if self.job == Some(Job::Read) {
            for (input, reading) in self.instrument.inputs.iter().zip(&mut work.inputs) {
                if protocol.reads[input.used.group].requires[input.used.channel].contains(&at) {
                    *reading = Err(fault);
                }
            }
        }
        if is_wrong {
            return Reception::Accepted;
        }
        work.remark = Some(rejection.detail);
        Reception::Doubtful
    }

    fn accept(&mut self, exchange: &Exchange, frame: &[u8], work: &mut JobData) -> Reception {
        match exchange.purpose {
            Purpose::Identify => work.is_identified = true,
            Purpose::Status => self.remark_once(format!("its status is {}", escape(frame)), work),
            Purpose::Read(_) => {}
            Purpose::ReadBack(_) if self.is_setting_up() => {
                for output in &exchange.outputs {
                    self.outputs[*output].was_read = true;
                }
            }
            _ => self.take_answer(exchange, frame, work),
        }
        Reception::Accepted
    }

    fn reject(
        &mut self,
        exchange: &Exchange,
        frame: &[u8],
        rejection: Rejection,
        work: &mut JobData,
    ) -> Reception {
        let Rejection { fault, detail, .. } = rejection;
        let protocol = &self.instrument.protocol;
        for output in &exchange.outputs {
            let finding = match fault {
                Fault::BUSY => Finding::Busy,
                Fault::ERROR_REPLY => Finding::Refused,
                _ => Finding::Spoilt,
            };
            work.findings[*output] = Some(finding(fault));
        }
        work.is_busy = fault == Fault::BUSY;
        if work.is_busy {
            let is_complete_without = matches!(self.job, Some(Job::Read | Job::Write));
            return if is_complete_without {
                Reception::Accepted
            } else {
                Reception::OutOfStep
            };
        }
        if exchange.purpose == Purpose::Identify && self.job == Some(Job::Read) {
            work.remark = Some(format!(
                "a reply was waiting that nobody had asked for: {detail}"
            ));
            self.is_behind = true;
            return Reception::OutOfStep;
        }
        if exchange.purpose == Purpose::Identify {
            work.remark = Some(format!(
                "this is not the instrument that the protocol is for: {detail}"
            ));
            return Reception::WrongInstrument;
        }
        work.remark = Some(detail);
        let is_identity = protocol.identify.as_ref().is_some_and(|identify| {
            identify.replies.iter().all(|reply| reply.has_text())
                && protocol.is_any_of(&identify.replies, frame)
        });
        self.is_behind |= is_identity;
        let can_be_set_up = self
            .script
            .resync
            .iter()
            .any(|exchange| !matches!(exchange.purpose, Purpose::Identify | Purpose::Read(_)));
        self.is_in_doubt |= can_be_set_up || self.instrument.link.bus_address.is_some();
        match exchange.purpose {
            _ if is_identity => Reception::OutOfStep,
            Purpose::Read(_) if self.is_setting_up() => Reception::OutOfStep,
            Purpose::Prepare | Purpose::SetUp(_) | Purpose::Watchdog | Purpose::Stop => {
                Reception::OutOfStep
            }
            _ if fault == Fault::ERROR_REPLY && !self.has_unanswered => Reception::Accepted,
            _ => Reception::Doubtful,
        }
    }
}
