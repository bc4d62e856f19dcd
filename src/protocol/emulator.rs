//! The interface of an emulated instrument, and of what it is wired to.

use std::time::Duration;

use super::Habit;
use crate::signal::Time;

/// An emulated instrument: a state machine that takes bytes. It has no clock, only the times that it is given.
pub trait Emulator: Send {
    /// Takes one byte. Returns the time until which the instrument is busy and takes no other.
    fn receive(&mut self, byte: u8, at: Time, world: &mut dyn Surroundings) -> Time;

    /// A shortcut: takes the leading bytes that have no effect until a later one comes, so that their
    /// times do not matter. Returns their number.
    fn absorb(&mut self, _bytes: &[u8]) -> usize {
        0
    }

    /// When the instrument will next do something unasked: send a line, or change an output.
    fn next_remark(&self) -> Time {
        Time::NEVER
    }

    fn remark(&mut self, _at: Time, _world: &mut dyn Surroundings) {}

    fn upset(&mut self, upset: Upset, at: Time, world: &mut dyn Surroundings);

    /// Continues as an instrument that has been running until `at`, and was left with these outputs.
    fn resume(&mut self, _at: Time, _outputs: &[f64]) {}
}

/// What an emulated instrument is wired to.
pub trait Surroundings {
    /// The value at an input's terminals, in the channel's unit.
    fn sense(&mut self, input: usize, at: Time) -> f64;

    /// Whether the bench supplies a value for this input.
    fn feeds(&self, _input: usize) -> bool {
        true
    }

    /// Whether an input's leads are broken.
    fn is_open(&mut self, _input: usize) -> bool {
        false
    }

    /// Whether the instrument's delays are emulated. If not, whatever it does takes no time.
    fn has_delays(&self) -> bool {
        true
    }

    fn drive(&mut self, output: usize, value: f64, at: Time);

    /// Puts a reply on the line, starting at `at`.
    fn say(&mut self, bytes: &[u8], at: Time);
}

/// Something that happens to an instrument from outside the protocol.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Upset {
    PortOpened,
    PowerCycle,
    /// The next reading has the error that this number stands for among the coupler's error codes.
    ErrorCode(u32),
    /// The next reading is not the one that the host expects.
    OutOfStep,
    /// The instrument begins or ceases to refuse every write, as one does that is switched to its front panel.
    Refuse(bool),
    /// The device on the relay register ceases to answer on its response line, or answers again.
    NoResponse(bool),
    /// Another kind of instrument takes this one's place on the port, or leaves it again.
    Swap(bool),
    /// The instrument switches this output off by itself, as a protection circuit does.
    Trip(usize),
    /// The instrument enters or leaves one of the states that its protocol names.
    State {
        state: usize,
        begins: bool,
    },
    Habit {
        output: usize,
        habit: Habit,
        begins: bool,
    },
    /// Somebody sets an output at the front panel.
    Panel {
        output: usize,
        value: f64,
    },
    /// The instrument answers that it is busy, and does nothing.
    Busy(bool),
    /// The instrument is a model that lacks every command which its protocol calls optional.
    Lacks(bool),
    /// The instrument has not yet measured anything, and its readings are nonsense.
    WarmingUp(bool),
    /// The instrument is off, and a gateway says so for it after this long.
    Gateway(Option<Duration>),
}

impl Upset {
    /// The upset that ends this one, if this one lasts.
    pub fn end(mut self) -> Option<Self> {
        match &mut self {
            Self::Refuse(begins)
            | Self::NoResponse(begins)
            | Self::Swap(begins)
            | Self::Busy(begins)
            | Self::Lacks(begins)
            | Self::WarmingUp(begins)
            | Self::State { begins, .. }
            | Self::Habit { begins, .. } => *begins = false,
            Self::Gateway(delay) => *delay = None,
            _ => return None,
        }
        Some(self)
    }
}
