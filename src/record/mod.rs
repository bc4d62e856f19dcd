//! The files of a run: the log, the events and the recording.

mod disk;
mod folder;
pub mod journal;
mod kept;
mod log;
pub mod logged;
mod recorder;
mod tail;

pub use disk::{Disk, Losses, Ticket, WhenFull};
pub use folder::{CONTROLLER_LOG, EVENTS, Folder, LOG, MESSAGES, PLOT, RECOMPUTED, RECORDING};
pub use kept::{KeptFile, set_aside};
pub use log::{EVENTS_HEADER, LogFiles, LogFormat};
pub use recorder::Recorder;
pub use tail::{LineEnding, Tail};
