use std::time::Duration;

use super::Plant;
use crate::signal::dynamics::{DelayedLag, StepShare};
use crate::signal::state::state;
use crate::source::{Result, Section};

/// T dy/dt = ambient + gain × u(t − dead_time) − y.
#[derive(Clone)]
struct LagPlant {
    ambient: f64,
    gain: f64,
    time_constant: f64,
    dead_time: f64,
    state: DelayedLag,
    share: StepShare,
}

pub fn build(table: &Section) -> Result<Box<dyn Plant>> {
    let ambient = table.or("ambient", 0.0)?;
    Ok(Box::new(LagPlant {
        ambient,
        gain: table.or("gain", 1.0)?,
        time_constant: table.need::<Duration>("time_constant")?.as_secs_f64(),
        dead_time: table.or("dead_time", Duration::ZERO)?.as_secs_f64(),
        state: DelayedLag::new(table.or("initial", ambient)?, 0.0),
        share: StepShare::default(),
    }))
}

impl Plant for LagPlant {
    fn begin(&mut self, inputs: &[f64]) {
        self.state = DelayedLag::new(self.output(0), inputs.iter().sum());
    }

    fn advance(&mut self, inputs: &[f64], h: f64) {
        let input = if let [only] = inputs {
            *only
        } else {
            inputs.iter().sum()
        };
        let target = |u| self.ambient + self.gain * u;
        if self.dead_time > 0.0 {
            self.state
                .advance(input, h, self.time_constant, self.dead_time, target);
        } else {
            let share = self.share.of(h, self.time_constant);
            self.state.lag.blend(target(input), share);
        }
    }

    fn output(&self, _output: usize) -> f64 {
        self.state.lag.value()
    }

    fn pace(&self) -> f64 {
        if self.time_constant > 0.0 {
            self.time_constant
        } else {
            f64::INFINITY
        }
    }

    fn settings(&self) -> Vec<(&str, f64)> {
        vec![
            ("ambient", self.ambient),
            ("gain", self.gain),
            ("time_constant", self.time_constant),
        ]
    }

    fn set(&mut self, key: &str, value: f64) {
        match key {
            "ambient" => self.ambient = value,
            "gain" => self.gain = value,
            _ => self.time_constant = value,
        }
    }

    fn takes_load(&self) -> bool {
        true
    }
}

state!(LagPlant { state: ambient, gain, time_constant, state; fixed: dead_time, share; });
