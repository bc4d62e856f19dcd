//! A table's time: a column of numbers, of timestamps, or of dates beside one of times of day, or else a period.

mod numbers;
mod timestamps;

use std::time::Duration;

use numbers::numbers;
use timestamps::timestamps;

use super::timestamp::{Chronology, DateError, DateOrder, Timestamp, TimestampForm};
use super::{Sheet, Stated};
use crate::source::Result;
use crate::source::text::excerpt;
use crate::source::unit::{Quantity, Unit};

/// What the user has said of a file's time.
#[derive(Debug, Clone, Default)]
pub struct TimeHints {
    pub column: Option<String>,
    pub unit: Option<String>,
    /// The rows are so far apart, whatever they say.
    pub period: Option<Duration>,
    pub date_order: Option<DateOrder>,
    pub options: TimeOptions,
}

/// What the user writes to say so, for messages.
#[derive(Debug, Clone, Copy)]
pub struct TimeOptions {
    pub column: &'static str,
    pub unit: &'static str,
    pub period: &'static str,
    pub date_order: &'static str,
}

impl Default for TimeOptions {
    fn default() -> Self {
        Self {
            column: "--time",
            unit: "--time-unit",
            period: "--period",
            date_order: "--date-order",
        }
    }
}

/// Reads each row's time, in seconds. Dates of any kind count from the first row.
pub struct RowClock {
    time_source: TimeSource,
    options: TimeOptions,
    previous: Option<f64>,
    rows: u64,
    /// How many rows have had the time of the one before.
    repeats: u64,
}

enum TimeSource {
    Period(f64),
    Numbers {
        column: usize,
        unit: Unit,
        origin: f64,
    },
    Timestamps {
        column: usize,
        /// Where the date or the time of day is, if that has a column of its own.
        partner: Option<usize>,
        form: TimestampForm,
        timeline: Chronology,
    },
}

impl RowClock {
    /// `None` if the file has no time. `data` are the columns that are wanted for something else.
    pub fn new(sheet: &mut Sheet, timing: &TimeHints, data: &[&str]) -> Result<Option<Self>> {
        let column = match &timing.column {
            Some(wanted) => Some(sheet.column(wanted)?),
            None => find_column(sheet, data),
        };
        let period = timing.period.map(|period| period.as_secs_f64());
        let is_empty = column.is_none_or(|column| sheet.starts_empty(column));
        let time_source = match (
            period.or(sheet.layout.promises.period.filter(|_| is_empty)),
            column,
        ) {
            (Some(period), _) => {
                sheet.remarks.used(format!("rows {period} s apart"));
                TimeSource::Period(period)
            }
            (None, Some(column)) if sheet.columns[column].timestamps().is_some() => {
                timestamps(sheet, column, timing)?
            }
            (None, Some(column)) => numbers(sheet, column, timing)?,
            (None, None) => return Ok(None),
        };
        Ok(Some(Self {
            options: timing.options,
            ..Self::of(time_source)
        }))
    }

    /// Gives each row its number, from 0.
    pub fn counting() -> Self {
        Self::of(TimeSource::Period(1.0))
    }

    fn of(time_source: TimeSource) -> Self {
        Self {
            time_source,
            options: TimeOptions::default(),
            previous: None,
            rows: 0,
            repeats: 0,
        }
    }

    pub fn column(&self) -> Option<usize> {
        match self.time_source {
            TimeSource::Period(_) => None,
            TimeSource::Numbers { column, .. } | TimeSource::Timestamps { column, .. } => {
                Some(column)
            }
        }
    }

