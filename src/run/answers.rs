//! A watcher's order is answered only once it would survive a crash.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use crate::observer::{Observer, OrderId};
use crate::record::{Disk, Ticket};
use crate::scan::Answer;

/// The longest that an answer waits for the disk. A failing disk has an alarm of its own, and must not hold it up.
const DISK_PATIENCE: Duration = Duration::from_secs(1);

/// Answers that wait until their commands are in the recording.
#[derive(Default)]
pub struct PendingAnswers(VecDeque<Pending>);

struct Pending {
    id: OrderId,
    answer: Answer,
    ticket: Option<Ticket>,
    since: Instant,
}

impl PendingAnswers {
    pub fn add(&mut self, id: OrderId, answer: Answer, disk: Option<&Disk>) {
        self.0.push_back(Pending {
            id,
            answer,
            ticket: disk.map(Disk::ticket),
            since: Instant::now(),
        });
    }

    /// Gives the answers whose commands `disk` has written. With no disk to wait for, that is all of them.
    pub fn give(&mut self, disk: Option<&Disk>, observer: &mut impl Observer) {
        let is_ready = |pending: &mut Pending| {
            pending.since.elapsed() > DISK_PATIENCE
                || disk
                    .zip(pending.ticket)
                    .is_none_or(|(disk, ticket)| disk.has_written(ticket))
        };
        while let Some(pending) = self.0.pop_front_if(is_ready) {
            observer.answer(pending.id, &pending.answer);
        }
    }
}
