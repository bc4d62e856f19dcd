//! The places at which emulated instruments are served: pseudo-terminals, TCP and real lines.

use std::io::Read;
use std::net::TcpListener;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, SyncSender};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use index_vec::IndexVec;

use crate::protocol::LinkSettings;
use crate::rig::PortAddress;
use crate::run::platform::PseudoTerminal;
use crate::run::port::{self, PortReader, PortWriter, is_idle};
use crate::scan::{Plan, PortId};

/// The endpoint of each of a rig's ports, or `None` for a port that is not served.
pub type Endpoints = IndexVec<PortId, Option<Endpoint>>;

/// Bounds what a client that never stops sending can make the server hold.
const MOST_PENDING: usize = 256;
const ACCEPT_PAUSE: Duration = Duration::from_millis(10);

/// Where a controller reaches an emulated port.
#[derive(Debug, Clone)]
pub enum Endpoint {
    /// A pseudo-terminal, and where to put a link to it.
    Terminal(Option<PathBuf>),
    Listen(String),
    Device(PortAddress),
}

/// What the ports' threads pass to the server: bytes, or a new TCP client.
pub enum Arrival {
    /// Bytes from a port, with the time at which they came.
    Bytes(PortId, Vec<u8>, Instant),
    Client(PortId, PortReader, PortWriter),
}

struct Socket {
    endpoint: Endpoint,
    link: LinkSettings,
    connection: Option<ServedPeer>,
}

struct ServedPeer {
    writer: PortWriter,
    /// Tells the reader's thread to let go of its end.
    is_closed: Arc<AtomicBool>,
    _terminal: Option<PseudoTerminal>,
}

impl Drop for ServedPeer {
    fn drop(&mut self) {
        self.is_closed.store(true, Ordering::Relaxed);
    }
}

/// The open endpoints of all served ports, with the threads that accept clients and read from them.
pub struct Sockets {
    sockets: IndexVec<PortId, Option<Socket>>,
    sender: SyncSender<Arrival>,
    receiver: mpsc::Receiver<Arrival>,
    /// Tells the listeners' threads to let go of their addresses.
    is_closed: Arc<AtomicBool>,
    listeners: Vec<thread::JoinHandle<()>>,
    /// For each port that is served: where a client finds it.
    pub addresses: Vec<(PortId, String)>,
}

/// Waits for the listeners to close, because the next scenario may want the same address.
impl Drop for Sockets {
    fn drop(&mut self) {
        self.is_closed.store(true, Ordering::Relaxed);
        for listener in self.listeners.drain(..) {
            let _ = listener.join();
        }
    }
}

impl Sockets {
    pub fn open(plan: &Plan, endpoints: &Endpoints) -> Result<Self> {
        let sockets = endpoints
            .iter()
            .zip(plan.ports())
            .map(|(endpoint, (_, link))| {
                Some(Socket {
                    endpoint: endpoint.clone()?,
                    link: link.clone(),
                    connection: None,
                })
            });
        let (sender, receiver) = mpsc::sync_channel(MOST_PENDING);
        let mut all = Self {
            sockets: sockets.collect(),
            sender,
            receiver,
            is_closed: Arc::default(),
            listeners: Vec::new(),
            addresses: Vec::new(),
        };
        for (port, endpoint) in endpoints.iter_enumerated() {
            let address = match endpoint {
                Some(Endpoint::Listen(address)) => Some(
                    all.listen(port, address)
                        .with_context(|| format!("cannot listen on {address}"))?,
                ),
                _ => all.plug_in(port)?,
            };
            all.addresses.extend(address.map(|address| (port, address)));
        }
        Ok(all)
    }

    pub fn wait(&self, most: Duration) -> Option<Arrival> {
        if most.is_zero() {
            self.receiver.try_recv().ok()
        } else {
            self.receiver.recv_timeout(most).ok()
        }
    }

