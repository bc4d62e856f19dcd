//! Fits a lag with dead time to any input sequence.
//!
//! For a given time constant and dead time the model is linear in the rest, so only those two are searched.

use levenberg_marquardt::{LeastSquaresProblem, LevenbergMarquardt};
use nalgebra::{DVector, Dyn, OMatrix, Owned, U2, Vector2};

use super::{Experiment, TuneSample};
use crate::analysis::linear::{least_squares, root_mean_square};
use crate::signal::dynamics::DelayedLag;
use crate::signal::number::brief;
use crate::source::unit::Quantity;
use crate::source::{Diagnostic, Result};

/// The first search looks at no more rows than this.
const COARSE_ROWS: usize = 2000;
const GRID: u32 = 14;
const SHIFTS: u32 = 100;
const LEAST_EXPLAINED: f64 = 0.6;

/// T dy/dt = `ambient` + `gain` × u(t − `dead_time`) − y, with times in seconds.
#[derive(Debug, Clone, Copy)]
pub struct LagModel {
    pub gain: f64,
    pub time_constant: f64,
    pub dead_time: f64,
    pub ambient: f64,
}

pub struct Fit {
    pub model: LagModel,
    /// The model's output in each row.
    pub outputs: Vec<f64>,
    pub rms_error: f64,
    /// The share of the output's variance that the model accounts for.
    pub explained: f64,
    /// The log begins with the process still answering an input that it does not show.
    pub began_unsettled: bool,
}

impl Fit {
    /// What is absurd in it, and hints at a wrong unit or column.
    pub fn doubt(&self, experiment: &Experiment) -> Option<String> {
        const MONTH: f64 = 30.0 * 86_400.0;
        let time_constant = self.model.time_constant;
        let seconds = brief(time_constant, 3);
        let is_thermal = Quantity::Temperature
            .unit(&experiment.output.unit)
            .is_some()
            || experiment.output.name.to_lowercase().starts_with("temp");
        if time_constant < experiment.sample_time() / 4.0 {
            Some(format!(
                "the rows are too far apart to show a time constant of {seconds} s"
            ))
        } else if time_constant > MONTH || is_thermal && time_constant < 0.05 {
            Some(format!(
                "a time constant of {seconds} s is hard to believe; check the time's unit, and give --time-unit if it is wrong"
            ))
        } else {
            None
        }
    }
}

#[derive(Clone, Copy)]
struct Problem<'a> {
    rows: &'a [TuneSample],
    input_before: f64,
    begins_unsettled: bool,
    /// ln T, and the root of the dead time, so that neither can go negative.
    parameters: Vector2<f64>,
}

impl Problem<'_> {
    fn times(&self) -> (f64, f64) {
        (self.parameters[0].exp(), self.parameters[1].powi(2))
    }

    /// The model's outputs, and its weights: the offset, the gain, and perhaps the earlier input's share.
    fn solve(&self) -> Option<(Vec<f64>, Vec<f64>)> {
        let ((time_constant, dead_time), first) = (self.times(), self.rows[0]);
        let (mut lag, mut before) = (DelayedLag::new(0.0, 0.0), first);
        let response = self.rows.iter().map(|row| {
            let before = std::mem::replace(&mut before, *row);
            lag.advance(
                before.input - self.input_before,
                row.seconds - before.seconds,
                time_constant,
                dead_time,
                |input| input,
            )
        });
        let mut columns = vec![vec![1.0; self.rows.len()], response.collect()];
        if self.begins_unsettled {
            columns.push(
                self.rows
                    .iter()
                    .map(|row| (-(row.seconds - dead_time).max(0.0) / time_constant).exp())
                    .collect(),
            );
        }
        let measured = |column: &Vec<f64>| {
            column
                .iter()
                .zip(self.rows)
                .filter(|(_, row)| row.output.is_some())
                .map(|(x, _)| *x)
                .collect()
        };
        let targets: Vec<f64> = self.rows.iter().filter_map(|row| row.output).collect();
        let weights = least_squares(&columns.iter().map(measured).collect::<Vec<_>>(), &targets)?;
        let outputs = (0..self.rows.len()).map(|at| {
            columns
                .iter()
                .zip(&weights)
                .map(|(column, weight)| column[at] * weight)
                .sum()
        });
        Some((outputs.collect(), weights))
    }

    fn error(&self) -> f64 {
        self.residuals().map_or(f64::INFINITY, |residuals| {
            root_mean_square(residuals.iter().copied())
        })
    }

    /// The nearest local best on `rows`.
    fn refined(self, rows: &[TuneSample]) -> Option<Problem<'_>> {
        let start = Problem {
            rows,
            input_before: self.input_before,
            begins_unsettled: self.begins_unsettled,
            parameters: self.parameters,
        };
        let (end, _) = LevenbergMarquardt::new().with_patience(40).minimize(start);
        Problem::best_of([start, end].into_iter())
    }

    fn best_of(problems: impl Iterator<Item = Self>) -> Option<Self> {
        problems
            .map(|problem| (problem.error(), problem))
            .filter(|(error, _)| error.is_finite())
            .min_by(|a, b| a.0.total_cmp(&b.0))
            .map(|(_, best)| best)
    }
}

