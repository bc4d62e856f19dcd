//! What each scan read and sent, as far as its bytes show. It does not matter how the driver asked.

use std::collections::VecDeque;
use std::time::Duration;

use index_vec::IndexVec;

use super::{DeviceFindings, Tap};
use crate::protocol::{Findings, Framer, Observation};
use crate::record::journal::Entry;
use crate::scan::{DeviceId, Event, InputId, Mark, OutputId, Plan, PortId};
use crate::signal::{Fault, Reading, Time};

/// After this many timeouts in a row, a scan does not wait for an instrument.
const SILENCES: u32 = 2;

/// Works out each scan's readings and outputs from the recorded traffic alone.
pub struct Witness {
    tap: Tap,
    seen: SeenTraffic,
    /// One for each instrument that talks unasked.
    talkers: Vec<SeenTalker>,
}

/// What the traffic has shown so far about the running scan and each instrument.
struct SeenTraffic {
    /// The running scan's readings and outputs, in the plan's order and in their channels' units.
    raw: IndexVec<InputId, Reading>,
    sent: IndexVec<OutputId, Reading>,
    instruments: IndexVec<DeviceId, SeenInstrument>,
    selected: DeviceId,
    is_writing: bool,
}

/// One instrument's state, as far as its traffic shows it.
#[derive(Default)]
struct SeenInstrument {
    port: PortId,
    inputs: Vec<InputId>,
    outputs: Vec<OutputId>,
    has_own_period: bool,
    is_open: bool,
    is_identified: bool,
    is_wrong: bool,
    silences: u32,
    /// The instrument's replies count as readings of the running scan.
    is_reading: bool,
    /// The instrument gave a reading in the bytes that came last.
    has_just_replied: bool,
    is_being_set_up: bool,
    refused_set_up: bool,
}

/// A talker's lines. A scan uses the newest line once, if it is no older than the timeout.
struct SeenTalker {
    device: DeviceId,
    timeout: Duration,
    framer: Framer,
    is_aligned: bool,
    heard_at: Time,
    /// Lines that arrived in one read. Each can begin a scan of its own.
    together: VecDeque<Vec<u8>>,
    newest: Option<(Time, Vec<u8>)>,
}

impl Witness {
    pub fn new(plan: &Plan) -> Self {
        let instruments = plan.devices.iter().map(|device| SeenInstrument {
            port: device.port,
            inputs: device.inputs.clone(),
            outputs: device.outputs.clone(),
            has_own_period: device.period.is_some(),
            is_open: true,
            ..SeenInstrument::default()
        });
        let links = plan
            .devices
            .iter_enumerated()
            .map(|(id, device)| (id, device.instrument.link()));
        let talkers = links
            .filter(|(_, link)| link.talks_unasked)
            .map(|(device, link)| SeenTalker {
                device,
                timeout: link.timeout,
                framer: Framer::new(link.framing.clone()),
                is_aligned: false,
                heard_at: Time::ZERO,
                together: VecDeque::new(),
                newest: None,
            });
        Self {
            tap: Tap::new(plan),
            seen: SeenTraffic {
                raw: index_vec::index_vec![Err(Fault::NO_VALUE); plan.inputs.len()],
                sent: index_vec::index_vec![Err(Fault::NOT_SENT); plan.outputs.len()],
                instruments: instruments.collect(),
                selected: DeviceId::default(),
                is_writing: false,
            },
            talkers: talkers.collect(),
        }
    }

    /// The running scan's readings, which are complete from [`Mark::InputsRead`] on.
    pub fn raw(&mut self) -> &mut [Reading] {
        &mut self.seen.raw.raw
    }

    /// The readings and the outputs, which are whole at [`Mark::ScanEnds`].
    pub fn scan(&self) -> (&[Reading], &[Reading]) {
        (&self.seen.raw.raw, &self.seen.sent.raw)
    }

    /// Some entries are lost, so nothing that was under way can be trusted.
    pub fn lose_track(&mut self) {
        for (device, instrument) in self.seen.instruments.iter_mut_enumerated() {
            self.tap.decoder(device).begin_stream();
            instrument.is_reading = false;
        }
        for talker in &mut self.talkers {
            talker.begin_stream();
        }
    }

