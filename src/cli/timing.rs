//! The options that say what a table's time is.

use std::time::Duration;

use crate::sheet::TimeHints;
use crate::sheet::timestamp::DateOrder;
use crate::signal::time::parse_duration;

#[derive(clap::Args)]
#[command(next_help_heading = "The file's time")]
pub struct TimeArguments {
    /// The column that holds the time [default: found by its heading and its cells]
    #[arg(long, value_name = "COL")]
    time: Option<String>,

    /// Its unit, such as ms, min, h, d or 100ms; or mm:ss or hh:mm [default: as the header says, else s]
    #[arg(long, value_name = "UNIT")]
    time_unit: Option<String>,

    /// The time between two rows, for a file that has no times
    #[arg(long, value_name = "TIME", value_parser = parse_period, conflicts_with_all = ["time", "time_unit"])]
    period: Option<Duration>,

    /// The order of day, month and year [default: what the dates show]
    #[arg(long, value_name = "ORDER", value_enum)]
    date_order: Option<DateOrder>,
}

impl From<TimeArguments> for TimeHints {
    fn from(arguments: TimeArguments) -> Self {
        Self {
            column: arguments.time,
            unit: arguments.time_unit,
            period: arguments.period,
            date_order: arguments.date_order,
            ..Self::default()
        }
    }
}

pub fn parse_period(text: &str) -> Result<Duration, String> {
    Some(parse_duration(text)?)
        .filter(|period| !period.is_zero())
        .ok_or("it must be longer than 0s".into())
}
