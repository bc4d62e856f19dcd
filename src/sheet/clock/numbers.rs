//! What the numbers in a time column stand for: a unit of time, Unix time, day numbers or a clock's digits.

use super::{TimeHints, TimeOptions, TimeSource};
use crate::sheet::timestamp::DAY;
use crate::sheet::{Sheet, Stated};
use crate::source::Result;
use crate::source::text::excerpt;
use crate::source::unit::Quantity;

/// From 1985 to 2100.
const UNIX_SECONDS: std::ops::Range<f64> = 5e8..4.1e9;
/// From 1995 to 2064.
const SPREADSHEET_DAYS: std::ops::Range<f64> = 35_000.0..60_000.0;

pub(super) fn numbers(sheet: &mut Sheet, column: usize, timing: &TimeHints) -> Result<TimeSource> {
    let heading = sheet.headings()[column].clone();
    let sample = sheet.columns[column].numbers().unwrap_or_default().to_vec();
    let first = sample.first().copied().unwrap_or(0.0);
    let remedy = format!(
        "give {}, such as {}",
        timing.options.unit,
        Quantity::Time.examples()
    );
    let stated = match &timing.unit {
        Some(text) => Quantity::Time
            .unit(text)
            .map_or(Stated::Unknown(text.clone()), Stated::Known),
        None => heading.unit_of(Quantity::Time),
    };
    let unix = [1.0, 1e-3, 1e-6, 1e-9]
        .into_iter()
        .find(|size| UNIX_SECONDS.contains(&(first * size)));
    let (unit, words) = match (stated, unix) {
        (Stated::Known(unit), _) => (unit, format!("in {unit}")),
        (Stated::Unknown(text), _) => {
            let message = format!(
                "the time is in {}, and `{}` is no unit of time that alio knows",
                heading.quoted(),
                excerpt(&text)
            );
            return Err(sheet.refusal(message).help(format!(
                "{remedy}; or {}, or {}",
                timing.options.column, timing.options.period
            )));
        }
        (Stated::Nothing, _) if are_clock_digits(&sample) => {
            let message = format!(
                "{} seems to hold times of day with no colons, as it goes from 59 to 00",
                heading.quoted()
            );
            return Err(sheet.refusal(message).help(format!(
                "save them as 09:30:00, or give {}; if they are not, {remedy}",
                timing.options.period
            )));
        }
        (Stated::Nothing, Some(size)) => {
            let unit = Quantity::Time.times(size);
            (unit, format!("as Unix time in {unit}"))
        }
        (Stated::Nothing, None)
            if are_day_numbers(&sample, heading.has_word(&["date", "datetime", "datum"])) =>
        {
            sheet.remarks.doubt(format!(
                "{} is read as a spreadsheet's day numbers; if it is not, {remedy}",
                heading.quoted()
            ));
            (Quantity::Time.times(DAY), "as day numbers".into())
        }
        (Stated::Nothing, None) => {
            if let Some(why) = why_not_seconds(sheet, column, timing) {
                let TimeOptions {
                    column,
                    unit,
                    period,
                    ..
                } = timing.options;
                sheet.remarks.doubt(format!("{} is taken for the time in seconds, but {why}; {column}, {unit} or {period} settles it", heading.quoted()));
            }
            (Quantity::Time.base(), "in s (assumed)".into())
        }
    };
    sheet
        .remarks
        .used(format!("time from {} {words}", heading.quoted()));
    let is_another_clock = |other: &usize| {
        sheet.headings()[*other].whole() == heading.whole()
            && sheet.columns[*other]
                .numbers()
                .is_some_and(|times| times != sample)
    };
    if let Some(other) = (0..sheet.headings().len())
        .find(is_another_clock)
        .filter(|_| !heading.is_unnamed && timing.column.is_none())
    {
        sheet.remarks.doubt(format!(
            "column {} has other times under the same heading, and they are not used",
            other + 1
        ));
    }
    let seconds = unit.to_base(first);
    let is_a_date = UNIX_SECONDS.contains(&seconds) || SPREADSHEET_DAYS.contains(&(seconds / DAY));
    Ok(TimeSource::Numbers {
        column,
        unit,
        origin: if is_a_date { first } else { 0.0 },
    })
}

fn usual_step(numbers: &[f64]) -> Option<f64> {
    let mut steps: Vec<f64> = numbers
        .windows(2)
        .map(|pair| pair[1] - pair[0])
        .filter(|step| *step > 0.0)
        .collect();
    steps.sort_by(f64::total_cmp);
    steps.get(steps.len() / 2).copied()
}

/// `093059` and then `093100`: the last two digits stay below 60, and each time they go round the step is 40 too long.
fn are_clock_digits(numbers: &[f64]) -> bool {
    let as_sixties = |number: &f64| (number / 100.0).floor() * 60.0 + number % 100.0;
    let steps = |numbers: &[f64]| {
        numbers
            .windows(2)
            .map(|pair| pair[1] - pair[0])
            .collect::<Vec<_>>()
    };
    let is_even = |steps: Vec<f64>| {
        steps.iter().filter(|step| **step == steps[0]).count() * 10 >= steps.len() * 9
    };
    let converted: Vec<f64> = numbers.iter().map(as_sixties).collect();
    let rounds = numbers
        .windows(2)
        .filter(|pair| (pair[0] / 100.0).floor() < (pair[1] / 100.0).floor())
        .count();
    numbers
        .iter()
        .all(|number| number.fract() == 0.0 && number % 100.0 < 60.0)
        && numbers.iter().any(|number| number % 50.0 != 0.0)
        && rounds > 0
        && numbers.len() > 9
        && is_even(steps(&converted))
        && steps(numbers)
            .iter()
            .any(|step| *step != numbers[1] - numbers[0])
}

/// Seconds since midnight are as large, but their steps are not small, or are round.
fn are_day_numbers(numbers: &[f64], is_called_date: bool) -> bool {
    let is_odd = |step: f64| {
        step < 0.05 && (step * 1e3 < 0.5 || (step * 1e3 - (step * 1e3).round()).abs() > 0.01)
    };
    numbers
        .first()
        .is_some_and(|first| SPREADSHEET_DAYS.contains(first))
        && (is_called_date || usual_step(numbers).is_some_and(is_odd))
}

fn why_not_seconds(sheet: &Sheet, column: usize, timing: &TimeHints) -> Option<String> {
    let heading = &sheet.headings()[column];
    let step = usual_step(sheet.columns[column].numbers()?).unwrap_or(1.0);
    if step >= 1e4 || step >= 100.0 && step % 60.0 != 0.0 {
        Some(format!(
            "its step of {} suggests a smaller unit",
            step.round()
        ))
    } else if timing.column.is_some() || !sheet.has_header() || heading.is_plainly_time() {
        None
    } else if sheet.is_index(column) {
        Some("it only counts the rows".into())
    } else {
        Some("its heading does not say so".into())
    }
}
