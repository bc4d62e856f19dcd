//! Random rigs, run through random faults, commands, stops and resumes, and held to the three promises.
//!
//! `trial` says what is tried, `dice` makes trials, `oracle` has the rules, and this file plays and shrinks them.

mod dice;
mod oracle;
mod trial;

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use oracle::Oracle;
use trial::{Ending, Trial};

use crate::emulation::{Bench, Pace};
use crate::observer::Observer;
use crate::record::{Folder, LOG};
use crate::replay::{Replay, ReplayFailure, ReplayMethod};
use crate::rig::Rig;
use crate::run::{Options, Run, Speed, Storage, finish};
use crate::scan::{Row, Stamp};
use crate::signal::Time;
use crate::signal::time::{WallTime, from_seconds};

type Counts = BTreeMap<&'static str, u64>;

/// A rule that was broken, and how.
#[derive(Debug)]
pub struct Breach {
    rule: &'static str,
    detail: String,
}

fn play(trial: &Trial, folder: &Path, counts: &mut Counts) -> Result<(), Breach> {
    for (name, text) in trial.files() {
        std::fs::write(folder.join(name), text).unwrap();
    }
    let rig = Rig::load(folder.join("rig.toml")).unwrap_or_else(|error| panic!("{error}"));
    let folder = Folder(folder.join("run"));
    let mut oracle = Oracle::new(trial, &rig.plan);
    let mut bench: Option<Bench> = None;
    let mut wall = WallTime::EPOCH;
    let mut done = 0.0;
    for ending in &trial.endings {
        let commands = trial
            .commands
            .iter()
            .filter(|(at, _)| (done..ending.at).contains(at));
        let options = Options {
            speed: Some(Speed::Max),
            seed: trial.seed,
            storage: if bench.is_some() {
                Storage::Resume(folder.clone())
            } else {
                Storage::New(folder.clone())
            },
            timeline: commands
                .map(|(at, text)| (from_seconds(*at), text.parse().unwrap()))
                .collect(),
            wall_clock: Some(wall),
            ..Options::default()
        };
        let mut run = Run::prepare(&rig, options).map_err(|error| Breach {
            rule: "a run resumes",
            detail: error.to_string(),
        })?;
        // The instruments have gone on as they really were, and not as the recording suggests.
        run.bench = bench.take().unwrap_or(run.bench);
        let (stamp, left) = play_part(run, ending, &mut oracle);
        bench = Some(left);
        wall = stamp
            .wall
            .moved(Time::ZERO, Time::ZERO + from_seconds(ending.outage));
        done = ending.at + ending.outage;
        oracle.breach()?;
    }
    check_files(&folder, &oracle.scans)?;
    for (what, count) in oracle.counts {
        *counts.entry(what).or_default() += count;
    }
    Ok(())
}

/// Gives when it ended, and the instruments as it left them.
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
        let end = session
            .task
            .calendar()
            .origin
            .map_or(Time::NEVER, |origin| origin + from_seconds(ending.at));
        let is_stopping = session.sinks.now >= end;
        if is_stopping && ending.is_crash {
            break;
        }
        if is_stopping {
            session.stop(end, "the operator quit");
        }
        if !session.task.is_stopped()
            && !session.step(if is_stopping { Time::NEVER } else { end }, None)
        {
            assert!(!is_stopping, "the run never ends");
            session.sinks.now = end;
        }
        session
            .sinks
            .observer
            .look(session.sinks.now, &session.sinks.bench);
    }
    let (now, stamp) = (
        session.sinks.now,
        session.task.calendar().stamp(session.sinks.now),
    );
    // What has left the computer arrives, whatever becomes of alio.
    while session
        .sinks
        .bench
        .advance(now + Duration::from_millis(200), &mut Vec::new())
        .is_some()
    {}
    let bench = std::mem::replace(&mut session.sinks.bench, spare);
    if ending.is_crash {
        let recorder = session.sinks.recorder.take().unwrap();
        assert_eq!(recorder.disk().close(), None);
        session.sinks.observer.crashed(now, ending.outage);
    } else {
        let (outcome, oracle) = finish(session);
        oracle.stopped(now, outcome.failures.is_empty(), &bench, ending.outage);
    }
    (stamp, bench)
}

