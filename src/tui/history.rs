//! Every signal over the whole run, in bounded memory: the recent past row by row, and the rest ever coarser.

use std::collections::VecDeque;

use crate::analysis::envelope::{Envelope, Stretch};

/// The rows in one stretch, for each level of detail.
const DETAIL: [u64; 3] = [1, 16, 256];
/// Stretches for each level, shared among the signals.
const BUDGET: usize = 16_384;

pub struct History {
    levels: [Level; 3],
    whole: Vec<Envelope>,
    capacity: usize,
    rows: u64,
}

#[derive(Default)]
struct Level {
    /// When each stretch starts.
    starts: VecDeque<f64>,
    signals: Vec<VecDeque<Stretch>>,
}

impl History {
    pub fn new(signals: usize) -> Self {
        let capacity = (BUDGET / signals.max(1)).clamp(32, 2048) & !1;
        let level = |_| Level {
            starts: VecDeque::new(),
            signals: vec![VecDeque::new(); signals],
        };
        Self {
            levels: DETAIL.map(level),
            whole: vec![Envelope::new(capacity); signals],
            capacity,
            rows: 0,
        }
    }

    pub fn push(&mut self, seconds: f64, row: impl Iterator<Item = Stretch> + Clone) {
        for (level, rows) in self.levels.iter_mut().zip(DETAIL) {
            if !self.rows.is_multiple_of(rows) {
                level
                    .signals
                    .iter_mut()
                    .zip(row.clone())
                    .for_each(|(signal, new)| {
                        signal
                            .back_mut()
                            .into_iter()
                            .for_each(|last| last.extend(&new))
                    });
                continue;
            }
            if level.starts.len() == self.capacity {
                level.starts.pop_front();
                level
                    .signals
                    .iter_mut()
                    .for_each(|signal| _ = signal.pop_front());
            }
            level.starts.push_back(seconds);
            level
                .signals
                .iter_mut()
                .zip(row.clone())
                .for_each(|(signal, new)| signal.push_back(new));
        }
        self.whole
            .iter_mut()
            .zip(row)
            .for_each(|(whole, new)| whole.push(new));
        self.rows += 1;
    }

    /// The finest stretches that cover the time from `from` to `to`, and perhaps a little more.
    pub fn between(&self, signal: usize, from: f64, to: f64) -> Vec<Stretch> {
        let covers = |level: &&Level| {
            level.starts.len() < self.capacity
                || level.starts.front().is_some_and(|start| *start <= from)
        };
        let Some(level) = self.levels.iter().find(covers) else {
            return self.whole[signal].stretches().into();
        };
        let [first, last] =
            [from, to].map(|time| level.starts.partition_point(|start| *start <= time));
        level.signals[signal]
            .range(first.saturating_sub(1)..(last + 1).min(level.starts.len()))
            .copied()
            .collect()
    }

    /// The last `rows` rows, the oldest first.
    pub fn latest(&self, signal: usize, rows: usize) -> impl Iterator<Item = Option<f64>> + Clone {
        let finest = &self.levels[0].signals[signal];
        finest
            .range(finest.len().saturating_sub(rows)..)
            .map(|row| Some(row.extremes?.last.1))
    }

    /// The lowest and the highest value of the run.
    pub fn range(&self, signal: usize) -> Option<[f64; 2]> {
        self.whole[signal]
            .whole()
            .extremes
            .map(|all| [all.low.1, all.high.1])
    }
}
