//! What a scenario's `[[expect]]` tables say.

use std::time::Duration;

use super::ScenarioScope;
use super::steps::{Anchor, Timeline};
use super::subject::Subject;
use crate::emulation::Moment;
use crate::signal::number::brief;
use crate::signal::time::{INSTANT, show_duration};
use crate::source::{FromValue, Result, Section, Value};

#[derive(Debug, Clone)]
pub struct Expectation {
    pub name: String,
    pub subject: Subject,
    /// What the claim's times count from.
    pub origin: Moment,
    pub claim: Claim,
}

/// What is said of a subject, in a window of time.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Claim {
    pub form: ClaimForm,
    pub from: Duration,
    /// The first moment that is not in the window. With `None`, it lasts to the end.
    pub until: Option<Duration>,
    pub gaps: Gaps,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum ClaimForm {
    /// True at some moment, and then perhaps well again by a later time.
    Happens {
        by: Option<Duration>,
        cleared_by: Option<Duration>,
    },
    /// True from some moment on.
    Settles {
        by: Duration,
    },
    Always,
    Never,
    /// The signal comes within `tolerance` of the target, and goes past it by no more than `most`.
    Overshoot {
        target: f64,
        most: f64,
        tolerance: Option<f64>,
    },
}

/// For how long on end a value may be missing.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Gaps {
    None,
    UpTo(Duration),
    Any,
}

impl FromValue<'_> for Gaps {
    fn from_value(value: &Value) -> Result<Self> {
        Ok(match value.is_logic() {
            true if value.to()? => Self::Any,
            true => Self::None,
            false => Self::UpTo(value.to()?),
        })
    }
}

#[derive(Clone, Copy, PartialEq)]
enum ClaimKind {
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

const KINDS: [(&str, ClaimKind); 9] = [
    ("within", ClaimKind::Within),
    ("always", ClaimKind::Always),
    ("never", ClaimKind::Never),
    ("overshoot", ClaimKind::Overshoot),
    ("settles", ClaimKind::Settles),
    ("fault", ClaimKind::Fault),
    ("alarm", ClaimKind::Alarm),
    ("safe", ClaimKind::Safe),
    ("wire", ClaimKind::Wire),
];

impl Expectation {
    pub fn read(table: &Section, setting: ScenarioScope, timeline: &Timeline) -> Result<Self> {
        let kind = table.required("kind")?.choice(&KINDS)?;
        let anchor = timeline.anchor(table)?;
        let mut claim = Times::new(table, &anchor, setting.duration)?.read_claim(kind)?;
        let (subject, words) = match kind {
            ClaimKind::Within | ClaimKind::Always | ClaimKind::Settles => {
                Subject::read_band(table, setting.plan)
            }
            ClaimKind::Never => Subject::read_any(table, setting),
            ClaimKind::Overshoot => Subject::read_values(table, setting.plan),
            ClaimKind::Fault => Subject::read_fault(table, "signal", setting),
            ClaimKind::Alarm => Subject::read_alarm(table, setting),
            ClaimKind::Safe => Subject::read_safe(table, setting.plan),
            ClaimKind::Wire => Subject::read_bytes(table, setting.plan),
        }?;
        // No gap can help a claim that something happens, and only a value can be missing.
        if kind != ClaimKind::Within
            && matches!(
                subject,
                Subject::InBand(..) | Subject::Formula(..) | Subject::Safe(_)
            )
        {
            claim.gaps = table.or("gaps", setting.gaps)?;
        }
        let name = table
            .get("name")?
            .unwrap_or_else(|| describe(&words, claim) + &anchor.phrase());
        Ok(Self {
            name,
            subject,
            origin: anchor.moment,
            claim,
        })
    }
}

/// Reads a table's times, and refuses a window that cannot be.
struct Times<'a> {
    table: &'a Section,
    /// The scenario's end, on the table's own clock, if its anchor comes at once.
    end: Duration,
    duration: Duration,
    from: Duration,
}

