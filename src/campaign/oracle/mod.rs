//! Holds a run to the rules, on the plants' closed form and the actuators' true state.
//! It shares no logic with the scan task.

mod liveness;
mod order;
mod safety;
mod scene;
mod values;

use liveness::Liveness;
use order::Order;
use safety::Safety;
pub use scene::{Counts, Scene};

use super::trial::Trial;
use crate::emulation::Bench;
use crate::observer::Observer;
use crate::record::journal::Entry;
use crate::rig::Rig;
use crate::scan::{Mark, Notice, OperatorCommand, OutputId, Row, Topic};
use crate::signal::Time;

/// A campaign in which one of these never happens has tried too little.
pub const OUTCOMES: [&str; 7] = [
    "values",
    "empty cells",
    "scans safe as they had to be",
    "switches put on",
    "zones brought back",
    "exits with 0",
    "resumes",
];

/// The checks of one trial.
pub struct Oracle<'a> {
    pub scene: Scene<'a>,
    /// One set for each zone.
    checks: Vec<(Safety<'a>, Order<'a>, Liveness<'a>)>,
}

impl<'a> Oracle<'a> {
    pub fn new(trial: &'a Trial, rig: &'a Rig) -> Self {
        let checks = |zone| {
            (
                Safety::new(zone, rig),
                Order::new(zone),
                Liveness::new(zone),
            )
        };
        Self {
            scene: Scene::new(trial, &rig.plan),
            checks: trial.zones.iter().map(checks).collect(),
        }
    }

    /// Called after every event.
    pub fn look(&mut self, now: Time, bench: &Bench) {
        self.scene.set_time(now);
        self.look_at(&|output| bench.actuator(output));
    }

    fn look_at(&mut self, truth: &dyn Fn(OutputId) -> Option<f64>) {
        self.scene.take_truths(truth);
        for (safety, order, _) in &mut self.checks {
            safety.look(&mut self.scene);
            order.look(&mut self.scene);
        }
    }

    /// The run has stopped, and what was on its way to the outputs has arrived.
    pub fn stopped(&mut self, exits_with_0: bool, bench: &Bench) {
        self.scene.take_truths(&|output| bench.actuator(output));
        for (safety, ..) in &mut self.checks {
            safety.stopped(exits_with_0, &mut self.scene);
        }
        liveness::check_exit(exits_with_0, &mut self.scene);
    }

    pub fn pass_outage(&mut self, is_crash: bool, outage: f64) {
        self.scene.starts.push(self.scene.now + outage);
        self.scene.count("resumes");
        for (safety, ..) in &mut self.checks {
            safety.pass_outage(is_crash.then_some(self.scene.now), outage);
        }
    }

    /// The trial is over.
    pub fn finish(&mut self) {
        for (_, _, liveness) in &self.checks {
            liveness.finish(&mut self.scene);
        }
    }
}

impl Observer for &mut Oracle<'_> {
    fn entry(&mut self, now: Time, entry: Entry) {
        if let Entry::Mark(Mark::ScanBegins(_)) = entry {
            self.scene.origin.get_or_insert(now);
        }
        self.scene.set_time(now);
        if let Entry::Mark(Mark::Timeout { .. }) = entry {
            self.scene.timed_out_at = self.scene.now;
        }
    }

    fn actuators(&mut self, truth: &dyn Fn(OutputId) -> Option<f64>) {
        self.look_at(truth);
    }

    fn row(&mut self, row: &Row) {
        let scene = &mut self.scene;
        scene.scans.push(row.scan);
        scene.count("scans");
        for (safety, order, liveness) in &mut self.checks {
            values::check(safety.zone, row, scene);
            safety.row(row, scene);
            order.row(row, scene);
            liveness.row(row, scene);
        }
    }

    fn notice(&mut self, notice: &Notice) {
        self.scene.take_notice(notice);
        liveness::check_notice(notice, &mut self.scene);
        if notice.topic == Topic::Operator {
            let command: OperatorCommand = notice.text.parse().unwrap();
            for (safety, order, _) in &mut self.checks {
                safety.obey(&command, self.scene.now);
                order.obey(&command, self.scene.now);
            }
        }
    }
}
