//! Fits a sensor's curve to measured points.

use std::path::Path;

use super::envelope::span;
use super::linear::{least_squares, root_mean_square};
use crate::sensor::{Thermistor, ZERO_CELSIUS};
use crate::signal::LinearMap;
use crate::source::sheet::{Heading, Sheet};
use crate::source::{Diagnostic, Result};

/// Finding a suspect takes a fit for each point.
const MOST_POINTS: usize = 2000;

#[derive(Debug, Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Kind {
    SteinhartHart,
    Beta,
    Line,
}

#[derive(Debug, Clone, Copy)]
pub struct Point {
    pub line: u64,
    /// The true value: °C for a thermistor.
    pub reference: f64,
    /// What the sensor gave: ohms for a thermistor.
    pub reading: f64,
}

#[derive(Debug, Clone, Copy)]
pub enum Curve {
    Thermistor(Thermistor),
    Line(LinearMap),
}

pub struct Calibration {
    pub curve: Curve,
    pub points: Vec<Point>,
    /// A point that the others agree against, and by how much.
    pub suspect: Option<(Point, f64)>,
}

impl Kind {
    pub fn unknowns(self) -> usize {
        if self == Self::SteinhartHart { 3 } else { 2 }
    }

    fn fit(self, points: &[Point]) -> Option<Curve> {
        let column = |term: &dyn Fn(&Point) -> f64| points.iter().map(term).collect::<Vec<_>>();
        if self == Self::Line {
            let weights = least_squares(
                &[column(&|_| 1.0), column(&|point| point.reading)],
                &column(&|point| point.reference),
            )?;
            let from = span(points.iter().map(|point| point.reading));
            return Some(Curve::Line(LinearMap {
                from,
                to: from.map(|reading| weights[0] + weights[1] * reading),
            }));
        }
        // An error in 1/T is one in T divided by T², so these weights make the fit a least-squares one in degrees.
        let kelvin = |point: &Point| point.reference + ZERO_CELSIUS;
        let terms = [0, 1, 3]
            .map(|power| column(&|point| point.reading.ln().powi(power) * kelvin(point).powi(2)));
        let weights = least_squares(&terms[..self.unknowns()], &column(&kelvin))?;
        Some(Curve::Thermistor(Thermistor {
            a: weights[0],
            b: weights[1],
            c: weights.get(2).copied().unwrap_or(0.0),
        }))
    }
}

impl Curve {
    /// The fitted value less the true one. It is infinite where the curve has no value.
    pub fn residual(&self, point: &Point) -> f64 {
        let fitted = match self {
            Self::Thermistor(thermistor) => {
                thermistor.celsius(point.reading).unwrap_or(f64::INFINITY)
            }
            Self::Line(line) => line.apply(point.reading),
        };
        fitted - point.reference
    }

    pub fn rms(&self, points: &[Point]) -> f64 {
        root_mean_square(points.iter().map(|point| self.residual(point)))
    }
}

