//! Learns a table's delimiter, header and decimal mark from its first lines.

use std::io::Read;

use csv::ByteRecord;

use super::number::{self, Marks};
use super::{cell_text, clock};

const DELIMITERS: [u8; 5] = [b',', b';', b'\t', b'|', b' '];
const SAMPLE_ROWS: usize = 1000;

#[derive(Debug, Clone, PartialEq)]
pub struct Heading {
    pub name: String,
    pub unit: String,
    pub(super) whole: String,
}

impl Heading {
    /// Takes `name [unit]`, `name (unit)` and `name / unit`.
    fn parse(whole: &str) -> Self {
        let whole = whole.trim_start_matches('#').trim();
        let bracketed = |open, close| whole.strip_suffix(close)?.split_once(open);
        let parts = bracketed('[', ']')
            .or(bracketed('(', ')'))
            .or(whole.split_once('/').filter(|(_, unit)| is_unit(unit)));
        let (name, unit) = parts.unwrap_or((whole, ""));
        Self {
            name: name.trim().into(),
            unit: unit.trim().into(),
            whole: whole.into(),
        }
    }
}

pub struct Layout {
    pub delimiter: u8,
    pub headings: Vec<Heading>,
    pub has_header: bool,
    pub first_line: u64,
    pub marks: Marks,
    /// The columns that hold text and no numbers.
    pub words: Vec<usize>,
}

struct Row {
    line: u64,
    cells: Vec<String>,
    /// How many cells hold anything, and how many of those a number or a time.
    filled: usize,
    values: usize,
}

impl Layout {
    pub fn learn(sample: &[u8]) -> Self {
        // `max_by_key` takes the last of equals, and the likelier delimiters are listed first.
        let tried = DELIMITERS
            .into_iter()
            .rev()
            .map(|delimiter| (delimiter, rows(sample, delimiter)));
        let (delimiter, rows) = tried
            .max_by_key(|(delimiter, rows)| score(*delimiter, rows))
            .unwrap_or((b',', Vec::new()));

        let (above, data) = rows.split_at(first_data_row(&rows));
        let width = data.first().map_or(0, |row| {
            row.cells
                .iter()
                .rposition(|cell| !cell.is_empty())
                .map_or(0, |at| at + 1)
        });
        let header = header(above, width);
        let has_header = header.is_some();
        let mut headings = header.unwrap_or_default();
        let width = if has_header {
            headings.len()
        } else {
            data.first().map_or(0, |row| row.cells.len())
        };
        headings.resize(width, Heading::parse(""));
        for (at, heading) in headings
            .iter_mut()
            .enumerate()
            .filter(|(_, heading)| heading.name.is_empty())
        {
            heading.name = (at + 1).to_string();
        }
        let marks = Marks::learn(data.iter().flat_map(|row| &row.cells), delimiter);
        let cells_of = |column: usize| {
            data.iter()
                .filter_map(move |row| row.cells.get(column))
                .map(|cell| number::read(cell, marks))
        };
        let is_words = |column: &usize| {
            cells_of(*column).any(|cell| cell.is_err())
                && !data.iter().any(|row| {
                    row.cells
                        .get(*column)
                        .is_some_and(|cell| number::is_number(cell))
                })
        };
        let words = (0..width).filter(is_words).collect();
        let after_sample = rows.last().map_or(0, |row| row.line + 1);
        Self {
            delimiter,
            headings,
            has_header,
            first_line: data.first().map_or(after_sample, |row| row.line),
            marks,
            words,
        }
    }

    /// A blank row, a comment, or the header again where two files were joined.
    pub fn is_not_data(&self, row: &ByteRecord) -> bool {
        if row.as_slice().first().is_some_and(u8::is_ascii_digit) {
            return false;
        }
        let cells = || row.iter().map(cell_text);
        let is_comment = cells()
            .next()
            .is_some_and(|cell| cell == "#" || cell.starts_with("# "));
        is_comment
            || cells().all(|cell| cell.is_empty())
            || self.has_header
                && cells()
                    .zip(&self.headings)
                    .all(|(cell, heading)| cell == heading.whole)
    }
}

pub fn reader<R: Read>(delimiter: u8, bytes: R) -> csv::Reader<R> {
    csv::ReaderBuilder::new()
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .from_reader(bytes)
}

/// Reads one row and gives its line, or `None` at the end.
pub fn read_row<R: Read>(
    reader: &mut csv::Reader<R>,
    delimiter: u8,
    row: &mut ByteRecord,
) -> csv::Result<Option<u64>> {
    let before = reader.position().line();
    if !reader.read_byte_record(row)? {
        return Ok(None);
    }
    if delimiter == b' ' {
        *row = words(row);
    }
    // The reader has skipped blank lines before the row, and has passed the row's own ending.
    Ok(Some((reader.position().line() - 1).max(before)))
}

