//! The voltmeter's replies: their fields, their checks, and the error codes.

use std::fmt;

use nom::bytes::complete::take_while_m_n;
use nom::character::complete::{char, one_of};
use nom::combinator::all_consuming;
use nom::{IResult, Parser};

use super::Dialect;
use super::command::decimal;
use crate::signal::Fault;

pub const REPLY_LENGTH: usize = 11;
pub const LAST_CHANNEL: u8 = 50;

/// The voltmeter's range.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Range {
    Millivolts100,
    Volts1,
    Volts10,
}

impl Range {
    pub(crate) const ALL: [Self; 3] = [Self::Millivolts100, Self::Volts1, Self::Volts10];

    pub(crate) fn name(self) -> &'static str {
        ["100mV", "1V", "10V"][self as usize]
    }
}

/// A good reading.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Reply {
    /// From 1 to 50.
    pub channel: u8,
    pub range: Range,
    pub counts: i32,
    /// Counts and range in one integer, as the 1973 software kept them.
    pub packed: i32,
    pub volts: f64,
}

/// What is wrong with a reading. The numbers are those of the 1973 software.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ErrorCode {
    BadCharacter = 80_000,
    WrongChannel = 75_000,
    BadRange = 70_000,
    BadStatus = 85_000,
    BadOverrange = 90_000,
    SignContradictsStatus = 95_000,
    PositiveOverload = 60_000,
    NegativeOverload = 65_000,
}

impl ErrorCode {
    pub(crate) const ALL: [Self; 8] = [
        Self::BadCharacter,
        Self::WrongChannel,
        Self::BadRange,
        Self::BadStatus,
        Self::BadOverrange,
        Self::SignContradictsStatus,
        Self::PositiveOverload,
        Self::NegativeOverload,
    ];

    pub fn number(self) -> u32 {
        self as u32
    }
}

impl From<ErrorCode> for Fault {
    fn from(code: ErrorCode) -> Self {
        Self::new(match code {
            ErrorCode::BadCharacter => "80000 bad character or length",
            ErrorCode::WrongChannel => "75000 wrong channel",
            ErrorCode::BadRange => "70000 bad range digit",
            ErrorCode::BadStatus => "85000 bad status digit",
            ErrorCode::BadOverrange => "90000 bad overrange digit",
            ErrorCode::SignContradictsStatus => "95000 sign contradicts status",
            ErrorCode::PositiveOverload => "60000 positive overload",
            ErrorCode::NegativeOverload => "65000 negative overload",
        })
    }
}

impl fmt::Display for ErrorCode {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        Fault::from(*self).fmt(f)
    }
}

impl std::error::Error for ErrorCode {}

/// A reply's fields as they stand on the wire, whether or not they make sense.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Frame {
    pub channel: u8,
    pub negative: bool,
    /// The overrange digit and the four after it.
    pub magnitude: u32,
    pub range: u8,
    pub status: u8,
}

impl Frame {
    pub fn encode(&self) -> [u8; REPLY_LENGTH] {
        let digit = |number: u32, place: u32| b'0' + (number / place % 10) as u8;
        let [tens, ones] = [10, 1].map(|place| digit(self.channel.into(), place));
        let [over, a, b, c, d] =
            [10_000, 1000, 100, 10, 1].map(|place| digit(self.magnitude, place));
        [
            tens,
            ones,
            if self.negative { b'-' } else { b'+' },
            over,
            a,
            b,
            c,
            d,
            b',',
            b'0' + self.range,
            b'0' + self.status,
        ]
    }

    fn parse<'a>(input: &'a [u8], signs: &str) -> IResult<&'a [u8], Self> {
        let digits = |count| take_while_m_n(count, count, |byte: u8| byte.is_ascii_digit());
        let fields = (
            digits(2),
            one_of(signs),
            digits(5),
            char(','),
            digits(1),
            digits(1),
        );
        all_consuming(fields)
            .map(
                |(channel, sign, magnitude, _, range, status): (_, _, &[u8], _, _, _)| Self {
                    channel: decimal(channel),
                    negative: sign == '-',
                    magnitude: magnitude
                        .iter()
                        .fold(0, |number, digit| number * 10 + u32::from(digit - b'0')),
                    range: decimal(range),
                    status: decimal(status),
                },
            )
            .parse(input)
    }
}

