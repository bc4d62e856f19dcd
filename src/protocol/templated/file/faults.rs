//! A protocol's `faults`, with the symptoms that only text can have.

use super::TemplateScope;
use super::channels::{ChannelName, place_of};
use crate::protocol::faults::{FaultRule, FaultRules, Symptom};
use crate::protocol::templated::template::{Field, Template, bytes_of};
use crate::signal::Fault;
use crate::source::{Result, Section, Value};

/// What shows a fault in the text of a reply.
#[derive(Debug, Clone)]
pub enum TextSymptom {
    /// The reply has this word.
    Word(Vec<u8>),
    /// One of these forms comes instead of the usual reply.
    Reply(Vec<Template>),
}

impl TextSymptom {
    pub fn is_word_of(&self, reply: &[u8]) -> bool {
        let mut words = reply.split(|byte| b" \t\n,;".contains(byte));
        matches!(self, Self::Word(word) if words.any(|own| own == word))
    }
}

impl FaultRules<TextSymptom> {
    /// The fault shown by a reply that comes instead of values. `is_it` says whether the reply has one of some forms.
    pub fn of_reply(&self, is_it: impl Fn(&[Template]) -> bool) -> Option<Fault> {
        let shows = |rule: &&FaultRule<_>| matches!(&rule.symptom, Symptom::Text(TextSymptom::Reply(forms)) if is_it(forms));
        self.rules.iter().find(shows).map(|rule| rule.fault)
    }
}

impl TemplateScope<'_> {
    /// Reads the fault rules of a read or a write: its own first, then those at the top of `file` that can apply to it.
    pub(super) fn faults(
        self,
        own: &Section,
        file: Option<&Section>,
        channels: &[ChannelName],
        has_status: bool,
    ) -> Result<FaultRules<TextSymptom>> {
        let mut faults = FaultRules::default();
        for table in own.or::<Vec<&Section>>("faults", Vec::new())? {
            let mut rule = self.rule(table)?;
            if rule.symptom.is_in_status() && !has_status {
                return Err(table
                    .error("this read has no status")
                    .help("put {status} in its reply, or give it a `status` query"));
            }
            if !matches!(rule.symptom, Symptom::Text(TextSymptom::Reply(_))) {
                for name in table.or::<Vec<&Value>>("channels", Vec::new())? {
                    rule.channels.push(place_of(name.word(), channels, name)?);
                }
            }
            faults.rules.push(rule);
        }
        for table in file.map_or(Ok(Vec::new()), |file| {
            file.or::<Vec<&Section>>("faults", Vec::new())
        })? {
            faults.rules.extend(
                Some(self.rule(table)?).filter(|rule| has_status || !rule.symptom.is_in_status()),
            );
        }
        if has_status {
            faults.good_status = own.or("good_status", 0.0)?;
        }
        Ok(faults)
    }

    fn rule(self, table: &Section) -> Result<FaultRule<TextSymptom>> {
        FaultRule::read(table, &["word", "reply"], |key, value| match key {
            "word" => Ok(TextSymptom::Word(bytes_of(value.to()?))),
            _ => self
                .templates(table, key, &[Field::Channel, Field::Any])
                .map(TextSymptom::Reply),
        })
    }
}
