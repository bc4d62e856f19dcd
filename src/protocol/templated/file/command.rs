//! A request, the further steps that it takes, and its reply.

use std::time::Duration;

use super::line::ReplyEnd;
use super::{ANSWER, TemplateScope};
use crate::protocol::templated::template::{Field, Template, bytes_of};
use crate::signal::time::nonzero;
use crate::source::{Result, Section, Value};

/// One command of a protocol file: its request, any later steps, and the reply that it gets.
#[derive(Debug, Clone, Default)]
pub struct CommandSpec {
    pub send: Template,
    pub then: Vec<LaterStep>,
    /// The forms that the reply to the last step can have. Empty if the command gets no reply.
    pub replies: Vec<Template>,
    /// If set, the reply is optional, and is waited for only this long.
    pub wait: Option<Duration>,
    /// The ending of this command's reply, if it differs from the line's.
    pub reply_end: Option<ReplyEnd>,
}

/// A step of a command after the first, from its `then` key.
#[derive(Debug, Clone, PartialEq)]
pub struct LaterStep {
    /// The forms of the answer that must come before this step is sent. Empty if none must.
    pub after: Vec<Template>,
    pub send: Template,
    /// The ending of this step's request, if it differs from the line's.
    pub request_end: Option<Vec<u8>>,
}

impl CommandSpec {
    /// The request of each step. Steps count from 0, which is `send`.
    pub fn requests(&self) -> impl Iterator<Item = &Template> + Clone {
        [&self.send]
            .into_iter()
            .chain(self.then.iter().map(|step| &step.send))
    }

    pub fn has(&self, field: Field) -> bool {
        self.requests().any(|request| request.has(field))
    }

    pub fn sends_the_same_as(&self, other: &Self) -> bool {
        self.requests().eq(other.requests())
    }

    pub fn is_last(&self, step: usize) -> bool {
        step == self.then.len()
    }

    pub fn replies_to(&self, step: usize) -> &[Template] {
        self.then
            .get(step)
            .map_or(&self.replies, |next| &next.after)
    }

    pub fn request_end_of(&self, step: usize) -> Option<&[u8]> {
        self.then.get(step.checked_sub(1)?)?.request_end.as_deref()
    }

    pub fn reply_end_of(&self, step: usize) -> Option<&ReplyEnd> {
        self.reply_end.as_ref().filter(|_| self.is_last(step))
    }

    pub fn is_answered_at_all(&self) -> bool {
        (0..=self.then.len()).any(|step| !self.replies_to(step).is_empty())
    }
}

impl TemplateScope<'_> {
    /// Reads the forms of a reply. With a prompt, a command that has no reply gets an empty one: the prompt alone.
    pub(super) fn replies(
        self,
        table: Option<&Section>,
        key: &str,
        fields: &[Field],
    ) -> Result<Vec<Template>> {
        let mut forms = table.map_or(Ok(Vec::new()), |table| self.templates(table, key, fields))?;
        let is_uneven = forms
            .iter()
            .any(|form| form.line_breaks() != forms[0].line_breaks());
        if let Some(table) = table.filter(|_| is_uneven && !self.has_prompt) {
            return Err(table.error_at(
                key,
                "without a `prompt`, every form of a reply must have as many lines",
            ));
        }
        if forms.is_empty() && self.has_prompt {
            forms.push(Template::default());
        }
        Ok(forms)
    }

    /// Reads the steps in `then`. A step is a template, or a table with `send`.
    pub(super) fn steps(self, table: &Section, fields: &[Field]) -> Result<Vec<LaterStep>> {
        let step = |value: &Value| {
            let table = value.as_table();
            let send = table.map_or(Ok(value), |table| table.required("send"))?;
            let request_end = table.map_or(Ok(None), |table| table.get("request_end"))?;
            Ok(LaterStep {
                after: self.naming(&[]).replies(table, "after", &ANSWER)?,
                send: self.template(send, fields)?,
                request_end: request_end.map(bytes_of),
            })
        };
        table
            .value("then")
            .map_or(&[][..], Value::items)
            .iter()
            .map(step)
            .collect()
    }

    pub(super) fn command(
        self,
        table: &Section,
        send: &str,
        in_request: &[Field],
        in_reply: &[Field],
    ) -> Result<CommandSpec> {
        let mut command = CommandSpec {
            send: self.template(table.required(send)?, in_request)?,
            then: self.steps(table, in_request)?,
            replies: self.replies(Some(table), "reply", in_reply)?,
            ..CommandSpec::default()
        };
        if !command.replies.is_empty() {
            command.wait = table.with("wait", nonzero)?;
            command.reply_end = table.with("reply_end", ReplyEnd::read)?;
        }
        Ok(command)
    }

    pub(super) fn query(
        self,
        table: &Section,
        in_request: &[Field],
        in_reply: &[Field],
    ) -> Result<CommandSpec> {
        let query = self.command(table, "send", in_request, in_reply)?;
        if !table.has("reply") || query.replies.is_empty() {
            return Err(table.missing(&["reply"]));
        }
        Ok(query)
    }

    /// Reads a command that is written as a template, or as a table with `send` and `reply`.
    pub(super) fn plain_command(self, value: &Value, fields: &[Field]) -> Result<CommandSpec> {
        match value.as_table() {
            Some(table) => self.command(table, "send", fields, &ANSWER),
            None => Ok(CommandSpec {
                send: self.template(value, fields)?,
                replies: self.replies(None, "reply", &[])?,
                ..CommandSpec::default()
            }),
        }
    }

    pub(super) fn commands(
        self,
        table: &Section,
        key: &str,
        fields: &[Field],
    ) -> Result<Vec<CommandSpec>> {
        let listed = table.value(key).map_or(&[][..], Value::items);
        listed
            .iter()
            .map(|value| self.plain_command(value, fields))
            .collect()
    }
}
