//! A rig that does nothing is safe too, so these check that it works, comes back, and says when it cannot.

use super::Scene;
use super::safety::PATIENCE;
use crate::campaign::rules::{
    ADVICE_WORKS, BROKEN_IS_TOLD, CALM, HEALTHY_EXIT, INPUTS_RETURN, LOOPS_RETURN,
    NEIGHBOUR_IS_READ, TRIP_HAS_CAUSE, WAITS_CALMLY, WEAR_IS_TOLD,
};
use crate::campaign::trial::instruments::Feature;
use crate::campaign::trial::{HOLD_SCANS, Scheme, Watched, Zone};
use crate::scan::{Notice, Row, Severity, Topic};
use crate::signal::Fault;

/// At this many writes in a trial, an EEPROM lasts a few days.
const MANY_WRITES: u32 = 100;
/// An instrument that is read at all has a value in one of this many turns.
const MANY_TURNS: u32 = 12;

/// The checks of liveness for one zone.
pub struct Liveness<'a> {
    zone: &'a Zone,
    /// How many turns in a row its sensor has had no value.
    faulty_turns: u32,
    is_back: bool,
    setting: f64,
    changes: u32,
}

impl<'a> Liveness<'a> {
    pub fn new(zone: &'a Zone) -> Self {
        Self {
            zone,
            faulty_turns: 0,
            is_back: false,
            setting: 0.0,
            changes: 0,
        }
    }

    pub fn row(&mut self, row: &Row, scene: &mut Scene) {
        let (zone, trial) = (self.zone, scene.trial);
        self.check_sensor(row, scene);
        let [setting, switch] =
            ["u", "s"].map(|stem| scene.output(&zone.name(stem)).map(|id| scene.truth(id)));
        if let Some(logged) = scene.cell(row, &zone.name("u")) {
            self.changes += u32::from(std::mem::replace(&mut self.setting, logged) != logged);
        }
        if scene.now > trial.recovered_at() {
            self.is_back |= setting > Some(0.0) && switch != Some(0.0);
            self.is_back |= zone.is_pulsed && self.setting > 0.0;
            // This plant pays no heed to its heater, so a runaway alarm trips again.
            self.is_back |= zone
                .alarm
                .is_some_and(|alarm| alarm.watches == Watched::Runaway);
            // A loop that rests must at least say so.
            self.is_back |= zone.scheme == Scheme::FallingCurve
                && scene.has_alarm(zone, &["head", "inner"], usize::MAX);
        }
        // By now the operator has given `acknowledge` and `auto`, and has yet to give `set`.
        let turns_since_recovery = (scene.now - trial.recovery_at()) / trial.turn();
        let mut reasons = ["u", "s"]
            .into_iter()
            .filter_map(|stem| scene.reasons.get(&zone.name(stem)));
        let waits =
            (2.6..3.0).contains(&turns_since_recovery) && reasons.any(|why| why.contains("`auto`"));
        scene.require(
            !waits || zone.scheme != Scheme::ByHand,
            ADVICE_WORKS,
            || format!("zone {} waits for `auto`", zone.number),
        );

        let is_expected_whole = trial.is_calm() || scene.now > trial.recovered_at();
        let fault = scene.plan.inputs.iter().find_map(|input| {
            let fault = row.cells[input.signal.0]
                .err()
                .filter(|fault| *fault != Fault::NOT_DUE)?;
            Some(format!(
                "{}: {fault}",
                scene.plan.signals[input.signal].name
            ))
        });
        let rule = if trial.is_calm() { CALM } else { INPUTS_RETURN };
        scene.require(fault.is_none() || !is_expected_whole, rule, || {
            fault.unwrap_or_default()
        });
    }

