//! No heater left on: faulty inputs, alarms, guards and the operator's switches.

use crate::support::*;

fn lab(more: &str) -> Lab {
    Lab::with_rig("1s", &[QUICK_COUPLER, Y_AND_U, P_LOOP, more])
}

fn open(from: f64, seconds: f64) -> String {
    format!("at = '{from}s', fault = {{ kind = 'open', input = 'y', for = '{seconds}s' }}")
}

fn reads(at: f64, volts: f64) -> String {
    format!("at = '{at}s', change = {{ plant = 'y', value = {volts} }}")
}

#[test]
fn a_faulty_input_holds_the_output_for_hold_scans_and_then_makes_it_safe() {
    assert_eq!(
        lab("").play("8s", &[&open(1.5, 4.0)]).numbers("u"),
        [2.5, 2.5, 2.5, 2.5, 0.0, 0.0, 2.5, 2.5]
    );
    assert_eq!(
        lab("hold_scans = 0")
            .play("4s", &[&open(1.5, 1.0)])
            .numbers("u"),
        [2.5, 2.5, 0.0, 2.5]
    );
    assert_eq!(
        lab("")
            .play("6s", &[&open(0.5, 2.0), &open(3.5, 2.0)])
            .numbers("u"),
        [2.5; 6],
        "the count starts again"
    );
}

#[test]
fn hold_scans_count_scans_whatever_the_divider_the_mode_or_the_switch() {
    let slow = Lab::with_rig(
        "1s",
        &[
            "low_every = 50",
            QUICK_COUPLER,
            Y_AND_U,
            P_LOOP,
            "priority = 'low'",
        ],
    );
    assert_eq!(
        slow.play("6s", &[&open(1.5, 9.0)]).numbers("u"),
        [0.0, 2.5, 2.5, 2.5, 0.0, 0.0]
    );
    for command in ["manual hold", "regulators off"] {
        let log = lab("").play(
            "7s",
            &[&format!("at = '0.5s', do = '{command}'"), &open(1.5, 4.0)],
        );
        assert_eq!(
            log.numbers("u"),
            [2.5, 2.5, 2.5, 2.5, 0.0, 0.0, 0.0],
            "{command}"
        );
    }
}

#[test]
fn a_loop_resumes_from_the_state_it_had_with_no_kick() {
    let log = lab("ti = '10s'\ntd = '5s'").play("12s", &[&open(1.5, 8.0), &reads(5.0, 1.5)]);
    // Two samples at 1 V of error came before the gap, and one at 0.5 V after it.
    assert_near(
        log.numbers("u")[10],
        2.5 * 0.5 + 0.25 * (1.0 + 1.0 + 0.5),
        0.01,
    );
}

#[test]
fn the_four_levels_come_and_go_with_hysteresis() {
    let lab = Lab::with_rig(
        "1s",
        &[
            QUICK_COUPLER,
            Y_AND_U,
            "[alarm.level]\ninput = 'y'\nlow_low = -4\nlow = -2\nhigh = 2\nhigh_high = 4\nhysteresis = 0.5",
        ],
    );
    let steps: Vec<String> = [2.1, 1.6, 1.4, 4.1, 0.0, -2.1, -4.1, -3.6, 0.0]
        .iter()
        .zip(0..)
        .map(|(volts, at)| reads(f64::from(at) + 0.5, *volts))
        .collect();
    lab.play("10s", &steps.iter().map(String::as_str).collect::<Vec<_>>());
    let events = lab.table("run/steps/events.csv");
    let alarms = events
        .rows
        .iter()
        .filter(|row| row[3] == "level")
        .map(|row| match row[4].split("the ").nth(1) {
            Some(limit) if row[2] == "alarm" => {
                format!("{} {}", &row[1][..1], limit.split(' ').next().unwrap())
            }
            _ => format!("{} cleared", &row[1][..1]),
        });
    assert_eq!(
        alarms.collect::<Vec<_>>(),
        [
            "1 high",
            "3 cleared",
            "4 high_high",
            "5 cleared",
            "6 low",
            "7 low_low",
            "9 cleared"
        ]
    );
}

#[test]
fn a_severe_alarm_trips_the_loop_until_it_has_cleared_and_is_acknowledged() {
    let steps = [
        &reads(0.5, 1.6),
        "at = '1.5s', do = 'acknowledge'",
        "at = '2.5s', do = ['set u 5', 'auto hold'], refused = true",
        &reads(3.5, 1.0),
        "at = '5.5s', do = 'auto hold'",
        &reads(6.5, 1.6),
        &reads(7.5, 1.0),
        "at = '8.5s', do = 'auto hold', refused = true",
    ];
    assert_eq!(
        lab("[alarm.hot]\ninput = 'y'\nhigh_high = 1.5")
            .play("10s", &steps)
            .numbers("u"),
        [2.5, 0.0, 0.0, 0.0, 0.0, 0.0, 2.5, 0.0, 0.0, 0.0]
    );
}

