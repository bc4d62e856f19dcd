//! Looking at data afterwards: plots, process models and sensor fits.

pub mod envelope;
pub mod plot;
