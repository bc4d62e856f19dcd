//! A run from start to end: opens the ports and the files, drives the scan task, and closes everything again.
//! `session` wires the scan task to the ports and the files, and `live` or `simulated` drives it on real or virtual
//! time. `controls` and `answers` carry the operator's orders, `watchdog` goes safe if the scan task hangs, and
//! `resume` continues an earlier run. `port` has serial ports and sockets, and `platform` what differs between systems.

mod answers;
mod clock;
mod controls;
mod files;
mod live;
pub mod platform;
pub mod port;
mod resume;
mod session;
mod simulated;
mod speed;
mod vitals;
mod watchdog;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use anyhow::{Result, bail};
use index_vec::IndexVec;

use crate::emulation::{Bench, Happening, Pace, PlantsBesideScan};
use crate::observer::Observer;
use crate::record::journal::Part;
use crate::record::{Folder, Recorder, WhenFull};
use crate::rig::{PortAddress, Rig};
use crate::scan::{Event, Limit, OperatorCommand, OutputId, PortId, RunFailure, Statistics, Task};
use crate::signal::Time;
use crate::signal::time::WallTime;
use crate::source::Diagnostic;
pub use clock::{Clock, wall_clock};
pub use controls::{Control, Controls, Inbox, Order, OrderKind, POLL, StopReason};
pub use files::begin_recording;
use live::Live;
use port::{OpenError, PortReader, SharedPort};
use resume::Resumed;
use session::{Session, Sinks};
pub use speed::Speed;
use vitals::Vitals;
use watchdog::{TaskFailure, Watchdog};

/// How a rig is to be run.
#[derive(Default)]
pub struct Options {
    pub limit: Limit,
    pub seed: u64,
    /// Virtual time, for a rig that is all emulated. `None` is real time.
    pub speed: Option<Speed>,
    pub storage: Storage,
    /// Commands in the order of their times, which count from the first scan.
    pub timeline: Vec<(Duration, OperatorCommand)>,
    /// What the wall clock shows at the start, if not the present time.
    pub wall_clock: Option<WallTime>,
}

/// Whether a run writes no files, begins new ones in a folder, or continues those of an earlier run.
#[derive(Default)]
pub enum Storage {
    #[default]
    None,
    New(Folder),
    Resume(Folder),
}

/// How a run ended.
#[derive(Debug, Default)]
pub struct RunOutcome {
    pub statistics: Statistics,
    /// Why the run counts as failed. Faulty readings alone do not fail it.
    pub failures: Vec<String>,
    /// The failures that an emulator knows to be false alarms: its instrument was silent, but did go safe.
    pub unfounded: Vec<String>,
    /// A stop or a failure has ended the run before its limit.
    pub is_cut_short: bool,
    /// The injected faults that had no effect, as indices into the rig's model.
    pub unfelt_faults: Vec<usize>,
    /// Another program has written to the log, so the log must be rebuilt from the recording.
    pub is_log_spoilt: bool,
}

