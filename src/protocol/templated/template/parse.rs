//! Reads a template from a protocol file.

use nom::branch::alt;
use nom::bytes::complete::{is_not, tag};
use nom::character::complete::char;
use nom::combinator::value;
use nom::multi::many0;
use nom::sequence::delimited;
use nom::{IResult, Parser};

use super::checksum::RULES;
use super::details::{bytes_in_hex, read_checksum, read_coding};
use super::{Coding, Template, TemplatePart};
use crate::source::{Result, Value, suggest};

/// The checksums that help for an unknown field can always suggest. No parameter can take their names.
const COMMON_CHECKSUMS: [&str; 5] = ["xor8", "sum8", "lrc8", "crc16_modbus", "crc16_xmodem"];

/// A kind of field that only some templates can have.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Field {
    Value,
    Values,
    Status,
    Channel,
    Channels,
    Count,
    Label,
    Tag,
    /// `{text}`, `{number}`, `{any_bytes}` and `{one_of}`.
    Any,
    /// A line break, in a reply of several lines.
    Lines,
}

/// The fields, channels, parameters and address that a template can name in its part of a protocol file.
#[derive(Debug, Clone, Copy, Default)]
pub struct Scope<'a> {
    pub fields: &'a [Field],
    pub channels: &'a [&'a str],
    pub parameters: &'a [(String, String)],
    /// What `{address}` stands for.
    pub address: Option<&'a Template>,
    /// The length of the channels' ids, if all have the same.
    pub id_length: Option<usize>,
}

#[derive(Clone)]
enum TemplateToken<'a> {
    Text(&'a str),
    Field(&'a str),
}

impl TemplatePart {
    pub(super) fn field(&self) -> Option<Field> {
        match self {
            Self::Value(_, None) => Some(Field::Value),
            Self::Values => Some(Field::Values),
            Self::Status(_) => Some(Field::Status),
            Self::Channel(_) => Some(Field::Channel),
            Self::Channels => Some(Field::Channels),
            Self::Count => Some(Field::Count),
            Self::Label => Some(Field::Label),
            Self::Tag => Some(Field::Tag),
            Self::AnyWord(_)
            | Self::Flags(_)
            | Self::AnyText(_)
            | Self::AnyNumber(_)
            | Self::AnyBytes(_)
            | Self::OneOf(_) => Some(Field::Any),
            _ => None,
        }
    }
}

fn tokens(input: &str) -> IResult<&str, Vec<TemplateToken<'_>>> {
    let braces = alt((
        value(TemplateToken::Text("{"), tag("{{")),
        value(TemplateToken::Text("}"), tag("}}")),
    ));
    many0(alt((
        braces,
        is_not("{}").map(TemplateToken::Text),
        delimited(char('{'), is_not("{}"), char('}')).map(TemplateToken::Field),
    )))
    .parse(input)
}

/// Characters up to U+00FF stand for the byte of the same number, so that a degree sign or an STX can be written.
pub fn bytes_of(text: &str) -> Vec<u8> {
    text.chars()
        .map(u8::try_from)
        .collect::<Result<_, _>>()
        .unwrap_or_else(|_| text.into())
}

impl Template {
    /// A template that is one bare field.
    pub fn of_value(coding: Coding) -> Self {
        Self(vec![TemplatePart::Value(coding, None)])
    }

    pub fn of_text(text: &[u8]) -> Self {
        Self(vec![TemplatePart::Literal(text.into())])
    }

    pub fn read(source: &Value, scope: Scope) -> Result<Self> {
        let text: &str = source.to()?;
        let (rest, tokens) = tokens(text).unwrap_or((text, Vec::new()));
        if !rest.is_empty() {
            return Err(source
                .error(format!("the braces do not pair up at `{rest}`"))
                .help("write a field as {value}, and a brace itself as {{ or }}"));
        }
        let is_lines = scope.fields.contains(&Field::Lines) && !text.split('\n').any(str::is_empty);
        if text.contains('\r') || text.contains('\n') && !is_lines {
            return Err(source
                .error("a template is one message, without its ending")
                .help("endings are `request_end` and `reply_end` in [line]; a reply of several lines has \\n between them"));
        }
        let mut template = Self::default();
        for token in tokens {
            let parts = match (token, scope.address) {
                (TemplateToken::Text(text), _) => vec![TemplatePart::Literal(bytes_of(text))],
                (TemplateToken::Field("address"), Some(address)) => address.0.clone(),
                (TemplateToken::Field(field), _) => vec![read_field(field, scope, source)?],
            };
            for part in parts {
                template.push(part, scope, source)?;
            }
        }
        Ok(template)
    }

