//! Serial ports and sockets, behind one pair of a reader and a writer.

use std::fs::{File, TryLockError};
use std::io::{self, ErrorKind, Read, Write};
use std::net::{Shutdown, TcpStream, ToSocketAddrs};
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use serialport::{ClearBuffer, SerialPort};

use super::{lock, platform};
use crate::protocol::LinkSettings;
use crate::rig::Address;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// A port that does not take bytes in this time is stuck, and a scan must not wait for it.
const WRITE_TIMEOUT: Duration = Duration::from_millis(20);

/// Its reads time out several times a second.
pub type Reader = Box<dyn Read + Send>;

pub enum Writer {
    Serial(Box<dyn SerialPort>),
    Socket(TcpStream),
}

#[derive(Debug, thiserror::Error)]
#[error("cannot open {address}: {cause}\n  = help: {remedy}")]
pub struct OpenError {
    address: Address,
    cause: String,
    remedy: &'static str,
    /// It may turn up later, as an instrument that is switched on does.
    pub is_absent: bool,
}

impl OpenError {
    fn absent(address: &Address, cause: impl ToString, remedy: &'static str) -> Self {
        Self {
            address: address.clone(),
            cause: cause.to_string(),
            remedy,
            is_absent: true,
        }
    }

    fn refused(address: &Address, cause: impl ToString, remedy: &'static str) -> Self {
        Self {
            is_absent: false,
            ..Self::absent(address, cause, remedy)
        }
    }

