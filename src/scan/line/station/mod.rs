//! One instrument on a line: its driver, its health, and what the scan wants of it.

mod bidding;

use std::time::Duration;

use super::cadence::Cadence;
use super::closing::{Closing, StopStage};
use super::job::JobState;
use super::link::{DownCause, Health, Identity, JobFailure, LinkState, Permission};
use super::outbox::Outbox;
use crate::protocol::{
    Capabilities, Driver, Job, JobData, LinkSettings, SAFE_VALUE_PATIENCE, ScanTiming, Writer,
};
use crate::scan::DeviceId;
use crate::scan::plan::Device;
use crate::signal::{Fault, Reading, Time};
pub use bidding::{Bid, Urgency};

/// A value that is on its way is looked for this often.
const REPEAT_PAUSE: Duration = Duration::from_millis(100);

/// One instrument on a line, with the state of its link, its reads and its writes.
pub struct Station {
    pub id: DeviceId,
    pub device: Device,
    pub driver: Box<dyn Driver>,
    pub capabilities: Capabilities,
    pub work: JobData,
    pub health: Health,
    timing: ScanTiming,
    /// How long the last whole read took.
    measured: Option<Duration>,

    pub cadence: Option<Cadence>,
    pub read: JobState,
    pub readings: Vec<Reading>,
    pub outbox: Outbox,
    /// When the last write will have left the port. Another write before then would only queue stale values.
    pub written_at: Time,
    /// When to write again for the values that are on their way, and until when there is time for that.
    pub repeat_at: Time,
    pub repeats_until: Time,
    pub feed_at: Time,
    pub closing: Option<Closing>,

    /// The instrument has had its first chance to connect, which the first scan waits for.
    pub was_tried: bool,
    /// The instrument has been set up since the last scan's inputs were read.
    pub was_initialised: bool,
    /// The instrument has replied since this scan began, or has not been asked.
    /// A timeout or the need for a probe clears this.
    pub has_answered: bool,
    answered_at: Option<Time>,
    /// When the station last began a job.
    started_at: Time,
    /// The instrument has not replied since its last timeout.
    is_mute: bool,
    /// A job has failed in this run, so a request may get lost.
    has_had_trouble: bool,
}

/// Adds a margin for jitter to an expected time.
fn generous(time: Duration) -> Duration {
    time + time / 20 + Duration::from_millis(50)
}

impl Station {
    /// `safe` has each output's safe value, on its channel.
    pub fn new(id: DeviceId, device: &Device, safe: &[Option<f64>]) -> Self {
        let driver = device.instrument.driver();
        Self {
            id,
            device: device.clone(),
            capabilities: driver.capabilities(),
            driver,
            work: JobData::new(device.inputs.len(), safe.len()),
            health: Health::new(),
            timing: device.instrument.timing(),
            measured: None,
            cadence: None,
            read: JobState::Done,
            readings: vec![Err(Fault::NO_VALUE); device.inputs.len()],
            outbox: Outbox::new(
                Writer::new(device.instrument.output_rules(), safe, &device.settings),
                safe,
            ),
            repeat_at: Time::NEVER,
            repeats_until: Time::ZERO,
            written_at: Time::ZERO,
            feed_at: Time::NEVER,
            closing: None,
            was_tried: false,
            was_initialised: false,
            has_answered: true,
            answered_at: None,
            started_at: Time::ZERO,
            is_mute: false,
            has_had_trouble: false,
        }
    }

    pub fn settings(&self) -> &LinkSettings {
        self.device.instrument.link()
    }

    pub fn has_inputs(&self) -> bool {
        !self.readings.is_empty()
    }

    /// Gives the instrument its own period. The first scan waits for its first values, so that no regulator lacks them.
    pub fn keep_own_pace(&mut self, cadence: Cadence) {
        self.cadence = Some(cadence);
        if self.has_inputs() {
            self.read = JobState::Wanted;
        }
    }

    /// Whether a scan waits for this instrument's reads and writes.
    pub fn holds_scan(&self) -> bool {
        let slowness = self.measured.map_or(Duration::ZERO, |measured| {
            measured.saturating_sub(self.timing.read)
        });
        let usual = self.timing.read + self.timing.write + slowness;
        self.cadence
            .as_ref()
            .is_none_or(|cadence| cadence.fits_in_a_scan(usual) && !self.is_suspect())
    }

