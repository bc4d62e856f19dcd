//! The ways of writing a date, a time of day, or both.

use jiff::civil;
use nom::branch::alt;
use nom::bytes::complete::{tag, tag_no_case, take_while_m_n, take_while1};
use nom::character::complete::{char, digit1, one_of, space0, space1, u8, u16, u32};
use nom::combinator::{all_consuming, opt, recognize, value};
use nom::sequence::{preceded, terminated};
use nom::{IResult, Parser};

use super::{DAY, Date, Timestamp, TimestampForm};

/// In English and then in German. Three letters of one are enough.
const MONTHS: [&str; 12] = [
    "january januar",
    "february februar",
    "march märz mrz",
    "april",
    "may mai",
    "june juni",
    "july juli",
    "august",
    "september",
    "october oktober",
    "november",
    "december dezember",
];
/// Each with its hours from UTC.
#[rustfmt::skip]
const ZONES: [(&str, f64); 16] = [
    ("WET", 0.0), ("WEST", 1.0), ("BST", 1.0), ("CET", 1.0), ("CEST", 2.0), ("EET", 2.0), ("EEST", 3.0), ("JST", 9.0),
    ("EST", -5.0), ("EDT", -4.0), ("CST", -6.0), ("CDT", -5.0), ("MST", -7.0), ("MDT", -6.0), ("PST", -8.0), ("PDT", -7.0),
];
const WEEKDAYS: &str = "monday tuesday wednesday thursday friday saturday sunday";

pub fn timestamp(text: &str) -> Option<Timestamp> {
    let stamp = |date, time| Timestamp { date, time };
    let both = |(date, (seconds, _))| stamp(Some(date), Some((seconds, TimestampForm::Hours)));
    let gap = take_while1(|c| "Tt ,_-".contains(c));
    let forms = alt((
        all_consuming((date, preceded(gap, time))).map(both),
        all_consuming(time).map(|time| stamp(None, Some(time))),
        all_consuming(date).map(|date| stamp(Some(date), None)),
        all_consuming(year_last).map(both),
        all_consuming(without_marks).map(both),
        all_consuming(days_and_time)
            .map(|seconds| stamp(None, Some((seconds, TimestampForm::Hours)))),
    ));
    preceded(opt(weekday), forms)
        .parse(text)
        .ok()
        .map(|(_, stamp)| stamp)
}

fn days(year: u16, month: u16, day: u16) -> Option<i32> {
    let year = if year < 100 { 2000 + year } else { year };
    let date = civil::Date::new(
        year.try_into().ok()?,
        month.try_into().ok()?,
        day.try_into().ok()?,
    )
    .ok()?;
    i32::try_from(
        date.duration_since(civil::Date::constant(1970, 1, 1))
            .as_hours()
            / 24,
    )
    .ok()
}

fn some_date(readings: [Option<i32>; 3]) -> Option<Date> {
    (readings != [None; 3]).then_some(Date(readings))
}

fn date(input: &str) -> IResult<&str, Date> {
    let numbers =
        (u16, one_of("-/."), u16, one_of("-/."), u16).map_opt(|(first, mark, second, _, third)| {
            let year_first = days(first, second, third);
            some_date(match mark {
                _ if first > 31 => [year_first; 3],
                '.' => [days(third, second, first), None, year_first],
                _ => [
                    days(third, second, first),
                    days(third, first, second),
                    year_first,
                ],
            })
        });
    let month_between = (u16, marks, month, marks, u16).map_opt(|(first, _, month, _, last)| {
        some_date(
            [if first > 31 {
                days(first, month, last)
            } else {
                days(last, month, first)
            }; 3],
        )
    });
    let month_first = (month, marks, u16, marks, u16)
        .map_opt(|(month, _, day, _, year)| some_date([days(year, month, day); 3]));
    alt((numbers, month_between, month_first)).parse(input)
}

fn marks(input: &str) -> IResult<&str, &str> {
    take_while_m_n(0, 2, |c| "-/., ".contains(c)).parse(input)
}

fn is_start_of(word: &str, names: &str) -> bool {
    word.len() >= 3
        && names
            .split(' ')
            .any(|name| name.starts_with(&word.to_lowercase()))
}

fn month(input: &str) -> IResult<&str, u16> {
    take_while1(char::is_alphabetic)
        .map_opt(|word| {
            (1..)
                .zip(MONTHS)
                .find(|(_, names)| is_start_of(word, names))
        })
        .map(|(month, _)| month)
        .parse(input)
}

