//! The host's side of Modbus. Each job is a queue of requests, and a read asks for neighbouring registers at once.

mod care;
mod outputs;

use std::collections::VecDeque;

use outputs::Readability;

use super::Modbus;
use super::care::Assignment;
use super::frame::{AduHeader, Transport};
use super::pdu::{Block, Exception, RequestPdu, Response, Words};
use super::register::{DAMAGED, Recovery};
use crate::protocol::requirements::Requirements;
use crate::protocol::{
    Capabilities, Driver, DriverStep, Finding, Job, JobData, ReadBack, Reception, Target,
    WriteOperation,
};
use crate::signal::{Fault, is_on};

/// The Modbus [`Driver`].
pub struct ModbusDriver {
    modbus: Modbus,
    job: Job,
    queue: VecDeque<Query>,
    /// What the last request was for.
    query: Option<Query>,
    /// The blocks that a read asks for, each with its result. A block that the device refuses is split up.
    reads: Vec<(Block, Result<Words, Fault>)>,
    next_read: usize,
    recoveries: Vec<Recovery>,
    requirements: Requirements,
    /// The requirements that the inputs have, and those that the outputs have.
    required: [Vec<usize>; 2],
    readabilities: Vec<Readability>,
    /// What came of the first of the two writes that switch an output off.
    first_write: Option<Finding>,
    /// The last request, which a reply must fit, and its bytes.
    asked: Option<(AduHeader, RequestPdu)>,
    sent: Vec<u8>,
    transaction: u16,
    /// The line echoes, so a reply that is the same as its request does not confirm a write.
    has_heard_echo: bool,
    has_hinted: bool,
    has_read: bool,
    tends_watchdog: bool,
    /// How the device last refused a write to its watchdog. The event log is told only of a change.
    watchdog_refusal: Option<Exception>,
}

/// One request of a job, by what it is for.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Query {
    Identify,
    /// Read a required setting. `may_mend` it, if it is wrong.
    Require {
        at: usize,
        may_mend: bool,
    },
    Mend(usize),
    Watchdog(Assignment),
    /// Read anything, to see that the device answers.
    Probe(Block),
    /// Read an input's status, to learn whether its sensor was broken before the first value.
    FirstStatus(usize),
    /// Read the next of the scan's blocks.
    Values,
    ReadBack(usize),
    SecondRegister(usize),
    Write(usize, f64),
    AfterOff(usize),
}

impl ModbusDriver {
    pub fn new(modbus: Modbus) -> Self {
        Self {
            job: Job::Connect,
            queue: VecDeque::new(),
            query: None,
            reads: unread(modbus.blocks()),
            next_read: 0,
            recoveries: vec![Recovery::default(); modbus.inputs.len()],
            requirements: Requirements::new(modbus.care.requirements.len()),
            required: [
                Modbus::required_by(&modbus.inputs),
                modbus.required_by_outputs(),
            ],
            readabilities: vec![Readability::default(); modbus.outputs.len()],
            first_write: None,
            asked: None,
            sent: Vec::new(),
            transaction: 0,
            has_heard_echo: false,
            has_hinted: false,
            has_read: false,
            tends_watchdog: true,
            watchdog_refusal: None,
            modbus,
        }
    }

    fn ask(&mut self, request: RequestPdu, out: &mut Vec<u8>) -> DriverStep {
        self.transaction = self.transaction.wrapping_add(1);
        self.sent.clear();
        let envelope = self
            .modbus
            .encode(&request, self.transaction, &mut self.sent);
        out.extend_from_slice(&self.sent);
        self.asked = Some((envelope, request));
        DriverStep::Ask
    }

    /// `None` for a damaged frame, and `Some(None)` for an intact one that answers another request.
    fn answer_in(&self, frame: &[u8]) -> Option<Option<Response>> {
        let (envelope, pdu) = self.modbus.transport.open(frame)?;
        let asked = self.asked.as_ref().filter(|(own, _)| *own == envelope);
        Some(asked.and_then(|(_, request)| request.parse_answer(pdu)))
    }

    /// Whether the last request was a single write, whose reply is the same as the request.
    fn has_asked_single_write(&self) -> bool {
        self.asked
            .as_ref()
            .is_some_and(|(_, request)| request.is_single_write())
    }

    /// Whether `frame` is the request's echo. Framed as a reply, an echo may be whole, cut short, or followed by the
    /// start of the real reply.
    fn is_echo(&self, frame: &[u8]) -> bool {
        let is_unfit = self.modbus.transport == Transport::Rtu
            && self.answer_in(frame).is_none_or(|_| frame == self.sent);
        is_unfit
            && !self.has_asked_single_write()
            && frame.len() >= 5
            && frame
                .iter()
                .zip(&self.sent)
                .all(|(one, other)| one == other)
    }

    /// True if no read would come before the first write. Only a read reveals that the line echoes.
    fn could_miss_an_echo(&self) -> bool {
        self.modbus.transport == Transport::Rtu
            && !self.modbus.link.framing.has_echo
            && self.reads.is_empty()
            && self
                .modbus
                .outputs
                .iter()
                .any(|output| output.rules.read_back == ReadBack::Never)
    }

