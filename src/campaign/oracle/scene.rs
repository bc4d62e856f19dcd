//! What every check can see of a trial as it goes on, and what the checks have found.

use std::collections::{BTreeMap, BTreeSet};

use crate::campaign::rules::Rule;
use crate::campaign::trial::{Mishap, Trial, Zone};
use crate::scan::{Notice, OutputId, Plan, Row, Topic};
use crate::signal::{Reading, Time};

/// How often each thing has happened.
pub type Counts = BTreeMap<&'static str, u64>;

/// The state of the world and of the run, at the last event.
pub struct Scene<'a> {
    pub trial: &'a Trial,
    pub plan: &'a Plan,
    pub origin: Option<Time>,
    pub now: f64,
    /// When each process began.
    pub starts: Vec<f64>,
    /// When a reply last failed to come.
    pub timed_out_at: f64,
    /// What each output really is.
    truths: Vec<f64>,
    pub alarms: BTreeSet<String>,
    /// For each output, the reason for its value that the events gave last.
    pub reasons: BTreeMap<String, String>,
    pub has_told_of_wear: bool,
    pub scans: Vec<u64>,
    pub counts: Counts,
    /// The first breach of each rule.
    pub breaches: BTreeMap<Rule, String>,
}

impl<'a> Scene<'a> {
    pub fn new(trial: &'a Trial, plan: &'a Plan) -> Self {
        Self {
            trial,
            plan,
            origin: None,
            now: 0.0,
            starts: vec![0.0],
            timed_out_at: f64::MIN,
            truths: vec![0.0; plan.outputs.len()],
            alarms: BTreeSet::new(),
            reasons: BTreeMap::new(),
            has_told_of_wear: false,
            scans: Vec::new(),
            counts: Counts::new(),
            breaches: BTreeMap::new(),
        }
    }

    pub fn require(&mut self, holds: bool, rule: Rule, detail: impl FnOnce() -> String) {
        if !holds {
            let now = self.now;
            self.breaches
                .entry(rule)
                .or_insert_with(|| format!("at {now:.3} s, {}", detail()));
        }
    }

    pub fn count(&mut self, what: &'static str) {
        *self.counts.entry(what).or_default() += 1;
    }

    pub fn set_time(&mut self, now: Time) {
        self.now = (now - self.origin.unwrap_or(now)).as_secs_f64();
    }

    pub fn take_truths(&mut self, truth: &dyn Fn(OutputId) -> Option<f64>) {
        for (output, value) in self.truths.iter_mut().enumerate() {
            *value = truth(output.into()).unwrap();
        }
    }

    pub fn take_notice(&mut self, notice: &Notice) {
        self.has_told_of_wear |= notice.text.contains("EEPROM");
        match notice.topic {
            Topic::Alarm => _ = self.alarms.insert(notice.subject.clone()),
            Topic::AlarmCleared => _ = self.alarms.remove(&notice.subject),
            Topic::Output => {
                _ = self
                    .reasons
                    .insert(notice.subject.clone(), notice.text.clone())
            }
            _ => {}
        }
    }

    pub fn output(&self, name: &str) -> Option<OutputId> {
        self.plan.output_named(name)
    }

    pub fn truth(&self, output: OutputId) -> f64 {
        self.truths[output.index()]
    }

    pub fn reading(&self, row: &Row, name: &str) -> Option<Reading> {
        Some(row.cells[self.plan.signals.find(name)?.0])
    }

    pub fn cell(&self, row: &Row, name: &str) -> Option<f64> {
        self.reading(row, name)?.ok()
    }

    /// Whether an alarm stands in the name of one of a zone's parts, or of this instrument.
    pub fn has_alarm(&self, zone: &Zone, stems: &[&str], instrument: usize) -> bool {
        let mut names = stems
            .iter()
            .map(|stem| zone.name(stem))
            .chain([format!("i{instrument}")]);
        names.any(|name| self.alarms.contains(&name))
    }

    /// The mishaps on the port of `instrument` that were going on at some time since `from`.
    pub fn mishaps(
        &self,
        instrument: usize,
        from: f64,
    ) -> impl Iterator<Item = &'a Mishap> + use<'a> {
        let (trial, now) = (self.trial, self.now);
        trial.mishaps.iter().filter(move |mishap| {
            !["open", "trip", "panel"].contains(&mishap.kind)
                && trial.shares_port(mishap.instrument, instrument)
                && mishap.at <= now
                && mishap.at + mishap.length >= from
        })
    }
}
