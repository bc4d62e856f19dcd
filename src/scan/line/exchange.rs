//! Requests and replies on one line: timeouts, quiet waits, and getting back in step.

use std::time::Duration;

use super::station::Duty;
use super::{Line, Running, State};
use crate::protocol::{Job, Step, Verdict};
use crate::scan::{Context, Mark, Topic};
use crate::signal::{Fault, Time};
use crate::source::escape::escape;

const OVERLONG: Fault = Fault::new("reply without an end");
const NEVER_QUIET: Fault = Fault::new("the line does not go quiet");

impl Line {
    pub fn wake_at(&self) -> Time {
        let writes = self
            .stations
            .iter()
            .filter(|station| station.write == Duty::Wanted && station.driver.writes_at_once());
        let write_at = writes
            .map(|station| station.written_at)
            .min()
            .filter(|_| self.can_write_at_once())
            .unwrap_or(Time::NEVER);
        write_at.min(match self.state {
            State::Closed => Time::NEVER,
            State::Idle if self.draining => self.clear_at(),
            State::Idle => {
                let repairs = self
                    .stations
                    .iter()
                    .filter(|station| station.repair.is_some());
                repairs
                    .map(|station| station.retry_at)
                    .fold(Time::NEVER, Time::min)
            }
            State::Pausing { until } | State::Awaiting { until, .. } => until,
            State::Settling { until, give_up, .. } => until.min(give_up),
        })
    }

    /// Does all that can be done without waiting.
    pub fn advance(&mut self, context: &mut Context) {
        let now = context.now;
        loop {
            self.write_at_once(context);
            match self.state {
                State::Settling { .. } if self.stopping => self.send_last_words(context),
                State::Pausing { until } | State::Settling { until, .. } if now >= until => {
                    if self.talker.is_none() {
                        self.framer.clear();
                    }
                    self.pacing.fell_quiet();
                    self.state = State::Idle;
                }
                State::Settling { give_up, .. } if now >= give_up => {
                    self.fail(NEVER_QUIET, context);
                    self.state = State::Idle;
                }
                State::Awaiting {
                    until,
                    optional: true,
                } if now >= until => self.state = State::Idle,
                State::Awaiting { until, .. } if now >= until => self.time_out(context),
                State::Idle if self.running.is_some() => self.step(context),
                State::Idle => {
                    if !self.start_job(context) {
                        return self.draining &= now < self.clear_at();
                    }
                }
                _ => return,
            }
        }
    }

    /// Takes bytes off `bytes`. True if the scan should have a turn before the rest is taken.
    pub fn receive(&mut self, bytes: &mut &[u8], context: &mut Context) -> bool {
        if let Some(talker) = &mut self.talker {
            // What follows an outage is not the rest of the line that it cut.
            let silence = context.now - std::mem::replace(&mut talker.last_byte_at, context.now);
            talker.is_aligned &=
                !self.framer.is_in_mid_frame() || silence <= self.stations[0].link().timeout;
        }
        while !bytes.is_empty() && self.state != State::Closed {
            let is_whole = self.framer.take(bytes);
            match (&mut self.talker, self.state) {
                (Some(talker), _) if is_whole => {
                    if std::mem::replace(&mut talker.is_aligned, true)
                        && !self.framer.frame().is_empty()
                    {
                        self.framer.frame().clone_into(&mut talker.line);
                        talker.heard_at = Some(context.now);
                        self.wake_listener();
                        return true;
                    }
                }
                (Some(_), _) | (_, State::Pausing { .. }) => {}
                (_, State::Awaiting { .. }) if self.framer.is_overlong() => {
                    self.give_up(OVERLONG, context)
                }
                (_, State::Awaiting { .. }) if is_whole => self.take_reply(context),
                (_, State::Awaiting { .. }) => {}
                _ => self.take_unasked(is_whole, context),
            }
        }
        false
    }

    /// A line has come from a talker. Whoever waited for it starts again, and finds it there.
    fn wake_listener(&mut self) {
        let station = &mut self.stations[0];
        station.heard_from(Job::Read);
        (station.retry_at, station.was_tried, station.on_trial) = (Time::ZERO, true, false);
        if let State::Awaiting { .. } = self.state {
            (self.state, self.running) = (State::Idle, None);
            if station.read == Duty::Running {
                station.read = Duty::Wanted;
            }
        }
    }

