//! The scan task with its actions wired to ports, files and an observer. Live and simulated runs both use it.

use std::collections::VecDeque;
use std::sync::Arc;

use std::time::Duration;

use index_vec::IndexVec;

use super::answers::PendingAnswers;
use super::port::SharedPort;
use super::vitals::Vitals;
use super::{Control, Controls, Order, OrderKind, platform};
use crate::emulation::{Bench, Edge, Happening, PlantsBesideScan};
use crate::observer::Observer;
use crate::record::journal::{Entry, Record};
use crate::record::{Disk, Recorder};
use crate::scan::{
    Actions, Answer, DeviceId, Event, Mark, Notice, OperatorCommand, PortId, Readings, Row, Task,
    Topic,
};
use crate::signal::{Fault, Time};

/// Orders that the operating system queued during an outage arrive within this time after the process wakes.
const BACKLOG: Duration = Duration::from_secs(1);
const UNPLUGGED: &str = "the emulated adapter is unplugged";

/// A running scan task, with its [`Sinks`] and the commands that are scheduled for it.
pub struct Session<O> {
    pub task: Task,
    pub sinks: Sinks<O>,
    /// Commands that are still to come, counted from the first scan.
    timeline: VecDeque<(Duration, OperatorCommand)>,
    received: Vec<u8>,
    has_disk_problem: bool,
    is_stopping: bool,
    answers: PendingAnswers,
    /// When the last outage ended.
    pub woke_at: Option<Time>,
    /// Which plant cannot go on, and why.
    pub breakdown: Option<String>,
}

/// Where the scan task's actions go: the ports, the bench, the files and the observer.
pub struct Sinks<O> {
    pub now: Time,
    /// `None` for a port that is emulated.
    pub ports: IndexVec<PortId, Option<SharedPort>>,
    pub bench: Bench,
    pub beside_scan: PlantsBesideScan,
    pub recorder: Option<Recorder>,
    pub observer: O,
    pub vitals: Arc<Vitals>,
    /// Emulated ports that the task has asked to have opened anew.
    pub reopening: Vec<PortId>,
    pub last_answer: Option<Notice>,
}

impl<O: Observer> Session<O> {
    pub fn new(task: Task, sinks: Sinks<O>, timeline: Vec<(Duration, OperatorCommand)>) -> Self {
        Self {
            task,
            sinks,
            timeline: timeline.into(),
            received: Vec::new(),
            has_disk_problem: false,
            is_stopping: false,
            answers: PendingAnswers::default(),
            woke_at: None,
            breakdown: None,
        }
    }

    pub fn handle(&mut self, now: Time, event: Event) {
        // Threads read the clock before they get the lock, and the recording's time must never go back.
        let now = now.max(self.sinks.now);
        self.sinks.now = now;
        self.sinks.note(Entry::Event(event));
        self.sinks.beside_scan.note(event);
        self.task.handle(now, event, &mut self.sinks);
        let origin = self.task.calendar().origin;
        self.sinks.bench.set_origin(origin);
        self.sinks.vitals.set_origin(origin);
        if let Some(recorder) = &mut self.sinks.recorder {
            recorder.event_done(now);
        }
        self.save_checkpoint();
        while let Some(cue) = self.sinks.observer.take_cue() {
            self.sinks.bench.give_cue(cue.id, cue.at);
            self.timeline.extend(cue.commands);
            self.timeline.make_contiguous().sort_by_key(|(at, _)| *at);
        }
        if let Some(port) = self.sinks.reopening.pop() {
            self.open_emulated(port, now);
        }
        self.attend_to_plants(now);
    }

    /// A plant that has broken down stops the run.
    fn attend_to_plants(&mut self, now: Time) {
        if self.breakdown.is_none() {
            let in_scan = self.task.progress().process.breakdown();
            self.breakdown = self
                .sinks
                .bench
                .failure()
                .or(in_scan)
                .map(String::from)
                .or(self.sinks.beside_scan.failure());
        }
        match self.breakdown.clone() {
            Some(why) => self.stop(now, &why),
            None if !self.task.is_stopping() => {
                if let Some(event) = self.sinks.beside_scan.take_news() {
                    self.handle(now, event);
                }
            }
            None => {}
        }
    }

