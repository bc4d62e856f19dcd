use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};

use super::is_recording;
use super::output::tell;

use crate::analysis::plot::{Selection, is_png, lacks_letters, read_log};

use super::folder::rebuild_log;
use super::timing::TimeArguments;
use crate::record::{LOG, RECORDING};
use crate::signal::time::parse_duration;

/// Plot a log as SVG or PNG
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  alio plot runs/first/log.csv -o bath.png --signals bath,heater --from 10min --to 1h"
)]
pub struct Arguments {
    /// A log, a recording, a run's folder, or any CSV file with a time column
    log: PathBuf,

    /// The picture to write, ending in .svg or .png
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,

    /// The columns to plot, by name or by number from 1 [default: all]
    #[arg(long, value_name = "COL,…", value_delimiter = ',')]
    signals: Vec<String>,

    /// Leave out what is before this time
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    from: Option<Duration>,

    /// Leave out what is after this time
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    to: Option<Duration>,

    /// The heading [default: the rig's name]
    #[arg(long)]
    title: Option<String>,

    #[command(flatten)]
    time: TimeArguments,
}

pub fn run(arguments: Arguments) -> Result<()> {
    is_png(&arguments.output)?;
    let [from, to] = [arguments.from, arguments.to].map(|time| time.map(|time| time.as_secs_f64()));
    let scratch;
    let mut log = arguments.log;
    if log.is_dir() {
        let has_only_recording = !log.join(LOG).exists() && log.join(RECORDING).exists();
        log.push(if has_only_recording { RECORDING } else { LOG });
    }
    let recording = is_recording(&log).then(|| log.clone());
    if recording.is_some() {
        scratch = tempfile::tempdir().context("cannot make a temporary folder")?;
        log = rebuild_log(&log, scratch.path())?;
    }
    let (mut figure, remarks) = read_log(
        &log,
        &Selection {
            signals: arguments.signals,
            timing: arguments.time.into(),
            from,
            to,
            recording,
        },
    )?;
    remarks.lines().for_each(tell);
    if is_png(&arguments.output)? && figure.traces.iter().any(|trace| lacks_letters(&trace.name)) {
        tell("warning: the font of a PNG lacks some letters of the names; an SVG file shows them");
    }
    figure.title = arguments.title.unwrap_or(figure.title);
    figure.save(&arguments.output)
}
