//! How a column of timestamps is to be read, and which column goes with it.

use super::{TimeHints, TimeSource};
use crate::sheet::Sheet;
use crate::sheet::timestamp::{Chronology, DAY, Timestamp, TimestampForm};
use crate::source::Result;

pub(super) fn timestamps(
    sheet: &mut Sheet,
    column: usize,
    timing: &TimeHints,
) -> Result<TimeSource> {
    let own = sheet.columns[column]
        .timestamps()
        .unwrap_or_default()
        .to_vec();
    let first = own[0];
    let completes = |other: &usize| {
        let other = sheet.columns[*other]
            .timestamps()
            .filter(|_| sheet.columns[*other].is_in_most_rows);
        other.is_some_and(|other| {
            other[0].date.is_some() != first.date.is_some()
                && other[0].time.is_some() != first.time.is_some()
        })
    };
    let partner = (0..sheet.headings().len())
        .filter(completes)
        .min_by_key(|other| other.abs_diff(column));
    let dates = partner
        .and_then(|partner| sheet.columns[partner].timestamps())
        .unwrap_or_default();
    let timeline = Chronology::new(timing.date_order, own.iter().chain(dates).copied());
    let names: Vec<String> = [column]
        .into_iter()
        .chain(partner)
        .map(|at| sheet.headings()[at].quoted())
        .collect();
    let is_unclear = partner.is_none()
        && own
            .iter()
            .all(|stamp| matches!(stamp.time, Some((_, TimestampForm::Either))));
    let (form, words) = match is_unclear
        .then(|| two_parts(sheet, column, &own, timing))
        .transpose()?
    {
        Some(TimestampForm::Minutes) => (TimestampForm::Minutes, "mm:ss"),
        Some(_) => (TimestampForm::Hours, "hh:mm"),
        None if own
            .iter()
            .any(|stamp| matches!(stamp.time, Some((_, TimestampForm::Minutes)))) =>
        {
            (TimestampForm::Minutes, "mm:ss")
        }
        // A stopwatch shows its hours only when it has some.
        None if partner.is_none() && matches!(first.time, Some((_, TimestampForm::Either))) => {
            (TimestampForm::Minutes, "mm:ss")
        }
        None => (TimestampForm::Hours, "timestamps"),
    };
    sheet
        .remarks
        .used(format!("time from {} as {words}", names.join(" and ")));
    Ok(TimeSource::Timestamps {
        column,
        partner,
        form,
        timeline,
    })
}

/// What `10:05` means.
fn two_parts(
    sheet: &mut Sheet,
    column: usize,
    stamps: &[Timestamp],
    timing: &TimeHints,
) -> Result<TimestampForm> {
    let heading = &sheet.headings()[column];
    let remedy = format!("give {} mm:ss or hh:mm", timing.options.unit);
    let largest = stamps
        .iter()
        .filter_map(|stamp| stamp.time)
        .map(|(seconds, _)| seconds)
        .fold(0.0, f64::max);
    match timing
        .unit
        .as_ref()
        .unwrap_or(&heading.unit)
        .to_lowercase()
        .as_str()
    {
        "mm:ss" | "m:s" | "m:ss" | "min:s" | "min:sec" | "min" => Ok(TimestampForm::Minutes),
        "hh:mm" | "h:m" | "h:mm" | "h:min" | "h" => Ok(TimestampForm::Hours),
        _ if largest > DAY && timing.unit.is_none() => {
            let doubt = format!(
                "{} is read as minutes and seconds, as it passes 24:00; to settle it, {remedy}",
                heading.quoted()
            );
            sheet.remarks.doubt(doubt);
            Ok(TimestampForm::Minutes)
        }
        _ => Err(sheet
            .refusal(format!(
                "{} could hold hours and minutes, or minutes and seconds",
                heading.quoted()
            ))
            .help(remedy)),
    }
}
