use std::sync::Arc;

use super::series::Series;
use super::{Circuit, Sensor, SensorSetup, THERMISTOR_RANGE, ZERO_CELSIUS, invert, table};
use crate::signal::{Fault, OHMS, Reading};
use crate::source::{Result, Section, Value};

/// An NTC thermistor by Steinhart and Hart: 1/T = a + b ln R + c (ln R)³, with T in kelvin and R in ohms.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Thermistor {
    pub a: f64,
    pub b: f64,
    pub c: f64,
}

impl Thermistor {
    /// 2252 Ω at 25 °C.
    pub const YSI44004: Self = Self {
        a: 1.4733e-3,
        b: 2.372e-4,
        c: 1.074e-7,
    };
    /// 10 kΩ at 25 °C.
    pub const YSI44006: Self = Self {
        a: 1.0295e-3,
        b: 2.391e-4,
        c: 1.568e-7,
    };
    /// 5 kΩ at 25 °C.
    pub const YSI44007: Self = Self {
        a: 1.285e-3,
        b: 2.362e-4,
        c: 9.285e-8,
    };

    /// The β model, for a part that has `ohms` at `celsius`.
    pub fn from_beta(beta: f64, ohms: f64, celsius: f64) -> Self {
        Self {
            a: 1.0 / (celsius + ZERO_CELSIUS) - libm::log(ohms) / beta,
            b: 1.0 / beta,
            c: 0.0,
        }
    }

    pub fn celsius(&self, ohms: f64) -> Reading {
        let x = libm::log(ohms);
        let inverse_kelvin = self.inverse_kelvin(x);
        // With a negative c the cubic turns back, and would give a plausible value for an open sensor.
        if inverse_kelvin > 0.0 && inverse_kelvin.is_finite() && self.slope(x) > 0.0 {
            Ok(1.0 / inverse_kelvin - ZERO_CELSIUS)
        } else {
            Err(if x > 0.0 { Fault::OPEN } else { Fault::SHORTED })
        }
    }

    /// The inverse of [`Self::celsius`].
    pub fn ohms(&self, celsius: f64) -> f64 {
        let target = 1.0 / (celsius + ZERO_CELSIUS).max(1.0);
        let mut x = (target - self.a) / self.b;
        for _ in 0..50 {
            let step = (self.inverse_kelvin(x) - target) / self.slope(x);
            x -= step;
            if step.abs() < 1e-7 {
                break;
            }
        }
        libm::exp(x)
    }

    /// Whether resistance falls as temperature rises, over all of `range`.
    pub(crate) fn is_monotonic(&self, range: [f64; 2]) -> bool {
        let comes_back = |celsius: f64| {
            self.celsius(self.ohms(celsius))
                .is_ok_and(|back| (back - celsius).abs() < 1e-6)
        };
        self.b > 0.0 && range.into_iter().all(comes_back)
    }

    fn inverse_kelvin(&self, x: f64) -> f64 {
        self.a + self.b * x + self.c * x * x * x
    }

    fn slope(&self, x: f64) -> f64 {
        self.b + 3.0 * self.c * x * x
    }
}

impl Sensor for Thermistor {
    fn measure(&self, ohms: f64) -> Reading {
        self.celsius(ohms)
    }

    fn present(&self, celsius: f64) -> f64 {
        self.ohms(celsius)
    }

    fn range(&self) -> [f64; 2] {
        THERMISTOR_RANGE
    }

    fn takes(&self) -> Option<&'static str> {
        Some(OHMS)
    }
}

/// The YSI 44018: two thermistors in one bead, seen as T2 ∥ (link + T1).
#[derive(Debug)]
struct Double {
    link: f64,
    /// The temperature by 1/√R, in which it is nearly straight. A search takes many times as long.
    inverse: Option<Series>,
}

impl Double {
    // Least-squares fits to YSI's 6 kΩ and 30 kΩ tables, over the part's range.
    const T1: Thermistor = Thermistor {
        a: 1.24578e-3,
        b: 2.35324e-4,
        c: 9.26049e-8,
    };
    const T2: Thermistor = Thermistor {
        a: 9.33951e-4,
        b: 2.213e-4,
        c: 1.26545e-7,
    };

