//! The HTTP server: the API, the metrics and the page, on one thread of its own.

mod address;
mod charts;
mod commands;
mod connections;
mod downloads;
mod guard;
mod metrics;
mod reply;
mod routes;
mod streams;

use std::net::{SocketAddr, TcpListener};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

pub use address::ListenAddress;
use commands::Commands;
pub use commands::{STOP_TIME, is_stop};
use guard::AccessControl;
use hyper::body::Bytes;
use streams::Streams;
use tokio::sync::{Semaphore, watch};

use super::{Token, json};
use crate::hub::Hub;
use crate::record::Folder;
use crate::rig::Rig;
use crate::run::{lock, wall_clock};
use crate::source::{Diagnostic, Result};

/// The page asks every second. If one is open, the server stays long enough to tell it how the run has ended.
const LAST_CALL: Duration = Duration::from_millis(1500);
/// For each part of a request, and so also for a connection that is idle.
const REQUEST_TIME: Duration = Duration::from_secs(10);
/// Files and whole histories that are on their way at one time.
const MOST_LARGE_REPLIES: usize = 4;

/// A port that is taken, and not yet served.
pub struct Listening {
    listener: TcpListener,
    pub address: SocketAddr,
}

pub struct WebServer {
    site: Arc<Site>,
    close: watch::Sender<bool>,
    thread: JoinHandle<()>,
}

/// What all requests share.
struct Site {
    name: String,
    instance: String,
    description: Bytes,
    folder: Folder,
    hub: Hub,
    guard: AccessControl,
    streams: Streams,
    commands: Commands,
    large_replies: Arc<Semaphore>,
    last_asked_for_status: Mutex<Option<Instant>>,
}

impl Listening {
    pub fn on(address: &ListenAddress) -> Result<Self> {
        let listening = TcpListener::bind(address.0).and_then(|listener| {
            listener.set_nonblocking(true)?;
            Ok(Self {
                address: listener.local_addr()?,
                listener,
            })
        });
        listening.map_err(|error| {
            Diagnostic::new(format!("cannot listen on {}: {error}", address.0))
                .help("give an address of this computer, and a port that is free; port 0 takes any")
        })
    }

    /// `public_name` is the host by which a proxy offers it to others.
    pub fn serve(
        self,
        token: Token,
        public_name: Option<&str>,
        rig: &Rig,
        folder: &Folder,
        hub: &Hub,
    ) -> std::io::Result<WebServer> {
        let site = Arc::new(Site {
            name: rig.name(),
            instance: wall_clock().to_string(),
            description: json::rig(&rig.name(), &rig.plan).into(),
            folder: folder.clone(),
            hub: hub.clone(),
            guard: AccessControl::new(token, self.address.ip(), public_name),
            streams: Streams::start(rig, hub),
            commands: Commands::new(),
            large_replies: Arc::new(Semaphore::new(MOST_LARGE_REPLIES)),
            last_asked_for_status: Mutex::default(),
        });
        let runtime = super::runtime()?;
        let listener = {
            let _inside = runtime.enter();
            tokio::net::TcpListener::from_std(self.listener)?
        };
        let ((close, closing), own) = (watch::channel(false), site.clone());
        let thread = thread::spawn(move || {
            runtime.block_on(connections::serve(listener, own, closing));
            runtime.shutdown_background();
        });
        Ok(WebServer {
            site,
            close,
            thread,
        })
    }
}

impl WebServer {
    /// To be called when the hub has ended. Replies that are under way get a moment to arrive.
    pub fn finish(self) {
        let last_asked = *lock(&self.site.last_asked_for_status);
        if let Some(last) = last_asked {
            thread::sleep(LAST_CALL.saturating_sub(last.elapsed()));
        }
        let _ = self.close.send(true);
        let _ = self.thread.join();
    }
}
