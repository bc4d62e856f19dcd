//! A table's time: a column of numbers, of timestamps, or of dates beside one of times of day.

use jiff::civil::Date;
use nom::branch::alt;
use nom::bytes::complete::{tag, tag_no_case};
use nom::character::complete::{char, digit1, one_of, space0, u8, u16};
use nom::combinator::{all_consuming, opt, recognize, value};
use nom::sequence::preceded;
use nom::{IResult, Parser};

use super::Sheet;
use crate::source::Result;

const DAY: f64 = 86_400.0;
const NAMES: [&str; 13] = [
    "elapsed_s",
    "elapsed",
    "elapsed time",
    "time",
    "timestamp",
    "datetime",
    "seconds",
    "time_s",
    "t_s",
    "time_ms",
    "millis",
    "minutes",
    "date",
];

/// The days since 1970 that a date can mean: 01/02/2024 has two readings.
type Days = [Option<i32>; 2];

/// Reads each row's time, in seconds. Timestamps count from the first row.
pub struct Clock {
    column: usize,
    seconds_per_unit: f64,
    first: Option<f64>,
    /// The last row's date and time of day, and the whole days since the first row.
    previous: Option<(Option<Days>, f64)>,
    days: i32,
}

impl Clock {
    /// Uses the column called `wanted`, or else the one that looks like a time, or else the first.
    pub fn new(sheet: &Sheet, wanted: Option<&str>) -> Result<Self> {
        let starts_with_time = || {
            sheet
                .headings()
                .iter()
                .position(|heading| heading.name.to_lowercase().starts_with("time"))
        };
        let column = match wanted {
            Some(wanted) => sheet.column(wanted)?,
            None => sheet.find(&NAMES).or_else(starts_with_time).unwrap_or(0),
        };
        let heading = sheet
            .headings()
            .get(column)
            .ok_or_else(|| sheet.error("the file has no columns"))?;
        let name = heading.name.to_lowercase();
        let unit = if heading.unit.is_empty() {
            name.rsplit(['_', ' ']).next().unwrap_or_default().into()
        } else {
            heading.unit.to_lowercase()
        };
        let seconds_per_unit = match unit.as_str() {
            "us" | "µs" | "micros" => 1e-6,
            "ms" | "msec" | "millis" | "milliseconds" => 1e-3,
            "min" | "mins" | "minutes" => 60.0,
            "h" | "hr" | "hours" => 3600.0,
            "d" | "days" => DAY,
            _ => 1.0,
        };
        Ok(Self {
            column,
            seconds_per_unit,
            first: None,
            previous: None,
            days: 0,
        })
    }

    pub fn column(&self) -> usize {
        self.column
    }

    /// The time of the sheet's current row.
    pub fn read(&mut self, sheet: &Sheet) -> Result<f64> {
        let cell = sheet.text(self.column);
        let Some((date, time_of_day)) = self.stamp(sheet, &cell) else {
            let remedy = "a time is a number of seconds, a timestamp such as 2026-03-01 09:00:00, or 09:00:00";
            let seconds = sheet
                .number(self.column)
                .map_err(|error| error.help(remedy))?;
            return Ok(
                seconds.ok_or_else(|| sheet.error("this row has no time"))? * self.seconds_per_unit
            );
        };
        self.days += match (self.previous, date) {
            (Some((Some(before), _)), Some(date)) => {
                days_between(before, date).ok_or_else(|| {
                    sheet
                        .error(format!("`{cell}` could have its day or its month first"))
                        .help("save dates as 2026-03-01")
                })?
            }
            (Some((None, before)), None) => i32::from(time_of_day < before - DAY / 2.0),
            (None, _) => 0,
            _ => return Err(sheet.error("some times have a date and some have none")),
        };
        self.previous = Some((date, time_of_day));
        let seconds = f64::from(self.days) * DAY + time_of_day;
        Ok(seconds - *self.first.get_or_insert(seconds))
    }

