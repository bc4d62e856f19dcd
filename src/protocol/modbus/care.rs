//! What a model's file, or a rig's instrument, says of a device beyond its values: how it is known, which settings it
//! must have, and its watchdog.

use std::time::Duration;

use super::pdu::{Block, DataTable};
use super::register::{read_place, read_word};
use crate::protocol::keys::read_cause;
use crate::signal::Fault;
use crate::signal::time::nonzero;
use crate::source::{Result, Section, Value};

/// A device's identity, required settings and watchdog.
#[derive(Debug, Clone, Default)]
pub struct Care {
    pub identity: Option<Expected>,
    pub requirements: Vec<RequiredSetting>,
    pub watchdog: Option<WatchdogRegisters>,
}

/// A register or a bit, and the raw values that are right for it.
#[derive(Debug, Clone)]
pub struct Expected {
    pub block: Block,
    pub words: Vec<u16>,
}

/// A setting without which some values would mean something else.
#[derive(Debug, Clone)]
pub struct RequiredSetting {
    name: String,
    pub expected: Expected,
    /// alio may write the first of the right values.
    pub has_remedy: bool,
    pub fault: Fault,
}

/// A register or a coil, and the raw value that is written to it.
pub type Assignment = (Block, u16);

/// The writes that tend the device's own watchdog.
#[derive(Debug, Clone)]
pub struct WatchdogRegisters {
    pub arm: Vec<Assignment>,
    pub feed: Vec<Assignment>,
    pub disarm: Vec<Assignment>,
    pub timeout: Duration,
    /// Some models do not have these registers.
    pub is_optional: bool,
}

impl Care {
    pub fn update(&mut self, table: &Section) -> Result<()> {
        self.identity = table
            .with("identify", |own| Expected::read(own.to()?))?
            .or(self.identity.take());
        self.watchdog = table
            .with("watchdog", |own| WatchdogRegisters::read(own.to()?))?
            .or(self.watchdog.take());
        for (name, own) in table.named("require")? {
            let (expected, has_remedy) = (Expected::read(own)?, own.or("remedy", false)?);
            if has_remedy {
                check_writable(expected.block, own)?;
            }
            let fault = read_cause(own.required("otherwise")?)?;
            let setting = RequiredSetting {
                name: name.into(),
                expected,
                has_remedy,
                fault,
            };
            match self
                .requirements
                .iter_mut()
                .find(|known| known.name == name)
            {
                Some(known) => *known = setting,
                None => self.requirements.push(setting),
            }
        }
        Ok(())
    }

    /// The indices of the requirements that a table's `requires` names.
    pub fn required_by(&self, table: &Section) -> Result<Vec<usize>> {
        let names: Vec<_> = self
            .requirements
            .iter()
            .map(|each| each.name.as_str())
            .zip(0..)
            .collect();
        let named = table.value("requires").map_or(&[][..], Value::items);
        named.iter().map(|name| name.choice(&names)).collect()
    }

    /// Each register that has to have a certain value, with that value.
    pub fn expectations(&self) -> impl Iterator<Item = Assignment> {
        let all = self
            .identity
            .iter()
            .chain(self.requirements.iter().map(|each| &each.expected));
        all.map(|expected| (expected.block, expected.words[0]))
    }
}

impl Expected {
    fn read(table: &Section) -> Result<Self> {
        let values = table.required("value")?;
        if values.items().is_empty() {
            return Err(values.error("this needs at least one value"));
        }
        Ok(Self {
            block: read_place(table.required("channel")?)?,
            words: values
                .items()
                .iter()
                .map(read_word)
                .collect::<Result<_>>()?,
        })
    }
}

impl WatchdogRegisters {
    fn read(table: &Section) -> Result<Self> {
        let assignment = |own: &Section| {
            let block = read_place(own.required("channel")?)?;
            check_writable(block, own)?;
            Ok((block, read_word(own.required("value")?)?))
        };
        let writes = |key| {
            table
                .or::<Vec<&Section>>(key, Vec::new())?
                .into_iter()
                .map(assignment)
                .collect::<Result<Vec<_>>>()
        };
        let feed = writes("feed")?;
        if feed.is_empty() {
            return Err(table
                .missing(&["feed"])
                .help("if any request feeds it, write its timeout again"));
        }
        Ok(Self {
            arm: writes("arm")?,
            feed,
            disarm: writes("disarm")?,
            timeout: nonzero(table.required("timeout")?)?,
            is_optional: table.or("optional", false)?,
        })
    }

    pub fn assignments(&self) -> impl Iterator<Item = Assignment> {
        [&self.arm, &self.feed, &self.disarm]
            .into_iter()
            .flatten()
            .copied()
    }
}

fn check_writable(block: Block, table: &Section) -> Result<()> {
    match block.table {
        DataTable::Coil | DataTable::Holding => Ok(()),
        _ => Err(table.error_at("channel", "only holding registers and coils can be written")),
    }
}
