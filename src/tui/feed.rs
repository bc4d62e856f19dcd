//! Carries a run's news to the dashboard without ever making the scan wait.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard};

use super::history::History;
use crate::analysis::envelope::Stretch;
use crate::protocol::Direction;
use crate::record::journal::Entry;
use crate::runtime::playback::{Playback, Watcher};
use crate::runtime::{Observer, lock};
use crate::scan::{Event, Mark, Notice, PortId, Row, Stamp, Status, Topic};
use crate::signal::{Fault, Reading, Time};

const MOST_NOTICES: usize = 2000;
const MOST_TRAFFIC: usize = 1000;
/// If the dashboard stops while it holds the model, this much is kept for it and no more.
const MOST_PENDING: usize = 100_000;

/// All that the dashboard knows.
pub struct Model {
    pub history: History,
    pub cells: Vec<Reading>,
    pub last_row: Option<(u64, Stamp)>,
    pub status: Status,
    pub notices: VecDeque<Notice>,
    /// The answer to the operator's last command, until the next key.
    pub answer: Option<Notice>,
    pub traffic: VecDeque<Traffic>,
    pub playback: Option<Playback>,
    pub has_news: bool,
    pub needs_status: bool,
    pub is_over: bool,
}

#[derive(Debug, Clone)]
pub struct Traffic {
    /// Since the first scan.
    pub seconds: f64,
    pub port: PortId,
    /// `None` for a timeout.
    pub message: Option<(Direction, Vec<u8>)>,
}

enum News {
    Row(u64, Stamp, Vec<Reading>),
    Notice(Notice),
    Traffic(Traffic),
    Status(Box<Status>),
}

pub struct Feed {
    model: Arc<Mutex<Model>>,
    /// What has come while the dashboard held the model.
    pending: Vec<News>,
    origin: Option<Time>,
}

impl Clone for Feed {
    fn clone(&self) -> Self {
        Self {
            model: self.model.clone(),
            pending: Vec::new(),
            origin: None,
        }
    }
}

impl Model {
    fn new(signals: usize) -> Self {
        Self {
            history: History::new(signals),
            cells: vec![Err(Fault::NO_VALUE); signals],
            last_row: None,
            status: Status::default(),
            notices: VecDeque::new(),
            answer: None,
            traffic: VecDeque::new(),
            playback: None,
            has_news: true,
            needs_status: true,
            is_over: false,
        }
    }

    /// Seconds from the first scan to the last.
    pub fn now(&self) -> f64 {
        self.last_row
            .map_or(0.0, |(_, stamp)| stamp.elapsed.as_secs_f64())
    }

    fn take(&mut self, news: News) {
        fn keep<T>(list: &mut VecDeque<T>, most: usize, item: T) {
            list.drain(..(list.len() + 1).saturating_sub(most));
            list.push_back(item);
        }
        self.has_news = true;
        self.needs_status |= matches!(news, News::Row(..) | News::Notice(_));
        match news {
            News::Row(scan, stamp, mut cells) => {
                for (cell, newest) in cells.iter_mut().zip(&self.cells) {
                    if *cell == Err(Fault::NOT_DUE) {
                        *cell = *newest;
                    }
                }
                let seconds = stamp.elapsed.as_secs_f64();
                self.history.push(
                    seconds,
                    cells
                        .iter()
                        .map(|cell| Stretch::of(seconds, (*cell).into())),
                );
                (self.cells, self.last_row) = (cells, Some((scan, stamp)));
            }
            News::Notice(notice) => {
                if matches!(notice.topic, Topic::Operator | Topic::Refused) {
                    self.answer = Some(notice.clone());
                }
                keep(&mut self.notices, MOST_NOTICES, notice);
            }
            News::Traffic(traffic) => keep(&mut self.traffic, MOST_TRAFFIC, traffic),
            News::Status(status) => self.status = *status,
        }
    }
}

impl Feed {
    pub fn new(signals: usize) -> Self {
        Self {
            model: Arc::new(Mutex::new(Model::new(signals))),
            pending: Vec::new(),
            origin: None,
        }
    }

    pub(super) fn lock(&self) -> MutexGuard<'_, Model> {
        lock(&self.model)
    }

    fn tell(&mut self, news: News) {
        if self.pending.len() < MOST_PENDING {
            self.pending.push(news);
        }
        self.idle();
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
            Entry::Mark(Mark::ScanBegins(_)) => return self.origin = self.origin.or(Some(now)),
            _ => return,
        };
        self.tell(News::Traffic(Traffic {
            seconds: (now - self.origin.unwrap_or(now)).as_secs_f64(),
            port,
            message,
        }));
    }

    fn row(&mut self, row: &Row) {
        self.tell(News::Row(row.scan, row.stamp, row.cells.into()));
    }

    fn notice(&mut self, notice: &Notice) {
        self.tell(News::Notice(notice.clone()));
    }

    fn refresh(&mut self, status: &Status) {
        // A resumed run does not count from the first scan that is seen here.
        self.origin = status.origin;
        self.tell(News::Status(status.clone().into()));
    }

    fn idle(&mut self) {
        if let (false, Ok(mut model)) = (self.pending.is_empty(), self.model.try_lock()) {
            self.pending.drain(..).for_each(|news| model.take(news));
        }
    }
}

impl Watcher for Feed {
    fn rewind(&mut self) {
        let mut model = lock(&self.model);
        *model = Model {
            is_over: model.is_over,
            playback: model.playback.take(),
            ..Model::new(model.cells.len())
        };
        self.pending.clear();
    }

    fn show(&mut self, playback: Playback) {
        let mut model = lock(&self.model);
        self.pending.drain(..).for_each(|news| model.take(news));
        (model.playback, model.has_news) = (Some(playback), true);
    }
}
