//! Applies a rig's sensors to what was seen on the wire.

use std::sync::Arc;

use super::recompute::ToObserver;
use crate::observer::Observer;
use crate::rig::without_regulators;
use crate::scan::{Calendar, Context, DeviceId, Plan, Process, Readings};
use crate::signal::{Fault, Reading, SignalRole, Time};

/// Makes rows from readings and outputs that were seen on the wire. No regulator runs.
pub struct Transcriber {
    plan: Arc<Plan>,
    process: Process,
    raw: Vec<Reading>,
    sent: Vec<Reading>,
}

impl Transcriber {
    pub fn new(plan: &Plan) -> Self {
        let plan = Arc::new(without_regulators(plan));
        let blank = |count| vec![Err(Fault::NO_VALUE); count];
        Self {
            process: Process::new(&plan),
            raw: blank(plan.inputs.len()),
            sent: blank(plan.outputs.len()),
            plan,
        }
    }

    pub fn input(&mut self, device: DeviceId, input: usize, reading: Reading) {
        self.raw[self.plan.devices[device].inputs[input].index()] = reading;
    }

    pub fn output(&mut self, device: DeviceId, output: usize, value: f64) {
        self.sent[self.plan.devices[device].outputs[output].index()] = Ok(value);
    }

    /// Takes a whole scan's inputs and outputs, in the plan's order.
    pub fn fill(&mut self, raw: &[Reading], sent: &[Reading]) {
        self.raw.copy_from_slice(raw);
        self.sent.copy_from_slice(sent);
    }

    /// Notes an outage since the last row.
    pub fn break_off(&mut self) {
        self.process.break_off_formulas();
    }

    pub fn has_readings(&self) -> bool {
        self.raw
            .iter()
            .any(|reading| *reading != Err(Fault::NO_VALUE))
    }

    fn clear(&mut self) {
        self.raw.fill(Err(Fault::NO_VALUE));
        self.sent.fill(Err(Fault::NO_VALUE));
    }

    pub fn end_row(
        &mut self,
        scan: u64,
        at: Time,
        calendar: Calendar,
        observer: &mut dyn Observer,
    ) {
        for (reading, input) in self.raw.iter_mut().zip(&self.plan.inputs) {
            if *reading == Err(Fault::NO_VALUE) && !self.plan.signals[input.signal].is_sparse {
                *reading = Err(Fault::new("no reply"));
            }
        }
        let context = &mut Context {
            now: at,
            calendar,
            out: &mut ToObserver(observer),
        };
        self.process.regulate(
            Readings {
                slot: at,
                link_initialised: false,
                raw: &self.raw,
            },
            context,
        );
        self.process
            .end_scan_as(scan, calendar.stamp(at), context, |cells| {
                // Settings leave no trace on the wire.
                self.plan
                    .signals
                    .iter()
                    .filter(|(_, signal)| signal.role == SignalRole::Setting)
                    .for_each(|(id, _)| cells[id.0] = Err(Fault::NO_VALUE));
                for (output, sent) in self.plan.outputs.iter().zip(&self.sent) {
                    match output.pulsed {
                        Some((_, relay)) => {
                            cells[output.signal.0] = Err(Fault::NO_VALUE);
                            cells[relay.0] = *sent;
                        }
                        None => cells[output.signal.0] = sent.map(|raw| output.to_signal(raw)),
                    }
                }
            });
        self.clear();
    }
}
