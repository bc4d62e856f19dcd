//! The host's side of the coupler: sets up the scanner, reads its channels in turn, and writes the relays.

use super::codec::{Command, ErrorCode, LAST_CHANNEL, REPLY_LENGTH, with_parity};
use super::handshake::Handshake;
use super::order::ChannelOrder;
use super::{Coupler, CouplerOutput};
use crate::protocol::{
    Capabilities, Driver, DriverStep, Finding, Job, JobData, Reception, Target, WriteOperation,
};
use crate::signal::{Fault, Reading};
use crate::source::escape::escape;

pub const READ: [Command; 2] = [Command::RunProgram, Command::Release];
/// `CON` takes 0.3 s at 110 baud, which is too long for every write.
const WRITES_PER_CONNECT: u8 = 16;

/// The coupler's [`Driver`].
pub struct CouplerDriver {
    coupler: Coupler,
    job: Option<Job>,
    scanner: ScannerPosition,
    handshake: Handshake,
    /// The targets with which the running write began.
    targets: Vec<Target>,
    /// A bit for each word that the running write has sent.
    words_sent: u8,
    /// For each output, whether the last write gave it its safe value. `None` before the first write.
    was_safe: Vec<Option<bool>>,
    /// The running write takes a relay to its safe value. The first word does that, and so skips the handshake.
    is_urgent: bool,
    writes: u8,
}

/// How the driver knows which channel a reply is for.
enum ScannerPosition {
    /// The set-up has put the scanner on channel 1, so each reply's channel is known beforehand.
    Counted { next: u8, in_doubt: bool },
    /// The scanner's channel is taken from its replies. `seen` has a bit for each channel that this job has read.
    Followed {
        order: ChannelOrder,
        seen: u64,
        replies: u8,
    },
}

impl CouplerDriver {
    pub fn new(coupler: Coupler) -> Self {
        Self {
            scanner: ScannerPosition::new(&coupler),
            was_safe: vec![None; coupler.outputs.len()],
            is_urgent: false,
            writes: 0,
            coupler,
            job: None,
            handshake: Handshake::default(),
            targets: Vec::new(),
            words_sent: 0,
        }
    }

    pub fn is_idle(&self) -> bool {
        self.job.is_none()
    }

    /// Ends the job, with the scanner as a set-up leaves it.
    pub fn forget_scanner(&mut self) {
        self.job = None;
        self.scanner = ScannerPosition::new(&self.coupler);
    }

    /// With no input to read, nothing would show that a power cut has left the coupler disconnected.
    fn stay_connected(&mut self, request: &mut Vec<u8>) {
        self.writes = (self.writes + 1) % WRITES_PER_CONNECT;
        if self.writes == 0 && self.coupler.inputs.is_empty() {
            self.coupler.encode(&[Command::Connect], request);
        }
    }

    fn reset(&mut self, request: &mut Vec<u8>) {
        self.coupler.encode(&[Command::Disconnect], request);
        self.coupler.encode(&[Command::Connect], request);
        self.handshake.reset();
    }

    /// Sends one word at a time, safe values first, because the coupler takes nothing while it waits for the device.
    fn write_with_handshake(&mut self, request: &mut Vec<u8>, work: &mut JobData) -> DriverStep {
        let mut targets = work.outputs.iter().zip(&self.targets);
        let is_outdated = targets.any(|(new, old)| new.value != old.value);
        let has_stalled =
            self.handshake.take_stall() && work.outputs.iter().any(|target| !target.is_safe);
        for (finding, target) in work.findings.iter_mut().zip(&work.outputs) {
            *finding = (has_stalled && !target.is_safe).then_some(Finding::Stalled);
        }
        if has_stalled || is_outdated {
            self.job = None;
            return DriverStep::Done;
        }
        if self.words_sent == 0 {
            let mut has_unsent_safe_value = false;
            for (at, target) in work.outputs.iter().enumerate() {
                let was_safe = self.was_safe[at].replace(target.is_safe);
                has_unsent_safe_value |= target.is_safe && was_safe != Some(true);
                self.is_urgent |= target.is_safe
                    && was_safe == Some(false)
                    && matches!(self.coupler.outputs[at], CouplerOutput::Relay(_));
            }
            // With no input to read, only a reset makes sure that the coupler is not stalled and takes the value.
            if has_unsent_safe_value
                && self.coupler.inputs.is_empty()
                && self.handshake.may_be_waiting()
            {
                self.reset(request);
            }
        }
        let unsent = self
            .coupler
            .words(&work.outputs)
            .enumerate()
            .filter(|(at, _)| self.words_sent >> at & 1 == 0);
        let Some((at, (word, is_safe))) = unsent.min_by_key(|(_, (_, is_safe))| !is_safe) else {
            work.findings.fill(Some(Finding::Sent));
            self.job = None;
            return DriverStep::Done;
        };
        self.words_sent |= 1 << at;
        let is_urgent = std::mem::take(&mut self.is_urgent);
        if is_safe || is_urgent || !self.handshake.may_wait() {
            self.coupler.encode(&[Command::SetRelays(word)], request);
            return DriverStep::Send;
        }
        self.coupler
            .encode(&[Command::SetRelaysAndWait(word)], request);
        self.handshake.sent_waiting_word();
        DriverStep::AskBriefly(self.coupler.handshake_time())
    }
}

