//! Scenarios' results: summed up over seeds, and as JUnit XML or HTML.

mod html;
mod junit;
mod sketch;

use std::time::Duration;

pub use html::html;
pub use junit::junit;
pub use sketch::Sketch;

use super::{Case, Verdict};
use crate::analysis::plot::Figure;

pub struct Results {
    pub scenario: String,
    /// The rig, and how it was run.
    pub setting: String,
    pub cases: Vec<Case>,
    pub figure: Option<Figure>,
    pub took: Duration,
}

#[derive(Default)]
pub struct Tally {
    pub passed: usize,
    pub failed: usize,
    pub skipped: usize,
}

impl Tally {
    pub fn of<'a>(all: impl IntoIterator<Item = &'a Results>) -> Self {
        let mut tally = Self::default();
        for case in all.into_iter().flat_map(|results| &results.cases) {
            match case.verdict {
                Verdict::Passed(_) => tally.passed += 1,
                Verdict::Failed(_) => tally.failed += 1,
                Verdict::Skipped(_) => tally.skipped += 1,
            }
        }
        tally
    }

    pub fn is_success(&self) -> bool {
        self.failed == 0 && self.passed > 0
    }
}

impl std::fmt::Display for Tally {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(
            f,
            "{} passed, {} failed, {} skipped",
            self.passed, self.failed, self.skipped
        )
    }
}

/// Each claim at its worst over several seeds. The order in which they are added makes no difference to that.
#[derive(Default)]
pub struct Worst {
    claims: Vec<WorstCase>,
    seeds: u64,
}

struct WorstCase {
    case: Case,
    /// Tells claims of one name apart.
    occurrence: usize,
    seed: u64,
    failures: u64,
}

impl Worst {
    pub fn add(&mut self, seed: u64, cases: Vec<Case>) {
        self.seeds += 1;
        let mut names: Vec<String> = Vec::new();
        for case in cases {
            let occurrence = names.iter().filter(|name| **name == case.name).count();
            names.push(case.name.clone());
            let failures = u64::from(case.has_failed());
            let new = WorstCase {
                case,
                occurrence,
                seed,
                failures,
            };
            match self
                .claims
                .iter_mut()
                .find(|old| old.case.name == new.case.name && old.occurrence == occurrence)
            {
                Some(old) if new.rank() < old.rank() => {
                    *old = WorstCase {
                        failures: old.failures + failures,
                        ..new
                    }
                }
                Some(old) => old.failures += failures,
                None => self.claims.push(new),
            }
        }
    }

    /// That of the first claim that has failed.
    pub fn failing_seed(&self) -> Option<u64> {
        self.claims
            .iter()
            .find(|claim| claim.failures > 0)
            .map(|claim| claim.seed)
    }

    pub fn cases(self) -> Vec<Case> {
        let seeds = self.seeds;
        let explain = |WorstCase {
                           mut case,
                           seed,
                           failures,
                           ..
                       }| {
            let text = case.verdict.text();
            *case.verdict.text_mut() = match failures {
                _ if seeds == 1 => return case,
                0 if text.is_empty() => format!("with all {seeds} seeds"),
                0 => format!("at worst, with seed {seed}: {text}"),
                _ => format!("with {failures} of {seeds} seeds; with --seed {seed}, {text}"),
            };
            case
        };
        self.claims.into_iter().map(explain).collect()
    }
}

impl WorstCase {
    /// The lowest is the worst.
    fn rank(&self) -> (u8, f64, u64) {
        let standing = match self.case.verdict {
            Verdict::Failed(_) => 0,
            Verdict::Skipped(_) => 1,
            Verdict::Passed(_) => 2,
        };
        (
            standing,
            self.case
                .margin
                .map_or(f64::NEG_INFINITY, |margin| margin.size()),
            self.seed,
        )
    }
}
