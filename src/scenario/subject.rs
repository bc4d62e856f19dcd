//! What a claim or a waiting step is about: something that is true or false whenever it is looked at.

use super::ScenarioScope;
use crate::formula::{Formula, UnboundFormula, Usage};
use crate::protocol::Direction;
use crate::scan::{DeviceId, OutputId, Plan, alarm_names};
use crate::signal::{SignalId, SignalRole};
use crate::source::escape::escape;
use crate::source::{Result, Section, suggest};

#[derive(Debug, Clone)]
pub enum Subject {
    InBand(SignalId, Band),
    /// Its value is in the band, or with none it is true.
    Formula(Box<Formula>, Option<Band>),
    /// With words that its cause must hold.
    Faulty(SignalId, String),
    Alarm(String),
    Safe(OutputId),
    Bytes {
        direction: Direction,
        device: DeviceId,
        bytes: Vec<u8>,
    },
}

/// A subject with its two halves in words, between which "never" or "always" can stand.
pub type Worded = (Subject, [String; 2]);

/// Both ends are inside.
#[derive(Debug, Clone, Copy)]
pub struct Band {
    /// The limits are counted from this signal.
    pub around: Option<SignalId>,
    pub low: f64,
    pub high: f64,
}

impl Band {
    pub const EVERYTHING: Self = Self {
        around: None,
        low: f64::NEG_INFINITY,
        high: f64::INFINITY,
    };

    pub const TRUE: Self = Self {
        low: 0.5,
        ..Self::EVERYTHING
    };

    /// How far inside its nearer end a value is. Outside, that is negative.
    pub fn depth(self, value: f64) -> f64 {
        (value - self.low).min(self.high - value)
    }

    fn read(table: &Section, signal: Option<SignalId>, plan: &Plan) -> Result<(Self, String)> {
        let (above, below): (Option<f64>, Option<f64>) = (table.get("above")?, table.get("below")?);
        let Some(value) = table.value("value") else {
            let words = [("above", above), ("below", below)]
                .into_iter()
                .filter_map(|(word, limit)| Some(format!("{word} {}", limit?)));
            let band = Self {
                around: None,
                low: above.map_or(f64::NEG_INFINITY, f64::next_up),
                high: below.map_or(f64::INFINITY, f64::next_down),
            };
            return match words.collect::<Vec<_>>().join(" and ") {
                words if words.is_empty() => Err(table.missing(&["value", "above", "below"])),
                _ if band.low > band.high => Err(table.error_at(
                    "below",
                    "nothing is both above the one limit and below the other",
                )),
                words => Ok((band, words)),
            };
        };
        if above.or(below).is_some() {
            return Err(value.error("give `value`, or `above` and `below`, not both"));
        }
        let tolerance = table
            .with("tolerance", |tolerance| {
                tolerance.within(0.0..=f64::INFINITY)
            })?
            .unwrap_or(0.0);
        let (around, middle) = match value.as_text() {
            Some(_) => (Some(plan.signals.named(value)?), 0.0),
            None => (None, value.level()?),
        };
        if around.is_some() && around == signal {
            return Err(value.error("this compares a signal with itself"));
        }
        // Unit conversions leave noise in a value's last bits.
        let reach = tolerance + 1e-12 * middle.abs().max(1.0);
        let words = if tolerance > 0.0 {
            format!("{} ± {tolerance}", value.word())
        } else {
            value.word().into()
        };
        Ok((
            Self {
                around,
                low: middle - reach,
                high: middle + reach,
            },
            words,
        ))
    }
}

impl Subject {
    /// The signal whose values show how it went.
    pub fn signal(&self, plan: &Plan) -> Option<SignalId> {
        match *self {
            Self::InBand(signal, _) | Self::Faulty(signal, _) => Some(signal),
            Self::Safe(output) => Some(plan.outputs[output].signal),
            Self::Formula(..) | Self::Alarm(_) | Self::Bytes { .. } => None,
        }
    }

    /// Whichever the table's keys name.
    pub fn read_any(table: &Section, setting: ScenarioScope) -> Result<Worded> {
        match one_of(
            table,
            &["signal", "formula", "fault", "alarm", "sent", "received"],
        )? {
            "signal" | "formula" => Self::read_band(table, setting.plan),
            "fault" => Self::read_fault(table, "fault", setting),
            "alarm" => Self::read_alarm(table, setting),
            _ => Self::read_bytes(table, setting.plan),
        }
    }

