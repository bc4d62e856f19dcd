//! The two clocks of a live run.

use std::time::Duration;

use super::platform::uptime;
use crate::signal::Time;
use crate::signal::time::WallTime;

/// The run's own time. It never steps, and it goes on while the computer sleeps.
#[derive(Clone, Copy)]
pub struct Clock {
    began: Duration,
    at: Time,
}

impl Clock {
    pub fn starting_at(at: Time) -> Self {
        Self {
            began: uptime(),
            at,
        }
    }

    pub fn now(self) -> Time {
        self.at + uptime().saturating_sub(self.began)
    }
}

pub fn wall_clock() -> WallTime {
    let now = jiff::ZonedDateTime::now();
    WallTime {
        instant: now.timestamp(),
        offset: now.offset(),
    }
}
