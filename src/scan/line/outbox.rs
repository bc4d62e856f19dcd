//! One instrument's outputs: what is wanted of them, what may be sent now, and what has arrived.

use super::job::JobState;
use super::link::Permission;
use crate::protocol::{Delivery, Target};
use crate::signal::Fault;

/// The values that wait to be written to one instrument.
pub struct Outbox {
    slots: Vec<Slot>,
    /// The write of all that is wanted.
    pub write: JobState,
    /// A write of whatever is permitted is owed, even if nobody can answer it.
    pub owes_safe: bool,
    /// The instrument may have dropped its outputs, so those that are to stay must be sent too.
    pub was_reset: bool,
}

/// Values are on the channel.
#[derive(Debug, Clone, Copy)]
struct Slot {
    safe: Option<f64>,
    wanted: Option<f64>,
    /// The last value that surely arrived, or one nearer to safe that has been sent since.
    ceiling: Option<f64>,
    /// That has yet to be known to have arrived.
    is_lowered: bool,
    /// The last value that was sent is the safe one.
    was_told_safe: bool,
}

impl Slot {
    fn wants_safe(&self) -> bool {
        self.wanted.is_some() && self.wanted == self.safe
    }

    /// The value to send, and whether it is due.
    fn permitted(&mut self, permission: Permission, was_reset: bool) -> (f64, bool) {
        let staying = self.ceiling.or(self.safe).unwrap_or_default();
        match (self.wanted, self.safe, permission) {
            (None, ..) | (.., Permission::Nothing) => (staying, false),
            (Some(wanted), _, Permission::Any) => (wanted, true),
            (Some(wanted), Some(safe), Permission::TowardSafe) => {
                let value = wanted.clamp(safe.min(staying), safe.max(staying));
                self.is_lowered |= self.ceiling.is_some_and(|ceiling| ceiling != value);
                self.ceiling = self.ceiling.map(|_| value);
                (value, self.wants_safe() || self.is_lowered || was_reset)
            }
            (Some(wanted), ..) if self.wants_safe() => (wanted, true),
            _ => (staying, false),
        }
    }
}

impl Outbox {
    pub fn new(safe: impl Iterator<Item = Option<f64>>) -> Self {
        let slot = |safe| Slot {
            safe,
            wanted: None,
            ceiling: None,
            is_lowered: false,
            was_told_safe: false,
        };
        Self {
            slots: safe.map(slot).collect(),
            write: JobState::Done,
            owes_safe: false,
            was_reset: false,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.slots.is_empty()
    }

    pub fn recall(&mut self, output: usize, value: f64) {
        self.slots[output].ceiling = Some(value);
    }

    pub fn want(&mut self, values: impl Iterator<Item = Option<f64>>) {
        for (slot, value) in self.slots.iter_mut().zip(values) {
            slot.wanted = value;
        }
        self.ask_again();
    }

    pub fn wants_already(&self, values: impl Iterator<Item = Option<f64>>) -> bool {
        self.slots.iter().map(|slot| slot.wanted).eq(values)
    }

    /// What is wanted of it is what it is last known to have had.
    pub fn has_arrived(&self, output: usize) -> bool {
        let slot = self.slots[output];
        slot.wanted.is_none() || slot.wanted == slot.ceiling && !slot.is_lowered
    }

    pub fn want_safe(&mut self, output: usize) {
        self.slots[output].wanted = self.slots[output].safe;
        self.slots[output].was_told_safe = false;
    }

    pub fn want_all_safe(&mut self) {
        for output in 0..self.slots.len() {
            self.want_safe(output);
        }
        self.ask_again();
    }

    pub fn ask_again(&mut self) {
        if self.slots.iter().any(|slot| slot.wanted.is_some()) {
            self.write = JobState::Wanted;
        }
    }

    /// An output is to be safe, and has not been told. That goes before all else.
    pub fn has_unsent_safe_value(&self) -> bool {
        (0..self.slots.len()).any(|output| self.is_safe_value_waiting(output))
    }

    pub fn is_safe_value_waiting(&self, output: usize) -> bool {
        self.slots[output].wants_safe() && !self.slots[output].was_told_safe
    }

    /// Gives a write its targets. One that has changed has yet to be delivered.
    pub fn aim(&mut self, permission: Permission, targets: &mut [Target]) {
        for (slot, target) in self.slots.iter_mut().zip(targets) {
            let (value, is_due) = slot.permitted(permission, self.was_reset);
            let is_same = target.value == value && target.is_due == is_due;
            *target = Target {
                value,
                is_due,
                is_safe: Some(value) == slot.safe,
                delivery: if is_same {
                    target.delivery
                } else {
                    Delivery::Pending
                },
            };
        }
    }

    /// Nothing that was sent before counts for what is wanted now.
    pub fn begin_afresh(&self, targets: &mut [Target]) {
        for (slot, target) in self.slots.iter().zip(targets) {
            *target = Target {
                value: slot.wanted.unwrap_or(target.value),
                is_due: slot.wanted.is_some(),
                is_safe: slot.wants_safe(),
                delivery: Delivery::Pending,
            };
        }
    }

    /// A write of these targets begins, and its driver will send every safe one whatever goes wrong.
    pub fn begin(&mut self, permission: Permission, targets: &mut [Target]) {
        self.aim(permission, targets);
        self.owes_safe = false;
        self.was_reset = false;
        for (slot, target) in self.slots.iter_mut().zip(targets) {
            target.delivery = Delivery::Pending;
            if target.is_due {
                slot.was_told_safe = target.is_safe;
            }
        }
    }

    /// Why an output may not have the value that the scan wanted, given what became of its `target`.
    /// There is an `excuse` while its instrument is down.
    pub fn account(
        &mut self,
        output: usize,
        target: Target,
        excuse: Option<Fault>,
        has_answered: bool,
    ) -> Option<Fault> {
        let slot = &mut self.slots[output];
        slot.wanted?;
        let was_safe = slot.ceiling == slot.safe && !slot.is_lowered;
        let fault = match target.delivery {
            _ if excuse.is_some() => excuse,
            _ if self.write != JobState::Done || slot.wanted != Some(target.value) => {
                Some(Fault::NOT_SENT)
            }
            Delivery::Pending | Delivery::Tripped(_) => Some(Fault::TIMEOUT),
            Delivery::Failed(fault) => Some(fault),
            Delivery::Sent if !has_answered && target.is_safe && !was_safe => {
                Some(Fault::UNCONFIRMED)
            }
            Delivery::Sent | Delivery::Confirmed => None,
        };
        if fault.is_none() {
            slot.ceiling = slot.wanted;
            slot.is_lowered = false;
        } else if !slot.was_told_safe {
            // Another value may have arrived all the same.
            slot.is_lowered |= slot.ceiling == slot.safe;
        }
        fault
    }
}
