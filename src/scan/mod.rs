//! The ALIO scan task: a state machine that does no I/O and reads no clock.
//!
//! [`Event`]s go in and [`Actions`] come out. [`Task`] keeps the schedule and the lines, and
//! [`Process`] is all that happens between an instrument's readings and its outputs.

mod command;
mod event;
mod ids;
mod line;
pub mod plan;
mod process;
mod progress;
mod safe_stop;
mod schedule;
mod status;
mod task;

pub use command::OperatorCommand;
pub use event::{
    Actions, Answer, Calendar, Context, Event, Limit, Mark, Notice, Readings, Row, Severity, Stamp,
    Topic,
};
pub use ids::{DeviceId, GuardId, InputId, LoopId, OutputId, PortId};
pub use plan::Plan;
pub use process::{Process, alarm_names};
pub use progress::Progress;
pub use safe_stop::{RunFailure, SafeStop, StopTarget};
pub use status::{AlarmStatus, LinkStatus, LoopState, LoopStatus, Setting, Statistics, Status};
pub use task::Task;

/// The engine's revision: a checksum of the source that decides which bytes are sent and which rows are logged.
pub const ENGINE: &str = env!("ALIO_ENGINE");
