//! Reads a template from a protocol file.

use nom::branch::alt;
use nom::bytes::complete::{is_not, tag};
use nom::character::complete::{char, one_of, u8};
use nom::combinator::{all_consuming, opt, success, value, verify};
use nom::multi::many0;
use nom::number::complete::double;
use nom::sequence::{delimited, preceded};
use nom::{IResult, Parser};

use super::checksum::Rule;
use super::coding::Scale;
use super::hexadecimal::Hexadecimal;
use super::{Checksum, Coding, Format, Part, Sign, Template};
use crate::source::{Result, Value, suggest};

/// Every template is offered these, and no parameter can take their names.
const COMMON_CHECKSUMS: [&str; 5] = ["xor8", "sum8", "lrc8", "crc16_modbus", "crc16_xmodem"];

/// The fields that only some templates can have.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Field {
    Value,
    Values,
    Channel,
    Channels,
    Count,
    Label,
    Tag,
    /// `{text}`, `{number}` and `{one_of}`.
    Any,
}

/// What a template can refer to, where it stands.
#[derive(Debug, Clone, Copy)]
pub struct Scope<'a> {
    pub fields: &'a [Field],
    pub channels: &'a [&'a str],
    pub parameters: &'a [(String, String)],
}

#[derive(Clone)]
enum Token<'a> {
    Text(&'a str),
    Field(&'a str),
}

impl Part {
    pub(super) fn field(&self) -> Option<Field> {
        match self {
            Self::Value(_, None) => Some(Field::Value),
            Self::Values => Some(Field::Values),
            Self::Channel => Some(Field::Channel),
            Self::Channels => Some(Field::Channels),
            Self::Count => Some(Field::Count),
            Self::Label => Some(Field::Label),
            Self::Tag => Some(Field::Tag),
            Self::AnyText(_) | Self::AnyNumber(_) | Self::OneOf(_) => Some(Field::Any),
            _ => None,
        }
    }
}

fn tokens(input: &str) -> IResult<&str, Vec<Token<'_>>> {
    let braces = alt((
        value(Token::Text("{"), tag("{{")),
        value(Token::Text("}"), tag("}}")),
    ));
    many0(alt((
        braces,
        is_not("{}").map(Token::Text),
        delimited(char('{'), is_not("{}"), char('}')).map(Token::Field),
    )))
    .parse(input)
}

fn format(input: &str) -> IResult<&str, Format> {
    let (width, decimals) = (
        verify(u8, |width| (1..=40).contains(width)),
        verify(u8, |decimals| *decimals <= 17),
    );
    (
        opt(alt((
            value(Sign::Always, char('+')),
            value(Sign::OrSpace, char(' ')),
        ))),
        opt(width),
        opt(char(',')),
        opt(preceded(char('.'), decimals)),
        opt(one_of("eE")),
    )
        .map(|(sign, width, group, decimals, exponent)| Format {
            sign: sign.unwrap_or_default(),
            width,
            grouped: group.is_some(),
            decimals,
            exponent: exponent.is_some(),
        })
        .parse(input)
}

/// `HEX` writes in upper case, and `hex` in lower.
fn is_upper_case(input: &str) -> IResult<&str, bool> {
    alt((value(true, tag("HEX")), value(false, tag("hex")))).parse(input)
}

fn hexadecimal(input: &str) -> IResult<&str, Hexadecimal> {
    let bits = verify(u8, |bits| (4..=32).contains(bits) && bits % 4 == 0);
    (is_upper_case, preceded(char(' '), one_of("iu")), bits)
        .map(|(is_upper_case, sign, bits)| Hexadecimal {
            digits: bits / 4,
            is_signed: sign == 'i',
            is_upper_case,
        })
        .parse(input)
}

fn scale(input: &str) -> IResult<&str, Scale> {
    let size = || verify(double, |size| (1e-15..=1e15).contains(size));
    let factor = |sign| alt((preceded(char(sign), size()), success(1.0)));
    (factor('*'), factor('/'))
        .map(|(times, over)| Scale { times, over })
        .parse(input)
}

/// `detail` is what follows the colon in a value's field.
fn read_coding(detail: &str, source: &Value) -> Result<Coding> {
    if detail.contains('|') {
        return Coding::words(detail).ok_or_else(|| {
            source.error(format!(
                "one of the words in `{detail}` is empty, or stands twice"
            ))
        });
    }
    let in_hexadecimal =
        (hexadecimal, scale).map(|(digits, scale)| Coding::Hexadecimal(digits, scale));
    let in_decimal = (format, scale).map(|(format, scale)| Coding::Decimal(format, scale));
    match all_consuming(alt((in_hexadecimal, in_decimal))).parse(detail) {
        Ok((_, coding)) => Ok(coding),
        Err(_) => Err(source
            .error(format!("`{detail}` is not a number format"))
            .help("write [+][width][,][.decimals][e] as in {value:.2} or {value:+.8e}, or as in {value:HEX i16/100} or {value:OFF|ON}")),
    }
}