    fn busy(address: &Address) -> Self {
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

pub fn open(address: &Address, link: &LinkSettings) -> Result<(Reader, Writer), OpenError> {
    match address {
        Address::Device(path) => open_serial(path, link).map_err(|error| match error.kind() {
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
        Address::Tcp(socket) => (connect(socket).and_then(split_socket)).map_err(|error| {
            OpenError::absent(
                address,
                error,
                "check the address, and that the instrument is switched on",
            )
        }),
        Address::Emulated => Err(OpenError::refused(
            address,
            "it is not a real port",
            "give a device or tcp://host:port",
        )),
    }
}

fn open_serial(path: &str, link: &LinkSettings) -> serialport::Result<(Reader, Writer)> {
    let builder = serialport::new(path, link.baud)
        .data_bits(link.data_bits)
        .parity(link.parity)
        .stop_bits(link.stop_bits);
    let port = platform::open_serial(builder.flow_control(link.flow))?;
    // What came before the port was opened answers nothing that we have asked.
    port.clear(ClearBuffer::Input)?;
    split_serial(port)
}

pub fn split_serial(mut port: Box<dyn SerialPort>) -> serialport::Result<(Reader, Writer)> {
    let mut reader = port.try_clone()?;
    port.set_timeout(WRITE_TIMEOUT)?;
    reader.set_timeout(platform::READ_TIMEOUT)?;
    Ok((reader, Writer::Serial(port)))
}

fn connect(socket: &str) -> io::Result<TcpStream> {
    let mut outcome = Err(io::Error::other("the host has no address"));
    for candidate in socket.to_socket_addrs()? {
        outcome = outcome.or_else(|_| TcpStream::connect_timeout(&candidate, CONNECT_TIMEOUT));
    }
    outcome
}

pub fn split_socket(stream: TcpStream) -> io::Result<(Reader, Writer)> {
    stream.set_nonblocking(false)?;
    stream.set_nodelay(true)?;
    stream.set_read_timeout(Some(platform::READ_TIMEOUT))?;
    stream.set_write_timeout(Some(WRITE_TIMEOUT))?;
    Ok((Box::new(stream.try_clone()?), Writer::Socket(stream)))
}

/// True for the errors that only mean "nothing has come yet".
pub fn is_idle(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        ErrorKind::TimedOut | ErrorKind::WouldBlock | ErrorKind::Interrupted
    )
}

impl Writer {
    pub fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        match self {
            Self::Serial(port) => port.write_all(bytes),
            Self::Socket(stream) => stream.write_all(bytes),
        }
    }

    /// Waits until the bytes have left. Flow control can hold them for ever, so it does not wait past `deadline`.
    fn drain(&mut self, deadline: Instant) -> bool {
        match self {
            Self::Serial(port) => loop {
                match port.bytes_to_write() {
                    Ok(1..) if Instant::now() < deadline => {
                        std::thread::sleep(Duration::from_millis(5))
                    }
                    Ok(1..) => break false,
                    _ => break true,
                }
            },
            Self::Socket(stream) => stream.shutdown(Shutdown::Write).is_ok(),
        }
    }

    /// Drops what has not left, so that closing cannot block and stale outputs cannot go out later.
    pub fn discard(self) {
        match self {
            Self::Serial(port) => _ = port.clear(ClearBuffer::Output),
            Self::Socket(stream) => _ = stream.shutdown(Shutdown::Both),
        }
    }
}

/// The writing end of a run's port. The scan task and the watchdog share it, and it outlives reconnections.
#[derive(Clone)]
pub struct SharedPort {
    address: Address,
    link: LinkSettings,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    writer: Option<Writer>,
    write_error: Option<String>,
    /// The watchdog has spoken, and a scan task that wakes up again must not undo that.
    is_final: bool,
    claim: Option<Claim>,
}

impl SharedPort {
    pub fn new(address: &Address, link: &LinkSettings) -> Result<Self, OpenError> {
        let state = State {
            claim: claim_socket(address)?,
            ..State::default()
        };
        Ok(Self {
            address: address.clone(),
            link: link.clone(),
            state: Arc::new(Mutex::new(state)),
        })
    }

    pub fn address(&self) -> &Address {
        &self.address
    }

    pub fn is_socket(&self) -> bool {
        matches!(self.address, Address::Tcp(_))
    }

    pub fn open(&self) -> Result<Reader, OpenError> {
        let (reader, writer) = open(&self.address, &self.link)?;
        let mut state = lock(&self.state);
        (state.writer, state.write_error) = (Some(writer), None);
        Ok(reader)
    }

    /// An error is kept for the port's own thread, which reports the port as lost.
    pub fn send(&self, bytes: &[u8]) {
        let state = &mut *lock(&self.state);
        if let (Some(writer), None, false) = (&mut state.writer, &state.write_error, state.is_final)
        {
            state.write_error = writer
                .write_all(bytes)
                .err()
                .map(|error| format!("it does not take bytes ({error})"));
        }
    }

    pub fn send_last(&self, bytes: &[u8]) {
        let state = &mut *lock(&self.state);
        state.is_final = true;
        state.write_error = state
            .writer
            .as_mut()
            .and_then(|writer| writer.write_all(bytes).err())
            .map(|error| error.to_string());
    }

    pub fn write_error(&self) -> Option<String> {
        lock(&self.state).write_error.clone()
    }

    pub fn discard(&self) {
        let writer = lock(&self.state).writer.take();
        writer.into_iter().for_each(Writer::discard);
    }

    /// Drains the port and closes it. The error says why the last bytes may not have left.
    pub fn close(&self) -> Result<(), String> {
        const LONGEST_BACKLOG: usize = 200;
        let _claim = lock(&self.state).claim.take();
        let Some(mut writer) = lock(&self.state).writer.take() else {
            return Ok(());
        };
        if !writer
            .drain(Instant::now() + Duration::from_secs(1) + self.link.wire_time(LONGEST_BACKLOG))
            && !self.is_socket()
        {
            writer.discard();
            return Err("flow control holds its last bytes back".into());
        }
        self.write_error().map_or(Ok(()), Err)
    }
}

/// A serial port has a lock of its own. For a socket, a file stands in, which keeps out a second alio on this machine.
struct Claim {
    path: PathBuf,
    _lock: File,
}

impl Drop for Claim {
    fn drop(&mut self) {
        let _ = std::fs::remove_file(&self.path);
    }
}

fn claim_socket(address: &Address) -> Result<Option<Claim>, OpenError> {
    let Address::Tcp(socket) = address else {
        return Ok(None);
    };
    let name = socket
        .replace("localhost", "127.0.0.1")
        .replace(|c: char| !c.is_ascii_alphanumeric(), "-");
    let path = std::env::temp_dir().join(format!("alio-{name}.lock"));
    let Ok(file) = File::create_new(&path).or_else(|_| File::open(&path)) else {
        return Ok(None);
    };
    match file.try_lock() {
        Err(TryLockError::WouldBlock) => Err(OpenError::busy(address)),
        _ => Ok(Some(Claim { path, _lock: file })),
    }
}
