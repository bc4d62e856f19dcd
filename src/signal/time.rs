//! A run's own clock, the wall clock beside it, and lengths of time as people write them.

use std::fmt;
use std::ops::{Add, Sub};
use std::time::Duration;

use jiff::tz::Offset;
use jiff::{SignedDuration, Timestamp};
use nom::bytes::complete::take_while1;
use nom::character::complete::space0;
use nom::combinator::{all_consuming, map_opt, map_res};
use nom::multi::fold_many1;
use nom::sequence::delimited;
use nom::{IResult, Parser};
use serde::{Deserialize, Serialize};

use crate::source::{self, FromValue, Value};

/// Ten years. It keeps every sum of times far from overflow.
pub const LONGEST: Duration = Duration::from_secs(3653 * 86_400);
/// The smallest step of time.
pub const INSTANT: Duration = Duration::from_micros(1);

/// A moment on a run's monotonic clock, in whole microseconds so that a recording holds it exactly.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Time(u64);

impl Time {
    pub const ZERO: Self = Self(0);
    pub const NEVER: Self = Self(u64::MAX);

    pub const fn from_micros(micros: u64) -> Self {
        Self(micros)
    }

    pub fn micros(self) -> u64 {
        self.0
    }

    pub fn seconds(self) -> f64 {
        self.0 as f64 / 1e6
    }
}

impl Add<Duration> for Time {
    type Output = Self;

    fn add(self, length: Duration) -> Self {
        let micros = length
            .as_secs()
            .saturating_mul(1_000_000)
            .saturating_add(length.subsec_micros().into());
        Self(self.0.saturating_add(micros))
    }
}

/// Zero if `earlier` is in fact later.
impl Sub for Time {
    type Output = Duration;

    fn sub(self, earlier: Self) -> Duration {
        Duration::from_micros(self.0.saturating_sub(earlier.0))
    }
}

/// What a calendar and a clock on the wall show.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct WallTime {
    pub instant: Timestamp,
    pub offset: Offset,
}

impl WallTime {
    pub const EPOCH: Self = Self {
        instant: Timestamp::UNIX_EPOCH,
        offset: Offset::UTC,
    };

    /// This time, moved by as much as the run's clock moves between `from` and `to`.
    pub fn moved(self, from: Time, to: Time) -> Self {
        let micros = (to.micros() as i64).wrapping_sub(from.micros() as i64);
        Self {
            instant: self
                .instant
                .checked_add(SignedDuration::from_micros(micros))
                .unwrap_or(Timestamp::MAX),
            ..self
        }
    }

    /// Appends `2026-03-01T09:00:00.000+01:00`. Every row has one, and this is several times quicker than `write!`.
    pub fn write_millis(self, out: &mut Vec<u8>) {
        let at = self.offset.to_datetime(self.instant);
        let minutes = self.offset.seconds() / 60;
        let mut text = *b"0000-00-00T00:00:00.000+00:00";
        let mut put = |end: usize, width: usize, number: i32| {
            let mut number = number.unsigned_abs();
            for digit in text[end - width..end].iter_mut().rev() {
                *digit = b'0' + (number % 10) as u8;
                number /= 10;
            }
        };
        put(4, 4, at.year().into());
        put(7, 2, at.month().into());
        put(10, 2, at.day().into());
        put(13, 2, at.hour().into());
        put(16, 2, at.minute().into());
        put(19, 2, at.second().into());
        put(23, 3, at.millisecond().into());
        put(26, 2, minutes / 60);
        put(29, 2, minutes % 60);
        text[23] = if minutes < 0 { b'-' } else { b'+' };
        out.extend_from_slice(&text);
    }

    /// In local time, by a format of `strftime`.
    pub fn show(self, format: &str) -> String {
        self.offset
            .to_datetime(self.instant)
            .strftime(format)
            .to_string()
    }

    /// As the log has it.
    pub fn to_millis(self) -> String {
        let mut text = Vec::new();
        self.write_millis(&mut text);
        String::from_utf8_lossy(&text).into_owned()
    }

    pub fn parse(text: &str) -> Option<Self> {
        let offset = jiff::fmt::temporal::Pieces::parse(text)
            .ok()?
            .to_numeric_offset()?;
        Some(Self {
            instant: text.parse().ok()?,
            offset,
        })
    }
}

