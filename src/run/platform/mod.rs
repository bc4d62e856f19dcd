//! All that differs between operating systems.

use std::time::Duration;

/// A read times out after this long, so that its thread can check whether to go on.
pub const READ_TIMEOUT: Duration = Duration::from_millis(100);
/// A port that does not take bytes in this time is stuck, and a scan must not wait for it.
pub const WRITE_TIMEOUT: Duration = Duration::from_millis(20);

#[cfg(unix)]
mod unix;
#[cfg(unix)]
pub use unix::*;

#[cfg(windows)]
mod windows;
#[cfg(windows)]
pub use windows::*;
