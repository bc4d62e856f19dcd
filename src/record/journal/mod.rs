//! The format of `wire.rec`. `docs/recordings.md` describes it.
//!
//! The file is a chain of blocks of lines. Each block ends in a CRC-32 that starts from the one
//! before, so a block that is changed, lost or moved is found, and so is the next whole one.

mod reader;
mod writer;

pub use reader::{Damage, Reader};
pub use writer::Writer;

use crate::scan::{Event, Mark};

const MAGIC: &str = "alio-recording";
const VERSION: u32 = 1;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Entry<'a> {
    Event(Event<'a>),
    Sent { port: usize, bytes: &'a [u8] },
    Mark(Mark),
}

/// Why the chain of checksums starts anew.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Break {
    /// The disk did not take a part of the run.
    Gap,
    Resumed,
    /// The scan task had hung, and what follows was sent in its place.
    Watchdog,
}

impl Break {
    const ALL: [Self; 3] = [Self::Gap, Self::Resumed, Self::Watchdog];

    fn line(self) -> &'static [u8] {
        [&b"-- gap\n"[..], b"-- resumed\n", b"-- watchdog\n"][self as usize]
    }
}

fn checksum(before: u32, block: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new_with_initial(before);
    hasher.update(block);
    hasher.finalize()
}

#[cfg(test)]
mod tests;
