//! Turns what goes in and out of the scan task into the three files of a run.

use std::time::Duration;

use super::disk::{Batch, Disk};
use super::journal::{Break, Entry, Writer};
use super::log::{EVENTS_HEADER, LogFormat, write_notice};
use crate::scan::{Event, Mark, Notice, Plan, Row};
use crate::signal::Time;
use crate::source::Files;

/// Within a long scan, the traffic so far goes to the disk this often.
const LONGEST_BLOCK: Duration = Duration::from_secs(20);
const LARGEST_BLOCK: usize = 64 << 10;

pub struct Recorder {
    disk: Disk,
    journal: Writer,
    format: LogFormat,
    batch: Batch,
    sealed_at: Time,
    /// The block holds something that should not wait for the end of a scan.
    is_due: bool,
}

impl Recorder {
    /// Starts the files of a new run. `about` is for people to read.
    pub fn begin(disk: Disk, plan: &Plan, files: &Files, about: &str) -> Self {
        let mut recorder = Self::new(disk, plan);
        recorder
            .journal
            .header(files, about, &mut recorder.batch[0]);
        recorder.batch[1].extend_from_slice(recorder.format.header());
        recorder.batch[2].extend_from_slice(EVENTS_HEADER);
        recorder.seal(Time::ZERO);
        recorder
    }

    /// Goes on in files that someone else began, wherever they were left.
    pub fn take_over(disk: Disk, plan: &Plan, why: Break) -> Self {
        let mut recorder = Self::new(disk, plan);
        recorder.journal.restart(why, &mut recorder.batch[0]);
        recorder
    }

    fn new(disk: Disk, plan: &Plan) -> Self {
        let (journal, format) = (
            Writer::new(plan.port_names()),
            LogFormat::new(&plan.signals),
        );
        Self {
            disk,
            journal,
            format,
            batch: Batch::default(),
            sealed_at: Time::ZERO,
            is_due: false,
        }
    }

    pub fn disk(&self) -> &Disk {
        &self.disk
    }

    pub fn entry(&mut self, now: Time, entry: Entry) {
        self.is_due |= match entry {
            Entry::Event(Event::Tick | Event::Received { .. }) | Entry::Sent { .. } => false,
            Entry::Mark(mark) => mark == Mark::ScanEnds,
            _ => true,
        };
        self.journal.entry(now, entry, &mut self.batch[0]);
    }

    pub fn row(&mut self, row: &Row) {
        self.format.write_row(row, &mut self.batch[1]);
    }

    pub fn notice(&mut self, notice: &Notice) {
        write_notice(notice, &mut self.batch[2]);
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

    pub fn seal(&mut self, now: Time) {
        self.journal.seal(&mut self.batch[0]);
        if !self.disk.submit(&mut self.batch) {
            self.journal.restart(Break::Gap, &mut self.batch[0]);
        }
        (self.sealed_at, self.is_due) = (now, false);
    }
}
