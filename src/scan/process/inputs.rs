//! From instruments' values to signals: conversion, plausibility and filters.

use index_vec::IndexVec;

use super::rate::{Course, RateCheck};
use super::turns::Freshness;
use crate::regulator::Board;
use crate::scan::plan::InputPlan;
use crate::scan::{DeviceId, InputId, Plan};
use crate::sensor::Junction;
use crate::signal::state::{Archive, State};
use crate::signal::{Fault, Reading, Time, finite};

/// After this many faulty samples in a row, what a filter remembers is too old to use.
const FILTER_GAP: u32 = 10;

/// Turns the raw readings of all inputs into signals.
pub struct Inputs {
    /// The inputs in order of conversion: reference channels first, and those that read a cold-junction input last.
    channels: Vec<(InputId, InputChannel)>,
    /// For each instrument that has a reference channel, whether it has failed its check.
    failed: IndexVec<DeviceId, Option<bool>>,
}

struct InputChannel {
    input: InputPlan,
    rate_check: RateCheck,
    gap: u32,
}

impl Inputs {
    pub fn new(plan: &Plan) -> Self {
        let channel = |input: &InputPlan| InputChannel {
            input: input.clone(),
            rate_check: RateCheck::default(),
            gap: 0,
        };
        let mut channels: Vec<_> = plan
            .inputs
            .iter_enumerated()
            .map(|(id, input)| (id, channel(input)))
            .collect();
        channels.sort_by_key(|(_, InputChannel { input, .. })| {
            (
                input.reference.is_none(),
                matches!(input.junction, Some(Junction::Input(_))),
            )
        });
        Self {
            channels,
            failed: plan.devices.iter().map(|_| None).collect(),
        }
    }

    pub fn publish(
        &mut self,
        raw: &[Reading],
        news_of: impl Fn(DeviceId) -> Freshness,
        now: Time,
        board: &mut Board,
    ) {
        self.failed.raw.fill(None);
        for (at, channel) in &mut self.channels {
            let failed = &mut self.failed[channel.input.device];
            let mut reading = match news_of(channel.input.device) {
                Freshness::Fresh => raw[at.index()].and_then(|raw| channel.convert(raw, board)),
                Freshness::Expired => Err(Fault::LATE),
                Freshness::None => continue,
            };
            if let Some(reference) = channel.input.reference {
                let is_right = reading
                    .is_ok_and(|value| (value - reference.value).abs() <= reference.tolerance);
                *failed = Some(*failed == Some(true) || !is_right);
            } else if *failed == Some(true) {
                reading = reading.and(Err(Fault::new("the instrument failed its self-check")));
            }
            board.publish(channel.input.signal, channel.accept(reading, now));
        }
    }

    pub fn self_checks(&self) -> impl Iterator<Item = (DeviceId, bool)> {
        self.failed
            .iter_enumerated()
            .filter_map(|(device, failed)| Some((device, (*failed)?)))
    }

    pub fn restart_filters(&mut self) {
        for (_, channel) in &mut self.channels {
            channel.input.filter.restart();
        }
    }
}

impl InputChannel {
    fn convert(&self, raw: f64, board: &Board) -> Reading {
        let junction = match self.input.junction {
            None | Some(Junction::Internal) => None,
            Some(Junction::Celsius(celsius)) => Some(celsius),
            Some(Junction::Input(signal)) => Some(
                board
                    .get(signal)
                    .or(Err(Fault::new("its cold junction is faulty")))?,
            ),
        };
        self.input.conversion.convert(raw, junction)
    }

    fn accept(&mut self, reading: Reading, now: Time) -> Reading {
        let reading = match self.input.max_rate {
            Some(max_rate) => match self.rate_check.judge(reading.ok(), max_rate, now) {
                Course::Follows => reading,
                Course::Jumps => reading.and(Err(Fault::new("changed faster than max_rate"))),
                Course::Outvotes => {
                    self.input.filter.restart();
                    reading
                }
            },
            None => reading,
        };
        self.gap = if reading.is_ok() {
            0
        } else {
            self.gap.saturating_add(1)
        };
        if self.gap == FILTER_GAP {
            self.input.filter.restart();
        }
        reading.and_then(|value| finite(self.input.filter.push(value)))
    }
}

impl State for Inputs {
    fn exchange(&mut self, archive: &mut Archive) {
        for (
            _,
            InputChannel {
                input,
                rate_check,
                gap,
            },
        ) in &mut self.channels
        {
            (&mut input.filter, (rate_check, gap)).exchange(archive);
        }
    }
}
