//! Decides when each injected fault begins and ends, and which messages it strikes.

use std::time::Duration;

use super::injection::{Damage, Effect, Injection};
use crate::protocol::{Direction, Upset};
use crate::scan::{DeviceId, PortId};
use crate::signal::time::from_seconds;

pub struct Faults {
    all: Vec<Scheduled>,
    pub random: fastrand::Rng,
    /// What strikes the message at hand.
    damage: Vec<Damage>,
}

struct Scheduled {
    injection: Injection,
    active: bool,
    next_edge: Option<Duration>,
}

/// An exponential gap, so that episodes come as a Poisson process.
fn gap(mean: Duration, random: &mut fastrand::Rng) -> Duration {
    from_seconds(-mean.as_secs_f64() * libm::log(1.0 - random.f64())).max(Duration::from_millis(1))
}

impl Faults {
    pub fn new(injections: impl Iterator<Item = Injection>, seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let schedule = |injection: Injection| {
            let first = injection.at
                + injection
                    .every
                    .map_or(Duration::ZERO, |mean| gap(mean, &mut random));
            Scheduled {
                injection,
                active: false,
                next_edge: Some(first),
            }
        };
        Self {
            all: injections.map(schedule).collect(),
            random,
            damage: Vec::new(),
        }
    }

    /// When a fault next begins or ends, counted from the first scan.
    pub fn next_edge(&self) -> Option<Duration> {
        self.all.iter().filter_map(|fault| fault.next_edge).min()
    }

    /// Passes that edge. Gives the effect, and whether it begins.
    pub fn take_edge(&mut self) -> Option<(Effect, bool)> {
        let at = self.next_edge()?;
        let Scheduled {
            injection,
            active,
            next_edge,
        } = self
            .all
            .iter_mut()
            .find(|fault| fault.next_edge == Some(at))?;
        *active = !*active;
        *next_edge = match (*active, &injection.effect) {
            (true, effect) if effect.can_be_instant() => {
                Some(at + injection.length.unwrap_or_default())
            }
            (true, _) => injection.length.map(|length| at + length),
            (false, _) => injection.every.map(|mean| at + gap(mean, &mut self.random)),
        };
        Some((injection.effect.clone(), *active))
    }

    /// A fault that was to strike once has done so before a run is resumed.
    pub fn forget_single_strikes(&mut self) {
        for Scheduled {
            injection, active, ..
        } in &mut self.all
        {
            *active &= !injection.strikes_singly()
                || injection.rate.is_some()
                || injection.length.is_some();
        }
    }

    pub fn has(&self, effect: &Effect) -> bool {
        self.all
            .iter()
            .any(|fault| fault.injection.effect == *effect)
    }

    pub fn is_active(&self, wanted: impl Fn(&Effect) -> bool) -> bool {
        self.all
            .iter()
            .any(|fault| fault.active && wanted(&fault.injection.effect))
    }

    /// What happens to a message on `port`, and the dice for where in it.
    pub fn damage(
        &mut self,
        port: PortId,
        direction: Direction,
    ) -> (&[Damage], &mut fastrand::Rng) {
        self.damage.clear();
        for fault in &mut self.all {
            if let Effect::Message {
                port: struck,
                direction: way,
                damage,
            } = fault.injection.effect
                && (struck, way) == (port, direction)
                && fault.strikes(&mut self.random)
            {
                self.damage.push(damage);
            }
        }
        (&self.damage, &mut self.random)
    }

    /// What happens to the next reading of `device`.
    pub fn upset(&mut self, device: DeviceId) -> Option<Upset> {
        self.all
            .iter_mut()
            .find_map(|fault| match fault.injection.effect {
                Effect::Reading {
                    device: struck,
                    upset,
                } if struck == device => fault.strikes(&mut self.random).then_some(upset),
                _ => None,
            })
    }
}

impl Scheduled {
    fn strikes(&mut self, random: &mut fastrand::Rng) -> bool {
        match (self.injection.rate, self.injection.length) {
            (Some(rate), _) => self.active && random.f64() < rate,
            (None, Some(_)) => self.active,
            (None, None) => std::mem::take(&mut self.active),
        }
    }
}
