//! The end of a stand-in's run: the controller gets time to switch off, and any output that it leaves on is reported.

use std::time::{Duration, Instant};

use super::{Serving, StandIn};
use crate::observer::Observer;
use crate::record::journal::Entry;
use crate::run::{Controls, RunOutcome};
use crate::scan::{Mark, Statistics, Topic};
use crate::signal::Time;

/// The instruments go on answering for this long, while a controller that is asked to end switches off.
const GRACE: Duration = Duration::from_secs(2);

impl<O: Observer> Serving<O> {
    pub(super) fn finish(
        mut self,
        failure: Option<String>,
        controls: &Controls,
    ) -> (RunOutcome, O) {
        let now = self.clock();
        self.end = self.end.min(now);
        self.next_row = Time::NEVER;
        let unfelt_faults = self.server.bench.unfelt_faults();
        let reason = failure
            .as_deref()
            .or(controls.stop_reason().map(|reason| reason.text()))
            .unwrap_or("the run is complete");
        self.logbook
            .notice(self.end, Topic::Run, "", format!("stopping: {reason}"));
        self.logbook.entry(self.end, Entry::Mark(Mark::Stopping));
        self.let_controller_go(controls);
        self.tell_what_is_left_on();
        self.logbook
            .entry(self.logbook.now, Entry::Mark(Mark::Stopped));

        let mut outcome = RunOutcome {
            statistics: Statistics {
                scans: self.logbook.rows,
                ..Statistics::default()
            },
            is_cut_short: failure.is_some() || controls.stop_reason().is_some(),
            failures: failure.into_iter().collect(),
            unfelt_faults,
            ..RunOutcome::default()
        };
        if let Some(recorder) = &mut self.logbook.recorder {
            recorder.seal(self.logbook.now);
            outcome.close(recorder.disk());
        }
        (outcome, self.logbook.observer)
    }

    fn let_controller_go(&mut self, controls: &Controls) {
        let Some(mut controller) = self.controller.take() else {
            return;
        };
        controller.dismiss();
        let asked = Instant::now();
        while controller.is_running() && asked.elapsed() < GRACE && self.take_turn(controls).is_ok()
        {
        }
    }

    fn tell_what_is_left_on(&mut self) {
        let StandIn { plan, bench, .. } = &self.server;
        for (id, output) in plan.outputs.iter_enumerated() {
            let signal = &plan.signals[output.signal];
            if let Some(value) = bench.actuator(id).filter(|value| !plan.is_safe(id, *value)) {
                self.logbook.notice(
                    self.logbook.now,
                    Topic::Output,
                    &signal.name,
                    format!("the controller has left it at {}", signal.show(value)),
                );
            }
        }
    }
}
