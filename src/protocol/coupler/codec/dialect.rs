//! The coupler's details that a protocol file can change, and how they are read from it.

use std::time::Duration;

use super::{ErrorCode, Mode, Range};
use crate::source::{Result, Section, Value};

/// The details that differ between units, or that the 1973 report leaves open. The default is
/// that of the built-in protocol `hp-coupler`.
#[derive(Debug, Clone, PartialEq)]
pub struct Dialect {
    /// The slots of the time-sharing card, the voltmeter, the scanner and the relays.
    pub(crate) slots: [u8; 4],
    pub(crate) prefix: u8,
    pub(crate) release: u8,
    pub(crate) command_ending: Vec<u8>,
    pub(crate) skipped: Vec<u8>,
    /// Each mode's code, in the order of [`Mode::ALL`].
    pub(crate) modes: [u8; 4],
    pub(crate) advancing: Vec<Mode>,
    pub(crate) first_channel: u8,
    pub(crate) setup_rewinds: bool,
    /// Each range's digit, in the order of [`Range::ALL`].
    pub(crate) ranges: [u8; 3],
    pub(crate) filter_on: u8,
    pub(crate) reply_ending: Vec<u8>,
    pub(crate) space_is_plus: bool,
    /// The status digits for positive, negative, positive overload and negative overload.
    pub(crate) status: [u8; 4],
    pub(crate) nominal_counts: u32,
    pub(crate) most_counts: u32,
    pub(crate) check_order: [ErrorCode; 8],
    pub(crate) conversion: Duration,
    pub(crate) analog_select: [u8; 4],
    pub(crate) twos_complement: bool,
}

impl Default for Dialect {
    fn default() -> Self {
        Self {
            slots: [0, 1, 2, 5],
            prefix: b'@',
            release: b'?',
            command_ending: Vec::new(),
            skipped: b"\r\n".to_vec(),
            modes: [10, 20, 40, 80],
            advancing: vec![Mode::Step, Mode::Single, Mode::Continuous],
            first_channel: 1,
            setup_rewinds: true,
            ranges: [0, 1, 2],
            filter_on: 1,
            reply_ending: b"\r\n".to_vec(),
            space_is_plus: true,
            status: [0, 1, 2, 3],
            nominal_counts: 10_000,
            most_counts: 15_999,
            check_order: ErrorCode::ALL,
            conversion: Duration::from_millis(800),
            analog_select: [0, 1, 2, 3],
            twos_complement: false,
        }
    }
}

impl Dialect {
    /// Every key is optional, so that a correction takes only a few lines.
    pub(crate) fn read(protocol: &Section) -> Result<Self> {
        let mut dialect = Self::default();
        update_digits(
            &mut dialect.slots,
            protocol,
            "slots",
            ["time_sharing", "voltmeter", "scanner", "relays"],
            9,
        )?;
        type Update = fn(&mut Dialect, &Section) -> Result<()>;
        let parts: [(&str, Update); 4] = [
            ("commands", Self::update_commands),
            ("scanner", Self::update_scanner),
            ("reply", Self::update_reply),
            ("analog", Self::update_analog),
        ];
        for (key, update) in parts {
            protocol.with(key, |table| update(&mut dialect, table.to()?))?;
        }
        Ok(dialect)
    }

    fn update_commands(&mut self, table: &Section) -> Result<()> {
        self.prefix = table.with("prefix", symbol)?.unwrap_or(self.prefix);
        self.release = table.with("release", symbol)?.unwrap_or(self.release);
        update_bytes(&mut self.command_ending, table, "ending")?;
        update_bytes(&mut self.skipped, table, "skipped")?;
        if self.prefix == self.release {
            return Err(table.error_at("release", "`prefix` and `release` must differ"));
        }
        Ok(())
    }

