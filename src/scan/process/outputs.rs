//! From what regulators ask for to what is sent. Gates and trips are applied here, last, so they win.

use std::time::Duration;

use crate::regulator::{Board, Room};
use crate::scan::Plan;
use crate::signal::state::state;
use crate::signal::{Fault, Reading, SignalId, is_on};

pub struct Outputs {
    /// On the channel, and in the signal's own unit.
    raw: Vec<f64>,
    sent: Vec<f64>,
}

impl Outputs {
    pub fn new(plan: &Plan) -> Self {
        Self {
            raw: Self::safe(plan),
            sent: vec![0.0; plan.outputs.len()],
        }
    }

    pub fn safe(plan: &Plan) -> Vec<f64> {
        plan.outputs
            .iter()
            .map(|output| plan.on_channel(output, plan.signals[output.signal].safe.unwrap_or(0.0)))
            .collect()
    }

    /// `elapsed` is the time since the first scan.
    pub fn settle(
        &mut self,
        plan: &Plan,
        board: &mut Board,
        elapsed: Duration,
        is_locked: impl Fn(SignalId) -> bool,
    ) -> &[f64] {
        for (at, output) in plan.outputs.iter().enumerate() {
            let signal = &plan.signals[output.signal];
            let is_free = !is_locked(output.signal)
                && output
                    .gates
                    .iter()
                    .all(|gate| board.get(*gate).is_ok_and(is_on));
            let demand = board.demand(output.signal);
            let value = match signal.span {
                _ if !is_free || !demand.is_finite() => signal.safe.unwrap_or(0.0),
                Some([low, high]) => demand.clamp(low, high),
                None => demand,
            };
            (self.raw[at], self.sent[at]) = match output.pulsed {
                Some((cycle, relay)) => {
                    // The relay can move only once a scan, so it is set for the middle of this one.
                    let phase = ((elapsed + plan.period / 2).as_micros() % cycle.as_micros())
                        as f64
                        / cycle.as_micros() as f64;
                    let raw = f64::from(phase * 100.0 < value);
                    board.publish(relay, Ok(raw));
                    (raw, value)
                }
                None => {
                    let raw = plan.on_channel(output, value);
                    (raw, output.to_signal(raw))
                }
            };
            board.publish(output.signal, Ok(self.sent[at]));
            board.set_room(
                output.signal,
                if is_free { Room::Free } else { Room::Blocked },
            );
        }
        &self.raw
    }

    /// Puts into a row what was really sent.
    pub fn fill_in(&self, plan: &Plan, unsent: &[Option<Fault>], cells: &mut [Reading]) {
        for (at, output) in plan.outputs.iter().enumerate() {
            cells[output.signal.0] = unsent[at].map_or(Ok(self.sent[at]), Err);
            if let (Some((_, relay)), Some(_)) = (output.pulsed, unsent[at]) {
                cells[relay.0] = Err(Fault::NO_VALUE);
            }
        }
    }
}

state!(Outputs { each: raw, sent; });
