//! What an instrument may hold on an output that is written only on change.

/// All that alio has found there, or has sent since. Anything else is the instrument's own doing.
#[derive(Debug, Clone, Copy, Default)]
pub struct Held(Option<[f64; 2]>);

impl Held {
    pub fn exactly(value: f64) -> Self {
        Self(Some([value, value]))
    }

    /// Until it is read back, a write may or may not have arrived.
    pub fn sent(&mut self, value: f64) {
        self.0 = self.0.map(|[low, high]| [low.min(value), high.max(value)]);
    }

    pub fn explains(self, found: f64, tolerance: f64) -> bool {
        self.0
            .is_none_or(|[low, high]| (low - tolerance..=high + tolerance).contains(&found))
    }
}
