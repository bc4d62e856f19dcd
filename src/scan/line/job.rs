//! How far a job has come.

use crate::protocol::Job;
use crate::signal::Time;

/// How far a read or a write that the scan asks for has come.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum JobState {
    Done,
    Wanted,
    Running,
}

/// The job that has the line now.
#[derive(Debug, Clone, Copy)]
pub struct RunningJob {
    pub job: Job,
    pub since: Time,
    /// The job's result is no longer wanted, so the job ends after the reply that is due.
    pub abandoned: bool,
    /// Set for a blind job, which waits for no reply. Afterwards the line settles until this time at least.
    pub blind_until: Option<Time>,
}