    pub fn take(&mut self, now: Time, entry: Entry) {
        if let Entry::Event(_) = entry {
            for talker in &mut self.talkers {
                let last = talker.together.drain(..).next_back();
                talker.newest = last
                    .map(|line| (talker.heard_at, line))
                    .or(talker.newest.take());
            }
            for instrument in &mut self.seen.instruments {
                instrument.has_just_replied = false;
            }
        }
        match entry {
            Entry::Mark(Mark::ScanBegins(_)) => self.begin_scan(),
            Entry::Mark(Mark::InputsRead) => self.end_reading(),
            Entry::Mark(Mark::ScanEnds) => self.end_writing(),
            Entry::Mark(Mark::Timeout { port }) => self.time_out(port),
            Entry::Event(Event::Opened { port, .. }) => self.open_or_close(port, true),
            Entry::Event(Event::Lost { port, .. }) => self.open_or_close(port, false),
            _ => {}
        }
        let is_from_talker = match entry {
            Entry::Event(Event::Received { port, bytes }) => self.hear_talker(now, port, bytes),
            _ => false,
        };
        if !is_from_talker {
            self.tap.take(entry, &mut self.seen);
        }
        self.read_talkers(now);
    }

    fn begin_scan(&mut self) {
        self.seen.raw.raw.fill(Err(Fault::NO_VALUE));
        for device in self.seen.instruments.indices() {
            // A reply to an earlier scan's request is not this scan's reading.
            self.tap.decoder(device).forget_readings();
            let excuse = self.seen.instruments[device].excuse();
            if let Some(excuse) = excuse {
                self.seen.end_read(device, excuse);
            }
            // A silent instrument may have replied between two scans, and is then asked again.
            self.seen.instruments[device].is_reading = matches!(excuse, None | Some(Fault::SILENT));
        }
    }

    fn end_reading(&mut self) {
        for device in self.seen.instruments.indices() {
            let is_talker = self.talkers.iter().any(|talker| talker.device == device);
            let is_late = is_talker || self.tap.decoder(device).awaits_reply();
            self.seen.end_read(
                device,
                if is_late {
                    Fault::LATE
                } else {
                    Fault::OUT_OF_STEP
                },
            );
        }
        self.seen.sent.raw.fill(Err(Fault::NOT_SENT));
        self.seen.is_writing = true;
    }

    fn end_writing(&mut self) {
        self.seen.is_writing = false;
        for (device, instrument) in self.seen.instruments.iter_enumerated() {
            let is_unanswered = self.tap.decoder(device).awaits_answer_to_write();
            let unsent = if instrument.has_own_period {
                Fault::NOT_DUE
            } else {
                Fault::NOT_SENT
            };
            for output in &instrument.outputs {
                let sent = &mut self.seen.sent[*output];
                if is_unanswered || *sent == Err(Fault::NOT_SENT) {
                    *sent = Err(instrument.excuse().unwrap_or(unsent));
                }
            }
        }
    }

    fn time_out(&mut self, port: PortId) {
        let on_port = |device: &DeviceId| self.seen.instruments[*device].port == port;
        let devices: Vec<DeviceId> = self.seen.instruments.indices().filter(on_port).collect();
        let awaited = devices
            .iter()
            .find(|device| self.tap.decoder(**device).awaits_reply());
        let Some(&device) = awaited.or(devices.first()) else {
            return;
        };
        let instrument = &mut self.seen.instruments[device];
        instrument.silences += 1;
        if self.tap.decoder(device).awaits_answer_to_write() {
            self.seen.spoil_outputs(device, Fault::TIMEOUT);
        } else if instrument.silences >= SILENCES || !instrument.is_being_set_up {
            self.seen.end_read(device, Fault::TIMEOUT);
        }
    }

    fn open_or_close(&mut self, port: PortId, is_open: bool) {
        for device in self.seen.instruments.indices() {
            let instrument = &mut self.seen.instruments[device];
            if instrument.port != port {
                continue;
            }
            instrument.is_open = is_open;
            instrument.is_identified = false;
            instrument.is_wrong = false;
            instrument.silences = 0;
            if !is_open {
                self.seen.end_read(device, Fault::PORT_LOST);
            }
            for talker in self
                .talkers
                .iter_mut()
                .filter(|talker| talker.device == device)
            {
                talker.begin_stream();
            }
        }
    }

    /// False if there is no talker on this port.
    fn hear_talker(&mut self, now: Time, port: PortId, mut bytes: &[u8]) -> bool {
        let instruments = &mut self.seen.instruments;
        let Some(talker) = self
            .talkers
            .iter_mut()
            .find(|talker| instruments[talker.device].port == port)
        else {
            return false;
        };
        // The bytes after an outage are not the rest of the line that the outage cut short.
        talker.is_aligned &=
            !talker.framer.is_in_mid_frame() || now - talker.heard_at <= talker.timeout;
        talker.heard_at = now;
        while talker.framer.take(&mut bytes) {
            if std::mem::replace(&mut talker.is_aligned, true) && !talker.framer.frame().is_empty()
            {
                talker.together.push_back(talker.framer.frame().into());
                instruments[talker.device].silences = 0;
            }
        }
        true
    }

