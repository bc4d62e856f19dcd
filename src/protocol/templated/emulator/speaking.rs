//! How the emulator writes a reply and puts it on the line.

use std::borrow::Cow;

use serialport::FlowControl;

use super::{PAUSE_SHARE, TemplatedEmulator};
use crate::protocol::Surroundings;
use crate::protocol::framer::{XOFF, XON};
use crate::protocol::templated::file::CommandSpec;
use crate::protocol::templated::request::{HostRequest, Purpose};
use crate::protocol::templated::template::{Filling, List, Notation, Template};
use crate::protocol::templated::{ChannelRef, Few, TemplatedInstrument};
use crate::signal::Time;

const USUAL_REPLY: usize = 64;

impl TemplatedEmulator {
    /// Sends the first form of the request's reply, if the request gets one.
    pub(super) fn answer(
        &mut self,
        request: &HostRequest,
        values: &[f64],
        at: Time,
        world: &mut dyn Surroundings,
    ) -> Time {
        let protocol = self.instrument.protocol.clone();
        let Some(form) = request.replies().first() else {
            return self.prompt(at, world);
        };
        let command = request.command.filter(|_| request.is_complete());
        if let Some(wait) = command.and_then(|command| command.wait)
            && (protocol.quirks.skips_optional_answers && form.is_empty() || self.lacks_options)
        {
            if world.has_delays() {
                self.deaf_until = at + wait.mul_f64(PAUSE_SHARE);
            }
            return at;
        }
        let offered = protocol.channels_for(request.purpose);
        let ids: Few<&str> = request
            .channels
            .iter()
            .map(|channel| offered[*channel].id.as_str())
            .collect();
        let filling = Filling {
            channels: &ids,
            values,
            ..Filling::default()
        };
        let reply = self.render(form, filling, &List::default(), &self.notation_for(request));
        self.say(reply, command, at + protocol.line.response, world)
    }

    /// An output that rounds is shown with only the decimals that it keeps.
    fn notation_for(&self, request: &HostRequest) -> Cow<'_, Notation> {
        let usual = &self.instrument.protocol.notation;
        let step = match (request.purpose, &request.channels[..]) {
            (Purpose::Write(group) | Purpose::ReadBack(group), &[channel]) => self
                .instrument
                .output_on(ChannelRef { group, channel })
                .and_then(|output| self.actuators[output].step()),
            _ => None,
        };
        step.map_or(Cow::Borrowed(usual), |step| {
            let decimals = (0..9).find(|decimals| is_whole(step * 10_f64.powi(*decimals)));
            Cow::Owned(Notation {
                decimals: decimals.map(|decimals| decimals as u8),
                ..usual.clone()
            })
        })
    }

    pub(super) fn error_reply(&self) -> Option<Vec<u8>> {
        self.first_form(&self.instrument.protocol.error_replies)
    }

    pub(super) fn first_form(&self, forms: &[Template]) -> Option<Vec<u8>> {
        let protocol = &self.instrument.protocol;
        Some(self.render(
            forms.first()?,
            Filling::default(),
            &List::default(),
            &protocol.notation,
        ))
    }

    /// Writes a reply from its template, with the instrument's own line ending between its lines.
    pub(super) fn render(
        &self,
        form: &Template,
        filling: Filling,
        list: &List,
        notation: &Notation,
    ) -> Vec<u8> {
        let mut reply = Vec::with_capacity(USUAL_REPLY);
        form.render(filling, list, notation, &mut reply);
        // A bare `{text}` stands for some text, and an empty line would be passed over.
        if reply.is_empty() && !form.is_empty() {
            reply.push(b'?');
        }
        let ending = &self.instrument.protocol.line.reply_end.text[..];
        if reply.contains(&b'\n') && !form.is_binary() && !ending.is_empty() {
            reply = reply
                .split(|byte| *byte == b'\n')
                .collect::<Vec<_>>()
                .join(ending);
        }
        reply
    }

    /// Sends a reply, with the ending that `command` calls for and the prompt. Within a chain, the reply is held back.
    pub(super) fn say(
        &mut self,
        mut reply: Vec<u8>,
        command: Option<&CommandSpec>,
        at: Time,
        world: &mut dyn Surroundings,
    ) -> Time {
        if let Some(replies) = &mut self.chained {
            replies.extend(Some(reply).filter(|reply| !reply.is_empty()));
            return at;
        }
        reply.extend(self.states().flat_map(|state| &state.appends));
        let TemplatedInstrument { protocol, link, .. } = &self.instrument;
        if protocol.quirks.wraps_in_xoff && link.flow == FlowControl::Software {
            reply.insert(0, XOFF);
            reply.push(XON);
        }
        if !reply.is_empty() || protocol.line.prompt.is_empty() {
            let own = command.and_then(|command| command.reply_end.as_ref());
            reply.extend(&own.unwrap_or(&protocol.line.reply_end).text);
        }
        reply.extend(&protocol.line.prompt);
        self.put_on_line(reply, at, world)
    }

    /// Sends only the prompt, if the protocol has one, for a command that gets no reply.
    pub(super) fn prompt(&mut self, at: Time, world: &mut dyn Surroundings) -> Time {
        if self.instrument.protocol.line.prompt.is_empty() {
            return at;
        }
        self.say(Vec::new(), None, at, world)
    }

    pub(super) fn put_on_line(
        &mut self,
        bytes: Vec<u8>,
        at: Time,
        world: &mut dyn Surroundings,
    ) -> Time {
        if self.listener.fetch_time().is_some() {
            self.waiting = Some((bytes, at));
        } else {
            world.say(&bytes, at);
        }
        at
    }

    /// Gives the GPIB adapter the waiting reply, if it is ready in time. Returns when the adapter is free again.
    pub(super) fn hand_over(&mut self, at: Time, world: &mut dyn Surroundings) -> Time {
        let gives_up = at + self.listener.fetch_time().unwrap_or_default();
        let Some((reply, ready)) = self
            .waiting
            .take_if(|(_, ready)| *ready <= gives_up || !world.has_delays())
        else {
            return gives_up;
        };
        world.say(&reply, ready.max(at));
        ready.max(at)
    }
}

fn is_whole(number: f64) -> bool {
    (number - number.round()).abs() < 1e-9
}
