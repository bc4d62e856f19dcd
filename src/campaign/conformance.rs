//! The same short trials for every instrument that has outputs, so that no driver has a policy of its own.

use super::attempt;
use super::trial::instruments::{Feature, Profile, WITH_OUTPUTS, Writes};
use super::trial::{
    Ending, LEFT_AT, Mishap, Scheme, Terminal, Trial, TrialInstrument, Zone, ZoneSwitch,
};

/// The operator sets the heater to 0 and then to 4, and the run is stopped in the scan that writes the 4.
const STOP_SCAN: f64 = 12.0;

/// One heater that is set by hand, with its switch listed before it.
fn plain_trial(profile: &'static Profile) -> Trial {
    let (period, terminal) = (
        profile.period,
        Terminal {
            instrument: 0,
            channel: 0,
        },
    );
    let switch = ZoneSwitch {
        stands_in: false,
        is_listed_first: true,
        is_written_always: false,
        is_named: false,
        is_wrong: false,
    };
    let zone = Zone {
        number: 0,
        sensor: terminal,
        heater: terminal,
        has_thermocouple: false,
        is_pulsed: false,
        is_low_priority: false,
        has_integral: false,
        is_spared: false,
        switch: (!profile.switches.is_empty()).then_some(switch),
        scheme: Scheme::ByHand,
        gate: None,
        alarm: None,
        loads: vec![(0.0, 1.0)],
    };
    Trial {
        period,
        instruments: vec![TrialInstrument {
            profile,
            divider: 1,
        }],
        zones: vec![zone],
        commands: vec![
            (8.5 * period, "set u0 0".into()),
            ((STOP_SCAN - 0.5) * period, "set u0 4".into()),
        ],
        endings: vec![Ending {
            at: (STOP_SCAN + 0.6) * period,
            is_crash: false,
            outage: 5.0,
        }],
        peace_at: 100.0 * period,
        ..Trial::empty(0)
    }
}

/// Plays the trial, as `change` leaves it, on each instrument that `is_fit`. No rule may break, and `outcome` must happen.
fn check(is_fit: fn(&Profile) -> bool, change: impl Fn(&mut Trial), outcome: &str) {
    let mut profiles: Vec<_> = WITH_OUTPUTS
        .iter()
        .filter(|profile| is_fit(profile))
        .collect();
    profiles.dedup();
    assert!(profiles.len() >= 3);
    for profile in profiles {
        let mut trial = plain_trial(profile);
        change(&mut trial);
        let (breaches, counts) = attempt(&trial, false);
        assert!(
            breaches.is_empty() && counts.contains_key(outcome),
            "{}: {breaches:?} {counts:?}",
            profile.protocol
        );
    }
}

fn reads_back(profile: &Profile) -> bool {
    profile.writes == Writes::ReadBack
}

fn at_heater(trial: &Trial, kind: &'static str, at: f64, detail: &str) -> Mishap {
    Mishap::at_output(&trial.zones[0], "u0".into(), kind, at, 0.0).with(detail.into())
}

fn with_habit(kind: &'static str, detail: &str, lag: f64) {
    let add = |trial: &mut Trial| {
        trial.habits.push(Mishap {
            lag,
            ..at_heater(trial, kind, 0.0, detail)
        })
    };
    check(reads_back, add, "exits with 0");
}

#[test]
fn every_instrument_takes_its_values_and_is_left_safe() {
    check(|_| true, |_| {}, "exits with 0");
}

#[test]
fn a_value_may_show_late() {
    with_habit("late", "by = '1.5s'", 1.5);
}

#[test]
fn a_value_may_be_reached_along_a_ramp() {
    with_habit("ramp", "per_second = 2.5", 4.0);
}

#[test]
fn a_value_may_be_rounded_either_way() {
    for way in ["up", "down"] {
        with_habit("round", &format!("step = 0.1\nway = '{way}'"), 0.0);
    }
}

#[test]
fn a_switch_waits_until_the_last_users_setting_is_gone() {
    let change = |trial: &mut Trial| {
        trial.habits.push(at_heater(
            trial,
            "panel",
            0.0,
            &format!("value = {LEFT_AT}"),
        ));
        trial.mishaps.push(Mishap {
            length: 4.0 * trial.period,
            ..at_heater(trial, "locked", 0.0, "")
        });
    };
    check(
        |profile| reads_back(profile) && !profile.switches.is_empty(),
        change,
        "switches put on",
    );
}

#[test]
fn an_output_that_trips_itself_stays_off() {
    let change = |trial: &mut Trial| {
        trial
            .mishaps
            .push(at_heater(trial, "trip", 4.8 * trial.period, ""))
    };
    check(reads_back, change, "trips by an instrument");
}

#[test]
fn a_safe_value_that_is_ignored_has_an_alarm_and_fails_the_stop() {
    let change = |trial: &mut Trial| {
        trial.mishaps.push(Mishap {
            length: 100.0,
            ..at_heater(trial, "locked", 2.5 * trial.period, "")
        });
        trial.commands = vec![(3.5 * trial.period, "safe".into())];
    };
    for outcome in ["scans unsafe, with an alarm", "exits with 1"] {
        // A watchdog is no longer fed then, and switches the heater off after all.
        check(
            |profile| reads_back(profile) && !profile.has(Feature::Watchdog),
            change,
            outcome,
        );
    }
}

#[test]
fn a_stop_waits_for_an_instrument_that_is_busy() {
    let change = |trial: &mut Trial| {
        trial
            .mishaps
            .push(Mishap::on(0, "busy", trial.endings[0].at - 0.01, 3.0))
    };
    check(|profile| profile.has(Feature::Busy), change, "exits with 0");
}

#[test]
fn a_value_that_was_sent_just_before_a_crash_is_alios_own() {
    let change = |trial: &mut Trial| {
        let Ending { at, .. } = trial.endings[0];
        trial.endings[0].at += 6.0 * trial.period;
        trial.endings.insert(
            0,
            Ending {
                at,
                is_crash: true,
                outage: 1.0,
            },
        );
    };
    check(|_| true, change, "exits with 0");
}
