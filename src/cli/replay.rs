use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use indicatif::{ProgressBar, ProgressStyle};

use super::load_rig;
use super::output::{columns, counted, say, tell};
use super::run::save_plot;
use crate::analysis::plot::Figure;
use crate::record::{EVENTS, Folder, LOG, LogFiles, RECORDING};
use crate::rig::Rig;
use crate::runtime::capture::Passive;
use crate::runtime::offline::{Contrast, WhatIf};
use crate::runtime::{Failure, Inbox, Observer, Player, Replay, Speed, open_recording, wall_clock};
use crate::scan::Plan;
use crate::signal::Reading;
use crate::signal::time::{from_seconds, show_duration};
use crate::source::Diagnostic;
use crate::tui::{self, Dashboard, Feed, Source};

/// Run a recording again, and check that the same bytes are sent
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

    /// Recover readings and outputs from the bytes alone, past any damage; no regulator runs
    #[arg(long, conflicts_with = "speed")]
    passive: bool,

    /// Watch it in the dashboard; a log is written only with --out
    #[arg(long, conflicts_with_all = ["rig", "passive"])]
    tui: bool,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let mut replay = Replay::open(&arguments.recording)?;
    if !arguments.tui {
        return write_log(
            &mut replay,
            &arguments,
            arguments.speed.unwrap_or(Speed::Max),
        );
    }
    if !tui::is_available() {
        bail!(Diagnostic::new("--tui needs a terminal"));
    }
    // A first pass, flat out, finds how long the run is and whether it replays.
    let outcome = match arguments.out {
        Some(_) => write_log(&mut replay, &arguments, Speed::Max),
        None => play(
            &mut replay,
            &mut (),
            Speed::Max,
            &progress_bar(&arguments.recording),
        ),
    };
    if outcome
        .as_ref()
        .is_err_and(|error| error.is::<Diagnostic>())
    {
        return outcome;
    }
    watch(&replay, &arguments)?;
    outcome
}

fn watch(replay: &Replay, arguments: &Arguments) -> Result<()> {
    let (feed, controls) = (
        Feed::new(replay.rig.plan.signals.len()),
        Inbox::new().controls,
    );
    let speed = arguments.speed.map_or(1.0, |speed| {
        if let Speed::Times(factor) = speed {
            factor
        } else {
            f64::MAX
        }
    });
    controls.stop_on_signals()?;
    let player = Player::start(
        arguments.recording.clone(),
        replay.elapsed(),
        speed,
        feed.clone(),
    )?;
    let dashboard = Dashboard::start(&replay.rig, &feed, Source::Replay(player), controls.clone())?;
    while controls.stop_reason().is_none() {
        std::thread::sleep(Duration::from_millis(50));
    }
    if dashboard.close() {
        Ok(())
    } else {
        bail!("the dashboard has failed")
    }
}

fn write_log(replay: &mut Replay, arguments: &Arguments, speed: Speed) -> Result<()> {
    let other = arguments.rig.as_deref().map(load_rig).transpose()?;
    let rig = other.clone().unwrap_or_else(|| replay.rig.clone());
    let folder = Folder::choose(
        arguments.out.as_deref(),
        &format!("{}-replay", rig.name()),
        wall_clock(),
    )?;
    let what_if = other
        .filter(|_| !arguments.passive)
        .map(|other| WhatIf::new(&replay.rig.plan, &other.plan))
        .transpose()?;
    if arguments.passive {
        check_same_instruments(&replay.rig, &rig)?;
    }
    let files = LogFiles::new(
        &rig.plan.signals,
        folder.create(LOG)?,
        Some(folder.create(EVENTS)?),
    );
    let mut observer = (files, Figure::of_signals(&rig.name(), &rig.plan.signals));
    let progress = progress_bar(&arguments.recording);

    let outcome = match what_if {
        None if arguments.passive => {
            recover(&arguments.recording, &rig.plan, &mut observer, &progress)
        }
        None => play(replay, &mut observer, speed, &progress),
        Some(mut what_if) => {
            let outcome = play(
                replay,
                &mut what_if.telling(&mut observer),
                speed,
                &progress,
            );
            say(describe_what_if(&what_if.contrasts, &rig.plan))?;
            outcome
        }
    };
    progress.finish_and_clear();
    let (mut files, figure) = observer;
    let rows = counted(files.rows(), "scan");
    files
        .finish()
        .with_context(|| format!("cannot write to {}", folder.0.display()))?;
    save_plot(Some(&figure), &folder);
    match &outcome {
        Ok(()) if arguments.passive => tell(format!("Recovered {rows} from the bytes alone.")),
        Ok(()) if arguments.rig.is_none() => tell(format!(
            "Replayed {rows}, and every byte sent matches the recording."
        )),
        _ => {}
    }
    tell(format!("The log of {rows} is in {}", folder.0.display()));
    outcome
}

