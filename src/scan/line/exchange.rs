//! Runs jobs on a line: picks the next job, sends its requests, and keeps pauses and timeouts. `replies` receives.

use std::time::Duration;

use super::closing::StopStage;
use super::job::JobState;
use super::link::{DownCause, JobFailure, LinkState, Permission};
use super::station::{Bid, Station, Urgency};
use super::{Line, LineState, RunningJob};
use crate::protocol::{DriverStep, Job};
use crate::scan::{Context, Mark, Topic};
use crate::signal::{Fault, Time};
use crate::source::escape::escape_start;

const STOP_PATIENCE: Duration = Duration::from_secs(3);
const NEVER_QUIET: Fault = Fault::new("the line does not go quiet");

impl Line {
    pub fn wake_at(&self, now: Time) -> Time {
        let waiting = self
            .stations
            .iter()
            .filter(|station| station.wants_write_at_once());
        let write_at = waiting
            .map(|station| station.written_at)
            .min()
            .filter(|_| self.can_write_at_once());
        write_at.unwrap_or(Time::NEVER).min(match self.state {
            LineState::Closed => Time::NEVER,
            LineState::Idle if now < self.pacing.rest_until() => self.pacing.rest_until(),
            LineState::Idle if self.is_stopping() && now < self.pacing.free_at() => {
                self.pacing.free_at()
            }
            LineState::Idle => {
                let bids = self
                    .stations
                    .iter()
                    .enumerate()
                    .map(|(at, station)| (at, station.next_bid_at()));
                let allowed = bids.filter(|(at, time)| self.may_bid(*at, now.max(*time)));
                allowed.map(|(_, time)| time).fold(Time::NEVER, Time::min)
            }
            LineState::Reopening { give_up: until } | LineState::Pausing { until } => until,
            LineState::Awaiting { until, .. } => until.min(self.refetch_at()),
            LineState::Settling { until, give_up, .. } => {
                let feed_times = self
                    .stations
                    .iter()
                    .filter(|station| station.is_feed_due(until))
                    .map(|station| station.feed_at);
                feed_times
                    .filter(|at| *at > now)
                    .fold(until.min(give_up), Time::min)
            }
        })
    }

    /// Does all that can be done without waiting.
    pub fn advance(&mut self, context: &mut Context) {
        let now = context.now;
        loop {
            self.write_at_once(context);
            match self.state {
                LineState::Closed if self.is_stopping() => return self.stop_while_closed(context),
                LineState::Reopening { give_up } if now >= give_up => {
                    self.lost("the port does not open", context)
                }
                LineState::Pausing { until } if now >= until => self.state = LineState::Idle,
                LineState::Settling { until, .. } if now >= until => {
                    self.pacing.fell_quiet();
                    self.state = LineState::Idle;
                }
                LineState::Settling { give_up, .. } if now >= give_up => {
                    self.state = LineState::Idle;
                    self.fail_for_noise(now);
                }
                LineState::Settling { until, .. } => {
                    if !self.interrupt_quiet(until, now) {
                        return;
                    }
                }
                LineState::Awaiting {
                    until,
                    optional: true,
                } if now >= until => self.state = LineState::Idle,
                LineState::Awaiting { optional: true, .. } if self.is_holding_up_safe_values() => {
                    self.state = LineState::Idle
                }
                LineState::Awaiting { until, .. } if now >= until => self.time_out(context),
                LineState::Awaiting { until, .. } if now >= self.refetch_at() => {
                    self.refetch(until, context)
                }
                LineState::Awaiting {
                    optional: false, ..
                } if self.is_waiting_in_vain() => self.break_off(now),
                LineState::Idle if self.running.is_some_and(|running| running.abandoned) => {
                    self.drop_job()
                }
                LineState::Idle if self.is_reading_ahead_of_safe_values() => self.put_off_read(),
                LineState::Idle if self.running.is_some() => {
                    if !self.step(context) {
                        return;
                    }
                }
                LineState::Idle if now >= self.pacing.rest_until() => {
                    if !self.start_job(context) {
                        return;
                    }
                }
                _ => return,
            }
        }
    }

    fn stop_while_closed(&mut self, context: &mut Context) {
        if self
            .closings()
            .any(|closing| closing.stage == StopStage::Reconnect)
        {
            return self.reopen(context);
        }
        for closing in self.closings() {
            closing.port_lost(false);
        }
    }

