//! What the replies to a write and to a read-back say of an output.

use super::{ModbusDriver, Query};
use crate::protocol::modbus::pdu::{Exception, Response};
use crate::protocol::{Finding, JobData, Shown};
use crate::signal::{Fault, is_on};

/// Which of an output's registers have ever been read. A device that is starting may refuse any, so each is tried anew.
#[derive(Debug, Clone, Copy, Default)]
pub struct Readability {
    own: Option<bool>,
    second: bool,
}

impl ModbusDriver {
    pub(super) fn take_read_back(
        &mut self,
        output: usize,
        answer: Result<Response, Fault>,
        work: &mut JobData,
    ) {
        let (register, known) = (
            &self.modbus.outputs[output].register,
            &mut self.readabilities[output],
        );
        work.findings[output] = match answer {
            Ok(Ok(words)) => {
                known.own = Some(true);
                let value = register.decode(&words).unwrap_or(f64::NAN);
                let is_off = value == 0.0 && !is_on(work.outputs[output].value);
                if is_off && register.after_off.is_some() {
                    return self.queue.push_front(Query::SecondRegister(output));
                }
                Some(Finding::Shows(Shown {
                    step: register.step().unwrap_or(0.0),
                    ..Shown::exactly(value)
                }))
            }
            Ok(Err(exception)) if exception.means_absent() && known.own != Some(true) => {
                if known.own.replace(false).is_none() {
                    work.remark = Some(format!(
                        "{} cannot be read back, so it is written in every scan",
                        register.block
                    ));
                }
                Some(Finding::Unreadable)
            }
            _ => Some(failure(answer)),
        };
    }

    pub(super) fn take_second_register(
        &mut self,
        output: usize,
        answer: Result<Response, Fault>,
        work: &mut JobData,
    ) {
        let (register, known) = (
            &self.modbus.outputs[output].register,
            &mut self.readabilities[output],
        );
        let off = |is_whole| {
            Finding::Shows(Shown {
                is_whole,
                ..Shown::exactly(0.0)
            })
        };
        work.findings[output] = Some(match answer {
            Ok(Ok(words)) => {
                known.second = true;
                let is_whole = register.after_off.is_none_or(|(_, word)| word == words[0]);
                if !is_whole {
                    work.remark = Some(format!(
                        "{} is off, but its second register holds {}",
                        register.block, words[0]
                    ));
                }
                off(is_whole)
            }
            // Some devices only let it be written.
            Ok(Err(Exception::ILLEGAL_ADDRESS)) if !known.second => off(true),
            _ => failure(answer),
        });
    }

    /// A write of two registers is acknowledged only if both are.
    pub(super) fn take_acknowledgement(
        &mut self,
        query: Query,
        output: usize,
        answer: Result<Response, Fault>,
        work: &mut JobData,
    ) {
        let finding = match answer {
            Ok(Ok(_)) if self.has_asked_single_write() && self.has_heard_echo => {
                Finding::Refused(Fault::ECHOED)
            }
            Ok(Ok(_)) => Finding::Acknowledged,
            _ => failure(answer),
        };
        work.findings[output] = match (query, finding) {
            (Query::Write(..), Finding::Refused(_) | Finding::Busy(_)) => {
                self.queue.clear();
                Some(finding)
            }
            (Query::Write(..), _) if !self.queue.is_empty() => {
                self.first_write = Some(finding);
                None
            }
            // The first register has been changed, so the write as a whole was not refused.
            (Query::AfterOff(_), Finding::Refused(fault) | Finding::Busy(fault)) => {
                Some(Finding::Spoilt(fault))
            }
            (Query::AfterOff(_), Finding::Acknowledged) => {
                self.first_write.or(Some(Finding::Spoilt(Fault::TIMEOUT)))
            }
            _ => Some(finding),
        };
    }
}

/// For a reply that is a refusal, or is damaged.
fn failure(answer: Result<Response, Fault>) -> Finding {
    match answer {
        Ok(Err(exception @ Exception::BUSY)) => Finding::Busy(exception.fault()),
        Ok(Err(exception)) if exception.leaves_doubt() => Finding::Spoilt(exception.fault()),
        Ok(Err(exception)) => Finding::Refused(exception.fault()),
        Ok(Ok(_)) => Finding::Refused(Fault::NOT_TAKEN),
        Err(fault) => Finding::Spoilt(fault),
    }
}
