//! Turns what the judge has gathered into a verdict for each step and each claim.

use std::time::Duration;

use super::Judge;
use crate::emulation::CueId;
use crate::scenario::Scenario;
use crate::scenario::subject::Subject;
use crate::scenario::verdict::{Case, Margin, Verdict};
use crate::signal::time::{INSTANT, show_duration};

/// From when on a run shows nothing either way, and why.
struct Horizon {
    at: Duration,
    why: String,
}

impl Judge {
    /// `unfelt` are the places of the faults that had no effect.
    pub fn cases(self, is_cut_short: bool, unfelt: &[usize]) -> Vec<Case> {
        let skipped = self.first_skipped().map(|(at, step)| Horizon {
            at,
            why: format!(
                "it depends on the step at {} ({})",
                show_duration(at),
                step.name
            ),
        });
        let cut = is_cut_short.then(|| Horizon {
            at: self.seen_until,
            why: format!("the run ended at {}", show_duration(self.seen_until)),
        });
        let horizon = skipped
            .into_iter()
            .chain(cut)
            .min_by_key(|horizon| horizon.at);
        let horizon = horizon.as_ref();
        let mut cases: Vec<Case> = self
            .waits
            .indices()
            .map(|cue| self.case_of_wait(cue, horizon))
            .collect();
        cases.extend(self.cases_of_injections(unfelt, is_cut_short));
        cases
            .extend((0..self.answers.len()).filter_map(|order| self.case_of_order(order, horizon)));
        cases.extend((0..self.trials.len()).map(|trial| self.case_of_trial(trial, horizon)));
        cases.extend(self.outage.map(|(at, length)| {
            let why = format!(
                "the computer stood still for {} before {}, and nothing was seen",
                show_duration(length),
                show_duration(at)
            );
            Case::new("the run is watched throughout", Verdict::Failed(why))
        }));
        cases
    }

    fn case_of_wait(&self, cue: CueId, horizon: Option<&Horizon>) -> Case {
        let timeline = &self.scenario.timeline;
        let wait = &timeline.waits[cue];
        let by = wait.by.and_then(|by| self.time_of(by));
        let came_at = self.waits[cue].came_at;
        let verdict = match (came_at, horizon) {
            (Some(at), _)
                if horizon
                    .is_none_or(|horizon| at <= horizon.at + self.scenario.rig.plan.period) =>
            {
                Verdict::Passed(format!("at {}", show_duration(at)))
            }
            (_, Some(horizon)) if by.is_none_or(|by| by >= horizon.at) => {
                Verdict::Skipped(horizon.why.clone())
            }
            _ => Verdict::Failed("it never happened".into()),
        };
        let deadline = wait
            .by
            .map_or(String::new(), |by| format!(" by {}", timeline.show(by)));
        let label = if wait.name == wait.condition {
            "step".into()
        } else {
            format!("step `{}`", wait.name)
        };
        Case {
            margin: by
                .zip(came_at)
                .map(|(by, at)| Margin::of_deadline(by, at.min(by))),
            ..Case::new(format!("{label}: {}{deadline}", wait.condition), verdict)
        }
    }

    fn cases_of_injections(
        &self,
        unfelt: &[usize],
        is_cut_short: bool,
    ) -> impl Iterator<Item = Case> {
        let Scenario { rig, timeline, .. } = &*self.scenario;
        rig.model
            .injections
            .iter()
            .enumerate()
            .filter_map(move |(place, injection)| {
                let is_due = place >= timeline.first_injection
                    && self.time_of(injection.at).is_some()
                    && !is_cut_short;
                let verdict = if self.impossible.contains(&place) {
                    Verdict::Skipped("hardware cannot do this".into())
                } else if is_due && unfelt.contains(&place) {
                    Verdict::Failed("it had no effect: nothing met it while it lasted".into())
                } else {
                    return None;
                };
                Some(Case::new(
                    format!(
                        "step at {}: {}",
                        timeline.show(injection.at),
                        injection.name
                    ),
                    verdict,
                ))
            })
    }

    fn case_of_order(&self, place: usize, horizon: Option<&Horizon>) -> Option<Case> {
        let timeline = &self.scenario.timeline;
        let order = &timeline.orders[place];
        // The step that it waited for has a case of its own.
        let at = self.time_of(order.at)?;
        let verdict = match (&self.answers[place], &order.refusal) {
            (Some(Ok(())), None) => return None,
            _ if let Some(horizon) = horizon.filter(|horizon| at >= horizon.at) => {
                Verdict::Skipped(horizon.why.clone())
            }
            (Some(Err(why)), Some(words)) => {
                // The answer begins by repeating the command.
                let cause = why.split_once(": ").map_or(&why[..], |(_, cause)| cause);
                if cause.contains(words) {
                    Verdict::Passed(why.clone())
                } else {
                    Verdict::Failed(format!("it was refused, but not for `{words}`: {why}"))
                }
            }
            (Some(Err(why)), None) => Verdict::Failed(format!("it was refused: {why}")),
            (Some(Ok(())), Some(_)) => Verdict::Failed("it was carried out".into()),
            (None, _) => Verdict::Failed("the run ended before it".into()),
        };
        let outcome = if order.refusal.is_some() {
            "refused"
        } else {
            "carried out"
        };
        Some(Case::new(
            format!(
                "`{}` at {} is {outcome}",
                order.command,
                timeline.show(order.at)
            ),
            verdict,
        ))
    }

    fn case_of_trial(&self, place: usize, horizon: Option<&Horizon>) -> Case {
        let (trial, expectation) = (&self.trials[place], &self.scenario.expectations[place]);
        let (plan, end) = (&self.scenario.rig.plan, self.scenario.duration + INSTANT);
        // A window that counts from a late step can reach past the end.
        let decision = trial.evidence.as_ref().and_then(|evidence| {
            let overhang = evidence
                .claim
                .until
                .is_some_and(|until| until > end)
                .then_some(end);
            evidence.decide(horizon.map(|horizon| horizon.at).or(overhang))
        });
        let (verdict, margin) = decision.unwrap_or_else(|| {
            let verdict = match (horizon, &trial.evidence) {
                (Some(horizon), _) => Verdict::Skipped(horizon.why.clone()),
                (None, Some(_)) => Verdict::Failed(
                    "the scenario ended before this window did: lengthen its `duration`".into(),
                ),
                (None, None) => Verdict::Failed("the step that it counts from never came".into()),
            };
            (verdict, None)
        });
        let signal = expectation
            .subject
            .signal(plan)
            .map(|signal| &plan.signals[signal]);
        let claim = trial.evidence.as_ref().map(|evidence| evidence.claim);
        Case {
            name: expectation.name.clone(),
            verdict,
            margin: margin.filter(|margin| {
                matches!(margin, Margin::Seconds(_))
                    || matches!(expectation.subject, Subject::Formula(_, Some(_)))
                    || signal.is_some_and(|signal| !signal.logic)
            }),
            unit: signal.map_or(String::new(), |signal| signal.unit.clone()),
            figure: trial
                .sketch
                .as_ref()
                .and_then(|sketch| sketch.finish(claim, self.marks())),
        }
    }
}
