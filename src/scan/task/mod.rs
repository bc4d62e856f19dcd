//! The order of a scan: read, regulate, write, regulate.

use std::sync::Arc;
use std::time::Duration;

use super::line::Line;
use super::schedule::Schedule;
use super::{
    Actions, Calendar, Command, Context, Event, Limit, LinkStatus, Mark, Plan, Progress, Readings,
    Stamp, Statistics, Status, Topic,
};
use crate::signal::time::show_duration;
use crate::signal::{Fault, Reading, Time};

/// With no period, this keeps a scan that waited for nothing from spinning.
const IDLE_PAUSE: Duration = Duration::from_millis(500);

#[derive(Debug, Clone, Copy, PartialEq)]
enum Phase {
    /// The ports are being opened.
    Unstarted,
    /// The links are being initialised, so that the first scan is as long as any other.
    Starting(Limit),
    Waiting,
    Reading {
        deadline: Time,
    },
    Writing {
        deadline: Time,
    },
    Stopping,
    Stopped,
}

pub struct Task {
    plan: Arc<Plan>,
    lines: Vec<Line>,
    progress: Progress,
    phase: Phase,
    schedule: Schedule,

    /// When the running scan began.
    began: (Time, Stamp),
    write_time: Duration,
    /// The outputs must go out without waiting for a scan.
    urgent: bool,
    raw: Vec<Reading>,
    unsent: Vec<Option<Fault>>,
    /// Why the run counts as failed, once it has stopped.
    failures: Vec<String>,
}

impl Task {
    pub fn new(plan: &Arc<Plan>) -> Self {
        Self::continuing(plan, Progress::new(plan))
    }

    pub fn continuing(plan: &Arc<Plan>, progress: Progress) -> Self {
        Self {
            plan: plan.clone(),
            lines: Line::all(plan),
            progress,
            phase: Phase::Unstarted,
            schedule: Schedule::new(plan.period, Time::ZERO, Limit::default()),

            began: (Time::ZERO, Calendar::default().stamp(Time::ZERO)),
            write_time: plan.timing().write,
            urgent: false,
            raw: vec![Err(Fault::NO_VALUE); plan.inputs.len()],
            unsent: vec![None; plan.outputs.len()],
            failures: Vec::new(),
        }
    }

    pub fn handle(&mut self, now: Time, event: Event, out: &mut dyn Actions) {
        let mut context = Context {
            now,
            calendar: self.progress.calendar,
            out,
        };
        let context = &mut context;
        match event {
            Event::Clock(wall) => context.calendar.set_wall(now, wall),
            Event::Opened { port } => self.lines[port].opened(context),
            Event::Lost { port, reason } => self.lines[port].lost(reason, context),
            Event::Start(limit) if self.phase == Phase::Unstarted => {
                self.phase = Phase::Starting(limit)
            }
            Event::Start(_) | Event::Tick => {}
            Event::Received { port, mut bytes } => {
                // A reply that is handed over after its deadline is late, whichever thread woke first.
                if self.wake_at() < now {
                    self.advance(context);
                }
                // With no period, each line from an instrument that only talks is a scan of its own.
                while self.lines[port].receive(&mut bytes, context) {
                    self.advance(context);
                }
            }
            Event::Command(command) => self.obey(command, context),
            Event::Disk(problem) => self.progress.process.report_disk(problem, context),
            Event::Stop { reason } => self.stop(reason, context),
            Event::Resume { scan, outage } => {
                self.progress.statistics.scans = scan;
                self.progress.process.resume(outage, context);
            }
        }
        self.advance(context);
        self.progress.calendar = context.calendar;
    }

    /// When it next needs a [`Event::Tick`], if nothing else happens first.
    pub fn wake_at(&self) -> Time {
        let own = match self.phase {
            Phase::Waiting => self.schedule.due(),
            Phase::Reading { deadline } | Phase::Writing { deadline } => deadline,
            Phase::Unstarted | Phase::Starting(_) | Phase::Stopping => Time::NEVER,
            Phase::Stopped => return Time::NEVER,
        };
        self.lines.iter().map(Line::wake_at).fold(own, Time::min)
    }

