//! The steps that one output goes through in a write: check, send and verify.

use super::belief::Belief;
use super::wear::{Backoff, Wear};
use super::{OutputRules, ReadBack};
use crate::protocol::{Delivery, Finding, Shown, Target, Trip};
use crate::signal::{Fault, Time};

/// One output of an instrument, with all that the policy knows of it.
#[derive(Debug, Clone)]
pub struct WrittenOutput {
    pub rules: OutputRules,
    /// If it is a switch, the outputs that must have their values before it goes on.
    pub settings: Vec<usize>,
    pub belief: Belief,
    /// The value that the running write is about, and what comes next for it.
    pub aim: Option<f64>,
    pub step: WriteStep,
    /// The instrument has been found to have changed the output, in the running write.
    pub has_tripped: bool,
    /// Since when the instrument has answered that it is busy.
    pub busy_since: Option<Time>,
    /// For a switch that waits for its settings, since when.
    pub waits_since: Option<Time>,
    /// alio has given the output a value other than the safe one.
    pub was_driven: bool,
    pub wear: Wear,
    backoff: Backoff,
    /// A read-back has just shown a strange value. One reply can be spoilt, so it is asked again.
    is_in_doubt: bool,
    /// When the output was last written, and what the instrument said to that.
    sent_at: Time,
    receipt: Delivery,
    /// Since the last write, the instrument has moved on along the values that it was sent.
    is_following: bool,
    /// This model does not have the read-back.
    is_unreadable: bool,
}

/// What comes next for an output in the running write.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum WriteStep {
    /// Read it, to learn whether it needs a write and whether the instrument has changed it.
    Check,
    Send,
    /// Read it, because an instrument may acknowledge a value and keep another.
    Verify,
    Done,
}

impl WrittenOutput {
    pub fn new(rules: OutputRules, safe: Option<f64>, settings: Vec<usize>) -> Self {
        Self {
            rules,
            settings,
            belief: Belief::new(safe),
            aim: None,
            step: WriteStep::Done,
            has_tripped: false,
            busy_since: None,
            waits_since: None,
            was_driven: false,
            wear: Wear::default(),
            backoff: Backoff::default(),
            is_in_doubt: false,
            sent_at: Time::ZERO,
            receipt: Delivery::Pending,
            is_following: false,
            is_unreadable: false,
        }
    }

    /// Begins anew if the target has changed, and leaves out the steps that need an answer if none can come.
    pub fn aim_at(&mut self, target: Target, is_blind: bool) {
        if self.aim.replace(target.value) != Some(target.value) {
            self.is_in_doubt = false;
            self.step = match self.rules.read_back {
                ReadBack::OnChange => WriteStep::Check,
                ReadBack::Never | ReadBack::AfterWrite => WriteStep::Send,
            };
        }
        self.step = match self.step {
            // Unchecked, any other value than the safe one could undo the instrument's own trip.
            WriteStep::Check if is_blind && (target.is_safe || self.is_unreadable) => {
                WriteStep::Send
            }
            WriteStep::Check | WriteStep::Verify if is_blind => WriteStep::Done,
            step => step,
        };
    }

    pub fn awaits_second_look(&self) -> bool {
        self.is_in_doubt && self.step == WriteStep::Check
    }

    pub fn send(&mut self, target: Target, now: Time) {
        self.aim = Some(target.value);
        // An instrument cannot be late with a value that it never got.
        if self.receipt == Delivery::Pending {
            self.belief.forget_deadline();
        }
        self.belief.send(target.value, &self.rules, now);
        self.was_driven |= !target.is_safe;
        self.sent_at = now;
        self.receipt = Delivery::Pending;
    }

    /// Takes what came of a command. Gives the delivery, which stays pending while a step is left or if nothing is known.
    pub fn take_receipt(
        &mut self,
        finding: Option<Finding>,
        is_blind: bool,
        now: Time,
    ) -> Delivery {
        self.step = WriteStep::Done;
        self.busy_since
            .take_if(|_| !matches!(finding, Some(Finding::Busy(_))));
        let is_taken = |shown| self.aim.is_some_and(|value| self.rules.agree(value, shown));
        self.receipt = match finding {
            None | Some(Finding::Unreadable) => return Delivery::Pending,
            Some(Finding::Stalled) => return self.trip(Trip::Stalled),
            Some(Finding::Refused(fault)) => {
                self.belief.retract(self.sent_at);
                return Delivery::Failed(fault);
            }
            Some(Finding::Busy(fault)) => {
                self.belief.retract(self.sent_at);
                return self.wait_while_busy(fault, now);
            }
            Some(Finding::Spoilt(fault)) => Delivery::Failed(fault),
            Some(Finding::Shows(shown))
                if self.rules.read_back == ReadBack::Never && !is_taken(shown) =>
            {
                Delivery::Failed(Fault::NOT_TAKEN)
            }
            Some(Finding::Sent) => Delivery::Sent,
            Some(Finding::Acknowledged | Finding::Shows(_)) => Delivery::Confirmed,
        };
        if matches!(self.receipt, Delivery::Sent | Delivery::Confirmed) && !is_blind {
            self.belief.note_sent_whole(&self.rules, now);
        }
        match self.rules.read_back {
            ReadBack::OnChange if self.is_unreadable => self.receipt,
            ReadBack::Never => self.receipt,
            ReadBack::OnChange | ReadBack::AfterWrite => {
                self.step = WriteStep::Verify;
                Delivery::Pending
            }
        }
    }

