//! Keys that mean the same in every family's files.

use crate::signal::Fault;
use crate::source::{Result, Section, Value};

/// Whether `when` asks for writing on change.
pub fn is_only_on_change(table: &Section) -> Result<Option<bool>> {
    table.choice("when", &[("changed", true), ("always", false)])
}

/// Reads a fault's cause, which must be fit for the log's `faults` column.
pub fn read_cause(cause: &Value) -> Result<Fault> {
    let words: &str = cause.to()?;
    let fault = Fault::named(words);
    if fault.cause() != words || words.trim().is_empty() || fault.is_blank() {
        return Err(cause
            .error("this cannot stand in a log")
            .help("use a few words, with no comma, semicolon or double quote"));
    }
    Ok(fault)
}

/// Whether an output's table says that it has no safe value.
pub fn has_no_safe_value(output: &Section) -> bool {
    output
        .value("safe")
        .is_some_and(|safe| safe.word() == "leave")
}
