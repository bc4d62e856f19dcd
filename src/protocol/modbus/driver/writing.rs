//! The writing of outputs.
//!
//! An output that is written on change goes through these steps:
//!
//! 1. `Check`: read it. If it has the wanted value, that is all. If it has one that alio never gave it, it trips.
//!    A switch that is off has its second register read too, in `CheckOff`.
//! 2. `Write` it.
//! 3. `AfterOff`: some switches are not off until a second register has been written.
//! 4. `ReadBack`: a device may acknowledge a value and keep another. `CheckOff` follows here too.

use super::{Access, ModbusDriver, RunningWrite, WriteStage};
use crate::protocol::held::{Backoff, Held};
use crate::protocol::modbus::pdu::{Block, Exception, RequestPdu, Response, Words};
use crate::protocol::{Delivery, DriverStep, JobData, Target, Trip};
use crate::signal::number::brief;
use crate::signal::{Fault, is_on};

/// What follows from a stage's reply.
enum Next {
    Stage(WriteStage),
    Done(Delivery),
}

impl ModbusDriver {
    pub(super) fn next_write(&mut self, out: &mut Vec<u8>, work: &mut JobData) -> DriverStep {
        // A target can change in mid-write, and a request can go unanswered.
        self.writing
            .take_if(|writing| work.outputs[writing.output].value != writing.value);
        if let Some(lost) = self.writing.take_if(|writing| writing.is_asked) {
            match lost.stage {
                WriteStage::Check | WriteStage::CheckOff { is_written: false } => {
                    self.outputs[lost.output].tried = None
                }
                WriteStage::Write if self.after_off(lost).is_some() => {
                    self.writing = Some(RunningWrite {
                        stage: WriteStage::AfterOff,
                        doubt: Some(Fault::TIMEOUT),
                        ..lost
                    })
                }
                _ => {}
            }
        }
        let Some(writing) = self.writing.or_else(|| self.choose_output(work)) else {
            self.job = None;
            return DriverStep::Done;
        };
        self.writing = Some(RunningWrite {
            is_asked: true,
            ..writing
        });
        let register = &self.modbus.outputs[writing.output].register;
        let request = match (writing.stage, register.after_off) {
            (WriteStage::AfterOff, Some((block, word))) => {
                self.modbus.write_request(block, Words::from_elem(word, 1))
            }
            (WriteStage::CheckOff { .. }, Some((block, _))) => RequestPdu::read(block),
            (
                WriteStage::Check
                | WriteStage::AfterOff
                | WriteStage::ReadBack
                | WriteStage::CheckOff { .. },
                _,
            ) => RequestPdu::read(register.block),
            (WriteStage::Write, _) => {
                self.outputs[writing.output].held.sent(writing.value);
                self.outputs[writing.output].is_wholly_off = false;
                self.modbus
                    .write_request(register.block, register.encode(writing.value))
            }
        };
        self.ask(request, out)
    }

    pub(super) fn after_off(&self, writing: RunningWrite) -> Option<(Block, u16)> {
        let register = &self.modbus.outputs[writing.output].register;
        register.after_off.filter(|_| !is_on(writing.value))
    }

    fn is_checked(&self, output: usize) -> bool {
        self.modbus.outputs[output].only_on_change
            && self.outputs[output].access != Access::WriteOnly
    }

    /// Safe values go first, and then setpoints. Unchecked, any other could undo the device's own trip.
    fn choose_output(&mut self, work: &JobData) -> Option<RunningWrite> {
        let is_wanted = |(at, target): &(usize, &Target)| {
            let may_go = !work.is_blind || target.is_safe || !self.is_checked(*at);
            target.is_due
                && may_go
                && target.delivery == Delivery::Pending
                && self.outputs[*at].tried != Some(target.value)
        };
        let (output, target) = work
            .outputs
            .iter()
            .enumerate()
            .filter(is_wanted)
            .min_by_key(|(at, target)| {
                (!target.is_safe, !self.modbus.outputs[*at].has_no_safe_value)
            })?;
        self.outputs[output].tried = Some(target.value);
        let stage = if self.modbus.outputs[output].only_on_change && !work.is_blind {
            WriteStage::Check
        } else {
            WriteStage::Write
        };
        Some(RunningWrite {
            output,
            value: target.value,
            stage,
            is_asked: false,
            doubt: None,
        })
    }

