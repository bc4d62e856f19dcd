use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, bail};

use super::folder::{restore_log, save_plot, tell_folder};
use super::output::{counted, tell};
use super::report::{StatusLines, summary};
use super::watchers::{WatcherArguments, Watchers, in_one_line};
use super::{EmulationArguments, RigArguments, is_recording};
use crate::analysis::plot::Figure;
use crate::hub::Hub;
use crate::observer::Observer;
use crate::record::{Folder, RECORDING, WhenFull};
use crate::replay::recorded_rig;
use crate::rig::Rig;
use crate::run::{Inbox, Options, Run, RunOutcome, Speed, Storage, wall_clock};
use crate::scan::Limit;
use crate::signal::time::parse_duration;
use crate::source::{Diagnostic, Files, Shelf};
use crate::tui::{self, Backend, Dashboard};

/// Scan, regulate, log and record
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  alio run bath\n  alio run lund-1973 --speed max --for 8h\n  alio run my-rig.toml --port /dev/ttyUSB0\n  alio run bath --serve 8080 --detach"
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

    /// Go on in the background, whatever becomes of the terminal; prints the process's id
    #[arg(long)]
    pub detach: bool,

    /// This is the process that --detach has started
    #[arg(long, hide = true)]
    detached: bool,

    #[command(flatten)]
    watchers: WatcherArguments,
}

/// Who sees the run from the process's own terminal.
#[derive(Clone, Copy, PartialEq)]
enum Display {
    Dashboard,
    StatusLines,
    None,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let (rig, folder) =
        load(&arguments).inspect_err(|error| arguments.tell_of_failed_load(error))?;
    let inbox = Inbox::new();
    inbox.controls.stop_on_signals()?;

    let hub = Hub::start(&rig.plan, Some(inbox.controls.clone()));
    let mut watchers = Watchers::default();
    let prepared = watchers
        .prepare(&arguments.watchers, &rig, &folder, &hub)
        .and_then(|()| Run::prepare(&rig, arguments.options(&folder)))
        .inspect_err(|error| {
            arguments
                .watchers
                .tell_of_failed_start(&rig.name(), &folder, error)
        });
    let ran = prepared.and_then(|run| {
        watchers.start(&arguments.watchers, &rig, &folder, &hub)?;
        if arguments.resume.is_some()
            && (arguments.display() == Display::Dashboard || watchers.url.is_some())
        {
            hub.recall(&folder);
        }
        execute(run, &arguments, (&rig, &folder), (&hub, &watchers), inbox)
    });
    // Whoever is to be told of a failure should not have to wait for the plot.
    match &ran {
        Ok((outcome, figure)) => {
            hub.end(&outcome.failures);
            sum_up(
                outcome,
                figure.as_ref(),
                &rig,
                &folder,
                arguments.resume.is_some(),
            );
        }
        Err(error) => hub.end(&[in_one_line(error)]),
    }
    watchers.finish();
    match &ran?.0.failures[..] {
        [] => Ok(()),
        failures => bail!(failures.join("\nerror: ")),
    }
}

fn load(arguments: &Arguments) -> Result<(Rig, Folder)> {
    let (mut rig, folder) = if arguments.resume.is_some() {
        find_run(arguments.named_folder(), &arguments.rig)?
    } else {
        let rig = arguments.rig.load()?;
        let folder = Folder::choose(arguments.named_folder(), &rig.name(), wall_clock())?;
        (rig, folder)
    };
    arguments.emulation.inject_into(&mut rig)?;
    rig.files
        .notes
        .iter()
        .chain(&rig.check_ports()?)
        .for_each(tell);
    Ok((rig, folder))
}

impl Arguments {
    fn named_folder(&self) -> Option<&Path> {
        self.resume
            .as_ref()
            .and_then(Option::as_deref)
            .or(self.out.as_deref())
    }

    /// With no rig, its name and its folder are what the command line makes them out to be.
    fn tell_of_failed_load(&self, error: &anyhow::Error) {
        let name = self
            .rig
            .rig
            .file_stem()
            .unwrap_or_default()
            .to_string_lossy();
        let folder = self
            .named_folder()
            .map(|path| Folder(path.into()))
            .or_else(|| Folder::latest(&name).filter(|_| self.resume.is_some()))
            .unwrap_or(Folder(PathBuf::new()));
        self.watchers.tell_of_failed_start(&name, &folder, error);
    }

    fn options(&self, folder: &Folder) -> Options {
        Options {
            limit: Limit {
                scans: self.scans,
                duration: self.duration,
            },
            seed: self.emulation.seed,
            speed: self.speed,
            storage: match self.resume {
                Some(_) => Storage::Resume(folder.clone()),
                None => Storage::New(folder.clone()),
            },
            ..Options::default()
        }
    }

