//! Alarms, gates and interlocks where they meet modes, dividers, curves and programs.

use crate::support::*;

const COPY: &str = "[regulator.calc]\nkind = 'stack'\nprogram = 'copy.stk'\npriority = 'low'\ninputs.X1 = 'y'\npublish = 'Y1'";
const CURVE: &str = "[switch.go]\n[regulator.recipe]\nkind = 'curve'\ninput = 'y'\nstart = 'go'\ncurves.1 = [[2, '0s'], [2, '1h']]
    [regulator.hold]\nkind = 'pid'\ninput = 'y'\noutput = 'u'\nsetpoint = 'recipe.setpoint'\ngain = 2.5\n";
const HOT: &str = "at = '3.5s', change = { plant = 'y', value = 5 }";

fn lab(scan: &str, parts: &[&str]) -> Lab {
    let lab = Lab::with_rig("1s", &[&[scan, QUICK_COUPLER, Y_AND_U], parts].concat());
    lab.write("copy.stk", "LD X1\nST Y1");
    lab
}

#[test]
fn an_alarm_on_a_computed_signal_trips_in_that_scan_whatever_the_mode_and_the_divider() {
    let second = COPY.replace("calc]", "again]").replace("'y'", "'calc.Y1'");
    let lab = lab(
        "low_every = 50",
        &[
            "initial = 2.5",
            &second,
            COPY,
            "[alarm.hot]\ninput = 'again.Y1'\nhigh_high = 4",
        ],
    );
    for command in ["manual", "regulators off", "manual calc", "auto"] {
        let log = lab.play("6s", &[&format!("at = '1.5s', do = '{command}'"), HOT]);
        assert_eq!(log.numbers("again.Y1"), [1.0, 1.0, 1.0, 1.0, 5.0, 5.0]);
        assert_eq!(
            log.numbers("u"),
            [2.5, 2.5, 2.5, 2.5, 0.0, 0.0],
            "{command}"
        );
    }
}

#[test]
fn a_program_in_manual_yields_its_output_and_goes_on_with_what_an_alarm_watches() {
    let program = "[regulator.both]\nkind = 'stack'\nprogram = 'both.stk'\ninputs.X1 = 'y'\noutputs.Y1 = 'u'\npublish = ['Y2', 'Y3']";
    for (alarm, computed) in [
        ("[alarm.hot]\ninput = 'both.Y2'\nhigh_high = 4", Some(5.0)),
        ("", None),
    ] {
        let lab = lab("", &[program, alarm]);
        lab.write("both.stk", "LD X1\nST Y1\nST Y2\nST Y3");
        let log = lab.play("5s", &["at = '1.5s', do = ['manual', 'set u 2.5']", HOT]);
        assert_eq!(log.numbers("u")[3], 2.5);
        assert_eq!(
            log.cells("both.Y3")[4],
            computed,
            "it is never its last value"
        );
        assert_eq!(log.last("u"), if computed.is_some() { 0.0 } else { 2.5 });
    }
}

#[test]
fn a_trip_of_a_curve_reaches_the_heater_and_the_curve_keeps_its_time() {
    let alarm = "[alarm.hot]\ninput = 'y'\nhigh_high = 4\ntrips = 'recipe'";
    let lab = lab("", &[&CURVE.replace("[2, '1h']", "[102, '100s']"), alarm]);
    let log = lab.play("8s", &["at = '0s', do = 'set go on'", HOT]);
    assert_eq!(log.numbers("u")[3..], [9.98, 0.0, 0.0, 0.0, 0.0]);
    assert_eq!(log.last("recipe.setpoint"), 9.0);
    lab.alio("check rig.toml")
        .says("u  alarm hot (high_high), a fault of y");
}

