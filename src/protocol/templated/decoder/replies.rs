//! Tells which request a frame answers, and judges the answers that hold no readings.

use std::fmt::Display;

use super::{Due, LastCommand, TemplatedDecoder};
use crate::protocol::Shown;
use crate::protocol::templated::ChannelRef;
use crate::protocol::templated::file::ReplyLayout;
use crate::protocol::templated::reply::lines_of;
use crate::protocol::templated::request::Purpose;
use crate::protocol::templated::template::Template;
use crate::protocol::{Direction, Findings, Observation};
use crate::signal::Fault;

const PARTIAL: Fault = Fault::new("the line may be partial");

fn explain(frame: &[u8], meaning: impl Display, findings: &mut dyn Findings) {
    findings.explain(Direction::Received, frame, format_args!("{meaning}"))
}

impl TemplatedDecoder {
    pub(super) fn note_reply(&mut self, frame: &[u8], is_ended: bool, findings: &mut dyn Findings) {
        let protocol = self.instrument.protocol.clone();
        if !self.listener.is_addressed()
            || self
                .echo
                .take_if(|echo| echo.trim_ascii() == frame.trim_ascii())
                .is_some()
        {
            return;
        }
        let was_first = std::mem::take(&mut self.may_start_in_mid_line);
        let is_unasked = matches!(self.due, Due::Unknown) || protocol.only_talks();
        let due = if is_unasked {
            self.only_possible_read()
        } else {
            Some(std::mem::replace(&mut self.due, Due::Nothing))
        };
        let (forms, lines) = match &due {
            Some(Due::Values { read, asked }) => {
                let count = self.order_of(*read, asked).len();
                (
                    &protocol.reads[*read].command.replies[..],
                    protocol.reads[*read].lines(count),
                )
            }
            Some(Due::Status { read }) => {
                let forms = protocol.reads[*read]
                    .status
                    .as_ref()
                    .map_or(&[][..], |query| &query.replies);
                (forms, lines_of(forms))
            }
            Some(Due::Acknowledgement(forms) | Due::Answer { forms, .. }) => {
                (&forms[..], lines_of(forms))
            }
            _ => return self.note_unforeseen(due, frame, findings),
        };
        let Some(reply) = self.lines.take(&protocol, (forms, lines), frame) else {
            if let Some(due) = due.filter(|_| !is_unasked) {
                self.due = due;
            }
            return;
        };
        match due {
            Some(Due::Values { read, asked }) => {
                let group = &protocol.reads[read];
                let shows_its_start = group
                    .command
                    .replies
                    .iter()
                    .all(|reply| reply.shows_its_start(&group.list));
                let is_whole = is_ended && (!was_first || shows_its_start);
                self.note_values(
                    read,
                    &asked,
                    &reply,
                    (!is_whole).then_some(PARTIAL),
                    findings,
                );
            }
            Some(Due::Status { read }) => self.note_status(read, &reply, findings),
            Some(Due::Acknowledgement(forms)) => {
                let fault = self.note_answer(&forms, &reply, findings);
                if fault.is_some() {
                    self.listener.follower.forget_steps();
                }
            }
            Some(Due::Answer { forms, .. }) => {
                let fault = self.note_answer(&forms, &reply, findings);
                self.judge_answer(&reply, fault, findings);
            }
            _ => {}
        }
    }

    fn note_unforeseen(&mut self, due: Option<Due>, frame: &[u8], findings: &mut dyn Findings) {
        match due {
            _ if frame.is_empty()
                || frame.trim_ascii() == self.instrument.protocol.line.prompt.trim_ascii() => {}
            Some(Due::Foreign) => explain(frame, "its answer", findings),
            Some(_) => {
                explain(frame, "not asked for", findings);
                if self.is_rival_reply(frame) {
                    findings.observe(Observation::RivalReply);
                }
            }
            None => {
                explain(
                    frame,
                    "without its request, nothing tells what this is",
                    findings,
                );
                self.replies += 1;
                self.matches.count(false);
                findings.cells(&[
                    &self.replies,
                    &"",
                    &"",
                    &"no request tells which channel this is",
                ]);
            }
        }
    }

