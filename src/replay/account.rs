//! What a replay has shown about a recording's rows.

use std::ops::RangeInclusive;

use crate::scan::{Row, Stamp};
use crate::signal::{Reading, Signal, SignalId, SignalRole, Signals};

/// At most this many stretches of differing rows are listed. The rows of any others are only counted.
const MOST_STRETCHES: usize = 12;

/// A replay's tally: how its rows were checked, and which of them differ from the log.
#[derive(Debug, Default)]
pub struct Account {
    /// Rows that this engine recorded, for which the replay sent every byte again.
    pub rerun: u64,
    /// Rows that were worked out from their readings, and compared with what the run logged.
    pub compared: u64,
    /// Rows of format 1 that have no log to be compared with.
    pub unchecked: u64,
    /// Rows of a run in which alio was the instruments. That run's controller is not in the recording.
    pub served: u64,
    /// The other engines that made the recording. Format 1 names none.
    pub other_engines: Vec<Option<String>>,
    pub differing: u64,
    pub stretches: Vec<RangeInclusive<u64>>,
    pub contrasts: Vec<Contrast>,
}

/// How one signal differs from what the run logged.
#[derive(Debug, Clone)]
pub struct Contrast {
    pub signal: SignalId,
    pub scans: u64,
    /// The first scan that differs, with the logged value and the recomputed one.
    pub first: (u64, Stamp, Reading, Reading),
    pub largest: f64,
}

impl Account {
    pub fn rows(&self) -> u64 {
        self.rerun + self.compared + self.unchecked + self.served
    }

    /// Notes the cells in which `row` is not as it was `logged`. True if there is one.
    pub fn compare(
        &mut self,
        row: &Row,
        logged: impl Iterator<Item = (SignalId, Reading)>,
        signals: &Signals,
    ) -> bool {
        let mut differs = false;
        for (signal, was) in logged {
            let now = row.cells[signal.0];
            let Signal {
                precision,
                role,
                span,
                ..
            } = &signals[signal];
            // Format 1 logs an output's rounding past the end of its span, such as a valve at -0.1 %.
            let [low, high] = span
                .filter(|_| *role == SignalRole::Output)
                .unwrap_or([f64::MIN, f64::MAX]);
            let as_logged = |cell: Reading| {
                cell.ok()
                    .map(|value| precision.round(value.clamp(low, high)))
            };
            if was.ok() != now.ok() && as_logged(was) != as_logged(now) {
                self.note(signal, (row.scan, row.stamp, was, now));
                differs = true;
            }
        }
        if differs {
            self.differing += 1;
            let has_room = self.stretches.len() < MOST_STRETCHES;
            match self.stretches.last_mut() {
                Some(last) if last.end() + 1 == row.scan => *last = *last.start()..=row.scan,
                _ if has_room => self.stretches.push(row.scan..=row.scan),
                _ => {}
            }
        }
        differs
    }

    fn note(&mut self, signal: SignalId, difference: (u64, Stamp, Reading, Reading)) {
        let at = self
            .contrasts
            .partition_point(|contrast| contrast.signal < signal);
        if self
            .contrasts
            .get(at)
            .is_none_or(|contrast| contrast.signal != signal)
        {
            self.contrasts.insert(
                at,
                Contrast {
                    signal,
                    scans: 0,
                    first: difference,
                    largest: 0.0,
                },
            );
        }
        let contrast = &mut self.contrasts[at];
        contrast.scans += 1;
        if let (_, _, Ok(was), Ok(now)) = difference {
            contrast.largest = contrast.largest.max((now - was).abs());
        }
    }
}
