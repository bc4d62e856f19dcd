//! Reads one timed line.

use std::time::Duration;

use index_vec::IndexVec;

use super::{Checkpoint, Entry, Record};
use crate::protocol::Trip;
use crate::scan::{Event, Limit, Mark, OperatorCommand, Plan, Readings};
use crate::scan::{OutputId, PortId};
use crate::signal::SignalId;
use crate::signal::number::parse_finite;
use crate::signal::time::{LONGEST, WallTime};
use crate::signal::{Fault, Reading, Time};
use crate::source::escape::unescape_into;

/// It owns what a [`Record`] borrows.
#[derive(Default)]
pub struct Parser {
    ports: IndexVec<PortId, String>,
    /// How many inputs and outputs the rig has, once that is known.
    channels: Option<(usize, usize)>,
    bytes: Vec<u8>,
    command: Option<OperatorCommand>,
    readings: Vec<Reading>,
    faults: Vec<Option<Fault>>,
}

impl Parser {
    pub fn new(ports: IndexVec<PortId, String>) -> Self {
        Self {
            ports,
            ..Self::default()
        }
    }

    pub fn for_plan(plan: &Plan) -> Self {
        Self {
            channels: Some((plan.inputs.len(), plan.outputs.len())),
            ..Self::new(plan.port_names())
        }
    }

    /// `line` has lost its time.
    pub fn record<'a>(&'a mut self, line: &'a [u8]) -> Option<Record<'a>> {
        let (verb, rest) = word(line);
        Some(match verb {
            b"inputs" => Record::Readings(self.readings(rest)?),
            b"unsent" => Record::Unsent(self.faults(rest)?),
            b"log" => Record::Row(rest),
            b"event" => Record::Notice(rest),
            b"checkpoint" => Record::Checkpoint(checkpoint(rest)?),
            _ => Record::Entry(self.entry(verb, rest)?),
        })
    }

    fn readings(&mut self, text: &[u8]) -> Option<Readings<'_>> {
        let (slot, rest) = word(text);
        let cells = rest
            .strip_prefix(b"initialised")
            .map(<[u8]>::trim_ascii_start);
        self.readings.clear();
        for cell in split_cells(cells.unwrap_or(rest))? {
            self.readings.push(match cell.strip_prefix('!') {
                Some(cause) => Err(Fault::named(cause)),
                None if cell.is_empty() => Err(Fault::NO_VALUE),
                None => Ok(parse_finite(cell)?),
            });
        }
        self.channels
            .is_none_or(|(inputs, _)| inputs == self.readings.len())
            .then_some(Readings {
                slot: time(slot)?,
                link_initialised: cells.is_some(),
                raw: &self.readings,
            })
    }

    fn faults(&mut self, text: &[u8]) -> Option<&[Option<Fault>]> {
        self.faults.clear();
        self.faults
            .extend(split_cells(text)?.map(|cell| cell.strip_prefix('!').map(Fault::named)));
        self.channels
            .is_none_or(|(_, outputs)| outputs == self.faults.len())
            .then_some(&self.faults)
    }

    fn entry<'a>(&'a mut self, verb: &[u8], rest: &'a [u8]) -> Option<Entry<'a>> {
        let (name, payload) = word(rest);
        let port = || self.ports.position(|known| known.as_bytes() == name);
        let setting = |key: &[u8]| {
            rest.split(|byte| *byte == b' ')
                .find_map(|pair| pair.strip_prefix(key))
        };
        let bytes = &mut self.bytes;
        Some(Entry::Event(match verb {
            b">" => {
                return Some(Entry::Sent {
                    port: port()?,
                    bytes: unescaped(payload, bytes)?,
                });
            }
            b"<" => Event::Received {
                port: port()?,
                bytes: unescaped(payload, bytes)?,
            },
            b"tick" => Event::Tick,
            b"scan" => return Some(Entry::Mark(Mark::ScanBegins(number(rest)?))),
            b"read" => return Some(Entry::Mark(Mark::InputsRead)),
            b"row" => return Some(Entry::Mark(Mark::ScanEnds)),
            b"end" => return Some(Entry::Mark(Mark::Stopped)),
            b"timeout" => return Some(Entry::Mark(Mark::Timeout { port: port()? })),
            b"opened" => Event::Opened {
                port: port()?,
                is_socket: payload == b"socket",
            },
            b"reopen" => return Some(Entry::Mark(Mark::Reopen { port: port()? })),
            b"stopping" => return Some(Entry::Mark(Mark::Stopping)),
            word @ (b"tripped" | b"stalled") => {
                let trip = if word == b"tripped" {
                    Trip::Changed
                } else {
                    Trip::Stalled
                };
                let output = usize::try_from(number(rest)?).ok()?;
                let is_known = self.channels.is_none_or(|(_, outputs)| output < outputs);
                return is_known.then_some(Entry::Mark(Mark::Tripped(OutputId::new(output), trip)));
            }
            b"model" => {
                let (signal, value) = str::from_utf8(rest).ok()?.split_once(' ')?;
                Event::Modelled {
                    signal: SignalId(signal.parse().ok()?),
                    value: parse_finite(value)?,
                }
            }
            b"outage" => Event::Outage(duration(rest)?),
            b"lost" => Event::Lost {
                port: port()?,
                reason: text(payload, bytes)?,
            },
            b"clock" => Event::Clock(WallTime::parse(str::from_utf8(rest).ok()?)?),
            b"start" => Event::Start(Limit {
                scans: setting(b"scans=").and_then(number),
                duration: setting(b"for=").and_then(duration),
            }),
            b"resume" => Event::Resume {
                scan: number(setting(b"scan=")?)?,
                outage: duration(setting(b"outage=")?)?,
                is_in_doubt: setting(b"in-doubt").is_some(),
            },
            b"disk" => Event::Disk(Some(text(rest, bytes)?).filter(|problem| !problem.is_empty())),
            b"stop" => Event::Stop {
                reason: text(rest, bytes)?,
            },
            b"operator" => {
                let text = str::from_utf8(rest).ok()?;
                let (command, sender) = text.split_once('\t').unwrap_or((text, ""));
                Event::Command {
                    command: self.command.insert(command.parse().ok()?),
                    sender,
                }
            }
            _ => return None,
        }))
    }
}

