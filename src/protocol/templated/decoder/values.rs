//! Turns the reply to a read, and its status, into rows of the decoder's table and readings of the rig's inputs.

use std::fmt::{self, Display};

use super::TemplatedDecoder;
use crate::protocol::templated::file::{ReadSpec, ReplyLayout};
use crate::protocol::templated::reply::Rejection;
use crate::protocol::templated::reply::labels::Labelled;
use crate::protocol::templated::reply::readings::WRONG_TAG;
use crate::protocol::templated::template::Captured;
use crate::protocol::templated::{ChannelRef, Few};
use crate::protocol::{Direction, Findings};
use crate::signal::{Fault, Reading};

/// A reply that fits its template, and whose values may yet be voided by their status.
pub struct Unjudged {
    group: usize,
    /// The channels that were asked for.
    order: Few<usize>,
    frame: Vec<u8>,
    /// For each value: its channel, if that is known, and its reading.
    readings: Few<(Option<usize>, Reading)>,
}

impl Unjudged {
    /// Whether a status query of the read `group`, which names `channels`, is about this reply.
    pub fn is_about(&self, group: usize, channels: &[usize]) -> bool {
        self.group == group && channels.iter().all(|channel| self.order.contains(channel))
    }
}

impl TemplatedDecoder {
    /// The channel of each value in the reply to a request that has named `asked`.
    pub(super) fn order_of(&self, group: usize, asked: &[usize]) -> Few<usize> {
        let read = &self.instrument.protocol.reads[group];
        let is_listed_before = asked.is_empty() && read.layout != ReplyLayout::Single;
        read.reply_order(
            if is_listed_before {
                &self.listed[group]
            } else {
                asked
            },
            self.values.unwrap_or(0),
        )
    }

    /// Takes the reply to a read. If `doubt` holds a fault, the frame is not read and its values get that fault.
    pub(super) fn note_values(
        &mut self,
        group: usize,
        asked: &[usize],
        frame: &[u8],
        doubt: Option<Fault>,
        findings: &mut dyn Findings,
    ) {
        self.judge_values(None, findings);
        let protocol = self.instrument.protocol.clone();
        let (read, order) = (&protocol.reads[group], self.order_of(group, asked));
        // A frame that is not read must not inherit the previous reply's tags.
        self.captured = Captured::default();
        let outcome = match doubt {
            Some(fault) => Err(Rejection::new(fault, fault.to_string())),
            None => self.place_values(read, &order, frame),
        };
        self.matches.count(
            outcome
                .as_ref()
                .err()
                .is_none_or(|rejection| rejection.is_own_word),
        );
        self.follow_measures(group, &order, frame);
        self.last_values = outcome
            .as_ref()
            .ok()
            .map(|channels| (group, channels.to_vec()));
        let channels = match outcome {
            Ok(channels) => channels,
            Err(Rejection { fault, detail, .. }) => {
                self.note_inputs((group, &order), frame, doubt, None, findings);
                self.replies += 1;
                findings.cells(&[&self.replies, &"", &"", &fault]);
                return findings.explain(
                    Direction::Received,
                    frame,
                    format_args!("no reading: {detail}"),
                );
            }
        };
        let reading = |place: usize| {
            let channel = channels.get(place).copied();
            (
                channel,
                read.reading(channel.unwrap_or(0), place, &self.captured, frame),
            )
        };
        let readings: Few<_> = (0..self.captured.values.len()).map(reading).collect();
        findings.explain(
            Direction::Received,
            frame,
            format_args!("{}", ValueMeaning(read, &readings)),
        );
        self.unjudged = Some(Unjudged {
            group,
            order,
            frame: frame.into(),
            readings,
        });
        if read.status.is_none() {
            self.judge_values(None, findings);
        }
    }

    /// Reads a reply, and gives the channel of each value as far as that is known.
    fn place_values(
        &mut self,
        read: &ReadSpec,
        order: &[usize],
        frame: &[u8],
    ) -> Result<Few<usize>, Rejection> {
        self.instrument
            .protocol
            .read_any_values(read, order, frame, &mut self.captured)?;
        if let Some(by_label) = self.order_by_label(read, frame) {
            return by_label;
        }
        if !order.is_empty() {
            read.check_count(&self.captured, order.len(), frame)?;
        }
        if read.layout == (ReplyLayout::Positional { open_ended: true }) {
            return Ok(
                read.reply_order(&[], *self.values.get_or_insert(self.captured.values.len()))
            );
        }
        Ok(order.into())
    }

