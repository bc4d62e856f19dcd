//! What a scenario's `[[expect]]` tables say.

use std::time::Duration;

use crate::protocol::Direction;
use crate::scan::alarm_names;
use crate::scan::{Plan, PortId};
use crate::signal::number::brief;
use crate::signal::time::show_duration;
use crate::signal::{Reading, Role, SignalId};
use crate::source::escape::escape;
use crate::source::{Result, Section, suggest};

#[derive(Debug, Clone)]
pub struct Expectation {
    pub name: String,
    pub subject: Subject,
    pub claim: Claim,
    /// The stretch of time that it is about.
    pub from: Duration,
    pub until: Duration,
}

/// Something that is true or false at each moment at which it is looked at.
#[derive(Debug, Clone)]
pub enum Subject {
    InBand(SignalId, Band),
    /// With words that its cause must hold.
    Faulty(SignalId, String),
    Alarm(String),
    /// With its safe value as it is sent, after rounding.
    Safe(SignalId, f64),
    Bytes {
        direction: Direction,
        port: PortId,
        bytes: Vec<u8>,
    },
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Claim {
    /// True at some moment, and then perhaps false again by a later time.
    Happens {
        by: Duration,
        cleared_by: Option<Duration>,
    },
    /// True from some moment on.
    Settles {
        by: Duration,
    },
    Always,
    Never,
    /// The signal reaches the target, and goes past it by no more than this.
    Overshoot {
        target: f64,
        most: f64,
    },
}

#[derive(Debug, Clone, Copy)]
pub struct Band {
    /// The limits are counted from this signal.
    around: Option<SignalId>,
    low: f64,
    high: f64,
}

impl Band {
    fn read(table: &Section, plan: &Plan) -> Result<(Self, String)> {
        let (above, below): (Option<f64>, Option<f64>) = (table.get("above")?, table.get("below")?);
        let Some(value) = table.value("value") else {
            let words = [("above", above), ("below", below)]
                .into_iter()
                .filter_map(|(word, limit)| Some(format!("{word} {}", limit?)));
            let band = Self {
                around: None,
                low: above.map_or(f64::MIN, f64::next_up),
                high: below.map_or(f64::MAX, f64::next_down),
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
        let (around, middle) = if value.as_text().is_some() {
            (Some(plan.signals.named(value)?), 0.0)
        } else {
            (None, value.level()?)
        };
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

    /// `None` while the signal that it follows has no value.
    pub fn holds(self, value: Reading, cells: &[Reading]) -> Option<bool> {
        let middle = self.around.map_or(Ok(0.0), |signal| cells[signal.0]).ok()?;
        Some(value.is_ok_and(|value| (self.low..=self.high).contains(&(value - middle))))
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Within,
    Always,
    Never,
    Overshoot,
    Settles,
    Fault,
    Alarm,
    Safe,
    Wire,
}

const KINDS: [(&str, Kind); 9] = [
    ("within", Kind::Within),
    ("always", Kind::Always),
    ("never", Kind::Never),
    ("overshoot", Kind::Overshoot),
    ("settles", Kind::Settles),
    ("fault", Kind::Fault),
    ("alarm", Kind::Alarm),
    ("safe", Kind::Safe),
    ("wire", Kind::Wire),
];

impl Expectation {
    pub fn read(table: &Section, plan: &Plan, duration: Duration) -> Result<Self> {
        let kind = table.required("kind")?.choice(&KINDS)?;
        let from: Duration = table.or("from", Duration::ZERO)?;
        let time = |key| match table.get::<Duration>(key)? {
            Some(time) if time > duration => Err(table.error_at(
                key,
                format!(
                    "this is after the scenario's end at {}",
                    show_duration(duration)
                ),
            )),
            Some(time) if time < from => Err(table
                .error_at(key, "this is before `from`")
                .help("all times count from the first scan")),
            time => Ok(time),
        };
        time("from")?;
        let by = || time("by")?.ok_or_else(|| table.missing(&["by"]));
        let (claim, until) = match kind {
            Kind::Always => (Claim::Always, time("until")?),
            Kind::Never => (Claim::Never, time("until")?),
            Kind::Overshoot => (
                Claim::Overshoot {
                    target: table.need("target")?,
                    most: table.required("most")?.within(0.0..=f64::INFINITY)?,
                },
                time("until")?,
            ),
            Kind::Settles | Kind::Safe => (Claim::Settles { by: by()? }, time("until")?),
            Kind::Within => (
                Claim::Happens {
                    by: by()?,
                    cleared_by: None,
                },
                Some(by()?),
            ),
            Kind::Wire | Kind::Fault | Kind::Alarm => {
                let (by, cleared_by) = (
                    time("by")?,
                    if kind == Kind::Wire {
                        None
                    } else {
                        time("cleared_by")?
                    },
                );
                (
                    Claim::Happens {
                        by: by.unwrap_or(Duration::MAX),
                        cleared_by,
                    },
                    by.max(cleared_by),
                )
            }
        };
        let (subject, words) = read_subject(kind, table, plan)?;
        let name = table
            .get("name")?
            .unwrap_or_else(|| describe(&words, claim, from, until));
        // A step at the very time of `until` belongs to what comes next.
        let excluded = if matches!(claim, Claim::Happens { .. }) {
            Duration::ZERO
        } else {
            Duration::from_micros(1)
        };
        Ok(Self {
            name,
            subject,
            claim,
            from,
            until: until.map_or(Duration::MAX, |until| until.saturating_sub(excluded)),
        })
    }
}

/// Also gives its two halves in words, between which "never" or "always" can stand.
fn read_subject(kind: Kind, table: &Section, plan: &Plan) -> Result<(Subject, [String; 2])> {
    let never_has = |key| kind == Kind::Never && table.value(key).is_some();
    let signal = |key| {
        plan.signals
            .named(table.required(key)?)
            .map(|id| (id, format!("{} is", plan.signals[id].name)))
    };
    if kind == Kind::Fault || never_has("fault") {
        let ((id, is), cause) = (
            signal(if kind == Kind::Fault {
                "signal"
            } else {
                "fault"
            })?,
            table.or("cause", String::new())?,
        );
        let words = if cause.is_empty() {
            "faulty".into()
        } else {
            format!("faulty ({cause})")
        };
        Ok((Subject::Faulty(id, cause), [is, words]))
    } else if kind == Kind::Alarm || never_has("alarm") {
        let (value, known) = (table.required("alarm")?, alarm_names(plan));
        if !known.contains(&value.word()) {
            return Err(value
                .error(format!("there is no alarm `{}`", value.word()))
                .help(suggest(value.word(), known)));
        }
        Ok((
            Subject::Alarm(value.word().into()),
            [format!("the alarm {} is", value.word()), "raised".into()],
        ))
    } else if kind == Kind::Wire || never_has("sent") || never_has("received") {
        let (direction, key) = if table.value("received").is_some() {
            (Direction::Received, "received")
        } else {
            (Direction::Sent, "sent")
        };
        let bytes = Some(table.need::<&str>(key)?.as_bytes().to_vec())
            .filter(|bytes| !bytes.is_empty())
            .ok_or_else(|| table.error_at(key, "give the bytes"))?;
        let port = plan.devices[table.pick(
            "instrument",
            plan.devices.iter().map(|device| device.name.as_str()),
        )?]
        .port;
        let words = [format!("\"{}\" is", escape(&bytes)), key.into()];
        Ok((
            Subject::Bytes {
                direction,
                port,
                bytes,
            },
            words,
        ))
    } else if kind == Kind::Safe {
        let id = plan
            .signals
            .named_as(table.required("output")?, &[Role::Output], "an output")?;
        let output = plan.outputs.iter().find(|output| output.signal == id);
        let safe = plan.signals[id].safe.ok_or_else(|| {
            table
                .error_at("output", "this has safe = \"leave\", and so no safe value")
                .help("name the output that switches its instrument off")
        })?;
        let sent = output.map_or(safe, |output| {
            plan.shown(output, plan.on_channel(output, safe))
        });
        Ok((
            Subject::Safe(id, sent),
            [format!("{} is", plan.signals[id].name), "safe".into()],
        ))
    } else {
        let (id, is) = signal("signal")?;
        let everything = (
            Band {
                around: None,
                low: f64::MIN,
                high: f64::MAX,
            },
            String::new(),
        );
        let (band, words) = if kind == Kind::Overshoot {
            everything
        } else {
            Band::read(table, plan)?
        };
        Ok((Subject::InBand(id, band), [is, words]))
    }
}

fn describe(
    [subject, state]: &[String; 2],
    claim: Claim,
    from: Duration,
    until: Option<Duration>,
) -> String {
    let phrase = |word: &str, time: Option<Duration>| {
        time.map_or(String::new(), |time| {
            format!(" {word} {}", show_duration(time))
        })
    };
    let (after, to) = (
        Some(from).filter(|from| !from.is_zero()),
        phrase("until", until),
    );
    match claim {
        Claim::Happens { by, cleared_by } => {
            let by = phrase("by", Some(by).filter(|by| *by != Duration::MAX));
            format!(
                "{subject} {state}{}{by}{}",
                phrase("after", after),
                phrase("and cleared by", cleared_by)
            )
        }
        Claim::Settles { by } => format!(
            "{subject} {state} by {} and stays so{to}",
            show_duration(by)
        ),
        Claim::Always => format!("{subject} always {state}{}{to}", phrase("from", after)),
        Claim::Never => format!("{subject} never {state}{}{to}", phrase("from", after)),
        Claim::Overshoot { target, most } => format!(
            "{subject} never past {} by more than {}{}{to}",
            brief(target, 9),
            brief(most, 9),
            phrase("from", after)
        ),
    }
}
