//! What to say to an instrument, and what its replies mean. Timeouts, retries, pauses and quiet
//! lines are the same for every instrument, so they belong to the scan task and not here.

use std::time::Duration;

use super::Framing;
use crate::signal::{Fault, Reading};

/// The remark for a model that does not know the commands of its protocol's watchdog.
pub const NO_WATCHDOG: &str =
    "this model has no watchdog, so nothing switches it off if alio is killed";

/// A short conversation with an instrument.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Job {
    /// Ask the instrument for its identity, and set it up from any state, even one left by another program.
    Connect,
    /// Make requests and replies pair up again, and leave the outputs alone.
    Resync,
    Read,
    Write,
    /// Tell the instrument's own watchdog that alio is still there.
    Feed,
    /// Send any request that gets a reply, to learn whether the instrument is there.
    Probe,
    Shutdown,
}

/// What a driver wants the scan task to do next in a job.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DriverStep {
    /// Send the request, and go on.
    Send,
    /// Send the request, and wait for a reply.
    Ask,
    /// As `Ask`, for a reply that usually takes this long, even if the timeout is shorter.
    AskSlowly(Duration),
    /// As `Ask`, but the reply may not come, and after this long the job goes on without it.
    AskBriefly(Duration),
    /// Take the readings of an instrument that talks unasked.
    Listen,
    Done,
}

/// What a driver makes of a frame.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Reception {
    Accepted,
    /// The frame is not the reply, which may still come.
    Stray,
    /// The frame is the reply, but damaged. The job goes on once the rest of it has had time to arrive.
    Damaged,
    /// The frame is the damaged reply, or noise before it. The job goes on once a real reply has had time to pass.
    Doubtful,
    /// Requests and replies no longer pair up.
    OutOfStep,
    /// Something else is on this port, and must not be sent any outputs.
    WrongInstrument,
}

/// What a job is to do, and what it has found out so far.
#[derive(Debug, Clone)]
pub struct JobData {
    /// Each input's reading, which is [`Fault::NO_VALUE`] until the driver has a value or another fault.
    pub inputs: Vec<Reading>,
    /// The targets can change between two steps of a write, which then goes on with the newest.
    pub outputs: Vec<Target>,
    /// For each output, what the running [`WriteOperation`] has found. `None` until an answer has come.
    pub findings: Vec<Option<Finding>>,
    /// No reply will be read, so only commands that set something are worth sending.
    pub is_blind: bool,
    /// The instrument has said who it is, and is the right one.
    pub is_identified: bool,
    /// The run is stopping.
    pub is_closing: bool,
    /// The last reply has said that the instrument is busy.
    pub is_busy: bool,
    /// Details for the event log.
    pub remark: Option<String>,
}

/// One output in a write.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Target {
    /// In the channel's unit.
    pub value: f64,
    /// The output is to be written. If not, its value goes out only where one command sets several outputs.
    pub is_due: bool,
    pub is_safe: bool,
    pub delivery: Delivery,
}

/// What has become of a target.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Delivery {
    #[default]
    Pending,
    /// The value was sent, and the protocol has no reply that would confirm it.
    Sent,
    Confirmed,
    /// The instrument has yet to show the value. That `is_expected` if it is following those before it.
    OnItsWay {
        is_expected: bool,
    },
    Failed(Fault),
    /// The value was not written, and the output must be safe until the operator says otherwise.
    Tripped(Trip),
}

/// One piece of a write. The [`Writer`](super::Writer) chooses it, and a driver carries it out.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum WriteOperation {
    /// Check the settings that the outputs require.
    Prepare,
    ReadBack(usize),
    /// Send an output's target, with those of the others that its command sets.
    Send(usize),
    /// Ask for errors that come only afterwards. `asks_why` a value was not taken, if the protocol can.
    Finish {
        asks_why: bool,
    },
}

/// What an instrument has said about one output.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Finding {
    /// The command has gone out, and the protocol has no reply to it.
    Sent,
    Acknowledged,
    Shows(Shown),
    Refused(Fault),
    /// The instrument has done nothing, and is to be asked again.
    Busy(Fault),
    /// The reply is damaged, so the command may or may not have been carried out.
    Spoilt(Fault),
    /// This model does not have the read-back.
    Unreadable,
    /// The device behind the instrument does not answer on its response line.
    Stalled,
}

/// The value that an instrument gives for an output.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Shown {
    /// NaN for a state that is neither on nor off.
    pub value: f64,
    /// The worth of the reply's last digit.
    pub step: f64,
    /// False for a switch that is off, but whose second step has not had its effect.
    pub is_whole: bool,
}

impl Shown {
    pub fn exactly(value: f64) -> Self {
        Self {
            value,
            step: 0.0,
            is_whole: true,
        }
    }
}

