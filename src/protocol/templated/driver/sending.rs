//! Sends a command step by step, and says what is to be waited for.

use std::time::Duration;

use super::exchange::Exchange;
use super::{Sequel, TemplatedDriver};
use crate::protocol::templated::prologix;
use crate::protocol::templated::request::Purpose;
use crate::protocol::{DriverStep, Job, JobData};

impl TemplatedDriver {
    /// Clears a GPIB instrument before a set-up, since an unread reply would put every later reply one request behind.
    pub(super) fn clear_bus(&self, job: Job, request: &mut Vec<u8>) {
        if let (Some(address), Job::Connect | Job::Resync) = (self.instrument.link.bus_address, job)
        {
            if job == Job::Connect {
                request.extend_from_slice(prologix::SETTINGS);
            }
            prologix::clear(address, request);
        }
    }

    /// Whether to send the command's next step. After a missing answer it could act on another channel,
    /// so only safe values, `stop` and the watchdog's commands go on.
    pub(super) fn may_go_on(&self, exchange: &Exchange, work: &JobData) -> bool {
        let is_safe = |(output, value): (&usize, &f64)| {
            work.outputs[*output].is_safe && work.outputs[*output].value == *value
        };
        match (self.sequel, exchange.purpose) {
            (Sequel::Nothing, _) => false,
            (Sequel::NextStep, _) | (_, Purpose::Stop | Purpose::Watchdog) => true,
            (_, Purpose::Write(_)) => exchange.outputs.iter().zip(&self.values).all(is_safe),
            _ => false,
        }
    }

    pub(super) fn send_step(
        &mut self,
        job: Job,
        exchange: &Exchange,
        request: &mut Vec<u8>,
        work: &mut JobData,
    ) -> DriverStep {
        let command = &exchange.command;
        self.message.clear();
        exchange.render(&self.instrument, self.step, &self.values, &mut self.message);
        self.instrument
            .encode(&self.message, command.request_end_of(self.step), request);
        self.lines.clear();
        let is_objection = exchange.purpose == Purpose::Objection;
        self.awaits_echo = self.instrument.protocol.line.echoes_lines() && !is_objection;
        let is_answered = !command.replies_to(self.step).is_empty();
        self.has_unanswered |= !is_answered && !is_objection;
        self.sequel = match (command.is_last(self.step), is_answered) {
            (true, _) => Sequel::Nothing,
            (false, true) => Sequel::Acknowledgement,
            (false, false) => Sequel::NextStep,
        };
        if self.sequel == Sequel::Nothing {
            if job == Job::Write {
                self.note_asked(exchange, work);
            }
            self.awaits_watchdog = exchange.purpose == Purpose::Watchdog
                && is_answered
                && command.wait.is_some()
                && !work.is_blind;
            if let Some(wait) = self.optional_wait(job, exchange) {
                return DriverStep::AskBriefly(wait);
            }
        }
        if is_answered || self.awaits_echo {
            exchange
                .slowness
                .map_or(DriverStep::Ask, DriverStep::AskSlowly)
        } else {
            DriverStep::Send
        }
    }

    /// How long to wait for a reply that may not come. `None` if it must, as for a query that this model has answered.
    fn optional_wait(&mut self, job: Job, exchange: &Exchange) -> Option<Duration> {
        let wait = exchange.command.wait?;
        let is_optional = match exchange.purpose {
            Purpose::Require(at) if self.requirements.is_answered(at) => false,
            Purpose::Require(at) if job == Job::Connect => {
                self.requirements.try_out(at);
                true
            }
            Purpose::ReadStatus(group) => self.interpreter.may_lack_status(&self.instrument, group),
            Purpose::ReadBack(_) => !self.can_read_back(exchange.outputs[0]),
            _ => true,
        };
        is_optional.then_some(wait)
    }
}