    fn start_job(&mut self, context: &mut Context) -> bool {
        let now = context.now;
        // On a shared bus, an instrument that answers goes before one that does not.
        let jobs = self
            .stations
            .iter()
            .enumerate()
            .filter_map(|(at, station)| Some((station.is_down(), at, station.next_job(now)?)));
        let Some((is_down, at, job)) = jobs.min_by_key(|(is_down, at, _)| (*is_down, *at)) else {
            return false;
        };
        let (since, station) = (self.pacing.clear_at().max(now), &mut self.stations[at]);
        let cannot_finish = self
            .delayed_until
            .is_some_and(|deadline| since + station.usual_read_time() > deadline);
        if self.stopping && is_down {
            self.send_last_words(context);
        } else if job == Job::Read && station.read == Duty::Wanted && cannot_finish {
            // Half a read would leave it out of step for the next scan too.
            station.end_read(Fault::OUT_OF_STEP);
        } else {
            station.start(job);
            (self.current, self.running) = (
                at,
                Some(Running {
                    job,
                    since,
                    abandoned: false,
                }),
            );
        }
        true
    }

    fn step(&mut self, context: &mut Context) {
        let (Some(running), station) = (self.running, &mut self.stations[self.current]) else {
            return;
        };
        if running.abandoned {
            if !station.driver.is_in_step() && !self.stopping {
                station.repair.get_or_insert(Job::Resync);
            }
            return self.running = None;
        }
        self.request.clear();
        let (step, timeout) = (
            station.driver.next(&mut self.request),
            station.link().timeout,
        );
        let left_at = self.send_request(context);
        match step {
            Step::Send => {}
            Step::Ask => self.ask(left_at + timeout, false),
            Step::AskBriefly(wait) => self.ask(left_at + wait, true),
            Step::Listen => self.listen(timeout, context),
            Step::Pause(pause) => {
                self.state = State::Pausing {
                    until: left_at + pause,
                }
            }
            Step::Done => {
                self.stations[self.current].complete(running.job, context.now - running.since);
                self.running = None;
            }
        }
    }

    fn ask(&mut self, until: Time, optional: bool) {
        self.pacing.asked();
        self.state = State::Awaiting { until, optional };
    }

    /// Uses the newest line once, if it is no older than the timeout.
    fn listen(&mut self, timeout: Duration, context: &mut Context) {
        let Some(talker) = &mut self.talker else {
            return self.running = None;
        };
        let station = &mut self.stations[self.current];
        let is_fresh = talker
            .heard_at
            .take()
            .is_some_and(|heard_at| context.now - heard_at <= timeout);
        if !is_fresh || station.driver.reply(&talker.line, &mut station.results) == Verdict::Stray {
            let until = *talker.awaited_until.get_or_insert(context.now + timeout);
            self.state = State::Awaiting {
                until,
                optional: false,
            };
        } else {
            talker.awaited_until = None;
        }
        self.pass_on_remark(context);
    }

    fn send_request(&mut self, context: &mut Context) -> Time {
        if !self.request.is_empty() {
            context.out.send(self.port, &self.request);
        }
        self.pacing.sent(self.request.len(), context.now)
    }

    /// Outputs that get no reply need not wait for another reply, unless they would take a shared bus from it.
    fn can_write_at_once(&self) -> bool {
        match self.state {
            State::Closed | State::Pausing { .. } => false,
            State::Idle => self.running.is_none_or(|running| running.job == Job::Read),
            State::Awaiting { .. } => {
                self.stations.len() == 1
                    && !self.stopping
                    && self.stations[0].link().bus_address.is_none()
            }
            State::Settling { .. } => true,
        }
    }

    fn write_at_once(&mut self, context: &mut Context) {
        for at in 0..self.stations.len() {
            let station = &self.stations[at];
            if station.write != Duty::Wanted
                || !station.driver.writes_at_once()
                || context.now < station.written_at
            {
                continue;
            }
            let is_about_to_reset = self.state == State::Idle
                && self.running.is_none()
                && station.next_job(context.now) == Some(Job::Connect);
            if self.can_write_at_once() && !is_about_to_reset {
                self.write_blind(at, context);
                (self.stations[at].write, self.stations[at].written_at) =
                    (Duty::Done, self.pacing.clear_at());
                self.stations[at].output_faults.fill(None);
            }
        }
    }

    fn write_blind(&mut self, at: usize, context: &mut Context) {
        self.request.clear();
        let station = &self.stations[at];
        station.driver.encode_outputs(
            station.outputs.as_deref().unwrap_or_default(),
            &mut self.request,
        );
        self.send_request(context);
    }

