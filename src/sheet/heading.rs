//! What a column's heading says of its name and its unit.

use super::number::is_missing;
use crate::source::text::excerpt;
use crate::source::unit::{Quantity, Unit};

/// Words in brackets that say which column it is, and nothing of its unit.
const REMARKS: &str = "elapsed relative rel absolute abs total local utc gmt unix epoch since start pc host min max nom nominal typ avg mean \
    ref measured actual ntc ptc prt sprt rtd thermistor probe sensor wire its ipts type deg °";
/// Words that make a column no other kind of time than the row's own.
const PLAIN_WORDS: &str = "stamp relative rel total since start run unix utc in x value";
const TIME_WORDS: [&str; 12] = [
    "time",
    "timestamp",
    "elapsed",
    "datetime",
    "date",
    "uptime",
    "runtime",
    "epoch",
    "zeit",
    "tiempo",
    "tid",
    "时间",
];
const COUNTER_WORDS: [&str; 17] = [
    "#",
    "no",
    "nr",
    "n",
    "i",
    "index",
    "idx",
    "id",
    "row",
    "scan",
    "sample",
    "record",
    "point",
    "count",
    "counter",
    "iteration",
    "unnamed",
];

#[derive(Debug, Clone, PartialEq, Default)]
pub struct Heading {
    pub name: String,
    /// As it is written.
    pub unit: String,
    /// Other names by which a user may ask for it. The first is the whole heading.
    aliases: Vec<String>,
    /// Its `name` is only its number.
    pub is_unnamed: bool,
}

/// What a heading says of its unit.
#[derive(Debug, Clone, PartialEq)]
pub enum Stated {
    Known(Unit),
    Unknown(String),
    Nothing,
}

impl Heading {
    /// Takes `name [unit]`, `name (unit)`, `name / unit`, `name, unit` and `name in unit`.
    pub fn parse(whole: &str) -> Self {
        let whole = Some(whole.trim_start_matches('#').trim())
            .filter(|rest| !rest.is_empty())
            .unwrap_or(whole);
        let mut aliases = vec![whole.to_owned()];
        aliases.extend(
            whole
                .split_once(['(', '[', '<'])
                .map(|(stem, _)| stem.trim().into()),
        );
        // BenchLink and HOBO give the names that the user chose for the channels.
        for (open, close) in [("<", ">"), ("LBL: ", ")")] {
            aliases.extend(
                whole
                    .split_once(open)
                    .and_then(|(_, rest)| Some(rest.split_once(close)?.0.into())),
            );
        }
        let (name, unit) = match last_brackets(whole) {
            Some((before, remark, ""))
                if remark.contains(": ") || remark.to_lowercase().contains("logger") =>
            {
                let (name, unit) = before.rsplit_once(", ").unwrap_or((before, ""));
                let label = remark
                    .split_once("LBL: ")
                    .map_or(String::new(), |(_, label)| format!(" <{label}>"));
                (format!("{name}{label}"), unit)
            }
            Some((before, unit, "")) => (before.into(), unit),
            Some((before, unit, after)) if is_unit(unit) => {
                (format!("{before} {}", after.trim()), unit)
            }
            _ => {
                let parted = ["/", ",", " in "]
                    .into_iter()
                    .find_map(|mark| whole.rsplit_once(mark).filter(|(_, unit)| is_unit(unit)));
                parted.map_or((whole.into(), ""), |(name, unit)| (name.into(), unit))
            }
        };
        aliases.extend(name.split_once('<').map(|(stem, _)| stem.trim().into()));
        Self {
            name: name.trim().into(),
            unit: unit.trim().into(),
            aliases,
            is_unnamed: false,
        }
    }

    pub fn whole(&self) -> &str {
        self.aliases.first().map_or("", String::as_str)
    }

    /// In any letter case.
    pub fn answers_to(&self, name: &str) -> bool {
        let name = name.trim().to_lowercase();
        self.aliases
            .iter()
            .chain([&self.name])
            .any(|own| own.to_lowercase() == name)
    }

    /// In lower case. `timeMs` and `time_ms` have the same two.
    pub fn words(&self) -> Vec<String> {
        words(self.whole())
            .iter()
            .map(|word| word.to_lowercase())
            .collect()
    }

    pub fn has_word(&self, wanted: &[&str]) -> bool {
        self.words()
            .iter()
            .any(|word| wanted.contains(&word.as_str()))
    }

