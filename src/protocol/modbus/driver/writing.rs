//! The writing of outputs.
//!
//! An output that is written on change goes through these steps:
//!
//! 1. `Check`: read it. If it has the wanted value, that is all. If it has one that alio never gave it, it trips.
//!    A switch that is off has its second register read too, in `CheckOff`.
//! 2. `Write` it.
//! 3. `AfterOff`: some switches are not off until a second register has been written.
//! 4. `ReadBack`: a device may acknowledge a value and keep another. `CheckOff` follows here too.

use super::{Access, ModbusDriver, Output, Stage, Writing};
use crate::protocol::held::{Held, Insistence};
use crate::protocol::modbus::pdu::{Answer, Block, Exception, Request, Words};
use crate::protocol::{Delivery, Step, Target, Trip, Work};
use crate::signal::number::brief;
use crate::signal::{Fault, is_on};

impl ModbusDriver {
    pub(super) fn next_write(&mut self, out: &mut Vec<u8>, work: &mut Work) -> Step {
        // A target can change in mid-write, and a request can go unanswered.
        self.writing
            .take_if(|writing| work.outputs[writing.output].value != writing.value);
        if let Some(lost) = self.writing.take_if(|writing| writing.is_asked) {
            match lost.stage {
                Stage::Check | Stage::CheckOff { is_written: false } => {
                    self.outputs[lost.output].tried = None
                }
                Stage::Write if self.after_off(lost).is_some() => {
                    self.writing = Some(Writing {
                        stage: Stage::AfterOff,
                        ..lost
                    })
                }
                _ => {}
            }
        }
        let Some(writing) = self.writing.or_else(|| self.choose_output(work)) else {
            self.job = None;
            return Step::Done;
        };
        self.writing = Some(Writing {
            is_asked: true,
            ..writing
        });
        let register = &self.modbus.outputs[writing.output].register;
        let request = match (writing.stage, register.after_off) {
            (Stage::AfterOff, Some((block, word))) => {
                self.modbus.write_request(block, Words::from_elem(word, 1))
            }
            (Stage::CheckOff { .. }, Some((block, _))) => Request::read(block),
            (Stage::Check | Stage::AfterOff | Stage::ReadBack | Stage::CheckOff { .. }, _) => {
                Request::read(register.block)
            }
            (Stage::Write, _) => {
                self.outputs[writing.output].held.sent(writing.value);
                self.outputs[writing.output].is_wholly_off = false;
                self.modbus
                    .write_request(register.block, register.encode(writing.value))
            }
        };
        self.ask(request, out)
    }

    pub(super) fn after_off(&self, writing: Writing) -> Option<(Block, u16)> {
        let register = &self.modbus.outputs[writing.output].register;
        register.after_off.filter(|_| !is_on(writing.value))
    }

    fn is_checked(&self, output: usize) -> bool {
        self.modbus.outputs[output].only_on_change
            && self.outputs[output].access != Access::WriteOnly
    }

    /// Safe values go first, and then setpoints. Unchecked, any other could undo the device's own trip.
    fn choose_output(&mut self, work: &Work) -> Option<Writing> {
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
            .min_by_key(|(at, target)| (!target.is_safe, !self.modbus.outputs[*at].is_left))?;
        self.outputs[output].tried = Some(target.value);
        let stage = if self.modbus.outputs[output].only_on_change && !work.is_blind {
            Stage::Check
        } else {
            Stage::Write
        };
        Some(Writing {
            output,
            value: target.value,
            stage,
            is_asked: false,
        })
    }

