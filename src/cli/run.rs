use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, bail};

use super::output::{counted, tell};
use super::report::{StatusLines, summary};
use super::{EmulationArguments, RigArguments};
use crate::analysis::plot::{Figure, Selection, read_log};
use crate::record::{Folder, LOG, PLOT, RECORDING};
use crate::rig::Rig;
use crate::runtime::{Inbox, Options, Outcome, Run, Speed, Storage, wall_clock};
use crate::scan::Limit;
use crate::signal::time::parse_duration;
use crate::source::Diagnostic;
use crate::tui::{self, Dashboard, Feed, Source};

/// Scan, regulate, log and record
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  alio run bath\n  alio run lund-1973 --speed max --for 8h\n  alio run my-rig.toml --port /dev/ttyUSB0"
)]
pub struct Arguments {
    #[command(flatten)]
    rig: RigArguments,

    /// Stop after this many scans
    #[arg(long, value_name = "N")]
    scans: Option<u64>,

    /// Stop after this long, such as 90s or 2h
    #[arg(long = "for", value_name = "TIME", value_parser = parse_duration)]
    duration: Option<Duration>,

    /// The folder for the run's files [default: runs/RIG-TIMESTAMP]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,

    /// Print status lines, and show no dashboard
    #[arg(long)]
    no_tui: bool,

    /// Run on virtual time, X times faster or flat out; every instrument must be emulated
    #[arg(long, value_name = "X|max")]
    speed: Option<Speed>,

    /// Go on with the run in DIR [default: --out, or the rig's newest run]
    #[arg(long, value_name = "DIR")]
    resume: Option<Option<PathBuf>>,

    #[command(flatten)]
    emulation: EmulationArguments,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let mut rig = arguments.rig.load()?;
    arguments.emulation.inject_into(&mut rig)?;
    rig.check_ports()?.iter().for_each(tell);
    let is_resumed = arguments.resume.is_some();
    let folder = match &arguments.resume {
        Some(named) => folder_to_resume(
            named.as_deref().or(arguments.out.as_deref()),
            &arguments.rig.rig,
            &rig,
        )?,
        None => Folder::choose(arguments.out.as_deref(), &rig.name(), wall_clock())?,
    };
    let options = Options {
        limit: Limit {
            scans: arguments.scans,
            duration: arguments.duration,
        },
        seed: arguments.emulation.seed,
        speed: arguments.speed,
        storage: if is_resumed {
            Storage::Resume(folder.clone())
        } else {
            Storage::New(folder.clone())
        },
        timeline: Vec::new(),
    };
    let inbox = Inbox::new();
    inbox.controls.stop_on_signals()?;
    let run = Run::prepare(&rig, options)?;

    let figure = Figure::of_signals(&rig.name(), &rig.plan.signals);
    let (outcome, figure) = if arguments.no_tui || !tui::is_available() {
        tell(format!(
            "{} {} in {}; Ctrl-C stops it",
            if is_resumed { "resuming" } else { "running" },
            rig.name(),
            folder.0.display()
        ));
        with_status_lines(run, &rig, figure, inbox)
    } else {
        with_dashboard(run, &rig, figure, inbox)?
    };
    save_plot(figure.as_ref().filter(|_| !is_resumed), &folder);
    if let Some(figure) = &figure {
        let statistics = outcome.statistics;
        tell(format!(
            "\n{}, {}",
            counted(statistics.scans, "scan"),
            counted(statistics.overruns, "overrun")
        ));
        tell(summary(figure, &rig.plan));
    }
    tell(format!(
        "The log, the events and the recording are in {}",
        folder.0.display()
    ));
    if !outcome.failures.is_empty() {
        bail!(outcome.failures.join("\nerror: "));
    }
    Ok(())
}

fn with_status_lines(
    run: Run,
    rig: &Rig,
    figure: Figure,
    inbox: Inbox,
) -> (Outcome, Option<Figure>) {
    let (lines, printer) = StatusLines::start(&rig.plan, inbox.controls.clone());
    let (outcome, observers) = run.execute((figure, lines), inbox);
    let figure = observers.map(|(figure, _)| figure);
    printer.wait();
    (outcome, figure)
}

fn with_dashboard(
    run: Run,
    rig: &Rig,
    figure: Figure,
    inbox: Inbox,
) -> Result<(Outcome, Option<Figure>)> {
    let (feed, controls) = (Feed::new(rig.plan.signals.len()), inbox.controls.clone());
    let dashboard = Dashboard::start(rig, &feed, Source::Run(controls.clone()), controls)?;
    let (mut outcome, observers) = run.execute((figure, feed), inbox);
    outcome
        .failures
        .extend((!dashboard.close()).then(|| "the dashboard has failed".into()));
    Ok((outcome, observers.map(|(figure, _)| figure)))
}

/// Without a figure of the whole run, the log is read. A plot can be made again, so failing here fails no run.
pub fn save_plot(figure: Option<&Figure>, folder: &Folder) {
    let from_log = figure
        .is_none()
        .then(|| read_log(&folder.path(LOG), &Selection::default()).ok())
        .flatten();
    let figure = figure.or(from_log.as_ref());
    if let Some(Err(error)) = figure
        .filter(|figure| figure.span.is_some())
        .map(|figure| figure.save(&folder.path(PLOT)))
    {
        tell(format!("warning: {error}"));
    }
}

fn folder_to_resume(
    named: Option<&Path>,
    rig_path: &Path,
    rig: &Rig,
) -> Result<Folder, Diagnostic> {
    let beside_recording = rig_path.parent().filter(|_| rig_path.ends_with(RECORDING));
    match named
        .or(beside_recording)
        .map(|path| Folder(path.into()))
        .or_else(|| Folder::latest(&rig.name()))
    {
        Some(folder) if folder.path(RECORDING).is_file() => Ok(folder),
        Some(folder) => Err(Diagnostic::new(format!(
            "{} holds no run to resume",
            folder.0.display()
        ))
        .help("leave out --resume to start one")),
        None => Err(
            Diagnostic::new(format!("there is no run of `{}` under runs/", rig.name()))
                .help("name its folder: --resume DIR"),
        ),
    }
}
