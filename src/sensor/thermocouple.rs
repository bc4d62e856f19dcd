use std::sync::Arc;

use super::{Sensor, SensorSetup, invert};
use crate::signal::{Fault, Reading, VOLTS};
use crate::source::Result;

/// A thermocouple, by the ITS-90 reference functions of NIST Monograph 175.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Thermocouple {
    J,
    K,
    T,
}

impl Thermocouple {
    pub(crate) const TYPES: [(&str, Self); 3] = [("J", Self::J), ("K", Self::K), ("T", Self::T)];

    /// The voltage against a cold junction at 0 °C.
    pub fn volts(self, celsius: f64) -> f64 {
        let coefficients: &[f64] = match self {
            Self::J if celsius < 760.0 => &J_TO_760,
            Self::J => &J_FROM_760,
            Self::K if celsius <= 0.0 => &K_TO_0,
            Self::K => &K_FROM_0,
            Self::T if celsius < 0.0 => &T_TO_0,
            Self::T => &T_FROM_0,
        };
        let mut millivolts = coefficients
            .iter()
            .rev()
            .fold(0.0, |sum, c| sum * celsius + c);
        if self == Self::K && celsius > 0.0 {
            millivolts +=
                0.1185976 * libm::exp(-1.183432e-4 * (celsius - 126.9686) * (celsius - 126.9686));
        }
        millivolts / 1e3
    }

    /// Beyond its range, the reference function turns back on itself.
    pub(crate) fn volts_within_range(self, celsius: f64) -> Reading {
        match self.range() {
            [low, _] if celsius < low => Err(Fault::BELOW_RANGE),
            [_, high] if celsius > high => Err(Fault::ABOVE_RANGE),
            _ => Ok(self.volts(celsius)),
        }
    }

    /// The temperature of the hot junction. The cold junction's is added as a voltage.
    pub fn celsius(self, volts: f64, cold_junction: f64) -> Reading {
        self.measure(volts + self.volts(cold_junction))
    }
}

impl Sensor for Thermocouple {
    // The reference function itself is inverted: NIST's inverse polynomials are off by up to 0.06 °C.
    fn measure(&self, volts: f64) -> Reading {
        invert(|celsius| self.volts(celsius), volts, self.range())
    }

    fn present(&self, celsius: f64) -> f64 {
        self.volts(celsius)
    }

    fn range(&self) -> [f64; 2] {
        match self {
            Self::J => [-210.0, 1200.0],
            Self::K => [-270.0, 1372.0],
            Self::T => [-270.0, 400.0],
        }
    }

    fn takes(&self) -> Option<&'static str> {
        Some(VOLTS)
    }

    fn thermocouple(&self) -> Option<Thermocouple> {
        Some(*self)
    }
}

pub(super) fn build(setup: SensorSetup) -> Result<Arc<dyn Sensor>> {
    Ok(Arc::new(
        setup.table.required("type")?.choice(&Thermocouple::TYPES)?,
    ))
}

// Millivolts per power of °C, from the zeroth up.
const J_TO_760: [f64; 9] = [
    0.0,
    5.0381187815e-2,
    3.047583693e-5,
    -8.568106572e-8,
    1.3228195295e-10,
    -1.7052958337e-13,
    2.0948090697e-16,
    -1.2538395336e-19,
    1.5631725697e-23,
];
const J_FROM_760: [f64; 6] = [
    2.9645625681e2,
    -1.4976127786e0,
    3.1787103924e-3,
    -3.1847686701e-6,
    1.5720819004e-9,
    -3.0691369056e-13,
];
const K_TO_0: [f64; 11] = [
    0.0,
    3.9450128025e-2,
    2.3622373598e-5,
    -3.2858906784e-7,
    -4.9904828777e-9,
    -6.7509059173e-11,
    -5.7410327428e-13,
    -3.1088872894e-15,
    -1.0451609365e-17,
    -1.9889266878e-20,
    -1.6322697486e-23,
];
const K_FROM_0: [f64; 10] = [
    -1.7600413686e-2,
    3.8921204975e-2,
    1.8558770032e-5,
    -9.9457592874e-8,
    3.1840945719e-10,
    -5.6072844889e-13,
    5.6075059059e-16,
    -3.2020720003e-19,
    9.7151147152e-23,
    -1.2104721275e-26,
];
const T_TO_0: [f64; 15] = [
    0.0,
    3.8748106364e-2,
    4.4194434347e-5,
    1.1844323105e-7,
    2.0032973554e-8,
    9.0138019559e-10,
    2.2651156593e-11,
    3.6071154205e-13,
    3.8493939883e-15,
    2.8213521925e-17,
    1.4251594779e-19,
    4.8768662286e-22,
    1.079553927e-24,
    1.3945027062e-27,
    7.9795153927e-31,
];
const T_FROM_0: [f64; 9] = [
    0.0,
    3.8748106364e-2,
    3.329222788e-5,
    2.0618243404e-7,
    -2.1882256846e-9,
    1.0996880928e-11,
    -3.0815758772e-14,
    4.547913529e-17,
    -2.7512901673e-20,
];
