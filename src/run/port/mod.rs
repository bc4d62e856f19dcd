//! Serial ports and sockets, behind one pair of a reader and a writer.

mod connection;
mod shared;

use std::io::{self, ErrorKind, Read, Write};
use std::net::{Shutdown, TcpStream, ToSocketAddrs};
use std::time::{Duration, Instant};

use serialport::{ClearBuffer, SerialPort};
use socket2::SockRef;

pub use connection::Connection;
pub use shared::SharedPort;

use super::platform;
use crate::protocol::LinkSettings;
use crate::rig::PortAddress;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// An instrument that is only written to shows no other sign that its connection is dead.
const LONGEST_RETRANSMISSION: Duration = Duration::from_secs(5);

/// The reading end of a port. Its reads time out several times a second.
pub type PortReader = Box<dyn Read + Send>;

/// The writing end of a port.
pub enum PortWriter {
    Serial(platform::Serial),
    Socket(TcpStream),
}

/// Why a port could not be opened, and what the user can do about it.
#[derive(Debug, thiserror::Error)]
#[error("cannot open {address}: {cause}\n  = help: {remedy}")]
pub struct OpenError {
    address: PortAddress,
    cause: String,
    remedy: &'static str,
    /// The port may turn up later, as when an instrument is switched on.
    pub is_absent: bool,
}

impl OpenError {
    fn absent(address: &PortAddress, cause: impl ToString, remedy: &'static str) -> Self {
        Self {
            address: address.clone(),
            cause: cause.to_string(),
            remedy,
            is_absent: true,
        }
    }

    fn refused(address: &PortAddress, cause: impl ToString, remedy: &'static str) -> Self {
        Self {
            is_absent: false,
            ..Self::absent(address, cause, remedy)
        }
    }

    fn busy(address: &PortAddress) -> Self {
        Self::refused(
            address,
            "it is busy",
            "another program, perhaps another alio, has it in use: stop that first",
        )
    }

    pub fn one_line(&self) -> String {
        format!(
            "cannot open {}: {}; {}",
            self.address, self.cause, self.remedy
        )
    }
}

pub fn open(
    address: &PortAddress,
    link: &LinkSettings,
) -> Result<(PortReader, PortWriter), OpenError> {
    match address {
        PortAddress::Device(path) => open_serial(path, link).map_err(|error| match error.kind() {
            serialport::ErrorKind::Io(ErrorKind::PermissionDenied) => {
                OpenError::refused(address, "permission denied", platform::PERMISSION_REMEDY)
            }
            _ if platform::is_busy(path, &error) => OpenError::busy(address),
            serialport::ErrorKind::Io(ErrorKind::NotFound) | serialport::ErrorKind::NoDevice => {
                OpenError::absent(
                    address,
                    "there is no such port",
                    "check that the adapter is plugged in; `alio ports` lists the ports",
                )
            }
            _ => OpenError::refused(
                address,
                error,
                "check that it is a serial port, and that it has these line settings",
            ),
        }),
        PortAddress::Tcp(socket) => (connect(socket).and_then(split_socket)).map_err(|error| {
            OpenError::absent(
                address,
                error,
                "check the address, and that the instrument is switched on",
            )
        }),
        PortAddress::Emulated => Err(OpenError::refused(
            address,
            "it is not a real port",
            "give a device or tcp://host:port",
        )),
    }
}

fn open_serial(path: &str, link: &LinkSettings) -> serialport::Result<(PortReader, PortWriter)> {
    let mut builder = serialport::new(path, link.baud)
        .data_bits(link.data_bits)
        .parity(link.parity)
        .stop_bits(link.stop_bits);
    if let Some(level) = link.dtr {
        builder = builder.dtr_on_open(level);
    }
    let mut port = platform::open_serial(path, builder.flow_control(link.flow), link)?;
    if !platform::is_pseudo_terminal(path) {
        link.dtr
            .map_or(Ok(()), |level| port.write_data_terminal_ready(level))?;
        link.rts
            .map_or(Ok(()), |level| port.write_request_to_send(level))?;
    }
    // Bytes from before the port was opened are not a reply to any of alio's requests.
    port.clear(ClearBuffer::Input)?;
    split_serial(port)
}

pub fn split_serial(port: Box<dyn SerialPort>) -> serialport::Result<(PortReader, PortWriter)> {
    let port = platform::Serial::new(port)?;
    Ok((port.reader()?, PortWriter::Serial(port)))
}

fn connect(socket: &str) -> io::Result<TcpStream> {
    let mut outcome = Err(io::Error::other("the host has no address"));
    for candidate in socket.to_socket_addrs()? {
        outcome = outcome.or_else(|_| TcpStream::connect_timeout(&candidate, CONNECT_TIMEOUT));
    }
    let stream = outcome?;
    // A socket that is given up, or whose process is killed, must not go on sending old outputs.
    SockRef::from(&stream).set_linger(Some(Duration::ZERO))?;
    platform::limit_retransmission(&stream, LONGEST_RETRANSMISSION)?;
    Ok(stream)
}

pub fn split_socket(stream: TcpStream) -> io::Result<(PortReader, PortWriter)> {
    stream.set_nonblocking(false)?;
    stream.set_nodelay(true)?;
    stream.set_read_timeout(Some(platform::READ_TIMEOUT))?;
    stream.set_write_timeout(Some(platform::WRITE_TIMEOUT))?;
    Ok((Box::new(stream.try_clone()?), PortWriter::Socket(stream)))
}

/// True for the errors that only mean "nothing has come yet".
pub fn is_idle(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        ErrorKind::TimedOut | ErrorKind::WouldBlock | ErrorKind::Interrupted
    )
}

impl PortWriter {
    pub fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        match self {
            Self::Serial(port) => port.write_all(bytes),
            Self::Socket(stream) => stream.write_all(bytes),
        }
    }

    /// Another reading end, for when a thread that may have hung holds the first.
    fn reader(&self) -> io::Result<PortReader> {
        Ok(match self {
            Self::Serial(port) => port.reader()?,
            Self::Socket(stream) => Box::new(stream.try_clone()?),
        })
    }

    /// Closes the port once its bytes have left. They can be held up for ever, so at `deadline` they are dropped.
    fn close(self, deadline: Instant) -> Result<(), &'static str> {
        loop {
            let hindrance = match &self {
                Self::Serial(port) if port.has_unsent() => "flow control holds its last bytes back",
                Self::Socket(stream) if platform::has_unacknowledged(stream) => {
                    "its last bytes have not arrived"
                }
                _ => break,
            };
            if Instant::now() >= deadline {
                self.discard();
                return Err(hindrance);
            }
            std::thread::sleep(Duration::from_millis(5));
        }
        if let Self::Socket(stream) = self {
            let _ = SockRef::from(&stream).set_linger(None);
            let _ = stream.shutdown(Shutdown::Write);
        }
        Ok(())
    }

    /// Drops what has not left, so that closing cannot block and stale outputs cannot go out later.
    pub fn discard(self) {
        match self {
            Self::Serial(port) => port.discard(),
            // Shutting down the read side ends the reader. A full shutdown would queue behind the old bytes.
            Self::Socket(stream) => _ = stream.shutdown(Shutdown::Read),
        }
    }
}
