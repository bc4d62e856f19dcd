//! Finds where a table begins among the first rows of a file, and its header.

use super::Heading;
use super::heading::is_unit;
use super::number::{is_missing, is_number};
use super::split::is_value;
use crate::source::unit::Quantity;

pub struct HeaderRow {
    pub line: u64,
    pub cells: Vec<String>,
    /// How many cells hold anything, and how many of those a number or a time.
    pub filled: usize,
    pub values: usize,
}

pub struct SheetHeader {
    pub headings: Option<Vec<Heading>>,
    /// How many rows are above the data.
    pub above: usize,
    pub doubt: Option<String>,
}

impl HeaderRow {
    pub fn new(line: u64, cells: Vec<String>) -> Self {
        let is_comment = cells.first().is_some_and(|cell| is_comment(cell));
        Self {
            line,
            filled: cells.iter().filter(|cell| !cell.is_empty()).count(),
            values: cells
                .iter()
                .filter(|cell| !is_comment && is_value(cell))
                .count(),
            cells,
        }
    }

    /// Without the empty cells at its end.
    fn width(&self) -> usize {
        self.cells
            .iter()
            .rposition(|cell| !cell.is_empty())
            .map_or(0, |at| at + 1)
    }

    fn headings(&self) -> Vec<Heading> {
        self.cells.iter().map(|cell| Heading::parse(cell)).collect()
    }

    fn begins_with_a_word(&self) -> bool {
        self.cells[0].starts_with(char::is_alphabetic)
            && !is_value(&self.cells[0])
            && !is_missing(&self.cells[0])
    }

    /// Such as `time,101,102`, where the rows below have a value in every column.
    fn names_channels(&self) -> bool {
        let numbers: Vec<&String> = self.cells.iter().filter(|cell| is_value(cell)).collect();
        let are_channels = numbers.windows(2).all(|pair| pair[0] != pair[1])
            && numbers.iter().all(|cell| cell.parse::<u16>().is_ok());
        let first = &self.cells[0];
        Heading::parse(first).is_time()
            || are_channels && first.len() > 1 && !first.contains(|c: char| c.is_ascii_digit())
    }
}

/// `#DIV/0!` and `#N/A` are a spreadsheet's errors.
pub fn is_comment(first_cell: &str) -> bool {
    let is_error = first_cell == "#N/A"
        || first_cell.ends_with(['!', '?']) && !first_cell.contains(char::is_lowercase);
    first_cell.starts_with('#') && !is_error || first_cell.starts_with("//")
}

/// The one in the middle.
pub fn usual(counts: impl Iterator<Item = usize>) -> Option<usize> {
    let mut counts: Vec<usize> = counts.collect();
    counts.sort_unstable();
    counts.get(counts.len() / 2).copied()
}

pub fn find(rows: &[HeaderRow]) -> SheetHeader {
    let above = first_data_row(rows);
    let width = rows.get(above).map_or(0, HeaderRow::width);
    let has_row_names = (1..)
        .zip(&rows[above..])
        .all(|(number, row): (u32, _)| row.cells[0] == number.to_string());
    let mut header = SheetHeader {
        headings: headings(&rows[..above], width, has_row_names),
        above,
        doubt: None,
    };
    if let (None, [first, below @ ..]) = (&header.headings, &rows[above..])
        && is_only_channels(first, below)
    {
        header.headings = Some(first.headings());
        header.above += 1;
        header.doubt = Some(format!(
            "line {} is taken for a header of channel numbers",
            first.line
        ));
    }
    header
}

