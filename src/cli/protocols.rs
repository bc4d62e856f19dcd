use anyhow::Result;

use super::output::say;
use crate::source::{Diagnostic, Shelf, suggest};

/// List the built-in protocols, or print one as a start for your own
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  alio protocols\n  alio protocols julabo > my-bath.toml")]
pub struct Arguments {
    /// The protocol to print
    name: Option<String>,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let names = Shelf::Protocols.names();
    let Some(name) = arguments.name else {
        let files = names.iter().filter_map(|name| Shelf::Protocols.get(name));
        let entries: Vec<String> = files.map(|file| entry(&file.name, &file.text)).collect();
        return Ok(say(entries.join("\n\n"))?);
    };
    let file = Shelf::Protocols.get(&name).ok_or_else(|| {
        Diagnostic::new(format!("there is no built-in protocol called `{name}`"))
            .help(suggest(&name, names))
    })?;
    Ok(say(file.text.trim_end())?)
}

/// A file's first line says what it is for, and a later paragraph of its heading what it was checked against.
fn entry(name: &str, text: &str) -> String {
    let mut heading = text
        .lines()
        .map_while(|line| line.strip_prefix('#'))
        .map(str::trim);
    let purpose = heading.next();
    let checks = heading
        .skip_while(|line| !line.starts_with("Checked against"))
        .take_while(|line| !line.is_empty());
    let lines: Vec<&str> = [name].into_iter().chain(purpose).chain(checks).collect();
    lines.join("\n  ")
}
