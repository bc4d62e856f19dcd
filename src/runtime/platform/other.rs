use std::io;
use std::net::TcpStream;
use std::os::windows::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use serialport::{SerialPort, SerialPortBuilder};
use signal_hook::consts::{SIGINT, SIGTERM};

use crate::runtime::StopReason;

pub const STOP_SIGNALS: [(i32, StopReason); 2] = [
    (SIGINT, StopReason::Interrupt),
    (SIGTERM, StopReason::Terminate),
];
/// Short, because on Windows a write waits for a read on the same port to end.
pub const READ_TIMEOUT: Duration = Duration::from_millis(10);
pub const PERMISSION_REMEDY: &str = "close the other program that has the port open";

pub fn ignore_file_size_signal() -> io::Result<()> {
    Ok(())
}

pub fn ignore_suspend_signal() -> io::Result<()> {
    Ok(())
}

/// cmd has rules of its own for quotes, so the line goes to it as it is.
pub fn shell(line: &str) -> Command {
    let mut command = Command::new("cmd");
    command.raw_arg(format!("/d /s /c \"{line}\""));
    command
}

pub fn prepare_to_detach(command: &mut Command) {
    const CREATE_NO_WINDOW: u32 = 0x0800_0000;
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
    let _ = leader.kill();
}

/// Windows lets only one program at a time open a port.
pub fn open_serial(
    _path: &str,
    builder: SerialPortBuilder,
) -> serialport::Result<Box<dyn SerialPort>> {
    builder.open()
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

/// On Windows, `Instant` goes on while the computer sleeps.
pub fn uptime() -> Duration {
    static BEGAN: LazyLock<Instant> = LazyLock::new(Instant::now);
    BEGAN.elapsed()
}

pub fn limit_retransmission(_stream: &TcpStream, _limit: Duration) -> io::Result<()> {
    Ok(())
}

pub fn has_unacknowledged(_stream: &TcpStream) -> bool {
    false
}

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