/// Why a write has tripped an output.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Trip {
    /// The instrument was found to hold a value other than the one that alio left there.
    Changed,
    /// The device behind the instrument does not answer on its response line.
    Stalled,
}

impl JobData {
    /// Whether a job may send its commands to the instrument's watchdog, which is the last guard of an output that is on.
    /// So it is not fed once a safe value has failed, and is disarmed only once all are safe.
    pub fn may_tend_watchdog(&self, job: Job) -> bool {
        let mut due = self.outputs.iter().filter(|target| target.is_due);
        let is_refused = |target: &Target| matches!(target.delivery, Delivery::Failed(_));
        match job {
            Job::Shutdown => !self.is_blind && due.all(|target| target.delivery.has_arrived()),
            Job::Feed => !due.any(|target| target.is_safe && is_refused(target)),
            // To arm it again at the stop would give a heater another timeout.
            _ => !self.is_closing,
        }
    }

    pub fn new(inputs: usize, outputs: usize) -> Self {
        Self {
            inputs: vec![Err(Fault::NO_VALUE); inputs],
            outputs: vec![Target::default(); outputs],
            findings: vec![None; outputs],
            is_blind: false,
            is_identified: false,
            is_closing: false,
            is_busy: false,
            remark: None,
        }
    }
}

impl Delivery {
    /// Whether the value has arrived, as far as the protocol can tell.
    pub fn has_arrived(self) -> bool {
        matches!(self, Self::Sent | Self::Confirmed)
    }
}

impl Target {
    pub fn of(value: f64) -> Self {
        Self {
            value,
            is_due: true,
            ..Self::default()
        }
    }
}

/// What the scan task must know of a driver beforehand.
#[derive(Debug, Clone, Copy, Default)]
pub struct Capabilities {
    /// [`Job::Connect`] asks the instrument for its identity.
    pub can_identify: bool,
    /// [`Job::Probe`] has something to ask.
    pub can_probe: bool,
    /// [`Job::Connect`] may drop the outputs for a moment, so a single timeout is not a reason to run it.
    pub connect_resets_outputs: bool,
    /// A write can make the instrument ignore requests until [`Job::Connect`], so a single timeout calls for that job.
    pub can_stall: bool,
    /// Outputs get no reply and need no pauses, so that a write can go in the middle of another job.
    pub writes_at_once: bool,
    /// The longest that the instrument's own watchdog may go without [`Job::Feed`].
    pub watchdog: Option<Duration>,
    /// How long a write may wait to see whether the instrument objects to it.
    pub objection_wait: Duration,
}

/// The host's side of a protocol: makes the requests of each [`Job`], and interprets the replies.
pub trait Driver: Send {
    fn capabilities(&self) -> Capabilities;

    /// Begins any job but a write, which is made of operations.
    fn start(&mut self, job: Job);

    /// Begins one operation of a write, whose steps [`Self::next`] then gives.
    fn operate(&mut self, operation: WriteOperation, targets: &[Target]);

    /// The job's next step. A request is appended to `request`.
    fn next(&mut self, request: &mut Vec<u8>, work: &mut JobData) -> DriverStep;

    /// The framing of the reply to the last request, if it differs from the link's.
    fn framing(&self) -> Option<&Framing> {
        None
    }

    fn reply(&mut self, frame: &[u8], work: &mut JobData) -> Reception;

    /// On GPIB, appends the command that makes the adapter read the reply. With no `wait`, the adapter keeps its last.
    fn fetch(&self, _wait: Option<Duration>, _request: &mut Vec<u8>) {}

    /// Takes a line from a talker, and calls `take` with each row of readings that the line completes.
    fn hear(&mut self, _line: &[u8], _work: &mut JobData, _take: &mut dyn FnMut(&[Reading])) {}

    /// Forgets a talker's lines so far, which are too old to share a row with the next ones.
    fn forget_lines(&mut self) {}

    /// A frame has come that nobody has asked for.
    fn overhear(&mut self, _frame: &[u8], _work: &mut JobData) {}

    /// A second frame has come right behind an accepted reply. True if it could as well have been the reply.
    fn is_rival_reply(&self, _frame: &[u8]) -> bool {
        false
    }

    /// False if the last read, finished or not, calls for [`Job::Resync`].
    fn is_in_step(&self) -> bool;

    /// Appends an output's command, for a driver with [`Capabilities::writes_at_once`]. The running job is not disturbed.
    fn append_write(&mut self, _output: usize, _targets: &[Target], _bytes: &mut Vec<u8>) {}

    /// The fault of a setting that an output requires, if the instrument was last found without it.
    fn unmet_requirement(&self, _output: usize) -> Option<Fault> {
        None
    }

    /// Nobody will feed the instrument's watchdog, so it is not to be armed.
    fn leave_watchdog_alone(&mut self) {}
}
