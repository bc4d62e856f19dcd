//! From readings to rows: a rig's sensors and regulators, with no driver and no line.

use std::sync::Arc;

use crate::observer::Observer;
use crate::scan::{
    Actions, Context, Event, Mark, Notice, Plan, PortId, Progress, Readings, Row, Stamp,
};
use crate::signal::{Fault, Time};

/// Passes rows and notices on. Nothing is ever sent.
pub struct ToObserver<'a>(pub &'a mut dyn Observer);

impl Actions for ToObserver<'_> {
    fn send(&mut self, _port: PortId, _bytes: &[u8]) {}

    fn mark(&mut self, _mark: Mark) {}

    fn row(&mut self, row: &Row) {
        self.0.row(row);
    }

    fn notice(&mut self, notice: Notice) {
        self.0.notice(&notice);
    }
}

/// Computes a run's rows again from its recorded readings and events.
pub struct Recomputer {
    pub progress: Progress,
    is_paced_by_talker: bool,
    began: Time,
    /// The time of the running scan's row.
    pub stamp: Stamp,
    /// Why each output did not get its value in the running scan.
    pub unsent: Vec<Option<Fault>>,
}

impl Recomputer {
    pub fn new(plan: &Arc<Plan>, progress: Progress) -> Self {
        Self {
            stamp: progress.calendar.stamp(Time::ZERO),
            progress,
            is_paced_by_talker: plan.is_paced_by_talker(),
            began: Time::ZERO,
            unsent: vec![None; plan.outputs.len()],
        }
    }

    /// Gives `act` the progress, and a context whose rows and notices go to `observer`.
    fn with_context(
        &mut self,
        now: Time,
        observer: &mut dyn Observer,
        act: impl FnOnce(&mut Progress, &mut Context),
    ) {
        let mut context = Context {
            now,
            calendar: self.progress.calendar,
            out: &mut ToObserver(observer),
        };
        act(&mut self.progress, &mut context);
    }

    pub fn event(&mut self, now: Time, event: Event, observer: &mut dyn Observer) {
        self.with_context(
            now,
            observer,
            |Progress {
                 process,
                 calendar,
                 statistics,
             },
             context| match event {
                Event::Clock(wall) => calendar.set_wall(now, wall),
                Event::Command { command, sender } if !process.is_stopping() => {
                    process.obey(command, sender, context)
                }
                Event::Outage(outage) if !process.is_stopping() => process.wake(outage, context),
                Event::Modelled { signal, value } => process.take_modelled(signal, value),
                Event::Disk(problem) => process.report_disk(problem, context),
                Event::Resume {
                    scan,
                    outage,
                    is_in_doubt,
                } => {
                    statistics.scans = scan;
                    process.resume(outage, is_in_doubt, context);
                }
                _ => {}
            },
        );
    }

    pub fn mark(&mut self, now: Time, mark: Mark) {
        match mark {
            Mark::ScanBegins(scan) => self.begin_scan(now, scan),
            Mark::Tripped(output, trip) => self.with_context(now, &mut (), |progress, context| {
                progress.process.report_self_trip(output, trip, context)
            }),
            Mark::Stopping => self.progress.process.stop(),
            _ => {}
        }
    }

    fn begin_scan(&mut self, now: Time, scan: u64) {
        self.progress.statistics.scans = scan;
        self.stamp = self.progress.calendar.stamp(now);
        self.began = now;
    }

    /// Sets the row's time. The log's times count from the first scan's slot, which is known only with its readings.
    pub fn time_row(&mut self, now: Time, slot: Time) {
        let calendar = &mut self.progress.calendar;
        let origin = *calendar.origin.get_or_insert(slot);
        self.stamp.elapsed = self.began - origin;
        if self.is_paced_by_talker {
            self.stamp = calendar.stamp(now);
        }
    }

    pub fn regulate(&mut self, now: Time, readings: Readings, observer: &mut dyn Observer) {
        self.with_context(now, observer, |progress, context| {
            progress.process.regulate(readings, context)
        });
        self.unsent.fill(None);
    }

    /// Ends the scan, and returns the row that it has also given to `observer`.
    pub fn end_scan(&mut self, now: Time, observer: &mut dyn Observer) -> Row<'_> {
        let (scan, stamp) = (self.progress.statistics.scans, self.stamp);
        let unsent = std::mem::take(&mut self.unsent);
        self.with_context(now, observer, |progress, context| {
            progress.process.end_scan(scan, stamp, &unsent, context)
        });
        self.unsent = unsent;
        self.progress.statistics.scans += 1;
        Row {
            scan,
            stamp,
            cells: self.progress.process.last_row(),
        }
    }
}