    /// When stopping, there is no time to mend a line: whatever is left is sent without waiting for replies.
    fn send_last_words(&mut self, context: &mut Context) {
        for at in 0..self.stations.len() {
            if std::mem::replace(&mut self.stations[at].write, Duty::Done) != Duty::Done {
                self.write_blind(at, context);
                self.stations[at].output_faults.fill(None);
            }
            if std::mem::replace(&mut self.stations[at].shutdown, Duty::Done) != Duty::Done {
                self.request.clear();
                self.stations[at].driver.encode_shutdown(&mut self.request);
                self.send_request(context);
            }
            self.stations[at].repair = None;
        }
        (self.state, self.running) = (State::Idle, None);
    }

    fn take_reply(&mut self, context: &mut Context) {
        let (Some(running), station) = (self.running, &mut self.stations[self.current]) else {
            return;
        };
        let (verdict, quiet) = (
            station
                .driver
                .reply(self.framer.frame(), &mut station.results),
            station.link().quiet(),
        );
        if verdict != Verdict::Stray {
            station.heard_from(running.job);
        }
        station.is_wrong |= verdict == Verdict::WrongInstrument && !station.is_known;
        self.pass_on_remark(context);
        match verdict {
            Verdict::Stray => {}
            Verdict::Accepted => {
                self.pacing.answered(context.now);
                self.state = State::Idle;
            }
            Verdict::Damaged => self.settle(self.pacing.frame_gap(), context.now),
            Verdict::Doubtful => {
                let (gap, may_be_noise) = (
                    self.pacing.reply_gap(quiet),
                    self.pacing.suspects(self.framer.frame()),
                );
                match self.state {
                    State::Awaiting { until, .. } if may_be_noise => {
                        self.settle_until(until, gap, context.now)
                    }
                    _ => self.settle(gap, context.now),
                }
            }
            Verdict::OutOfStep | Verdict::WrongInstrument => {
                self.fail(Fault::OUT_OF_STEP, context);
                self.settle(self.pacing.reply_gap(quiet), context.now);
            }
        }
    }

    fn take_unasked(&mut self, is_whole: bool, context: &mut Context) {
        let (station, frame) = (&mut self.stations[self.current], self.framer.frame());
        if let (true, State::Idle, Some(Running { job: Job::Read, .. })) =
            (is_whole, self.state, self.running)
            && station.driver.is_rival_reply(frame)
        {
            station.results.inputs.fill(Err(Fault::RIVAL_REPLY));
            self.fail(Fault::OUT_OF_STEP, context);
        }
        self.pacing.heard_more();
        // The rest of a number that has stopped halfway must not be taken for the next reply.
        let may_go_on = !is_whole && self.framer.frame().iter().any(u8::is_ascii_digit);
        let quiet = if may_go_on {
            self.pacing
                .reply_gap(self.stations[self.current].link().quiet())
        } else {
            self.pacing.frame_gap()
        };
        match &mut self.state {
            State::Settling {
                quiet: longest,
                until,
                ..
            } => *until = (*until).max(context.now + quiet.max(*longest)),
            _ if self.stopping => {}
            _ => self.settle(quiet, context.now),
        }
    }

    fn pass_on_remark(&mut self, context: &mut Context) {
        let station = &mut self.stations[self.current];
        if let Some(remark) = station.results.remark.take() {
            context.notice(Topic::Link, &station.device.name, remark);
        }
    }

    fn time_out(&mut self, context: &mut Context) {
        if self.framer.is_in_mid_frame() && !self.stopping {
            let part = &self.framer.frame()[..self.framer.frame().len().min(80)];
            context.notice(
                Topic::Link,
                &self.stations[self.current].device.name,
                format!("the reply stopped after {}", escape(part)),
            );
        }
        self.give_up(Fault::TIMEOUT, context);
    }

    fn give_up(&mut self, cause: Fault, context: &mut Context) {
        context.out.mark(Mark::Timeout { port: self.port });
        if self.stopping {
            return self.send_last_words(context);
        }
        self.fail(cause, context);
        if let Some(talker) = &mut self.talker {
            (talker.awaited_until, self.state) = (None, State::Idle);
        } else {
            self.settle(self.stations[self.current].link().quiet(), context.now);
        }
    }

    fn fail(&mut self, cause: Fault, context: &mut Context) {
        let job = self.running.take().map(|running| running.job);
        // One output's lost reply must not keep the others from being set.
        if job == Some(Job::Write) {
            self.write_blind(self.current, context);
        }
        self.stations[self.current].fail(job, cause, context.now);
    }

    fn settle(&mut self, quiet: Duration, now: Time) {
        self.settle_until(now, quiet, now);
    }

    fn settle_until(&mut self, earliest: Time, quiet: Duration, now: Time) {
        let until = earliest.max(now + quiet);
        self.state = State::Settling {
            quiet,
            until,
            give_up: until + quiet + self.stations[self.current].link().timeout,
        };
    }
}
