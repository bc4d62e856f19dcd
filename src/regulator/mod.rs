//! Regulators: what runs between reading the inputs and writing the outputs.
//!
//! A regulator only computes. Manual mode, faulty inputs, trips and safe values are the scan task's concern.

pub mod alarm;
mod board;
mod curve;
mod excitation;
pub mod machine;
mod on_off;
pub mod pid;
pub mod plant;
mod program;
pub mod ps2000;
mod setup;
pub mod stack;

use dyn_clone::DynClone;

pub use board::{Board, Room};
pub use on_off::Threshold;
pub use setup::RegulatorSetup;

use serde::{Deserialize, Serialize};

use crate::signal::state::{Archive, State};
use crate::signal::{Fault, SignalId};
use crate::source::Result;

pub trait Regulator: State + DynClone + Send + Sync {
    /// One sample. An error makes the outputs safe.
    fn step(&mut self, board: &mut Board, interval: Interval) -> Result<(), Fault>;

    /// The next step follows a break.
    fn restart(&mut self, _restart: Restart) {}

    /// The run has been down for long. Only what is meant to survive a power cut does.
    fn lose_power(&mut self) {}

    /// Called in place of a step while it does not regulate.
    fn stand_by(&mut self, _board: &mut Board) {}

    /// The range to which its feedback keeps `output`. At the top of that, it is doing all that it can.
    fn limits(&self, _output: SignalId) -> Option<[f64; 2]> {
        None
    }

    fn parameters(&self) -> Vec<Parameter>;

    /// `name` is that of a parameter, unless the regulator can make new ones.
    fn set(&mut self, name: &str, value: f64) -> Result<(), String>;

    fn remove(&mut self, name: &str) -> Result<(), String> {
        Err(format!("`{name}` cannot be removed"))
    }

    /// The keys in its table that hold what the operator can change, with their values as TOML.
    fn settings(&self) -> Vec<(Vec<String>, String)> {
        self.parameters()
            .iter()
            .map(|parameter| (vec![parameter.name.clone()], parameter.toml()))
            .collect()
    }

    /// After an error that the run cannot go on with: what has happened.
    fn breakdown(&self) -> Option<String> {
        None
    }

    fn insides(&self) -> Insides {
        Insides::default()
    }
}

dyn_clone::clone_trait_object!(Regulator);

/// The time from a regulator's last sample to this one, in seconds.
#[derive(Debug, Clone, Copy)]
pub struct Interval {
    /// For integrals and filters. After a break it is the usual one, because nothing is known of the gap.
    pub h: f64,
    /// For clocks and timers: all that has really passed.
    pub elapsed: f64,
}

impl Interval {
    pub fn of(seconds: f64) -> Self {
        Self {
            h: seconds,
            elapsed: seconds,
        }
    }
}

/// What kind of break a regulator returns from.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Restart {
    /// Nobody else has moved its outputs: go on from the state it had.
    #[default]
    Resume,
    /// Somebody else has had its outputs: go on from where they are.
    Bumpless,
    /// It has been at rest: start as at the start of a run.
    Afresh,
}

impl Restart {
    /// The one restart that stands for `earlier` and then this.
    fn after(self, earlier: Option<Self>) -> Self {
        earlier.filter(|_| self == Self::Resume).unwrap_or(self)
    }
}

impl State for Restart {
    fn exchange(&mut self, archive: &mut Archive) {
        archive.one_of(self, &[Self::Resume, Self::Bumpless, Self::Afresh]);
    }
}

/// The signals that a regulator is connected to.
#[derive(Debug, Clone, Default)]
pub struct Wiring {
    /// It cannot run while one of these is faulty.
    pub inputs: Vec<SignalId>,
    pub outputs: Vec<SignalId>,
    pub measurement: Option<SignalId>,
    pub setpoint: Option<SignalId>,
    /// More output lowers the measurement.
    pub cools: bool,
    /// It may hold latches, and what it publishes stands for its inputs as they are now.
    pub is_program: bool,
    /// It follows a timetable, which a trip does not stop.
    pub keeps_time: bool,
    /// While a faulty input is held, it goes on with the last good value.
    pub runs_while_holding: bool,
    /// It is idle until this comes on.
    pub start: Option<SignalId>,
}

/// A number that the operator can change while running.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Parameter {
    pub name: String,
    pub value: f64,
    pub is_seconds: bool,
}

impl Parameter {
    pub fn number(name: impl Into<String>, value: f64) -> Self {
        Self {
            name: name.into(),
            value,
            is_seconds: false,
        }
    }

    pub fn seconds(name: impl Into<String>, value: f64) -> Self {
        Self {
            name: name.into(),
            value,
            is_seconds: true,
        }
    }

    /// As the operator would type it.
    pub fn text(&self) -> String {
        use crate::signal::{number, time};
        if self.is_seconds {
            time::show_duration(time::from_seconds(self.value))
        } else {
            number::brief(self.value, 12)
        }
    }

    pub fn toml(&self) -> String {
        if self.is_seconds {
            format!("\"{}\"", self.text())
        } else {
            format!("{:?}", self.value)
        }
    }
}

/// What a regulator shows of its state.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Insides {
    /// Such as the P, I and D terms, or a program's registers.
    pub values: Vec<(String, f64)>,
    pub curve: Option<CurveView>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct CurveView {
    pub number: u32,
    /// Seconds from the start, and the setpoint then.
    pub points: Vec<(f64, f64)>,
    /// Seconds from the start, while it runs.
    pub place: Option<f64>,
    pub state: String,
}

/// Regulators are loaded in two passes, so that one can name a signal of a later one.
#[derive(Clone, Copy)]
pub struct RegulatorKind {
    /// Adds the signals that the regulator publishes.
    pub declare: fn(&mut RegulatorSetup) -> Result<()>,
    pub build: fn(&mut RegulatorSetup) -> Result<BuiltRegulator>,
}

pub type BuiltRegulator = (Box<dyn Regulator>, Wiring);

pub const KINDS: [(&str, RegulatorKind); 8] = [
    ("pid", pid::KIND),
    ("on-off", on_off::KIND),
    ("curve", curve::KIND),
    ("step", excitation::STEP),
    ("prbs", excitation::PRBS),
    ("relay", excitation::RELAY),
    ("stack", program::STACK),
    ("ps2000", program::PS2000),
];

fn unknown_parameter(regulator: &dyn Regulator, name: &str) -> String {
    let known = regulator.parameters();
    format!(
        "there is no parameter `{name}`: {}",
        crate::source::suggest(name, known.iter().map(|known| known.name.as_str()))
    )
}
