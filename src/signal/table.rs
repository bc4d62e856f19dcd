//! The one namespace of a rig's signals. Names become indices here.

use std::collections::HashMap;
use std::ops::{Index, IndexMut};

use super::number::Precision;
use crate::source::{Result, Section, Value, suggest};

const MOST_SIGNALS: usize = 4000;
const LONGEST_NAME: usize = 64;

/// A signal's place in its rig's table, which is also its place among the log's value columns.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, serde::Deserialize,
)]
pub struct SignalId(pub usize);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SignalRole {
    /// Read from an instrument.
    Input,
    /// Sent to an instrument.
    Output,
    /// Set by the operator or a regulator, and sent nowhere: a switch, or a local setpoint.
    Setting,
    /// Worked out by alio, and set by nobody else.
    Derived,
}

#[derive(Debug, Clone)]
pub struct Signal {
    pub name: String,
    pub unit: String,
    pub role: SignalRole,
    pub logic: bool,
    pub precision: Precision,
    /// The values that it can be given.
    pub span: Option<[f64; 2]>,
    pub initial: f64,
    /// What it becomes when nothing can regulate it. A setpoint has no such value.
    pub safe: Option<f64>,
    /// It has no value while its curve is not running.
    pub may_idle: bool,
    /// Its instrument has a period of its own, so that only some rows have it.
    pub is_sparse: bool,
    /// For a setpoint, the measurement that it is compared with.
    pub aims_at: Option<SignalId>,
}

impl Signal {
    pub fn analog(name: impl Into<String>, unit: &str, role: SignalRole) -> Self {
        let (name, unit) = (name.into(), unit.into());
        Self {
            name,
            unit,
            role,
            logic: false,
            precision: Precision::Full,
            span: None,
            initial: 0.0,
            safe: None,
            may_idle: false,
            is_sparse: false,
            aims_at: None,
        }
    }

    pub fn logic(name: impl Into<String>, role: SignalRole) -> Self {
        Self {
            logic: true,
            precision: Precision::Decimals(0),
            span: Some([0.0, 1.0]),
            ..Self::analog(name, "", role)
        }
    }

    pub fn heading(&self) -> String {
        if self.unit.is_empty() {
            self.name.clone()
        } else {
            format!("{} [{}]", self.name, self.unit)
        }
    }

    /// With its unit.
    pub fn show(&self, value: f64) -> String {
        format!("{} {}", self.precision.show(value), self.unit)
            .trim_end()
            .into()
    }

    /// Why `value` is not one that this signal can take, if it is not.
    pub fn refuses(&self, value: f64) -> Option<String> {
        let [low, high] = self.span?;
        if self.logic {
            (value != 0.0 && value != 1.0).then(|| format!("`{}` is on (1) or off (0)", self.name))
        } else {
            let [from, to] = [low, high].map(|end| super::number::brief(end, 6));
            (value < low || value > high).then(|| {
                format!("`{}` takes {from} to {to} {}", self.name, self.unit)
                    .trim()
                    .into()
            })
        }
    }
}

#[derive(Debug, Clone, Default)]
pub struct Signals {
    list: Vec<Signal>,
    by_name: HashMap<String, SignalId>,
}

impl Signals {
    /// Adds the signal that `table` defines.
    pub fn add(&mut self, signal: Signal, table: &Section) -> Result<SignalId> {
        let name = &signal.name;
        if self.by_name.contains_key(name)
            || ["scan", "time", "elapsed_s", "faults"].contains(&name.as_str())
        {
            let remedy = "inputs, outputs, switches and the log's own columns share one set of names: choose another";
            return Err(table
                .error(format!("the name `{name}` is taken"))
                .help(remedy));
        }
        if self.list.len() == MOST_SIGNALS {
            return Err(table.error(format!("a rig can have at most {MOST_SIGNALS} signals")));
        }
        let id = SignalId(self.list.len());
        self.by_name.insert(name.clone(), id);
        self.list.push(signal);
        Ok(id)
    }

    /// The first `count` of them, in their places.
    pub fn first(&self, count: usize) -> Self {
        let mut first = self.clone();
        first.list.truncate(count);
        first.by_name.retain(|_, id| id.0 < count);
        first
    }

    /// A program's cell can be spelt with a space before its number, or without.
    pub fn find(&self, name: &str) -> Option<SignalId> {
        let is_same = |known: &str| known.replace(' ', "") == name.replace(' ', "");
        let spelt_otherwise = || {
            self.names()
                .position(|known| known.contains('.') && is_same(known))
                .map(SignalId)
        };
        self.by_name.get(name).copied().or_else(spelt_otherwise)
    }

    /// The signal that a value in a file names.
    pub fn named(&self, value: &Value) -> Result<SignalId> {
        let name = value.to()?;
        self.find(name).ok_or_else(|| {
            value
                .error(format!("there is no signal `{name}`"))
                .help(suggest(name, self.names()))
        })
    }

    /// As [`Self::named`], for a signal that must have one of `roles`; `what` is their name in a message.
    pub fn named_as(&self, value: &Value, roles: &[SignalRole], what: &str) -> Result<SignalId> {
        let id = self.named(value)?;
        if roles.contains(&self[id].role) {
            return Ok(id);
        }
        let fitting = self
            .list
            .iter()
            .filter(|signal| roles.contains(&signal.role))
            .map(|signal| signal.name.as_str());
        Err(value
            .error(format!("`{}` is not {what}", self[id].name))
            .help(suggest("", fitting)))
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.list.iter().map(|signal| signal.name.as_str())
    }

    pub fn iter(&self) -> impl Iterator<Item = (SignalId, &Signal)> {
        self.list
            .iter()
            .enumerate()
            .map(|(at, signal)| (SignalId(at), signal))
    }

    pub fn len(&self) -> usize {
        self.list.len()
    }
}

impl Index<SignalId> for Signals {
    type Output = Signal;

    fn index(&self, id: SignalId) -> &Signal {
        &self.list[id.0]
    }
}

impl IndexMut<SignalId> for Signals {
    fn index_mut(&mut self, id: SignalId) -> &mut Signal {
        &mut self.list[id.0]
    }
}

/// Names appear in CSV headings and in commands, so none can hold a separator or start a formula.
pub fn check_name(name: &str, table: &Section) -> Result<()> {
    let is_accent = |c| matches!(c, '\u{300}'..='\u{36f}');
    let fits = |c: char| c.is_alphanumeric() || is_accent(c) || c == '_' || c == '-';
    if name.starts_with('-')
        || !name.chars().all(fits)
        || !(1..=LONGEST_NAME).contains(&name.chars().count())
    {
        let remedy = format!(
            "use up to {LONGEST_NAME} letters, digits, `_` and `-`, and do not start with `-`"
        );
        return Err(table
            .error(format!("`{name}` cannot be a name"))
            .help(remedy));
    }
    Ok(())
}
