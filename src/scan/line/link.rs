//! Whether an instrument can be trusted, and which output values it may be sent.
//!
//! | From | On | To |
//! |---|---|---|
//! | any | its port is lost | `Down` |
//! | `Connecting` | the set-up is through | `Up` |
//! | `Up`, `OutOfStep` | a reply that does not fit, or a read that was left unfinished | `OutOfStep` |
//! | `Up`, `OutOfStep` | a timeout, a third failure in a row, `initialise`, or a sleep | `Connecting` |
//! | `OutOfStep` | the resync is through | `Up` |
//! | any | a second timeout in a row, or the wrong identity | `Down` |
//! | `Down` | the set-up is through | `OnTrial` |
//! | `OnTrial` | an answer to a read, or to a write if it has no inputs | `Up` |
//!
//! Where the set-up would drop the outputs for a moment, a single timeout leads only to `OutOfStep`.

use std::time::Duration;

use crate::protocol::{Capabilities, Job};
use crate::scan::LinkStatus;
use crate::signal::{Fault, Time};

/// After this many timeouts in a row, the instrument is down and the scan no longer waits for it.
const SILENCES: u32 = 2;
/// After this many failures in a row, a resync is not enough and the instrument is set up again.
const FAILURES: u32 = 3;
const FIRST_RETRY: Duration = Duration::from_millis(250);
const LAST_RETRY: Duration = Duration::from_secs(4);

/// The state of the link to one instrument. The table at the top of this file gives the transitions.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum LinkState {
    Connecting,
    Up,
    OutOfStep,
    Down(DownCause),
    OnTrial(DownCause),
}

/// Why an instrument is down.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum DownCause {
    PortLost,
    Silent,
    WrongInstrument,
}

/// How sure alio is that the instrument on the port is the one that the rig names.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Identity {
    Unknown,
    /// The instrument was identified on an earlier connection to this address, but not yet on this one.
    Remembered,
    /// The instrument was identified earlier, but a later identification has failed.
    Presumed,
    Known,
}

/// Which values an instrument's outputs may be sent.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Permission {
    Nothing,
    Safe,
    /// Only values that are no further from safe than the last one that arrived.
    TowardSafe,
    Any,
}

/// How a job has failed.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum JobFailure {
    /// No whole reply came.
    Silence(Fault),
    OutOfStep,
    WrongInstrument,
}

/// One instrument's link state and identity, with its failure counts and its back-off.
#[derive(Debug)]
pub struct Health {
    pub link: LinkState,
    pub identity: Identity,
    /// While the instrument is down, when the back-off ends and it is tried again.
    pub retry_at: Time,
    failures: u32,
    silences: u32,
}

impl JobFailure {
    pub fn fault(self) -> Fault {
        match self {
            Self::Silence(fault) => fault,
            Self::OutOfStep | Self::WrongInstrument => Fault::OUT_OF_STEP,
        }
    }
}

impl Health {
    pub fn new() -> Self {
        Self {
            link: LinkState::Connecting,
            identity: Identity::Unknown,
            retry_at: Time::ZERO,
            failures: 0,
            silences: 0,
        }
    }

    pub fn down_cause(&self) -> Option<DownCause> {
        match self.link {
            LinkState::Down(cause) | LinkState::OnTrial(cause) => Some(cause),
            LinkState::Connecting | LinkState::Up | LinkState::OutOfStep => None,
        }
    }

    pub fn is_down(&self) -> bool {
        self.down_cause().is_some()
    }

    /// How many jobs have failed in a row.
    pub fn failures(&self) -> u32 {
        self.failures
    }

    pub fn has_just_gone_down(&self) -> bool {
        self.silences <= SILENCES
    }

    pub fn status(&self) -> LinkStatus {
        match self.down_cause() {
            Some(DownCause::PortLost) => LinkStatus::PortLost,
            Some(DownCause::Silent) => LinkStatus::Silent,
            Some(DownCause::WrongInstrument) => LinkStatus::WrongInstrument,
            None if self.link == LinkState::Up => LinkStatus::Up,
            None => LinkStatus::Connecting,
        }
    }

    /// The fault that the instrument's readings get while it is down.
    pub fn down_fault(&self) -> Option<Fault> {
        self.down_cause().map(|outage| match outage {
            DownCause::PortLost => Fault::PORT_LOST,
            DownCause::Silent => Fault::SILENT,
            DownCause::WrongInstrument => Fault::WRONG_INSTRUMENT,
        })
    }

