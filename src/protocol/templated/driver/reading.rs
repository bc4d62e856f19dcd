//! What the replies to a read, and to its status query, give the inputs.

use super::TemplatedDriver;
use super::exchange::Exchange;
use crate::protocol::JobData;
use crate::protocol::templated::reply::Rejection;
use crate::protocol::templated::reply::readings::WRONG_TAG;
use crate::protocol::templated::request::Purpose;
use crate::signal::{Fault, Reading};
use crate::source::escape::escape;

impl TemplatedDriver {
    /// `take` is given each row of readings that the frame completes.
    pub(super) fn interpret(
        &mut self,
        exchange: &Exchange,
        frame: &[u8],
        status: Option<Reading>,
        work: &mut JobData,
        take: &mut dyn FnMut(&mut JobData, &[Reading]),
    ) -> Result<(), Rejection> {
        let (Purpose::Read(group) | Purpose::ReadStatus(group)) = exchange.purpose else {
            return Ok(());
        };
        let asked = (group, &exchange.order[..]);
        let outcome = self
            .interpreter
            .read(&self.instrument, asked, frame, status, &mut |row| {
                take(work, row)
            });
        if let Some(remark) = self.interpreter.remark.take() {
            self.remark_once(remark, work);
        }
        outcome
    }

    /// Takes the reply to a read. Returns false if more lines must come before the readings are whole.
    pub(super) fn take_values(
        &mut self,
        group: usize,
        exchange: &Exchange,
        frame: &[u8],
        work: &mut JobData,
    ) -> Result<bool, Rejection> {
        let protocol = &self.instrument.protocol;
        let read = &protocol.reads[group];
        // Where `R1` is answered by `R` and a number, its echo would pass for a reply.
        let is_echo = frame == self.message
            && frame.iter().any(u8::is_ascii_alphabetic)
            && !read.logic.contains(&true);
        if is_echo {
            self.void_inputs(exchange, Fault::ECHOED, work);
            return Err(Rejection::new(
                Fault::ECHOED,
                format!("{} came back", escape(frame)),
            ));
        }
        let awaits_status = read.status.is_some()
            && protocol
                .read_values(read, &exchange.order, frame, &mut self.interpreter.captured)
                .is_ok();
        if awaits_status {
            self.unjudged = Some(frame.into());
            return Ok(true);
        }
        self.give_inputs(exchange, frame, None, work)
    }

    pub(super) fn take_status(
        &mut self,
        group: usize,
        exchange: &Exchange,
        frame: &[u8],
        work: &mut JobData,
    ) -> Result<(), Rejection> {
        let outcome =
            self.interpreter
                .read_status(&self.instrument, (group, &exchange.order), frame);
        let status = outcome
            .as_ref()
            .copied()
            .map_err(|rejection| rejection.fault);
        self.judge_values(exchange, status.transpose(), work);
        outcome.map(drop)
    }

    /// Gives the inputs the values that were held back for this status, if there are any.
    pub(super) fn judge_values(
        &mut self,
        exchange: &Exchange,
        status: Option<Reading>,
        work: &mut JobData,
    ) {
        if let Some(frame) = self.unjudged.take() {
            // The frame matched its template before it was held back, so the result holds nothing new.
            let _ = self.give_inputs(exchange, &frame, status, work);
        }
    }

    /// Gives `fault` to the inputs of a read that has failed before giving its values.
    pub(super) fn void_inputs(&mut self, exchange: &Exchange, fault: Fault, work: &mut JobData) {
        let (Purpose::Read(group) | Purpose::ReadStatus(group)) = exchange.purpose else {
            return;
        };
        self.unjudged = None;
        for (input, reading) in self.instrument.inputs.iter().zip(&mut work.inputs) {
            if input.used.group == group && exchange.order.contains(&input.used.channel) {
                *reading = Err(fault);
            }
        }
    }

    fn give_inputs(
        &mut self,
        exchange: &Exchange,
        frame: &[u8],
        status: Option<Reading>,
        work: &mut JobData,
    ) -> Result<bool, Rejection> {
        let mut is_whole = false;
        let outcome = self.interpret(exchange, frame, status, work, &mut |work, row| {
            is_whole = true;
            for (input, reading) in work.inputs.iter_mut().zip(row) {
                if *reading != Err(Fault::NO_VALUE) {
                    *input = *reading;
                }
            }
        });
        for (input, reading) in self.instrument.inputs.iter().zip(&mut work.inputs) {
            let required =
                &self.instrument.protocol.reads[input.used.group].requires[input.used.channel];
            let void = self
                .requirements
                .first_unmet(required)
                .or(self.setup_was_refused.then_some(Fault::SET_UP_REFUSED));
            if let Some(fault) = void.filter(|_| *reading != Err(Fault::NO_VALUE)) {
                *reading = Err(fault);
            }
        }
        outcome?;
        self.is_behind = false;
        self.is_in_doubt |= work.inputs.contains(&Err(WRONG_TAG));
        Ok(is_whole)
    }
}
