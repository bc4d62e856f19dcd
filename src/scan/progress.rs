//! The part of a run's state that survives a restart. Lines are not part of it, because they are opened anew.

use std::sync::Arc;

use super::{Calendar, Plan, Process, Statistics, Status};
use crate::signal::state::{Archive, State, state};

/// The scan task's state as a checkpoint saves it.
pub struct Progress {
    pub process: Process,
    pub calendar: Calendar,
    pub statistics: Statistics,
}

impl Progress {
    pub fn new(plan: &Arc<Plan>) -> Self {
        Self {
            process: Process::new(plan),
            calendar: Calendar::default(),
            statistics: Statistics::default(),
        }
    }

    pub fn status(&self) -> Status {
        Status {
            statistics: self.statistics,
            origin: self.calendar.origin,
            ..self.process.status()
        }
    }
}

impl State for Progress {
    fn exchange(&mut self, archive: &mut Archive) {
        let Self {
            process,
            calendar,
            statistics,
        } = self;
        (statistics, (calendar, &mut *process)).exchange(archive);
        archive.require(process.fits_its_plan());
    }
}
state!(Statistics { state: scans, overruns; fixed: scan_time, lateness; });
