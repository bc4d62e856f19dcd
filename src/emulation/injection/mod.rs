//! Faults that are put into an emulated rig on purpose, at set times or at seeded rates.

mod read;

use std::time::Duration;

use index_vec::{IndexVec, define_index_type};

use super::EmulationPlan;
use crate::plant::PlantInput;
use crate::protocol::{Direction, Upset};
use crate::scan::{DeviceId, InputId, OperatorCommand, OutputId, Plan, PortId};
use crate::sensor::SensorFault;

define_index_type! { pub struct CueId = usize; }

/// A time that counts from the first scan, or from when a scenario's condition is met.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Moment {
    pub cue: Option<CueId>,
    pub offset: Duration,
}

impl Moment {
    pub fn later(self, by: Duration) -> Self {
        Self {
            offset: self.offset + by,
            ..self
        }
    }
}

#[derive(Debug, Clone)]
pub struct Injection {
    /// For a report.
    pub name: String,
    pub effect: InjectedEffect,
    pub at: Moment,
    pub length: Option<Duration>,
    /// The share of messages that it strikes. With none, it strikes one, or all for as long as it lasts.
    pub rate: Option<f64>,
    /// It comes again and again, at random times with this mean gap.
    pub every: Option<Duration>,
}

#[derive(Debug, Clone, PartialEq)]
pub enum InjectedEffect {
    Message {
        port: PortId,
        direction: Direction,
        damage: MessageFault,
    },
    /// Strikes readings, as [`InjectedEffect::Message`] strikes messages.
    Reading {
        device: DeviceId,
        upset: Upset,
    },
    Silence {
        device: DeviceId,
    },
    Unplug {
        port: PortId,
    },
    PowerCycle {
        device: DeviceId,
    },
    /// Nothing passes either way until the host connects anew.
    DeadConnection {
        port: PortId,
    },
    /// The peer closes the connection once the host has sent nothing for this long.
    IdleClose {
        port: PortId,
        after: Duration,
    },
    /// Something that an instrument's emulator carries out itself.
    Instrument {
        device: DeviceId,
        upset: Upset,
    },
    Sensor {
        input: InputId,
        fault: SensorFault,
    },
    Stuck {
        output: OutputId,
        value: Option<f64>,
    },
    Load {
        plant: usize,
        amount: f64,
    },
    Change {
        plant: usize,
        key: String,
        value: f64,
    },
    /// These three act on a plant or a sensor that the scan simulates, so they reach it as commands.
    ScanSensor {
        output: String,
        fault: SensorFault,
    },
    ScanLoad {
        parameter: String,
        amount: f64,
    },
    ScanChange(OperatorCommand),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum MessageFault {
    DropByte,
    FlipBit,
    AddByte,
    Delay(Duration),
    Split(Duration),
    Lose,
}

const NO_LOAD: &str = "a constant takes no load, nor does a table or a model of your own: `change` its value or a parameter";

impl InjectedEffect {
    pub fn is_for_the_scan(&self) -> bool {
        matches!(
            self,
            Self::ScanSensor { .. } | Self::ScanLoad { .. } | Self::ScanChange(_)
        )
    }

    /// It does nothing unless a message, a reading or a row comes while it lasts.
    pub fn needs_traffic(&self) -> bool {
        matches!(
            self,
            Self::Message { .. }
                | Self::Reading { .. }
                | Self::Silence { .. }
                | Self::Sensor { .. }
                | Self::Change { .. }
        ) || self.is_for_the_scan()
    }

    /// With no length, it happens once, and does not last.
    pub fn can_be_instant(&self) -> bool {
        match self {
            Self::Instrument { upset, .. } => upset.end().is_none(),
            other => matches!(other, Self::PowerCycle { .. }),
        }
    }
}

impl Injection {
    /// The word in its name that tells it from others.
    pub fn label(&self) -> String {
        self.name.split('`').nth(1).unwrap_or_default().into()
    }

    /// Why it cannot do anything in this rig, if that is plain before the run.
    pub fn futility(&self, plan: &Plan, model: &EmulationPlan) -> Option<&'static str> {
        let plants = &model.network.plants;
        match self.effect {
            _ if self.rate == Some(0.0) => Some("its rate is 0"),
            InjectedEffect::Instrument { device, upset } => {
                let why = match upset {
                    Upset::NoResponse(_) => "only a coupler with `handshake` waits for a response",
                    _ => "this kind of instrument cannot have that fault",
                };
                (!plan.devices[device].instrument.can_suffer(upset)).then_some(why)
            }
            InjectedEffect::Stuck { output, .. } => {
                let feed = PlantInput::Outside(output.index());
                plants
                    .iter()
                    .all(|wired| !wired.feeds.contains(&feed))
                    .then_some("no plant follows that output")
            }
            InjectedEffect::Sensor {
                fault: SensorFault::Drifting { per_minute: 0.0 },
                ..
            }
            | InjectedEffect::ScanSensor {
                fault: SensorFault::Drifting { per_minute: 0.0 },
                ..
            } => Some("it drifts by 0"),
            InjectedEffect::Load { amount: 0.0, .. }
            | InjectedEffect::ScanLoad { amount: 0.0, .. } => Some("its amount is 0"),
            InjectedEffect::Load { plant, .. } => {
                (!plants[plant].plant.takes_load()).then_some(NO_LOAD)
            }
            InjectedEffect::ScanLoad { ref parameter, .. } => {
                (!parameters_in_scan(plan).any(|known| known == *parameter)).then_some(NO_LOAD)
            }
            _ => None,
        }
    }

    /// It acts on single messages or readings, and not for a stretch of time.
    pub fn strikes_singly(&self) -> bool {
        matches!(
            self.effect,
            InjectedEffect::Message { .. } | InjectedEffect::Reading { .. }
        )
    }

    /// Whether it can happen when only the ports marked in `emulated` are emulated.
    pub fn is_possible(&self, plan: &Plan, emulated: &IndexVec<PortId, bool>) -> bool {
        let on = |device: DeviceId| emulated[plan.devices[device].port];
        match self.effect {
            InjectedEffect::Message { port, .. }
            | InjectedEffect::Unplug { port }
            | InjectedEffect::IdleClose { port, .. }
            | InjectedEffect::DeadConnection { port } => emulated[port],
            InjectedEffect::Reading { device, .. }
            | InjectedEffect::Silence { device }
            | InjectedEffect::PowerCycle { device }
            | InjectedEffect::Instrument { device, .. } => on(device),
            InjectedEffect::Sensor { input, .. } => on(plan.inputs[input].device),
            InjectedEffect::Stuck { .. }
            | InjectedEffect::Load { .. }
            | InjectedEffect::Change { .. } => {
                emulated.contains(&true) && plan.inputs.iter().all(|input| on(input.device))
            }
            InjectedEffect::ScanSensor { .. }
            | InjectedEffect::ScanLoad { .. }
            | InjectedEffect::ScanChange(_) => true,
        }
    }
}

/// Each as a `set` command names it.
fn parameters_in_scan(plan: &Plan) -> impl Iterator<Item = String> {
    plan.loops.iter().flat_map(|each| {
        let parameters = each.regulator.parameters().into_iter();
        parameters.map(|known| format!("{}.{}", each.name, known.name))
    })
}
