//! Reads a log into a figure, row by row, in bounded memory.

use std::path::{Path, PathBuf};

use super::{Figure, MOST_TRACES, Style, Trace};
use crate::analysis::envelope::PlotSample;
use crate::record::{LOG, RECORDING};
use crate::replay::recorded_rig;
use crate::rig::Rig;
use crate::sheet::{CellValue, Heading, RowClock, Sheet, TimeHints};
use crate::signal::{CELSIUS, Signals};
use crate::source::text::excerpt;
use crate::source::unit::Quantity;
use crate::source::{Diagnostic, Remarks, Result};

#[derive(Debug, Clone, Default)]
pub struct Selection {
    /// With none, every signal is plotted.
    pub signals: Vec<String>,
    pub timing: TimeHints,
    /// In seconds.
    pub from: Option<f64>,
    pub to: Option<f64>,
    /// The recording that the log was made from, if it is not beside it.
    pub recording: Option<PathBuf>,
}

pub fn read_log(path: &Path, selection: &Selection) -> Result<(Figure, Remarks)> {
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
    let wanted: Vec<&str> = selection.signals.iter().map(String::as_str).collect();
    let clock = RowClock::new(&mut sheet, &selection.timing, &wanted)?;
    let counts_rows = clock.is_none();
    if counts_rows {
        sheet.remarks.doubt("no column holds times, so the rows are counted; --time names one, and --period gives the time between rows");
    }
    let mut clock = clock.unwrap_or_else(RowClock::counting);
    let columns = choose_columns(&mut sheet, clock.column(), &wanted)?;
    let mut figure = Figure {
        counts_rows,
        ..blank_figure(&sheet, path, &columns, selection)
    };
    let mut reader = SampleReader {
        faults: sheet
            .find("faults")
            .filter(|column| sheet.starts_empty(*column) || !sheet.may_hold_readings(*column)),
        may_hold_words: columns
            .iter()
            .map(|column| wanted.is_empty() && sheet.starts_empty(*column))
            .collect(),
        columns,
        samples: Vec::new(),
    };
    loop {
        if !sheet.is_cut_short() {
            let seconds = clock.read(&mut sheet)?;
            if selection.from.is_none_or(|from| seconds >= from)
                && selection.to.is_none_or(|to| seconds <= to)
            {
                reader.read(&mut sheet, &mut figure.traces)?;
                figure.push(seconds, reader.samples.iter().copied());
            }
        }
        if !sheet.advance()? {
            break;
        }
    }
    if figure.span.is_none() {
        return Err(empty(" in that span of time"));
    }
    if reader.faults.is_none() {
        // A column for notes, or a separator at the end of each row, leaves a trace with nothing in it.
        let mut is_optional = reader.may_hold_words.iter();
        figure.traces.retain(|trace| {
            is_optional.next() == Some(&false) || trace.envelope.whole().extremes.is_some()
        });
    }
    sheet.remarks.used(describe(&figure.traces));
    clock.finish(&mut sheet);
    Ok((figure, sheet.finish()))
}

struct SampleReader {
    columns: Vec<usize>,
    /// For each of those: nothing is known of it, and nobody has asked for it.
    may_hold_words: Vec<bool>,
    /// The column in which alio's own logs name the faulty signals.
    faults: Option<usize>,
    samples: Vec<PlotSample>,
}

impl SampleReader {
    fn read(&mut self, sheet: &mut Sheet, traces: &mut [Trace]) -> Result<()> {
        self.samples.clear();
        for ((column, may_hold_words), trace) in
            self.columns.iter().zip(&self.may_hold_words).zip(traces)
        {
            let value = sheet.value(*column);
            let is_named = |faults| {
                sheet
                    .text(faults)
                    .split("; ")
                    .any(|fault| fault.split(": ").next() == Some(&trace.name))
            };
            self.samples.push(match value {
                Ok(CellValue::Number(number)) => {
                    trace.is_logic &= number == 0.0 || number == 1.0;
                    PlotSample::Value(number)
                }
                Ok(CellValue::Missing) if !self.faults.is_none_or(is_named) => PlotSample::Blank,
                Err(error) if !may_hold_words => return Err(error),
                _ => PlotSample::Fault,
            });
        }
        Ok(())
    }
}

/// The sheet is at its first row.
fn blank_figure(sheet: &Sheet, path: &Path, columns: &[usize], selection: &Selection) -> Figure {
    let folder = path
        .parent()
        .filter(|_| path.ends_with(LOG))
        .and_then(Path::file_name);
    // A log does not say which of its columns are outputs, but the recording beside it does.
    let beside = path.with_file_name(RECORDING);
    let rig = recorded_rig(selection.recording.as_ref().unwrap_or(&beside))
        .ok()
        .filter(|_| folder.is_some() || path == LOG);
    let wall_time = sheet.find("elapsed_s").and(sheet.find("time"));
    let file_name = || {
        folder
            .or(path.file_name())
            .unwrap_or_default()
            .to_string_lossy()
            .into()
    };
    Figure {
        title: rig.as_ref().map_or_else(file_name, Rig::name),
        began: wall_time.and_then(|column| Some(sheet.text(column).get(..19)?.replace('T', " "))),
        traces: traces(sheet, columns, rig.as_ref().map(|rig| &rig.plan.signals)),
        ..Figure::default()
    }
}

fn choose_columns(sheet: &mut Sheet, time: Option<usize>, wanted: &[&str]) -> Result<Vec<usize>> {
    let own = ["scan", "time", "faults", "elapsed_s"].map(|name| sheet.find(name));
    let is_own_log = own.iter().all(Option::is_some);
    let is_signal = |column: &usize| {
        Some(*column) != time
            && !own.contains(&Some(*column))
            && (is_own_log || sheet.may_hold_readings(*column))
    };
    let columns: Vec<usize> = match wanted {
        [] => (0..sheet.headings().len()).filter(is_signal).collect(),
        names => sheet.columns(names, time)?,
    };
    match columns.len() {
        0 => Err(Diagnostic::new(format!(
            "{} has no column of numbers beside its time",
            sheet.name()
        ))
        .help("if it has no time, give that between two rows with --period")),
        1..=MOST_TRACES => Ok(columns),
        count => Err(
            Diagnostic::new(format!("{count} signals are too many for one plot"))
                .help(format!("choose up to {MOST_TRACES} with --signals")),
        ),
    }
}

fn describe(traces: &[Trace]) -> String {
    const MOST_NAMED: usize = 8;
    let name = |trace: &Trace| match trace.unit.as_str() {
        "" => format!("`{}`", excerpt(&trace.name)),
        unit => format!("`{}` in {}", excerpt(&trace.name), excerpt(unit)),
    };
    let mut names: Vec<String> = traces.iter().take(MOST_NAMED).map(name).collect();
    if traces.len() > MOST_NAMED {
        names.push(format!("and {} more", traces.len() - MOST_NAMED));
    }
    format!("signals {}", names.join(", "))
}

/// All spellings of °C share a panel.
fn panel_unit(unit: &str) -> &str {
    let is_celsius = Quantity::Temperature.unit(unit) == Some(Quantity::Temperature.base());
    if is_celsius { CELSIUS } else { unit }
}

fn traces(sheet: &Sheet, columns: &[usize], recorded: Option<&Signals>) -> Vec<Trace> {
    let headings: Vec<_> = columns
        .iter()
        .map(|column| &sheet.headings()[*column])
        .collect();
    let trace = |heading: &&Heading| {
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
            ..Trace::new(&heading.name, panel_unit(&heading.unit), style)
        }
    };
    headings.iter().map(trace).collect()
}