impl From<WallTime> for String {
    fn from(time: WallTime) -> Self {
        time.to_string()
    }
}

impl TryFrom<String> for WallTime {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        Self::parse(&text).ok_or("not a time")
    }
}

impl fmt::Display for WallTime {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.instant.display_with_offset(self.offset).fmt(f)
    }
}

fn unit_in_seconds(unit: &str) -> Option<f64> {
    Some(match unit.to_lowercase().as_str() {
        "us" | "µs" | "μs" => 1e-6,
        "ms" => 1e-3,
        "s" | "sec" | "secs" | "second" | "seconds" => 1.0,
        "m" | "min" | "mins" | "minute" | "minutes" => 60.0,
        "h" | "hr" | "hour" | "hours" => 3600.0,
        "d" | "day" | "days" => 86_400.0,
        _ => return None,
    })
}

fn term(input: &str) -> IResult<&str, f64> {
    let number = map_res(
        take_while1(|c: char| c.is_ascii_digit() || c == '.'),
        str::parse::<f64>,
    );
    let unit = map_opt(take_while1(char::is_alphabetic), unit_in_seconds);
    (number, delimited(space0, unit, space0))
        .map(|(number, unit)| number * unit)
        .parse(input)
}

/// Reads `250ms`, `8min`, `1h30min` and the like.
pub fn parse_duration(text: &str) -> Result<Duration, String> {
    let (_, seconds) = all_consuming(fold_many1(term, || 0.0, |sum, term| sum + term))
        .parse(text.trim())
        .map_err(|_| format!("`{text}` is not a length of time such as 250ms, 10s, 8min or 2h"))?;
    if seconds > LONGEST.as_secs_f64() {
        return Err(format!("`{text}` is longer than the limit of ten years"));
    }
    Ok(from_seconds(seconds))
}

/// To the nearest microsecond, between zero and [`LONGEST`].
pub fn from_seconds(seconds: f64) -> Duration {
    Duration::from_micros((seconds * 1e6).round() as u64).min(LONGEST)
}

/// A length of time as [`parse_duration`] reads it, to the millisecond from a second up.
pub fn show_duration(length: Duration) -> String {
    if !length.is_zero() && length < Duration::from_secs(1) {
        return format!("{}ms", length.as_micros() as f64 / 1e3);
    }
    let mut millis = (length.as_micros() + 500) / 1000;
    let mut text = String::new();
    for (unit, size) in [("d", 86_400_000), ("h", 3_600_000), ("min", 60_000)] {
        if millis >= size {
            text += &format!("{}{unit}", millis / size);
            millis %= size;
        }
    }
    if millis > 0 || text.is_empty() {
        text += &format!("{}s", millis as f64 / 1e3);
    }
    text
}

impl FromValue<'_> for Duration {
    fn from_value(value: &Value) -> source::Result<Self> {
        parse_duration(value.word()).map_err(|why| {
            value
                .error(why)
                .help("give a unit and use quotes, such as \"10s\"")
        })
    }
}

pub fn nonzero(value: &Value) -> source::Result<Duration> {
    Some(value.to::<Duration>()?)
        .filter(|length| !length.is_zero())
        .ok_or_else(|| value.error("this must be longer than 0s"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lengths_of_time_are_read_and_shown() {
        for (text, millis) in [
            ("0s", 0),
            ("250ms", 250),
            ("3.2s", 3200),
            ("8min", 480_000),
            ("1d2h30min", 95_400_000),
        ] {
            assert_eq!(parse_duration(text), Ok(Duration::from_millis(millis)));
            assert_eq!(show_duration(Duration::from_millis(millis)), text);
        }
        for bad in [
            "", "10", "-1s", "1,5s", "1..2s", "nan s", "3 weeks", "99999d",
        ] {
            assert!(parse_duration(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn wall_time_is_written_with_its_offset() {
        for text in [
            "2026-03-01T09:00:07.042+01:00",
            "2026-12-31T23:59:59.999-03:30",
        ] {
            let mut written = Vec::new();
            WallTime::parse(text).unwrap().write_millis(&mut written);
            assert_eq!(written, text.as_bytes());
        }
    }
}
