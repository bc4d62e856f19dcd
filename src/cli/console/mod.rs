//! A console for the bench: type a command, and see the reply raw and decoded.

mod conversation;
mod session;

use std::io::{self, BufRead, IsTerminal};
use std::path::PathBuf;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use anyhow::{Result, bail};
use session::ConsoleSession;

use super::output::{say, tell};
use super::{EmulationArguments, RigArguments};
use crate::run::{Controls, Inbox};
use crate::source::{Diagnostic, Files};
use crate::tui;

const HELP: &str = "\
Anything else is sent as it is typed; \\r, \\n, \\\\ and \\xNN stand for bytes.
  connect           initialise the instrument, as a run does
  read [INPUT]      read one of the rig's inputs, any channel, or all the inputs
  set OUTPUT VALUE  set one of the rig's outputs, or any channel
  relay N on|off    close or open a relay
  safe              make every output safe
  wait TIME         let time pass, such as 2s
  send TEXT         send TEXT, even if it is one of these words
  history           list what has been typed; the arrow keys bring it back
  help, quit";

/// Talk to an instrument by hand
#[derive(clap::Args)]
#[command(after_help = format!("Example:\n  echo 'read 3' | alio console lund-1973\n\n{HELP}"))]
pub struct Arguments {
    #[command(flatten)]
    rig: RigArguments,

    /// Which of the rig's instruments to talk to [default: its only one]
    #[arg(long, value_name = "NAME")]
    instrument: Option<String>,

    /// Take the commands from this file [default: standard input]
    #[arg(long, value_name = "FILE")]
    file: Option<PathBuf>,

    /// Leave the outputs as they were set, and do not make them safe at the end
    #[arg(long)]
    keep_outputs: bool,

    #[command(flatten)]
    emulation: EmulationArguments,
}

/// The next line, given those so far.
type LineSource = Box<dyn FnMut(&[String]) -> io::Result<Option<String>>>;

pub fn run(arguments: Arguments) -> Result<()> {
    let mut rig = arguments.rig.load()?;
    arguments.emulation.inject_into(&mut rig)?;
    if arguments.instrument.is_none() && rig.plan.devices.len() > 1 {
        let names: Vec<&str> = rig
            .plan
            .devices
            .iter()
            .map(|device| device.name.as_str())
            .collect();
        bail!(
            Diagnostic::new("the rig has several instruments").help(format!(
                "choose one with --instrument: {}",
                names.join(", ")
            ))
        );
    }
    let (device, controls) = (
        rig.device(arguments.instrument.as_deref())?,
        Inbox::new().controls,
    );
    controls.stop_on_signals()?;
    let is_typed =
        arguments.file.is_none() && io::stdin().is_terminal() && io::stdout().is_terminal();
    let lines = lines(&arguments, is_typed, controls.clone())?;
    let mut session = ConsoleSession::open(&rig, device, arguments.emulation.seed, controls)?;
    if is_typed {
        let device = &rig.plan.devices[device];
        tell(format!(
            "{} ({}) on {}. Type `help` for the shortcuts.",
            device.name, device.protocol, rig.addresses[device.port]
        ));
    }
    let failures = converse(&mut session, lines, is_typed);
    session.close(arguments.keep_outputs)?;
    match failures? {
        count @ 1.. if !is_typed => bail!("{count} of the commands failed"),
        _ => Ok(()),
    }
}

/// Gives the number of lines that failed.
fn converse(session: &mut ConsoleSession, mut next: LineSource, is_typed: bool) -> Result<u32> {
    let (mut history, mut failures) = (Vec::new(), 0);
    while let Some(line) = next(&history)? {
        let outcome = match line.trim() {
            "quit" | "exit" => break,
            "help" => Ok(say(HELP)?),
            "history" => Ok(say(history.join("\n"))?),
            text if text.is_empty() || text == "#" || text.starts_with("# ") => continue,
            text => session.obey(text),
        };
        match outcome {
            Err(error) if error.is::<io::Error>() => return Err(error),
            Err(error) => {
                failures += 1;
                tell(if is_typed {
                    format!("error: {error}")
                } else {
                    format!("error: {}: {error}", line.trim())
                });
            }
            Ok(()) => {}
        }
        history.push(line);
    }
    Ok(failures)
}

fn lines(arguments: &Arguments, is_typed: bool, controls: Controls) -> Result<LineSource> {
    if is_typed {
        return Ok(Box::new(move |history| {
            tui::read_line("alio> ", history, &controls)
        }));
    }
    let (sender, receiver) = mpsc::sync_channel(16);
    let script = arguments.file.as_deref().map(Files::read_one).transpose()?;
    // A pipe is read on a thread of its own, so that a signal is seen while nothing comes.
    std::thread::spawn(move || match script {
        Some(script) => script
            .text
            .lines()
            .try_for_each(|line| sender.send(line.to_owned())),
        None => io::stdin()
            .lock()
            .split(b'\n')
            .map_while(Result::ok)
            .try_for_each(|line| sender.send(crate::source::text::decode(&line).text)),
    });
    Ok(Box::new(move |_| {
        loop {
            match receiver.recv_timeout(Duration::from_millis(100)) {
                _ if controls.stop_reason().is_some() => return Ok(None),
                Err(RecvTimeoutError::Timeout) => {}
                line => return Ok(line.ok()),
            }
        }
    }))
}
