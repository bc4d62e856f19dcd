//! Recognises requests and reads replies. The driver, the emulator and the decoder share it.

use smallvec::{SmallVec, smallvec};

use super::channels::{ChannelName, range};
use super::file::{Command, Layout, ProtocolFile, Read, Watchdog};
use super::template::{Captured, Field, List, Template};
use crate::signal::{Fault, Reading};
use crate::source::escape::escape;

/// A message seldom has more channels or values than this holds without allocating.
pub type Few<T> = SmallVec<[T; 4]>;

const MISMATCH: Fault = Fault::new("reply does not match");

/// What a request is for.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Purpose {
    Identify,
    Prepare,
    Stop,
    Watchdog,
    ErrorQueue,
    Status,
    /// Any answer will do.
    Probe,
    /// Nothing is sent. An error may come in answer to the writes before.
    Objection,
    /// Each holds a place in [`ProtocolFile::requirements`].
    Require(usize),
    Remedy(usize),
    /// Each holds a place in [`ProtocolFile::reads`] or [`ProtocolFile::writes`].
    SetUp(usize),
    Read(usize),
    Write(usize),
    ReadBack(usize),
    Reset,
}

pub struct Request<'a> {
    pub purpose: Purpose,
    /// `None` for one that only the emulator knows.
    pub command: Option<&'a Command>,
    /// Places among the channels of its read or write.
    pub channels: Few<usize>,
    pub value: Option<f64>,
}

/// Why a reply gave no values, in short and in full.
#[derive(Debug, Clone)]
pub struct Rejection {
    pub fault: Fault,
    pub detail: String,
}

