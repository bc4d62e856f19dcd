//! How far a job has come.

use crate::protocol::Job;
use crate::signal::Time;

/// A read or a write that the scan has asked for.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum JobState {
    Done,
    Wanted,
    Running,
}

#[derive(Debug, Clone, Copy)]
pub struct RunningJob {
    pub job: Job,
    pub since: Time,
    /// Nobody waits for it any more, so it ends with the reply that is due.
    pub abandoned: bool,
    /// For a job that waits for no reply: the line is in doubt until then at least.
    pub blind_until: Option<Time>,
}
