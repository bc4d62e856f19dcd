//! Watches a run: gives the cues that steps wait for, and gathers the evidence for each expectation.

mod cases;

use std::sync::Arc;
use std::time::Duration;

use index_vec::IndexVec;

use super::Scenario;
use super::evidence::{Evidence, Finding};
use super::report::Sketch;
use super::watch::{Sampler, Sight};
use crate::emulation::{CueId, Injection, Moment};
use crate::observer::{Cue, Observer};
use crate::protocol::Direction;
use crate::record::journal::Entry;
use crate::scan::{Event, Mark, Notice, OutputId, Row, Topic};
use crate::signal::{Reading, Time};

pub struct Judge {
    scenario: Arc<Scenario>,
    trials: Vec<OpenClaim>,
    waits: IndexVec<CueId, Waiting>,
    /// Those that have come, and that the run has not been told of.
    new_cues: Vec<CueId>,
    /// For each order, once it has been given: why it was refused, if it was.
    answers: Vec<Option<Result<(), String>>>,
    /// The places in the model of the faults that hardware cannot have.
    impossible: Vec<usize>,
    alarms: Vec<String>,
    actuators: Vec<Option<f64>>,
    origin: Option<Time>,
    now: Duration,
    /// The time of the last row.
    seen_until: Duration,
    /// When the computer stood still, and for how long.
    outage: Option<(Duration, Duration)>,
}

struct OpenClaim {
    watch: Sampler,
    /// `None` until the step has come that its times count from.
    evidence: Option<Evidence>,
    sketch: Option<Sketch>,
}

struct Waiting {
    watch: Sampler,
    true_since: Option<Duration>,
    came_at: Option<Duration>,
}

impl Judge {
    pub(super) fn new(scenario: &Arc<Scenario>, draws: bool) -> Self {
        let (plan, emulated) = (&scenario.rig.plan, scenario.rig.emulated());
        let trials = scenario.expectations.iter().map(|expectation| OpenClaim {
            watch: Sampler::new(&expectation.subject, plan),
            evidence: None,
            sketch: draws
                .then(|| Sketch::new(&expectation.subject, plan))
                .flatten(),
        });
        let waits = scenario.timeline.waits.iter().map(|wait| Waiting {
            watch: Sampler::new(&wait.subject, plan),
            true_since: None,
            came_at: None,
        });
        let injections = &scenario.rig.model.injections;
        let mut judge = Self {
            scenario: scenario.clone(),
            trials: trials.collect(),
            waits: waits.collect(),
            new_cues: Vec::new(),
            answers: vec![None; scenario.timeline.orders.len()],
            impossible: (0..injections.len())
                .filter(|at| !injections[*at].is_possible(plan, &emulated))
                .collect(),
            alarms: Vec::new(),
            actuators: vec![None; plan.outputs.len()],
            origin: None,
            now: Duration::ZERO,
            seen_until: Duration::ZERO,
            outage: None,
        };
        judge.open_windows(None, Duration::ZERO);
        judge
    }

    fn time_of(&self, moment: Moment) -> Option<Duration> {
        Some(
            moment
                .cue
                .map_or(Some(Duration::ZERO), |cue| self.waits[cue].came_at)?
                + moment.offset,
        )
    }

    fn open_windows(&mut self, cue: Option<CueId>, at: Duration) {
        for (trial, expectation) in self.trials.iter_mut().zip(&self.scenario.expectations) {
            if expectation.origin.cue == cue {
                trial.evidence = Some(Evidence::new(
                    expectation.claim,
                    at + expectation.origin.offset,
                ));
            }
        }
    }

    /// The first step that hardware cannot do. What follows it shows nothing either way.
    fn first_skipped(&self) -> Option<(Duration, &Injection)> {
        let skipped = self
            .impossible
            .iter()
            .map(|at| &self.scenario.rig.model.injections[*at]);
        skipped
            .filter_map(|injection| Some((self.time_of(injection.at)?, injection)))
            .min_by_key(|(at, _)| *at)
    }

    fn see(&mut self, sight: Sight) {
        for cue in self.waits.indices() {
            self.wait(cue, sight);
        }
        let horizon = self.first_skipped().map_or(Duration::MAX, |(at, _)| at);
        for trial in &mut self.trials {
            let Some(sample) = trial.watch.look(sight, self.now, &self.scenario.rig.plan) else {
                continue;
            };
            if let Some(sketch) = &mut trial.sketch {
                sketch.add(sample, trial.watch.middle());
            }
            if let Some(evidence) = trial.evidence.as_mut().filter(|_| sample.at < horizon) {
                evidence.note(sample);
            }
        }
    }

