//! The length of a frame that has no ending. Adapters split and join frames, so gaps in time do not show it.

/// A limit on any frame, because noise can give any length field, or keep the end mark from coming.
const LONGEST_FRAME: usize = 4096;

/// How to tell a frame's length from its bytes.
#[derive(Debug, Clone, PartialEq)]
pub enum Length {
    Rule(&'static LengthRule),
    Fixed(usize),
    /// A number in the frame, at the offset `at`, gives the frame's length less `plus` bytes.
    Field {
        at: usize,
        /// What each of the number's bytes counts for.
        weights: &'static [usize],
        plus: usize,
    },
    /// The frame ends `plus` bytes after the first `mark`.
    AfterMark {
        mark: Vec<u8>,
        plus: usize,
    },
}

/// A family's own way to tell where its frames end.
#[derive(Debug)]
pub struct LengthRule {
    /// The length of the frame that begins with `start`, or `None` if more bytes are needed to tell.
    pub of: fn(start: &[u8]) -> Option<usize>,
    pub can_begin_with: fn(u8) -> bool,
    pub is_for_a_network: bool,
}

impl PartialEq for LengthRule {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }
}

impl Length {
    pub fn is_reached_by(&self, start: &[u8]) -> bool {
        start.len() >= self.of(start).unwrap_or(usize::MAX).min(LONGEST_FRAME)
    }

    /// The length of the frame that begins with `start`, or `None` if more bytes are needed to tell.
    fn of(&self, start: &[u8]) -> Option<usize> {
        match self {
            Self::Rule(rule) => (rule.of)(start),
            Self::Fixed(length) => Some(*length),
            Self::Field { at, weights, plus } => {
                let field = start.get(*at..at + weights.len())?.iter().zip(*weights);
                Some(
                    plus + field
                        .map(|(byte, weight)| usize::from(*byte) * weight)
                        .sum::<usize>(),
                )
            }
            Self::AfterMark { mark, plus } => {
                let at = start.windows(mark.len()).position(|bytes| bytes == mark)?;
                Some(at + mark.len() + plus)
            }
        }
    }

    pub fn can_begin_with(&self, byte: u8) -> bool {
        match self {
            Self::Rule(rule) => (rule.can_begin_with)(byte),
            _ => true,
        }
    }
}
