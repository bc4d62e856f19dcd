//! The coupler's commands: what they are, and how they are encoded and parsed.

use std::borrow::Cow;
use std::fmt;

use nom::branch::alt;
use nom::bytes::streaming::{tag, take_while_m_n};
use nom::character::streaming::char;
use nom::combinator::{fail, value};
use nom::number::streaming::u8 as byte;
use nom::{IResult, Parser};

use super::{Dialect, LAST_CHANNEL, Range, RelayWord};

/// How the scanner moves between channels.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    Step,
    /// Stops after the last channel.
    Single,
    Continuous,
    /// Stays on the channel given.
    Random,
}

impl Mode {
    pub(crate) const ALL: [Self; 4] = [Self::Step, Self::Single, Self::Continuous, Self::Random];

    pub(crate) fn name(self) -> &'static str {
        ["step", "single", "continuous", "random"][self as usize]
    }
}

/// The scanner's settings.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Setup {
    pub mode: Mode,
    /// The last channel of a scan, from 1 to 50.
    pub channel: u8,
    pub range: Range,
    pub filter: bool,
}

/// Everything that a host can say.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Command {
    /// `CON`
    Connect,
    /// `COF`
    Disconnect,
    /// `?`
    Release,
    /// `@0T`
    PrepareToTake,
    /// `@0M`
    SendWord,
    /// `@0K`
    StartTransfer,
    /// `@0N`
    StopTransfer,
    /// `@0C`
    TakeControl,
    /// `@1E`
    TakeReading,
    /// `@1O`
    PutOnBus,
    /// `@1M`
    PutOnBusIfReady,
    /// `@1C`
    RunProgram,
    /// `@2I` and a word.
    SetUpScanner(Setup),
    /// `@2K`
    StartScannerWords,
    /// A word on its own, between `@2K` and `@2N`.
    ScannerWord(Setup),
    /// `@2N`
    StopScannerWords,
    /// `@5I` and a word.
    SetRelaysAndWait(RelayWord),
    /// `@5N` and a word.
    SetRelays(RelayWord),
}

// Indices into `Dialect::slots`.
const TIME_SHARING: usize = 0;
const VOLTMETER: usize = 1;
const SCANNER: usize = 2;
const RELAYS: usize = 3;

/// The card commands that take no data.
const PLAIN: [(usize, u8, Command); 11] = [
    (VOLTMETER, b'C', Command::RunProgram),
    (VOLTMETER, b'E', Command::TakeReading),
    (VOLTMETER, b'O', Command::PutOnBus),
    (VOLTMETER, b'M', Command::PutOnBusIfReady),
    (TIME_SHARING, b'T', Command::PrepareToTake),
    (TIME_SHARING, b'M', Command::SendWord),
    (TIME_SHARING, b'K', Command::StartTransfer),
    (TIME_SHARING, b'N', Command::StopTransfer),
    (TIME_SHARING, b'C', Command::TakeControl),
    (SCANNER, b'K', Command::StartScannerWords),
    (SCANNER, b'N', Command::StopScannerWords),
];

/// What the front of a stream of commands holds.
pub enum Parsed {
    /// A command, and its length.
    Whole(Command, usize),
    Incomplete,
    /// The first byte starts no command.
    Invalid,
}

impl Dialect {
    pub fn encode_command(&self, command: Command, out: &mut Vec<u8>) {
        let mut address = |card: usize, letter| {
            out.extend_from_slice(&[self.prefix, b'0' + self.slots[card], letter])
        };
        match command {
            Command::Connect => out.extend_from_slice(b"CON"),
            Command::Disconnect => out.extend_from_slice(b"COF"),
            Command::Release => out.push(self.release),
            Command::ScannerWord(setup) => self.encode_setup(setup, out),
            Command::SetUpScanner(setup) => {
                address(SCANNER, b'I');
                self.encode_setup(setup, out);
            }
            Command::SetRelays(word) | Command::SetRelaysAndWait(word) => {
                address(
                    RELAYS,
                    if command == Command::SetRelays(word) {
                        b'N'
                    } else {
                        b'I'
                    },
                );
                out.extend_from_slice(&word.digits());
            }
            _ => {
                if let Some((card, letter, _)) = PLAIN.iter().find(|plain| plain.2 == command) {
                    address(*card, *letter);
                }
            }
        }
    }

