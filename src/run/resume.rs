//! The warm restart. A run's state is in its recording: the last checkpoint, and the readings and
//! commands since. There is no second file to fall out of step.

use std::fs::File;
use std::io::{self, BufWriter, Read, Seek, Write};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, bail};

use super::wall_clock;
use crate::emulation::{Bench, PlantsBesideScan};
use crate::observer::Observer;
use crate::protocol::Findings;
use crate::record::journal::{Checkpoints, Entry, Item, Part, Record, RecordingHeader, RunRole};
use crate::record::logged::{elapsed_of, scan_of};
use crate::record::{
    Disk, EVENTS, EVENTS_HEADER, Folder, KeptFile, LOG, LineEnding, LogFormat, RECORDING, Recorder,
    Tail, WhenFull,
};
use crate::replay::{DeviceFindings, Replay, ReplayFailure, ReplayMethod, Tap, recorded_ports};
use crate::rig::Rig;
use crate::scan::{DeviceId, Plan, Progress, Readings, Row};
use crate::signal::time::WallTime;
use crate::signal::{Time, state};
use crate::source::Diagnostic;

/// An earlier run that has been replayed to its end, with its files open for appending.
pub struct Past {
    files: [KeptFile; 3],
    endings: [LineEnding; 2],
    pub resumed: Resumed,
}

/// The time and the scan at which a resumed run goes on, and how long it was down.
#[derive(Clone, Copy)]
pub struct Resumed {
    pub at: Time,
    pub scan: u64,
    pub outage: Option<Duration>,
    /// The log goes further than the recording, or this release's regulators give other rows than the run
    /// logged. A trip or a command may then be missing from the state.
    pub is_in_doubt: bool,
}

/// Restores a run's state from its folder, and mends its log and events. `rig` must be the recording's own.
pub fn catch_up(
    rig: &Rig,
    folder: &Folder,
    (bench, beside_scan): (&mut Bench, &mut PlantsBesideScan),
    wall: Option<WallTime>,
) -> Result<(Past, Progress)> {
    let path = folder.path(RECORDING);
    let recording = folder.append(RECORDING)?;
    check_can_be_appended_to(&recording, &path)?;
    let mut replay = Replay::open(&path, ReplayMethod::Readings)?;
    check_same_world(rig, &replay.header)?;
    let (log, events) = (folder.append(LOG)?, folder.append(EVENTS)?);
    let mut follower = CatchUp::new(&rig.plan, &log, bench, beside_scan)
        .with_context(|| format!("cannot go on with {}", folder.path(LOG).display()))?;

    // No checkpoint holds an FMU's state, so a rig with an FMU is replayed from the start.
    let has_skipped = !rig.model.has_native_code()
        && skip_to_checkpoint(&path, &mut replay, &mut follower)
            .context("cannot read the recording")?;
    if let Err(mut failure) = follow(&mut replay, &mut follower) {
        // A failure's line number is known only from the start of the file, so the replay is repeated from there.
        if has_skipped
            && let Err(first) = follow(&mut Replay::open(&path, ReplayMethod::Readings)?, &mut ())
        {
            failure = first;
        }
        let error = Diagnostic::new(format!(
            "the state of the run in {} cannot be restored: {failure}",
            folder.0.display()
        ));
        bail!(error.help("start a new run; `alio replay --passive` recovers the old one's log"));
    }
    let last_logged = elapsed_of(&follower.tail.last);
    let (scan, log_ending) = follower.finish().context("cannot write the log")?;
    let events_ending = mend_events(&events).context("cannot mend the events")?;

    let (now, has_differences) = (replay.now(), replay.account().differing > 0);
    let progress = std::mem::replace(replay.progress(), Progress::new(&rig.plan));
    let away = wall
        .unwrap_or_else(wall_clock)
        .instant
        .duration_since(progress.calendar.stamp(now).wall.instant);
    let outage = u64::try_from(away.as_millis())
        .ok()
        .map(Duration::from_millis);
    // The log's times must not go back, even if it goes further than the recording.
    let after_log = progress
        .calendar
        .origin
        .zip(last_logged)
        .filter(|_| scan > progress.statistics.scans);
    let after_log = after_log.map_or(Time::ZERO, |(origin, elapsed)| {
        origin + elapsed + rig.plan.period
    });
    let resumed = Resumed {
        at: after_log.max(now + outage.unwrap_or_default()),
        scan,
        outage,
        is_in_doubt: scan > progress.statistics.scans || has_differences,
    };
    bench.set_origin(progress.calendar.origin);
    bench.resume(resumed.at);
    Ok((
        Past {
            files: [
                folder.keep(RECORDING, recording),
                folder.keep(LOG, log),
                folder.keep(EVENTS, events),
            ],
            endings: [log_ending, events_ending],
            resumed,
        },
        progress,
    ))
}

