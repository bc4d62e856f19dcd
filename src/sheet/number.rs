//! What a cell holds: a number with either decimal mark, a word that stands for one, or none.

use crate::source::unit::Unit;

/// SCPI's numbers for an overload and for no number.
const OVERLOAD: std::ops::RangeInclusive<f64> = 9.89e37..=9.92e37;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum CellValue {
    Number(f64),
    Missing,
    Overload,
}

/// Which decimal marks a file is seen to use, in numbers that can be read in only one way.
#[derive(Debug, Clone, Copy, Default)]
pub struct Marks {
    point: bool,
    comma: bool,
    /// Spreadsheets part cells with semicolons where the comma is the decimal mark.
    semicolons: bool,
    /// A number such as 33.621 has been seen.
    either: bool,
}

impl Marks {
    pub fn learn<'a>(cells: impl Iterator<Item = &'a str>, delimiter: u8) -> Self {
        let mut marks = Self {
            semicolons: delimiter == b';',
            ..Self::default()
        };
        for cell in cells {
            match readings(
                cell.strip_suffix(suffix(cell).unwrap_or_default())
                    .unwrap_or(cell)
                    .trim_end(),
            ) {
                (Some(_), None) => marks.point = true,
                (None, Some(_)) => marks.comma = true,
                (point, comma) => marks.either |= point != comma && cell.contains('.'),
            }
        }
        marks
    }

    /// Points are taken for decimal marks, in a file where they are as likely to part thousands.
    pub fn are_doubtful(self) -> bool {
        self.semicolons && self.either && !self.point && !self.comma
    }
}

fn is_among(cell: &str, words: &[&str]) -> bool {
    words.iter().any(|word| word.eq_ignore_ascii_case(cell))
}

pub fn is_missing(cell: &str) -> bool {
    is_among(
        cell,
        &[
            "", "-", "--", "---", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "null", "none",
        ],
    )
}

fn word(cell: &str) -> Option<CellValue> {
    let meanings: [(&[&str], CellValue); 3] = [
        (&["true", "on", "wahr"], CellValue::Number(1.0)),
        (&["false", "off", "falsch"], CellValue::Number(0.0)),
        (
            &[
                "overload",
                "+overload",
                "-overload",
                "ovld",
                "+ovld",
                "-ovld",
            ],
            CellValue::Overload,
        ),
    ];
    meanings
        .into_iter()
        .find(|(words, _)| is_among(cell, words))
        .map(|(_, value)| value)
}

/// The unit after a number.
pub fn suffix(cell: &str) -> Option<&str> {
    let (number, unit) = cell.split_at(cell.rfind(|c: char| c.is_ascii_digit())? + 1);
    let unit = unit.trim_start();
    let is_unit = !unit.is_empty() && (unit == "%" || Unit::any(unit).is_some());
    (is_unit && readings(number) != (None, None)).then_some(unit)
}

pub fn is_number(cell: &str) -> bool {
    readings(cell) != (None, None) || word(cell).is_some() || suffix(cell).is_some()
}

/// `suffix` is the unit that the column's numbers bear. The error completes a sentence about the cell.
pub fn read(cell: &str, suffix: &str, marks: Marks) -> Result<CellValue, &'static str> {
    let bare = cell.strip_suffix(suffix).map(str::trim_end);
    match read_number(bare.unwrap_or(cell), marks)? {
        Some(number) if OVERLOAD.contains(&number.abs()) => Ok(CellValue::Overload),
        Some(number) if bare.is_none() && number != 0.0 => {
            Err("lacks the unit that the other cells have")
        }
        Some(number) => Ok(CellValue::Number(number)),
        None if is_missing(cell) => Ok(CellValue::Missing),
        None => word(cell).ok_or("is not a number"),
    }
}

fn read_number(cell: &str, marks: Marks) -> Result<Option<f64>, &'static str> {
    if let (false, Some(plain)) = (marks.comma, plain(cell)) {
        return Ok(Some(plain));
    }
    match readings(cell) {
        (Some(number), None) | (None, Some(number)) => Ok(Some(number)),
        (Some(point), Some(comma)) if point == comma => Ok(Some(point)),
        (Some(point), Some(_)) if marks.point && (!marks.comma || cell.contains('.')) => {
            Ok(Some(point))
        }
        (Some(_), Some(comma))
            if !marks.point && cell.contains(',') && (marks.comma || marks.semicolons) =>
        {
            Ok(Some(comma))
        }
        (Some(_), Some(_)) => Err(
            "can be read in two ways: save the file without thousands separators, and with decimal points",
        ),
        (None, None) => Ok(None),
    }
}

fn plain(text: &str) -> Option<f64> {
    text.parse().ok().filter(|number: &f64| number.is_finite())
}

/// The cell's value if the decimal mark is a point, and if it is a comma.
fn readings(cell: &str) -> (Option<f64>, Option<f64>) {
    let cell = cell.trim_start_matches('\'').replace(['−', '–'], "-");
    (with_marks(&cell, '.', ','), with_marks(&cell, ',', '.'))
}

fn with_marks(cell: &str, decimal: char, thousands: char) -> Option<f64> {
    let (whole, fraction) = cell.split_once(decimal).unwrap_or((cell, "0"));
    if whole.len() == cell.len() && cell.contains(['e', 'E']) {
        return plain(cell).filter(|_| !cell.contains('.'));
    }
    let groups: Vec<&str> = whole
        .split([thousands, ' ', '\u{a0}', '\u{202f}', '\'', '’'])
        .collect();
    let first = groups[0].trim_start_matches(['-', '+']);
    let is_grouped = (1..=3).contains(&first.len())
        && !first.starts_with('0')
        && groups[1..].iter().all(|group| group.len() == 3);
    if groups.len() > 1 && !is_grouped
        || fraction.is_empty() && decimal == ','
        || !cell.contains(|c: char| c.is_ascii_digit())
    {
        return None;
    }
    plain(&format!("{}.{fraction}", groups.concat()))
}
