//! The emulated coupler and its four cards.

use super::codec::{Command, ErrorCode, Frame, Parsed, REPLY_LENGTH, RelayWord};
use super::voltmeter::{Scanner, Voltmeter};
use super::{Coupler, CouplerOutput};
use crate::protocol::{Emulator, Surroundings, Upset};
use crate::signal::Time;

type ReplyBytes = [u8; REPLY_LENGTH];

/// The coupler's [`Emulator`], which parses commands byte by byte and obeys them.
pub struct CouplerEmulator {
    coupler: Coupler,
    voltmeter: Voltmeter,
    scanner: Scanner,
    cards: Cards,
    /// The bytes of a command that is not complete yet.
    pending: Vec<u8>,
    spoil: Option<ErrorCode>,
    is_device_dead: bool,
    reply: Vec<u8>,
}

/// All that `COF` resets.
#[derive(Default)]
struct Cards {
    connected: bool,
    /// The voltmeter's last reading, and when its conversion ends.
    reading: Option<(ReplyBytes, Time)>,
    /// The word on the data bus, and since when.
    bus: Option<(ReplyBytes, Time)>,
    /// The time-sharing card takes the next word on the bus, or every word.
    taking: bool,
    transferring: bool,
    /// The words that the time-sharing card has taken, and holds until the host releases them.
    held: Vec<(ReplyBytes, Time)>,
    scanner_takes_words: bool,
    /// The coupler waits for a response that does not come, and obeys nothing but `COF`.
    is_stalled: bool,
}

impl CouplerEmulator {
    pub fn new(coupler: Coupler, seed: u64) -> Self {
        let (voltmeter, scanner) = (
            Voltmeter::new(seed),
            Scanner::from_panel(coupler.last_channel),
        );
        Self {
            coupler,
            voltmeter,
            scanner,
            cards: Cards::default(),
            pending: Vec::new(),
            spoil: None,
            is_device_dead: false,
            reply: Vec::new(),
        }
    }

    /// Returns the time at which the coupler can take the next command: `O` and `I` make it wait.
    fn obey(&mut self, command: Command, at: Time, world: &mut dyn Surroundings) -> Time {
        let cards = &mut self.cards;
        match command {
            Command::Connect => cards.connected = true,
            _ if !cards.connected => {}
            Command::Disconnect => self.reset(at, world),
            _ if cards.is_stalled => {}
            Command::RunProgram => {
                let program = [
                    Command::PrepareToTake,
                    Command::TakeReading,
                    Command::PutOnBus,
                    Command::TakeControl,
                ];
                return program
                    .into_iter()
                    .fold(at, |at, command| self.obey(command, at, world));
            }
            Command::PrepareToTake => cards.taking = true,
            Command::StartTransfer | Command::StopTransfer => {
                cards.transferring = command == Command::StartTransfer
            }
            // The host is the only source of commands here, so control never leaves its card.
            Command::TakeControl => {}
            Command::TakeReading => {
                self.cards.reading =
                    Some((self.read(at, world), at + self.coupler.dialect.conversion))
            }
            Command::PutOnBus | Command::PutOnBusIfReady => {
                let waits = command == Command::PutOnBus;
                if let Some((word, ready)) =
                    cards.reading.take_if(|(_, ready)| waits || *ready <= at)
                {
                    cards.bus = Some((word, ready));
                    if std::mem::take(&mut cards.taking) || cards.transferring {
                        cards.hold_bus();
                    }
                    return at.max(ready);
                }
            }
            Command::SendWord => cards.hold_bus(),
            Command::Release => self.release(at, world),
            Command::StartScannerWords | Command::StopScannerWords => {
                cards.scanner_takes_words = command == Command::StartScannerWords
            }
            Command::ScannerWord(_) if !cards.scanner_takes_words => {}
            Command::SetUpScanner(setup) | Command::ScannerWord(setup) => {
                self.scanner.set_up(&self.coupler.dialect, setup)
            }
            Command::SetRelays(word) => self.set_relays(word, at, world),
            Command::SetRelaysAndWait(word) => {
                self.set_relays(word, at, world);
                self.cards.is_stalled = self.is_device_dead;
                return at + self.coupler.handshake_time();
            }
        }
        at
    }

