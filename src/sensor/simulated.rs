//! A sensor that an output stands in for: a temperature goes in, and the sensor's voltage comes out.

use super::{Conversion, Junction};
use crate::source::{Files, Result, Section};

#[derive(Debug, Clone)]
pub struct SimulatedSensor {
    pub conversion: Conversion,
    /// That of a thermocouple, in °C.
    pub junction: Option<f64>,
}

impl SimulatedSensor {
    /// `None` for an output's table that names neither a sensor nor a circuit.
    pub fn read(output: &Section, files: &mut Files) -> Result<Option<Self>> {
        if !output.has("sensor") && !output.has("circuit") {
            return Ok(None);
        }
        let conversion = Conversion::read(output, files)?;
        let sensor = output.get::<&Section>("sensor")?;
        if let Some(sensor) = sensor.filter(|sensor| sensor.has("line")) {
            return Err(sensor.key_error(
                "line",
                "an output follows its sensor's real curve, and no line",
            ));
        }
        if output.has("circuit") && conversion.span().is_none() {
            return Err(output
                .missing(&["range"])
                .help("give the lowest and the highest value that the output stands for"));
        }
        let junction = match conversion.junction(output, |_| true)? {
            Some(Junction::Celsius(celsius)) => Some(celsius),
            Some(Junction::Input(name)) => {
                return Err(name
                    .error("an output's cold junction is a number")
                    .help("give the temperature of the controller's terminals"));
            }
            Some(Junction::Internal) | None => None,
        };
        Ok(Some(Self {
            conversion,
            junction,
        }))
    }

    pub fn present(&self, value: f64) -> f64 {
        self.conversion.present(value, self.junction)
    }

    /// The other way. Rounding can take a voltage just past the sensor's range, which then counts as its end.
    pub fn value_of(&self, electrical: f64) -> f64 {
        self.conversion
            .convert(electrical, self.junction)
            .unwrap_or_else(|_| {
                let [low, high] = self.conversion.span().unwrap_or_default();
                let distance = |end| (self.present(end) - electrical).abs();
                if distance(low) < distance(high) {
                    low
                } else {
                    high
                }
            })
    }
}
