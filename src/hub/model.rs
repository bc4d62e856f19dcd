//! All that a watcher can know of a run, and the news that it is made from.

use std::collections::VecDeque;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::earlier::{Earlier, MOST_NOTICES};
use super::history::History;
use crate::analysis::envelope::Stretch;
use crate::observer::OrderId;
use crate::protocol::Direction;
use crate::replay::Playback;
use crate::run::platform;
use crate::scan::{Answer, Notice, Plan, PortId, Stamp, Status};
use crate::signal::{Fault, Reading, Signal, SignalId, SignalRole, keep_newest};

const MOST_TRAFFIC: usize = 1000;
const NO_LINK: Fault = Fault::new("no link to the run");

/// What is skipped here never leaves the process.
#[derive(Serialize, Deserialize)]
pub enum News {
    Row(OwnedRow),
    Notice(Notice),
    Traffic(Traffic),
    Status(Box<Status>),
    Phase(RunPhase),
    Earlier(Earlier),
    /// In place of all that was known.
    Model(Box<RunView>),
    #[serde(skip)]
    Answer(OrderId, Answer),
    #[serde(skip)]
    Playback(Playback),
    /// A replay is about to start again.
    #[serde(skip)]
    Rewind,
}

#[derive(Serialize, Deserialize)]
pub struct OwnedRow {
    pub scan: u64,
    pub stamp: Stamp,
    pub cells: Vec<Reading>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum RunPhase {
    /// There is no row yet.
    Starting,
    Running,
    /// The outputs are being made safe.
    Stopping,
    Ended,
    Failed(String),
    /// The run is in another process, and cannot be reached for this reason.
    OutOfReach(String),
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Traffic {
    /// Since the first scan.
    pub seconds: f64,
    pub port: PortId,
    /// `None` for a timeout.
    pub message: Option<(Direction, Vec<u8>)>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct RunView {
    pub phase: RunPhase,
    pub history: History,
    /// Each signal's newest.
    pub cells: Vec<Reading>,
    pub last_row: Option<(u64, Stamp)>,
    pub status: Status,
    pub notices: VecDeque<Notice>,
    /// How many there have been, with those that are no longer kept.
    pub notice_count: u64,
    pub traffic: VecDeque<Traffic>,
    #[serde(skip)]
    pub playback: Option<Playback>,
    /// It changes with each piece of news.
    #[serde(skip)]
    pub revision: u64,
    /// On a clock that goes on while the computer sleeps.
    #[serde(skip)]
    last_row_came: Option<Duration>,
}

impl RunPhase {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Starting => "starting",
            Self::Running => "running",
            Self::Stopping => "stopping",
            Self::Ended => "ended",
            Self::Failed(_) => "failed",
            Self::OutOfReach(_) => "lost",
        }
    }

    pub fn is_over(&self) -> bool {
        matches!(self, Self::Ended | Self::Failed(_))
    }

    pub fn failure(&self) -> Option<&str> {
        match self {
            Self::Failed(why) => Some(why),
            _ => None,
        }
    }
}

impl RunView {
    pub(super) fn new(plan: &Plan) -> Self {
        let signals = plan.signals.len();
        Self {
            phase: RunPhase::Starting,
            history: History::new(signals, plan.period),
            cells: vec![Err(Fault::NO_VALUE); signals],
            last_row: None,
            status: Status::default(),
            notices: VecDeque::new(),
            notice_count: 0,
            traffic: VecDeque::new(),
            playback: None,
            revision: 0,
            last_row_came: None,
        }
    }

    /// Seconds from the first scan to the last.
    pub fn now(&self) -> f64 {
        self.last_row
            .map_or(0.0, |(_, stamp)| stamp.elapsed.as_secs_f64())
    }

    /// A setting shows its new value at once, and not with the next scan. Whether an output has taken a safe
    /// value that was sent between scans is not known until the next.
    pub fn newest(&self, id: SignalId, signal: &Signal) -> Reading {
        if self.status.overruled.contains(&id) {
            return Err(Fault::NO_VALUE);
        }
        let set = self
            .status
            .values
            .get(id.0)
            .filter(|_| signal.role == SignalRole::Setting);
        *set.unwrap_or(&self.cells[id.0])
    }

