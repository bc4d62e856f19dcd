//! A span of the run's history, reduced to what a chart can show.

use hyper::StatusCode;
use serde::Serialize;

use super::reply::{HttpError, JSON, RouteResult, whole};
use crate::analysis::envelope::{Stretch, reduced};
use crate::analysis::plot::lines;
use crate::hub::Hub;
use crate::remote::json::{self, OrderedObject};
use crate::signal::number::{Precision, parse_finite};
use crate::signal::{Signal, SignalId, Signals};
use crate::source::suggest;
use crate::source::text::excerpt;

const MOST_SIGNALS: usize = 24;
/// Each gives up to four points: its first, lowest, highest and last.
const MOST_STRETCHES: usize = 600;

struct Query {
    signals: Vec<SignalId>,
    from: f64,
    to: f64,
}

#[derive(Serialize, Default)]
struct ChartSeries {
    /// Seconds and values. One with no value breaks the line.
    points: Vec<(f64, Option<f64>)>,
    faults: Vec<f64>,
}

pub fn history(query: &str, hub: &Hub) -> RouteResult {
    let signals = &hub.plan().signals;
    let query =
        Query::parse(query, signals).map_err(|why| HttpError::new(StatusCode::BAD_REQUEST, why))?;
    let series = query.signals.iter().map(|id| {
        let parts = hub.model().history.between(id.0, query.from, query.to);
        (&*signals[*id].name, ChartSeries::of(&parts, &signals[*id]))
    });
    Ok(whole(JSON, json::text(&OrderedObject(series.collect()))))
}

impl Query {
    fn parse(text: &str, signals: &Signals) -> Result<Self, String> {
        let mut query = Self {
            signals: Vec::new(),
            from: 0.0,
            to: f64::MAX,
        };
        for (key, value) in form_urlencoded::parse(text.as_bytes()) {
            let seconds =
                || parse_finite(&value).ok_or(format!("`{key}` takes a number of seconds"));
            match &*key {
                "from" => query.from = seconds()?,
                "to" => query.to = seconds()?,
                "signal" if query.signals.len() == MOST_SIGNALS => {
                    return Err(format!("ask for at most {MOST_SIGNALS} signals"));
                }
                "signal" => {
                    let name = excerpt(&value);
                    let id = signals.find(&value).ok_or_else(|| {
                        format!(
                            "there is no signal `{name}`: {}",
                            suggest(&name, signals.names())
                        )
                    })?;
                    query.signals.push(id);
                }
                _ => return Err("the keys are `signal`, `from` and `to`".into()),
            }
        }
        Ok(query)
    }
}

impl ChartSeries {
    fn of(parts: &[Vec<Stretch>], signal: &Signal) -> Self {
        let time = |seconds| Precision::Decimals(6).round(seconds);
        let mut series = Self::default();
        for stretches in parts.iter().map(|part| reduced(part, MOST_STRETCHES)) {
            series.faults.extend(
                stretches
                    .iter()
                    .filter_map(|stretch| stretch.fault_at.map(time)),
            );
            for line in lines(&stretches, false) {
                if let Some((&(before, _), &(after, _))) = series.points.last().zip(line.first()) {
                    series.points.push((time(before.midpoint(after)), None));
                }
                series.points.extend(
                    line.into_iter()
                        .map(|(at, value)| (time(at), Some(signal.precision.round(value)))),
                );
            }
        }
        series
    }
}
