//! Gives readings that are already known to a rig's sensors and regulators, with no driver and no line.

use std::sync::Arc;

use super::Observer;
use crate::record::journal::Entry;
use crate::scan::{
    Actions, Calendar, Context, Event, Mark, Notice, Plan, Process, Readings, Row, Stamp,
};
use crate::signal::{Fault, Reading, Role, SignalId, Time};
use crate::source::{Diagnostic, Result};

/// Passes rows and notices on. Nothing is ever sent.
struct Relay<'a>(&'a mut dyn Observer);

impl Actions for Relay<'_> {
    fn send(&mut self, _port: usize, _bytes: &[u8]) {}

    fn mark(&mut self, _mark: Mark) {}

    fn row(&mut self, row: &Row) {
        self.0.row(row);
    }

    fn notice(&mut self, notice: Notice) {
        self.0.notice(&notice);
    }
}

/// Makes rows from readings and outputs that were seen on the wire. No regulator runs.
pub struct Transcriber {
    plan: Arc<Plan>,
    process: Process,
    raw: Vec<Reading>,
    sent: Vec<Reading>,
}

impl Transcriber {
    pub fn new(plan: &Plan) -> Self {
        let plan = Arc::new(Plan {
            loops: Vec::new(),
            guards: Vec::new(),
            ..plan.clone()
        });
        let blank = |count| vec![Err(Fault::NO_VALUE); count];
        Self {
            process: Process::new(&plan),
            raw: blank(plan.inputs.len()),
            sent: blank(plan.outputs.len()),
            plan,
        }
    }

    pub fn input(&mut self, device: usize, input: usize, reading: Reading) {
        self.raw[self.plan.devices[device].inputs[input]] = reading;
    }

    pub fn output(&mut self, device: usize, output: usize, value: f64) {
        self.sent[self.plan.devices[device].outputs[output]] = Ok(value);
    }

    pub fn has_readings(&self) -> bool {
        self.raw
            .iter()
            .any(|reading| *reading != Err(Fault::NO_VALUE))
    }

    pub fn clear(&mut self) {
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
        self.raw
            .iter_mut()
            .filter(|reading| **reading == Err(Fault::NO_VALUE))
            .for_each(|reading| *reading = Err(Fault::new("no reply")));
        let context = &mut Context {
            now: at,
            calendar,
            out: &mut Relay(observer),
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
                    .filter(|(_, signal)| signal.role == Role::Setting)
                    .for_each(|(id, _)| cells[id.0] = Err(Fault::NO_VALUE));
                for (output, sent) in self.plan.outputs.iter().zip(&self.sent) {
                    match output.pulsed {
                        Some((_, relay)) => {
                            (cells[output.signal.0], cells[relay.0]) = (Err(Fault::NO_VALUE), *sent)
                        }
                        None => cells[output.signal.0] = sent.map(|raw| output.to_signal(raw)),
                    }
                }
            });
        self.clear();
    }
}

/// Watches a replay, and gives its readings and its operator's commands to another rig.
pub struct WhatIf {
    plan: Arc<Plan>,
    process: Process,
    /// For each of its inputs, the recorded one that has the same channel.
    sources: Vec<usize>,
    raw: Vec<Reading>,
    unsent: Vec<Option<Fault>>,
    calendar: Calendar,
    now: Time,
    pub contrasts: Vec<Contrast>,
}

/// A [`WhatIf`], with whoever is told of its rows.
struct Telling<'a>(&'a mut WhatIf, &'a mut dyn Observer);

/// How one signal differs from the recorded one of the same name.
#[derive(Debug, Clone)]
pub struct Contrast {
    pub signal: SignalId,
    recorded: SignalId,
    pub scans: u64,
    /// The first scan that differs, with the recorded value and the other.
    pub first: Option<(u64, Stamp, Reading, Reading)>,
    pub largest: f64,
}

impl WhatIf {
    pub fn new(recorded: &Plan, plan: &Arc<Plan>) -> Result<Self> {
        let is_same_device = |own: usize, other: usize| {
            plan.devices[own].name == recorded.devices[other].name
                || plan.devices.len() == 1 && recorded.devices.len() == 1
        };
        let source = |input: &crate::scan::plan::Input| {
            recorded.inputs.iter().position(|other| other.label == input.label && is_same_device(input.device, other.device)).ok_or_else(|| {
                let (name, device) = (&plan.signals[input.signal].name, &plan.devices[input.device].name);
                Diagnostic::new(format!("`{name}` reads channel {} of `{device}`, which the recorded run did not read", input.label))
                    .help("another rig can change sensors and regulators, but must keep to the recorded instruments and channels")
            })
        };
        let contrasts = plan.signals.iter().filter_map(|(signal, own)| {
            Some(Contrast {
                signal,
                recorded: recorded.signals.find(&own.name)?,
                scans: 0,
                first: None,
                largest: 0.0,
            })
        });
        Ok(Self {
            plan: plan.clone(),
            process: Process::new(plan),
            sources: plan.inputs.iter().map(source).collect::<Result<_>>()?,
            raw: Vec::new(),
            unsent: vec![None; plan.outputs.len()],
            calendar: Calendar::default(),
            now: Time::ZERO,
            contrasts: contrasts.collect(),
        })
    }

    pub fn telling<'a>(&'a mut self, observer: &'a mut dyn Observer) -> impl Observer {
        Telling(self, observer)
    }
}

impl Observer for Telling<'_> {
    fn entry(&mut self, now: Time, entry: Entry) {
        let Self(other, observer) = self;
        other.now = now;
        let context = &mut Context {
            now,
            calendar: other.calendar,
            out: &mut Relay(*observer),
        };
        match entry {
            Entry::Event(Event::Clock(wall)) => other.calendar.set_wall(now, wall),
            Entry::Event(Event::Command(command)) => other.process.obey(command, context),
            Entry::Event(Event::Resume { outage, .. }) => other.process.resume(outage, context),
            _ => {}
        }
    }

    fn readings(&mut self, readings: Readings) {
        let Self(other, observer) = self;
        other.calendar.origin.get_or_insert(readings.slot);
        other.raw.clear();
        other
            .raw
            .extend(other.sources.iter().map(|source| readings.raw[*source]));
        let context = &mut Context {
            now: other.now,
            calendar: other.calendar,
            out: &mut Relay(*observer),
        };
        other.process.regulate(
            Readings {
                raw: &other.raw,
                ..readings
            },
            context,
        );
        other.process.settle_outputs();
    }

    fn row(&mut self, row: &Row) {
        let Self(other, observer) = self;
        // What could not be sent then could not have been sent by another rig either.
        for (unsent, output) in other.unsent.iter_mut().zip(&other.plan.outputs) {
            let recorded = other
                .contrasts
                .iter()
                .find(|contrast| contrast.signal == output.signal);
            *unsent = recorded.and_then(|contrast| row.cells[contrast.recorded.0].err());
        }
        let context = &mut Context {
            now: other.now,
            calendar: other.calendar,
            out: &mut Relay(*observer),
        };
        other
            .process
            .end_scan(row.scan, row.stamp, &other.unsent, context);
        for contrast in &mut other.contrasts {
            let (was, would_be) = (
                row.cells[contrast.recorded.0],
                other.process.last_row()[contrast.signal.0],
            );
            if was.ok() != would_be.ok() {
                contrast.scans += 1;
                contrast
                    .first
                    .get_or_insert((row.scan, row.stamp, was, would_be));
                contrast.largest = contrast.largest.max(
                    was.and_then(|was| Ok((would_be? - was).abs()))
                        .unwrap_or(0.0),
                );
            }
        }
    }
}
