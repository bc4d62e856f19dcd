//! Goes through a recording line by line, and treats each part as the engine that wrote it allows.

use std::fmt;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::bytes::Rerun;
use super::format1::Format1;
use super::recompute::Recomputer;
use super::{Account, load_rig, recording_path};
use crate::observer::Observer;
use crate::record::journal::{
    Damage, Entry, Item, Part, Record, RecordingHeader, RecordingReader, RunRole, Salvaged,
};
use crate::record::logged::{RowReader, read_notice};
use crate::record::{LOG, LogFormat};
use crate::rig::Rig;
use crate::scan::{ENGINE, Event, Mark, Progress, Status};
use crate::signal::{Reading, Time, state};
use crate::source::Result;

/// At which level a recording is replayed.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum ReplayMethod {
    /// Replay this engine's parts from bytes to bytes, and the others from readings to rows.
    Strict,
    /// Replay every part from readings to rows.
    Readings,
    /// As `Readings`, but skip damaged lines and go on.
    Salvage,
}

/// Why a replay does not confirm the whole run.
#[derive(Debug, thiserror::Error)]
pub enum ReplayFailure {
    #[error("the recording is damaged: {0}")]
    Damaged(Damage),
    #[error(transparent)]
    Salvaged(Salvaged),
    /// The recording ends early, as it does after `kill -9` or a power cut.
    #[error("the recording is cut off at line {line}, before the run had stopped")]
    CutOff { line: u64 },
    /// The run was resumed from a log that went further than its recording.
    #[error("the recording lacks scans {} to {}; the run's own log.csv has their rows", .0.start, .0.end - 1)]
    Lacks(Range<u64>),
    #[error("the replay differs in {0}")]
    Differs(Box<Difference>),
}

/// The first line at which a replay from bytes to bytes departs from the recording.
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

/// A recording that is being replayed, one line at a time.
pub struct Replay {
    pub header: RecordingHeader,
    reader: RecordingReader,
    run: RunSoFar,
    salvaged: Option<Salvaged>,
}

/// A replay's state, kept apart from the reader because each line is borrowed from that.
struct RunSoFar {
    rig: Rig,
    method: ReplayMethod,
    log: PathBuf,
    engine: Engine,
    /// The next record may be the checkpoint with which a resumed part begins, if this engine wrote the part.
    awaits_checkpoint: bool,
    is_after_watchdog: bool,
    has_stopped: bool,
    /// The last row, if alio was the instruments.
    served: Option<Vec<Reading>>,
    format1: Option<Box<Format1>>,
    logged: RowReader,
    account: Account,
    now: Time,
    scan: u64,
    /// The number of the row that is due next, and the first stretch of rows that never came.
    next_row: Option<u64>,
    lacking: Option<Range<u64>>,
}

/// What replays the current part: the whole scan task, or only its sensors and regulators.
enum Engine {
    Bytes(Box<Rerun>),
    Readings(Box<Recomputer>),
}

impl Replay {
    pub fn open(path: &Path, method: ReplayMethod) -> Result<Self> {
        let path = recording_path(path);
        let (mut reader, header) = RecordingReader::open(&path)?;
        let rig = load_rig(&mut reader, &header)?;
        let own_columns = LogFormat::new(&rig.plan.signals);
        let columns = header
            .columns
            .as_ref()
            .map_or(own_columns.header(), String::as_bytes);
        let run = RunSoFar {
            method,
            log: path.with_file_name(LOG),
            engine: Engine::Readings(Recomputer::new(&rig.plan, Progress::new(&rig.plan)).into()),
            awaits_checkpoint: false,
            is_after_watchdog: false,
            has_stopped: false,
            served: (header.part.role == RunRole::Instrument).then(Vec::new),
            format1: None,
            logged: RowReader::new(columns, &rig.plan.signals),
            account: Account::default(),
            now: Time::ZERO,
            scan: 0,
            next_row: Some(0),
            lacking: None,
            rig,
        };
        Ok(Self {
            header,
            reader,
            run,
            salvaged: None,
        })
    }

    /// Goes on from a checkpoint. `reader` must be positioned just after it.
    pub fn skip_to(&mut self, mut reader: RecordingReader, now: Time, progress: Progress) {
        reader.set_plan(&self.run.rig.plan);
        self.reader = reader;
        self.run.now = now;
        self.run.next_row = None;
        self.run.engine = Engine::Readings(Recomputer::new(&self.run.rig.plan, progress).into());
    }

    pub fn rig(&self) -> &Rig {
        &self.run.rig
    }

    pub fn account(&self) -> &Account {
        &self.run.account
    }

    pub fn bytes_read(&self) -> u64 {
        self.reader.bytes_read()
    }

    /// The time of the last line.
    pub fn now(&self) -> Time {
        self.run.now
    }

    pub fn progress(&mut self) -> &mut Progress {
        self.run.progress()
    }