/// `columns` are those of the reference and of the reading, where the user has named them.
pub fn calibrate(path: &Path, kind: Kind, columns: [Option<&str>; 2]) -> Result<Calibration> {
    let mut sheet = Sheet::open(path)?;
    let (points, name) = (read_points(&mut sheet, kind, columns)?, sheet.name());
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
        kind.fit(&without(&points, suspect.map(|(point, _)| point.line))),
        kind,
    ) {
        (Some(Curve::Line(line)), Kind::Line) => line.slope() < 0.0,
        _ => true,
    };
    let is_monotonic = !matches!(curve, Curve::Thermistor(thermistor) if !thermistor.is_monotonic([low, high]))
        && curve.rms(&points).is_finite();
    let reversal = find_reversal(&points, falls, 0.02 * (high - low));
    if reversal.is_some() || !is_monotonic {
        let worst = || {
            points
                .iter()
                .copied()
                .max_by(|a, b| curve.residual(a).abs().total_cmp(&curve.residual(b).abs()))
        };
        let Point {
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

fn without(points: &[Point], line: Option<u64>) -> Vec<Point> {
    points
        .iter()
        .copied()
        .filter(|point| Some(point.line) != line)
        .collect()
}

/// The point without which the rest fit far better.
fn find_suspect(points: &[Point], kind: Kind) -> Option<(Point, f64)> {
    let trial = |point: &Point| {
        let rest = without(points, Some(point.line));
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
fn find_reversal(points: &[Point], falls: bool, tolerance: f64) -> Option<Point> {
    let conflicts = |a: &Point| {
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

fn read_points(sheet: &mut Sheet, kind: Kind, columns: [Option<&str>; 2]) -> Result<Vec<Point>> {
    let [reference, reading] = choose_columns(sheet, columns)?;
    let units = [reference, reading].map(|column| unit_of(&sheet.headings()[column]));
    let mut points = Vec::new();
    while sheet.advance()? {
        let (Some(mut value), Some(mut raw)) = (sheet.number(reference)?, sheet.number(reading)?)
        else {
            return Err(sheet.error("this row lacks a value"));
        };
        if kind != Kind::Line {
            value = match units[0].as_str() {
                "k" | "kelvin" => value - ZERO_CELSIUS,
                "f" | "°f" | "degf" => (value - 32.0) / 1.8,
                _ => value,
            };
            raw *= if ["kohm", "kohms", "kω", "k"].contains(&units[1].as_str()) {
                1e3
            } else {
                1.0
            };
            if !(-200.0..=600.0).contains(&value) || raw <= 0.0 {
                let remedy = "with no header, the columns are °C and then ohms; --reference and --reading choose others";
                return Err(sheet
                    .error(format!("no thermistor has {raw} ohms at {value} °C"))
                    .help(remedy));
            }
        }
        if points.len() == MOST_POINTS {
            return Err(sheet.error(format!(
                "a calibration can have at most {MOST_POINTS} points"
            )));
        }
        points.push(Point {
            line: sheet.line(),
            reference: value,
            reading: raw,
        });
    }
    Ok(points)
}

/// From `R [kohm]` or from `r_kohm`.
fn unit_of(heading: &Heading) -> String {
    let suffix = heading
        .name
        .rsplit_once(['_', ' '])
        .map_or("", |(_, suffix)| suffix);
    if heading.unit.is_empty() {
        suffix
    } else {
        &heading.unit
    }
    .to_lowercase()
}

fn choose_columns(sheet: &Sheet, given: [Option<&str>; 2]) -> Result<[usize; 2]> {
    let numeric: Vec<usize> = (0..sheet.headings().len())
        .filter(|column| !sheet.is_words(*column))
        .collect();
    let looks_like = |names: &[&str], units: &[&str]| {
        numeric.iter().copied().find(|column| {
            let (name, unit) = (
                sheet.headings()[*column].name.to_lowercase(),
                unit_of(&sheet.headings()[*column]),
            );
            units.contains(&unit.as_str())
                || units.contains(&name.as_str())
                || names.iter().any(|part| name.contains(part))
        })
    };
    let [reference, reading] = given.map(|name| name.map(|name| sheet.column(name)).transpose());
    let reading = reading?.or_else(|| {
        looks_like(
            &["ohm", "resist", "reading", "measured", "volt"],
            &["r", "ω", "kω", "ohm", "ohms", "kohm", "v"],
        )
    });
    let reference = (reference?.or_else(|| looks_like(&["ref", "true"], &[])))
        .or_else(|| {
            looks_like(
                &["temp", "celsius"],
                &["t", "c", "°c", "degc", "°f", "degf"],
            )
        })
        .filter(|column| Some(*column) != reading);
    let other = |known: usize| numeric.iter().copied().find(|column| *column != known);
    let chosen = match (reference, reading, &numeric[..]) {
        (Some(reference), Some(reading), _) => Some([reference, reading]),
        (Some(reference), None, [_, _]) => other(reference).map(|reading| [reference, reading]),
        (None, Some(reading), [_, _]) => other(reading).map(|reference| [reference, reading]),
        (None, None, [first, second]) => Some([*first, *second]),
        _ => None,
    };
    chosen.ok_or_else(|| {
        let error = Diagnostic::new(format!(
            "{} has {} columns of numbers, and nothing tells which two are meant",
            sheet.name(),
            numeric.len()
        ));
        error
            .help("a file has °C and then ohms; for others, give --reference COL and --reading COL")
    })
}