    fn stamp(&self, sheet: &Sheet, cell: &str) -> Option<(Option<Days>, f64)> {
        if !cell.contains([':', '/']) && whole(date, cell).is_none() {
            return None;
        }
        if let Some((date, time)) = whole(timestamp, cell) {
            return Some((Some(date), time));
        }
        if let Some(date) = whole(date, cell) {
            return Some((
                Some(date),
                whole(time_of_day, &sheet.text(self.column + 1)).unwrap_or(0.0),
            ));
        }
        let date_before = self
            .column
            .checked_sub(1)
            .and_then(|before| whole(date, &sheet.text(before)));
        // 10:05 alone could be hours or minutes.
        let is_clear = date_before.is_some() || cell.matches(':').count() == 2;
        whole(time_of_day, cell)
            .filter(|_| is_clear)
            .map(|time| (date_before, time))
    }
}

/// Of two readings, the one that gives the same or the next day is right.
fn days_between(before: Days, after: Days) -> Option<i32> {
    match [0, 1].map(|reading| Some(after[reading]? - before[reading]?)) {
        [Some(first), Some(second)] if first != second => [first, second]
            .into_iter()
            .find(|days| (0..=1).contains(days)),
        [first, second] => first.or(second),
    }
}

pub fn is_time(cell: &str) -> bool {
    whole(timestamp, cell).is_some()
        || whole(date, cell).is_some()
        || whole(time_of_day, cell).is_some()
}

pub fn are_date_and_time(first: &[u8], second: &[u8]) -> bool {
    let [first, second] = [first, second].map(|cell| str::from_utf8(cell).unwrap_or_default());
    whole(date, first).is_some() && whole(time_of_day, second).is_some()
}

fn whole<T>(parser: fn(&str) -> IResult<&str, T>, text: &str) -> Option<T> {
    all_consuming(parser)
        .parse(text)
        .ok()
        .map(|(_, parsed)| parsed)
}

fn timestamp(input: &str) -> IResult<&str, (Days, f64)> {
    (date, preceded((one_of("Tt ,_"), space0), time_of_day)).parse(input)
}

fn date(input: &str) -> IResult<&str, Days> {
    let days = |year: u16, month: u16, day: u16| {
        let year = if year < 100 { 2000 + year } else { year };
        let date = Date::new(
            year.try_into().ok()?,
            month.try_into().ok()?,
            day.try_into().ok()?,
        )
        .ok()?;
        i32::try_from(date.duration_since(Date::constant(1970, 1, 1)).as_hours() / 24).ok()
    };
    (u16, one_of("-/."), u16, one_of("-/."), u16)
        .map_opt(|(first, mark, second, _, third)| {
            let readings = match mark {
                _ if first > 31 => [days(first, second, third); 2],
                '.' => [days(third, second, first); 2],
                _ => [days(third, second, first), days(third, first, second)],
            };
            (readings != [None; 2]).then_some(readings)
        })
        .parse(input)
}

/// Seconds since midnight, in UTC if there is an offset.
fn time_of_day(input: &str) -> IResult<&str, f64> {
    let seconds = recognize((digit1, opt((one_of(".,"), digit1))))
        .map_res(|text: &str| text.replace(',', ".").parse::<f64>());
    let half_day = preceded(
        space0,
        alt((value(0, tag_no_case("am")), value(12, tag_no_case("pm")))),
    );
    (
        u16,
        preceded(char(':'), u8),
        opt(preceded(char(':'), seconds)),
        opt(half_day),
        opt(preceded(space0, offset)),
    )
        .map(|(hour, minute, second, half_day, offset)| {
            let hour = half_day.map_or(hour, |start| start + hour % 12);
            f64::from(hour) * 3600.0 + f64::from(minute) * 60.0 + second.unwrap_or(0.0)
                - offset.unwrap_or(0.0)
        })
        .parse(input)
}

fn offset(input: &str) -> IResult<&str, f64> {
    let numeric =
        (one_of("+-"), u16, opt(preceded(char(':'), u16))).map(|(sign, first, minutes)| {
            let (hours, minutes) = if first >= 100 {
                (first / 100, first % 100)
            } else {
                (first, minutes.unwrap_or(0))
            };
            (f64::from(hours) * 3600.0 + f64::from(minutes) * 60.0)
                * if sign == '-' { -1.0 } else { 1.0 }
        });
    alt((value(0.0, alt((tag("Z"), tag("UTC")))), numeric)).parse(input)
}
