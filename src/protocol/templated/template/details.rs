//! Reads what follows the colon in a template's field.

use nom::branch::alt;
use nom::bytes::complete::tag;
use nom::character::complete::{char, one_of, u8};
use nom::combinator::{all_consuming, map_opt, opt, success, value, verify};
use nom::number::complete::double;
use nom::sequence::{preceded, terminated};
use nom::{IResult, Parser};

use super::checksum::{Checksum, ChecksumRule};
use super::coding::Scale;
use super::integer::{Integer, Negatives, Spelling};
use super::{Coding, Format, Sign};
use crate::source::{Result, Value};

fn format(input: &str) -> IResult<&str, Format> {
    let sign = alt((
        value(Sign::Always, char('+')),
        value(Sign::OrSpace, char(' ')),
    ));
    let width = verify(u8, |width| (1..=40).contains(width));
    let decimals = preceded(char('.'), opt(verify(u8, |decimals| *decimals <= 17)));
    (
        opt(sign),
        opt(width),
        opt(char(',')),
        opt(decimals),
        opt(one_of("eE")),
    )
        .map(|(sign, width, group, decimals, exponent)| Format {
            sign: sign.unwrap_or_default(),
            width,
            grouped: group.is_some(),
            has_point: decimals == Some(None),
            decimals: decimals.flatten(),
            exponent: exponent.is_some(),
        })
        .parse(input)
}

fn letter_case(input: &str) -> IResult<&str, Spelling> {
    alt((
        value(Spelling::UpperHex, tag("HEX")),
        value(Spelling::LowerHex, tag("hex")),
    ))
    .parse(input)
}

fn byte_order(input: &str) -> IResult<&str, Spelling> {
    alt((
        value(Spelling::BigEndian, tag("be")),
        value(Spelling::LittleEndian, tag("le")),
    ))
    .parse(input)
}

/// Parses an integer format such as `HEX i16`, `u8` or `i32le`.
fn integer(input: &str) -> IResult<&str, Integer> {
    let parts = (
        opt(terminated(letter_case, char(' '))),
        one_of("ius"),
        u8,
        opt(byte_order),
    );
    map_opt(parts, |(case, sign, bits, order)| {
        let spelling = match (case, order) {
            (Some(case), None) if bits % 4 == 0 => case,
            (None, Some(order)) if bits % 8 == 0 => order,
            (None, None) if bits == 8 => Spelling::BigEndian,
            _ => return None,
        };
        (4..=32).contains(&bits).then_some(Integer {
            bits,
            negatives: match sign {
                'i' => Negatives::TwosComplement,
                's' => Negatives::SignBit,
                _ => Negatives::Never,
            },
            spelling,
        })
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

/// Parses a bit format such as `u8 bit 6`, or `bit 0` of a decimal number.
fn bit(input: &str) -> IResult<&str, Coding> {
    let parts = (
        opt(terminated(integer, char(' '))),
        preceded(tag("bit "), u8),
    );
    map_opt(parts, |(integer, bit)| {
        let whole = integer.map_or(Coding::PLAIN, |integer| {
            Coding::Integer(integer, Scale::NONE)
        });
        (bit < integer.map_or(32, |integer| integer.bits)).then(|| Coding::Bit(whole.into(), bit))
    })
    .parse(input)
}

pub fn read_coding(detail: &str, source: &Value) -> Result<Coding> {
    if detail.contains('|') {
        return Coding::words(detail).ok_or_else(|| {
            source.error(format!(
                "one of the words in `{detail}` is empty, or stands twice"
            ))
        });
    }
    let whole = (integer, scale).map(|(integer, scale)| Coding::Integer(integer, scale));
    let float =
        (preceded(tag("f32"), byte_order), scale).map(|(order, scale)| Coding::Float(order, scale));
    let decimal = (format, scale).map(|(format, scale)| Coding::Decimal(format, scale));
    match all_consuming(alt((bit, whole, float, decimal))).parse(detail) {
        Ok((_, coding)) => Ok(coding),
        Err(_) => Err(source
            .error(format!("`{detail}` is not a number format"))
            .help("write it as in {value:.2}, {value:+.8e}, {value:HEX i16/100}, {value:i16be}, {value:u8 bit 6} or {value:OFF|ON}")),
    }
}

pub fn read_checksum(
    name: &str,
    rule: ChecksumRule,
    detail: &str,
    source: &Value,
) -> Result<Checksum> {
    let is_one_byte = rule.bits() <= 8;
    let raw = verify(value(Spelling::BigEndian, tag("raw")), |_| is_one_byte);
    match all_consuming(opt(alt((letter_case, byte_order, raw)))).parse(detail) {
        Ok((_, spelling)) => Ok(Checksum {
            rule,
            spelling: spelling.unwrap_or(Spelling::UpperHex),
        }),
        Err(_) => {
            let raw = if is_one_byte {
                "`raw`"
            } else {
                "for raw bytes `be` or `le`"
            };
            Err(source.error(format!(
                "{{{name}}} takes no format but `HEX`, `hex`, or {raw}"
            )))
        }
    }
}

/// Reads bytes that are written as in `CA 00 01`.
pub fn bytes_in_hex(text: &str, source: &Value) -> Result<Vec<u8>> {
    let byte = |pair: &str| {
        let byte = Spelling::UpperHex.read(pair.as_bytes(), 8)?;
        (pair.len() == 2).then_some(byte as u8)
    };
    let bytes: Option<Vec<u8>> = text.split_whitespace().map(byte).collect();
    bytes.filter(|bytes| !bytes.is_empty()).ok_or_else(|| {
        source
            .error(format!("`{text}` is not a row of bytes"))
            .help("write two hexadecimal digits for each, as in CA 00 01")
    })
}
