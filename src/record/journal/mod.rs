//! The format of `wire.rec`. `docs/recordings.md` describes it.
//!
//! The file is a chain of blocks of lines. Each block ends in a CRC-32 that starts from the one
//! before, so a block that is changed, lost or moved is found, and so is the next whole one.

mod blocks;
mod header;
mod parse;
mod reader;
mod seek;
mod writer;

pub use blocks::Damage;
pub use header::{Part, RecordingHeader, RunRole};
pub use reader::{RecordingReader, Salvaged};
pub use seek::Checkpoints;
pub use writer::RecordingWriter;

use crate::scan::{Event, Mark, PortId, Readings};
use crate::signal::Fault;

const MAGIC: &str = "alio-recording";
/// The format that is written. All before it are read.
const FORMAT: u32 = 2;

/// What passed between the scan task and its ports. Every format has these.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Entry<'a> {
    Event(Event<'a>),
    Sent { port: PortId, bytes: &'a [u8] },
    Mark(Mark),
}

/// One timed line.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Record<'a> {
    Entry(Entry<'a>),
    Readings(Readings<'a>),
    /// For each output, why it did not get its value.
    Unsent(&'a [Option<Fault>]),
    /// A line of `log.csv`, and one of `events.csv`, without its ending.
    Row(&'a [u8]),
    Notice(&'a [u8]),
    Checkpoint(Checkpoint<'a>),
}

/// A run's state, which only the engine that saved it can restore.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Checkpoint<'a> {
    pub engine: &'a str,
    /// The first scan whose row comes after it.
    pub scan: u64,
    pub progress: &'a str,
    pub emulation: &'a str,
}

/// What a [`RecordingReader`] finds next.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Item<'a> {
    /// A process began the run, or resumed it.
    Part(&'a Part),
    /// The scan task had hung, and what follows was done in its place.
    Watchdog,
    Record(crate::signal::Time, Record<'a>),
    /// A line that only another engine knows.
    Unknown,
}

/// Why the chain of checksums starts anew.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Break {
    /// The disk did not take a part of the run.
    Gap,
    Resumed,
    Watchdog,
}

impl Break {
    const ALL: [Self; 3] = [Self::Gap, Self::Resumed, Self::Watchdog];

    fn line(self) -> &'static [u8] {
        match self {
            Self::Gap => b"-- gap\n",
            Self::Resumed => b"-- resumed\n",
            Self::Watchdog => b"-- watchdog\n",
        }
    }
}

fn checksum(before: u32, block: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new_with_initial(before);
    hasher.update(block);
    hasher.finalize()
}

#[cfg(test)]
mod tests;
