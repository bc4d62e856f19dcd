//! A smooth curve that is slow to work out, as a Chebyshev series that is quick.

use std::f64::consts::PI;

const TERMS: usize = 40;

#[derive(Debug)]
pub struct Series {
    span: [f64; 2],
    coefficients: [f64; TERMS],
}

impl Series {
    pub fn fit(curve: impl Fn(f64) -> f64, [low, high]: [f64; 2]) -> Self {
        let angles: [f64; TERMS] = std::array::from_fn(|at| PI * (at as f64 + 0.5) / TERMS as f64);
        let values =
            angles.map(|angle| curve(low.midpoint(high) + (high - low) / 2.0 * libm::cos(angle)));
        let coefficient = |order: usize| {
            let terms = angles
                .iter()
                .zip(values)
                .map(|(angle, value)| value * libm::cos(order as f64 * angle));
            terms.sum::<f64>() * 2.0 / TERMS as f64
        };
        Self {
            span: [low, high],
            coefficients: std::array::from_fn(coefficient),
        }
    }

    /// By Clenshaw's recurrence. `None` outside its span.
    pub fn at(&self, x: f64) -> Option<f64> {
        let [low, high] = self.span;
        let u = Some((2.0 * x - low - high) / (high - low)).filter(|u| u.abs() <= 1.0)?;
        let step = |(last, before): (f64, f64), coefficient: &f64| {
            (2.0 * u * last + (coefficient - before), last)
        };
        let (last, before) = self.coefficients[1..].iter().rev().fold((0.0, 0.0), step);
        Some(u * last - before + self.coefficients[0] / 2.0)
    }
}
