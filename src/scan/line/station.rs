//! One instrument on a line: its driver, its health, and what the scan wants of it.

use std::time::Duration;

use crate::protocol::{Driver, Job, LinkSettings, Results, Timing};
use crate::scan::LinkStatus;
use crate::scan::plan::Device;
use crate::signal::{Fault, Reading, Time};

/// After this many timeouts in a row, the scan no longer waits for it.
const SILENCES: u32 = 2;
/// After this many failures in a row, getting back in step is not enough.
const FAILURES: u32 = 3;
const FIRST_RETRY: Duration = Duration::from_millis(250);
const LAST_RETRY: Duration = Duration::from_secs(4);

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Duty {
    Done,
    Wanted,
    Running,
}

pub struct Station {
    /// Its place in the plan.
    pub index: usize,
    pub device: Device,
    pub driver: Box<dyn Driver>,
    pub results: Results,
    timing: Timing,
    /// How long its last whole read took.
    measured: Option<Duration>,

    pub read: Duty,
    pub readings: Vec<Reading>,
    pub write: Duty,
    /// `None` until the first scan has decided them.
    pub outputs: Option<Vec<f64>>,
    pub output_faults: Vec<Option<Fault>>,
    /// When its last write will have left. Another before then would only queue stale values.
    pub written_at: Time,
    pub shutdown: Duty,

    pub repair: Option<Job>,
    pub retry_at: Time,
    /// A read is due to see whether it answers again.
    pub on_trial: bool,
    /// It has had its chance to connect since the port was opened.
    pub was_tried: bool,
    /// It has been initialised since the last scan was read.
    pub was_initialised: bool,
    pub is_wrong: bool,
    /// It has connected since the port was opened, so a bad identity is only a bad reply, and it still gets safe outputs.
    pub is_known: bool,
    failures: u32,
    silences: u32,
}

/// With room for jitter.
fn generous(time: Duration) -> Duration {
    time + time / 20 + Duration::from_millis(50)
}

impl Station {
    pub fn new(index: usize, device: &Device) -> Self {
        let (inputs, outputs) = (device.inputs.len(), device.outputs.len());
        Self {
            index,
            device: device.clone(),
            driver: device.instrument.driver(),
            results: Results::new(inputs, outputs),
            timing: device.instrument.timing(),
            measured: None,
            read: Duty::Done,
            readings: vec![Err(Fault::NO_VALUE); inputs],
            write: Duty::Done,
            outputs: None,
            output_faults: vec![None; outputs],
            written_at: Time::ZERO,
            shutdown: Duty::Done,
            repair: Some(Job::Connect),
            retry_at: Time::ZERO,
            on_trial: false,
            was_tried: false,
            was_initialised: false,
            is_wrong: false,
            is_known: false,
            failures: 0,
            silences: 0,
        }
    }

    pub fn link(&self) -> &LinkSettings {
        self.device.instrument.link()
    }

    pub fn is_down(&self) -> bool {
        self.is_wrong || self.silences >= SILENCES
    }

    pub fn status(&self) -> LinkStatus {
        match self.repair {
            _ if self.is_wrong => LinkStatus::WrongInstrument,
            _ if self.is_down() => LinkStatus::Silent,
            Some(_) => LinkStatus::Connecting,
            None => LinkStatus::Up,
        }
    }

    /// Why it gives no readings while it is down.
    pub fn excuse(&self) -> Fault {
        if self.is_wrong {
            Fault::WRONG_INSTRUMENT
        } else {
            Fault::SILENT
        }
    }

    pub fn usual_read_time(&self) -> Duration {
        self.measured
            .map_or(self.timing.read, |measured| measured.min(self.timing.read))
    }

    pub fn read_allowance(&self) -> Duration {
        generous(self.measured.map_or(self.timing.read, |measured| {
            (measured * 2).min(self.timing.read)
        }))
    }

    pub fn write_allowance(&self) -> Duration {
        generous(self.timing.write)
    }

    /// Starts again from the beginning, without waiting out a back-off.
    pub fn reconnect(&mut self) {
        (self.repair, self.retry_at, self.on_trial) = (Some(Job::Connect), Time::ZERO, false);
    }

    /// A port that is opened anew may have another instrument on it, or the old one in good health.
    pub fn forget_health(&mut self) {
        self.reconnect();
        self.is_known = false;
        (
            self.was_tried,
            self.is_wrong,
            self.failures,
            self.silences,
            self.written_at,
        ) = (false, false, 0, 0, Time::ZERO);
    }

    /// Leaves nothing to do but the safe outputs and the shut-down commands.
    pub fn prepare_to_stop(&mut self) {
        (self.read, self.repair, self.on_trial) = (Duty::Done, None, false);
        if self.is_wrong {
            return self.give_up_write(self.excuse());
        }
        self.restore_outputs();
        self.shutdown = Duty::Wanted;
    }

    /// The most urgent job that can start now. Outputs come first, unless a reset is about to drop them.
    pub fn next_job(&self, now: Time) -> Option<Job> {
        let repair = self.repair.filter(|_| now >= self.retry_at);
        match repair {
            Some(Job::Connect) => repair,
            _ if self.write == Duty::Wanted && !self.driver.writes_at_once() => Some(Job::Write),
            _ if self.shutdown == Duty::Wanted && self.write == Duty::Done => Some(Job::Shutdown),
            Some(_) => repair,
            None => (self.repair.is_none() && (self.read == Duty::Wanted || self.on_trial))
                .then_some(Job::Read),
        }
    }

