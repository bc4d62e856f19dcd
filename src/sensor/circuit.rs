use crate::signal::{Fault, OHMS, Reading};
use crate::source::{FromValue, Result, Section, Value};

/// What stands between a sensor and a voltmeter. Resistances are in ohms, and `supply` in volts.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Circuit {
    /// supply × R / (series + R), or supply × series / (series + R) with `sensor_high`.
    Divider {
        supply: f64,
        series: f64,
        sensor_high: bool,
    },
    /// supply × (series / (series + R) − balance).
    Bridge {
        supply: f64,
        series: f64,
        balance: f64,
    },
    /// The YSI 44018's network: supply × (R / (series + R) − balance), with R = T2 ∥ (link + T1).
    Ysi44018 {
        supply: f64,
        series: f64,
        link: f64,
        balance: f64,
    },
    /// A 0–20 mA loop over a resistor, or a 4–20 mA one with `live_zero`.
    Shunt { ohms: f64, live_zero: bool },
}

// The failure levels of NAMUR NE 43.
const BROKEN_LOOP_MA: f64 = 3.6;
const SHORTED_LOOP_MA: f64 = 21.0;

impl Circuit {
    /// The sensor's resistance in ohms, or a loop's current in mA.
    pub fn sensed(&self, volts: f64) -> Reading {
        // The share of the supply that lies across the sensor.
        let (series, share) = match *self {
            Self::Divider {
                supply,
                series,
                sensor_high: false,
            } => (series, volts / supply),
            Self::Divider {
                supply,
                series,
                sensor_high: true,
            } => (series, 1.0 - volts / supply),
            Self::Bridge {
                supply,
                series,
                balance,
            } => (series, 1.0 - (volts / supply + balance)),
            Self::Ysi44018 {
                supply,
                series,
                balance,
                ..
            } => (series, volts / supply + balance),
            Self::Shunt { ohms, live_zero } => return loop_current(volts / ohms * 1e3, live_zero),
        };
        match share {
            ..=0.0 => Err(Fault::SHORTED),
            ..1.0 => Ok(series * share / (1.0 - share)),
            _ => Err(Fault::OPEN),
        }
    }

    /// The inverse of [`Self::sensed`].
    pub fn volts(&self, sensed: f64) -> f64 {
        match *self {
            Self::Divider {
                supply,
                series,
                sensor_high: false,
            } => supply * sensed / (series + sensed),
            Self::Divider {
                supply,
                series,
                sensor_high: true,
            } => supply * series / (series + sensed),
            Self::Bridge {
                supply,
                series,
                balance,
            } => supply * (series / (series + sensed) - balance),
            Self::Ysi44018 {
                supply,
                series,
                balance,
                ..
            } => supply * (sensed / (series + sensed) - balance),
            Self::Shunt { ohms, .. } => sensed * ohms / 1e3,
        }
    }

    pub(super) fn unit(&self) -> &'static str {
        if matches!(self, Self::Shunt { .. }) {
            "mA"
        } else {
            OHMS
        }
    }
}

fn loop_current(milliamps: f64, live_zero: bool) -> Reading {
    // A loop without a live zero rests at 0, where the voltmeter's own error can be negative.
    let lowest = if live_zero { BROKEN_LOOP_MA } else { -0.2 };
    if milliamps <= lowest {
        Err(Fault::new("current loop open"))
    } else if milliamps < SHORTED_LOOP_MA {
        Ok(milliamps)
    } else {
        Err(Fault::new("current loop shorted or over range"))
    }
}

impl FromValue<'_> for Circuit {
    fn from_value(value: &Value) -> Result<Self> {
        type Read = fn(&Section) -> Result<Circuit>;
        fn positive(table: &Section, key: &str) -> Result<f64> {
            table.required(key)?.positive()
        }
        let kinds: [(&str, Read); 4] = [
            ("divider", |table| {
                let sensor_high = table.or("sensor_high", false)?;
                Ok(Self::Divider {
                    supply: positive(table, "supply")?,
                    series: positive(table, "series")?,
                    sensor_high,
                })
            }),
            ("bridge", |table| {
                let balance = table.required("balance")?.within(0.0..=1.0)?;
                Ok(Self::Bridge {
                    supply: positive(table, "supply")?,
                    series: positive(table, "series")?,
                    balance,
                })
            }),
            ("ysi44018", |table| {
                Ok(Self::Ysi44018 {
                    supply: positive(table, "supply")?,
                    series: table.with("series", Value::positive)?.unwrap_or(3200.0),
                    link: table.with("link", Value::positive)?.unwrap_or(6250.0),
                    balance: table
                        .with("balance", |value| value.within(0.0..=1.0))?
                        .unwrap_or(0.0),
                })
            }),
            ("shunt", |table| {
                let live_zero = table
                    .choice("current", &[("4-20mA", true), ("0-20mA", false)])?
                    .unwrap_or(true);
                Ok(Self::Shunt {
                    ohms: positive(table, "ohms")?,
                    live_zero,
                })
            }),
        ];
        let table: &Section = value.to()?;
        table.required("kind")?.choice(&kinds)?(table)
    }
}
