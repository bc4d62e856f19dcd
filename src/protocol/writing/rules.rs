//! What a protocol and a rig say about writing one output.

use std::time::Duration;

use crate::protocol::Shown;
use crate::signal::time::nonzero;
use crate::source::{Result, Value};

/// A value may take this long to show, unless a file says otherwise.
const USUAL_SETTLING_TIME: Duration = Duration::from_secs(2);

/// How one output is written. Values are in the channel's unit.
#[derive(Debug, Clone, PartialEq)]
pub struct OutputRules {
    pub read_back: ReadBack,
    pub is_logic: bool,
    /// Off takes a second command, which the output's own read-back cannot show.
    pub has_second_step: bool,
    /// The other outputs that the same command sets.
    pub sent_with: Vec<usize>,
    /// How far the instrument's own figure for a value may be from it.
    pub tolerance: f64,
    pub relative_tolerance: f64,
    pub settling_time: Duration,
    pub is_eeprom: bool,
}

/// When an output is read back.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum ReadBack {
    Never,
    /// The output is written in every scan, and read after that.
    AfterWrite,
    /// The output is read in every scan, and written only when it has to change.
    OnChange,
}

/// What a file says of the switch that belongs to a setting.
#[derive(Debug, Clone, Default, PartialEq)]
pub enum SwitchName {
    #[default]
    Unsaid,
    None,
    Named(String),
}

impl Default for OutputRules {
    fn default() -> Self {
        Self {
            read_back: ReadBack::Never,
            is_logic: false,
            has_second_step: false,
            sent_with: Vec::new(),
            tolerance: 0.0,
            relative_tolerance: 0.0,
            settling_time: USUAL_SETTLING_TIME,
            is_eeprom: false,
        }
    }
}

impl OutputRules {
    /// Takes the keys that every family has, from a protocol file or from a rig's output.
    pub fn amend<'a>(&mut self, key: impl Fn(&str) -> Result<Option<&'a Value>>) -> Result<()> {
        if let Some(tolerance) = key("tolerance")? {
            self.tolerance = tolerance.positive()?;
        }
        if let Some(share) = key("relative_tolerance")? {
            self.relative_tolerance = share.within(0.0..=0.1)?;
        }
        if let Some(time) = key("settling_time")? {
            self.settling_time = nonzero(time)?;
        }
        if let Some(is_eeprom) = key("eeprom")? {
            self.is_eeprom = is_eeprom.to()?;
        }
        Ok(())
    }

    /// Whether two figures stand for the same value.
    pub fn are_equal(&self, value: f64, other: f64) -> bool {
        let tolerance = if self.is_logic {
            0.0
        } else {
            self.tolerance + self.relative_tolerance * value.abs()
        };
        (value - other).abs() <= tolerance
    }

    /// Whether an instrument that was sent `value` has taken it, if it shows this. It may round either way.
    pub fn agree(
        &self,
        value: f64,
        Shown {
            value: shown, step, ..
        }: Shown,
    ) -> bool {
        // Figures that are one whole step apart differ, whatever the rounding of their difference.
        self.are_equal(value, shown)
            || !self.is_logic && (value - shown).abs() < step * (1.0 - 1e-6)
    }
}

impl SwitchName {
    /// Reads a `switch` key, which is a name or `false`.
    pub fn read(value: Option<&Value>) -> Result<Self> {
        match value {
            None => Ok(Self::Unsaid),
            Some(value) if value.is_logic() && !value.to::<bool>()? => Ok(Self::None),
            Some(value) if value.as_text().is_none() => Err(value
                .error("this must be a name")
                .help("name the switch in quotes, or write false if there is none")),
            Some(value) => Ok(Self::Named(value.word().into())),
        }
    }
}
