//! The end of a CSV file that a run is to go on in, however a crash or an editor has left it.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};

use super::logged::split_record;

/// Far above the longest row.
const LONGEST_TAIL: u64 = 4 << 20;
const FIRST_LOOK: u64 = 64 << 10;

/// New lines get the ending that the file has.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum LineEnding {
    Lf,
    CrLf,
}

impl LineEnding {
    pub fn write_line(self, line: &[u8], out: &mut Vec<u8>) {
        out.extend_from_slice(line);
        if self == Self::CrLf {
            out.push(b'\r');
        }
        out.push(b'\n');
    }
}

pub struct Tail {
    /// Empty if the file has no whole first line.
    pub header: Vec<u8>,
    pub ending: LineEnding,
    /// The first and the last whole line after the header, or empty.
    pub first: Vec<u8>,
    pub last: Vec<u8>,
    /// A line after those, which has no ending.
    pub unfinished: Vec<u8>,
    /// Where the last whole line ends. Only blank lines and the unfinished one follow.
    length: u64,
}

impl Tail {
    pub fn read(mut file: &File) -> io::Result<Self> {
        let (mut header, mut first) = (Vec::new(), Vec::new());
        file.rewind()?;
        let mut start = BufReader::new(file.take(LONGEST_TAIL));
        start.read_until(b'\n', &mut header)?;
        start.read_until(b'\n', &mut first)?;
        let ending = if header.ends_with(b"\r\n") {
            LineEnding::CrLf
        } else {
            LineEnding::Lf
        };
        let whole = |line: &[u8]| {
            if line.ends_with(b"\n") {
                line.trim_ascii().to_vec()
            } else {
                Vec::new()
            }
        };

        let size = file.metadata()?.len();
        let mut look = FIRST_LOOK;
        loop {
            let from = size.saturating_sub(look);
            let mut text = Vec::new();
            file.seek(SeekFrom::Start(from))?;
            file.read_to_end(&mut text)?;
            let (lines, unfinished) =
                text.split_at(memchr::memrchr(b'\n', &text).map_or(0, |end| end + 1));
            let filled = lines
                .iter()
                .rposition(|byte| !is_filler(*byte))
                .map_or(0, |at| at + 1);
            let last_start = memchr::memrchr(b'\n', &lines[..filled]);
            if last_start.is_none() && from > 0 && look < LONGEST_TAIL {
                look *= 4;
                continue;
            }
            let end = memchr::memchr(b'\n', &lines[filled..])
                .filter(|_| filled > 0)
                .map_or(0, |at| filled + at + 1);
            return Ok(Self {
                header: whole(header.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&header)),
                ending,
                first: whole(&first),
                last: last_start.map_or(Vec::new(), |start| whole(&lines[start + 1..end])),
                unfinished: unfinished.trim_ascii().into(),
                length: from + end as u64,
            });
        }
    }

    pub fn has_columns(&self, header: &[u8]) -> bool {
        split_record(&self.header) == split_record(header)
    }

    /// Removes the blank lines and the unfinished one.
    pub fn cut(&self, file: &File) -> io::Result<()> {
        file.set_len(self.length)
    }
}

/// A spreadsheet writes a blank row as commas, a power cut can leave NULs, and DOS editors end in Ctrl-Z.
fn is_filler(byte: u8) -> bool {
    byte.is_ascii_whitespace() || matches!(byte, b',' | 0 | 0x1a)
}