/// Runs of spaces are one delimiter, and a unit or a time of day belongs to the word before it.
fn words(row: &ByteRecord) -> ByteRecord {
    let mut words: Vec<Vec<u8>> = Vec::new();
    for word in row
        .iter()
        .flat_map(|cell| cell.split(|byte| *byte == b'\t'))
        .filter(|word| !word.is_empty())
    {
        match words.last_mut() {
            Some(last)
                if matches!(word[0], b'(' | b'[')
                    || last == b"#"
                    || clock::are_date_and_time(last, word) =>
            {
                last.push(b' ');
                last.extend_from_slice(word);
            }
            _ => words.push(word.to_vec()),
        }
    }
    words.into()
}

fn rows(sample: &[u8], delimiter: u8) -> Vec<Row> {
    let (mut reader, mut record, mut rows) =
        (reader(delimiter, sample), ByteRecord::new(), Vec::new());
    while let (true, Ok(Some(line))) = (
        rows.len() < SAMPLE_ROWS,
        read_row(&mut reader, delimiter, &mut record),
    ) {
        let cells: Vec<String> = record
            .iter()
            .map(|cell| cell_text(cell).into_owned())
            .collect();
        let filled = cells.iter().filter(|cell| !cell.is_empty()).count();
        let is_comment = cells
            .first()
            .is_some_and(|cell| cell.starts_with('#') && !is_formula_error(cell));
        let values = if is_comment {
            0
        } else {
            cells.iter().filter(|cell| is_value(cell)).count()
        };
        if filled > 0 {
            rows.push(Row {
                line,
                cells,
                filled,
                values,
            });
        }
    }
    rows
}

/// Such as `#DIV/0!` or `#N/A`.
fn is_formula_error(cell: &str) -> bool {
    cell == "#N/A" || cell.ends_with(['!', '?']) && !cell.contains(char::is_lowercase)
}

fn is_value(cell: &str) -> bool {
    number::is_number(cell) || clock::is_time(cell)
}

/// The right delimiter leaves the most text of a usual row in cells that are values; titles and totals have no say.
/// Where there are no values, it parts the most cells; spaces part words too, so they do not count for that.
fn score(delimiter: u8, rows: &[Row]) -> (usize, usize) {
    let in_values = |row: &Row| {
        row.cells
            .iter()
            .filter(|cell| is_value(cell))
            .map(|cell| cell.len() + 1)
            .sum()
    };
    let mut lengths: Vec<usize> = rows[rows.len() / 2..].iter().map(in_values).collect();
    lengths.sort_unstable();
    let parted = rows.last().map_or(0, |row| {
        if delimiter == b' ' {
            row.values
        } else {
            row.cells.len()
        }
    });
    (lengths.get(lengths.len() / 2).copied().unwrap_or(0), parted)
}

fn first_data_row(rows: &[Row]) -> usize {
    let mut counts: Vec<usize> = rows
        .iter()
        .map(|row| row.values)
        .filter(|count| *count > 0)
        .collect();
    counts.sort_unstable();
    let Some(&usual) = counts.get(counts.len() / 2) else {
        return rows.len();
    };
    let is_data = |row: &Row| row.values >= usual || row.values >= 2 && row.values * 2 > row.filled;
    let first = rows.iter().position(is_data).unwrap_or(rows.len());
    // A first row with a typing mistake or a gap is data all the same, and must not pass for a header.
    let is_flawed_data = |at: &usize| {
        let (row, width) = (&rows[*at], rows[first].cells.len());
        let is_under_header = rows[..*at]
            .last()
            .is_some_and(|above| above.values == 0 && above.filled == width);
        row.values > 0
            && row.cells.len() == width
            && (is_under_header || !row.cells[0].starts_with(char::is_alphabetic))
    };
    first - (0..first).rev().take_while(is_flawed_data).count()
}

/// The last line above the data that is about as wide as the data; above it there may be a title.
fn header(above: &[Row], width: usize) -> Option<Vec<Heading>> {
    let fits =
        |row: &&Row| row.cells.len() >= width && row.filled >= width.min(2).max(width.div_ceil(2));
    let mut candidates = above.iter().rev().filter(fits);
    let last = candidates.next()?;
    let parse = |row: &Row| {
        row.cells
            .iter()
            .map(|cell| Heading::parse(cell))
            .collect::<Vec<_>>()
    };
    match candidates.next() {
        Some(names)
            if last
                .cells
                .iter()
                .all(|cell| cell.is_empty() || is_unit(cell)) =>
        {
            let mut headings = parse(names);
            for (heading, unit) in headings.iter_mut().zip(&last.cells) {
                heading.unit = unit.trim_matches(['(', ')', '[', ']']).into();
            }
            Some(headings)
        }
        _ => Some(parse(last)),
    }
}

fn is_unit(text: &str) -> bool {
    const UNITS: [&str; 21] = [
        "-", "s", "sec", "ms", "min", "h", "%", "c", "°c", "degc", "k", "°f", "v", "mv", "ma", "w",
        "ohm", "ohms", "kohm", "ω", "kω",
    ];
    let text = text.trim();
    text.starts_with(['(', '[']) || UNITS.contains(&text.to_lowercase().as_str())
}