    pub fn is_time(&self) -> bool {
        let is_only_a_unit = self.name.len() > 1
            && Quantity::Time.unit(&self.name).is_some()
            && !self.name.eq_ignore_ascii_case("min");
        let is_in_time = matches!(self.unit_of(Quantity::Time), Stated::Known(_));
        let first = words(&self.name).first().copied().unwrap_or_default();
        // `T_h` and `T_min` are temperatures.
        let is_a_symbol = first == "t" && !self.has_word(&["min"])
            || ["t", "temps"].contains(&first.to_lowercase().as_str()) && !self.unit.is_empty();
        self.has_word(&TIME_WORDS)
            || first.to_lowercase().starts_with("time") && !first.eq_ignore_ascii_case("timer")
            || is_only_a_unit
            || self.name == "t" && self.unit.is_empty()
            || ["ts", "t_min", "X_Value"].contains(&self.name.as_str())
            || is_in_time && is_a_symbol
    }

    /// `Elapsed time (s)` is, and `on_time_s` is not.
    pub fn is_plainly_time(&self) -> bool {
        let is_plain = |word: &&str| {
            let word = word.to_lowercase();
            TIME_WORDS.contains(&word.as_str())
                || PLAIN_WORDS.split(' ').any(|plain| plain == word)
                || word.parse::<u32>().is_ok()
                || Quantity::Time.unit(&word).is_some()
        };
        (self.has_word(&TIME_WORDS) || self.name == "X_Value")
            && words(&self.name).iter().all(is_plain)
            || self.name == "t" && self.is_time()
    }

    /// By its name alone.
    pub fn is_counter(&self) -> bool {
        let is_filler = |word: &String| ["number", "num", "0"].contains(&word.as_str());
        let words = self.words();
        self.name == "#"
            || words
                .first()
                .is_some_and(|first| COUNTER_WORDS.contains(&first.as_str()))
                && words
                    .iter()
                    .all(|word| COUNTER_WORDS.contains(&word.as_str()) || is_filler(word))
    }

    /// From the unit, or else from the name, as in `r_kohm`, `timeMs` and `Kelvin`.
    pub fn unit_of(&self, quantity: Quantity) -> Stated {
        let has_factor = self.name.split_whitespace().any(|word| {
            word.strip_prefix(['x', '×', '*'])
                .is_some_and(|rest| rest.starts_with("1"))
        });
        if has_factor {
            return Stated::Unknown(self.whole().into());
        }
        // `10k` says which thermistor it is.
        let is_a_part =
            quantity == Quantity::Resistance && self.unit.starts_with(|c: char| c.is_ascii_digit());
        if let Some(unit) = quantity.unit(&self.unit).filter(|_| !is_a_part) {
            return Stated::Known(unit);
        }
        let is_remark = |word: &&str| {
            REMARKS
                .split(' ')
                .any(|remark| remark == word.to_lowercase())
                || word.len() > 2 && word.parse::<u32>().is_ok_and(|model| model % 10 != 0)
        };
        let in_brackets = words(&self.unit);
        if !is_a_part
            && self.unit != "-"
            && !self.unit.is_empty()
            && !in_brackets.iter().any(is_remark)
        {
            return Stated::Unknown(self.unit.clone());
        }
        let remark = self
            .unit
            .split(',')
            .next()
            .filter(|_| in_brackets.len() > 1 && !is_a_part)
            .unwrap_or_default();
        match unit_in_words(remark, quantity) {
            Stated::Nothing => unit_in_words(&self.name, quantity),
            stated => stated,
        }
    }

    /// For a message.
    pub fn quoted(&self) -> String {
        if self.is_unnamed {
            format!("column {}", self.name)
        } else {
            format!("`{}`", excerpt(&self.name))
        }
    }

    /// For a message, with the unit as it is written.
    pub fn described(&self) -> String {
        match self.unit.as_str() {
            "" => self.quoted(),
            unit => format!("{} in {}", self.quoted(), excerpt(unit)),
        }
    }
}

fn unit_in_words(name: &str, quantity: Quantity) -> Stated {
    let (stems, hints): (&[&str], &[&str]) = match quantity {
        Quantity::Time => (
            &["", "time", "elapsed"],
            &[
                "tick", "cycle", "frame", "sample", "count", "step", "jiff", "year", "month",
            ],
        ),
        Quantity::Temperature => (
            &["", "temperature", "temp", "t"],
            &["rankine", "raw", "count"],
        ),
        Quantity::Resistance => (
            &["", "resistance", "res", "r"],
            &["ratio", "raw", "count", "log", "ln"],
        ),
        Quantity::Voltage | Quantity::Current => (&[], &[]),
    };
    let words = words(name);
    let after_stem = stems.iter().find_map(|stem| {
        let (start, rest) = name.split_at_checked(stem.len())?;
        let is_numbered = rest
            .trim_start_matches([' ', '_'])
            .starts_with(|c: char| c.is_ascii_digit());
        quantity
            .unit(rest)
            .filter(|_| start.eq_ignore_ascii_case(stem) && !is_numbered)
    });
    let found = after_stem.map(Some).or_else(|| {
        (0..words.len())
            .rev()
            .find_map(|at| unit_ending_at(name, &words[..=at], words.len(), quantity))
    });
    let hint = words.iter().find(|word| {
        hints
            .iter()
            .any(|hint| word.to_lowercase().starts_with(hint))
    });
    let is_odd = quantity == Quantity::Resistance
        && (name.contains('/') || name.to_lowercase().contains("ohm"));
    match (found, hint) {
        (_, Some(word)) if ["log", "ln"].contains(&word.to_lowercase().as_str()) => {
            Stated::Unknown(name.into())
        }
        (Some(Some(unit)), _) => Stated::Known(unit),
        (Some(None), _) => Stated::Nothing,
        (None, Some(word)) => Stated::Unknown((*word).into()),
        _ if is_odd => Stated::Unknown(name.into()),
        _ => Stated::Nothing,
    }
}

