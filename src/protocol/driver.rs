//! What to say to an instrument, and what its replies mean. Timeouts, retries and quiet
//! lines are the same for every instrument, so they belong to the scan task and not here.

use std::time::Duration;

use crate::signal::{Fault, Reading};

/// A short conversation with an instrument.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Job {
    /// Start from any state, even one left by another program. It may reset the outputs.
    Connect,
    /// Get back in step, and leave the outputs alone.
    Resync,
    Read,
    /// Only for a driver that does not write at once.
    Write,
    Shutdown,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Step {
    /// Send the request, and go on.
    Send,
    /// Send the request, and wait for a reply.
    Ask,
    /// As `Ask`, but the reply may not come, and after this long the job goes on without it.
    AskBriefly(Duration),
    /// Take a line from an instrument that talks unasked.
    Listen,
    /// Leave the instrument in peace, from when the bytes so far have left.
    Pause(Duration),
    Done,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    Accepted,
    /// Not the reply, which may still come.
    Stray,
    /// The reply, but spoilt. The job goes on once the rest of it has had time to arrive.
    Damaged,
    /// Either the reply, spoilt, or something before it. The job goes on once a true reply has had time to pass.
    Doubtful,
    /// Requests and replies no longer pair up.
    OutOfStep,
    /// Something else is on this port, and must not be sent any outputs.
    WrongInstrument,
}

/// What a job has found out so far.
#[derive(Debug, Clone)]
pub struct Results {
    /// [`Fault::NO_VALUE`] until the driver knows better.
    pub inputs: Vec<Reading>,
    /// Why an output may not have the value that it was sent.
    pub outputs: Vec<Option<Fault>>,
    /// Details for the event log.
    pub remark: Option<String>,
}

impl Results {
    pub fn new(inputs: usize, outputs: usize) -> Self {
        Self {
            inputs: vec![Err(Fault::NO_VALUE); inputs],
            outputs: vec![None; outputs],
            remark: None,
        }
    }
}

pub trait Driver: Send {
    /// `outputs` are the values that a write is to send.
    fn start(&mut self, job: Job, outputs: &[f64]);

    /// The job's next step. A request is appended to `request`.
    fn next(&mut self, request: &mut Vec<u8>) -> Step;

    fn reply(&mut self, frame: &[u8], results: &mut Results) -> Verdict;

    /// A second frame has come right behind an accepted reply. True if it could as well have been the reply.
    fn is_rival_reply(&self, _frame: &[u8]) -> bool {
        false
    }

    /// False if the last read, finished or not, calls for [`Job::Resync`].
    fn is_in_step(&self) -> bool;

    /// True if outputs get no reply and need no pauses, so that [`Self::encode_outputs`] is all there is to a write.
    fn writes_at_once(&self) -> bool;

    /// All the bytes that set the outputs, in one piece. It can be called in the middle of a job.
    fn encode_outputs(&self, outputs: &[f64], bytes: &mut Vec<u8>);

    /// All the bytes of [`Job::Shutdown`], for when there is no time for replies.
    fn encode_shutdown(&self, _bytes: &mut Vec<u8>) {}
}
