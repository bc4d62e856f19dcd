//! Emulators and plants on a virtual clock: a day's run in a moment, and the same each time.

use std::time::{Duration, Instant};

use super::session::Session;
use super::{Inbox, Speed};
use crate::observer::Observer;
use crate::signal::Time;
use crate::signal::time::from_seconds;

/// The controls are checked at least once in this many events, even at full speed.
const BURST: u32 = 64;

pub fn run<O: Observer>(session: &mut Session<O>, speed: Speed, inbox: &Inbox) {
    let (began, origin) = (Instant::now(), session.sinks.now);
    while !session.task.is_stopped() {
        let (mut until, mut patience) = (Time::NEVER, Duration::ZERO);
        // Once told to stop, the run goes at full speed: a stop is not worth watching in slow motion.
        if let Speed::Times(factor) = speed
            && !session.was_stopped()
        {
            until = origin + from_seconds(began.elapsed().as_secs_f64() * factor);
            patience = from_seconds(
                (session.wake_at().min(session.sinks.bench.next_due()) - until).as_secs_f64()
                    / factor,
            );
        }
        let caught_up =
            !(0..BURST).all(|_| !session.task.is_stopped() && session.step(until, None));
        let now = if caught_up && until != Time::NEVER {
            until
        } else {
            session.sinks.now
        };
        session.poll(now, &inbox.controls);
        if session.has_disk_problem() {
            session.stop(now, "the files cannot be written");
        }
        if session.was_stopped() {
            patience = Duration::ZERO;
        }
        if let Some(control) = inbox.wait(patience) {
            session.obey(now, control);
        }
    }
}
