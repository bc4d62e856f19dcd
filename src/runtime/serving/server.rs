//! Serves a rig's emulated instruments to other programs.

use std::io::Read;
use std::net::TcpListener;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, SyncSender};
use std::thread;
use std::time::Instant;

use anyhow::{Context, Result};

use index_vec::IndexVec;

use crate::emulation::{Bench, Happening, Pace};
use crate::protocol::LinkSettings;
use crate::rig::{Address, Rig};
use crate::runtime::controls::POLL;
use crate::runtime::platform::PseudoTerminal;
use crate::runtime::port::{self, Reader, Writer, is_idle};
use crate::runtime::{Controls, Speed};
use crate::scan::PortId;
use crate::signal::Time;
use crate::signal::time::from_seconds;

/// Bounds what a client that never stops sending can make the server hold.
const MOST_PENDING: usize = 256;

#[derive(Debug, Clone)]
pub enum Endpoint {
    /// A pseudo-terminal, and where to put a link to it.
    Terminal(Option<PathBuf>),
    Listen(String),
    Device(Address),
}

enum Arrival {
    Bytes(PortId, Vec<u8>),
    Client(PortId, Reader, Writer),
}

struct Socket {
    endpoint: Endpoint,
    link: LinkSettings,
    connection: Option<Connection>,
}

struct Connection {
    writer: Writer,
    /// Tells the reader's thread to let go of its end.
    is_closed: Arc<AtomicBool>,
    _terminal: Option<PseudoTerminal>,
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.is_closed.store(true, Ordering::Relaxed);
    }
}

pub struct Server {
    bench: Bench,
    sockets: IndexVec<PortId, Option<Socket>>,
    factor: f64,
    sender: SyncSender<Arrival>,
    receiver: mpsc::Receiver<Arrival>,
    /// For each port that is served: where a client finds it.
    pub addresses: Vec<(PortId, String)>,
}

impl Server {
    /// `endpoints` has an entry for each of the rig's ports.
    pub fn open(
        rig: &Rig,
        endpoints: IndexVec<PortId, Option<Endpoint>>,
        speed: Speed,
        seed: u64,
    ) -> Result<Self> {
        let is_real_line = endpoints
            .iter()
            .flatten()
            .any(|endpoint| matches!(endpoint, Endpoint::Device(_)));
        let (pace, factor) = match speed {
            Speed::Max => (Pace::None, 1.0),
            Speed::Times(factor) => (
                if is_real_line {
                    Pace::InstrumentOnly
                } else {
                    Pace::Bytewise
                },
                factor,
            ),
        };
        let mut bench = Bench::new(
            &rig.plan,
            &rig.model,
            &endpoints.iter().map(|_| true).collect(),
            pace,
            seed,
        );
        bench.set_origin(Some(Time::ZERO));
        let sockets = endpoints.into_iter().zip(rig.plan.ports());
        let sockets = sockets.map(|(endpoint, (_, link))| {
            Some(Socket {
                endpoint: endpoint?,
                link: link.clone(),
                connection: None,
            })
        });
        let (sender, receiver) = mpsc::sync_channel(MOST_PENDING);
        let mut server = Self {
            bench,
            sockets: sockets.collect(),
            factor,
            sender,
            receiver,
            addresses: Vec::new(),
        };
        for port in server.sockets.indices() {
            let address = match server.sockets[port]
                .as_ref()
                .map(|socket| socket.endpoint.clone())
            {
                Some(Endpoint::Listen(address)) => Some(
                    server
                        .listen(port, &address)
                        .with_context(|| format!("cannot listen on {address}"))?,
                ),
                _ => server.plug_in(port)?,
            };
            server
                .addresses
                .extend(address.map(|address| (port, address)));
        }
        Ok(server)
    }

    pub fn serve(mut self, controls: &Controls) -> Result<()> {
        let (began, factor, mut reply) = (Instant::now(), self.factor, Vec::new());
        let clock = || Time::ZERO + from_seconds(began.elapsed().as_secs_f64() * factor);
        while controls.stop_reason().is_none() {
            let patience =
                from_seconds((self.bench.next_due() - clock()).as_secs_f64() / factor).min(POLL);
            let arrival = if patience.is_zero() {
                self.receiver.try_recv().ok()
            } else {
                self.receiver.recv_timeout(patience).ok()
            };
            let now = clock();
            self.catch_up(now, &mut reply)?;
            match arrival {
                Some(Arrival::Bytes(port, bytes)) => self.bench.send(port, &bytes, now),
                // An instrument has one line, so the newest client takes it.
                Some(Arrival::Client(port, reader, writer)) if self.bench.is_plugged(port) => {
                    self.connect(port, reader, writer, None);
                    self.bench.port_opened(port, now);
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn catch_up(&mut self, now: Time, reply: &mut Vec<u8>) -> Result<()> {
        while let Some((_, happening)) = self.bench.advance(now, reply) {
            let (Happening::Received { port }
            | Happening::Unplugged { port }
            | Happening::Plugged { port }) = happening;
            let Some(socket) = &mut self.sockets[port] else {
                continue;
            };
            match happening {
                // Like a real instrument, it talks on whether or not anyone listens.
                Happening::Received { .. } => socket
                    .connection
                    .iter_mut()
                    .for_each(|connection| _ = connection.writer.write_all(reply)),
                Happening::Unplugged { .. } => socket.connection = None,
                Happening::Plugged { .. } => _ = self.plug_in(port)?,
            }
        }
        Ok(())
    }

    fn plug_in(&mut self, port: PortId) -> Result<Option<String>> {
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

    fn listen(&self, port: PortId, address: &str) -> Result<String> {
        // A bare port number is served to this machine only.
        let listener = match address.trim_start_matches(':').parse::<u16>() {
            Ok(number) => TcpListener::bind(("127.0.0.1", number)),
            Err(_) => TcpListener::bind(address.trim_start_matches("tcp://")),
        }?;
        let (bound, sender) = (listener.local_addr()?, self.sender.clone());
        thread::spawn(move || {
            for client in listener.incoming() {
                match client.and_then(port::split_socket) {
                    Ok((reader, writer)) => _ = sender.send(Arrival::Client(port, reader, writer)),
                    Err(_) => thread::sleep(POLL),
                }
            }
        });
        Ok(format!("tcp://{bound}"))
    }

    fn connect(
        &mut self,
        port: PortId,
        mut reader: Reader,
        writer: Writer,
        terminal: Option<PseudoTerminal>,
    ) {
        let (is_closed, sender) = (Arc::<AtomicBool>::default(), self.sender.clone());
        if let Some(socket) = &mut self.sockets[port] {
            socket.connection = Some(Connection {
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
                        _ = sender.send(Arrival::Bytes(port, buffer[..count].into()))
                    }
                    Err(error) if is_idle(&error) => {}
                    _ => break,
                }
            }
        });
    }
}
