//! The seconds from the first timestamp of a series to each of the others.
//!
//! Every order of day, month and year is possible until a date rules it out. Where those that are left
//! disagree, the one that gives the same or the next day is chosen, and the others are its rivals.

use super::{DAY, Date, DateOrder, Timestamp, TimestampForm};

#[derive(Debug, Clone, Copy, PartialEq, thiserror::Error)]
pub enum DateError {
    #[error("could have its day or its month first")]
    Ambiguous,
    #[error("does not have day, month and year in the order of the other dates")]
    OtherOrder,
    #[error("is of another kind than the time before it: one has a date and one has none")]
    Mixed,
}

#[derive(Debug, Clone)]
pub struct Chronology {
    orders: Vec<DateOrder>,
    rivals: Vec<DateOrder>,
    previous: Option<Timestamp>,
    /// What is to be added to the time of day.
    shift: f64,
}

impl Chronology {
    /// `ahead` are some of the timestamps that will come.
    pub fn new(order: Option<DateOrder>, ahead: impl Iterator<Item = Timestamp>) -> Self {
        let mut orders = order.map_or(DateOrder::ALL.into(), |order| vec![order]);
        for date in ahead.filter_map(|stamp| stamp.date) {
            if orders.iter().any(|order| date.days(*order).is_some()) {
                orders.retain(|order| date.days(*order).is_some());
            }
        }
        Self {
            orders,
            rivals: Vec::new(),
            previous: None,
            shift: 0.0,
        }
    }

    pub fn seconds_to(&mut self, stamp: Timestamp) -> Result<f64, DateError> {
        let previous = self.previous.unwrap_or(stamp);
        if self.previous.is_none() {
            self.shift = -stamp.seconds();
        }
        self.shift += match (previous.date, stamp.date) {
            (Some(before), Some(date)) => f64::from(self.days_between(before, date)?) * DAY,
            (None, None) => {
                let round = if matches!(stamp.time, Some((_, TimestampForm::Minutes))) {
                    3600.0
                } else {
                    DAY
                };
                let has_come_round = previous.seconds() <= round
                    && stamp.seconds() < previous.seconds() - round / 2.0;
                if has_come_round { round } else { 0.0 }
            }
            _ => return Err(DateError::Mixed),
        };
        self.previous = Some(stamp);
        Ok(stamp.seconds() + self.shift)
    }

    fn days_between(&mut self, before: Date, date: Date) -> Result<i32, DateError> {
        const YEAR: i32 = 360;
        let step = |order: &DateOrder| Some(date.days(*order)? - before.days(*order)?);
        let is_likely =
            |order: &DateOrder| step(order).is_some_and(|days| (0..YEAR).contains(&days));
        if !self.orders.iter().any(|order| step(order).is_some()) {
            return Err(DateError::OtherOrder);
        }
        self.rivals.retain(is_likely);
        if self.orders.iter().any(is_likely) {
            self.orders.retain(is_likely);
        }
        self.orders.retain(|order| step(order).is_some());
        let least = self.orders.iter().filter_map(step).min().unwrap_or(0);
        if self.orders.iter().any(|order| step(order) != Some(least)) {
            if !(0..=1).contains(&least) {
                return Err(DateError::Ambiguous);
            }
            self.rivals.extend(
                self.orders
                    .extract_if(.., |order| step(order) != Some(least)),
            );
        }
        Ok(least)
    }

    /// If another order fits all dates so far, and gives other times.
    pub fn doubt(&self) -> Option<String> {
        let (chosen, rival) = (self.orders.first()?.words(), self.rivals.first()?.words());
        Some(format!(
            "the dates are read with the {chosen}, but could have the {rival}"
        ))
    }
}

impl Date {
    fn days(self, order: DateOrder) -> Option<i32> {
        self.0[order as usize]
    }
}
