//! What happens to the bench when an injected fault begins or ends.

use std::time::Duration;

use super::{Bench, Happening};
use crate::emulation::injection::InjectedEffect;
use crate::emulation::terminals::seconds_since;
use crate::protocol::Upset;
use crate::scan::{DeviceId, PortId};
use crate::signal::Time;

impl Bench {
    pub(super) fn pass_edges_until(&mut self, until: Time) {
        while self.next_edge() <= until {
            self.pass_edge(self.next_edge());
        }
    }

    /// A fault at 0 s is there from the very start, while the links are initialised.
    pub(super) fn next_edge(&self) -> Time {
        match (self.faults.next_edge(), self.origin) {
            (Some(edge), _) if edge.is_zero() => Time::ZERO,
            (Some(edge), Some(origin)) => origin + edge,
            _ => Time::NEVER,
        }
    }

    pub(super) fn pass_edge(&mut self, at: Time) -> Option<Happening> {
        let edge = self.faults.take_edge()?;
        let (effect, begins) = (self.faults.injection(edge).effect.clone(), edge.begins);
        let lasts = self.faults.is_active(|other| *other == effect);
        match effect {
            InjectedEffect::Unplug { port } => {
                let (plugged, cable) = (!lasts, self.cables[port].as_mut()?);
                cable.inlet.requests.clear();
                cable.replies.clear();
                let happening = if plugged {
                    Happening::Plugged { port }
                } else {
                    Happening::Unplugged { port }
                };
                return (std::mem::replace(&mut cable.plugged, plugged) != plugged)
                    .then_some(happening);
            }
            InjectedEffect::DeadConnection { port } => {
                let cable = self.cables[port].as_mut()?;
                cable.is_dead = begins || cable.is_dead && lasts;
            }
            InjectedEffect::IdleClose { port, after } => {
                self.cables[port].as_mut()?.idle_limit = lasts.then_some(after)
            }
            InjectedEffect::Instrument { device, upset } => {
                let is_on = begins || lasts && !effect.can_be_instant();
                if let Some(upset) = Some(upset).filter(|_| is_on).or(upset.end()) {
                    self.upset(device, upset, at);
                }
            }
            InjectedEffect::PowerCycle { device } if begins => {
                self.upset(device, Upset::PowerCycle, at)
            }
            InjectedEffect::Reading { device, .. } => self
                .faults
                .upset(device)
                .into_iter()
                .for_each(|upset| self.upset(device, upset, at)),
            _ => self
                .world
                .apply(&effect, begins, seconds_since(self.origin, at)),
        }
        Some(Happening::Injected(edge))
    }

    /// Closes a connection that has been idle, or lets the host open it again a moment later.
    pub(super) fn close_or_reopen(&mut self, port: PortId, at: Time) -> Option<Happening> {
        const RECONNECTION: Duration = Duration::from_millis(100);
        let is_unplugged = self
            .faults
            .is_active(|effect| *effect == InjectedEffect::Unplug { port });
        let cable = self.cables[port].as_mut()?;
        cable.turns_at = Time::NEVER;
        if is_unplugged {
            return None;
        }
        cable.plugged = !cable.plugged;
        if cable.plugged {
            return Some(Happening::Plugged { port });
        }
        cable.turns_at = at + RECONNECTION;
        Some(Happening::Unplugged { port })
    }

    pub(super) fn upset(&mut self, struck: DeviceId, upset: Upset, at: Time) {
        self.each_emulator(
            self.plan.devices[struck].port,
            at,
            |device, emulator, terminals| {
                if device == struck {
                    emulator.upset(upset, at, terminals);
                }
            },
        );
    }
}
