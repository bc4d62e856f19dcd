use std::sync::Arc;

use super::{Sensor, SensorSetup};
use crate::signal::{LinearMap, Reading, finite};
use crate::source::Result;

/// A transmitter, or any other straight scaling.
#[derive(Debug)]
struct Linear(LinearMap);

impl Sensor for Linear {
    fn measure(&self, electrical: f64) -> Reading {
        finite(self.0.apply(electrical))
    }

    fn present(&self, value: f64) -> f64 {
        self.0.inverse().apply(value)
    }

    fn range(&self) -> [f64; 2] {
        [f64::NEG_INFINITY, f64::INFINITY]
    }

    fn takes(&self) -> Option<&'static str> {
        None
    }

    fn unit(&self) -> &str {
        ""
    }
}

pub(super) fn build(setup: SensorSetup) -> Result<Arc<dyn Sensor>> {
    Ok(Arc::new(Linear(LinearMap::read(setup.table)?)))
}
