//! Goes through a job's exchanges, and reads their replies.

mod objections;
mod requirements;
mod wiring;
mod writing;

use std::sync::Arc;
use std::time::Duration;

use requirements::Requirements;
use wiring::Wiring;
use writing::{Output, Writing};

use super::exchange::Exchange;
use super::grammar::{Purpose, Rejection};
use super::readings::{Interpreter, WRONG_TAG};
use super::script::Script;
use super::template::{Captured, List};
use super::{TextInstrument, prologix};
use crate::protocol::held::Held;
use crate::protocol::{Delivery, Driver, Job, Reception, Step, Target, Traits, Work};
use crate::signal::{Fault, Reading};
use crate::source::escape::escape;

/// An error queue is emptied, unless it is longer than any real one.
const MOST_ERRORS: u32 = 30;
const LAST_CLEARING: u32 = 64;

pub struct TextDriver {
    instrument: TextInstrument,
    script: Arc<Script>,
    /// `None` between jobs.
    job: Option<Job>,
    /// The place of the next exchange. The one before it is the one that replies answer.
    next: usize,
    /// The request whose echo has yet to come.
    echo: Option<Vec<u8>>,
    errors: u32,
    message: Vec<u8>,
    interpreter: Interpreter,
    requirements: Requirements,
    wiring: Wiring,
    /// A remark that would come in every scan is made once.
    last_remark: Option<String>,

    writing: Writing,
    outputs: Vec<Output>,
    /// This write is to end with the `status` query, or with a wait for an error.
    wants_status: bool,
    awaits_objection: bool,
    /// A command that has no answer has been sent since the last reply, so an error may be about that.
    has_unanswered: bool,

    /// A reply has not been as expected, so the instrument may have lost its set-up.
    is_in_doubt: bool,
    /// The answer to `identify` has come for a reading, so each reply may be the one before's.
    is_behind: bool,
    setup_was_refused: bool,
    has_connected: bool,
    /// On a bus, how many reads it has had since it was set up after a failure.
    reads_since_failure: Option<u32>,
    arms_watchdog: bool,
}

impl TextDriver {
    pub fn new(instrument: TextInstrument) -> Self {
        Self {
            script: Script::new(&instrument).into(),
            job: None,
            next: 0,
            echo: None,
            errors: 0,
            message: Vec::new(),
            interpreter: Interpreter::new(&instrument),
            requirements: Requirements::new(&instrument.protocol.requirements),
            wiring: Wiring::new(&instrument),
            last_remark: None,
            writing: Writing::Nothing,
            outputs: vec![Output::default(); instrument.outputs.len()],
            wants_status: false,
            awaits_objection: false,
            has_unanswered: false,
            is_in_doubt: false,
            is_behind: false,
            setup_was_refused: false,
            has_connected: false,
            reads_since_failure: None,
            arms_watchdog: true,
            instrument,
        }
    }

    pub fn last_message(&self) -> &[u8] {
        &self.message
    }

    fn is_setting_up(&self) -> bool {
        matches!(self.job, Some(Job::Connect | Job::Resync))
    }

    fn is_needed(&self, job: Job, exchange: &Exchange, work: &Work) -> bool {
        if let Some(output) = exchange.output {
            return self.is_needed_for(output, exchange, work);
        }
        let is_unmet = |at| self.requirements.first_unmet(&[at]).is_some();
        let is_refused = |target: &Target| {
            target.is_safe
                && matches!(target.delivery, Delivery::Failed(fault) if fault.is_refusal())
        };
        match exchange.purpose {
            Purpose::ErrorQueue
            | Purpose::Status
            | Purpose::Objection
            | Purpose::Require(_)
            | Purpose::Remedy(_)
                if work.is_blind =>
            {
                false
            }
            Purpose::Identify => job != Job::Resync || self.is_behind,
            Purpose::Read(_) if self.is_setting_up() => {
                self.wiring.is_in_doubt() && !self.setup_was_refused
            }
            Purpose::Status => self.wants_status,
            Purpose::Objection => self.awaits_objection,
            Purpose::Probe | Purpose::Require(_) if job == Job::Connect && self.has_connected => {
                false
            }
            Purpose::Require(at) if job == Job::Connect => !self.requirements.is_answered(at),
            Purpose::Require(at) if exchange.is_beforehand => {
                !self.requirements.is_unknown_to_it(at)
            }
            Purpose::Require(at) | Purpose::Remedy(at) => is_unmet(at),
            // While an output may be on, the watchdog is its last guard.
            Purpose::Watchdog if job == Job::Shutdown => {
                !work.is_blind && work.outputs.iter().all(is_made_safe)
            }
            Purpose::Watchdog if job == Job::Feed && work.outputs.iter().any(is_refused) => false,
            Purpose::Watchdog => self.arms_watchdog,
            _ => true,
        }
    }

