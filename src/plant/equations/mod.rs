//! A plant that is given as differential equations.

mod read;

pub use read::build;

use super::Plant;
use super::groups::CHAIN_STEP;
use super::runge_kutta::{Breakdown, Integrator, System};
use crate::formula::{Formula, INFINITE};
use crate::signal::number::brief;
use crate::signal::state::{Archive, State};
use crate::signal::{Fault, Reading};

/// A plant that is chained to this one must hear from it every few seconds, however slow it seems at the start.
const SLOWEST_PACE: f64 = 300.0;

#[derive(Clone)]
struct Equations {
    model: EquationSystem,
    /// For each state, its first value.
    starts: Vec<Formula>,
    integrator: Integrator,
    results: Vec<f64>,
    pace: f64,
    failure: Option<String>,
}

#[derive(Clone)]
struct EquationSystem {
    /// Of the states and the parameters. The formulas' variables are these, and then all that it could be fed.
    names: Vec<String>,
    values: Vec<Reading>,
    /// Places among those: of each input, and of each parameter that is a plain number.
    inputs: Vec<usize>,
    settings: Vec<usize>,
    /// The other parameters, each after those that it uses.
    helpers: Vec<(usize, Formula)>,
    rates: Vec<Formula>,
    outputs: Vec<(String, Formula)>,
    longest_step: f64,
    has_delays: bool,
}

impl EquationSystem {
    fn formulas(&mut self) -> impl Iterator<Item = &mut Formula> {
        let helpers = self.helpers.iter_mut().map(|(_, formula)| formula);
        helpers
            .chain(&mut self.rates)
            .chain(self.outputs.iter_mut().map(|(_, formula)| formula))
    }

    fn go_to(&mut self, time: f64, states: &[f64]) {
        for (value, state) in self.values.iter_mut().zip(states) {
            *value = Ok(*state);
        }
        for (place, formula) in &mut self.helpers {
            self.values[*place] = formula.evaluate(&self.values, &[], time);
        }
    }

    fn feed(&mut self, inputs: &[f64]) {
        for (place, input) in self.inputs.iter().zip(inputs) {
            self.values[*place] = Ok(*input);
        }
    }
}

impl System for EquationSystem {
    fn rates(
        &mut self,
        time: f64,
        states: &[f64],
        rates: &mut [f64],
    ) -> Result<(), (usize, Fault)> {
        self.go_to(time, states);
        for (state, (rate, formula)) in rates.iter_mut().zip(&mut self.rates).enumerate() {
            *rate = formula
                .evaluate(&self.values, &[], time)
                .map_err(|fault| (state, fault))?;
        }
        Ok(())
    }

    fn longest_step(&mut self) -> f64 {
        let longest = self.longest_step;
        if !self.has_delays {
            return longest;
        }
        self.formulas()
            .flat_map(Formula::delays)
            .map(|delay| delay.longest_step())
            .fold(longest, f64::min)
    }

    fn has_memory(&self) -> bool {
        self.has_delays
    }

    fn remember(&mut self, times: [f64; 2], states: [&[f64]; 3]) {
        for (place, time) in [times[0], times[0].midpoint(times[1]), times[1]]
            .into_iter()
            .enumerate()
        {
            self.go_to(time, states[place]);
            // A fault shows where the value is wanted.
            for formula in self
                .rates
                .iter_mut()
                .chain(self.outputs.iter_mut().map(|(_, formula)| formula))
            {
                let _ = formula.evaluate(&self.values, &[], time);
            }
            self.formulas()
                .flat_map(Formula::delays)
                .for_each(|delay| delay.keep(place));
        }
        self.formulas()
            .flat_map(Formula::delays)
            .for_each(|delay| delay.record(times));
    }
}

impl Equations {
    /// Puts the states at their first values.
    fn start(&mut self) -> Result<(), (usize, Fault)> {
        self.model.go_to(0.0, &self.integrator.states);
        for (state, formula) in self.starts.iter_mut().enumerate() {
            self.integrator.states[state] = formula
                .evaluate(&self.model.values, &[], 0.0)
                .map_err(|fault| (state, fault))?;
        }
        Ok(())
    }