    fn display(&self) -> Display {
        if self.detached {
            Display::None
        } else if self.no_tui || !tui::is_available() {
            Display::StatusLines
        } else {
            Display::Dashboard
        }
    }
}

/// There is no figure if the scan task has hung with it.
fn execute(
    run: Run,
    arguments: &Arguments,
    (rig, folder): (&Rig, &Folder),
    (hub, watchers): (&Hub, &Watchers),
    inbox: Inbox,
) -> Result<(RunOutcome, Option<Figure>)> {
    let controls = inbox.controls.clone();
    let verb = if arguments.resume.is_some() {
        "resuming"
    } else {
        "running"
    };
    let opening = format!("{verb} {} in {}", rig.name(), folder.0.display());
    let feed = hub.feed(WhenFull::for_time(arguments.speed.is_some()));
    match arguments.display() {
        Display::Dashboard => {
            let greeting = watchers.url.as_ref().map(|url| format!("serving on {url}"));
            let dashboard = Dashboard::start(rig, hub, Backend::Run, controls, greeting)?;
            let (mut outcome, figure) = with_figure(run, rig, feed, inbox);
            outcome
                .failures
                .extend(dashboard.close().err().map(|error| error.to_string()));
            Ok((outcome, figure))
        }
        Display::StatusLines => {
            tell(format!("{opening}; Ctrl-C stops it"));
            let (lines, printer) = StatusLines::start(&rig.plan, controls);
            let ran = if arguments.watchers.is_empty() {
                with_figure(run, rig, lines, inbox)
            } else {
                with_figure(run, rig, (lines, feed), inbox)
            };
            printer.wait();
            Ok(ran)
        }
        Display::None => {
            tell(opening);
            super::detach::leave(folder)?;
            Ok(with_figure(run, rig, feed, inbox))
        }
    }
}

fn with_figure(
    run: Run,
    rig: &Rig,
    observer: impl Observer + 'static,
    inbox: Inbox,
) -> (RunOutcome, Option<Figure>) {
    let figure = Figure::of_signals(&rig.name(), &rig.plan.signals);
    let (outcome, observers) = run.execute((figure, observer), inbox);
    (outcome, observers.map(|(figure, _)| figure))
}

fn sum_up(
    outcome: &RunOutcome,
    figure: Option<&Figure>,
    rig: &Rig,
    folder: &Folder,
    is_resumed: bool,
) {
    if outcome.is_log_spoilt {
        tell(
            restore_log(folder)
                .unwrap_or_else(|error| format!("warning: the log cannot be made anew: {error}")),
        );
    }
    save_plot(figure.filter(|_| !is_resumed), folder);
    if let Some(figure) = figure {
        let statistics = outcome.statistics;
        tell(format!(
            "\n{}, {}",
            counted(statistics.scans, "scan"),
            counted(statistics.overruns, "overrun")
        ));
        tell(summary(figure, &rig.plan));
    }
    tell_folder(folder);
}

/// The run to resume, with the rig in its recording: built-in files and the rules for rigs may have changed since.
fn find_run(named: Option<&Path>, arguments: &RigArguments) -> Result<(Rig, Folder), Diagnostic> {
    let path = &arguments.rig;
    let files = if is_recording(path) {
        recorded_rig(path)?.files
    } else {
        Files::open(path, Shelf::Rigs)?
    };
    let beside_recording = path.parent().filter(|_| path.ends_with(RECORDING));
    let folder = named.or(beside_recording).map(|path| Folder(path.into()));
    let folder = folder
        .or_else(|| Folder::latest(&files.stem()))
        .ok_or_else(|| {
            Diagnostic::new(format!("there is no run of `{}` under runs/", files.stem()))
                .help("name its folder: --resume DIR")
        })?;
    let (place, recording) = (folder.0.display(), folder.path(RECORDING));
    if !recording.is_file() {
        return Err(Diagnostic::new(format!("{place} holds no run to resume"))
            .help("leave out --resume to start one"));
    }
    let mut rig = recorded_rig(&recording)?;
    if let Some(changed) = files.changed_since(&rig.files) {
        let error = Diagnostic::new(format!(
            "the rig has changed since the run in {place} began: {changed} differs"
        ));
        return Err(error.help(format!(
            "start a new run, or go on with the recorded rig: alio run {} --resume",
            recording.display()
        )));
    }
    rig.files.live_beside(&files);
    if rig.model.has_native_code() {
        // An FMU is not in the recording, and is found only now.
        rig = Rig::from_recording(rig.files)?;
    }
    rig.assign(&arguments.port)?;
    Ok((rig, folder))
}
