//! A run in which alio is the instruments: the bench on a real clock, for a controller outside.

mod ending;
mod orders;

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;

use super::Controller;
use super::logbook::Logbook;
use super::sockets::{Arrival, Endpoint, Endpoints, Sockets};
use crate::emulation::{Bench, Happening, Pace};
use crate::observer::Observer;
use crate::record::journal::{Entry, Part, RunRole};
use crate::record::{Folder, Recorder, WhenFull};
use crate::rig::Rig;
use crate::run::{Controls, Inbox, POLL, RunOutcome, Speed, begin_recording, wall_clock};
use crate::scan::{Calendar, Event, Plan, PortId, Topic};
use crate::signal::Time;
use crate::signal::time::{INSTANT, from_seconds};

/// Shorter waits are not made exact, because an exact wait spins, and a fast line would keep a core busy all the time.
const SHORTEST_EXACT_WAIT: Duration = Duration::from_millis(1);

/// The usual time between rows, for a rig that has no period.
const USUAL_PERIOD: Duration = Duration::from_millis(100);

/// Where and how a [`StandIn`] is to serve a rig's instruments.
pub struct Service<'a> {
    pub endpoints: &'a Endpoints,
    pub speed: Speed,
    pub seed: u64,
    pub folder: Option<&'a Folder>,
    /// Whether rows are made. They are not needed if there are no files and no watchers.
    pub makes_rows: bool,
    pub duration: Option<Duration>,
}

/// A rig's emulated instruments, with their endpoints and files open, that have not begun to reply yet.
pub struct StandIn {
    plan: Arc<Plan>,
    bench: Bench,
    sockets: Sockets,
    recorder: Option<Recorder>,
    factor: f64,
    period: Option<Duration>,
    duration: Option<Duration>,
}

/// A [`StandIn`] while it runs.
struct Serving<O> {
    server: StandIn,
    logbook: Logbook<O>,
    /// The controller under test. If there is one, the run's time starts at its first byte.
    controller: Option<Controller>,
    began: Instant,
    reached: Time,
    next_row: Time,
    /// The end of the run. No rows are made from then on.
    end: Time,
    reply: Vec<u8>,
    has_answered: bool,
}

impl StandIn {
    /// `rig` must come from [`without_control`](Rig::without_control).
    pub fn open(rig: &Rig, service: Service) -> Result<Self> {
        let is_real_line = service
            .endpoints
            .iter()
            .flatten()
            .any(|endpoint| matches!(endpoint, Endpoint::Device(_)));
        let pace = match service.speed {
            Speed::Max => Pace::None,
            Speed::Times(_) if is_real_line => Pace::InstrumentOnly,
            Speed::Times(_) => Pace::Bytewise,
        };
        let mut bench = Bench::new(&rig.plan, &rig.model, &rig.emulated(), pace, service.seed);
        if let Some(why) = bench.failure() {
            anyhow::bail!(crate::source::Diagnostic::new(why));
        }
        if service.makes_rows {
            bench.keep_glimpses();
        }
        let sockets = Sockets::open(&rig.plan, service.endpoints)?;
        let mut places = rig.places();
        for (port, address) in &sockets.addresses {
            places[port.index()].1.clone_from(address);
        }
        let part = Part {
            role: RunRole::Instrument,
            ..Part::new(places, service.seed)
        };
        Ok(Self {
            plan: rig.plan.clone(),
            bench,
            sockets,
            recorder: service
                .folder
                .map(|folder| begin_recording(folder, rig, &part, WhenFull::Drop))
                .transpose()?,
            factor: service.speed.factor().unwrap_or(1.0),
            period: service.makes_rows.then(|| Self::period_of(&rig.plan)),
            duration: service.duration,
        })
    }

    /// The time between two rows.
    pub fn period_of(plan: &Plan) -> Duration {
        if plan.period.is_zero() {
            plan.shortest_period().max(USUAL_PERIOD)
        } else {
            plan.period
        }
    }