    /// A reply that nobody has read would be taken for the next, and so would each after it.
    fn clear_bus(&self, job: Job, request: &mut Vec<u8>) {
        if let (Some(address), Job::Connect | Job::Resync) = (self.instrument.link.bus_address, job)
        {
            if job == Job::Connect {
                request.extend_from_slice(prologix::SETTINGS);
            }
            prologix::clear(address, request);
        }
    }

    fn step_for(&mut self, job: Job, exchange: &Exchange) -> Step {
        let is_answered = !exchange.command.replies.is_empty();
        self.has_unanswered |= !is_answered && exchange.purpose != Purpose::Objection;
        match (exchange.purpose, exchange.command.wait) {
            (Purpose::Require(at), _) if self.requirements.is_answered(at) => Step::Ask,
            (Purpose::Require(at), Some(wait)) if job == Job::Connect => {
                self.requirements.try_out(at);
                Step::AskBriefly(wait)
            }
            (_, Some(wait)) => Step::AskBriefly(wait),
            _ if is_answered || self.instrument.protocol.echo => {
                exchange.slowness.map_or(Step::Ask, Step::AskSlowly)
            }
            _ => Step::Send,
        }
    }

    fn remark_once(&mut self, remark: String, work: &mut Work) {
        if self.last_remark.as_ref() != Some(&remark) {
            work.remark = Some(remark.clone());
            self.last_remark = Some(remark);
        }
    }

    /// `take` is given each row of readings that the frame completes.
    fn interpret(
        &mut self,
        exchange: &Exchange,
        frame: &[u8],
        work: &mut Work,
        take: &mut dyn FnMut(&mut Work, &[Reading]),
    ) -> Result<(), Rejection> {
        let Purpose::Read(group) = exchange.purpose else {
            return Ok(());
        };
        let outcome = self.interpreter.read(
            &self.instrument,
            (group, &exchange.order),
            frame,
            &mut |row| take(work, row),
        );
        if let Some(remark) = self.interpreter.remark.take() {
            self.remark_once(remark, work);
        }
        outcome
    }

    /// False if more lines must come before the readings are whole.
    fn take_values(
        &mut self,
        group: usize,
        exchange: &Exchange,
        frame: &[u8],
        work: &mut Work,
    ) -> Result<bool, Rejection> {
        let unmet = self
            .requirements
            .first_unmet(&self.instrument.protocol.reads[group].requires);
        let void = unmet.or(self.setup_was_refused.then_some(Fault::SET_UP_REFUSED));
        let mut is_whole = false;
        self.interpret(exchange, frame, work, &mut |work, row| {
            is_whole = true;
            for (input, reading) in work.inputs.iter_mut().zip(row) {
                if *reading != Err(Fault::NO_VALUE) {
                    *input = void.map_or(*reading, Err);
                }
            }
        })?;
        self.is_behind = false;
        self.is_in_doubt |= work.inputs.contains(&Err(WRONG_TAG));
        Ok(is_whole)
    }

