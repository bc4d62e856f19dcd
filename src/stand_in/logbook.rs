//! Passes what happens while alio is the instruments to the run's files and to its observer.

use crate::observer::Observer;
use crate::record::Recorder;
use crate::record::journal::{Entry, Record};
use crate::scan::{Calendar, Mark, Notice, Row, Topic};
use crate::signal::{Reading, Time};

/// A stand-in's recorder and observer, with the time and the count of rows.
pub struct Logbook<O> {
    pub recorder: Option<Recorder>,
    pub observer: O,
    pub calendar: Calendar,
    /// The time of the last entry. The next is never earlier.
    pub now: Time,
    pub rows: u64,
}

impl<O: Observer> Logbook<O> {
    pub fn entry(&mut self, at: Time, entry: Entry) {
        self.now = self.now.max(at);
        if let Some(recorder) = &mut self.recorder {
            recorder.record(self.now, Record::Entry(entry));
        }
        self.observer.entry(self.now, entry);
    }

    pub fn row(&mut self, at: Time, cells: &[Reading]) {
        self.entry(at, Entry::Mark(Mark::ScanBegins(self.rows)));
        let row = Row {
            scan: self.rows,
            stamp: self.calendar.stamp(at),
            cells,
        };
        if let Some(recorder) = &mut self.recorder {
            recorder.row(self.now, &row);
        }
        self.observer.row(&row);
        self.entry(at, Entry::Mark(Mark::ScanEnds));
        self.rows += 1;
        self.pass_to_disk();
    }

    pub fn notice(&mut self, at: Time, topic: Topic, subject: &str, text: impl Into<String>) {
        self.now = self.now.max(at);
        let notice = Notice::new(self.calendar.stamp(self.now), topic, subject, text);
        if let Some(recorder) = &mut self.recorder {
            recorder.notice(self.now, &notice);
        }
        self.observer.notice(&notice);
    }

    pub fn pass_to_disk(&mut self) {
        if let Some(recorder) = &mut self.recorder {
            recorder.event_done(self.now);
        }
    }
}
