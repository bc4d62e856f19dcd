//! Fits a sensor's curve to measured points.

use std::path::Path;

use super::envelope::span;
use super::linear::{least_squares, root_mean_square};
use crate::sensor::{Thermistor, ZERO_CELSIUS};
use crate::sheet::Sheet;
pub use crate::sheet::pairs::MeasuredPair;
use crate::sheet::pairs::{self, PairQuery, PairUse, Pairs};
use crate::signal::LinearMap;
use crate::signal::number::brief;
use crate::source::{Diagnostic, Result};

/// Finding a suspect takes a fit for each point.
const MOST_POINTS: usize = 2000;

#[derive(Debug, Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum SensorEquation {
    SteinhartHart,
    Beta,
    Line,
}

#[derive(Debug, Clone, Copy)]
pub enum FittedSensor {
    Thermistor(Thermistor),
    Line(LinearMap),
}

pub struct Calibration {
    pub curve: FittedSensor,
    pub points: Vec<MeasuredPair>,
    /// A point that the others agree against, and by how much.
    pub suspect: Option<(MeasuredPair, f64)>,
}

impl SensorEquation {
    pub fn unknowns(self) -> usize {
        if self == Self::SteinhartHart { 3 } else { 2 }
    }

    fn fit(self, points: &[MeasuredPair]) -> Option<FittedSensor> {
        let column =
            |term: &dyn Fn(&MeasuredPair) -> f64| points.iter().map(term).collect::<Vec<_>>();
        if self == Self::Line {
            let weights = least_squares(
                &[column(&|_| 1.0), column(&|point| point.reading)],
                &column(&|point| point.reference),
            )?;
            let from = span(points.iter().map(|point| point.reading));
            return Some(FittedSensor::Line(LinearMap {
                from,
                to: from.map(|reading| weights[0] + weights[1] * reading),
            }));
        }
        // An error in 1/T is one in T divided by T², so these weights make the fit a least-squares one in degrees.
        let kelvin = |point: &MeasuredPair| point.reference + ZERO_CELSIUS;
        let terms = [0, 1, 3]
            .map(|power| column(&|point| point.reading.ln().powi(power) * kelvin(point).powi(2)));
        let weights = least_squares(&terms[..self.unknowns()], &column(&kelvin))?;
        Some(FittedSensor::Thermistor(Thermistor {
            a: weights[0],
            b: weights[1],
            c: weights.get(2).copied().unwrap_or(0.0),
        }))
    }
}

impl FittedSensor {
    /// The fitted value less the true one. It is infinite where the curve has no value.
    pub fn residual(&self, point: &MeasuredPair) -> f64 {
        let fitted = match self {
            Self::Thermistor(thermistor) => {
                thermistor.celsius(point.reading).unwrap_or(f64::INFINITY)
            }
            Self::Line(line) => line.apply(point.reading),
        };
        fitted - point.reference
    }

    pub fn rms(&self, points: &[MeasuredPair]) -> f64 {
        root_mean_square(points.iter().map(|point| self.residual(point)))
    }
}

/// `columns` and `units` are those of the reference and of the reading, where the user has given them.
/// A thermistor's points come in °C and ohms.
pub fn read_points(
    path: &Path,
    kind: SensorEquation,
    columns: [Option<&str>; 2],
    units: [Option<&str>; 2],
) -> Result<Pairs> {
    let request = PairQuery {
        purpose: if kind == SensorEquation::Line {
            PairUse::Fit
        } else {
            PairUse::Thermistor
        },
        columns,
        units,
        takes_first_of_many: false,
        column_options: "--reference COL and --reading COL",
        unit_options: ["--reference-unit", "--reading-unit"],
    };
    let pairs = pairs::read(Sheet::open(path)?, &request, MOST_POINTS)?;
    let is_impossible = |point: &&MeasuredPair| {
        kind != SensorEquation::Line
            && !((-200.0..=600.0).contains(&point.reference)
                && point.reading.is_normal()
                && point.reading > 0.0)
    };
    if let Some(MeasuredPair {
        line,
        reference,
        reading,
    }) = pairs.points.iter().find(is_impossible)
    {
        let remedy = "with no header, the columns are °C and then ohms; --reference and --reading choose others";
        let [ohms, celsius] = [reading, reference].map(|number| brief(*number, 9));
        return Err(Diagnostic::new(format!(
            "{}:{line}: no thermistor has {ohms} ohms at {celsius} °C",
            path.display()
        ))
        .help(remedy));
    }
    Ok(pairs)
}