#[test]
fn by_default_a_trip_covers_all_that_its_input_has_a_say_in_and_no_more() {
    let others = "[output.v]\nchannel = 'analog2'\n[output.stirrer]\nchannel = 'relay16'\ninitial = true\n[alarm.hot]\ninput = 'y'\nhigh_high = 4
        [regulator.follow]\nkind = 'stack'\nprogram = 'copy.stk'\ninputs.X1 = 'y'\noutputs.Y1 = 'v'";
    let log = lab("", &[P_LOOP, others]).play("6s", &[HOT]);
    assert_eq!(["v", "stirrer"].map(|name| log.last(name)), [0.0, 1.0]);
}

#[test]
fn an_interlock_latches_a_faulty_input_whichever_way_round_it_is() {
    let parts = "initial = 2.5\ngate = 'plc.PERMIT'\n[switch.reset]\n[threshold.t]\ninput = 'y'\nSIDE
        [regulator.plc]\nkind = 'ps2000'\nprogram = 'it.ps2'\ninputs = { T = 't', RESET = 'reset' }\npublish = 'PERMIT'";
    for (side, load) in [("above = 4", "LE"), ("below = 4", "LEC")] {
        let lab = lab("", &[&parts.replace("SIDE", side)]);
        lab.write("it.ps2", format!("MODULE LATCH set=BAD reset=CLEAR out=TRIPPED\n{load} T\nTA BAD\nLE RESET\nTA CLEAR\nLAC BAD\nUEC TRIPPED\nTA PERMIT"));
        let log = lab.play(
            "9s",
            &[
                "at = '1.5s', fault = { kind = 'open', input = 'y', for = '2s' }",
                "at = '6.5s', do = 'set reset on'",
            ],
        );
        assert_eq!(
            log.numbers("u"),
            [2.5, 2.5, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 2.5],
            "{side}"
        );
    }
}

#[test]
fn what_an_interlock_drives_needs_auto_after_a_trip_as_any_output_does() {
    let parts = "gate = 'plc.PERMIT'\n[output.heat]\nchannel = 'relay16'\n[switch.door]\ninitial = true
        [regulator.plc]\nkind = 'ps2000'\nprogram = 'it.ps2'\ninputs.DOOR = 'door'\noutputs.HEAT = 'heat'\npublish = 'PERMIT'";
    let lab = lab("", &[parts]);
    lab.write("it.ps2", "LE DOOR\nTA PERMIT\nTA HEAT");
    let log = lab.play(
        "5s",
        &[
            "at = '0.5s', do = 'safe'",
            "at = '1.5s', do = 'acknowledge'",
            "at = '3.5s', do = 'auto'",
        ],
    );
    assert_eq!(log.numbers("heat"), [1.0, 0.0, 0.0, 0.0, 1.0]);
    assert_eq!(log.numbers("plc.PERMIT"), [1.0; 5]);
    let events = lab.read("run/steps/events.csv");
    for reason in [
        "safe: the operator's `safe`",
        "safe: tripped, until `auto` or `set`",
        "set by plc",
    ] {
        assert_has(&events, reason);
    }
}

#[test]
fn a_resting_loop_in_manual_still_watches_its_sensor_and_returns_without_a_bump() {
    let lab = lab("", &[CURVE, "ti = '1h'"]);
    let by_hand = "at = '2.5s', do = ['manual hold', 'set u 5']";
    let log = lab.play(
        "8s",
        &[
            by_hand,
            "at = '3.5s', fault = { kind = 'open', input = 'y' }",
        ],
    );
    assert_eq!(log.numbers("u")[3..], [5.0, 5.0, 5.0, 0.0, 0.0]);

    let batch = [
        "at = '0s', do = 'set go on'",
        "at = '0.5s', do = 'set go off'",
        by_hand,
        "at = '3.5s', do = 'set go on'",
        "at = '5.5s', do = 'auto'",
    ];
    assert_near(lab.play("8s", &batch).last("u"), 5.0, 0.02);
}

