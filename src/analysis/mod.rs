//! Looking at data afterwards: plots, process models and sensor fits.

pub mod calibrate;
pub mod envelope;
mod linear;
pub mod plot;
pub mod tune;