fn weekday(input: &str) -> IResult<&str, ()> {
    terminated(take_while1(char::is_alphabetic), marks)
        .map_opt(|word| is_start_of(word, WEEKDAYS).then_some(()))
        .parse(input)
}

/// `Mar 14 09:00:00 2026`
fn year_last(input: &str) -> IResult<&str, (Date, (f64, TimestampForm))> {
    (month, space1, u16, space1, time, space1, u16)
        .map_opt(|(month, _, day, _, time, _, year)| {
            Some((some_date([days(year, month, day); 3])?, time))
        })
        .parse(input)
}

/// `20260314T090000`
fn without_marks(input: &str) -> IResult<&str, (Date, (f64, TimestampForm))> {
    let digits = |count| {
        take_while_m_n(count, count, |c: char| c.is_ascii_digit()).map_res(str::parse::<u16>)
    };
    (
        digits(4),
        digits(2),
        digits(2),
        opt(one_of("T_- ")),
        digits(2),
        digits(2),
        digits(2),
        opt(char('Z')),
    )
        .map_opt(|(year, month, day, _, hour, minute, second, _)| {
            let is_likely = (1980..2100).contains(&year) && hour < 24 && minute < 60 && second < 60;
            let seconds = f64::from(hour) * 3600.0 + f64::from(minute * 60 + second);
            Some((
                some_date([days(year, month, day).filter(|_| is_likely); 3])?,
                (seconds, TimestampForm::Hours),
            ))
        })
        .parse(input)
}

/// `1 days 00:00:30` from pandas, and `1 00:00:30` from Tera Term.
fn days_and_time(input: &str) -> IResult<&str, f64> {
    let word = opt((tag("day"), opt(char('s')), opt(char(',')), space1));
    (u16, space1, word, time)
        .map_opt(|(days, _, _, (seconds, form))| {
            (form == TimestampForm::Hours).then_some(f64::from(days) * DAY + seconds)
        })
        .parse(input)
}

fn time(input: &str) -> IResult<&str, (f64, TimestampForm)> {
    let seconds = || {
        recognize((digit1, opt((one_of(".,"), digit1)))).map_opt(|text: &str| {
            text.replace(',', ".")
                .parse::<f64>()
                .ok()
                .filter(|seconds: &f64| *seconds < 61.0)
        })
    };
    let millis = preceded(char(':'), digit1)
        .map_opt(|text: &str| text.parse::<f64>().ok().filter(|_| text.len() == 3));
    let half_day = alt((
        value(0, alt((tag_no_case("am"), tag_no_case("a.m.")))),
        value(12, alt((tag_no_case("pm"), tag_no_case("p.m.")))),
    ));
    let blank = || take_while_m_n(0, 2, char::is_whitespace);
    let (rest, (first, second, third, half_day, offset)) = (
        u32,
        preceded(char(':'), seconds()),
        opt((preceded(char(':'), seconds()), opt(millis))),
        opt(preceded(blank(), half_day)),
        opt(preceded(space0, offset)),
    )
        .parse(input)?;
    let first = f64::from(half_day.map_or(first, |start| start + first % 12));
    let form = match third {
        None if input[..input.len() - rest.len()].contains(['.', ',']) && half_day.is_none() => {
            return Ok((rest, (first * 60.0 + second, TimestampForm::Minutes)));
        }
        None if half_day.is_none() && offset.is_none() => TimestampForm::Either,
        _ => TimestampForm::Hours,
    };
    let third = third.map_or(0.0, |(seconds, millis)| {
        seconds + millis.unwrap_or(0.0) / 1e3
    });
    Ok((
        rest,
        (
            first * 3600.0 + second * 60.0 + third - offset.unwrap_or(0.0),
            form,
        ),
    ))
}

/// In seconds.
fn offset(input: &str) -> IResult<&str, f64> {
    let utc = alt((tag("Z"), tag("UTC"), tag("GMT")));
    let numeric = || {
        (one_of("+-"), u16, opt(preceded(char(':'), u8))).map(|(sign, first, minutes)| {
            let (hours, minutes) = if first >= 100 {
                (first / 100, first % 100)
            } else {
                (first, minutes.unwrap_or(0).into())
            };
            (f64::from(hours) * 3600.0 + f64::from(minutes) * 60.0)
                * if sign == '-' { -1.0 } else { 1.0 }
        })
    };
    let named = take_while1(|c: char| c.is_ascii_uppercase())
        .map_opt(|word| Some(ZONES.iter().find(|(name, _)| *name == word)?.1 * 3600.0));
    alt((
        preceded(utc, opt(numeric())).map(Option::unwrap_or_default),
        numeric(),
        named,
    ))
    .parse(input)
}
