//! Regulators, as a rig puts them together.

use crate::support::*;

/// A switch `out` takes the output, so that nothing is rounded.
fn lab(regulator: &str) -> Lab {
    Lab::with_rig(
        "1s",
        &[
            QUICK_COUPLER,
            Y_AND_U,
            "[switch.out]\ninitial = 0\nrange = [-100, 100]\n[regulator.r]\ninput = 'y'\noutput = 'out'",
            regulator,
        ],
    )
}

#[track_caller]
fn assert_all_near(found: &[f64], expected: &[f64]) {
    assert!(
        found.len() == expected.len()
            && found
                .iter()
                .zip(expected)
                .all(|(found, expected)| (found - expected).abs() < 1e-9),
        "{found:?}"
    );
}

#[test]
fn band_action_and_feed_forward_follow_their_formulas() {
    // 100 / 50 % on spans of 200 and 10 is a gain of 40.
    assert_all_near(
        &lab("kind = 'pid'\nsetpoint = 1.5\nband = 50\nspan = [0, 10]")
            .simulate("--scans 1")
            .numbers("out"),
        &[20.0],
    );
    assert_all_near(
        &lab("kind = 'pid'\nsetpoint = 0.5\ngain = 4\naction = 'direct'")
            .simulate("--scans 1")
            .numbers("out"),
        &[2.0],
    );
    let fed = lab(
        "kind = 'pid'\nsetpoint = 2\ngain = 4\nfeed_forward = { input = 'y', gain = 10, zero = 0.75 }",
    );
    assert_all_near(&fed.simulate("--scans 1").numbers("out"), &[6.5]);
}

#[test]
fn a_remote_setpoint_follows_its_signal() {
    let lab = lab("kind = 'pid'\nsetpoint = 'knob'\ngain = 2\n[switch.knob]\ninitial = 3");
    let log = lab.play(
        "2s",
        &[
            "at = '0.5s', do = 'set knob 5'",
            "at = '0.6s', do = 'set r.setpoint 1', refused = true",
        ],
    );
    assert_eq!(
        (log.numbers("out"), log.numbers("r.setpoint")),
        (vec![4.0, 8.0], vec![3.0, 5.0])
    );
}

#[test]
fn manual_a_change_of_gain_and_the_return_to_auto_cause_no_bump() {
    let steps = [
        "at = '1.5s', do = ['manual r', 'set out 40']",
        "at = '3.5s', do = 'auto r'",
        "at = '5.5s', do = 'set r.gain 20'",
    ];
    assert_all_near(
        &lab("kind = 'pid'\nsetpoint = 2\ngain = 10\nti = '10s'")
            .play("7s", &steps)
            .numbers("out"),
        &[11.0, 12.0, 40.0, 40.0, 40.0, 41.0, 43.0],
    );
}

#[test]
fn the_experiment_starts_once_and_hands_over_without_a_bump() {
    let second = "[regulator.next]\nkind = 'pid'\npriority = 'low'\nstandby = true\ninput = 'y'\noutput = 'out'\nsetpoint = 4\ngain = 5\nti = '5s'";
    let lab = lab(&format!(
        "kind = 'pid'\npriority = 'low'\nsetpoint = 2\ngain = 10\nti = '10s'\n{second}"
    ));
    let log = lab.play(
        "6s",
        &[
            "at = '1.5s', do = 'start'",
            "at = '4.5s', do = 'start', refused = true",
        ],
    );
    assert_all_near(&log.numbers("out"), &[0.0, 11.0, 12.0, 12.0, 15.0, 18.0]);
}

const CASCADE: &str = "[input]\ncore.channel = 1\njacket.channel = 2\n[output]\nu = { channel = 'analog1', scale = { from = [0, 9], to = [0, 9] } }
    [regulator]
    outer = { kind = 'pid', input = 'core', output = 'inner.setpoint', setpoint = 4, gain = 2, ti = '100s', limits = [0, 50] }
    inner = { kind = 'pid', input = 'jacket', output = 'u', setpoint = 0, gain = 3, ti = '10s' }
    [plant]
    jacket = { kind = 'lag', input = 'u', time_constant = '10s' }
    core = { kind = 'lag', input = 'jacket', time_constant = '100s' }";

