//! One direction of an emulated line: bytes take their time, and can be damaged on the way.

use std::collections::VecDeque;
use std::time::Duration;

use super::injection::Damage;
use crate::protocol::LinkSettings;
use crate::signal::Time;

/// Like a real receiver's buffer, it loses what does not fit.
const MOST_QUEUED: usize = 1 << 20;

/// Which of the real delays are emulated.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Pace {
    /// All, and a reply is handed over whole when its last byte is in.
    Whole,
    /// All, and a slow line's reply is handed over byte by byte.
    Bytewise,
    /// The instrument's own, because a real line takes its time by itself.
    InstrumentOnly,
    None,
}

pub struct Wire {
    /// `None` if bytes take no time.
    link: Option<LinkSettings>,
    bytewise: bool,
    /// Each with the time at which it has arrived.
    bytes: VecDeque<(Time, u8)>,
    /// When each piece is in, and its length.
    pieces: VecDeque<(Time, usize)>,
    free_at: Time,
    message: Vec<u8>,
}

impl Wire {
    pub fn new(link: &LinkSettings, pace: Pace) -> Self {
        Self {
            link: matches!(pace, Pace::Whole | Pace::Bytewise).then(|| link.clone()),
            bytewise: pace == Pace::Bytewise && link.wire_time(1) >= Duration::from_millis(2),
            bytes: VecDeque::new(),
            pieces: VecDeque::new(),
            free_at: Time::ZERO,
            message: Vec::new(),
        }
    }

    pub fn put(
        &mut self,
        bytes: &[u8],
        mut at: Time,
        damage: &[Damage],
        random: &mut fastrand::Rng,
    ) {
        if damage.is_empty() {
            return self.queue(bytes, at);
        }
        let (mut message, mut split) = (std::mem::take(&mut self.message), None);
        bytes.clone_into(&mut message);
        for damage in damage {
            let Some(place) = random.choice(0..message.len()) else {
                break;
            };
            match *damage {
                Damage::DropByte => _ = message.remove(place),
                Damage::FlipBit => message[place] ^= 1 << random.u8(0..7),
                Damage::AddByte => message.insert(place, random.u8(..)),
                Damage::Delay(delay) => at = at + delay,
                Damage::Split(gap) => split = Some((place.max(1), gap)),
                Damage::Lose => message.clear(),
            }
        }
        let (place, gap) = split.unwrap_or_default();
        let (first, second) = message.split_at(place.min(message.len()));
        self.queue(first, at);
        self.queue(second, self.free_at.max(at) + gap);
        self.message = message;
    }

    fn queue(&mut self, bytes: &[u8], at: Time) {
        if bytes.is_empty() || self.bytes.len() > MOST_QUEUED {
            return;
        }
        let start = at.max(self.free_at);
        for (count, byte) in (1..).zip(bytes) {
            self.free_at = self
                .link
                .as_ref()
                .map_or(start, |link| start + link.wire_time(count));
            self.bytes.push_back((self.free_at, *byte));
            if self.bytewise {
                self.pieces.push_back((self.free_at, 1));
            }
        }
        if !self.bytewise {
            self.pieces.push_back((self.free_at, bytes.len()));
        }
    }

    pub fn next_piece_at(&self) -> Time {
        self.pieces.front().map_or(Time::NEVER, |(at, _)| *at)
    }

    pub fn next_byte_at(&self) -> Time {
        self.bytes.front().map_or(Time::NEVER, |(at, _)| *at)
    }

    pub fn take_piece(&mut self, piece: &mut Vec<u8>) {
        let length = self.pieces.pop_front().map_or(0, |(_, length)| length);
        piece.clear();
        piece.extend(self.bytes.drain(..length).map(|(_, byte)| byte));
    }

    pub fn take_byte(&mut self) -> Option<u8> {
        let (_, length) = self.pieces.front_mut()?;
        *length -= 1;
        if *length == 0 {
            self.pieces.pop_front();
        }
        self.bytes.pop_front().map(|(_, byte)| byte)
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
        self.pieces.clear();
        self.free_at = Time::ZERO;
    }
}
