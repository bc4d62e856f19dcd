//! Goes through a job's exchanges, and reads their replies.

use super::grammar::{Purpose, Rejection};
use super::script::{Exchange, Script};
use super::template::{Captured, List};
use super::{TextInstrument, Used, prologix};
use crate::protocol::held::Held;
use crate::protocol::{Delivery, Driver, Job, Reception, Step, Target, Traits, Work};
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
    /// The request whose echo has yet to come.
    echo: Option<Vec<u8>>,
    errors: u32,
    writing: Writing,
    /// One for each output.
    held: Vec<Held>,
    message: Vec<u8>,
    captured: Captured,
    /// A reply has not been as expected, so the instrument may have lost its set-up.
    is_in_doubt: bool,
    setup_was_refused: bool,
    arms_watchdog: bool,
}

/// How far a write has come with one output.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Writing {
    Nothing,
    /// It held a value that alio did not give it. One reply can be spoilt, so it is asked again.
    Rechecking,
    /// It holds what alio left it at, and that is no longer what is wanted.
    Checked {
        output: usize,
    },
    Sent {
        output: usize,
        value: f64,
    },
}

impl TextDriver {
    pub fn new(instrument: TextInstrument) -> Self {
        Self {
            script: Script::new(&instrument),
            job: Job::Shutdown,
            next: 0,
            echo: None,
            errors: 0,
            writing: Writing::Nothing,
            held: vec![Held::default(); instrument.outputs.len()],
            message: Vec::new(),
            captured: Captured::default(),
            is_in_doubt: false,
            setup_was_refused: false,
            arms_watchdog: true,
            instrument,
        }
    }

    fn is_needed(&self, exchange: &Exchange, work: &Work) -> bool {
        let target = exchange.output.map(|output| (output, work.outputs[output]));
        match (exchange.purpose, target) {
            (Purpose::ReadBack(_) | Purpose::ErrorQueue, _) if work.is_blind => false,
            (Purpose::ReadBack(_), Some((_, target))) if exchange.is_check => target.is_due,
            (Purpose::ReadBack(_), Some((own, _))) => {
                matches!(self.writing, Writing::Sent { output, .. } if output == own)
            }
            (Purpose::Write(write), Some((output, target)))
                if self.instrument.protocol.writes[write].only_on_change =>
            {
                // Unchecked, any other value than the safe one could undo the instrument's own trip.
                let may_skip_check = target.is_safe && target.delivery != Delivery::Confirmed;
                target.is_due && (self.writing == Writing::Checked { output } || may_skip_check)
            }
            (Purpose::Write(_), Some((_, target))) => target.is_due,
            // While an output may be on, the watchdog is its last guard.
            (Purpose::Watchdog, _) if self.job == Job::Shutdown => {
                !work.is_blind && work.outputs.iter().all(is_made_safe)
            }
            (Purpose::Watchdog, _) => self.arms_watchdog,
            _ => true,
        }
    }

