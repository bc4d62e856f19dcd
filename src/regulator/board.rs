use crate::signal::state::{Archive, State, state};
use crate::signal::{Fault, Reading, SignalId, SignalRole, Signals};

/// Whether a change in an output would have any effect. A regulator must not wind up where it has none.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Room {
    #[default]
    Free,
    CannotRise,
    CannotFall,
    /// A gate or a guard has the output for now.
    Blocked,
    /// The loop below is not in auto, and this value would let it return without a bump.
    Follow(f64),
}

/// Every signal's present value.
#[derive(Debug, Clone)]
pub struct Board {
    values: Vec<Reading>,
    /// What was last asked of each signal. For an output, the value is what was sent instead.
    demands: Vec<f64>,
    rooms: Vec<Room>,
    /// The regulator that is running may not drive these.
    withheld: Vec<bool>,
    /// Something for the event log, from the regulator that has just run.
    pub remark: Option<String>,
}

impl Board {
    pub fn new(signals: &Signals) -> Self {
        let start = |role, initial| {
            if matches!(role, SignalRole::Output | SignalRole::Setting) {
                Ok(initial)
            } else {
                Err(Fault::NO_VALUE)
            }
        };
        Self {
            values: signals
                .iter()
                .map(|(_, signal)| {
                    if signal.may_idle {
                        Err(Fault::IDLE)
                    } else {
                        start(signal.role, signal.initial)
                    }
                })
                .collect(),
            demands: signals.iter().map(|(_, signal)| signal.initial).collect(),
            rooms: vec![Room::Free; signals.len()],
            withheld: vec![false; signals.len()],
            remark: None,
        }
    }

    pub fn get(&self, id: SignalId) -> Reading {
        self.values[id.0]
    }

    pub fn values(&self) -> &[Reading] {
        &self.values
    }

    /// Sets what others see, and leaves the demand.
    pub fn publish(&mut self, id: SignalId, reading: Reading) {
        self.values[id.0] = reading;
    }

    pub fn drive(&mut self, id: SignalId, value: f64) {
        if !self.withheld[id.0] {
            self.values[id.0] = Ok(value);
            self.demands[id.0] = value;
        }
    }

    /// Lets a regulator compute, while these of its outputs are somebody else's.
    pub fn withholding<T>(&mut self, outputs: &[SignalId], act: impl FnOnce(&mut Self) -> T) -> T {
        for output in outputs {
            self.withheld[output.0] = true;
        }
        let outcome = act(self);
        for output in outputs {
            self.withheld[output.0] = false;
        }
        outcome
    }

    pub fn demand(&self, id: SignalId) -> f64 {
        self.demands[id.0]
    }

    /// What was last asked of it, or what it really has while it is blocked.
    pub fn present(&self, id: SignalId) -> f64 {
        if self.rooms[id.0] == Room::Blocked {
            self.get(id).unwrap_or(self.demand(id))
        } else {
            self.demand(id)
        }
    }

    pub fn room(&self, id: SignalId) -> Room {
        self.rooms[id.0]
    }

    pub fn set_room(&mut self, id: SignalId, room: Room) {
        self.rooms[id.0] = room;
    }
}

state!(Board { each: values, demands, rooms; fixed: withheld, remark; });

impl State for Room {
    fn exchange(&mut self, archive: &mut Archive) {
        let mut value = if let Self::Follow(value) = self {
            *value
        } else {
            0.0
        };
        value.exchange(archive);
        archive.one_of(
            self,
            &[
                Self::Free,
                Self::CannotRise,
                Self::CannotFall,
                Self::Blocked,
                Self::Follow(value),
            ],
        );
    }
}
