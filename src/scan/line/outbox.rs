//! One instrument's outputs: what is wanted of them, what may be sent now, and what has arrived.

use super::job::JobState;
use super::link::Permission;
use crate::protocol::{Belief, Delivery, Target, Writer};
use crate::signal::Fault;

/// A safe value that nothing confirms is sent this many times, even between an instrument's own turns.
const SAFE_WRITES: u8 = 3;

/// The values that wait to be written to one instrument.
pub struct Outbox {
    slots: Vec<Slot>,
    pub writer: Writer,
    /// The write of all that is wanted.
    pub write: JobState,
    /// A write of whatever is permitted is owed, even if nobody can answer it.
    pub owes_safe: bool,
    /// The instrument may have dropped its outputs, so those that are to stay must be sent too.
    pub was_reset: bool,
}

/// Values are in the channel's unit.
#[derive(Debug, Clone, Copy)]
struct Slot {
    safe: Option<f64>,
    wanted: Option<f64>,
    /// How many writes in a row have had the safe value.
    safe_writes: u8,
    /// Why the write before the running one has failed, if it had the same value.
    failure: Option<Fault>,
}

impl Slot {
    fn wants_safe(&self) -> bool {
        self.wanted.is_some() && self.wanted == self.safe
    }

    /// The value to send, and whether it is due.
    fn permitted(&self, permission: Permission, belief: &Belief, was_reset: bool) -> (f64, bool) {
        let staying = belief.ceiling().or(self.safe).unwrap_or_default();
        match (self.wanted, self.safe, permission) {
            (None, ..) | (.., Permission::Nothing) => (staying, false),
            (Some(wanted), _, Permission::Any) => (wanted, true),
            (Some(wanted), Some(safe), Permission::TowardSafe) => {
                let value = wanted.clamp(safe.min(staying), safe.max(staying));
                let is_lowered = value != staying
                    || belief.taken().is_none()
                        && belief.ceiling().is_some()
                        && (belief.last_sent() == Some(value) || value == safe);
                (value, self.wants_safe() || is_lowered || was_reset)
            }
            (Some(wanted), ..) if self.wants_safe() => (wanted, true),
            _ => (staying, false),
        }
    }
}

impl Outbox {
    pub fn new(writer: Writer, safe: &[Option<f64>]) -> Self {
        let slot = |safe: &Option<f64>| Slot {
            safe: *safe,
            wanted: None,
            safe_writes: 0,
            failure: None,
        };
        Self {
            slots: safe.iter().map(slot).collect(),
            writer,
            write: JobState::Done,
            owes_safe: false,
            was_reset: false,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.slots.is_empty()
    }

    pub fn want(&mut self, values: impl Iterator<Item = Option<f64>>) {
        for (output, (slot, value)) in self.slots.iter_mut().zip(values).enumerate() {
            slot.wanted = value;
            if value.is_none() {
                self.writer.leave(output);
            }
        }
        self.ask_again();
    }

    /// Whether these values are wanted already, and none needs a write before the instrument's next turn.
    pub fn can_rest_with(
        &self,
        values: impl Iterator<Item = Option<f64>>,
        targets: &[Target],
    ) -> bool {
        let is_settled = |(slot, target): (&Slot, &Target)| match target.delivery {
            Delivery::OnItsWay { .. } => !target.is_due,
            Delivery::Sent => !slot.wants_safe() || slot.safe_writes >= SAFE_WRITES,
            delivery => !slot.wants_safe() || delivery == Delivery::Confirmed,
        };
        self.slots.iter().map(|slot| slot.wanted).eq(values)
            && (self.write != JobState::Done || self.slots.iter().zip(targets).all(is_settled))
    }

    /// As [`Self::account`], while a write runs on past the end of its scan. One retry after another must not hide a failure.
    pub fn account_so_far(&self, output: usize) -> Option<Fault> {
        let slot = self.slots[output];
        let has_arrived =
            slot.wanted.is_none() || slot.wanted == self.writer.belief(output).taken();
        (!has_arrived).then_some(slot.failure.unwrap_or(Fault::NOT_DUE))
    }

    pub fn want_safe(&mut self, output: usize) {
        self.slots[output].wanted = self.slots[output].safe;
        self.slots[output].safe_writes = 0;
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

    /// An output is to be safe, and no write has had that value yet. That goes before all else.
    pub fn has_unsent_safe_value(&self) -> bool {
        (0..self.slots.len()).any(|output| self.is_safe_value_waiting(output))
    }

    pub fn is_safe_value_waiting(&self, output: usize) -> bool {
        self.slots[output].wants_safe() && self.slots[output].safe_writes == 0
    }

    /// Gives a write its targets. A target that has changed is pending again.
    pub fn aim(&self, permission: Permission, targets: &mut [Target]) {
        for (at, (slot, target)) in self.slots.iter().zip(targets).enumerate() {
            let (value, is_due) =
                slot.permitted(permission, self.writer.belief(at), self.was_reset);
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

    /// Makes every wanted value a pending target, whatever has become of earlier writes.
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

    /// A write of these targets begins, and will send every safe one whatever goes wrong.
    /// One that `is_repeat` of the last leaves out those that have arrived.
    pub fn begin(&mut self, permission: Permission, is_repeat: bool, targets: &mut [Target]) {
        self.aim(permission, targets);
        self.owes_safe = false;
        self.was_reset = false;
        for (slot, target) in self.slots.iter_mut().zip(targets) {
            slot.failure = match target.delivery {
                Delivery::Failed(fault) => Some(fault),
                _ => None,
            };
            if !is_repeat || !target.delivery.has_arrived() {
                target.delivery = Delivery::Pending;
            }
            if target.is_due {
                slot.safe_writes = if target.is_safe {
                    slot.safe_writes.saturating_add(1)
                } else {
                    0
                };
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
        let slot = self.slots[output];
        let wanted = slot.wanted?;
        let was_safe = self.writer.belief(output).taken() == slot.safe;
        let fault = match target.delivery {
            _ if excuse.is_some() => excuse,
            _ if self.write != JobState::Done || wanted != target.value => Some(Fault::NOT_SENT),
            Delivery::Pending | Delivery::Tripped(_) => Some(Fault::TIMEOUT),
            Delivery::Failed(fault) => Some(fault),
            Delivery::OnItsWay { .. } if target.is_safe => Some(Fault::SAFE_ON_ITS_WAY),
            Delivery::OnItsWay { is_expected: true } => Some(Fault::FOLLOWING),
            Delivery::OnItsWay { is_expected: false } => Some(Fault::ON_ITS_WAY),
            Delivery::Sent if !has_answered && target.is_safe && !was_safe => {
                Some(Fault::UNCONFIRMED)
            }
            Delivery::Sent | Delivery::Confirmed => None,
        };
        if fault.is_none() {
            self.writer.arrive(output, wanted);
        }
        fault
    }
}
