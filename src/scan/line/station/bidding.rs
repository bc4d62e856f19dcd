//! Which job an instrument asks to have the line for, and how urgently.

use super::Station;
use crate::protocol::Job;
use crate::scan::line::closing::StopStage;
use crate::scan::line::job::JobState;
use crate::scan::line::link::{LinkState, Permission};
use crate::signal::Time;

/// How urgent a bid for the line is. The first in this order wins.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Urgency {
    SafeValues,
    Routine,
    /// An instrument with a period of its own goes after those that a scan needs.
    OwnPace,
    /// On a shared bus, an instrument that answers goes before one that does not.
    Outage,
}

/// A job that a station asks to have the line for.
#[derive(Debug, Clone, Copy)]
pub struct Bid {
    pub job: Job,
    /// The job waits for no reply, and keeps only the pauses.
    pub is_blind: bool,
    pub urgency: Urgency,
}

impl Station {
    /// The latest time at which to feed the instrument's watchdog, with a margin before it runs out.
    pub fn feed_deadline(&self) -> Time {
        self.capabilities
            .watchdog
            .map_or(Time::NEVER, |timeout| self.feed_at + timeout / 2)
    }

    pub fn is_feed_due(&self, now: Time) -> bool {
        now >= self.feed_at && self.closing.is_none() && self.health.link == LinkState::Up
    }

    /// Whether a safe value is waiting and may be sent. It must not wait for the link to be repaired.
    pub fn has_unsent_safe_value(&self) -> bool {
        self.outbox.has_unsent_safe_value() && self.permission() != Permission::Nothing
    }

    pub fn needs_turn_for_safe_values(&self) -> bool {
        self.has_unsent_safe_value() && !self.capabilities.writes_at_once
    }

    /// Whether to probe an instrument with no inputs. No read would show that it is there to get its safe values.
    pub fn needs_probe(&self) -> bool {
        !self.has_answered
            && !self.has_inputs()
            && self.capabilities.can_probe
            && self.health.link == LinkState::Up
    }

    /// The station's most urgent job that can start now. Safe values come before any repair.
    pub fn bid(&self, now: Time) -> Option<Bid> {
        let is_down = self.health.is_down();
        let urgency = if self.is_suspect() {
            Urgency::Outage
        } else if self.cadence.is_some() {
            Urgency::OwnPace
        } else {
            Urgency::Routine
        };
        let asking = |job| {
            Some(Bid {
                job,
                is_blind: false,
                urgency,
            })
        };
        let permission = self.permission();
        let has_unsent_safe_value = self.has_unsent_safe_value();
        let may_ask =
            permission == Permission::Any || !is_down && permission != Permission::Nothing;
        let owes_safe = self.outbox.owes_safe && permission != Permission::Nothing;
        if let Some(closing) = &self.closing {
            let is_blind = closing.is_out_of_reach() && closing.stage == StopStage::Shutdown;
            if closing.is_out_of_reach() && (has_unsent_safe_value || owes_safe) {
                return Some(Bid {
                    job: Job::Write,
                    is_blind: true,
                    urgency: Urgency::SafeValues,
                });
            }
            let urgency = if has_unsent_safe_value {
                Urgency::SafeValues
            } else {
                urgency
            };
            let is_due = self.repeat_at == Time::NEVER || now >= self.repeat_at;
            return closing.job().filter(|_| is_due).map(|job| Bid {
                job,
                is_blind,
                urgency,
            });
        }
        let writes_in_turn = !self.capabilities.writes_at_once;
        if writes_in_turn && (has_unsent_safe_value || owes_safe && is_down) {
            return Some(Bid {
                job: Job::Write,
                is_blind: !may_ask,
                urgency: Urgency::SafeValues,
            });
        }
        let wants_write = writes_in_turn
            && self.outbox.write == JobState::Wanted
            && permission == Permission::Any;
        match self.health.repair() {
            Some(Job::Connect) if now < self.health.retry_at => None,
            Some(Job::Connect) => asking(Job::Connect),
            _ if now >= self.feed_at && !is_down => asking(Job::Feed),
            _ if wants_write => asking(Job::Write),
            Some(repair) => asking(repair),
            None if self.needs_probe() => asking(Job::Probe),
            None if self.read == JobState::Wanted
                || self.has_inputs() && (is_down || !self.was_tried) =>
            {
                asking(Job::Read)
            }
            None if now >= self.repeat_at => asking(Job::Write),
            None => None,
        }
    }

    /// The lowest rank gets the line. Silent instruments take turns, so that a dead one cannot keep out the others.
    pub fn rank(&self, bid: Bid) -> (Urgency, Option<Time>) {
        (
            bid.urgency,
            (bid.urgency == Urgency::Outage).then_some(self.started_at),
        )
    }

    /// When the station will next bid with no scan asking it to: for a retry, or to feed its watchdog.
    pub fn next_bid_at(&self) -> Time {
        match self.health.repair() {
            _ if self.closing.is_some() => self.repeat_at,
            Some(Job::Connect) => self.health.retry_at,
            _ if self.health.is_down() => Time::NEVER,
            _ => self.feed_at.min(self.repeat_at),
        }
    }
}
