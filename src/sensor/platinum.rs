use std::sync::Arc;

use super::{Sensor, SensorSetup, invert};
use crate::signal::{OHMS, Reading};
use crate::source::{Result, Value};

const RANGE: [f64; 2] = [-200.0, 850.0];

/// A platinum resistance thermometer to IEC 60751.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Platinum {
    /// Ohms at 0 °C: 100 for a Pt100.
    pub r0: f64,
}

impl Platinum {
    pub fn ohms(&self, celsius: f64) -> f64 {
        const A: f64 = 3.9083e-3;
        const B: f64 = -5.775e-7;
        let (t, c) = (celsius, if celsius < 0.0 { -4.183e-12 } else { 0.0 });
        self.r0 * (1.0 + A * t + B * t * t + c * (t - 100.0) * t * t * t)
    }

    pub fn celsius(&self, ohms: f64) -> Reading {
        invert(|celsius| self.ohms(celsius), ohms, RANGE)
    }
}

impl Sensor for Platinum {
    fn measure(&self, ohms: f64) -> Reading {
        self.celsius(ohms)
    }

    fn present(&self, celsius: f64) -> f64 {
        self.ohms(celsius)
    }

    fn range(&self) -> [f64; 2] {
        RANGE
    }

    fn takes(&self) -> Option<&'static str> {
        Some(OHMS)
    }
}

pub(super) fn build(setup: &SensorSetup, nominal: f64) -> Result<Arc<dyn Sensor>> {
    Ok(Arc::new(Platinum {
        r0: setup.table.with("r0", Value::positive)?.unwrap_or(nominal),
    }))
}