    fn push(&mut self, part: TemplatePart, scope: Scope, source: &Value) -> Result<()> {
        let is_number = matches!(
            part,
            TemplatePart::Value(..) | TemplatePart::Status(_) | TemplatePart::AnyNumber(_)
        );
        match (self.0.last_mut(), &part) {
            (Some(TemplatePart::Literal(before)), TemplatePart::Literal(more)) => {
                before.extend(more)
            }
            (Some(TemplatePart::AnyText(_) | TemplatePart::Label | TemplatePart::Tag), _)
                if is_number || part.field().is_some() =>
            {
                return Err(source
                    .error("nothing shows where {text} ends")
                    .help("put the characters that follow it after it"));
            }
            (Some(TemplatePart::Channel(length)), _) if is_number => {
                *length = scope.id_length;
                self.0.push(part);
            }
            _ => self.0.push(part),
        }
        Ok(())
    }
}

/// A field's name, what a template must allow for it, and whether anything can follow its colon.
type FieldSpec = (&'static str, Option<Field>, bool);

/// No parameter can take these names.
const RESERVED: [FieldSpec; 9] = [
    ("value", Some(Field::Value), true),
    ("values", Some(Field::Values), false),
    ("channel", Some(Field::Channel), false),
    ("channels", Some(Field::Channels), false),
    ("count", Some(Field::Count), false),
    ("text", Some(Field::Any), true),
    ("number", Some(Field::Any), true),
    ("start", None, false),
    ("end", None, false),
];
/// A parameter may have one of these names, and then it wins.
const UNRESERVED: [FieldSpec; 8] = [
    ("label", Some(Field::Label), false),
    ("tag", Some(Field::Tag), false),
    ("status", Some(Field::Status), true),
    ("one_of", Some(Field::Any), true),
    ("any_of", Some(Field::Any), true),
    ("any_word", Some(Field::Any), true),
    ("any_bytes", Some(Field::Any), true),
    ("bytes", None, true),
];

fn read_field(field: &str, scope: Scope, source: &Value) -> Result<TemplatePart> {
    let (name, detail) = field.split_once(':').unwrap_or((field, ""));
    if let Some(channel) = scope
        .channels
        .iter()
        .position(|channel| *channel == name && name != "value")
    {
        return Ok(TemplatePart::Value(
            read_coding(detail, source)?,
            Some(channel),
        ));
    }
    let offered = |known: &'static [FieldSpec]| {
        let is_in_scope = move |(_, field, _): &&FieldSpec| {
            field.is_none_or(|field| scope.fields.contains(&field))
        };
        known
            .iter()
            .filter(is_in_scope)
            .map(|(name, _, has_detail)| (*name, *has_detail, None))
    };
    let parameters = scope
        .parameters
        .iter()
        .filter(|(name, _)| !COMMON_CHECKSUMS.contains(&name.as_str()))
        .map(|(name, text)| (name.as_str(), false, Some(text)));
    let known: Vec<_> = offered(&RESERVED)
        .chain(parameters)
        .chain(offered(&UNRESERVED))
        .collect();
    match known.iter().find(|(known, ..)| *known == name) {
        Some((_, false, _)) if !detail.is_empty() => {
            Err(source.error(format!("{{{name}}} takes no format")))
        }
        Some((.., Some(text))) => Ok(TemplatePart::Literal(bytes_of(text))),
        Some(_) => built_in(name, detail, source),
        None => {
            if let Some((_, rule)) = RULES.iter().find(|(known, _)| known == name) {
                return read_checksum(name, *rule, detail, source).map(TemplatePart::Checksum);
            }
            let checksums = RULES
                .iter()
                .map(|(checksum, _)| checksum.as_str())
                .filter(|checksum| COMMON_CHECKSUMS.contains(checksum) || name.starts_with("crc"));
            let names = known.iter().map(|(name, ..)| *name);
            let remedy = if name == "address" {
                "say in an [address] table how it is written".into()
            } else {
                suggest(
                    name,
                    names.chain(checksums).chain(scope.channels.iter().copied()),
                )
            };
            Err(source
                .error(format!(
                    "{{{name}}} is not a field that this template can have"
                ))
                .help(remedy))
        }
    }
}

fn built_in(name: &str, detail: &str, source: &Value) -> Result<TemplatePart> {
    Ok(match name {
        "value" => TemplatePart::Value(read_coding(detail, source)?, None),
        "values" => TemplatePart::Values,
        "status" => TemplatePart::Status(read_coding(detail, source)?),
        "channel" => TemplatePart::Channel(None),
        "channels" => TemplatePart::Channels,
        "count" => TemplatePart::Count,
        "label" => TemplatePart::Label,
        "tag" => TemplatePart::Tag,
        "text" => TemplatePart::AnyText(bytes_of(detail)),
        "number" => TemplatePart::AnyNumber(bytes_of(if detail.is_empty() { "0" } else { detail })),
        "any_word" => TemplatePart::AnyWord(bytes_of(if detail.is_empty() { "A" } else { detail })),
        "any_of" => TemplatePart::Flags(detail.split('|').map(bytes_of).collect()),
        "one_of" => TemplatePart::OneOf(detail.split('|').map(bytes_of).collect()),
        "any_bytes" => TemplatePart::AnyBytes(bytes_in_hex(detail, source)?),
        "bytes" => TemplatePart::Bytes(bytes_in_hex(detail, source)?),
        "start" => TemplatePart::Start,
        _ => TemplatePart::End,
    })
}
