//! The ultimate gain and period, from a process that oscillates under relay feedback.

use std::f64::consts::TAU;

use super::TuneSample;

const FEWEST_CYCLES: usize = 2;
const MOST_CYCLES: usize = 6;

#[derive(Debug, Clone, Copy)]
pub struct Oscillation {
    /// Negative for a process whose output falls as its input rises.
    pub ultimate_gain: f64,
    /// In seconds.
    pub period: f64,
    pub cycles: usize,
}

/// `None` unless the input swings regularly between two levels, and the output swings against it.
pub fn find_oscillation(rows: &[TuneSample]) -> Option<Oscillation> {
    let rises: Vec<usize> = (1..rows.len())
        .filter(|at| rows[*at].input > rows[at - 1].input)
        .collect();
    // The first cycle is the approach, and the last ones are the steadiest.
    let rises = rises
        .get(rises.len().saturating_sub(MOST_CYCLES + 1).max(1)..)
        .filter(|rises| rises.len() > FEWEST_CYCLES)?;
    let (cycles, steady) = (rises.len() - 1, &rows[rises[0]..=rises[rises.len() - 1]]);
    let period = (steady[steady.len() - 1].seconds - steady[0].seconds) / cycles as f64;
    let is_regular = rises
        .windows(2)
        .all(|pair| (rows[pair[1]].seconds - rows[pair[0]].seconds - period).abs() <= 0.2 * period);
    let levels = [steady[0].input, rows[rises[0] - 1].input];
    if !is_regular || period <= 0.0 || !steady.iter().all(|row| levels.contains(&row.input)) {
        return None;
    }
    // The ratio of first harmonics is exact for any wave shape. The usual 4d / πa is up to a fifth low for a lag.
    let (mut input, mut output) = ([0.0; 2], [0.0; 2]);
    let mut measured = steady.iter().find_map(|row| row.output)?;
    let offset = measured;
    for pair in steady.windows(2) {
        let (from, to) = (
            TAU * pair[0].seconds / period,
            TAU * pair[1].seconds / period,
        );
        let before = measured;
        measured = pair[1].output.unwrap_or(before);
        for (sum, value) in [
            (&mut input, pair[0].input),
            (&mut output, before.midpoint(measured) - offset),
        ] {
            *sum = [
                sum[0] + value * (to.sin() - from.sin()),
                sum[1] + value * (to.cos() - from.cos()),
            ];
        }
    }
    let [input_size, output_size] = [input, output].map(|[real, imaginary]| real.hypot(imaginary));
    let in_phase = (input[0] * output[0] + input[1] * output[1]) / (input_size * output_size);
    // A square wave that is not fed back lags by anything, and then says nothing of the stability limit.
    let lags =
        (input[1] * output[0] - input[0] * output[1]) * in_phase < 0.0 || in_phase.abs() > 0.95;
    (in_phase.abs() > 0.5 && lags).then_some(Oscillation {
        ultimate_gain: -in_phase.signum() * input_size / output_size,
        period,
        cycles,
    })
}
