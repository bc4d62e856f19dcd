//! The order of a scan: read, regulate, write, regulate.

use std::sync::Arc;
use std::time::Duration;

use index_vec::IndexVec;

use super::line::Line;
use super::schedule::Schedule;
use super::{
    Actions, Calendar, Context, DeviceId, Event, Limit, Mark, OperatorCommand, Plan, PortId,
    Progress, Readings, RunFailure, Stamp, Statistics, Status, Topic, safe_stop,
};

use crate::signal::time::show_duration;
use crate::signal::{Fault, Reading, Time};

/// With no period, the pause after a scan that waited for nothing. Without it the task would spin.
const IDLE_PAUSE: Duration = Duration::from_millis(500);

/// Where the task is in the run, and in the current scan.
#[derive(Debug, Clone, Copy, PartialEq)]
enum ScanPhase {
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

/// The scan task: takes events, and drives the lines and the process through each scan.
pub struct Task {
    plan: Arc<Plan>,
    lines: IndexVec<PortId, Line>,
    /// The time of the last event.
    now: Time,
    progress: Progress,
    phase: ScanPhase,
    schedule: Schedule,

    /// When the running scan began.
    began: (Time, Stamp),
    write_time: Duration,

    raw: Vec<Reading>,
    unsent: Vec<Option<Fault>>,
    /// Why the run counts as failed, once it has stopped.
    failures: Vec<RunFailure>,
}

impl Task {
    pub fn new(plan: &Arc<Plan>) -> Self {
        Self::continuing(plan, Progress::new(plan))
    }

