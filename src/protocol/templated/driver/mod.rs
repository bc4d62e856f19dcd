//! The driver, which goes through a job's exchanges. `script` lists them, `choosing` picks those that are needed,
//! `sending` sends them, and `answers` reads their replies.

mod answers;
mod choosing;
pub mod exchange;
mod objections;
mod reading;
pub mod script;
mod sending;
mod wiring;
mod writing;

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use wiring::LeadCheck;
use writing::KnownOutput;

use super::reply::ReplyAssembler;
use super::reply::readings::Interpreter;
use super::request::Purpose;
use super::template::Captured;
use super::{Few, TemplatedInstrument, prologix};
use crate::protocol::requirements::Requirements;
use crate::protocol::{
    Capabilities, Driver, DriverStep, Framing, Job, JobData, Reception, Target, WriteOperation,
};
use crate::signal::{Fault, Reading, is_on};
use crate::source::escape::escape;
use exchange::Exchange;
use script::Script;

const LAST_CLEARING: u32 = 64;

/// The driver of a templated instrument: how far the running job has come, and what is known of the instrument.
pub struct TemplatedDriver {
    instrument: TemplatedInstrument,
    script: Arc<Script>,
    /// `None` between jobs.
    job: Option<Job>,
    /// The index of the job's next exchange. Replies answer the exchange before it.
    next: usize,
    /// The exchanges that the job, or the running operation of a write, can have.
    range: Range<usize>,
    /// The index of the current exchange's step that was sent last.
    step: usize,
    sequel: Sequel,
    /// The request's echo has yet to come.
    awaits_echo: bool,
    lines: ReplyAssembler,
    /// The reply to a read, held back until the status query is answered.
    unjudged: Option<Vec<u8>>,
    errors: u32,
    message: Vec<u8>,
    interpreter: Interpreter,
    requirements: Requirements,
    wiring: LeadCheck,
    /// The last remark, kept so that one which would come in every scan is made only once.
    last_remark: Option<String>,

    /// The output values of the command that is being sent.
    values: Few<f64>,
    outputs: Vec<KnownOutput>,
    /// The running write is to end with the `status` query.
    wants_status: bool,
    /// The running write is to end with a wait for an error reply.
    awaits_objection: bool,
    /// A command that gets no reply has been sent since the last reply, so an error may be about that command.
    has_unanswered: bool,

    /// A reply has not been as expected, so the instrument may have lost its set-up.
    is_in_doubt: bool,
    /// A reply came out of turn, such as the identity in place of a reading, so replies may lag one request behind.
    is_behind: bool,
    setup_was_refused: bool,
    has_connected: bool,
    /// On a GPIB bus, the number of reads since the instrument was set up again after a failure.
    reads_since_failure: Option<u32>,
    arms_watchdog: bool,
    /// A command to the watchdog has been sent, whose reply may not come.
    awaits_watchdog: bool,
    /// The instrument has been found to lack its watchdog, and the events have said so.
    lacks_watchdog: bool,
}

/// What follows a command's step.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Sequel {
    /// The command is over.
    Nothing,
    NextStep,
    /// The next step, once this one has been acknowledged.
    Acknowledgement,
}

impl TemplatedDriver {
    pub fn new(instrument: TemplatedInstrument) -> Self {
        Self {
            script: Script::new(&instrument).into(),
            job: None,
            next: 0,
            range: 0..0,
            step: 0,
            sequel: Sequel::Nothing,
            awaits_echo: false,
            lines: ReplyAssembler::default(),
            unjudged: None,
            errors: 0,
            message: Vec::new(),
            interpreter: Interpreter::new(&instrument),
            requirements: Requirements::new(instrument.protocol.requirements.len()),
            wiring: LeadCheck::new(&instrument),
            last_remark: None,
            values: Few::new(),
            outputs: vec![KnownOutput::default(); instrument.outputs.len()],
            wants_status: false,
            awaits_objection: false,
            has_unanswered: false,
            is_in_doubt: false,
            is_behind: false,
            setup_was_refused: false,
            has_connected: false,
            reads_since_failure: None,
            arms_watchdog: true,
            awaits_watchdog: false,
            lacks_watchdog: false,
            instrument,
        }
    }