    fn update_scanner(&mut self, table: &Section) -> Result<()> {
        update_digits(
            &mut self.modes,
            table,
            "modes",
            Mode::ALL.map(Mode::name),
            99,
        )?;
        update_digits(
            &mut self.ranges,
            table,
            "ranges",
            Range::ALL.map(Range::name),
            2,
        )?;
        if let Some(modes) = table.value("advancing") {
            let named = Mode::ALL.map(|mode| (mode.name(), mode));
            self.advancing = modes
                .items()
                .iter()
                .map(|mode| mode.choice(&named))
                .collect::<Result<_>>()?;
        }
        self.first_channel = table
            .choice("first_channel", &[("0", 0), ("1", 1)])?
            .unwrap_or(self.first_channel);
        self.setup_rewinds = table.or("setup_rewinds", self.setup_rewinds)?;
        self.filter_on = table
            .choice("filter_on", &[("0", 0), ("1", 1)])?
            .unwrap_or(self.filter_on);
        Ok(())
    }

    fn update_reply(&mut self, table: &Section) -> Result<()> {
        update_bytes(&mut self.reply_ending, table, "ending")?;
        if self.reply_ending.is_empty() {
            return Err(table.error_at("ending", "a reply needs an ending"));
        }
        self.space_is_plus = table.or("space_is_plus", self.space_is_plus)?;
        update_digits(
            &mut self.status,
            table,
            "status",
            [
                "positive",
                "negative",
                "positive_overload",
                "negative_overload",
            ],
            9,
        )?;
        self.nominal_counts = table
            .with("nominal_counts", |counts| counts.whole(100..=19_999))?
            .unwrap_or(self.nominal_counts);
        self.most_counts = table
            .with("most_counts", |counts| counts.whole(100..=15_999))?
            .unwrap_or(self.most_counts);
        self.conversion = table.or("conversion", self.conversion)?;
        if let Some(order) = table.value("check_order") {
            self.check_order = permutation(order, ErrorCode::ALL, |code| code.number())?;
        }
        Ok(())
    }

    fn update_analog(&mut self, table: &Section) -> Result<()> {
        if let Some(select) = table.value("select") {
            self.analog_select = permutation(select, [0, 1, 2, 3], u32::from)?;
        }
        let codings = [("offset-binary", false), ("twos-complement", true)];
        self.twos_complement = table
            .choice("coding", &codings)?
            .unwrap_or(self.twos_complement);
        Ok(())
    }
}

fn symbol(value: &Value) -> Result<u8> {
    match value.to::<&str>()?.as_bytes() {
        [byte] if !byte.is_ascii_alphanumeric() => Ok(*byte),
        _ => Err(value.error("expected one ASCII character that is not a letter or a digit")),
    }
}

fn update_bytes(bytes: &mut Vec<u8>, table: &Section, key: &str) -> Result<()> {
    match table.get::<&str>(key)? {
        Some(text) if !text.is_ascii() => {
            return Err(table.error_at(key, "the coupler speaks ASCII only"));
        }
        Some(text) => *bytes = text.into(),
        None => {}
    }
    Ok(())
}

/// Reads the table `key`, which gives each of `names` a code of its own.
fn update_digits<const N: usize>(
    codes: &mut [u8; N],
    parent: &Section,
    key: &str,
    names: [&str; N],
    most: u32,
) -> Result<()> {
    let Some(table) = parent.get::<&Section>(key)? else {
        return Ok(());
    };
    for (code, name) in codes.iter_mut().zip(names) {
        *code = table
            .with(name, |value| value.whole(0..=most))?
            .map_or(*code, |number| number as u8);
    }
    match (1..N).find(|at| codes[..*at].contains(&codes[*at])) {
        Some(at) => Err(table.error_at(names[at], format!("the code {} is used twice", codes[at]))),
        None => Ok(()),
    }
}

fn permutation<T: Copy, const N: usize>(
    list: &Value,
    mut all: [T; N],
    number: impl Fn(T) -> u32,
) -> Result<[T; N]> {
    let given: Vec<f64> = list.to()?;
    let place = |item: &T| {
        given
            .iter()
            .position(|listed| *listed == f64::from(number(*item)))
    };
    if given.len() != N || all.iter().any(|item| place(item).is_none()) {
        return Err(list.error(format!("list each of {:?} once", all.map(&number))));
    }
    all.sort_by_key(place);
    Ok(all)
}
