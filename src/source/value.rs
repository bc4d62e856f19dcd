//! A TOML value that remembers where it was written.

use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use toml::Spanned;
use toml::de::DeValue;

use super::{Diagnostic, Result, Section, SourceFile, suggest};

#[derive(Debug)]
pub struct Value {
    source: Arc<SourceFile>,
    span: Range<usize>,
    pub(super) kind: ValueKind,
    #[cfg(test)]
    pub(super) options: std::cell::RefCell<Vec<String>>,
}

#[derive(Debug)]
pub(super) enum ValueKind {
    Text(String),
    Number(f64),
    Logic(bool),
    List(Vec<Value>),
    Table(Section),
    Date,
}

impl Value {
    pub(super) fn new(source: &Arc<SourceFile>, parsed: Spanned<DeValue>) -> Self {
        let span = parsed.span();
        let kind = match parsed.into_inner() {
            DeValue::String(text) => ValueKind::Text(text.into_owned()),
            DeValue::Integer(n) => ValueKind::Number(
                i64::from_str_radix(n.as_str(), n.radix()).map_or(f64::NAN, |n| n as f64),
            ),
            DeValue::Float(x) => ValueKind::Number(x.as_str().parse().unwrap_or(f64::NAN)),
            DeValue::Boolean(logic) => ValueKind::Logic(logic),
            DeValue::Datetime(_) => ValueKind::Date,
            DeValue::Array(items) => ValueKind::List(
                items
                    .into_iter()
                    .map(|item| Value::new(source, item))
                    .collect(),
            ),
            DeValue::Table(table) => ValueKind::Table(Section::new(source, span.clone(), table)),
        };
        Self {
            source: source.clone(),
            span,
            kind,
            #[cfg(test)]
            options: Default::default(),
        }
    }

    pub fn error(&self, message: impl Into<String>) -> Diagnostic {
        self.source.error(self.span.clone(), message)
    }

    /// An error at `part`, which is a slice of [`Self::word`].
    pub fn error_in(&self, part: &str, message: impl Into<String>) -> Diagnostic {
        let (text, written) = (self.word(), &self.source.text[self.span.clone()]);
        let start = (part.as_ptr() as usize)
            .saturating_sub(text.as_ptr() as usize)
            .min(text.len());
        let opening = written.len() - written.trim_start_matches(['"', '\'']).len();
        // The file has quotes and perhaps escapes besides, so what is no blank is followed through it.
        let place = |offset: usize| {
            let letters = text[..offset]
                .chars()
                .filter(|letter| !letter.is_whitespace());
            letters.fold(opening, |at, letter| {
                written[at..]
                    .find(letter)
                    .map_or(at, |found| at + found + letter.len_utf8())
            })
        };
        let first = part
            .chars()
            .next()
            .and_then(|letter| written[place(start)..].find(letter));
        let ends = [
            place(start) + first.unwrap_or(0),
            place((start + part.len()).min(text.len())),
        ];
        self.source.error(
            self.span.start + ends[0]..self.span.start + ends[1],
            message,
        )
    }

    pub fn to<'a, T: FromValue<'a>>(&'a self) -> Result<T> {
        T::from_value(self)
    }

    pub fn as_text(&self) -> Option<&str> {
        if let ValueKind::Text(text) = &self.kind {
            Some(text)
        } else {
            None
        }
    }

    pub fn as_table(&self) -> Option<&Section> {
        if let ValueKind::Table(table) = &self.kind {
            Some(table)
        } else {
            None
        }
    }

    pub fn is_logic(&self) -> bool {
        matches!(self.kind, ValueKind::Logic(_))
    }

    /// The text of a string, or a number or anything else as it was written.
    pub fn word(&self) -> &str {
        self.as_text()
            .unwrap_or(&self.source.text[self.span.clone()])
    }

    /// The items of a list, or this value alone.
    pub fn items(&self) -> &[Value] {
        if let ValueKind::List(items) = &self.kind {
            items
        } else {
            std::slice::from_ref(self)
        }
    }

    /// A number, or 1 and 0 for `true` and `false`.
    pub fn level(&self) -> Result<f64> {
        if let ValueKind::Logic(on) = self.kind {
            Ok(f64::from(on))
        } else {
            self.to()
        }
    }

