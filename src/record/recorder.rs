//! Turns what goes in and out of the scan task into the three files of a run.

use std::time::Duration;

use super::disk::{Disk, LineBatch};
use super::journal::{Break, Checkpoint, Entry, Part, Record, RecordingWriter};
use super::log::{EVENTS_HEADER, LogFormat, write_notice};
use super::tail::LineEnding;
use crate::scan::{ENGINE, Event, Mark, Notice, Plan, Progress, Row};
use crate::signal::Time;
use crate::signal::state::{self, State};
use crate::source::Files;

/// Within a long scan, the traffic so far goes to the disk this often.
const LONGEST_BLOCK: Duration = Duration::from_secs(20);
const LARGEST_BLOCK: usize = 64 << 10;
/// A resume reads at most this much of the recording, unless the state is very large.
const BYTES_PER_CHECKPOINT: usize = 512 << 10;
/// Checkpoints take no more of the recording than one part in this many.
const CHECKPOINT_SHARE: usize = 20;

pub struct Recorder {
    disk: Disk,
    journal: RecordingWriter,
    format: LogFormat,
    /// Those of the log and of the events.
    endings: [LineEnding; 2],
    batch: LineBatch,
    line: Vec<u8>,
    sealed_at: Time,
    /// The block holds something that should not wait for the end of a scan.
    is_due: bool,
    bytes_to_checkpoint: usize,
}

impl Recorder {
    /// Starts the files of a new run.
    pub fn begin(disk: Disk, plan: &Plan, files: &Files, part: &Part) -> Self {
        let mut recorder = Self::new(disk, plan);
        let [recording, log, events] = &mut recorder.batch;
        let columns = recorder.format.header();
        recorder
            .journal
            .header(part, columns.trim_ascii_end(), files, recording);
        log.extend_from_slice(columns);
        events.extend_from_slice(EVENTS_HEADER);
        recorder.seal(Time::ZERO);
        recorder
    }

    /// Goes on in the files of an earlier process. A checkpoint is then due at once.
    pub fn resume(disk: Disk, plan: &Plan, part: &Part, endings: [LineEnding; 2]) -> Self {
        let mut recorder = Self {
            endings,
            bytes_to_checkpoint: 0,
            ..Self::new(disk, plan)
        };
        recorder.journal.resume(part, &mut recorder.batch[0]);
        recorder.seal(Time::ZERO);
        recorder
    }

    /// Goes on after a scan task that has hung.
    pub fn for_watchdog(disk: Disk, plan: &Plan) -> Self {
        let mut recorder = Self::new(disk, plan);
        recorder
            .journal
            .restart(Break::Watchdog, &mut recorder.batch[0]);
        recorder
    }

    fn new(disk: Disk, plan: &Plan) -> Self {
        Self {
            disk,
            journal: RecordingWriter::new(plan.port_names()),
            format: LogFormat::new(&plan.signals),
            endings: [LineEnding::Lf; 2],
            batch: LineBatch::default(),
            line: Vec::new(),
            sealed_at: Time::ZERO,
            is_due: false,
            bytes_to_checkpoint: BYTES_PER_CHECKPOINT,
        }
    }

    pub fn disk(&self) -> &Disk {
        &self.disk
    }

    pub fn record(&mut self, now: Time, record: Record) {
        self.is_due |= match record {
            Record::Entry(Entry::Event(Event::Tick | Event::Received { .. })) => false,
            Record::Entry(Entry::Event(_) | Entry::Mark(Mark::ScanEnds)) => true,
            _ => false,
        };
        self.journal.line(now, record, &mut self.batch[0]);
    }

    pub fn row(&mut self, now: Time, row: &Row) {
        self.line.clear();
        self.format.write_row(row, &mut self.line);
        self.journal
            .line(now, Record::Row(&self.line), &mut self.batch[0]);
        self.endings[0].write_line(&self.line, &mut self.batch[1]);
    }

    pub fn notice(&mut self, now: Time, notice: &Notice) {
        self.line.clear();
        write_notice(notice, &mut self.line);
        self.journal
            .line(now, Record::Notice(&self.line), &mut self.batch[0]);
        self.endings[1].write_line(&self.line, &mut self.batch[2]);
        self.is_due = true;
    }

    /// Called when an event and all that it caused have been noted.
    pub fn event_done(&mut self, now: Time) {
        if self.is_due
            || self.batch[0].len() > LARGEST_BLOCK
            || now - self.sealed_at > LONGEST_BLOCK
        {
            self.seal(now);
        }
    }

    /// A checkpoint begins a block, so that a reader can start there.
    pub fn wants_checkpoint(&self) -> bool {
        self.bytes_to_checkpoint == 0 && self.batch[0].is_empty()
    }

    pub fn checkpoint(&mut self, now: Time, progress: &mut Progress, emulation: &mut impl State) {
        let saved = [state::save(progress), state::save(emulation)];
        let checkpoint = Checkpoint {
            engine: ENGINE,
            scan: progress.statistics.scans,
            progress: &saved[0],
            emulation: &saved[1],
        };
        self.record(now, Record::Checkpoint(checkpoint));
        self.bytes_to_checkpoint = BYTES_PER_CHECKPOINT.max(CHECKPOINT_SHARE * self.batch[0].len());
        self.seal(now);
    }

    pub fn seal(&mut self, now: Time) {
        self.journal.seal(&mut self.batch[0]);
        self.bytes_to_checkpoint = self.bytes_to_checkpoint.saturating_sub(self.batch[0].len());
        if !self.disk.submit(&mut self.batch) {
            self.journal.restart(Break::Gap, &mut self.batch[0]);
            self.bytes_to_checkpoint = 0;
        }
        self.sealed_at = now;
        self.is_due = false;
    }
}