    pub(super) fn note_status(&mut self, group: usize, frame: &[u8], findings: &mut dyn Findings) {
        let asked = self.asked.as_ref().map_or(&[][..], |asked| &asked.channels);
        let outcome = self
            .interpreter
            .read_status(&self.instrument, (group, asked), frame);
        let mut explain =
            |meaning: fmt::Arguments| findings.explain(Direction::Received, frame, meaning);
        match &outcome {
            Ok(Some(status)) => explain(format_args!("status {status}")),
            Ok(None) => explain(format_args!("no status")),
            Err(rejection) => explain(format_args!("unexpected: {}", rejection.detail)),
        }
        if let (None, Ok(Some(status))) = (&self.unjudged, &outcome) {
            self.void_earlier_values(group, *status, findings);
        }
        self.judge_values(
            outcome.map_err(|rejection| rejection.fault).transpose(),
            findings,
        );
    }

    /// Applies a status to values that are already reported. A host other than alio may ask for all the values first.
    fn void_earlier_values(&mut self, group: usize, status: f64, findings: &mut dyn Findings) {
        let read = &self.instrument.protocol.reads[group];
        let asked = self.asked.as_ref().map_or(&[][..], |asked| &asked.channels);
        let is_asked = |channel: &usize| asked.is_empty() || asked.contains(channel);
        for channel in
            (0..read.channels.len()).filter(|channel| self.replies > 0 && is_asked(channel))
        {
            if let Some(fault) = read.faults.of_status(channel, status) {
                findings.cells(&[&self.replies, &read.channels[channel].name, &"", &fault]);
                for input in self
                    .instrument
                    .inputs_on(ChannelRef { group, channel })
                    .filter(|input| self.seen[*input])
                {
                    findings.input(input, Err(fault));
                }
            }
        }
    }

    /// Reports the values that were held back for this status, if there are any.
    pub(super) fn judge_values(&mut self, status: Option<Reading>, findings: &mut dyn Findings) {
        let Some(Unjudged {
            group,
            order,
            frame,
            readings,
        }) = self.unjudged.take()
        else {
            return;
        };
        self.note_inputs((group, &order), &frame, None, status, findings);
        self.replies += 1;
        let read = &self.instrument.protocol.reads[group];
        for (channel, reading) in readings {
            let void = status.map(|status| {
                status.map(|status| read.faults.of_status(channel.unwrap_or(0), status))
            });
            let name = channel.map_or("", |channel| read.channels[channel].name.as_str());
            let mut required = channel
                .into_iter()
                .flat_map(|channel| &read.requires[channel]);
            let unmet = required.find(|at| self.is_unmet[**at]);
            let reading = unmet.map_or(reading, |at| {
                Err(self.instrument.protocol.requirements[*at].fault)
            });
            match (void, reading) {
                (Some(Ok(Some(fault)) | Err(fault)), _) | (_, Err(fault)) => {
                    findings.cells(&[&self.replies, &name, &"", &fault])
                }
                (_, Ok(value)) => {
                    findings.cells(&[&self.replies, &name, &value, &""]);
                    let written = channel.and_then(|channel| {
                        self.instrument.written_as(ChannelRef { group, channel })
                    });
                    if let Some(output) =
                        written.and_then(|written| self.instrument.output_on(written))
                    {
                        findings.setting(output, value);
                    }
                }
            }
        }
    }

