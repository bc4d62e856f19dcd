//! Every signal over the whole run, in bounded memory: the recent past row by row, and the rest ever coarser.

use std::collections::VecDeque;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::analysis::envelope::{Envelope, PlotSample, Stretch, joined};
use crate::signal::{Fault, Reading};

/// The rows in one stretch, for each level of detail.
const DETAIL: [u64; 3] = [1, 16, 256];
/// Stretches for each level, shared among the signals.
const BUDGET: usize = 16_384;

#[derive(Clone, Serialize, Deserialize)]
pub struct History {
    /// For each signal, what a resumed run logged before this process began.
    earlier: Vec<Vec<Stretch>>,
    levels: [Level; 3],
    whole: Vec<Envelope>,
    capacity: usize,
    rows: u64,
    /// A longer time between two rows breaks the lines.
    longest_pause: f64,
}

#[derive(Clone, Serialize, Deserialize)]
struct Level {
    /// When each stretch starts.
    starts: VecDeque<f64>,
    signals: Vec<VecDeque<Stretch>>,
}

/// How many stretches a signal has in each level.
fn capacity(signals: usize) -> usize {
    (BUDGET / signals.max(1)).clamp(32, 2048) & !1
}

impl History {
    /// With a `period` of zero, rows come when they come.
    pub fn new(signals: usize, period: Duration) -> Self {
        const SHORTEST_OUTAGE: Duration = Duration::from_secs(3);
        let capacity = capacity(signals);
        let level = |_| Level {
            starts: VecDeque::new(),
            signals: vec![VecDeque::new(); signals],
        };
        Self {
            earlier: vec![Vec::new(); signals],
            levels: DETAIL.map(level),
            whole: vec![Envelope::new(capacity); signals],
            capacity,
            rows: 0,
            longest_pause: if period.is_zero() {
                f64::MAX
            } else {
                SHORTEST_OUTAGE.max(period * 5 / 2).as_secs_f64()
            },
        }
    }

    /// `newest` has each signal's last reading, for those that are not due in this row.
    pub fn push(&mut self, seconds: f64, cells: &[Reading], newest: &[Reading]) {
        let last = self.levels[0].starts.back().copied();
        if let Some(last) = last.filter(|last| seconds - last > self.longest_pause) {
            self.push_stretches(
                last,
                cells.iter().map(|_| Stretch::of(last, PlotSample::Blank)),
            );
        }
        let stretch = |(cell, newest): (&Reading, &Reading)| match *cell {
            Err(Fault::NOT_DUE) => Stretch {
                ends_in_gap: newest.is_err(),
                ..Stretch::default()
            },
            cell => Stretch::of(seconds, cell.into()),
        };
        self.push_stretches(seconds, cells.iter().zip(newest).map(stretch));
    }

    /// For each signal, all that it has taken.
    pub fn into_whole(self) -> Vec<Vec<Stretch>> {
        self.whole
            .iter()
            .map(|whole| whole.stretches().into())
            .collect()
    }

    fn push_stretches(&mut self, seconds: f64, row: impl Iterator<Item = Stretch> + Clone) {
        for (level, rows) in self.levels.iter_mut().zip(DETAIL) {
            if self.rows.is_multiple_of(rows) {
                level.begin_stretch(seconds, row.clone(), self.capacity);
            } else {
                level.extend_stretch(row.clone());
            }
        }
        for (whole, new) in self.whole.iter_mut().zip(row) {
            whole.push(new);
        }
        self.rows = self.rows.wrapping_add(1);
    }

    pub fn set_earlier(&mut self, mut signals: Vec<Vec<Stretch>>) {
        signals.resize(self.whole.len(), Vec::new());
        self.earlier = signals;
    }

    /// The finest stretches that cover the time from `from` to `to`, and perhaps a little more: those from before a
    /// resume, and those since. They differ in detail, and no line joins them.
    pub fn between(&self, signal: usize, from: f64, to: f64) -> [Vec<Stretch>; 2] {
        [
            cut(&self.earlier[signal], from, to),
            self.since_start(signal, from, to),
        ]
    }

    fn since_start(&self, signal: usize, from: f64, to: f64) -> Vec<Stretch> {
        let covers = |level: &&Level| {
            level.starts.len() < self.capacity
                || level.starts.front().is_some_and(|start| *start <= from)
        };
        let Some(level) = self.levels.iter().find(covers) else {
            return cut(self.whole[signal].stretches(), from, to);
        };
        let [first, last] =
            [from, to].map(|time| level.starts.partition_point(|start| *start <= time));
        level.signals[signal]
            .range(first.saturating_sub(1)..(last.max(first) + 1).min(level.starts.len()))
            .copied()
            .collect()
    }

    /// The last `rows` rows, the oldest first. One in which the signal was not due has the value before it.
    pub fn latest(&self, signal: usize, rows: usize) -> impl Iterator<Item = Option<f64>> + Clone {
        let finest = &self.levels[0].signals[signal];
        let held = finest.iter().scan(None, |held: &mut Option<f64>, row| {
            *held = row
                .extremes
                .map(|all| all.last.1)
                .or(*held)
                .filter(|_| !row.ends_in_gap);
            Some(*held)
        });
        held.skip(finest.len().saturating_sub(rows))
    }

    /// The lowest and the highest value of the run.
    pub fn range(&self, signal: usize) -> Option<[f64; 2]> {
        let mut whole = joined(&self.earlier[signal]);
        whole.extend(&self.whole[signal].whole());
        whole.extremes.map(|all| [all.low.1, all.high.1])
    }

    /// Whether one that has come from another process can be used.
    pub fn is_sound(&self, signals: usize) -> bool {
        let is_sound = |level: &Level| {
            level.signals.len() == signals
                && level.starts.len() <= self.capacity
                && level.signals.iter().all(|signal| {
                    signal.len() == level.starts.len() && signal.iter().all(Stretch::is_finite)
                })
        };
        self.capacity == capacity(signals)
            && [self.earlier.len(), self.whole.len()] == [signals; 2]
            && self.earlier.iter().flatten().all(Stretch::is_finite)
            && self.whole.iter().all(Envelope::is_sound)
            && self.levels.iter().all(is_sound)
    }
}

impl Level {
    fn begin_stretch(&mut self, seconds: f64, row: impl Iterator<Item = Stretch>, capacity: usize) {
        let surplus = usize::from(self.starts.len() == capacity);
        self.starts.drain(..surplus);
        self.starts.push_back(seconds);
        for (signal, new) in self.signals.iter_mut().zip(row) {
            signal.drain(..surplus);
            signal.push_back(new);
        }
    }

    fn extend_stretch(&mut self, row: impl Iterator<Item = Stretch>) {
        for (signal, new) in self.signals.iter_mut().zip(row) {
            if let Some(last) = signal.back_mut() {
                last.extend(&new);
            }
        }
    }
}

/// From the last stretch that is all before `from` to the first that is all after `to`.
fn cut(stretches: &[Stretch], from: f64, to: f64) -> Vec<Stretch> {
    let times = |stretch: &Stretch| {
        stretch
            .extremes
            .map(|all| [all.first.0, all.last.0])
            .or(stretch.fault_at.map(|at| [at; 2]))
    };
    let first = stretches
        .iter()
        .rposition(|stretch| times(stretch).is_some_and(|[_, end]| end < from));
    let rest = &stretches[first.unwrap_or(0)..];
    let last = rest
        .iter()
        .position(|stretch| times(stretch).is_some_and(|[start, _]| start > to));
    rest[..last.map_or(rest.len(), |last| last + 1)].into()
}