    pub fn start(&mut self, job: Job) {
        match job {
            Job::Read => {
                self.results.inputs.fill(Err(Fault::NO_VALUE));
                self.read = if self.read == Duty::Wanted {
                    Duty::Running
                } else {
                    Duty::Done
                };
            }
            Job::Write => {
                self.results.outputs.fill(None);
                self.write = Duty::Running;
            }
            Job::Shutdown => self.shutdown = Duty::Running,
            Job::Connect | Job::Resync => {}
        }
        self.driver
            .start(job, self.outputs.as_deref().unwrap_or_default());
    }

    pub fn heard_from(&mut self, job: Job) {
        if job == Job::Read || self.readings.is_empty() {
            self.silences = 0;
        }
    }

    pub fn complete(&mut self, job: Job, took: Duration) {
        match job {
            Job::Read => {
                (self.measured, self.failures, self.on_trial) = (Some(took), 0, false);
                self.end_read(Fault::OUT_OF_STEP);
                if !self.driver.is_in_step() {
                    self.repair.get_or_insert(Job::Resync);
                }
            }
            Job::Write => self.end_write(None),
            Job::Shutdown => self.shutdown = Duty::Done,
            Job::Connect | Job::Resync => {
                // A resync that was already under way does not stand in for a connect that is asked for meanwhile.
                self.repair.take_if(|wanted| *wanted == job);
                self.is_wrong &= job != Job::Connect;
                self.is_known |= job == Job::Connect;
                self.on_trial = self.is_down() && !self.readings.is_empty();
                if job == Job::Connect {
                    // The first scan waits for a talker's first whole line.
                    let must_be_heard =
                        self.link().talks_unasked && !self.readings.is_empty() && !self.was_tried;
                    (self.was_tried, self.was_initialised, self.on_trial) = (
                        !must_be_heard,
                        !self.is_down(),
                        self.on_trial || must_be_heard,
                    );
                    self.restore_outputs();
                }
            }
        }
    }

    pub fn fail(&mut self, job: Option<Job>, cause: Fault, now: Time) {
        // A repair that fails leaves nothing to wait for, even if the instrument did say something.
        self.silences += u32::from(
            cause != Fault::OUT_OF_STEP || matches!(job, Some(Job::Connect | Job::Resync)),
        );
        self.failures += 1;
        // A reset drops relays for a moment, so an instrument that does answer gets fewer and fewer of them.
        let is_time_to_reset = self.failures >= FAILURES
            && (self.is_down()
                || self.failures.is_multiple_of(FAILURES)
                    && (self.failures / FAILURES).is_power_of_two());
        if is_time_to_reset || self.repair != Some(Job::Connect) {
            self.repair = Some(if is_time_to_reset {
                Job::Connect
            } else {
                Job::Resync
            });
        }
        (self.on_trial, self.was_tried) = (false, true);
        if self.is_down() {
            self.retry_at = now
                + LAST_RETRY
                    .min(FIRST_RETRY * (1 << self.failures.saturating_sub(SILENCES).min(8)));
        }
        if self.read == Duty::Running || self.is_down() {
            self.end_read(if self.is_wrong { self.excuse() } else { cause });
        }
        match job {
            _ if self.is_wrong => self.give_up_write(self.excuse()),
            Some(Job::Write) => self.end_write(Some(cause)),
            // It may hear us though we cannot hear it.
            Some(Job::Connect) => self.restore_outputs(),
            _ => {}
        }
    }

    /// Closes the scan's read. What it has not found out gets `cause`.
    pub fn end_read(&mut self, cause: Fault) {
        match std::mem::replace(&mut self.read, Duty::Done) {
            Duty::Done => {}
            Duty::Wanted => self.readings.fill(Err(cause)),
            Duty::Running => {
                for (reading, found) in self.readings.iter_mut().zip(&self.results.inputs) {
                    *reading = found.map_err(|fault| {
                        if fault == Fault::NO_VALUE {
                            cause
                        } else {
                            fault
                        }
                    });
                }
            }
        }
    }

    /// Takes this instrument's share of all the outputs' values. True if any has changed.
    pub fn take_outputs(&mut self, values: &[f64]) -> bool {
        let own = self.device.outputs.iter().map(|output| values[*output]);
        let changed = !self
            .outputs
            .as_ref()
            .is_some_and(|outputs| own.clone().eq(outputs.iter().copied()));
        let outputs = self.outputs.get_or_insert_default();
        outputs.clear();
        outputs.extend(own);
        changed
    }

    pub fn give_up_write(&mut self, cause: Fault) {
        self.write = Duty::Done;
        self.output_faults.fill(Some(cause));
    }

    fn end_write(&mut self, cause: Option<Fault>) {
        if self.write == Duty::Running {
            self.write = Duty::Done;
            self.output_faults
                .iter_mut()
                .zip(&self.results.outputs)
                .for_each(|(fault, found)| *fault = found.or(cause));
        }
    }

    fn restore_outputs(&mut self) {
        if self
            .outputs
            .as_ref()
            .is_some_and(|outputs| !outputs.is_empty())
        {
            (self.write, self.written_at) = (Duty::Wanted, Time::ZERO);
        }
    }
}
