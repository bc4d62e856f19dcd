//! The ways in which a meter can measure a channel.

use std::time::Duration;

use super::{CommandSpec, TemplateScope};
use crate::protocol::templated::template::{Field, bytes_of};
use crate::sensor::Thermocouple;
use crate::signal::VOLTS;
use crate::source::{Result, Section, Value};

/// One way to measure a channel, such as volts or four-wire ohms, with the commands that set it up.
#[derive(Debug, Clone, Default)]
pub struct Measure {
    pub name: String,
    /// The unit of the reading that the rig gets.
    pub unit: String,
    pub method: MeasureMethod,
    pub setup: Vec<CommandSpec>,
    /// Commands that follow `setup` when only one channel is used.
    pub setup_single: Vec<CommandSpec>,
    /// What a value's `{tag}` may be. The emulator prints the first.
    pub tags: Vec<Vec<u8>>,
    /// How long the instrument takes to measure each value, on top of the line's `response`.
    pub time: Duration,
}

/// The kind of a measure: plain, with four wires, or of a thermocouple.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum MeasureMethod {
    #[default]
    Plain,
    /// The sense leads are on the channel that is this much higher.
    FourWire { sense_offset: u32 },
    /// The meter checks the thermocouple for a break, and gives °C. The driver turns that back into volts.
    Thermocouple {
        kind: Thermocouple,
        has_own_junction: bool,
    },
}

impl Measure {
    pub fn has_own_junction(&self) -> bool {
        matches!(
            self.method,
            MeasureMethod::Thermocouple {
                has_own_junction: true,
                ..
            }
        )
    }

    /// Whether the readings of the two measures mean the same.
    pub fn is_like(&self, other: &Self) -> bool {
        let is_alias = self.method == MeasureMethod::Plain
            && other.method == MeasureMethod::Plain
            && self.name != other.name;
        self.unit == other.unit && self.has_own_junction() == other.has_own_junction() && !is_alias
    }
}

impl TemplateScope<'_> {
    /// Reads the measures of a read. A thermocouple's table gives one measure for each thermocouple type.
    pub(super) fn measures(self, read: &Section, instrument: &Section) -> Result<Vec<Measure>> {
        let mut usual = Measure {
            time: read.or("time", Duration::ZERO)?,
            ..Measure::default()
        };
        // A `response` in the rig replaces the protocol's measuring time.
        if instrument.has("response") {
            usual.time = Duration::ZERO;
        }
        let mut measures = Vec::new();
        for (name, table) in read.named("measure")? {
            let named = Measure {
                name: name.into(),
                ..usual.clone()
            };
            match table.choice("thermocouple", &[("fixed", false), ("internal", true)])? {
                None => measures.push(Measure {
                    unit: table.or("unit", String::new())?,
                    method: wiring(table, instrument)?,
                    ..self.measure(table, named, &[Field::Channels, Field::Count])?
                }),
                Some(has_own_junction) => {
                    for (letter, kind) in Thermocouple::TYPES {
                        let parameters =
                            [&[("type".into(), letter.into())], self.scope.parameters].concat();
                        let fields = [Field::Channels, Field::Count, Field::Value];
                        measures.push(Measure {
                            unit: VOLTS.into(),
                            method: MeasureMethod::Thermocouple {
                                kind,
                                has_own_junction,
                            },
                            ..self.with_parameters(&parameters).measure(
                                table,
                                named.clone(),
                                &fields,
                            )?
                        });
                    }
                }
            }
        }
        if measures.is_empty() {
            measures.push(Measure {
                unit: read
                    .value("unit")
                    .and_then(Value::as_text)
                    .unwrap_or_default()
                    .into(),
                tags: tags(read)?,
                ..usual
            });
        }
        Ok(measures)
    }

    fn measure(self, table: &Section, named: Measure, fields: &[Field]) -> Result<Measure> {
        Ok(Measure {
            setup: self.commands(table, "setup", fields)?,
            setup_single: self.commands(table, "setup_single", fields)?,
            tags: tags(table)?,
            ..named
        })
    }
}

fn tags(table: &Section) -> Result<Vec<Vec<u8>>> {
    let tags: Vec<&str> = table.or("tag", Vec::new())?;
    Ok(tags.into_iter().map(bytes_of).collect())
}

/// Reads whether a measure has four wires. `sense_offset` differs between a meter's modules, so a rig can override it.
fn wiring(table: &Section, instrument: &Section) -> Result<MeasureMethod> {
    let Some(usual) = table.value("sense_offset") else {
        return Ok(MeasureMethod::Plain);
    };
    let sense_offset = instrument
        .value("sense_offset")
        .unwrap_or(usual)
        .whole(1..=99)?;
    Ok(MeasureMethod::FourWire { sense_offset })
}