    fn read_talkers(&mut self, now: Time) {
        for talker in &mut self.talkers {
            while self.seen.instruments[talker.device].is_reading {
                let newest = talker
                    .newest
                    .take()
                    .filter(|(at, _)| now - *at <= talker.timeout);
                let next = talker.together.pop_front();
                let Some(line) = next.or(newest.map(|(_, line)| line)) else {
                    break;
                };
                self.seen.select(talker.device);
                self.tap
                    .decoder(talker.device)
                    .whole_reply(&line, &mut self.seen);
                let instrument = &mut self.seen.instruments[talker.device];
                instrument.is_reading &= !std::mem::take(&mut instrument.has_just_replied);
            }
        }
    }
}

impl SeenTalker {
    /// Listening can begin in the middle of a line, so the first line is not used.
    fn begin_stream(&mut self) {
        self.framer.clear();
        self.is_aligned = false;
        self.newest = None;
    }
}

impl SeenInstrument {
    /// The fault for which a scan does not even ask the instrument, if there is one.
    fn excuse(&self) -> Option<Fault> {
        match self {
            Self { is_open: false, .. } => Some(Fault::PORT_LOST),
            Self { is_wrong: true, .. } => Some(Fault::WRONG_INSTRUMENT),
            Self {
                silences: SILENCES..,
                ..
            } => Some(Fault::SILENT),
            _ => None,
        }
    }
}

impl SeenTraffic {
    /// Ends the instrument's read. Each of its inputs that has no reading yet gets the fault `cause`.
    fn end_read(&mut self, device: DeviceId, cause: Fault) {
        let instrument = &mut self.instruments[device];
        instrument.is_reading = false;
        for input in &instrument.inputs {
            if self.raw[*input] == Err(Fault::NO_VALUE) {
                self.raw[*input] = Err(cause);
            }
        }
    }

    fn spoil_outputs(&mut self, device: DeviceId, cause: Fault) {
        for output in self.instruments[device]
            .outputs
            .iter()
            .filter(|_| self.is_writing)
        {
            self.sent[*output] = Err(cause);
        }
    }
}

impl Findings for SeenTraffic {
    fn input(&mut self, input: usize, reading: Reading) {
        let instrument = &mut self.instruments[self.selected];
        instrument.silences = 0;
        instrument.is_being_set_up = false;
        if instrument.is_reading {
            instrument.has_just_replied = true;
            self.raw[instrument.inputs[input]] = if instrument.refused_set_up {
                Err(Fault::SET_UP_REFUSED)
            } else {
                reading
            };
        }
    }

    fn output(&mut self, output: usize, value: f64) {
        let instrument = &mut self.instruments[self.selected];
        instrument.is_being_set_up = false;
        let sent = &mut self.sent[instrument.outputs[output]];
        if self.is_writing && (sent.is_ok() || *sent == Err(Fault::NOT_SENT)) {
            *sent = Ok(value);
        }
    }

    fn setting(&mut self, output: usize, value: f64) {
        if self.is_writing {
            self.output(output, value);
        }
    }

    fn observe(&mut self, observation: Observation) {
        let instrument = &mut self.instruments[self.selected];
        match observation {
            Observation::SetUp => {
                instrument.is_being_set_up = true;
                instrument.refused_set_up = false;
            }
            Observation::Reading => instrument.is_being_set_up = false,
            Observation::Identity(is_right) => {
                instrument.is_identified |= is_right;
                instrument.is_wrong = !instrument.is_identified;
            }
            Observation::QueuedError if instrument.is_being_set_up => {
                instrument.refused_set_up = true
            }
            Observation::QueuedError => self.spoil_outputs(self.selected, Fault::ERROR_REPLY),
            Observation::Refusal { output, fault } if self.is_writing => {
                self.sent[instrument.outputs[output]] = Err(fault);
            }
            Observation::RivalReply if instrument.has_just_replied => {
                for input in &instrument.inputs {
                    self.raw[*input] = Err(Fault::RIVAL_REPLY);
                }
            }
            Observation::Refusal { .. } | Observation::RivalReply => {}
        }
    }
}

impl DeviceFindings for SeenTraffic {
    fn select(&mut self, device: DeviceId) {
        self.selected = device;
    }
}
