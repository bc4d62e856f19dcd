use std::path::PathBuf;

use anyhow::Result;
use serde_json::{Value, json};

use super::output::{columns, say, tell};
use crate::analysis::calibrate::{
    Calibration, FittedSensor, MeasuredPair, SensorEquation, calibrate, read_points,
};
use crate::analysis::envelope::span;
use crate::sensor::{THERMISTOR_RANGE, Thermistor};
use crate::signal::number::brief;

/// Fit a sensor to measured points
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  alio calibrate points.csv\n  alio calibrate points.csv --model beta --json"
)]
pub struct Arguments {
    /// A CSV file; with no header, its columns are °C and ohms
    points: PathBuf,

    /// The curve to fit
    #[arg(long, value_enum, default_value_t = SensorEquation::SteinhartHart)]
    model: SensorEquation,

    /// The column of true values, by name or by number from 1
    #[arg(long, value_name = "COL")]
    reference: Option<String>,

    /// The column of the sensor's readings
    #[arg(long, value_name = "COL")]
    reading: Option<String>,

    /// The unit of the true values: degC, degF or K [default: as the header says, else degC]
    #[arg(long, value_name = "UNIT")]
    reference_unit: Option<String>,

    /// The unit of the readings, such as kohm, or 10kohm for R/R25 [default: as the header says, else ohm]
    #[arg(long, value_name = "UNIT")]
    reading_unit: Option<String>,

    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let pairs = read_points(
        &arguments.points,
        arguments.model,
        [&arguments.reference, &arguments.reading].map(Option::as_deref),
        [&arguments.reference_unit, &arguments.reading_unit].map(Option::as_deref),
    )?;
    pairs.remarks.lines().for_each(tell);
    let calibration = calibrate(
        pairs.points,
        arguments.model,
        &arguments.points.display().to_string(),
    )?;
    say(if arguments.json {
        as_json(&calibration, arguments.model)
    } else {
        describe(&calibration, arguments.model)
    })?;
    if let Some((
        MeasuredPair {
            line,
            reference,
            reading,
        },
        off,
    )) = calibration.suspect
    {
        let place = format!("{}:{line}", arguments.points.display());
        tell(format!(
            "warning: {place}: the point {reference}, {reading} is suspect: the others put it {} away",
            brief(off.abs(), 3)
        ));
    }
    Ok(())
}

fn largest_residual(Calibration { curve, points, .. }: &Calibration) -> f64 {
    points
        .iter()
        .map(|point| curve.residual(point).abs())
        .fold(0.0, f64::max)
}

fn as_json(calibration: &Calibration, kind: SensorEquation) -> String {
    let Calibration {
        curve,
        points,
        suspect,
    } = calibration;
    let mut all = match curve {
        FittedSensor::Thermistor(Thermistor { a, b, c })
            if kind == SensorEquation::SteinhartHart =>
        {
            json!({ "model": "steinhart-hart", "a": a, "b": b, "c": c })
        }
        FittedSensor::Thermistor(part @ Thermistor { a, b, c }) => {
            json!({ "model": "beta", "a": a, "b": b, "c": c, "beta": 1.0 / b, "r25": part.ohms(25.0) })
        }
        FittedSensor::Line(line) => {
            json!({ "model": "line", "slope": line.slope(), "intercept": line.apply(0.0) })
        }
    };
    all["rms_residual"] = curve.rms(points).into();
    all["max_residual"] = largest_residual(calibration).into();
    all["residuals"] = points
        .iter()
        .map(|point| curve.residual(point))
        .collect::<Value>();
    all["suspect_line"] = suspect.map(|(point, _)| point.line).into();
    format!("{all:#}")
}

fn describe(calibration: &Calibration, kind: SensorEquation) -> String {
    let Calibration { curve, points, .. } = calibration;
    let heading = if kind == SensorEquation::Line {
        ["reference", "reading", "residual"]
    } else {
        ["degC", "ohms", "residual [degC]"]
    };
    let rows = points.iter().map(|point| {
        [
            brief(point.reference, 9),
            brief(point.reading, 9),
            format!("{:+.4}", curve.residual(point)),
        ]
    });
    let table = columns([heading.map(String::from)].into_iter().chain(rows));
    let quality = match largest_residual(calibration) {
        _ if points.len() == kind.unknowns() => {
            "The curve goes through every point, so one more is needed to check it.".into()
        }
        largest => {
            format!(
                "The RMS residual is {}, and the largest is {}.",
                brief(curve.rms(points), 3),
                brief(largest, 3)
            )
        }
    };
    let line = match curve {
        FittedSensor::Line(line) => {
            let [from, to] =
                [line.from, line.to].map(|ends| ends.map(|end| brief(end, 9)).join(", "));
            format!("calibration = {{ from = [{from}], to = [{to}] }}")
        }
        FittedSensor::Thermistor(part @ Thermistor { a, b, c }) => {
            let [low, high] = span(points.iter().map(|point| point.reference));
            let is_usual = part.is_monotonic(THERMISTOR_RANGE)
                && low >= THERMISTOR_RANGE[0]
                && high <= THERMISTOR_RANGE[1];
            let range = if is_usual {
                String::new()
            } else {
                format!(", range = [{}, {}]", brief(low, 6), brief(high, 6))
            };
            let keys = match kind {
                SensorEquation::Beta => format!(
                    "beta = {}, r25 = {}",
                    brief(1.0 / b, 7),
                    brief(part.ohms(25.0), 7)
                ),
                _ => format!("a = {a:.7e}, b = {b:.7e}, c = {c:.7e}"),
            };
            format!("sensor = {{ kind = \"thermistor\", {keys}{range} }}")
        }
    };
    format!("{table}\n{quality}\n\n# For the input's table:\n{line}")
}
