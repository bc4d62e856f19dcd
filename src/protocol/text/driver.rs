use super::grammar::{NOT_TAKEN, Purpose, Rejection};
use super::script::{Exchange, Script};
use super::template::{Captured, List};
use super::{TextInstrument, Used, prologix};
use crate::protocol::{Driver, Job, Results, Step, Verdict};
use crate::signal::Fault;
use crate::source::escape::escape;

/// An error queue is emptied, unless it is longer than any real one.
const MOST_ERRORS: u32 = 30;

pub struct TextDriver {
    instrument: TextInstrument,
    script: Script,
    job: Job,
    /// The place of the next exchange. The one before it is the one that replies answer.
    next: usize,
    must_pause: bool,
    /// The request whose echo has yet to come.
    echo: Option<Vec<u8>>,
    errors: u32,
    outputs: Vec<f64>,
    message: Vec<u8>,
    captured: Captured,
    /// A reply has not been as expected, so the instrument may have lost its set-up.
    is_in_doubt: bool,
    setup_was_refused: bool,
}

impl Script {
    fn of(&self, job: Job) -> &[Exchange] {
        match job {
            Job::Connect => &self.connect,
            Job::Resync => &self.resync,
            Job::Read => &self.read,
            Job::Write => &self.write,
            Job::Shutdown => &self.shutdown,
        }
    }
}

impl TextDriver {
    pub fn new(instrument: TextInstrument) -> Self {
        Self {
            script: Script::new(&instrument),
            instrument,
            job: Job::Shutdown,
            next: 0,
            must_pause: false,
            echo: None,
            errors: 0,
            outputs: Vec::new(),
            message: Vec::new(),
            captured: Captured::default(),
            is_in_doubt: false,
            setup_was_refused: false,
        }
    }

    fn encode_blind(&self, exchanges: &[Exchange], outputs: &[f64], bytes: &mut Vec<u8>) {
        let mut message = Vec::new();
        for exchange in exchanges
            .iter()
            .filter(|exchange| matches!(exchange.purpose, Purpose::Write(_) | Purpose::Stop))
        {
            message.clear();
            exchange.render(&self.instrument, outputs, &mut message);
            self.instrument.encode(&message, false, bytes);
        }
    }

    fn take_values(
        &mut self,
        read: usize,
        frame: &[u8],
        results: &mut Results,
    ) -> Result<(), Rejection> {
        let (protocol, exchange) = (&self.instrument.protocol, &self.script.read[self.next - 1]);
        let outcome = protocol.read_values(
            &protocol.reads[read],
            &exchange.order,
            frame,
            &mut self.captured,
        );
        for (at, channel) in exchange.order.iter().enumerate() {
            let reading = match &outcome {
                _ if self.setup_was_refused => Err(Fault::SET_UP_REFUSED),
                Ok(()) => protocol.reads[read].reading(self.captured.values[at]),
                Err(rejection) => Err(rejection.fault),
            };
            self.instrument
                .inputs_on(Used {
                    group: read,
                    channel: *channel,
                })
                .for_each(|input| results.inputs[input] = reading);
        }
        outcome
    }

    /// An entry of the error queue may be about any command of this job, so it puts all of them in doubt.
    fn take_error(&mut self, frame: &[u8], results: &mut Results) {
        results.remark = Some(format!("it reports {}", escape(frame)));
        self.setup_was_refused |= self.job != Job::Write;
        results
            .outputs
            .iter_mut()
            .filter(|_| self.job == Job::Write)
            .for_each(|output| *output = Some(Fault::ERROR_REPLY));
        self.errors += 1;
        self.next -= usize::from(self.errors < MOST_ERRORS);
    }
}

impl Driver for TextDriver {
    fn start(&mut self, job: Job, outputs: &[f64]) {
        (self.job, self.next, self.errors, self.must_pause) = (job, 0, 0, false);
        outputs.clone_into(&mut self.outputs);
        if matches!(job, Job::Connect | Job::Resync) {
            (self.is_in_doubt, self.setup_was_refused) = (false, false);
        }
    }

