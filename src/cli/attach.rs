use std::time::Duration;

use anyhow::{Result, bail};

use super::output::tell;
use crate::remote::{Client, Courier, Mirror, Token, Url};
use crate::run::Inbox;
use crate::source::Diagnostic;
use crate::tui::{self, Backend, Dashboard};

/// Show the dashboard of a run elsewhere; leaving it does not stop the run
#[derive(clap::Args)]
#[command(
    after_help = "The token comes from ALIO_TOKEN, or from the file of a run that you started on this computer.\n\nExamples:\n  alio attach 8080\n  alio attach http://pi.lab:8080"
)]
pub struct Arguments {
    /// Where the run serves
    url: Url,
}

pub fn run(Arguments { url }: Arguments) -> Result<()> {
    if !tui::is_available() {
        bail!(
            Diagnostic::new("the dashboard needs a terminal")
                .help(format!("a script can read {url}/api/status"))
        );
    }
    let client = Client::new(url.clone(), Token::from_environment()?);
    let mirror = Mirror::start(client.clone())?;
    let controls = Inbox::new().controls;
    controls.stop_on_signals()?;
    let (courier, deliveries) = Courier::start(client);
    let dashboard = Dashboard::start(
        &mirror.rig,
        &mirror.hub,
        Backend::Attached(courier),
        controls.clone(),
        Some(format!("attached to {url}")),
    )?;
    while controls.stop_reason().is_none() && !mirror.thread.is_finished() {
        std::thread::sleep(Duration::from_millis(50));
    }
    let closed = dashboard.close();
    for command in deliveries.finish() {
        tell(format!("warning: `{command}` may not have reached the run"));
    }
    closed?;
    if !mirror.thread.is_finished() {
        tell(format!("left {url}; that does not stop the run"));
        return Ok(());
    }
    let Ok(ending) = mirror.thread.join() else {
        bail!("the link to the run has failed")
    };
    if let Some(why) = ending?.failure() {
        bail!("the run has failed: {why}");
    }
    tell("the run has ended");
    Ok(())
}