impl ScannerPosition {
    fn new(coupler: &Coupler) -> Self {
        if coupler.range.is_some() && coupler.dialect.setup_rewinds {
            Self::Counted {
                next: 1,
                in_doubt: false,
            }
        } else {
            Self::Followed {
                order: ChannelOrder::new(coupler.last_channel),
                seen: 0,
                replies: 0,
            }
        }
    }
}

/// Drops stray bytes around a frame. Digits stay, because nothing tells which of them is the stray one.
pub fn without_strays(line: &[u8]) -> &[u8] {
    let belongs = |byte: &u8| matches!(byte & 0x7f, b'0'..=b'9' | b'+' | b'-' | b',');
    match (
        line.iter().position(belongs),
        line.iter().rposition(belongs),
    ) {
        (Some(first), Some(last)) if last - first + 1 == REPLY_LENGTH => &line[first..=last],
        _ => line,
    }
}

/// True for noise before a reply. A line that starts like a reply, or has half as many digits, is the reply itself.
pub fn is_noise(line: &[u8]) -> bool {
    let is_digit = |byte: &u8| (byte & 0x7f).is_ascii_digit();
    let starts_as_reply = matches!(line, [tens, ones, sign, ..] if is_digit(tens) && is_digit(ones) && b"+- ".contains(&(sign & 0x7f)));
    !starts_as_reply && line.iter().filter(|byte| is_digit(byte)).count() < REPLY_LENGTH / 2
}

impl Coupler {
    pub(super) fn has_bad_parity(&self, line: &[u8]) -> bool {
        self.check_parity && line.iter().any(|byte| with_parity(*byte) != *byte)
    }

    fn publish(&self, channel: u8, reading: Reading, work: &mut JobData) {
        self.inputs_on(channel)
            .for_each(|input| work.inputs[input] = reading);
    }
}

impl Driver for CouplerDriver {
    fn capabilities(&self) -> Capabilities {
        Capabilities {
            can_probe: !self.coupler.inputs.is_empty(),
            connect_resets_outputs: true,
            writes_at_once: !self.coupler.handshake,
            can_stall: self.coupler.handshake,
            ..Capabilities::default()
        }
    }

    fn start(&mut self, job: Job) {
        let has_nothing_to_ask =
            matches!(job, Job::Read | Job::Probe) && self.coupler.inputs.is_empty();
        self.job = Some(job).filter(|_| !has_nothing_to_ask);
        if let ScannerPosition::Followed {
            order,
            seen,
            replies,
        } = &mut self.scanner
        {
            order.forget_readings();
            *seen = 0;
            *replies = 0;
        }
    }

    fn operate(&mut self, operation: WriteOperation, targets: &[Target]) {
        self.job = matches!(operation, WriteOperation::Send(_)).then_some(Job::Write);
        self.words_sent = 0;
        targets.clone_into(&mut self.targets);
    }

