//! The one reader of CSV files, for those from alio, from spreadsheets and from other loggers.
//!
//! It looks at the start of a file to learn its layout, and then streams the rows.

mod clock;
mod layout;
mod number;

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::Path;

use csv::ByteRecord;
use encoding_rs::WINDOWS_1252;
use encoding_rs_io::DecodeReaderBytesBuilder;

pub use clock::Clock;
pub use layout::Heading;
use layout::Layout;

use super::{Diagnostic, Result, Source, suggest, text};

const SAMPLE_SIZE: u64 = 256 << 10;
const LONGEST_ROW: usize = 1 << 20;

pub struct Sheet {
    name: String,
    layout: Layout,
    reader: csv::Reader<Lines>,
    row: ByteRecord,
    line: u64,
}

impl Sheet {
    pub fn open(path: &Path) -> Result<Self> {
        let name = path.display().to_string();
        let file = File::open(path)
            .map_err(|error| Diagnostic::new(format!("cannot read {name}: {error}")))?;
        Self::new(name, file)
    }

    pub fn from_source(source: &Source) -> Result<Self> {
        Self::new(source.name.clone(), Cursor::new(source.text.clone()))
    }

    fn new(name: String, mut bytes: impl Read + 'static) -> Result<Self> {
        let unreadable = |error| Diagnostic::new(format!("cannot read {name}: {error}"));
        let mut start = Vec::new();
        bytes
            .by_ref()
            .take(4)
            .read_to_end(&mut start)
            .map_err(unreadable)?;
        if start == b"PK\x03\x04" || start == b"\xd0\xcf\x11\xe0" {
            return Err(Diagnostic::new(format!("{name} is a workbook, not text"))
                .help("save the sheet as CSV"));
        }
        let wide = text::marked_encoding(&start).map(|(encoding, _)| encoding);
        let decoded = DecodeReaderBytesBuilder::new()
            .encoding(wide)
            .strip_bom(true)
            .build(Cursor::new(start).chain(bytes));
        let mut lines = Lines::new(decoded);
        let mut sample = Vec::new();
        lines
            .by_ref()
            .take(SAMPLE_SIZE)
            .read_to_end(&mut sample)
            .map_err(unreadable)?;

        let is_whole = (sample.len() as u64) < SAMPLE_SIZE;
        let whole_lines = if is_whole {
            sample.len()
        } else {
            memchr::memrchr(b'\n', &sample).unwrap_or(0)
        };
        let layout = Layout::learn(&sample[..whole_lines]);
        let reader = layout::reader(
            layout.delimiter,
            Lines::new(Cursor::new(sample).chain(lines)),
        );
        Ok(Self {
            name,
            layout,
            reader,
            row: ByteRecord::new(),
            line: 0,
        })
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// One for each column. Without a header, their names are their numbers.
    pub fn headings(&self) -> &[Heading] {
        &self.layout.headings
    }

    pub fn has_header(&self) -> bool {
        self.layout.has_header
    }

    /// The first column that has one of `names`, in any letter case and with or without its unit.
    pub fn find(&self, names: &[&str]) -> Option<usize> {
        names
            .iter()
            .find_map(|name| self.matching(name).first().copied())
    }

    fn matching(&self, name: &str) -> Vec<usize> {
        let lower = name.trim().to_lowercase();
        let those = |fits: &dyn Fn(&Heading) -> bool| -> Vec<usize> {
            self.headings()
                .iter()
                .enumerate()
                .filter(|(_, heading)| fits(heading))
                .map(|(at, _)| at)
                .collect()
        };
        let exact = those(&|heading| heading.name == name);
        if exact.is_empty() {
            those(&|h| h.name.to_lowercase() == lower || h.whole.to_lowercase() == lower)
        } else {
            exact
        }
    }

    /// The column that a user means by a name, or by a number from 1.
    pub fn column(&self, wanted: &str) -> Result<usize> {
        match (&self.matching(wanted)[..], wanted.parse::<usize>()) {
            (_, Ok(number)) if (1..=self.headings().len()).contains(&number) => Ok(number - 1),
            ([only], _) => Ok(*only),
            ([], _) => Err(
                Diagnostic::new(format!("{} has no column `{wanted}`", self.name)).help(suggest(
                    wanted,
                    self.headings().iter().map(|heading| heading.name.as_str()),
                )),
            ),
            _ => Err(Diagnostic::new(format!(
                "{} has several columns called `{wanted}`",
                self.name
            ))
            .help("give the column's number, counted from 1")),
        }
    }

    /// Moves to the next row of data. False at the end.
    pub fn advance(&mut self) -> Result<bool> {
        loop {
            let read = layout::read_row(&mut self.reader, self.layout.delimiter, &mut self.row);
            let Some(line) =
                read.map_err(|error| self.error(format!("cannot read on from here: {error}")))?
            else {
                return Ok(false);
            };
            self.line = line;
            if line < self.layout.first_line || self.layout.is_not_data(&self.row) {
                continue;
            }
            let width = self.headings().len();
            if self
                .row
                .iter()
                .skip(width)
                .any(|cell| !cell.trim_ascii().is_empty())
            {
                return Err(self
                    .error(format!("this row has {} cells, and the table has {width} columns", self.row.len()))
                    .help("if commas part the cells, numbers need a decimal point and no thousands separator"));
            }
            return Ok(true);
        }
    }

    /// True if this row is the last, has no line ending, and lacks cells: a writer was cut off in it.
    pub fn is_cut_short(&self) -> bool {
        self.row.len() < self.headings().len() && self.reader.get_ref().ended_in_mid_line
    }

    pub fn line(&self) -> u64 {
        self.line
    }

    pub fn text(&self, column: usize) -> Cow<'_, str> {
        cell_text(self.row.get(column).unwrap_or_default())
    }