    /// The quickest time constant or swing at the start, from how each rate changes with each state.
    fn find_pace(&self) -> f64 {
        let (mut model, mut states) = (self.model.clone(), self.integrator.states.clone());
        let mut slopes_by = |state: usize| {
            let (own, nudge) = (states[state], 1e-6 * (1.0 + states[state].abs()));
            let [above, at] = [own + nudge, own].map(|value| {
                let mut rates = vec![0.0; states.len()];
                states[state] = value;
                model
                    .rates(0.0, &states, &mut rates)
                    .map_or(Vec::new(), |()| rates)
            });
            above
                .iter()
                .zip(at)
                .map(|(above, at)| (above - at).abs() / nudge)
                .collect::<Vec<f64>>()
        };
        let slopes: Vec<Vec<f64>> = (0..self.starts.len()).map(&mut slopes_by).collect();
        let slope = |by: usize, of: usize| slopes[by].get(of).copied().unwrap_or(0.0);
        let pairs = (0..slopes.len()).flat_map(|one| (0..=one).map(move |other| (one, other)));
        let quickest = pairs
            .map(|(one, other)| libm::sqrt(slope(one, other) * slope(other, one)))
            .fold(1.0 / SLOWEST_PACE, f64::max);
        (1.0 / quickest).min(self.model.longest_step / CHAIN_STEP)
    }

    fn update_outputs(&mut self) {
        let time = self.integrator.time;
        self.model.go_to(time, &self.integrator.states);
        for ((name, formula), result) in self.model.outputs.iter_mut().zip(&mut self.results) {
            match formula.evaluate(&self.model.values, &[], time) {
                Ok(value) => *result = value,
                Err(fault) => {
                    _ = self.failure.get_or_insert_with(|| {
                        format!(
                            "its output `{name}` has no value at {} s: {fault}",
                            brief(time, 6)
                        )
                    })
                }
            }
        }
    }

    fn fail(&mut self, breakdown: Breakdown) {
        let (names, time) = (&self.model.names, brief(self.integrator.time, 6));
        self.failure = Some(match breakdown {
            Breakdown::BlowsUp(state) | Breakdown::NoRate(state, INFINITE) => {
                format!("its state `{}` blows up at {time} s", names[state])
            }
            Breakdown::NoRate(state, fault) => format!(
                "the rate of its state `{}` has no value at {time} s: {fault}",
                names[state]
            ),
            Breakdown::TooQuick(_) if self.starts.is_empty() => {
                format!("its `step` or a delay is too short to be followed, at {time} s")
            }
            Breakdown::TooQuick(state) => format!(
                "its state `{}` blows up or changes too quickly to be followed, at {time} s; a model that stiff belongs in an FMU",
                names[state]
            ),
        });
    }
}

impl Plant for Equations {
    fn settle(&mut self, inputs: &[f64]) {
        self.failure = None;
        self.model.feed(inputs);
        if self.model.has_delays {
            self.model
                .formulas()
                .flat_map(Formula::delays)
                .for_each(|delay| delay.forget());
            let states = &self.integrator.states[..];
            self.model.remember([0.0; 2], [states; 3]);
        }
        self.update_outputs();
    }

    fn advance(&mut self, inputs: &[f64], h: f64) {
        if self.failure.is_none() {
            self.model.feed(inputs);
            match self.integrator.advance(&mut self.model, h) {
                Ok(()) => self.update_outputs(),
                Err(breakdown) => self.fail(breakdown),
            }
        }
    }

    fn output(&self, output: usize) -> f64 {
        self.results[output]
    }

    fn pace(&self) -> f64 {
        self.pace
    }

    fn settings(&self) -> Vec<(&str, f64)> {
        let setting = |place: &usize| {
            Some((
                self.model.names[*place].as_str(),
                self.model.values[*place].ok()?,
            ))
        };
        self.model.settings.iter().filter_map(setting).collect()
    }

    fn set(&mut self, key: &str, value: f64) {
        if let Some(place) = self
            .model
            .settings
            .iter()
            .find(|place| self.model.names[**place] == key)
        {
            self.model.values[*place] = Ok(value);
            self.update_outputs();
        }
    }

    fn failure(&self) -> Option<&str> {
        self.failure.as_deref()
    }
}

impl State for Equations {
    fn exchange(&mut self, archive: &mut Archive) {
        self.integrator.exchange(archive);
        archive.each(&mut self.results);
        let EquationSystem {
            values,
            settings,
            inputs,
            ..
        } = &mut self.model;
        for place in settings.iter().chain(&*inputs) {
            values[*place].exchange(archive);
        }
        archive.each(self.model.formulas());
    }
}

#[cfg(test)]
mod tests;
