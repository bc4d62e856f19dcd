//! The instruments' end of a cable: what the host has sent, and those who take it.

use crate::emulation::injection::InjectedEffect;
use crate::emulation::terminals::Terminals;
use crate::emulation::wire::{Pace, Wire};
use crate::protocol::Emulator;
use crate::scan::DeviceId;
use crate::signal::Time;

pub struct Inlet {
    pub requests: Wire,
    pub emulators: Vec<(DeviceId, Box<dyn Emulator>)>,
    /// An instrument takes no byte before then.
    pub busy_until: Time,
}

impl Inlet {
    pub fn next_byte_at(&self) -> Time {
        self.requests.next_byte_at().max(self.busy_until)
    }

    pub fn next_piece_at(&self) -> Time {
        self.requests.next_piece_at().max(self.busy_until)
    }

    pub fn next_remark(&self) -> Time {
        self.emulators
            .iter()
            .map(|(_, emulator)| emulator.next_remark())
            .fold(Time::NEVER, Time::min)
    }

    /// Delivers the next byte, and those after it that are due before `horizon` and before the next reply.
    pub fn deliver(&mut self, horizon: Time, pace: Pace, terminals: &mut Terminals) {
        self.deliver_front_at_once(horizon, terminals);
        let mut at = self.next_byte_at();
        while let Some(byte) = self.requests.take_byte() {
            let mut busy_until = at;
            terminals.latest = pace.latest(at);
            for (device, emulator) in &mut self.emulators {
                if has_power(*device, terminals) {
                    terminals.device = *device;
                    busy_until = busy_until.max(emulator.receive(byte, at, terminals));
                    terminals.upset_after_speaking(emulator.as_mut(), at);
                }
            }
            if pace != Pace::None {
                self.busy_until = busy_until;
            }
            at = self.next_byte_at();
            if at >= horizon.min(terminals.replies.next_piece_at()) {
                return;
            }
        }
    }

    /// Only saves time: when nothing else can come between a request's bytes, most of them need no time of their own.
    fn deliver_front_at_once(&mut self, horizon: Time, terminals: &Terminals) {
        if let [(device, emulator)] = &mut self.emulators[..]
            && has_power(*device, terminals)
        {
            let horizon = horizon.min(terminals.replies.next_piece_at());
            self.requests
                .offer_front(horizon, |bytes| emulator.absorb(bytes));
        }
    }
}

fn has_power(device: DeviceId, terminals: &Terminals) -> bool {
    !terminals.faults.is_active(
        |effect| matches!(effect, InjectedEffect::PowerCycle { device: off } if *off == device),
    )
}
