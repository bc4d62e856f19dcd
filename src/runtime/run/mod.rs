//! A run from start to end: open the ports and the files, choose a runtime, and close it all again.

mod live;
mod session;
mod simulated;
mod watchdog;

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, bail};

use crate::emulation::{Bench, Pace};
use crate::record::journal::Part;
use crate::record::{Disk, EVENTS, Folder, LOG, Losses, RECORDING, Recorder, WhenFull};
use crate::rig::{Address, Rig};
use crate::runtime::playback::resume::{self, Resumed};
use crate::runtime::port::{OpenError, Reader, SharedPort};
use crate::runtime::{Inbox, Observer, Speed, wall_clock};
use crate::scan::{Command, Event, Limit, Statistics, Task};
use crate::signal::Time;
use crate::source::Diagnostic;
use live::{Clock, Live};
use session::{Outlet, Session};
use watchdog::Watchdog;

#[derive(Default)]
pub struct Options {
    pub limit: Limit,
    pub seed: u64,
    /// Virtual time, for a rig that is all emulated. `None` is real time.
    pub speed: Option<Speed>,
    pub storage: Storage,
    /// Commands in the order of their times, which count from the first scan.
    pub timeline: Vec<(Duration, Command)>,
}

#[derive(Default)]
pub enum Storage {
    #[default]
    None,
    New(Folder),
    Resume(Folder),
}

#[derive(Debug, Default)]
pub struct Outcome {
    pub statistics: Statistics,
    /// Why the run counts as failed. Faulty readings alone do not fail it.
    pub failures: Vec<String>,
}

/// A run that has its ports and its files, and has sent nothing yet.
pub struct Run {
    rig: Rig,
    options: Options,
    task: Task,
    bench: Bench,
    recorder: Option<Recorder>,
    ports: Vec<Option<SharedPort>>,
    opened: Vec<(usize, Result<Reader, OpenError>)>,
    resumed: Option<Resumed>,
}

impl Run {
    pub fn prepare(rig: &Rig, options: Options) -> Result<Self> {
        let (plan, emulated) = (&rig.plan, rig.emulated());
        if options.speed.is_some() && emulated.contains(&false) {
            let error = Diagnostic::new("--speed works only when every instrument is emulated");
            bail!(error.help("leave it out, or add --port emulated"));
        }
        let mut bench = Bench::new(plan, &rig.model, &emulated, Pace::Whole, options.seed);
        let when_full = if options.speed.is_some() {
            WhenFull::Wait
        } else {
            WhenFull::Drop
        };
        let (past, task) = match &options.storage {
            Storage::Resume(folder) => {
                let (past, progress) = resume::catch_up(rig, folder, &mut bench)?;
                (Some(past), Task::continuing(plan, progress))
            }
            _ => (None, Task::new(plan)),
        };
        if emulated.contains(&false) && !plan.outputs.is_empty() {
            // Ctrl-Z would leave a heater on, with nothing to watch it.
            crate::runtime::platform::ignore_suspend_signal()?;
        }
        let (ports, opened) = open_ports(rig)?;
        let part = Part::new(rig.places(), options.seed);
        let resumed = past.as_ref().map(|past| past.resumed);
        let recorder = match (&options.storage, past) {
            (_, Some(past)) => Some(past.into_recorder(plan, &part, when_full)),
            (Storage::New(folder), _) => {
                let files = [
                    folder.create(RECORDING)?,
                    folder.create(LOG)?,
                    folder.create(EVENTS)?,
                ];
                Some(Recorder::begin(
                    Disk::start(files, when_full),
                    plan,
                    &rig.files,
                    &part,
                ))
            }
            _ => None,
        };
        Ok(Self {
            rig: rig.clone(),
            options,
            task,
            bench,
            recorder,
            ports,
            opened,
            resumed,
        })
    }

