//! What goes into the scan task, and what comes out.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{DeviceId, OperatorCommand, OutputId, PortId};
use crate::protocol::Trip;
use crate::signal::SignalId;
use crate::signal::state::state;
use crate::signal::time::WallTime;
use crate::signal::{Fault, Reading, Time};

/// An input to the scan task. Whatever can change a row is an event, so a recording of them replays the run exactly.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Event<'a> {
    /// What the wall clock shows: at the start, and whenever it has stepped.
    Clock(WallTime),
    Opened {
        port: PortId,
        /// A socket can die with no error, so a silent one is worth opening anew.
        is_socket: bool,
    },
    Lost {
        port: PortId,
        reason: &'a str,
    },
    /// Every port has been tried, and scanning can begin.
    Start(Limit),
    /// The time that the task asked for has come.
    Tick,
    Received {
        port: PortId,
        bytes: &'a [u8],
    },
    Command {
        command: &'a OperatorCommand,
        /// Who sent the command. Empty for the run's own terminal, and for a scenario.
        sender: &'a str,
    },
    /// Why the files cannot be written, or `None` when they can again.
    Disk(Option<&'a str>),
    Stop {
        reason: &'a str,
    },
    /// The computer has slept, or has kept alio from running, for this long.
    Outage(Duration),
    /// A plant that is stepped beside the scan has this value for one of its `.true` signals.
    Modelled {
        signal: SignalId,
        value: f64,
    },
    /// A restarted alio resumes the run, and will number its first row `scan`.
    Resume {
        scan: u64,
        outage: Duration,
        /// The restored state may lack a trip or a command, or the outage cannot be measured.
        is_in_doubt: bool,
    },
}

impl<'a> Event<'a> {
    /// A command from the run's own terminal or from a scenario, which has no sender's name.
    pub fn command(command: &'a OperatorCommand) -> Self {
        Self::Command {
            command,
            sender: "",
        }
    }
}

/// When a run ends by itself.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Limit {
    pub scans: Option<u64>,
    pub duration: Option<Duration>,
}

/// Receives all that the scan task puts out: bytes to send, marks, rows and notices.
pub trait Actions {
    fn send(&mut self, port: PortId, bytes: &[u8]);

    fn mark(&mut self, mark: Mark);

    /// The instruments' values, before any conversion.
    fn readings(&mut self, _readings: Readings) {}

    /// Why each output did not get its value. Called before the row, and only if some output did not.
    fn unsent(&mut self, _faults: &[Option<Fault>]) {}

    fn row(&mut self, row: &Row);

    fn notice(&mut self, notice: Notice);

    /// Reports whether safe values may go to this instrument, so that alio's watchdog knows without asking the task.
    fn identified(&mut self, _device: DeviceId, _is_identified: bool) {}
}

/// What the input phase of one scan has found.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Readings<'a> {
    pub slot: Time,
    /// An instrument has been set up since the last scan, which makes both regulator priorities due in this one.
    pub link_initialised: bool,
    /// One reading for each input, before any conversion.
    pub raw: &'a [Reading],
}

/// A milestone in the task's work. With the marks, readings can be recovered from the bytes without the driver.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Mark {
    ScanBegins(u64),
    InputsRead,
    ScanEnds,
    Timeout {
        port: PortId,
    },
    /// Asks for the port to be closed, with any bytes that it still buffers, and opened anew.
    /// [`Event::Opened`] or [`Event::Lost`] is the answer.
    Reopen {
        port: PortId,
    },
    /// The instrument has changed this output by itself.
    Tripped(OutputId, Trip),
    /// No scan follows, and the outputs are being made safe.
    Stopping,
    /// The run is over, and its outputs are as safe as they will get.
    Stopped,
}

/// The time of a row or a notice, by the wall clock and by the run's clock.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Stamp {
    pub wall: WallTime,
    /// The time since the first scan began.
    pub elapsed: Duration,
}

/// One scan: what was read in it, and what was sent in it.
#[derive(Debug, Clone, Copy)]
pub struct Row<'a> {
    pub scan: u64,
    pub stamp: Stamp,
    /// One reading for each signal.
    pub cells: &'a [Reading],
}

