//! The coupler/controller's commands and replies, as bytes and back.
//!
//! ```
//! use alio::coupler::Dialect;
//!
//! let reply = Dialect::default().parse_reply(b"01+01234,20", None)?;
//! assert_eq!((reply.packed, reply.volts), (33234, 1.234));
//! # Ok::<(), alio::coupler::ErrorCode>(())
//! ```

mod command;
mod dialect;
mod relays;
mod reply;

pub(super) use command::Parsed;
pub use command::{Command, Mode, Setup};
pub use dialect::Dialect;
pub use relays::RelayWord;
pub(super) use relays::{ANALOG_SPAN, ANALOG_STEP, quantise};
pub use reply::{ErrorCode, Range, Reply};
pub(super) use reply::{Frame, LAST_CHANNEL, REPLY_LENGTH};

/// Sets bit 7 so that the byte has an even number of ones.
pub(super) fn with_parity(byte: u8) -> u8 {
    let low = byte & 0x7f;
    low | (low.count_ones() as u8 & 1) << 7
}

#[cfg(test)]
mod tests;
