//! The writing end of a run's port. The scan task and the port's own thread share it, and it outlives reconnections.

use std::fs::{File, TryLockError};
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use super::{OpenError, PortReader, PortWriter, open};
use crate::protocol::LinkSettings;
use crate::rig::PortAddress;
use crate::run::lock;

/// A real port's address and writing end. Its clones share the same connection.
#[derive(Clone)]
pub struct SharedPort {
    address: PortAddress,
    link: LinkSettings,
    state: Arc<Mutex<PortState>>,
}

#[derive(Default)]
struct PortState {
    writer: Option<PortWriter>,
    write_error: Option<String>,
    /// The scan task waits to hear whether the port can be opened anew.
    wants_reopening: bool,
    /// The watchdog has the port, and a scan task that wakes up again must not undo its work.
    is_taken_over: bool,
    claim: Option<PortLock>,
}

impl SharedPort {
    pub fn new(address: &PortAddress, link: &LinkSettings) -> Result<Self, OpenError> {
        let state = PortState {
            claim: claim_socket(address)?,
            ..PortState::default()
        };
        Ok(Self {
            address: address.clone(),
            link: link.clone(),
            state: Arc::new(Mutex::new(state)),
        })
    }

    pub fn address(&self) -> &PortAddress {
        &self.address
    }

    pub fn is_socket(&self) -> bool {
        matches!(self.address, PortAddress::Tcp(_))
    }

    pub fn open(&self) -> Result<PortReader, OpenError> {
        let (reader, writer) = self.connect()?;
        self.install(writer);
        Ok(reader)
    }

    /// The slow half of [`Self::open`], which opens the port but does not install its writer.
    pub fn connect(&self) -> Result<(PortReader, PortWriter), OpenError> {
        open(&self.address, &self.link)
    }

    pub fn install(&self, writer: PortWriter) {
        let mut state = lock(&self.state);
        state.writer = Some(writer).filter(|_| !state.is_taken_over);
        state.write_error = None;
        state.wants_reopening = false;
    }

    /// An error is kept for the port's own thread, which reports the port as lost.
    pub fn send(&self, bytes: &[u8]) {
        let state = &mut *lock(&self.state);
        if let (Some(writer), None) = (&mut state.writer, &state.write_error) {
            let error = writer.write_all(bytes).err();
            state.write_error = error.map(|error| format!("it does not take bytes ({error})"));
        }
    }

    pub fn write_error(&self) -> Option<String> {
        lock(&self.state).write_error.clone()
    }

    pub fn discard(&self) {
        let writer = lock(&self.state).writer.take();
        if let Some(writer) = writer {
            writer.discard();
        }
    }

    pub fn ask_to_reopen(&self) {
        lock(&self.state).wants_reopening = true;
        self.discard();
    }

    pub fn wants_reopening(&self) -> bool {
        lock(&self.state).wants_reopening
    }

    /// Notes that the port did not open. True if the scan task had asked for it to be reopened.
    pub fn reopening_failed(&self) -> bool {
        std::mem::take(&mut lock(&self.state).wants_reopening)
    }

    pub fn is_taken_over(&self) -> bool {
        lock(&self.state).is_taken_over
    }

    /// Moves the port to a new owner, with a reading end if it is open. This handle and its clones can no longer write.
    pub fn take_over(&self) -> (Self, Option<PortReader>) {
        let dead = PortState {
            is_taken_over: true,
            ..PortState::default()
        };
        let state = std::mem::replace(&mut *lock(&self.state), dead);
        let reader = state
            .writer
            .as_ref()
            .and_then(|writer| writer.reader().ok());
        (
            Self {
                state: Arc::new(Mutex::new(state)),
                ..self.clone()
            },
            reader,
        )
    }

    /// Drains the port and closes it. The error says why the last bytes may not have left.
    pub fn close(&self) -> Result<(), String> {
        const LONGEST_BACKLOG: usize = 200;
        let _claim = lock(&self.state).claim.take();
        let Some(writer) = lock(&self.state).writer.take() else {
            return Ok(());
        };
        writer.close(
            Instant::now() + Duration::from_secs(1) + self.link.wire_time(LONGEST_BACKLOG),
        )?;
        self.write_error().map_or(Ok(()), Err)
    }
}

/// A lock file that keeps a second alio on this machine off a socket. A serial port has a lock of its own.
struct PortLock {
    path: PathBuf,
    _lock: File,
}

impl Drop for PortLock {
    fn drop(&mut self) {
        let _ = std::fs::remove_file(&self.path);
    }
}

fn claim_socket(address: &PortAddress) -> Result<Option<PortLock>, OpenError> {
    let PortAddress::Tcp(socket) = address else {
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
        _ => Ok(Some(PortLock { path, _lock: file })),
    }
}
