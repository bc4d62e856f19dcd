use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use serde_json::{Value, json};

use super::output::{columns, say, tell};
use super::timing::TimeArguments;
use crate::analysis::plot::is_png;
use crate::analysis::tune::rules::{self, Proposal};
use crate::analysis::tune::{Experiment, Fit, LagModel, Oscillation, find_oscillation, fit};
use crate::record::LOG;
use crate::signal::number::{brief, parse_finite};
use crate::signal::time::parse_duration;

/// Fit a model to a logged experiment, and propose PID settings
#[derive(clap::Args)]
#[command(after_help = "Example:\n  alio tune runs/step/log.csv --input heater --output bath")]
pub struct Arguments {
    /// A log, a run's folder, or any CSV file with a time column
    log: PathBuf,

    /// The column that drove the process, by name or by number from 1
    #[arg(long, value_name = "COL")]
    input: String,

    /// The column that answered
    #[arg(long, value_name = "COL")]
    output: String,

    /// The input's value before the first row, for a step that is already on there
    #[arg(long, value_name = "VALUE", allow_negative_numbers = true, value_parser = parse_number)]
    input_before: Option<f64>,

    /// The closed loop's time constant for SIMC; longer is calmer [default: the dead time]
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    tc: Option<Duration>,

    /// Where to plot the fit [default: tune.svg, or no plot with --json]
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,

    /// Print JSON
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    time: TimeArguments,
}

fn parse_number(text: &str) -> Result<f64, &'static str> {
    parse_finite(text).ok_or("it must be a number")
}

pub fn run(arguments: Arguments) -> Result<()> {
    arguments.plot.as_deref().map(is_png).transpose()?;
    let log = if arguments.log.is_dir() {
        arguments.log.join(LOG)
    } else {
        arguments.log
    };
    let columns = [arguments.input.as_str(), &arguments.output];
    let (experiment, remarks) = Experiment::read(
        &log,
        columns,
        &arguments.time.into(),
        arguments.input_before,
    )?;
    remarks.lines().for_each(tell);
    let oscillation = find_oscillation(&experiment.rows);
    // A relay experiment can be too brisk for a model, and still give the stability limit.
    let fit = match (fit(&experiment), oscillation) {
        (Ok(fit), _) => Some(fit),
        (Err(_), Some(_)) => None,
        (Err(refusal), None) => return Err(refusal.into()),
    };
    if let Some(doubt) = fit.as_ref().and_then(|fit| fit.doubt(&experiment)) {
        tell(format!("warning: {doubt}"));
    }
    let (mut proposals, sample_time) = (Vec::new(), experiment.sample_time());
    if let Some(Fit { model, .. }) = &fit {
        // No sampled loop can be quicker than its samples, whatever the fit says of the dead time.
        let tc = arguments
            .tc
            .map_or(model.dead_time, |tc| tc.as_secs_f64())
            .max(sample_time);
        proposals.push(rules::simc(model, tc));
        proposals.extend(
            rules::ziegler_nichols_step(model)
                .into_iter()
                .filter(|_| model.dead_time >= sample_time / 2.0),
        );
    }
    proposals.extend(
        oscillation
            .iter()
            .flat_map(rules::ziegler_nichols_oscillation),
    );
    say(if arguments.json {
        as_json(fit.as_ref(), oscillation, &proposals)
    } else {
        describe(&experiment, fit.as_ref(), oscillation, &proposals)
    })?;

    if let Some(path) = arguments
        .plot
        .or((!arguments.json).then(|| "tune.svg".into()))
    {
        let saved = experiment
            .figure(&format!("Model fitted to {}", log.display()), fit.as_ref())
            .save(&path);
        tell(saved.map_or_else(
            |error| format!("warning: {error}"),
            |()| format!("The fit is plotted in {}", path.display()),
        ));
    }
    Ok(())
}