    /// The real time since the last row.
    pub fn age(&self) -> Option<Duration> {
        Some(platform::uptime().saturating_sub(self.last_row_came?))
    }

    pub(super) fn take(&mut self, news: News, plan: &Plan) {
        let revision = self.revision + 1;
        match news {
            News::Row(row) => self.take_row(&row),
            News::Notice(notice) => {
                self.notice_count = self.notice_count.saturating_add(1);
                keep(&mut self.notices, MOST_NOTICES, notice);
            }
            News::Traffic(traffic) => keep(&mut self.traffic, MOST_TRAFFIC, traffic),
            News::Status(status) => self.status = *status,
            News::Phase(phase) => {
                if matches!(phase, RunPhase::OutOfReach(_)) {
                    self.cells.fill(Err(NO_LINK));
                    self.status = Status::default();
                }
                self.phase = phase;
            }
            News::Earlier(Earlier { signals, notices }) => {
                self.history.set_earlier(signals);
                self.notice_count = self.notice_count.saturating_add(notices.len() as u64);
                let room = MOST_NOTICES.saturating_sub(self.notices.len());
                for notice in notices.into_iter().rev().take(room) {
                    self.notices.push_front(notice);
                }
            }
            News::Model(model) => *self = *model,
            News::Playback(playback) => self.playback = Some(playback),
            News::Rewind => {
                *self = Self {
                    playback: self.playback.take(),
                    ..Self::new(plan)
                }
            }
            News::Answer(..) => {}
        }
        self.revision = revision;
    }

    fn take_row(&mut self, row: &OwnedRow) {
        keep_newest(&mut self.cells, &row.cells);
        let seconds = row.stamp.elapsed.as_secs_f64();
        self.history.push(seconds, &row.cells, &self.cells);
        self.last_row = Some((row.scan, row.stamp));
        self.last_row_came = Some(platform::uptime());
        if self.phase == RunPhase::Starting {
            self.phase = RunPhase::Running;
        }
    }
}

fn keep<T>(list: &mut VecDeque<T>, most: usize, item: T) {
    list.drain(..(list.len() + 1).saturating_sub(most));
    list.push_back(item);
}

impl News {
    /// Whether news from another process can be of a run of this plan. Only then is it safe to draw.
    pub fn fits(&self, plan: &Plan) -> bool {
        let fits_traffic = |traffic: &Traffic| plan.port_ids().any(|port| port == traffic.port);
        match self {
            Self::Row(row) => fits_cells(&row.cells, plan),
            Self::Traffic(traffic) => fits_traffic(traffic),
            Self::Status(status) => fits_status(status, plan),
            Self::Earlier(earlier) => earlier.signals.iter().flatten().all(Stretch::is_finite),
            Self::Model(model) => {
                model.history.is_sound(plan.signals.len())
                    && fits_cells(&model.cells, plan)
                    && fits_status(&model.status, plan)
                    && model.traffic.iter().all(fits_traffic)
            }
            _ => true,
        }
    }
}

fn fits_cells(cells: &[Reading], plan: &Plan) -> bool {
    cells.len() == plan.signals.len() && cells.iter().flatten().all(|value| value.is_finite())
}

/// Before the first status, it is empty.
fn fits_status(status: &Status, plan: &Plan) -> bool {
    let curves = status
        .loops
        .iter()
        .filter_map(|each| each.insides.curve.as_ref());
    let mut numbers = curves.flat_map(|curve| {
        curve
            .points
            .iter()
            .copied()
            .flat_map(<[f64; 2]>::from)
            .chain(curve.place)
    });
    (status.values.is_empty() || fits_cells(&status.values, plan))
        && [0, plan.loops.len()].contains(&status.loops.len())
        && numbers.all(f64::is_finite)
}