    pub(super) fn take_for_output(
        &mut self,
        writing: Writing,
        answer: Result<Answer, Fault>,
        work: &mut Work,
    ) {
        let Writing {
            output,
            value,
            stage,
            ..
        } = writing;
        let register = &self.modbus.outputs[output].register;
        let found = |words: &Words| register.decode(words).ok();
        let (is_checked, is_safe) = (self.is_checked(output), work.outputs[output].is_safe);
        let is_single = self
            .asked
            .as_ref()
            .is_some_and(|(_, request)| request.is_single_write());
        let has_second_step = self.after_off(writing).is_some();
        let is_taken = |found: Option<f64>| {
            found.is_some_and(|found| (found - value).abs() <= register.tolerance)
        };
        let outputs = &self.modbus.outputs;
        let lacks_setpoint = !outputs[output].is_left
            && work.has_failed_among((0..outputs.len()).filter(|at| outputs[*at].is_left));
        let known = &mut self.outputs[output];
        known.is_wholly_off |= stage == Stage::AfterOff && matches!(answer, Ok(Ok(_)));
        if matches!(stage, Stage::Check | Stage::ReadBack) && matches!(answer, Ok(Ok(_))) {
            known.access = Access::Readable;
        }
        let then = |stage| {
            Err(Writing {
                stage,
                is_asked: false,
                ..writing
            })
        };
        let outcome: Result<Delivery, Writing> = match (stage, answer) {
            (Stage::Check, Ok(Ok(words))) => match found(&words) {
                Some(found) if !known.held.explains(found, register.tolerance) => {
                    work.remark = Some(format!(
                        "{} holds {}, which alio has not sent",
                        register.block,
                        brief(found, 9)
                    ));
                    *known = Output {
                        held: Held::exactly(found),
                        tried: None,
                        ..*known
                    };
                    Ok(Delivery::Tripped(Trip::Changed))
                }
                found => {
                    known.held = found.map_or(known.held, Held::exactly);
                    if is_taken(found) && !has_second_step {
                        Ok(Delivery::Confirmed)
                    } else if is_taken(found) && known.is_wholly_off {
                        then(Stage::CheckOff { is_written: false })
                    } else if lacks_setpoint && !is_safe && !known.is_live {
                        Ok(Delivery::Failed(Fault::SETPOINT_MISSING))
                    } else if known.insistence.waits(work.outputs[output]) {
                        Ok(Delivery::Failed(Fault::NOT_TAKEN))
                    } else {
                        then(Stage::Write)
                    }
                }
            },
            (Stage::Check, Ok(Err(Exception::ILLEGAL_FUNCTION | Exception::ILLEGAL_ADDRESS)))
                if known.access != Access::Readable =>
            {
                if std::mem::replace(&mut known.access, Access::WriteOnly) == Access::Untried {
                    work.remark = Some(format!(
                        "{} cannot be read back, so it is written in every scan",
                        register.block
                    ));
                }
                then(Stage::Write)
            }
            (Stage::Check, _) if is_safe => then(Stage::Write),
            (Stage::Write, Ok(Err(Exception::ILLEGAL_FUNCTION))) if is_single => {
                work.remark = Some("it does not take function 5 or 6, so 15 or 16 is used; `write_function` says so at once".into());
                self.modbus.writes_lists[usize::from(!register.block.table.has_bits())] = true;
                then(Stage::Write)
            }
            (Stage::Write, Ok(Ok(_))) if is_single && self.has_heard_echo => {
                Ok(Delivery::Failed(Fault::ECHOED))
            }
            (Stage::Write, Ok(Ok(_)) | Err(_)) if has_second_step => then(Stage::AfterOff),
            (Stage::Write, Ok(Ok(_)) | Err(_)) | (Stage::AfterOff, Ok(Ok(_))) if is_checked => {
                then(Stage::ReadBack)
            }
            (Stage::Write | Stage::AfterOff, Ok(Ok(_))) => Ok(Delivery::Confirmed),
            (Stage::ReadBack, Ok(Ok(words))) => {
                // Whatever it has made of the value is alio's doing, and no trip.
                known.held = found(&words).map_or(known.held, Held::exactly);
                if !is_taken(found(&words)) {
                    known.insistence.failed(value);
                    Ok(Delivery::Failed(Fault::NOT_TAKEN))
                } else if has_second_step {
                    then(Stage::CheckOff { is_written: true })
                } else {
                    Ok(Delivery::Confirmed)
                }
            }
            (Stage::CheckOff { is_written }, Ok(Ok(words)))
                if register.after_off.is_some_and(|(_, word)| word != words[0]) =>
            {
                known.is_wholly_off = false;
                if is_written {
                    Ok(Delivery::Failed(Fault::NOT_TAKEN))
                } else {
                    work.remark = Some(format!(
                        "{} is off, but its second register holds {}",
                        register.block, words[0]
                    ));
                    then(Stage::Write)
                }
            }
            // Some devices only let it be written.
            (Stage::CheckOff { .. }, Ok(Ok(_) | Err(Exception::ILLEGAL_ADDRESS))) => {
                Ok(Delivery::Confirmed)
            }
            (_, Ok(Err(exception))) => Ok(Delivery::Failed(exception.fault())),
            (_, Err(fault)) => Ok(Delivery::Failed(fault)),
        };
        if matches!(outcome, Ok(Delivery::Confirmed)) {
            known.is_live = !is_safe;
            known.insistence = Insistence::default();
        }
        self.writing = outcome.err();
        if let Ok(delivery) = outcome
            && (work.outputs[output].value == value || matches!(delivery, Delivery::Tripped(_)))
        {
            work.outputs[output].delivery = delivery;
        }
    }
}