#[test]
fn a_cascade_settles_and_its_outer_loop_tracks_while_it_is_open_or_saturated() {
    let lab = Lab::with_rig("1s", &[QUICK_COUPLER, CASCADE]);
    let log = lab.play(
        "40min",
        &[
            "at = '10min', do = ['manual inner', 'set u 2']",
            "at = '20min', do = 'auto inner'",
            "at = '30min', do = 'set outer.setpoint 12'",
        ],
    );
    let (core, asked, u) = (
        log.numbers("core"),
        log.numbers("inner.setpoint"),
        log.numbers("u"),
    );
    assert_near(core[599], 4.0, 0.05);
    assert_near(asked[1199], 2.0, 0.02);
    assert_near(u[1201], 2.0, 0.3);
    // Left to itself, the outer integral would run to its limit of 50.
    assert!(u[2399] > 8.9 && asked[2399] < 20.0, "{}", asked[2399]);
}

#[test]
fn a_fault_or_a_trip_at_the_top_of_a_cascade_reaches_the_heater() {
    let lab = Lab::with_rig(
        "1s",
        &[
            QUICK_COUPLER,
            CASCADE,
            "[alarm.hot]\ninput = 'core'\nhigh_high = 3",
        ],
    );
    let u = lab
        .play(
            "2min",
            &["at = '4.5s', fault = { kind = 'open', input = 'core', for = '5s' }"],
        )
        .numbers("u");
    assert!(
        u[6] > 0.0 && u[7..=9] == [0.0; 3] && u[10] > 0.0 && u[119] == 0.0,
        "{u:?}"
    );
}

#[test]
fn on_off_switches_at_the_edges_of_its_band() {
    let steps = [(0.5, 2.1), (1.5, 2.3), (2.5, 1.9), (3.5, 1.7)]
        .map(|(at, volts)| format!("at = '{at}s', change = {{ plant = 'y', value = {volts} }}"));
    let log = lab("kind = 'on-off'\nsetpoint = 2\nhysteresis = 0.4\nlevels = [0, 7]")
        .play("5s", &steps.each_ref().map(String::as_str));
    assert_eq!(log.numbers("out"), [7.0, 7.0, 0.0, 0.0, 7.0]);
}

#[test]
fn a_pulsed_relay_is_on_for_its_share_of_each_cycle_also_while_regulators_are_off() {
    let lab = Lab::with_rig(
        "1s",
        &[
            QUICK_COUPLER,
            "[output.heater]\nchannel = 'relay1'\ncycle = '5s'\ninitial = 40",
        ],
    );
    assert_eq!(
        lab.play("10s", &["at = '0s', do = 'regulators off'"])
            .texts("heater.relay")
            .concat(),
        "1100011000"
    );
}

#[test]
fn a_faulty_sample_does_not_enter_a_filter() {
    let lab = Lab::with_rig(
        "1s",
        &[
            QUICK_COUPLER,
            "[input.y]\nchannel = 1\nfilter = { kind = 'mean', samples = 2 }\n[plant.y]\nkind = 'constant'\nvalue = 1",
        ],
    );
    let log = lab.play(
        "4s",
        &["at = '0.5s', fault = { kind = 'open', input = 'y', for = '1s' }, change = { plant = 'y', value = 2 }"],
    );
    assert_eq!(log.cells("y"), [Some(1.0), None, Some(1.5), Some(2.0)]);
}