    pub fn is_stopped(&self) -> bool {
        self.phase == Phase::Stopped
    }

    pub fn calendar(&self) -> &Calendar {
        &self.progress.calendar
    }

    pub fn statistics(&self) -> Statistics {
        self.progress.statistics
    }

    pub fn progress(&mut self) -> &mut Progress {
        &mut self.progress
    }

    pub fn failures(&self) -> &[String] {
        &self.failures
    }

    /// For each port, the bytes that make its outputs safe: a task that has hung cannot be asked for them.
    pub fn safe_bytes(&self) -> Vec<Vec<u8>> {
        let safe = self.progress.process.safe_outputs();
        self.lines
            .iter()
            .map(|line| line.last_words(&safe))
            .collect()
    }

    pub fn links_on(&self, port: usize) -> impl Iterator<Item = LinkStatus> {
        self.lines[port].statuses().map(|(_, status)| status)
    }

    pub fn status(&self) -> Status {
        let mut links = vec![LinkStatus::Up; self.plan.devices.len()];
        self.lines
            .iter()
            .flat_map(Line::statuses)
            .for_each(|(device, status)| links[device] = status);
        Status {
            links,
            ..self.progress.status()
        }
    }

    fn advance(&mut self, context: &mut Context) {
        loop {
            for line in &mut self.lines {
                line.advance(context);
                line.statuses().for_each(|(device, status)| {
                    self.progress.process.report_link(device, status, context)
                });
            }
            let now = context.now;
            match self.phase {
                Phase::Waiting | Phase::Reading { .. } if std::mem::take(&mut self.urgent) => {
                    _ = self.write(context)
                }
                Phase::Starting(limit) if self.lines.iter().all(Line::is_initialised) => {
                    self.start(limit, context)
                }
                Phase::Waiting if self.schedule.is_over(now) => {
                    self.stop("the run is complete", context)
                }
                Phase::Waiting if now >= self.schedule.due() => self.begin_scan(context),
                Phase::Reading { deadline }
                    if now >= deadline || !self.lines.iter().any(Line::is_reading) =>
                {
                    self.regulate(context)
                }
                Phase::Writing { deadline }
                    if now >= deadline || !self.lines.iter().any(Line::is_writing) =>
                {
                    self.end_scan(context)
                }
                Phase::Stopping if self.lines.iter().all(Line::is_finished) => self.finish(context),
                _ => return,
            }
        }
    }

    fn lines_clear_at(&self, now: Time) -> Time {
        self.lines.iter().map(Line::clear_at).fold(now, Time::max)
    }

    fn start(&mut self, limit: Limit, context: &mut Context) {
        let first = self.lines_clear_at(context.now);
        context.calendar.origin.get_or_insert(first);
        (self.schedule, self.phase) = (
            Schedule::new(self.plan.period, first, limit),
            Phase::Waiting,
        );
    }

    fn begin_scan(&mut self, context: &mut Context) {
        let now = context.now;
        let skipped = self.schedule.skip_missed(now);
        if skipped > 0 {
            return self.count_overrun(skipped, "the scan task was held up", context);
        }
        context
            .out
            .mark(Mark::ScanBegins(self.progress.statistics.scans));
        (self.began, self.progress.statistics.lateness) =
            ((now, context.calendar.stamp(now)), now - self.schedule.slot);

        // A period that is too short for the line gives overruns, and not a log of nothing but faults.
        let usual = self
            .schedule
            .slot_end(self.write_time + self.plan.period / 20);
        let deadline = self
            .lines
            .iter()
            .map(|line| line.needs_for_reading(now))
            .fold(usual, Time::max);
        self.lines
            .iter_mut()
            .for_each(|line| line.begin_reading(deadline));
        self.phase = Phase::Reading { deadline };
    }

    fn regulate(&mut self, context: &mut Context) {
        self.lines
            .iter_mut()
            .for_each(|line| line.end_reading(&mut self.raw));
        context.out.mark(Mark::InputsRead);
        if self.plan.is_paced_by_talker() {
            self.began.1 = context.calendar.stamp(context.now);
        }
        let link_initialised = self
            .lines
            .iter_mut()
            .fold(false, |any, line| line.take_initialised() | any);
        let readings = Readings {
            slot: self.schedule.slot,
            link_initialised,
            raw: &self.raw,
        };
        context.out.readings(readings);
        self.progress.process.regulate(readings, context);
        let usual = self.schedule.slot_end(self.plan.period / 50);
        self.phase = Phase::Writing {
            deadline: self.write(context).max(usual),
        };
    }