    fn wait(&mut self, cue: CueId, sight: Sight) {
        let wait = &self.scenario.timeline.waits[cue];
        let (from, by) = (
            self.time_of(wait.from),
            wait.by.and_then(|by| self.time_of(by)),
        );
        let waiting = &mut self.waits[cue];
        let is_awaited = |at| {
            from.is_some_and(|from| at >= from)
                && by.is_none_or(|by| at <= by)
                && at < self.scenario.duration
        };
        let sample = waiting.watch.look(sight, self.now, &self.scenario.rig.plan);
        let Some(sample) =
            sample.filter(|sample| waiting.came_at.is_none() && is_awaited(sample.at))
        else {
            return;
        };
        if sample.finding != Finding::True {
            waiting.true_since = None;
        } else if sample.at >= *waiting.true_since.get_or_insert(sample.at) + wait.lasting {
            waiting.came_at = Some(self.now);
            self.new_cues.push(cue);
            self.open_windows(Some(cue), self.now);
        }
    }

    /// When each step was done, with a word for it.
    pub fn marks(&self) -> Vec<(f64, String)> {
        let Scenario { rig, timeline, .. } = &*self.scenario;
        let injections = rig
            .model
            .injections
            .iter()
            .map(|injection| (injection.at, injection.label()));
        let orders = timeline
            .orders
            .iter()
            .map(|order| (order.at, order.command.to_string()));
        let waits = timeline.waits.iter_enumerated().map(|(cue, wait)| {
            (
                Moment {
                    cue: Some(cue),
                    offset: Duration::ZERO,
                },
                wait.name.clone(),
            )
        });
        let steps = waits.chain(injections).chain(orders);
        steps
            .filter_map(|(at, label)| Some((self.time_of(at)?.as_secs_f64(), label)))
            .collect()
    }

    fn see_alarms(&mut self) {
        let alarms = std::mem::take(&mut self.alarms);
        self.see(Sight::Alarms(&alarms));
        self.alarms = alarms;
    }

    fn see_cells(&mut self, read_at: Duration, cells: &[Reading]) {
        let actuators = std::mem::take(&mut self.actuators);
        self.see(Sight::Cells {
            read_at,
            cells,
            actuators: &actuators,
        });
        self.actuators = actuators;
    }

    /// The scan task also answers commands that injected faults give it, so an order is known by its words.
    fn note_answer(&mut self, notice: &Notice) {
        let orders = &self.scenario.timeline.orders;
        let is_answered = |place: &usize| {
            let order = &orders[*place];
            let rest = notice.text.strip_prefix(&order.command.to_string());
            self.answers[*place].is_none()
                && self
                    .time_of(order.at)
                    .is_some_and(|at| at <= notice.stamp.elapsed)
                && rest.is_some_and(|rest| rest.is_empty() || rest.starts_with(':'))
        };
        if let Some(place) = (0..orders.len()).find(is_answered) {
            self.answers[place] = Some(match notice.topic {
                Topic::Refused => Err(notice.text.clone()),
                _ => Ok(()),
            });
        }
    }
}

impl Observer for Judge {
    fn entry(&mut self, now: Time, entry: Entry) {
        if let Entry::Mark(Mark::ScanBegins(_)) = entry {
            self.origin.get_or_insert(now);
        }
        self.now = now - self.origin.unwrap_or(now);
        match entry {
            Entry::Sent { port, bytes } => self.see(Sight::Traffic(Direction::Sent, port, bytes)),
            Entry::Event(Event::Received { port, bytes }) => {
                self.see(Sight::Traffic(Direction::Received, port, bytes))
            }
            Entry::Event(Event::Outage(length)) => {
                _ = self.outage.get_or_insert((self.now, length))
            }
            _ => {}
        }
    }

    fn actuators(&mut self, truth: &dyn Fn(OutputId) -> Option<f64>) {
        for (at, actuator) in self.actuators.iter_mut().enumerate() {
            *actuator = truth(OutputId::new(at));
        }
    }

    fn row(&mut self, row: &Row) {
        self.seen_until = row.stamp.elapsed;
        self.see_cells(row.stamp.elapsed, row.cells);
        self.see_alarms();
    }

    fn glimpse(&mut self, elapsed: Duration, cells: &[Reading]) {
        self.now = self.now.max(elapsed);
        self.see_cells(self.now, cells);
    }

    fn take_cue(&mut self) -> Option<Cue> {
        let id = self.new_cues.pop()?;
        let at = self.waits[id].came_at?;
        Some(Cue {
            id,
            at,
            commands: self.scenario.timeline.commands(Some(id), at),
        })
    }

    fn notice(&mut self, notice: &Notice) {
        match notice.topic {
            Topic::Alarm | Topic::AlarmCleared => {
                self.alarms.retain(|name| *name != notice.subject);
                self.alarms
                    .extend((notice.topic == Topic::Alarm).then(|| notice.subject.clone()));
                self.see_alarms();
            }
            Topic::Operator | Topic::Refused => self.note_answer(notice),
            _ => {}
        }
    }
}
