use std::fs;
use std::io;
use std::net::TcpStream;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::sync::Arc;
use std::time::Duration;

use nix::time::ClockId;
use rustix::fs::{FlockOperation, OFlags};
use rustix::io::FdFlags;
use rustix::process::{Pid, Signal, kill_process_group};
use serialport::{SerialPort, SerialPortBuilder, TTYPort};
use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGTSTP, SIGXFSZ};

use crate::runtime::StopReason;

pub const STOP_SIGNALS: [(i32, StopReason); 4] = [
    (SIGINT, StopReason::Interrupt),
    (SIGQUIT, StopReason::Interrupt),
    (SIGTERM, StopReason::Terminate),
    (SIGHUP, StopReason::HangUp),
];
pub const READ_TIMEOUT: Duration = Duration::from_millis(100);
pub const PERMISSION_REMEDY: &str =
    "join the group that owns it (often: sudo usermod -aG dialout $USER), and log in again";

/// A file that outgrows its limit must be a write error, and not the sudden end of the process.
pub fn ignore_file_size_signal() -> io::Result<()> {
    signal_hook::flag::register(SIGXFSZ, Arc::default()).map(drop)
}

pub fn ignore_suspend_signal() -> io::Result<()> {
    signal_hook::flag::register(SIGTSTP, Arc::default()).map(drop)
}

pub fn shell(line: &str) -> Command {
    let mut command = Command::new("/bin/sh");
    command.args(["-c", line]);
    command
}

/// To be called by the process that starts one which is to outlive the terminal.
pub fn prepare_to_detach(_command: &mut Command) {}

/// To be called by that one. No hang-up and no Ctrl-C reaches it after this.
pub fn leave_terminal() -> io::Result<()> {
    Ok(rustix::process::setsid().map(drop)?)
}

pub fn how_to_stop(process: u32) -> String {
    format!("kill {process}")
}

/// A script's own children can then be ended with it, and Ctrl-C reaches only alio.
pub fn give_own_group(command: &mut Command) {
    command.process_group(0);
}

pub fn ask_group_to_end(leader: &mut Child) {
    let _ = kill_process_group(Pid::from_child(leader), Signal::TERM);
}

pub fn kill_group(leader: &mut Child) {
    let _ = kill_process_group(Pid::from_child(leader), Signal::KILL);
}

/// Takes an advisory lock, which binds root too, and the terminal's exclusive mode, which binds programs
/// that take no lock. On a pseudo-terminal that mode would outlive a client that is killed.
pub fn open_serial(
    path: &str,
    builder: SerialPortBuilder,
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

/// By the names that Linux, the BSDs and macOS give them.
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

/// A blocking write that is larger than the room in the buffer outlasts its timeout.
fn never_block(port: &TTYPort) -> io::Result<()> {
    Ok(rustix::fs::fcntl_setfl(descriptor(port), OFlags::NONBLOCK)?)
}

#[expect(unsafe_code, reason = "serialport offers only a raw descriptor")]
fn descriptor(port: &TTYPort) -> BorrowedFd<'_> {
    // SAFETY: the port keeps its descriptor open for as long as it is borrowed.
    unsafe { BorrowedFd::borrow_raw(port.as_raw_fd()) }
}

/// A steady clock that goes on while the computer sleeps, as `Instant` does not. It is read through
/// the C library like the wall clock, so that whatever stands in for one stands in for both.
pub fn uptime() -> Duration {
    #[cfg(any(target_os = "linux", target_os = "android"))]
    const CLOCK: ClockId = ClockId::CLOCK_BOOTTIME;
    #[cfg(not(any(target_os = "linux", target_os = "android")))]
    const CLOCK: ClockId = ClockId::CLOCK_MONOTONIC;
    CLOCK.now().map(Duration::from).unwrap_or_default()
}

/// Makes it an error when what is sent goes unacknowledged for this long.
#[cfg(target_os = "linux")]
pub fn limit_retransmission(stream: &TcpStream, limit: Duration) -> io::Result<()> {
    socket2::SockRef::from(stream).set_tcp_user_timeout(Some(limit))
}

#[cfg(not(target_os = "linux"))]
pub fn limit_retransmission(_stream: &TcpStream, _limit: Duration) -> io::Result<()> {
    Ok(())
}

/// Whether the other end has yet to acknowledge something, as far as the system tells.
#[expect(unsafe_code, reason = "no crate in use wraps this request")]
pub fn has_unacknowledged(stream: &TcpStream) -> bool {
    let mut count: libc::c_int = 0;
    // SAFETY: the descriptor is open, and the request writes one integer or fails.
    let status = unsafe { libc::ioctl(stream.as_raw_fd(), libc::TIOCOUTQ, &raw mut count) };
    status == 0 && count > 0
}

/// A pseudo-terminal that another program can open as a serial port.
pub struct PseudoTerminal {
    /// Reads at the master's end fail while no slave is open.
    _slave: TTYPort,
    device: PathBuf,
    link: Option<PathBuf>,
}

impl PseudoTerminal {
    /// Gives the master's end too. `link` becomes a symbolic link to the device.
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
