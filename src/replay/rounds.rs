//! Turns a foreign capture's passes over the channels into rows.

use std::io;
use std::time::Duration;

use super::capture::CaptureFindings;
use super::transcriber::Transcriber;
use crate::protocol::Findings;
use crate::record::LogFiles;
use crate::scan::{Calendar, DeviceId, Plan};
use crate::sheet::timestamp::{Chronology, DateOrder, Timestamp};
use crate::signal::time::{WallTime, from_seconds};
use crate::signal::{Reading, Time};

/// Writes a log with one row for each pass over the channels in a capture.
///
/// A row has the time stamp of its first reading. Without stamps, rows are a period apart.
pub struct Rounds {
    rows: Transcriber,
    device: DeviceId,
    period: Duration,
    scan: u64,
    calendar: Calendar,
    timeline: Chronology,
    order: Option<DateOrder>,
    /// Why a time stamp could not be read as a time. No row is made after that stamp.
    pub refusal: Option<String>,
    /// The time of the line that is being decoded, and that of the row that is being filled.
    now: Option<Time>,
    row_time: Option<Time>,
    doubt: Option<String>,
    log: LogFiles,
}

impl Rounds {
    pub fn doubts(&self) -> impl Iterator<Item = String> {
        let dates = self
            .timeline
            .doubt()
            .map(|doubt| doubt + "; --date-order settles it");
        self.doubt.clone().into_iter().chain(dates)
    }

    pub fn new(plan: &Plan, device: DeviceId, log: LogFiles, order: Option<DateOrder>) -> Self {
        Self {
            rows: Transcriber::new(plan),
            device,
            period: if plan.period.is_zero() {
                plan.shortest_period()
            } else {
                plan.period
            },
            scan: 0,
            calendar: Calendar::default(),
            timeline: Chronology::new(order, std::iter::empty()),
            order,
            refusal: None,
            now: None,
            row_time: None,
            doubt: None,
            log,
        }
    }
}

impl Findings for Rounds {
    fn next_round(&mut self) {
        if self.rows.has_readings() && (self.refusal.is_none() || self.row_time.is_some()) {
            let counted =
                Time::from_micros(self.scan.saturating_mul(self.period.as_micros() as u64));
            let at = self.row_time.take().unwrap_or(counted);
            self.calendar.origin.get_or_insert(at);
            self.rows
                .end_row(self.scan, at, self.calendar, &mut self.log);
            self.scan += 1;
        }
    }

    fn input(&mut self, input: usize, reading: Reading) {
        self.row_time = self.row_time.or(self.now);
        self.rows.input(self.device, input, reading);
    }

    fn output(&mut self, output: usize, value: f64) {
        self.rows.output(self.device, output, value);
    }
}

impl CaptureFindings for Rounds {
    fn stamp(&mut self, text: &str) {
        let Some(stamp) = Timestamp::parse(text) else {
            return;
        };
        let stamp = stamp.in_order(self.order);
        let seconds = match self.timeline.seconds_to(stamp) {
            Ok(seconds) if self.refusal.is_none() => seconds,
            outcome => {
                self.refusal = self.refusal.take().or(outcome
                    .err()
                    .map(|trouble| format!("the stamp `{text}` {trouble}")));
                self.now = None;
                return;
            }
        };
        let at = Some(Time::ZERO + from_seconds(seconds));
        if at < self.now || seconds < 0.0 {
            self.doubt.get_or_insert_with(|| {
                format!(
                    "the stamps go back at {text}, and `elapsed_s` stands still until they catch up"
                )
            });
        }
        self.now = self.now.max(at);
        let millis = stamp
            .since_1970()
            .map(|seconds| (seconds * 1e3).round() as i64);
        if let Some((now, Ok(instant))) =
            self.now.zip(millis.map(jiff::Timestamp::from_millisecond))
        {
            self.calendar.set_wall(
                now,
                WallTime {
                    instant,
                    ..WallTime::EPOCH
                },
            );
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.log.finish()
    }
}
