//! Plays one trial: a run on virtual time, with its stops, crashes and resumes.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use super::agreement;
use super::oracle::{Counts, Oracle};
use super::rules::{RESUMES, Rule};
use super::trial::{Ending, Trial};
use crate::emulation::{Bench, Pace};
use crate::record::Folder;
use crate::rig::Rig;
use crate::run::{Options, Run, Speed, Storage, finish};
use crate::scan::Stamp;
use crate::signal::Time;
use crate::signal::time::{WallTime, from_seconds};

/// The rules that a trial has broken, each with where and how.
pub type Breaches = BTreeMap<Rule, String>;

pub fn load(trial: &Trial, folder: &Path) -> Rig {
    for (name, text) in trial.files() {
        std::fs::write(folder.join(name), text).unwrap();
    }
    Rig::load(folder.join("rig.toml"))
        .unwrap_or_else(|error| panic!("seed {}: {error}", trial.seed))
}

pub fn play(trial: &Trial, folder: &Path, checks_pending: bool) -> (Breaches, Counts) {
    let rig = load(trial, folder);
    let folder = Folder(folder.join("run"));
    let mut oracle = Oracle::new(trial, &rig);
    agreement::check_warnings(&rig, &mut oracle.scene);
    let commands = trial.all_commands();
    let (mut bench, mut wall, mut done) = (None::<Bench>, WallTime::EPOCH, 0.0);
    for ending in &trial.endings {
        let commands = commands
            .iter()
            .filter(|(at, _)| (done..ending.at).contains(at));
        let storage = if bench.is_some() {
            Storage::Resume
        } else {
            Storage::New
        };
        let options = Options {
            speed: Some(Speed::Max),
            seed: trial.seed,
            storage: storage(folder.clone()),
            timeline: commands
                .map(|(at, text)| (from_seconds(*at), text.parse().unwrap()))
                .collect(),
            wall_clock: Some(wall),
            ..Options::default()
        };
        let mut run = match Run::prepare(&rig, options) {
            Ok(run) => run,
            Err(error) => return ([(RESUMES, error.to_string())].into(), Counts::new()),
        };
        // The instruments have gone on as they really were, and not as the recording suggests.
        run.bench = bench.take().unwrap_or(run.bench);
        let (stamp, left) = play_part(run, ending, &mut oracle);
        bench = Some(left);
        wall = stamp
            .wall
            .moved(Time::ZERO, Time::ZERO + from_seconds(ending.outage));
        done = stamp.elapsed.as_secs_f64() + ending.outage;
    }
    oracle.finish();
    let mut scene = oracle.scene;
    agreement::check_files(&folder, &rig, checks_pending, &mut scene);
    scene
        .breaches
        .retain(|rule, _| checks_pending || !rule.is_pending);
    (scene.breaches, scene.counts)
}

/// Gives when the part ended, and the instruments as it left them.
fn play_part(run: Run, ending: &Ending, oracle: &mut Oracle) -> (Stamp, Bench) {
    let spare = Bench::new(
        &run.rig.plan,
        &run.rig.model,
        &run.rig.emulated(),
        Pace::None,
        0,
    );
    let mut session = run.begin(oracle, &[]);
    while !session.task.is_stopped() {
        let origin = session.task.calendar().origin;
        let end = origin.map_or(Time::NEVER, |origin| origin + from_seconds(ending.at));
        let is_stopping = session.sinks.now >= end;
        if is_stopping && ending.is_crash {
            break;
        }
        if is_stopping {
            session.stop(end, "the operator quit");
        }
        let until = if is_stopping { Time::NEVER } else { end };
        // An instrument can change an output between two events of the scan task.
        let next = session
            .sinks
            .bench
            .next_due()
            .min(session.wake_at())
            .min(until);
        if !session.task.is_stopped() && !session.step(until, None) {
            assert!(!is_stopping, "the run never ends");
            session.sinks.now = end;
        }
        let now = if session.task.is_stopped() {
            session.sinks.now
        } else {
            session.sinks.now.max(next)
        };
        session.sinks.observer.look(now, &session.sinks.bench);
    }
    let now = session.sinks.now;
    let stamp = session.task.calendar().stamp(now);
    let mut bench = std::mem::replace(&mut session.sinks.bench, spare);
    // What has left the computer arrives, whatever becomes of alio. A late write takes longer.
    let wait = if ending.is_crash {
        Duration::from_millis(200)
    } else {
        from_seconds(ending.outage.min(2.0))
    };
    while bench.advance(now + wait, &mut Vec::new()).is_some() {}
    let oracle = if ending.is_crash {
        let recorder = session.sinks.recorder.take().unwrap();
        assert_eq!(recorder.disk().close(), None);
        session.sinks.observer
    } else {
        let (outcome, oracle) = finish(session);
        oracle.stopped(outcome.failures.is_empty(), &bench);
        oracle
    };
    oracle.pass_outage(ending.is_crash, ending.outage);
    (stamp, bench)
}