    /// Each instrument that is served, and where a client finds it.
    pub fn addresses(&self) -> impl Iterator<Item = (&str, &str)> {
        self.sockets.addresses.iter().flat_map(|(port, address)| {
            self.plan
                .devices_on(*port)
                .map(|(_, device)| (device.name.as_str(), address.as_str()))
        })
    }

    pub fn serve<O: Observer>(
        mut self,
        observer: O,
        controller: Option<Controller>,
        inbox: &Inbox,
    ) -> (RunOutcome, O) {
        let logbook = Logbook {
            recorder: self.recorder.take(),
            observer,
            calendar: Calendar::default(),
            now: Time::ZERO,
            rows: 0,
        };
        let mut serving = Serving {
            server: self,
            logbook,
            controller,
            began: Instant::now(),
            reached: Time::ZERO,
            next_row: Time::NEVER,
            end: Time::NEVER,
            reply: Vec::new(),
            has_answered: false,
        };
        serving.begin();
        let failure = serving.play(inbox).err().map(|error| format!("{error:#}"));
        serving.finish(failure, &inbox.controls)
    }
}

impl<O: Observer> Serving<O> {
    fn clock(&self) -> Time {
        self.time_at(Instant::now())
    }

    fn time_at(&self, instant: Instant) -> Time {
        Time::ZERO + from_seconds((instant - self.began).as_secs_f64() * self.server.factor)
    }

    fn elapsed(&self, at: Time) -> Option<Duration> {
        self.logbook.calendar.origin.map(|origin| at - origin)
    }

    fn begin(&mut self) {
        let wall = wall_clock();
        self.logbook.calendar.set_wall(Time::ZERO, wall);
        self.logbook
            .entry(Time::ZERO, Entry::Event(Event::Clock(wall)));
        for (name, address) in self.server.addresses() {
            self.logbook.notice(
                Time::ZERO,
                Topic::Link,
                name,
                format!("served on {address}"),
            );
        }
        if self.controller.is_none() {
            self.start_time(Time::ZERO);
        }
    }

    fn start_time(&mut self, origin: Time) {
        self.logbook.calendar.origin = Some(origin);
        self.server.bench.set_origin(Some(origin));
        self.end = self
            .server
            .duration
            .map_or(Time::NEVER, |duration| origin + duration);
        if self.server.period.is_some() {
            self.next_row = origin;
            self.make_row();
        }
    }

    /// Serves the instruments until the run's end, a stop, or the controller's failure.
    fn play(&mut self, inbox: &Inbox) -> Result<()> {
        while inbox.controls.stop_reason().is_none() {
            let now = self.take_turn(&inbox.controls)?;
            while let Some(control) = inbox.wait(Duration::ZERO) {
                self.obey(control, now);
            }
            self.logbook.observer.idle();
            let elapsed = self.elapsed(now.min(self.end));
            if let Some(why) = self
                .controller
                .as_mut()
                .and_then(|controller| controller.failure(elapsed))
            {
                anyhow::bail!(why);
            }
            if now >= self.end {
                // A wrong port or protocol would otherwise pass every `never` claim of a scenario.
                anyhow::ensure!(
                    self.controller.is_none()
                        || self.has_answered
                        || self.server.bench.has_been_driven(),
                    "the controller was not understood: no instrument has answered it or taken a value"
                );
                break;
            }
        }
        Ok(())
    }

