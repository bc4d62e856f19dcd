//! The emulator's replies to a read and to its status query.

use std::time::Duration;

use super::TemplatedEmulator;
use crate::protocol::faults::Symptom;
use crate::protocol::templated::file::{ReadSpec, ReplyLayout, TextSymptom};
use crate::protocol::templated::template::{Filling, List};
use crate::protocol::templated::{ChannelRef, Few};
use crate::protocol::{Surroundings, Upset};
use crate::signal::{Time, is_on};

impl TemplatedEmulator {
    pub(super) fn read(
        &mut self,
        group: usize,
        asked: &[usize],
        at: Time,
        world: &mut dyn Surroundings,
    ) -> Time {
        let protocol = self.instrument.protocol.clone();
        let read = &protocol.reads[group];
        let order = self.order_of(group, asked);
        if order.is_empty() {
            return self.refuse(at, world);
        }
        if matches!(read.layout, ReplyLayout::Listed { .. }) {
            for output in self.instrument.outputs.clone() {
                if self.instrument.is_opened_by_scan(output, group, &order) {
                    self.set(output, 0.0, at, world);
                }
            }
        }
        let upset = self.upset.take();
        let (mut values, mut tags, mut time) = (Few::new(), Few::new(), Duration::ZERO);
        for channel in order.iter().copied() {
            let (value, measure) =
                self.meters[group].measure(&self.instrument, channel, at + time, world);
            values.push(self.as_shown(ChannelRef { group, channel }, value, world));
            tags.push(measure.tags.first().map_or(&[][..], Vec::as_slice));
            time += measure.time;
        }
        let unmeasured = protocol.quirks.unmeasured.filter(|_| self.is_warming_up);
        if let Some(nonsense) = unmeasured {
            values.fill(nonsense);
        }
        match upset {
            Some(Upset::ErrorCode(60_000)) => values[0] = f64::INFINITY,
            Some(Upset::ErrorCode(65_000)) => values[0] = f64::NEG_INFINITY,
            _ => {}
        }
        let is_broken = |(channel, value): (&usize, &f64)| {
            value.is_infinite().then_some(ChannelRef {
                group,
                channel: *channel,
            })
        };
        self.broken = order.iter().zip(&values).filter_map(is_broken).collect();
        let reply = match upset {
            Some(Upset::ErrorCode(70_000..) | Upset::OutOfStep) => b"ovf".into(),
            _ if self.is_warming_up && unmeasured.is_none() => b"ovf".into(),
            _ => self.reply_with(read, &order, values, &tags),
        };
        drop(tags);
        let ready = at + time + protocol.line.response * order.len() as u32;
        self.say(reply, Some(&read.command), ready, world)
    }

    fn order_of(&self, group: usize, asked: &[usize]) -> Few<usize> {
        let listed = if asked.is_empty() {
            &self.meters[group].listed
        } else {
            asked
        };
        let count = self.instrument.value_count(group).unwrap_or(1);
        self.instrument.protocol.reads[group].reply_order(listed, count)
    }

    /// The value that the instrument reports for one that it has measured. An overload is infinite.
    fn as_shown(&self, used: ChannelRef, measured: f64, world: &mut dyn Surroundings) -> f64 {
        let (protocol, read) = (
            &self.instrument.protocol,
            &self.instrument.protocol.reads[used.group],
        );
        let input = self.instrument.inputs_on(used).next();
        let is_fed = input.is_some_and(|input| world.feeds(input));
        let while_off = self.instrument.outputs.iter().find_map(|switch| {
            let is_off = !is_on(self.held[switch.group][switch.channel]);
            protocol.writes[switch.group]
                .while_off
                .filter(|(channel, _)| *channel == used && is_off)
        });
        if let Some((_, value)) = while_off {
            return value;
        }
        let mut value = match self.instrument.written_as(used) {
            Some(written) if !is_fed => self.held[written.group][written.channel],
            _ if self.sees_a_break(used, world) => f64::INFINITY,
            _ => self.scale().map_or(measured, |scale| scale.apply(measured)),
        };
        if !self.is_started {
            value += protocol.quirks.error_until_started;
        }
        if value.is_nan() || read.coding_of(used.channel).can_say(value) {
            value
        } else {
            f64::INFINITY.copysign(value)
        }
    }

