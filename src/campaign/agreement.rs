//! What alio says in one place agrees with what it says in another: `check`, the log, and the replays.

use super::oracle::Scene;
use super::rules::{CHECK_WARNS, DIGITS, REPLAYS, WHAT_IF, WHAT_IF_CORRECTS, WHOLE_LOG};
use super::trial::VACUUM;
use super::trial::instruments::REGISTERS;
use crate::observer::Observer;
use crate::record::{Folder, LOG};
use crate::replay::{Contrast, Replay, ReplayFailure, ReplayMethod, WhatIf};
use crate::rig::Rig;
use crate::scan::Row;

/// A float has 15 digits or more, so a cell with this many shows its noise.
const MOST_DIGITS: usize = 13;

#[derive(Default)]
struct LoggedRows(Vec<u8>);

impl Observer for LoggedRows {
    fn logged_row(&mut self, _row: &Row, line: &[u8]) {
        self.0.extend(line.iter().chain(b"\n"));
    }
}

pub fn check_warnings(rig: &Rig, scene: &mut Scene) {
    let warnings = [rig.files.warnings.clone(), rig.check_protection()].concat();
    scene.has_told_of_wear = warnings.iter().any(|warning| warning.contains("EEPROM"));
    for zone in &scene.trial.zones {
        let is_unguarded = zone
            .switch
            .is_some_and(|switch| switch.is_wrong && switch.stands_in);
        let is_about_it =
            |warning: &String| warning.contains(&zone.name("`u")) && warning.contains("leave");
        let is_warned = warnings.iter().any(is_about_it);
        scene.require(is_warned == is_unguarded, CHECK_WARNS, || {
            format!("{warnings:?}")
        });
    }
}

pub fn check_files(folder: &Folder, rig: &Rig, checks_pending: bool, scene: &mut Scene) {
    let log = std::fs::read_to_string(folder.path(LOG)).unwrap();
    let (header, rows) = log.split_once('\n').unwrap();
    let count = scene.scans.len() as u64;
    let logged = rows
        .lines()
        .map(|row| row.split(',').next().unwrap().parse::<u64>().unwrap());
    let is_whole = logged.eq(0..count) && scene.scans.iter().copied().eq(0..count);
    scene.require(is_whole, WHOLE_LOG, || format!("{count} scans"));

    for method in [ReplayMethod::Strict, ReplayMethod::Readings] {
        let mut lines = LoggedRows::default();
        let outcome = replay(folder, method, &mut lines);
        let agrees = outcome
            .as_ref()
            .is_ok_and(|replay| replay.account().differing == 0);
        scene.require(
            agrees && lines.0 == rows.as_bytes(),
            REPLAYS,
            || match outcome {
                Ok(replay) => format!("{method:?}: {:?}", replay.account().contrasts),
                Err(failure) => format!("{method:?}: {failure}"),
            },
        );
    }
    if checks_pending {
        let mut what_if = WhatIf::new(&rig.plan, &rig.plan).unwrap();
        let _ = replay(
            folder,
            ReplayMethod::Readings,
            &mut what_if.telling(&mut ()),
        );
        let account = &what_if.account;
        scene.require(account.differing == 0, WHAT_IF, || {
            format!("{:?}", account.contrasts.first())
        });
        check_digits(header, rows, scene);
        check_correction(folder, rig, scene);
    }
}

fn check_correction(folder: &Folder, rig: &Rig, scene: &mut Scene) {
    let trial = scene.trial;
    if trial
        .zones
        .iter()
        .all(|zone| *trial.profile(zone.sensor) != REGISTERS)
    {
        return;
    }
    for (name, text) in trial.files() {
        std::fs::write(
            folder.path(name),
            text.replace("factor = 0.001, faulty", "factor = 0.002, faulty"),
        )
        .unwrap();
    }
    let corrected = Rig::load(folder.path("rig.toml")).unwrap();
    let mut what_if = WhatIf::new(&rig.plan, &corrected.plan).unwrap();
    let _ = replay(
        folder,
        ReplayMethod::Readings,
        &mut what_if.telling(&mut ()),
    );
    let is_sensor = |contrast: &Contrast| rig.plan.signals[contrast.signal].name.starts_with('y');
    scene.require(
        what_if.account.contrasts.iter().any(is_sensor),
        WHAT_IF_CORRECTS,
        String::new,
    );
}

fn replay(
    folder: &Folder,
    method: ReplayMethod,
    observer: &mut dyn Observer,
) -> Result<Replay, ReplayFailure> {
    let mut replay = Replay::open(&folder.0, method).unwrap();
    loop {
        match replay.step(observer) {
            Ok(true) => {}
            Ok(false) | Err(ReplayFailure::CutOff { .. }) => return Ok(replay),
            Err(failure) => return Err(failure),
        }
    }
}

fn check_digits(header: &str, rows: &str, scene: &mut Scene) {
    let cells = rows
        .lines()
        .flat_map(|row| header.split(',').zip(row.split(',')));
    for (name, cell, value) in
        cells.filter_map(|(name, cell)| Some((name, cell, cell.parse::<f64>().ok()?)))
    {
        let is_coarse = name.starts_with("vacuum") && (value / VACUUM - 1.0).abs() > 0.05;
        let digits = cell
            .trim_start_matches(['-', '0', '.'])
            .bytes()
            .filter(u8::is_ascii_digit);
        scene.require(!is_coarse && digits.count() <= MOST_DIGITS, DIGITS, || {
            format!("{name} is {cell}")
        });
    }
}
