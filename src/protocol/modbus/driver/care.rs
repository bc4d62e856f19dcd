//! The requests that look after a device: its identity, its required settings and its watchdog.

use super::{ModbusDriver, Query};
use crate::protocol::driver::NO_WATCHDOG;
use crate::protocol::modbus::care::{Assignment, WatchdogRegisters};
use crate::protocol::modbus::pdu::Response;
use crate::protocol::{JobData, Reception};
use crate::signal::Fault;

impl ModbusDriver {
    pub(super) fn queue_watchdog(&mut self, part: fn(&WatchdogRegisters) -> &[Assignment]) {
        let watchdog = self.modbus.watchdog().filter(|_| self.tends_watchdog);
        self.queue.extend(
            watchdog
                .map_or(&[][..], part)
                .iter()
                .copied()
                .map(Query::Watchdog),
        );
    }

    pub(super) fn queue_requirements(&mut self, is_for_outputs: bool) {
        let [of_inputs, of_outputs] = &self.required;
        let required = if is_for_outputs {
            of_outputs
        } else {
            of_inputs
        };
        self.queue.extend(required.iter().map(|at| Query::Require {
            at: *at,
            may_mend: true,
        }));
    }

    pub(super) fn take_identity(
        &mut self,
        answer: Result<Response, Fault>,
        work: &mut JobData,
    ) -> Option<Reception> {
        let identity = self.modbus.care.identity.as_ref()?;
        let found = match answer {
            Ok(Ok(words)) if identity.words.contains(&words[0]) => {
                work.is_identified = true;
                return None;
            }
            Ok(Ok(words)) => format!("holds {}", words[0]),
            Ok(Err(exception)) if exception.means_absent() => {
                format!("gives {}", exception.fault())
            }
            _ => return Some(Reception::OutOfStep),
        };
        work.remark = Some(format!(
            "this is not the instrument that the protocol is for: {} {found}",
            identity.block
        ));
        Some(Reception::WrongInstrument)
    }

    pub(super) fn take_setting(
        &mut self,
        at: usize,
        may_mend: bool,
        answer: Result<Response, Fault>,
    ) {
        let setting = &self.modbus.care.requirements[at];
        let unmet = match answer {
            Ok(Ok(words)) if setting.expected.words.contains(&words[0]) => None,
            Ok(Ok(_)) => {
                if may_mend && setting.has_remedy {
                    self.queue.push_front(Query::Require {
                        at,
                        may_mend: false,
                    });
                    self.queue.push_front(Query::Mend(at));
                }
                Some(setting.fault)
            }
            Ok(Err(exception)) => Some(exception.fault()),
            Err(fault) => Some(fault),
        };
        self.requirements.answered(at, unmet);
    }

    pub(super) fn take_watchdog(
        &mut self,
        answer: Result<Response, Fault>,
        work: &mut JobData,
    ) -> Option<Reception> {
        let exception = match answer {
            Ok(Ok(_)) => {
                self.watchdog_refusal = None;
                return None;
            }
            Ok(Err(exception)) => exception,
            Err(_) => return Some(Reception::OutOfStep),
        };
        let is_lacking = exception.means_absent() && self.modbus.watchdog()?.is_optional;
        if self.watchdog_refusal.replace(exception) != Some(exception) {
            work.remark = Some(if is_lacking {
                NO_WATCHDOG.into()
            } else {
                format!("its watchdog is refused: {}", exception.fault())
            });
        }
        (!is_lacking).then_some(Reception::OutOfStep)
    }
}
