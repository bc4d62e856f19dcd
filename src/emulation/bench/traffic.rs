//! Moves bytes and instruments through time, in the order in which things fall due.

use super::inlet::Inlet;
use super::{Bench, Cable, Happening};
use crate::emulation::terminals::Terminals;
use crate::protocol::Emulator;
use crate::scan::{DeviceId, PortId};
use crate::signal::Time;

impl Bench {
    /// When [`Self::advance`] next has something to do.
    pub fn next_due(&self) -> Time {
        let due = |cable: &Cable| {
            cable
                .inlet
                .next_piece_at()
                .min(cable.inlet.next_remark())
                .min(cable.replies.next_piece_at())
                .min(cable.turns_at)
        };
        self.cables
            .iter()
            .flatten()
            .map(due)
            .fold(self.next_edge(), Time::min)
    }

    /// Moves on toward `until`, and stops at the first [`Happening`].
    /// Bytes that it receives are put in `received`.
    pub fn advance(&mut self, until: Time, received: &mut Vec<u8>) -> Option<(Time, Happening)> {
        #[derive(PartialEq, Eq, PartialOrd, Ord)]
        enum NextOnBench {
            Edge,
            Byte(PortId),
            Remark(PortId),
            Reply(PortId),
            Connection(PortId),
        }
        loop {
            let mut first = (self.next_edge(), NextOnBench::Edge);
            for (port, cable) in self
                .cables
                .iter_enumerated()
                .filter_map(|(port, cable)| Some((port, cable.as_ref()?)))
            {
                first = first.min((cable.inlet.next_byte_at(), NextOnBench::Byte(port)));
                first = first
                    .min((cable.inlet.next_remark(), NextOnBench::Remark(port)))
                    .min((cable.replies.next_piece_at(), NextOnBench::Reply(port)))
                    .min((cable.turns_at, NextOnBench::Connection(port)));
            }
            match first {
                (at, _) if at > until || at == Time::NEVER => return None,
                (_, NextOnBench::Byte(port)) => self.deliver_bytes(port, until),
                (at, NextOnBench::Remark(port)) => {
                    self.each_emulator(port, at, |_, emulator, terminals| {
                        if emulator.next_remark() <= at {
                            emulator.remark(at, terminals);
                        }
                    })
                }
                (at, NextOnBench::Reply(port)) => {
                    let cable = self.cables[port].as_mut()?;
                    cable.replies.take_piece(received);
                    if cable.plugged && !cable.is_dead {
                        return Some((at, Happening::Received { port }));
                    }
                }
                (at, NextOnBench::Connection(port)) => {
                    if let Some(happening) = self.close_or_reopen(port, at) {
                        return Some((at, happening));
                    }
                }
                (at, NextOnBench::Edge) => {
                    if let Some(happening) = self.pass_edge(at) {
                        return Some((at, happening));
                    }
                }
            }
        }
    }

    /// Delivers the byte that is due next, and those after it for as long as nothing else can come between them.
    fn deliver_bytes(&mut self, port: PortId, until: Time) {
        let others = self
            .cables
            .iter_enumerated()
            .filter(|(other, _)| *other != port)
            .flat_map(|(_, cable)| cable);
        let horizon = others
            .map(|cable| {
                cable
                    .inlet
                    .next_byte_at()
                    .min(cable.replies.next_piece_at())
            })
            .chain(
                self.cables
                    .iter()
                    .flatten()
                    .map(|cable| cable.inlet.next_remark()),
            )
            .fold(until.min(self.next_edge()), Time::min);
        let pace = self.pace;
        if let Some((inlet, mut terminals)) = self.instruments_on(port) {
            inlet.deliver(horizon, pace, &mut terminals);
        }
    }

    pub(super) fn each_emulator(
        &mut self,
        port: PortId,
        now: Time,
        mut act: impl FnMut(DeviceId, &mut dyn Emulator, &mut Terminals),
    ) {
        let latest = self.pace.latest(now);
        let Some((inlet, mut terminals)) = self.instruments_on(port) else {
            return;
        };
        terminals.latest = latest;
        for (device, emulator) in &mut inlet.emulators {
            terminals.device = *device;
            act(*device, emulator.as_mut(), &mut terminals);
            terminals.upset_after_speaking(emulator.as_mut(), now);
        }
    }

    fn instruments_on(&mut self, port: PortId) -> Option<(&mut Inlet, Terminals<'_>)> {
        let cable = self.cables[port].as_mut()?;
        let terminals = Terminals {
            plan: &self.plan,
            device: DeviceId::default(),
            world: &mut self.world,
            faults: &mut self.faults,
            replies: &mut cable.replies,
            origin: self.origin,
            latest: Time::NEVER,
            has_spoken: false,
        };
        Some((&mut cable.inlet, terminals))
    }
}