    /// Fails the job because the line never goes quiet. At the stop, each station's next job counts as failed too.
    fn fail_for_noise(&mut self, now: Time) {
        let running = self.running.take().map(|running| running.job);
        for (at, station) in self.stations.iter_mut().enumerate() {
            let job = station
                .closing
                .as_ref()
                .map_or(running, |closing| closing.job());
            if at == self.current || station.closing.is_some() {
                station.fail(job, JobFailure::Silence(NEVER_QUIET), now);
            }
        }
        self.stations[self.current].end_write();
    }

    /// Interrupts the wait for a quiet line with a blind job that cannot wait, and returns true if there is one.
    /// Such a job writes safe values, which are sent properly again later, or feeds a watchdog on a shared line.
    fn interrupt_quiet(&mut self, quiet_at: Time, now: Time) -> bool {
        let is_free = self.running.is_none_or(|running| running.abandoned);
        let urgent_job = |(at, station): (usize, &Station)| {
            if station.needs_turn_for_safe_values() {
                Some((at, Job::Write))
            } else {
                (station.is_feed_due(now) && self.stations.len() > 1).then_some((at, Job::Feed))
            }
        };
        let Some((at, job)) = self
            .stations
            .iter()
            .enumerate()
            .find_map(urgent_job)
            .filter(|_| is_free)
        else {
            return false;
        };
        self.drop_job();
        self.state = LineState::Idle;
        let bid = Bid {
            job,
            is_blind: true,
            urgency: Urgency::SafeValues,
        };
        self.begin(at, bid, quiet_at, now);
        true
    }

    /// Whether safe values are held up by the wait for a device on a response line, which can be long.
    fn is_holding_up_safe_values(&self) -> bool {
        let station = &self.stations[self.current];
        station.capabilities.can_stall && station.has_unsent_safe_value()
    }

    /// Whether an attempt to reach an instrument that is down keeps its safe values waiting, which it must not.
    fn is_waiting_in_vain(&self) -> bool {
        let station = &self.stations[self.current];
        let is_attempt = self
            .running
            .is_some_and(|running| running.job != Job::Write);
        is_attempt && station.health.is_down() && station.needs_turn_for_safe_values()
    }

    /// Whether safe values wait behind the read of an instrument with its own period, which no scan's deadline ends.
    fn is_reading_ahead_of_safe_values(&self) -> bool {
        self.running.is_some_and(|running| running.job == Job::Read)
            && self.stations[self.current].cadence.is_some()
            && self
                .stations
                .iter()
                .any(Station::needs_turn_for_safe_values)
    }

    /// Drops the running read. If it was for a scan, it starts again from the beginning later.
    fn put_off_read(&mut self) {
        let station = &mut self.stations[self.current];
        if station.read == JobState::Running {
            station.read = JobState::Wanted;
        }
        self.drop_job();
    }

    fn break_off(&mut self, now: Time) {
        let station = &mut self.stations[self.current];
        station.health.reconnect();
        self.running = None;
        let quiet = station.settings().quiet();
        self.settle(self.pacing.reply_gap(quiet), now);
    }

    fn drop_job(&mut self) {
        let station = &mut self.stations[self.current];
        if self.running.take().is_some() && !station.driver.is_in_step() {
            station.health.lose_step();
        }
    }

    fn start_job(&mut self, context: &mut Context) -> bool {
        let now = context.now;
        let bids = self
            .stations
            .iter()
            .enumerate()
            .filter_map(|(at, station)| Some((at, station.bid(now)?)))
            .filter(|(at, bid)| bid.urgency == Urgency::SafeValues || self.may_bid(*at, now));
        let Some((at, bid)) = bids.min_by_key(|(at, bid)| self.stations[*at].rank(*bid)) else {
            return false;
        };
        let since = self.pacing.clear_at().max(now);
        let needs_new_connection = bid.job == Job::Connect && self.needs_new_connection(at, now);
        let station = &mut self.stations[at];
        let cannot_finish = station.cadence.is_none()
            && self
                .delayed_until
                .is_some_and(|deadline| since + station.usual_read_time() > deadline);
        if needs_new_connection {
            self.reopen(context);
        } else if bid.job == Job::Read && station.read == JobState::Wanted && cannot_finish {
            // Skip the read: half of one would leave the instrument out of step for the next scan too.
            station.end_read(Fault::OUT_OF_STEP);
        } else if let (Job::Shutdown, Permission::Nothing, Some(closing)) =
            (bid.job, station.permission(), &mut station.closing)
        {
            closing.stage = StopStage::Done;
        } else {
            self.begin(at, bid, now, now);
        }
        true
    }

