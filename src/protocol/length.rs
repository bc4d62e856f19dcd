//! How long a frame is that has no ending. Adapters split and join frames, so gaps tell nothing.

/// Noise can promise a frame of any length, or never bring the mark.
const LONGEST_FRAME: usize = 4096;

#[derive(Debug, Clone, PartialEq)]
pub enum Length {
    Rule(&'static LengthRule),
    Fixed(usize),
    /// A number in the frame says how long it is, but for `plus` bytes.
    Field {
        at: usize,
        /// What each of the number's bytes counts for.
        weights: &'static [usize],
        plus: usize,
    },
    /// It ends `plus` bytes after the first `mark`.
    AfterMark {
        mark: Vec<u8>,
        plus: usize,
    },
}

/// A family's own way to tell where its frames end.
#[derive(Debug)]
pub struct LengthRule {
    /// The length of the frame that starts so, once that can be told.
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

    /// The length of the frame that starts so, once that can be told.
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