    /// Waits for the next thing to do, and does all that is due. Returns the run's time that it has reached.
    fn take_turn(&mut self, controls: &Controls) -> Result<Time> {
        let due = self.server.bench.next_due().min(self.next_row);
        let patience = from_seconds((due - self.clock()).as_secs_f64() / self.server.factor);
        let arrival =
            if self.server.factor == 1.0 && (SHORTEST_EXACT_WAIT..POLL).contains(&patience) {
                self.server.sockets.wait_exactly(patience)
            } else {
                self.server.sockets.wait(patience.min(POLL))
            };
        // Bytes count from their arrival, so that this thread's time to wake is not added to the instrument's delay.
        let now = match arrival {
            Some(Arrival::Bytes(.., came)) => self.time_at(came).max(self.reached),
            _ => self.clock(),
        };
        self.reached = now;
        while self.next_row <= now && controls.stop_reason().is_none() {
            self.advance(self.next_row)?;
            self.make_row();
        }
        self.advance(now)?;
        let is_cut_off = self
            .server
            .plan
            .port_ids()
            .any(|port| !self.server.bench.is_plugged(port));
        let has_spoken = matches!(arrival, Some(Arrival::Bytes(..)));
        match arrival {
            Some(Arrival::Bytes(port, bytes, _)) => self.hear(port, &bytes, now),
            // An instrument has one line, so the newest client takes it.
            Some(Arrival::Client(port, reader, writer)) if self.server.bench.is_plugged(port) => {
                self.server.sockets.connect(port, reader, writer, None);
                self.server.bench.port_opened(port, now);
                self.logbook.entry(
                    now,
                    Entry::Event(Event::Opened {
                        port,
                        is_socket: true,
                    }),
                );
                self.tell_of_link(port, "a client has connected", now);
            }
            _ => {}
        }
        if let (Some(elapsed), Some(controller)) = (self.elapsed(now), &mut self.controller)
            && (has_spoken || is_cut_off)
        {
            controller.heard(elapsed);
        }
        self.logbook.pass_to_disk();
        Ok(now)
    }

    fn hear(&mut self, port: PortId, bytes: &[u8], now: Time) {
        if self.logbook.calendar.origin.is_none() {
            self.start_time(now);
        }
        self.logbook.entry(now, Entry::Sent { port, bytes });
        self.server.bench.send(port, bytes, now);
        self.take_cues();
    }

    fn advance(&mut self, until: Time) -> Result<()> {
        while let Some((at, happening)) = self.server.bench.advance(until, &mut self.reply) {
            self.check_plants()?;
            self.pass_glimpses(at);
            match happening {
                Happening::Received { port } => {
                    self.has_answered = true;
                    self.server.sockets.send(port, &self.reply);
                    self.logbook.entry(
                        at,
                        Entry::Event(Event::Received {
                            port,
                            bytes: &self.reply,
                        }),
                    );
                }
                Happening::Unplugged { port } => {
                    self.server.sockets.unplug(port);
                    self.tell_of_link(port, "unplugged", at);
                }
                Happening::Plugged { port } => {
                    self.server.sockets.plug_in(port)?;
                    self.tell_of_link(port, "plugged in again", at);
                }
                Happening::Injected(edge) => {
                    self.logbook
                        .notice(at, Topic::Run, "", self.server.bench.describe(edge))
                }
            }
            self.take_cues();
        }
        self.pass_glimpses(until);
        self.take_cues();
        self.check_plants()
    }

    fn check_plants(&self) -> Result<()> {
        self.server
            .bench
            .failure()
            .map_or(Ok(()), |why| Err(anyhow::anyhow!("{why}")))
    }

    /// An output that changes and changes back between two rows must not go unseen.
    fn pass_glimpses(&mut self, now: Time) {
        while let Some(glimpse) = self.server.bench.take_glimpse() {
            let Some(origin) = self.logbook.calendar.origin else {
                continue;
            };
            let at = (origin + from_seconds(glimpse.seconds)).min(now);
            if at < self.end {
                self.logbook
                    .observer
                    .glimpse((at - origin).saturating_sub(INSTANT), &glimpse.before);
                self.logbook.observer.glimpse(at - origin, &glimpse.after);
            }
        }
    }

    fn make_row(&mut self) {
        let at = self.next_row;
        let cells = self.server.bench.truth(at);
        self.server.bench.note_row(&cells);
        self.logbook.row(at, &cells);
        self.next_row = self
            .server
            .period
            .map(|period| at + period)
            .filter(|next| *next < self.end)
            .unwrap_or(Time::NEVER);
        self.take_cues();
    }

    fn take_cues(&mut self) {
        while let Some(cue) = self.logbook.observer.take_cue() {
            self.server.bench.give_cue(cue.id, cue.at);
        }
    }

    fn tell_of_link(&mut self, port: PortId, text: &str, at: Time) {
        self.logbook
            .notice(at, Topic::Link, &self.server.plan.port_names()[port], text);
    }
}
