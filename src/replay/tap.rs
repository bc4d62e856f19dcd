//! Makes sense of a run's traffic, with no driver.

use std::fmt;

use index_vec::IndexVec;

use crate::protocol::{Decoder, Direction, Findings, Framer, Framing};
use crate::record::journal::Entry;
use crate::scan::{DeviceId, Event, Mark, Plan, PortId};

/// Decodes the traffic of a run, port by port.
pub struct Tap {
    framers: IndexVec<PortId, Framer>,
    /// For each port, whether bytes have come that no request waited for. They are not part of the next reply.
    has_strays: IndexVec<PortId, bool>,
    /// For each instrument, its port and its decoder.
    decoders: IndexVec<DeviceId, (PortId, Box<dyn Decoder>)>,
    framings: IndexVec<DeviceId, Framing>,
}

impl Tap {
    pub fn new(plan: &Plan) -> Self {
        Self {
            has_strays: plan.port_ids().map(|_| false).collect(),
            framers: plan
                .ports()
                .map(|(_, link)| Framer::new(link.framing.clone()))
                .collect(),
            framings: plan
                .devices
                .iter()
                .map(|device| device.instrument.link().framing.clone())
                .collect(),
            decoders: plan
                .devices
                .iter()
                .map(|device| (device.port, device.instrument.own_decoder()))
                .collect(),
        }
    }

    /// `findings` is told which instrument each finding is from.
    pub fn take(&mut self, entry: Entry, findings: &mut impl DeviceFindings) {
        match entry {
            Entry::Sent { port, bytes } => {
                for (device, decoder) in on_port(&mut self.decoders, port) {
                    findings.select(device);
                    decoder.request(bytes, findings);
                    if decoder.is_addressed() {
                        self.framers[port]
                            .switch_to(decoder.framing().unwrap_or(&self.framings[device]));
                    }
                }
                self.framers[port].note_sent(bytes);
                if self.awaits_reply(port) && std::mem::take(&mut self.has_strays[port]) {
                    self.framers[port].clear();
                }
            }
            Entry::Event(Event::Received { port, mut bytes }) => {
                while !bytes.is_empty() {
                    self.has_strays[port] |= !self.awaits_reply(port);
                    if self.framers[port].take(&mut bytes) {
                        for (device, decoder) in on_port(&mut self.decoders, port) {
                            findings.select(device);
                            decoder.reply(self.framers[port].frame(), findings);
                        }
                    }
                }
            }
            // The wait for a reply that may be left out has ended.
            Entry::Event(Event::Tick) => {
                for (device, (_, decoder)) in self.decoders.iter_mut_enumerated() {
                    if decoder.awaits_reply() && !decoder.insists_on_reply() {
                        findings.select(device);
                        decoder.end_exchange(findings);
                    }
                }
            }
            Entry::Mark(Mark::Timeout { port }) => {
                self.has_strays[port] = true;
                for (_, decoder) in on_port(&mut self.decoders, port) {
                    decoder.forget_request();
                }
            }
            Entry::Event(Event::Opened { port, .. } | Event::Lost { port, .. }) => {
                self.framers[port].clear();
                for (_, decoder) in on_port(&mut self.decoders, port) {
                    decoder.begin_stream();
                }
            }
            _ => {}
        }
    }

    fn awaits_reply(&mut self, port: PortId) -> bool {
        on_port(&mut self.decoders, port).any(|(_, decoder)| decoder.awaits_reply())
    }

    pub fn decoder(&mut self, device: DeviceId) -> &mut dyn Decoder {
        self.decoders[device].1.as_mut()
    }
}

fn on_port(
    decoders: &mut IndexVec<DeviceId, (PortId, Box<dyn Decoder>)>,
    port: PortId,
) -> impl Iterator<Item = (DeviceId, &mut Box<dyn Decoder>)> {
    let all = decoders.iter_mut_enumerated();
    all.filter(move |(_, (own, _))| *own == port)
        .map(|(device, (_, decoder))| (device, decoder))
}

/// [`Findings`] from several instruments. `select` names the instrument that the next ones come from.
pub trait DeviceFindings: Findings {
    fn select(&mut self, device: DeviceId);
}

/// Hands each command and reply, with its meaning in words, to a function.
pub struct Explainer<F> {
    device: DeviceId,
    tell: F,
}

impl<F: FnMut(DeviceId, Direction, &[u8], fmt::Arguments)> Explainer<F> {
    pub fn new(tell: F) -> Self {
        Self {
            device: DeviceId::default(),
            tell,
        }
    }
}

impl<F: FnMut(DeviceId, Direction, &[u8], fmt::Arguments)> Findings for Explainer<F> {
    fn explain(&mut self, direction: Direction, bytes: &[u8], meaning: fmt::Arguments) {
        (self.tell)(self.device, direction, bytes, meaning);
    }
}

impl<F: FnMut(DeviceId, Direction, &[u8], fmt::Arguments)> DeviceFindings for Explainer<F> {
    fn select(&mut self, device: DeviceId) {
        self.device = device;
    }
}

impl<F: FnMut(DeviceId, Direction, &[u8], fmt::Arguments)> super::capture::CaptureFindings
    for Explainer<F>
{
}