impl LeastSquaresProblem<f64, Dyn, U2> for Problem<'_> {
    type ParameterStorage = Owned<f64, U2>;
    type ResidualStorage = Owned<f64, Dyn>;
    type JacobianStorage = Owned<f64, Dyn, U2>;

    fn set_params(&mut self, parameters: &Vector2<f64>) {
        self.parameters = *parameters;
    }

    fn params(&self) -> Vector2<f64> {
        self.parameters
    }

    fn residuals(&self) -> Option<DVector<f64>> {
        let (outputs, _) = self.solve()?;
        Some(DVector::from_vec(
            self.rows
                .iter()
                .zip(outputs)
                .filter_map(|(row, modelled)| Some(row.output? - modelled))
                .collect(),
        ))
    }

    fn jacobian(&self) -> Option<OMatrix<f64, Dyn, U2>> {
        let slope = |at: usize| {
            let step = Vector2::ith(at, 1e-5 * self.parameters[at].abs().max(1e-2));
            let [above, below] = [step, -step].map(|step| {
                Self {
                    parameters: self.parameters + step,
                    ..*self
                }
                .residuals()
            });
            Some((above? - below?) / (2.0 * step[at]))
        };
        Some(OMatrix::<f64, Dyn, U2>::from_columns(&[
            slope(0)?,
            slope(1)?,
        ]))
    }
}

/// Evenly spaced rows could miss all of a slow instrument's readings, or all the pulses of an input. So it takes those
/// with readings, and gives each the input's mean until the next.
fn thinned(rows: &[TuneSample]) -> Vec<TuneSample> {
    let stride = rows.len().div_ceil(COARSE_ROWS);
    let with_reading = |start: usize| {
        let mut stretch = rows[start..].iter().take(stride);
        start + stretch.position(|row| row.output.is_some()).unwrap_or(0)
    };
    let kept: Vec<usize> = (0..rows.len()).step_by(stride).map(with_reading).collect();
    let averaged = kept.windows(2).map(|ends| {
        let stretch = &rows[ends[0]..=ends[1]];
        let held = |pair: &[TuneSample]| pair[0].input * (pair[1].seconds - pair[0].seconds);
        let length = rows[ends[1]].seconds - stretch[0].seconds;
        let mean = stretch.windows(2).map(held).sum::<f64>() / length;
        TuneSample {
            input: if length > 0.0 { mean } else { stretch[0].input },
            ..stretch[0]
        }
    });
    averaged
        .chain(kept.last().map(|last| rows[*last]))
        .collect()
}

