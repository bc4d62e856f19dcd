//! Serial ports and pseudo-terminals on Unix.

use std::fs;
use std::io::{self, Read};
use std::os::fd::{AsRawFd, BorrowedFd};
use std::path::{Path, PathBuf};

use rustix::fs::{FlockOperation, OFlags};
use rustix::io::FdFlags;
use serialport::{ClearBuffer, SerialPort, SerialPortBuilder, TTYPort};

use crate::protocol::LinkSettings;
use crate::run::platform::{READ_TIMEOUT, WRITE_TIMEOUT};

/// An open port. The system queues what is written, and sends it at the line's pace.
pub struct Serial(Box<dyn SerialPort>);

impl Serial {
    pub fn new(mut port: Box<dyn SerialPort>) -> io::Result<Self> {
        port.set_timeout(WRITE_TIMEOUT)?;
        Ok(Self(port))
    }

    pub fn reader(&self) -> io::Result<Box<dyn Read + Send>> {
        let mut reader = self.0.try_clone()?;
        reader.set_timeout(READ_TIMEOUT)?;
        Ok(reader)
    }

    pub fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.0.write_all(bytes)
    }

    pub fn has_unsent(&self) -> bool {
        self.0.bytes_to_write().is_ok_and(|count| count > 0)
    }

    pub fn discard(self) {
        let _ = self.0.clear(ClearBuffer::Output);
    }
}

pub const PERMISSION_REMEDY: &str =
    "join the group that owns it (often: sudo usermod -aG dialout $USER), and log in again";

/// Opens the port with an advisory lock, which binds root too, and in exclusive mode, which binds programs that
/// take no lock. A pseudo-terminal gets only the lock, because the mode would outlive a client that is killed.
pub fn open_serial(
    path: &str,
    builder: SerialPortBuilder,
    _link: &LinkSettings,
) -> serialport::Result<Box<dyn SerialPort>> {
    let port = builder.exclusive(false).open_native()?;
    rustix::fs::flock(descriptor(&port), FlockOperation::NonBlockingLockExclusive)
        .map_err(io::Error::from)?;
    if !is_pseudo_terminal(path) {
        rustix::termios::ioctl_tiocexcl(descriptor(&port)).map_err(io::Error::from)?;
    }
    never_block(&port)?;
    Ok(Box::new(port))
}

/// Recognises a pseudo-terminal by the names that Linux, the BSDs and macOS give them.
pub fn is_pseudo_terminal(path: &str) -> bool {
    let device = fs::canonicalize(path).unwrap_or_default();
    device
        .parent()
        .is_some_and(|folder| folder.ends_with("pts"))
        || device.to_string_lossy().starts_with("/dev/ttys")
}

pub fn is_busy(path: &str, error: &serialport::Error) -> bool {
    use serialport::ErrorKind::{Io, NoDevice};
    matches!(
        error.kind(),
        NoDevice | Io(io::ErrorKind::WouldBlock | io::ErrorKind::ResourceBusy)
    ) && Path::new(path).exists()
}

/// Makes the port non-blocking, because a blocking write that does not fit in the buffer outlasts its timeout.
fn never_block(port: &TTYPort) -> io::Result<()> {
    Ok(rustix::fs::fcntl_setfl(descriptor(port), OFlags::NONBLOCK)?)
}

#[expect(unsafe_code, reason = "serialport offers only a raw descriptor")]
fn descriptor(port: &TTYPort) -> BorrowedFd<'_> {
    // SAFETY: the port keeps its descriptor open for as long as it is borrowed.
    unsafe { BorrowedFd::borrow_raw(port.as_raw_fd()) }
}

/// A pseudo-terminal that another program can open as a serial port.
pub struct PseudoTerminal {
    /// Reads at the master's end fail while no slave is open.
    _slave: TTYPort,
    device: PathBuf,
    link: Option<PathBuf>,
}

impl PseudoTerminal {
    /// Returns the terminal and its master's end. `link` becomes a symbolic link to the device.
    pub fn create(link: Option<&Path>) -> io::Result<(Self, Box<dyn SerialPort>)> {
        let (master, slave) = TTYPort::pair()?;
        never_block(&master)?;
        [&master, &slave]
            .into_iter()
            .try_for_each(|end| rustix::io::fcntl_setfd(descriptor(end), FdFlags::CLOEXEC))?;
        let device = PathBuf::from(slave.name().unwrap_or_default());
        if let Some(link) = link {
            // An emulator that was killed leaves its link behind. Nothing else is replaced.
            if fs::read_link(link).is_ok_and(|target| {
                target == device || target.parent() == device.parent() && !target.exists()
            }) {
                fs::remove_file(link)?;
            }
            std::os::unix::fs::symlink(&device, link)?;
        }
        Ok((
            Self {
                _slave: slave,
                device,
                link: link.map(Into::into),
            },
            Box::new(master),
        ))
    }

    pub fn path(&self) -> &Path {
        self.link.as_ref().unwrap_or(&self.device)
    }
}

impl Drop for PseudoTerminal {
    fn drop(&mut self) {
        self.link.iter().for_each(|link| _ = fs::remove_file(link));
    }
}
