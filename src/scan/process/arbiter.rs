//! The one place that decides what an output is, and why.

use super::Process;
use super::annunciator::AlarmSource;
use crate::scan::{GuardId, LoopId, OutputId};
use crate::signal::state::{Archive, State};
use crate::signal::{Fault, SignalId, SignalRole, is_on};

/// Who last set a signal. The signal keeps that value until somebody else sets it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Author {
    Rig,
    Operator,
    Regulator(LoopId),
    /// A trip made the signal safe.
    Trip,
    /// This loop made the signal safe because it cannot regulate.
    Failure(LoopId),
    /// This loop made the signal safe because it is resting.
    Rest(LoopId),
}

/// Why every output is held safe.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Halt {
    #[default]
    Operator,
    Outage,
    /// A resumed run cannot be sure of its state.
    Doubt,
}

/// Why an output has its value. Where several reasons apply, the first in this list wins.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Reason {
    Halt(Halt),
    /// The instrument has changed the output by itself.
    SelfTrip,
    Trip(GuardId),
    /// The input of a severe alarm is faulty.
    Blind(GuardId),
    Gate(SignalId),
    /// The trip has been acknowledged, and nobody has set the output since.
    AfterTrip,
    Failure(LoopId),
    Rest(LoopId),
    /// The output is safe in place of this one, which has no safe value, so that their instrument is switched off.
    StandsIn(OutputId),
    Manual,
    Regulator(LoopId),
    Initial,
}

/// The value that an output is to have, and the reason for it.
#[derive(Debug, Clone, Copy)]
pub struct Decision {
    /// The value in the signal's unit. With `None`, nothing is sent.
    pub value: Option<f64>,
    pub reason: Reason,
}

impl Author {
    pub fn regulator(self) -> Option<LoopId> {
        match self {
            Self::Regulator(id) | Self::Failure(id) | Self::Rest(id) => Some(id),
            Self::Rig | Self::Operator | Self::Trip => None,
        }
    }
}

impl Reason {
    pub fn means_safe(self) -> bool {
        !matches!(self, Self::Manual | Self::Regulator(_) | Self::Initial)
    }

    /// Whether the output is forced safe whatever is asked of it, as opposed to having been set to its safe value.
    pub fn overrules(self) -> bool {
        self.means_safe() && !matches!(self, Self::AfterTrip | Self::Failure(_) | Self::Rest(_))
    }
}

impl Process {
    pub(super) fn decide(&self, id: OutputId) -> Decision {
        let output = &self.plan.outputs[id];
        let signal = &self.plan.signals[output.signal];
        let mut reason = self.own_reason(id);
        if !reason.means_safe() {
            let mut left = output.stands_in_for.iter().copied();
            let needy = left
                .find(|left| self.own_reason(*left).means_safe() || self.awaits_regulator(*left));
            reason = needy.map_or(reason, Reason::StandsIn);
        }
        let demand = self.board.demand(output.signal);
        let value = match signal.span {
            _ if reason.means_safe() || !demand.is_finite() => signal.safe,
            _ if reason == Reason::Initial && output.starts_unset => None,
            Some([low, high]) => Some(demand.clamp(low, high)),
            None => Some(demand),
        };
        Decision { value, reason }
    }

    /// Until its regulator's first turn, a setting has whatever the instrument's last user left in it.
    fn awaits_regulator(&self, id: OutputId) -> bool {
        let output = &self.plan.outputs[id];
        let will_set = |each: &super::loops::Loop| {
            each.drives(output.signal) && !each.plan.starts_manual && !each.plan.standby
        };
        output.starts_unset
            && self.own_reason(id) == Reason::Initial
            && self.loops.iter().any(will_set)
    }

    fn own_reason(&self, id: OutputId) -> Reason {
        let output = &self.plan.outputs[id];
        let guard = |holds: fn(&super::Guard, SignalId) -> bool| {
            self.guards.position(|guard| holds(guard, output.signal))
        };
        let is_shut = |gate: &SignalId| !self.board.get(*gate).is_ok_and(is_on);
        if let Some(halt) = self.halt {
            Reason::Halt(halt)
        } else if self.alarms.is_active(AlarmSource::SelfTrip(id)) {
            Reason::SelfTrip
        } else if let Some(guard) = guard(super::Guard::has_tripped) {
            Reason::Trip(guard)
        } else if let Some(guard) = guard(super::Guard::cannot_vouch_for) {
            Reason::Blind(guard)
        } else if let Some(gate) = output.gates.iter().copied().find(is_shut) {
            Reason::Gate(gate)
        } else {
            match self.authors[output.signal.0] {
                Author::Trip => Reason::AfterTrip,
                Author::Failure(id) => Reason::Failure(id),
                Author::Rest(id) => Reason::Rest(id),
                Author::Regulator(id) if !self.is_by_hand(id) => Reason::Regulator(id),
                Author::Regulator(_) | Author::Operator => Reason::Manual,
                Author::Rig => Reason::Initial,
            }
        }
    }