    /// Replaces each α, and any space after it, with the prefix. The 1973 report prints commands with α.
    /// The first byte of α in UTF-8 has odd parity, so the coupler never sends it.
    pub(crate) fn without_alphas<'a>(&self, text: &'a [u8]) -> Cow<'a, [u8]> {
        const ALPHA: &[u8] = "α".as_bytes();
        let (mut plain, mut rest) = (Vec::new(), text);
        while let Some(at) = memchr::memmem::find(rest, ALPHA) {
            plain.extend(rest[..at].iter().chain([&self.prefix]));
            rest = rest[at + ALPHA.len()..].trim_ascii_start();
            if let [slot @ b'0'..=b'9', b' ', letter, ..] = rest
                && letter.is_ascii_uppercase()
            {
                plain.push(*slot);
                rest = &rest[2..];
            }
        }
        if plain.is_empty() {
            return text.into();
        }
        plain.extend(rest);
        plain.into()
    }

    /// The command at the front of `bytes`, and what follows it.
    pub fn parse_command<'a>(&self, bytes: &'a [u8]) -> Option<(Command, &'a [u8])> {
        self.command(bytes)
            .ok()
            .map(|(rest, command)| (command, rest))
    }

    pub(crate) fn parse_stream(&self, bytes: &[u8]) -> Parsed {
        match self.command(bytes) {
            Ok((rest, command)) => Parsed::Whole(command, bytes.len() - rest.len()),
            Err(nom::Err::Incomplete(_)) => Parsed::Incomplete,
            Err(_) => Parsed::Invalid,
        }
    }

    fn encode_setup(&self, setup: Setup, out: &mut Vec<u8>) {
        let mode = self.modes[setup.mode as usize];
        let channel = self.wire_channel(setup.channel);
        let filter = if setup.filter {
            self.filter_on
        } else {
            1 - self.filter_on
        };
        let digits = [
            1,
            mode / 10,
            mode % 10,
            channel / 10 % 10,
            channel % 10,
            self.ranges[setup.range as usize],
            filter,
        ];
        out.extend(digits.map(|digit| b'0' + digit));
        out.push(b'\\');
    }

    fn command<'a>(&self, input: &'a [u8]) -> IResult<&'a [u8], Command> {
        alt((
            |input| self.card_command(input),
            value(Command::Release, char(self.release.into())),
            value(Command::Connect, tag("CON")),
            value(Command::Disconnect, tag("COF")),
            (|input| self.setup(input)).map(Command::ScannerWord),
        ))
        .parse(input)
    }

    fn card_command<'a>(&self, input: &'a [u8]) -> IResult<&'a [u8], Command> {
        let card = byte.map_opt(|slot| self.slots.iter().position(|known| b'0' + known == slot));
        let (data, (_, card, letter)) = (char(self.prefix.into()), card, byte).parse(input)?;
        match (card, letter) {
            (SCANNER, b'I') => (|data| self.setup(data))
                .map(Command::SetUpScanner)
                .parse(data),
            (RELAYS, b'I') => RelayWord::parse.map(Command::SetRelaysAndWait).parse(data),
            (RELAYS, b'N') => RelayWord::parse.map(Command::SetRelays).parse(data),
            _ => match PLAIN
                .iter()
                .find(|plain| (plain.0, plain.1) == (card, letter))
            {
                Some((_, _, command)) => Ok((data, *command)),
                None => fail().parse(input),
            },
        }
    }

    fn setup<'a>(&self, input: &'a [u8]) -> IResult<&'a [u8], Setup> {
        let digits =
            |count| take_while_m_n(count, count, |byte: u8| byte.is_ascii_digit()).map(decimal);
        let mode = digits(2).map_opt(|code| {
            Mode::ALL
                .into_iter()
                .find(|mode| self.modes[*mode as usize] == code)
        });
        let channel = digits(2).map_opt(|number| self.channel_on_wire(number));
        let range = digits(1).map_opt(|digit| self.range_of(digit));
        let filter = digits(1).map_opt(|digit| (digit < 2).then_some(digit == self.filter_on));
        (char('1'), mode, channel, range, filter, char('\\'))
            .map(|(_, mode, channel, range, filter, _)| Setup {
                mode,
                channel,
                range,
                filter,
            })
            .parse(input)
    }

    /// The channel that a number on the wire means. Rigs count from 1, even if the scanner counts from 0.
    pub(crate) fn channel_on_wire(&self, number: u8) -> Option<u8> {
        Some(number + 1 - self.first_channel).filter(|channel| (1..=LAST_CHANNEL).contains(channel))
    }

    pub(crate) fn wire_channel(&self, channel: u8) -> u8 {
        channel.saturating_sub(1 - self.first_channel)
    }
}

pub(super) fn decimal(digits: &[u8]) -> u8 {
    digits
        .iter()
        .fold(0, |number, digit| number * 10 + (digit - b'0'))
}

/// The command in words.
impl fmt::Display for Command {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            Self::Connect => "connect the host",
            Self::Disconnect => "disconnect the host and reset the system",
            Self::Release => "release the reply",
            Self::PrepareToTake => "time-sharing card: get ready to take data",
            Self::SendWord => "time-sharing card: send one word to the host",
            Self::StartTransfer => "time-sharing card: start a multi-word transfer",
            Self::StopTransfer => "time-sharing card: stop the multi-word transfer",
            Self::TakeControl => "time-sharing card: take control",
            Self::TakeReading => "voltmeter: take a reading",
            Self::PutOnBus => "voltmeter: wait for the reading and put it on the bus",
            Self::PutOnBusIfReady => "voltmeter: put the reading on the bus if there is one",
            Self::RunProgram => "voltmeter: read the next channel",
            Self::StartScannerWords => "scanner: take words until told to stop",
            Self::StopScannerWords => "scanner: stop taking words",
            Self::SetUpScanner(Setup {
                mode,
                channel,
                range,
                filter,
            })
            | Self::ScannerWord(Setup {
                mode,
                channel,
                range,
                filter,
            }) => {
                let (place, filter) = (
                    if *mode == Mode::Random { "on" } else { "to" },
                    if *filter { "on" } else { "off" },
                );
                return write!(
                    f,
                    "scanner: {} scan {place} channel {channel}, {} range, filter {filter}",
                    mode.name(),
                    range.name()
                );
            }
            Self::SetRelays(word) => return write!(f, "relays: {word}"),
            Self::SetRelaysAndWait(word) => {
                return write!(f, "relays, waiting for the device: {word}");
            }
        })
    }
}