    fn request_for(&self, query: Query) -> Option<RequestPdu> {
        let (modbus, care) = (&self.modbus, &self.modbus.care);
        let register = |output: usize| &modbus.outputs[output].register;
        let write =
            |(block, word): Assignment| modbus.write_request(block, Words::from_elem(word, 1));
        Some(match query {
            Query::Identify => RequestPdu::read(care.identity.as_ref()?.block),
            Query::Require { at, .. } => RequestPdu::read(care.requirements[at].expected.block),
            Query::Mend(at) => write((
                care.requirements[at].expected.block,
                care.requirements[at].expected.words[0],
            )),
            Query::Watchdog(assignment) => write(assignment),
            Query::Probe(block) => RequestPdu::read(block),
            Query::FirstStatus(input) => RequestPdu::read(modbus.inputs[input].status?),
            Query::Values => RequestPdu::read(self.reads.get(self.next_read)?.0),
            Query::ReadBack(output) => RequestPdu::read(register(output).block),
            Query::SecondRegister(output) => RequestPdu::read(register(output).after_off?.0),
            Query::Write(output, value) => {
                modbus.write_request(register(output).block, register(output).encode(value))
            }
            Query::AfterOff(output) => write(register(output).after_off?),
        })
    }

    fn begin(&mut self, job: Job) {
        self.job = job;
        self.queue.clear();
        self.query = None;
    }

    /// Takes the answer to any request. Gives a reception if the job cannot go on.
    fn take(
        &mut self,
        query: Query,
        answer: Result<Response, Fault>,
        work: &mut JobData,
    ) -> Option<Reception> {
        if answer == Ok(Err(Exception::ILLEGAL_FUNCTION)) && self.has_asked_single_write() {
            let has_bits = self.asked.as_ref()?.1.block.table.has_bits();
            work.remark = Some("it does not take function 5 or 6, so 15 or 16 is used; `write_function` says so at once".into());
            self.modbus.writes_lists[usize::from(!has_bits)] = true;
            self.queue.push_front(query);
            return None;
        }
        match (query, answer) {
            (Query::Identify, answer) => return self.take_identity(answer, work),
            (Query::Watchdog(_), answer) => return self.take_watchdog(answer, work),
            (Query::Require { at, may_mend }, answer) => self.take_setting(at, may_mend, answer),
            (Query::FirstStatus(input), Ok(Ok(words))) => {
                self.recoveries[input].take_status(&self.modbus.inputs[input], words[0])
            }
            (Query::Mend(_) | Query::Probe(_) | Query::FirstStatus(_), _) => {}
            (Query::Values, answer) => {
                self.has_read = true;
                self.take_reading(answer, work);
                self.queue.push_front(query);
            }
            (Query::ReadBack(output), answer) => self.take_read_back(output, answer, work),
            (Query::SecondRegister(output), answer) => {
                self.take_second_register(output, answer, work)
            }
            (Query::Write(output, _) | Query::AfterOff(output), answer) => {
                self.take_acknowledgement(query, output, answer, work)
            }
        }
        None
    }

    fn take_reading(&mut self, answer: Result<Response, Fault>, work: &mut JobData) {
        let block = self.reads[self.next_read].0;
        let parts = || {
            self.modbus
                .parts()
                .into_iter()
                .filter(|part| block.contains(*part))
                .collect::<Vec<_>>()
        };
        self.reads[self.next_read].1 = match answer {
            Ok(Ok(words)) => Ok(words),
            Ok(Err(exception)) if exception.may_be_partial() && !parts().contains(&block) => {
                self.reads
                    .splice(self.next_read..=self.next_read, unread(parts()));
                return;
            }
            Ok(Err(exception)) => Err(exception.fault()),
            Err(fault) => Err(fault),
        };
        self.next_read += 1;
        let done = &self.reads[..self.next_read];
        // A register is taken from the smallest block that holds it: a larger one may have failed for a neighbour.
        let last_read = |place: Block| {
            let having = done.iter().filter(|(block, _)| block.contains(place));
            having.min_by_key(|(block, _)| block.count)
        };
        for (at, register) in self.modbus.inputs.iter().enumerate() {
            if register.is_read_in(block) {
                let reading = self.recoveries[at].take(
                    register,
                    &done[done.len() - 1],
                    register.reading(last_read),
                );
                work.inputs[at] = self
                    .requirements
                    .first_unmet(&register.requires)
                    .map_or(reading, Err);
            }
        }
    }
}

fn unread(blocks: Vec<Block>) -> Vec<(Block, Result<Words, Fault>)> {
    blocks
        .into_iter()
        .map(|block| (block, Err(Fault::NO_VALUE)))
        .collect()
}

impl Driver for ModbusDriver {
    fn capabilities(&self) -> Capabilities {
        Capabilities {
            can_identify: self.modbus.care.identity.is_some(),
            watchdog: self.modbus.watchdog().map(|watchdog| watchdog.timeout),
            can_probe: !self.reads.is_empty() || !self.modbus.outputs.is_empty(),
            ..Capabilities::default()
        }
    }