/// A run that has its ports and its files, and has sent nothing yet.
pub struct Run {
    pub rig: Rig,
    options: Options,
    task: Task,
    pub bench: Bench,
    beside_scan: PlantsBesideScan,
    recorder: Option<Recorder>,
    ports: Ports,
    opened: Vec<Opened>,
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
        let mut beside_scan = PlantsBesideScan::start(&rig.model, plan.period);
        if let Some(why) = bench.failure().map(String::from).or(beside_scan.failure()) {
            bail!(Diagnostic::new(why));
        }
        let when_full = WhenFull::for_time(options.speed.is_some());
        let (past, task) = match &options.storage {
            Storage::Resume(folder) => {
                let (past, progress) = resume::catch_up(
                    rig,
                    folder,
                    (&mut bench, &mut beside_scan),
                    options.wall_clock,
                )?;
                (Some(past), Task::continuing(plan, progress))
            }
            _ => (None, Task::new(plan)),
        };
        if emulated.contains(&false) && !plan.outputs.is_empty() {
            // Ctrl-Z would leave a heater on, with nothing to watch it.
            platform::ignore_suspend_signal()?;
        }
        let (ports, opened) = open_ports(rig)?;
        let part = Part::new(rig.places(), options.seed);
        let resumed = past.as_ref().map(|past| past.resumed);
        let recorder = match (&options.storage, past) {
            (_, Some(past)) => Some(past.into_recorder(plan, &part, when_full)),
            (Storage::New(folder), _) => Some(begin_recording(folder, rig, &part, when_full)?),
            _ => None,
        };
        Ok(Self {
            rig: rig.clone(),
            options,
            task,
            bench,
            beside_scan,
            recorder,
            ports,
            opened,
            resumed,
        })
    }

    /// Runs to the end. The observer is returned, unless the scan task has hung or panicked while holding it.
    pub fn execute<O: Observer + 'static>(
        mut self,
        observer: O,
        inbox: Inbox,
    ) -> (RunOutcome, Option<O>) {
        if let Some(speed) = self.options.speed {
            let (outcome, observer) = self.simulate(observer, speed, &inbox);
            return (outcome, Some(observer));
        }
        let opened = std::mem::take(&mut self.opened);
        let (plan, patience) = (self.rig.plan.clone(), self.rig.watchdog);
        let clock = Clock::starting_at(self.first_moment());
        let session = self.begin(observer, &opened);
        let watchdog = Watchdog {
            plan,
            patience,
            vitals: session.sinks.vitals.clone(),
            ports: session.sinks.ports.clone(),
            disk: session
                .sinks
                .recorder
                .as_ref()
                .map(|recorder| recorder.disk().clone()),
        };
        let calendar = *session.task.calendar();
        let readers = opened
            .into_iter()
            .map(|(port, reader)| (port, reader.ok()))
            .collect();
        let (live, timekeeper) = Live::start(session, clock, readers, inbox);

        let ended = watchdog.watch(&live, &timekeeper).and_then(|()| {
            let session = live
                .session
                .lock()
                .ok()
                .and_then(|mut session| session.take());
            session.ok_or(TaskFailure::Panicked)
        });
        match ended {
            Ok(session) => {
                let (outcome, observer) = finish(session);
                (outcome, Some(observer))
            }
            Err(why) => {
                let mut outcome = RunOutcome::default();
                outcome
                    .failures
                    .push(format!("the watchdog tripped: {why}"));
                outcome
                    .failures
                    .extend(watchdog.take_over(&why, clock, calendar));
                if let Some(disk) = &watchdog.disk {
                    outcome.close(disk);
                }
                (outcome, None)
            }
        }
    }

    /// As [`Self::execute`] on virtual time. The observer may hold borrowed data, because no thread is started.
    pub fn simulate<O: Observer>(
        self,
        observer: O,
        speed: Speed,
        inbox: &Inbox,
    ) -> (RunOutcome, O) {
        let mut session = self.begin(observer, &[]);
        simulated::run(&mut session, speed, inbox);
        finish(session)
    }

    fn first_moment(&self) -> Time {
        self.resumed
            .as_ref()
            .map_or(Time::ZERO, |resumed| resumed.at)
    }

    pub fn begin<O: Observer>(self, observer: O, opened: &[Opened]) -> Session<O> {
        let (now, emulated) = (self.first_moment(), self.rig.emulated());
        let vitals = Arc::new(Vitals::new(&self.rig.plan));
        let Self {
            options,
            task,
            bench,
            beside_scan,
            recorder,
            ports,
            resumed,
            ..
        } = self;
        let mut session = Session::new(
            task,
            Sinks {
                now,
                ports,
                bench,
                beside_scan,
                recorder,
                observer,
                vitals,
                reopening: Vec::new(),
                last_answer: None,
            },
            options.timeline,
        );
        session.save_checkpoint();
        // A run on virtual time can be ahead of the wall clock, and its log must not go back.
        if options.speed.is_none() || resumed.is_none() {
            session.handle(
                now,
                Event::Clock(options.wall_clock.unwrap_or_else(wall_clock)),
            );
        }
        if let Some(resumed) = resumed {
            let measured = resumed.outage.or(options.speed.map(|_| Duration::ZERO));
            let event = Event::Resume {
                scan: resumed.scan,
                outage: measured.unwrap_or_default(),
                is_in_doubt: resumed.is_in_doubt || measured.is_none(),
            };
            session.handle(now, event);
            for command in session.sinks.bench.catch_up_commands() {
                session.handle(now, Event::command(&command));
            }
        }
        announce_ports(&mut session, &emulated, opened, now);
        session.handle(now, Event::Start(options.limit));
        session
    }
}

