//! Format 1 holds bytes, and no values. Its readings and outputs are decoded from those, and the
//! log beside it, if there is one, says what the run made of them.

mod grid;
mod log;

use std::path::Path;
use std::sync::Arc;

use grid::Grid;
use log::OriginalLog;

use super::Account;
use super::recompute::Recomputer;
use super::witness::Witness;
use crate::observer::Observer;
use crate::record::journal::Entry;
use crate::scan::{Event, Limit, Mark, Notice, OperatorCommand, Plan, Readings, Row};
use crate::signal::{Reading, Time};

/// The faults that a format 1 log gives to a reading that arrived intact. They are recomputed, not taken from the log.
const SENSOR_FAULTS: [&str; 8] = [
    "sensor open",
    "sensor shorted",
    "below the sensor's range",
    "above the sensor's range",
    "not a finite number",
    "changed faster than max_rate",
    "its cold junction is faulty",
    "the instrument failed its self-check",
];

/// Replays the parts of a recording that are in format 1.
pub struct Format1 {
    plan: Arc<Plan>,
    witness: Witness,
    grid: Grid,
    link_initialised: bool,
    /// The run's limit, with its scans counted down as they end.
    limit: Limit,
    log: Option<OriginalLog>,
    /// The running scan's slot, unless its start is lost.
    slot: Option<Time>,
    cells: Vec<Reading>,
}

/// Passes on notices but not the recomputed row, which may differ from the one that the run logged.
struct OnlyNotices<'a>(&'a mut dyn Observer);

impl Observer for OnlyNotices<'_> {
    fn notice(&mut self, notice: &Notice) {
        self.0.notice(notice);
    }
}

impl Format1 {
    pub fn new(plan: &Arc<Plan>, log: &Path) -> Self {
        Self {
            plan: plan.clone(),
            witness: Witness::new(plan),
            grid: Grid::new(plan),
            link_initialised: false,
            limit: Limit::default(),
            log: OriginalLog::open(log, plan),
            slot: None,
            cells: Vec::new(),
        }
    }

    /// Whether the run was stopped or has reached its limit. Format 1 has no mark for the end of a run.
    pub fn has_stopped(&self, now: Time) -> bool {
        self.limit.scans == Some(0)
            || self
                .limit
                .duration
                .is_some_and(|duration| now >= self.grid.start() + duration)
    }

    pub fn lose_track(&mut self) {
        self.witness.lose_track();
        self.slot = None;
    }

    pub fn take(
        &mut self,
        now: Time,
        entry: Entry,
        rows: &mut Recomputer,
        account: &mut Account,
        observer: &mut dyn Observer,
    ) {
        self.witness.take(now, entry);
        self.grid.take(now, entry, &self.plan);
        match entry {
            Entry::Event(
                Event::Opened { .. }
                | Event::Command {
                    command: OperatorCommand::Initialise,
                    ..
                },
            ) => self.link_initialised = true,
            Entry::Mark(Mark::ScanBegins(_)) => {
                self.slot = Some(self.grid.slot(now, self.plan.period))
            }
            Entry::Mark(Mark::InputsRead) => self.regulate(now, rows, observer),
            Entry::Mark(Mark::ScanEnds) if self.slot.is_some() => {
                self.end_scan(now, rows, account, observer)
            }
            Entry::Event(Event::Resume { .. }) => {
                self.limit = Limit::default();
                self.lose_track();
            }
            Entry::Event(Event::Start(limit)) => self.limit = limit,
            Entry::Event(Event::Stop { .. }) => self.limit.scans = Some(0),
            _ => {}
        }
    }

    fn regulate(&mut self, now: Time, rows: &mut Recomputer, observer: &mut dyn Observer) {
        let Some(slot) = self.slot else { return };
        // If the first scans are lost, the log or else the period tells when they were.
        let scan = rows.progress.statistics.scans;
        if rows.progress.calendar.origin.is_none() {
            let logged = self
                .log
                .as_mut()
                .and_then(|log| log.elapsed(scan))
                .filter(|_| scan > 0);
            let elapsed = logged.unwrap_or(
                self.plan
                    .period
                    .saturating_mul(u32::try_from(scan).unwrap_or(u32::MAX)),
            );
            let micros = slot.micros().saturating_sub(elapsed.as_micros() as u64);
            rows.progress.calendar.origin = Some(Time::from_micros(micros));
        }
        rows.time_row(now, slot);
        let raw = self.witness.raw();
        if let Some((logged, _)) = self
            .log
            .as_mut()
            .and_then(|log| log.row(rows.progress.statistics.scans, rows.stamp))
        {
            for (raw, input) in raw.iter_mut().zip(&self.plan.inputs) {
                let refusal = logged.cells[input.signal.0].err();
                *raw = refusal
                    .filter(|fault| !SENSOR_FAULTS.contains(&fault.cause()))
                    .map_or(*raw, Err);
            }
        }
        let readings = Readings {
            slot,
            link_initialised: std::mem::take(&mut self.link_initialised),
            raw,
        };
        observer.readings(readings);
        rows.regulate(now, readings, &mut OnlyNotices(observer));
    }

    fn end_scan(
        &mut self,
        now: Time,
        rows: &mut Recomputer,
        account: &mut Account,
        observer: &mut dyn Observer,
    ) {
        let plan = &*self.plan;
        let (_, sent) = self.witness.scan();
        let logged = self
            .log
            .as_mut()
            .and_then(|log| log.row(rows.progress.statistics.scans, rows.stamp));
        for ((unsent, output), sent) in rows.unsent.iter_mut().zip(&plan.outputs).zip(sent) {
            *unsent = logged
                .map_or(*sent, |(row, _)| row.cells[output.signal.0])
                .err();
        }
        let today = rows.end_scan(now, &mut OnlyNotices(observer));
        let original = match logged {
            Some((row, line)) => {
                account.compared += 1;
                observer.logged_row(&row, line);
                row
            }
            None => {
                account.unchecked += 1;
                today.cells.clone_into(&mut self.cells);
                for (output, sent) in plan.outputs.iter().zip(sent) {
                    match (output.pulsed, *sent) {
                        (_, Err(_)) => {}
                        (Some((_, relay)), state) => self.cells[relay.0] = state,
                        (None, Ok(raw)) => self.cells[output.signal.0] = Ok(output.to_signal(raw)),
                    }
                }
                let row = Row {
                    cells: &self.cells,
                    ..today
                };
                observer.row(&row);
                row
            }
        };
        let cells = plan
            .signals
            .iter()
            .map(|(signal, _)| (signal, original.cells[signal.0]));
        if account.compare(&today, cells, &plan.signals) {
            observer.recomputed_row(&today);
        }
        self.slot = None;
        self.limit.scans = self.limit.scans.map(|left| left.saturating_sub(1));
    }
}

/// Reads the ports from a format 1 remark such as `alio 0.1.0; meter is on COM3; bath is emulated, with seed 0`.
pub fn ports_in_prose(remark: &str) -> Vec<(String, String)> {
    let port = |phrase: &str| {
        let (name, place) = phrase.split_once(" is ")?;
        Some((
            name.into(),
            place.strip_prefix("on ").unwrap_or("emulated").into(),
        ))
    };
    remark.split("; ").filter_map(port).collect()
}
