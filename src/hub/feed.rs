//! The run's end of the hub. It gathers news, and hands it over without making a scan wait.

use std::sync::mpsc::{SyncSender, TrySendError};

use super::{News, OwnedRow, RunPhase, Traffic};
use crate::observer::{Observer, OrderId};
use crate::protocol::Direction;
use crate::record::WhenFull;
use crate::record::journal::Entry;
use crate::replay::{Playback, PlaybackWatcher};
use crate::scan::{Answer, Event, Mark, Notice, Row, Status};
use crate::signal::Time;

/// If the hub stands still, this much is kept for it and no more.
const MOST_PENDING: usize = 100_000;

pub struct Feed {
    batches: SyncSender<Vec<News>>,
    when_full: WhenFull,
    pending: Vec<News>,
    origin: Option<Time>,
}

impl Feed {
    pub(super) fn new(batches: SyncSender<Vec<News>>, when_full: WhenFull) -> Self {
        Self {
            batches,
            when_full,
            pending: Vec::new(),
            origin: None,
        }
    }

    fn gather(&mut self, news: News) {
        if self.pending.len() < MOST_PENDING {
            self.pending.push(news);
        }
    }

    /// Virtual time makes rows far faster than a thread can be woken, so they go in batches.
    fn tell(&mut self, news: News) {
        const VIRTUAL_BATCH: usize = 64;
        self.gather(news);
        if self.when_full == WhenFull::Drop || self.pending.len() >= VIRTUAL_BATCH {
            self.hand_over();
        }
    }

    fn hand_over(&mut self) {
        if self.pending.is_empty() {
            return;
        }
        let batch = std::mem::take(&mut self.pending);
        match self.when_full {
            WhenFull::Wait => _ = self.batches.send(batch),
            WhenFull::Drop => {
                if let Err(TrySendError::Full(batch)) = self.batches.try_send(batch) {
                    self.pending = batch;
                }
            }
        }
    }
}

impl Drop for Feed {
    fn drop(&mut self) {
        self.when_full = WhenFull::Wait;
        self.hand_over();
    }
}

impl Observer for Feed {
    fn entry(&mut self, now: Time, entry: Entry) {
        let (port, message) = match entry {
            Entry::Sent { port, bytes } => (port, Some((Direction::Sent, bytes.into()))),
            Entry::Event(Event::Received { port, bytes }) => {
                (port, Some((Direction::Received, bytes.into())))
            }
            Entry::Mark(Mark::Timeout { port }) => (port, None),
            Entry::Mark(Mark::ScanBegins(_)) => {
                self.origin.get_or_insert(now);
                return;
            }
            Entry::Mark(Mark::Stopping) => return self.tell(News::Phase(RunPhase::Stopping)),
            _ => return,
        };
        self.gather(News::Traffic(Traffic {
            seconds: (now - self.origin.unwrap_or(now)).as_secs_f64(),
            port,
            message,
        }));
    }

    fn row(&mut self, row: &Row) {
        self.tell(News::Row(OwnedRow {
            scan: row.scan,
            stamp: row.stamp,
            cells: row.cells.into(),
        }));
    }

    fn notice(&mut self, notice: &Notice) {
        self.tell(News::Notice(notice.clone()));
    }

    fn refresh(&mut self, status: &Status) {
        // A resumed run does not count from the first scan that is seen here.
        self.origin = status.origin;
        self.gather(News::Status(status.clone().into()));
        self.hand_over();
    }

    fn answer(&mut self, id: OrderId, answer: &Answer) {
        self.gather(News::Answer(id, answer.clone()));
        self.hand_over();
    }

    fn idle(&mut self) {
        self.hand_over();
    }
}

impl PlaybackWatcher for Feed {
    fn rewind(&mut self) {
        self.gather(News::Rewind);
    }

    fn show(&mut self, playback: Playback) {
        self.gather(News::Playback(playback));
        self.hand_over();
    }
}
