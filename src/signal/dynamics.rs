//! The one lag, lead and dead time. Plants, filters, the PID and programs all use these.
//! Times are in seconds: `h` is the time since the last sample, and `t` the time constant.

use std::collections::VecDeque;

use super::state::{Archive, State, state};

/// A first-order lag. Unless it is given a start, it starts at its first input.
#[derive(Debug, Clone, Copy, Default)]
pub struct Lag(Option<f64>);

impl Lag {
    pub fn starting_at(value: f64) -> Self {
        Self(Some(value))
    }

    pub fn value(self) -> f64 {
        self.0.unwrap_or(0.0)
    }

    /// Moves the fraction `weight` of the way to `x`.
    pub fn blend(&mut self, x: f64, weight: f64) -> f64 {
        *self.0.insert(self.0.map_or(x, |y| y + weight * (x - y)))
    }

    /// A backward-difference step, as a sampled controller takes it.
    pub fn sample(&mut self, x: f64, h: f64, t: f64) -> f64 {
        self.blend(x, if t > 0.0 { h / (h + t) } else { 1.0 })
    }

    /// The exact answer to an input that is held for `h`.
    pub fn follow(&mut self, x: f64, h: f64, t: f64) -> f64 {
        self.blend(x, share_of_step(h, t))
    }
}

/// How far a lag gets in a step. It remembers the last, because most steps are as long as the one before.
#[derive(Debug, Clone, Copy, Default)]
pub struct StepShare(Option<([f64; 2], f64)>);

impl StepShare {
    pub fn of(&mut self, h: f64, t: f64) -> f64 {
        match self.0 {
            Some((known, share)) if known == [h, t] => share,
            _ => self.0.insert(([h, t], share_of_step(h, t))).1,
        }
    }
}

fn share_of_step(h: f64, t: f64) -> f64 {
    if t > 0.0 { settled_share(h / t) } else { 1.0 }
}

/// 1 − e^−x. Plants in a chain take many short steps, and for those eight terms of the series are as exact, and far quicker.
fn settled_share(x: f64) -> f64 {
    if x.abs() < 0.03 {
        // In pairs, which a processor works out side by side.
        let pair = |own: f64, next: f64| 1.0 / own - x * (1.0 / next);
        let square = x * x;
        let low = pair(1.0, 2.0) + square * pair(6.0, 24.0);
        let high = pair(120.0, 720.0) + square * pair(5040.0, 40320.0);
        x * (low + square * square * high)
    } else {
        -libm::expm1(-x)
    }
}

/// Ts / (1 + Ts): what a lag has not yet passed on. It starts at 0.
#[derive(Debug, Clone, Copy, Default)]
pub struct Lead(Lag);

impl Lead {
    pub fn sample(&mut self, x: f64, h: f64, t: f64) -> f64 {
        x - self.0.sample(x, h, t)
    }
}

/// A signal's past, as (time, value). Before the first entry, the signal had that entry's value.
#[derive(Debug, Clone, Default)]
pub struct DeadTime(VecDeque<(f64, f64)>);

impl DeadTime {
    pub fn push(&mut self, time: f64, value: f64) {
        self.0.push_back((time, value));
    }

    pub fn latest(&self) -> Option<f64> {
        self.0.back().map(|(_, value)| *value)
    }

    /// Drops what is not needed to look back to `time`, and all but the last `most` entries.
    pub fn forget_before(&mut self, time: f64, most: usize) {
        while self.0.len() > most || self.0.get(1).is_some_and(|(next, _)| *next <= time) {
            self.0.pop_front();
        }
    }

    /// The value at `time` of a signal that moves in steps, and the time of its next step.
    pub fn held(&self, time: f64) -> (f64, f64) {
        let ((_, value), next) = self.around(time);
        (value, next.map_or(f64::INFINITY, |(at, _)| at))
    }

