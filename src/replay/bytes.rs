//! From bytes to bytes: feeds a recording's events to the scan task, and checks that it does what it did.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use crate::observer::Observer;
use crate::record::LogFormat;
use crate::record::journal::{Entry, Record, RecordingWriter};
use crate::scan::{
    Actions, Event, Mark, Notice, Plan, PortId, Progress, Readings, Row, Stamp, Task,
};
use crate::signal::{Fault, Reading, Time};

/// A scan task that is run again on recorded events, and checked against the recorded actions.
pub struct Rerun {
    pub task: Task,
    done: Done,
}

/// The task's actions that the recording has yet to confirm, written as lines of a recording.
struct Done {
    writer: RecordingWriter,
    format: LogFormat,
    lines: VecDeque<Range<usize>>,
    text: Vec<u8>,
    row: Vec<u8>,
    /// Rows that wait to be confirmed before they are passed on, each with its range in `cells`.
    rows: VecDeque<(u64, Stamp, Range<usize>)>,
    cells: Vec<Reading>,
}

struct Checker<'a>(&'a mut Done, &'a mut dyn Observer);

impl Rerun {
    pub fn new(plan: &Arc<Plan>, progress: Progress) -> Self {
        Self {
            task: Task::continuing(plan, progress),
            done: Done {
                writer: RecordingWriter::new(plan.port_names()),
                format: LogFormat::new(&plan.signals),
                lines: VecDeque::new(),
                text: Vec::new(),
                row: Vec::new(),
                rows: VecDeque::new(),
                cells: Vec::new(),
            },
        }
    }

    /// The line that the recording must have next, if the task has done something.
    pub fn expected(&self) -> Option<&[u8]> {
        self.done
            .lines
            .front()
            .map(|line| &self.done.text[line.clone()])
    }

    /// Takes the next record, whose line is `text`. False if the task did something else.
    pub fn take(
        &mut self,
        now: Time,
        record: Record,
        text: &[u8],
        observer: &mut dyn Observer,
    ) -> bool {
        match (record, self.expected()) {
            // Notices and checkpoints follow from the other records, so they are not compared.
            (Record::Notice(_) | Record::Checkpoint(_), _) => return true,
            (Record::Entry(entry @ Entry::Event(event)), None) => {
                observer.entry(now, entry);
                self.handle(now, event, observer);
                return true;
            }
            (_, expected) if expected != Some(text) => return false,
            (Record::Entry(entry), _) => observer.entry(now, entry),
            (Record::Readings(readings), _) => observer.readings(readings),
            (Record::Row(line), _) => {
                if let Some((scan, stamp, cells)) = self.done.rows.pop_front() {
                    observer.logged_row(
                        &Row {
                            scan,
                            stamp,
                            cells: &self.done.cells[cells],
                        },
                        line,
                    );
                }
            }
            (Record::Unsent(_), _) => {}
        }
        self.done.lines.pop_front();
        true
    }

    fn handle(&mut self, now: Time, event: Event, observer: &mut dyn Observer) {
        self.done.text.clear();
        self.done.cells.clear();
        self.task
            .handle(now, event, &mut Checker(&mut self.done, observer));
    }
}

impl Done {
    fn note(&mut self, record: Record) {
        let start = self.text.len();
        self.writer.text(record, &mut self.text);
        self.lines.push_back(start..self.text.len());
    }
}

impl Actions for Checker<'_> {
    fn send(&mut self, port: PortId, bytes: &[u8]) {
        self.0.note(Record::Entry(Entry::Sent { port, bytes }));
    }

    fn mark(&mut self, mark: Mark) {
        self.0.note(Record::Entry(Entry::Mark(mark)));
    }

    fn readings(&mut self, readings: Readings) {
        self.0.note(Record::Readings(readings));
    }

    fn unsent(&mut self, faults: &[Option<Fault>]) {
        self.0.note(Record::Unsent(faults));
    }

    fn row(&mut self, row: &Row) {
        let done = &mut *self.0;
        let mut line = std::mem::take(&mut done.row);
        line.clear();
        done.format.write_row(row, &mut line);
        done.note(Record::Row(&line));
        done.row = line;
        let start = done.cells.len();
        done.cells.extend_from_slice(row.cells);
        done.rows
            .push_back((row.scan, row.stamp, start..done.cells.len()));
    }

    fn notice(&mut self, notice: Notice) {
        self.1.notice(&notice);
    }
}
