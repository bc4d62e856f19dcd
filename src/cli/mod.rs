//! The command line. Each command has a file of its own.

mod attach;
mod calibrate;
mod check;
mod completions;
mod console;
mod decode;
mod detach;
mod emulate;
mod folder;
mod new;
mod output;
mod plot;
mod ports;
mod program;
mod protocols;
mod replay;
mod report;
mod run;
mod send;
mod test;
mod timing;
mod tune;
mod watchers;

use std::io;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Result;
use clap::{Args, Parser, Subcommand};
use output::tell;

use crate::record::RECORDING;
use crate::replay::recorded_rig;
use crate::rig::{Assignment, PortAddress, Rig};
use crate::source::{Diagnostic, Shelf};

/// Log, regulate, record and replay lab instruments, real or emulated.
#[derive(Parser)]
#[command(name = "alio", version, max_term_width = 100, after_help = format!("Example:\n  alio run bath\n\nBuilt-in rigs: {}", Shelf::Rigs.names().join(", ")))]
struct Cli {
    #[command(subcommand)]
    command: CliCommand,
}

#[derive(Subcommand)]
enum CliCommand {
    Run(run::Arguments),
    Attach(attach::Arguments),
    Send(send::Arguments),
    Emulate(emulate::Arguments),
    Check(check::Arguments),
    Replay(replay::Arguments),
    Decode(decode::Arguments),
    Plot(plot::Arguments),
    Console(console::Arguments),
    Test(test::Arguments),
    Tune(tune::Arguments),
    Calibrate(calibrate::Arguments),
    Program(program::Arguments),
    New(new::Arguments),
    Protocols(protocols::Arguments),
    Ports(ports::Arguments),
    Completions(completions::Arguments),
}

/// Runs the command line. It exits with 0 when done, 1 if the work failed, and 2 for bad usage or a bad file.
pub fn main() -> ExitCode {
    let outcome = match Cli::parse().command {
        CliCommand::Run(arguments) if arguments.detach => {
            return detach::start().unwrap_or_else(fail);
        }
        CliCommand::Run(arguments) => run::run(arguments),
        CliCommand::Attach(arguments) => attach::run(arguments),
        CliCommand::Send(arguments) => send::run(arguments),
        CliCommand::Emulate(arguments) => emulate::run(arguments),
        CliCommand::Check(arguments) => check::run(arguments),
        CliCommand::Replay(arguments) => replay::run(arguments),
        CliCommand::Decode(arguments) => decode::run(arguments),
        CliCommand::Plot(arguments) => plot::run(arguments),
        CliCommand::Console(arguments) => console::run(arguments),
        CliCommand::Test(arguments) => test::run(arguments),
        CliCommand::Tune(arguments) => tune::run(arguments),
        CliCommand::Calibrate(arguments) => calibrate::run(arguments),
        CliCommand::Program(arguments) => program::run(arguments),
        CliCommand::New(arguments) => new::run(arguments),
        CliCommand::Protocols(arguments) => protocols::run(arguments),
        CliCommand::Ports(arguments) => ports::run(arguments),
        CliCommand::Completions(arguments) => completions::run(arguments),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        // Whoever was reading has seen enough, as `head` does.
        Err(error)
            if error
                .downcast_ref::<io::Error>()
                .is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe) =>
        {
            ExitCode::SUCCESS
        }
        Err(error) => fail(error),
    }
}

fn fail(error: anyhow::Error) -> ExitCode {
    tell(format!("error: {error:#}"));
    ExitCode::from(if error.is::<Diagnostic>() { 2 } else { 1 })
}

/// A rig, and where its instruments are.
#[derive(Args)]
struct RigArguments {
    /// A rig file, or the name of a built-in rig
    rig: PathBuf,

    /// Where an instrument is: emulated, a device, or tcp://host:port
    #[arg(long, value_name = "[INSTRUMENT=]PORT")]
    port: Vec<Assignment<PortAddress>>,
}

impl RigArguments {
    fn load(&self) -> Result<Rig> {
        let mut rig = load_rig(&self.rig)?;
        rig.assign(&self.port)?;
        Ok(rig)
    }
}

/// What goes on in an emulated rig.
#[derive(Args)]
struct EmulationArguments {
    /// Seeds the emulated noise and faults
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,

    /// Injects a fault, as in: --fault 'kind = "drop", rate = 0.01'
    #[arg(long, value_name = "KEYS")]
    fault: Vec<String>,
}

impl EmulationArguments {
    fn inject_into(&self, rig: &mut Rig) -> Result<()> {
        Ok(self.fault.iter().try_for_each(|fault| rig.inject(fault))?)
    }
}

/// A recording stands for the rig that it embeds.
fn load_rig(path: &Path) -> Result<Rig, Diagnostic> {
    if is_recording(path) {
        recorded_rig(path)
    } else {
        Rig::load(path)
    }
}

fn is_recording(path: &Path) -> bool {
    path.ends_with(RECORDING) || path.extension().is_some_and(|ending| ending == "rec")
}