    /// Runs to the end. The observer comes back, unless the scan task has hung with it.
    pub fn execute<O: Observer + 'static>(
        mut self,
        observer: O,
        inbox: Inbox,
    ) -> (Outcome, Option<O>) {
        if let Some(speed) = self.options.speed {
            let (outcome, observer) = self.simulate(observer, speed, &inbox);
            return (outcome, Some(observer));
        }
        let (rig, opened) = (self.rig.clone(), std::mem::take(&mut self.opened));
        let watchdog = Watchdog {
            plan: rig.plan.clone(),
            patience: rig.watchdog,
            heartbeat: Arc::default(),
            safe_bytes: self.task.safe_bytes(),
            ports: self.ports.clone(),
            disk: self
                .recorder
                .as_ref()
                .map(|recorder| recorder.disk().clone()),
        };
        let clock = Clock::starting_at(self.first_moment());
        let mut session = self.begin(observer, &opened);
        session.outlet.heartbeat = watchdog.heartbeat.clone();
        let calendar = *session.task.calendar();
        let readers = opened
            .into_iter()
            .map(|(port, reader)| (port, reader.ok()))
            .collect();
        let (live, timekeeper) = Live::start(session, clock, readers, inbox);

        let ended = watchdog.watch(&live, &timekeeper).and_then(|()| {
            live.session
                .lock()
                .ok()
                .and_then(|mut session| session.take())
                .ok_or_else(String::new)
        });
        let (mut outcome, observer) = match ended {
            Ok(session) => {
                let (outcome, observer) = finish(session);
                (outcome, Some(observer))
            }
            Err(why) => {
                let now = clock.now();
                let elapsed = now - calendar.origin.unwrap_or(Time::ZERO);
                watchdog.bite(
                    &why,
                    now,
                    crate::scan::Stamp {
                        wall: wall_clock(),
                        elapsed,
                    },
                );
                let lost = watchdog
                    .disk
                    .as_ref()
                    .and_then(Disk::close)
                    .map(describe_losses);
                (
                    Outcome {
                        failures: [format!("the watchdog tripped: {why}")]
                            .into_iter()
                            .chain(lost)
                            .collect(),
                        ..Outcome::default()
                    },
                    None,
                )
            }
        };
        for port in watchdog.ports.iter().flatten() {
            outcome.failures.extend(
                port.close()
                    .err()
                    .map(|why| format!("the outputs on {} may not be safe: {why}", port.address())),
            );
        }
        (outcome, observer)
    }

    /// As [`Self::execute`] on virtual time, for an observer that borrows.
    pub fn simulate<O: Observer>(self, observer: O, speed: Speed, inbox: &Inbox) -> (Outcome, O) {
        let mut session = self.begin(observer, &[]);
        simulated::run(&mut session, speed, inbox);
        finish(session)
    }

    fn first_moment(&self) -> Time {
        self.resumed
            .as_ref()
            .map_or(Time::ZERO, |resumed| resumed.at)
    }

    fn begin<O: Observer>(
        self,
        observer: O,
        opened: &[(usize, Result<Reader, OpenError>)],
    ) -> Session<O> {
        let (now, emulated) = (self.first_moment(), self.rig.emulated());
        let Self {
            options,
            task,
            bench,
            recorder,
            ports,
            resumed,
            ..
        } = self;
        let mut session = Session::new(
            task,
            Outlet {
                now,
                ports,
                bench,
                recorder,
                observer,
                heartbeat: Arc::default(),
            },
            options.timeline,
        );
        session.save_checkpoint();
        // A run on virtual time can be ahead of the wall clock, and its log must not go back.
        if options.speed.is_none() || resumed.is_none() {
            session.handle(now, Event::Clock(wall_clock()));
        }
        if let Some(resumed) = resumed {
            let measured = resumed.outage.or(options.speed.map(|_| Duration::ZERO));
            let outage = measured
                .filter(|_| !resumed.is_in_doubt)
                .unwrap_or(resume::UNKNOWN_OUTAGE);
            session.handle(
                now,
                Event::Resume {
                    scan: resumed.scan,
                    outage,
                },
            );
        }
        while session.outlet.bench.advance(now, &mut Vec::new()).is_some() {}
        for port in (0..emulated.len()).filter(|port| emulated[*port]) {
            if session.outlet.bench.is_plugged(port) {
                session.open_emulated(port, now);
            } else {
                session.handle(
                    now,
                    Event::Lost {
                        port,
                        reason: "the emulated adapter is unplugged",
                    },
                );
            }
        }
        for (port, reader) in opened {
            match reader {
                Ok(_) => session.handle(now, Event::Opened { port: *port }),
                Err(error) => session.handle(
                    now,
                    Event::Lost {
                        port: *port,
                        reason: &error.one_line(),
                    },
                ),
            }
        }
        session.handle(now, Event::Start(options.limit));
        session
    }
}

type Opened = Vec<(usize, Result<Reader, OpenError>)>;

/// An absent instrument is waited for, unless it is a missing device and there is nothing else to scan.
fn open_ports(rig: &Rig) -> Result<(Vec<Option<SharedPort>>, Opened)> {
    let (mut ports, mut opened): (_, Opened) = (Vec::new(), Vec::new());
    for (port, (address, (_, link))) in rig.addresses.iter().zip(rig.plan.ports()).enumerate() {
        let shared = (*address != Address::Emulated)
            .then(|| SharedPort::new(address, link))
            .transpose()?;
        match shared.as_ref().map(SharedPort::open) {
            Some(Err(error)) if !error.is_absent => bail!(error),
            reader => opened.extend(reader.map(|reader| (port, reader))),
        }
        ports.push(shared);
    }
    let is_missing = |(port, reader): &(usize, Result<Reader, OpenError>)| {
        reader.is_err() && matches!(rig.addresses[*port], Address::Device(_))
    };
    if opened.iter().filter(|each| is_missing(each)).count() == ports.len() {
        opened.swap_remove(0).1?;
    }
    Ok((ports, opened))
}

fn finish<O: Observer>(mut session: Session<O>) -> (Outcome, O) {
    session.outlet.observer.refresh(&session.task.status());
    let Outlet {
        now,
        recorder,
        observer,
        ..
    } = session.outlet;
    let mut failures = session.task.failures().to_vec();
    if let Some(mut recorder) = recorder {
        recorder.seal(now);
        failures.extend(recorder.disk().close().map(describe_losses));
    }
    (
        Outcome {
            statistics: session.task.statistics(),
            failures,
        },
        observer,
    )
}

fn describe_losses(Losses { rows, bytes, cause }: Losses) -> String {
    format!("{cause}; {rows} rows could not be written ({bytes} bytes of all the files)")
}
