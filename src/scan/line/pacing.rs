//! A line's timing: when the bytes that were sent will have left, and how long a reply can still be on its way.

use std::time::Duration;

use crate::protocol::LinkSettings;
use crate::signal::Time;

/// USB adapters hold bytes back for up to 16 ms.
const ADAPTER_LATENCY: Duration = Duration::from_millis(20);

const MOST_LONE_WORDS: usize = 16;

/// Works out when a line may next send, and learns how long its replies take.
#[derive(Debug)]
pub struct Pacing {
    link: LinkSettings,
    clear_at: Time,
    /// The silence that the instrument which was last addressed needs.
    pause: Duration,
    /// When that silence ends.
    rest_until: Time,
    /// When the last request will have left.
    asked_at: Time,
    /// Whether bytes take as long as the baud rate says. A pseudo-terminal or socket ignores it, and replies sooner.
    is_paced: bool,
    longest_answer: Option<Duration>,
    /// Replies with no number after which nothing more came, such as an Arduino's `ovf`. They count as whole replies.
    lone_words: Vec<Vec<u8>>,
    /// A reply with no number, which joins `lone_words` if nothing follows it.
    suspect: Option<Vec<u8>>,
}

impl Pacing {
    pub fn new(link: LinkSettings) -> Self {
        Self {
            pause: link.pause,
            rest_until: Time::ZERO,
            link,
            clear_at: Time::ZERO,
            asked_at: Time::ZERO,
            is_paced: true,
            longest_answer: None,
            lone_words: Vec::new(),
            suspect: None,
        }
    }

    pub fn clear_at(&self) -> Time {
        if self.is_paced {
            self.clear_at
        } else {
            Time::ZERO
        }
    }

    /// Returns when these bytes will have left. The instrument is then to have its `pause`.
    pub fn sent(&mut self, bytes: usize, pause: Duration, now: Time) -> Time {
        self.clear_at = self.clear_at().max(now) + self.link.wire_time(bytes);
        let left_at = self.clear_at().max(now);
        if bytes > 0 {
            self.pause = pause;
            self.heard(left_at);
        }
        left_at
    }

    /// Restarts the instrument's pause, which counts from the last byte in either direction.
    pub fn heard(&mut self, at: Time) {
        if !self.pause.is_zero() {
            self.rest_until = self.rest_until.max(at + self.pause);
        }
    }

    pub fn longest_answer(&self) -> Duration {
        self.longest_answer.unwrap_or_default()
    }

    pub fn rest_until(&self) -> Time {
        self.rest_until
    }

    /// When the next request could start to leave.
    pub fn free_at(&self) -> Time {
        self.clear_at().max(self.rest_until)
    }

    /// Resets the timing for a reopened port. The pause and the longest reply time stay, as they are the instrument's.
    pub fn start_afresh(&mut self) {
        *self = Self {
            rest_until: self.rest_until,
            longest_answer: self.longest_answer,
            ..Self::new(self.link.clone())
        };
    }

    pub fn asked(&mut self) {
        self.asked_at = self.clear_at;
    }

    pub fn answered(&mut self, now: Time) {
        self.is_paced = now >= self.asked_at;
        self.longest_answer = self.longest_answer.max(Some(now - self.asked_at));
    }

    /// True if a bad reply may be noise or a banner, with the real reply still to come.
    pub fn suspects(&mut self, frame: &[u8]) -> bool {
        let is_the_reply = frame.iter().any(u8::is_ascii_digit)
            || self.lone_words.iter().any(|word| word == frame);
        self.suspect = (!is_the_reply).then(|| frame.into());
        !is_the_reply
    }

    pub fn heard_more(&mut self) {
        self.suspect = None;
    }

    pub fn fell_quiet(&mut self) {
        self.lone_words.extend(
            self.suspect
                .take()
                .filter(|_| self.lone_words.len() < MOST_LONE_WORDS),
        );
    }

    /// A silence that is longer than any gap between the bytes of one frame.
    pub fn frame_gap(&self) -> Duration {
        self.link.wire_time(4).max(ADAPTER_LATENCY)
    }

    /// A silence after which no reply of the usual kind can still be on its way.
    pub fn reply_gap(&self, most: Duration) -> Duration {
        self.longest_answer.map_or(most, |longest| {
            most.min(longest + longest / 4 + 5 * ADAPTER_LATENCY)
        })
    }
}