/// `name` is that of the points' file.
pub fn calibrate(
    points: Vec<MeasuredPair>,
    kind: SensorEquation,
    name: &str,
) -> Result<Calibration> {
    let too_few = || {
        Diagnostic::new(format!(
            "{name} has too few different points: this model needs {}",
            kind.unknowns()
        ))
    };
    let [low, high] = span(points.iter().map(|point| point.reference));
    let (curve, suspect) = (
        kind.fit(&points)
            .filter(|_| low < high)
            .ok_or_else(too_few)?,
        find_suspect(&points, kind),
    );
    let falls = match (
        kind.fit(&without(&points, suspect.map(|(point, _)| point))),
        kind,
    ) {
        (Some(FittedSensor::Line(line)), SensorEquation::Line) => line.slope() < 0.0,
        _ => true,
    };
    let is_monotonic = !matches!(curve, FittedSensor::Thermistor(thermistor) if !thermistor.is_monotonic([low, high]))
        && curve.rms(&points).is_finite();
    let reversal = find_reversal(&points, falls, 0.02 * (high - low));
    if reversal.is_some() || !is_monotonic {
        let worst = || {
            points
                .iter()
                .copied()
                .max_by(|a, b| curve.residual(a).abs().total_cmp(&curve.residual(b).abs()))
        };
        let MeasuredPair {
            line,
            reference,
            reading,
        } = suspect
            .map(|(point, _)| point)
            .or(reversal)
            .or_else(worst)
            .unwrap_or(points[0]);
        let error = Diagnostic::new(format!(
            "{name}:{line}: the fit is not monotonic, and this point is suspect: {reference}, {reading}"
        ));
        return Err(error.help("correct it or remove it; a thermistor's resistance must fall as it warms, and for other sensors there is --model line"));
    }
    Ok(Calibration {
        curve,
        points,
        suspect,
    })
}

fn without(points: &[MeasuredPair], left_out: Option<MeasuredPair>) -> Vec<MeasuredPair> {
    points
        .iter()
        .copied()
        .filter(|point| Some(*point) != left_out)
        .collect()
}

/// The point without which the rest fit far better.
fn find_suspect(points: &[MeasuredPair], kind: SensorEquation) -> Option<(MeasuredPair, f64)> {
    let trial = |point: &MeasuredPair| {
        let rest = without(points, Some(*point));
        kind.fit(&rest)
            .map(|curve| (curve.rms(&rest), *point, curve.residual(point)))
    };
    let (rms, point, off) = points
        .iter()
        .filter(|_| points.len() > kind.unknowns() + 1)
        .filter_map(trial)
        .min_by(|a, b| a.0.total_cmp(&b.0))?;
    let [low, high] = span(points.iter().map(|point| point.reference));
    // With few points the rest fit well by chance, and an end point is then far off by extrapolation alone.
    let factor = if points.len() > kind.unknowns() + 3 {
        8.0
    } else {
        30.0
    };
    (off.abs() > factor * rms && off.abs() > 0.002 * (high - low)).then_some((point, off))
}

/// The point that is out of order with most others. Points within `tolerance` of each other may differ by noise.
fn find_reversal(points: &[MeasuredPair], falls: bool, tolerance: f64) -> Option<MeasuredPair> {
    let conflicts = |a: &MeasuredPair| {
        points
            .iter()
            .filter(|b| {
                (b.reference - a.reference).abs() > tolerance
                    && ((b.reference - a.reference) * (b.reading - a.reading) >= 0.0) == falls
            })
            .count()
    };
    points
        .iter()
        .map(|point| (conflicts(point), *point))
        .filter(|(count, _)| *count > 0)
        .max_by_key(|(count, _)| *count)
        .map(|(_, point)| point)
}
