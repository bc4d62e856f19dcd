//! A protocol's `[emulator]` table.

use super::{TemplateScope, WriteSpec};
use crate::protocol::templated::ChannelRef;
use crate::protocol::templated::template::{Field, Template, bytes_of};
use crate::signal::LinearMap;
use crate::source::{Result, Section, Value};

/// The instrument's behaviour that only the emulator needs to know.
#[derive(Debug, Clone, Default)]
pub struct Quirks {
    pub accepted: Vec<Template>,
    pub resets: Vec<Template>,
    /// The error for an unknown command: a reply, or an entry for the error queue if there is one.
    pub unknown: Option<Vec<u8>>,
    pub unknown_resets: bool,
    /// The instrument misses a command that comes within the protocol's `pause`.
    pub deaf_in_pause: bool,
    /// Readings are off by this much, from power-on until the `start` commands have come.
    pub error_until_started: f64,
    /// The value that the instrument gives for a channel which it has not yet measured.
    pub unmeasured: Option<f64>,
    /// The instrument gives no empty line where one is optional, and is deaf for that command's `wait`.
    pub skips_optional_answers: bool,
    /// With XON/XOFF, the instrument sends XOFF before each reply and XON before the reply's ending.
    pub wraps_in_xoff: bool,
    /// As in SCPI, a message can hold several commands with `;` between them, and so can its reply.
    pub takes_chains: bool,
    /// Further queries, each with its reply.
    pub answers: Answers,
    pub states: Vec<LeftState>,
}

/// Queries that the emulator answers with a fixed reply.
#[derive(Debug, Clone, Default)]
pub struct Answers(Vec<(Vec<u8>, Vec<u8>)>);

impl Answers {
    fn read(table: &Section) -> Result<Self> {
        let answers = table
            .get::<&Section>("answers")?
            .into_iter()
            .flat_map(Section::entries);
        let answer = |(query, reply): (&str, &Value)| Ok((bytes_of(query), bytes_of(reply.to()?)));
        answers.map(answer).collect::<Result<_>>().map(Self)
    }

    pub fn to(&self, message: &[u8]) -> Option<&[u8]> {
        let known = self
            .0
            .iter()
            .find(|(query, _)| query.eq_ignore_ascii_case(message.trim_ascii()));
        known.map(|(_, reply)| &reply[..])
    }
}

/// A state in which the last user may have left the instrument. An injected fault puts the emulator in it.
#[derive(Debug, Clone)]
pub struct LeftState {
    pub name: String,
    /// The commands that end the state.
    pub until: Vec<Template>,
    /// The commands that have no effect and no reply in this state. Each puts `error` in the error queue.
    pub refuses: Vec<Template>,
    pub error: Option<Vec<u8>>,
    /// Queries, each with the reply that it gets in this state.
    pub answers: Answers,
    /// Maps true values to those on the wire.
    pub scale: Option<LinearMap>,
    /// Text that follows every reply, such as a status word.
    pub appends: Vec<u8>,
    /// Outputs that act as if they had these values, whatever they are set to.
    pub holds: Vec<(ChannelRef, f64)>,
}

impl TemplateScope<'_> {
    pub(super) fn quirks(self, table: &Section, writes: &[WriteSpec]) -> Result<Quirks> {
        let states = table.named("state")?.into_iter();
        Ok(Quirks {
            accepted: self.templates(table, "accepts", &[Field::Any, Field::Channels])?,
            resets: self.templates(table, "resets", &[Field::Any])?,
            unknown: table.get("unknown")?.map(bytes_of),
            unknown_resets: table.or("unknown_resets", false)?,
            deaf_in_pause: table.or("deaf_in_pause", false)?,
            error_until_started: table.or("error_until_started", 0.0)?,
            unmeasured: table.get("unmeasured")?,
            skips_optional_answers: table.or("skips_optional_answers", false)?,
            wraps_in_xoff: table.or("wraps_in_xoff", false)?,
            takes_chains: table.or("takes_chains", false)?,
            answers: Answers::read(table)?,
            states: states
                .map(|(name, state)| self.state(name, state, writes))
                .collect::<Result<_>>()?,
        })
    }

    fn state(self, name: &str, table: &Section, writes: &[WriteSpec]) -> Result<LeftState> {
        let holds = table
            .get::<&Section>("holds")?
            .into_iter()
            .flat_map(Section::entries);
        let hold = |(name, value): (&str, &Value)| {
            let used = ChannelRef::written(writes, name).ok_or_else(|| {
                value.error(format!("the protocol has no output channel `{name}`"))
            })?;
            Ok((used, value.level()?))
        };
        Ok(LeftState {
            name: name.into(),
            until: self.templates(table, "until", &[Field::Any])?,
            refuses: self.templates(table, "refuses", &[Field::Any])?,
            error: table.get("error")?.map(bytes_of),
            answers: Answers::read(table)?,
            appends: bytes_of(table.or("appends", "")?),
            scale: table.get("scale")?,
            holds: holds.map(hold).collect::<Result<_>>()?,
        })
    }
}
