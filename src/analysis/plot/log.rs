//! Reads a log into a figure, row by row, in bounded memory.

use std::path::{Path, PathBuf};

use super::{Figure, MOST_TRACES, Style, Trace};
use crate::analysis::envelope::Sample;
use crate::record::RECORDING;
use crate::rig::Rig;
use crate::runtime::playback::recorded_rig;
use crate::signal::Signals;
use crate::source::sheet::{Clock, Sheet};
use crate::source::{Diagnostic, Result};

#[derive(Debug, Clone, Default)]
pub struct Selection {
    /// With none, every signal is plotted.
    pub signals: Vec<String>,
    pub time_column: Option<String>,
    /// In seconds.
    pub from: Option<f64>,
    pub to: Option<f64>,
    /// The recording that the log was made from, if it is not beside it.
    pub recording: Option<PathBuf>,
}

pub fn read_log(path: &Path, selection: &Selection) -> Result<Figure> {
    let mut sheet = Sheet::open(path)?;
    let empty = |why: &str| {
        Diagnostic::new(format!(
            "{} has no rows{why}, so there is nothing to plot",
            path.display()
        ))
    };
    if !sheet.advance()? {
        return Err(empty(""));
    }
    let mut clock = Clock::new(&sheet, selection.time_column.as_deref())?;
    let (columns, faults) = (
        choose_columns(&sheet, &clock, selection)?,
        sheet.find(&["faults"]),
    );
    let folder = path
        .parent()
        .filter(|_| path.ends_with(crate::record::LOG))
        .and_then(Path::file_name);
    let wall_time = sheet
        .find(&["time"])
        .filter(|column| *column != clock.column())
        .map(|column| sheet.text(column));
    // A log does not say which of its columns are outputs, but the recording beside it does.
    let beside = path.with_file_name(RECORDING);
    let rig = recorded_rig(selection.recording.as_ref().unwrap_or(&beside))
        .ok()
        .filter(|_| folder.is_some() || path == crate::record::LOG);
    let mut figure = Figure {
        title: rig.as_ref().map_or_else(
            || {
                folder
                    .or(path.file_name())
                    .unwrap_or_default()
                    .to_string_lossy()
                    .into()
            },
            Rig::name,
        ),
        began: wall_time
            .and_then(|time| Some(time.get(..19)?.replace('T', " ")))
            .filter(|_| sheet.find(&["elapsed_s"]).is_some()),
        traces: traces(&sheet, &columns, rig.as_ref().map(|rig| &rig.plan.signals)),
        span: None,
        ..Figure::default()
    };
    let mut samples = Vec::new();
    loop {
        if !sheet.is_cut_short() {
            let seconds = clock.read(&sheet)?;
            if selection.from.is_none_or(|from| seconds >= from)
                && selection.to.is_none_or(|to| seconds <= to)
            {
                samples.clear();
                for (column, trace) in columns.iter().zip(&mut figure.traces) {
                    let value = sheet.number(*column)?;
                    trace.is_logic &= value.is_none_or(|value| value == 0.0 || value == 1.0);
                    let is_fault = || {
                        faults.is_none_or(|faults| {
                            sheet
                                .text(faults)
                                .split("; ")
                                .any(|fault| fault.split(": ").next() == Some(&trace.name))
                        })
                    };
                    samples.push(value.map_or_else(
                        || {
                            if is_fault() {
                                Sample::Fault
                            } else {
                                Sample::Blank
                            }
                        },
                        Sample::Value,
                    ));
                }
                figure.push(seconds, samples.iter().copied());
            }
        }
        if !sheet.advance()? {
            return if figure.span.is_some() {
                Ok(figure)
            } else {
                Err(empty(" in that span of time"))
            };
        }
    }
}

/// The sheet is at its first row, which shows the columns that hold words.
fn choose_columns(sheet: &Sheet, clock: &Clock, selection: &Selection) -> Result<Vec<usize>> {
    let own = ["scan", "time", "faults"].map(|name| sheet.find(&[name]));
    let is_signal = |column: &usize| {
        *column != clock.column() && !own.contains(&Some(*column)) && !sheet.is_words(*column)
    };
    let columns: Vec<usize> = match &selection.signals[..] {
        [] => (0..sheet.headings().len()).filter(is_signal).collect(),
        names => names
            .iter()
            .map(|name| sheet.column(name))
            .collect::<Result<_>>()?,
    };
    match columns.len() {
        0 => Err(Diagnostic::new(format!(
            "{} has no column of numbers beside its time",
            sheet.name()
        ))),
        1..=MOST_TRACES => Ok(columns),
        count => Err(
            Diagnostic::new(format!("{count} signals are too many for one plot"))
                .help(format!("choose up to {MOST_TRACES} with --signals")),
        ),
    }
}

fn traces(sheet: &Sheet, columns: &[usize], recorded: Option<&Signals>) -> Vec<Trace> {
    let headings: Vec<_> = columns
        .iter()
        .map(|column| &sheet.headings()[*column])
        .collect();
    let trace = |heading: &&crate::source::sheet::Heading| {
        let known =
            recorded.and_then(|signals| Some((signals, &signals[signals.find(&heading.name)?])));
        let name = heading.name.to_lowercase().replace(' ', "");
        let style = match known.map(|(signals, signal)| (signals, signal, Style::of(signal))) {
            Some((signals, signal, Style::Dashed(_))) => {
                Style::Dashed(signal.aims_at.and_then(|aim| {
                    headings
                        .iter()
                        .position(|other| other.name == signals[aim].name)
                }))
            }
            Some((.., style)) => style,
            None if name.contains("setpoint") => Style::Dashed(None),
            None if heading.unit == "%" => Style::Steps,
            None => Style::Measured,
        };
        let is_logic = known.map_or(heading.unit.is_empty(), |(_, signal)| signal.logic);
        // With no recording to say so, a blank that names no fault is taken for a slower instrument's.
        let is_sparse = known.map_or(style == Style::Measured, |(_, signal)| signal.is_sparse);
        Trace {
            is_logic,
            is_sparse,
            ..Trace::new(&heading.name, &heading.unit, style)
        }
    };
    headings.iter().map(trace).collect()
}
