//! Ranges and tick labels that are safe to draw and easy to read.

use std::ops::Range;

use crate::signal::number::brief;

/// Never empty and never huge: the plotting library hangs on either.
pub fn padded([low, high]: [f64; 2], share: f64) -> Range<f64> {
    let [low, high] = [low, high].map(|end| end.clamp(-1e150, 1e150));
    let (size, width) = (low.abs().max(high.abs()), high - low);
    let pad = if width > size * 1e-11 && width > 1e-150 {
        width * share
    } else if size > 1e-100 {
        size * 0.05
    } else {
        // What has only ever been zero, as an idle heater, has no use for a negative half.
        return -share..1.0 + share;
    };
    low - pad..high + pad
}

/// With as many decimals as the ticks of `range` need, so that they line up.
pub fn label(value: f64, range: &Range<f64>) -> String {
    let (size, width) = (
        range.start.abs().max(range.end.abs()),
        range.end - range.start,
    );
    let decimals = (-(width / 7.0).log10() - std::f64::consts::LOG10_2)
        .ceil()
        .max(0.0) as usize;
    let value = if value.abs() < width * 1e-9 {
        0.0
    } else {
        value
    };
    if (1e-3..1e7).contains(&size) {
        format!("{value:.decimals$}")
    } else {
        brief(value, 12)
    }
}

/// The unit in which a time axis reads best, and its length in seconds.
pub fn time_unit([first, last]: [f64; 2]) -> (&'static str, f64) {
    match last - first {
        ..300.0 => ("s", 1.0),
        ..14_400.0 => ("min", 60.0),
        ..345_600.0 => ("h", 3600.0),
        _ => ("d", 86_400.0),
    }
}

pub fn quantity(unit: &str) -> String {
    match unit {
        "" => "Value".into(),
        "degC" | "°C" => "Temperature [°C]".into(),
        "V" | "mV" => format!("Voltage [{unit}]"),
        "A" | "mA" => format!("Current [{unit}]"),
        "ohm" => "Resistance [Ω]".into(),
        _ => format!("[{unit}]"),
    }
}