fn as_json(fit: Option<&Fit>, oscillation: Option<Oscillation>, proposals: &[Proposal]) -> String {
    let proposal = |proposal: &Proposal| {
        let action = if proposal.gain < 0.0 {
            "direct"
        } else {
            "reverse"
        };
        json!({ "rule": proposal.rule, "gain": proposal.gain.abs(), "ti_s": proposal.ti, "td_s": proposal.td, "action": action })
    };
    let all = json!({
        "gain": fit.map(|fit| fit.model.gain),
        "time_constant_s": fit.map(|fit| fit.model.time_constant),
        "dead_time_s": fit.map(|fit| fit.model.dead_time),
        "ambient": fit.map(|fit| fit.model.ambient),
        "rms_error": fit.map(|fit| fit.rms_error),
        "r_squared": fit.map(|fit| fit.explained),
        "ultimate_gain": oscillation.map(|found| found.ultimate_gain.abs()),
        "ultimate_period_s": oscillation.map(|found| found.period),
        "settings": proposals.iter().map(proposal).collect::<Value>(),
    });
    format!("{all:#}")
}

fn seconds(time: f64) -> String {
    format!("{}s", brief((time * 1e3).round() / 1e3, 4))
}

fn describe(
    experiment: &Experiment,
    fit: Option<&Fit>,
    oscillation: Option<Oscillation>,
    proposals: &[Proposal],
) -> String {
    let (input, output) = (&experiment.input, &experiment.output);
    let mut findings = Vec::new();
    if let Some(Fit {
        model,
        rms_error,
        explained,
        began_unsettled,
        ..
    }) = fit
    {
        let per = if input.unit.is_empty() || output.unit.is_empty() {
            String::new()
        } else {
            format!("{} per {}", output.unit, input.unit)
        };
        findings.extend([
            ["gain".into(), format!("{} {per}", brief(model.gain, 4))],
            ["time constant".into(), seconds(model.time_constant)],
            ["dead time".into(), seconds(model.dead_time)],
            [
                "RMS error".into(),
                format!("{} {}", brief(*rms_error, 3), output.unit),
            ],
            [
                "variance explained".into(),
                format!(
                    "{:.2} %{}",
                    100.0 * explained,
                    if *explained < 0.9 {
                        ", which is poor: look at the plot"
                    } else {
                        ""
                    }
                ),
            ],
        ]);
        findings.extend(began_unsettled.then(|| {
            [
                "start".into(),
                "not at rest, which the fit allows for".into(),
            ]
        }));
    }
    if let Some(Oscillation {
        ultimate_gain,
        period,
        cycles,
    }) = oscillation
    {
        findings.push([
            "ultimate gain".into(),
            format!(
                "{}, over {cycles} relay cycles",
                brief(ultimate_gain.abs(), 4)
            ),
        ]);
        findings.push(["ultimate period".into(), seconds(period)]);
    }
    let row = |each: &Proposal| {
        [
            each.rule.into(),
            brief(each.gain.abs(), 4),
            each.ti.map(seconds).unwrap_or_default(),
            each.td.map(seconds).unwrap_or_default(),
        ]
    };
    let table = columns(
        [["rule", "gain", "ti", "td"].map(String::from)]
            .into_iter()
            .chain(proposals.iter().map(row)),
    );
    let chosen = proposals
        .iter()
        .find(|proposal| proposal.ti.is_some())
        .map(regulator_lines)
        .unwrap_or_default();
    let plant = fit
        .map(|fit| plant_lines(&fit.model, experiment))
        .unwrap_or_default();
    format!(
        "From {} to {}, over {} rows\n{}\n\nSettings (Ziegler-Nichols overshoots)\n{table}\n{chosen}{plant}",
        input.name,
        output.name,
        experiment.rows.len(),
        columns(findings)
    )
}

fn regulator_lines(proposal: &Proposal) -> String {
    let action = if proposal.gain < 0.0 {
        "action = \"direct\"\n"
    } else {
        ""
    };
    let (gain, ti) = (
        brief(proposal.gain.abs(), 4),
        seconds(proposal.ti.unwrap_or_default()),
    );
    format!(
        "\n# Recommended ({}), for the regulator's table:\ngain = {gain}\nti = \"{ti}\"\n{action}",
        proposal.rule
    )
}

fn plant_lines(model: &LagModel, experiment: &Experiment) -> String {
    let [input, output] =
        [&experiment.input, &experiment.output].map(|heading| Value::from(heading.name.as_str()));
    let [ambient, gain] = [brief(model.ambient, 6), brief(model.gain, 4)];
    let [time_constant, dead_time] = [model.time_constant, model.dead_time].map(seconds);
    format!(
        "\n[plant.fitted]\nkind = \"lag\"\ninput = {input}\noutput = {output}\nambient = {ambient}\ngain = {gain}\n\
         time_constant = \"{time_constant}\"\ndead_time = \"{dead_time}\""
    )
}
