//! Whether an instrument can be trusted, and with what.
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

use crate::protocol::{Job, Traits};
use crate::scan::LinkStatus;
use crate::signal::{Fault, Time};

/// After this many timeouts in a row, the scan no longer waits for it.
const SILENCES: u32 = 2;
/// After this many failures in a row, getting back in step is not enough.
const FAILURES: u32 = 3;
const FIRST_RETRY: Duration = Duration::from_millis(250);
const LAST_RETRY: Duration = Duration::from_secs(4);

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Link {
    Connecting,
    Up,
    OutOfStep,
    Down(Outage),
    OnTrial(Outage),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Outage {
    PortLost,
    Silent,
    WrongInstrument,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Identity {
    Unknown,
    /// It was the right one on an earlier connection to this address, and has yet to be asked on this one.
    Remembered,
    /// It was the right one, and has since failed to say so.
    Presumed,
    Known,
}

/// Which values its outputs may be sent.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Permission {
    Nothing,
    Safe,
    /// None that is further from safe than the last that arrived.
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

#[derive(Debug)]
pub struct Health {
    pub link: Link,
    pub identity: Identity,
    /// While it is down, when to try again.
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
            link: Link::Connecting,
            identity: Identity::Unknown,
            retry_at: Time::ZERO,
            failures: 0,
            silences: 0,
        }
    }

    pub fn outage(&self) -> Option<Outage> {
        match self.link {
            Link::Down(outage) | Link::OnTrial(outage) => Some(outage),
            Link::Connecting | Link::Up | Link::OutOfStep => None,
        }
    }

    pub fn is_down(&self) -> bool {
        self.outage().is_some()
    }

    /// In a row.
    pub fn failures(&self) -> u32 {
        self.failures
    }

    pub fn has_just_gone_down(&self) -> bool {
        self.silences <= SILENCES
    }

    pub fn status(&self) -> LinkStatus {
        match self.outage() {
            Some(Outage::PortLost) => LinkStatus::PortLost,
            Some(Outage::Silent) => LinkStatus::Silent,
            Some(Outage::WrongInstrument) => LinkStatus::WrongInstrument,
            None if self.link == Link::Up => LinkStatus::Up,
            None => LinkStatus::Connecting,
        }
    }

    /// Why it gives no readings, if it is down.
    pub fn excuse(&self) -> Option<Fault> {
        self.outage().map(|outage| match outage {
            Outage::PortLost => Fault::PORT_LOST,
            Outage::Silent => Fault::SILENT,
            Outage::WrongInstrument => Fault::WRONG_INSTRUMENT,
        })
    }

    pub fn permission(&self) -> Permission {
        match (self.identity, self.link) {
            (Identity::Unknown | Identity::Remembered, _) => Permission::Nothing,
            (Identity::Presumed, _) => Permission::Safe,
            (Identity::Known, Link::Up | Link::OutOfStep) => Permission::Any,
            (Identity::Known, _) => Permission::TowardSafe,
        }
    }

    /// The job that it needs before it can be read, from `retry_at` on.
    pub fn repair(&self) -> Option<Job> {
        match self.link {
            Link::Connecting | Link::Down(_) => Some(Job::Connect),
            Link::OutOfStep => Some(Job::Resync),
            Link::Up | Link::OnTrial(_) => None,
        }
    }

    /// Starts again from the set-up, without waiting out a back-off.
    pub fn reconnect(&mut self) {
        self.link = self.outage().map_or(Link::Connecting, Link::Down);
        self.retry_at = Time::ZERO;
    }

    /// The name of a serial port can pass to another adapter while it is away. A network address stays.
    pub fn port_closed(&mut self, is_socket: bool) {
        let is_remembered = is_socket && self.identity != Identity::Unknown;
        self.identity = if is_remembered {
            Identity::Remembered
        } else {
            Identity::Unknown
        };
    }

    pub fn port_opened(&mut self, traits: Traits) {
        self.reconnect();
        if !traits.can_identify {
            self.identity = Identity::Known;
        }
    }

    pub fn answered(&mut self) {
        self.silences = 0;
        if matches!(self.link, Link::OnTrial(_)) {
            self.link = Link::Up;
        }
    }

    pub fn completed(&mut self, job: Job) {
        match (job, self.link) {
            (Job::Connect, Link::Connecting) | (Job::Resync, Link::OutOfStep) => {
                self.link = Link::Up
            }
            (Job::Connect, Link::Down(outage)) => self.link = Link::OnTrial(outage),
            _ => {}
        }
    }

    /// A whole scan's work has gone well.
    pub fn forget_failures(&mut self) {
        self.failures = 0;
    }

    pub fn lose_step(&mut self) {
        if self.link == Link::Up {
            self.link = Link::OutOfStep;
        }
    }

    pub fn failed(&mut self, job: Option<Job>, failure: JobFailure, traits: Traits, now: Time) {
        let is_timeout = matches!(failure, JobFailure::Silence(_));
        // A repair that fails leaves nothing to wait for, even if the instrument did say something.
        self.silences = self
            .silences
            .saturating_add((is_timeout || matches!(job, Some(Job::Connect | Job::Resync))).into());
        self.failures = self.failures.saturating_add(1);
        self.identity = match (self.identity, failure) {
            // It may be the right one whose replies are spoilt, and that still needs its safe values.
            (Identity::Known | Identity::Presumed, JobFailure::WrongInstrument) => {
                Identity::Presumed
            }
            (_, JobFailure::WrongInstrument) => Identity::Unknown,
            (Identity::Remembered, _) => Identity::Presumed,
            (identity, _) => identity,
        };
        // A reset drops relays for a moment, so an instrument that does answer gets fewer and fewer of them.
        let is_time_to_reset =
            self.failures.is_multiple_of(FAILURES) && (self.failures / FAILURES).is_power_of_two();
        // A power cycle looks like any other timeout.
        let may_have_lost_power =
            is_timeout && (!traits.connect_resets_outputs || traits.can_stall);
        self.link = match self.link {
            _ if failure == JobFailure::WrongInstrument && self.identity == Identity::Unknown => {
                Link::Down(Outage::WrongInstrument)
            }
            _ if self.is_down() || self.silences >= SILENCES => Link::Down(Outage::Silent),
            Link::Up | Link::OutOfStep if !is_time_to_reset && !may_have_lost_power => {
                Link::OutOfStep
            }
            _ => Link::Connecting,
        };
        if self.is_down() {
            let doublings = self.failures.saturating_sub(SILENCES).min(8);
            self.retry_at = now + LAST_RETRY.min(FIRST_RETRY * (1 << doublings));
        }
    }
}
