mod report;

use std::fs::File;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use indicatif::{ProgressBar, ProgressStyle};

use super::folder::save_plot;
use super::load_rig;
use super::output::{counted, say, tell};
use crate::analysis::plot::Figure;
use crate::hub::Hub;
use crate::observer::Observer;
use crate::record::journal::{Item, Record, RecordingHeader, RecordingReader, RunRole};
use crate::record::logged::read_notice;
use crate::record::{EVENTS, Folder, LOG, LogFiles, RECOMPUTED, WhenFull};
use crate::replay::{
    self, Passive, Player, Replay, ReplayFailure, ReplayMethod, WhatIf, recording_path,
};
use crate::rig::Rig;
use crate::run::{Inbox, Speed, wall_clock};
use crate::scan::Row;
use crate::signal::Signals;
use crate::signal::time::from_seconds;
use crate::source::Diagnostic;
use crate::tui::{self, Backend, Dashboard};

/// Run a recording again, and check its bytes and its rows
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  alio replay runs/first/wire.rec\n  alio replay runs/first --rig recalibrated.toml\n  alio replay runs/first --tui --speed 60"
)]
pub struct Arguments {
    /// A wire.rec, or the folder that holds it
    recording: PathBuf,

    /// The folder for the new log [default: runs/RIG-replay-TIMESTAMP]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,

    /// What if: give the recorded readings to this rig's sensors and regulators
    #[arg(long)]
    rig: Option<PathBuf>,

    /// Replay X times faster than it happened [default: max, or 1 with --tui]
    #[arg(long, value_name = "X|max")]
    speed: Option<Speed>,

    /// Recover the log past any damage, and run no driver
    #[arg(long, conflicts_with = "speed")]
    passive: bool,

    /// Watch it in the dashboard; a log is written only with --out
    #[arg(long, conflicts_with_all = ["rig", "passive"])]
    tui: bool,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let method = if arguments.passive {
        ReplayMethod::Salvage
    } else {
        ReplayMethod::Strict
    };
    let mut replay = match Replay::open(&arguments.recording, method) {
        Ok(replay) => replay,
        Err(refusal) if arguments.tui || arguments.rig.is_some() => bail!(refusal),
        Err(refusal) => return copy_log(refusal, &arguments),
    };
    replay.rig().files.warnings.iter().for_each(tell);
    let speed = arguments.speed.unwrap_or(Speed::Max);
    match arguments.rig.as_deref().map(load_rig).transpose()? {
        Some(other) if arguments.passive => return decode_for(&other, &arguments),
        Some(_) if replay.header.part.role == RunRole::Instrument => bail!(
            Diagnostic::new(
                "in this run alio was the instruments, so it has no readings to give to another rig"
            )
            .help("add --passive to decode them from the bytes")
        ),
        Some(other) => return what_if(&mut replay, &other, &arguments, speed),
        None if !arguments.tui => return write_log(&mut replay, &arguments, speed),
        None if !tui::is_available() => bail!(Diagnostic::new("--tui needs a terminal")),
        None => {}
    }
    // A first pass, flat out, finds how long the run is and whether it replays.
    let outcome = match arguments.out {
        Some(_) => write_log(&mut replay, &arguments, Speed::Max),
        None => play(&mut replay, &mut (), Speed::Max, &arguments.recording),
    };
    if outcome
        .as_ref()
        .is_err_and(|error| error.is::<Diagnostic>())
    {
        return outcome;
    }
    watch(&mut replay, &arguments)?;
    if arguments.out.is_none() && outcome.is_ok() {
        tell(report::findings(
            replay.account(),
            &replay.rig().plan.signals,
        ));
    }
    outcome
}

fn watch(replay: &mut Replay, arguments: &Arguments) -> Result<()> {
    let hub = Hub::start(&replay.rig().plan, None);
    let controls = Inbox::new().controls;
    let speed = match arguments.speed {
        None => 1.0,
        Some(Speed::Times(factor)) => factor,
        Some(Speed::Max) => f64::MAX,
    };
    controls.stop_on_signals()?;
    let player = Player::start(
        arguments.recording.clone(),
        replay.elapsed(),
        speed,
        hub.feed(WhenFull::Wait),
    )?;
    let dashboard = Dashboard::start(
        replay.rig(),
        &hub,
        Backend::Replay(player),
        controls.clone(),
        None,
    )?;
    while controls.stop_reason().is_none() {
        std::thread::sleep(Duration::from_millis(50));
    }
    Ok(dashboard.close()?)
}

/// The folder that a replay fills.
struct NewLog {
    folder: Folder,
    observer: (LogFiles, Figure),
}

impl NewLog {
    fn create(
        name: &str,
        signals: &Signals,
        columns: Option<&str>,
        arguments: &Arguments,
    ) -> Result<Self> {
        let folder = Folder::choose(
            arguments.out.as_deref(),
            &format!("{name}-replay"),
            wall_clock(),
        )?;
        let files = LogFiles::new(signals, folder.create(LOG)?, Some(folder.create(EVENTS)?));
        Ok(Self {
            folder,
            observer: (
                files.with_columns(columns),
                Figure::of_signals(name, signals),
            ),
        })
    }

    fn finish(self) -> Result<()> {
        let (mut files, figure) = self.observer;
        let place = self.folder.0.display();
        files
            .finish()
            .with_context(|| format!("cannot write to {place}"))?;
        save_plot(
            Some(&figure).filter(|figure| !figure.traces.is_empty()),
            &self.folder,
        );
        tell(format!(
            "The log of {} is in {place}",
            counted(files.rows(), "scan")
        ));
        Ok(())
    }
}