    pub fn permission(&self) -> Permission {
        match (self.identity, self.link) {
            (Identity::Unknown | Identity::Remembered, _) => Permission::Nothing,
            (Identity::Presumed, _) => Permission::Safe,
            (Identity::Known, LinkState::Up | LinkState::OutOfStep) => Permission::Any,
            (Identity::Known, _) => Permission::TowardSafe,
        }
    }

    /// The job that the instrument needs before it can be read. A `Connect` must wait until `retry_at`.
    pub fn repair(&self) -> Option<Job> {
        match self.link {
            LinkState::Connecting | LinkState::Down(_) => Some(Job::Connect),
            LinkState::OutOfStep => Some(Job::Resync),
            LinkState::Up | LinkState::OnTrial(_) => None,
        }
    }

    /// Starts again from the set-up, without waiting out a back-off.
    pub fn reconnect(&mut self) {
        self.link = self
            .down_cause()
            .map_or(LinkState::Connecting, LinkState::Down);
        self.retry_at = Time::ZERO;
    }

    /// Forgets the identity behind a serial port, whose name can pass to another adapter. A network address stays.
    pub fn port_closed(&mut self, is_socket: bool) {
        let is_remembered = is_socket && self.identity != Identity::Unknown;
        self.identity = if is_remembered {
            Identity::Remembered
        } else {
            Identity::Unknown
        };
    }

    pub fn port_opened(&mut self, capabilities: Capabilities) {
        self.reconnect();
        if !capabilities.can_identify {
            self.identity = Identity::Known;
        }
    }

    pub fn answered(&mut self) {
        self.silences = 0;
        if matches!(self.link, LinkState::OnTrial(_)) {
            self.link = LinkState::Up;
        }
    }

    pub fn completed(&mut self, job: Job) {
        match (job, self.link) {
            (Job::Connect, LinkState::Connecting) | (Job::Resync, LinkState::OutOfStep) => {
                self.link = LinkState::Up
            }
            (Job::Connect, LinkState::Down(cause)) => self.link = LinkState::OnTrial(cause),
            _ => {}
        }
    }

    /// Resets the count of failures after a whole read, or a whole write to an instrument with no inputs.
    pub fn forget_failures(&mut self) {
        self.failures = 0;
    }

    pub fn lose_step(&mut self) {
        if self.link == LinkState::Up {
            self.link = LinkState::OutOfStep;
        }
    }

    pub fn failed(
        &mut self,
        job: Option<Job>,
        failure: JobFailure,
        capabilities: Capabilities,
        now: Time,
    ) {
        let is_timeout = matches!(failure, JobFailure::Silence(_));
        // A failed set-up or resync counts as a timeout even if a reply came: the scan has nothing to wait for.
        self.silences = self
            .silences
            .saturating_add((is_timeout || matches!(job, Some(Job::Connect | Job::Resync))).into());
        self.failures = self.failures.saturating_add(1);
        self.identity = match (self.identity, failure) {
            // The instrument may be the right one with garbled replies, and then it still needs its safe values.
            (Identity::Known | Identity::Presumed, JobFailure::WrongInstrument) => {
                Identity::Presumed
            }
            (_, JobFailure::WrongInstrument) => Identity::Unknown,
            (Identity::Remembered, _) => Identity::Presumed,
            (identity, _) => identity,
        };
        // A reset drops relays for a moment, so an instrument that replies is reset at failure 3, 6, 12 and so on.
        let is_time_to_reset =
            self.failures.is_multiple_of(FAILURES) && (self.failures / FAILURES).is_power_of_two();
        // A power cycle looks like any other timeout.
        let may_have_lost_power =
            is_timeout && (!capabilities.connect_resets_outputs || capabilities.can_stall);
        self.link = match self.link {
            _ if failure == JobFailure::WrongInstrument && self.identity == Identity::Unknown => {
                LinkState::Down(DownCause::WrongInstrument)
            }
            _ if self.is_down() || self.silences >= SILENCES => LinkState::Down(DownCause::Silent),
            LinkState::Up | LinkState::OutOfStep if !is_time_to_reset && !may_have_lost_power => {
                LinkState::OutOfStep
            }
            _ => LinkState::Connecting,
        };
        if self.is_down() {
            let doublings = self.failures.saturating_sub(SILENCES).min(8);
            self.retry_at = now + LAST_RETRY.min(FIRST_RETRY * (1 << doublings));
        }
    }
}
