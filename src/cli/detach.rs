//! Starts a run in a second process, which outlives the terminal.
//!
//! The first passes on what the second says until its ports and files are open, so a bad start fails as it would without.

use std::io::{self, BufRead, BufReader, Write};
use std::process::{Command, ExitCode, Stdio};

use anyhow::{Context, Result};

use super::output::{divert_messages, say, tell};
use crate::record::{Folder, MESSAGES};
use crate::run::platform;

/// No message can hold a control character.
const READY: &str = "\u{6}";

pub fn start() -> Result<ExitCode> {
    let mut command = Command::new(std::env::current_exe().context("cannot find alio's own file")?);
    let arguments = std::env::args_os().skip(1);
    command
        .args(arguments.map(|word| {
            if word == "--detach" {
                "--detached".into()
            } else {
                word
            }
        }))
        .stdin(Stdio::null())
        .stdout(Stdio::null())
        .stderr(Stdio::piped());
    platform::prepare_to_detach(&mut command);
    let mut child = command.spawn().context("cannot start the run")?;
    for line in child
        .stderr
        .take()
        .into_iter()
        .flat_map(|pipe| BufReader::new(pipe).split(b'\n'))
    {
        let line = line?;
        if line == READY.as_bytes() {
            let id = child.id();
            tell(format!(
                "detached as process {id}; `{}` stops it safely",
                platform::how_to_stop(id)
            ));
            let _ = say(id.to_string());
            return Ok(ExitCode::SUCCESS);
        }
        tell(String::from_utf8_lossy(&line));
    }
    let code = child
        .wait()?
        .code()
        .and_then(|code| u8::try_from(code).ok());
    Ok(ExitCode::from(code.filter(|code| *code != 0).unwrap_or(1)))
}

/// For the second process. It fails if the first has gone, because then nobody knows of the run.
pub fn leave(folder: &Folder) -> Result<()> {
    let messages = folder.append(MESSAGES)?;
    platform::leave_terminal().context("cannot leave the terminal")?;
    writeln!(io::stderr(), "{READY}")
        .map_err(|error| anyhow::anyhow!("the start was broken off: {error}"))?;
    divert_messages(messages);
    Ok(())
}
