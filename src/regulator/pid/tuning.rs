//! A PID's settings as a rig file gives them and as the operator changes them.

use std::time::Duration;

use super::algorithm::{Pid, Settings};
use crate::regulator::Parameter;
use crate::regulator::setup::is_direct;
use crate::source::{Result, Section, Value};

#[derive(Debug, Clone, Copy)]
pub struct Tuning {
    /// Gain times band, if the rig speaks of a band.
    band_scale: Option<f64>,
}

impl Tuning {
    pub fn read(
        table: &Section,
        limits: [f64; 2],
        output_span: Option<[f64; 2]>,
        input_span: Option<[f64; 2]>,
    ) -> Result<(Self, Settings)> {
        let (gain, band_scale) = match (table.value("gain"), table.with("band", Value::positive)?) {
            (Some(gain), None) => (
                gain.positive().map_err(|error| {
                    error.help("for a cooler, keep it positive and add action = \"direct\"")
                })?,
                None,
            ),
            (None, Some(band)) => {
                let width = |[low, high]: [f64; 2]| high - low;
                let span = table
                    .with("span", Value::interval)?
                    .or(input_span)
                    .ok_or_else(|| table.missing(&["span"]))?;
                let scale = 100.0 * width(output_span.unwrap_or(limits)) / width(span);
                (scale / band, Some(scale))
            }
            (Some(_), Some(_)) => {
                return Err(table.key_error("band", "give `gain` or `band`, not both"));
            }
            (None, None) => return Err(table.missing(&["gain", "band"])),
        };
        let usual = Settings::new(gain);
        let settings = Settings {
            ti: table.or("ti", Duration::ZERO)?.as_secs_f64(),
            td: table.or("td", Duration::ZERO)?.as_secs_f64(),
            setpoint_weight: table
                .with("setpoint_weight", |b| b.within(0.0..=1.0))?
                .unwrap_or(usual.setpoint_weight),
            derivative_filter: table
                .with("derivative_filter", |n| n.within(0.0..=1000.0))?
                .unwrap_or(usual.derivative_filter),
            four_point: table
                .choice("derivative", &[("two-point", false), ("four-point", true)])?
                .unwrap_or(false),
            trapezoid: table
                .choice("integration", &[("rectangle", false), ("trapezoid", true)])?
                .unwrap_or(false),
            direct: is_direct(table)?,
            limits,
            ..usual
        };
        Ok((Self { band_scale }, settings))
    }

    pub fn parameters(self, pid: &Pid) -> Vec<Parameter> {
        let settings = pid.settings();
        let gain = match self.band_scale {
            Some(scale) => Parameter::number("band", scale / settings.gain),
            None => Parameter::number("gain", settings.gain),
        };
        vec![
            gain,
            Parameter::seconds("ti", settings.ti),
            Parameter::seconds("td", settings.td),
        ]
    }

    /// `None` if a PID has no such parameter.
    pub fn set(self, pid: &mut Pid, name: &str, value: f64) -> Option<Result<(), String>> {
        let mut settings = *pid.settings();
        match (name, self.band_scale) {
            ("gain", _) | ("band", Some(_)) if value < 1e-100 => {
                return Some(Err(format!("the {name} must be above 0")));
            }
            ("ti" | "td", _) if value < 0.0 => {
                return Some(Err(format!(
                    "`{name}` cannot be negative; 0 leaves the term out"
                )));
            }
            ("gain", _) => settings.gain = value,
            ("band", Some(scale)) => settings.gain = scale / value,
            ("ti", _) => settings.ti = value,
            ("td", _) => settings.td = value,
            _ => return None,
        }
        pid.retune(settings);
        Some(Ok(()))
    }
}
