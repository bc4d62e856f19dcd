//! One port, real or emulated, that a single thread writes to and waits on, as the console and the watchdog do.

use std::io::Read;

use super::{PortReader, SharedPort, is_idle};
use crate::emulation::{Bench, Happening};
use crate::observer::Observer;
use crate::record::journal::Entry;
use crate::run::Clock;
use crate::scan::{
    Actions, Calendar, Context, Event, Mark, Notice, PortId, Row, SafeStop, StopTarget,
};
use crate::signal::Time;

/// A port with blocking reads and its own clock.
pub struct Connection {
    port: PortId,
    end: End,
}

enum End {
    /// A real port, which has no reader while it is closed.
    Real(Box<SharedPort>, Option<PortReader>, Clock),
    /// An emulated port. It runs on virtual time, so that nobody has to wait for an emulated 110 baud.
    Emulated(Box<Bench>, Time),
}

impl Connection {
    pub fn real(
        port: PortId,
        shared: SharedPort,
        reader: Option<PortReader>,
        clock: Clock,
    ) -> Self {
        Self {
            port,
            end: End::Real(shared.into(), reader, clock),
        }
    }

    pub fn emulated(port: PortId, mut bench: Bench) -> Self {
        bench.set_origin(Some(Time::ZERO));
        bench.port_opened(port, Time::ZERO);
        Self {
            port,
            end: End::Emulated(bench.into(), Time::ZERO),
        }
    }

    pub fn now(&self) -> Time {
        match &self.end {
            End::Real(.., clock) => clock.now(),
            End::Emulated(_, now) => *now,
        }
    }

    /// The error says why the port is lost.
    pub fn send(&mut self, bytes: &[u8]) -> Result<(), String> {
        match &mut self.end {
            End::Emulated(bench, now) => bench.send(self.port, bytes, *now),
            End::Real(shared, ..) => shared.send(bytes),
        }
        self.check()
    }

    fn check(&self) -> Result<(), String> {
        match &self.end {
            End::Real(shared, None, _) => Err(is_lost(shared, "it is not open")),
            End::Real(shared, ..) => shared
                .write_error()
                .map_or(Ok(()), |why| Err(is_lost(shared, why))),
            End::Emulated(..) => Ok(()),
        }
    }

    /// Waits for some bytes, and puts them in `bytes`. The call may return before `until`, or a little after.
    pub fn receive(&mut self, until: Time, bytes: &mut Vec<u8>) -> Result<(), String> {
        self.check()?;
        bytes.clear();
        match &mut self.end {
            End::Emulated(bench, now) => {
                let happened = bench.advance(until, bytes);
                *now = happened.map_or(until, |(at, _)| at).max(*now);
                if happened.is_none_or(|(_, what)| what != Happening::Received { port: self.port })
                {
                    bytes.clear();
                }
            }
            End::Real(_, None, _) => {}
            End::Real(shared, Some(reader), _) => {
                let mut buffer = [0; 4096];
                match reader.read(&mut buffer) {
                    Ok(0) => return Err(is_lost(shared, "the other end has closed it")),
                    Ok(count) => bytes.extend(&buffer[..count]),
                    Err(error) if is_idle(&error) => {}
                    Err(error) => return Err(is_lost(shared, error)),
                }
            }
        }
        Ok(())
    }

    fn is_socket(&self) -> bool {
        match &self.end {
            End::Real(shared, ..) => shared.is_socket(),
            End::Emulated(bench, _) => bench.is_socket(self.port),
        }
    }

    fn reopen(&mut self) -> Result<(), String> {
        match &mut self.end {
            End::Emulated(bench, now) => bench.port_opened(self.port, *now),
            End::Real(shared, reader, _) => {
                shared.discard();
                *reader = None;
                *reader = Some(shared.open().map_err(|error| error.one_line())?);
            }
        }
        Ok(())
    }

    /// The error says why the last bytes may not have left.
    pub fn close(self) -> Result<(), String> {
        match self.end {
            End::Real(shared, ..) => shared.close().map_err(|why| {
                format!(
                    "the last bytes to {} may not have left: {why}",
                    shared.address()
                )
            }),
            End::Emulated(..) => Ok(()),
        }
    }

    /// Goes through the steps of a run's stop, and gives the reasons why an output may not be safe.
    pub fn make_safe(
        &mut self,
        targets: Vec<StopTarget>,
        calendar: Calendar,
        observer: &mut dyn Observer,
    ) -> Vec<String> {
        let (port, is_socket) = (self.port, self.is_socket());
        let mut stop = SafeStop::new(port, targets, is_socket, self.now());
        let mut relay = StopActions {
            connection: self,
            observer,
            wants_reopening: false,
        };
        let mut bytes = Vec::new();
        let mut arrived = relay.connection.check();
        let mut is_new = false;
        loop {
            let event = match &arrived {
                Err(reason) => Event::Lost { port, reason },
                Ok(()) if is_new => Event::Opened { port, is_socket },
                Ok(()) if bytes.is_empty() => Event::Tick,
                Ok(()) => Event::Received {
                    port,
                    bytes: &bytes,
                },
            };
            let now = relay.connection.now();
            if event != Event::Tick {
                relay.observer.entry(now, Entry::Event(event));
            }
            let context = &mut Context {
                now,
                calendar,
                out: &mut relay,
            };
            stop.handle(event, context);
            let Some(wake_at) = stop.wake_at(now) else {
                return stop
                    .report(context)
                    .iter()
                    .map(ToString::to_string)
                    .collect();
            };
            is_new = std::mem::take(&mut relay.wants_reopening);
            arrived = if is_new {
                relay.connection.reopen()
            } else {
                relay.connection.receive(wake_at, &mut bytes)
            };
        }
    }
}

fn is_lost(port: &SharedPort, why: impl std::fmt::Display) -> String {
    format!("{} is lost: {why}", port.address())
}

struct StopActions<'a> {
    connection: &'a mut Connection,
    observer: &'a mut dyn Observer,
    wants_reopening: bool,
}

impl Actions for StopActions<'_> {
    fn send(&mut self, port: PortId, bytes: &[u8]) {
        // The next wait finds the same error, and reports it.
        let _ = self.connection.send(bytes);
        self.observer
            .entry(self.connection.now(), Entry::Sent { port, bytes });
    }

    fn mark(&mut self, mark: Mark) {
        self.wants_reopening |= matches!(mark, Mark::Reopen { .. });
        self.observer
            .entry(self.connection.now(), Entry::Mark(mark));
    }

    fn row(&mut self, _row: &Row) {}

    fn notice(&mut self, notice: Notice) {
        self.observer.notice(&notice);
    }
}