/// `None` if no checksum has that name.
fn read_checksum(name: &str, detail: &str, source: &Value) -> Option<Result<Part>> {
    let (_, rule) = Rule::all().find(|(known, _)| known == name)?;
    Some(match all_consuming(opt(is_upper_case)).parse(detail) {
        Ok((_, case)) => Ok(Part::Checksum(Checksum {
            rule,
            is_upper_case: case.unwrap_or(true),
        })),
        Err(_) => Err(source.error(format!("{{{name}}} takes no format but `HEX` or `hex`"))),
    })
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
    pub fn of_value() -> Self {
        Self(vec![Part::Value(Coding::PLAIN, None)])
    }

    pub fn of_text(text: &[u8]) -> Self {
        Self(vec![Part::Literal(text.into())])
    }

    pub fn read(source: &Value, scope: Scope) -> Result<Self> {
        let text: &str = source.to()?;
        let (rest, tokens) = tokens(text).unwrap_or((text, Vec::new()));
        if !rest.is_empty() {
            return Err(source
                .error(format!("the braces do not pair up at `{rest}`"))
                .help("write a field as {value}, and a brace itself as {{ or }}"));
        }
        if text.contains(['\r', '\n']) {
            return Err(source
                .error("a template is one message, without its ending")
                .help("endings are `request_end` and `reply_end` in [line]"));
        }
        let mut parts = Vec::new();
        for token in tokens {
            let part = match token {
                Token::Text(text) => Part::Literal(bytes_of(text)),
                Token::Field(field) => read_field(field, scope, source)?,
            };
            match (parts.last_mut(), part) {
                (Some(Part::Literal(before)), Part::Literal(more)) => before.extend(more),
                (Some(Part::AnyText(_) | Part::Label | Part::Tag), part)
                    if part.field().is_some() || matches!(part, Part::Value(..)) =>
                {
                    return Err(source
                        .error("nothing shows where {text} ends")
                        .help("put the characters that follow it after it"));
                }
                (_, part) => parts.push(part),
            }
        }
        Ok(Self(parts))
    }
}

fn read_field(field: &str, scope: Scope, source: &Value) -> Result<Part> {
    let (name, detail) = field.split_once(':').unwrap_or((field, ""));
    if let Some(channel) = scope
        .channels
        .iter()
        .position(|channel| *channel == name && name != "value")
    {
        return Ok(Part::Value(read_coding(detail, source)?, Some(channel)));
    }
    let mut known = vec![
        (
            "value",
            Part::Value(
                if name == "value" {
                    read_coding(detail, source)?
                } else {
                    Coding::PLAIN
                },
                None,
            ),
        ),
        ("values", Part::Values),
        ("channel", Part::Channel),
        ("channels", Part::Channels),
        ("count", Part::Count),
        ("text", Part::AnyText(bytes_of(detail))),
        (
            "number",
            Part::AnyNumber(bytes_of(if detail.is_empty() { "0" } else { detail })),
        ),
        ("start", Part::Start),
        ("end", Part::End),
    ];
    let is_in_scope = |(_, part): &(&str, Part)| {
        part.field()
            .is_none_or(|field| scope.fields.contains(&field))
    };
    known.retain(is_in_scope);
    known.extend(
        scope
            .parameters
            .iter()
            .filter(|(name, _)| !COMMON_CHECKSUMS.contains(&name.as_str()))
            .map(|(name, text)| (name.as_str(), Part::Literal(bytes_of(text)))),
    );
    // A parameter may have one of these names, and then it wins.
    let choices = Part::OneOf(detail.split('|').map(bytes_of).collect());
    let words = [
        ("label", Part::Label),
        ("tag", Part::Tag),
        ("one_of", choices),
    ];
    known.extend(words.into_iter().filter(is_in_scope));
    match known.iter().find(|(known, _)| *known == name) {
        Some(_) if !detail.is_empty() && !["value", "text", "number", "one_of"].contains(&name) => {
            Err(source.error(format!("{{{name}}} takes no format")))
        }
        Some((_, part)) => Ok(part.clone()),
        None => read_checksum(name, detail, source).unwrap_or_else(|| {
            let checksums: Vec<String> = Rule::all().map(|(name, _)| name).collect();
            let offered = checksums
                .iter()
                .map(String::as_str)
                .filter(|checksum| COMMON_CHECKSUMS.contains(checksum) || name.starts_with("crc"));
            let names = known.iter().map(|(name, _)| *name);
            Err(source
                .error(format!(
                    "{{{name}}} is not a field that this template can have"
                ))
                .help(suggest(
                    name,
                    names.chain(offered).chain(scope.channels.iter().copied()),
                )))
        }),
    }
}