    /// A sleep ends a tenth of a millisecond late or more, which a host would take for the instrument's slowness. So the
    /// last part of the time is spent awake.
    pub fn wait_exactly(&self, time: Duration) -> Option<Arrival> {
        const AWAKE: Duration = Duration::from_micros(250);
        let began = Instant::now();
        let mut arrival = self.wait(time.saturating_sub(AWAKE));
        while arrival.is_none() && began.elapsed() < time {
            arrival = self.receiver.try_recv().ok();
        }
        arrival
    }

    /// Sends to the client, if there is one. Like a real instrument, the emulator talks whether or not anyone listens.
    pub fn send(&mut self, port: PortId, bytes: &[u8]) {
        if let Some(Socket {
            connection: Some(connection),
            ..
        }) = &mut self.sockets[port]
        {
            let _ = connection.writer.write_all(bytes);
        }
    }

    pub fn unplug(&mut self, port: PortId) {
        if let Some(socket) = &mut self.sockets[port] {
            socket.connection = None;
        }
    }

    /// Opens the port's device or pseudo-terminal, and returns its address. `None` for a port on TCP or not served.
    pub fn plug_in(&mut self, port: PortId) -> Result<Option<String>> {
        let Some(socket) = &self.sockets[port] else {
            return Ok(None);
        };
        let (address, (reader, writer), terminal) = match &socket.endpoint {
            Endpoint::Listen(_) => return Ok(None),
            Endpoint::Device(address) => (
                address.to_string(),
                port::open(address, &socket.link)?,
                None,
            ),
            Endpoint::Terminal(link) => {
                let place = link
                    .as_ref()
                    .map_or(String::new(), |link| format!(" at {}", link.display()));
                let (terminal, master) = PseudoTerminal::create(link.as_deref())
                    .with_context(|| format!("cannot make a pseudo-terminal{place}"))?;
                (
                    terminal.path().display().to_string(),
                    port::split_serial(master)?,
                    Some(terminal),
                )
            }
        };
        self.connect(port, reader, writer, terminal);
        Ok(Some(address))
    }

    fn listen(&mut self, port: PortId, address: &str) -> Result<String> {
        // A bare port number is served to this machine only.
        let listener = match address.trim_start_matches(':').parse::<u16>() {
            Ok(number) => TcpListener::bind(("127.0.0.1", number)),
            Err(_) => TcpListener::bind(address.trim_start_matches("tcp://")),
        }?;
        listener.set_nonblocking(true)?;
        let (bound, sender, is_closed) = (
            listener.local_addr()?,
            self.sender.clone(),
            self.is_closed.clone(),
        );
        self.listeners.push(thread::spawn(move || {
            while !is_closed.load(Ordering::Relaxed) {
                let client = listener
                    .accept()
                    .and_then(|(client, _)| port::split_socket(client));
                let Ok((reader, writer)) = client else {
                    thread::sleep(ACCEPT_PAUSE);
                    continue;
                };
                // The old client may have filled the queue, and nobody empties it once the server is gone.
                let mut arrival = Arrival::Client(port, reader, writer);
                while let Err(mpsc::TrySendError::Full(back)) = sender.try_send(arrival) {
                    if is_closed.load(Ordering::Relaxed) {
                        return;
                    }
                    arrival = back;
                    thread::yield_now();
                }
            }
        }));
        Ok(format!("tcp://{bound}"))
    }

    pub fn connect(
        &mut self,
        port: PortId,
        mut reader: PortReader,
        writer: PortWriter,
        terminal: Option<PseudoTerminal>,
    ) {
        let (is_closed, sender) = (Arc::<AtomicBool>::default(), self.sender.clone());
        if let Some(socket) = &mut self.sockets[port] {
            socket.connection = Some(ServedPeer {
                writer,
                is_closed: is_closed.clone(),
                _terminal: terminal,
            });
        }
        thread::spawn(move || {
            let mut buffer = [0; 4096];
            while !is_closed.load(Ordering::Relaxed) {
                match reader.read(&mut buffer) {
                    Ok(count @ 1..) => {
                        _ = sender.send(Arrival::Bytes(
                            port,
                            buffer[..count].into(),
                            Instant::now(),
                        ))
                    }
                    Err(error) if is_idle(&error) => {}
                    _ => break,
                }
            }
        });
    }
}
