//! From a logged experiment to a process model, and from that to a PID's settings.

mod fit;
mod relay;
pub mod rules;

use std::path::Path;

pub use fit::{Fit, Model, fit};
pub use relay::{Oscillation, find_oscillation};

use super::envelope::Sample;
use super::plot::{Figure, Style, Trace};
use crate::source::sheet::{Clock, Heading, Sheet};
use crate::source::{Diagnostic, Result};

const FEWEST_ROWS: usize = 10;

#[derive(Debug, Clone, Copy)]
pub struct Row {
    /// Since the first row.
    pub seconds: f64,
    /// It is held until the next row.
    pub input: f64,
    pub output: Option<f64>,
}

pub struct Experiment {
    pub rows: Vec<Row>,
    pub input: Heading,
    pub output: Heading,
}

impl Experiment {
    pub fn read(path: &Path, input: &str, output: &str, time: Option<&str>) -> Result<Self> {
        let mut sheet = Sheet::open(path)?;
        if sheet.headings().is_empty() {
            return Err(Diagnostic::new(format!("{} holds no table", sheet.name())));
        }
        let (input, output, mut clock) = (
            sheet.column(input)?,
            sheet.column(output)?,
            Clock::new(&sheet, time)?,
        );
        if input == output || [input, output].contains(&clock.column()) {
            let error = Diagnostic::new(
                "the time, the input and the output must be three different columns",
            );
            return Err(error.help(
                "the time is taken from the first column, or the one with such a name, unless --time says otherwise",
            ));
        }
        let (mut rows, mut start) = (Vec::<Row>::new(), None);
        while sheet.advance()? && !sheet.is_cut_short() {
            let seconds = clock.read(&sheet)?;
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
            rows.push(Row {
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
            if !sheet.has_header() {
                heading.name.insert_str(0, "column_");
            }
            heading
        };
        Ok(Self {
            rows,
            input: heading(input),
            output: heading(output),
        })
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
            let modelled = fit.map(|fit| Sample::Value(fit.outputs[at]));
            figure.push(
                row.seconds,
                [
                    row.output.map_or(Sample::Blank, Sample::Value),
                    Sample::Value(row.input),
                ]
                .into_iter()
                .chain(modelled),
            );
        }
        figure
    }
}