    /// An entry of the error queue may be about any command of this job, so it puts all of them in doubt.
    fn take_error(&mut self, exchange: &Exchange, frame: &[u8], work: &mut Work) {
        work.remark = Some(format!("it reports {}", escape(frame)));
        if self.job == Some(Job::Write) {
            for target in &mut work.outputs {
                if matches!(target.delivery, Delivery::Sent | Delivery::Confirmed) {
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
        work: &mut Work,
    ) -> Reception {
        let protocol = &self.instrument.protocol;
        let requirement = &protocol.requirements[at];
        let Err(rejection) = outcome else {
            self.requirements.answered(at, None);
            return Reception::Accepted;
        };
        let is_wrong = protocol.is_any_of(&requirement.wrong, frame);
        // A model that does not know the query may say so, and need not be silent.
        if !is_wrong && requirement.query.wait.is_some() && !self.requirements.is_answered(at) {
            return Reception::Doubtful;
        }
        let fault = if is_wrong {
            requirement.fault
        } else {
            rejection.fault
        };
        self.requirements.answered(at, Some(fault));
        // The scan may end before they are read, and this cause says more than a timeout.
        if self.job == Some(Job::Read) {
            for (input, reading) in self.instrument.inputs.iter().zip(&mut work.inputs) {
                if protocol.reads[input.used.group].requires.contains(&at) {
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

    fn accept(&mut self, exchange: &Exchange, frame: &[u8], work: &mut Work) -> Reception {
        match (exchange.purpose, exchange.output) {
            (Purpose::Identify, _) => work.is_identified = true,
            (Purpose::Status, _) => {
                self.remark_once(format!("its status is {}", escape(frame)), work)
            }
            (Purpose::ReadBack(_), Some(output)) if exchange.is_beforehand => {
                self.take_check(output, work)
            }
            (purpose, Some(output)) => self.take_answer(
                matches!(purpose, Purpose::ReadBack(_)),
                output,
                &mut work.outputs[output],
            ),
            _ => {}
        }
        Reception::Accepted
    }

    fn reject(
        &mut self,
        exchange: &Exchange,
        frame: &[u8],
        rejection: Rejection,
        work: &mut Work,
    ) -> Reception {
        let Rejection { fault, detail } = rejection;
        let protocol = &self.instrument.protocol;
        if let Some(output) = exchange.output {
            work.outputs[output].delivery = Delivery::Failed(fault);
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

    fn take_reply(&mut self, exchange: &Exchange, frame: &[u8], work: &mut Work) -> Reception {
        let protocol = self.instrument.protocol.clone();
        let outcome = match exchange.purpose {
            Purpose::Probe => return Reception::Accepted,
            Purpose::Read(group) if self.is_setting_up() => self.interpreter.read(
                &self.instrument,
                (group, &exchange.order),
                frame,
                &mut |row| self.wiring.note(row),
            ),
            Purpose::Read(group) => match self.take_values(group, exchange, frame, work) {
                Ok(false) => return Reception::Stray,
                outcome => outcome.map(drop),
            },
            _ => protocol.read_reply(
                &exchange.command,
                &List::default(),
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
            (Err(rejection), _) => self.reject(exchange, frame, rejection, work),
        }
    }
}

fn is_made_safe(target: &Target) -> bool {
    !target.is_due || matches!(target.delivery, Delivery::Sent | Delivery::Confirmed)
}

impl Driver for TextDriver {
    fn traits(&self) -> Traits {
        let (instrument, protocol) = (&self.instrument, &self.instrument.protocol);
        let is_plain =
            |exchange: &Exchange| exchange.output.is_some() && exchange.command.replies.is_empty();
        Traits {
            can_identify: protocol.identify.is_some(),
            can_probe: !self.script.probe.is_empty(),
            connect_resets_outputs: !instrument.outputs.is_empty()
                && self
                    .script
                    .connect
                    .iter()
                    .any(|exchange| exchange.resets(instrument)),
            writes_at_once: !protocol.echo
                && protocol.pause.is_zero()
                && self.script.write.iter().all(is_plain),
            watchdog: protocol
                .watchdog
                .as_ref()
                .filter(|_| !self.script.feed.is_empty())
                .map(|watchdog| watchdog.timeout),
            objection_wait: instrument.objection_wait(),
            can_stall: false,
        }
    }

    fn start(&mut self, job: Job) {
        self.job = Some(job);
        self.next = 0;
        self.errors = 0;
        self.writing = Writing::Nothing;
        self.wants_status = false;
        self.awaits_objection = false;
        match (job, &mut self.reads_since_failure) {
            (Job::Connect, count)
                if self.has_connected && self.instrument.link.bus_address.is_some() =>
            {
                *count = Some(0)
            }
            // The reply that did not come may yet be queued, so it is cleared again, ever more seldom.
            (Job::Read, Some(count @ ..LAST_CLEARING)) => {
                *count += 1;
                self.is_in_doubt |= count.is_power_of_two();
            }
            _ => {}
        }
        if matches!(job, Job::Connect | Job::Resync) {
            self.is_in_doubt = false;
            self.setup_was_refused = false;
        }
    }

    fn next(&mut self, request: &mut Vec<u8>, work: &mut Work) -> Step {
        let (Some(job), script) = (self.job, self.script.clone()) else {
            return Step::Done;
        };
        if self.next == 0 && self.errors == 0 {
            self.clear_bus(job, request);
        }
        let mut rest = script.of(job).iter().enumerate().skip(self.next);
        let Some((at, exchange)) = rest.find(|(_, exchange)| self.is_needed(job, exchange, work))
        else {
            if job == Job::Write {
                self.end_write(work);
            }
            if self.is_setting_up() && self.rewire(work) {
                self.start(job);
                return Step::Send;
            }
            self.has_connected |= job == Job::Connect;
            self.job = None;
            return Step::Done;
        };
        self.next = at + 1;
        if job == Job::Read && self.instrument.link.talks_unasked {
            return Step::Listen;
        }
        let value = match (exchange.purpose, exchange.output) {
            (Purpose::Write(_), Some(output)) => self.begin_output(output, work),
            _ => 0.0,
        };
        self.message.clear();
        exchange.render(&self.instrument, value, &mut self.message);
        self.instrument.encode(&self.message, request);
        self.echo = (self.instrument.protocol.echo && exchange.purpose != Purpose::Objection)
            .then(|| self.message.clone());
        self.step_for(job, exchange)
    }

    fn fetch(&self, wait: Option<Duration>, request: &mut Vec<u8>) {
        prologix::fetch(wait, request);
    }

    fn reply(&mut self, frame: &[u8], work: &mut Work) -> Reception {
        let script = self.script.clone();
        let Some(exchange) = self
            .job
            .and_then(|job| script.of(job).get(self.next.checked_sub(1)?))
        else {
            return Reception::Stray;
        };
        if self.echo.take_if(|echo| echo == frame).is_some() {
            return if exchange.command.replies.is_empty() {
                Reception::Accepted
            } else {
                Reception::Stray
            };
        }
        // Before the echo, nothing can be the reply to this request.
        if self.echo.is_some() || exchange.purpose == Purpose::Objection {
            self.overhear(frame, work);
            return Reception::Stray;
        }
        let protocol = &self.instrument.protocol;
        if protocol.is_filler(&exchange.command, frame) {
            return Reception::Stray;
        }
        if self.has_unanswered && protocol.is_error(frame) {
            for output in &mut self.outputs {
                output.objection.doubt();
            }
            if exchange.purpose == Purpose::Probe {
                return Reception::Doubtful;
            }
        }
        let reception = self.take_reply(exchange, frame, work);
        self.has_unanswered &= reception == Reception::Stray;
        reception
    }

    fn hear(&mut self, line: &[u8], work: &mut Work, take: &mut dyn FnMut(&[Reading])) {
        self.overhear(line, work);
        let script = self.script.clone();
        let protocol = &self.instrument.protocol;
        let Some(exchange) = script
            .read
            .first()
            .filter(|exchange| !protocol.is_filler(&exchange.command, line))
        else {
            return;
        };
        if let Err(rejection) = self.interpret(exchange, line, work, &mut |_, row| take(row)) {
            self.remark_once(rejection.detail, work);
        }
    }

    fn forget_lines(&mut self) {
        self.interpreter.forget_lines();
    }

    fn overhear(&mut self, frame: &[u8], work: &mut Work) {
        if self.has_unanswered && self.instrument.protocol.is_error(frame) {
            self.take_objection(frame, work);
        }
    }

    fn is_rival_reply(&self, frame: &[u8]) -> bool {
        let protocol = &self.instrument.protocol;
        let last = self
            .next
            .checked_sub(1)
            .and_then(|last| self.script.read.get(last));
        let Some(Exchange {
            purpose: Purpose::Read(read),
            order,
            ..
        }) = last
        else {
            return false;
        };
        protocol
            .read_values(
                &protocol.reads[*read],
                order,
                frame,
                &mut Captured::default(),
            )
            .is_ok()
    }

    fn is_in_step(&self) -> bool {
        !self.is_in_doubt && !self.setup_was_refused
    }

    fn write_at_once(&self, outputs: &mut [Target], bytes: &mut Vec<u8>) {
        let mut message = Vec::new();
        for (exchange, target) in self.script.write.iter().zip(outputs) {
            if target.is_due {
                message.clear();
                exchange.render(&self.instrument, target.value, &mut message);
                self.instrument.encode(&message, bytes);
                target.delivery = Delivery::Sent;
            }
        }
    }

    fn recall(&mut self, output: usize, value: f64) {
        self.outputs[output].held = Held::exactly(value);
        self.outputs[output].was_driven = true;
    }

    fn leave_watchdog_alone(&mut self) {
        self.arms_watchdog = false;
    }
}
