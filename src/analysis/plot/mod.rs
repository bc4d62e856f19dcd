//! Plots of logs: one panel for each unit, on a shared time axis.

mod axis;
mod choice;
mod draw;
mod legend;
mod log;
mod raster;

use std::path::Path;

pub use axis::padded;
pub use choice::first_plotted;
pub use legend::lacks_letters;
pub use log::{Selection, read_log};

use super::envelope::{Envelope, PlotSample, Stretch, TimedValue};
use crate::observer::Observer;
use crate::scan::Row;
use crate::signal::{Signal, SignalRole, Signals};
use crate::source::{Diagnostic, Result};

/// At least one stretch for each pixel.
const STRETCHES: usize = 2400;
/// A run keeps its figure in memory all along, so many traces share this many.
const STRETCHES_OF_A_RUN: usize = 24_000;
/// More than this cannot be told apart in one picture.
pub const MOST_TRACES: usize = 100;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Style {
    Measured,
    /// It holds each value until the next.
    Steps,
    /// A setpoint or a model, in the colour of the trace that it goes with, if that is known.
    Dashed(Option<usize>),
}

#[derive(Debug, Clone)]
pub struct Trace {
    pub name: String,
    pub unit: String,
    pub style: Style,
    pub is_logic: bool,
    /// A row that lacks it is no gap in it.
    pub is_sparse: bool,
    pub envelope: Envelope,
    pub faults: u64,
}

#[derive(Debug, Clone, Default)]
pub struct Figure {
    pub title: String,
    /// The wall-clock time of the first row.
    pub began: Option<String>,
    pub traces: Vec<Trace>,
    /// The first and the last time.
    pub span: Option<[f64; 2]>,
    /// Its times are only the numbers of rows.
    pub counts_rows: bool,
    pub region: Option<Region>,
    /// Times at which something was done, each with a word for it.
    pub marks: Vec<(f64, String)>,
}

/// A band in a window of time. Its ends can be infinite.
#[derive(Debug, Clone, Copy)]
pub struct Region {
    pub times: [f64; 2],
    pub values: [f64; 2],
    pub is_forbidden: bool,
    pub label: &'static str,
}

impl Style {
    pub fn of(signal: &Signal) -> Self {
        match signal.role {
            _ if signal.aims_at.is_some() || signal.may_idle => {
                Self::Dashed(signal.aims_at.map(|measurement| measurement.0))
            }
            SignalRole::Output | SignalRole::Setting => Self::Steps,
            SignalRole::Input | SignalRole::Derived => Self::Measured,
        }
    }
}

impl Trace {
    pub fn new(name: &str, unit: &str, style: Style) -> Self {
        Self {
            name: name.into(),
            unit: unit.into(),
            style,
            is_logic: false,
            is_sparse: false,
            envelope: Envelope::new(STRETCHES),
            faults: 0,
        }
    }
}

/// The unbroken lines to draw. A pause that is far longer than the others, as before a restart, breaks them too.
/// With `holds`, each value lasts until the next.
pub fn lines(stretches: &[Stretch], holds: bool) -> Vec<Vec<TimedValue>> {
    let starts: Vec<f64> = stretches
        .iter()
        .filter_map(|stretch| Some(stretch.extremes?.first.0))
        .collect();
    let mut steps: Vec<f64> = starts
        .windows(2)
        .map(|pair| pair[1] - pair[0])
        .filter(|step| *step > 0.0)
        .collect();
    steps.sort_by(f64::total_cmp);
    let longest_step = steps
        .get(steps.len() * 3 / 4)
        .map_or(f64::INFINITY, |usual| usual * 20.0);

    let (mut lines, mut is_broken) = (Vec::<Vec<TimedValue>>::new(), true);
    for stretch in stretches {
        for point in stretch.points() {
            match lines
                .last_mut()
                .and_then(|line| Some((*line.last()?, line)))
            {
                Some((before, line)) if !is_broken && point.0 - before.0 <= longest_step => {
                    line.extend(
                        (holds && before.1 != point.1)
                            .then_some((point.0, before.1))
                            .into_iter()
                            .chain([point]),
                    );
                }
                _ => lines.push(vec![point]),
            }
            is_broken = false;
        }
        is_broken = stretch.ends_in_gap;
    }
    lines
}

impl Figure {
    pub fn of_signals(title: &str, signals: &Signals) -> Self {
        let stretches =
            (STRETCHES_OF_A_RUN / signals.len().clamp(1, MOST_TRACES)).min(STRETCHES) & !1;
        let trace = |(_, signal): (_, &Signal)| Trace {
            envelope: Envelope::new(stretches),
            is_logic: signal.logic,
            is_sparse: signal.is_sparse,
            ..Trace::new(&signal.name, &signal.unit, Style::of(signal))
        };
        Self {
            title: title.into(),
            traces: signals.iter().take(MOST_TRACES).map(trace).collect(),
            ..Self::default()
        }
    }

    /// One sample for each trace.
    pub fn push(&mut self, seconds: f64, samples: impl IntoIterator<Item = PlotSample>) {
        self.span = Some(self.span.map_or([seconds; 2], |[first, last]| {
            [first.min(seconds), last.max(seconds)]
        }));
        for (trace, sample) in self.traces.iter_mut().zip(samples) {
            if trace.is_sparse && sample == PlotSample::Blank {
                continue;
            }
            trace.faults += u64::from(sample == PlotSample::Fault);
            trace.envelope.push(Stretch::of(seconds, sample));
        }
    }

    /// Writes SVG or PNG, as the file's ending says.
    pub fn save(&self, path: &Path) -> anyhow::Result<()> {
        let is_png = is_png(path)?;
        let span = self.span_to_draw()?;
        let written = if is_png {
            draw::png(self, span, path)
        } else {
            draw::svg(self, span).and_then(|svg| Ok(std::fs::write(path, svg)?))
        };
        written.map_err(|error| anyhow::anyhow!("cannot write {}: {error}", path.display()))
    }

    pub fn to_svg(&self) -> anyhow::Result<String> {
        draw::svg(self, self.span_to_draw()?)
            .map_err(|error| anyhow::anyhow!("cannot draw: {error}"))
    }

    fn span_to_draw(&self) -> Result<[f64; 2]> {
        self.span
            .filter(|_| !self.traces.is_empty())
            .ok_or_else(|| Diagnostic::new("there are no rows to plot"))
    }
}

pub fn is_png(path: &Path) -> Result<bool> {
    match path.extension().map(|ending| ending.to_ascii_lowercase()) {
        Some(ending) if ending == "png" || ending == "svg" => Ok(ending == "png"),
        _ => Err(
            Diagnostic::new(format!("{} is neither SVG nor PNG", path.display()))
                .help("end its name in .svg or .png"),
        ),
    }
}

impl Observer for Figure {
    fn row(&mut self, row: &Row) {
        self.began.get_or_insert_with(|| {
            let wall = row.stamp.wall;
            wall.offset
                .to_datetime(wall.instant - row.stamp.elapsed)
                .strftime("%Y-%m-%d %H:%M:%S")
                .to_string()
        });
        self.push(
            row.stamp.elapsed.as_secs_f64(),
            row.cells.iter().map(|cell| PlotSample::from(*cell)),
        );
    }
}