/// The writing end of each port, or `None` for a port that is emulated.
type Ports = IndexVec<PortId, Option<SharedPort>>;
/// A real port, with its reading end or the reason why it did not open.
type Opened = (PortId, Result<PortReader, OpenError>);

/// Tells the scan task whether each port is open, after any injected faults that are active from the start.
fn announce_ports<O: Observer>(
    session: &mut Session<O>,
    emulated: &IndexVec<PortId, bool>,
    opened: &[Opened],
    now: Time,
) {
    while let Some((_, happening)) = session.sinks.bench.advance(now, &mut Vec::new()) {
        if let Happening::Injected(edge) = happening {
            session.pass_on(edge, now);
        }
    }
    for port in emulated.indices().filter(|port| emulated[*port]) {
        session.open_emulated(port, now);
    }
    for (port, reader) in opened {
        let port = *port;
        let is_socket = session.sinks.ports[port]
            .as_ref()
            .is_some_and(SharedPort::is_socket);
        match reader {
            Ok(_) => session.handle(now, Event::Opened { port, is_socket }),
            Err(error) => session.handle(
                now,
                Event::Lost {
                    port,
                    reason: &error.one_line(),
                },
            ),
        }
    }
}

/// Opens the real ports. An absent instrument is waited for, unless every port is a serial device that is missing.
fn open_ports(rig: &Rig) -> Result<(Ports, Vec<Opened>)> {
    let (mut ports, mut opened): (_, Vec<Opened>) = (IndexVec::new(), Vec::new());
    for ((port, address), (_, link)) in rig.addresses.iter_enumerated().zip(rig.plan.ports()) {
        let shared = (*address != PortAddress::Emulated)
            .then(|| SharedPort::new(address, link))
            .transpose()?;
        match shared.as_ref().map(SharedPort::open) {
            Some(Err(error)) if !error.is_absent => bail!(error),
            reader => opened.extend(reader.map(|reader| (port, reader))),
        }
        ports.push(shared);
    }
    let is_missing = |(port, reader): &Opened| {
        reader.is_err() && matches!(rig.addresses[*port], PortAddress::Device(_))
    };
    if opened.iter().filter(|each| is_missing(each)).count() == ports.len() {
        opened.swap_remove(0).1?;
    }
    Ok((ports, opened))
}

pub fn finish<O: Observer>(mut session: Session<O>) -> (RunOutcome, O) {
    session.sinks.observer.refresh(&session.task.status());
    session.answer_orders();
    let is_cut_short = session.was_stopped();
    let Sinks {
        now,
        recorder,
        observer,
        ports,
        bench,
        ..
    } = session.sinks;
    let plan = session.task.plan();
    let is_safe = |id: &OutputId| {
        bench
            .actuator(*id)
            .is_some_and(|value| plan.is_safe(*id, value))
    };
    let is_unfounded = |failure: &&RunFailure| matches!(failure, RunFailure::NotSafe { device, .. } if plan.devices[*device].outputs.iter().all(is_safe));
    let unfounded = session
        .task
        .failures()
        .iter()
        .filter(is_unfounded)
        .map(RunFailure::to_string)
        .collect();
    let mut failures: Vec<String> = session
        .task
        .failures()
        .iter()
        .map(RunFailure::to_string)
        .collect();
    failures.splice(..0, session.breakdown);
    for port in ports.iter().flatten() {
        if let Err(why) = port.close() {
            failures.push(format!(
                "the outputs on {} may not be safe: {why}",
                port.address()
            ));
        }
    }
    let mut outcome = RunOutcome {
        statistics: session.task.statistics(),
        failures,
        unfounded,
        unfelt_faults: bench.unfelt_faults(),
        is_cut_short,
        is_log_spoilt: false,
    };
    if let Some(mut recorder) = recorder {
        recorder.seal(now);
        outcome.close(recorder.disk());
    }
    (outcome, observer)
}

/// Locks a mutex even if it is poisoned, for data that stays usable after a thread has panicked while holding it.
pub fn lock<T>(shared: &Mutex<T>) -> MutexGuard<'_, T> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}