    fn new(link: f64) -> Self {
        let plain = Self {
            link,
            inverse: None,
        };
        let span = plain
            .range()
            .map(|celsius| inverse_root(plain.present(celsius)));
        let series = Series::fit(|x| plain.search(1.0 / (x * x)).unwrap_or(f64::NAN), span);
        // A link far from the usual one bends the curve more than the series can follow.
        let is_exact = |celsius: f64| {
            series
                .at(inverse_root(plain.present(celsius)))
                .is_some_and(|found| (found - celsius).abs() < 1e-7)
        };
        let inverse = (-39..105)
            .step_by(3)
            .map(f64::from)
            .all(is_exact)
            .then_some(series);
        Self { inverse, ..plain }
    }

    fn search(&self, ohms: f64) -> Reading {
        invert(
            |celsius| libm::log(self.present(celsius)),
            libm::log(ohms),
            self.range(),
        )
    }
}

fn inverse_root(ohms: f64) -> f64 {
    1.0 / libm::sqrt(ohms)
}

impl Sensor for Double {
    fn measure(&self, ohms: f64) -> Reading {
        self.inverse
            .as_ref()
            .and_then(|series| series.at(inverse_root(ohms)))
            .map_or_else(|| self.search(ohms), Ok)
    }

    fn present(&self, celsius: f64) -> f64 {
        1.0 / (1.0 / Self::T2.ohms(celsius) + 1.0 / (self.link + Self::T1.ohms(celsius)))
    }

    fn range(&self) -> [f64; 2] {
        [-40.0, 105.0]
    }

    fn takes(&self) -> Option<&'static str> {
        Some(OHMS)
    }
}

pub(super) fn build(setup: SensorSetup) -> Result<Arc<dyn Sensor>> {
    const MODELS: [&str; 4] = ["part", "a", "beta", "file"];
    let table = setup.table;
    let given: Vec<&str> = MODELS
        .into_iter()
        .filter(|key| table.value(key).is_some())
        .collect();
    let link = if let Some(Circuit::Ysi44018 { link, .. }) = setup.circuit {
        Some(link)
    } else {
        None
    };
    let single = match given[..] {
        [] => return Err(table.missing(&MODELS)),
        [first, second, ..] => {
            return Err(table.key_error(second, format!("give `{first}` or `{second}`, not both")));
        }
        ["part"] => table.required("part")?.choice(&[
            ("YSI44004", Some(Thermistor::YSI44004)),
            ("YSI44006", Some(Thermistor::YSI44006)),
            ("YSI44007", Some(Thermistor::YSI44007)),
            ("YSI44018", None),
        ])?,
        ["file"] => return table::build_thermistor(setup),
        ["beta"] => Some(from_beta(table)?),
        [_] => Some(Thermistor {
            a: table.need("a")?,
            b: table.need("b")?,
            c: table.need("c")?,
        }),
    };
    match (single, link) {
        (None, Some(link)) => Ok(Arc::new(Double::new(link))),
        (Some(single), None) if single.is_monotonic(table.with("range", Value::interval)?.unwrap_or(THERMISTOR_RANGE)) => {
            Ok(Arc::new(single))
        }
        (Some(_), None) => Err(table
            .error("these coefficients do not give a falling resistance over the sensor's range")
            .help("check their exponents (a is near 1e-3, b near 2e-4, c near 1e-7), or narrow `range`")),
        _ => Err(table
            .error("the YSI44018 and its network go together")
            .help("use part = \"YSI44018\" with circuit = { kind = \"ysi44018\", supply = … }")),
    }
}

fn from_beta(table: &Section) -> Result<Thermistor> {
    Ok(Thermistor::from_beta(
        table.required("beta")?.positive()?,
        table.required("r25")?.positive()?,
        25.0,
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_44018_with_its_usual_link_is_inverted_by_its_series_and_any_other_as_exactly() {
        assert!(Double::new(6250.0).inverse.is_some());
        for double in [1.0, 6250.0, 1e6].map(Double::new) {
            for celsius in (-400..=1050).map(|tenths| f64::from(tenths) / 10.0) {
                crate::testing::assert_near(
                    double.measure(double.present(celsius)).unwrap(),
                    celsius,
                    1e-6,
                );
            }
        }
    }
}
