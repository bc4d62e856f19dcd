//! Numbers as the log writes them.

/// How many digits of a signal mean something.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Precision {
    Decimals(u8),
    /// All that the instrument gave, without the noise that arithmetic leaves in the last bits.
    Full,
}

const MOST_DECIMALS: u8 = 12;

impl Precision {
    /// One digit more than is needed to tell apart two values that differ by `step`.
    pub fn of_step(step: f64) -> Self {
        let decimals = (1.0 - libm::log10(step.abs()) - 1e-9).ceil().max(1.0);
        if decimals <= f64::from(MOST_DECIMALS) {
            Self::Decimals(decimals as u8)
        } else {
            Self::Full
        }
    }

    pub fn write(self, value: f64, out: &mut Vec<u8>) {
        let is_written = match self {
            Self::Decimals(decimals) => write_rounded(value, decimals, out),
            Self::Full => false,
        };
        if !is_written {
            write_full(value, out);
        }
    }

    /// The value that a reader of the log gets.
    pub fn round(self, value: f64) -> f64 {
        self.show(value).parse().unwrap_or(value)
    }

    pub fn show(self, value: f64) -> String {
        let mut text = Vec::new();
        self.write(value, &mut text);
        String::from_utf8_lossy(&text).into_owned()
    }
}

/// Appends `scaled` / 10^`decimals`, for up to 19 decimals.
pub fn write_scaled(mut scaled: u64, decimals: u8, out: &mut Vec<u8>) {
    let mut text = [b'.'; "1.8446744073709551615".len()];
    let point = text.len() - 1 - usize::from(decimals);
    for digit in text[point + 1..].iter_mut().rev() {
        *digit = take_last_digit(&mut scaled);
    }
    let mut start = point;
    while start == point || scaled > 0 {
        start -= 1;
        text[start] = take_last_digit(&mut scaled);
    }
    out.extend_from_slice(&text[start..text.len() - usize::from(decimals == 0)]);
}

fn take_last_digit(number: &mut u64) -> u8 {
    let digit = *number % 10;
    *number /= 10;
    b'0' + digit as u8
}

/// The shortest text that reads back as `value`.
pub fn write_exact(value: f64, out: &mut Vec<u8>) {
    if !write_if_short(value, out) {
        out.extend_from_slice(ryu::Buffer::new().format(value).as_bytes());
    }
}

/// Most readings have few decimals, and for those this gives what ryu does in a fraction of its time.
fn write_if_short(value: f64, out: &mut Vec<u8>) -> bool {
    let scaled = (value.abs() * 1e6 + 0.5) as u64;
    let is_short =
        (100..1_000_000_000_000_000).contains(&scaled) && scaled as f64 / 1e6 == value.abs();
    if is_short {
        out.extend((value < 0.0).then_some(b'-'));
        write_scaled(scaled, 6, out);
        let zeros = out
            .iter()
            .rev()
            .take(5)
            .take_while(|digit| **digit == b'0')
            .count();
        out.truncate(out.len() - zeros);
    }
    is_short
}

/// False if the value is too large to be rounded exactly.
pub fn write_rounded(value: f64, decimals: u8, out: &mut Vec<u8>) -> bool {
    let scaled = value.abs() * 10_u64.pow(decimals.into()) as f64 + 0.5;
    let fits = scaled < 1e15;
    if fits {
        if value < 0.0 && scaled >= 1.0 {
            out.push(b'-');
        }
        write_scaled(scaled as u64, decimals, out);
    }
    fits
}

fn write_full(value: f64, out: &mut Vec<u8>) {
    const LONGEST_EXACT: usize = 16;
    if value.abs() < 1e7 && write_if_short(value, out) {
        return;
    }
    let mut buffer = ryu::Buffer::new();
    let mut text = buffer.format(value + 0.0);
    if text.len() > LONGEST_EXACT {
        let mut digits = [0; 32];
        let length = {
            let mut cursor = std::io::Cursor::new(&mut digits[..]);
            let _ = std::io::Write::write_fmt(&mut cursor, format_args!("{value:.13e}"));
            cursor.position() as usize
        };
        let rounded = str::from_utf8(&digits[..length])
            .ok()
            .and_then(|digits| digits.parse().ok());
        text = buffer.format::<f64>(rounded.unwrap_or(value));
    }
    out.extend_from_slice(text.as_bytes());
}

