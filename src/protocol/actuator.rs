//! An emulated output that can round a value, take it late, ramp to it, or ignore it.

use std::collections::VecDeque;
use std::time::Duration;

use crate::signal::Time;

/// A ramp moves in steps this far apart.
const RAMP_TICK: Duration = Duration::from_millis(50);

/// A way in which a real output differs from an ideal one. Values are in the channel's unit.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Habit {
    /// The output keeps only multiples of `step`.
    Rounds {
        step: f64,
        way: Rounding,
    },
    /// A value is acknowledged at once, and takes effect this much later.
    Late(Duration),
    Ramps {
        per_second: f64,
    },
    /// A value is acknowledged and ignored, as under a front-panel lock.
    Locked,
}

/// Which way an output rounds.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Rounding {
    Nearest,
    Down,
    Up,
}

/// What one output has been sent, and how far it has come. The emulator keeps the value that it has now.
#[derive(Debug, Clone, Default)]
pub struct Actuator {
    habits: Vec<Habit>,
    /// The values that have yet to take effect, each with its time.
    waiting: VecDeque<(Time, f64)>,
    /// When a ramp next moves, and where it ends.
    ramp: Option<(Time, f64)>,
}

impl Actuator {
    pub fn set_habit(&mut self, habit: Habit, begins: bool) {
        self.habits.retain(|own| *own != habit);
        self.habits.extend(begins.then_some(habit));
    }

    /// Whether a write takes effect at once, and as it is.
    pub fn is_ideal(&self) -> bool {
        self.habits.is_empty() && self.next_change() == Time::NEVER
    }

    /// The step to which the output rounds, if it does.
    pub fn step(&self) -> Option<f64> {
        self.habits.iter().find_map(|habit| match habit {
            Habit::Rounds { step, .. } => Some(*step),
            _ => None,
        })
    }

    /// Takes a value from the host. [`Self::advance`] then gives it effect.
    pub fn write(&mut self, mut value: f64, mut at: Time) {
        for habit in &self.habits {
            match *habit {
                Habit::Rounds { step, way } => value = round(value, step, way),
                Habit::Late(by) => at = at + by,
                Habit::Ramps { .. } => {}
                Habit::Locked => return,
            }
        }
        let in_order = self.waiting.back().map_or(at, |(last, _)| at.max(*last));
        self.waiting.push_back((in_order, value));
    }

    /// The last value that is on its way.
    pub fn destination(&self) -> Option<f64> {
        let last = self.waiting.back().or(self.ramp.as_ref());
        last.map(|(_, value)| *value)
    }

    /// Forgets what is on its way, because the instrument has set the output itself.
    pub fn interrupt(&mut self) {
        self.waiting.clear();
        self.ramp = None;
    }

    pub fn next_change(&self) -> Time {
        let times = self.waiting.front().into_iter().chain(&self.ramp);
        times.map(|(at, _)| *at).fold(Time::NEVER, Time::min)
    }

    /// What an output that has `value` has at the time `now`, if anything falls due by then.
    pub fn advance(&mut self, mut value: f64, now: Time) -> Option<f64> {
        if now < self.next_change() {
            return None;
        }
        let stride = self.habits.iter().find_map(|habit| match habit {
            Habit::Ramps { per_second } => Some(per_second * RAMP_TICK.as_secs_f64()),
            _ => None,
        });
        while let Some((_, end)) = self.waiting.pop_front_if(|(at, _)| *at <= now) {
            let first_move = stride.map_or(now, |_| now + RAMP_TICK);
            self.ramp = Some((self.ramp.map_or(first_move, |(at, _)| at), end));
        }
        if let Some((_, end)) = self.ramp.take_if(|(at, _)| *at <= now) {
            value = stride.map_or(end, |stride| end.clamp(value - stride, value + stride));
            self.ramp = (value != end).then_some((now + RAMP_TICK, end));
        }
        Some(value)
    }
}

fn round(value: f64, step: f64, way: Rounding) -> f64 {
    // Without this, 0.3 would be a hair under three steps of 0.1.
    let steps = (value / step * 1e6).round() / 1e6;
    step * match way {
        Rounding::Nearest => steps.round(),
        Rounding::Down => steps.floor(),
        Rounding::Up => steps.ceil(),
    }
}