/// Keeps the rows that come out otherwise today, in a file that is made when there is one.
struct Recomputed<'a> {
    folder: Folder,
    signals: &'a Signals,
    file: Option<Result<LogFiles, Diagnostic>>,
}

impl Observer for Recomputed<'_> {
    fn recomputed_row(&mut self, row: &Row) {
        let open = |file: File| LogFiles::new(self.signals, file, None);
        if let Ok(file) = self
            .file
            .get_or_insert_with(|| self.folder.create(RECOMPUTED).map(open))
        {
            file.write_row(row);
        }
    }
}

fn write_log(replay: &mut Replay, arguments: &Arguments, speed: Speed) -> Result<()> {
    let rig = replay.rig().clone();
    let signals = &rig.plan.signals;
    let mut log = NewLog::create(
        &rig.name(),
        signals,
        replay.header.columns.as_deref(),
        arguments,
    )?;
    let recomputed = Recomputed {
        folder: log.folder.clone(),
        signals,
        file: None,
    };
    let mut observer = (log.observer, recomputed);
    let outcome = play(replay, &mut observer, speed, &arguments.recording);
    log.observer = observer.0;
    let Recomputed { folder, file, .. } = observer.1;
    let account = replay.account();
    // After damage the regulators have lost their state, so it means nothing that they differ.
    if outcome.is_ok() || !arguments.passive && account.differing > 0 {
        tell(report::findings(account, signals));
    }
    if let Some(file) = file {
        file?.finish()?;
        if outcome.is_err() && arguments.passive {
            std::fs::remove_file(folder.path(RECOMPUTED))?;
        } else {
            tell(format!(
                "Today's version of those rows is in {}",
                folder.path(RECOMPUTED).display()
            ));
        }
    }
    log.finish().and(outcome)
}

fn what_if(replay: &mut Replay, other: &Rig, arguments: &Arguments, speed: Speed) -> Result<()> {
    let mut what_if = WhatIf::new(&replay.rig().plan, &other.plan)?;
    let mut log = NewLog::create(&other.name(), &other.plan.signals, None, arguments)?;
    let outcome = play(
        replay,
        &mut what_if.telling(&mut log.observer),
        speed,
        &arguments.recording,
    );
    say(report::what_if(&what_if.account, &other.plan.signals))?;
    log.finish().and(outcome)
}

fn decode_for(other: &Rig, arguments: &Arguments) -> Result<()> {
    let (mut reader, header) = RecordingReader::open(&recording_path(&arguments.recording))?;
    let recorded = replay::load_rig(&mut reader, &header)?;
    let mut passive = Passive::new(&recorded.plan, &other.plan)?;
    let mut log = NewLog::create(&other.name(), &other.plan.signals, None, arguments)?;
    let outcome = reader.salvage(|item, _| passive.take(item, &mut log.observer));
    log.finish()?;
    Ok(outcome?)
}

/// From format 2 on, the log can be had even if its rig cannot be built.
fn copy_log(refusal: Diagnostic, arguments: &Arguments) -> Result<()> {
    let (
        mut reader,
        RecordingHeader {
            columns: Some(columns),
            files,
            ..
        },
    ) = RecordingReader::open(&recording_path(&arguments.recording))?
    else {
        bail!(refusal);
    };
    tell(refusal.help("the recorded rig cannot be built, so its rows are copied as they were logged, unchecked").as_warning());
    let mut log = NewLog::create(
        &files.stem(),
        &Signals::default(),
        Some(&columns),
        arguments,
    )?;
    let (files, _) = &mut log.observer;
    let outcome = reader.salvage(|item, _| match item {
        Some(Item::Record(_, Record::Row(line))) => files.copy_row(line),
        Some(Item::Record(_, Record::Notice(line))) => {
            if let Some(notice) = read_notice(line) {
                files.write_notice(&notice);
            }
        }
        _ => {}
    });
    log.finish()?;
    Ok(outcome?)
}

fn progress_bar(recording: &Path) -> ProgressBar {
    let size = recording_path(recording)
        .metadata()
        .map_or(0, |file| file.len());
    let style = ProgressStyle::with_template("{wide_bar} {percent:>3} %, {eta} left")
        .unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::new(size)
        .with_style(style)
        .with_finish(indicatif::ProgressFinish::AndClear)
}

fn play(
    replay: &mut Replay,
    observer: &mut dyn Observer,
    speed: Speed,
    recording: &Path,
) -> Result<()> {
    let (began, progress) = (Instant::now(), progress_bar(recording));
    for lines in 0_u64.. {
        match replay.step(observer) {
            Ok(true) => {}
            Ok(false) => break,
            Err(failure @ (ReplayFailure::CutOff { .. } | ReplayFailure::Salvaged(_))) => {
                bail!(failure)
            }
            Err(failure) => bail!(
                "{failure}\n  = help: `alio replay --passive` recovers the rows after this place too"
            ),
        }
        if let Speed::Times(factor) = speed {
            let ahead =
                from_seconds(replay.now().seconds() / factor).saturating_sub(began.elapsed());
            if ahead > Duration::from_millis(1) {
                std::thread::sleep(ahead);
            }
        }
        if lines.is_multiple_of(1 << 12) || speed != Speed::Max {
            progress.set_position(replay.bytes_read());
        }
    }
    Ok(())
}