    fn take_values(&mut self, read: usize, frame: &[u8], work: &mut Work) -> Result<(), Rejection> {
        let protocol = &self.instrument.protocol;
        let exchange = &self.script.read[self.next - 1];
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
            for input in self.instrument.inputs_on(Used {
                group: read,
                channel: *channel,
            }) {
                work.inputs[input] = reading;
            }
        }
        outcome
    }

    /// An entry of the error queue may be about any command of this job, so it puts all of them in doubt.
    fn take_error(&mut self, frame: &[u8], work: &mut Work) {
        work.remark = Some(format!("it reports {}", escape(frame)));
        if self.job == Job::Write {
            for target in &mut work.outputs {
                if matches!(target.delivery, Delivery::Sent | Delivery::Confirmed) {
                    target.delivery = Delivery::Failed(Fault::ERROR_REPLY);
                }
            }
        } else {
            self.setup_was_refused = true;
        }
        self.errors += 1;
        self.next -= usize::from(self.errors < MOST_ERRORS);
    }

    /// Takes the read-back that comes before a write.
    fn take_check(&mut self, write: usize, output: usize, target: &mut Target) {
        let write = &self.instrument.protocol.writes[write];
        let found = self.captured.values[0];
        let is_explained = self.held[output].explains(found, write.tolerance);
        if !is_explained && self.writing != Writing::Rechecking {
            self.writing = Writing::Rechecking;
            self.next -= 1;
            return;
        }
        self.held[output] = Held::exactly(found);
        self.writing = Writing::Nothing;
        if !is_explained {
            target.delivery = Delivery::Tripped { found };
        } else if write.has_taken(target.value, &[found]) {
            target.delivery = Delivery::Confirmed;
        } else {
            self.writing = Writing::Checked { output };
        }
    }

    /// Takes the answer to a write, or the read-back after it.
    fn take_answer(&mut self, purpose: Purpose, output: usize, target: &mut Target) {
        let (Purpose::Write(write) | Purpose::ReadBack(write), Writing::Sent { value, .. }) =
            (purpose, self.writing)
        else {
            return;
        };
        let write = &self.instrument.protocol.writes[write];
        let is_read_back = matches!(purpose, Purpose::ReadBack(_));
        if is_read_back {
            self.held[output] = Held::exactly(self.captured.values[0]);
        }
        if !write.has_taken(value, &self.captured.values) {
            target.delivery = Delivery::Failed(Fault::NOT_TAKEN);
        } else if value == target.value
            && (is_read_back || write.read_back.is_none() && write.command.wait.is_none())
        {
            target.delivery = Delivery::Confirmed;
        }
    }
}

fn is_made_safe(target: &Target) -> bool {
    !target.is_due || matches!(target.delivery, Delivery::Sent | Delivery::Confirmed)
}

impl Driver for TextDriver {
    fn traits(&self) -> Traits {
        let protocol = &self.instrument.protocol;
        let resets = |exchange: &Exchange| {
            let mut message = Vec::new();
            exchange.render(&self.instrument, 0.0, &mut message);
            protocol.is_reset(&message)
        };
        let is_unanswered = |exchange: &Exchange| exchange.command.replies.is_empty();
        Traits {
            can_identify: protocol.identify.is_some(),
            can_probe: !self.script.probe.is_empty(),
            connect_resets_outputs: !self.instrument.outputs.is_empty()
                && self.script.connect.iter().any(resets),
            writes_at_once: !protocol.echo
                && protocol.pause.is_zero()
                && self.script.write.iter().all(is_unanswered),
            watchdog: protocol
                .watchdog
                .as_ref()
                .filter(|_| !self.script.feed.is_empty())
                .map(|watchdog| watchdog.timeout),
        }
    }

    fn start(&mut self, job: Job) {
        self.job = job;
        self.next = 0;
        self.errors = 0;
        self.writing = Writing::Nothing;
        if matches!(job, Job::Connect | Job::Resync) {
            self.is_in_doubt = false;
            self.setup_was_refused = false;
        }
    }

    fn next(&mut self, request: &mut Vec<u8>, work: &mut Work) -> Step {
        let instrument = &self.instrument;
        if self.next == 0 && self.job == Job::Connect && instrument.link.bus_address.is_some() {
            request.extend_from_slice(prologix::SETTINGS);
        }
        let mut rest = self.script.of(self.job).iter().enumerate().skip(self.next);
        let Some((at, exchange)) = rest.find(|(_, exchange)| self.is_needed(exchange, work)) else {
            return Step::Done;
        };
        self.next = at + 1;
        if self.job == Job::Read && instrument.link.talks_unasked {
            return Step::Listen;
        }
        let mut value = 0.0;
        if let (Purpose::Write(write), Some(output)) = (exchange.purpose, exchange.output) {
            let target = &mut work.outputs[output];
            value = target.value;
            self.writing = Writing::Sent { output, value };
            self.held[output].sent(value);
            if !instrument.protocol.writes[write].must_be_answered()
                && target.delivery == Delivery::Pending
            {
                target.delivery = Delivery::Sent;
            }
        }
        self.message.clear();
        exchange.render(instrument, value, &mut self.message);
        let wants_reply = instrument.protocol.echo || !exchange.command.replies.is_empty();
        instrument.encode(&self.message, wants_reply, request);
        self.echo = instrument.protocol.echo.then(|| self.message.clone());
        if wants_reply {
            exchange.command.wait.map_or(Step::Ask, Step::AskBriefly)
        } else {
            Step::Send
        }
    }