/// The unit in the last one or two of `words`, which are the first of the `count` in `name`.
/// `Some(None)` is for one that is part of a thermistor's name, as in `NTC 10k`.
fn unit_ending_at(
    name: &str,
    words: &[&str],
    count: usize,
    quantity: Quantity,
) -> Option<Option<Unit>> {
    const LABELS: [&str; 6] = ["type", "ch", "channel", "probe", "sensor", "input"];
    let (word, before) = words.split_last()?;
    let prefix = before.last().filter(|prefix| {
        prefix.starts_with(char::is_alphabetic)
            && (before.len() > 1 || prefix.len() > 1 || count == 2 && word.len() == 1)
    });
    let is_a_label = before.last().map_or(count > 1, |before| {
        LABELS.contains(&before.to_lowercase().as_str())
    });
    let joined = prefix
        .and_then(|prefix| Some((quantity.unit(&format!("{prefix}{word}"))?, before.len() - 1)));
    let (unit, first) = joined.or_else(|| {
        Some((
            quantity
                .unit(word)
                .filter(|_| word.chars().count() > 1 || !is_a_label)?,
            before.len(),
        ))
    })?;
    let Some(number) = words[..first]
        .last()
        .filter(|number| number.parse::<u32>().is_ok())
    else {
        return Some(Some(unit));
    };
    let (ahead, behind) = name.split_at(number.as_ptr() as usize - name.as_ptr() as usize);
    let is_glued = behind[number.len()..].starts_with(char::is_alphabetic);
    Some(match quantity {
        Quantity::Time if is_glued => quantity.unit(&format!("{number}{word}")),
        Quantity::Resistance if is_glued || !ahead.ends_with(char::is_alphabetic) => {
            Some(unit).filter(|unit| *unit == quantity.base())
        }
        _ => Some(unit),
    })
}

/// What is before, in and after the last pair of brackets.
fn last_brackets(text: &str) -> Option<(&str, &str, &str)> {
    let close = text.rfind([')', ']'])?;
    let mut depth = 0;
    let open = text[..=close].rfind(|c| {
        depth += i32::from(matches!(c, ')' | ']')) - i32::from(matches!(c, '(' | '['));
        depth == 0
    })?;
    Some((
        text[..open].trim(),
        text.get(open + 1..close)?,
        &text[close + 1..],
    ))
}

/// A word ends at a mark, before a capital that follows a small letter or begins a new word, and at a digit.
fn words(text: &str) -> Vec<&str> {
    let mut words = Vec::new();
    for part in text.split(|c: char| !c.is_alphanumeric() && !"°℃℉".contains(c)) {
        let letters: Vec<(usize, char)> = part.char_indices().collect();
        let mut start = 0;
        for (at, pair) in letters.windows(2).enumerate() {
            let [(_, before), (place, letter)] = [pair[0], pair[1]];
            let begins_word = before.is_lowercase()
                || letters
                    .get(at + 2)
                    .is_some_and(|(_, next)| next.is_lowercase());
            if letter.is_uppercase() && begins_word && before != '°'
                || before.is_numeric() != letter.is_numeric()
            {
                words.push(&part[start..place]);
                start = place;
            }
        }
        words.extend(Some(&part[start..]).filter(|word| !word.is_empty()));
    }
    words
}

pub fn is_unit(text: &str) -> bool {
    const OTHERS: [&str; 16] = [
        "-", "%", "%rh", "w", "kw", "pa", "kpa", "hpa", "bar", "mbar", "hz", "rpm", "g", "kg",
        "mm", "ppm",
    ];
    let text = text.trim();
    let is_word = !text.starts_with(|c: char| c.is_ascii_digit());
    text.starts_with(['(', '['])
        || is_word && Unit::any(text).is_some() && !is_missing(text)
        || OTHERS.contains(&text.to_lowercase().as_str())
}