impl Dialect {
    /// Reads a reply without its ending, and ignores bit 7. If a channel is `expected`, any other is an error.
    pub fn parse_reply(&self, line: &[u8], expected: Option<u8>) -> Result<Reply, ErrorCode> {
        self.check(
            self.parse_frame(line).ok_or(ErrorCode::BadCharacter)?,
            expected,
        )
    }

    /// The reply, without its ending, of a voltmeter that counts `counts`. Too many give an overload.
    pub fn encode_reply(&self, channel: u8, range: Range, counts: i32) -> [u8; REPLY_LENGTH] {
        self.frame(channel, range, counts).encode()
    }

    pub(crate) fn frame(&self, channel: u8, range: Range, counts: i32) -> Frame {
        let overload = counts.unsigned_abs() > self.most_counts;
        Frame {
            channel: self.wire_channel(channel),
            negative: counts < 0,
            magnitude: counts.unsigned_abs().min(self.most_counts),
            range: self.ranges[range as usize],
            status: self.status[usize::from(counts < 0) + 2 * usize::from(overload)],
        }
    }

    pub(crate) fn parse_frame(&self, line: &[u8]) -> Option<Frame> {
        let line = <[u8; REPLY_LENGTH]>::try_from(line)
            .ok()?
            .map(|byte| byte & 0x7f);
        Frame::parse(&line, if self.space_is_plus { "+- " } else { "+-" })
            .ok()
            .map(|(_, frame)| frame)
    }

    pub(crate) fn check(&self, frame: Frame, expected: Option<u8>) -> Result<Reply, ErrorCode> {
        let channel = self
            .channel_on_wire(frame.channel)
            .filter(|channel| expected.is_none_or(|wanted| wanted == *channel));
        let range = self.range_of(frame.range);
        let status = self.status.iter().position(|known| *known == frame.status);
        let overloaded = status >= Some(2) || frame.magnitude > self.most_counts;
        let applies = |code: &ErrorCode| match code {
            ErrorCode::BadCharacter => false,
            ErrorCode::WrongChannel => channel.is_none(),
            ErrorCode::BadRange => range.is_none(),
            ErrorCode::BadStatus => status.is_none(),
            ErrorCode::BadOverrange => frame.magnitude >= 20_000,
            ErrorCode::SignContradictsStatus => {
                status.is_some_and(|status| (status % 2 == 1) != frame.negative)
            }
            ErrorCode::PositiveOverload => overloaded && !frame.negative,
            ErrorCode::NegativeOverload => overloaded && frame.negative,
        };
        if let Some(code) = self.check_order.into_iter().find(applies) {
            return Err(code);
        }
        let (channel, range) = channel.zip(range).ok_or(ErrorCode::BadCharacter)?;
        let counts = frame.magnitude as i32 * if frame.negative { -1 } else { 1 };
        let packed = counts + (i32::from(frame.range) - 1) * 32_000;
        Ok(Reply {
            channel,
            range,
            counts,
            packed,
            volts: f64::from(counts) / self.counts_per_volt(range),
        })
    }

    pub(crate) fn range_of(&self, digit: u8) -> Option<Range> {
        Range::ALL
            .into_iter()
            .find(|range| self.ranges[*range as usize] == digit)
    }

    /// The result is a whole number, so that dividing by it gives the f64 nearest to the voltmeter's decimal.
    pub(crate) fn counts_per_volt(&self, range: Range) -> f64 {
        f64::from(self.nominal_counts) * [100.0, 10.0, 1.0][range as usize] / 10.0
    }
}
