//! One direction of an emulated line: bytes take their time, and can be damaged on the way.

use std::collections::VecDeque;
use std::time::Duration;

use super::injection::MessageFault;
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

impl Pace {
    /// How far from `now` an instrument's doings can lie.
    pub fn latest(self, now: Time) -> Time {
        if self == Self::None { now } else { Time::NEVER }
    }
}

pub struct Wire {
    timing: ByteTiming,
    bytewise: bool,
    bytes: VecDeque<u8>,
    pieces: VecDeque<Burst>,
    free_at: Time,
    message: Vec<u8>,
}

/// Bytes that follow each other with no pause.
struct Burst {
    start: Time,
    length: usize,
    taken: usize,
    /// When the next of its bytes has arrived, and the last.
    next_at: Time,
    last_at: Time,
}

impl Wire {
    pub fn new(link: &LinkSettings, pace: Pace) -> Self {
        Self {
            timing: ByteTiming::new(link, pace),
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
        damage: &[MessageFault],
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
                MessageFault::DropByte => _ = message.remove(place),
                MessageFault::FlipBit => message[place] ^= 1 << random.u8(0..7),
                MessageFault::AddByte => message.insert(place, random.u8(..)),
                MessageFault::Delay(delay) => at = at + delay,
                MessageFault::Split(gap) => split = Some((place.max(1), gap)),
                MessageFault::Lose => message.clear(),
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
        self.free_at = self.timing.arrival(start, bytes.len());
        self.bytes.extend(bytes);
        self.pieces.push_back(Burst {
            start,
            length: bytes.len(),
            taken: 0,
            next_at: self.timing.arrival(start, 1),
            last_at: self.free_at,
        });
    }

    pub fn next_piece_at(&self) -> Time {
        let due = |piece: &Burst| {
            if self.bytewise {
                piece.next_at
            } else {
                piece.last_at
            }
        };
        self.pieces.front().map_or(Time::NEVER, due)
    }

    pub fn next_byte_at(&self) -> Time {
        self.pieces
            .front()
            .map_or(Time::NEVER, |piece| piece.next_at)
    }

    pub fn take_piece(&mut self, bytes: &mut Vec<u8>) {
        bytes.clear();
        if self.bytewise {
            bytes.extend(self.take_byte());
        } else if let Some(piece) = self.pieces.pop_front() {
            bytes.extend(self.bytes.drain(..piece.length - piece.taken));
        }
    }

    pub fn take_byte(&mut self) -> Option<u8> {
        let piece = self.pieces.front_mut()?;
        piece.taken += 1;
        if piece.taken == piece.length {
            self.pieces.pop_front();
        } else {
            piece.next_at = self.timing.arrival(piece.start, piece.taken + 1);
        }
        self.bytes.pop_front()
    }

    /// If the next piece is all in before `horizon`, `take` is shown it without its last byte, and says how much it takes.
    pub fn offer_front(&mut self, horizon: Time, take: impl FnOnce(&[u8]) -> usize) {
        let Some(piece) = self
            .pieces
            .front_mut()
            .filter(|piece| piece.last_at < horizon)
        else {
            return;
        };
        let front = self.bytes.as_slices().0;
        let count = take(&front[..front.len().min(piece.length - piece.taken - 1)]);
        if count > 0 {
            self.bytes.drain(..count);
            piece.taken += count;
            piece.next_at = self.timing.arrival(piece.start, piece.taken + 1);
        }
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
        self.pieces.clear();
        self.free_at = Time::ZERO;
    }
}

/// How long bytes take.
struct ByteTiming {
    /// `None` if they take no time.
    link: Option<LinkSettings>,
    /// By their number, for short messages. It saves a division for each byte.
    known: Vec<Duration>,
}

impl ByteTiming {
    fn new(link: &LinkSettings, pace: Pace) -> Self {
        const SHORT: usize = 32;
        let link = matches!(pace, Pace::Whole | Pace::Bytewise).then(|| link.clone());
        let known = link
            .iter()
            .flat_map(|link| (0..SHORT).map(|count| link.wire_time(count)));
        Self {
            known: known.collect(),
            link,
        }
    }

    fn arrival(&self, start: Time, count: usize) -> Time {
        match (self.known.get(count), &self.link) {
            (Some(time), _) => start + *time,
            (None, Some(link)) => start + link.wire_time(count),
            (None, None) => start,
        }
    }
}
