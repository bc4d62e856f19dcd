use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Context, Result, bail};

use super::output::{say, tell};
use super::run::save_plot;
use crate::record::Folder;
use crate::rig::{Address, Assignment};
use crate::runtime::{Controls, Inbox, wall_clock};
use crate::scenario::report::{Results, count, junit};
use crate::scenario::{Case, Scenario, Verdict};
use crate::source::Diagnostic;

/// Run scenarios, on virtual time or against hardware
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  alio test bath-faults --junit results.xml\n  alio test coupler-acceptance --port /dev/ttyUSB0"
)]
pub struct Arguments {
    /// Scenario files, folders of them, or the names of built-in ones
    #[arg(required = true, value_name = "SCENARIO")]
    scenarios: Vec<PathBuf>,

    /// Put an instrument on a real port [default: all are emulated]
    #[arg(long, value_name = "[INSTRUMENT=]PORT")]
    port: Vec<Assignment<Address>>,

    /// Write the results as JUnit XML
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,

    /// Keep every scenario's run in a folder under DIR [default: failed and real ones, under runs/]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,

    /// Use this seed, and not each scenario's own
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let mut scenarios = Vec::new();
    for path in arguments
        .scenarios
        .iter()
        .map(|path| expand(path))
        .collect::<Result<Vec<_>, _>>()?
        .concat()
    {
        let mut scenario = Scenario::load(&path, &arguments.port)?;
        scenario.rig.check_ports()?.iter().for_each(tell);
        scenario.seed = arguments.seed.unwrap_or(scenario.seed);
        scenarios.push(scenario);
    }
    let controls = Inbox::new().controls;
    controls.stop_on_signals()?;
    let mut all = Vec::new();
    for scenario in scenarios
        .iter()
        .take_while(|_| controls.stop_reason().is_none())
    {
        // A closed pipe must not turn a failure into a quiet exit.
        let _ = say(format!(
            "{} (rig {}, {})",
            scenario.name,
            scenario.rig.name(),
            if scenario.is_emulated() {
                "emulated"
            } else {
                "on a real port"
            }
        ));
        let began = Instant::now();
        let cases =
            run_one(scenario, arguments.out.as_deref(), &controls).unwrap_or_else(|error| {
                vec![Case {
                    name: "the run starts".into(),
                    verdict: Verdict::Failed(format!("{error:#}")),
                }]
            });
        cases.iter().for_each(|case| _ = say(case.describe()));
        all.push(Results {
            scenario: scenario.name.clone(),
            cases,
            took: began.elapsed(),
        });
    }
    if let Some(path) = &arguments.junit {
        let written = path
            .parent()
            .map_or(Ok(()), std::fs::create_dir_all)
            .and(Ok(junit(&all)?))
            .and_then(|xml| std::fs::write(path, xml));
        written.with_context(|| format!("cannot write {}", path.display()))?;
    }
    let [passed, failed, skipped] = count(&all);
    let _ = say(format!(
        "{passed} passed, {failed} failed, {skipped} skipped"
    ));
    match (passed, failed) {
        (0, 0) => bail!("nothing could be checked"),
        (_, 0) => Ok(()),
        _ => bail!("not every expectation was met"),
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

fn run_one(scenario: &Scenario, out: Option<&Path>, controls: &Controls) -> Result<Vec<Case>> {
    // An emulated run is the same each time, so only one that fails is run again to leave its files.
    if scenario.is_emulated() && out.is_none() {
        let (cases, _) = scenario.run(None, Inbox::stopping_with(controls))?;
        if !cases.iter().any(Case::has_failed) || controls.stop_reason().is_some() {
            return Ok(cases);
        }
    }
    let folder = Folder::choose(
        out.map(|out| out.join(&scenario.name)).as_deref(),
        &format!("{}-test", scenario.name),
        wall_clock(),
    )?;
    let (cases, figure) = scenario.run(Some(&folder), Inbox::stopping_with(controls))?;
    save_plot(figure.as_ref(), &folder);
    let _ = say(format!(
        "  Its log, recording and plot are in {}",
        folder.0.display()
    ));
    Ok(cases)
}
