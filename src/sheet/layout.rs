//! Learns from a file's first lines how its rows are written, and then tells rows from other lines.

use std::collections::HashSet;

use csv::StringRecord;

use super::dialect::{Preamble, Promises, SheetDialect};
use super::header::{HeaderRow, SheetHeader, is_comment, usual};
use super::lines::TextLine;
use super::split::{Splitter, is_value};
use super::{Heading, header, terminal};

const DELIMITERS: [u8; 5] = *b",;\t| ";

pub struct SheetLayout {
    pub delimiter: u8,
    pub headings: Vec<Heading>,
    pub has_header: bool,
    pub dialect: Option<SheetDialect>,
    pub promises: Promises,
    pub doubt: Option<String>,
    splitter: Splitter,
    first_line: u64,
    /// The lines above the data. They come again where two files were joined.
    preamble: HashSet<String>,
    /// Anything that the instrument said is there, and it can start in the middle of a line.
    is_terminal_log: bool,
    /// The terminal's stamps are the first column.
    has_stamps: bool,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum LineKind {
    Row,
    /// Blank, a comment, or a header.
    Ignored,
    /// A message or part of a row, in a terminal's log.
    Message,
}

impl SheetLayout {
    pub fn learn(sample: &[TextLine]) -> Self {
        let written = || sample.iter().filter(|line| !line.text.trim().is_empty());
        let stamped =
            written().filter(|line| terminal::split_stamp(line.text.as_bytes()).is_some());
        let has_stamps = stamped.count() * 2 > written().count();
        let (dialect, above) = SheetDialect::recognise(sample).unzip();
        let (above, table) = sample.split_at(above.unwrap_or(0));
        // `max_by_key` takes the last of equals, and the likelier delimiters are listed first.
        let (delimiter, rows) = (DELIMITERS.into_iter().rev())
            .map(|delimiter| (delimiter, rows(table, delimiter, has_stamps)))
            .max_by_key(|(delimiter, rows)| score(*delimiter, rows))
            .unwrap_or_default();
        let preamble = Preamble {
            lines: above,
            rows: self::rows(above, delimiter, false)
                .into_iter()
                .map(|row| row.cells)
                .collect(),
        };
        let header = dialect.map_or_else(
            || header::find(&rows),
            |dialect| SheetHeader {
                headings: Some(dialect.headings(&preamble)),
                above: 0,
                doubt: None,
            },
        );
        let data = &rows[header.above..];
        let first_line = data
            .first()
            .map_or(sample.last().map_or(0, |line| line.number + 1), |row| {
                row.line
            });
        let is_terminal_log =
            has_stamps || written().any(|line| terminal::is_banner(line.text.as_bytes()));
        let has_header = header.headings.is_some();
        let mut headings = header.headings.unwrap_or_else(|| {
            let usual = usual(
                data.iter()
                    .filter(|row| row.values > 0)
                    .map(|row| row.cells.len()),
            );
            let first = data
                .first()
                .filter(|_| !is_terminal_log)
                .map(|row| row.cells.len());
            vec![Heading::default(); usual.max(first).unwrap_or(0)]
        });
        if has_stamps {
            headings.insert(0, Heading::parse(if has_header { "stamp" } else { "" }));
        }
        for (at, heading) in headings
            .iter_mut()
            .enumerate()
            .filter(|(_, heading)| heading.name.is_empty())
        {
            heading.name = (at + 1).to_string();
            heading.is_unnamed = true;
        }
        let is_above = |line: &&TextLine| line.number < first_line;
        Self {
            delimiter,
            headings,
            has_header,
            dialect,
            promises: dialect
                .map(|dialect| dialect.promises(&preamble))
                .unwrap_or_default(),
            doubt: header.doubt,
            splitter: Splitter::new(delimiter),
            first_line,
            preamble: written()
                .take_while(is_above)
                .map(|line| line.text.trim_start_matches('\u{feff}').into())
                .collect(),
            is_terminal_log,
            has_stamps,
        }
    }

    /// Fills `cells` from `line`, and gives how many of the `following` lines went with it.
    pub fn read<'a>(
        &mut self,
        line: &TextLine,
        following: impl Iterator<Item = &'a TextLine>,
        cells: &mut StringRecord,
    ) -> (LineKind, usize) {
        let text = line.text.trim_start_matches('\u{feff}');
        let is_furniture = || {
            self.preamble.contains(text)
                || terminal::is_banner(text.as_bytes())
                || self
                    .dialect
                    .is_some_and(|dialect| dialect.is_repeated_header(text))
        };
        if line.number < self.first_line
            || !text.starts_with(|c: char| c.is_ascii_digit()) && is_furniture()
        {
            return (LineKind::Ignored, 0);
        }
        cells.clear();
        let (stamp, text) = without_stamp(text, self.has_stamps);
        if self.has_stamps {
            cells.push_field(stamp);
        }
        let following = following
            .filter(|_| !self.is_terminal_log)
            .map(|line| line.text.as_str());
        let taken = self.splitter.split(text, following, cells);
        let own = || cells.iter().skip(self.has_stamps.into());
        let is_header = || {
            own()
                .zip(&self.headings[self.has_stamps.into()..])
                .all(|(cell, heading)| cell == heading.whole())
        };
        let is_chatter = || {
            cells.len() != self.headings.len()
                || self.has_stamps && stamp.is_empty()
                || !own().any(is_value)
        };
        let kind = if own().all(str::is_empty)
            || own().next().is_some_and(is_comment)
            || self.has_header && is_header()
        {
            LineKind::Ignored
        } else if self.is_terminal_log && is_chatter() {
            LineKind::Message
        } else {
            LineKind::Row
        };
        (kind, taken)
    }
}

fn without_stamp(line: &str, has_stamps: bool) -> (&str, &str) {
    let split = has_stamps
        .then(|| terminal::split_stamp(line.as_bytes()))
        .flatten();
    split.map_or(("", line), |(stamp, rest)| {
        (stamp, &line[line.len() - rest.len()..])
    })
}

fn rows(mut lines: &[TextLine], delimiter: u8, has_stamps: bool) -> Vec<HeaderRow> {
    let (mut splitter, mut cells, mut rows) =
        (Splitter::new(delimiter), StringRecord::new(), Vec::new());
    while let [line, following @ ..] = lines {
        cells.clear();
        let (_, text) = without_stamp(&line.text, has_stamps);
        lines = &following[splitter.split(
            text,
            following.iter().map(|line| line.text.as_str()),
            &mut cells,
        )..];
        let row = HeaderRow::new(line.number, cells.iter().map(String::from).collect());
        if row.filled > 0 && !terminal::is_banner(text.as_bytes()) {
            rows.push(row);
        }
    }
    rows
}

/// The right delimiter leaves the most text of a usual row in cells that are values; titles and totals have no say.
/// Where there are no values, it parts the most cells; spaces part words too, so they do not count for that.
fn score(delimiter: u8, rows: &[HeaderRow]) -> (usize, usize) {
    let in_values = |row: &HeaderRow| {
        row.cells
            .iter()
            .filter(|cell| is_value(cell))
            .map(|cell| cell.len() + 1)
            .sum()
    };
    let rows: Vec<&HeaderRow> = rows
        .iter()
        .filter(|row| !is_comment(&row.cells[0]))
        .collect();
    let parted = rows.last().map_or(0, |row| {
        if delimiter == b' ' {
            row.values
        } else {
            row.cells.len()
        }
    });
    (
        usual(rows[rows.len() / 2..].iter().copied().map(in_values)).unwrap_or(0),
        parted,
    )
}
