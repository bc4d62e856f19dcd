use std::io::{self, Write};

use anyhow::Result;
use clap::CommandFactory;
use clap_complete::Shell;

/// Print a shell's completion script
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  alio completions bash > ~/.local/share/bash-completion/completions/alio"
)]
pub struct Arguments {
    shell: Shell,
}

pub fn run(arguments: Arguments) -> Result<()> {
    // The generator panics if it cannot write, so it writes to memory.
    let mut script = Vec::new();
    clap_complete::generate(
        arguments.shell,
        &mut super::Cli::command(),
        "alio",
        &mut script,
    );
    Ok(io::stdout().write_all(&script)?)
}