pub fn checkpoint(text: &[u8]) -> Option<Checkpoint<'_>> {
    let (engine, rest) = str::from_utf8(text).ok()?.split_once(' ')?;
    let (scan, state) = rest.split_once(' ')?;
    let (progress, emulation) = state.split_once(" | ")?;
    Some(Checkpoint {
        engine,
        scan: number(scan.as_bytes())?,
        progress,
        emulation,
    })
}

pub fn word(text: &[u8]) -> (&[u8], &[u8]) {
    match text.iter().position(|byte| *byte == b' ') {
        Some(space) => (&text[..space], &text[space + 1..]),
        None => (text, &[]),
    }
}

/// Seconds with six decimals.
pub fn time(text: &[u8]) -> Option<Time> {
    let (whole, fraction) = text.split_at_checked(text.len().checked_sub(7)?)?;
    let micros = number(whole)?
        .checked_mul(1_000_000)?
        .checked_add(number(fraction.strip_prefix(b".")?)?)?;
    (u128::from(micros) <= 100 * LONGEST.as_micros()).then_some(Time::from_micros(micros))
}

fn duration(text: &[u8]) -> Option<Duration> {
    Some(time(text)? - Time::ZERO)
}

fn number(digits: &[u8]) -> Option<u64> {
    let add = |number: u64, digit: &u8| {
        digit
            .is_ascii_digit()
            .then(|| number * 10 + u64::from(digit - b'0'))
    };
    if (1..=18).contains(&digits.len()) {
        digits.iter().try_fold(0, add)
    } else {
        None
    }
}

/// Each cell ends in a comma, so that a list of one empty cell is not an empty list.
fn split_cells(text: &[u8]) -> Option<impl Iterator<Item = &str>> {
    Some(str::from_utf8(text).ok()?.split_terminator(','))
}

fn unescaped<'a>(escaped: &[u8], bytes: &'a mut Vec<u8>) -> Option<&'a [u8]> {
    bytes.clear();
    unescape_into(escaped, bytes)?;
    Some(bytes)
}

fn text<'a>(escaped: &[u8], bytes: &'a mut Vec<u8>) -> Option<&'a str> {
    str::from_utf8(unescaped(escaped, bytes)?).ok()
}
