//! The usual spellings of the units that alio converts.

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Quantity {
    Time,
    Temperature,
    Resistance,
    Voltage,
    Current,
}

/// A number in this unit is `size` × the number + `zero` in the quantity's base unit: s, °C, ohm, V or A.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Unit {
    pub quantity: Quantity,
    size: f64,
    zero: f64,
    /// The number is the logarithm to base 10, as in a Lake Shore curve.
    pub is_logarithm: bool,
}

const DAY: f64 = 86_400.0;
const ABSOLUTE_ZERO: f64 = -273.15;

const TIMES: [(f64, &[&str]); 8] = [
    (1e-9, &["ns", "nsec", "nano", "nanosecond"]),
    (1e-6, &["us", "usec", "micro", "microsec", "microsecond"]),
    (1e-3, &["ms", "msec", "milli", "millisec", "millisecond"]),
    (
        1.0,
        &[
            "s", "sec", "second", "sek", "sekunden", "segundo", "seconde", "秒",
        ],
    ),
    (60.0, &["m", "min", "minute", "minuten", "minuto"]),
    (
        3600.0,
        &["h", "hr", "hour", "std", "stunden", "heure", "hora"],
    ),
    (DAY, &["d", "day", "tage"]),
    (7.0 * DAY, &["week"]),
];

impl Quantity {
    pub const ALL: [Self; 5] = [
        Self::Temperature,
        Self::Time,
        Self::Resistance,
        Self::Voltage,
        Self::Current,
    ];
    pub const ELECTRICAL: [Self; 3] = [Self::Resistance, Self::Voltage, Self::Current];

    pub fn base(self) -> Unit {
        self.times(1.0)
    }

    pub fn times(self, size: f64) -> Unit {
        Unit {
            quantity: self,
            size,
            zero: 0.0,
            is_logarithm: false,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Time => "time",
            Self::Temperature => "temperature",
            Self::Resistance => "resistance",
            Self::Voltage => "voltage",
            Self::Current => "current",
        }
    }

    pub fn examples(self) -> &'static str {
        match self {
            Self::Time => "ms, s, min, h or 100ms",
            Self::Temperature => "degC, degF or K",
            Self::Resistance => "ohm, kohm or 10kohm",
            Self::Voltage => "V or mV",
            Self::Current => "A or mA",
        }
    }

    /// `k` is a kelvin or a kiloohm, so the quantity must be known. A factor may come first, as in `10 kohm`.
    pub fn unit(self, text: &str) -> Option<Unit> {
        let text = text.trim();
        let digits = text
            .find(|c: char| !c.is_ascii_digit() && c != '.')
            .unwrap_or(text.len());
        let (factor, text) = text.split_at(digits);
        let factor = match factor {
            "" => 1.0,
            _ if self == Self::Temperature => return None,
            _ => factor
                .parse()
                .ok()
                .filter(|factor: &f64| factor.is_normal())?,
        };
        let word = text.to_lowercase().replace(['µ', 'μ'], "u");
        let word = word.replace(|c: char| c.is_whitespace() || ".-_()".contains(c), "");
        let size = match self {
            Self::Temperature => return temperature(&word),
            Self::Time => time(&word)?,
            Self::Resistance
                if ["logohm", "logohms", "log10ohm", "log10ohms", "logω"].contains(&&*word) =>
            {
                return Some(Unit {
                    is_logarithm: true,
                    ..self.base()
                });
            }
            Self::Resistance if word == "k" => 1e3,
            Self::Resistance => prefixed(
                &word,
                &["ohm", "ohms", "ω"],
                text.trim_start().starts_with('M'),
            )?,
            Self::Voltage => prefixed(&word, &["v", "volt", "volts", "vdc"], false)?,
            Self::Current => prefixed(&word, &["a", "amp", "amps", "ampere"], false)?,
        };
        Some(self.times(factor * size))
    }
}

fn time(word: &str) -> Option<f64> {
    let size = |word: &str| {
        TIMES
            .iter()
            .find(|(_, words)| words.contains(&word))
            .map(|(size, _)| *size)
    };
    size(word).or_else(|| size(word.strip_suffix('s').filter(|one| one.len() > 1)?))
}