    /// The time of the sheet's current row.
    pub fn read(&mut self, sheet: &mut Sheet) -> Result<f64> {
        let remedy = || {
            format!(
                "a time is a number, 2026-03-01 09:00:00 or 09:00:00; {} names another column, and {} does without one",
                self.options.column, self.options.period
            )
        };
        let seconds = match &mut self.time_source {
            TimeSource::Period(period) => self.rows as f64 * *period,
            TimeSource::Numbers {
                column,
                unit,
                origin,
            } => {
                let number = sheet
                    .number(*column)
                    .map_err(|error| error.help(remedy()))?;
                unit.to_base(number.ok_or_else(|| sheet.error("this row has no time"))? - *origin)
            }
            TimeSource::Timestamps {
                column,
                partner,
                form,
                timeline,
            } => {
                let error = |column: usize, why: &dyn std::fmt::Display| {
                    sheet.error(format!("`{}` {why}", excerpt(sheet.text(column))))
                };
                let parse = |column| {
                    Timestamp::parse(sheet.text(column)).ok_or_else(|| {
                        error(column, &"is not a time like those before it").help(remedy())
                    })
                };
                let stamp = parse(*column)?.with(parse(partner.unwrap_or(*column))?);
                timeline
                    .seconds_to(stamp.settled(*form))
                    .map_err(|trouble| match trouble {
                        DateError::Mixed => error(*column, &trouble),
                        _ => error(partner.unwrap_or(*column), &trouble)
                            .help(format!("give {} dmy, mdy or ymd", self.options.date_order)),
                    })?
            }
        };
        if !seconds.is_finite() {
            return Err(sheet.error("this time is too large"));
        }
        self.rows += 1;
        self.repeats += u64::from(self.previous.replace(seconds) == Some(seconds));
        Ok(seconds)
    }

    /// Adds what has shown only in the rows to the sheet's remarks.
    pub fn finish(self, sheet: &mut Sheet) {
        if let TimeSource::Timestamps { timeline, .. } = &self.time_source
            && let Some(doubt) = timeline.doubt()
        {
            sheet
                .remarks
                .doubt(format!("{doubt}; {} settles it", self.options.date_order));
        }
        if self.repeats * 3 > self.rows {
            sheet.remarks.doubt(format!(
                "the times are too coarse: {} of {} rows have that of the row before; if the rows are evenly spaced, give {}",
                self.repeats, self.rows, self.options.period
            ));
        }
    }
}

/// The surest kind of column that the sheet has, and the first of that kind.
fn find_column(sheet: &Sheet, data: &[&str]) -> Option<usize> {
    let has_unit = |at: usize| {
        matches!(
            sheet.headings()[at].unit_of(Quantity::Time),
            Stated::Known(_)
        )
    };
    let is_named = |at: usize| sheet.headings()[at].is_time();
    let is_plain = |at: usize| sheet.headings()[at].is_plainly_time();
    let rises = |at: usize| sheet.columns[at].rises();
    let stamps = |at: usize| {
        sheet.columns[at]
            .timestamps()
            .filter(|_| sheet.columns[at].is_in_most_rows)
    };
    let varies =
        |at: usize| stamps(at).is_some_and(|stamps| stamps.iter().any(|stamp| *stamp != stamps[0]));
    let has_time_of_day = |at: usize| stamps(at).is_some_and(|stamps| stamps[0].time.is_some());
    let is_free = |at: usize| {
        !data
            .iter()
            .any(|name| sheet.find(name) == Some(at) && name.parse::<usize>().is_err())
    };
    let kinds: [&dyn Fn(usize) -> bool; 11] = [
        &|at| sheet.headings()[at].name == "elapsed_s",
        &|at| is_plain(at) && has_unit(at) && rises(at),
        &|at| has_time_of_day(at) && varies(at),
        &|at| is_plain(at) && rises(at) && is_free(at),
        &|at| is_named(at) && has_unit(at) && rises(at) && is_free(at),
        &|at| is_named(at) && rises(at) && is_free(at),
        &|at| varies(at) || has_time_of_day(at),
        &|at| {
            has_unit(at)
                && rises(at)
                && is_free(at)
                && !sheet.headings()[at].unit.is_empty()
                && sheet.headings()[at].unit != "m"
        },
        &|at| sheet.headings()[at].has_word(&["time", "timestamp"]) && is_free(at),
        &|at| stamps(at).is_some(),
        &|at| at == 0 && is_free(at) && sheet.columns[at].numbers().is_some_and(mostly_rises),
    ];
    kinds
        .iter()
        .find_map(|is_of_kind| (0..sheet.headings().len()).find(|at| is_of_kind(*at)))
}

/// A time that goes back here and there is a time all the same, and the error should say where.
fn mostly_rises(numbers: &[f64]) -> bool {
    let steps = |order| {
        numbers
            .windows(2)
            .filter(|pair| pair[0].total_cmp(&pair[1]) == order)
            .count()
    };
    let (up, down) = (
        steps(std::cmp::Ordering::Less),
        steps(std::cmp::Ordering::Greater),
    );
    numbers.len() < 2 || up * 10 >= numbers.len() && down * 20 <= up
}
