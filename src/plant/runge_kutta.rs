//! Dormand and Prince's Runge–Kutta method of order 5, which finds its own step.
//!
//! It uses nothing but arithmetic and libm, so the same inputs give the same bits on every platform.

use crate::signal::Fault;
use crate::signal::state::state;

/// The error allowed in one step is this times (0.1 + the state's size).
const TOLERANCE: f64 = 1e-9;
/// A step this short is taken whatever its error, so that a jump in a rate can be passed.
const SHORTEST_STEP: f64 = 1e-9;
/// No quantity of a lab is larger.
const LARGEST_STATE: f64 = 1e30;
/// For each second of the model's time. A scan must not wait for a model that hardly moves.
const MOST_STEPS: f64 = 100_000.0;

const TIMES: [f64; 7] = [0.0, 0.2, 0.3, 0.8, 8.0 / 9.0, 1.0, 1.0];
#[rustfmt::skip]
const WEIGHTS: [&[f64]; 7] = [
    &[],
    &[0.2],
    &[3.0 / 40.0, 9.0 / 40.0],
    &[44.0 / 45.0, -56.0 / 15.0, 32.0 / 9.0],
    &[19372.0 / 6561.0, -25360.0 / 2187.0, 64448.0 / 6561.0, -212.0 / 729.0],
    &[9017.0 / 3168.0, -355.0 / 33.0, 46732.0 / 5247.0, 49.0 / 176.0, -5103.0 / 18656.0],
    &[35.0 / 384.0, 0.0, 500.0 / 1113.0, 125.0 / 192.0, -2187.0 / 6784.0, 11.0 / 84.0],
];
/// The difference to the method of order 4.
#[rustfmt::skip]
const ERROR: [f64; 7] = [71.0 / 57600.0, 0.0, -71.0 / 16695.0, 71.0 / 1920.0, -17253.0 / 339200.0, 22.0 / 525.0, -1.0 / 40.0];

pub trait System {
    /// The error has the place of the state whose rate there is none of.
    fn rates(&mut self, time: f64, states: &[f64], rates: &mut [f64])
    -> Result<(), (usize, Fault)>;

    /// As of the last call of [`Self::rates`].
    fn longest_step(&mut self) -> f64;

    /// Whether it is to be told of each step.
    fn has_memory(&self) -> bool;

    /// The states at the start, in the middle and at the end of a step that has been taken.
    fn remember(&mut self, times: [f64; 2], states: [&[f64]; 3]);
}

/// Each with the place of a state.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Breakdown {
    NoRate(usize, Fault),
    BlowsUp(usize),
    TooQuick(usize),
}

#[derive(Debug, Clone)]
pub struct Integrator {
    pub states: Vec<f64>,
    pub time: f64,
    /// The one to try next.
    step: f64,
    /// How many more steps it may take than the time that passes earns it.
    allowance: f64,
    rates: [Vec<f64>; 7],
    trial: Vec<f64>,
    middle: Vec<f64>,
}

impl Integrator {
    pub fn new(states: Vec<f64>) -> Self {
        Self {
            time: 0.0,
            step: 1e-3,
            allowance: MOST_STEPS,
            rates: std::array::from_fn(|_| states.clone()),
            trial: states.clone(),
            middle: states.clone(),
            states,
        }
    }

    pub fn advance(&mut self, system: &mut impl System, seconds: f64) -> Result<(), Breakdown> {
        let end = self.time + seconds;
        let no_rate = |(state, fault)| Breakdown::NoRate(state, fault);
        system
            .rates(self.time, &self.states, &mut self.rates[0])
            .map_err(no_rate)?;
        while self.time < end {
            let shortest = SHORTEST_STEP.max(self.time * 1e-15);
            let wanted = self.step.min(system.longest_step()).max(shortest);
            let h = wanted.min(end - self.time);
            let (error, worst) = match self.try_step(system, h) {
                Err(failure) if h <= shortest => return Err(no_rate(failure)),
                Err((state, _)) => (f64::INFINITY, state),
                Ok(found) => found,
            };
            self.allowance -= 1.0;
            if self.allowance < 0.0 {
                return Err(Breakdown::TooQuick(worst));
            }
            let is_taken = error <= 1.0 || h <= shortest;
            // A step that was only cut short by the end says nothing against a longer one.
            if !is_taken || h == wanted {
                self.step = h * (0.9 * libm::pow(error, -0.2)).clamp(0.2, 5.0);
            }
            if is_taken {
                self.take_step(system, h, if h < wanted { end } else { self.time + h })?;
            }
        }
        Ok(())
    }

    /// Gives the largest error, as a share of what is allowed, and the state that has it.
    fn try_step(
        &mut self,
        system: &mut impl System,
        h: f64,
    ) -> Result<(f64, usize), (usize, Fault)> {
        let weighted = |weights: &[f64], rates: &[Vec<f64>], state: usize| {
            h * weights
                .iter()
                .zip(rates)
                .map(|(weight, rates)| weight * rates[state])
                .sum::<f64>()
        };
        for stage in 1..TIMES.len() {
            for (state, trial) in self.trial.iter_mut().enumerate() {
                *trial = self.states[state] + weighted(WEIGHTS[stage], &self.rates, state);
            }
            system.rates(
                self.time + TIMES[stage] * h,
                &self.trial,
                &mut self.rates[stage],
            )?;
        }
        let share = |state: usize| {
            let allowed = TOLERANCE * (0.1 + self.states[state].abs().max(self.trial[state].abs()));
            let share = weighted(&ERROR, &self.rates, state).abs() / allowed;
            (if share.is_nan() { f64::INFINITY } else { share }, state)
        };
        Ok((0..self.states.len())
            .map(share)
            .fold(
                (0.0, 0),
                |worst, one| if one.0 > worst.0 { one } else { worst },
            ))
    }

    fn take_step(&mut self, system: &mut impl System, h: f64, end: f64) -> Result<(), Breakdown> {
        if let Some(state) = self
            .trial
            .iter()
            .position(|value| !(-LARGEST_STATE..LARGEST_STATE).contains(value))
        {
            return Err(Breakdown::BlowsUp(state));
        }
        if system.has_memory() {
            for (state, middle) in self.middle.iter_mut().enumerate() {
                *middle = self.states[state].midpoint(self.trial[state])
                    + h / 8.0 * (self.rates[0][state] - self.rates[6][state]);
            }
            system.remember([self.time, end], [&self.states, &self.middle, &self.trial]);
        }
        std::mem::swap(&mut self.states, &mut self.trial);
        self.rates.swap(0, 6);
        self.time = end;
        self.allowance = (self.allowance + h * MOST_STEPS).min(MOST_STEPS);
        Ok(())
    }
}

state!(Integrator { state: time, step, allowance; each: states; fixed: rates, trial, middle; });
