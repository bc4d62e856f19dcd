use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, bail};

use super::folder::{save_plot, tell_folder};
use super::output::{say, tell};
use super::{EmulationArguments, load_rig};
use crate::analysis::plot::Figure;
use crate::hub::Hub;
use crate::record::{Folder, WhenFull};
use crate::rig::{Assignment, PortAddress, Rig};
use crate::run::{Inbox, Speed, wall_clock};
use crate::signal::time::parse_duration;
use crate::source::Diagnostic;
use crate::stand_in::{Endpoint, Endpoints, Service, StandIn};
use crate::tui::{self, Backend, Dashboard};

/// Serve a rig's emulated instruments and plant to any program
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  alio emulate bath --link /tmp/coupler\n  alio emulate keysight-34970a --listen 127.0.0.1:5025 --out served --tui"
)]
pub struct Arguments {
    /// A rig file, or the name of a built-in rig
    rig: PathBuf,

    #[command(flatten)]
    places: ServingArguments,

    /// Serve on a real serial line
    #[arg(long, visible_alias = "line", value_name = "[INSTRUMENT=]PORT")]
    port: Vec<Assignment<PortAddress>>,

    /// Let time pass X times faster, or answer without the line's delays
    #[arg(long, value_name = "X|max", default_value = "1")]
    speed: Speed,

    /// Stop after this long, such as 90s or 2h
    #[arg(long = "for", value_name = "TIME", value_parser = parse_duration)]
    duration: Option<Duration>,

    /// Write a log of the true values, a recording and a plot to DIR
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,

    /// Show the dashboard
    #[arg(long)]
    tui: bool,

    #[command(flatten)]
    emulation: EmulationArguments,
}

/// Where another program finds the emulated instruments.
#[derive(clap::Args)]
pub struct ServingArguments {
    /// Serve on a pseudo-terminal, with a link to it at PATH
    #[arg(long, value_name = "[INSTRUMENT=]PATH")]
    link: Vec<Assignment<PathBuf>>,

    /// Serve on TCP, such as 127.0.0.1:5025
    #[arg(long, value_name = "[INSTRUMENT=]ADDR")]
    listen: Vec<Assignment<String>>,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let mut rig = load_rig(&arguments.rig)?.without_control();
    arguments.emulation.inject_into(&mut rig)?;
    if arguments.tui && !tui::is_available() {
        bail!(Diagnostic::new("--tui needs a terminal"));
    }
    let folder = arguments
        .out
        .as_deref()
        .map(|out| Folder::choose(Some(out), "", wall_clock()))
        .transpose()?;
    let inbox = Inbox::new();
    inbox.controls.stop_on_signals()?;
    let service = Service {
        endpoints: &arguments.places.endpoints(&mut rig, &arguments.port)?,
        speed: arguments.speed,
        seed: arguments.emulation.seed,
        folder: folder.as_ref(),
        makes_rows: folder.is_some() || arguments.tui,
        duration: arguments.duration,
    };
    let server = StandIn::open(&rig, service)?;
    for (name, address) in server.addresses() {
        announce(name, address);
    }
    tell(format!("emulating {}; Ctrl-C stops it", rig.name()));
    let figure = Figure::of_signals(&rig.name(), &rig.plan.signals);
    let (outcome, figure) = if arguments.tui {
        let hub = Hub::start(&rig.plan, Some(inbox.controls.clone()));
        let dashboard =
            Dashboard::start(&rig, &hub, Backend::Served, inbox.controls.clone(), None)?;
        let (mut outcome, (figure, _)) =
            server.serve((figure, hub.feed(WhenFull::Drop)), None, &inbox);
        outcome
            .failures
            .extend(dashboard.close().err().map(|error| error.to_string()));
        (outcome, figure)
    } else {
        server.serve(figure, None, &inbox)
    };
    if let Some(folder) = &folder {
        save_plot(Some(&figure), folder);
        tell_folder(folder);
    }
    if !outcome.failures.is_empty() {
        bail!(outcome.failures.join("\nerror: "));
    }
    Ok(())
}

/// Nobody need be reading: a script that knows the address may have closed the pipe.
pub fn announce(instrument: &str, address: &str) {
    let _ = say(format!("{instrument} is on {address}"));
}

impl ServingArguments {
    pub fn is_empty(&self) -> bool {
        self.link.is_empty() && self.listen.is_empty()
    }

    /// With no place given, here or among the real `lines`, every instrument gets a pseudo-terminal.
    /// The instruments are made to speak as they do in those places.
    pub fn endpoints(&self, rig: &mut Rig, lines: &[Assignment<PortAddress>]) -> Result<Endpoints> {
        let links = self
            .link
            .iter()
            .map(|link| (rig.port(link), Endpoint::Terminal(Some(link.value.clone()))));
        let sockets = self
            .listen
            .iter()
            .map(|socket| (rig.port(socket), Endpoint::Listen(socket.value.clone())));
        let devices = lines
            .iter()
            .map(|device| (rig.port(device), Endpoint::Device(device.value.clone())));
        let mut endpoints = index_vec::index_vec![None; rig.addresses.len()];
        for (port, endpoint) in links.chain(sockets).chain(devices) {
            if endpoints[port?].replace(endpoint).is_some() {
                bail!(
                    Diagnostic::new("an instrument can be served in only one place")
                        .help("give one of --link, --listen and --line for it")
                );
            }
        }
        if endpoints.iter().all(Option::is_none) {
            endpoints.raw.fill(Some(Endpoint::Terminal(None)));
        }
        rig.fit_to_ports(|port| {
            matches!(
                &endpoints[port],
                Some(Endpoint::Listen(_) | Endpoint::Device(PortAddress::Tcp(_)))
            )
        });
        Ok(endpoints)
    }
}