    /// An instrument that has a way to tell of a broken sensor is taken to look for one.
    fn sees_a_break(&self, used: ChannelRef, world: &mut dyn Surroundings) -> bool {
        let faults = &self.instrument.protocol.reads[used.group].faults;
        faults.first_symptom(used.channel).is_some()
            && self
                .instrument
                .inputs_on(used)
                .any(|input| world.is_open(input))
    }

    fn reply_with(
        &self,
        read: &ReadSpec,
        order: &[usize],
        mut values: Few<f64>,
        tags: &[&[u8]],
    ) -> Vec<u8> {
        let protocol = &self.instrument.protocol;
        let (mut form, mut words) = (&read.command.replies[0], Vec::new());
        let mut statuses = Few::from_elem(read.faults.good_status, order.len());
        for (place, channel) in order.iter().copied().enumerate() {
            let Some(symptom) = read
                .faults
                .first_symptom(channel)
                .filter(|_| values[place].is_infinite())
            else {
                continue;
            };
            // Many an instrument gives a plausible number beside a bad status.
            values[place] = symptom.example().unwrap_or(0.0);
            match symptom {
                Symptom::Text(TextSymptom::Reply(forms)) => form = forms.first().unwrap_or(form),
                Symptom::Text(TextSymptom::Word(word)) => words.extend([b' '].iter().chain(word)),
                _ => {
                    let own = if form.status_count() == 1 { 0 } else { place };
                    statuses[own] = symptom.put_into(statuses[own], channel);
                }
            }
        }
        let ids: Few<&str> = order
            .iter()
            .map(|channel| read.channels[*channel].id.as_str())
            .collect();
        let labels: Few<&[u8]> = self
            .instrument
            .labels
            .iter()
            .map(String::as_bytes)
            .collect();
        let filling = Filling {
            channels: &ids,
            values: &values,
            statuses: &statuses,
            labels: &labels,
            tags,
        };
        // An instrument with no word for an overload prints what an Arduino does.
        let has_no_word = read.notation.overloads.is_empty() && labels.is_empty();
        if has_no_word && matches!(values[..], [only] if only.is_infinite()) {
            let error = self
                .error_reply()
                .filter(|_| protocol.only_talks() || form.is_binary());
            return error.unwrap_or_else(|| b"ovf".into());
        }
        let mut reply = self.render(form, filling, &read.list, &read.notation);
        reply.append(&mut words);
        reply
    }

    pub(super) fn tell_status(
        &mut self,
        group: usize,
        asked: &[usize],
        at: Time,
        world: &mut dyn Surroundings,
    ) -> Time {
        let protocol = self.instrument.protocol.clone();
        let read = &protocol.reads[group];
        let Some(query) = &read.status else {
            return at;
        };
        let mut status = read.faults.good_status;
        for channel in
            (0..read.channels.len()).filter(|channel| asked.is_empty() || asked.contains(channel))
        {
            let used = ChannelRef { group, channel };
            let symptom = read.faults.first_symptom(channel);
            if let Some(symptom) =
                symptom.filter(|_| self.broken.contains(&used) || self.sees_a_break(used, world))
            {
                status = symptom.put_into(status, channel);
            }
        }
        let id = read.only_id(asked);
        let filling = Filling {
            channels: id.as_slice(),
            statuses: &[status],
            ..Filling::default()
        };
        let reply = self.render(
            &query.replies[0],
            filling,
            &List::default(),
            &protocol.notation,
        );
        self.say(reply, Some(query), at + protocol.line.response, world)
    }
}
