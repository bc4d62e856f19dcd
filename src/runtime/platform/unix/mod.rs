//! Signals, processes, clocks and sockets on Unix.

mod serial;

use std::io;
use std::net::TcpStream;
use std::os::fd::AsRawFd;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::time::Duration;

use nix::time::ClockId;
use rustix::process::{Pid, Signal, kill_process_group};
pub use serial::*;
use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGTSTP, SIGXFSZ};

use crate::runtime::StopReason;

const STOP_SIGNALS: [(i32, StopReason); 4] = [
    (SIGINT, StopReason::Interrupt),
    (SIGQUIT, StopReason::Interrupt),
    (SIGTERM, StopReason::Terminate),
    (SIGHUP, StopReason::HangUp),
];

/// From now on a signal that would end the process puts its [`StopReason`] into `flag`.
pub fn flag_stop_signals(flag: &Arc<AtomicUsize>) -> io::Result<()> {
    // A file that outgrows its limit must be a write error, and not the sudden end of the process.
    signal_hook::flag::register(SIGXFSZ, Arc::default())?;
    for (signal, reason) in STOP_SIGNALS {
        signal_hook::flag::register_usize(signal, flag.clone(), reason as usize)?;
    }
    Ok(())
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
