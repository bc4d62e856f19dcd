//! A protocol's `faults`: the ways in which an instrument says that a value is not valid.

use super::keys::read_cause;
use crate::signal::Fault;
use crate::source::{Result, Section, Value};

const BAD_STATUS: Fault = Fault::new("the instrument's status says that it is no reading");
const KEYS: [&str; 5] = ["status", "bit", "value", "above", "below"];

/// The rules by which the replies to one read show a fault. The first rule that fits wins.
/// `Text` is a symptom that only a family with text in its replies can have.
#[derive(Debug, Clone)]
pub struct FaultRules<Text> {
    pub rules: Vec<FaultRule<Text>>,
    /// The fault of a status that is not good, and that no rule names.
    pub bad_status: Fault,
    /// The status when all is well.
    pub good_status: f64,
}

/// One symptom, and the fault that it stands for.
#[derive(Debug, Clone)]
pub struct FaultRule<Text> {
    pub symptom: Symptom<Text>,
    pub fault: Fault,
    /// Indices into the read's channels. If empty, the rule applies to all of them.
    pub channels: Vec<usize>,
}

/// What shows a fault in a reply or in its status.
#[derive(Debug, Clone)]
pub enum Symptom<Text> {
    Status(f64),
    /// Any of these bits is set in the status.
    Bits(u32),
    /// The status bit with the channel's own index is set.
    OwnBit,
    Text(Text),
    Value(f64),
    Above(f64),
    Below(f64),
}

impl<Text> Symptom<Text> {
    /// The status that an emulator gives to show this symptom, where it would have given `status`.
    pub fn put_into(&self, status: f64, channel: usize) -> f64 {
        let with_bit = |bit: u32| f64::from(status as u32 | 1_u32.checked_shl(bit).unwrap_or(0));
        match self {
            Self::Status(code) => *code,
            Self::Bits(bits) => with_bit(bits.trailing_zeros()),
            Self::OwnBit => with_bit(channel as u32),
            _ => status,
        }
    }

    /// The value that an emulator gives to show this symptom, if a value shows it.
    pub fn example(&self) -> Option<f64> {
        match self {
            Self::Value(mark) => Some(*mark),
            Self::Above(limit) => Some(limit + 1.0),
            Self::Below(limit) => Some(limit - 1.0),
            _ => None,
        }
    }

    pub fn is_in_status(&self) -> bool {
        matches!(self, Self::Status(_) | Self::Bits(_) | Self::OwnBit)
    }

    fn shows_in_status(&self, status: f64, channel: usize) -> bool {
        match self {
            Self::Status(own) => *own == status,
            Self::Bits(bits) => status as i64 as u32 & bits != 0,
            Self::OwnBit => channel < 32 && status as i64 >> channel & 1 == 1,
            _ => false,
        }
    }
}

impl<Text> Default for FaultRules<Text> {
    fn default() -> Self {
        Self {
            rules: Vec::new(),
            bad_status: BAD_STATUS,
            good_status: 0.0,
        }
    }
}

impl<Text> FaultRules<Text> {
    fn rules_for(&self, channel: usize) -> impl Iterator<Item = &FaultRule<Text>> {
        let is_about_it = move |rule: &&FaultRule<Text>| {
            rule.channels.is_empty() || rule.channels.contains(&channel)
        };
        self.rules.iter().filter(is_about_it)
    }

    /// The symptom of the channel's first rule, by which the emulator shows a broken sensor.
    pub fn first_symptom(&self, channel: usize) -> Option<&Symptom<Text>> {
        self.rules_for(channel).next().map(|rule| &rule.symptom)
    }

    /// The fault that a status shows for a channel. If the status is a code and not bits, an unknown code is a fault.
    pub fn of_status(&self, channel: usize, status: f64) -> Option<Fault> {
        let is_known = |rule: &FaultRule<Text>| {
            matches!(rule.symptom, Symptom::Bits(_) | Symptom::OwnBit)
                || rule.symptom.shows_in_status(status, channel)
        };
        match self
            .rules_for(channel)
            .find(|rule| rule.symptom.shows_in_status(status, channel))
        {
            Some(rule) => Some(rule.fault),
            None if status.fract() != 0.0 => Some(self.bad_status),
            None if status == self.good_status || self.rules.iter().any(is_known) => None,
            None => Some(self.bad_status),
        }
    }

    /// The fault that a value shows, or the reply that it came in. `is_in_reply` looks for a symptom there.
    pub fn of_value(
        &self,
        channel: usize,
        value: f64,
        is_in_reply: impl Fn(&Text) -> bool,
    ) -> Option<Fault> {
        let shows = |rule: &&FaultRule<Text>| match &rule.symptom {
            Symptom::Text(text) => is_in_reply(text),
            Symptom::Value(mark) => value == *mark,
            Symptom::Above(limit) => value > *limit,
            Symptom::Below(limit) => value < *limit,
            _ => false,
        };
        self.rules_for(channel).find(shows).map(|rule| rule.fault)
    }
}

impl<Text> FaultRule<Text> {
    /// Reads one of a list of `faults`. `read_text` reads the family's own `text_keys`.
    pub fn read(
        table: &Section,
        text_keys: &[&str],
        read_text: impl Fn(&str, &Value) -> Result<Text>,
    ) -> Result<Self> {
        let keys = [&KEYS, text_keys].concat();
        let mut given = keys
            .iter()
            .filter_map(|key| Some((*key, table.value(key)?)));
        let (key, value) = given.next().ok_or_else(|| table.missing(&keys))?;
        if let Some((other, _)) = given.next() {
            return Err(table
                .key_error(
                    other,
                    format!("a fault has `{key}` or `{other}`, and not both"),
                )
                .help("give each a fault of its own"));
        }
        let symptom = match key {
            "status" => Symptom::Status(value.to()?),
            "bit" if value.word() == "channel" => Symptom::OwnBit,
            "bit" => {
                let add =
                    |bits: u32, bit: &Value| -> Result<u32> { Ok(bits | 1 << bit.whole(0..=31)?) };
                Symptom::Bits(value.items().iter().try_fold(0, add)?)
            }
            "value" => Symptom::Value(value.to()?),
            "above" => Symptom::Above(value.to()?),
            "below" => Symptom::Below(value.to()?),
            _ => Symptom::Text(read_text(key, value)?),
        };
        Ok(Self {
            symptom,
            fault: read_cause(table.required("cause")?)?,
            channels: Vec::new(),
        })
    }
}