#[derive(Default)]
struct LoggedRows(Vec<u8>);

impl Observer for LoggedRows {
    fn logged_row(&mut self, _row: &Row, line: &[u8]) {
        self.0.extend(line.iter().chain(b"\n"));
    }
}

fn check_files(folder: &Folder, scans: &[u64]) -> Result<(), Breach> {
    let log = std::fs::read_to_string(folder.path(LOG)).unwrap();
    let rows = log.split_once('\n').unwrap().1;
    let logged = rows
        .lines()
        .map(|row| row.split(',').next().unwrap().parse::<u64>().unwrap());
    if !logged.eq(0..scans.len() as u64) || !scans.iter().copied().eq(0..scans.len() as u64) {
        return Err(Breach {
            rule: "no row is lost or doubled",
            detail: format!("{} scans", scans.len()),
        });
    }
    for method in [ReplayMethod::Strict, ReplayMethod::Readings] {
        let breach = |detail| Breach {
            rule: "a replay agrees",
            detail: format!("{method:?}: {detail}"),
        };
        let (mut replay, mut lines) = (
            Replay::open(&folder.0, method).unwrap(),
            LoggedRows::default(),
        );
        loop {
            match replay.step(&mut lines) {
                Ok(true) => {}
                Ok(false) | Err(ReplayFailure::CutOff { .. }) => break,
                Err(failure) => return Err(breach(failure.to_string())),
            }
        }
        if lines.0 != rows.as_bytes() || replay.account().differing > 0 {
            return Err(breach(format!("{:?}", replay.account().contrasts)));
        }
    }
    Ok(())
}

fn attempt(trial: &Trial, counts: &mut Counts) -> Result<(), Breach> {
    play(trial, tempfile::tempdir().unwrap().path(), counts)
}

/// Takes away whatever the breach does not need, and leaves the rest where it can be run by hand.
fn shrink(mut trial: Trial, mut breach: Breach) -> String {
    let mut next = 0;
    while let Some(simpler) = trial.simplifications().into_iter().nth(next) {
        match attempt(&simpler, &mut Counts::new()) {
            Err(same) if same.rule == breach.rule => (trial, breach) = (simpler, same),
            _ => next += 1,
        }
    }
    let folder = tempfile::Builder::new()
        .prefix("alio-campaign-")
        .tempdir()
        .unwrap()
        .keep();
    let _ = play(&trial, &folder, &mut Counts::new());
    let Breach { rule, detail } = breach;
    format!(
        "seed {}: \"{rule}\" fails: {detail}\n{}\nIts files and its run are in {}",
        trial.seed,
        trial.summary(),
        folder.display()
    )
}

/// Plays trials from `first_seed` on, until that many scans have been made or several trials have failed.
fn campaign(first_seed: u64, scans: u64) -> Counts {
    const MOST_BREACHES: usize = 10;
    let (mut counts, mut breaches) = (Counts::new(), 0);
    for seed in first_seed.. {
        let trial = dice::roll(seed);
        if let Err(breach) = attempt(&trial, &mut counts) {
            println!("{}", shrink(trial, breach));
            breaches += 1;
        }
        *counts.entry("rigs").or_default() += 1;
        if breaches == MOST_BREACHES || counts.get("scans").is_some_and(|made| *made >= scans) {
            break;
        }
    }
    println!("{counts:#?}");
    assert_eq!(breaches, 0);
    counts
}

#[test]
fn a_short_campaign_keeps_the_promises() {
    let counts = campaign(0, 25_000);
    for outcome in oracle::OUTCOMES {
        assert!(counts.contains_key(outcome), "no trial had this: {outcome}");
    }
}

#[test]
#[ignore = "takes minutes; docs/safety.md gives its command"]
fn ten_million_scans() {
    std::thread::scope(|scope| {
        for half in 1..=2 {
            scope.spawn(move || campaign(half * 1_000_000, 5_000_000));
        }
    });
}
