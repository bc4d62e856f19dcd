//! Real ports and real time.
//!
//! Each port has a thread that hands its bytes to the scan task itself, so a reading costs no switch
//! between threads. One more thread keeps time, and the caller's own thread is the watchdog.

use std::io::Read;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::platform::make_thread_punctual;
use super::port::{PortReader, SharedPort, is_idle};
use super::session::Session;
use super::{Clock, Control, Controls, Inbox, POLL, wall_clock};
use crate::observer::Observer;
use crate::scan::{Event, PortId};
use crate::signal::Time;

const FIRST_RETRY: Duration = Duration::from_millis(100);
const LAST_RETRY: Duration = Duration::from_secs(2);
/// The timekeeper runs several times a second, so a gap this long means that the computer slept or alio was suspended.
const OUTAGE: Duration = Duration::from_secs(3);
const WALL_CLOCK_STEP: jiff::SignedDuration = jiff::SignedDuration::from_millis(100);

/// A run on real time: the state that its port threads, its timekeeper and its watchdog share.
pub struct Live<O> {
    /// `None` once the run is over. Poisoned if the scan task has panicked.
    pub session: Mutex<Option<Session<O>>>,
    pub clock: Clock,
    pub controls: Controls,
    /// When the timekeeper means to wake, in microseconds.
    alarm_set_for: AtomicU64,
    /// When any thread last had the session, in microseconds.
    last_seen: AtomicU64,
}

impl<O: Observer + 'static> Live<O> {
    /// `readers` has an entry for each real port: its id, and its reading end if it is open.
    /// The handle is that of the timekeeper, which ends when the scan task has stopped.
    pub fn start(
        session: Session<O>,
        clock: Clock,
        readers: Vec<(PortId, Option<PortReader>)>,
        inbox: Inbox,
    ) -> (Arc<Self>, JoinHandle<()>) {
        let ports = session.sinks.ports.clone();
        let live = Arc::new(Self {
            session: Mutex::new(Some(session)),
            clock,
            controls: inbox.controls.clone(),
            alarm_set_for: AtomicU64::new(0),
            last_seen: AtomicU64::new(clock.now().micros()),
        });
        for (port, reader) in readers {
            let (live, shared) = (live.clone(), ports[port].clone());
            thread::spawn(move || live.tend_port(port, &shared?, reader));
        }
        let timekeeper = live.clone();
        (
            live,
            thread::spawn(move || _ = timekeeper.keep_time(&inbox)),
        )
    }

    /// `None` once the scan task has stopped or panicked.
    fn with_session<T>(&self, act: impl FnOnce(&mut Session<O>, Time) -> T) -> Option<T> {
        let mut guard = self.session.lock().ok()?;
        let session = guard
            .as_mut()
            .filter(|session| !session.task.is_stopped())?;
        let now = self.clock.now();
        let gap = now - Time::from_micros(self.last_seen.swap(now.micros(), Ordering::Relaxed));
        if gap >= OUTAGE {
            session.woke_at = Some(now);
            session.handle(now, Event::Outage(gap));
        }
        Some(act(session, now))
    }

    /// Calls `make` with the session locked, and gives the scan task the event that it returns, if any.
    fn handle<'a>(&self, make: impl FnOnce() -> Option<Event<'a>>) -> Option<()> {
        self.with_session(|session, now| {
            if let Some(event) = make().filter(|_| !session.task.is_stopped()) {
                session.handle(now, event);
            }
            if session.task.is_stopped()
                || next_due(session).micros() < self.alarm_set_for.load(Ordering::Relaxed)
            {
                self.controls.send(Control::Nudge);
            }
        })
    }

    fn keep_time(&self, inbox: &Inbox) -> Option<()> {
        make_thread_punctual();
        let (mut control, mut clock_checked) = (None, Time::ZERO);
        loop {
            let due = self.with_session(|session, now| {
                if now - clock_checked > POLL {
                    clock_checked = now;
                    follow_wall_clock(session, now);
                }
                // An emulator's reply that was on time must not count as late just because this thread woke late.
                while !session.task.is_stopped() && session.step(now, Some(now)) {}
                session.poll(now, &self.controls);
                if let Some(control) = control.take() {
                    session.obey(now, control);
                }
                let due = if session.task.is_stopped() {
                    now
                } else {
                    next_due(session).min(now + POLL)
                };
                self.alarm_set_for.store(due.micros(), Ordering::Relaxed);
                due
            })?;
            control = inbox.wait(due - self.clock.now());
        }
    }

    fn tend_port(
        &self,
        port: PortId,
        shared: &SharedPort,
        mut opened: Option<PortReader>,
    ) -> Option<()> {
        make_thread_punctual();
        let mut retry = FIRST_RETRY;
        loop {
            if let Some(reader) = opened.take() {
                let since = Instant::now();
                let why = self.read_until_lost(port, shared, reader)?;
                shared.discard();
                let reason = &format!("{} is lost: {why}", shared.address());
                self.handle(|| {
                    (!shared.wants_reopening()).then_some(Event::Lost { port, reason })
                })?;
                // The delay keeps growing for a port that opens only to fail at once, so that retries do not spin.
                if since.elapsed() > LAST_RETRY {
                    retry = FIRST_RETRY;
                }
            }
            let due = Instant::now() + retry;
            while Instant::now() < due && !shared.wants_reopening() {
                thread::sleep(FIRST_RETRY / 4);
            }
            retry = (retry * 2).min(LAST_RETRY);
            self.with_session(|_, _| ())
                .filter(|()| !shared.is_taken_over())?;
            opened = self.open(port, shared)?;
        }
    }

    fn open(&self, port: PortId, shared: &SharedPort) -> Option<Option<PortReader>> {
        match shared.connect() {
            Ok((reader, writer)) => {
                self.handle(|| {
                    shared.install(writer);
                    Some(Event::Opened {
                        port,
                        is_socket: shared.is_socket(),
                    })
                })?;
                Some(Some(reader))
            }
            Err(error) => {
                let reason = &error.one_line();
                self.handle(|| {
                    shared
                        .reopening_failed()
                        .then_some(Event::Lost { port, reason })
                })?;
                Some(None)
            }
        }
    }

    fn read_until_lost(
        &self,
        port: PortId,
        shared: &SharedPort,
        mut reader: PortReader,
    ) -> Option<String> {
        let mut buffer = [0; 4096];
        loop {
            match reader.read(&mut buffer) {
                _ if shared.is_taken_over() => return None,
                Ok(0) => return Some("the other end has closed it".into()),
                Ok(count) => self.handle(|| {
                    Some(Event::Received {
                        port,
                        bytes: &buffer[..count],
                    })
                })?,
                Err(error) if is_idle(&error) => self.with_session(|_, _| ())?,
                Err(error) => return Some(error.to_string()),
            }
            if let Some(reason) = shared
                .write_error()
                .or(shared.wants_reopening().then(String::new))
            {
                return Some(reason);
            }
        }
    }
}

fn next_due<O: Observer>(session: &Session<O>) -> Time {
    session.wake_at().min(session.sinks.bench.next_due())
}

/// Only the log's `time` column follows a step of the wall clock.
fn follow_wall_clock<O: Observer>(session: &mut Session<O>, now: Time) {
    let (shown, real) = (session.task.calendar().stamp(now).wall, wall_clock());
    if shown.offset != real.offset
        || shown.instant.duration_since(real.instant).abs() > WALL_CLOCK_STEP
    {
        session.handle(now, Event::Clock(real));
    }
}