    pub(super) fn take_for_output(
        &mut self,
        writing: RunningWrite,
        answer: Result<Response, Fault>,
        work: &mut JobData,
    ) {
        let RunningWrite {
            output,
            value,
            stage,
            ..
        } = writing;
        let known = &mut self.outputs[output];
        let is_answered = matches!(answer, Ok(Ok(_)));
        known.is_wholly_off |= stage == WriteStage::AfterOff && is_answered;
        if matches!(stage, WriteStage::Check | WriteStage::ReadBack) && is_answered {
            known.access = Access::Readable;
        }
        let doubt = writing.doubt.or(answer
            .as_ref()
            .err()
            .copied()
            .filter(|_| stage == WriteStage::Write));
        let next = match stage {
            WriteStage::Check => self.take_check(writing, answer, work),
            WriteStage::Write | WriteStage::AfterOff => {
                self.take_acknowledgement(writing, answer, work)
            }
            WriteStage::ReadBack => self.take_read_back(writing, answer),
            WriteStage::CheckOff { is_written } => {
                self.take_second_register(output, is_written, answer, work)
            }
        };
        let delivery = match next {
            Next::Stage(stage) => {
                self.writing = Some(RunningWrite {
                    stage,
                    is_asked: false,
                    doubt,
                    ..writing
                });
                return;
            }
            Next::Done(delivery) => delivery,
        };
        self.writing = None;
        let target = &mut work.outputs[output];
        if delivery == Delivery::Confirmed {
            self.outputs[output].is_live = !target.is_safe;
            self.outputs[output].backoff = Backoff::default();
        }
        if target.value == value || matches!(delivery, Delivery::Tripped(_)) {
            target.delivery = delivery;
        }
    }

    fn take_check(
        &mut self,
        writing: RunningWrite,
        answer: Result<Response, Fault>,
        work: &mut JobData,
    ) -> Next {
        let (known, block) = (
            &mut self.outputs[writing.output],
            self.modbus.outputs[writing.output].register.block,
        );
        match answer {
            Ok(Ok(words)) => self.take_found(writing, &words, work),
            Ok(Err(Exception::ILLEGAL_FUNCTION | Exception::ILLEGAL_ADDRESS))
                if known.access != Access::Readable =>
            {
                if std::mem::replace(&mut known.access, Access::WriteOnly) == Access::Untried {
                    work.remark = Some(format!(
                        "{block} cannot be read back, so it is written in every scan"
                    ));
                }
                Next::Stage(WriteStage::Write)
            }
            _ if work.outputs[writing.output].is_safe => Next::Stage(WriteStage::Write),
            _ => failure(answer),
        }
    }

    /// Decides by what an output holds before it is written.
    fn take_found(&mut self, writing: RunningWrite, words: &Words, work: &mut JobData) -> Next {
        let (outputs, output) = (&self.modbus.outputs, writing.output);
        let register = &outputs[output].register;
        let found = register.decode(words).ok();
        let is_taken = self.is_taken(writing, found);
        let has_second_step = self.after_off(writing).is_some();
        let known = &mut self.outputs[output];
        let strange = found.filter(|found| !known.held.explains(*found, register.tolerance));
        known.held = found.map_or(known.held, Held::exactly);
        if let Some(found) = strange {
            work.remark = Some(format!(
                "{} holds {}, which alio has not sent",
                register.block,
                brief(found, 9)
            ));
            known.tried = None;
            return Next::Done(Delivery::Tripped(Trip::Changed));
        }
        if is_taken && !has_second_step {
            return Next::Done(Delivery::Confirmed);
        }
        if is_taken && known.is_wholly_off {
            return Next::Stage(WriteStage::CheckOff { is_written: false });
        }
        let lacks_setpoint = !outputs[output].has_no_safe_value
            && work
                .has_failed_among((0..outputs.len()).filter(|at| outputs[*at].has_no_safe_value));
        let excuse = known
            .backoff
            .withholds(work.outputs[output], lacks_setpoint && !known.is_live);
        excuse.map_or(Next::Stage(WriteStage::Write), |fault| {
            Next::Done(Delivery::Failed(fault))
        })
    }

