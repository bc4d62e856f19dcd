//! The functions that need nothing but their arguments. They come from libm, so every platform gets the same bits.

use crate::signal::number::median;

pub type OfOne = fn(f64) -> f64;
pub type OfTwo = fn(f64, f64) -> f64;

pub const OF_ONE: [(&str, OfOne); 17] = [
    ("sign", |x| f64::from(x > 0.0) - f64::from(x < 0.0)),
    ("floor", libm::floor),
    ("ceil", libm::ceil),
    ("round", libm::round),
    ("exp", libm::exp),
    ("ln", libm::log),
    ("log", libm::log),
    ("log10", libm::log10),
    ("sin", libm::sin),
    ("cos", libm::cos),
    ("tan", libm::tan),
    ("asin", libm::asin),
    ("acos", libm::acos),
    ("atan", libm::atan),
    ("sinh", libm::sinh),
    ("cosh", libm::cosh),
    ("tanh", libm::tanh),
];

pub const OF_TWO: [(&str, OfTwo); 3] = [
    ("pow", power),
    ("atan2", libm::atan2),
    ("hypot", libm::hypot),
];

/// Of any number of values.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Summary {
    Least,
    Most,
    Mean,
    Median,
    Count,
}

pub const SUMMARIES: [(&str, Summary); 5] = [
    ("min", Summary::Least),
    ("max", Summary::Most),
    ("mean", Summary::Mean),
    ("median", Summary::Median),
    ("count", Summary::Count),
];

impl Summary {
    /// Only a count can be of none.
    pub fn of(self, values: &mut [f64]) -> Option<f64> {
        let (count, each) = (values.len(), values.iter().copied());
        match self {
            Self::Count => Some(count as f64),
            _ if count == 0 => None,
            Self::Least => each.reduce(f64::min),
            Self::Most => each.reduce(f64::max),
            Self::Mean => Some(each.sum::<f64>() / count as f64),
            Self::Median => Some(median(values)),
        }
    }
}

fn power(base: f64, exponent: f64) -> f64 {
    if exponent == 2.0 {
        base * base
    } else {
        libm::pow(base, exponent)
    }
}
