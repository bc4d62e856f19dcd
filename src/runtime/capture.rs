//! Readings from the bytes alone, with no driver: from a recording, or from another program's capture.

use std::fmt;
use std::io::{self, BufRead};
use std::time::Duration;

use super::Observer;
use super::offline::Transcriber;
use crate::protocol::{Decoder, Direction, Findings, Framer, Instrument};
use crate::record::journal::Entry;
use crate::scan::{Calendar, Event, Mark, Plan};
use crate::signal::{Reading, Time};

/// Decodes the traffic of a run, port by port.
pub struct Tap {
    framers: Vec<Framer>,
    /// For each instrument, its port and its decoder.
    decoders: Vec<(usize, Box<dyn Decoder>)>,
}

impl Tap {
    pub fn new(plan: &Plan) -> Self {
        Self {
            framers: plan
                .ports()
                .map(|(_, link)| Framer::new(link.framing.clone()))
                .collect(),
            decoders: plan
                .devices
                .iter()
                .map(|device| (device.port, device.instrument.decoder()))
                .collect(),
        }
    }

    /// `findings` is told which instrument each finding is from.
    pub fn take(&mut self, entry: Entry, findings: &mut impl DeviceFindings) {
        let mut each_on =
            |port: usize, act: &mut dyn FnMut(&mut dyn Decoder, &mut dyn Findings)| {
                for (device, (_, decoder)) in self
                    .decoders
                    .iter_mut()
                    .enumerate()
                    .filter(|(_, (own, _))| *own == port)
                {
                    findings.select(device);
                    act(decoder.as_mut(), findings);
                }
            };
        match entry {
            Entry::Sent { port, bytes } => each_on(port, &mut |decoder, findings| {
                decoder.request(bytes, findings)
            }),
            Entry::Event(Event::Received { port, mut bytes }) => {
                while self.framers[port].take(&mut bytes) {
                    each_on(port, &mut |decoder, findings| {
                        decoder.reply(self.framers[port].frame(), findings)
                    });
                }
            }
            Entry::Mark(Mark::Timeout { port })
            | Entry::Event(Event::Opened { port } | Event::Lost { port, .. }) => {
                let is_new_stream = !matches!(entry, Entry::Mark(_));
                each_on(port, &mut |decoder, _| {
                    if is_new_stream {
                        decoder.begin_stream()
                    } else {
                        decoder.forget_request()
                    }
                });
                if is_new_stream {
                    self.framers[port].clear();
                }
            }
            _ => {}
        }
    }

    fn begin_streams(&mut self) {
        self.framers.iter_mut().for_each(Framer::clear);
        self.decoders
            .iter_mut()
            .for_each(|(_, decoder)| decoder.begin_stream());
    }

    fn forget_requests(&mut self) {
        self.decoders
            .iter_mut()
            .for_each(|(_, decoder)| decoder.forget_request());
    }
}

pub trait DeviceFindings: Findings {
    fn select(&mut self, device: usize);
}

/// Hands each command and reply, with its meaning in words, to a function.
pub struct Explainer<F> {
    device: usize,
    tell: F,
}

impl<F: FnMut(usize, Direction, &[u8], fmt::Arguments)> Explainer<F> {
    pub fn new(tell: F) -> Self {
        Self { device: 0, tell }
    }
}

impl<F: FnMut(usize, Direction, &[u8], fmt::Arguments)> Findings for Explainer<F> {
    fn explain(&mut self, direction: Direction, bytes: &[u8], meaning: fmt::Arguments) {
        (self.tell)(self.device, direction, bytes, meaning);
    }
}

impl<F: FnMut(usize, Direction, &[u8], fmt::Arguments)> DeviceFindings for Explainer<F> {
    fn select(&mut self, device: usize) {
        self.device = device;
    }
}

/// Rebuilds a recording's rows from its bytes and its scan marks. It does not matter how the driver behaved.
pub struct Passive {
    tap: Tap,
    collector: Collector,
    calendar: Calendar,
    scan: Option<(u64, Time)>,
    is_paced_by_talker: bool,
}

struct Collector {
    rows: Transcriber,
    device: usize,
    /// For each instrument, whether its readings count now. One that only talks is heard between scans too.
    is_reading: Vec<bool>,
    talks: Vec<bool>,
    is_writing: bool,
}

impl Findings for Collector {
    fn input(&mut self, input: usize, reading: Reading) {
        if self.is_reading[self.device] {
            self.rows.input(self.device, input, reading);
        }
    }

    fn output(&mut self, output: usize, value: f64) {
        if self.is_writing {
            self.rows.output(self.device, output, value);
        }
    }
}

impl DeviceFindings for Collector {
    fn select(&mut self, device: usize) {
        self.device = device;
    }
}