    pub fn begin_reading(&mut self, slot: Time) {
        match &mut self.cadence {
            None => self.has_answered = false,
            Some(cadence) => {
                if !cadence.begin_scan(slot) {
                    return;
                }
                if self.read != JobState::Done {
                    cadence.is_overdue = true;
                    return;
                }
            }
        }
        self.read = JobState::Wanted;
        if let Some(excuse) = self.health.down_fault() {
            self.end_read(excuse);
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
        generous(self.timing.write) + self.capabilities.objection_wait
    }

    /// How long one of a job's replies can take when all is well.
    pub fn expected_time(&self, job: Job) -> Duration {
        match job {
            Job::Read => generous(self.timing.read.max(self.measured.unwrap_or_default())),
            _ => Duration::ZERO,
        }
    }

    pub fn is_suspect(&self) -> bool {
        self.is_mute || self.health.is_down()
    }

    /// Which values may be sent. With no inputs, only a write can show that an instrument is back, so on trial any may.
    pub fn permission(&self) -> Permission {
        match self.health.link {
            LinkState::OnTrial(_) if !self.has_inputs() => Permission::Any,
            _ => self.health.permission(),
        }
    }

    /// Whether a late reply could pass for a neighbour's. If so, the timeout is never shortened for their sake.
    pub fn may_reply_unsigned(&self) -> bool {
        self.settings().has_text_address()
    }

    /// Whether the instrument has replied on this connection in the last scan, or since it was last in doubt.
    pub fn shows_connection_is_alive(&self) -> bool {
        (self.has_inputs() || self.capabilities.can_probe)
            && self.health.link == LinkState::Up
            && self.has_answered
    }

    pub fn start(&mut self, Bid { job, is_blind, .. }: Bid, now: Time) {
        self.work.is_blind = is_blind;
        self.started_at = now;
        match job {
            Job::Read => {
                self.work.inputs.fill(Err(Fault::NO_VALUE));
                if self.read == JobState::Wanted {
                    self.read = JobState::Running;
                }
            }
            Job::Write => self.begin_write(is_blind),
            Job::Connect => self.work.is_identified = false,
            Job::Feed => {
                self.feed_at = self
                    .capabilities
                    .watchdog
                    .map_or(Time::NEVER, |timeout| now + timeout / 3)
            }
            Job::Resync | Job::Probe | Job::Shutdown => {}
        }
        self.outbox.writer.start(job, self.driver.as_mut());
    }

    /// Which values a write may send. A blind write gets no reply, so it may move no output away from safe.
    pub fn permission_for(&self, is_blind: bool) -> Permission {
        match self.permission() {
            Permission::Any if is_blind => Permission::TowardSafe,
            permission => permission,
        }
    }

    pub fn begin_write(&mut self, is_blind: bool) {
        let permission = self.permission_for(is_blind);
        let is_repeat = std::mem::replace(&mut self.repeat_at, Time::NEVER) != Time::NEVER
            && self.outbox.write == JobState::Done
            && !self.outbox.owes_safe;
        self.outbox
            .begin(permission, is_repeat, &mut self.work.outputs);
        if permission == Permission::Any {
            self.outbox.write = JobState::Running;
        }
        if let Some(closing) = &mut self.closing {
            closing.note_sent();
        }
    }

    pub fn end_write(&mut self) {
        if self.outbox.write == JobState::Running {
            self.outbox.write = JobState::Done;
        }
    }

    /// Ends a job that was blind from the start, or that went on blind after a failure.
    pub fn end_blind(&mut self, job: Job) {
        self.end_write();
        match (job, &mut self.closing) {
            (Job::Write, _) => self.outbox.owes_safe = false,
            (Job::Feed, _) | (_, None) => {}
            (_, Some(closing)) => closing.stage = StopStage::Done,
        }
    }

    /// Whether a write that needs no reply is due out of turn.
    /// At the stop only the first write goes out of turn, so that a slow reply cannot delay the safe values.
    pub fn wants_write_at_once(&self) -> bool {
        self.capabilities.writes_at_once
            && match self.permission() {
                Permission::Nothing => false,
                _ if self.closing.is_some() => self.outbox.has_unsent_safe_value(),
                Permission::Any => self.outbox.write == JobState::Wanted,
                Permission::Safe | Permission::TowardSafe => self.outbox.owes_safe,
            }
    }

    pub fn heard_from(&mut self, job: Job, now: Time) {
        self.answered_at = Some(now);
        self.is_mute = false;
        self.has_answered = true;
        if self.work.is_identified {
            self.health.identity = Identity::Known;
        }
        // An instrument that identifies itself and then gives no readings is still down.
        if job == Job::Read || !self.has_inputs() && job != Job::Connect {
            self.health.answered();
        }
    }

    pub fn complete(&mut self, job: Job, took: Duration, now: Time) {
        let was_down = self.health.is_down();
        self.health.completed(job);
        match job {
            Job::Read => {
                self.measured = Some(took);
                self.was_tried |= self.cadence.is_some();
                self.health.forget_failures();
                if self.read == JobState::Running {
                    self.end_read(Fault::OUT_OF_STEP);
                }
                if !self.driver.is_in_step() {
                    self.health.lose_step();
                }
            }
            Job::Write => {
                self.end_write();
                let repeat_at = now + REPEAT_PAUSE;
                if self.outbox.writer.is_worth_repeating(&self.work.outputs)
                    && repeat_at <= self.repeats_until
                {
                    self.repeat_at = repeat_at;
                    self.closing.iter_mut().for_each(Closing::keep_waiting);
                }
                if !self.has_inputs() {
                    self.health.forget_failures();
                    self.health.answered();
                }
            }
            Job::Connect => {
                // The first scan waits for a talker's first whole line.
                let awaits_values = self.settings().talks_unasked || self.cadence.is_some();
                self.was_tried |= !awaits_values || !self.has_inputs();
                self.was_initialised |= !was_down;
                self.feed_at = self.capabilities.watchdog.map_or(Time::NEVER, |_| now);
                self.written_at = Time::ZERO;
                if self.capabilities.connect_resets_outputs {
                    self.outbox.was_reset = true;
                    self.outbox.owes_safe = true;
                }
                if was_down || self.capabilities.connect_resets_outputs {
                    self.outbox.ask_again();
                }
                if !self.has_inputs()
                    && (self.outbox.is_empty() || self.capabilities.writes_at_once)
                {
                    self.health.answered();
                }
            }
            Job::Resync | Job::Feed | Job::Probe | Job::Shutdown => {}
        }
        let has_just_answered = self
            .answered_at
            .is_some_and(|at| now - at <= 2 * self.write_allowance());
        if let Some(closing) = self
            .closing
            .as_mut()
            .filter(|closing| closing.job() == Some(job) && self.repeat_at == Time::NEVER)
        {
            closing.completed(
                &self.work.outputs,
                has_just_answered && !self.has_had_trouble && !self.capabilities.can_stall,
            );
        }
    }

    pub fn fail(&mut self, job: Option<Job>, failure: JobFailure, now: Time) {
        self.health.failed(job, failure, self.capabilities, now);
        self.repeat_at = Time::NEVER;
        self.has_had_trouble = true;
        self.was_tried = true;
        self.is_mute = matches!(failure, JobFailure::Silence(_));
        self.has_answered &= !self.is_mute;
        // Safe values are still sent: the instrument may receive even though its replies do not arrive.
        self.outbox.owes_safe =
            !self.outbox.is_empty() && (self.health.is_down() || self.closing.is_some());
        let cause = match self.health.down_cause() {
            Some(DownCause::WrongInstrument) => Fault::WRONG_INSTRUMENT,
            _ => failure.fault(),
        };
        if self.read == JobState::Running || self.health.is_down() {
            self.end_read(cause);
        }
        if let Some(closing) = self
            .closing
            .as_mut()
            .filter(|closing| job.is_some() && closing.job() == job)
        {
            if std::mem::take(&mut self.work.is_busy) && now < self.repeats_until {
                closing.keep_waiting();
            }
            closing.failed(cause, matches!(failure, JobFailure::Silence(_)));
        }
    }

    pub fn port_closed(&mut self, is_socket: bool, cause: DownCause) {
        self.repeat_at = Time::NEVER;
        self.health.port_closed(is_socket);
        self.health.link = LinkState::Down(cause);
        self.work.is_identified = false;
        self.was_tried = true;
        self.end_read(Fault::PORT_LOST);
        if self.outbox.write == JobState::Running {
            self.outbox.write = JobState::Wanted;
        }
    }

    pub fn port_opened(&mut self) {
        self.health.port_opened(self.capabilities);
        self.outbox.owes_safe = self.health.is_down() && !self.outbox.is_empty();
        self.written_at = Time::ZERO;
    }

    /// Leaves nothing to do but the safe values and the shut-down commands.
    pub fn begin_closing(&mut self, now: Time) {
        self.repeat_at = Time::NEVER;
        self.repeats_until = now + SAFE_VALUE_PATIENCE;
        self.work.is_closing = true;
        self.read = JobState::Done;
        self.outbox.want_all_safe();
        self.outbox.begin_afresh(&mut self.work.outputs);
        let mut closing = Closing::new(!self.outbox.is_empty());
        match self.health.down_fault() {
            Some(cause) => closing.begin_out_of_reach(cause),
            None if self.permission() == Permission::Nothing => {
                closing.begin_out_of_reach(Fault::SILENT)
            }
            None => {}
        }
        self.closing = Some(closing);
    }

    /// Ends the scan's read. Inputs that have no reading yet get the fault `cause`.
    pub fn end_read(&mut self, cause: Fault) {
        if let Some(cadence) = &mut self.cadence {
            cadence.has_news |= self.read != JobState::Done;
        }
        match std::mem::replace(&mut self.read, JobState::Done) {
            JobState::Done => {}
            JobState::Wanted => self.readings.fill(Err(cause)),
            JobState::Running => {
                for (reading, found) in self.readings.iter_mut().zip(&self.work.inputs) {
                    *reading = if *found == Err(Fault::NO_VALUE) {
                        Err(cause)
                    } else {
                        *found
                    };
                }
            }
        }
    }
}