#[test]
fn a_process_that_is_too_cold_can_be_heated_once_that_is_acknowledged() {
    let log = lab("[alarm.cold]\ninput = 'y'\nlow_low = 1.5")
        .play("3s", &["at = '1.5s', do = ['acknowledge cold', 'auto']"]);
    assert_eq!(log.numbers("u"), [0.0, 0.0, 2.5]);
}

#[test]
fn a_guard_on_its_own_sensor_trips_every_output_and_does_not_go_blind_in_silence() {
    let lab = lab(
        "[input.rim]\nchannel = 2\n[plant.rim]\nkind = 'constant'\nvalue = 0\n[alarm.fire]\ninput = 'rim'\nhigh_high = 5",
    );
    assert_eq!(
        lab.play(
            "3s",
            &["at = '0.5s', change = { plant = 'rim', value = 6 }"]
        )
        .numbers("u"),
        [2.5, 0.0, 0.0]
    );
    assert_eq!(
        lab.play("6s", &[&open(0.5, 4.0).replace("'y'", "'rim'")])
            .numbers("u"),
        [2.5, 2.5, 2.5, 0.0, 0.0, 2.5]
    );
}

#[test]
fn a_reference_out_of_tolerance_fails_its_whole_instrument() {
    let lab = lab("[input.one]\nchannel = 2\nreference = { value = 1.0, tolerance = 0.02 }");
    let log = lab.play(
        "7s",
        &["at = '0.5s', fault = { kind = 'drift', input = 'one', per_minute = 0.6 }"],
    );
    assert_eq!((log.gaps("y"), log.last("u")), (vec![3, 4, 5, 6], 0.0));
    assert_has(
        &lab.read("run/steps/events.csv"),
        "alarm,coupler,its reference channel is out of tolerance",
    );
}

#[test]
fn a_runaway_trips_also_in_manual_and_while_tuning_but_a_slow_plant_does_not() {
    let rig = |regulator| {
        let parts = "[input.y]\nchannel = 1\n[output.u]\nchannel = 'analog1'\n[plant.y]\nkind = 'lag'\ninput = 'u'\ntime_constant = '1h'\ndead_time = '20s'
            [alarm.stuck]\nkind = 'runaway'\ninput = 'y'\noutput = 'u'\nchange = 0.05\nwithin = '60s'\n[regulator.hold]\ninput = 'y'\noutput = 'u'";
        Lab::with_rig("1s", &[QUICK_COUPLER, parts, regulator])
    };
    let (pid, step) = (
        rig("kind = 'pid'\nsetpoint = 9\ngain = 50"),
        rig("kind = 'step'\nto = 9.9\nat = '0s'"),
    );
    assert!(pid.play("20min", &[]).numbers("u").iter().all(|u| *u > 9.0));
    let frozen = "at = '0s', fault = { kind = 'frozen', input = 'y' }";
    let stuck = "at = '0s', fault = { kind = 'stuck', output = 'u', value = 0 }";
    for (lab, steps) in [
        (&pid, [frozen, frozen]),
        (&pid, [stuck, "at = '0s', do = ['manual', 'set u 9.5']"]),
        (&step, [frozen, frozen]),
    ] {
        let outputs = lab.play("2min", &steps).numbers("u");
        assert!(
            outputs[..60].iter().all(|u| *u > 9.0) && outputs[61..].iter().all(|u| *u == 0.0),
            "{outputs:?}"
        );
    }
}

#[test]
fn the_safe_command_does_not_wait_for_a_scan_and_holds_until_it_is_acknowledged() {
    let lab = Lab::with_rig("1min", &[QUICK_COUPLER, Y_AND_U, P_LOOP]);
    let log = lab.play(
        "3min",
        &[
            "at = '10s', do = 'safe'",
            "at = '20s', do = 'auto', refused = true",
            "at = '70s', do = ['acknowledge', 'auto']",
        ],
    );
    assert_eq!(log.numbers("u"), [2.5, 0.0, 2.5]);
    assert_near(
        lab.sent("run/steps")
            .into_iter()
            .find(|(_, bytes)| bytes == SAFE_WORD)
            .unwrap()
            .0,
        10.0,
        0.01,
    );
}

#[test]
fn with_regulators_off_outputs_hold_and_logging_goes_on() {
    let log = lab("").play(
        "4s",
        &[
            "at = '0.5s', do = 'regulators off'",
            &reads(0.5, 1.5),
            "at = '2.5s', do = 'regulators on'",
        ],
    );
    assert_eq!(
        (log.numbers("u"), log.numbers("y")),
        (vec![2.5, 2.5, 2.5, 1.25], vec![1.0, 1.5, 1.5, 1.5])
    );
}

#[test]
fn a_command_that_makes_no_sense_is_refused_and_changes_nothing() {
    let commands = "['set u 1', 'set y 1', 'set hold.gain -1', 'set hold.gian 2', 'set nothing 1', 'auto nobody', 'acknowledge nothing', 'start']";
    assert_eq!(
        lab("")
            .play(
                "2s",
                &[&format!("at = '0.5s', do = {commands}, refused = true")]
            )
            .numbers("u"),
        [2.5, 2.5]
    );
}

