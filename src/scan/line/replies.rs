//! The bytes that come in on a line, and what follows from each frame.

use super::link::JobFailure;
use super::{Line, LineState, RunningJob};
use crate::protocol::{Delivery, Job, Reception};
use crate::scan::Context;
use crate::signal::{Fault, Time};

const OVERLONG: Fault = Fault::new("reply without an end");

impl Line {
    /// Consumes received bytes from the front of `bytes`. True if the scan should advance before the rest is consumed.
    pub fn receive(&mut self, bytes: &mut &[u8], context: &mut Context) -> bool {
        if !self.is_open() {
            return false;
        }
        if self.talker.is_some() {
            return self.hear_talker(bytes, context);
        }
        self.pacing.heard(context.now);
        while !bytes.is_empty() {
            let is_whole = self.framer.take(bytes);
            if is_whole && !matches!(self.state, LineState::Awaiting { .. }) {
                let station = &mut self.stations[self.current];
                station
                    .driver
                    .overhear(self.framer.frame(), &mut station.work);
                self.pass_on_remark(context);
            }
            match self.state {
                LineState::Pausing { .. } => {}
                LineState::Awaiting { .. } if self.framer.is_overlong() => {
                    self.give_up(OVERLONG, context)
                }
                LineState::Awaiting { .. } if is_whole => self.take_reply(context),
                LineState::Awaiting { .. } => {}
                // The second byte of a line ending, such as the LF of CR LF, is not unasked data.
                _ if !is_whole && !self.framer.is_in_mid_frame() => {}
                _ => self.take_unasked(is_whole, context.now),
            }
        }
        false
    }

    fn take_reply(&mut self, context: &mut Context) {
        let now = context.now;
        let (Some(running), LineState::Awaiting { until, .. }) = (self.running, self.state) else {
            return;
        };
        let station = &mut self.stations[self.current];
        let reception = station.driver.reply(self.framer.frame(), &mut station.work);
        let gap = self.pacing.reply_gap(station.settings().quiet());
        if !matches!(reception, Reception::Stray | Reception::WrongInstrument) {
            station.heard_from(running.job, now);
        }
        self.pass_on_remark(context);
        match reception {
            Reception::Stray => {}
            Reception::Accepted => {
                self.pacing.answered(now);
                self.state = LineState::Idle;
            }
            Reception::Damaged => self.settle(self.pacing.frame_gap(), now),
            Reception::Doubtful if self.pacing.suspects(self.framer.frame()) => {
                self.settle_until(until, gap, now)
            }
            Reception::Doubtful => self.settle(gap, now),
            Reception::OutOfStep => self.fail(JobFailure::OutOfStep, gap, now),
            Reception::WrongInstrument => self.fail(JobFailure::WrongInstrument, gap, now),
        }
    }

    /// Collects the outputs that the instrument has tripped, and makes them safe in the write that is under way.
    pub(super) fn take_trips(&mut self) {
        let station = &mut self.stations[self.current];
        let mut any = false;
        for (at, target) in station.work.outputs.iter_mut().enumerate() {
            if let Delivery::Tripped(trip) = target.delivery {
                target.delivery = Delivery::Pending;
                station.outbox.want_safe(at);
                self.trips
                    .extend(station.device.outputs.get(at).map(|output| (*output, trip)));
                any = true;
            }
        }
        if any {
            self.retarget();
        }
    }

    fn take_unasked(&mut self, is_whole: bool, now: Time) {
        let station = &mut self.stations[self.current];
        let frame = self.framer.frame();
        let follows_a_reading = matches!(
            (self.state, self.running),
            (LineState::Idle, Some(RunningJob { job: Job::Read, .. }))
        );
        // The rest of a number that has stopped halfway must not be taken for the next reply.
        let may_go_on = !is_whole && frame.iter().any(u8::is_ascii_digit);
        let quiet = if may_go_on {
            self.pacing.reply_gap(station.settings().quiet())
        } else {
            self.pacing.frame_gap()
        };
        self.pacing.heard_more();
        if is_whole && follows_a_reading && station.driver.is_rival_reply(frame) {
            station.work.inputs.fill(Err(Fault::RIVAL_REPLY));
            return self.fail(JobFailure::OutOfStep, quiet, now);
        }
        match &mut self.state {
            LineState::Settling {
                quiet: longest,
                until,
                ..
            } => *until = (*until).max(now + quiet.max(*longest)),
            _ => self.settle(quiet, now),
        }
    }
}