fn temperature(word: &str) -> Option<Unit> {
    // The last ones are what other encodings and other programs make of a degree sign.
    const DEGREES: [&str; 12] = [
        "degrees", "degree", "deg", "grad", "°", "º", "˚", "o", "*", "â°", "\u{fffd}", "?",
    ];
    let scale = DEGREES
        .iter()
        .find_map(|degrees| word.strip_prefix(degrees))
        .unwrap_or(word);
    let (size, zero) = match scale {
        "c" | "℃" | "celsius" | "celcius" | "centigrade" => (1.0, 0.0),
        "f" | "℉" | "fahr" | "fahrenheit" => (1.0 / 1.8, -32.0 / 1.8),
        "k" | "kelvin" | "kelvins" => (1.0, ABSOLUTE_ZERO),
        "mk" | "millikelvin" => (1e-3, ABSOLUTE_ZERO),
        _ => return None,
    };
    Some(Unit {
        zero,
        ..Quantity::Temperature.times(size)
    })
}

fn prefixed(word: &str, names: &[&str], m_is_mega: bool) -> Option<f64> {
    let size = |prefix: &str| match prefix {
        "" => Some(1.0),
        "k" | "kil" | "kilo" => Some(1e3),
        "meg" | "mega" => Some(1e6),
        "m" if m_is_mega => Some(1e6),
        "m" | "milli" => Some(1e-3),
        "u" | "micro" => Some(1e-6),
        "n" | "nano" => Some(1e-9),
        _ => None,
    };
    names.iter().find_map(|name| size(word.strip_suffix(name)?))
}

impl Unit {
    /// Of whichever quantity has such a unit.
    pub fn any(text: &str) -> Option<Self> {
        Quantity::ALL
            .into_iter()
            .find_map(|quantity| quantity.unit(text))
    }

    pub fn to_base(self, number: f64) -> f64 {
        if self.is_logarithm {
            libm::exp10(number)
        } else {
            number * self.size + self.zero
        }
    }

    /// `other` is of the same quantity, and no logarithm.
    pub fn convert(self, number: f64, other: Self) -> f64 {
        if self == other {
            number
        } else {
            (self.to_base(number) - other.zero) / other.size
        }
    }

    /// The unit in which numbers can be interpolated and compared.
    pub fn without_logarithm(self) -> Self {
        Self {
            is_logarithm: false,
            ..self
        }
    }
}

impl std::fmt::Display for Unit {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        let spellings: &[&str] = match self.quantity {
            Quantity::Time => &["s", "ns", "µs", "ms", "min", "h", "days"],
            Quantity::Temperature => &["°C", "°F", "K", "mK"],
            Quantity::Resistance => &["ohm", "kohm", "Mohm", "mohm", "log ohm"],
            Quantity::Voltage => &["V", "mV", "µV"],
            Quantity::Current => &["A", "mA", "µA"],
        };
        match spellings
            .iter()
            .find(|spelling| self.quantity.unit(spelling) == Some(*self))
        {
            Some(spelling) => f.write_str(spelling),
            None => write!(f, "units of {} {}", self.size as f32, spellings[0]),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Quantity::*;

    #[test]
    fn each_spelling_gives_the_same_amount() {
        let amounts = [
            (
                Time,
                90.0,
                "90000 ms|90000 Millis|9e7 μs|90 Sec.|1.5 min.|1.5 Minute|0.025 hrs|900 100ms",
            ),
            (
                Temperature,
                25.0,
                "25 Deg C|25 ℃|25 oC|77 °F|77 degrees Fahrenheit|298.15 °K|298150 mK",
            ),
            (
                Resistance,
                1e4,
                "1e4 Ω|10 k Ohm|10 kiloohms|10 Kilohm|10 K|0.01 MΩ|1e7 mOhm|1 10kohm|4 Log Ohms",
            ),
            (Resistance, 1e7, "1 10 Mohm|1e9 10 mohm"),
            (Voltage, 0.004, "4 mV|4 MV|4000 µV|0.004 VDC"),
        ];
        for (quantity, base, spellings) in amounts {
            for (number, unit) in spellings.split('|').filter_map(|text| text.split_once(' ')) {
                let found = quantity
                    .unit(unit)
                    .expect(unit)
                    .to_base(number.parse().unwrap());
                assert!(
                    (found / base - 1.0).abs() < 1e-12,
                    "{number} {unit} is {found}"
                );
            }
        }
    }

    #[test]
    fn what_is_not_known_is_no_unit() {
        for (quantity, text) in [
            (Time, "ticks"),
            (Time, "0s"),
            (Time, "ds"),
            (Temperature, "°R"),
            (Temperature, "deg"),
            (Resistance, "%"),
            (Resistance, ""),
        ] {
            assert_eq!(quantity.unit(text), None, "{text}");
        }
    }
}
