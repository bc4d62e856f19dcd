//! The states in which a user can have left the instrument.

use super::TemplatedEmulator;
use crate::protocol::Surroundings;
use crate::protocol::templated::file::LeftState;
use crate::protocol::templated::template::Template;
use crate::signal::{LinearMap, Time};

impl TemplatedEmulator {
    pub(super) fn states(&self) -> impl Iterator<Item = &LeftState> {
        let states = self
            .instrument
            .protocol
            .quirks
            .states
            .iter()
            .zip(&self.is_in_state);
        states.filter_map(|(state, is_in)| is_in.then_some(state))
    }

    pub(super) fn scale(&self) -> Option<LinearMap> {
        self.states().find_map(|state| state.scale)
    }

    /// Lets the states that the instrument is in act on a message. `None` if it is still to be carried out as usual.
    pub(super) fn obey_in_state(
        &mut self,
        message: &[u8],
        at: Time,
        world: &mut dyn Surroundings,
    ) -> Option<Time> {
        self.states().next()?;
        let protocol = self.instrument.protocol.clone();
        let is_in = |templates: &[Template]| protocol.is_request_in(templates, message);
        for (place, state) in protocol.quirks.states.iter().enumerate() {
            if !self.is_in_state[place] {
                continue;
            }
            if is_in(&state.refuses) {
                self.queue_error(state.error.clone());
                return Some(self.prompt(at, world));
            }
            if let Some(reply) = state.answers.to(message).filter(|_| !self.is_swapped) {
                return Some(self.say(reply.into(), None, at + protocol.line.response, world));
            }
            if is_in(&state.until) {
                self.change_state(place, false, at, world);
            }
        }
        None
    }

    pub(super) fn change_state(
        &mut self,
        state: usize,
        is_in: bool,
        at: Time,
        world: &mut dyn Surroundings,
    ) {
        let true_value = |emulator: &Self, value: f64| {
            emulator
                .scale()
                .map_or(value, |scale| scale.inverse().apply(value))
        };
        let before: Vec<_> = self
            .instrument
            .outputs
            .iter()
            .map(|used| (*used, true_value(self, self.held[used.group][used.channel])))
            .collect();
        self.is_in_state[state] = is_in;
        for (used, value) in before {
            let is_logic = self.instrument.setting_of(used).logic;
            let value = match self.scale() {
                _ if is_logic => self.held[used.group][used.channel],
                Some(scale) => scale.apply(value),
                None => value,
            };
            self.hold(used, value, at, world);
        }
    }
}
