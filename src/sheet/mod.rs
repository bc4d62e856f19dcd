//! The one reader of tables, for those from alio, from spreadsheets and from other loggers.
//!
//! It looks at the start of a file to learn its layout, and then streams the rows.
//! What it has had to assume is in its [`Remarks`].

mod clock;
mod column;
mod dialect;
mod header;
mod heading;
mod layout;
mod lines;
mod names;
mod number;
pub mod pairs;
mod split;
pub mod terminal;
pub mod timestamp;

use std::collections::VecDeque;
use std::fs::File;
use std::io::{Cursor, Read};
use std::path::Path;

use csv::StringRecord;

pub use clock::{RowClock, TimeHints, TimeOptions};
use column::{Column, Content};
pub use heading::{Heading, Stated};
use layout::{LineKind, SheetLayout};
use lines::{TextLine, TextLines};
pub use number::CellValue;
use number::Marks;

use crate::source::text::excerpt;
use crate::source::{Diagnostic, Remarks, Result, SourceFile};

const SAMPLE_BYTES: usize = 256 << 10;
const SAMPLE_LINES: usize = 1200;

pub struct Sheet {
    name: String,
    lines: TextLines,
    /// Read from the file, and not yet used.
    ahead: VecDeque<TextLine>,
    layout: SheetLayout,
    marks: Marks,
    columns: Vec<Column>,
    row: StringRecord,
    line: u64,
    is_cut_short: bool,
    /// How many cells the last row had.
    width: usize,
    rows: u64,
    chatter: Occurrences,
    overloads: Occurrences,
    pub remarks: Remarks,
}

/// How often something was met, and in which line it was first.
#[derive(Debug, Clone, Copy, Default)]
struct Occurrences(Option<(u64, u64)>);

impl Occurrences {
    fn add(&mut self, line: u64) {
        self.0.get_or_insert((0, line)).0 += 1;
    }

    fn words(self, what: &str) -> Option<String> {
        self.0.map(|(count, line)| match count {
            1 => format!("{what}: one, in line {line}"),
            _ => format!("{what}: {count}, from line {line} on"),
        })
    }
}

impl Sheet {
    pub fn open(path: &Path) -> Result<Self> {
        let name = path.display().to_string();
        let file = File::open(path)
            .map_err(|error| Diagnostic::new(format!("cannot read {name}: {error}")))?;
        Self::new(name, file)
    }

