//! A loop's mode, and all that can change it.

use crate::signal::state::{Archive, State};

/// Whether a loop is in service, and whether its regulator or the operator sets its outputs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LoopMode {
    /// The loop waits for the start of the experiment.
    Standby,
    /// The loop waits for the start of the experiment, and will then be in manual.
    StandbyManual,
    Auto,
    /// The operator sets the loop's outputs.
    Manual,
    /// An alarm has made the loop's outputs safe. Once the alarm is acknowledged, this mode acts like `Manual`.
    Tripped,
    /// A standby loop has taken over.
    Retired,
}

/// A command or a trip that can move a loop to another mode.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Change {
    ToAuto,
    ToManual,
    Trip,
    Start,
    Retire,
}

impl LoopMode {
    pub fn after(self, change: Change) -> Self {
        use Change::{Retire, Start, ToAuto, ToManual, Trip};
        use LoopMode::{Auto, Manual, Retired, Standby, StandbyManual, Tripped};
        match (self, change) {
            (Standby | StandbyManual, ToAuto) => Standby,
            (Standby | StandbyManual, ToManual) => StandbyManual,
            (Standby, Start) => Auto,
            (StandbyManual, Start) => Manual,
            (Standby | StandbyManual, Trip | Retire) | (Retired, _) => self,
            (Auto | Manual | Tripped, ToAuto) => Auto,
            (Auto | Manual | Tripped, ToManual) => Manual,
            (Auto, Trip) => Tripped,
            (Manual | Tripped, Trip) | (Auto | Manual | Tripped, Start) => self,
            (Auto | Manual | Tripped, Retire) => Retired,
        }
    }

    pub fn is_standby(self) -> bool {
        matches!(self, Self::Standby | Self::StandbyManual)
    }

    pub fn is_in_service(self) -> bool {
        matches!(self, Self::Auto | Self::Manual | Self::Tripped)
    }

    pub fn is_manual(self) -> bool {
        matches!(self, Self::StandbyManual | Self::Manual | Self::Tripped)
    }
}

impl State for LoopMode {
    fn exchange(&mut self, archive: &mut Archive) {
        use LoopMode::{Auto, Manual, Retired, Standby, StandbyManual, Tripped};
        archive.one_of(
            self,
            &[Standby, StandbyManual, Auto, Manual, Tripped, Retired],
        );
    }
}