    /// The value at `time`, on a straight line between the samples around it.
    pub fn interpolated(&self, time: f64) -> f64 {
        match self.around(time) {
            ((t0, y0), Some((t1, y1))) if time > t0 => y0 + (y1 - y0) * (time - t0) / (t1 - t0),
            ((_, value), _) => value,
        }
    }

    fn around(&self, time: f64) -> ((f64, f64), Option<(f64, f64)>) {
        // What is older than the last look has been forgotten, so the answer is nearly always at the front.
        let after = match self.0.get(1) {
            Some((second, _)) if *second <= time => self.0.partition_point(|(at, _)| *at <= time),
            _ => 1,
        };
        (
            self.0.get(after - 1).copied().unwrap_or_default(),
            self.0.get(after).copied(),
        )
    }
}

/// A lag behind a dead time, solved exactly for an input that moves in steps.
#[derive(Debug, Clone)]
pub struct DelayedLag {
    pub lag: Lag,
    past: DeadTime,
    now: f64,
}

impl DelayedLag {
    /// At time 0 the output is `output`, and the input has always been `input`.
    pub fn new(output: f64, input: f64) -> Self {
        let mut past = DeadTime::default();
        past.push(f64::NEG_INFINITY, input);
        Self {
            lag: Lag::starting_at(output),
            past,
            now: 0.0,
        }
    }

    /// Holds `input` for `h` more seconds. The lag moves toward `target` of the delayed input.
    pub fn advance(
        &mut self,
        input: f64,
        h: f64,
        t: f64,
        dead_time: f64,
        target: impl Fn(f64) -> f64,
    ) -> f64 {
        if self.past.latest() != Some(input) {
            self.past.push(self.now, input);
        }
        let (mut from, until) = (self.now - dead_time, self.now + h - dead_time);
        while from < until {
            let (delayed, next_step) = self.past.held(from);
            let to = next_step.min(until);
            self.lag.follow(target(delayed), to - from, t);
            from = to;
        }
        self.past.forget_before(until, usize::MAX);
        self.now += h;
        self.lag.value()
    }
}

impl State for Lag {
    fn exchange(&mut self, archive: &mut Archive) {
        self.0.exchange(archive);
    }
}

impl State for Lead {
    fn exchange(&mut self, archive: &mut Archive) {
        self.0.exchange(archive);
    }
}

impl State for DeadTime {
    fn exchange(&mut self, archive: &mut Archive) {
        self.0.exchange(archive);
        archive.require(self.0.iter().is_sorted_by_key(|(time, _)| *time));
    }
}

state!(DelayedLag { state: lag, past, now; });

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_near;

    #[test]
    fn a_delayed_lag_follows_the_closed_form_whatever_the_step_size() {
        for h in [0.7, 5.0, 70.0] {
            let mut plant = DelayedLag::new(20.0, 0.0);
            for step in 1..=20 {
                let y = plant.advance(50.0, h, 600.0, 20.0, |u| 20.0 + 0.2 * u);
                let since_arrival = (h * f64::from(step) - 20.0).max(0.0);
                assert_near(y, 30.0 - 10.0 * (-since_arrival / 600.0).exp(), 1e-9);
            }
        }
    }

    #[test]
    fn the_series_for_short_steps_is_as_exact_as_the_exponential() {
        for x in [1e-9, 1e-3, 0.0123, 0.0299, -0.0299] {
            assert_near(settled_share(x) / -(-x).exp_m1(), 1.0, 1e-15);
        }
    }

    #[test]
    fn a_lead_follows_its_difference_equation() {
        let (mut lead, mut y, mut previous) = (Lead::default(), 0.0, 3.0);
        for x in [3.0, 5.0, 5.0, -1.0, 0.5] {
            y = 4.0 / (4.0 + 0.5) * (y + x - previous);
            previous = x;
            assert_near(lead.sample(x, 0.5, 4.0), y, 1e-12);
        }
    }
}