    pub fn from_source(source: &SourceFile) -> Result<Self> {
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
        let (mut lines, mut sample, mut size) = (TextLines::new(start, bytes), Vec::new(), 0);
        while size < SAMPLE_BYTES
            && sample.len() < SAMPLE_LINES
            && let Some(line) = lines.read().map_err(unreadable)?
        {
            size += line.text.len();
            sample.push(line);
        }
        let mut layout = SheetLayout::learn(&sample);
        let (marks, columns) = survey(&mut layout, &sample);
        let mut remarks = Remarks::new(&name);
        if let Some(doubt) = layout.doubt.take() {
            remarks.doubt(doubt);
        }
        if marks.are_doubtful() {
            remarks.doubt("points are read as decimal marks, but could part thousands; if they do, save the file without them");
        }
        Ok(Self {
            name,
            lines,
            ahead: sample.into(),
            layout,
            marks,
            row: StringRecord::new(),
            line: 0,
            is_cut_short: false,
            width: columns.len(),
            rows: 0,
            chatter: Occurrences::default(),
            overloads: Occurrences::default(),
            columns,
            remarks,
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

    /// Whether the first rows hold nothing in this column.
    pub fn starts_empty(&self, column: usize) -> bool {
        matches!(self.columns[column].content, Content::Nothing)
    }

    /// False for words, timestamps, an index, and what else a logger writes beside its readings.
    pub fn may_hold_readings(&self, column: usize) -> bool {
        let is_aside = self
            .layout
            .dialect
            .is_some_and(|dialect| dialect.is_aside(&self.headings()[column]));
        matches!(
            self.columns[column].content,
            Content::Numbers(_) | Content::Nothing
        ) && !is_aside
            && !self.is_index(column)
    }

    fn is_index(&self, column: usize) -> bool {
        let heading = &self.headings()[column];
        let is_from_pandas = column == 0 && heading.is_unnamed && self.has_header();
        is_from_pandas && self.columns[column].counts()
            || heading.is_counter() && self.columns[column].rises()
    }

    /// Moves to the next row of data. False at the end.
    pub fn advance(&mut self) -> Result<bool> {
        while let Some(line) = self.next_line()? {
            let (kind, taken) = self.layout.read(&line, self.ahead.iter(), &mut self.row);
            self.ahead.drain(..taken);
            self.line = line.number;
            let width = self.headings().len();
            let is_cut_at_its_start = self.rows == 0
                && !self.has_header()
                && self.row.len() < width
                && !self.ahead.is_empty();
            match kind {
                LineKind::Ignored => {}
                LineKind::Row if self.row.iter().skip(width).any(|cell| !cell.is_empty()) => {
                    return Err(self
                        .error(format!("this row has {} cells, and the table has {width} columns", self.row.len()))
                        .help("if commas part the cells, numbers need a decimal point and no thousands separator"));
                }
                LineKind::Row if !is_cut_at_its_start => {
                    self.rows += 1;
                    let before = std::mem::replace(&mut self.width, self.row.len());
                    self.is_cut_short = !line.has_ending && self.row.len() < before.min(width);
                    return Ok(true);
                }
                _ => self.chatter.add(self.line),
            }
        }
        match self.layout.promises.count {
            Some(count) if count != self.rows => Err(self.error(format!(
                "the file says that it has {count} rows, and it has {}",
                self.rows
            ))),
            _ => Ok(false),
        }
    }

    fn next_line(&mut self) -> Result<Option<TextLine>> {
        while self.ahead.len() <= split::MOST_LINES_IN_A_CELL {
            let read = self.lines.read().map_err(|error| {
                Diagnostic::new(format!(
                    "{}:{}: cannot read on from here: {error}",
                    self.name,
                    self.lines.next_number()
                ))
            })?;
            let Some(line) = read else { break };
            self.ahead.push_back(line);
        }
        Ok(self.ahead.pop_front())
    }

    /// True if this row is the last, has no line ending, and lacks cells: a writer was cut off in it.
    pub fn is_cut_short(&self) -> bool {
        self.is_cut_short
    }

    pub fn line(&self) -> u64 {
        self.line
    }

    pub fn text(&self, column: usize) -> &str {
        self.row.get(column).unwrap_or_default()
    }

    pub fn value(&mut self, column: usize) -> Result<CellValue> {
        let cell = self.text(column);
        let value =
            number::read(cell, &self.columns[column].suffix, self.marks).map_err(|why| {
                self.error(format!(
                    "`{}` in column {} {why}",
                    excerpt(cell),
                    excerpt(&self.headings()[column].name)
                ))
            })?;
        if value == CellValue::Overload {
            self.overloads.add(self.line);
        }
        Ok(value)
    }

    /// `None` for an empty cell and for an overload.
    pub fn number(&mut self, column: usize) -> Result<Option<f64>> {
        Ok(match self.value(column)? {
            CellValue::Number(number) => Some(number),
            CellValue::Missing | CellValue::Overload => None,
        })
    }

    /// An error in the current row.
    pub fn error(&self, message: impl AsRef<str>) -> Diagnostic {
        Diagnostic::new(format!("{}:{}: {}", self.name, self.line, message.as_ref()))
    }

    /// An error in the whole file.
    fn refusal(&self, message: impl AsRef<str>) -> Diagnostic {
        Diagnostic::new(format!("{}: {}", self.name, message.as_ref()))
    }

    pub fn finish(mut self) -> Remarks {
        let tallies = [
            self.chatter
                .words("lines that are no whole row, and are left out"),
            self.overloads.words("overloads, which are taken as faults"),
        ];
        for doubt in tallies.into_iter().flatten() {
            self.remarks.doubt(doubt);
        }
        self.remarks
    }
}

/// Learns what the rows among `lines` hold. A unit in a column's cells becomes that of its heading.
fn survey(layout: &mut SheetLayout, mut lines: &[TextLine]) -> (Marks, Vec<Column>) {
    let mut rows = Vec::new();
    while let [line, following @ ..] = lines {
        let mut cells = StringRecord::new();
        let (kind, taken) = layout.read(line, following.iter(), &mut cells);
        rows.extend((kind == LineKind::Row).then_some(cells));
        lines = &following[taken..];
    }
    let marks = Marks::learn(rows.iter().flatten(), layout.delimiter);
    let mut columns = Vec::new();
    for (at, heading) in layout.headings.iter_mut().enumerate() {
        let cells: Vec<&str> = rows
            .iter()
            .map(|row| row.get(at).unwrap_or_default())
            .collect();
        let column = Column::survey(&cells, marks);
        if !column.suffix.is_empty() {
            heading.unit.clone_from(&column.suffix);
        }
        columns.push(column);
    }
    (marks, columns)
}

#[cfg(test)]
mod tests;