    pub fn last_message(&self) -> &[u8] {
        &self.message
    }

    /// The exchange that replies answer.
    fn current<'a>(&self, script: &'a Script) -> Option<&'a Exchange> {
        let last = self
            .next
            .checked_sub(1)
            .filter(|last| self.range.contains(last));
        script.of(self.job?).get(last?)
    }

    fn begin(&mut self, job: Job, range: Range<usize>) {
        self.job = Some(job);
        self.next = range.start;
        self.range = range;
        self.errors = 0;
        self.sequel = Sequel::Nothing;
        self.unjudged = None;
        self.awaits_watchdog = false;
    }

    fn is_setting_up(&self) -> bool {
        matches!(self.job, Some(Job::Connect | Job::Resync))
    }

    fn end_job(&mut self, job: Job, work: &mut JobData) -> DriverStep {
        if self.is_setting_up() && self.rewire(work) {
            self.start(job);
            return DriverStep::Send;
        }
        if job == Job::Connect && !std::mem::replace(&mut self.has_connected, true) {
            self.tell_what_it_lacks(work);
        }
        self.job = None;
        DriverStep::Done
    }

    /// Names the optional queries that the first set-up has found this model not to know.
    fn tell_what_it_lacks(&self, work: &mut JobData) {
        let mut lacking: Vec<String> = Vec::new();
        for exchange in self
            .script
            .connect
            .iter()
            .filter(|exchange| exchange.command.wait.is_some())
        {
            let is_lacking = match exchange.purpose {
                Purpose::Require(at) => self.requirements.is_unknown_to_it(at),
                Purpose::ReadStatus(group) => {
                    self.interpreter.may_lack_status(&self.instrument, group)
                }
                Purpose::ReadBack(_) => !self.can_read_back(exchange.outputs[0]),
                _ => false,
            };
            let mut query = Vec::new();
            exchange.render(&self.instrument, 0, &[], &mut query);
            lacking.extend(
                Some(escape(&query)).filter(|query| is_lacking && !lacking.contains(query)),
            );
        }
        if !lacking.is_empty() {
            work.remark = Some(format!(
                "this model does not answer {}, so alio goes on without that",
                lacking.join(" or ")
            ));
        }
    }

    fn note_no_watchdog(&mut self, remark: &str, work: &mut JobData) {
        if !std::mem::replace(&mut self.lacks_watchdog, true) {
            work.remark = Some(remark.into());
        }
    }

    fn remark_once(&mut self, remark: String, work: &mut JobData) {
        if self.last_remark.as_ref() != Some(&remark) {
            work.remark = Some(remark.clone());
            self.last_remark = Some(remark);
        }
    }
}

