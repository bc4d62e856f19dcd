//! The flags by which others get to watch a run, and the starting and ending of what they ask for.

use std::io::{self, IsTerminal};
use std::net::{Ipv4Addr, SocketAddr};

use anyhow::Result;

use super::output::tell;
use crate::hub::Hub;
use crate::record::Folder;
use crate::remote::{
    AlarmCommand, Broker, ListenAddress, Listening, Publisher, Token, TokenFile, WebServer,
};
use crate::rig::Rig;
use crate::source::Diagnostic;

#[derive(clap::Args)]
#[command(next_help_heading = "Watching from elsewhere")]
pub struct WatcherArguments {
    /// Serve the page, the API and /metrics; a port by itself is on loopback. The token is ALIO_TOKEN, or is made
    #[arg(long, value_name = "[HOST:]PORT")]
    serve: Option<ListenAddress>,

    /// The name under which a proxy passes it on; reading then needs the token too
    #[arg(long, value_name = "HOST", requires = "serve")]
    serve_name: Option<String>,

    /// Run this shell command when an alarm is raised or cleared, or the run fails. It gets ALIO_EVENT, ALIO_ALARM, ALIO_MESSAGE and more
    #[arg(long, value_name = "COMMAND", value_parser = clap::builder::NonEmptyStringValueParser::new())]
    on_alarm: Option<String>,

    /// Publish rows and alarms to mqtt://[USER@]HOST[:PORT][/TOPIC]; a password goes in ALIO_MQTT_PASSWORD
    #[arg(long, value_name = "URL")]
    mqtt: Option<String>,
}

#[derive(Default)]
pub struct Watchers {
    server: Option<(WebServer, Option<TokenFile>)>,
    broker: Option<Broker>,
    publisher: Option<Publisher>,
    alarm_command: Option<AlarmCommand>,
    /// Where it serves.
    pub url: Option<String>,
}

impl WatcherArguments {
    /// A second try at a run that is going on is no failure of that run.
    pub fn tell_of_failed_start(&self, rig: &str, folder: &Folder, error: &anyhow::Error) {
        let warning = self
            .on_alarm
            .as_ref()
            .filter(|_| !folder.is_in_use())
            .and_then(|command| {
                AlarmCommand::tell_of_failure(command, rig, &folder.0, &in_one_line(error))
            });
        if let Some(warning) = warning {
            tell(format!("warning: {warning}"));
        }
    }

    pub fn is_empty(&self) -> bool {
        self.serve.is_none() && self.on_alarm.is_none() && self.mqtt.is_none()
    }
}

impl Watchers {
    /// What can be refused is done before the run has any files.
    pub fn prepare(
        &mut self,
        arguments: &WatcherArguments,
        rig: &Rig,
        folder: &Folder,
        hub: &Hub,
    ) -> Result<()> {
        // clap would print the URL in its error, with a password if there is one.
        let broker = arguments
            .mqtt
            .as_deref()
            .map(str::parse::<Broker>)
            .transpose();
        let broker =
            broker.map_err(|why| Diagnostic::new("--mqtt cannot take this URL").help(why))?;
        if let Some(address) = &arguments.serve {
            let given = Token::from_environment()?;
            let listening = Listening::on(address)?;
            let url = url_of(listening.address);
            tell(format!("serving on {url}"));
            let is_exposed =
                !listening.address.ip().is_loopback() || arguments.serve_name.is_some();
            if is_exposed && given.as_ref().is_some_and(Token::is_weak) {
                tell(
                    "warning: others can reach the run, and ALIO_TOKEN is short enough to be guessed: use 16 characters or more",
                );
            }
            let (token, file) = given.map_or_else(
                || make_token(listening.address, &url),
                |token| Ok((token, None)),
            )?;
            self.server = Some((
                listening.serve(token, arguments.serve_name.as_deref(), rig, folder, hub)?,
                file,
            ));
            self.url = Some(url);
        }
        self.broker = broker;
        Ok(())
    }

    /// For a run that is sure to start.
    pub fn start(
        &mut self,
        arguments: &WatcherArguments,
        rig: &Rig,
        folder: &Folder,
        hub: &Hub,
    ) -> Result<()> {
        if let Some(broker) = &self.broker {
            self.publisher = Some(Publisher::start(broker, &rig.name(), hub)?);
            tell(format!(
                "publishing to {} under {}",
                broker.place(),
                broker.topic(&rig.name())
            ));
        }
        if let Some(command) = &arguments.on_alarm {
            self.alarm_command = Some(AlarmCommand::start(command, &rig.name(), &folder.0, hub));
        }
        Ok(())
    }

    /// To be called when the hub has ended.
    pub fn finish(self) {
        if let Some((server, _token_file)) = self.server {
            server.finish();
        }
        let warnings = [
            self.publisher.and_then(Publisher::finish),
            self.alarm_command.and_then(AlarmCommand::finish),
        ];
        for warning in warnings.into_iter().flatten() {
            tell(format!("warning: {warning}"));
        }
    }
}

pub fn in_one_line(error: &anyhow::Error) -> String {
    let text = error
        .downcast_ref()
        .map_or_else(|| format!("{error:#}"), Diagnostic::one_line);
    text.replace("\n  = help:", ";").replace('\n', " ")
}

/// One that this computer can open.
fn url_of(mut address: SocketAddr) -> String {
    if address.ip().is_unspecified() {
        address.set_ip(if address.is_ipv4() {
            Ipv4Addr::LOCALHOST.into()
        } else {
            std::net::Ipv6Addr::LOCALHOST.into()
        });
    }
    format!("http://{address}")
}

/// It is printed only if it cannot be kept, and only to a terminal: anything else may be a log.
fn make_token(address: SocketAddr, url: &str) -> Result<(Token, Option<TokenFile>)> {
    let token = Token::make()?;
    let file = match TokenFile::write(&token, address) {
        Ok(file) => Some(file),
        Err(_) if io::stderr().is_terminal() => None,
        Err(error) => {
            let error = Diagnostic::new(format!("cannot keep a token in the home folder: {error}"));
            return Err(error.help("set ALIO_TOKEN").into());
        }
    };
    match &file {
        Some(file) => tell(format!("its token is in {}", file.path().display())),
        None => tell(format!(
            "with its token, the page is at {url}/#token={}",
            token.reveal()
        )),
    }
    Ok((token, file))
}