    /// Saves a checkpoint if one is due.
    pub fn save_checkpoint(&mut self) {
        let Sinks {
            now,
            recorder,
            bench,
            ..
        } = &mut self.sinks;
        if let Some(recorder) = recorder
            .as_mut()
            .filter(|recorder| recorder.wants_checkpoint())
        {
            recorder.checkpoint(*now, self.task.progress(), bench);
        }
    }

    /// When the task or the timeline is next due.
    pub fn wake_at(&self) -> Time {
        self.task.wake_at().min(self.next_command_at())
    }

    fn next_command_at(&self) -> Time {
        self.timeline
            .front()
            .zip(self.task.calendar().origin)
            .map_or(Time::NEVER, |((at, _), origin)| origin + *at)
    }

    /// Does the next thing that is due by `until`. False if there is none.
    /// A tick or a command gets the time `woken` if that is given, and else the time at which it was due.
    pub fn step(&mut self, until: Time, woken: Option<Time>) -> bool {
        let wake_at = self.wake_at();
        let mut received = std::mem::take(&mut self.received);
        let happening = self.sinks.bench.advance(until.min(wake_at), &mut received);
        match happening {
            Some((at, Happening::Received { port })) => self.handle(
                at,
                Event::Received {
                    port,
                    bytes: &received,
                },
            ),
            Some((at, Happening::Unplugged { port })) => self.handle(
                at,
                Event::Lost {
                    port,
                    reason: UNPLUGGED,
                },
            ),
            Some((at, Happening::Plugged { port })) => self.open_emulated(port, at),
            Some((at, Happening::Injected(edge))) => self.pass_on(edge, at),
            None if wake_at > until || wake_at == Time::NEVER => {}
            None => {
                let now = woken.unwrap_or(wake_at);
                let is_due = self.next_command_at() <= wake_at;
                match self.timeline.pop_front_if(|_| is_due) {
                    Some((_, command)) => self.handle(now, Event::command(&command)),
                    None => self.handle(now, Event::Tick),
                }
            }
        }
        self.received = received;
        happening.is_some() || wake_at <= until && wake_at != Time::NEVER
    }

    /// Gives the scan task the command for an injected fault that the task has to carry out itself.
    pub fn pass_on(&mut self, edge: Edge, now: Time) {
        if let Some(command) = self.sinks.bench.command_for(edge) {
            self.handle(now, Event::command(&command));
        }
    }

    pub fn open_emulated(&mut self, port: PortId, now: Time) {
        let bench = &mut self.sinks.bench;
        let event = if bench.is_plugged(port) {
            bench.port_opened(port, now);
            Event::Opened {
                port,
                is_socket: bench.is_socket(port),
            }
        } else {
            Event::Lost {
                port,
                reason: UNPLUGGED,
            }
        };
        self.handle(now, event);
    }

    pub fn obey(&mut self, now: Time, control: Control) {
        match control {
            Control::Order(order) => self.take_order(now, &order),
            Control::Refresh => self.sinks.observer.refresh(&self.task.status()),
            Control::Nudge => {}
        }
    }

    fn take_order(&mut self, now: Time, order: &Order) {
        let answer = self.carry_out(now, order);
        self.sinks.observer.refresh(&self.task.status());
        let disk = self.sinks.recorder.as_ref().map(Recorder::disk);
        self.answers.add(order.id, answer, disk);
    }

    fn carry_out(&mut self, now: Time, order: &Order) -> Answer {
        let is_old = platform::uptime().saturating_sub(order.given_at) > Order::LIFETIME
            || self.woke_at.is_some_and(|woke| now - woke < BACKLOG);
        // An `acknowledge` from before an outage would clear an alarm that nobody has seen.
        if is_old && !order.kind.can_come_late() {
            return Err(
                "it was given while the run stood still: look at the run, and give it again".into(),
            );
        }
        let sender = &order.sender;
        match &order.kind {
            OrderKind::Stop => {
                self.stop(now, &format!("asked by {sender}"));
                Ok("stop".into())
            }
            OrderKind::Command(command) => {
                self.sinks.last_answer = None;
                self.handle(now, Event::Command { command, sender });
                let answer = self
                    .sinks
                    .last_answer
                    .take()
                    .and_then(|notice| notice.answer_to(command));
                answer.unwrap_or_else(|| Err("the run is stopping".into()))
            }
        }
    }

