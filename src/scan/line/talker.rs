//! A line on which an instrument prints without being asked.

use std::time::Duration;

use crate::protocol::Framer;
use crate::signal::Time;

#[derive(Debug, Default)]
pub struct Talker {
    /// The newest whole line, and when it came if it has not been used.
    line: Vec<u8>,
    heard_at: Option<Time>,
    last_byte_at: Time,
    /// Lines that mean nothing do not put this off.
    pub awaited_until: Option<Time>,
    /// Listening can begin in the middle of a line, so the first is not used.
    is_aligned: bool,
}

impl Talker {
    /// Takes bytes off `bytes`, up to the end of the next line that can be used. True if there is one.
    pub fn receive(
        &mut self,
        bytes: &mut &[u8],
        framer: &mut Framer,
        timeout: Duration,
        now: Time,
    ) -> bool {
        // What follows an outage is not the rest of the line that it cut.
        if framer.is_in_mid_frame() && now - self.last_byte_at > timeout {
            self.is_aligned = false;
        }
        self.last_byte_at = now;
        while framer.take(bytes) {
            let was_aligned = std::mem::replace(&mut self.is_aligned, true);
            if was_aligned && !framer.frame().is_empty() {
                framer.frame().clone_into(&mut self.line);
                self.heard_at = Some(now);
                return true;
            }
        }
        false
    }

    /// The newest line, once, if it is no older than `timeout`.
    pub fn take_line(&mut self, timeout: Duration, now: Time) -> Option<&[u8]> {
        let is_fresh = self.heard_at.take().is_some_and(|at| now - at <= timeout);
        is_fresh.then_some(&self.line)
    }
}
