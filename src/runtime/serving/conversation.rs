//! A line to one instrument, for a person who types a command and waits for its answer.

use std::collections::VecDeque;
use std::io::Read;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};

use crate::emulation::{Bench, Happening, Pace};
use crate::protocol::{Framer, LinkSettings};
use crate::rig::{Address, Rig};
use crate::runtime::Controls;
use crate::runtime::port::{Reader, SharedPort, is_idle};
use crate::signal::Time;

enum End {
    Real(SharedPort, Reader),
    /// On virtual time, so that nobody waits for 110 baud that is not there.
    Emulated(Box<Bench>, usize, Time),
}

pub struct Conversation {
    end: End,
    link: LinkSettings,
    framer: Framer,
    unread: VecDeque<u8>,
    /// How long the bytes that were sent still need to leave.
    backlog: Duration,
    controls: Controls,
}

impl Conversation {
    pub fn open(rig: &Rig, device: usize, seed: u64, controls: Controls) -> Result<Self> {
        let (port, link) = (
            rig.plan.devices[device].port,
            rig.plan.devices[device].instrument.link().clone(),
        );
        let end = match &rig.addresses[port] {
            Address::Emulated => {
                let mut bench =
                    Bench::new(&rig.plan, &rig.model, &rig.emulated(), Pace::Whole, seed);
                bench.set_origin(Some(Time::ZERO));
                bench.port_opened(port, Time::ZERO);
                End::Emulated(bench.into(), port, Time::ZERO)
            }
            address => {
                let shared = SharedPort::new(address, &link)?;
                let reader = shared.open()?;
                End::Real(shared, reader)
            }
        };
        let framer = Framer::new(link.framing.clone());
        let mut conversation = Self {
            end,
            framer,
            unread: VecDeque::new(),
            backlog: Duration::ZERO,
            controls,
            link,
        };
        conversation.discard_for(conversation.link.settle)?;
        Ok(conversation)
    }

    pub fn send(&mut self, bytes: &[u8]) -> Result<()> {
        self.backlog += self.link.wire_time(bytes.len());
        match &mut self.end {
            End::Emulated(bench, port, now) => bench.send(*port, bytes, *now),
            End::Real(port, _) => {
                port.send(bytes);
                port.write_error()
                    .map_or(Ok(()), |why| bail!("{} is lost: {why}", port.address()))?;
            }
        }
        Ok(())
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

    pub fn close(self) -> Result<()> {
        match self.end {
            End::Real(port, _) => port.close().map_err(|why| {
                anyhow::anyhow!(
                    "the last bytes to {} may not have left: {why}",
                    port.address()
                )
            }),
            End::Emulated(..) => Ok(()),
        }
    }

    /// Waits for some bytes, for about `most`. Gives the time that has passed.
    fn receive(&mut self, most: Duration) -> Result<Duration> {
        match &mut self.end {
            End::Emulated(bench, port, now) => {
                let (mut bytes, began) = (Vec::new(), *now);
                let happened = bench.advance(began + most, &mut bytes);
                *now = happened.map_or(began + most, |(at, _)| at.max(began));
                self.unread.extend(bytes.iter().filter(|_| {
                    happened.is_some_and(|(_, what)| what == Happening::Received { port: *port })
                }));
                Ok(if happened.is_some() {
                    *now - began
                } else {
                    most
                })
            }
            End::Real(port, reader) => {
                let (mut buffer, began) = ([0; 4096], Instant::now());
                match reader.read(&mut buffer) {
                    Ok(0) => bail!("{} is lost: the other end has closed it", port.address()),
                    Ok(count) => self.unread.extend(&buffer[..count]),
                    Err(error) if is_idle(&error) => {}
                    Err(error) => bail!("{} is lost: {error}", port.address()),
                }
                Ok(began.elapsed())
            }
        }
    }
}