fn progress_bar(recording: &Path) -> ProgressBar {
    let size = [recording.join(RECORDING), recording.into()]
        .iter()
        .find_map(|path| path.metadata().ok())
        .map_or(0, |file| file.len());
    let style = ProgressStyle::with_template("{wide_bar} {percent:>3} %, {eta} left")
        .unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::new(size).with_style(style)
}

fn play(
    replay: &mut Replay,
    observer: &mut dyn Observer,
    speed: Speed,
    progress: &ProgressBar,
) -> Result<()> {
    let began = Instant::now();
    for entries in 0_u64.. {
        match replay.step(observer) {
            Ok(true) => {}
            Ok(false) => break,
            Err(failure @ Failure::CutOff { .. }) => bail!(failure),
            Err(failure) => {
                bail!(
                    "{failure}\n  = help: `alio replay --passive` recovers the readings after this place too"
                )
            }
        }
        if let Speed::Times(factor) = speed {
            let ahead = from_seconds(replay.now.seconds() / factor).saturating_sub(began.elapsed());
            std::thread::sleep(if ahead > Duration::from_millis(1) {
                ahead
            } else {
                Duration::ZERO
            });
        }
        if entries.is_multiple_of(1 << 12) || speed != Speed::Max {
            progress.set_position(replay.bytes_read());
        }
    }
    Ok(())
}

pub fn check_same_instruments(recorded: &Rig, other: &Rig) -> Result<(), Diagnostic> {
    let ports = |rig: &Rig| {
        rig.plan
            .devices
            .iter()
            .map(|device| device.port)
            .collect::<Vec<_>>()
    };
    if ports(recorded) != ports(other) {
        return Err(Diagnostic::new(
            "the rig must have the recording's instruments, in the same order",
        ));
    }
    Ok(())
}

fn recover(
    recording: &Path,
    plan: &Plan,
    observer: &mut dyn Observer,
    progress: &ProgressBar,
) -> Result<()> {
    let (mut reader, _) = open_recording(recording)?;
    let mut passive = Passive::new(plan);
    let mut shown = 0;
    Ok(reader.salvage(|read, bytes_read| {
        passive.take(read, observer);
        if bytes_read - shown > 1 << 16 {
            shown = bytes_read;
            progress.set_position(bytes_read);
        }
    })?)
}

fn describe_what_if(contrasts: &[Contrast], plan: &Plan) -> String {
    let differing = contrasts.iter().filter_map(|contrast| {
        let (signal, (scan, stamp, was, would_be)) =
            (&plan.signals[contrast.signal], contrast.first?);
        let [was, would_be] = [was, would_be].map(|reading: Reading| {
            reading.map_or("empty".into(), |value| signal.precision.show(value))
        });
        let first = format!(
            "scan {scan} at {}: {would_be} for {was}",
            show_duration(stamp.elapsed)
        );
        Some([
            signal.heading(),
            contrast.scans.to_string(),
            signal.precision.show(contrast.largest),
            first,
        ])
    });
    let rows: Vec<_> = differing.collect();
    let table = match rows.is_empty() {
        true => "Nothing would have differed.".into(),
        false => columns(
            [[
                "signal",
                "scans that differ",
                "largest difference",
                "first difference",
            ]
            .map(String::from)]
            .into_iter()
            .chain(rows),
        ),
    };
    format!(
        "{table}\nThe plant does not respond: the readings are the recorded ones, whatever this rig would have sent."
    )
}
