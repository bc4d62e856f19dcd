//! Decides one claim from timed samples. It keeps a few of them, and never the whole log.

use std::time::Duration;

use super::expectation::{Claim, ClaimForm, Gaps};
use super::verdict::{Margin, Verdict};
use crate::signal::Reading;
use crate::signal::number::brief;
use crate::signal::time::show_duration;

/// Unless a scenario says how near, a signal has reached its target within this share of the way there.
const USUAL_ARRIVAL: f64 = 0.01;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Finding {
    True,
    False,
    /// It has another fault than the one that is asked for, and so is not well either.
    OtherFault,
    /// There is no telling.
    Missing,
}

impl From<bool> for Finding {
    fn from(holds: bool) -> Self {
        if holds { Self::True } else { Self::False }
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Sample {
    /// Since the first scan.
    pub at: Duration,
    pub finding: Finding,
    /// That of the subject's signal, if it has one.
    pub value: Option<Reading>,
    /// How far that is inside its band.
    pub depth: Option<f64>,
}

impl Sample {
    pub fn plain(at: Duration, holds: bool) -> Self {
        Self {
            at,
            finding: holds.into(),
            value: None,
            depth: None,
        }
    }

    fn show(self, without_value: &str) -> String {
        let state = match self.value {
            Some(Ok(value)) => format!("it was {}", brief(value, 6)),
            Some(Err(fault)) => format!("it was empty ({fault})"),
            None => without_value.into(),
        };
        format!("{state} at {}", show_duration(self.at))
    }
}

pub type Judgement = (Verdict, Option<Margin>);

pub struct Evidence {
    /// With its times counted from the first scan.
    pub claim: Claim,
    last: Option<Sample>,
    first_true: Option<Sample>,
    /// When it was first well again after that.
    cleared_at: Option<Duration>,
    /// The first and the last sample that speak against a claim which must hold throughout.
    first_against: Option<Sample>,
    last_against: Option<Sample>,
    /// The start of the true stretch that is still going on.
    true_since: Option<Duration>,
    gap_since: Option<Duration>,
    /// The time of the last missing value that was let pass.
    last_allowed_gap: Option<Duration>,
    /// The first value, the lowest and the highest, each with its time.
    extremes: Option<[(Duration, f64); 3]>,
    /// The least and the greatest.
    depths: Option<[f64; 2]>,
}

impl Evidence {
    /// `origin` is what the claim's times count from.
    pub fn new(mut claim: Claim, origin: Duration) -> Self {
        let deadlines = match &mut claim.form {
            ClaimForm::Happens { by, cleared_by } => [by.as_mut(), cleared_by.as_mut()],
            ClaimForm::Settles { by } => [Some(by), None],
            _ => [None, None],
        };
        for time in deadlines
            .into_iter()
            .chain([Some(&mut claim.from), claim.until.as_mut()])
            .flatten()
        {
            *time += origin;
        }
        Self {
            claim,
            last: None,
            first_true: None,
            cleared_at: None,
            first_against: None,
            last_against: None,
            true_since: None,
            gap_since: None,
            last_allowed_gap: None,
            extremes: None,
            depths: None,
        }
    }

    pub fn note(&mut self, sample: Sample) {
        let Claim {
            form, from, until, ..
        } = self.claim;
        if sample.at < from || until.is_some_and(|until| sample.at >= until) {
            return;
        }
        if self.is_allowed_gap(sample) {
            self.last_allowed_gap = Some(sample.at);
            return;
        }
        self.last = Some(sample);
        let is_true = sample.finding == Finding::True;
        if is_true {
            self.first_true.get_or_insert(sample);
            self.true_since.get_or_insert(sample.at);
        } else {
            self.true_since = None;
        }
        if sample.finding == Finding::False && self.first_true.is_some() {
            self.cleared_at.get_or_insert(sample.at);
        }
        if sample.finding == Finding::Missing || is_true == (form == ClaimForm::Never) {
            self.first_against.get_or_insert(sample);
            self.last_against = Some(sample);
        }
        if let Some(Ok(value)) = sample.value {
            let [_, low, high] = self.extremes.get_or_insert([(sample.at, value); 3]);
            if value < low.1 {
                *low = (sample.at, value);
            }
            if value > high.1 {
                *high = (sample.at, value);
            }
        }
        if let Some(depth) = sample.depth {
            let [least, greatest] = self.depths.unwrap_or([depth; 2]);
            self.depths = Some([least.min(depth), greatest.max(depth)]);
        }
    }

    fn is_allowed_gap(&mut self, sample: Sample) -> bool {
        if sample.finding != Finding::Missing {
            self.gap_since = None;
            return false;
        }
        let since = *self.gap_since.get_or_insert(sample.at);
        match self.claim.gaps {
            Gaps::None => false,
            Gaps::UpTo(longest) => sample.at.saturating_sub(since) < longest,
            Gaps::Any => true,
        }
    }

    /// Nothing was seen from `cut` on, if that is given. `None` if the rest of the window could have changed the verdict.
    pub fn decide(&self, cut: Option<Duration>) -> Option<Judgement> {
        let decision = self.decide_as_whole();
        let Some(cut) = cut.filter(|cut| self.claim.until.is_none_or(|until| *cut < until)) else {
            return Some(decision);
        };
        let is_final = match (self.claim.form, &decision.0) {
            (ClaimForm::Happens { .. }, Verdict::Passed(_)) => true,
            (ClaimForm::Happens { by, .. }, _) => {
                by.is_some_and(|by| by < cut && self.first_true.is_none_or(|first| first.at > by))
            }
            (ClaimForm::Settles { by }, _) => {
                by < cut && self.true_since.is_none_or(|since| since > by)
            }
            (ClaimForm::Overshoot { target, most, .. }, _) => {
                self.first_against.is_some()
                    || self
                        .furthest(target)
                        .is_some_and(|(_, past, _)| past > most)
            }
            (ClaimForm::Always | ClaimForm::Never, _) => self.first_against.is_some(),
        };
        is_final.then_some(decision)
    }

    fn decide_as_whole(&self) -> Judgement {
        let Some(last) = self.last else {
            return (
                Verdict::Failed("there was nothing to look at in that time".into()),
                None,
            );
        };
        let never_happened = format!("it never happened; last, {}", last.show("not yet"));
        match (self.claim.form, self.first_true) {
            (ClaimForm::Always, _) => {
                self.throughout("not so", self.depths.map(|[least, _]| least))
            }
            (ClaimForm::Never, _) => {
                self.throughout("it happened", self.depths.map(|[_, greatest]| -greatest))
            }
            (
                ClaimForm::Overshoot {
                    target,
                    most,
                    tolerance,
                },
                _,
            ) => self.overshoot(target, most, tolerance),
            (_, None) => (
                Verdict::Failed(never_happened),
                self.depths.map(|[_, nearest]| Margin::Value(nearest)),
            ),
            (ClaimForm::Happens { by, cleared_by }, Some(first)) => {
                self.happens(first, by, cleared_by)
            }
            (ClaimForm::Settles { by }, _)
                if last.at < by && self.last_allowed_gap.is_some_and(|gap| gap >= by) =>
            {
                (
                    Verdict::Failed(format!("it had no value after {}", show_duration(last.at))),
                    None,
                )
            }
            (ClaimForm::Settles { by }, Some(_)) => self.settles(by),
        }
    }

    fn throughout(&self, breach: &str, room: Option<f64>) -> Judgement {
        let range = self.extremes.map_or(String::new(), |[_, low, high]| {
            format!("it went from {} to {}", brief(low.1, 6), brief(high.1, 6))
        });
        match self.first_against {
            None => (Verdict::Passed(range), room.map(Margin::Value)),
            Some(sample) => {
                let excess = room.filter(|room| *room < 0.0 || sample.depth.is_some());
                (
                    Verdict::Failed(against(sample, breach)),
                    excess.map(Margin::Value),
                )
            }
        }
    }

    fn happens(
        &self,
        first: Sample,
        by: Option<Duration>,
        cleared_by: Option<Duration>,
    ) -> Judgement {
        let happened = first.show("it happened");
        let margins = [by.zip(Some(first.at)), cleared_by.zip(self.cleared_at)]
            .into_iter()
            .flatten();
        let margin = margins
            .map(|(deadline, at)| Margin::of_deadline(deadline, at))
            .min_by(|one, other| one.size().total_cmp(&other.size()));
        match (cleared_by, self.cleared_at) {
            _ if by.is_some_and(|by| first.at > by) => {
                (Verdict::Failed(format!("too late: {happened}")), margin)
            }
            (None, _) => (Verdict::Passed(happened), margin),
            (Some(_), Some(at)) => (
                Verdict::Passed(format!("{happened}, and cleared at {}", show_duration(at))),
                margin,
            ),
            (Some(deadline), None) => (
                Verdict::Failed(format!(
                    "{happened}, and had not cleared by {}",
                    show_duration(deadline)
                )),
                None,
            ),
        }
    }

    fn settles(&self, by: Duration) -> Judgement {
        let margin = self.true_since.map(|since| Margin::of_deadline(by, since));
        let settled = match self.true_since {
            Some(since) if since <= by => {
                return (
                    Verdict::Passed(format!("from {} on", show_duration(since))),
                    margin,
                );
            }
            Some(since) => format!("only from {} on", show_duration(since)),
            None => "it did not stay so".into(),
        };
        let last = self.last_against.map_or(String::new(), |last| {
            format!("; {}", against(last, "not so"))
        });
        (Verdict::Failed(settled + &last), margin)
    }

    /// The peak on the target's side, how far it is past the target, and the whole way from the first value.
    fn furthest(&self, target: f64) -> Option<((Duration, f64), f64, f64)> {
        let [(_, first), low, high] = self.extremes?;
        Some(if first <= target {
            (high, high.1 - target, target - first)
        } else {
            (low, target - low.1, first - target)
        })
    }

    fn overshoot(&self, target: f64, most: f64, tolerance: Option<f64>) -> Judgement {
        let (None, Some(((at, peak), past, way))) = (self.first_against, self.furthest(target))
        else {
            return self.throughout("not so", None);
        };
        let side = if past < 0.0 { "short" } else { "past" };
        let text = format!(
            "its furthest was {} at {}, which is {} {side}",
            brief(peak, 6),
            show_duration(at),
            brief(past.abs(), 3)
        );
        // A signal that does not come to its target has not shown how it arrives there.
        let to_spare =
            past + tolerance.unwrap_or(most.min(USUAL_ARRIVAL * way)) + 1e-12 * target.abs();
        let margin = if to_spare < 0.0 {
            to_spare
        } else {
            most - past
        };
        (
            if margin >= 0.0 {
                Verdict::Passed(text)
            } else {
                Verdict::Failed(text)
            },
            Some(Margin::Value(margin)),
        )
    }
}

fn against(sample: Sample, breach: &str) -> String {
    let remedy = if sample.finding == Finding::Missing {
        ", and a missing value counts against it unless `gaps` allows that"
    } else {
        ""
    };
    sample.show(breach) + remedy
}

#[cfg(test)]
mod tests;