    /// True if the column held no number in the rows from which the layout was learnt, but did hold text.
    pub fn is_words(&self, column: usize) -> bool {
        self.layout.words.contains(&column)
    }

    /// `None` for an empty cell.
    pub fn number(&self, column: usize) -> Result<Option<f64>> {
        let cell = self.text(column);
        number::read(&cell, self.layout.marks).map_err(|why| {
            self.error(format!(
                "`{cell}` in column {} {why}",
                self.headings()[column].name
            ))
        })
    }

    /// An error in the current row.
    pub fn error(&self, message: impl AsRef<str>) -> Diagnostic {
        Diagnostic::new(format!("{}:{}: {}", self.name, self.line, message.as_ref()))
    }
}

fn cell_text(bytes: &[u8]) -> Cow<'_, str> {
    let trim = |c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\x1a' | '"');
    match str::from_utf8(bytes) {
        Ok(text) => text.trim_matches(trim).into(),
        Err(_) => WINDOWS_1252
            .decode_without_bom_handling(bytes)
            .0
            .trim_matches(trim)
            .to_owned()
            .into(),
    }
}

/// Turns every line ending into LF, and refuses a line that never ends.
struct Lines {
    bytes: Box<dyn Read>,
    previous: u8,
    length: usize,
    ended_in_mid_line: bool,
}

impl Lines {
    fn new(bytes: impl Read + 'static) -> Self {
        Self {
            bytes: Box::new(bytes),
            previous: b'\n',
            length: 0,
            ended_in_mid_line: false,
        }
    }
}

impl Read for Lines {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = self.bytes.read(buffer)?;
            if count == 0 {
                self.ended_in_mid_line = self.length > 0;
                return Ok(0);
            }
            let mut kept = 0;
            for at in 0..count {
                let byte = buffer[at];
                let previous = std::mem::replace(&mut self.previous, byte);
                if (previous, byte) != (b'\r', b'\n') {
                    buffer[kept] = if byte == b'\r' { b'\n' } else { byte };
                    self.length = if buffer[kept] == b'\n' {
                        0
                    } else {
                        self.length + 1
                    };
                    kept += 1;
                }
            }
            if self.length > LONGEST_ROW {
                return Err(io::Error::other("a line is longer than the limit of 1 MB"));
            }
            if kept > 0 {
                return Ok(kept);
            }
        }
    }
}

#[cfg(test)]
mod tests;