    fn take_acknowledgement(
        &mut self,
        writing: RunningWrite,
        answer: Result<Response, Fault>,
        work: &mut JobData,
    ) -> Next {
        let (is_single, is_checked) = (
            self.has_asked_single_write(),
            self.is_checked(writing.output),
        );
        let register = &self.modbus.outputs[writing.output].register;
        match (writing.stage, &answer) {
            (stage, Ok(Err(Exception::ILLEGAL_FUNCTION))) if is_single => {
                let second = register.after_off.filter(|_| stage == WriteStage::AfterOff);
                let block = second.map_or(register.block, |(block, _)| block);
                work.remark = Some("it does not take function 5 or 6, so 15 or 16 is used; `write_function` says so at once".into());
                self.modbus.writes_lists[usize::from(!block.table.has_bits())] = true;
                Next::Stage(stage)
            }
            (WriteStage::Write, Ok(Ok(_))) if is_single && self.has_heard_echo => {
                Next::Done(Delivery::Failed(Fault::ECHOED))
            }
            (WriteStage::Write, Ok(Ok(_)) | Err(_)) if self.after_off(writing).is_some() => {
                Next::Stage(WriteStage::AfterOff)
            }
            (WriteStage::Write, Err(_)) | (_, Ok(Ok(_))) if is_checked => {
                Next::Stage(WriteStage::ReadBack)
            }
            (_, Ok(Ok(_))) => {
                Next::Done(writing.doubt.map_or(Delivery::Confirmed, Delivery::Failed))
            }
            _ => failure(answer),
        }
    }

    fn take_read_back(&mut self, writing: RunningWrite, answer: Result<Response, Fault>) -> Next {
        let Ok(Ok(words)) = &answer else {
            return failure(answer);
        };
        let found = self.modbus.outputs[writing.output]
            .register
            .decode(words)
            .ok();
        let is_taken = self.is_taken(writing, found);
        let known = &mut self.outputs[writing.output];
        // Whatever it has made of the value is alio's doing, and no trip.
        known.held = found.map_or(known.held, Held::exactly);
        if !is_taken {
            known.backoff.failed(writing.value);
            Next::Done(Delivery::Failed(Fault::NOT_TAKEN))
        } else if self.after_off(writing).is_some() {
            Next::Stage(WriteStage::CheckOff { is_written: true })
        } else {
            Next::Done(Delivery::Confirmed)
        }
    }

    fn take_second_register(
        &mut self,
        output: usize,
        is_written: bool,
        answer: Result<Response, Fault>,
        work: &mut JobData,
    ) -> Next {
        let register = &self.modbus.outputs[output].register;
        let known = &mut self.outputs[output];
        known.has_read_second_register |= matches!(answer, Ok(Ok(_)));
        match answer {
            Ok(Ok(words)) if register.after_off.is_some_and(|(_, word)| word != words[0]) => {
                known.is_wholly_off = false;
                if is_written {
                    return Next::Done(Delivery::Failed(Fault::NOT_TAKEN));
                }
                work.remark = Some(format!(
                    "{} is off, but its second register holds {}",
                    register.block, words[0]
                ));
                Next::Stage(WriteStage::Write)
            }
            Ok(Ok(_)) => Next::Done(Delivery::Confirmed),
            // Some devices only let it be written.
            Ok(Err(Exception::ILLEGAL_ADDRESS)) if !known.has_read_second_register => {
                Next::Done(Delivery::Confirmed)
            }
            _ => failure(answer),
        }
    }

    fn is_taken(&self, writing: RunningWrite, found: Option<f64>) -> bool {
        let tolerance = self.modbus.outputs[writing.output].register.tolerance;
        found.is_some_and(|found| (found - writing.value).abs() <= tolerance)
    }
}

/// For a reply that is a refusal, or is damaged.
fn failure(answer: Result<Response, Fault>) -> Next {
    let fault = match answer {
        Ok(Err(exception)) => exception.fault(),
        Ok(Ok(_)) => Fault::NOT_TAKEN,
        Err(fault) => fault,
    };
    Next::Done(Delivery::Failed(fault))
}
