//! The `unit` of a signal's table. It has to fit a log's heading.

use crate::source::text::printable;
use crate::source::{Result, Section};

const LONGEST_UNIT: usize = 32;

pub fn read_unit<'a>(table: &'a Section, usual: &'a str) -> Result<&'a str> {
    let unit = table.or("unit", usual)?;
    if unit.contains(['[', ']']) || printable(unit) != unit || unit.chars().count() > LONGEST_UNIT {
        return Err(table
            .error_at("unit", "this cannot be a unit")
            .help(format!(
                "use up to {LONGEST_UNIT} characters, with no brackets or control codes"
            )));
    }
    Ok(unit)
}
