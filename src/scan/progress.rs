//! How far a run has come: all that outlives a restart. Lines do not, because they are opened anew.

use std::sync::Arc;

use super::{Calendar, Plan, Process, Statistics, Status};
use crate::signal::state::{Archive, State, state};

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