    fn read_formula(table: &Section, plan: &Plan) -> Result<Worded> {
        let text = table.required("formula")?;
        let (draft, names) = (
            UnboundFormula::read(text)?,
            plan.signals.names().collect::<Vec<_>>(),
        );
        let formula = Box::new(draft.compile(&names, Usage::Scanned)?);
        if formula.operands().is_empty() {
            return Err(text.error("this names no signal, so nothing in the run bears on it"));
        }
        let has_band = ["value", "above", "below"].iter().any(|key| table.has(key));
        let is_logic = draft.is_logic(&|name| {
            plan.signals
                .find(name)
                .is_some_and(|id| plan.signals[id].logic)
        });
        let (band, words) = match (is_logic, has_band) {
            (true, false) => (None, "true".into()),
            (true, true) => {
                return Err(text
                    .error("this is true or false, and takes no band")
                    .help("for the opposite, write not (…)"));
            }
            (false, false) => {
                return Err(text
                    .error("this is a number")
                    .help("compare it with something, or add `value`, `above` or `below`"));
            }
            (false, true) => {
                Band::read(table, None, plan).map(|(band, words)| (Some(band), words))?
            }
        };
        let text = text.word().split_whitespace().collect::<Vec<_>>().join(" ");
        Ok((
            Self::Formula(formula, band),
            [format!("`{text}` is"), words],
        ))
    }

    pub fn read_band(table: &Section, plan: &Plan) -> Result<Worded> {
        if one_of(table, &["signal", "formula"])? == "formula" {
            return Self::read_formula(table, plan);
        }
        let id = plan.signals.named(table.required("signal")?)?;
        let (band, words) = Band::read(table, Some(id), plan)?;
        let signal = &plan.signals[id];
        if signal.logic
            && band.around.is_none()
            && (band.depth(0.0) < 0.0) == (band.depth(1.0) < 0.0)
        {
            return Err(table
                .error_at(
                    "signal",
                    format!(
                        "`{}` is on (1) or off (0), and this band does not tell the two apart",
                        signal.name
                    ),
                )
                .help("use value = true or value = false"));
        }
        Ok((
            Self::InBand(id, band),
            [format!("{} is", signal.name), words],
        ))
    }

    pub fn read_values(table: &Section, plan: &Plan) -> Result<Worded> {
        let id = plan.signals.named(table.required("signal")?)?;
        Ok((
            Self::InBand(id, Band::EVERYTHING),
            [plan.signals[id].name.clone(), String::new()],
        ))
    }

    pub fn read_fault(table: &Section, key: &str, setting: ScenarioScope) -> Result<Worded> {
        let name = table.required(key)?;
        let id = setting.plan.signals.named(name)?;
        if setting.is_outside {
            return Err(name.error("a plant's true value is never faulty"));
        }
        let cause: Option<String> = table.get("cause")?;
        let words = match &cause {
            Some(cause) if cause.is_empty() => {
                return Err(table.error_at("cause", "give some of the cause's words"));
            }
            Some(cause) => format!("faulty ({cause})"),
            None => "faulty".into(),
        };
        Ok((
            Self::Faulty(id, cause.unwrap_or_default()),
            [format!("{} is", name.word()), words],
        ))
    }

    pub fn read_alarm(table: &Section, setting: ScenarioScope) -> Result<Worded> {
        let (value, known) = (table.required("alarm")?, alarm_names(setting.plan));
        let name = value.word();
        if setting.is_outside {
            return Err(value.error("alio cannot see an outside controller's alarms"));
        }
        if !known.contains(&name) {
            return Err(value
                .error(format!("there is no alarm `{name}`"))
                .help(suggest(name, known)));
        }
        Ok((
            Self::Alarm(name.into()),
            [format!("the alarm {name} is"), "raised".into()],
        ))
    }

    pub fn read_bytes(table: &Section, plan: &Plan) -> Result<Worded> {
        let key = one_of(table, &["sent", "received"])?;
        let direction = if key == "sent" {
            Direction::Sent
        } else {
            Direction::Received
        };
        let bytes = table.need::<&str>(key)?.as_bytes().to_vec();
        if bytes.is_empty() {
            return Err(table.error_at(key, "give the bytes"));
        }
        let device = DeviceId::new(table.pick(
            "instrument",
            plan.devices.iter().map(|device| device.name.as_str()),
        )?);
        let words = [format!("\"{}\" is", escape(&bytes)), key.into()];
        Ok((
            Self::Bytes {
                direction,
                device,
                bytes,
            },
            words,
        ))
    }

    pub fn read_safe(table: &Section, plan: &Plan) -> Result<Worded> {
        let name = table.required("output")?;
        let id = plan
            .signals
            .named_as(name, &[SignalRole::Output], "an output")?;
        if plan.signals[id].safe.is_none() {
            return Err(name
                .error("this has safe = \"leave\", and so no safe value")
                .help("name the output that switches its instrument off"));
        }
        Ok((
            Self::Safe(plan.output_named(name.word()).unwrap_or_default()),
            [format!("{} is", name.word()), "safe".into()],
        ))
    }
}

/// The one among `keys` that the table has.
fn one_of<'a>(table: &Section, keys: &[&'a str]) -> Result<&'a str> {
    match keys.iter().filter(|key| table.has(key)).collect::<Vec<_>>()[..] {
        [] => Err(table.missing(keys)),
        [key] => Ok(key),
        [first, second, ..] => Err(table
            .key_error(second, format!("give `{first}` or `{second}`, not both"))
            .help("each needs a table of its own")),
    }
}