/// A line for the event log.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Notice {
    pub stamp: Stamp,
    pub topic: Topic,
    pub subject: String,
    pub text: String,
    /// Set only when an alarm is raised or cleared. The event log does not store it.
    pub severity: Option<Severity>,
}

/// How serious an alarm is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Severity {
    Warning,
    Severe,
}

impl Severity {
    pub fn of(is_severe: bool) -> Self {
        if is_severe {
            Self::Severe
        } else {
            Self::Warning
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Warning => "warning",
            Self::Severe => "severe",
        }
    }
}

impl Notice {
    pub fn new(stamp: Stamp, topic: Topic, subject: &str, text: impl Into<String>) -> Self {
        Self {
            stamp,
            topic,
            subject: subject.into(),
            text: text.into(),
            severity: None,
        }
    }

    /// The answer to `command`, if this notice reports that it was carried out or refused.
    pub fn answer_to(&self, command: &OperatorCommand) -> Option<Answer> {
        let rest = self.text.strip_prefix(&command.to_string())?;
        match self.topic {
            Topic::Operator => Some(Ok(self.text.clone())),
            Topic::Refused => Some(Err(rest.trim_start_matches(": ").into())),
            _ => None,
        }
    }
}

/// The command as it was carried out, or the reason why it was not.
pub type Answer = Result<String, String>;

impl fmt::Display for Notice {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let space = if self.subject.is_empty() { "" } else { " " };
        write!(
            f,
            "{}{space}{}: {}",
            self.topic.name(),
            self.subject,
            self.text
        )
    }
}

/// The kind of a notice, as the event log names it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Topic {
    Run,
    Link,
    Fault,
    FaultCleared,
    Alarm,
    AlarmCleared,
    Regulator,
    Operator,
    Refused,
    Overrun,
    Output,
}

impl Topic {
    const NAMED: [(Self, &str); 11] = [
        (Self::Run, "run"),
        (Self::Link, "link"),
        (Self::Fault, "fault"),
        (Self::FaultCleared, "fault-cleared"),
        (Self::Alarm, "alarm"),
        (Self::AlarmCleared, "alarm-cleared"),
        (Self::Regulator, "regulator"),
        (Self::Operator, "operator"),
        (Self::Refused, "refused"),
        (Self::Overrun, "overrun"),
        (Self::Output, "output"),
    ];

    pub fn name(self) -> &'static str {
        Self::NAMED[self as usize].1
    }

    pub fn named(name: &str) -> Option<Self> {
        Self::NAMED
            .iter()
            .find(|(_, known)| *known == name)
            .map(|(topic, _)| *topic)
    }
}

/// Turns the run's clock into the times that people read.
#[derive(Debug, Clone, Copy)]
pub struct Calendar {
    wall: (Time, WallTime),
    /// When the first scan began.
    pub origin: Option<Time>,
}

impl Default for Calendar {
    fn default() -> Self {
        Self {
            wall: (Time::ZERO, WallTime::EPOCH),
            origin: None,
        }
    }
}

impl Calendar {
    pub fn set_wall(&mut self, now: Time, wall: WallTime) {
        self.wall = (now, wall);
    }

    pub fn stamp(&self, at: Time) -> Stamp {
        Stamp {
            wall: self.wall.1.moved(self.wall.0, at),
            elapsed: at - self.origin.unwrap_or(at),
        }
    }
}

/// What the handling of one event needs: the time, the calendar, and the receiver of its actions.
pub struct Context<'a> {
    pub now: Time,
    pub calendar: Calendar,
    pub out: &'a mut dyn Actions,
}

impl Context<'_> {
    pub fn notice(&mut self, topic: Topic, subject: &str, text: impl Into<String>) {
        self.out.notice(Notice::new(
            self.calendar.stamp(self.now),
            topic,
            subject,
            text,
        ));
    }

    pub fn alarm(&mut self, topic: Topic, name: &str, text: &str, severity: Severity) {
        self.out.notice(Notice {
            severity: Some(severity),
            ..Notice::new(self.calendar.stamp(self.now), topic, name, text)
        });
    }
}

state!(Calendar { state: wall, origin; });