impl ProtocolFile {
    pub fn recognise(&self, line: &[u8]) -> Option<Request<'_>> {
        self.recognise_as(line, |_| true)
    }

    /// A query can be both a read and a read-back. Right after its write, it is the read-back.
    pub fn recognise_after(&self, before: Option<Purpose>, line: &[u8]) -> Option<Request<'_>> {
        let read_back = match before {
            Some(Purpose::Write(write)) => {
                self.recognise_as(line, |purpose| purpose == Purpose::ReadBack(write))
            }
            _ => None,
        };
        read_back.or_else(|| self.recognise(line))
    }

    fn recognise_as(
        &self,
        line: &[u8],
        is_wanted: impl Fn(Purpose) -> bool,
    ) -> Option<Request<'_>> {
        let (line, mut captured) = (line.trim_ascii(), Captured::default());
        self.known_requests()
            .filter(|(purpose, ..)| is_wanted(*purpose))
            .find_map(|(purpose, template, command, value)| {
                if template.is_empty() && !line.is_empty()
                    || !template.matches_request(line, &self.notation, &mut captured)
                {
                    return None;
                }
                let offered = self.channels_for(purpose);
                let channels = match (captured.channels.clone(), offered) {
                    (Some(listed), [_, ..]) => {
                        places(str::from_utf8(&line[listed]).ok()?, offered)?
                    }
                    (None, [_]) => smallvec![0],
                    _ => Few::new(),
                };
                Some(Request {
                    purpose,
                    command,
                    channels,
                    value: value.or(captured.values.first().copied()),
                })
            })
    }

    /// The channels that a request can name.
    pub fn channels_for(&self, purpose: Purpose) -> &[ChannelName] {
        match purpose {
            Purpose::SetUp(read) | Purpose::Read(read) => &self.reads[read].channels,
            Purpose::Write(write) | Purpose::ReadBack(write) => &self.writes[write].channels,
            _ => &[],
        }
    }

    /// Each with the value that it sets by itself.
    fn known_requests(
        &self,
    ) -> impl Iterator<Item = (Purpose, &Template, Option<&Command>, Option<f64>)> {
        fn plain<'a>(
            purpose: Purpose,
            commands: impl IntoIterator<Item = &'a Command>,
        ) -> impl Iterator<Item = (Purpose, &'a Template, Option<&'a Command>, Option<f64>)>
        {
            commands
                .into_iter()
                .map(move |command| (purpose, &command.send, Some(command), None))
        }
        let reads = self.reads.iter().enumerate().flat_map(|(at, read)| {
            let setups = read
                .measures
                .iter()
                .flat_map(|measure| measure.setup.iter().chain(&measure.setup_single))
                .chain(&read.setup)
                .chain(read.setup_single.iter().flatten());
            plain(Purpose::Read(at), [&read.command]).chain(plain(Purpose::SetUp(at), setups))
        });
        let writes = self.writes.iter().enumerate().flat_map(|(at, write)| {
            let sets = [(&write.command.send, write.off.as_ref().map(|_| 1.0))]
                .into_iter()
                .chain(write.off.iter().map(|off| (off, Some(0.0))));
            let sets = sets
                .map(move |(send, value)| (Purpose::Write(at), send, Some(&write.command), value));
            sets.chain(plain(Purpose::ReadBack(at), &write.read_back))
        });
        let listing = self
            .reads
            .iter()
            .position(|read| matches!(read.layout, Layout::Listed { .. }));
        let resets = self
            .quirks
            .resets
            .iter()
            .map(|template| (Purpose::Reset, template, None, None));
        let accepted = self.quirks.accepted.iter().map(move |template| {
            let listing = listing.filter(|_| template.has(Field::Channels));
            (
                listing.map_or(Purpose::Prepare, Purpose::SetUp),
                template,
                None,
                None,
            )
        });
        let requirements = self.requirements.iter().enumerate().flat_map(|(at, each)| {
            plain(Purpose::Require(at), [&each.query])
                .chain(plain(Purpose::Remedy(at), &each.remedy))
        });
        (reads.chain(writes).chain(requirements))
            .chain(plain(Purpose::Status, &self.status))
            .chain(plain(Purpose::Identify, &self.identify))
            .chain(plain(Purpose::ErrorQueue, &self.error_queue))
            .chain(plain(
                Purpose::Prepare,
                self.start.iter().chain(&self.resync),
            ))
            .chain(plain(Purpose::Stop, &self.stop))
            .chain(plain(
                Purpose::Watchdog,
                self.watchdog.iter().flat_map(Watchdog::commands),
            ))
            .chain(resets.chain(accepted))
    }

    /// IEEE 488.2 has `*RST` return every output to its default.
    pub fn is_reset(&self, request: &[u8]) -> bool {
        request
            .windows(4)
            .any(|word| word.eq_ignore_ascii_case(b"*RST"))
            || self.is_any_of(&self.quirks.resets, request)
    }

    pub fn is_request_in(&self, forms: &[Template], request: &[u8]) -> bool {
        let matches = |form: &Template| {
            form.matches_request(
                request.trim_ascii(),
                &self.notation,
                &mut Captured::default(),
            )
        };
        forms.iter().any(matches)
    }

    /// Whether two reads have one request, and only their set-ups tell them apart. The later set-up then wins.
    pub fn undoes(&self, one: usize, other: usize) -> bool {
        let setup = |read: usize| {
            let read = &self.reads[read];
            let commands = read
                .measures
                .iter()
                .flat_map(|measure| &measure.setup)
                .chain(&read.setup);
            commands.map(|command| &command.send)
        };
        let send = &self.reads[one].command.send;
        *send == self.reads[other].command.send
            && !send.has(Field::Channel)
            && !send.has(Field::Channels)
            && one != other
            && (!setup(one).eq(setup(other))
                || setup(one).any(|command| command.has(Field::Channels)))
    }

    pub fn is_error(&self, frame: &[u8]) -> bool {
        self.is_any_of(&self.error_replies, frame)
    }

    pub fn is_any_of(&self, forms: &[Template], frame: &[u8]) -> bool {
        !forms.is_empty()
            && Template::match_any(
                forms,
                frame,
                &List::default(),
                &self.notation,
                &mut Captured::default(),
            )
            .is_ok()
    }

    /// A line that is no reply to `command`, and is passed over.
    pub fn is_filler(&self, command: &Command, frame: &[u8]) -> bool {
        if frame.trim_ascii().is_empty() {
            !command.replies.iter().any(Template::is_empty)
        } else {
            self.is_any_of(&self.ignored, frame)
        }
    }

    /// Reads a reply into `captured`. If it names a channel, that must be `channel`.
    pub fn read_reply(
        &self,
        command: &Command,
        list: &List,
        channel: Option<&str>,
        frame: &[u8],
        captured: &mut Captured,
    ) -> Result<(), Rejection> {
        if self.is_error(frame) {
            return Err(Rejection {
                fault: Fault::ERROR_REPLY,
                detail: format!("it reports {}", escape(frame)),
            });
        }
        Template::match_any(&command.replies, frame, list, &self.notation, captured).map_err(
            |mismatch| Rejection {
                fault: MISMATCH,
                detail: mismatch.to_string(),
            },
        )?;
        // By itself, such a word could as well be noise in front of the reply.
        if matches!(captured.values[..], [only] if only.is_nan())
            && captured.label(0, frame).is_empty()
        {
            return Err(Rejection {
                fault: MISMATCH,
                detail: format!("{} came, and a number was expected", escape(frame)),
            });
        }
        match (captured.channels.clone(), channel) {
            (Some(named), Some(asked))
                if !frame[named.clone()].eq_ignore_ascii_case(asked.as_bytes()) =>
            {
                Err(Rejection {
                    fault: Fault::new("reply is for another channel"),
                    detail: format!("channel {asked} was asked for, and {} came", escape(frame)),
                })
            }
            _ => Ok(()),
        }
    }

    /// As [`Self::read_reply`], for a reply that must hold a value for each of `channels`.
    pub fn read_values(
        &self,
        read: &Read,
        channels: &[usize],
        frame: &[u8],
        captured: &mut Captured,
    ) -> Result<(), Rejection> {
        self.read_reply(
            &read.command,
            &read.list,
            read.only_id(channels),
            frame,
            captured,
        )?;
        read.check_count(captured, channels.len(), frame)
    }
}

