use crate::signal::Time;

/// An instrument as a state machine of bytes. It moves only by the times that it is given.
pub trait Emulator: Send {
    /// Takes one byte. Returns the time before which it takes no other.
    fn receive(&mut self, byte: u8, at: Time, world: &mut dyn Surroundings) -> Time;

    /// Takes those of the first bytes that do nothing until a later one comes, whenever they came. Returns their number.
    fn absorb(&mut self, _bytes: &[u8]) -> usize {
        0
    }

    /// When it will next speak unasked.
    fn next_remark(&self) -> Time {
        Time::NEVER
    }

    fn remark(&mut self, _at: Time, _world: &mut dyn Surroundings) {}

    fn upset(&mut self, upset: Upset, at: Time, world: &mut dyn Surroundings);

    /// It stands in for one that has been running until `at`, and was left with these outputs.
    fn resume(&mut self, _at: Time, _outputs: &[f64]) {}
}

/// What an emulated instrument is wired to.
pub trait Surroundings {
    /// The value at an input's terminals, in the channel's unit.
    fn sense(&mut self, input: usize, at: Time) -> f64;

    /// Whether anything stands behind an input.
    fn feeds(&self, _input: usize) -> bool {
        true
    }

    /// Whether an input's leads are broken.
    fn is_open(&mut self, _input: usize) -> bool {
        false
    }

    /// If not, whatever the instrument does takes no time.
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
    /// The next reading is spoilt in the way that this one of the coupler's error codes names.
    ErrorCode(u32),
    /// The next reading is not the one that the host expects.
    OutOfStep,
    /// It begins or ends to refuse every write, as one does that is switched to its front panel.
    Refuse(bool),
    /// The device on the relay register ceases to answer on its response line, or answers again.
    NoResponse(bool),
    /// Another kind of instrument takes its place, or leaves it.
    Swap(bool),
    /// It switches this output off by itself, as a protection does.
    Trip(usize),
    /// It enters or leaves one of the states that its protocol names.
    State {
        state: usize,
        begins: bool,
    },
}
