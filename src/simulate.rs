//! The library's way to run a rig: emulated, on virtual time, and with no files.

use std::time::Duration;

use crate::observer::Observer;
use crate::rig::Rig;
use crate::run::{Inbox, Options, Run, Speed};
use crate::scan::{Limit, Row};
use crate::signal::{Reading, Signals};
use crate::source::Diagnostic;

/// One row of a simulated run.
#[derive(Debug, Clone, Copy)]
pub struct Scan<'a> {
    row: Row<'a>,
    signals: &'a Signals,
}

impl Scan<'_> {
    /// Counted from 0.
    pub fn number(&self) -> u64 {
        self.row.scan
    }

    /// The time since the first scan began.
    pub fn elapsed(&self) -> Duration {
        self.row.stamp.elapsed
    }

    /// The signal with this name, or `None` if the rig has none.
    pub fn value(&self, name: &str) -> Option<Reading> {
        self.signals
            .find(name)
            .map(|signal| self.row.cells[signal.0])
    }

    /// In the order of [`Rig::columns`].
    pub fn values(&self) -> &[Reading] {
        self.row.cells
    }
}

struct Caller<'a, F>(&'a Signals, F);

impl<F: FnMut(Scan) + Send> Observer for Caller<'_, F> {
    fn row(&mut self, row: &Row) {
        self.1(Scan {
            row: *row,
            signals: self.0,
        });
    }
}

impl Rig {
    /// Runs `scans` scans with every instrument emulated, and calls `each` for every one.
    /// The same `seed` gives the same noise and the same faults.
    /// It ends early if a plant breaks down, and [`Self::try_simulate`] says why.
    pub fn simulate(&self, scans: u64, seed: u64, each: impl FnMut(Scan) + Send) {
        let _ = self.try_simulate(scans, seed, each);
    }

    /// As [`Self::simulate`]. The error is that of a plant which cannot start or go on.
    pub fn try_simulate(
        &self,
        scans: u64,
        seed: u64,
        each: impl FnMut(Scan) + Send,
    ) -> Result<(), Diagnostic> {
        let mut rig = self.clone();
        rig.emulate_all();
        let options = Options {
            limit: Limit {
                scans: Some(scans),
                duration: None,
            },
            seed,
            speed: Some(Speed::Max),
            ..Options::default()
        };
        let run =
            Run::prepare(&rig, options).map_err(|error| Diagnostic::new(error.to_string()))?;
        let (outcome, _) =
            run.simulate(Caller(&self.plan.signals, each), Speed::Max, &Inbox::new());
        outcome
            .failures
            .first()
            .filter(|_| outcome.is_cut_short)
            .map_or(Ok(()), |why| Err(Diagnostic::new(why)))
    }
}
