//! The tables that describe faults and changes.

use std::time::Duration;

use super::{InjectedEffect, Injection, MessageFault, Moment, parameters_in_scan};
use crate::emulation::EmulationPlan;
use crate::protocol::coupler::codec::ErrorCode;
use crate::protocol::{Direction, Habit, Rounding, Upset};
use crate::regulator::plant::LOAD;
use crate::scan::{DeviceId, OperatorCommand, OutputId, Plan, PortId};
use crate::sensor::SensorFault;
use crate::signal::SignalRole;
use crate::signal::time::nonzero;
use crate::source::{Result, Section, Value, suggest};

/// A fault's table, and the rig whose parts it names.
struct Targets<'a> {
    table: &'a Section,
    plan: &'a Plan,
    model: &'a EmulationPlan,
}

/// Where a plant runs.
#[derive(Clone, Copy)]
enum PlantLocation<'a> {
    World(usize),
    Scan(&'a str),
}

type ReadEffect = fn(&Targets) -> Result<InjectedEffect>;

const KINDS: [(&str, ReadEffect); 33] = [
    ("drop", |named| named.message(MessageFault::DropByte)),
    ("flip", |named| named.message(MessageFault::FlipBit)),
    ("add", |named| named.message(MessageFault::AddByte)),
    ("delay", |named| {
        named.message(MessageFault::Delay(named.table.need("by")?))
    }),
    ("split", |named| {
        named.message(MessageFault::Split(
            named.table.or("by", Duration::from_millis(10))?,
        ))
    }),
    ("lose-request", |named| {
        Ok(InjectedEffect::Message {
            port: named.port()?,
            direction: Direction::Sent,
            damage: MessageFault::Lose,
        })
    }),
    ("error-code", |named| {
        Ok(InjectedEffect::Reading {
            device: named.device()?,
            upset: Upset::ErrorCode(error_code(named.table.required("code")?)?),
        })
    }),
    ("out-of-step", |named| {
        Ok(InjectedEffect::Reading {
            device: named.device()?,
            upset: Upset::OutOfStep,
        })
    }),
    ("silence", |named| {
        Ok(InjectedEffect::Silence {
            device: named.device()?,
        })
    }),
    ("unplug", |named| {
        Ok(InjectedEffect::Unplug {
            port: named.port()?,
        })
    }),
    ("power-cycle", |named| {
        Ok(InjectedEffect::PowerCycle {
            device: named.device()?,
        })
    }),
    ("dead-connection", |named| {
        Ok(InjectedEffect::DeadConnection {
            port: named.port()?,
        })
    }),
    ("idle-close", |named| {
        Ok(InjectedEffect::IdleClose {
            port: named.port()?,
            after: nonzero(named.table.required("after")?)?,
        })
    }),
    ("refuse", |named| named.instrument(Upset::Refuse(true))),
    ("swap", |named| named.instrument(Upset::Swap(true))),
    ("no-response", |named| {
        named.instrument(Upset::NoResponse(true))
    }),
    ("busy", |named| named.instrument(Upset::Busy(true))),
    ("lacks", |named| named.instrument(Upset::Lacks(true))),
    ("warm-up", |named| named.instrument(Upset::WarmingUp(true))),
    ("gateway", |named| {
        named.instrument(Upset::Gateway(Some(named.table.need("by")?)))
    }),
    ("state", |named| named.state()),
    ("trip", |named| named.at_output(Upset::Trip)),
    ("panel", |named| {
        let value = named.table.required("value")?.level()?;
        named.at_output(|output| Upset::Panel { output, value })
    }),
    ("locked", |named| named.habit(Habit::Locked)),
    ("late", |named| {
        named.habit(Habit::Late(nonzero(named.table.required("by")?)?))
    }),
    ("ramp", |named| {
        let per_second = named.table.required("per_second")?.positive()?;
        named.habit(Habit::Ramps { per_second })
    }),
    ("round", |named| {
        let ways = [
            ("nearest", Rounding::Nearest),
            ("down", Rounding::Down),
            ("up", Rounding::Up),
        ];
        named.habit(Habit::Rounds {
            step: named.table.required("step")?.positive()?,
            way: named
                .table
                .choice("way", &ways)?
                .unwrap_or(Rounding::Nearest),
        })
    }),
    ("open", |named| named.sensor(SensorFault::Open)),
    ("short", |named| named.sensor(SensorFault::Shorted)),
    ("frozen", |named| named.sensor(SensorFault::Frozen)),
    ("drift", |named| {
        named.sensor(SensorFault::Drifting {
            per_minute: named.table.need("per_minute")?,
        })
    }),
    ("stuck", |named| {
        Ok(InjectedEffect::Stuck {
            output: named.output()?,
            value: named.table.with("value", Value::level)?,
        })
    }),
    ("load", |named| {
        let amount = named.table.need("amount")?;
        Ok(match named.plant()? {
            PlantLocation::World(plant) => InjectedEffect::Load { plant, amount },
            PlantLocation::Scan(prefix) => InjectedEffect::ScanLoad {
                parameter: format!("{prefix}{LOAD}"),
                amount,
            },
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

impl Injection {
    pub fn read(table: &Section, plan: &Plan, model: &EmulationPlan) -> Result<Self> {
        let effect = table.required("kind")?.choice(&KINDS)?(&Targets { table, plan, model })?;
        let name = format!("the fault `{}`", table.required("kind")?.word());
        let mut injection = Self {
            name,
            effect,
            at: Moment::default().later(table.or("at", Duration::ZERO)?),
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
        at: Moment,
        plan: &Plan,
        model: &EmulationPlan,
    ) -> Result<Vec<Self>> {
        let targets = Targets { table, plan, model };
        let place = targets.plant()?;
        let known = targets.settings_of(place);
        let known: Vec<&str> = known.iter().map(String::as_str).collect();
        let plant = match place {
            PlantLocation::World(plant) => &model.network.plants[plant].name,
            PlantLocation::Scan(prefix) => prefix.trim_end_matches('.'),
        };
        let change = |(key, value): (&str, &Value)| {
            if !known.contains(&key) {
                return Err(table
                    .key_error(key, format!("this plant has no `{key}` to change"))
                    .help(suggest(key, known.iter().copied())));
            }
            let value = if key == "time_constant" && value.as_text().is_some() {
                value.to::<Duration>()?.as_secs_f64()
            } else {
                value.level()?
            };
            if key == "time_constant" && value < 0.0 {
                return Err(table.error_at(key, "a time constant cannot be negative"));
            }
            let effect = match place {
                PlantLocation::World(plant) => InjectedEffect::Change {
                    plant,
                    key: key.into(),
                    value,
                },
                PlantLocation::Scan(prefix) => InjectedEffect::ScanChange(OperatorCommand::Set {
                    name: format!("{prefix}{key}"),
                    value,
                }),
            };
            Ok(Self {
                name: format!("a change of the plant `{plant}`"),
                effect,
                at,
                length: None,
                rate: None,
                every: None,
            })
        };
        if table.entries().all(|(key, _)| key == "plant") {
            return Err(table.missing(if known.is_empty() {
                &["PARAMETER"]
            } else {
                &known
            }));
        }
        table
            .entries()
            .filter(|(key, _)| *key != "plant")
            .map(change)
            .collect()
    }
}

impl<'a> Targets<'a> {
    fn message(&self, damage: MessageFault) -> Result<InjectedEffect> {
        let direction = self.table.choice(
            "on",
            &[
                ("replies", Direction::Received),
                ("requests", Direction::Sent),
            ],
        )?;
        Ok(InjectedEffect::Message {
            port: self.port()?,
            direction: direction.unwrap_or(Direction::Received),
            damage,
        })
    }

    /// An output that stands in for a sensor can be named as either.
    fn sensor(&self, fault: SensorFault) -> Result<InjectedEffect> {
        let plan = self.plan;
        let key = if self.table.has("output") {
            "output"
        } else {
            "input"
        };
        let value = self.table.required(key)?;
        match plan.output_named(value.word()) {
            Some(id) if plan.outputs[id].sensor.is_some() => Ok(InjectedEffect::ScanSensor {
                output: value.word().into(),
                fault,
            }),
            _ if key == "output" => Err(value
                .error(format!("`{}` is no output with a sensor", value.word()))
                .help("name an input with `input`")),
            _ => {
                plan.signals
                    .named_as(value, &[SignalRole::Input], "an input")?;
                Ok(InjectedEffect::Sensor {
                    input: plan.input_named(value.word()).unwrap_or_default(),
                    fault,
                })
            }
        }
    }

    fn state(&self) -> Result<InjectedEffect> {
        let device = self.device()?;
        let states = self.plan.devices[device].instrument.states();
        if states.is_empty() {
            return Err(self
                .table
                .error_at("kind", "this instrument's protocol names no states"));
        }
        let state = self.table.pick("name", states.into_iter())?;
        self.instrument(Upset::State {
            state,
            begins: true,
        })
    }

    fn instrument(&self, upset: Upset) -> Result<InjectedEffect> {
        let device = self.device()?;
        Ok(InjectedEffect::Instrument { device, upset })
    }

    /// `upset` is given the output's index among those of its instrument.
    fn at_output(&self, upset: impl FnOnce(usize) -> Upset) -> Result<InjectedEffect> {
        let output = &self.plan.outputs[self.output()?];
        Ok(InjectedEffect::Instrument {
            device: output.device,
            upset: upset(output.channel),
        })
    }

    fn habit(&self, habit: Habit) -> Result<InjectedEffect> {
        let signal = &self.plan.signals[self.plan.outputs[self.output()?].signal];
        let is_pulsed = self.plan.outputs[self.output()?].pulsed.is_some();
        if (signal.logic || is_pulsed)
            && matches!(habit, Habit::Rounds { .. } | Habit::Ramps { .. })
        {
            return Err(self
                .table
                .error_at("output", "a switch has no values between on and off"));
        }
        self.at_output(|output| Upset::Habit {
            output,
            habit,
            begins: true,
        })
    }

    fn output(&self) -> Result<OutputId> {
        let signal = self.plan.signals.named_as(
            self.table.required("output")?,
            &[SignalRole::Output],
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

    fn plant(&self) -> Result<PlantLocation<'a>> {
        let EmulationPlan {
            network, in_scan, ..
        } = self.model;
        let names = network.plants.iter().map(|wired| wired.name.as_str());
        let at = self.table.pick(
            "plant",
            names.chain(in_scan.iter().map(|(name, _)| name.as_str())),
        )?;
        Ok(at
            .checked_sub(network.plants.len())
            .map_or(PlantLocation::World(at), |at| {
                PlantLocation::Scan(&in_scan[at].1)
            }))
    }

    fn settings_of(&self, place: PlantLocation) -> Vec<String> {
        match place {
            PlantLocation::World(plant) => self.model.network.plants[plant]
                .plant
                .settings()
                .iter()
                .map(|(key, _)| key.to_string())
                .collect(),
            PlantLocation::Scan(prefix) => {
                let is_of_another = |name: &String| {
                    self.model
                        .in_scan
                        .iter()
                        .any(|(_, other)| other.len() > prefix.len() && name.starts_with(other))
                };
                let own = parameters_in_scan(self.plan).filter(|name| !is_of_another(name));
                own.filter_map(|name| name.strip_prefix(prefix).map(String::from))
                    .collect()
            }
        }
    }
}