impl Passive {
    pub fn new(plan: &Plan) -> Self {
        let talks: Vec<bool> = plan
            .devices
            .iter()
            .map(|device| device.instrument.link().talks_unasked)
            .collect();
        let collector = Collector {
            rows: Transcriber::new(plan),
            device: 0,
            is_reading: talks.clone(),
            talks,
            is_writing: false,
        };
        Self {
            tap: Tap::new(plan),
            collector,
            calendar: Calendar::default(),
            scan: None,
            is_paced_by_talker: plan.is_paced_by_talker(),
        }
    }

    /// `None` stands for entries that are lost.
    pub fn take(&mut self, read: Option<(Time, Entry)>, observer: &mut dyn Observer) {
        let Some((now, entry)) = read else {
            self.tap.begin_streams();
            return self.drop_scan();
        };
        let collector = &mut self.collector;
        match entry {
            Entry::Event(Event::Clock(wall)) => self.calendar.set_wall(now, wall),
            Entry::Mark(Mark::ScanBegins(scan)) => {
                self.calendar.origin.get_or_insert(now);
                self.scan = Some((scan, now));
                collector.is_reading.fill(true);
                // A reply to an earlier scan's request is not this scan's reading.
                self.tap.forget_requests();
            }
            Entry::Mark(Mark::InputsRead) => {
                collector.is_reading.fill(false);
                collector.is_writing = true;
                self.scan = self
                    .scan
                    .map(|(scan, at)| (scan, if self.is_paced_by_talker { now } else { at }));
            }
            Entry::Mark(Mark::ScanEnds) => {
                if let Some((scan, at)) = self.scan {
                    collector.rows.end_row(scan, at, self.calendar, observer);
                }
                self.drop_scan();
            }
            _ => self.tap.take(entry, collector),
        }
    }

    fn drop_scan(&mut self) {
        self.scan = None;
        self.collector.rows.clear();
        self.collector.is_reading.clone_from(&self.collector.talks);
        self.collector.is_writing = false;
    }
}

/// Decodes a foreign capture, in which commands and replies may be mixed. `flush` is called after each read.
pub fn decode<F: Findings>(
    instrument: &dyn Instrument,
    mut input: impl BufRead,
    findings: &mut F,
    mut flush: impl FnMut(&mut F) -> io::Result<()>,
) -> io::Result<()> {
    let (mut framer, mut decoder) = (
        Framer::new(instrument.link().framing.with_any_line_ending()),
        instrument.decoder(),
    );
    loop {
        let mut bytes = input.fill_buf()?;
        let length = bytes.len();
        while framer.take(&mut bytes) {
            decode_line(decoder.as_mut(), framer.frame(), true, findings);
        }
        if length == 0 {
            if framer.is_in_mid_frame() {
                decode_line(decoder.as_mut(), framer.frame(), false, findings);
            }
            return flush(findings);
        }
        input.consume(length);
        flush(findings)?;
    }
}

fn decode_line(
    decoder: &mut dyn Decoder,
    line: &[u8],
    is_ended: bool,
    findings: &mut dyn Findings,
) {
    let (request, reply) = line.split_at(decoder.request_length(line));
    if !request.is_empty() {
        decoder.captured_request(request, findings);
    }
    match (reply.is_empty() && !request.is_empty(), is_ended) {
        (true, _) => {}
        (false, true) => decoder.reply(reply, findings),
        (false, false) => decoder.unended_reply(reply, findings),
    }
}

/// Turns a foreign capture's passes over the channels into rows. It has no times, so they are a period apart.
pub struct Rounds<O> {
    rows: Transcriber,
    device: usize,
    period: Duration,
    scan: u64,
    pub observer: O,
}

impl<O: Observer> Rounds<O> {
    pub fn new(plan: &Plan, device: usize, observer: O) -> Self {
        let period = if plan.period.is_zero() {
            plan.shortest_period()
        } else {
            plan.period
        };
        Self {
            rows: Transcriber::new(plan),
            device,
            period,
            scan: 0,
            observer,
        }
    }
}

impl<O: Observer> Findings for Rounds<O> {
    fn next_round(&mut self) {
        if self.rows.has_readings() {
            let at = Time::from_micros(self.scan.saturating_mul(self.period.as_micros() as u64));
            let mut calendar = Calendar::default();
            calendar.origin = Some(Time::ZERO);
            self.rows
                .end_row(self.scan, at, calendar, &mut self.observer);
            self.scan += 1;
        }
    }

    fn input(&mut self, input: usize, reading: Reading) {
        self.rows.input(self.device, input, reading);
    }

    fn output(&mut self, output: usize, value: f64) {
        self.rows.output(self.device, output, value);
    }
}
