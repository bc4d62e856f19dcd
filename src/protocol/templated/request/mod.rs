//! The host's requests: cutting its bytes into messages (`listener`), recognising each (here), and following the
//! set-up that they make (`meter`). The emulator and the decoder share this folder. The driver uses [`Purpose`] too.

pub mod listener;
pub mod meter;

use smallvec::smallvec;

use super::Few;
use super::file::channels::{ChannelName, range};
use super::file::{CommandSpec, ProtocolFile, ReplyLayout, WatchdogSpec};
use super::template::{Captured, Field, Template};

/// What a request is for.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Purpose {
    Identify,
    Prepare,
    /// A `before` command, which is sent each time ahead of its query.
    Remind,
    Stop,
    Watchdog,
    ErrorQueue,
    Status,
    /// A query that only shows that the instrument is there, so any reply will do.
    Probe,
    /// No request, but a wait for an error in answer to the preceding writes.
    Objection,
    /// `Require` and `Remedy` hold an index into [`ProtocolFile::requirements`].
    Require(usize),
    Remedy(usize),
    /// `SetUp` to `ReadBack` hold an index into [`ProtocolFile::reads`] or [`ProtocolFile::writes`].
    SetUp(usize),
    Read(usize),
    ReadStatus(usize),
    Write(usize),
    ReadBack(usize),
    Reset,
}

/// A message from the host, recognised as one step of one of the protocol's commands.
pub struct HostRequest<'a> {
    pub purpose: Purpose,
    /// `None` for a command that only the `[emulator]` table lists.
    pub command: Option<&'a CommandSpec>,
    /// The index of this step in the command. A command takes effect at its last step.
    pub step: usize,
    /// Indices into the channels of the request's read or write. `values` are what the request sets them to.
    pub channels: Few<usize>,
    pub values: Few<f64>,
}

impl HostRequest<'_> {
    pub fn is_complete(&self) -> bool {
        self.command
            .is_none_or(|command| command.is_last(self.step))
    }

    pub fn replies(&self) -> &[Template] {
        self.command
            .map_or(&[], |command| command.replies_to(self.step))
    }
}

/// Recognises the host's messages in sequence, because a message's meaning can depend on those before it.
#[derive(Debug, Default)]
pub struct RequestFollower {
    /// The earlier steps of the newest multi-step command. They are kept since the host may repeat only the last step.
    earlier: Vec<Vec<u8>>,
    is_under_way: bool,
    /// The purpose that is preferred if the next message fits several commands.
    expected: Option<Purpose>,
    /// If set, a query that is both a read and a read-back counts as the read-back right after its write.
    pub expects_read_backs: bool,
}

impl RequestFollower {
    pub fn peek<'a>(&self, protocol: &'a ProtocolFile, message: &[u8]) -> Option<HostRequest<'a>> {
        let after = |earlier: &[Vec<u8>]| {
            let expected = self.expected.and_then(|expected| {
                protocol.recognise_as(earlier, message, |purpose| purpose == expected)
            });
            expected.or_else(|| protocol.recognise_as(earlier, message, |_| true))
        };
        match (self.earlier.is_empty(), self.is_under_way) {
            (true, _) => after(&[]),
            (false, true) => after(&self.earlier).or_else(|| after(&[])),
            (false, false) => after(&[]).or_else(|| after(&self.earlier)),
        }
    }

    /// A command of several steps has been begun, so a further one can come.
    pub fn knows_steps(&self) -> bool {
        !self.earlier.is_empty()
    }

    /// Whether the message is a later step of a command, and one that is sent with no ending.
    pub fn is_bare_step(&self, protocol: &ProtocolFile, message: &[u8]) -> bool {
        self.knows_steps()
            && self.peek(protocol, message).is_some_and(|request| {
                request
                    .command
                    .and_then(|command| command.request_end_of(request.step))
                    == Some(b"")
            })
    }

    pub fn take<'a>(
        &mut self,
        protocol: &'a ProtocolFile,
        message: &[u8],
    ) -> Option<HostRequest<'a>> {
        let Some(request) = self.peek(protocol, message) else {
            // The unknown message may be a damaged first step, so later steps must not join the older command.
            self.forget_steps();
            return None;
        };
        self.is_under_way = !request.is_complete();
        if self.is_under_way {
            self.earlier.truncate(request.step);
            self.earlier.push(message.into());
            return Some(request);
        }
        self.expected = match request.purpose {
            Purpose::Read(read) if protocol.reads[read].status.is_some() => {
                Some(Purpose::ReadStatus(read))
            }
            Purpose::Write(write) if self.expects_read_backs => Some(Purpose::ReadBack(write)),
            _ => None,
        };
        Some(request)
    }

    pub fn forget_steps(&mut self) {
        self.earlier.clear();
        self.is_under_way = false;
    }
}

