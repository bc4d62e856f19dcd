//! Turns the arbiter's decisions into values on channels, and the results of the writes into cells and alarms.

use std::time::Duration;

use super::Process;
use super::annunciator::AlarmSource;
use super::arbiter::{Author, Decision, Reason};
use super::pulse::Pulse;
use crate::protocol::Recollection;
use crate::regulator::Room;
use crate::scan::plan::OutputPlan;
use crate::scan::{Context, OutputId, Plan, Topic};
use crate::sensor::SensorFaults;
use crate::signal::state::state;
use crate::signal::{Fault, Reading, is_on};

/// An output whose writes fail in this many scans in a row has an alarm, whatever its value.
const FAILED_WRITES: u32 = 3;

/// The state of one output during a run.
#[derive(Default)]
pub struct Output {
    /// What this scan sends, on the channel.
    raw: Option<f64>,
    /// What the instrument is known to hold, on the channel.
    pub delivered: Option<f64>,
    /// What the instrument was last known to hold or to follow, if that is not safe and no safe value has been sent since.
    pub on_at: Option<f64>,
    pulse: Pulse,
    /// The faults that have been injected into the sensor that the output imitates.
    pub sensor_faults: SensorFaults,
    /// The output has to be safe in this scan.
    must_be_safe: bool,
    /// The latest scan's decision. A notice is given when the next one has another reason.
    pub decision: Option<Decision>,
    failed_writes: u32,
    is_out_of_reach: bool,
}

impl Output {
    /// Whether a regulator's new value differs too little from the last one to be worth a write. A safe one always is.
    fn is_near_enough(
        &self,
        value: f64,
        decision: Decision,
        planned: &OutputPlan,
        plan: &Plan,
    ) -> bool {
        planned
            .least_change
            .zip(self.raw)
            .is_some_and(|(least, raw)| {
                matches!(decision.reason, Reason::Regulator(_))
                    && Some(value) != plan.signals[planned.signal].safe
                    && (value - plan.shown(planned, raw)).abs() < least
            })
    }

    /// The output's reading. Injected broken leads make it a fault, except while the safe value goes out regardless.
    fn shows(&self, value: Option<f64>) -> Reading {
        match self.sensor_faults.broken_leads() {
            Some(fault) if !self.must_be_safe => Err(fault),
            _ => value.ok_or(Fault::IDLE),
        }
    }
}

impl Process {
    /// Whether an output is a setting that has no effect, because its switches are off.
    fn is_switched_off(&self, setting: &OutputPlan) -> bool {
        let is_off = |switch: &OutputId| {
            self.decide(*switch)
                .value
                .is_some_and(|value| !is_on(value))
        };
        !setting.switches.is_empty() && setting.switches.iter().all(is_off)
    }

    pub(super) fn settle_outputs(&mut self, since_last: Duration, context: &mut Context) {
        let plan = self.plan.clone();
        let middle = self.slot - self.first_slot.unwrap_or(self.slot) + plan.period / 2;
        for (id, planned) in plan.outputs.iter_enumerated() {
            let decision = self.decide(id);
            let told = self.outputs[id].decision.map(|last| last.reason);
            let is_plain_start = matches!(
                (told, decision.reason),
                (
                    None | Some(Reason::Initial),
                    Reason::Initial | Reason::Regulator(_)
                )
            );
            if told != Some(decision.reason) && !is_plain_start {
                context.notice(Topic::Output, plan.output_name(id), self.explain(decision));
            }
            let output = &mut self.outputs[id];
            output.decision = Some(decision);
            output.must_be_safe = decision.reason.means_safe();
            let shown = match (decision.value, planned.pulsed) {
                // Between its instrument's turns, only going safe changes an output.
                (Some(_), _)
                    if !self.turns.is_now(planned.device)
                        && !output.must_be_safe
                        && output.raw.is_some() =>
                {
                    output.raw.map(|raw| plan.shown(planned, raw))
                }
                (Some(percent), Some((cycle, relay))) => {
                    let is_on = output.pulse.next(percent, cycle, middle, since_last);
                    output.raw = Some(is_on.into());
                    self.board.publish(relay, Ok(is_on.into()));
                    Some(percent)
                }
                (Some(value), None) if output.is_near_enough(value, decision, planned, &plan) => {
                    output.raw.map(|raw| plan.shown(planned, raw))
                }
                (value, _) => {
                    output.raw = value.map(|value| match &planned.sensor {
                        Some(sensor) if !output.must_be_safe => {
                            let electrical = output.sensor_faults.present(
                                &sensor.conversion,
                                value,
                                sensor.junction,
                                self.slot.seconds(),
                            );
                            plan.electrical_on_channel(planned, electrical)
                        }
                        _ => plan.on_channel(planned, value),
                    });
                    output.raw.map(|raw| plan.shown(planned, raw))
                }
            };
            self.board.publish(planned.signal, output.shows(shown));
            // A loop whose output does not arrive must not wind up.
            let is_cut_off = output.is_out_of_reach && !output.must_be_safe;
            let is_blocked =
                decision.reason.overrules() || is_cut_off || self.is_switched_off(planned);
            self.board.set_room(
                planned.signal,
                if is_blocked {
                    Room::Blocked
                } else {
                    Room::Free
                },
            );
        }
    }