impl Driver for TemplatedDriver {
    fn capabilities(&self) -> Capabilities {
        let (instrument, protocol) = (&self.instrument, &self.instrument.protocol);
        let is_plain = |exchange: &Exchange| {
            !exchange.outputs.is_empty() && !exchange.command.is_answered_at_all()
        };
        let has_steps = |exchange: &Exchange| !exchange.command.then.is_empty();
        Capabilities {
            can_identify: protocol.identify.is_some(),
            can_probe: !self.script.probe.is_empty(),
            connect_resets_outputs: !instrument.outputs.is_empty()
                && self
                    .script
                    .connect
                    .iter()
                    .any(|exchange| exchange.resets(instrument)),
            writes_at_once: !protocol.line.echo
                && instrument.link.pause.is_zero()
                && ![
                    &self.script.connect,
                    &self.script.resync,
                    &self.script.read,
                    &self.script.feed,
                ]
                .into_iter()
                .flatten()
                .any(has_steps)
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
        self.begin(job, 0..self.script.of(job).len());
        match (job, &mut self.reads_since_failure) {
            (Job::Connect, count)
                if self.has_connected && self.instrument.link.bus_address.is_some() =>
            {
                *count = Some(0)
            }
            // The missing reply may yet be queued, so the instrument is cleared again, at doubling intervals.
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

    fn operate(&mut self, operation: WriteOperation, targets: &[Target]) {
        self.begin(Job::Write, self.script.range_of(operation));
        match operation {
            WriteOperation::Prepare => self.awaits_objection = false,
            WriteOperation::ReadBack(_) => {}
            WriteOperation::Send(_) => {
                let outputs = &self.script.write[self.next].outputs;
                self.values = outputs
                    .iter()
                    .map(|output| targets[*output].value)
                    .collect();
            }
            WriteOperation::Finish { asks_why } => self.wants_status = asks_why,
        }
    }

    fn next(&mut self, request: &mut Vec<u8>, work: &mut JobData) -> DriverStep {
        let (Some(job), script) = (self.job, self.script.clone()) else {
            return DriverStep::Done;
        };
        if let Some(exchange) = self.current(&script) {
            if std::mem::take(&mut self.awaits_watchdog) {
                self.note_no_watchdog(
                    "this model does not answer its watchdog's command, and may have no watchdog",
                    work,
                );
            }
            if self.may_go_on(exchange, work) {
                self.step += 1;
                return self.send_step(job, exchange, request, work);
            }
            // A model that does not know the query has given no status.
            if let Purpose::ReadStatus(group) = exchange.purpose {
                let may_lack_it = self.interpreter.may_lack_status(&self.instrument, group);
                self.judge_values(
                    exchange,
                    (!may_lack_it).then_some(Err(Fault::TIMEOUT)),
                    work,
                );
            }
        }
        self.sequel = Sequel::Nothing;
        if self.next == 0 && self.errors == 0 {
            self.clear_bus(job, request);
        }
        let mut rest = script.of(job)[..self.range.end]
            .iter()
            .enumerate()
            .skip(self.next);
        let Some((at, exchange)) = rest.find(|(_, exchange)| self.is_needed(job, exchange, work))
        else {
            return self.end_job(job, work);
        };
        self.next = at + 1;
        self.step = 0;
        if job == Job::Read && self.instrument.link.talks_unasked {
            return DriverStep::Listen;
        }
        self.send_step(job, exchange, request, work)
    }

    fn fetch(&self, wait: Option<Duration>, request: &mut Vec<u8>) {
        prologix::fetch(wait, request);
    }

    fn framing(&self) -> Option<&Framing> {
        let exchange = self.current(&self.script)?;
        exchange
            .framing
            .as_ref()
            .filter(|_| exchange.command.is_last(self.step))
    }

    fn reply(&mut self, frame: &[u8], work: &mut JobData) -> Reception {
        let script = self.script.clone();
        self.current(&script).map_or(Reception::Stray, |exchange| {
            self.take_frame(exchange, frame, work)
        })
    }

    fn hear(&mut self, line: &[u8], work: &mut JobData, take: &mut dyn FnMut(&[Reading])) {
        self.overhear(line, work);
        let script = self.script.clone();
        let protocol = &self.instrument.protocol;
        let Some(exchange) = script
            .read
            .first()
            .filter(|exchange| !protocol.is_filler(&exchange.command.replies, line))
        else {
            return;
        };
        if let Err(rejection) = self.interpret(exchange, line, None, work, &mut |_, row| take(row))
        {
            self.remark_once(rejection.detail, work);
        }
    }

    fn forget_lines(&mut self) {
        self.interpreter.forget_lines();
    }

    fn overhear(&mut self, frame: &[u8], work: &mut JobData) {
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

    fn append_write(&mut self, output: usize, targets: &[Target], bytes: &mut Vec<u8>) {
        let mut message = Vec::new();
        for exchange in &self.script.write[self.script.range_of(WriteOperation::Send(output))] {
            let values: Few<f64> = exchange
                .outputs
                .iter()
                .map(|output| targets[*output].value)
                .collect();
            if exchange
                .switches_on
                .is_some_and(|on| on != is_on(values[0]))
            {
                continue;
            }
            for step in 0..=exchange.command.then.len() {
                message.clear();
                exchange.render(&self.instrument, step, &values, &mut message);
                self.instrument
                    .encode(&message, exchange.command.request_end_of(step), bytes);
            }
        }
    }

    fn unmet_requirement(&self, output: usize) -> Option<Fault> {
        self.requirements.first_unmet(
            &self
                .instrument
                .setting_of(self.instrument.outputs[output])
                .requires,
        )
    }

    fn leave_watchdog_alone(&mut self) {
        self.arms_watchdog = false;
    }
}
