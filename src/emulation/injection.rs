//! Faults that are put into an emulated rig on purpose, at set times or at seeded rates.

use std::time::Duration;

use index_vec::IndexVec;

use super::Model;
use crate::protocol::coupler::codec::ErrorCode;
use crate::protocol::{Direction, Upset};
use crate::scan::{DeviceId, InputId, OutputId, Plan, PortId};
use crate::signal::Role;
use crate::signal::time::nonzero;
use crate::source::{Result, Section, Value, suggest};

#[derive(Debug, Clone)]
pub struct Injection {
    /// For a report.
    pub name: String,
    pub effect: Effect,
    /// Counted from the first scan.
    pub at: Duration,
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
        damage: Damage,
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
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Damage {
    DropByte,
    FlipBit,
    AddByte,
    Delay(Duration),
    Split(Duration),
    Lose,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum SensorFault {
    Open,
    Shorted,
    Frozen,
    Drifting { per_second: f64 },
}

/// A fault's table, and the rig whose parts it names.
struct Targets<'a> {
    table: &'a Section,
    plan: &'a Plan,
    model: &'a Model,
}

type Read = fn(&Targets) -> Result<Effect>;

const KINDS: [(&str, Read); 23] = [
    ("drop", |named| named.message(Damage::DropByte)),
    ("flip", |named| named.message(Damage::FlipBit)),
    ("add", |named| named.message(Damage::AddByte)),
    ("delay", |named| {
        named.message(Damage::Delay(named.table.need("by")?))
    }),
    ("split", |named| {
        named.message(Damage::Split(
            named.table.or("by", Duration::from_millis(10))?,
        ))
    }),
    ("lose-request", |named| {
        Ok(Effect::Message {
            port: named.port()?,
            direction: Direction::Sent,
            damage: Damage::Lose,
        })
    }),
    ("error-code", |named| {
        Ok(Effect::Reading {
            device: named.device()?,
            upset: Upset::ErrorCode(error_code(named.table.required("code")?)?),
        })
    }),
    ("out-of-step", |named| {
        Ok(Effect::Reading {
            device: named.device()?,
            upset: Upset::OutOfStep,
        })
    }),
    ("silence", |named| {
        Ok(Effect::Silence {
            device: named.device()?,
        })
    }),
    ("unplug", |named| {
        Ok(Effect::Unplug {
            port: named.port()?,
        })
    }),
    ("power-cycle", |named| {
        Ok(Effect::PowerCycle {
            device: named.device()?,
        })
    }),
    ("dead-connection", |named| {
        Ok(Effect::DeadConnection {
            port: named.port()?,
        })
    }),
    ("refuse", |named| {
        Ok(Effect::Refuse {
            device: named.device()?,
        })
    }),
    ("swap", |named| {
        Ok(Effect::Swap {
            device: named.device()?,
        })
    }),
    ("no-response", |named| {
        Ok(Effect::NoResponse {
            device: named.device()?,
        })
    }),
    ("state", |named| named.state()),
    ("trip", |named| {
        Ok(Effect::Trip {
            output: named.output()?,
        })
    }),
    ("open", |named| named.sensor(SensorFault::Open)),
    ("short", |named| named.sensor(SensorFault::Shorted)),
    ("frozen", |named| named.sensor(SensorFault::Frozen)),
    ("drift", |named| {
        named.sensor(SensorFault::Drifting {
            per_second: named.table.need::<f64>("per_minute")? / 60.0,
        })
    }),
    ("stuck", |named| {
        Ok(Effect::Stuck {
            output: named.output()?,
            value: named.table.with("value", Value::level)?,
        })
    }),
    ("load", |named| {
        Ok(Effect::Load {
            plant: named.plant()?,
            amount: named.table.need("amount")?,
        })
    }),
];

fn error_code(value: &Value) -> Result<u32> {
    let names = ErrorCode::ALL.map(|code| code.number().to_string());
    value.choice(
        &names
            .iter()
            .map(String::as_str)
            .zip(ErrorCode::ALL.map(ErrorCode::number))
            .collect::<Vec<_>>(),
    )
}

impl Effect {
    /// With no length, it happens once, and does not last.
    pub fn can_be_instant(&self) -> bool {
        matches!(self, Self::PowerCycle { .. } | Self::Trip { .. })
    }
}

impl Injection {
    pub fn read(table: &Section, plan: &Plan, model: &Model) -> Result<Self> {
        let effect = table.required("kind")?.choice(&KINDS)?(&Targets { table, plan, model })?;
        let name = format!("the fault `{}`", table.required("kind")?.word());
        let mut injection = Self {
            name,
            effect,
            at: table.or("at", Duration::ZERO)?,
            length: table.with("for", nonzero)?,
            rate: None,
            every: None,
        };
        if injection.strikes_singly() {
            injection.rate = table.with("rate", |rate| rate.within(0.0..=1.0))?;
        } else {
            injection.every = table.with("every", nonzero)?;
        }
        if injection.every.is_some()
            && injection.length.is_none()
            && !injection.effect.can_be_instant()
        {
            return Err(table
                .missing(&["for"])
                .help("a fault that comes again needs a length, such as for = \"20s\""));
        }
        Ok(injection)
    }