    fn next(&mut self, request: &mut Vec<u8>) -> Step {
        let (instrument, protocol) = (&self.instrument, &self.instrument.protocol);
        if std::mem::take(&mut self.must_pause) {
            return Step::Pause(protocol.pause);
        }
        if self.next == 0 && self.job == Job::Connect && instrument.link.bus_address.is_some() {
            request.extend_from_slice(prologix::SETTINGS);
        }
        let Some(exchange) = self.script.of(self.job).get(self.next) else {
            return Step::Done;
        };
        self.next += 1;
        if self.job == Job::Read && instrument.link.talks_unasked {
            return Step::Listen;
        }
        self.message.clear();
        exchange.render(instrument, &self.outputs, &mut self.message);
        let wants_reply = protocol.echo || !exchange.command.replies.is_empty();
        instrument.encode(&self.message, wants_reply, request);
        self.echo = protocol.echo.then(|| self.message.clone());
        self.must_pause = !protocol.pause.is_zero();
        if wants_reply {
            exchange.command.wait.map_or(Step::Ask, Step::AskBriefly)
        } else {
            Step::Send
        }
    }

    fn reply(&mut self, frame: &[u8], results: &mut Results) -> Verdict {
        let protocol = self.instrument.protocol.clone();
        let Some(exchange) = self
            .next
            .checked_sub(1)
            .and_then(|last| self.script.of(self.job).get(last))
        else {
            return Verdict::Stray;
        };
        if self.echo.take_if(|echo| echo == frame).is_some() {
            return if exchange.command.replies.is_empty() {
                Verdict::Accepted
            } else {
                Verdict::Stray
            };
        }
        // Before the echo, nothing can be the reply to this request.
        if self.echo.is_some() || protocol.is_filler(&exchange.command, frame) {
            return Verdict::Stray;
        }
        let (purpose, output) = (exchange.purpose, exchange.output);
        let outcome = match purpose {
            Purpose::Read(read) => self.take_values(read, frame, results),
            _ => protocol.read_reply(
                &exchange.command,
                &List::default(),
                exchange.channel(&self.instrument),
                frame,
                &mut self.captured,
            ),
        };
        let Rejection { fault, detail } = match (outcome, purpose, output) {
            (Ok(()), Purpose::Write(write) | Purpose::ReadBack(write), Some(output)) => {
                let sent = self.outputs.get(output).copied().unwrap_or_default();
                if !protocol.writes[write].has_taken(sent, &self.captured.values) {
                    results.outputs[output] = Some(NOT_TAKEN);
                }
                return Verdict::Accepted;
            }
            (Ok(()), ..) => return Verdict::Accepted,
            (Err(_), Purpose::ErrorQueue, _) => {
                self.take_error(frame, results);
                return Verdict::Accepted;
            }
            (Err(rejection), ..) => rejection,
        };
        output
            .into_iter()
            .for_each(|output| results.outputs[output] = Some(fault));
        results.remark = Some(if purpose == Purpose::Identify {
            format!("this is not the instrument that the protocol is for: {detail}")
        } else {
            detail
        });
        self.is_in_doubt |= !self.script.resync.is_empty();
        match purpose {
            Purpose::Identify => Verdict::WrongInstrument,
            Purpose::Prepare | Purpose::SetUp(_) => Verdict::OutOfStep,
            _ if fault == Fault::ERROR_REPLY => Verdict::Accepted,
            _ => Verdict::Doubtful,
        }
    }

    fn is_rival_reply(&self, frame: &[u8]) -> bool {
        let (protocol, last) = (
            &self.instrument.protocol,
            self.next
                .checked_sub(1)
                .and_then(|last| self.script.read.get(last)),
        );
        last.is_some_and(|exchange| {
            matches!(exchange.purpose, Purpose::Read(read) if protocol.read_values(&protocol.reads[read], &exchange.order, frame, &mut Captured::default()).is_ok())
        })
    }

    fn is_in_step(&self) -> bool {
        !self.is_in_doubt && !self.setup_was_refused
    }

    fn writes_at_once(&self) -> bool {
        let protocol = &self.instrument.protocol;
        !protocol.echo
            && protocol.pause.is_zero()
            && self
                .script
                .write
                .iter()
                .all(|exchange| exchange.command.replies.is_empty())
    }

    fn encode_outputs(&self, outputs: &[f64], bytes: &mut Vec<u8>) {
        self.encode_blind(&self.script.write, outputs, bytes);
    }

    fn encode_shutdown(&self, bytes: &mut Vec<u8>) {
        self.encode_blind(&self.script.shutdown, &[], bytes);
    }
}