    /// Matches and explains an answer that holds no readings. Returns the fault if it fits none of `forms`.
    fn note_answer(
        &mut self,
        forms: &[Template],
        frame: &[u8],
        findings: &mut dyn Findings,
    ) -> Option<Fault> {
        let outcome = self
            .instrument
            .protocol
            .read_answer(forms, None, frame, &mut self.captured);
        self.matches.count(
            outcome
                .as_ref()
                .err()
                .is_none_or(|rejection| rejection.is_own_word),
        );
        match &outcome {
            Ok(()) => explain(frame, "as expected", findings),
            Err(rejection) => explain(
                frame,
                format_args!("unexpected: {}", rejection.detail),
                findings,
            ),
        }
        outcome.err().map(|rejection| rejection.fault)
    }

    fn judge_answer(&mut self, frame: &[u8], fault: Option<Fault>, findings: &mut dyn Findings) {
        let protocol = &self.instrument.protocol;
        if let Some(ChannelRef { group, channel }) = self.also_reads {
            self.replies += 1;
            match (fault, self.captured.values.first()) {
                (Some(fault), _) => findings.cells(&[&self.replies, &"", &"", &fault]),
                (None, Some(value)) => findings.cells(&[
                    &self.replies,
                    &protocol.reads[group].channels[channel].name,
                    value,
                    &"",
                ]),
                (None, None) => {}
            }
        }
        let Some(LastCommand { purpose, channels }) = &self.asked else {
            return;
        };
        match *purpose {
            Purpose::Identify => findings.observe(Observation::Identity(fault.is_none())),
            Purpose::Require(at) => {
                self.is_unmet[at] =
                    fault.is_some() && protocol.is_any_of(&protocol.requirements[at].wrong, frame)
            }
            Purpose::ErrorQueue if fault.is_some() => findings.observe(Observation::QueuedError),
            Purpose::Write(group) | Purpose::ReadBack(group) => {
                for channel in channels.iter().copied() {
                    self.judge_output(ChannelRef { group, channel }, fault, findings);
                }
            }
            _ => {}
        }
    }

    /// Judges the answer to a write or a read-back. An unchanged output is only read back, which tells its setting.
    fn judge_output(&self, used: ChannelRef, fault: Option<Fault>, findings: &mut dyn Findings) {
        let Some(output) = self.instrument.output_on(used) else {
            return;
        };
        let answered = self.instrument.protocol.writes[used.group]
            .answer_for(used.channel, &self.captured.values);
        let written = self.written.iter().find(|(own, _)| *own == used);
        let write = &self.instrument.protocol.writes[used.group];
        let step = write.answer_for(used.channel, &self.captured.steps).first();
        let agrees = |sent: f64, number: &f64| {
            let rules = &self.instrument.setting_of(used).rules;
            rules.agree(
                sent,
                Shown {
                    step: step.copied().unwrap_or(0.0),
                    ..Shown::exactly(write.value_of(*number))
                },
            )
        };
        let is_taken =
            written.is_none_or(|(_, sent)| answered.iter().all(|number| agrees(*sent, number)));
        match (
            fault.or((!is_taken).then_some(Fault::NOT_TAKEN)),
            written,
            answered,
        ) {
            (Some(fault), ..) => findings.observe(Observation::Refusal { output, fault }),
            (None, None, [found, ..]) if found.is_finite() => findings.setting(output, *found),
            _ => {}
        }
    }

    fn is_rival_reply(&mut self, frame: &[u8]) -> bool {
        let protocol = &self.instrument.protocol;
        self.last_values.as_ref().is_some_and(|(read, order)| {
            protocol
                .read_values(&protocol.reads[*read], order, frame, &mut self.captured)
                .is_ok()
        })
    }

    /// The read that a line answers when no request was seen. `None` unless exactly one read is possible.
    fn only_possible_read(&self) -> Option<Due> {
        let reads = &self.instrument.protocol.reads;
        let mut possible = (0..reads.len()).filter(|read| {
            self.instrument.inputs.is_empty() || !self.instrument.used(*read).is_empty()
        });
        let (read, None) = (possible.next()?, possible.next()) else {
            return None;
        };
        let asked = if reads[read].channels.len() == 1 {
            vec![0]
        } else {
            self.listed[read].clone()
        };
        Some(Due::Values {
            read,
            asked: if reads[read].layout == ReplyLayout::Single && asked.len() > 1 {
                Vec::new()
            } else {
                asked
            },
        })
    }
}