impl Past {
    pub fn into_recorder(self, plan: &Plan, part: &Part, when_full: WhenFull) -> Recorder {
        Recorder::resume(Disk::start(self.files, when_full), plan, part, self.endings)
    }
}

fn follow(replay: &mut Replay, observer: &mut dyn Observer) -> Result<(), ReplayFailure> {
    loop {
        match replay.step(observer) {
            Ok(true) => {}
            Ok(false) | Err(ReplayFailure::CutOff { .. } | ReplayFailure::Lacks(_)) => {
                return Ok(());
            }
            Err(failure) => return Err(failure),
        }
    }
}

/// Skips to the last intact checkpoint before which the log lacks no row. False if there is none.
fn skip_to_checkpoint(
    path: &Path,
    replay: &mut Replay,
    follower: &mut CatchUp,
) -> io::Result<bool> {
    let mut checkpoints = Checkpoints::open(path)?;
    while let Some(mut reader) = checkpoints.previous()? {
        let Ok(Some(Item::Record(now, Record::Checkpoint(saved)))) = reader.next() else {
            continue;
        };
        let mut progress = Progress::new(&replay.rig().plan);
        if saved.scan <= follower.next_scan
            && state::restore(&mut progress, saved.progress).is_some()
        {
            // A failure here is ignored: the plants are only emulated, so the run can go on from any state of theirs.
            state::restore(follower.plants.bench, saved.emulation);
            replay.skip_to(reader, now, progress);
            return Ok(true);
        }
    }
    Ok(false)
}

fn check_can_be_appended_to(mut recording: &File, path: &Path) -> Result<()> {
    let mut start = [0; 2];
    recording.rewind()?;
    if recording.read_exact(&mut start).is_ok() && matches!(start, [0xff, 0xfe] | [0xfe, 0xff]) {
        bail!(
            Diagnostic::new(format!("{} has been saved as UTF-16", path.display()))
                .help("save it as UTF-8 to go on with it")
        );
    }
    Ok(())
}

/// A forgotten `--port` must not append emulated rows to a real log, and leave the real heater unattended.
fn check_same_world(rig: &Rig, recorded: &RecordingHeader) -> Result<(), Diagnostic> {
    if recorded.part.role == RunRole::Instrument {
        return Err(Diagnostic::new(
            "in this run alio was the instruments, and another program the controller",
        )
        .help("start a new run"));
    }
    let ports = recorded_ports(recorded);
    for (name, now) in rig.places() {
        let Some((_, then)) = ports.iter().find(|(known, _)| *known == name) else {
            continue;
        };
        let speaks_otherwise =
            now.starts_with("tcp://") != then.starts_with("tcp://")
                && rig.plan.devices.iter().any(|device| {
                    device.name == name && device.instrument.for_port(true).is_some()
                });
        if (now == "emulated") != (then == "emulated") || speaks_otherwise {
            let error = Diagnostic::new(format!(
                "the port of `{name}` is {now} now, and when the run began it was {then}"
            ));
            return Err(error.help(format!("add --port {name}={then}")));
        }
    }
    Ok(())
}

fn mend_events(mut events: &File) -> io::Result<LineEnding> {
    let tail = Tail::read(events)?;
    tail.cut(events)?;
    let mut text = Vec::new();
    if tail.header.is_empty() {
        text.extend_from_slice(EVENTS_HEADER);
    } else if !tail.unfinished.is_empty() && !tail.unfinished.contains(&0) {
        // An event that is cut short still says something, but must not leave a quote open.
        let quotes = tail.unfinished.iter().filter(|byte| **byte == b'"').count();
        let line = [&tail.unfinished[..], &b"\""[..quotes % 2]].concat();
        if crate::record::logged::read_notice(&line).is_some() {
            tail.ending.write_line(&line, &mut text);
        }
    }
    events.write_all(&text)?;
    Ok(tail.ending)
}

