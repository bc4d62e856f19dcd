//! One input's whole chain: instrument value → circuit → sensor → calibration.

use std::sync::Arc;

use super::{Circuit, KINDS, Sensor, SensorSetup, Thermocouple};
use crate::signal::number::Precision;
use crate::signal::{CELSIUS, Fault, LinearMap, OHMS, Reading, VOLTS, finite};
use crate::source::unit::Unit;
use crate::source::{Files, Result, Section, Value};

/// Stands for an open circuit: far beyond any sensor and any instrument's range.
const ENDLESS: f64 = 1e12;

/// In °C.
const LINE_TOLERANCE: f64 = 1.0;
/// The leads of a sensor with no more ohms than this can spoil its reading by degrees.
const FEW_OHMS: f64 = 200.0;

/// Where a thermocouple's cold junction is.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Junction<Input> {
    Celsius(f64),
    /// The instrument measures it, and gives the voltage against 0 °C.
    Internal,
    Input(Input),
}

/// What an input's sensor asks of its instrument.
#[derive(Debug, Clone, Copy, Default)]
pub struct Needs {
    /// That of the instrument's value, if it matters.
    pub unit: Option<&'static str>,
    pub thermocouple: Option<(Thermocouple, Junction<()>)>,
    pub four_wires: bool,
}

#[derive(Debug, Clone, Default)]
pub struct Conversion {
    circuit: Option<Circuit>,
    sensor: Option<Mounted>,
    calibration: Option<LinearMap>,
    /// Outside it, the calibrated value is a fault.
    range: Option<[f64; 2]>,
}

#[derive(Debug, Clone)]
struct Mounted {
    sensor: Arc<dyn Sensor>,
    range: [f64; 2],
    /// Read the instrument's value along this line, and not along the real curve.
    line: Option<LinearMap>,
    /// The line's ends are points of the curve.
    is_on_curve: bool,
    /// From the unit that reaches the sensor to the one that it takes.
    gain: f64,
    zero: f64,
    /// How far the line may be from the curve. A rig that gives a `range` has made its own choice.
    tolerance: f64,
}

impl Conversion {
    /// Reads an input's table.
    pub fn read(input: &Section, files: &mut Files) -> Result<Self> {
        let circuit: Option<Circuit> = input.get("circuit")?;
        let mut conversion = Self {
            circuit,
            sensor: None,
            calibration: input.get("calibration")?,
            range: input.with("range", Value::interval)?,
        };
        let Some(table) = input.get::<&Section>("sensor")? else {
            return Ok(conversion);
        };
        let sensor = table.required("kind")?.choice(&KINDS)?(SensorSetup {
            table,
            circuit,
            signal_unit: input
                .value("unit")
                .map(Value::word)
                .filter(|_| !input.has("calibration")),
            files,
        })?;
        if let Some((taken, given)) = sensor
            .takes()
            .zip(circuit.map(|circuit| circuit.unit()))
            .filter(|(taken, given)| taken != given)
        {
            return Err(input.key_error(
                "sensor",
                format!("this sensor takes {taken}, but its circuit gives {given}"),
            ));
        }
        let range = table
            .with("range", Value::interval)?
            .unwrap_or(sensor.range());
        let is_on_curve = table
            .value("line")
            .is_some_and(|line| line.as_table().is_none());
        let line = table.with("line", |line| match line.as_table() {
            Some(points) => LinearMap::read(points),
            None => line.interval().map(|to| LinearMap { from: to, to }),
        })?;
        let is_bounded = table.has("range") || input.has("range") || sensor.unit() != CELSIUS;
        conversion.sensor = Some(Mounted {
            tolerance: if is_bounded {
                f64::INFINITY
            } else {
                LINE_TOLERANCE
            },
            sensor,
            range,
            line,
            is_on_curve,
            gain: 1.0,
            zero: 0.0,
        });
        conversion.fit_sensor_to(input, circuit.map_or("", |circuit| circuit.unit()))?;
        Ok(conversion)
    }