    fn next(&mut self, request: &mut Vec<u8>, work: &mut JobData) -> DriverStep {
        if self.job == Some(Job::Write) && self.words_sent == 0 {
            self.stay_connected(request);
        }
        match self.job {
            Some(Job::Read | Job::Probe) => {
                self.coupler.encode(&READ, request);
                self.handshake.asked();
                DriverStep::Ask
            }
            Some(job @ (Job::Connect | Job::Resync)) => {
                // Without the reset, the first readings can be left over from whoever spoke last.
                if job == Job::Connect {
                    self.reset(request);
                }
                if let Some(setup) = self.coupler.setup() {
                    self.coupler
                        .encode(&[Command::SetUpScanner(setup)], request);
                }
                self.forget_scanner();
                DriverStep::Send
            }
            Some(Job::Write) if self.coupler.handshake => self.write_with_handshake(request, work),
            Some(Job::Write) => {
                self.coupler.encode_outputs(&work.outputs, request);
                work.findings.fill(Some(Finding::Sent));
                self.job = None;
                DriverStep::Send
            }
            // There is no COF at shutdown: the reset may drop relays that the safe state keeps closed.
            Some(Job::Feed | Job::Shutdown) | None => DriverStep::Done,
        }
    }

    fn reply(&mut self, frame: &[u8], work: &mut JobData) -> Reception {
        let is_asking = matches!(self.job, Some(Job::Read | Job::Probe));
        if is_asking && !is_noise(without_strays(frame)) && self.handshake.answered() {
            work.remark = Some("it was silent from a relay word until a reset, so its device may not have responded".into());
        }
        if self.job == Some(Job::Probe) && !is_noise(without_strays(frame)) {
            self.job = None;
            return Reception::Accepted;
        }
        if self.job != Some(Job::Read) {
            return Reception::Stray;
        }
        let (coupler, line) = (&self.coupler, without_strays(frame));
        if is_noise(line) {
            // The noise is the channel's fault in the log, unless a real reply follows.
            if let (ScannerPosition::Counted { next, .. }, false) = (&self.scanner, line.is_empty())
            {
                coupler.publish(*next, Err(ErrorCode::BadCharacter.into()), work);
            }
            return Reception::Stray;
        }
        let bad_parity = coupler.has_bad_parity(line);
        let readable = if bad_parity { &[][..] } else { line };
        let with_cause = |reading: Reading| {
            if bad_parity {
                Err(Fault::PARITY)
            } else {
                reading
            }
        };

        let (reception, is_last) = match &mut self.scanner {
            ScannerPosition::Counted { next, in_doubt } => {
                let reply = coupler.dialect.parse_reply(readable, Some(*next));
                coupler.publish(
                    *next,
                    with_cause(reply.map(|reply| reply.volts).map_err(Into::into)),
                    work,
                );
                let is_last = *next == coupler.last_channel;
                // One odd channel number may be a flipped bit, and the next reply will tell.
                let reception = match reply {
                    Err(ErrorCode::WrongChannel) if *in_doubt || is_last => Reception::OutOfStep,
                    Err(ErrorCode::WrongChannel | ErrorCode::BadCharacter) => Reception::Damaged,
                    _ => Reception::Accepted,
                };
                *next = *next % coupler.last_channel + 1;
                *in_doubt = reception != Reception::Accepted;
                (reception, is_last)
            }
            ScannerPosition::Followed {
                order,
                seen,
                replies,
            } => {
                order.push(&coupler.dialect, readable, |channel, reading| {
                    coupler.publish(channel, with_cause(reading), work);
                    *seen |= 1 << channel.min(63);
                });
                *replies += 1;
                let is_last = coupler
                    .inputs
                    .iter()
                    .all(|channel| *seen >> channel & 1 == 1)
                    || *replies > LAST_CHANNEL;
                if is_last {
                    let unseen = work
                        .inputs
                        .iter_mut()
                        .filter(|reading| **reading == Err(Fault::NO_VALUE));
                    unseen.for_each(|reading| {
                        *reading = Err(Fault::new("channel is not in the scanner's cycle"))
                    });
                }
                (
                    if coupler.dialect.parse_frame(readable).is_some() {
                        Reception::Accepted
                    } else {
                        Reception::Damaged
                    },
                    is_last,
                )
            }
        };
        if reception != Reception::Accepted {
            work.remark = Some(format!("bad reply {}", escape(frame)));
        }
        if is_last {
            self.job = None;
        }
        reception
    }

    fn is_in_step(&self) -> bool {
        !matches!(self.scanner, ScannerPosition::Counted { next: 2.., .. })
    }

    fn append_write(&mut self, _output: usize, targets: &[Target], bytes: &mut Vec<u8>) {
        self.stay_connected(bytes);
        self.coupler.encode_outputs(targets, bytes);
    }
}