    /// Takes what came of a read-back, as [`Self::take_receipt`] does for a command.
    pub fn take_read_back(
        &mut self,
        finding: Option<Finding>,
        target: Target,
        now: Time,
    ) -> Delivery {
        let is_check = self.step == WriteStep::Check;
        if let Some(Finding::Shows(shown)) = finding {
            self.is_unreadable = false;
            return self.take_shown(shown, target, now);
        }
        self.is_unreadable |= finding == Some(Finding::Unreadable);
        self.step = WriteStep::Done;
        match finding {
            Some(Finding::Unreadable) if !is_check => self.receipt,
            _ if is_check && (target.is_safe || finding == Some(Finding::Unreadable)) => {
                self.go_on_to_send()
            }
            Some(Finding::Busy(fault)) => self.wait_while_busy(fault, now),
            Some(Finding::Refused(fault) | Finding::Spoilt(fault)) => Delivery::Failed(fault),
            _ => Delivery::Pending,
        }
    }

    fn take_shown(&mut self, shown: Shown, target: Target, now: Time) -> Delivery {
        let was_in_doubt = std::mem::take(&mut self.is_in_doubt);
        let was_moving = self.belief.has_moved();
        if !self.belief.observe(shown, &self.rules, now) {
            let can_trip = self.rules.read_back == ReadBack::OnChange && !self.has_tripped;
            if can_trip && !was_in_doubt {
                self.is_in_doubt = true;
                return Delivery::Pending;
            }
            self.belief.adopt(shown);
            if can_trip {
                return self.trip(Trip::Changed);
            }
        }
        let is_check = std::mem::replace(&mut self.step, WriteStep::Done) == WriteStep::Check;
        let holds = self.belief.holds(target, &self.rules);
        // One move that stops short of the value may be a limit in the instrument.
        let is_following = was_moving || self.belief.shows_a_sent_value(&self.rules);
        if is_check || self.rules.read_back == ReadBack::AfterWrite {
            self.is_following =
                self.belief.has_moved() && is_following && self.receipt != Delivery::Pending;
        }
        if holds {
            self.busy_since = None;
            self.backoff = Backoff::default();
            self.belief.arrive(target.value);
            return Delivery::Confirmed;
        }
        let is_on_its_way = self.belief.is_on_its_way(&self.rules, now);
        match (is_check, is_on_its_way) {
            (true, true) if self.must_send(target, now) => self.go_on_to_send(),
            // A safe value that was not acknowledged, and does not show, gets no benefit of the doubt.
            (false, true)
                if target.is_safe
                    && !self.belief.has_moved()
                    && matches!(self.receipt, Delivery::Failed(_)) =>
            {
                self.receipt
            }
            (_, true) => Delivery::OnItsWay {
                is_expected: self.is_following && !self.rules.is_logic,
            },
            (true, false) if !self.backoff.withholds(target) => self.go_on_to_send(),
            (true, false) => Delivery::Failed(Fault::NOT_TAKEN),
            (false, false) => {
                self.backoff.failed(target.value);
                Delivery::Failed(Fault::NOT_TAKEN)
            }
        }
    }

    /// A value that is on its way is sent again only if it may have been lost.
    fn must_send(&self, target: Target, now: Time) -> bool {
        let may_be_lost = match self.receipt {
            Delivery::Confirmed => false,
            Delivery::Sent => target.is_safe || now >= self.sent_at + self.rules.settling_time / 2,
            _ => true,
        };
        self.belief.last_sent() != Some(target.value)
            || !self.belief.is_waiting()
            || !self.belief.is_sent_whole()
            || may_be_lost && !self.belief.has_moved()
    }

    fn go_on_to_send(&mut self) -> Delivery {
        self.step = WriteStep::Send;
        Delivery::Pending
    }

    fn wait_while_busy(&mut self, fault: Fault, now: Time) -> Delivery {
        if now < *self.busy_since.get_or_insert(now) + self.rules.settling_time {
            Delivery::OnItsWay { is_expected: false }
        } else {
            Delivery::Failed(fault)
        }
    }

    /// Whoever runs the write then gives the output its safe value as a new target.
    fn trip(&mut self, trip: Trip) -> Delivery {
        self.has_tripped = true;
        self.aim = None;
        Delivery::Tripped(trip)
    }
}