    pub fn answer_orders(&mut self) {
        let disk = self.sinks.recorder.as_ref().map(Recorder::disk);
        let awaited = disk.filter(|_| !self.task.is_stopped());
        self.answers.give(awaited, &mut self.sinks.observer);
    }

    /// Checks the flags that other threads set, such as a stop or a disk problem, and turns them into events.
    pub fn poll(&mut self, now: Time, controls: &Controls) {
        self.answer_orders();
        self.sinks.observer.idle();
        // A stopping task makes no rows and has deadlines of its own, so the watchdog gets its beat from here.
        if self.task.is_stopping() {
            self.sinks.vitals.beat();
        }
        if let Some(reason) = controls.stop_reason() {
            self.stop(now, reason.text());
        }
        let disk = self.sinks.recorder.as_ref().map(Recorder::disk);
        for incident in disk.map(Disk::take_incidents).unwrap_or_default() {
            self.handle(now, Event::Disk(Some(&incident)));
            self.handle(now, Event::Disk(None));
            self.has_disk_problem = false;
        }
        let disk = self.sinks.recorder.as_ref().map(Recorder::disk);
        if let Some(problem) = disk
            .filter(|disk| disk.has_problem() != self.has_disk_problem)
            .map(|disk| disk.problem())
        {
            self.has_disk_problem = problem.is_some();
            self.handle(now, Event::Disk(problem.as_deref()));
        }
    }

    /// Whether the run was told to stop, and did not end by itself.
    pub fn was_stopped(&self) -> bool {
        self.is_stopping
    }

    pub fn has_disk_problem(&self) -> bool {
        self.has_disk_problem
    }

    pub fn stop(&mut self, now: Time, reason: &str) {
        if !std::mem::replace(&mut self.is_stopping, true) && !self.task.is_stopped() {
            self.handle(now, Event::Stop { reason });
        }
    }
}

impl<O: Observer> Sinks<O> {
    fn note(&mut self, entry: Entry) {
        self.record(Record::Entry(entry));
        self.observer.entry(self.now, entry);
    }

    fn record(&mut self, record: Record) {
        if let Some(recorder) = &mut self.recorder {
            recorder.record(self.now, record);
        }
    }
}

impl<O: Observer> Actions for Sinks<O> {
    fn send(&mut self, port: PortId, bytes: &[u8]) {
        match &self.ports[port] {
            Some(real) => real.send(bytes),
            None => self.bench.send(port, bytes, self.now),
        }
        self.note(Entry::Sent { port, bytes });
    }

    fn mark(&mut self, mark: Mark) {
        self.note(Entry::Mark(mark));
        if let Mark::Reopen { port } = mark {
            match &self.ports[port] {
                Some(real) => real.ask_to_reopen(),
                None => self.reopening.push(port),
            }
        }
    }

    fn identified(&mut self, device: DeviceId, is_identified: bool) {
        self.vitals.set_identified(device, is_identified);
    }

    fn readings(&mut self, readings: Readings) {
        self.record(Record::Readings(readings));
        self.observer.readings(readings);
    }

    fn unsent(&mut self, faults: &[Option<Fault>]) {
        self.record(Record::Unsent(faults));
    }

    fn row(&mut self, row: &Row) {
        if let Some(recorder) = &mut self.recorder {
            recorder.row(self.now, row);
        }
        self.bench.note_row(row.cells);
        self.beside_scan.follow(row);
        self.bench.follow_real_outputs(row.cells, self.now);
        self.observer
            .actuators(&|output| self.bench.actuator(output));
        self.observer.row(row);
        self.vitals.beat();
    }

    fn notice(&mut self, notice: Notice) {
        if let Some(recorder) = &mut self.recorder {
            recorder.notice(self.now, &notice);
        }
        self.observer.notice(&notice);
        if matches!(notice.topic, Topic::Operator | Topic::Refused) {
            self.last_answer = Some(notice);
        }
    }
}
