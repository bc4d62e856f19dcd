//! The figure of one claim: what it is about, with its band and its window drawn in.

use std::time::Duration;

use crate::analysis::envelope::{Envelope, PlotSample as Plotted};
use crate::analysis::plot::{Figure, Region, Style, Trace};
use crate::scan::Plan;
use crate::scenario::evidence::{Finding, Sample};
use crate::scenario::expectation::{Claim, ClaimForm};
use crate::scenario::subject::{Band, Subject};

/// A report can have many figures, so each is kept small.
const STRETCHES: usize = 600;

pub struct Sketch {
    figure: Figure,
    /// `None` where a claim is only about times.
    band: Option<Band>,
}

impl Sketch {
    /// Bytes have no figure.
    pub fn new(subject: &Subject, plan: &Plan) -> Option<Self> {
        let signal = subject.signal(plan).map(|signal| &plan.signals[signal]);
        let band = match *subject {
            Subject::InBand(_, band) => Some(band),
            Subject::Formula(_, band) => band.or(Some(Band::TRUE)),
            Subject::Safe(_) => signal?.safe.map(|safe| Band {
                around: None,
                low: safe,
                high: safe,
            }),
            _ => None,
        };
        let mut trace = match (subject, signal) {
            (Subject::Alarm(name), _) => Trace {
                is_logic: true,
                ..Trace::new(name, "", Style::Steps)
            },
            (Subject::Formula(_, band), _) => Trace {
                is_logic: band.is_none(),
                ..Trace::new("formula", "", Style::Measured)
            },
            (_, signal) => Trace {
                is_logic: signal?.logic,
                ..Trace::new(&signal?.name, &signal?.unit, Style::of(signal?))
            },
        };
        if let Some(reference) = band.and_then(|band| band.around) {
            trace.name = format!("{} − {}", trace.name, plan.signals[reference].name);
            trace.is_logic = false;
        }
        trace.envelope = Envelope::new(STRETCHES);
        Some(Self {
            figure: Figure {
                traces: vec![trace],
                ..Figure::default()
            },
            band,
        })
    }

    pub fn add(&mut self, sample: Sample, middle: f64) {
        let value = sample
            .value
            .unwrap_or(Ok((sample.finding == Finding::True).into()));
        self.figure.push(
            sample.at.as_secs_f64(),
            [Plotted::from(value.map(|value| value - middle))],
        );
    }

    /// `claim` is `None` if the step that it counts from never came.
    pub fn finish(&self, claim: Option<Claim>, marks: Vec<(f64, String)>) -> Option<Figure> {
        self.figure.span?;
        Some(Figure {
            region: claim.map(|claim| self.region(claim)),
            marks,
            ..self.figure.clone()
        })
    }

    fn region(&self, claim: Claim) -> Region {
        let band = self.band.unwrap_or(Band::EVERYTHING);
        let (from, values, label) = match claim.form {
            ClaimForm::Always => (claim.from, [band.low, band.high], "must stay in"),
            ClaimForm::Settles { by } => (by, [band.low, band.high], "must stay in"),
            ClaimForm::Never if self.band.is_some() => {
                (claim.from, [band.low, band.high], "must stay out")
            }
            ClaimForm::Never => (claim.from, [band.low, band.high], "must not happen"),
            ClaimForm::Happens { .. } if self.band.is_some() => {
                (claim.from, [band.low, band.high], "must get in")
            }
            ClaimForm::Happens { .. } => (claim.from, [band.low, band.high], "must happen"),
            ClaimForm::Overshoot { target, most, .. } => {
                (claim.from, [target - most, target + most], "must turn in")
            }
        };
        let times = [from, claim.until.unwrap_or(Duration::MAX)].map(|time| time.as_secs_f64());
        Region {
            times,
            values,
            is_forbidden: claim.form == ClaimForm::Never,
            label,
        }
    }
}
