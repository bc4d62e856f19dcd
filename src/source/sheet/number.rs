//! Numbers with either decimal mark, and with or without thousands separators.

/// Which decimal marks a file is seen to use, in numbers that can be read in only one way.
#[derive(Debug, Clone, Copy, Default)]
pub struct Marks {
    point: bool,
    comma: bool,
    /// Spreadsheets part cells with semicolons where the comma is the decimal mark.
    semicolons: bool,
}

impl Marks {
    pub fn learn<'a>(cells: impl Iterator<Item = &'a String>, delimiter: u8) -> Self {
        let mut marks = Self {
            semicolons: delimiter == b';',
            ..Self::default()
        };
        for cell in cells {
            match readings(cell) {
                (Some(_), None) => marks.point = true,
                (None, Some(_)) => marks.comma = true,
                _ => {}
            }
        }
        marks
    }
}

pub fn is_number(cell: &str) -> bool {
    readings(cell) != (None, None)
}

/// `None` for a cell that holds no value. The error completes a sentence about the cell.
pub fn read(cell: &str, marks: Marks) -> Result<Option<f64>, &'static str> {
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
        (None, None)
            if ["", "-", "na", "n/a", "#n/a", "nan", "null"]
                .contains(&cell.to_lowercase().as_str()) =>
        {
            Ok(None)
        }
        (None, None) => Err("is not a number"),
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
