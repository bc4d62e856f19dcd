//! Writes that are answered only if they are refused. To wait after each would slow every scan, so the
//! driver waits after the first, after a new safe value, and once there has been an error.

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Objection {
    /// Its next write is waited for.
    #[default]
    Possible,
    /// This value was the last to be sent.
    None(f64),
    /// This value has been refused. A refusal can be late, so it takes two writes with none to show otherwise.
    Raised(f64),
}

/// What follows for a write from those before it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Outlook {
    Clear,
    Unsure,
    Refused,
}

impl Objection {
    pub fn send(&mut self, value: f64, is_safe: bool) -> Outlook {
        match std::mem::replace(self, Self::None(value)) {
            Self::None(last) if last == value || !is_safe => Outlook::Clear,
            Self::Raised(last) if last == value => Outlook::Refused,
            _ => Outlook::Unsure,
        }
    }

    /// An error has come that may be about its last write.
    pub fn raise(&mut self) {
        if let Self::None(value) = *self {
            *self = Self::Raised(value);
        }
    }

    /// An error has come that may as well be about something else.
    pub fn doubt(&mut self) {
        if let Self::None(_) = self {
            *self = Self::Possible;
        }
    }
}
