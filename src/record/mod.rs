//! The files of a run: the log, the events and the recording.

mod disk;
mod folder;
pub mod journal;
mod log;
mod recorder;

pub use disk::{Disk, Losses, WhenFull};
pub use folder::{EVENTS, Folder, LOG, PLOT, RECORDING, mend_last_line};
pub use log::{LogFiles, LogFormat};
pub use recorder::Recorder;
