//! A protocol's `[require.NAME]` tables.

use super::channels::{ChannelName, read_channels};
use super::{ANSWER, CommandSpec, TemplateScope};
use crate::protocol::keys::read_cause;
use crate::protocol::templated::template::Template;
use crate::signal::Fault;
use crate::source::{Result, Section, Value};

/// A setting of the instrument without which some values would mean something else.
#[derive(Debug, Clone)]
pub struct Requirement {
    pub name: String,
    /// The id of the channel that the setting belongs to, if each channel has its own.
    channel: Option<String>,
    /// Asks for the setting. Its `replies` are those for the right setting. If it has `wait`, not every model knows it.
    pub query: CommandSpec,
    /// The replies that show a wrong setting.
    pub wrong: Vec<Template>,
    pub remedy: Option<CommandSpec>,
    pub fault: Fault,
}

impl TemplateScope<'_> {
    /// Reads the `[require.NAME]` tables. A table that has `channels` gives one requirement for each channel.
    pub(super) fn requirements(self, file: &Section) -> Result<Vec<Requirement>> {
        let mut requirements = Vec::new();
        for (name, table) in file.named("require")? {
            if !table.has("channels") {
                requirements.push(self.requirement(name, None, table)?);
                continue;
            }
            for ChannelName { id, .. } in read_channels(table)? {
                let parameters =
                    [&[("channel".into(), id.clone())], self.scope.parameters].concat();
                requirements.push(self.with_parameters(&parameters).requirement(
                    name,
                    Some(id),
                    table,
                )?);
            }
        }
        Ok(requirements)
    }

    fn requirement(
        self,
        name: &str,
        channel: Option<String>,
        table: &Section,
    ) -> Result<Requirement> {
        let fault = read_cause(table.required("otherwise")?)?;
        table.required("wrong")?;
        Ok(Requirement {
            name: name.into(),
            channel,
            wrong: self.templates(table, "wrong", &ANSWER)?,
            query: self.query(table, &[], &ANSWER)?,
            remedy: table.with("remedy", |remedy| self.plain_command(remedy, &[]))?,
            fault,
        })
    }
}

/// For each channel of a read or a write, the indices of the requirements that its table names.
pub fn required_by(
    table: &Section,
    channels: &[ChannelName],
    requirements: &[Requirement],
) -> Result<Vec<Vec<usize>>> {
    let mut names: Vec<(&str, &str)> = requirements
        .iter()
        .map(|each| (&*each.name, &*each.name))
        .collect();
    names.dedup();
    let place = |named: &Value, channel: &ChannelName| {
        let name = named.choice(&names)?;
        let is_it = |each: &Requirement| {
            each.name == name && each.channel.as_ref().is_none_or(|id| *id == channel.id)
        };
        let missing = || named.error(format!("its `channels` do not have {}", channel.id));
        requirements.iter().position(is_it).ok_or_else(missing)
    };
    let named = table.value("requires").map_or(&[][..], Value::items);
    let places = |channel| named.iter().map(|name| place(name, channel)).collect();
    channels.iter().map(places).collect()
}
