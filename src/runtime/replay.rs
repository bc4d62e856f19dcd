//! Feeds a recording's events to the scan task again, and checks that it does what it did.

use std::collections::VecDeque;
use std::fmt;
use std::path::Path;
use std::time::Duration;

use super::Observer;
use crate::record::RECORDING;
use crate::record::journal::{Damage, Entry, Reader};
use crate::rig::Rig;
use crate::scan::{Actions, Event, Mark, Notice, Readings, Row, Task};
use crate::signal::Time;
use crate::source::escape::escape;
use crate::source::{Files, Result};

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error("the recording is damaged: {0}")]
    Damaged(Damage),
    /// As after `kill -9` or a power cut.
    #[error("the recording is cut off at line {line}, before the run had stopped")]
    CutOff { line: u64 },
    #[error("the replay differs in {0}")]
    Differs(Box<Difference>),
}

#[derive(Debug)]
pub struct Difference {
    scan: u64,
    when: String,
    line: u64,
    recorded: String,
    replayed: String,
}

impl fmt::Display for Difference {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self {
            scan,
            when,
            line,
            recorded,
            replayed,
        } = self;
        write!(
            f,
            "scan {scan}, at {when} (line {line})\n  recorded: {recorded}\n  replayed: {replayed}"
        )
    }
}

pub struct Replay {
    pub rig: Rig,
    pub task: Task,
    pub now: Time,
    reader: Reader,
    /// What the task has done that the recording has yet to confirm.
    done: Done,
    scan: u64,
}

#[derive(Default)]
struct Done {
    deeds: VecDeque<Deed>,
    bytes: Vec<u8>,
}

enum Deed {
    Sent {
        port: usize,
        bytes: std::ops::Range<usize>,
    },
    Mark(Mark),
}

struct Checker<'a> {
    done: &'a mut Done,
    observer: &'a mut dyn Observer,
}

/// A run's folder stands for its recording.
pub fn open_recording(path: &Path) -> Result<(Reader, Rig)> {
    with_rig(Reader::open(&if path.is_dir() {
        path.join(RECORDING)
    } else {
        path.into()
    })?)
}

pub fn with_rig((mut reader, files): (Reader, Files)) -> Result<(Reader, Rig)> {
    let rig = Rig::from_files(files)?;
    reader.set_ports(rig.plan.port_names());
    Ok((reader, rig))
}

impl Replay {
    pub fn open(path: &Path) -> Result<Self> {
        let (reader, rig) = open_recording(path)?;
        Ok(Self {
            task: Task::new(&rig.plan),
            rig,
            now: Time::ZERO,
            reader,
            done: Done::default(),
            scan: 0,
        })
    }

    pub fn description(&self) -> &str {
        &self.reader.description
    }

    pub fn bytes_read(&self) -> u64 {
        self.reader.bytes_read()
    }

    /// The time of the last entry, since the first scan.
    pub fn elapsed(&self) -> Duration {
        self.task.calendar().stamp(self.now).elapsed
    }

    /// The same for the next entry, if it can be read.
    pub fn next_elapsed(&mut self) -> Option<Duration> {
        self.reader
            .peek_time()
            .map(|next| self.task.calendar().stamp(next).elapsed)
    }

    /// Takes one entry. False at the end of a run that has stopped.
    pub fn step(&mut self, observer: &mut dyn Observer) -> Result<bool, Failure> {
        let (now, entry, is_watchdog) = match self.reader.next() {
            Ok(Some(read)) => read,
            Ok(None) if !self.done.deeds.is_empty() => {
                return Err(self.difference("nothing".into()));
            }
            Ok(None) => {
                let has_ended = self.task.is_stopped() || self.reader.is_after_watchdog();
                return if has_ended {
                    Ok(false)
                } else {
                    Err(Failure::CutOff {
                        line: self.reader.line(),
                    })
                };
            }
            Err(Damage::Cut(line)) => return Err(Failure::CutOff { line }),
            Err(damage) => return Err(Failure::Damaged(damage)),
        };
        let expected = self.done.front();
        match entry {
            _ if is_watchdog => observer.entry(now, entry),
            Entry::Event(event) if expected.is_none() => {
                observer.entry(now, entry);
                self.done.bytes.clear();
                if let Event::Resume { scan, .. } = event {
                    self.scan = scan;
                }
                self.task.handle(
                    now,
                    event,
                    &mut Checker {
                        done: &mut self.done,
                        observer,
                    },
                );
            }
            _ if expected == Some(entry) => {
                if let Entry::Mark(Mark::ScanBegins(scan)) = entry {
                    self.scan = scan;
                }
                observer.entry(now, entry);
                self.done.deeds.pop_front();
            }
            _ => {
                let recorded = describe(Some(entry), &self.rig);
                return Err(self.difference(recorded));
            }
        }
        self.now = now;
        Ok(true)
    }

    fn difference(&self, recorded: String) -> Failure {
        let stamp = self.task.calendar().stamp(self.now);
        let when = format!("{:.3} s, {}", stamp.elapsed.as_secs_f64(), stamp.wall);
        let replayed = describe(self.done.front(), &self.rig);
        Failure::Differs(Box::new(Difference {
            scan: self.scan,
            when,
            line: self.reader.line(),
            recorded,
            replayed,
        }))
    }
}

fn describe(entry: Option<Entry>, rig: &Rig) -> String {
    match entry {
        Some(Entry::Sent { port, bytes }) => {
            format!("{} to {}", escape(bytes), rig.plan.port_names()[port])
        }
        Some(Entry::Mark(Mark::ScanBegins(scan))) => format!("the start of scan {scan}"),
        Some(Entry::Mark(Mark::InputsRead)) => "the end of the inputs".into(),
        Some(Entry::Mark(Mark::ScanEnds)) => "the end of the scan".into(),
        Some(Entry::Mark(Mark::Timeout { .. })) => "a timeout".into(),
        Some(Entry::Event(_)) | None => "nothing".into(),
    }
}

impl Done {
    fn front(&self) -> Option<Entry<'_>> {
        self.deeds.front().map(|deed| match deed {
            Deed::Sent { port, bytes } => Entry::Sent {
                port: *port,
                bytes: &self.bytes[bytes.clone()],
            },
            Deed::Mark(mark) => Entry::Mark(*mark),
        })
    }
}

impl Actions for Checker<'_> {
    fn send(&mut self, port: usize, bytes: &[u8]) {
        let start = self.done.bytes.len();
        self.done.bytes.extend_from_slice(bytes);
        self.done.deeds.push_back(Deed::Sent {
            port,
            bytes: start..start + bytes.len(),
        });
    }

    fn mark(&mut self, mark: Mark) {
        self.done.deeds.push_back(Deed::Mark(mark));
    }

    fn readings(&mut self, readings: Readings) {
        self.observer.readings(readings);
    }

    fn row(&mut self, row: &Row) {
        self.observer.row(row);
    }

    fn notice(&mut self, notice: Notice) {
        self.observer.notice(&notice);
    }
}