#[test]
fn experiments_keep_to_their_levels_and_end_safe() {
    assert_eq!(
        lab("kind = 'step'\nfrom = 10\nto = 30\nat = '2s'\nduration = '4s'")
            .simulate("--scans 5")
            .numbers("out"),
        [10.0, 10.0, 30.0, 30.0, 0.0]
    );
    let bits = lab("kind = 'prbs'\nlevels = [20, 500]\nhold = '2s'")
        .simulate("--scans 508")
        .numbers("out");
    assert!(bits[..254] == bits[254..] && bits.chunks(2).all(|pair| pair[0] == pair[1]));
    assert_eq!(
        [100.0, 20.0].map(|level| bits[..254].iter().filter(|bit| **bit == level).count()),
        [128, 126],
        "64 ones and 63 zeros, within the output's span"
    );
}

fn curve_lab(period: &str, keys: &str) -> Lab {
    let curve = "[switch.start]\n[switch.b0]\ninitial = true\n[switch.b1]
        [regulator.recipe]\nkind = 'curve'\ninput = 'y'\nstart = 'start'\nselect = ['b0', 'b1']
        curves = { 1 = [[2, '2s'], [4, '2s']], 2 = [[0, '0s'], [2, '4s']], 3 = [] }
        [regulator.heat]\nkind = 'pid'\ninput = 'y'\noutput = 'u'\nsetpoint = 'recipe.setpoint'\ngain = 1.25";
    Lab::with_rig(period, &[QUICK_COUPLER, Y_AND_U, keys, curve])
}

#[test]
fn a_curve_has_a_delay_joins_its_points_and_ends_with_the_output_at_zero() {
    let log = curve_lab("1s", "").play("8s", &["at = '0.5s', do = 'set start on'"]);
    assert_eq!(
        log.cells("recipe.setpoint"),
        [
            None,
            None,
            None,
            Some(2.0),
            Some(3.0),
            Some(4.0),
            None,
            None
        ]
    );
    assert_eq!(log.numbers("u"), [0.0, 0.0, 0.0, 1.25, 2.5, 3.75, 0.0, 0.0]);
    assert_eq!(
        (
            log.texts("recipe.running").concat(),
            log.texts("faults").concat()
        ),
        ("01111100".into(), String::new())
    );
}

#[test]
fn a_warm_vat_waits_until_the_setpoint_meets_it() {
    let log = curve_lab("1s", "").play(
        "5s",
        &["at = '0s', do = ['set b0 off', 'set b1 on', 'set start on']"],
    );
    assert_eq!(
        log.cells("heat.setpoint"),
        [None, None, Some(1.0), Some(1.5), Some(2.0)]
    );
}

#[test]
fn an_empty_or_unknown_curve_does_not_start() {
    for bits in ["'set b1 on'", "'set b0 off'"] {
        let lab = curve_lab("1s", "");
        assert_eq!(
            lab.play(
                "2s",
                &[&format!("at = '0s', do = [{bits}, 'set start on']")]
            )
            .numbers("recipe.running"),
            [0.0, 0.0]
        );
        assert_has(&lab.read("run/steps/events.csv"), "does not start");
    }
}

#[test]
fn a_stop_counts_once_it_has_lasted_100_ms() {
    let steps = [
        "at = '0s', do = 'set start on'",
        "at = '10ms', do = 'set start off'",
        "at = '85ms', do = 'set start on'",
        "at = '110ms', do = 'set start off'",
    ];
    assert_eq!(
        curve_lab("20ms", "")
            .play("240ms", &steps)
            .texts("recipe.running")
            .concat(),
        "111111111100"
    );
}

#[test]
fn curves_are_edited_point_by_point_and_the_running_one_is_protected() {
    let edits = "at = '0s', do = ['set recipe.1.1.time 0s', 'set recipe.1.3.value 8', 'set recipe.1.3.time 1s', 'remove recipe.1.2', 'set start on']";
    let log = curve_lab("1s", "").play(
        "3s",
        &[
            edits,
            "at = '0.5s', do = 'set recipe.1.1.value 0', refused = true",
            "at = '0.5s', do = 'set recipe.2.1.value 1'",
        ],
    );
    assert_eq!(log.cells("recipe.setpoint"), [Some(2.0), Some(8.0), None]);
}