    fn start(&mut self, job: Job) {
        self.begin(job);
        self.next_read = 0;
        let first_output = self
            .modbus
            .outputs
            .first()
            .map(|output| output.register.block);
        match job {
            Job::Connect => {
                self.reads = unread(self.modbus.blocks());
                self.has_read = false;
                self.queue.push_back(Query::Identify);
                self.queue.extend(
                    first_output
                        .filter(|_| self.could_miss_an_echo())
                        .map(Query::Probe),
                );
                self.queue_watchdog(|watchdog| &watchdog.arm);
            }
            Job::Read => {
                self.queue_requirements(false);
                if !self.has_read {
                    let is_read_apart = |input: &usize| {
                        let register = &self.modbus.inputs[*input];
                        self.reads.iter().any(|(block, _)| {
                            register.is_read_in(*block) && !block.contains(register.block)
                        })
                    };
                    self.queue.extend(
                        (0..self.modbus.inputs.len())
                            .filter(is_read_apart)
                            .map(Query::FirstStatus),
                    );
                }
                self.queue.push_back(Query::Values);
            }
            Job::Probe => self.queue.extend(
                self.reads
                    .first()
                    .map(|(block, _)| *block)
                    .or(first_output)
                    .map(Query::Probe),
            ),
            Job::Feed => self.queue_watchdog(|watchdog| &watchdog.feed),
            Job::Shutdown => self.queue_watchdog(|watchdog| &watchdog.disarm),
            Job::Resync | Job::Write => {}
        }
    }

    fn operate(&mut self, operation: WriteOperation, targets: &[Target]) {
        self.begin(Job::Write);
        match operation {
            WriteOperation::Prepare => self.queue_requirements(true),
            WriteOperation::ReadBack(output) => self.queue.push_back(Query::ReadBack(output)),
            WriteOperation::Send(output) => {
                let value = targets[output].value;
                self.first_write = None;
                self.queue.push_back(Query::Write(output, value));
                let has_second_step =
                    self.modbus.outputs[output].rules.has_second_step && !is_on(value);
                self.queue
                    .extend(has_second_step.then_some(Query::AfterOff(output)));
            }
            WriteOperation::Finish { .. } => {}
        }
    }

    fn next(&mut self, request: &mut Vec<u8>, work: &mut JobData) -> DriverStep {
        while let Some(query) = self.queue.pop_front() {
            let is_needed = match query {
                Query::Watchdog(_) => work.may_tend_watchdog(self.job),
                Query::Write(..) | Query::AfterOff(_) => true,
                _ => !work.is_blind,
            };
            if let Some(pdu) = self.request_for(query).filter(|_| is_needed) {
                self.query = Some(query);
                return self.ask(pdu, request);
            }
        }
        DriverStep::Done
    }

    fn reply(&mut self, frame: &[u8], work: &mut JobData) -> Reception {
        let (answer, reception) = match self.answer_in(frame) {
            _ if self.is_echo(frame) => (Err(Fault::ECHOED), Reception::Doubtful),
            Some(Some(answer)) => (Ok(answer), Reception::Accepted),
            Some(None) => {
                work.remark = Some(format!(
                    "a reply that answers another request was passed over: {frame:02X?}"
                ));
                return Reception::Stray;
            }
            None => {
                work.remark = Some(format!("damaged reply {frame:02X?}"));
                // After noise the real reply may still come, and on a serial line it would pass for the next request's.
                let is_the_reply =
                    self.modbus.transport == Transport::Tcp || frame.get(..2) == self.sent.get(..2);
                (
                    Err(DAMAGED),
                    if is_the_reply {
                        Reception::Damaged
                    } else {
                        Reception::Doubtful
                    },
                )
            }
        };
        if let Some((_, request)) = self
            .asked
            .as_ref()
            .filter(|(_, request)| !request.is_single_write())
        {
            self.has_heard_echo =
                answer == Err(Fault::ECHOED) || self.has_heard_echo && answer.is_err();
            if answer == Ok(Err(Exception::ILLEGAL_ADDRESS)) && !self.has_hinted {
                work.remark = Modbus::hint_for(request.block);
                self.has_hinted = work.remark.is_some();
            }
        }
        work.is_busy = answer == Ok(Err(Exception::BUSY));
        let failure = self
            .query
            .take()
            .and_then(|query| self.take(query, answer, work));
        failure.unwrap_or(reception)
    }

    /// On a serial line, a late reply cannot be told from the right one if both have the same length.
    fn is_rival_reply(&self, frame: &[u8]) -> bool {
        self.modbus.transport == Transport::Rtu && self.answer_in(frame).flatten().is_some()
    }

    fn is_in_step(&self) -> bool {
        true
    }

    fn unmet_requirement(&self, output: usize) -> Option<Fault> {
        self.requirements
            .first_unmet(&self.modbus.outputs[output].register.requires)
    }

    fn leave_watchdog_alone(&mut self) {
        self.tends_watchdog = false;
    }
}
