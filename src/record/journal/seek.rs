//! Finds this engine's checkpoints from the end of a recording, without reading what lies before them.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use super::blocks::{Blocks, stated_checksum};
use super::{Part, RecordingReader, parse};
use crate::scan::ENGINE;

const WINDOW: u64 = 256 << 10;
/// Room for the checksum line before a checkpoint, and for the start of its own.
const OVERLAP: u64 = 128;

pub struct Checkpoints {
    path: PathBuf,
    file: File,
    /// All that begin from here on have been handed out.
    searched_from: u64,
    needle: Vec<u8>,
}

impl Checkpoints {
    pub fn open(path: &Path) -> io::Result<Self> {
        let file = File::open(path)?;
        Ok(Self {
            path: path.into(),
            searched_from: file.metadata()?.len(),
            file,
            needle: format!(" checkpoint {ENGINE} ").into(),
        })
    }

    /// A reader that starts at the one before the last that was handed out. Its lines count from there.
    pub fn previous(&mut self) -> io::Result<Option<RecordingReader>> {
        let mut text = Vec::new();
        while self.searched_from > 0 {
            let from = self.searched_from.saturating_sub(WINDOW);
            let start = from.saturating_sub(OVERLAP);
            text.clear();
            self.file.seek(SeekFrom::Start(start))?;
            (&self.file)
                .take(self.searched_from + OVERLAP - start)
                .read_to_end(&mut text)?;
            let wanted = (from - start) as usize..(self.searched_from - start) as usize;
            let matches =
                memchr::memmem::find_iter(&text, &self.needle).filter(|at| wanted.contains(at));
            let Some((at, (line, chain))) = matches
                .filter_map(|at| Some((at, block_start(&text[..at])?)))
                .last()
            else {
                self.searched_from = from;
                continue;
            };
            self.searched_from = start + at as u64;
            let mut file = File::open(&self.path)?;
            file.seek(SeekFrom::Start(start + line as u64))?;
            return Ok(Some(RecordingReader::at_block(
                Blocks::new(Box::new(file), chain),
                Part::new(Vec::new(), 0),
            )));
        }
        Ok(None)
    }
}

/// If `before` ends in a checksum line and a time: the place of that time, and the checksum.
fn block_start(before: &[u8]) -> Option<(usize, u32)> {
    let mut lines = before.rsplit(|byte| *byte == b'\n');
    let time = lines.next()?;
    parse::time(time)?;
    Some((before.len() - time.len(), stated_checksum(lines.next()?)?))
}
