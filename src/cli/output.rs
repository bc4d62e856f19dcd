//! Printing that neither panics on a closed pipe nor passes escape codes on.

use std::fs::File;
use std::io::{self, Write};
use std::sync::OnceLock;

use unicode_width::UnicodeWidthStr;

use crate::source::text::printable_lines;

static MESSAGES: OnceLock<File> = OnceLock::new();

/// From now on, messages go to this file.
pub fn divert_messages(file: File) {
    let _ = MESSAGES.set(file);
}

/// Data, on standard output.
pub fn say(text: impl AsRef<str>) -> io::Result<()> {
    writeln!(io::stdout(), "{}", printable_lines(text.as_ref()))
}

/// A message, on standard error. If that is closed, there is nobody left to tell.
pub fn tell(text: impl AsRef<str>) {
    let text = printable_lines(text.as_ref());
    let _ = match MESSAGES.get() {
        Some(mut file) => writeln!(file, "{text}"),
        None => writeln!(io::stderr(), "{text}"),
    };
}

/// Rows as aligned columns.
pub fn columns<const N: usize>(rows: impl IntoIterator<Item = [String; N]>) -> String {
    let rows: Vec<[String; N]> = rows.into_iter().collect();
    let widths: [usize; N] =
        std::array::from_fn(|at| rows.iter().map(|row| row[at].width()).max().unwrap_or(0));
    let line = |row: &[String; N]| {
        let cells = row
            .iter()
            .zip(widths)
            .map(|(cell, width)| format!("  {cell}{}", " ".repeat(width - cell.width())));
        cells.collect::<String>().trim_end().to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}

pub fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
