//! Gives a run's readings to another rig.

use std::sync::Arc;

use super::Account;
use super::recompute::Recomputer;
use super::transcriber::Transcriber;
use super::witness::Witness;
use crate::observer::Observer;
use crate::record::journal::{Entry, Item, Record};
use crate::scan::plan::InputPlan;
use crate::scan::{Calendar, Event, Mark, Plan, Progress, Readings, Row};
use crate::signal::{Reading, SignalId, Time};
use crate::source::{Diagnostic, Result};

/// Watches a replay, and gives its readings and its operator's commands to another rig's sensors and regulators.
pub struct WhatIf {
    plan: Arc<Plan>,
    rows: Recomputer,
    /// For each input of `plan`, the index of the recorded input on the same channel.
    sources: Vec<usize>,
    /// For each signal of `plan`, the recorded signal with the same name.
    namesakes: Vec<Option<SignalId>>,
    raw: Vec<Reading>,
    now: Time,
    pub account: Account,
}

/// A [`WhatIf`], with the observer that gets its rows.
struct Telling<'a>(&'a mut WhatIf, &'a mut dyn Observer);

/// The recorded input that is on the same channel as `input` of `plan`.
fn source(input: &InputPlan, plan: &Plan, recorded: &Plan) -> Option<usize> {
    let is_only_one = plan.devices.len() == 1 && recorded.devices.len() == 1;
    recorded.inputs.iter().position(|other| {
        other.label == input.label
            && (is_only_one
                || plan.devices[input.device].name == recorded.devices[other.device].name)
    })
}

impl WhatIf {
    pub fn new(recorded: &Plan, plan: &Arc<Plan>) -> Result<Self> {
        let unread = |input: &InputPlan| {
            let (name, device) = (
                &plan.signals[input.signal].name,
                &plan.devices[input.device].name,
            );
            Diagnostic::new(format!("`{name}` reads channel {} of `{device}`, which the recorded run did not read", input.label))
                .help("another rig can change sensors and regulators, but must keep to the recorded instruments and channels")
        };
        let sources = plan
            .inputs
            .iter()
            .map(|input| source(input, plan, recorded).ok_or_else(|| unread(input)));
        Ok(Self {
            plan: plan.clone(),
            rows: Recomputer::new(plan, Progress::new(plan)),
            sources: sources.collect::<Result<_>>()?,
            namesakes: plan
                .signals
                .names()
                .map(|name| recorded.signals.find(name))
                .collect(),
            raw: Vec::new(),
            now: Time::ZERO,
            account: Account::default(),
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
        match entry {
            // An FMU is never loaded here, so its recorded values are used as they are.
            Entry::Event(Event::Modelled { signal, value }) => {
                if let Some(at) = other
                    .namesakes
                    .iter()
                    .position(|recorded| *recorded == Some(signal))
                {
                    other.rows.event(
                        now,
                        Event::Modelled {
                            signal: SignalId(at),
                            value,
                        },
                        *observer,
                    );
                }
            }
            Entry::Event(event) => other.rows.event(now, event, *observer),
            Entry::Mark(mark @ Mark::Stopping) => other.rows.mark(now, mark),
            _ => {}
        }
    }

    fn readings(&mut self, readings: Readings) {
        let Self(other, observer) = self;
        other.raw.clear();
        other
            .raw
            .extend(other.sources.iter().map(|source| readings.raw[*source]));
        other.rows.time_row(other.now, readings.slot);
        other.rows.regulate(
            other.now,
            Readings {
                raw: &other.raw,
                ..readings
            },
            *observer,
        );
    }

    fn row(&mut self, row: &Row) {
        let Self(other, observer) = self;
        let recorded = |signal: SignalId| Some(row.cells[other.namesakes[signal.0]?.0]);
        // An output that the run could not send could not have been sent by another rig either.
        for (unsent, output) in other.rows.unsent.iter_mut().zip(&other.plan.outputs) {
            *unsent = recorded(output.signal)
                .and_then(Result::err)
                .filter(|fault| !fault.is_blank());
        }
        other.rows.progress.statistics.scans = row.scan;
        other.rows.stamp = row.stamp;
        let would_be = other.rows.end_scan(other.now, *observer);
        let signals = &other.plan.signals;
        let cells = signals
            .iter()
            .filter_map(|(signal, _)| Some((signal, recorded(signal)?)));
        other.account.compare(&would_be, cells, signals);
    }
}

/// Applies another rig's sensors to a recording's bytes, so that rig can have channels that the run passed over.
/// No regulator runs.
pub struct Passive {
    witness: Witness,
    rows: Transcriber,
    /// For each input, the recorded one whose reading is used in place of the bytes.
    sources: Vec<Option<usize>>,
    calendar: Calendar,
    /// The running scan, and the time of its row.
    scan: Option<(u64, Time)>,
    is_paced_by_talker: bool,
}

impl Passive {
    pub fn new(recorded: &Plan, plan: &Plan) -> Result<Self> {
        let ports = |plan: &Plan| {
            plan.devices
                .iter()
                .map(|device| device.port)
                .collect::<Vec<_>>()
        };
        if ports(recorded) != ports(plan) {
            return Err(Diagnostic::new(
                "the rig must have the recording's instruments, in the same order",
            ));
        }
        Ok(Self {
            witness: Witness::new(plan),
            rows: Transcriber::new(plan),
            sources: plan
                .inputs
                .iter()
                .map(|input| source(input, plan, recorded))
                .collect(),
            calendar: Calendar::default(),
            scan: None,
            is_paced_by_talker: plan.is_paced_by_talker(),
        })
    }

    /// `None` stands for lines that are lost.
    pub fn take(&mut self, item: Option<Item>, observer: &mut dyn Observer) {
        match item {
            Some(Item::Record(now, Record::Entry(entry))) => self.take_entry(now, entry, observer),
            Some(Item::Record(_, Record::Readings(readings))) => {
                for (raw, source) in self.witness.raw().iter_mut().zip(&self.sources) {
                    *raw = source.map_or(*raw, |source| readings.raw[source]);
                }
            }
            Some(Item::Record(..) | Item::Unknown) => {}
            Some(Item::Part(_) | Item::Watchdog) | None => {
                self.witness.lose_track();
                self.scan = None;
            }
        }
    }

    fn take_entry(&mut self, now: Time, entry: Entry, observer: &mut dyn Observer) {
        self.witness.take(now, entry);
        match (entry, self.scan) {
            (Entry::Event(Event::Clock(wall)), _) => self.calendar.set_wall(now, wall),
            (Entry::Event(Event::Resume { .. } | Event::Outage(_)), _) => self.rows.break_off(),
            (Entry::Mark(Mark::ScanBegins(scan)), _) => {
                self.calendar.origin.get_or_insert(now);
                self.scan = Some((scan, now));
            }
            (Entry::Mark(Mark::InputsRead), Some((scan, _))) if self.is_paced_by_talker => {
                self.scan = Some((scan, now))
            }
            (Entry::Mark(Mark::ScanEnds), Some((scan, at))) => {
                let (raw, sent) = self.witness.scan();
                self.rows.fill(raw, sent);
                self.rows.end_row(scan, at, self.calendar, observer);
                self.scan = None;
            }
            _ => {}
        }
    }
}
