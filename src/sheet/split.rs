//! Parts a row into its cells.

use csv::StringRecord;
use csv_core::{ReadFieldResult, Reader, ReaderBuilder};

use super::number;
use super::timestamp::Timestamp;

/// A quoted cell can go on for so many more lines.
pub const MOST_LINES_IN_A_CELL: usize = 30;

pub struct Splitter {
    delimiter: char,
    quoted: Reader,
    cell: Vec<u8>,
}

impl Splitter {
    pub fn new(delimiter: u8) -> Self {
        Self {
            delimiter: delimiter.into(),
            quoted: ReaderBuilder::new().delimiter(delimiter).build(),
            cell: Vec::new(),
        }
    }

    /// Appends the cells of the row that begins in `line`, and gives how many of the `following` lines belong to it.
    /// A quote that is not closed before the next row is a stray one, and counts for nothing.
    pub fn split<'a>(
        &mut self,
        line: &str,
        following: impl Iterator<Item = &'a str>,
        cells: &mut StringRecord,
    ) -> usize {
        let before = cells.len();
        let taken = line
            .contains('"')
            .then(|| self.split_quoted(line, following, cells))
            .flatten();
        if taken.is_none() {
            cells.truncate(before);
            line.split(self.delimiter)
                .for_each(|cell| cells.push_field(trimmed(cell)));
        }
        if self.delimiter == ' ' {
            let words = words(cells.iter().skip(before));
            cells.truncate(before);
            cells.extend(words);
        }
        taken.unwrap_or(0)
    }

    fn split_quoted<'a>(
        &mut self,
        line: &str,
        following: impl Iterator<Item = &'a str>,
        cells: &mut StringRecord,
    ) -> Option<usize> {
        self.quoted.reset();
        self.cell.clear();
        if self.feed(line, cells) {
            return Some(0);
        }
        for (count, line) in (1..=MOST_LINES_IN_A_CELL).zip(following) {
            if self.looks_like_a_row(line) {
                break;
            }
            if self.feed(line, cells) {
                return Some(count);
            }
        }
        None
    }

    /// True if the row ends with this line.
    fn feed(&mut self, line: &str, cells: &mut StringRecord) -> bool {
        let mut buffer = [0; 256];
        for mut bytes in [line.as_bytes(), b"\n"] {
            while !bytes.is_empty() {
                let (result, read, written) = self.quoted.read_field(bytes, &mut buffer);
                bytes = &bytes[read..];
                self.cell.extend_from_slice(&buffer[..written]);
                if let ReadFieldResult::Field { record_end } = result {
                    cells.push_field(trimmed(&String::from_utf8_lossy(&self.cell)));
                    self.cell.clear();
                    if record_end {
                        return true;
                    }
                }
            }
        }
        if let Some(ending) = self.cell.last_mut() {
            *ending = b' ';
        }
        false
    }

    fn looks_like_a_row(&self, line: &str) -> bool {
        let cells = line.split(self.delimiter).filter(|cell| !cell.is_empty());
        // A cell that only ends in a quote closes the one before, and what follows it is of the same row.
        cells
            .take_while(|cell| cell.starts_with('"') && cell.len() > 1 || !cell.ends_with('"'))
            .take(2)
            .any(|cell| is_value(trimmed(cell)))
    }
}

pub fn is_value(cell: &str) -> bool {
    number::is_number(cell) || Timestamp::parse(cell).is_some()
}

fn trimmed(cell: &str) -> &str {
    cell.trim_matches(|c: char| {
        c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\x1a' | '\0' | '"')
    })
}

/// Runs of spaces are one delimiter, and a unit or a time of day belongs to the word before it.
fn words<'a>(cells: impl Iterator<Item = &'a str>) -> Vec<String> {
    let belongs_to = |last: &str, word: &str| {
        let is_open = last.matches(['(', '[']).count() > last.matches([')', ']']).count();
        let goes_on = Timestamp::parse(last).is_some_and(|stamp| {
            (stamp.time.is_none() && word.contains(':') || word.ends_with(['m', 'M']))
                && Timestamp::parse(&format!("{last} {word}")).is_some()
        });
        is_open || goes_on || word.starts_with(['(', '[']) || last == "#"
    };
    let mut words: Vec<String> = Vec::new();
    for word in cells
        .flat_map(|cell| cell.split('\t'))
        .filter(|word| !word.is_empty())
    {
        match words.last_mut() {
            Some(last) if last.len() < 100 && belongs_to(last, word) => {
                *last = format!("{last} {word}")
            }
            _ => words.push(word.into()),
        }
    }
    words
}
