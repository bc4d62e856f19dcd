//! A TOML table that notes which keys were asked for, so that any other key can be reported.

use std::cell::RefCell;
use std::ops::Range;
use std::sync::Arc;

use toml::de::DeTable;

use super::diagnostic::nearest;
use super::value::ValueKind;
use super::{Diagnostic, FromValue, Result, SourceFile, Value, suggest};

/// Far above real use, and low enough that searching a table key by key stays quick.
const MOST_KEYS: usize = 2000;

#[derive(Debug)]
pub struct Section {
    source: Arc<SourceFile>,
    span: Range<usize>,
    entries: Vec<KeyEntry>,
    asked: RefCell<Vec<String>>,
}

#[derive(Debug)]
struct KeyEntry {
    key: String,
    key_span: Range<usize>,
    value: Value,
}

impl Section {
    pub fn parse(source: &Arc<SourceFile>) -> Result<Self> {
        let table = DeTable::parse(&source.text).map_err(|error| {
            let span = error.span().unwrap_or(0..0);
            let remedy = syntax_remedy(&source.text, span.start);
            source
                .error(span, format!("this is not valid TOML: {}", error.message()))
                .help(remedy)
        })?;
        let root = Self::new(source, 0..0, table.into_inner());
        root.each_table(&mut |table| match table.entries.get(MOST_KEYS) {
            Some(entry) => Err(table.key_error(
                &entry.key,
                format!("a table can have at most {MOST_KEYS} entries"),
            )),
            None => Ok(()),
        })?;
        Ok(root)
    }

    pub(super) fn new(source: &Arc<SourceFile>, span: Range<usize>, table: DeTable) -> Self {
        let mut entries: Vec<KeyEntry> = table
            .into_iter()
            .map(|(key, value)| KeyEntry {
                key_span: key.span(),
                key: key.into_inner().into(),
                value: Value::new(source, value),
            })
            .collect();
        entries.sort_by_key(|entry| entry.key_span.start);
        Self {
            source: source.clone(),
            span,
            entries,
            asked: RefCell::default(),
        }
    }

    pub fn source(&self) -> &Arc<SourceFile> {
        &self.source
    }

    pub fn value(&self, key: &str) -> Option<&Value> {
        let mut asked = self.asked.borrow_mut();
        if !asked.iter().any(|known| known == key) {
            asked.push(key.into());
        }
        self.entry(key).map(|entry| &entry.value)
    }

    /// Does not count as asking for the key.
    pub fn has(&self, key: &str) -> bool {
        self.entry(key).is_some()
    }

    pub fn required(&self, key: &str) -> Result<&Value> {
        self.value(key).ok_or_else(|| self.missing(&[key]))
    }

    pub fn get<'a, T: FromValue<'a>>(&'a self, key: &str) -> Result<Option<T>> {
        self.with(key, T::from_value)
    }

    pub fn need<'a, T: FromValue<'a>>(&'a self, key: &str) -> Result<T> {
        self.required(key)?.to()
    }

    pub fn or<'a, T: FromValue<'a>>(&'a self, key: &str, default: T) -> Result<T> {
        Ok(self.get(key)?.unwrap_or(default))
    }

    /// An optional key, read by `read`.
    pub fn with<'a, T>(
        &'a self,
        key: &str,
        read: impl FnOnce(&'a Value) -> Result<T>,
    ) -> Result<Option<T>> {
        self.value(key).map(read).transpose()
    }

    pub fn choice<T: Clone>(&self, key: &str, options: &[(&str, T)]) -> Result<Option<T>> {
        self.with(key, |value| value.choice(options))
    }

