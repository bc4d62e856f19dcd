//! Circuits and sensors: from an instrument's value to a temperature, and back.
//!
//! ```
//! use alio::sensor::{Circuit, Thermistor};
//!
//! let divider = Circuit::Divider { supply: 1.0, series: 5000.0, sensor_high: false };
//! let celsius = Thermistor::YSI44007.celsius(divider.sensed(0.5)?)?;
//! assert!((celsius - 25.0).abs() < 0.03);
//! # Ok::<(), alio::Fault>(())
//! ```

mod circuit;
mod conversion;
mod damage;
mod linear;
mod platinum;
mod series;
mod simulated;
mod table;
mod thermistor;
mod thermocouple;

use std::fmt::Debug;
use std::sync::Arc;

pub use circuit::Circuit;
pub(crate) use conversion::{Conversion, Junction, Needs};
pub(crate) use damage::{SensorFault, SensorFaults};
pub use platinum::Platinum;
pub(crate) use simulated::SimulatedSensor;
pub use thermistor::Thermistor;
pub use thermocouple::Thermocouple;

use crate::signal::{CELSIUS, Fault, Reading};
use crate::source::unit::Unit;
use crate::source::{Files, Result, Section};

pub(crate) const ZERO_CELSIUS: f64 = 273.15;
/// Wide enough for the parts, and narrow enough that an open one is a fault and not a very cold room.
pub(crate) const THERMISTOR_RANGE: [f64; 2] = [-40.0, 150.0];

/// Turns an electrical quantity into the one that is measured.
pub(crate) trait Sensor: Debug + Send + Sync {
    fn measure(&self, electrical: f64) -> Reading;

    /// The inverse of `measure`.
    fn present(&self, value: f64) -> f64;

    /// What it can measure, unless the rig narrows it.
    fn range(&self) -> [f64; 2];

    /// The unit of its electrical quantity, if it needs a certain one.
    fn takes(&self) -> Option<&'static str>;

    /// The unit in which it takes its electrical quantity, if any other of that quantity can be converted to it.
    fn table_unit(&self) -> Option<Unit> {
        None
    }

    fn unit(&self) -> &str {
        CELSIUS
    }

    fn thermocouple(&self) -> Option<Thermocouple> {
        None
    }
}

/// What a kind of sensor is built from.
struct SensorSetup<'a> {
    table: &'a Section,
    circuit: Option<Circuit>,
    /// The unit that the signal is given, unless a calibration comes between.
    signal_unit: Option<&'a str>,
    files: &'a mut Files,
}

type BuildSensor = fn(SensorSetup) -> Result<Arc<dyn Sensor>>;

const KINDS: [(&str, BuildSensor); 6] = [
    ("thermistor", thermistor::build),
    ("pt100", |setup| platinum::build(&setup, 100.0)),
    ("pt1000", |setup| platinum::build(&setup, 1000.0)),
    ("thermocouple", thermocouple::build),
    ("linear", linear::build),
    ("table", table::build),
];

/// The x at which a monotonic `curve` gives `target`, by the Illinois method. It looks a little
/// beyond `range`, because a table's rounded last row can lie just outside.
fn invert(curve: impl Fn(f64) -> f64, target: f64, range: [f64; 2]) -> Reading {
    const MARGIN: f64 = 0.5;
    let [mut a, mut b] = [range[0] - MARGIN, range[1] + MARGIN].map(|x| (x, curve(x) - target));
    if (a.1 > 0.0) == (b.1 > 0.0) || target.is_nan() {
        return Err(if (a.1 > 0.0) == (curve(b.0) > curve(a.0)) {
            Fault::BELOW_RANGE
        } else {
            Fault::ABOVE_RANGE
        });
    }
    for _ in 0..100 {
        let x = b.0 - b.1 * (b.0 - a.0) / (b.1 - a.1);
        let next = (x, curve(x) - target);
        if next.1 == 0.0 || (x - b.0).abs() < 1e-10 {
            return Ok(x);
        }
        a = if (next.1 > 0.0) == (b.1 > 0.0) {
            (a.0, a.1 / 2.0)
        } else {
            b
        };
        b = next;
    }
    Ok(b.0)
}

#[cfg(test)]
mod tests;
