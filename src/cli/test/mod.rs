mod series;

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use series::ScenarioSeries;

use super::emulate::{ServingArguments, announce};
use super::output::{say, tell};
use crate::rig::{Assignment, PortAddress};
use crate::run::{Inbox, Speed, wall_clock};
use crate::scenario::report::{Tally, html, junit};
use crate::scenario::{Candidate, Outside, Scenario};
use crate::signal::time::parse_duration;
use crate::source::Diagnostic;

/// For the first byte of a command that alio has started, and of a controller that a person starts.
const USUAL_PATIENCE: [Duration; 2] = [Duration::from_secs(10), Duration::from_secs(60)];

/// Run scenarios: on virtual time, against hardware, or against another controller
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  alio test bath-faults --seeds 20 --report report.html\n  alio test coupler-acceptance --port /dev/ttyUSB0\n  alio test broken-sensor.toml --link /tmp/board -- python3 thermostat.py"
)]
pub struct Arguments {
    /// Scenario files, folders of them, or the names of built-in ones
    #[arg(required = true, value_name = "SCENARIO")]
    scenarios: Vec<PathBuf>,

    /// Put an instrument on a real port [default: all are emulated]
    #[arg(long, value_name = "[INSTRUMENT=]PORT", conflicts_with_all = ["link", "listen", "line", "command", "speed"])]
    port: Vec<Assignment<PortAddress>>,

    #[command(flatten)]
    places: ServingArguments,

    /// Serve on a real serial line
    #[arg(long, value_name = "[INSTRUMENT=]PORT")]
    line: Vec<Assignment<PortAddress>>,

    /// Let time pass X times faster [default: max, or 1 for an outside controller]
    #[arg(long, value_name = "X|max")]
    speed: Option<Speed>,

    /// Wait this long for an outside controller's first byte [default: 10s with a COMMAND, else 60s]
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    patience: Option<Duration>,

    /// Write the results as JUnit XML
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,

    /// Write the results as one HTML page, with margins and plots
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,

    /// Keep every run in a folder under DIR [default: those that fail or are not on virtual time, under runs/]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,

    /// Use this seed, and not each scenario's own
    #[arg(long, value_name = "N")]
    seed: Option<u64>,

    /// Repeat each scenario with N seeds, counted up from its own
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u64).range(1..=1_000_000))]
    seeds: u64,

    /// Start this as the controller, with the port in ALIO_PORT, and end it afterwards
    #[arg(last = true)]
    command: Vec<OsString>,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let scenarios = arguments.load()?;
    let controls = Inbox::new().controls;
    controls.stop_on_signals()?;
    let mut all = Vec::new();
    for (scenario, outside) in &scenarios {
        let series = ScenarioSeries {
            scenario,
            outside: outside.as_ref(),
            arguments: &arguments,
            controls: &controls,
        };
        // A closed pipe must not turn a failure into a quiet exit.
        let _ = say(format!("{} ({})", scenario.name, series.setting()));
        let results = series.run();
        for case in &results.cases {
            let _ = say(case.to_string());
        }
        all.push(results);
    }
    let tally = Tally::of(&all);
    let _ = say(tally.to_string());
    if let Some(path) = &arguments.junit {
        write(path, &junit(&all)?)?;
    }
    if let Some(path) = &arguments.report {
        let now = wall_clock();
        write(path, &html(&all, &now.show("%Y-%m-%d %H:%M"))?)?;
        tell(format!("The report is {}", path.display()));
    }
    match tally {
        _ if tally.is_success() => Ok(()),
        Tally { failed: 0, .. } => bail!("nothing could be checked"),
        _ => bail!("not every expectation was met"),
    }
}

impl Arguments {
    /// All are read before any is run, so that a mistake in the last costs no time.
    fn load(&self) -> Result<Vec<(Arc<Scenario>, Option<Outside<'_>>)>> {
        let is_outside =
            !(self.places.is_empty() && self.line.is_empty() && self.command.is_empty());
        if self.patience.is_some() && !is_outside {
            bail!(
                Diagnostic::new("--patience is for an outside controller")
                    .help("add --link, --listen, --line or a command")
            );
        }
        let candidate = if is_outside {
            Candidate::OutsideController
        } else {
            Candidate::Rig(&self.port)
        };
        let mut scenarios = Vec::new();
        for path in self
            .scenarios
            .iter()
            .map(|path| expand(path))
            .collect::<Result<Vec<_>, _>>()?
            .concat()
        {
            let runs = Scenario::load(&path, candidate)?;
            let rig = &runs[0].rig;
            rig.files
                .notes
                .iter()
                .chain(&rig.check_ports()?)
                .for_each(tell);
            for mut scenario in runs {
                scenario.seed = self.seed.unwrap_or(scenario.seed);
                let outside = is_outside
                    .then(|| self.outside(&mut scenario))
                    .transpose()?;
                scenarios.push((Arc::new(scenario), outside));
            }
        }
        Ok(scenarios)
    }

    fn outside(&self, scenario: &mut Scenario) -> Result<Outside<'_>> {
        Ok(Outside {
            endpoints: self.places.endpoints(&mut scenario.rig, &self.line)?,
            command: &self.command,
            patience: self
                .patience
                .unwrap_or(USUAL_PATIENCE[usize::from(self.command.is_empty())]),
            announce,
        })
    }
}

fn expand(path: &Path) -> Result<Vec<PathBuf>, Diagnostic> {
    let Ok(entries) = path.read_dir() else {
        return Ok(vec![path.into()]);
    };
    let mut files: Vec<PathBuf> = entries
        .flatten()
        .map(|entry| entry.path())
        .filter(|file| file.extension().is_some_and(|ending| ending == "toml"))
        .collect();
    files.sort();
    if files.is_empty() {
        Err(Diagnostic::new(format!(
            "{} holds no scenario",
            path.display()
        )))
    } else {
        Ok(files)
    }
}

fn write(path: &Path, text: &str) -> Result<()> {
    let folder = path.parent().map_or(Ok(()), std::fs::create_dir_all);
    folder
        .and_then(|()| std::fs::write(path, text))
        .with_context(|| format!("cannot write {}", path.display()))
}