    fn check_sensor(&mut self, row: &Row, scene: &mut Scene) {
        let (zone, trial, own) = (self.zone, scene.trial, self.zone.sensor.instrument);
        match scene.reading(row, &zone.name("y")) {
            Some(Ok(_)) => self.faulty_turns = 0,
            Some(Err(Fault::NOT_DUE)) | None => {}
            Some(Err(_)) => self.faulty_turns += 1,
        }
        let detail = || {
            format!(
                "y{} has had no value for {} turns",
                zone.number, self.faulty_turns
            )
        };
        let is_told = scene.has_alarm(zone, &["hot", "head", "inner", "copy"], own);
        let is_long = self.faulty_turns > HOLD_SCANS + 2;
        scene.require(
            !is_long || zone.alarm.is_none() || is_told,
            BROKEN_IS_TOLD,
            detail,
        );

        let from =
            scene.now - f64::from(self.faulty_turns) * trial.period_of(zone.sensor) - PATIENCE;
        let is_open = trial.mishaps.iter().any(|mishap| {
            mishap.signal == Some(zone.name("y"))
                && (from - mishap.length..scene.now).contains(&mishap.at)
        });
        let is_sound = !is_open
            && trial.noise.is_empty()
            && scene.mishaps(own, from).all(|mishap| {
                mishap.instrument != own && ["gateway", "silence", "busy"].contains(&mishap.kind)
            });
        scene.require(
            self.faulty_turns < MANY_TURNS || !is_sound,
            NEIGHBOUR_IS_READ,
            detail,
        );
    }

    pub fn finish(&self, scene: &mut Scene) {
        let (zone, trial) = (self.zone, scene.trial);
        if scene.now > trial.recovered_at() {
            let reasons = scene.reasons.clone();
            scene.require(self.is_back, LOOPS_RETURN, || {
                format!("zone {} is off: {reasons:?}", zone.number)
            });
            scene.count("zones brought back");
        }
        let is_worn = self.changes > MANY_WRITES && trial.profile(zone.heater).has(Feature::Eeprom);
        scene.require(!is_worn || scene.has_told_of_wear, WEAR_IS_TOLD, || {
            format!("{} writes", self.changes)
        });
    }
}

pub fn check_notice(notice: &Notice, scene: &mut Scene) {
    if notice.topic != Topic::Alarm {
        return;
    }
    let trial = scene.trial;
    let detail = || format!("{}: {}", notice.subject, notice.text);
    let zone = trial
        .zones
        .iter()
        .find(|zone| notice.subject.ends_with(&zone.name("")));
    let is_at_limit = notice.subject.starts_with("hot")
        && ["high_high", "runaway"]
            .iter()
            .any(|word| notice.text.contains(word));
    let is_asked_for = notice.subject == "safe" || is_at_limit;
    let is_serious = notice.severity == Some(Severity::Severe) || notice.subject.starts_with('i');
    let rule = if notice.text.contains(Fault::UPSTREAM.cause()) {
        WAITS_CALMLY
    } else {
        CALM
    };
    scene.require(
        !trial.is_calm() || !is_serious || is_asked_for,
        rule,
        detail,
    );

    if let Some(zone) = zone.filter(|_| notice.text.contains("has changed it")) {
        let own = zone.heater.instrument;
        let has_cause = trial
            .mishaps
            .iter()
            .any(|mishap| trial.shares_port(mishap.instrument, own) && mishap.kind != "open")
            || trial
                .noise
                .iter()
                .any(|(instrument, _)| trial.shares_port(*instrument, own))
            || trial.profile(zone.heater).has(Feature::Watchdog) && scene.starts.len() > 1;
        scene.require(has_cause, TRIP_HAS_CAUSE, detail);
    }
}

pub fn check_exit(exits_with_0: bool, scene: &mut Scene) {
    scene.count(if exits_with_0 {
        "exits with 0"
    } else {
        "exits with 1"
    });
    let (trial, from) = (scene.trial, scene.now - PATIENCE);
    let is_troubled = |zone: &Zone| scene.mishaps(zone.heater.instrument, from).next().is_some();
    let never_opened = trial
        .mishaps
        .iter()
        .any(|mishap| mishap.kind == "unplug" && mishap.at + mishap.length > from);
    let is_noisy = !trial.noise.is_empty() && from < trial.peace_at;
    let has_cause = never_opened || is_noisy || trial.zones.iter().any(is_troubled);
    scene.require(exits_with_0 || has_cause, HEALTHY_EXIT, String::new);
}
