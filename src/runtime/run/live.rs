//! Real ports and the monotonic clock.
//!
//! Each port has a thread that hands its bytes to the scan task itself, so a reading costs no switch
//! between threads. One more thread keeps time, and the caller's own thread is the watchdog.

use std::io::Read;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::session::Session;
use crate::runtime::controls::{Control, POLL};
use crate::runtime::port::{Reader, SharedPort, is_idle};
use crate::runtime::{Controls, Inbox, Observer, wall_clock};
use crate::scan::{Event, LinkStatus};
use crate::signal::Time;

const FIRST_RETRY: Duration = Duration::from_millis(100);
const LAST_RETRY: Duration = Duration::from_secs(2);
/// A socket whose peer has lost power stays open for ever, so a silent one is opened anew this often.
const SILENT_SOCKET: Duration = Duration::from_secs(30);
const WALL_CLOCK_STEP: jiff::SignedDuration = jiff::SignedDuration::from_millis(100);

#[derive(Clone, Copy)]
pub struct Clock {
    began: Instant,
    at: Time,
}

impl Clock {
    pub fn starting_at(at: Time) -> Self {
        Self {
            began: Instant::now(),
            at,
        }
    }

    pub fn now(self) -> Time {
        self.at + self.began.elapsed()
    }
}

pub struct Live<O> {
    /// `None` once the run is over. Poisoned if the scan task has panicked.
    pub session: Mutex<Option<Session<O>>>,
    pub clock: Clock,
    pub controls: Controls,
    /// When the timekeeper means to wake, in microseconds.
    alarm_set_for: AtomicU64,
}

impl<O: Observer + 'static> Live<O> {
    /// `readers` has an entry for each real port: its place, and its reading end if it is open.
    /// The handle is that of the timekeeper, which ends when the scan task has stopped.
    pub fn start(
        session: Session<O>,
        clock: Clock,
        readers: Vec<(usize, Option<Reader>)>,
        inbox: Inbox,
    ) -> (Arc<Self>, JoinHandle<()>) {
        let ports = session.outlet.ports.clone();
        let live = Arc::new(Self {
            session: Mutex::new(Some(session)),
            clock,
            controls: inbox.controls.clone(),
            alarm_set_for: AtomicU64::new(0),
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
        Some(act(session, self.clock.now()))
    }

    fn handle(&self, event: Event) -> Option<()> {
        self.with_session(|session, now| {
            session.handle(now, event);
            if session.task.is_stopped()
                || next_due(session).micros() < self.alarm_set_for.load(Ordering::Relaxed)
            {
                self.controls.send(Control::Nudge);
            }
        })
    }

    fn keep_time(&self, inbox: &Inbox) -> Option<()> {
        let (mut control, mut clock_checked) = (None, Time::ZERO);
        loop {
            let due = self.with_session(|session, now| {
                if now - clock_checked > POLL {
                    clock_checked = now;
                    follow_wall_clock(session, now);
                }
                // What an emulator said in time is not late just because this thread was.
                while !session.task.is_stopped() && session.step(now, Some(now)) {}
                session.poll(now, &self.controls);
                control
                    .take()
                    .into_iter()
                    .for_each(|control| session.obey(now, control));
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
        port: usize,
        shared: &SharedPort,
        mut opened: Option<Reader>,
    ) -> Option<()> {
        let mut retry = FIRST_RETRY;
        loop {
            if let Some(reader) = opened.take() {
                let since = Instant::now();
                let reason = self.read_until_lost(port, shared, reader)?;
                shared.discard();
                self.handle(Event::Lost {
                    port,
                    reason: &format!("{} is lost: {reason}", shared.address()),
                })?;
                // A port that opens only to fail at once is not opened again in a spin.
                if since.elapsed() > LAST_RETRY {
                    retry = FIRST_RETRY;
                }
            }
            thread::sleep(retry);
            retry = (retry * 2).min(LAST_RETRY);
            self.with_session(|_, _| ())?;
            opened = shared.open().ok();
            if opened.is_some() {
                self.handle(Event::Opened { port })?;
            }
        }
    }

    fn read_until_lost(
        &self,
        port: usize,
        shared: &SharedPort,
        mut reader: Reader,
    ) -> Option<String> {
        let (mut buffer, mut quiet_since) = ([0; 4096], None);
        loop {
            match reader.read(&mut buffer) {
                Ok(0) => return Some("the other end has closed it".into()),
                Ok(count) => {
                    quiet_since = None;
                    self.handle(Event::Received {
                        port,
                        bytes: &buffer[..count],
                    })?;
                }
                Err(error) if is_idle(&error) => {
                    let is_silent = self.with_session(|session, _| {
                        session
                            .task
                            .links_on(port)
                            .all(|link| link == LinkStatus::Silent)
                    })?;
                    if shared.is_socket()
                        && is_silent
                        && quiet_since.get_or_insert_with(Instant::now).elapsed() > SILENT_SOCKET
                    {
                        return Some("nothing has come for a long time".into());
                    }
                }
                Err(error) => return Some(error.to_string()),
            }
            if let Some(reason) = shared.write_error() {
                return Some(reason);
            }
        }
    }
}

fn next_due<O: Observer>(session: &Session<O>) -> Time {
    session.wake_at().min(session.outlet.bench.next_due())
}

/// Scans follow the monotonic clock. Only the log's `time` column follows a step of the wall clock, or a sleep.
fn follow_wall_clock<O: Observer>(session: &mut Session<O>, now: Time) {
    let (shown, real) = (session.task.calendar().stamp(now).wall, wall_clock());
    if shown.offset != real.offset
        || shown.instant.duration_since(real.instant).abs() > WALL_CLOCK_STEP
    {
        session.handle(now, Event::Clock(real));
    }
}
