//! The host's side: reads in blocks, and writes that are checked before and after.

mod writing;

use super::Modbus;
use super::frame::{AduHeader, Transport};
use super::pdu::{Block, Exception, RequestPdu, Response, Words};
use super::register::{DAMAGED, Recovery};
use crate::protocol::held::{Backoff, Held};
use crate::protocol::{Capabilities, Driver, DriverStep, Job, JobData, Reception, Target};
use crate::signal::Fault;

/// The Modbus [`Driver`].
pub struct ModbusDriver {
    modbus: Modbus,
    job: Option<Job>,
    /// The blocks that a read asks for, each with its result. A block that the device refuses is split up.
    reads: Vec<(Block, Result<Words, Fault>)>,
    next_read: usize,
    recoveries: Vec<Recovery>,
    outputs: Vec<RegisterState>,
    writing: Option<RunningWrite>,
    /// The last request, which a reply must fit, and its bytes.
    asked: Option<(AduHeader, RequestPdu)>,
    sent: Vec<u8>,
    transaction: u16,
    /// The line echoes, so a reply that is the same as its request does not confirm a write.
    has_heard_echo: bool,
    has_hinted: bool,
}

/// What the driver knows about one output's register.
#[derive(Debug, Clone, Copy, Default)]
struct RegisterState {
    held: Held,
    /// The value that the running write has already tried for this output.
    tried: Option<f64>,
    access: Access,
    /// The last write switched the output off, and the device acknowledged the `after_off` write too.
    is_wholly_off: bool,
    has_read_second_register: bool,
    backoff: Backoff,
    /// The last value that the device confirmed was not the safe one.
    is_live: bool,
}

/// Whether an output can be read back. A device that is starting may refuse anything, so each write tries again.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
enum Access {
    #[default]
    Untried,
    /// The device has refused every attempt to read the register.
    WriteOnly,
    Readable,
}

#[derive(Debug, Clone, Copy)]
struct RunningWrite {
    output: usize,
    value: f64,
    stage: WriteStage,
    /// The stage's request was sent. If this is still set at the next step, no reply came.
    is_asked: bool,
    /// Why the `Write` before an `AfterOff` may not have been taken.
    doubt: Option<Fault>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum WriteStage {
    Check,
    Write,
    AfterOff,
    ReadBack,
    CheckOff { is_written: bool },
}

impl ModbusDriver {
    pub fn new(modbus: Modbus) -> Self {
        Self {
            job: None,
            reads: unread(modbus.blocks()),
            next_read: 0,
            recoveries: vec![Recovery::default(); modbus.inputs.len()],
            outputs: vec![RegisterState::default(); modbus.outputs.len()],
            writing: None,
            asked: None,
            sent: Vec::new(),
            transaction: 0,
            has_heard_echo: false,
            has_hinted: false,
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
                .any(|output| !output.only_on_change)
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
                work.inputs[at] =
                    self.recoveries[at].take(register, block, register.reading(last_read));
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
            can_probe: !self.reads.is_empty() || !self.outputs.is_empty(),
            ..Capabilities::default()
        }
    }

    fn start(&mut self, job: Job) {
        self.job = Some(job);
        self.next_read = 0;
        self.writing = None;
        for output in &mut self.outputs {
            output.tried = None;
        }
        if job == Job::Connect {
            self.reads = unread(self.modbus.blocks());
        }
    }

    fn next(&mut self, request: &mut Vec<u8>, work: &mut JobData) -> DriverStep {
        let first_output = self
            .modbus
            .outputs
            .first()
            .map(|output| output.register.block);
        let block = match self.job {
            Some(Job::Write) => return self.next_write(request, work),
            Some(Job::Read) => self.reads.get(self.next_read).map(|(block, _)| *block),
            Some(Job::Connect) if self.could_miss_an_echo() => first_output,
            Some(Job::Probe) => self.reads.first().map(|(block, _)| *block).or(first_output),
            _ => None,
        };
        block.map_or(DriverStep::Done, |block| {
            self.ask(RequestPdu::read(block), request)
        })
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
        match (self.job, self.writing) {
            (Some(Job::Read), _) if self.next_read < self.reads.len() => {
                self.take_reading(answer, work)
            }
            (Some(Job::Write), Some(writing)) => self.take_for_output(writing, answer, work),
            _ => self.job = None,
        }
        reception
    }

    /// On a serial line, a late reply cannot be told from the right one if both have the same length.
    fn is_rival_reply(&self, frame: &[u8]) -> bool {
        self.modbus.transport == Transport::Rtu && self.answer_in(frame).flatten().is_some()
    }

    fn is_in_step(&self) -> bool {
        true
    }

    fn write_at_once(&self, _outputs: &mut [Target], _bytes: &mut Vec<u8>) {}

    fn recall(&mut self, output: usize, value: f64) {
        self.outputs[output].held = Held::exactly(value);
    }
}
