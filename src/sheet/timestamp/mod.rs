//! Dates and times as other programs write them, and the seconds between them.

mod grammar;
mod timeline;

pub use timeline::{Chronology, DateError};

pub const DAY: f64 = 86_400.0;

#[derive(Debug, Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum DateOrder {
    /// 14/03/26
    Dmy,
    /// 03/14/26
    Mdy,
    /// 26/03/14
    Ymd,
}

impl DateOrder {
    const ALL: [Self; 3] = [Self::Dmy, Self::Mdy, Self::Ymd];

    fn words(self) -> &'static str {
        match self {
            Self::Dmy => "day first",
            Self::Mdy => "month first",
            Self::Ymd => "year first",
        }
    }
}

/// The days since 1970 that a date means in each [`DateOrder`], if it is a date in that order.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Date([Option<i32>; 3]);

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum TimestampForm {
    /// Hours, minutes and perhaps more.
    Hours,
    /// Minutes and seconds.
    Minutes,
    /// `10:05` with nothing to tell which. It is counted as hours and minutes.
    Either,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Timestamp {
    pub date: Option<Date>,
    /// The seconds since midnight, in UTC if an offset was given, or since some start.
    pub time: Option<(f64, TimestampForm)>,
}

impl Timestamp {
    pub fn parse(text: &str) -> Option<Self> {
        const LONGEST: usize = 60;
        (text.len() <= LONGEST).then(|| grammar::timestamp(text))?
    }

    /// A date from one column and a time of day from another.
    pub fn with(self, other: Self) -> Self {
        Self {
            date: self.date.or(other.date),
            time: self.time.or(other.time),
        }
    }

    /// Settles which number of its date is the day.
    pub fn in_order(self, order: Option<DateOrder>) -> Self {
        let date = self
            .date
            .map(|date| order.map_or(date, |order| Date([date.0[order as usize]; 3])));
        Self { date, ..self }
    }

    /// Settles what `10:05` means. Beside a date it is always a time of day.
    pub fn settled(self, form: TimestampForm) -> Self {
        let time = match self.time {
            Some((seconds, TimestampForm::Either))
                if form == TimestampForm::Minutes && self.date.is_none() =>
            {
                Some((seconds / 60.0, form))
            }
            time => time,
        };
        Self { time, ..self }
    }

    /// The seconds since 1970, if it has a date that can be read in only one way.
    pub fn since_1970(self) -> Option<f64> {
        let mut days = self.date?.0.into_iter().flatten();
        let first = days.next()?;
        days.all(|other| other == first)
            .then(|| f64::from(first) * DAY + self.seconds())
    }

    fn seconds(self) -> f64 {
        self.time.map_or(0.0, |(seconds, _)| seconds)
    }
}

#[cfg(test)]
mod tests;
