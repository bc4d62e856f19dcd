//! The shape of a number on the wire. What a format states is also checked, so that a lost digit is a fault.

use std::fmt;
use std::io::Write;

use nom::bytes::complete::{take_while, take_while1};
use nom::character::complete::{char, digit1, one_of};
use nom::combinator::opt;
use nom::sequence::preceded;
use nom::{IResult, Parser};

use crate::signal::number::write_rounded;

/// How one instrument writes all its numbers.
#[derive(Debug, Clone, PartialEq)]
pub struct Notation {
    pub decimal_mark: u8,
    /// The number of decimals for a field whose format gives none.
    pub decimals: Option<u8>,
    /// Magnitudes on the wire that mean "no reading".
    pub overloads: Vec<f64>,
}

impl Default for Notation {
    fn default() -> Self {
        Self {
            decimal_mark: b'.',
            decimals: None,
            overloads: Vec::new(),
        }
    }
}

/// The shape of a decimal number, which a template writes as `[+][width][,][.[decimals]][e]`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Format {
    pub sign: Sign,
    pub width: Option<u8>,
    /// Digits may be set off in groups, by the mark that is not the decimal one.
    pub grouped: bool,
    /// The number must have a decimal mark, with any number of decimals after it.
    pub has_point: bool,
    pub decimals: Option<u8>,
    pub exponent: bool,
}

/// When a decimal number is written with a sign.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Sign {
    #[default]
    IfNegative,
    Always,
    /// The sign has a column of its own, in which a space is a plus.
    OrSpace,
}

/// What an Arduino prints for a number that it does not have.
const NO_NUMBERS: [&str; 3] = ["ovf", "nan", "inf"];

/// The length of a word such as `nan` at the front of `input`, if one stands there.
pub fn no_number(input: &[u8]) -> Option<usize> {
    let text = input.trim_ascii_start();
    let text = text.strip_prefix(b"-").unwrap_or(text);
    let letters = text
        .iter()
        .take_while(|byte| byte.is_ascii_alphanumeric())
        .count();
    let is_word = NO_NUMBERS
        .iter()
        .any(|word| word.as_bytes().eq_ignore_ascii_case(&text[..letters]));
    is_word.then_some(input.len() - text.len() + letters)
}

/// A fast path for a field as simple as `-12.34`. Its digits and their power of ten are exact as floats, so their
/// quotient is rounded just as the full parser's number is.
fn read_plain(field: &[u8], mark: u8) -> Option<(f64, usize)> {
    const LONGEST: usize = 15;
    let text = field.strip_prefix(b"-").unwrap_or(field);
    if text.len() > LONGEST || !text.first()?.is_ascii_digit() {
        return None;
    }
    let (mut digits, mut scale) = (0_u64, None);
    for byte in text {
        match byte {
            b'0'..=b'9' => {
                digits = 10 * digits + u64::from(byte - b'0');
                scale = scale.map(|scale: u64| 10 * scale);
            }
            _ if *byte == mark && scale.is_none() => scale = Some(1),
            _ => return None,
        }
    }
    let size = digits as f64 / scale.unwrap_or(1) as f64;
    Some((
        if text.len() < field.len() {
            -size
        } else {
            size
        },
        field.len(),
    ))
}

struct NumberShape<'a> {
    signed: bool,
    whole: &'a [u8],
    fraction: Option<&'a [u8]>,
    /// The exponent's sign and digits.
    exponent: Option<(Option<char>, &'a [u8])>,
}

impl Format {
    /// The format that accepts a number of any shape.
    pub const FREE: Self = Self {
        sign: Sign::IfNegative,
        width: None,
        grouped: false,
        has_point: false,
        decimals: None,
        exponent: false,
    };

    pub fn step(self) -> Option<f64> {
        let decimals = self.decimals.filter(|_| !self.exponent)?;
        Some(libm::pow(10.0, -f64::from(decimals)))
    }

    pub fn nearest(self, number: f64) -> f64 {
        if self.exponent {
            let decimals = self.decimals.map_or(6, usize::from);
            return format!("{number:.decimals$e}").parse().unwrap_or(number);
        }
        let scale = 10_u64.pow(self.decimals.unwrap_or(9).into()) as f64;
        (number * scale).round() / scale + 0.0
    }

    pub fn write(self, value: f64, notation: &Notation, out: &mut Vec<u8>) {
        if !value.is_finite() {
            return out.extend(NO_NUMBERS[0].bytes());
        }
        let (start, magnitude) = (out.len(), value.abs());
        let decimals = self
            .decimals
            .or(notation.decimals)
            .or(self.has_point.then_some(3))
            .map(|decimals| decimals.max((self.has_point && self.decimals.is_none()).into()));
        match (self.exponent, decimals) {
            (true, decimals) => _ = write!(out, "{magnitude:.*E}", decimals.map_or(6, usize::from)),
            (false, Some(decimals)) => {
                if !write_rounded(magnitude, decimals, out) {
                    let _ = write!(out, "{magnitude:.*}", usize::from(decimals));
                }
            }
            (false, None) if magnitude < 1e5 => {
                write_rounded(magnitude, 9, out);
                let zeros = out.iter().rev().take_while(|digit| **digit == b'0').count();
                out.truncate(out.len() - zeros);
                out.pop_if(|last| *last == b'.');
            }
            (false, None) => _ = write!(out, "{}", (magnitude * 1e9).round() / 1e9),
        }
        if let Some(mark) = out[start..].iter().position(|byte| *byte == b'E') {
            let exponent: i32 = str::from_utf8(&out[start + mark + 1..])
                .ok()
                .and_then(|digits| digits.parse().ok())
                .unwrap_or(0);
            out.truncate(start + mark + 1);
            let _ = write!(out, "{exponent:+03}");
        }
        out[start..]
            .iter_mut()
            .filter(|byte| **byte == b'.')
            .for_each(|byte| *byte = notation.decimal_mark);
        let is_negative =
            value < 0.0 && out[start..].iter().any(|byte| (b'1'..=b'9').contains(byte));
        let sign = match self.sign {
            _ if is_negative => Some(b'-'),
            Sign::IfNegative => None,
            Sign::Always => Some(b'+'),
            Sign::OrSpace => Some(b' '),
        };
        let padding = usize::from(self.width.unwrap_or(0))
            .saturating_sub(out.len() - start + usize::from(sign.is_some()));
        if sign.is_some() || padding > 0 {
            out.splice(
                start..start,
                sign.into_iter().chain(std::iter::repeat_n(b'0', padding)),
            );
        }
    }