    pub fn continuing(plan: &Arc<Plan>, progress: Progress) -> Self {
        Self {
            plan: plan.clone(),
            lines: Line::all(plan).collect(),
            now: Time::ZERO,
            progress,
            phase: ScanPhase::Unstarted,
            schedule: Schedule::new(plan.period, Time::ZERO, Limit::default()),

            began: (Time::ZERO, Calendar::default().stamp(Time::ZERO)),
            write_time: plan.timing().write,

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
            Event::Opened { port, is_socket } => self.lines[port].opened(is_socket, context),
            Event::Lost { port, reason } => self.lines[port].lost(reason, context),
            Event::Start(limit) if self.phase == ScanPhase::Unstarted => {
                self.phase = ScanPhase::Starting(limit)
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
            Event::Command { command, sender } => self.obey(command, sender, context),
            Event::Disk(problem) => self.progress.process.report_disk(problem, context),
            Event::Stop { reason } => self.stop(reason, context),
            Event::Modelled { signal, value } => self.progress.process.take_modelled(signal, value),
            Event::Outage(outage) => self.wake(outage, context),
            Event::Resume {
                scan,
                outage,
                is_in_doubt,
            } => {
                self.progress.statistics.scans = scan;
                self.progress.process.resume(outage, is_in_doubt, context);
                for line in &mut self.lines {
                    line.recall(|output| self.progress.process.recollection(output));
                }
            }
        }
        self.advance(context);
        self.now = now;
        self.progress.calendar = context.calendar;
    }

    /// When the task next needs an [`Event::Tick`], if nothing else happens first.
    pub fn wake_at(&self) -> Time {
        let own = match self.phase {
            ScanPhase::Waiting => self.schedule.due(),
            ScanPhase::Reading { deadline } | ScanPhase::Writing { deadline } => deadline,
            ScanPhase::Unstarted | ScanPhase::Starting(_) | ScanPhase::Stopping => Time::NEVER,
            ScanPhase::Stopped => return Time::NEVER,
        };
        self.lines
            .iter()
            .map(|line| line.wake_at(self.now))
            .fold(own, Time::min)
    }

    pub fn is_stopped(&self) -> bool {
        self.phase == ScanPhase::Stopped
    }

    pub fn plan(&self) -> &Plan {
        &self.plan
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

    pub fn failures(&self) -> &[RunFailure] {
        &self.failures
    }

    pub fn is_stopping(&self) -> bool {
        matches!(self.phase, ScanPhase::Stopping | ScanPhase::Stopped)
    }

    pub fn status(&self) -> Status {
        let mut status = self.progress.status();
        for (device, link, _) in self.lines.iter().flat_map(Line::statuses) {
            status.links[device] = link;
        }
        status
    }

    fn advance(&mut self, context: &mut Context) {
        loop {
            self.advance_lines(context);
            let now = context.now;
            let any = |is: fn(&Line) -> bool| self.lines.iter().any(is);
            match self.phase {
                ScanPhase::Starting(limit) if self.lines.iter().all(Line::is_initialised) => {
                    self.start(limit, context)
                }
                ScanPhase::Waiting if self.schedule.is_over(now) => {
                    self.stop("the run is complete", context)
                }
                ScanPhase::Waiting if now >= self.schedule.due() => self.begin_scan(context),
                ScanPhase::Reading { deadline } if now >= deadline || !any(Line::is_reading) => {
                    self.regulate(context)
                }
                ScanPhase::Writing { deadline } if now >= deadline || !any(Line::is_writing) => {
                    self.end_scan(context)
                }
                ScanPhase::Stopping if self.lines.iter().all(|line| line.is_finished(now)) => {
                    self.finish(context)
                }
                _ => return,
            }
        }
    }

    fn advance_lines(&mut self, context: &mut Context) {
        let process = &mut self.progress.process;
        for line in &mut self.lines {
            line.advance(context);
            while let Some((output, trip)) = line.take_trip() {
                context.out.mark(Mark::Tripped(output, trip));
                process.report_self_trip(output, trip, context);
            }
            for (device, status, is_identified) in line.statuses() {
                process.report_link(device, status, context);
                context.out.identified(device, is_identified);
            }
        }
    }

    fn lines_clear_at(&self, now: Time) -> Time {
        self.lines.iter().map(Line::clear_at).fold(now, Time::max)
    }

    fn start(&mut self, limit: Limit, context: &mut Context) {
        let first = self.lines_clear_at(context.now);
        context.calendar.origin.get_or_insert(first);
        self.schedule = Schedule::new(self.plan.period, first, limit);
        self.phase = ScanPhase::Waiting;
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
        self.began = (now, context.calendar.stamp(now));
        self.progress.statistics.lateness = now - self.schedule.slot;

        // Extend the deadline to what the lines need, so that too short a period gives overruns and not only faults.
        let usual = self
            .schedule
            .slot_end(self.write_time + self.plan.period / 20);
        let deadline = self
            .lines
            .iter()
            .map(|line| line.needs_for_reading(now))
            .fold(usual, Time::max);
        for line in &mut self.lines {
            line.begin_reading(self.schedule.slot, deadline);
        }
        self.phase = ScanPhase::Reading { deadline };
    }

    fn regulate(&mut self, context: &mut Context) {
        let mut link_initialised = false;
        for line in &mut self.lines {
            line.end_reading(&mut self.raw);
            link_initialised |= line.take_initialised();
        }
        context.out.mark(Mark::InputsRead);
        if self.plan.is_paced_by_talker() {
            self.began.1 = context.calendar.stamp(context.now);
        }
        let readings = Readings {
            slot: self.schedule.slot,
            link_initialised,
            raw: &self.raw,
        };
        context.out.readings(readings);
        let process = &mut self.progress.process;
        process.regulate(readings, context);
        let slot_end = self.schedule.slot_end(self.plan.period / 50);
        let mut deadline = slot_end;
        for line in &mut self.lines {
            deadline = deadline.max(line.begin_writing(
                |output| process.wanted(output),
                |device| process.has_turn(device),
                [context.now, slot_end],
            ));
        }
        self.phase = ScanPhase::Writing { deadline };
    }

    /// Sends safe values without waiting for the next scan. A scan that is writing ends, and is logged as it stands.
    fn write_at_once(&mut self, context: &mut Context) {
        if matches!(self.phase, ScanPhase::Writing { .. }) {
            self.end_scan(context);
        }
        for line in &mut self.lines {
            line.begin_writing(
                |output| self.progress.process.wanted_at_once(output),
                |_| true,
                [context.now, self.schedule.due()],
            );
        }
    }

    fn end_scan(&mut self, context: &mut Context) {
        let now = context.now;
        for line in &mut self.lines {
            line.end_writing(&mut self.unsent);
        }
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
        self.progress.statistics.scans += 1;
        self.progress.statistics.scan_time = now - self.began.0;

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
        for line in &mut self.lines {
            line.scan_ends(now, self.schedule.slot);
        }
        self.phase = ScanPhase::Waiting;
    }

    fn count_overrun(&mut self, skipped: u64, cause: &str, context: &mut Context) {
        self.progress.statistics.overruns += 1;
        context.notice(
            Topic::Overrun,
            "",
            format!("{cause}; slots skipped: {skipped}"),
        );
    }

    fn obey(&mut self, command: &OperatorCommand, sender: &str, context: &mut Context) {
        if self.is_stopping() {
            return;
        }
        self.progress.process.obey(command, sender, context);
        match command {
            OperatorCommand::Initialise => self.initialise(),
            OperatorCommand::Safe => self.write_at_once(context),
            _ => {}
        }
    }

    fn initialise(&mut self) {
        for line in &mut self.lines {
            line.initialise();
        }
    }

    /// Recovers from an outage. The instruments are set up again, as anything may have happened to them meanwhile.
    fn wake(&mut self, outage: Duration, context: &mut Context) {
        if !self.is_stopping() {
            self.progress.process.wake(outage, context);
            self.initialise();
            self.write_at_once(context);
        }
    }

    fn stop(&mut self, reason: &str, context: &mut Context) {
        match self.phase {
            ScanPhase::Stopping | ScanPhase::Stopped => return,
            ScanPhase::Writing { .. } => self.end_scan(context),
            _ => {}
        }
        for line in &mut self.lines {
            line.tell_losses(true, context);
        }
        context.notice(Topic::Run, "", format!("stopping: {reason}"));
        context.out.mark(Mark::Stopping);
        self.progress.process.stop();
        for line in &mut self.lines {
            line.stop(context.now);
        }
        self.phase = ScanPhase::Stopping;
    }

    fn finish(&mut self, context: &mut Context) {
        let plan = &*self.plan;
        for line in &self.lines {
            let name =
                |device: DeviceId, at: usize| plan.output_name(plan.devices[device].outputs[at]);
            self.failures.extend(safe_stop::report(line, name, context));
        }
        let unopened = self
            .plan
            .ports()
            .zip(&self.lines)
            .filter(|(_, line)| !line.was_ever_open());
        self.failures
            .extend(unopened.map(|((name, _), _)| RunFailure::NeverOpened(name.into())));
        context.out.mark(Mark::Stopped);
        self.phase = ScanPhase::Stopped;
    }
}

#[cfg(test)]
mod tests;
