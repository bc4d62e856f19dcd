//! COM ports.
//!
//! A write on Windows waits until its bytes have left, a read holds up a write, and one timeout counts for both. So a
//! thread does the writing, and a read asks only for bytes that are there. The handle is never duplicated, because
//! every child process would inherit the copy and keep the port busy.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read};
use std::path::Path;
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use serialport::{ClearBuffer, FlowControl, SerialPort, SerialPortBuilder};

use crate::protocol::LinkSettings;
use crate::run::lock;
use crate::run::platform::READ_TIMEOUT;

/// The most bytes that may wait to be written, which is as many as a Unix driver holds.
const MOST_QUEUED: usize = 4096;
/// The port's timeout. Each write takes a tenth of this on the line, so only flow control makes one time out.
const TIMEOUT: Duration = Duration::from_secs(1);
const LOOK_EVERY: Duration = Duration::from_millis(1);

/// An open COM port, with a thread that writes what is queued.
pub struct Serial(Arc<SerialState>);

struct SerialReader(Arc<SerialState>);

struct SerialState {
    port: Mutex<Box<dyn SerialPort>>,
    queue: Mutex<WriteQueue>,
    changed: Condvar,
}

#[derive(Default)]
struct WriteQueue {
    /// The bytes to be sent, including those that are being written.
    bytes: VecDeque<u8>,
    error: Option<String>,
    /// The driver still had bytes when it was last asked.
    is_draining: bool,
    is_closed: bool,
}

impl Serial {
    pub fn new(mut port: Box<dyn SerialPort>) -> io::Result<Self> {
        port.set_timeout(TIMEOUT)?;
        let largest_write = (port.baud_rate()? as usize / 120).max(1);
        let shared = Arc::new(SerialState {
            port: Mutex::new(port),
            queue: Mutex::default(),
            changed: Condvar::new(),
        });
        let own = shared.clone();
        thread::spawn(move || own.write_until_closed(largest_write));
        Ok(Self(shared))
    }

    pub fn reader(&self) -> io::Result<Box<dyn Read + Send>> {
        Ok(Box::new(SerialReader(self.0.clone())))
    }

    pub fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        let mut queue = lock(&self.0.queue);
        queue.check()?;
        if queue.bytes.len() > MOST_QUEUED {
            return Err(ErrorKind::TimedOut.into());
        }
        queue.bytes.extend(bytes);
        self.0.changed.notify_one();
        Ok(())
    }

    pub fn has_unsent(&self) -> bool {
        let queue = lock(&self.0.queue);
        !queue.bytes.is_empty() || queue.is_draining
    }

    pub fn discard(self) {}
}

/// Bytes that have not left by now are discarded.
impl Drop for Serial {
    fn drop(&mut self) {
        lock(&self.0.queue).is_closed = true;
        self.0.changed.notify_one();
    }
}

impl WriteQueue {
    fn check(&self) -> io::Result<()> {
        self.error
            .as_deref()
            .map_or(Ok(()), |why| Err(io::Error::other(why)))
    }
}

impl SerialState {
    fn write_until_closed(&self, largest_write: usize) {
        loop {
            let is_idle = |queue: &mut WriteQueue| {
                queue.bytes.is_empty() && !queue.is_draining && !queue.is_closed
            };
            let queue = self
                .changed
                .wait_while(lock(&self.queue), is_idle)
                .unwrap_or_else(PoisonError::into_inner);
            if queue.is_closed {
                let has_unsent = !queue.bytes.is_empty() || queue.is_draining;
                drop(queue);
                if has_unsent {
                    let _ = lock(&self.port).clear(ClearBuffer::Output);
                }
                return;
            }
            let piece: Vec<u8> = queue.bytes.iter().take(largest_write).copied().collect();
            drop(queue);
            let written = self.write(&piece);
            let is_held_up = matches!(written, Ok((0, _)));
            let mut queue = lock(&self.queue);
            match written {
                Ok((count, is_draining)) => {
                    queue.bytes.drain(..count);
                    queue.is_draining = is_draining;
                }
                Err(error) => return queue.error = Some(error.to_string()),
            }
            drop(queue);
            if is_held_up {
                // The pause lets the reader lock the port too.
                thread::sleep(LOOK_EVERY);
            }
        }
    }

    /// Returns how many bytes the driver has taken, and whether it still holds any.
    fn write(&self, bytes: &[u8]) -> io::Result<(usize, bool)> {
        let mut port = lock(&self.port);
        let count = if bytes.is_empty() {
            0
        } else {
            port.write(bytes)?
        };
        Ok((count.min(bytes.len()), port.bytes_to_write()? > 0))
    }
}

impl Read for SerialReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let began = Instant::now();
        while began.elapsed() < READ_TIMEOUT {
            lock(&self.0.queue).check()?;
            let mut port = lock(&self.0.port);
            let count = buffer.len().min(port.bytes_to_read()? as usize);
            if count > 0 {
                return port.read(&mut buffer[..count]);
            }
            drop(port);
            thread::sleep(LOOK_EVERY);
        }
        Err(ErrorKind::TimedOut.into())
    }
}

pub const PERMISSION_REMEDY: &str = "close the other program that has the port open";

/// Windows lets only one program at a time open a port. It leaves DTR and RTS low where Unix raises them, and an
/// Arduino Leonardo is silent without DTR. Not every port has those lines, so a failure to raise them is ignored.
pub fn open_serial(
    _path: &str,
    builder: SerialPortBuilder,
    link: &LinkSettings,
) -> serialport::Result<Box<dyn SerialPort>> {
    let mut port = builder.open()?;
    if link.flow != FlowControl::Hardware && link.rts.is_none() {
        let _ = port.write_request_to_send(true);
    }
    if link.dtr.is_none() {
        let _ = port.write_data_terminal_ready(true);
    }
    Ok(port)
}

pub fn is_pseudo_terminal(_path: &str) -> bool {
    false
}

pub fn is_busy(path: &str, error: &serialport::Error) -> bool {
    let is_listed = serialport::available_ports()
        .unwrap_or_default()
        .iter()
        .any(|port| port.port_name.eq_ignore_ascii_case(path));
    error.kind() == serialport::ErrorKind::NoDevice && is_listed
}

/// Windows has no pseudo-terminals, so this type has no values.
pub enum PseudoTerminal {}

impl PseudoTerminal {
    pub fn create(_link: Option<&Path>) -> io::Result<(Self, Box<dyn SerialPort>)> {
        Err(io::Error::new(
            io::ErrorKind::Unsupported,
            "pseudo-terminals need Unix: use --listen 127.0.0.1:5025 instead",
        ))
    }

    pub fn path(&self) -> &Path {
        match *self {}
    }
}