    /// Returns the time by which the writing should be done.
    fn write(&mut self, context: &Context) -> Time {
        let values = self.progress.process.settle_outputs();
        self.lines
            .iter_mut()
            .map(|line| line.begin_writing(values, context.now))
            .fold(context.now, Time::max)
    }

    fn end_scan(&mut self, context: &mut Context) {
        let now = context.now;
        self.lines
            .iter()
            .for_each(|line| line.writing_faults(&mut self.unsent));
        if self.unsent.iter().any(Option::is_some) {
            context.out.unsent(&self.unsent);
        }
        self.progress.process.end_scan(
            self.progress.statistics.scans,
            self.began.1,
            &self.unsent,
            context,
        );
        context.out.mark(Mark::ScanEnds);
        (
            self.progress.statistics.scans,
            self.progress.statistics.scan_time,
        ) = (self.progress.statistics.scans + 1, now - self.began.0);

        let is_idle = now == self.began.0 && !self.lines.iter().any(Line::is_listening);
        let free_at = match self.lines_clear_at(now) {
            clear if is_idle && (clear == now || !self.raw.is_empty()) => {
                clear.max(now + IDLE_PAUSE)
            }
            clear => clear,
        };
        let skipped = self.schedule.finish_scan(now, free_at);
        if skipped > 0 {
            self.count_overrun(
                skipped,
                &format!(
                    "the scan took {}",
                    show_duration(self.progress.statistics.scan_time)
                ),
                context,
            );
        }
        self.phase = Phase::Waiting;
    }

    fn count_overrun(&mut self, skipped: u64, cause: &str, context: &mut Context) {
        self.progress.statistics.overruns += 1;
        context.notice(
            Topic::Overrun,
            "",
            format!("{cause}; slots skipped: {skipped}"),
        );
    }

    fn obey(&mut self, command: &Command, context: &mut Context) {
        if matches!(self.phase, Phase::Stopping | Phase::Stopped) {
            return;
        }
        self.progress.process.obey(command, context);
        match command {
            Command::Initialise => self.lines.iter_mut().for_each(Line::initialise),
            Command::Safe => self.urgent = true,
            _ => {}
        }
    }

    fn stop(&mut self, reason: &str, context: &mut Context) {
        match self.phase {
            Phase::Stopping | Phase::Stopped => return,
            Phase::Writing { .. } => self.end_scan(context),
            _ => {}
        }
        context.notice(Topic::Run, "", format!("stopping: {reason}"));
        let safe = self.progress.process.safe_outputs();
        self.lines
            .iter_mut()
            .for_each(|line| line.stop(&safe, context));
        self.phase = Phase::Stopping;
    }

    fn finish(&mut self, context: &mut Context) {
        for (device, reached) in self.lines.iter().flat_map(Line::safe_outputs_sent) {
            let name = &self.plan.devices[device].name;
            let is_silent = self
                .lines
                .iter()
                .flat_map(Line::statuses)
                .any(|(at, link)| at == device && link.is_down());
            if reached && is_silent {
                context.notice(
                    Topic::Alarm,
                    name,
                    "safe outputs sent, but it does not answer: check them by hand",
                );
            } else if reached {
                context.notice(Topic::Run, name, "safe outputs sent");
            } else {
                context.notice(Topic::Alarm, name, "its outputs could not be made safe");
                self.failures
                    .push(format!("the outputs of `{name}` could not be made safe"));
            }
        }
        let unopened = self
            .plan
            .ports()
            .zip(&self.lines)
            .filter(|(_, line)| !line.was_ever_open());
        self.failures.extend(
            unopened.map(|((name, _), _)| format!("the port of `{name}` could never be opened")),
        );
        context.out.mark(Mark::Stopped);
        self.phase = Phase::Stopped;
    }
}

#[cfg(test)]
mod tests;
