//! The warm restart. A run's state is its recording, so it is restored by replaying that:
//! integrals, settings, latches and the place on a curve, with no second file to fall out of step.

use std::fs::File;
use std::io::Write;
use std::time::Duration;

use anyhow::{Context, Result, bail};

use super::{Failure, Observer, Replay, wall_clock};
use crate::emulation::Bench;
use crate::record::journal::{Break, Entry};
use crate::record::{self, Disk, EVENTS, Folder, LOG, LogFormat, RECORDING, Recorder, WhenFull};
use crate::rig::{Address, Rig};
use crate::scan::{Plan, Row, Task};
use crate::signal::Time;
use crate::source::Diagnostic;

/// Stands for an outage that cannot be measured, because the wall clock has been set back or the recording is short.
pub const UNKNOWN_OUTAGE: Duration = Duration::from_secs(3600);

/// A run that has been replayed to its end.
pub struct Past {
    files: [File; 3],
    /// What the recording holds and the log lacks.
    missing_rows: Vec<u8>,
    resumed: Resumed,
}

#[derive(Clone, Copy)]
pub struct Resumed {
    pub at: Time,
    pub scan: u64,
    pub outage: Option<Duration>,
    /// The log goes further than the recording, so a trip or a command may be missing from the state.
    pub is_stale: bool,
}

struct Follower<'a> {
    bench: &'a mut Bench,
    format: LogFormat,
    next_scan: u64,
    missing_rows: Vec<u8>,
    discarded: Vec<u8>,
}

impl Observer for Follower<'_> {
    /// Emulated plants come back to where they were by being sent the same bytes.
    fn entry(&mut self, now: Time, entry: Entry) {
        if let Entry::Sent { port, bytes } = entry {
            while self.bench.advance(now, &mut self.discarded).is_some() {}
            self.bench.send(port, bytes, now);
        }
    }

    fn row(&mut self, row: &Row) {
        if row.scan >= self.next_scan {
            self.format.write_row(row, &mut self.missing_rows);
            self.next_scan = row.scan + 1;
        }
    }
}

pub fn catch_up(rig: &Rig, folder: &Folder, task: &mut Task, bench: &mut Bench) -> Result<Past> {
    let files = [
        folder.append(RECORDING)?,
        folder.append(LOG)?,
        folder.append(EVENTS)?,
    ];
    let mut replay = Replay::open(&folder.path(RECORDING))?;
    let texts = |rig: &Rig| {
        rig.files
            .all()
            .map(|(_, text)| text.trim_end().to_owned())
            .collect::<Vec<_>>()
    };
    if texts(&replay.rig) != texts(rig) {
        let error = Diagnostic::new(format!(
            "the rig has changed since the run in {} began",
            folder.0.display()
        ));
        bail!(error.help(format!(
            "start a new run, or go on with the recorded rig: alio run {} --resume",
            folder.path(RECORDING).display()
        )));
    }
    check_same_world(rig, replay.description())?;
    let last_row = record::mend_last_line(&files[1])
        .and_then(|row| record::mend_last_line(&files[2]).map(|_| row))
        .context("cannot mend the log")?;
    let last_scan = String::from_utf8_lossy(&last_row)
        .split(',')
        .next()
        .and_then(|scan| scan.parse::<u32>().ok());
    let format = LogFormat::new(&rig.plan.signals);
    let missing_rows = if last_row.is_empty() {
        format.header().to_vec()
    } else {
        Vec::new()
    };
    let mut follower = Follower {
        bench,
        format,
        next_scan: last_scan.map_or(0, |scan| u64::from(scan) + 1),
        missing_rows,
        discarded: Vec::new(),
    };
    loop {
        match replay.step(&mut follower) {
            Ok(true) => follower.bench.set_origin(replay.task.calendar().origin),
            Ok(false) | Err(Failure::CutOff { .. }) => break,
            Err(failure) => {
                let error = Diagnostic::new(format!(
                    "the state of the run in {} cannot be restored: {failure}",
                    folder.0.display()
                ));
                bail!(error.help(
                    "start a new run; `alio replay --passive` recovers the old one's readings"
                ));
            }
        }
    }
    let outage = Duration::try_from(
        wall_clock()
            .instant
            .duration_since(replay.task.calendar().stamp(replay.now).wall.instant),
    )
    .ok();
    let outage = outage.map(|outage| Duration::from_millis(outage.as_millis() as u64));
    let is_stale = follower.next_scan > replay.task.statistics().scans;
    let resumed = Resumed {
        at: replay.now + outage.unwrap_or_default(),
        scan: follower.next_scan,
        outage,
        is_stale,
    };
    *task = replay.task;
    Ok(Past {
        files,
        missing_rows: follower.missing_rows,
        resumed,
    })
}

/// The recording's remark, which [`check_same_world`] reads back: its wording is a part of the format.
pub fn describe(rig: &Rig, seed: u64) -> String {
    let places =
        rig.plan.port_names().into_iter().zip(&rig.addresses).map(
            |(name, address)| match address {
                Address::Emulated => format!("{name} is emulated, with seed {seed}"),
                real => format!("{name} is on {real}"),
            },
        );
    format!(
        "alio {}; {}",
        env!("CARGO_PKG_VERSION"),
        places.collect::<Vec<_>>().join("; ")
    )
}

/// A forgotten `--port` must not append emulated rows to a real log, and leave the real heater unattended.
fn check_same_world(rig: &Rig, recorded: &str) -> Result<(), Diagnostic> {
    for (name, is_emulated) in rig.plan.port_names().iter().zip(rig.emulated()) {
        let place = recorded
            .split("; ")
            .find_map(|place| place.strip_prefix(&format!("{name} is ")));
        if let Some(place) = place.filter(|place| place.starts_with("emulated") != is_emulated) {
            let (now, port) = if is_emulated {
                ("emulated", place.trim_start_matches("on "))
            } else {
                ("real", "emulated")
            };
            let error = Diagnostic::new(format!(
                "`{name}` is {now} now, and when the run began it was {place}"
            ));
            return Err(error.help(format!("add --port {name}={port}")));
        }
    }
    Ok(())
}

impl Past {
    pub fn go_on(mut self, plan: &Plan, when_full: WhenFull) -> Result<(Recorder, Resumed)> {
        self.files[1]
            .write_all(&self.missing_rows)
            .context("cannot write the log")?;
        Ok((
            Recorder::take_over(Disk::start(self.files, when_full), plan, Break::Resumed),
            self.resumed,
        ))
    }
}
