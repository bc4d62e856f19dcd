//! What the decoder makes of the host's messages.

use std::fmt;

use super::{Due, LastCommand, TemplatedDecoder};
use crate::protocol::templated::ChannelRef;
use crate::protocol::templated::file::ProtocolFile;
use crate::protocol::templated::request::{HostRequest, Purpose};
use crate::protocol::{Decoder, Direction, Findings, Observation};

impl TemplatedDecoder {
    /// Takes one message from the host. Returns true if it is one of the protocol's requests.
    pub fn note_request(&mut self, message: &[u8], findings: &mut dyn Findings) -> bool {
        let protocol = self.instrument.protocol.clone();
        let request = self.listener.follower.take(&protocol, message);
        let is_for_status = request.as_ref().is_some_and(|request| {
            matches!(request.purpose, Purpose::ReadStatus(read) if self.unjudged.as_ref().is_some_and(|values| values.is_about(read, &request.channels)))
        });
        if !is_for_status || matches!(self.due, Due::Status { .. }) {
            self.end_exchange(findings);
        }
        self.lines.clear();
        self.last_values = None;
        self.also_reads = None;
        self.echo = protocol.line.echoes_lines().then(|| message.into());
        self.may_start_in_mid_line &= protocol.only_talks();
        self.framing = request
            .as_ref()
            .and_then(|request| self.instrument.framing_for(request.command?, request.step));
        let Some(request) = request else {
            findings.explain(
                Direction::Sent,
                message,
                format_args!("not a command of this protocol"),
            );
            self.asked = None;
            self.due = if message.contains(&b'?') {
                Due::Foreign
            } else {
                Due::Nothing
            };
            return false;
        };
        findings.explain(
            Direction::Sent,
            message,
            format_args!("{}", RequestMeaning(&protocol, &request)),
        );
        self.due = due_after(&request);
        if request.is_complete() {
            self.follow(&request, message, findings);
        }
        true
    }

    fn follow(&mut self, request: &HostRequest, message: &[u8], findings: &mut dyn Findings) {
        use Purpose::{ErrorQueue, Identify, Prepare, Read, ReadBack, SetUp, Write};
        let (before, channels) = (self.purpose(), &request.channels);
        self.is_checking_writes = request.purpose == ErrorQueue
            && (self.is_checking_writes || matches!(before, Some(Write(_) | ReadBack(_))));
        match (before, request.purpose) {
            (_, Read(_)) => findings.observe(Observation::Reading),
            (Some(Write(_) | ReadBack(_) | ErrorQueue), ErrorQueue) => {}
            (Some(Identify | Prepare | SetUp(_)), Prepare | SetUp(_) | ErrorQueue) => {}
            (_, Identify | Prepare | SetUp(_) | ErrorQueue) => findings.observe(Observation::SetUp),
            _ => {}
        }
        if !matches!((before, request.purpose), (Some(Write(_)), ReadBack(_))) {
            self.written.clear();
        }
        match request.purpose {
            SetUp(read) => {
                self.meters[read].set_up(
                    &self.instrument,
                    request.command,
                    channels,
                    request.values.first().copied(),
                );
                if !channels.is_empty() {
                    self.listed[read] = channels.to_vec();
                }
            }
            Write(group) => {
                for (channel, value) in channels.iter().copied().zip(request.values.iter().cycle())
                {
                    let used = ChannelRef { group, channel };
                    self.written.push((used, *value));
                    if let Some(output) = self.instrument.output_on(used) {
                        findings.output(output, *value);
                    }
                }
            }
            ReadBack(_) => {
                if let Some(HostRequest {
                    purpose: Read(group),
                    channels,
                    ..
                }) = self.instrument.protocol.recognise(message)
                {
                    self.also_reads = channels.first().map(|channel| ChannelRef {
                        group,
                        channel: *channel,
                    });
                }
            }
            _ => {}
        }
        self.asked = Some(LastCommand {
            purpose: request.purpose,
            channels: channels.clone(),
        });
    }
}

fn due_after(request: &HostRequest) -> Due {
    let forms = request.replies();
    match request.purpose {
        _ if forms.is_empty() => Due::Nothing,
        _ if !request.is_complete() => Due::Acknowledgement(forms.into()),
        Purpose::Read(read) => Due::Values {
            read,
            asked: request.channels.to_vec(),
        },
        Purpose::ReadStatus(read) => Due::Status { read },
        _ => Due::Answer {
            forms: forms.into(),
            is_optional: request
                .command
                .is_some_and(|command| command.wait.is_some()),
        },
    }
}

struct RequestMeaning<'a>(&'a ProtocolFile, &'a HostRequest<'a>);

impl fmt::Display for RequestMeaning<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self(protocol, request) = *self;
        let offered = protocol.channels_for(request.purpose);
        let names = || {
            request
                .channels
                .iter()
                .map(|channel| format!(" {}", offered[*channel].name))
        };
        let all_names: String = names().collect();
        match request.purpose {
            // Commands can begin alike, so it is too soon to say which this is.
            _ if !request.is_complete() => write!(f, "step {} of a command", request.step + 1),
            Purpose::Identify => f.write_str("ask what it is"),
            Purpose::Prepare | Purpose::Remind => f.write_str("prepare it"),
            Purpose::Stop => f.write_str("shut it down"),
            Purpose::Watchdog => f.write_str("see to its watchdog"),
            Purpose::Reset => f.write_str("reset it"),
            Purpose::ErrorQueue => f.write_str("ask for its next error"),
            Purpose::Status | Purpose::Probe | Purpose::Objection => f.write_str("ask how it is"),
            Purpose::Require(at) => write!(f, "check {}", protocol.requirements[at].name),
            Purpose::Remedy(at) => write!(f, "put {} right", protocol.requirements[at].name),
            Purpose::SetUp(_) => write!(f, "set up{all_names}"),
            Purpose::Read(_) => write!(f, "read{all_names}"),
            Purpose::ReadStatus(_) if all_names.is_empty() => f.write_str("ask for the status"),
            Purpose::ReadStatus(_) => write!(f, "ask for the status of{all_names}"),
            Purpose::ReadBack(_) => write!(f, "read back{all_names}"),
            Purpose::Write(write) => {
                let settings = request
                    .channels
                    .iter()
                    .map(|channel| &protocol.writes[write].settings[*channel]);
                let each = names().zip(request.values.iter().cycle()).zip(settings);
                let each = each
                    .map(|((name, value), setting)| format!("{name} to {value} {}", setting.unit));
                write!(f, "set{}", each.collect::<Vec<_>>().join(","))
            }
        }
    }
}