    pub fn positive(&self) -> Result<f64> {
        Some(self.to::<f64>()?)
            .filter(|x| *x > 0.0)
            .ok_or_else(|| self.error("this must be above 0"))
    }

    pub fn within(&self, range: RangeInclusive<f64>) -> Result<f64> {
        let (low, high) = (range.start(), range.end());
        let remedy = || {
            if high.is_finite() {
                format!("use {low} to {high}")
            } else {
                format!("use {low} or more")
            }
        };
        Some(self.to()?)
            .filter(|x| range.contains(x))
            .ok_or_else(|| self.error("this is out of range").help(remedy()))
    }

    pub fn whole(&self, range: RangeInclusive<u32>) -> Result<u32> {
        let number = self.within(f64::from(*range.start())..=f64::from(*range.end()))?;
        if number.fract() == 0.0 {
            Ok(number as u32)
        } else {
            Err(self.error("this must be a whole number"))
        }
    }

    /// Two numbers, the lower one first.
    pub fn interval(&self) -> Result<[f64; 2]> {
        let [low, high]: [f64; 2] = self.to()?;
        if low < high {
            Ok([low, high])
        } else {
            Err(self.error("the first number must be below the second"))
        }
    }

    /// The meaning of one of a fixed set of words, in any letter case.
    pub fn choice<T: Clone>(&self, options: &[(&str, T)]) -> Result<T> {
        #[cfg(test)]
        self.options
            .replace(options.iter().map(|(name, _)| (*name).into()).collect());
        let word = self.word();
        let found = options
            .iter()
            .find(|(name, _)| name.eq_ignore_ascii_case(word));
        found.map(|(_, meaning)| meaning.clone()).ok_or_else(|| {
            self.error(format!("`{word}` is not known here"))
                .help(suggest(word, options.iter().map(|(name, _)| *name)))
        })
    }
}

/// A type that can be read from a value in a file.
pub trait FromValue<'a>: Sized {
    fn from_value(value: &'a Value) -> Result<Self>;
}

impl<'a> FromValue<'a> for &'a str {
    fn from_value(value: &'a Value) -> Result<Self> {
        value
            .as_text()
            .ok_or_else(|| value.error("expected text").help("put it in quotes"))
    }
}

impl FromValue<'_> for String {
    fn from_value(value: &Value) -> Result<Self> {
        value.to::<&str>().map(String::from)
    }
}

impl FromValue<'_> for f64 {
    fn from_value(value: &Value) -> Result<Self> {
        // Far beyond any physical quantity, and small enough that products stay finite.
        const LARGEST: f64 = 1e100;
        match value.kind {
            ValueKind::Number(number) if number.abs() <= LARGEST => Ok(number),
            ValueKind::Number(_) => Err(value
                .error("expected a finite number")
                .help("stay within ±1e100")),
            _ => Err(value
                .error("expected a number")
                .help("write it without quotes or a unit, such as 2.5")),
        }
    }
}

impl FromValue<'_> for bool {
    fn from_value(value: &Value) -> Result<Self> {
        match value.kind {
            ValueKind::Logic(logic) => Ok(logic),
            _ => Err(value
                .error("expected true or false")
                .help("write it without quotes")),
        }
    }
}

impl<'a> FromValue<'a> for &'a Section {
    fn from_value(value: &'a Value) -> Result<Self> {
        value.as_table().ok_or_else(|| {
            value
                .error("expected a table")
                .help("write it as { key = value, … }")
        })
    }
}

impl<'a> FromValue<'a> for &'a Value {
    fn from_value(value: &'a Value) -> Result<Self> {
        Ok(value)
    }
}

/// A single value is taken as a list of one.
impl<'a, T: FromValue<'a>> FromValue<'a> for Vec<T> {
    fn from_value(value: &'a Value) -> Result<Self> {
        value.items().iter().map(T::from_value).collect()
    }
}

impl<'a, T: FromValue<'a>> FromValue<'a> for [T; 2] {
    fn from_value(value: &'a Value) -> Result<Self> {
        match value.items() {
            [first, second] => Ok([first.to()?, second.to()?]),
            _ => Err(value
                .error("expected a pair")
                .help("write it as [first, second]")),
        }
    }
}
