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

use crate::run::StopReason;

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

/// Called by the parent, before it starts a process that is to outlive the terminal.
pub fn prepare_to_detach(_command: &mut Command) {}

/// Called by the detached process itself. No hang-up and no Ctrl-C reaches it after this.
pub fn leave_terminal() -> io::Result<()> {
    Ok(rustix::process::setsid().map(drop)?)
}

pub fn how_to_stop(process: u32) -> String {
    format!("kill {process}")
}

/// Gives a child its own process group, so that its children can be ended with it, and Ctrl-C reaches only alio.
pub fn give_own_group(command: &mut Command) {
    command.process_group(0);
}

pub fn ask_group_to_end(leader: &mut Child) {
    let _ = kill_process_group(Pid::from_child(leader), Signal::TERM);
}

pub fn kill_group(leader: &mut Child) {
    let _ = kill_process_group(Pid::from_child(leader), Signal::KILL);
}

/// A steady clock that, unlike `Instant`, goes on while the computer sleeps. It is read through
/// the C library like the wall clock, so that a library which fakes one clock fakes both.
pub fn uptime() -> Duration {
    #[cfg(any(target_os = "linux", target_os = "android"))]
    const CLOCK: ClockId = ClockId::CLOCK_BOOTTIME;
    #[cfg(not(any(target_os = "linux", target_os = "android")))]
    const CLOCK: ClockId = ClockId::CLOCK_MONOTONIC;
    CLOCK.now().map(Duration::from).unwrap_or_default()
}

/// Has the calling thread run as soon as it is due, with no special rights and no larger share of the processor.
///
/// From Linux 6.12 on, a thread that asks for short time slices preempts one with the usual ones, such as the server's.
#[cfg(target_os = "linux")]
#[expect(unsafe_code, reason = "no crate in use wraps these requests")]
pub fn make_thread_punctual() {
    const TURN_NANOSECONDS: u64 = 100_000;
    const SLACK_NANOSECONDS: libc::c_ulong = 1;
    const SIZE: usize = size_of::<libc::sched_attr>();
    const THIS_THREAD: libc::c_long = 0;
    const NO_FLAGS: libc::c_long = 0;
    // SAFETY: the settings are plain numbers, and the kernel touches no more than `SIZE` bytes of them.
    unsafe {
        libc::prctl(libc::PR_SET_TIMERSLACK, SLACK_NANOSECONDS);
        let mut settings: libc::sched_attr = std::mem::zeroed();
        let status = libc::syscall(
            libc::SYS_sched_getattr,
            THIS_THREAD,
            &raw mut settings,
            SIZE,
            NO_FLAGS,
        );
        // What the user has chosen with `nice` or `chrt` stays.
        if status == 0 && settings.sched_policy == libc::SCHED_OTHER as u32 {
            settings.sched_runtime = TURN_NANOSECONDS;
            libc::syscall(
                libc::SYS_sched_setattr,
                THIS_THREAD,
                &raw const settings,
                NO_FLAGS,
            );
        }
    }
}

#[cfg(not(target_os = "linux"))]
pub fn make_thread_punctual() {}

/// Makes the connection fail when sent bytes go unacknowledged for `limit`.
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

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use rustix::process::{getpriority_process, nice};

    #[test]
    fn a_punctual_thread_has_no_timer_slack_and_keeps_its_niceness() {
        let check = || {
            let chosen = nice(3).unwrap();
            super::make_thread_punctual();
            assert_eq!(getpriority_process(None), Ok(chosen));
            let thread = std::fs::read_link("/proc/thread-self").unwrap();
            let slack = format!(
                "/proc/{}/timerslack_ns",
                thread.file_name().unwrap().display()
            );
            assert_eq!(std::fs::read_to_string(slack).unwrap(), "1\n");
        };
        std::thread::spawn(check).join().unwrap();
    }
}