fn first_data_row(rows: &[HeaderRow]) -> usize {
    let with_values = || rows.iter().filter(|row| row.values > 0);
    let Some(usual) = usual(with_values().map(|row| row.values)) else {
        return rows.len();
    };
    let has_labels =
        with_values().filter(|row| row.begins_with_a_word()).count() * 2 > with_values().count();
    let is_data = |row: &HeaderRow| {
        (row.values >= usual || row.values >= 2 && row.values * 2 > row.filled)
            && (has_labels || !row.begins_with_a_word())
    };
    let first = rows.iter().position(is_data).unwrap_or(rows.len());
    // A first row with a typing mistake or a gap is data all the same, and must not pass for a header.
    let is_flawed_data = |at: &usize| {
        let (row, width) = (&rows[*at], rows[first].cells.len());
        let is_under_header = rows[..*at]
            .last()
            .is_some_and(|above| above.values == 0 && above.filled == width);
        let is_title = row.begins_with_a_word() && (row.values < 2 || row.names_channels());
        let is_mere_gap = row
            .cells
            .iter()
            .all(|cell| cell != "-" && (is_missing(cell) || is_number(cell)));
        let is_whole = row.values > 0 && row.cells.len() == width;
        is_whole && (is_under_header && !Heading::parse(&row.cells[0]).is_time() || !is_title)
            || is_under_header && is_mere_gap && row.cells.len() <= width
    };
    if first == rows.len() {
        return first;
    }
    first - (0..first).rev().take_while(is_flawed_data).count()
}

/// `101,102,103` above rows in which every number has a fraction.
fn is_only_channels(row: &HeaderRow, below: &[HeaderRow]) -> bool {
    let Ok(numbers) = row.cells[..row.width()]
        .iter()
        .map(|cell| cell.parse::<u32>())
        .collect::<Result<Vec<_>, _>>()
    else {
        return false;
    };
    let has_fraction = |cell: &String| cell.is_empty() || cell.contains(['.', ',']);
    (numbers.len() > 2 || numbers.len() == 2 && numbers[0] > 100)
        && numbers
            .windows(2)
            .all(|pair| pair[0].checked_add(1) == Some(pair[1]))
        && !below.is_empty()
        && below.iter().all(|row| row.cells.iter().all(has_fraction))
}

/// The last line above the data that is about as wide as the data, or the two last if one holds units.
fn headings(above: &[HeaderRow], width: usize, has_row_names: bool) -> Option<Vec<Heading>> {
    let is_wide = |row: &&HeaderRow| row.cells.len() >= width;
    // pandas leaves its index without a name.
    let named = |row: &HeaderRow| row.filled + usize::from(row.cells[0].is_empty());
    let fits = |row: &&HeaderRow| is_wide(row) && named(row) >= width.min(2).max(width.div_ceil(2));
    let are_units =
        |row: &&HeaderRow| row.cells.iter().filter(|cell| is_unit(cell)).count() * 2 >= row.filled;
    let names_above = |row: &HeaderRow| {
        above
            .iter()
            .rev()
            .filter(|other| other.line < row.line)
            .find(fits)
    };
    let with_units = above.last().and_then(|units| {
        let names = names_above(units)?;
        let is_in_time = Quantity::Time.unit(&units.cells[0]).is_some()
            && Heading::parse(&names.cells[0]).is_time();
        // `time,V,mA` under a title is a header by itself.
        let has_name = Heading::parse(&units.cells[0]).is_time() && !is_unit(&units.cells[0]);
        (is_in_time || is_wide(&units) && are_units(&units) && !has_name).then_some((names, units))
    });
    let Some((names, units)) = with_units else {
        // A comment between the header and the rows may be as wide as they are.
        let is_plain = |row: &&HeaderRow| !is_comment(&row.cells[0]) || row.cells[0] == "#";
        let Some(last) = above.iter().rev().find(fits) else {
            // R writes no heading over the names of its rows.
            let names = above.last().filter(|row| {
                width > 2 && row.filled == width - 1 && row.values == 0 && above.len() == 1
            })?;
            return Some([vec![Heading::default()], names.headings()].concat())
                .filter(|_| has_row_names);
        };
        let plain = above
            .iter()
            .rev()
            .filter(fits)
            .find(is_plain)
            .filter(|row| row.width() == width && row.values == 0);
        return Some(
            plain
                .filter(|_| !Heading::parse(&last.cells[0]).is_time())
                .unwrap_or(last)
                .headings(),
        );
    };
    let mut headings = names.headings();
    for (heading, unit) in headings
        .iter_mut()
        .zip(&units.cells)
        .filter(|(heading, unit)| !unit.is_empty() && !is_unit(&heading.unit))
    {
        heading.unit = unit.trim_matches(['(', ')', '[', ']', '#', ' ']).into();
    }
    Some(headings)
}
