//! A model of an instrument with a setting and its switch. It is its own driver, and has no wire.

use crate::protocol::{
    Capabilities, Driver, DriverStep, Finding, Job, JobData, Reception, Shown, Target,
    WriteOperation,
};
use crate::signal::Fault;

pub const SETTING: usize = 0;
pub const SWITCH: usize = 1;
const RAMP_PER_TICK: f64 = 2.0;

/// How the device takes a value.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Manner {
    AtOnce,
    /// At the next tick.
    Late,
    Ramping,
    RoundingUp,
    RoundingDown,
    /// It acknowledges a value, and does nothing.
    Ignoring,
}

/// What goes wrong during one tick.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Trouble {
    None,
    LosesCommand,
    /// A command is carried out, and its reply is lost.
    LosesReceipt,
    LosesReadBack,
    Busy,
}

/// The instrument's true state.
#[derive(Debug, Clone)]
pub struct Device {
    pub manner: Manner,
    pub trouble: Trouble,
    pub held: [f64; 2],
    /// What each output will hold in the end.
    pub bound_for: [f64; 2],
    /// What the setting held when the switch was last told to go on.
    pub switched_on_at: Option<f64>,
    operation: Option<WriteOperation>,
}

impl Device {
    pub fn new(manner: Manner, setting: f64) -> Self {
        let held = [setting, 0.0];
        Self {
            manner,
            trouble: Trouble::None,
            held,
            bound_for: held,
            switched_on_at: None,
            operation: None,
        }
    }

    /// What the device makes of a value.
    pub fn kept(&self, value: f64) -> f64 {
        match self.manner {
            Manner::RoundingUp => value.ceil(),
            Manner::RoundingDown => value.floor(),
            _ => value,
        }
    }

    pub fn set_at_panel(&mut self, output: usize, value: f64) {
        self.held[output] = value;
        self.bound_for[output] = value;
    }

    pub fn tick(&mut self) {
        let most = if self.manner == Manner::Ramping {
            RAMP_PER_TICK
        } else {
            f64::MAX
        };
        for (held, end) in self.held.iter_mut().zip(self.bound_for) {
            *held = end.clamp(*held - most, *held + most);
        }
    }

    fn take(&mut self, output: usize, value: f64) {
        if output == SWITCH && value > self.bound_for[SWITCH] {
            self.switched_on_at = Some(self.held[SETTING]);
        }
        if self.manner == Manner::Ignoring {
            return;
        }
        self.bound_for[output] = self.kept(value);
        let is_slow =
            self.manner == Manner::Late || self.manner == Manner::Ramping && output == SETTING;
        if !is_slow {
            self.held[output] = self.bound_for[output];
        }
    }

    fn answer(&mut self, operation: WriteOperation, work: &JobData) -> Option<Finding> {
        match (operation, self.trouble) {
            (_, Trouble::Busy) => Some(Finding::Busy(Fault::BUSY)),
            (WriteOperation::Send(_), Trouble::LosesCommand)
            | (WriteOperation::ReadBack(_), Trouble::LosesReadBack) => {
                self.trouble = Trouble::None;
                None
            }
            (WriteOperation::Send(output), trouble) => {
                self.take(output, work.outputs[output].value);
                (trouble != Trouble::LosesReceipt).then_some(Finding::Acknowledged)
            }
            (WriteOperation::ReadBack(output), _) => {
                let rounds = matches!(self.manner, Manner::RoundingUp | Manner::RoundingDown);
                Some(Finding::Shows(Shown {
                    step: if rounds { 1.0 } else { 0.01 },
                    ..Shown::exactly(self.held[output])
                }))
            }
            _ => None,
        }
    }
}

impl Driver for Device {
    fn capabilities(&self) -> Capabilities {
        Capabilities::default()
    }

    fn start(&mut self, _job: Job) {}

    fn operate(&mut self, operation: WriteOperation, _targets: &[Target]) {
        self.operation = Some(operation);
    }

    /// After one lost reply the rest of a write is blind, as it is on a real line.
    fn next(&mut self, _request: &mut Vec<u8>, work: &mut JobData) -> DriverStep {
        if let Some(operation @ (WriteOperation::Send(output) | WriteOperation::ReadBack(output))) =
            self.operation.take()
        {
            work.findings[output] = self.answer(operation, work).filter(|_| !work.is_blind);
            work.is_blind |= work.findings[output].is_none();
        }
        DriverStep::Done
    }

    fn reply(&mut self, _frame: &[u8], _work: &mut JobData) -> Reception {
        Reception::Stray
    }

    fn is_in_step(&self) -> bool {
        true
    }
}