    /// The length of a field that is left blank, as for a channel that is switched off.
    pub fn blank(self, input: &[u8]) -> Option<usize> {
        let field = input.get(..self.width?.into())?;
        field
            .iter()
            .all(|byte| *byte == b' ')
            .then_some(field.len())
    }

    /// The number at the front of `input`, and its length.
    pub fn read(self, input: &[u8], notation: &Notation) -> Option<(f64, usize)> {
        let field = self
            .width
            .map_or(Some(input), |width| input.get(..width.into()))?;
        if self == Self::FREE
            && let Some(plain) = read_plain(field, notation.decimal_mark)
        {
            return Some(plain);
        }
        let (rest, shape) = self
            .shape(field.trim_ascii_start(), notation.decimal_mark)
            .ok()?;
        let text = &field[..field.len() - rest.len()];
        let value = self.value_of(text, notation.decimal_mark)?;
        let digits = |digits: Option<&[u8]>| {
            digits.map_or(0, |digits| {
                digits.iter().filter(|byte| byte.is_ascii_digit()).count()
            })
        };
        let has_its_sign = match self.sign {
            Sign::IfNegative => true,
            Sign::Always => shape.signed,
            Sign::OrSpace => field.first().is_some_and(|byte| b"+- ".contains(byte)),
        };
        // In a field of fixed width, `09e2` is far more likely hexadecimal or damaged than 900.
        let is_hexadecimal = self.width.is_some()
            && shape.fraction.is_none()
            && matches!(shape.exponent, Some((None, _)));
        let has_its_shape = has_its_sign
            && !is_hexadecimal
            && (!self.has_point || digits(shape.fraction) > 0)
            && self.decimals.is_none_or(|decimals| {
                digits(shape.fraction) == usize::from(decimals)
                    && shape.exponent.is_some() == self.exponent
            })
            && (!self.exponent
                || shape.whole.len() == 1 && matches!(shape.exponent, Some((Some(_), [_, _]))))
            && (self.width.is_none() || rest.is_empty());
        (has_its_shape || notation.overloads.contains(&value.abs())).then_some((value, text.len()))
    }

    /// Splits a number into its parts. nom's own `double` takes "nan", and gives up without backtracking on "1.5E".
    fn shape(self, input: &[u8], mark: u8) -> IResult<&[u8], NumberShape<'_>> {
        let group = if mark == b'.' { b',' } else { b'.' };
        let digits =
            || take_while1(move |byte: u8| byte.is_ascii_digit() || self.grouped && byte == group);
        // Balances put the sign in a column of its own.
        let sign = opt((one_of("+-"), take_while(|byte| byte == b' ')));
        let exponent = preceded(one_of("eE"), (opt(one_of("+-")), digit1));
        (
            sign,
            digits(),
            opt(preceded(
                char(mark.into()),
                opt(digits()).map(Option::unwrap_or_default),
            )),
            opt(exponent),
        )
            .map(|(sign, whole, fraction, exponent)| NumberShape {
                signed: sign.is_some(),
                whole,
                fraction,
                exponent,
            })
            .parse(input)
    }

    fn value_of(self, text: &[u8], mark: u8) -> Option<f64> {
        let (mut plain, mut length) = ([0; 64], 0);
        for byte in text
            .iter()
            .filter(|byte| **byte == mark || !b" \t,.".contains(byte))
        {
            *plain.get_mut(length)? = if *byte == mark { b'.' } else { *byte };
            length += 1;
        }
        str::from_utf8(&plain[..length])
            .ok()?
            .parse()
            .ok()
            .filter(|value: &f64| value.is_finite())
    }
}

/// Completes "expected …".
impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let mut example = Vec::new();
        self.write(1.5, &Notation::default(), &mut example);
        if *self == Self::FREE {
            f.write_str("a number")
        } else {
            write!(f, "a number such as {}", example.escape_ascii())
        }
    }
}

#[cfg(test)]
mod tests {
    proptest::proptest! {
        #![proptest_config(crate::testing::seeded())]
        #[test]
        fn a_plain_number_is_read_to_the_same_bits_as_by_rust(text in "-?[0-9]{1,7}(\\.[0-9]{0,7})?") {
            let (value, length) = super::read_plain(text.as_bytes(), b'.').unwrap();
            proptest::prop_assert_eq!((value.to_bits(), length), (text.parse::<f64>().unwrap().to_bits(), text.len()));
        }
    }
}
