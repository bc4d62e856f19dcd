//! The computed signals, with what their formulas remember.

use crate::formula::{Age, Formula};
use crate::scan::Plan;
use crate::signal::state::state;
use crate::signal::{Fault, Reading, SignalId};

use super::turns::Freshness;

/// The plan's formulas, with the state that they keep between scans.
#[derive(Clone)]
pub struct Formulas {
    formulas: Vec<Formula>,
    /// How new each signal's value is.
    ages: Vec<Age>,
    /// The time since the first scan.
    seconds: f64,
}

impl Formulas {
    pub fn new(plan: &Plan) -> Self {
        Self {
            formulas: plan
                .computed
                .iter()
                .map(|each| each.formula.clone())
                .collect(),
            ages: vec![Age::default(); plan.signals.len()],
            seconds: 0.0,
        }
    }

    pub fn set_time(&mut self, seconds: f64) {
        self.seconds = seconds;
    }

    /// Notes whether an input has a new reading in this scan. Only for instruments with a period of their own.
    pub fn note_news(&mut self, signal: SignalId, news: Freshness) {
        self.ages[signal.0] = if news == Freshness::None {
            Age::Standing
        } else {
            Age::Fresh
        };
    }

    /// Evaluates the formula with index `at` in `Plan::computed`. A result outside the signal's span is a fault.
    pub fn evaluate(&mut self, at: usize, values: &[Reading], plan: &Plan) -> Reading {
        let (formula, id) = (&mut self.formulas[at], plan.computed[at].signal);
        self.ages[id.0] = Age::of(formula.operands(), &self.ages);
        let (value, signal) = (
            formula.evaluate(values, &self.ages, self.seconds)?,
            &plan.signals[id],
        );
        match signal.span {
            _ if signal.logic => Ok((value != 0.0).into()),
            Some([low, _]) if value < low => Err(Fault::new("below its range")),
            Some([_, high]) if value > high => Err(Fault::new("above its range")),
            _ => Ok(value),
        }
    }

    /// Tells the formulas of an outage: nothing is known of the time since the last scan.
    pub fn break_off(&mut self) {
        self.formulas.iter_mut().for_each(Formula::break_off);
    }
}

state!(Formulas { each: formulas; fixed: ages, seconds; });