impl Read {
    /// The id that a reply must name, if it is for one channel.
    pub fn only_id(&self, channels: &[usize]) -> Option<&str> {
        match channels {
            [only] => Some(&self.channels[*only].id),
            _ => None,
        }
    }

    pub fn check_count(
        &self,
        captured: &Captured,
        expected: usize,
        frame: &[u8],
    ) -> Result<(), Rejection> {
        if captured.values.len() == expected {
            return Ok(());
        }
        let remedy = if self.layout == (Layout::Positional { open_ended: true }) {
            "; the instrument's key `values` sets how many"
        } else {
            ""
        };
        let detail = format!(
            "{} values came and {expected} were expected, in {}{remedy}",
            captured.values.len(),
            escape(&frame[..frame.len().min(80)])
        );
        Err(Rejection {
            fault: Fault::new("wrong number of values"),
            detail,
        })
    }

    pub fn reading(&self, value: f64) -> Reading {
        match value {
            _ if value.is_nan() => Err(Fault::new("the instrument has no number for it")),
            _ if self.notation.overloads.contains(&value) => Err(Fault::new("positive overload")),
            _ if self.notation.overloads.contains(&-value) => Err(Fault::new("negative overload")),
            _ if self.logic && value != 0.0 && value != 1.0 => Err(Fault::new("neither 0 nor 1")),
            _ => Ok(value),
        }
    }

    /// The channel of each value in the reply, given those that are `listed` and the rig's count of `values`.
    pub fn reply_order(&self, listed: &[usize], values: usize) -> Few<usize> {
        let mut order: Few<usize> = match &self.layout {
            Layout::Single | Layout::Listed { .. } => listed.into(),
            Layout::Named(named) => named[..].into(),
            Layout::Positional { open_ended } => {
                (0..self
                    .channels
                    .len()
                    .min(if *open_ended { values } else { usize::MAX }))
                    .collect()
            }
        };
        if self.layout == (Layout::Listed { ascending: true }) {
            order.sort_by_key(|channel| {
                (
                    self.channels[*channel].id.len(),
                    &self.channels[*channel].id,
                )
            });
            order.dedup();
        }
        order
    }
}

/// The places of a list such as `101,105:108`.
fn places(listed: &str, offered: &[ChannelName]) -> Option<Few<usize>> {
    const MOST: usize = 2000;
    let ids = listed.split(',').map(str::trim).flat_map(|item| {
        match item
            .split_once(':')
            .and_then(|(first, last)| range(first, last))
        {
            Some(ids) => ids.take(MOST).collect(),
            None => vec![item.to_owned()],
        }
    });
    ids.take(MOST)
        .map(|id| {
            offered
                .iter()
                .position(|channel| channel.id.eq_ignore_ascii_case(&id))
        })
        .collect()
}
