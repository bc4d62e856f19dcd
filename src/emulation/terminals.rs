//! What an emulated instrument senses, drives and says.

use super::faults::FaultSchedule;
use super::injection::InjectedEffect;
use super::wire::Wire;
use super::world::World;
use crate::protocol::{Direction, Emulator, Surroundings};
use crate::scan::{DeviceId, Plan};
use crate::signal::Time;

pub fn seconds_since(origin: Option<Time>, at: Time) -> f64 {
    origin.map_or(0.0, |origin| (at - origin).as_secs_f64())
}

/// The world and the wire, as one instrument is connected to them.
pub struct Terminals<'a> {
    pub plan: &'a Plan,
    pub device: DeviceId,
    pub world: &'a mut World,
    pub faults: &'a mut FaultSchedule,
    pub replies: &'a mut Wire,
    pub origin: Option<Time>,
    /// Without delays, nothing that an instrument does lies in the future.
    pub latest: Time,
    pub has_spoken: bool,
}

impl Terminals<'_> {
    /// A fault that strikes single readings has its next chance after each reply.
    pub fn upset_after_speaking(&mut self, emulator: &mut dyn Emulator, now: Time) {
        if self.has_spoken
            && let Some(upset) = self.faults.upset(self.device)
        {
            emulator.upset(upset, now, self);
        }
        self.has_spoken = false;
    }
}

impl Surroundings for Terminals<'_> {
    fn sense(&mut self, input: usize, at: Time) -> f64 {
        let sensed = self.plan.devices[self.device].inputs[input];
        self.faults.strike(|effect| matches!(effect, InjectedEffect::Sensor { input, .. } if *input == sensed && self.world.truth(sensed).is_some()));
        // A reading that ends in the future must not take the plants past a fault that is yet to come.
        let horizon = self
            .faults
            .next_edge()
            .map_or(f64::INFINITY, |edge| edge.as_secs_f64());
        self.world.sense(
            sensed,
            seconds_since(self.origin, at.min(self.latest)).min(horizon),
        )
    }

    fn feeds(&self, input: usize) -> bool {
        self.world
            .truth(self.plan.devices[self.device].inputs[input])
            .is_some()
    }

    fn is_open(&mut self, input: usize) -> bool {
        let sensed = self.plan.devices[self.device].inputs[input];
        let is_open = self.world.is_open(sensed);
        self.faults.strike(|effect| {
            is_open && matches!(effect, InjectedEffect::Sensor { input, .. } if *input == sensed)
        });
        is_open
    }

    fn has_delays(&self) -> bool {
        self.latest == Time::NEVER
    }

    fn drive(&mut self, output: usize, value: f64, at: Time) {
        let output = self.plan.devices[self.device].outputs[output];
        self.world.drive(
            output,
            self.plan.outputs[output].to_signal(value),
            seconds_since(self.origin, at.min(self.latest)),
        );
    }

    fn say(&mut self, bytes: &[u8], at: Time) {
        let is_mute = |effect: &InjectedEffect| matches!(effect, InjectedEffect::Silence { device } | InjectedEffect::PowerCycle { device } if *device == self.device);
        if !self.faults.strike(is_mute) {
            let (damage, random) = self
                .faults
                .damage(self.plan.devices[self.device].port, Direction::Received);
            self.replies.put(bytes, at.min(self.latest), damage, random);
            self.has_spoken = true;
        }
    }
}