#[test]
fn taking_over_from_a_failed_loop_does_not_cover_a_sensor_that_fails_later() {
    let outer = "[input.z]\nchannel = 2\n[plant.z]\nkind = 'constant'\nvalue = 1
        [regulator.outer]\nkind = 'pid'\ninput = 'z'\noutput = 'hold.setpoint'\nsetpoint = 3\ngain = 1\nlimits = [0, 9]";
    let steps = [
        "at = '0.5s', fault = { kind = 'open', input = 'z' }",
        "at = '4.5s', do = ['manual', 'set u 5']",
        "at = '6.5s', fault = { kind = 'open', input = 'y' }",
    ];
    let log = lab("", &[P_LOOP, outer]).play("11s", &steps);
    assert_eq!(log.numbers("u")[4..], [0.0, 5.0, 5.0, 5.0, 5.0, 0.0, 0.0]);
}

#[test]
fn an_experiment_ends_on_time_through_faults() {
    let step = "[regulator.kick]\nkind = 'step'\ninput = 'y'\noutput = 'u'\nat = '0s'\nto = 5\nduration = '6s'";
    let faults = [
        "at = '0.5s', fault = { kind = 'open', input = 'y', for = '2s' }",
        "at = '3.5s', fault = { kind = 'open', input = 'y', for = '2s' }",
    ];
    let log = lab("", &[step]).play("8s", &faults);
    assert_eq!(log.numbers("u"), [5.0, 5.0, 5.0, 5.0, 5.0, 5.0, 0.0, 0.0]);
}

#[test]
fn limits_on_a_loop_do_not_disarm_a_runaway_alarm() {
    let alarm = "limits = [0, 2]\n[alarm.runaway]\nkind = 'runaway'\ninput = 'y'\noutput = 'u'\nchange = 1\nwithin = '5s'";
    let log = lab("", &[P_LOOP, alarm]).play("9s", &[]);
    assert_near(log.numbers("u")[5], 2.0, 0.02);
    assert_eq!(log.last("u"), 0.0);
}

#[test]
fn nor_do_the_levels_of_a_relay_experiment() {
    let relay = "[regulator.tune]\nkind = 'relay'\ninput = 'y'\noutput = 'u'\nsetpoint = 3\nlevels = [0, 2]";
    let alarm =
        "[alarm.runaway]\nkind = 'runaway'\ninput = 'y'\noutput = 'u'\nchange = 1\nwithin = '5s'";
    let log = lab("", &[relay, alarm]).play("9s", &[]);
    assert_near(log.numbers("u")[3], 2.0, 0.02);
    assert_eq!(log.last("u"), 0.0);
}

#[test]
fn check_warns_of_a_heating_loop_with_no_severe_alarm_and_every_built_in_rig_has_one() {
    let only_warns = "[alarm.warm]\ninput = 'y'\nhigh = 4\nlow_low = 0";
    lab("", &[P_LOOP, only_warns])
        .alio("check rig.toml")
        .exits(0)
        .says("`hold` drives `u`, and no severe alarm");
    for entry in std::fs::read_dir(project_file("rigs"))
        .unwrap()
        .map(Result::unwrap)
    {
        if let Some(name) = entry.file_name().to_str().unwrap().strip_suffix(".toml") {
            let ran = Lab::new().alio(&format!("check {name}")).exits(0);
            assert_eq!(ran.err, "");
            assert_eq!(
                ran.out.contains("(runaway)"),
                ran.out.contains("a fault of") && name != "oven-simulator",
                "{name}"
            );
        }
    }
}

#[test]
fn standby_loops_that_take_turns_do_not_retire_each_other() {
    let both = CURVE.replace(
        "start = 'go'",
        "start = 'go'\npreheat = { start = 'pre', input = 'y' }",
    );
    let warm = "standby = true\n[switch.pre]\n[regulator.warm]\nkind = 'pid'\ninput = 'y'\noutput = 'u'\nsetpoint = 'recipe.preheat'\ngain = 5\nstandby = true";
    let lab = lab("", &[&both, warm]);
    for (switch, expected) in [("go", 2.5), ("pre", 5.0)] {
        let log = lab.play(
            "5s",
            &[
                "at = '0.5s', do = 'start'",
                &format!("at = '1.5s', do = 'set {switch} on'"),
            ],
        );
        assert_eq!(log.last("u"), expected);
    }
}