    /// Whether to reopen the socket first. A silent connection may be dead at the far end, with no error to show it.
    fn needs_new_connection(&self, bidder: usize, now: Time) -> bool {
        let timeout = self.stations[bidder].settings().timeout;
        let is_silent = |station: &Station| station.health.down_cause() == Some(DownCause::Silent);
        let is_in_doubt = |station: &Station| match &station.closing {
            Some(closing) => closing.is_out_of_reach() && !station.has_answered,
            None => is_silent(station),
        };
        self.is_socket
            && !self.is_fresh
            && self
                .talker
                .as_ref()
                .is_none_or(|talker| now - talker.last_byte_at >= timeout)
            && is_in_doubt(&self.stations[bidder])
            && (self.is_stopping() || !self.stations.iter().any(Station::shows_connection_is_alive))
    }

    fn begin(&mut self, at: usize, bid: Bid, quiet_at: Time, now: Time) {
        if bid.job == Job::Connect {
            self.bus.forget_settings();
        }
        self.stations[at].start(bid, now);
        self.current = at;
        self.running = Some(RunningJob {
            job: bid.job,
            since: self.pacing.clear_at().max(now),
            abandoned: false,
            blind_until: bid.is_blind.then_some(quiet_at),
        });
    }

    /// Takes the running job's next step. False if the instrument must first have its pause.
    fn step(&mut self, context: &mut Context) -> bool {
        let now = context.now;
        let Some(running) = self.running.filter(|_| now >= self.pacing.rest_until()) else {
            return false;
        };
        let station = &mut self.stations[self.current];
        self.request.clear();
        let step = station.outbox.writer.next(
            station.driver.as_mut(),
            &mut self.request,
            &mut station.work,
            now,
        );
        if !self.request.is_empty() {
            let usual = &station.settings().framing;
            self.framer
                .switch_to(station.driver.framing().unwrap_or(usual));
        }
        self.pass_on_remark(context);
        self.take_trips();
        let wait = self.wait_for(step, running, now);
        if !matches!(
            step,
            DriverStep::Send | DriverStep::Listen | DriverStep::Done
        ) {
            self.fetch(wait, now);
        }
        let until = self.send_request(self.current, context) + wait;
        match (step, running.blind_until) {
            (DriverStep::Send, _) => {}
            (DriverStep::Listen, _) => self.listen(wait, now),
            (DriverStep::Ask | DriverStep::AskSlowly(_), None) => self.ask(until, false),
            (DriverStep::AskBriefly(_), None) => self.ask(until, true),
            (DriverStep::Ask | DriverStep::AskSlowly(_) | DriverStep::AskBriefly(_), Some(_)) => {
                self.state = LineState::Pausing { until }
            }
            (DriverStep::Done, None) => {
                self.running = None;
                self.stations[self.current].complete(running.job, now - running.since, now);
            }
            (DriverStep::Done, Some(quiet_at)) => {
                self.running = None;
                self.stations[self.current].end_blind(running.job);
                self.settle_until(quiet_at, self.pacing.frame_gap(), now);
            }
        }
        true
    }

    /// The timeout for a step's reply. For a blind job, the time that is left for the reply to pass unread.
    fn wait_for(&self, step: DriverStep, running: RunningJob, now: Time) -> Duration {
        let timeout = self.stations[self.current].settings().timeout;
        let timeout = self.bounded(match step {
            DriverStep::AskBriefly(wait) => return wait,
            DriverStep::Send | DriverStep::Done => return Duration::ZERO,
            DriverStep::AskSlowly(usual) => timeout.max(usual + usual / 2),
            DriverStep::Ask | DriverStep::Listen => timeout,
        });
        let timeout = self.share_of(timeout, running.job, now);
        running
            .blind_until
            .map_or(timeout, |_| self.pacing.reply_gap(timeout))
    }

    /// Caps a wait during the stop. Somebody is waiting, and a timeout meant for the slowest reading may be an hour.
    pub(super) fn bounded(&self, wait: Duration) -> Duration {
        if self.is_stopping() {
            wait.min(STOP_PATIENCE + self.pacing.longest_answer() * 2)
        } else {
            wait
        }
    }

    /// Begins the wait for a reply. Bytes from before the request are no part of the reply.
    fn ask(&mut self, until: Time, optional: bool) {
        if self.talker.is_none() {
            self.framer.clear();
        }
        self.pacing.asked();
        self.state = LineState::Awaiting { until, optional };
    }

