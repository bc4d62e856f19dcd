//! Moves bytes and instruments through time, in the order in which things fall due.

use super::{Bench, Cable, Happening};
use crate::emulation::injection::Effect;
use crate::emulation::terminals::Terminals;
use crate::emulation::wire::Pace;
use crate::protocol::Emulator;
use crate::scan::{DeviceId, PortId};
use crate::signal::Time;

impl Cable {
    fn next_byte_at(&self) -> Time {
        self.requests.next_byte_at().max(self.busy_until)
    }

    fn next_remark(&self) -> Time {
        self.emulators
            .iter()
            .map(|(_, emulator)| emulator.next_remark())
            .fold(Time::NEVER, Time::min)
    }
}

impl Bench {
    /// When [`Self::advance`] next has something to do.
    pub fn next_due(&self) -> Time {
        let due = |cable: &Cable| {
            cable
                .requests
                .next_piece_at()
                .max(cable.busy_until)
                .min(cable.next_remark())
                .min(cable.replies.next_piece_at())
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
        enum Next {
            Edge,
            Byte(PortId),
            Remark(PortId),
            Reply(PortId),
        }
        loop {
            let mut first = (self.next_edge(), Next::Edge);
            for (port, cable) in self
                .cables
                .iter_enumerated()
                .filter_map(|(port, cable)| Some((port, cable.as_ref()?)))
            {
                first = first.min((cable.next_byte_at(), Next::Byte(port)));
                first = first
                    .min((cable.next_remark(), Next::Remark(port)))
                    .min((cable.replies.next_piece_at(), Next::Reply(port)));
            }
            match first {
                (at, _) if at > until || at == Time::NEVER => return None,
                (at, Next::Byte(port)) => self.deliver_bytes(port, at, until),
                (at, Next::Remark(port)) => {
                    self.each_emulator(port, at, |_, emulator, terminals| {
                        if emulator.next_remark() <= at {
                            emulator.remark(at, terminals);
                        }
                    })
                }
                (at, Next::Reply(port)) => {
                    let cable = self.cables[port].as_mut()?;
                    cable.replies.take_piece(received);
                    if cable.plugged && !cable.is_dead {
                        return Some((at, Happening::Received { port }));
                    }
                }
                (at, Next::Edge) => {
                    if let Some(happening) = self.pass_edge(at) {
                        return Some((at, happening));
                    }
                }
            }
        }
    }

    /// Delivers the byte that is due `at`, and those after it for as long as nothing else can come between them.
    fn deliver_bytes(&mut self, port: PortId, mut at: Time, until: Time) {
        let others = self
            .cables
            .iter_enumerated()
            .filter(|(other, _)| *other != port)
            .flat_map(|(_, cable)| cable);
        let horizon = others
            .map(|cable| cable.next_byte_at().min(cable.replies.next_piece_at()))
            .chain(self.cables.iter().flatten().map(Cable::next_remark))
            .fold(until.min(self.next_edge()), Time::min);
        let Some(cable) = &mut self.cables[port] else {
            return;
        };
        let mut terminals = Terminals {
            plan: &self.plan,
            device: DeviceId::default(),
            world: &mut self.world,
            faults: &mut self.faults,
            replies: &mut cable.replies,
            origin: self.origin,
            latest: Time::NEVER,
            has_spoken: false,
        };
        while let Some(byte) = cable.requests.take_byte() {
            let mut busy_until = at;
            terminals.latest = self.pace.latest(at);
            for (device, emulator) in &mut cable.emulators {
                if !terminals.faults.is_active(
                    |effect| matches!(effect, Effect::PowerCycle { device: off } if off == device),
                ) {
                    terminals.device = *device;
                    busy_until = busy_until.max(emulator.receive(byte, at, &mut terminals));
                    terminals.upset_after_speaking(emulator.as_mut(), at);
                }
            }
            if self.pace != Pace::None {
                cable.busy_until = busy_until;
            }
            at = cable.requests.next_byte_at().max(cable.busy_until);
            if at >= horizon.min(terminals.replies.next_piece_at()) {
                return;
            }
        }
    }

    pub(super) fn each_emulator(
        &mut self,
        port: PortId,
        now: Time,
        mut act: impl FnMut(DeviceId, &mut dyn Emulator, &mut Terminals),
    ) {
        let Some(Cable {
            emulators, replies, ..
        }) = &mut self.cables[port]
        else {
            return;
        };
        let latest = self.pace.latest(now);
        for (device, emulator) in emulators {
            let (plan, device, origin) = (&*self.plan, *device, self.origin);
            let mut terminals = Terminals {
                plan,
                device,
                world: &mut self.world,
                faults: &mut self.faults,
                replies,
                origin,
                latest,
                has_spoken: false,
            };
            act(device, emulator.as_mut(), &mut terminals);
            terminals.upset_after_speaking(emulator.as_mut(), now);
        }
    }
}