/// Watches the replay, appends the rows that the log lacks, and brings the emulated plants up to date.
struct CatchUp<'a> {
    plants: Plants<'a>,
    beside_scan: &'a mut PlantsBesideScan,
    tap: Tap,
    format: LogFormat,
    log: BufWriter<&'a File>,
    tail: Tail,
    next_scan: u64,
    written: io::Result<()>,
}

struct Plants<'a> {
    plan: &'a Plan,
    bench: &'a mut Bench,
    device: DeviceId,
    now: Time,
}

impl<'a> CatchUp<'a> {
    fn new(
        plan: &'a Plan,
        log: &'a File,
        bench: &'a mut Bench,
        beside_scan: &'a mut PlantsBesideScan,
    ) -> Result<Self> {
        let (format, tail) = (LogFormat::new(&plan.signals), Tail::read(log)?);
        let [first, last] = [&tail.first, &tail.last].map(|line| scan_of(line));
        let problem = if !tail.header.is_empty() && !tail.has_columns(format.header()) {
            Some("its first line is not the one that the run wrote")
        } else if !tail.last.is_empty() && last.is_none() {
            Some("its last line is not a row")
        } else {
            (first > last).then_some("its rows are not in their order")
        };
        if let Some(problem) = problem {
            bail!(
                Diagnostic::new(problem)
                    .help("move it out of the folder, and it is made again from the recording")
            );
        }
        let mut follower = Self {
            plants: Plants {
                plan,
                bench,
                device: DeviceId::default(),
                now: Time::ZERO,
            },
            beside_scan,
            tap: Tap::new(plan),
            log: BufWriter::new(log),
            next_scan: last.map_or(0, |scan| scan.saturating_add(1)),
            written: Ok(()),
            format,
            tail,
        };
        follower.tail.cut(log)?;
        if follower.tail.header.is_empty() {
            follower.log.write_all(follower.format.header())?;
        }
        Ok(follower)
    }

    /// Gives the number of the next scan.
    fn finish(mut self) -> io::Result<(u64, LineEnding)> {
        // An editor may drop the last line's ending. If the recording lacks that row, this is its only copy.
        let unfinished = std::mem::take(&mut self.tail.unfinished);
        let commas = |line: &[u8]| line.iter().filter(|byte| **byte == b',').count();
        let is_whole = commas(&unfinished) == self.plants.plan.signals.len() + 3;
        if let Some(scan) = scan_of(&unfinished).filter(|_| is_whole) {
            self.append(scan, &unfinished);
        }
        self.written?;
        self.log.flush()?;
        Ok((self.next_scan, self.tail.ending))
    }

    fn append(&mut self, scan: u64, line: &[u8]) {
        if scan >= self.next_scan && self.written.is_ok() {
            let mut text = Vec::new();
            self.tail.ending.write_line(line, &mut text);
            self.written = self.log.write_all(&text);
            self.next_scan = scan.saturating_add(1);
        }
    }
}

impl Observer for CatchUp<'_> {
    fn entry(&mut self, now: Time, entry: Entry) {
        match entry {
            Entry::Sent { .. } => {
                self.plants.now = now;
                self.tap.take(entry, &mut self.plants);
            }
            Entry::Event(event) => self.beside_scan.note(event),
            _ => {}
        }
    }

    fn readings(&mut self, readings: Readings) {
        self.plants.bench.begin_at(readings.slot);
    }

    fn row(&mut self, row: &Row) {
        let mut line = Vec::new();
        self.format.write_row(row, &mut line);
        self.logged_row(row, &line);
    }

    fn logged_row(&mut self, row: &Row, line: &[u8]) {
        self.beside_scan.follow(row);
        self.append(row.scan, line);
    }
}

impl Findings for Plants<'_> {
    fn output(&mut self, output: usize, value: f64) {
        self.bench.recall_output(
            self.plan.devices[self.device].outputs[output],
            value,
            self.now,
        );
    }
}

impl DeviceFindings for Plants<'_> {
    fn select(&mut self, device: DeviceId) {
        self.device = device;
    }
}