    /// The changes that a scenario's `{ plant = NAME, KEY = VALUE, … }` makes at `at`.
    pub fn read_changes(
        table: &Section,
        at: Duration,
        plan: &Plan,
        model: &Model,
    ) -> Result<Vec<Self>> {
        let plant = Targets { table, plan, model }.plant()?;
        let mut trial = model.plants[plant].plant.clone();
        let change = |(key, value): (&str, &Value)| {
            if trial.setting(key).is_none() {
                let known = ["value", "ambient", "gain", "time_constant"]
                    .into_iter()
                    .filter(|key| trial.setting(key).is_some());
                return Err(table
                    .key_error(key, format!("this plant has no `{key}` to change"))
                    .help(suggest(key, known)));
            }
            let value = if key == "time_constant" {
                value.to::<Duration>()?.as_secs_f64()
            } else {
                value.level()?
            };
            let name = format!("a change of the plant `{}`", model.plants[plant].name);
            Ok(Self {
                name,
                effect: Effect::Change {
                    plant,
                    key: key.into(),
                    value,
                },
                at,
                length: None,
                rate: None,
                every: None,
            })
        };
        table
            .entries()
            .filter(|(key, _)| *key != "plant")
            .map(change)
            .collect()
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
                plan.inputs.iter().all(|input| on(input.device))
            }
        }
    }
}

impl Targets<'_> {
    fn message(&self, damage: Damage) -> Result<Effect> {
        let direction = self.table.choice(
            "on",
            &[
                ("replies", Direction::Received),
                ("requests", Direction::Sent),
            ],
        )?;
        Ok(Effect::Message {
            port: self.port()?,
            direction: direction.unwrap_or(Direction::Received),
            damage,
        })
    }

    fn sensor(&self, fault: SensorFault) -> Result<Effect> {
        let signal = self.plan.signals.named_as(
            self.table.required("input")?,
            &[Role::Input],
            "an input",
        )?;
        Ok(Effect::Sensor {
            input: self
                .plan
                .inputs
                .position(|input| input.signal == signal)
                .unwrap_or_default(),
            fault,
        })
    }

    fn state(&self) -> Result<Effect> {
        let device = self.device()?;
        let states = self.plan.devices[device].instrument.states();
        if states.is_empty() {
            return Err(self
                .table
                .error_at("kind", "this instrument's protocol names no states"));
        }
        let state = self.table.pick("name", states.into_iter())?;
        Ok(Effect::State { device, state })
    }

    fn output(&self) -> Result<OutputId> {
        let signal = self.plan.signals.named_as(
            self.table.required("output")?,
            &[Role::Output],
            "an output",
        )?;
        Ok(self
            .plan
            .outputs
            .position(|output| output.signal == signal)
            .unwrap_or_default())
    }

    fn port(&self) -> Result<PortId> {
        Ok(self.plan.devices[self.device()?].port)
    }

    fn device(&self) -> Result<DeviceId> {
        self.table
            .pick(
                "instrument",
                self.plan.devices.iter().map(|device| device.name.as_str()),
            )
            .map(DeviceId::new)
    }

    fn plant(&self) -> Result<usize> {
        self.table.pick(
            "plant",
            self.model.plants.iter().map(|wired| wired.name.as_str()),
        )
    }
}