    /// Lets a table in mV take volts, say. `given` is the unit that reaches the sensor, if that is known.
    fn fit_sensor_to(&mut self, input: &Section, given: &str) -> Result<()> {
        let Some(mounted) = &mut self.sensor else {
            return Ok(());
        };
        if let Some(taken) = mounted.sensor.table_unit() {
            match taken.quantity.unit(given) {
                Some(given) => {
                    mounted.zero = given.convert(0.0, taken);
                    mounted.gain = given.convert(1.0, taken) - mounted.zero;
                }
                None if Unit::any(given).is_some() => input
                    .key_error("sensor", format!("this sensor's table is in {taken}, but it is given {given}"))
                    .help("check the channel and the circuit, or give the sensor's key `reading_unit`")
                    .unless_lenient()?,
                None => {}
            }
        }
        if let Some(line) = mounted.line.filter(|_| mounted.is_on_curve) {
            let sensed = line.to.map(|end| mounted.present(end));
            let from =
                sensed.map(|sensed| self.circuit.map_or(sensed, |circuit| circuit.volts(sensed)));
            mounted.line = Some(LinearMap { from, ..line });
        }
        Ok(())
    }

    /// The unit that the instrument's value must have, if it matters.
    fn takes(&self) -> Option<&'static str> {
        if self.circuit.is_some() {
            Some(VOLTS)
        } else {
            self.sensor.as_ref()?.sensor.takes()
        }
    }

    /// A calibration may make up for two-wire leads, so an input that has one does not ask for four.
    pub fn needs(&self, junction: Option<Junction<&Value>>) -> Needs {
        let junction = junction.map(|junction| match junction {
            Junction::Celsius(celsius) => Junction::Celsius(celsius),
            Junction::Internal => Junction::Internal,
            Junction::Input(_) => Junction::Input(()),
        });
        let is_platinum = |Mounted { sensor, .. }: &Mounted| {
            sensor.unit() == CELSIUS
                && (sensor.present(0.0)..FEW_OHMS).contains(&sensor.present(100.0))
        };
        Needs {
            unit: self.takes(),
            thermocouple: self.thermocouple().zip(junction),
            four_wires: self.takes() == Some(OHMS)
                && self.calibration.is_none()
                && self.sensor.as_ref().is_some_and(is_platinum),
        }
    }

    /// `given` is the unit of the input's channel, if that is known.
    pub fn connect(&mut self, input: &Section, given: &str) -> Result<()> {
        if self.circuit.is_none() {
            self.fit_sensor_to(input, given)?;
        }
        let Some(taken) = self.takes().filter(|taken| ![*taken, ""].contains(&given)) else {
            return Ok(());
        };
        let key = if self.circuit.is_some() {
            "circuit"
        } else {
            "sensor"
        };
        let remedy = match (taken, given) {
            (OHMS, VOLTS) => {
                "add the circuit, such as circuit = { kind = \"divider\", supply = 1.0, series = 5000 }"
            }
            _ => "check the channel",
        };
        Err(input
            .key_error(
                key,
                format!("this {key} takes {taken}, but the channel is in {given}"),
            )
            .help(remedy))
    }

    /// The cold junction that an input's table gives. Only a thermocouple has one, and it must.
    pub fn junction<'a>(
        &self,
        input: &'a Section,
        is_a_name: impl Fn(&str) -> bool,
    ) -> Result<Option<Junction<&'a Value>>> {
        if !self.is_thermocouple() {
            return Ok(None);
        }
        let value = input
            .need::<&Section>("sensor")?
            .required("cold_junction")?;
        Ok(Some(match value.as_text() {
            Some(word @ "internal") if !is_a_name(word) => Junction::Internal,
            Some(_) => Junction::Input(value),
            None => Junction::Celsius(value.within(-200.0..=400.0)?),
        }))
    }

    pub fn is_thermocouple(&self) -> bool {
        self.thermocouple().is_some()
    }

    fn thermocouple(&self) -> Option<Thermocouple> {
        self.sensor.as_ref()?.sensor.thermocouple()
    }

    pub fn unit<'a>(&'a self, raw_unit: &'a str) -> &'a str {
        match (&self.sensor, self.circuit) {
            (Some(mounted), _) => mounted.sensor.unit(),
            (None, Some(circuit)) => circuit.unit(),
            (None, None) => raw_unit,
        }
    }

    /// What the input can show, if it has limits.
    pub fn span(&self) -> Option<[f64; 2]> {
        self.range.or(self.sensor_span())
    }

    fn sensor_span(&self) -> Option<[f64; 2]> {
        let range = self
            .sensor
            .as_ref()
            .map(|mounted| mounted.range)
            .filter(|range| range.iter().all(|end| end.is_finite()))?;
        let [first, second] = range.map(|end| self.calibration.map_or(end, |line| line.apply(end)));
        Some([first.min(second), first.max(second)])
    }

    /// Enough digits to show every step of an instrument whose finest one is `raw_step`.
    pub fn precision(&self, raw_step: Option<f64>) -> Precision {
        let curved = self
            .sensor
            .as_ref()
            .filter(|_| self.sensor_span().is_some());
        match (curved, raw_step) {
            (
                Some(
                    mounted @ Mounted {
                        range: [low, high], ..
                    },
                ),
                Some(step),
            ) => {
                const PARTS: u32 = 32;
                let width = (high - low) / f64::from(PARTS);
                let raw = |part: u32| {
                    self.through_circuit(mounted.present(low + width * f64::from(part)))
                };
                let steepest = (0..PARTS)
                    .map(|part| (raw(part + 1) - raw(part)).abs() / width)
                    .fold(0.0, f64::max);
                Precision::of_step(
                    step / steepest * self.calibration.map_or(1.0, |line| line.slope()),
                )
            }
            (Some(mounted), None) if mounted.sensor.unit() == CELSIUS => Precision::Decimals(5),
            _ => Precision::Full,
        }
    }

    pub fn convert(&self, raw: f64, junction: Option<f64>) -> Reading {
        let mut value = self
            .circuit
            .map_or(Ok(raw), |circuit| circuit.sensed(raw))?;
        if let Some(mounted) = &self.sensor {
            let offset = junction.map_or(0.0, |celsius| mounted.sensor.present(celsius));
            let exact = mounted.measure(value + offset)?;
            value = mounted.line.map_or(exact, |line| line.apply(raw + offset));
            if (value - exact).abs() > mounted.tolerance {
                return Err(Fault::new("too far outside the straight line's span"));
            }
        }
        let value = finite(self.calibration.map_or(value, |line| line.apply(value)))?;
        match self.range {
            Some([low, _]) if value < low => Err(Fault::new("below the input's range")),
            Some([_, high]) if value > high => Err(Fault::new("above the input's range")),
            _ => Ok(value),
        }
    }

    /// What the instrument sees when the measured quantity is `value`. A straight line plays no
    /// part here, so its error shows in an emulated run as it does in a real one.
    pub fn present(&self, value: f64, junction: Option<f64>) -> f64 {
        let value = self
            .calibration
            .map_or(value, |line| line.inverse().apply(value));
        self.through_circuit(self.sensor.as_ref().map_or(value, |mounted| {
            mounted.present(value) - junction.map_or(0.0, |celsius| mounted.present(celsius))
        }))
    }

    /// What the instrument sees when the sensor's leads are open, or else shorted.
    /// A voltmeter's own resistance pulls a broken thermocouple to zero.
    pub fn present_broken(&self, open: bool) -> f64 {
        if self.is_thermocouple() {
            return 0.0;
        }
        let is_loop = matches!(self.circuit, Some(Circuit::Shunt { .. }));
        self.through_circuit(if open == is_loop { 0.0 } else { ENDLESS })
    }

    fn through_circuit(&self, sensed: f64) -> f64 {
        self.circuit.map_or(sensed, |circuit| circuit.volts(sensed))
    }
}

impl Mounted {
    fn present(&self, value: f64) -> f64 {
        (self.sensor.present(value) - self.zero) / self.gain
    }

    fn measure(&self, electrical: f64) -> Reading {
        let [low, high] = self.range;
        // A table's rounded end values must count as inside.
        let slack = if (high - low).is_finite() {
            (high - low) * 1e-4
        } else {
            0.0
        };
        let checked = self
            .sensor
            .measure(electrical * self.gain + self.zero)
            .and_then(|value| match value {
                _ if value < low - slack => Err(Fault::BELOW_RANGE),
                _ if value > high + slack => Err(Fault::ABOVE_RANGE),
                _ => Ok(value),
            });
        checked.map_err(|fault| self.broken_leads(electrical).unwrap_or(fault))
    }

    /// A resistance far outside what the sensor can have tells more than "out of range".
    fn broken_leads(&self, ohms: f64) -> Option<Fault> {
        self.sensor.takes().filter(|unit| *unit == OHMS)?;
        let [first, second] = self.sensor.range().map(|end| self.sensor.present(end));
        let open = (ohms > 4.0 * first.max(second)).then_some(Fault::OPEN);
        open.or((ohms < first.min(second) / 4.0).then_some(Fault::SHORTED))
    }
}
