//! Faults that are put into an emulated rig on purpose, at set times or at seeded rates.

mod read;

use std::time::Duration;

use index_vec::{IndexVec, define_index_type};

use super::Model;
use crate::plant::Feed;
use crate::protocol::{Direction, Upset};
use crate::scan::{Command, DeviceId, InputId, OutputId, Plan, PortId};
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
    pub effect: Effect,
    pub at: Moment,
    pub length: Option<Duration>,
    /// The share of messages that it strikes. With none, it strikes one, or all for as long as it lasts.
    pub rate: Option<f64>,
    /// It comes again and again, at random times with this mean gap.
    pub every: Option<Duration>,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Effect {
    Message {
        port: PortId,
        direction: Direction,
        damage: MessageFault,
    },
    /// Strikes readings, as [`Effect::Message`] strikes messages.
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
    Refuse {
        device: DeviceId,
    },
    Swap {
        device: DeviceId,
    },
    NoResponse {
        device: DeviceId,
    },
    /// One of those that the instrument's protocol names.
    State {
        device: DeviceId,
        state: usize,
    },
    Trip {
        output: OutputId,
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
    ScanChange(Command),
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

impl Effect {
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
        matches!(self, Self::PowerCycle { .. } | Self::Trip { .. })
    }
}

impl Injection {
    /// The word in its name that tells it from others.
    pub fn label(&self) -> String {
        self.name.split('`').nth(1).unwrap_or_default().into()
    }

    /// Why it cannot do anything in this rig, if that is plain before the run.
    pub fn futility(&self, plan: &Plan, model: &Model) -> Option<&'static str> {
        let plants = &model.network.plants;
        let is_immune =
            |device: DeviceId, upset| !plan.devices[device].instrument.can_suffer(upset);
        let immune = "this kind of instrument cannot have that fault";
        match self.effect {
            _ if self.rate == Some(0.0) => Some("its rate is 0"),
            Effect::Refuse { device } => is_immune(device, Upset::Refuse(true)).then_some(immune),
            Effect::Swap { device } => is_immune(device, Upset::Swap(true)).then_some(immune),
            Effect::NoResponse { device } => is_immune(device, Upset::NoResponse(true))
                .then_some("only a coupler with `handshake` waits for a response"),
            Effect::Stuck { output, .. } => {
                let feed = Feed::Outside(output.index());
                plants
                    .iter()
                    .all(|wired| !wired.feeds.contains(&feed))
                    .then_some("no plant follows that output")
            }
            Effect::Sensor {
                fault: SensorFault::Drifting { per_minute: 0.0 },
                ..
            }
            | Effect::ScanSensor {
                fault: SensorFault::Drifting { per_minute: 0.0 },
                ..
            } => Some("it drifts by 0"),
            Effect::Load { amount: 0.0, .. } | Effect::ScanLoad { amount: 0.0, .. } => {
                Some("its amount is 0")
            }
            Effect::Load { plant, .. } => (!plants[plant].plant.takes_load()).then_some(NO_LOAD),
            Effect::ScanLoad { ref parameter, .. } => {
                (!parameters_in_scan(plan).any(|known| known == *parameter)).then_some(NO_LOAD)
            }
            _ => None,
        }
    }

    /// It acts on single messages or readings, and not for a stretch of time.
    pub fn strikes_singly(&self) -> bool {
        matches!(self.effect, Effect::Message { .. } | Effect::Reading { .. })
    }

    /// Whether it can happen when only the ports marked in `emulated` are emulated.
    pub fn is_possible(&self, plan: &Plan, emulated: &IndexVec<PortId, bool>) -> bool {
        let on = |device: DeviceId| emulated[plan.devices[device].port];
        match self.effect {
            Effect::Message { port, .. }
            | Effect::Unplug { port }
            | Effect::DeadConnection { port } => emulated[port],
            Effect::Reading { device, .. }
            | Effect::Silence { device }
            | Effect::PowerCycle { device }
            | Effect::Refuse { device }
            | Effect::State { device, .. }
            | Effect::NoResponse { device }
            | Effect::Swap { device } => on(device),
            Effect::Trip { output } => on(plan.outputs[output].device),
            Effect::Sensor { input, .. } => on(plan.inputs[input].device),
            Effect::Stuck { .. } | Effect::Load { .. } | Effect::Change { .. } => {
                emulated.contains(&true) && plan.inputs.iter().all(|input| on(input.device))
            }
            Effect::ScanSensor { .. } | Effect::ScanLoad { .. } | Effect::ScanChange(_) => true,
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
