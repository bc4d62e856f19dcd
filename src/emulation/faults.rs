//! Decides when each injected fault begins and ends, and which messages it strikes.

use std::time::Duration;

use super::injection::{CueId, InjectedEffect, Injection, MessageFault};
use crate::protocol::{Direction, Upset};
use crate::scan::{DeviceId, OperatorCommand, PortId};
use crate::signal::time::from_seconds;

pub struct FaultSchedule {
    all: Vec<Scheduled>,
    pub random: fastrand::Rng,
    /// What strikes the message at hand.
    damage: Vec<MessageFault>,
}

struct Scheduled {
    injection: Injection,
    /// Its place in the model.
    place: usize,
    active: bool,
    has_struck: bool,
    next_edge: Option<Duration>,
}

/// A fault begins or ends.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Edge {
    fault: usize,
    pub begins: bool,
}

/// An exponential gap, so that episodes come as a Poisson process.
fn gap(mean: Duration, random: &mut fastrand::Rng) -> Duration {
    from_seconds(-mean.as_secs_f64() * libm::log(1.0 - random.f64())).max(Duration::from_millis(1))
}

impl FaultSchedule {
    /// Each comes with its place in the model.
    pub fn new(injections: impl Iterator<Item = (usize, Injection)>, seed: u64) -> Self {
        let waiting = |(place, injection)| Scheduled {
            injection,
            place,
            active: false,
            has_struck: false,
            next_edge: None,
        };
        let mut faults = Self {
            all: injections.map(waiting).collect(),
            random: fastrand::Rng::with_seed(seed),
            damage: Vec::new(),
        };
        faults.schedule(None, Duration::ZERO);
        faults
    }

    /// Schedules those that count from `cue`, which has come `at` that time after the first scan.
    pub fn schedule(&mut self, cue: Option<CueId>, at: Duration) {
        for fault in self
            .all
            .iter_mut()
            .filter(|fault| fault.injection.at.cue == cue)
        {
            let wait = fault
                .injection
                .every
                .map_or(Duration::ZERO, |mean| gap(mean, &mut self.random));
            fault.next_edge = Some(at + fault.injection.at.offset + wait);
        }
    }

    /// When a fault next begins or ends, counted from the first scan.
    pub fn next_edge(&self) -> Option<Duration> {
        self.all.iter().filter_map(|fault| fault.next_edge).min()
    }

    /// Passes that edge.
    pub fn take_edge(&mut self) -> Option<Edge> {
        let at = self.next_edge()?;
        let fault = self
            .all
            .iter()
            .position(|fault| fault.next_edge == Some(at))?;
        let Scheduled {
            injection,
            active,
            has_struck,
            next_edge,
            ..
        } = &mut self.all[fault];
        *has_struck |= !injection.effect.needs_traffic();
        *active = !*active;
        *next_edge = match (*active, &injection.effect) {
            (true, effect) if effect.can_be_instant() => {
                Some(at + injection.length.unwrap_or_default())
            }
            (true, _) => injection.length.map(|length| at + length),
            (false, _) => injection.every.map(|mean| at + gap(mean, &mut self.random)),
        };
        Some(Edge {
            fault,
            begins: *active,
        })
    }

    pub fn injection(&self, edge: Edge) -> &Injection {
        &self.all[edge.fault].injection
    }

    /// What the scan task must be told at an edge that has just been passed.
    pub fn command(&self, edge: Edge) -> Option<OperatorCommand> {
        match &self.injection(edge).effect {
            InjectedEffect::ScanSensor { output, fault } if edge.begins => {
                Some(OperatorCommand::Fault(output.clone(), *fault))
            }
            InjectedEffect::ScanSensor { output, fault } => {
                Some(OperatorCommand::Repair(output.clone(), Some(*fault)))
            }
            InjectedEffect::ScanChange(command) => Some(command.clone()),
            InjectedEffect::ScanLoad {
                parameter: name, ..
            } => {
                let amounts = self.all.iter().map(|fault| match &fault.injection.effect {
                    InjectedEffect::ScanLoad { parameter, amount }
                        if fault.active && parameter == name =>
                    {
                        *amount
                    }
                    _ => 0.0,
                });
                Some(OperatorCommand::Set {
                    name: name.clone(),
                    value: amounts.sum(),
                })
            }
            _ => None,
        }
    }

    /// Clears each simulated sensor of its faults, and puts back those that stand now.
    pub fn standing_commands(&self) -> Vec<OperatorCommand> {
        let (mut repairs, mut standing) = (Vec::new(), Vec::new());
        for (fault, scheduled) in self.all.iter().enumerate() {
            let edge = Edge {
                fault,
                begins: true,
            };
            match &scheduled.injection.effect {
                InjectedEffect::ScanSensor { output, .. } => {
                    repairs.push(OperatorCommand::Repair(output.clone(), None));
                    standing.extend(self.command(edge).filter(|_| scheduled.active));
                }
                InjectedEffect::ScanLoad { .. } => standing.extend(self.command(edge)),
                _ => {}
            }
        }
        [repairs, standing].concat()
    }

    /// The places in the model of those that have done nothing so far.
    pub fn unfelt(&self) -> Vec<usize> {
        self.all
            .iter()
            .filter(|fault| !fault.has_struck)
            .map(|fault| fault.place)
            .collect()
    }

    /// As [`Self::is_active`], where what is asked for is about to be felt.
    pub fn strike(&mut self, wanted: impl Fn(&InjectedEffect) -> bool) -> bool {
        let mut is_any = false;
        for fault in &mut self.all {
            if fault.active && wanted(&fault.injection.effect) {
                fault.has_struck = true;
                is_any = true;
            }
        }
        is_any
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

    pub fn has(&self, wanted: impl Fn(&InjectedEffect) -> bool) -> bool {
        self.all.iter().any(|fault| wanted(&fault.injection.effect))
    }

    pub fn is_active(&self, wanted: impl Fn(&InjectedEffect) -> bool) -> bool {
        self.all
            .iter()
            .any(|fault| fault.active && wanted(&fault.injection.effect))
    }

    /// What happens to a message on `port`, and the dice for where in it.
    pub fn damage(
        &mut self,
        port: PortId,
        direction: Direction,
    ) -> (&[MessageFault], &mut fastrand::Rng) {
        self.damage.clear();
        for fault in &mut self.all {
            if let InjectedEffect::Message {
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
                InjectedEffect::Reading {
                    device: struck,
                    upset,
                } if struck == device => fault.strikes(&mut self.random).then_some(upset),
                _ => None,
            })
    }
}

impl Scheduled {
    fn strikes(&mut self, random: &mut fastrand::Rng) -> bool {
        let strikes = match (self.injection.rate, self.injection.length) {
            (Some(rate), _) => self.active && random.f64() < rate,
            (None, Some(_)) => self.active,
            (None, None) => std::mem::take(&mut self.active),
        };
        self.has_struck |= strikes;
        strikes
    }
}