/// A periodic input has a local best at every half period of dead time, so the search starts from a grid.
fn search(experiment: &Experiment, begins_unsettled: bool) -> Option<Problem<'_>> {
    let coarse = thinned(&experiment.rows);
    let (shortest, duration) = (experiment.sample_time() / 2.0, experiment.duration());
    let spread = |step: u32, longest: f64| {
        shortest * (longest / shortest).powf(f64::from(step) / f64::from(GRID - 1))
    };
    let grid = (0..GRID * GRID).map(|at| {
        Vector2::new(
            spread(at / GRID, duration * 2.0).ln(),
            spread(at % GRID, duration / 2.0).sqrt(),
        )
    });
    let start = Problem::best_of(grid.map(|parameters| Problem {
        rows: &coarse,
        input_before: experiment.input_before,
        begins_unsettled,
        parameters,
    }))?;
    let first = start.refined(&experiment.rows)?;
    // A pulsed input's local bests lie closer than the grid's points. They share the sum of the two times.
    let (time_constant, dead_time) = first.times();
    let sum = time_constant + dead_time;
    let shifted = (0..SHIFTS).map(|shift| {
        let dead_time = sum / 2.0 * f64::from(shift) / f64::from(SHIFTS);
        Problem {
            parameters: Vector2::new((sum - dead_time).ln(), dead_time.sqrt()),
            ..start
        }
    });
    let second = Problem::best_of(shifted).and_then(|start| start.refined(&experiment.rows));
    Problem::best_of([first].into_iter().chain(second))
}

pub fn fit(experiment: &Experiment) -> Result<Fit> {
    let (rows, input, output) = (
        &experiment.rows,
        &experiment.input.name,
        &experiment.output.name,
    );
    let refuse = |why: String| {
        let remedy = "log the process at rest, then move the input well above the noise, and wait until the output has nearly settled";
        Diagnostic::new(format!("too little excitation: {why}")).help(remedy)
    };
    let first_change = rows
        .iter()
        .find(|row| row.input != experiment.input_before)
        .ok_or_else(|| {
            refuse(format!("`{input}` never changes"))
                .help("if the step is already on in the first row, give the value before it with --input-before")
        })?;
    let (settled, unsettled) = (search(experiment, false), search(experiment, true));
    // The extra freedom always fits a little better, so it is taken only where it is plainly needed.
    let is_needed = |unsettled: &Problem| {
        settled.is_none_or(|settled| unsettled.error() < 0.6 * settled.error())
    };
    let undecided = || {
        refuse(format!(
            "`{input}` changes too late for `{output}` to show an answer"
        ))
    };
    let best = unsettled
        .filter(is_needed)
        .or(settled)
        .ok_or_else(undecided)?;
    let ((time_constant, dead_time), (outputs, weights)) =
        (best.times(), best.solve().ok_or_else(undecided)?);

    let measured = || rows.iter().filter_map(|row| row.output);
    let mean = measured().sum::<f64>() / measured().count() as f64;
    let (rms_error, spread) = (
        best.error(),
        root_mean_square(measured().map(|output| output - mean)),
    );
    let explained = if spread > 1e-12 * mean.abs() {
        1.0 - (rms_error / spread).powi(2)
    } else {
        0.0
    };
    let swing = rows
        .iter()
        .map(|row| (row.input - experiment.input_before).abs())
        .fold(0.0, f64::max);
    if explained < LEAST_EXPLAINED || (weights[1] * swing).abs() < 3.0 * rms_error {
        return Err(refuse(format!(
            "`{output}` does not follow `{input}` clearly; a model accounts for {:.0} % of its variance",
            100.0 * explained.max(0.0)
        )));
    }
    let watched = experiment.duration() - first_change.seconds - dead_time;
    if watched < time_constant / 2.0 || watched < 4.0 * experiment.sample_time() {
        return Err(refuse(format!(
            "the log ends {} s into the answer, which is too soon to tell the gain from the time constant",
            brief(watched.max(0.0), 3)
        )));
    }
    let model = LagModel {
        gain: weights[1],
        time_constant,
        dead_time,
        ambient: weights[0] - weights[1] * experiment.input_before,
    };
    Ok(Fit {
        model,
        outputs,
        rms_error,
        explained,
        began_unsettled: best.begins_unsettled,
    })
}
