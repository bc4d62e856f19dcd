//! Going safe on the wire at the end: one instrument's steps, and what is known after them.
//!
//! 1. `Write` the safe values. If each is confirmed, go to 4. So too if the protocol has no answer
//!    to a write, but the instrument has only just answered on a line that has never failed.
//!    While a value is on its way or the instrument is busy, the write is made again after a pause.
//! 2. `Probe`: ask something else, to learn that the line works.
//! 3. `Repeat` the write, because one lost request would go unseen.
//! 4. `Shutdown`: disarm its watchdog, and send the protocol's `stop` commands.
//!
//! After a refusal, a spoilt reply or silence, `Reconnect` and begin again, as long as attempts are left.
//! Silence or a lost port is first met with a new connection, where there can be one.

use crate::protocol::{Delivery, Job, Target};
use crate::signal::Fault;

/// The attempts that an instrument gets at the stop. A timeout or a lost port uses up two.
const ATTEMPTS: u8 = 3;

/// The step that an instrument's stop has reached. The top of this file describes the steps.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum StopStage {
    Write,
    Probe,
    Repeat,
    Reconnect,
    Shutdown,
    Done,
}

/// What is known of an output once alio has done all that it can.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum StopOutcome {
    /// The instrument has said that it holds the safe value.
    Confirmed,
    /// The protocol has no reply to a write, and nothing suggests that the safe value did not arrive.
    Sent,
    Refused(Fault),
    /// The instrument was still ramping, or still busy, when the stop gave up waiting.
    OnItsWay,
    /// The instrument could not be reached. With `was_sent`, the safe value went out anyway, in case it can receive.
    Unreachable {
        cause: Fault,
        was_sent: bool,
    },
}

/// One instrument's progress through the steps of a stop.
#[derive(Debug)]
pub struct Closing {
    pub stage: StopStage,
    attempts: u8,
    /// Why the last attempt has not reached the instrument, if it has not.
    out_of_reach: Option<Fault>,
    was_sent: bool,
    /// The `stop` commands were refused or went unanswered.
    pub shutdown_fault: Option<Fault>,
}

impl Closing {
    pub fn new(has_outputs: bool) -> Self {
        Self {
            stage: if has_outputs {
                StopStage::Write
            } else {
                StopStage::Shutdown
            },
            attempts: if has_outputs { ATTEMPTS } else { 0 },
            out_of_reach: None,
            was_sent: false,
            shutdown_fault: None,
        }
    }

    pub fn job(&self) -> Option<Job> {
        match self.stage {
            StopStage::Write | StopStage::Repeat => Some(Job::Write),
            StopStage::Probe => Some(Job::Probe),
            StopStage::Reconnect => Some(Job::Connect),
            StopStage::Shutdown => Some(Job::Shutdown),
            StopStage::Done => None,
        }
    }

    /// Begins the stop of an instrument that is already down, which counts as the first attempt.
    pub fn begin_out_of_reach(&mut self, cause: Fault) {
        self.out_of_reach = Some(cause);
        self.try_again(1);
    }

    pub fn is_out_of_reach(&self) -> bool {
        self.out_of_reach.is_some()
    }

    /// The instrument answers and only needs time, so the replies that it has lost so far do not count.
    pub fn keep_waiting(&mut self) {
        self.attempts = ATTEMPTS;
    }

    pub fn note_sent(&mut self) {
        self.was_sent = true;
    }

    /// Moves to the next stage, after this stage's job has had every reply that it waited for.
    pub fn completed(&mut self, targets: &[Target], is_line_proven: bool) {
        let mut deliveries = targets
            .iter()
            .filter(|target| target.is_due)
            .map(|target| target.delivery);
        self.stage = match self.stage {
            StopStage::Write | StopStage::Repeat => {
                self.was_sent = true;
                if deliveries.clone().any(|delivery| !delivery.has_arrived()) {
                    return self.try_again(1);
                }
                let is_sure = self.stage == StopStage::Repeat
                    || is_line_proven
                    || deliveries.all(|delivery| delivery == Delivery::Confirmed);
                if is_sure {
                    StopStage::Shutdown
                } else {
                    StopStage::Probe
                }
            }
            StopStage::Probe => StopStage::Repeat,
            StopStage::Reconnect => {
                self.out_of_reach = None;
                StopStage::Write
            }
            StopStage::Shutdown | StopStage::Done => StopStage::Done,
        };
    }

    /// Notes that the stage's job has failed or cannot be done. `is_silence` means that no whole reply came.
    pub fn failed(&mut self, cause: Fault, is_silence: bool) {
        match self.stage {
            StopStage::Done => {}
            StopStage::Shutdown => {
                self.shutdown_fault = Some(cause);
                self.stage = StopStage::Done;
            }
            _ => {
                self.out_of_reach = Some(cause);
                self.try_again(if is_silence { 2 } else { 1 });
            }
        }
    }

    /// Notes the loss of the port. A port that `was_open` is tried once more, but one that failed to open is not.
    pub fn port_lost(&mut self, was_open: bool) {
        if matches!(self.stage, StopStage::Shutdown | StopStage::Done) {
            self.shutdown_fault = self
                .shutdown_fault
                .or((self.stage == StopStage::Shutdown).then_some(Fault::PORT_LOST));
            self.stage = StopStage::Done;
            return;
        }
        self.out_of_reach = Some(Fault::PORT_LOST);
        self.try_again(if was_open { 2 } else { ATTEMPTS });
    }

    fn try_again(&mut self, cost: u8) {
        self.attempts = self.attempts.saturating_sub(cost);
        self.stage = if self.attempts > 0 {
            StopStage::Reconnect
        } else {
            StopStage::Shutdown
        };
    }

    pub fn outcome(&self, target: Target) -> StopOutcome {
        let unreachable = |cause| StopOutcome::Unreachable {
            cause,
            was_sent: self.was_sent,
        };
        // An output with `safe = "leave"` relies on the `stop` commands, if not on another output.
        let cause = self
            .out_of_reach
            .or(self.shutdown_fault.filter(|_| !target.is_due));
        match (target.delivery, cause) {
            (Delivery::Confirmed, _) if target.is_due => StopOutcome::Confirmed,
            (Delivery::Failed(fault), _) if target.is_due => StopOutcome::Refused(fault),
            (Delivery::OnItsWay { .. }, None) if target.is_due => StopOutcome::OnItsWay,
            (_, Some(cause)) => unreachable(cause),
            (Delivery::Pending | Delivery::Tripped(_), None) if target.is_due => {
                unreachable(Fault::TIMEOUT)
            }
            (_, None) => StopOutcome::Sent,
        }
    }
}