#[test]
fn a_loop_that_is_handed_back_while_it_cannot_regulate_goes_safe_again() {
    for (take, give) in [("manual", "auto"), ("regulators off", "regulators on")] {
        let (take, give) = (
            format!("at = '1.5s', do = ['{take}', 'set u 5']"),
            format!("at = '3.5s', do = '{give}'"),
        );
        let log = lab("hold_scans = 0").play("6s", &[&open(0.5, 9.0), &take, &give]);
        assert_eq!(log.numbers("u"), [2.5, 0.0, 5.0, 5.0, 0.0, 0.0], "{take}");
    }
}

const IDLE_CURVE: &str = "[switch.go]\n[regulator.recipe]\nkind = 'curve'\ninput = 'y'\nstart = 'go'\ncurves.1 = [[2, '0s'], [2, '1h']]";
const FOLLOWER: &str = "[regulator.follow]\nkind = 'pid'\ninput = 'y'\noutput = 'u'\nsetpoint = 'recipe.setpoint'\ngain = 1";

#[test]
fn a_loop_whose_curve_is_idle_has_its_output_safe_however_it_came_by_it() {
    let handed_over = lab(&format!("{IDLE_CURVE}\n{FOLLOWER}\nstandby = true"));
    assert_eq!(
        handed_over
            .play("3s", &["at = '0.5s', do = 'start'"])
            .numbers("u"),
        [2.5, 0.0, 0.0]
    );

    let alone = Lab::with_rig("1s", &[QUICK_COUPLER, Y_AND_U, IDLE_CURVE, FOLLOWER]);
    let log = alone.play(
        "4s",
        &[
            "at = '0.5s', do = ['manual follow', 'set u 5']",
            "at = '2.5s', do = 'auto'",
        ],
    );
    assert_eq!(log.numbers("u"), [0.0, 5.0, 5.0, 0.0]);
}

#[test]
fn the_inner_loop_of_a_cascade_rests_with_the_outer_one() {
    let outer = FOLLOWER.replace("output = 'u'", "output = 'hold.setpoint'\nlimits = [0, 5]");
    let lab = Lab::with_rig("1s", &[QUICK_COUPLER, Y_AND_U, IDLE_CURVE, &outer, P_LOOP]);
    let log = lab.play(
        "4s",
        &["at = '1.5s', do = ['set go on', 'set follow.gain 2']"],
    );
    assert_eq!(log.numbers("u")[..2], [0.0, 0.0]);
    assert_eq!(log.texts("faults"), [""; 4]);
    assert!(log.cells("hold.setpoint")[3].is_some());
}

#[test]
fn acknowledging_frees_nothing_that_is_not_known_to_be_the_cure() {
    let fan = "[output.fan]\nchannel = 'relay16'\n[regulator.cool]\nkind = 'on-off'\ninput = 'y'\noutput = 'fan'\nsetpoint = 0\naction = 'direct'";
    let too_hot = format!("{fan}\n[alarm.hot]\ninput = 'y'\nhigh_high = 0.5\ntrips = 'u'");
    let dry = "[alarm.dry]\ninput = 'y'\nlow_low = 2";
    for rest in [&too_hot, dry] {
        let steps = [
            "at = '0.5s', do = 'acknowledge'",
            "at = '0.6s', do = 'set u 5', refused = true",
        ];
        assert_eq!(
            Lab::with_rig("1s", &[QUICK_COUPLER, Y_AND_U, rest])
                .play("2s", &steps)
                .numbers("u"),
            [0.0; 2]
        );
    }
}

#[test]
fn an_alarm_that_only_warns_cannot_promise_to_trip() {
    lab("[alarm.hot]\ninput = 'y'\nhigh = 5\ntrips = 'u'")
        .alio("check rig.toml")
        .exits(2)
        .says("would never trip");
}

#[test]
fn faults_in_step_with_the_divider_do_not_starve_a_loop() {
    let lab = Lab::with_rig("1s", &["high_every = 2", QUICK_COUPLER, Y_AND_U, P_LOOP]);
    let log = lab.play("5s", &[&reads(0.5, 2.0), &open(1.5, 1.0), &open(3.5, 1.0)]);
    assert_eq!(log.numbers("u"), [2.5, 2.5, 2.5, 0.0, 0.0]);
}

#[test]
fn a_demand_behind_a_closed_gate_is_no_runaway() {
    let guard = "[alarm.runaway]\nkind = 'runaway'\ninput = 'y'\noutput = 'u'\nabove = 2\nchange = 1\nwithin = '2s'";
    let lab = Lab::with_rig(
        "1s",
        &[
            QUICK_COUPLER,
            Y_AND_U,
            "gate = 'door'\n[switch.door]",
            P_LOOP,
            "priority = 'low'",
            guard,
        ],
    );
    assert_eq!(lab.simulate("--scans 8").numbers("u"), [0.0; 8]);
    assert!(!lab.read("run/events.csv").contains("runaway"));
}