/// What `round` makes of `value` within `range`. An end of that can lie between two of its steps, and no value is then
/// further from zero than the end.
pub fn round_within(value: f64, range: Option<[f64; 2]>, round: impl Fn(f64) -> f64) -> f64 {
    const MOST_TRIES: usize = 64;
    let Some([low, high]) = range else {
        return round(value);
    };
    let nearest = round(value.clamp(low, high));
    let end = nearest.clamp(low, high);
    let is_beyond = |rounded: f64| rounded.abs() > end.abs() * (1.0 + 1e-12);
    // The steps need not be even, so it backs off by more each time.
    let retreats = std::iter::successors(Some(nearest - end), |retreat| Some(2.0 * retreat));
    let tries = retreats
        .take(MOST_TRIES)
        .map(|retreat| round(end - retreat));
    [nearest]
        .into_iter()
        .chain(tries)
        .find(|rounded| !is_beyond(*rounded))
        .unwrap_or(nearest)
}

/// The middle one, or the mean of the two in the middle. There must be some.
pub fn median(values: &mut [f64]) -> f64 {
    values.sort_unstable_by(f64::total_cmp);
    values[(values.len() - 1) / 2].midpoint(values[values.len() / 2])
}

/// A number for people to read: at most `digits` significant digits, and no trailing zeros.
pub fn brief(value: f64, digits: usize) -> String {
    let rounded: f64 = format!("{value:.*e}", digits - 1).parse().unwrap_or(value) + 0.0;
    if rounded == 0.0 || (1e-4..1e9).contains(&rounded.abs()) {
        rounded.to_string()
    } else {
        format!("{rounded:e}")
    }
}

/// A finite number, as a person types it. Rust's own parser also takes "nan" and "inf".
pub fn parse_finite(text: &str) -> Option<f64> {
    text.parse().ok().filter(|number: &f64| number.is_finite())
}

/// A float's 21.9 is 21.9, and not what widening it to more digits would give.
pub fn widened(number: f32) -> f64 {
    ryu::Buffer::new()
        .format(number)
        .parse()
        .unwrap_or(f64::NAN)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decimals_are_rounded_and_padded() {
        for (value, text) in [
            (22.0044, "22.004"),
            (-0.0126, "-0.013"),
            (-0.0001, "0.000"),
            (9.9996, "10.000"),
            (1e20, "1e20"),
        ] {
            assert_eq!(Precision::Decimals(3).show(value), text);
        }
    }

    proptest::proptest! {
        #![proptest_config(crate::testing::seeded())]
        #[test]
        fn the_quick_ways_agree_with_the_libraries(digits: i64, kept in 0..64_u32, decimals in 0..13_u8) {
            let (digits, scale) = (digits >> kept, 10_u64.pow(decimals.into()));
            let (mut text, value, size) = (Vec::new(), digits as f64 / scale as f64, digits.unsigned_abs());
            write_exact(value, &mut text);
            let mut buffer = ryu::Buffer::new();
            proptest::prop_assert_eq!(&text, buffer.format(value).as_bytes());
            text.clear();
            write_scaled(size, decimals, &mut text);
            let fraction = format!(".{:01$}", size % scale, usize::from(decimals));
            proptest::prop_assert_eq!(text, format!("{}{}", size / scale, if decimals > 0 { &fraction } else { "" }).into_bytes());
        }
    }

    #[test]
    fn full_precision_keeps_an_instruments_digits_and_drops_rounding_noise() {
        for (value, text) in [
            (0.1000002481, "0.1000002481"),
            (0.1 + 0.2, "0.3"),
            (-0.15999, "-0.15999"),
            (4.2e-9, "4.2e-9"),
        ] {
            assert_eq!(Precision::Full.show(value), text);
        }
    }
}