    /// The channel of each value, if each has a label of its own.
    fn order_by_label(
        &mut self,
        read: &ReadSpec,
        frame: &[u8],
    ) -> Option<Result<Few<usize>, Rejection>> {
        let line = Labelled {
            frame,
            captured: &self.captured,
        };
        if line
            .labels()
            .any(|label| label.is_empty() || line.find(label).is_none())
        {
            return None;
        }
        if line.is_message(&read.message_words) {
            return Some(Err(line.rejection(Fault::ERROR_REPLY, "it reports")));
        }
        let channel = |label: &[u8]| {
            let place = self
                .labels
                .iter()
                .position(|known| known == label)
                .unwrap_or(self.labels.len());
            if place == read.channels.len() {
                return Err(line.rejection(
                    Fault::new("too many labels"),
                    "there is no channel left for",
                ));
            }
            if place == self.labels.len() {
                self.labels.push(label.into());
            }
            Ok(place)
        };
        Some(line.labels().map(channel).collect())
    }

    /// Works out how the host has measured each input: from its set-up, else from the value's tag, else plainly.
    fn follow_measures(&mut self, group: usize, order: &[usize], frame: &[u8]) {
        let read = &self.instrument.protocol.reads[group];
        for (place, channel) in order.iter().copied().enumerate() {
            for at in self.instrument.inputs_on(ChannelRef { group, channel }) {
                let own = &self.instrument.inputs[at];
                let measure = &read.measures[own.measure];
                let is_tagged = measure
                    .tags
                    .iter()
                    .any(|tag| tag == self.captured.tag(place, frame));
                let plain = read
                    .plain_measure(Some(&measure.unit))
                    .filter(|plain| !is_tagged && measure.is_like(&read.measures[*plain]));
                let guess = (plain.unwrap_or(own.measure), own.junction);
                let (measure, junction) = self.meters[group]
                    .known(&self.instrument, channel)
                    .unwrap_or(guess);
                self.as_captured.inputs[at].measure = measure;
                self.as_captured.inputs[at].junction = junction;
            }
        }
    }

    /// Gives the rig's inputs what its driver would have made of the reply.
    fn note_inputs(
        &mut self,
        (group, order): (usize, &[usize]),
        frame: &[u8],
        doubt: Option<Fault>,
        status: Option<Reading>,
        findings: &mut dyn Findings,
    ) {
        if self.instrument.inputs.is_empty() {
            return;
        }
        let (instrument, protocol) = (&self.as_captured, &self.instrument.protocol);
        let void = |input: usize| {
            let (own, captured) = (&self.instrument.inputs[input], &instrument.inputs[input]);
            let is_as_wanted = self
                .instrument
                .measure_of(own)
                .is_like(instrument.measure_of(captured));
            let mut required = protocol.reads[group].requires[own.used.channel].iter();
            let unmet = required
                .find(|at| self.is_unmet[**at])
                .map(|at| protocol.requirements[*at].fault);
            (!is_as_wanted).then_some(WRONG_TAG).or(doubt).or(unmet)
        };
        let mut note = |input: usize, reading: Reading| {
            if self.seen[input] {
                self.seen.fill(false);
                findings.next_round();
            }
            self.seen[input] = true;
            findings.input(input, void(input).map_or(reading, Err));
        };
        if let Some(fault) = doubt {
            for channel in order.iter().copied() {
                for input in instrument.inputs_on(ChannelRef { group, channel }) {
                    note(input, Err(fault));
                }
            }
            return;
        }
        // A rejection is already reported in the decoder's table.
        let _ = self
            .interpreter
            .read(instrument, (group, order), frame, status, &mut |row| {
                for (input, reading) in row.iter().enumerate() {
                    if *reading != Err(Fault::NO_VALUE) {
                        note(input, *reading);
                    }
                }
            });
    }
}

struct ValueMeaning<'a>(&'a ReadSpec, &'a [(Option<usize>, Reading)]);

impl Display for ValueMeaning<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self(read, readings) = self;
        for (at, (channel, reading)) in readings.iter().enumerate() {
            f.write_str(if at > 0 { ", " } else { "" })?;
            if let Some(channel) = channel {
                write!(f, "{} = ", read.channels[*channel].name)?;
            }
            let unit = match &read.measures[..] {
                [only] => read.unit_of(channel.unwrap_or(0), only),
                _ => "",
            };
            match reading {
                Ok(value) if unit.is_empty() => write!(f, "{value}")?,
                Ok(value) => write!(f, "{value} {unit}")?,
                Err(fault) => write!(f, "{fault}")?,
            }
        }
        Ok(())
    }
}
