//! A line to one instrument, for a person who types a command and waits for its answer.

use std::collections::VecDeque;
use std::time::Duration;

use anyhow::{Error, Result, bail};

use crate::emulation::{Bench, Pace};
use crate::protocol::{Framer, Framing, LinkSettings};
use crate::rig::{PortAddress, Rig};
use crate::run::port::{Connection, SharedPort};
use crate::run::{Clock, Controls};
use crate::scan::{Calendar, DeviceId, StopTarget};
use crate::signal::Time;

pub struct Conversation {
    connection: Connection,
    link: LinkSettings,
    framer: Framer,
    unread: VecDeque<u8>,
    /// How long the bytes that were sent still need to leave.
    backlog: Duration,
    controls: Controls,
}

impl Conversation {
    pub fn open(rig: &Rig, device: DeviceId, seed: u64, controls: Controls) -> Result<Self> {
        let port = rig.plan.devices[device].port;
        let link = rig.plan.devices[device].instrument.link().clone();
        let connection = match &rig.addresses[port] {
            PortAddress::Emulated => {
                let bench =
                    Bench::new(&rig.plan, &rig.model, &rig.emulated(), Pace::Bytewise, seed);
                if let Some(why) = bench.failure() {
                    anyhow::bail!(crate::source::Diagnostic::new(why));
                }
                Connection::emulated(port, bench)
            }
            address => {
                let shared = SharedPort::new(address, &link)?;
                let reader = shared.open()?;
                Connection::real(port, shared, Some(reader), Clock::starting_at(Time::ZERO))
            }
        };
        let mut conversation = Self {
            connection,
            framer: Framer::new(link.framing.clone()),
            unread: VecDeque::new(),
            backlog: Duration::ZERO,
            controls,
            link,
        };
        conversation.discard_for(conversation.link.settle)?;
        Ok(conversation)
    }

    /// `framing` is that of its reply, if not the usual.
    pub fn send(&mut self, bytes: &[u8], framing: Option<&Framing>) -> Result<()> {
        self.backlog += self.link.wire_time(bytes.len());
        if !bytes.is_empty() {
            self.framer.switch_to(framing.unwrap_or(&self.link.framing));
            // Bytes from before a request are no part of its reply.
            if !self.link.talks_unasked && self.link.bus_address.is_none() {
                self.framer.clear();
            }
            self.framer.note_sent(bytes);
        }
        self.connection.send(bytes).map_err(Error::msg)
    }

    /// The next frame, if one is whole within `patience` of when the last request has left.
    pub fn listen(&mut self, patience: Duration) -> Result<Option<Vec<u8>>> {
        let mut left = std::mem::take(&mut self.backlog) + patience;
        loop {
            let mut bytes = &*self.unread.make_contiguous();
            let (is_whole, unread) = (self.framer.take(&mut bytes), bytes.len());
            self.unread.drain(..self.unread.len() - unread);
            if is_whole {
                return Ok(Some(self.framer.frame().into()));
            }
            if left.is_zero() || self.controls.stop_reason().is_some() {
                return Ok(None);
            }
            left = left.saturating_sub(self.receive(left)?);
        }
    }

    /// Whether anything comes within `patience`. It is left for [`Self::listen`].
    pub fn hears_within(&mut self, patience: Duration) -> Result<bool> {
        let mut left = std::mem::take(&mut self.backlog) + patience;
        while self.unread.is_empty() && !left.is_zero() && self.controls.stop_reason().is_none() {
            left = left.saturating_sub(self.receive(left)?);
        }
        Ok(!self.unread.is_empty())
    }

    /// Lets time pass, and forgets whatever comes.
    pub fn discard_for(&mut self, mut time: Duration) -> Result<()> {
        time += std::mem::take(&mut self.backlog);
        while !time.is_zero() && self.controls.stop_reason().is_none() {
            time = time.saturating_sub(self.receive(time)?);
            let mut bytes = &*self.unread.make_contiguous();
            while self.framer.take(&mut bytes) {}
            self.unread.clear();
        }
        Ok(())
    }

    /// What has come of a frame that has no end yet. It is forgotten.
    pub fn take_partial(&mut self) -> Option<Vec<u8>> {
        let partial = self
            .framer
            .is_in_mid_frame()
            .then(|| self.framer.frame().into());
        self.framer.clear();
        partial
    }

    /// Goes safe as a run does at its end. A signal does not cut this short.
    pub fn make_safe(&mut self, target: StopTarget) -> Result<()> {
        let failures = self
            .connection
            .make_safe(vec![target], Calendar::default(), &mut ());
        if !failures.is_empty() {
            bail!(failures.join("; "));
        }
        Ok(())
    }

    pub fn now(&self) -> Time {
        self.connection.now()
    }

    pub fn close(self) -> Result<()> {
        self.connection.close().map_err(Error::msg)
    }

    /// Waits for some bytes, for about `most`. Gives the time that has passed.
    fn receive(&mut self, most: Duration) -> Result<Duration> {
        let began = self.connection.now();
        let mut bytes = Vec::new();
        self.connection
            .receive(began + most, &mut bytes)
            .map_err(Error::msg)?;
        self.unread.extend(bytes);
        Ok(self.connection.now() - began)
    }
}