    /// Sets a signal to its safe value. A signal with none becomes a fault, so its readers go safe or rest in turn.
    pub(super) fn make_safe(&mut self, id: SignalId, author: Author) {
        let signal = &self.plan.signals[id];
        self.authors[id.0] = author;
        match (signal.safe, signal.role, author) {
            (_, SignalRole::Derived, Author::Failure(_)) => {
                self.board.publish(id, Err(Fault::UPSTREAM))
            }
            (Some(safe), ..) => self.board.drive(id, safe),
            (None, SignalRole::Output, _) | (None, _, Author::Rest(_)) => {
                self.board.publish(id, Err(Fault::IDLE))
            }
            (None, ..) => self.board.publish(id, Err(Fault::UPSTREAM)),
        }
    }

    /// The switch that the operator must set to start the idle curve that a resting loop follows.
    fn start_awaited_by(&self, id: LoopId) -> Option<SignalId> {
        let inputs = &self.plan.loops[id].wiring.inputs;
        let mut wirings = self.plan.loops.iter().map(|each| &each.wiring);
        let curve =
            wirings.find(|wiring| wiring.outputs.iter().any(|output| inputs.contains(output)))?;
        let is_off = |signal: &SignalId| self.board.get(*signal).is_ok_and(|value| !is_on(value));
        let mut lamps = curve
            .outputs
            .iter()
            .filter(|output| self.plan.signals[**output].logic);
        curve.start.filter(|start| {
            self.plan.signals[*start].role == SignalRole::Setting
                && is_off(start)
                && lamps.any(is_off)
        })
    }

    pub(super) fn explain(&self, Decision { value, reason }: Decision) -> String {
        let plan = &*self.plan;
        let why = match reason {
            Reason::Halt(Halt::Operator) => "the operator's `safe`".into(),
            Reason::Halt(Halt::Outage) => "a long outage".into(),
            Reason::Halt(Halt::Doubt) => "the resumed state is in doubt".into(),
            Reason::SelfTrip => "its instrument has tripped it".into(),
            Reason::Trip(guard) => format!("tripped by {}", plan.guards[guard].name),
            Reason::Blind(guard) => format!("{} has no input", plan.guards[guard].name),
            Reason::Gate(gate) => {
                let state = if self.board.get(gate).is_ok() {
                    "off"
                } else {
                    "faulty"
                };
                format!("gate {} is {state}", plan.signals[gate].name)
            }
            Reason::StandsIn(left) => format!("in place of {}", plan.output_name(left)),
            Reason::AfterTrip => "tripped, until `auto` or `set`".into(),
            Reason::Failure(id) => format!("{} cannot regulate", plan.loops[id].name),
            Reason::Rest(id) => match self.start_awaited_by(id) {
                Some(start) => format!("idle until `set {} on`", plan.signals[start].name),
                None => format!("{} is resting", plan.loops[id].name),
            },
            Reason::Manual => return "manual".into(),
            Reason::Regulator(id) => return format!("set by {}", plan.loops[id].name),
            Reason::Initial if value.is_none() => return "not set yet".into(),
            Reason::Initial => return "its initial value".into(),
        };
        format!("{}: {why}", if value.is_some() { "safe" } else { "left" })
    }
}

impl State for Author {
    fn exchange(&mut self, archive: &mut Archive) {
        let mut id = self.regulator().unwrap_or_default();
        id.exchange(archive);
        archive.one_of(
            self,
            &[
                Self::Rig,
                Self::Operator,
                Self::Trip,
                Self::Regulator(id),
                Self::Failure(id),
                Self::Rest(id),
            ],
        );
    }
}

impl State for Halt {
    fn exchange(&mut self, archive: &mut Archive) {
        archive.one_of(self, &[Self::Operator, Self::Outage, Self::Doubt]);
    }
}
