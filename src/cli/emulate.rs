use std::path::PathBuf;

use anyhow::{Result, bail};

use index_vec::IndexVec;

use super::output::{say, tell};
use super::{EmulationArguments, load_rig};
use crate::rig::{Address, Assignment, Rig};
use crate::runtime::serving::{Endpoint, Server};
use crate::runtime::{Inbox, Speed};
use crate::scan::PortId;
use crate::source::Diagnostic;

/// Serve a rig's emulated instruments and plant to any program
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  alio emulate bath --link /tmp/coupler\n  alio emulate keysight-34970a --listen 127.0.0.1:5025"
)]
pub struct Arguments {
    /// A rig file, or the name of a built-in rig
    rig: PathBuf,

    /// Serve on a pseudo-terminal, with a link to it at PATH
    #[arg(long, value_name = "[INSTRUMENT=]PATH")]
    link: Vec<Assignment<PathBuf>>,

    /// Serve on TCP, such as 127.0.0.1:5025
    #[arg(long, value_name = "[INSTRUMENT=]ADDR")]
    listen: Vec<Assignment<String>>,

    /// Serve on a real serial line
    #[arg(long, value_name = "[INSTRUMENT=]PORT")]
    port: Vec<Assignment<Address>>,

    /// Let time pass X times faster, or answer without the line's delays
    #[arg(long, value_name = "X|max", default_value = "1")]
    speed: Speed,

    #[command(flatten)]
    emulation: EmulationArguments,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let mut rig = load_rig(&arguments.rig)?;
    arguments.emulation.inject_into(&mut rig)?;
    let inbox = Inbox::new();
    inbox.controls.stop_on_signals()?;
    let server = Server::open(
        &rig,
        endpoints(&rig, &arguments)?,
        arguments.speed,
        arguments.emulation.seed,
    )?;
    for (port, address) in &server.addresses {
        // Nobody need be reading: a script that knows the address may have closed the pipe.
        rig.plan
            .devices_on(*port)
            .for_each(|(_, device)| _ = say(format!("{} is on {address}", device.name)));
    }
    tell(format!("emulating {}; Ctrl-C stops it", rig.name()));
    server.serve(&inbox.controls)
}

/// With no place given, every instrument gets a pseudo-terminal.
fn endpoints(rig: &Rig, arguments: &Arguments) -> Result<IndexVec<PortId, Option<Endpoint>>> {
    let links = arguments
        .link
        .iter()
        .map(|link| (rig.port(link), Endpoint::Terminal(Some(link.value.clone()))));
    let sockets = arguments
        .listen
        .iter()
        .map(|socket| (rig.port(socket), Endpoint::Listen(socket.value.clone())));
    let devices = arguments
        .port
        .iter()
        .map(|device| (rig.port(device), Endpoint::Device(device.value.clone())));
    let mut endpoints = index_vec::index_vec![None; rig.addresses.len()];
    for (port, endpoint) in links.chain(sockets).chain(devices) {
        if endpoints[port?].replace(endpoint).is_some() {
            bail!(
                Diagnostic::new("an instrument can be served in only one place")
                    .help("give one of --link, --listen and --port for it")
            );
        }
    }
    if endpoints.iter().all(Option::is_none) {
        endpoints.raw.fill(Some(Endpoint::Terminal(None)));
    }
    Ok(endpoints)
}
