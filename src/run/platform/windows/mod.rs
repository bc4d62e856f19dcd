//! Console events, processes, clocks and sockets on Windows.

mod serial;

use std::io;
use std::net::TcpStream;
use std::os::windows::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

pub use serial::*;
use tokio::signal::windows::{ctrl_break, ctrl_c, ctrl_close, ctrl_logoff, ctrl_shutdown};

use crate::run::StopReason;

const CREATE_NO_WINDOW: u32 = 0x0800_0000;

/// From now on a console event that would end the process puts its [`StopReason`] into `flag`.
///
/// When the console is closed, Windows ends the process as soon as the handler returns, or after 5 s. Tokio's handler
/// never returns, which leaves that time for the outputs.
pub fn flag_stop_signals(flag: &Arc<AtomicUsize>) -> io::Result<()> {
    let (mut interrupt, mut pause, mut close) = (ctrl_c()?, ctrl_break()?, ctrl_close()?);
    let (mut logoff, mut shutdown) = (ctrl_logoff()?, ctrl_shutdown()?);
    let (runtime, flag) = (
        tokio::runtime::Builder::new_current_thread().build()?,
        flag.clone(),
    );
    std::thread::spawn(move || {
        runtime.block_on(async {
            loop {
                let reason = tokio::select! {
                    _ = interrupt.recv() => StopReason::Interrupt,
                    _ = pause.recv() => StopReason::Interrupt,
                    _ = close.recv() => StopReason::HangUp,
                    _ = logoff.recv() => StopReason::Terminate,
                    _ = shutdown.recv() => StopReason::Terminate,
                };
                flag.store(reason as usize, Ordering::Relaxed);
            }
        })
    });
    Ok(())
}

pub fn ignore_suspend_signal() -> io::Result<()> {
    Ok(())
}

/// cmd has its own rules for quotes, so the line is passed on unchanged. `/v:on` allows variables as `!NAME!`,
/// whose values stay text, unlike those of `%NAME%`.
pub fn shell(line: &str) -> Command {
    let mut command = Command::new("cmd");
    command.raw_arg(format!("/d /v:on /s /c \"{line}\""));
    command
}

pub fn prepare_to_detach(command: &mut Command) {
    command.creation_flags(CREATE_NO_WINDOW);
}

pub fn leave_terminal() -> io::Result<()> {
    Ok(())
}

/// Ending the process from outside would leave its outputs as they are.
pub fn how_to_stop(_process: u32) -> String {
    "alio send URL stop".into()
}

pub fn give_own_group(_command: &mut Command) {}

pub fn ask_group_to_end(leader: &mut Child) {
    kill_group(leader);
}

pub fn kill_group(leader: &mut Child) {
    // Only taskkill finds a process's children.
    let _ = Command::new("taskkill")
        .args(["/f", "/t", "/pid", &leader.id().to_string()])
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .status();
    let _ = leader.kill();
}

/// On Windows, `Instant` goes on while the computer sleeps.
pub fn uptime() -> Duration {
    static BEGAN: LazyLock<Instant> = LazyLock::new(Instant::now);
    BEGAN.elapsed()
}

pub fn make_thread_punctual() {}

pub fn limit_retransmission(_stream: &TcpStream, _limit: Duration) -> io::Result<()> {
    Ok(())
}

pub fn has_unacknowledged(_stream: &TcpStream) -> bool {
    false
}
