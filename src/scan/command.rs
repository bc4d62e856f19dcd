//! The operator's commands. The dashboard, scenarios and recordings all spell them the same way.

use std::fmt;
use std::str::FromStr;

use crate::sensor::SensorFault;
use crate::signal::number::parse_finite;
use crate::signal::time::parse_duration;
use crate::source::suggest;
use crate::source::text::printable;

const LONGEST_NOTE: usize = 1000;
const VERBS: [&str; 12] = [
    "set",
    "remove",
    "auto",
    "manual",
    "acknowledge",
    "regulators",
    "initialise",
    "start",
    "safe",
    "note",
    "fault",
    "repair",
];

/// A command to a running rig. Where a name is optional, `None` means all loops or all alarms.
#[derive(Debug, Clone, PartialEq)]
pub enum OperatorCommand {
    /// Sets a signal, or a parameter that is named as `REGULATOR.PARAMETER`.
    Set {
        name: String,
        value: f64,
    },
    /// Removes a point from a curve.
    Remove(String),
    Auto(Option<String>),
    Manual(Option<String>),
    Acknowledge(Option<String>),
    Regulators(bool),
    Initialise,
    StartExperiment,
    Safe,
    Note(String),
    /// Puts a fault on a simulated sensor.
    Fault(String, SensorFault),
    Repair(String, Option<SensorFault>),
}

/// A number, `on` or `off`, or a length of time in seconds.
fn parse_value(text: &str) -> Result<f64, String> {
    const LARGEST: f64 = 1e100;
    match text.to_lowercase().as_str() {
        "on" | "true" => Ok(1.0),
        "off" | "false" => Ok(0.0),
        _ => (parse_finite(text).filter(|number| number.abs() <= LARGEST))
            .or_else(|| parse_duration(text).ok().map(|length| length.as_secs_f64()))
            .ok_or_else(|| {
                format!("`{text}` is not a value: type a number such as 30.5, a time such as 8min, on or off")
            }),
    }
}

fn parse_fault(words: &[&str]) -> Result<SensorFault, String> {
    match words {
        ["open"] => Ok(SensorFault::Open),
        ["short"] => Ok(SensorFault::Shorted),
        ["frozen"] => Ok(SensorFault::Frozen),
        ["drift", per_minute] => Ok(SensorFault::Drifting {
            per_minute: parse_value(per_minute)?,
        }),
        _ => Err("after the name, type open, short, frozen, or drift and how much a minute".into()),
    }
}

impl FromStr for OperatorCommand {
    type Err = String;

    fn from_str(line: &str) -> Result<Self, String> {
        let line = printable(line.trim());
        let (verb, rest) = line
            .split_once(' ')
            .map_or((&*line, ""), |(verb, rest)| (verb, rest.trim()));
        let words: Vec<&str> = rest
            .split_whitespace()
            .filter(|word| *word != "=")
            .collect();
        let name = words.first().map(|name| name.to_string());
        Ok(match (verb.to_lowercase().as_str(), &words[..]) {
            ("set", [name, value]) => Self::Set {
                name: name.to_string(),
                value: parse_value(value)?,
            },
            ("set", _) => {
                return Err("type a name and one value, such as: set hold.setpoint 31.5".into());
            }
            ("remove", [name]) => Self::Remove(name.to_string()),
            ("auto", [] | [_]) => Self::Auto(name),
            ("manual", [] | [_]) => Self::Manual(name),
            ("acknowledge" | "ack", [] | [_]) => Self::Acknowledge(name),
            ("regulators", [state @ ("on" | "off")]) => Self::Regulators(*state == "on"),
            ("initialise" | "initialize", []) => Self::Initialise,
            ("start", []) => Self::StartExperiment,
            ("safe", []) => Self::Safe,
            ("fault", [name, fault @ ..]) => Self::Fault(name.to_string(), parse_fault(fault)?),
            ("repair", [name]) => Self::Repair(name.to_string(), None),
            ("repair", [name, fault @ ..]) => {
                Self::Repair(name.to_string(), Some(parse_fault(fault)?))
            }
            ("note", [_, ..]) if rest.chars().count() <= LONGEST_NOTE => Self::Note(rest.into()),
            ("note", _) => return Err(format!("a note has 1 to {LONGEST_NOTE} characters")),
            ("regulators", _) => return Err("type `regulators on` or `regulators off`".into()),
            (known, _) if VERBS.contains(&known) => {
                return Err(format!("`{known}` has the wrong number of words after it"));
            }
            _ => {
                return Err(format!(
                    "`{verb}` is not a command: {}",
                    suggest(verb, VERBS)
                ));
            }
        })
    }
}

impl fmt::Display for OperatorCommand {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (verb, name) = match self {
            Self::Set { name, value } => return write!(f, "set {name} {value:?}"),
            Self::Fault(name, fault) => return write!(f, "fault {name} {fault}"),
            Self::Repair(name, Some(fault)) => return write!(f, "repair {name} {fault}"),
            Self::Repair(name, None) => ("repair", Some(name)),
            Self::Remove(name) => ("remove", Some(name)),
            Self::Auto(name) => ("auto", name.as_ref()),
            Self::Manual(name) => ("manual", name.as_ref()),
            Self::Acknowledge(name) => ("acknowledge", name.as_ref()),
            Self::Regulators(on) => (
                if *on {
                    "regulators on"
                } else {
                    "regulators off"
                },
                None,
            ),
            Self::Initialise => ("initialise", None),
            Self::StartExperiment => ("start", None),
            Self::Safe => ("safe", None),
            Self::Note(text) => ("note", Some(text)),
        };
        f.write_str(verb)?;
        name.map_or(Ok(()), |name| write!(f, " {name}"))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_mistyped_value_is_refused() {
        for value in ["3O", "30,5", "nan", "inf", "1e999", "30 5", ""] {
            assert!(
                format!("set hold.setpoint {value}")
                    .parse::<OperatorCommand>()
                    .is_err(),
                "{value}"
            );
        }
        assert_eq!(
            "SET hold.ti = 8min".parse(),
            Ok(OperatorCommand::Set {
                name: "hold.ti".into(),
                value: 480.0
            })
        );
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]
        #[test]
        fn whatever_is_accepted_is_recorded_exactly(verb in prop::sample::select(VERBS.to_vec()), rest in ".{0,12}", value: f64) {
            for command in [format!("{verb} {rest}"), format!("set x {value}")].iter().filter_map(|line| line.parse::<OperatorCommand>().ok()) {
                prop_assert!(!command.to_string().contains(['\r', '\n']));
                prop_assert_eq!(command.to_string().parse(), Ok(command));
            }
        }
    }
}