/// One of the protocol's requests, as a candidate to match a message against.
struct KnownRequest<'a> {
    purpose: Purpose,
    first: &'a Template,
    command: Option<&'a CommandSpec>,
    /// The value that the command implies: 1 for a switch's `on`, and 0 for its `off`.
    value: Option<f64>,
}

fn known<'a>(
    purpose: Purpose,
    commands: impl IntoIterator<Item = &'a CommandSpec>,
) -> impl Iterator<Item = KnownRequest<'a>> {
    commands.into_iter().map(move |command| KnownRequest {
        purpose,
        first: &command.send,
        command: Some(command),
        value: None,
    })
}

impl ProtocolFile {
    /// Recognises a message as a command, or as the first step of one.
    pub fn recognise(&self, message: &[u8]) -> Option<HostRequest<'_>> {
        self.recognise_as(&[], message, |_| true)
    }

    fn recognise_as(
        &self,
        earlier: &[Vec<u8>],
        message: &[u8],
        is_wanted: impl Fn(Purpose) -> bool,
    ) -> Option<HostRequest<'_>> {
        let mut captured = Captured::default();
        self.known_requests()
            .filter(|known| is_wanted(known.purpose))
            .find_map(|known| self.match_steps(known, earlier, message, &mut captured))
    }

    fn match_steps<'a>(
        &self,
        known: KnownRequest<'a>,
        earlier: &[Vec<u8>],
        message: &[u8],
        captured: &mut Captured,
    ) -> Option<HostRequest<'a>> {
        let then = known.command.map_or(&[][..], |command| &command.then);
        let templates = [known.first]
            .into_iter()
            .chain(then.get(..earlier.len())?.iter().map(|step| &step.send));
        let offered = self.channels_for(known.purpose);
        let (mut channels, mut values) = (None, Few::new());
        for (template, message) in templates.zip(earlier.iter().map(Vec::as_slice).chain([message]))
        {
            let message = self.match_request(template, message, captured)?;
            if let (Some(listed), [_, ..]) = (captured.channels.clone(), offered) {
                channels = Some(places(str::from_utf8(&message[listed]).ok()?, offered)?);
            }
            values.extend_from_slice(&captured.values);
        }
        let unnamed = || match (known.purpose, offered) {
            (_, [_]) => smallvec![0],
            (Purpose::Write(write) | Purpose::ReadBack(write), _) => {
                self.writes[write].joint[..].into()
            }
            _ => Few::new(),
        };
        values.extend(known.value);
        Some(HostRequest {
            purpose: known.purpose,
            command: known.command,
            step: earlier.len(),
            channels: channels.unwrap_or_else(unnamed),
            values,
        })
    }

    /// Returns the message without its padding, if it matches the template.
    fn match_request<'a>(
        &self,
        template: &Template,
        message: &'a [u8],
        captured: &mut Captured,
    ) -> Option<&'a [u8]> {
        let trimmed = message.trim_ascii();
        let is_padded = trimmed.len() < message.len() && !template.is_binary();
        let message = if is_padded { trimmed } else { message };
        template
            .matches_request(message, &self.notation, captured)
            .then_some(message)
    }

    pub fn is_request_in(&self, forms: &[Template], request: &[u8]) -> bool {
        forms.iter().any(|form| {
            self.match_request(form, request, &mut Captured::default())
                .is_some()
        })
    }

    /// The channels that a request can name.
    pub fn channels_for(&self, purpose: Purpose) -> &[ChannelName] {
        match purpose {
            Purpose::SetUp(read) | Purpose::Read(read) | Purpose::ReadStatus(read) => {
                &self.reads[read].channels
            }
            Purpose::Write(write) | Purpose::ReadBack(write) => &self.writes[write].channels,
            _ => &[],
        }
    }

    /// All the protocol's requests, in order of precedence: the first that fits a message wins.
    fn known_requests(&self) -> impl Iterator<Item = KnownRequest<'_>> {
        let reads = self.reads.iter().enumerate().flat_map(|(at, read)| {
            let setups = read
                .measures
                .iter()
                .flat_map(|measure| measure.setup.iter().chain(&measure.setup_single))
                .chain(&read.setup)
                .chain(read.setup_single.iter().flatten());
            known(Purpose::Read(at), [&read.command]).chain(known(Purpose::SetUp(at), setups))
        });
        let writes = self.writes.iter().enumerate().flat_map(|(at, write)| {
            let values = [write.off.as_ref().map(|_| 1.0), Some(0.0)];
            known(Purpose::Write(at), write.commands())
                .zip(values)
                .map(|(known, value)| KnownRequest { value, ..known })
                .chain(known(Purpose::ReadBack(at), &write.read_back))
        });
        let beside_reads = self.reads.iter().enumerate().flat_map(|(at, read)| {
            known(Purpose::ReadStatus(at), &read.status).chain(known(Purpose::Remind, &read.before))
        });
        let requirements = self.requirements.iter().enumerate().flat_map(|(at, each)| {
            known(Purpose::Require(at), [&each.query])
                .chain(known(Purpose::Remedy(at), &each.remedy))
        });
        (reads.chain(writes).chain(beside_reads).chain(requirements))
            .chain(known(Purpose::Status, &self.status))
            .chain(known(Purpose::Identify, &self.identify))
            .chain(known(Purpose::ErrorQueue, &self.error_queue))
            .chain(known(
                Purpose::Prepare,
                self.start.iter().chain(&self.resync),
            ))
            .chain(known(Purpose::Remind, &self.before_identify))
            .chain(known(Purpose::Stop, &self.stop))
            .chain(known(
                Purpose::Watchdog,
                self.watchdog.iter().flat_map(WatchdogSpec::commands),
            ))
            .chain(self.known_to_the_emulator())
    }

    fn known_to_the_emulator(&self) -> impl Iterator<Item = KnownRequest<'_>> {
        let resets = self
            .quirks
            .resets
            .iter()
            .map(|template| (Purpose::Reset, template));
        let accepted = self.quirks.accepted.iter().map(|template| {
            let listing = self
                .reads
                .iter()
                .position(|read| matches!(read.layout, ReplyLayout::Listed { .. }));
            let listing = listing.filter(|_| template.has(Field::Channels));
            (listing.map_or(Purpose::Prepare, Purpose::SetUp), template)
        });
        resets.chain(accepted).map(|(purpose, first)| KnownRequest {
            purpose,
            first,
            command: None,
            value: None,
        })
    }

    /// IEEE 488.2 has `*RST` return every output to its default.
    pub fn is_reset(&self, request: &[u8]) -> bool {
        request
            .windows(4)
            .any(|word| word.eq_ignore_ascii_case(b"*RST"))
            || self.is_any_of(&self.quirks.resets, request)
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
        let send = &self.reads[one].command;
        send.sends_the_same_as(&self.reads[other].command)
            && !send.has(Field::Channel)
            && !send.has(Field::Channels)
            && one != other
            && (!setup(one).eq(setup(other))
                || setup(one).any(|command| command.has(Field::Channels)))
    }
}

/// The indices into `offered` of the channels in a list such as `101,105:108`.
fn places(listed: &str, offered: &[ChannelName]) -> Option<Few<usize>> {
    const MOST: usize = 2000;
    let place = |id: &str| {
        offered
            .iter()
            .position(|channel| channel.id.eq_ignore_ascii_case(id))
    };
    let mut places = Few::new();
    for item in listed.split(',').map(str::trim) {
        match item
            .split_once(':')
            .and_then(|(first, last)| range(first, last))
        {
            Some(ids) => {
                for id in ids.take(MOST) {
                    places.push(place(&id)?);
                }
            }
            None => places.push(place(item)?),
        }
        if places.len() >= MOST {
            places.truncate(MOST);
            break;
        }
    }
    Some(places)
}
