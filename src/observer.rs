//! What a run or a replay tells whoever watches it.

use std::time::Duration;

use crate::emulation::CueId;
use crate::record::LogFiles;
use crate::record::journal::Entry;
use crate::scan::{Answer, Notice, OperatorCommand, OutputId, Readings, Row, Status};
use crate::signal::{Reading, Time};

/// Identifies an order, so that its answer reaches the watcher that gave it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct OrderId(pub u64);

/// Tells the run that a condition which an observer waited for is met, so the steps that count from it can be timed.
pub struct Cue {
    pub id: CueId,
    /// When the condition was met. This and the commands' times count from the first scan.
    pub at: Duration,
    pub commands: Vec<(Duration, OperatorCommand)>,
}

/// Watches a run. Its methods are called from the scan itself, so they must never wait.
pub trait Observer: Send {
    /// Called with each event before it is handled, and with each action after it is done.
    fn entry(&mut self, _now: Time, _entry: Entry) {}

    fn readings(&mut self, _readings: Readings) {}

    /// Called before each row. `truth` gives an output's real value, if its instrument is emulated.
    fn actuators(&mut self, _truth: &dyn Fn(OutputId) -> Option<f64>) {}

    fn row(&mut self, _row: &Row) {}

    /// The true values at a moment between two rows, while alio is the instruments.
    fn glimpse(&mut self, _elapsed: Duration, _cells: &[Reading]) {}

    /// Called after each event, to collect any [`Cue`] that the observer has.
    fn take_cue(&mut self) -> Option<Cue> {
        None
    }

    /// In place of [`Self::row`], for a row that comes with the line that the run logged.
    fn logged_row(&mut self, row: &Row, _line: &[u8]) {
        self.row(row);
    }

    /// The row that this release's sensors and regulators give, where the run logged a different one.
    fn recomputed_row(&mut self, _row: &Row) {}

    fn notice(&mut self, _notice: &Notice) {}

    /// Called when a watcher has asked for the status.
    fn refresh(&mut self, _status: &Status) {}

    /// The answer to an order. It comes after all that the order has caused, and after the status that shows it.
    fn answer(&mut self, _id: OrderId, _answer: &Answer) {}

    /// Called several times a second, for what could not be passed on at once.
    fn idle(&mut self) {}
}

impl Observer for () {}

impl Observer for LogFiles {
    fn row(&mut self, row: &Row) {
        self.write_row(row);
    }

    fn logged_row(&mut self, _row: &Row, line: &[u8]) {
        self.copy_row(line);
    }

    fn notice(&mut self, notice: &Notice) {
        self.write_notice(notice);
    }
}

impl<A: Observer, B: Observer> Observer for (A, B) {
    fn entry(&mut self, now: Time, entry: Entry) {
        self.0.entry(now, entry);
        self.1.entry(now, entry);
    }

    fn readings(&mut self, readings: Readings) {
        self.0.readings(readings);
        self.1.readings(readings);
    }

    fn actuators(&mut self, truth: &dyn Fn(OutputId) -> Option<f64>) {
        self.0.actuators(truth);
        self.1.actuators(truth);
    }

    fn row(&mut self, row: &Row) {
        self.0.row(row);
        self.1.row(row);
    }

    fn glimpse(&mut self, elapsed: Duration, cells: &[Reading]) {
        self.0.glimpse(elapsed, cells);
        self.1.glimpse(elapsed, cells);
    }

    fn take_cue(&mut self) -> Option<Cue> {
        self.0.take_cue().or_else(|| self.1.take_cue())
    }

    fn notice(&mut self, notice: &Notice) {
        self.0.notice(notice);
        self.1.notice(notice);
    }

    fn logged_row(&mut self, row: &Row, line: &[u8]) {
        self.0.logged_row(row, line);
        self.1.logged_row(row, line);
    }

    fn recomputed_row(&mut self, row: &Row) {
        self.0.recomputed_row(row);
        self.1.recomputed_row(row);
    }

    fn refresh(&mut self, status: &Status) {
        self.0.refresh(status);
        self.1.refresh(status);
    }

    fn answer(&mut self, id: OrderId, answer: &Answer) {
        self.0.answer(id, answer);
        self.1.answer(id, answer);
    }

    fn idle(&mut self) {
        self.0.idle();
        self.1.idle();
    }
}