impl<'a> Times<'a> {
    fn new(table: &'a Section, anchor: &Anchor, duration: Duration) -> Result<Self> {
        let mut times = Self {
            table,
            end: duration.saturating_sub(anchor.earliest),
            duration,
            from: Duration::ZERO,
        };
        times.from = times.get("from")?.unwrap_or_default();
        if times.from == times.end {
            return Err(table.error_at(
                "from",
                "the scenario ends then, so there is nothing to look at",
            ));
        }
        Ok(times)
    }

    fn get(&self, key: &str) -> Result<Option<Duration>> {
        match self.table.get::<Duration>(key)? {
            Some(time) if time > self.end => Err(self.table.error_at(
                key,
                format!(
                    "this is after the scenario's end at {}",
                    show_duration(self.duration)
                ),
            )),
            Some(time) if time < self.from => Err(self
                .table
                .error_at(key, "this is before `from`")
                .help("all times count from the first scan, or from the step in `after`")),
            time => Ok(time),
        }
    }

    fn by(&self) -> Result<Duration> {
        self.get("by")?.ok_or_else(|| self.table.missing(&["by"]))
    }

    /// A time that must come after `from`, and not before `by`.
    fn closing(&self, key: &str, by: Option<Duration>) -> Result<Option<Duration>> {
        match self.get(key)? {
            Some(time) if time == self.from => Err(self
                .table
                .error_at(key, "this is the same as `from`, so the window is empty")),
            Some(time) if by.is_some_and(|by| time < by) => {
                Err(self.table.error_at(key, "this is before `by`"))
            }
            time => Ok(time),
        }
    }

    fn read_claim(&self, kind: ClaimKind) -> Result<Claim> {
        let size = |value: &Value| value.within(0.0..=f64::INFINITY);
        let form = match kind {
            ClaimKind::Always => ClaimForm::Always,
            ClaimKind::Never => ClaimForm::Never,
            ClaimKind::Overshoot => ClaimForm::Overshoot {
                target: self.table.need("target")?,
                most: size(self.table.required("most")?)?,
                tolerance: self.table.with("tolerance", size)?,
            },
            ClaimKind::Settles | ClaimKind::Safe => ClaimForm::Settles { by: self.by()? },
            ClaimKind::Within => ClaimForm::Happens {
                by: Some(self.by()?),
                cleared_by: None,
            },
            ClaimKind::Wire => ClaimForm::Happens {
                by: self.get("by")?,
                cleared_by: None,
            },
            ClaimKind::Fault | ClaimKind::Alarm => {
                let by = self.get("by")?;
                ClaimForm::Happens {
                    by,
                    cleared_by: self.closing("cleared_by", by)?,
                }
            }
        };
        let until = match form {
            ClaimForm::Happens { by, cleared_by } => by.max(cleared_by).map(|last| last + INSTANT),
            ClaimForm::Settles { by } => self.closing("until", Some(by))?,
            _ => self.closing("until", None)?,
        };
        Ok(Claim {
            form,
            from: self.from,
            until,
            gaps: Gaps::None,
        })
    }
}

fn describe([subject, state]: &[String; 2], claim: Claim) -> String {
    let phrase = |word: &str, time: Option<Duration>| {
        time.map_or(String::new(), |time| {
            format!(" {word} {}", show_duration(time))
        })
    };
    let start = Some(claim.from).filter(|from| !from.is_zero());
    let (from, until) = (phrase("from", start), phrase("until", claim.until));
    match claim.form {
        ClaimForm::Happens { by, cleared_by } => format!(
            "{subject} {state}{}{}{}",
            phrase("after", start),
            phrase("by", by),
            phrase("and cleared by", cleared_by)
        ),
        ClaimForm::Settles { by } => format!(
            "{subject} {state} by {} and stays so{until}",
            show_duration(by)
        ),
        ClaimForm::Always => format!("{subject} always {state}{from}{until}"),
        ClaimForm::Never => format!("{subject} never {state}{from}{until}"),
        ClaimForm::Overshoot { target, most, .. } => format!(
            "{subject} is never past {} by more than {}{from}{until}",
            brief(target, 9),
            brief(most, 9)
        ),
    }
}
