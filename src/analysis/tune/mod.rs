//! From a logged experiment to a process model, and from that to a PID's settings.

mod fit;
mod relay;
pub mod rules;

use std::path::Path;

pub use fit::{Fit, LagModel, fit};
pub use relay::{Oscillation, find_oscillation};

use super::envelope::PlotSample;
use super::plot::{Figure, Style, Trace};
use crate::sheet::{Heading, RowClock, Sheet, TimeHints};
use crate::source::{Diagnostic, Remarks, Result};

const FEWEST_ROWS: usize = 10;

#[derive(Debug, Clone, Copy)]
pub struct TuneSample {
    /// Since the first row.
    pub seconds: f64,
    /// It is held until the next row.
    pub input: f64,
    pub output: Option<f64>,
}

pub struct Experiment {
    pub rows: Vec<TuneSample>,
    pub input: Heading,
    pub output: Heading,
    /// The input under which the process was at rest when the log began.
    pub input_before: f64,
}

impl Experiment {
    /// `columns` are those of the input and the output.
    pub fn read(
        path: &Path,
        columns: [&str; 2],
        timing: &TimeHints,
        input_before: Option<f64>,
    ) -> Result<(Self, Remarks)> {
        let mut sheet = Sheet::open(path)?;
        if sheet.headings().is_empty() {
            return Err(Diagnostic::new(format!("{} holds no table", sheet.name())));
        }
        let remedy =
            "name the time's column with --time, or give the time between two rows with --period";
        let clock = RowClock::new(&mut sheet, timing, &columns)?;
        let chosen = sheet.columns(&columns, clock.as_ref().and_then(RowClock::column))?;
        let (input, output) = (chosen[0], chosen[1]);
        let mut clock = clock.ok_or_else(|| {
            Diagnostic::new(format!("{} has no column of times", sheet.name())).help(remedy)
        })?;
        if input == output || clock.column().is_some_and(|time| chosen.contains(&time)) {
            return Err(Diagnostic::new(
                "the time, the input and the output must be three different columns",
            )
            .help(remedy));
        }
        for (role, column) in [("input", input), ("output", output)] {
            let heading = sheet.headings()[column].described();
            sheet.remarks.used(format!("{role} from {heading}"));
        }
        let (mut rows, mut start) = (Vec::<TuneSample>::new(), None);
        while sheet.advance()? && !sheet.is_cut_short() {
            let seconds = clock.read(&mut sheet)?;
            // An output that was not sent stays as it was.
            let Some(held) = sheet.number(input)?.or(rows.last().map(|row| row.input)) else {
                continue;
            };
            let seconds = seconds - *start.get_or_insert(seconds);
            if rows.last().is_some_and(|last| seconds < last.seconds) || !seconds.is_finite() {
                return Err(sheet
                    .error("the time goes back here")
                    .help("keep one experiment in a file, with its rows in order"));
            }
            rows.push(TuneSample {
                seconds,
                input: held,
                output: sheet.number(output)?,
            });
        }
        let measured = rows.iter().filter(|row| row.output.is_some()).count();
        if measured < FEWEST_ROWS || rows[rows.len() - 1].seconds == 0.0 {
            return Err(Diagnostic::new(format!(
                "{} has too little data: a fit needs {FEWEST_ROWS} readings at different times",
                sheet.name()
            )));
        }
        let heading = |column: usize| {
            let mut heading = sheet.headings()[column].clone();
            if heading.is_unnamed {
                heading.name.insert_str(0, "column_");
            }
            heading
        };
        let experiment = Self {
            input_before: input_before.unwrap_or(rows[0].input),
            rows,
            input: heading(input),
            output: heading(output),
        };
        clock.finish(&mut sheet);
        Ok((experiment, sheet.finish()))
    }

    pub fn duration(&self) -> f64 {
        self.rows.last().map_or(0.0, |row| row.seconds)
    }

    /// The usual time between two readings. A slower instrument is not in every row.
    pub fn sample_time(&self) -> f64 {
        let readings = self.rows.iter().filter(|row| row.output.is_some()).count();
        self.duration() / (readings - 1) as f64
    }

    pub fn figure(&self, title: &str, fit: Option<&Fit>) -> Figure {
        // Without units, the names keep the input and the output in panels of their own.
        let trace = |name: &str, heading: &Heading, style| {
            Trace::new(
                name,
                if heading.unit.is_empty() {
                    &heading.name
                } else {
                    &heading.unit
                },
                style,
            )
        };
        let mut traces = vec![
            trace(&self.output.name, &self.output, Style::Measured),
            trace(&self.input.name, &self.input, Style::Steps),
        ];
        traces.extend(fit.map(|_| trace("model", &self.output, Style::Dashed(None))));
        traces[0].is_sparse = true;
        let mut figure = Figure {
            title: title.into(),
            traces,
            ..Figure::default()
        };
        for (at, row) in self.rows.iter().enumerate() {
            let modelled = fit.map(|fit| PlotSample::Value(fit.outputs[at]));
            figure.push(
                row.seconds,
                [
                    row.output.map_or(PlotSample::Blank, PlotSample::Value),
                    PlotSample::Value(row.input),
                ]
                .into_iter()
                .chain(modelled),
            );
        }
        figure
    }
}