    fn reply(&mut self, frame: &[u8], work: &mut Work) -> Reception {
        let protocol = self.instrument.protocol.clone();
        let Some(exchange) = self
            .next
            .checked_sub(1)
            .and_then(|last| self.script.of(self.job).get(last))
        else {
            return Reception::Stray;
        };
        if self.echo.take_if(|echo| echo == frame).is_some() {
            return if exchange.command.replies.is_empty() {
                Reception::Accepted
            } else {
                Reception::Stray
            };
        }
        // Before the echo, nothing can be the reply to this request.
        if self.echo.is_some() || protocol.is_filler(&exchange.command, frame) {
            return Reception::Stray;
        }
        if self.job == Job::Probe {
            return Reception::Accepted;
        }
        let Exchange {
            purpose,
            output,
            is_check,
            ..
        } = *exchange;
        let outcome = match purpose {
            Purpose::Read(read) => self.take_values(read, frame, work),
            _ => protocol.read_reply(
                &exchange.command,
                &List::default(),
                exchange.channel(&self.instrument),
                frame,
                &mut self.captured,
            ),
        };
        let Rejection { fault, detail } = match (outcome, purpose) {
            (Err(_), Purpose::ErrorQueue) => {
                self.take_error(frame, work);
                return Reception::Accepted;
            }
            (Err(rejection), _) => rejection,
            (Ok(()), _) => {
                match (purpose, output) {
                    (Purpose::Identify, _) => work.is_identified = true,
                    (Purpose::ReadBack(write), Some(output)) if is_check => {
                        self.take_check(write, output, &mut work.outputs[output])
                    }
                    (_, Some(output)) => {
                        self.take_answer(purpose, output, &mut work.outputs[output])
                    }
                    _ => {}
                }
                return Reception::Accepted;
            }
        };
        if let Some(output) = output {
            work.outputs[output].delivery = Delivery::Failed(fault);
        }
        work.remark = Some(if purpose == Purpose::Identify {
            format!("this is not the instrument that the protocol is for: {detail}")
        } else {
            detail
        });
        self.is_in_doubt |= !self.script.resync.is_empty();
        match purpose {
            Purpose::Identify => Reception::WrongInstrument,
            Purpose::Prepare | Purpose::SetUp(_) | Purpose::Watchdog | Purpose::Stop => {
                Reception::OutOfStep
            }
            _ if fault == Fault::ERROR_REPLY => Reception::Accepted,
            _ => Reception::Doubtful,
        }
    }

    fn is_rival_reply(&self, frame: &[u8]) -> bool {
        let protocol = &self.instrument.protocol;
        let last = self
            .next
            .checked_sub(1)
            .and_then(|last| self.script.read.get(last));
        let Some(Exchange {
            purpose: Purpose::Read(read),
            order,
            ..
        }) = last
        else {
            return false;
        };
        protocol
            .read_values(
                &protocol.reads[*read],
                order,
                frame,
                &mut Captured::default(),
            )
            .is_ok()
    }

    fn is_in_step(&self) -> bool {
        !self.is_in_doubt && !self.setup_was_refused
    }

    fn write_at_once(&self, outputs: &mut [Target], bytes: &mut Vec<u8>) {
        let mut message = Vec::new();
        for (exchange, target) in self.script.write.iter().zip(outputs) {
            if target.is_due {
                message.clear();
                exchange.render(&self.instrument, target.value, &mut message);
                self.instrument.encode(&message, false, bytes);
                target.delivery = Delivery::Sent;
            }
        }
    }

    fn recall(&mut self, output: usize, value: f64) {
        self.held[output] = Held::exactly(value);
    }

    fn leave_watchdog_alone(&mut self) {
        self.arms_watchdog = false;
    }
}