const RUNAWAY: &str = "[alarm.runaway]\nkind = 'runaway'\ninput = 'y'\noutput = 'u'\nabove = 2\nchange = 1\nwithin = '30s'";

#[test]
fn a_loose_contact_or_a_poor_link_does_not_put_off_a_runaway_alarm() {
    let elsewhere = "[instrument.other]\nprotocol = 'tclab'\nport = 'emulated'\nsettle = '0s'\ntimeout = '200ms'";
    let signals = "[input.y]\ninstrument = 'coupler'\nchannel = 1\n[plant.y]\nkind = 'constant'\nvalue = 1.0\n[output.u]\ninstrument = 'other'\nchannel = 'Q1'";
    let lab = Lab::with_rig("1s", &[QUICK_COUPLER, elsewhere, signals, P_LOOP, RUNAWAY]);
    for fault in [
        "kind = 'open', input = 'y'",
        "kind = 'silence', instrument = 'other'",
    ] {
        let steps =
            [15, 35, 55].map(|at| format!("at = '{at}.5s', fault = {{ {fault}, for = '4s' }}"));
        let log = lab.play("70s", &steps.each_ref().map(String::as_str));
        assert_eq!(
            (log.cells("u")[28], log.last("u")),
            (Some(2.5), 0.0),
            "{fault}"
        );
    }
}

#[test]
fn after_a_long_fault_a_runaway_alarm_gives_the_plant_its_whole_time_again() {
    let log = lab("", &[P_LOOP, RUNAWAY]).play(
        "100s",
        &["at = '25.5s', fault = { kind = 'open', input = 'y', for = '40s' }"],
    );
    assert_eq!((log.cells("u")[94], log.last("u")), (Some(2.5), 0.0));
}

#[test]
fn a_trip_of_an_output_reaches_the_outputs_that_are_computed_from_it() {
    let follower = "initial = 2.5\n[output.v]\nchannel = 'analog2'\n[regulator.follow]\nkind = 'pid'\ninput = 'u'\noutput = 'v'\nsetpoint = 5\ngain = 1";
    let log = lab(
        "",
        &[
            follower,
            "[alarm.hot]\ninput = 'y'\nhigh_high = 4\ntrips = 'u'",
        ],
    )
    .play("7s", &[HOT]);
    assert_eq!((log.numbers("v")[2], log.last("v")), (2.5, 0.0));
}

#[test]
fn rounding_does_not_keep_an_output_just_under_a_runaway_alarms_level() {
    let parts = [
        "[instrument.supply]\nprotocol = 'it.toml'\nport = 'emulated'\n[input.y]\nchannel = 'T'\n[output.u]\nchannel = 'I'",
        "[regulator.hold]\nkind = 'pid'\ninput = 'y'\noutput = 'u'\nsetpoint = 50\ngain = 1",
    ];
    let alarm =
        "[alarm.runaway]\nkind = 'runaway'\ninput = 'y'\noutput = 'u'\nchange = 1\nwithin = '5s'";
    for (range, limits, above) in [("2.5", "", ""), ("10", "limits = [0, 2.4]", "above = 8")] {
        let lab = Lab::with_rig("1s", &[parts[0], parts[1], limits, alarm, above]);
        let read = "read = [{ channels = ['T'], send = 'T?', reply = '{value}' }]";
        let write = "[[write]]\nchannels = ['I']\nsend = 'I {value:.0}'";
        lab.write("it.toml", format!("{read}\n{write}\nrange = [0, {range}]"));
        let log = lab.simulate("--scans 9");
        assert_eq!([log.numbers("u")[3], log.last("u")], [2.0, 0.0]);
    }
}