    pub fn status(&self) -> Status {
        match &self.run.engine {
            Engine::Bytes(rerun) => rerun.task.status(),
            Engine::Readings(rows) => match &self.run.served {
                Some(cells) => {
                    Status::without_task(&self.run.rig.plan, cells, rows.progress.calendar.origin)
                }
                None => rows.progress.status(),
            },
        }
    }

    /// The time of the last line, since the first scan.
    pub fn elapsed(&mut self) -> Duration {
        let now = self.run.now;
        self.progress().calendar.stamp(now).elapsed
    }

    /// The time of the next line since the first scan, if that line can be read.
    pub fn next_elapsed(&mut self) -> Option<Duration> {
        let next = self.reader.peek_time()?;
        Some(self.progress().calendar.stamp(next).elapsed)
    }

    /// Takes one line. False at the end of a run that has stopped.
    pub fn step(&mut self, observer: &mut dyn Observer) -> Result<bool, ReplayFailure> {
        let run = &mut self.run;
        match self.reader.next_with_text() {
            Ok(Some((Item::Part(part), _))) => run.begin_part(part),
            Ok(Some((Item::Watchdog, _))) => run.is_after_watchdog = true,
            Ok(Some((Item::Unknown, _))) => {}
            Ok(Some((Item::Record(now, record), text))) => {
                if !run.take(now, record, text, observer) {
                    let recorded = describe(text);
                    return Err(run.difference(recorded, self.reader.line()));
                }
                run.now = now;
            }
            Ok(None) => return self.end(),
            Err(damage) if run.method == ReplayMethod::Salvage => {
                Salvaged::count(&mut self.salvaged, damage);
                if let Some(format1) = &mut run.format1 {
                    format1.lose_track();
                }
            }
            Err(Damage::Cut(line)) => return Err(ReplayFailure::CutOff { line }),
            Err(damage) => return Err(ReplayFailure::Damaged(damage)),
        }
        Ok(true)
    }

    fn end(&mut self) -> Result<bool, ReplayFailure> {
        let line = self.reader.line();
        let has_stopped = match &self.run.engine {
            _ if self.run.is_after_watchdog => true,
            Engine::Bytes(rerun) if rerun.expected().is_some() => {
                return Err(self.run.difference("nothing".into(), line));
            }
            Engine::Bytes(rerun) => rerun.task.is_stopped(),
            Engine::Readings(_) => self.run.has_stopped || self.run.method == ReplayMethod::Salvage,
        };
        match self.salvaged.take() {
            Some(salvaged) => Err(ReplayFailure::Salvaged(salvaged)),
            None if has_stopped => self
                .run
                .lacking
                .clone()
                .map_or(Ok(false), |scans| Err(ReplayFailure::Lacks(scans))),
            None => Err(ReplayFailure::CutOff { line }),
        }
    }
}

impl RunSoFar {
    fn progress(&mut self) -> &mut Progress {
        match &mut self.engine {
            Engine::Bytes(rerun) => rerun.task.progress(),
            Engine::Readings(rows) => &mut rows.progress,
        }
    }

    fn begin_part(&mut self, part: &Part) {
        let plan = self.rig.plan.clone();
        let progress = std::mem::replace(self.progress(), Progress::new(&plan));
        let is_served = self.served.is_some();
        self.engine = if part.is_own() && self.method == ReplayMethod::Strict && !is_served {
            Engine::Bytes(Rerun::new(&plan, progress).into())
        } else {
            Engine::Readings(Recomputer::new(&plan, progress).into())
        };
        if !part.is_own() && !is_served && !self.account.other_engines.contains(&part.engine) {
            self.account.other_engines.push(part.engine.clone());
        }
        match part.format {
            1 => {
                _ = self
                    .format1
                    .get_or_insert_with(|| Format1::new(&plan, &self.log).into())
            }
            _ => self.format1 = None,
        }
        self.awaits_checkpoint = part.is_own();
        self.is_after_watchdog = false;
        self.has_stopped = false;
    }

