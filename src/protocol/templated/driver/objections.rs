//! Writes that are answered only if they are refused. To wait after each would slow every scan, so the
//! driver waits after the first, after a new safe value, and once there has been an error.

/// What is known of whether the instrument refuses one output's writes.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Objection {
    /// Nothing is known, so the driver waits for an error after the next write.
    #[default]
    Possible,
    /// This value was sent last, and no error has come.
    None(f64),
    /// This value was refused. A refusal can come late, so it takes two writes with no error to clear it.
    Raised(f64),
}

/// What to expect of a write, judging by the earlier ones. Unless it is `Clear`, the driver waits for an error.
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

    /// Notes an error that may be about the output's last write.
    pub fn raise(&mut self) {
        if let Self::None(value) = *self {
            *self = Self::Raised(value);
        }
    }

    /// Notes an error that may as well be about something other than this output.
    pub fn doubt(&mut self) {
        if let Self::None(_) = self {
            *self = Self::Possible;
        }
    }
}