    /// The place among `names` of the one at `key`. If there is only one, the key can be left out.
    pub fn pick<'a>(
        &self,
        key: &str,
        names: impl Iterator<Item = &'a str> + Clone,
    ) -> Result<usize> {
        if self.value(key).is_none() && names.clone().count() == 1 {
            return Ok(0);
        }
        let wanted: &str = self.need(key)?;
        let unknown = || {
            self.error_at(key, format!("there is no {key} `{wanted}`"))
                .help(suggest(wanted, names.clone()))
        };
        names
            .clone()
            .position(|name| name == wanted)
            .ok_or_else(unknown)
    }

    /// Every key and value in the file's order, for a table whose keys the author chooses.
    pub fn entries(&self) -> impl Iterator<Item = (&str, &Value)> {
        #[cfg(test)]
        self.asked.borrow_mut().push(super::census::ANY_KEY.into());
        self.asked
            .borrow_mut()
            .extend(self.entries.iter().map(|entry| entry.key.clone()));
        self.entries
            .iter()
            .map(|entry| (entry.key.as_str(), &entry.value))
    }

    /// The tables `[key.NAME]`, in the file's order.
    pub fn named(&self, key: &str) -> Result<Vec<(&str, &Section)>> {
        let Some(value) = self.value(key) else {
            return Ok(Vec::new());
        };
        let remedy = || format!("start each one with a line such as [{key}.my_name]");
        let group = value.as_table().ok_or_else(|| {
            value
                .error(format!("each `{key}` needs a name"))
                .help(remedy())
        })?;
        let unnamed = |name| {
            group
                .key_error(name, format!("each `{key}` needs a table with a name"))
                .help(remedy())
        };
        group
            .entries()
            .map(|(name, value)| Ok((name, value.as_table().ok_or_else(|| unnamed(name))?)))
            .collect()
    }

    /// The error for a table that has none of `keys`. A misspelling is the likeliest cause.
    pub fn missing(&self, keys: &[&str]) -> Diagnostic {
        let misspelt = self
            .unasked()
            .find_map(|entry| Some((entry, nearest(&entry.key, keys.iter().copied())?)));
        match misspelt {
            Some((entry, key)) => self.unknown(entry, [key]),
            None => self
                .error(format!("`{}` is missing", keys.join("` or `")))
                .help(format!("add `{} = …` to this table", keys[0])),
        }
    }

    pub fn error(&self, message: impl Into<String>) -> Diagnostic {
        self.source.error(self.span.clone(), message)
    }

    /// An error at the value of `key`, or at the table if the key is left out.
    pub fn error_at(&self, key: &str, message: impl Into<String>) -> Diagnostic {
        match self.entry(key) {
            Some(entry) => entry.value.error(message),
            None => self.error(message),
        }
    }

    pub fn key_error(&self, key: &str, message: impl Into<String>) -> Diagnostic {
        self.source.error(
            self.entry(key)
                .map_or(self.span.clone(), |entry| entry.key_span.clone()),
            message,
        )
    }

    /// Reports the first key, here or in a table below, that nothing asked for.
    pub fn finish(&self) -> Result<()> {
        #[cfg(test)]
        if self.span.is_empty() {
            super::census::note(self);
        }
        self.each_table(&mut Self::finish_own_keys)
    }

    #[cfg(test)]
    pub(super) fn asked(&self) -> Vec<String> {
        self.asked.borrow().clone()
    }

    /// As [`Self::finish`], but leaves the tables below for later.
    pub fn finish_own_keys(&self) -> Result<()> {
        match self.unasked().next() {
            Some(entry) => self
                .unknown(entry, self.asked.borrow().iter().map(String::as_str))
                .unless_lenient(),
            None => Ok(()),
        }
    }

    fn each_table(&self, visit: &mut impl FnMut(&Section) -> Result<()>) -> Result<()> {
        visit(self)?;
        let mut values: Vec<&Value> = self
            .entries
            .iter()
            .rev()
            .map(|entry| &entry.value)
            .collect();
        while let Some(value) = values.pop() {
            match &value.kind {
                ValueKind::Table(table) => table.each_table(visit)?,
                ValueKind::List(items) => values.extend(items.iter().rev()),
                _ => {}
            }
        }
        Ok(())
    }

    fn entry(&self, key: &str) -> Option<&KeyEntry> {
        self.entries.iter().find(|entry| entry.key == key)
    }

    fn unasked(&self) -> impl Iterator<Item = &KeyEntry> {
        self.entries
            .iter()
            .filter(|entry| !self.asked.borrow().contains(&entry.key))
    }

    fn unknown<'a>(
        &self,
        entry: &KeyEntry,
        known: impl IntoIterator<Item = &'a str>,
    ) -> Diagnostic {
        self.key_error(&entry.key, format!("unknown key `{}`", entry.key))
            .help(suggest(&entry.key, known))
    }
}

fn syntax_remedy(text: &str, at: usize) -> &'static str {
    let start = text[..text.floor_char_boundary(at)]
        .rfind('\n')
        .map_or(0, |end| end + 1);
    let line = text[start..].lines().next().unwrap_or_default();
    if line.contains(['“', '”', '„', '‘', '’']) {
        "use straight quotes (\"), not a word processor's curly ones"
    } else if line.contains('\u{a0}') {
        "this line has a no-break space: type an ordinary one"
    } else if line.contains('\\') {
        "write a path that has backslashes in single quotes, such as 'C:\\data\\table.csv'"
    } else {
        "write one `key = value` a line, each key once, with text and times in quotes (\"10s\") and a point in numbers (2.5)"
    }
}
