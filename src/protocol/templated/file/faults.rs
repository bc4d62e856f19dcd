//! A protocol's `faults`: the ways in which an instrument says that a value is not valid.

use super::TemplateScope;
use super::channels::{ChannelName, place_of};
use crate::protocol::keys::read_cause;
use crate::protocol::templated::template::{Field, Template, bytes_of};
use crate::signal::Fault;
use crate::source::{Result, Section, Value};

const BAD_STATUS: Fault = Fault::new("the instrument's status says that it is no reading");
const KEYS: [&str; 7] = ["status", "bit", "word", "reply", "value", "above", "below"];

/// The rules by which the replies to one read show a fault. The first rule that fits wins.
#[derive(Debug, Clone, Default)]
pub struct FaultRules {
    rules: Vec<FaultRule>,
    /// The status when all is well.
    pub good_status: f64,
}

#[derive(Debug, Clone)]
struct FaultRule {
    symptom: Symptom,
    fault: Fault,
    /// Indices into the read's channels. If empty, the rule applies to all of them.
    channels: Vec<usize>,
}

/// What shows a fault in a reply or in its status.
#[derive(Debug, Clone)]
pub enum Symptom {
    Status(f64),
    /// Any of these bits is set in the status.
    Bits(u32),
    /// The status bit with the channel's own index is set.
    OwnBit,
    /// The reply has this word.
    Word(Vec<u8>),
    /// One of these forms comes instead of the usual reply.
    Reply(Vec<Template>),
    Value(f64),
    Above(f64),
    Below(f64),
}

impl Symptom {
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

impl FaultRules {
    fn rules_for(&self, channel: usize) -> impl Iterator<Item = &FaultRule> {
        let is_about_it =
            move |rule: &&FaultRule| rule.channels.is_empty() || rule.channels.contains(&channel);
        self.rules.iter().filter(is_about_it)
    }

    /// The symptom of the channel's first rule, by which the emulator shows a broken sensor.
    pub fn first_symptom(&self, channel: usize) -> Option<&Symptom> {
        self.rules_for(channel).next().map(|rule| &rule.symptom)
    }

    /// The fault that a status shows for a channel. If the status is a code and not bits, an unknown code is a fault.
    pub fn of_status(&self, channel: usize, status: f64) -> Option<Fault> {
        let is_known = |rule: &FaultRule| {
            matches!(rule.symptom, Symptom::Bits(_) | Symptom::OwnBit)
                || rule.symptom.shows_in_status(status, channel)
        };
        match self
            .rules_for(channel)
            .find(|rule| rule.symptom.shows_in_status(status, channel))
        {
            Some(rule) => Some(rule.fault),
            None if status.fract() != 0.0 => Some(BAD_STATUS),
            None if status == self.good_status || self.rules.iter().any(is_known) => None,
            None => Some(BAD_STATUS),
        }
    }

    pub fn of_value(&self, channel: usize, value: f64, reply: &[u8]) -> Option<Fault> {
        let shows = |rule: &&FaultRule| match &rule.symptom {
            Symptom::Word(word) => reply
                .split(|byte| b" \t\n,;".contains(byte))
                .any(|own| own == word),
            Symptom::Value(mark) => value == *mark,
            Symptom::Above(limit) => value > *limit,
            Symptom::Below(limit) => value < *limit,
            _ => false,
        };
        self.rules_for(channel).find(shows).map(|rule| rule.fault)
    }

    /// The fault shown by a reply that comes instead of values. `is_it` says whether the reply has one of some forms.
    pub fn of_reply(&self, is_it: impl Fn(&[Template]) -> bool) -> Option<Fault> {
        let shows =
            |rule: &&FaultRule| matches!(&rule.symptom, Symptom::Reply(forms) if is_it(forms));
        self.rules.iter().find(shows).map(|rule| rule.fault)
    }
}

impl TemplateScope<'_> {
    /// Reads the fault rules of a read: its own first, then those at the top of the file that can apply to it.
    pub(super) fn faults(
        self,
        [read, file]: [&Section; 2],
        channels: &[ChannelName],
        has_status: bool,
    ) -> Result<FaultRules> {
        let mut rules = Vec::new();
        for table in read.or::<Vec<&Section>>("faults", Vec::new())? {
            let mut rule = self.rule(table)?;
            if rule.symptom.is_in_status() && !has_status {
                return Err(table
                    .error("this read has no status")
                    .help("put {status} in its reply, or give it a `status` query"));
            }
            if !matches!(rule.symptom, Symptom::Reply(_)) {
                for name in table.or::<Vec<&Value>>("channels", Vec::new())? {
                    rule.channels.push(place_of(name.word(), channels, name)?);
                }
            }
            rules.push(rule);
        }
        for table in file.or::<Vec<&Section>>("faults", Vec::new())? {
            rules.extend(
                Some(self.rule(table)?).filter(|rule| has_status || !rule.symptom.is_in_status()),
            );
        }
        Ok(FaultRules {
            rules,
            good_status: if has_status {
                read.or("good_status", 0.0)?
            } else {
                0.0
            },
        })
    }

    fn rule(self, table: &Section) -> Result<FaultRule> {
        let mut given = KEYS
            .into_iter()
            .filter_map(|key| Some((key, table.value(key)?)));
        let (key, value) = given.next().ok_or_else(|| table.missing(&KEYS))?;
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
            "word" => Symptom::Word(bytes_of(value.to()?)),
            "reply" => {
                Symptom::Reply(self.templates(table, "reply", &[Field::Channel, Field::Any])?)
            }
            "value" => Symptom::Value(value.to()?),
            "above" => Symptom::Above(value.to()?),
            _ => Symptom::Below(value.to()?),
        };
        Ok(FaultRule {
            symptom,
            fault: read_cause(table.required("cause")?)?,
            channels: Vec::new(),
        })
    }
}