    /// False if the record is not what this engine does.
    fn take(
        &mut self,
        now: Time,
        record: Record,
        text: &[u8],
        observer: &mut dyn Observer,
    ) -> bool {
        let is_first = std::mem::take(&mut self.awaits_checkpoint);
        match record {
            Record::Checkpoint(saved) if is_first && saved.engine == ENGINE => {
                return state::restore(self.progress(), saved.progress).is_some();
            }
            Record::Entry(Entry::Mark(Mark::ScanBegins(scan))) => self.scan = scan,
            Record::Entry(Entry::Mark(Mark::ScanEnds)) | Record::Row(_) => {
                self.next_row = Some(self.scan.saturating_add(1))
            }
            Record::Entry(Entry::Event(Event::Resume { scan, .. })) => {
                self.scan = scan;
                let skipped = self
                    .next_row
                    .replace(scan)
                    .filter(|next| *next < scan)
                    .map(|next| next..scan);
                self.lacking = self.lacking.take().or(skipped);
            }
            // Format 1 has no readings, so this is a newer part whose header was lost.
            Record::Readings(_) => self.format1 = None,
            _ => {}
        }
        match &mut self.engine {
            Engine::Bytes(rerun) if !self.is_after_watchdog => {
                let matches = rerun.take(now, record, text, observer);
                self.account.rerun += u64::from(matches && matches!(record, Record::Row(_)));
                return matches;
            }
            Engine::Readings(_) if self.served.is_some() => self.copy(now, record, observer),
            Engine::Readings(_) if !self.is_after_watchdog => self.recompute(now, record, observer),
            _ => {}
        }
        match record {
            Record::Entry(entry) => observer.entry(now, entry),
            Record::Notice(line) => {
                if let Some(notice) = read_notice(line) {
                    observer.notice(&notice);
                }
            }
            _ => {}
        }
        true
    }

    /// What another controller did cannot be done again, so the rows are passed on as they are.
    fn copy(&mut self, now: Time, record: Record, observer: &mut dyn Observer) {
        match record {
            Record::Entry(Entry::Event(Event::Clock(wall))) => {
                self.progress().calendar.set_wall(now, wall)
            }
            Record::Entry(Entry::Mark(Mark::ScanBegins(_))) => {
                _ = self.progress().calendar.origin.get_or_insert(now)
            }
            Record::Entry(Entry::Mark(Mark::Stopped)) => self.has_stopped = true,
            Record::Row(line) => {
                if let Some(row) = self.logged.read(line) {
                    observer.logged_row(&row, line);
                    self.served = Some(row.cells.into());
                    self.account.served += 1;
                }
            }
            _ => {}
        }
    }

    /// Passes on the rows and the notices that the run logged, and the recomputed rows only where they differ.
    fn recompute(&mut self, now: Time, record: Record, observer: &mut dyn Observer) {
        let Engine::Readings(rows) = &mut self.engine else {
            return;
        };
        match record {
            Record::Entry(Entry::Event(event)) if self.format1.is_some() => {
                rows.event(now, event, observer)
            }
            Record::Entry(Entry::Event(event)) => rows.event(now, event, &mut ()),
            Record::Entry(Entry::Mark(mark)) => rows.mark(now, mark),
            Record::Readings(readings) => {
                observer.readings(readings);
                rows.time_row(now, readings.slot);
                rows.regulate(now, readings, &mut ());
            }
            Record::Unsent(faults) => rows.unsent.copy_from_slice(faults),
            Record::Row(line) => {
                let today = rows.end_scan(now, &mut ());
                let signals: Vec<_> = self.logged.signals().collect();
                if let Some(logged) = self.logged.read(line) {
                    observer.logged_row(&logged, line);
                    self.account.compared += 1;
                    let cells = signals
                        .into_iter()
                        .map(|signal| (signal, logged.cells[signal.0]));
                    if self.account.compare(&today, cells, &self.rig.plan.signals) {
                        observer.recomputed_row(&today);
                    }
                }
            }
            _ => {}
        }
        if let (Record::Entry(entry), Some(format1)) = (record, &mut self.format1) {
            format1.take(now, entry, rows, &mut self.account, observer);
        }
        self.has_stopped = match &self.format1 {
            Some(format1) => format1.has_stopped(now),
            None => self.has_stopped || record == Record::Entry(Entry::Mark(Mark::Stopped)),
        };
    }

    fn difference(&mut self, recorded: String, line: u64) -> ReplayFailure {
        let now = self.now;
        let stamp = self.progress().calendar.stamp(now);
        let when = format!("{:.3} s, {}", stamp.elapsed.as_secs_f64(), stamp.wall);
        let replayed = match &self.engine {
            Engine::Bytes(rerun) => rerun.expected().map(describe),
            Engine::Readings(_) => None,
        };
        let replayed = replayed.unwrap_or("nothing".into());
        ReplayFailure::Differs(Box::new(Difference {
            scan: self.scan,
            when,
            line,
            recorded,
            replayed,
        }))
    }
}

/// A recording's line in words.
fn describe(line: &[u8]) -> String {
    let line = String::from_utf8_lossy(line);
    let (verb, rest) = line.split_once(' ').unwrap_or((&line, ""));
    match (verb, rest.split_once(' ')) {
        (">", Some((port, bytes))) => format!("{bytes} to {port}"),
        ("scan", _) => format!("the start of scan {rest}"),
        ("read", _) => "the end of the inputs".into(),
        ("row", _) => "the end of the scan".into(),
        ("log", _) => format!("the row {rest}"),
        ("checkpoint", _) => "a checkpoint that does not fit the rig".into(),
        ("<" | "tick", _) => "nothing".into(),
        _ => line.into(),
    }
}