    fn read(&mut self, at: Time, world: &mut dyn Surroundings) -> ReplyBytes {
        let dialect = &self.coupler.dialect;
        let channel = self.scanner.step(dialect);
        let volts = self
            .coupler
            .inputs_on(channel)
            .next()
            .map_or(0.0, |input| world.sense(input, at));
        let (range, counts) = self.voltmeter.measure(dialect, self.scanner.range, volts);
        let good = dialect.frame(channel, range, counts);
        let Some(code) = self.spoil.take() else {
            return good.encode();
        };
        let frame = match code {
            ErrorCode::BadCharacter => {
                return good
                    .encode()
                    .map(|byte| if byte == b',' { b';' } else { byte });
            }
            ErrorCode::WrongChannel => Frame {
                channel: 99,
                ..good
            },
            ErrorCode::BadRange => Frame { range: 7, ..good },
            ErrorCode::BadStatus => Frame {
                status: (0..=9)
                    .rev()
                    .find(|digit| !dialect.status.contains(digit))
                    .unwrap_or(9),
                ..good
            },
            ErrorCode::BadOverrange => Frame {
                magnitude: good.magnitude + 20_000,
                ..good
            },
            ErrorCode::SignContradictsStatus => Frame {
                negative: !good.negative,
                ..good
            },
            ErrorCode::PositiveOverload => dialect.frame(channel, range, i32::MAX),
            ErrorCode::NegativeOverload => dialect.frame(channel, range, -i32::MAX),
        };
        frame.encode()
    }

    fn release(&mut self, at: Time, world: &mut dyn Surroundings) {
        for (word, ready) in self.cards.held.drain(..) {
            self.reply.clear();
            self.reply.extend_from_slice(&word);
            self.reply
                .extend_from_slice(&self.coupler.dialect.reply_ending);
            self.coupler.add_parity(&mut self.reply);
            // The 1973 report's 2.5 s per reading counts the release character after the conversion, not during it.
            world.say(&self.reply, at.max(ready + self.coupler.link.wire_time(1)));
        }
    }

    fn set_relays(&mut self, word: RelayWord, at: Time, world: &mut dyn Surroundings) {
        self.coupler
            .outputs_of(word)
            .for_each(|(output, value)| world.drive(output, value, at));
    }

    /// The relays drop. Without a strobe, the D/A channels keep what they have.
    fn reset(&mut self, at: Time, world: &mut dyn Surroundings) {
        self.cards = Cards::default();
        let relays = self
            .coupler
            .outputs
            .iter()
            .enumerate()
            .filter(|(_, output)| matches!(output, CouplerOutput::Relay(_)));
        relays.for_each(|(output, _)| world.drive(output, 0.0, at));
    }
}

impl Cards {
    fn hold_bus(&mut self) {
        const MOST_WORDS: usize = 50;
        // Outside a transfer the card has room for one word, and a new one replaces it.
        if !self.transferring || self.held.len() == MOST_WORDS {
            self.held.clear();
        }
        self.held.extend(self.bus.take());
    }
}

impl Emulator for CouplerEmulator {
    fn receive(&mut self, byte: u8, at: Time, world: &mut dyn Surroundings) -> Time {
        let byte = byte & 0x7f;
        if self.pending.is_empty() && self.coupler.dialect.skipped.contains(&byte) {
            return at;
        }
        self.pending.push(byte);
        let mut goes_on = at;
        while !self.pending.is_empty() {
            match self.coupler.dialect.parse_stream(&self.pending) {
                Parsed::Incomplete => break,
                Parsed::Invalid => _ = self.pending.remove(0),
                Parsed::Whole(command, length) => {
                    self.pending.drain(..length);
                    goes_on = self.obey(command, goes_on, world);
                }
            }
        }
        goes_on
    }

    fn upset(&mut self, upset: Upset, at: Time, world: &mut dyn Surroundings) {
        match upset {
            // The coupler's cards have no identity, and no way to refuse a write.
            Upset::NoResponse(begins) => {
                self.is_device_dead = begins;
                self.cards.is_stalled &= begins;
            }
            Upset::Trip(output) => world.drive(output, 0.0, at),
            Upset::PowerCycle => {
                self.cards = Cards::default();
                self.scanner = Scanner::from_panel(self.coupler.last_channel);
                self.pending.clear();
                (0..self.coupler.outputs.len()).for_each(|output| world.drive(output, 0.0, at));
            }
            Upset::ErrorCode(number) => {
                self.spoil = ErrorCode::ALL
                    .into_iter()
                    .find(|code| code.number() == number)
            }
            Upset::OutOfStep => _ = self.scanner.step(&self.coupler.dialect),
            _ => {}
        }
    }
}