    /// What this scan sends to an output, on its channel.
    pub fn wanted(&self, id: OutputId) -> Option<f64> {
        self.outputs[id].raw
    }

    /// Like `wanted`, for a write that must not wait for the next scan. The only change it makes is to the safe value.
    pub fn wanted_at_once(&self, id: OutputId) -> Option<f64> {
        if self.decide(id).reason.means_safe() {
            self.plan.safe_on_channel(id)
        } else {
            self.wanted(id)
        }
    }

    /// What a resumed run can tell the instrument's line of an output.
    pub fn recollection(&self, id: OutputId) -> Recollection {
        let (output, planned) = (&self.outputs[id], &self.plan.outputs[id]);
        let is_set_anew = self.authors[planned.signal.0] == Author::Operator
            && Some(
                self.plan
                    .on_channel(planned, self.board.demand(planned.signal)),
            ) != output.raw;
        Recollection {
            // The scan that was cut off may have sent its value.
            value: output
                .delivered
                .filter(|_| output.delivered == output.raw && !is_set_anew),
            on_at: output.on_at.filter(|_| !is_set_anew),
            was_set: output.raw.is_some(),
            may_have_changed: output.raw == self.plan.safe_on_channel(id)
                || self.loops.iter().any(|each| each.drives(planned.signal)),
        }
    }

    /// Records that the line has replaced this scan's value with the safe value, after a trip by the instrument.
    pub(super) fn fall_back_to_safe(&mut self, id: OutputId) {
        let output = &mut self.outputs[id];
        output.raw = self.plan.safe_on_channel(id);
        output.delivered = None;
        output.must_be_safe = true;
        if let Some((_, relay)) = self.plan.outputs[id].pulsed {
            let is_on = output.raw.is_some_and(is_on);
            output.pulse = Pulse::steady(is_on);
            self.board.publish(relay, Ok(is_on.into()));
        }
    }

    /// Puts into the row what was really sent, and raises an alarm for what was not.
    pub(super) fn account_for_outputs(&mut self, unsent: &[Option<Fault>], context: &mut Context) {
        for ((id, planned), fault) in self.plan.outputs.iter_enumerated().zip(unsent) {
            let output = &mut self.outputs[id];
            let sent = output.raw.map(|raw| match planned.pulsed {
                Some(_) => output.pulse.percent(),
                None => self.plan.shown(planned, raw),
            });
            let cause = fault.filter(|fault| *fault != Fault::FOLLOWING);
            self.cells[planned.signal.0] = cause.map_or(output.shows(sent), Err);
            output.is_out_of_reach = fault.is_some_and(Fault::is_outage);
            output.on_at = if cause.is_none() && !self.is_stopping {
                output.raw
            } else {
                output.on_at
            };
            output
                .on_at
                .take_if(|_| output.raw == self.plan.safe_on_channel(id));
            let Some(fault) = *fault else {
                output.delivered = output.raw;
                output.failed_writes = 0;
                self.alarms.clear(AlarmSource::Delivery(id), context);
                continue;
            };
            if let Some((_, relay)) = planned.pulsed {
                self.cells[relay.0] = Err(Fault::NO_VALUE);
            }
            if output.delivered != output.raw || fault.is_refusal() {
                output.delivered = None;
            }
            if fault == Fault::FOLLOWING {
                output.failed_writes = 0;
                self.alarms.clear(AlarmSource::Delivery(id), context);
            }
            if [
                Fault::NOT_DUE,
                Fault::ON_ITS_WAY,
                Fault::FOLLOWING,
                Fault::SAFE_ON_ITS_WAY,
            ]
            .contains(&fault)
            {
                continue;
            }
            output.failed_writes = if fault.is_outage() {
                0
            } else {
                output.failed_writes.saturating_add(1)
            };
            let trouble = if output.must_be_safe && output.delivered.is_none() {
                "it should be safe, and may not be"
            } else if fault.is_refusal()
                || output.failed_writes >= FAILED_WRITES && output.delivered.is_none()
            {
                "it does not take its value"
            } else {
                continue;
            };
            if !self.alarms.is_active(AlarmSource::Delivery(id)) {
                self.alarms.raise(
                    AlarmSource::Delivery(id),
                    format!("{trouble}: {fault}"),
                    true,
                    context,
                );
            }
        }
    }
}

state!(Output { state: raw, delivered, on_at, pulse, sensor_faults, must_be_safe, failed_writes, is_out_of_reach; fixed: decision; });