    pub(super) fn send_request(&mut self, station: usize, context: &mut Context) -> Time {
        if !self.request.is_empty() {
            context.out.send(self.port, &self.request);
            self.framer.note_sent(&self.request);
        }
        self.pacing.sent(
            self.request.len(),
            self.stations[station].settings().pause,
            context.now,
        )
    }

    /// Whether a write that gets no reply may go now. It waits for another request's reply only on a shared bus.
    fn can_write_at_once(&self) -> bool {
        match self.state {
            LineState::Closed | LineState::Reopening { .. } | LineState::Pausing { .. } => false,
            LineState::Idle => {
                !self.is_stopping() && self.running.is_none_or(|running| running.job == Job::Read)
            }
            LineState::Awaiting { .. } => {
                self.stations.len() == 1 && self.stations[0].settings().bus_address.is_none()
            }
            LineState::Settling { .. } => true,
        }
    }

    fn write_at_once(&mut self, context: &mut Context) {
        for at in 0..self.stations.len() {
            let station = &self.stations[at];
            if !station.wants_write_at_once()
                || context.now < station.written_at
                || !self.can_write_at_once()
            {
                continue;
            }
            let station = &mut self.stations[at];
            station.begin_write(false);
            self.request.clear();
            station.outbox.writer.write_at_once(
                station.driver.as_mut(),
                &mut self.request,
                &mut station.work,
                context.now,
            );
            station.end_write();
            self.send_request(at, context);
            self.stations[at].written_at = self.pacing.clear_at();
        }
    }

    pub(super) fn pass_on_remark(&mut self, context: &mut Context) {
        let station = &mut self.stations[self.current];
        if let Some(remark) = station.work.remark.take() {
            context.notice(Topic::Link, &station.device.name, remark);
        }
    }

    fn time_out(&mut self, context: &mut Context) {
        if self.framer.is_in_mid_frame() && !self.is_stopping() {
            let text = format!(
                "the reply stopped after {}",
                escape_start(self.framer.frame())
            );
            context.notice(Topic::Link, &self.stations[self.current].device.name, text);
        }
        self.give_up(Fault::TIMEOUT, context);
    }

    pub(super) fn give_up(&mut self, cause: Fault, context: &mut Context) {
        context.out.mark(Mark::Timeout { port: self.port });
        let station = &self.stations[self.current];
        let mut quiet = self.bounded(self.quiet_after_silence());
        // Nobody should wait long at the stop for an instrument that has been silent before.
        if self.is_stopping() && !station.has_answered && station.health.link != LinkState::Up {
            quiet = self.pacing.reply_gap(quiet);
        }
        self.fail(JobFailure::Silence(cause), quiet, context.now);
        if let Some(talker) = &mut self.talker {
            talker.awaited_until = None;
            self.state = LineState::Idle;
        }
    }

    /// Ends the running job, and lets the line be quiet for a while.
    pub(super) fn fail(&mut self, failure: JobFailure, quiet: Duration, now: Time) {
        let station = &mut self.stations[self.current];
        // A job from before the stop says nothing about whether the safe values arrive.
        let is_old =
            self.running.is_some_and(|running| running.abandoned) && station.closing.is_some();
        let job = self.running.map(|running| running.job).filter(|_| !is_old);
        station.fail(job, failure, now);
        self.is_fresh = false;
        if self.is_socket && matches!(failure, JobFailure::Silence(_)) && !self.is_stopping() {
            // Have the stations with no inputs probed. Nothing else asks them,
            // and their reply tells a silent instrument from a dead connection.
            for neighbour in &mut self.stations {
                neighbour.has_answered &=
                    neighbour.has_inputs() || !neighbour.capabilities.can_probe;
            }
        }
        match (&mut self.running, job) {
            // One lost reply must not keep the other outputs from being set.
            (Some(running), Some(Job::Write | Job::Shutdown)) => {
                running.blind_until = Some(now + quiet);
                self.stations[self.current].work.is_blind = true;
                self.state = LineState::Idle;
            }
            _ => {
                self.running = None;
                self.settle(quiet, now);
            }
        }
    }

    pub(super) fn settle(&mut self, quiet: Duration, now: Time) {
        self.settle_until(now, quiet, now);
    }

    pub(super) fn settle_until(&mut self, earliest: Time, quiet: Duration, now: Time) {
        let quiet = self.bounded(quiet);
        let until = earliest.max(now + quiet);
        let give_up = until + quiet + self.bounded(self.stations[self.current].settings().timeout);
        self.state = LineState::Settling {
            quiet,
            until,
            give_up,
        };
    }
}
