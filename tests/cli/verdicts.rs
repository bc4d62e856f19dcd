//! A claim holds only on evidence; steps that wait; seeds and reports.

use crate::support::*;

const LAG: &str = "[input.y]\nchannel = 1\n[plant.y]\nkind = 'lag'\ninitial = 0\nambient = 10\ntime_constant = '10s'\n";

fn scenario(lab: &Lab, duration: &str, steps: &str, expectations: &str) {
    lab.write(
        "it.toml",
        format!(
            "rig = 'rig.toml'\nduration = '{duration}'\nstep = [{steps}]\nexpect = [{expectations}]"
        ),
    );
}

fn steady() -> Lab {
    Lab::with_rig(
        "1s",
        &[QUICK_COUPLER, "timeout = '200ms'", Y_AND_U, "[switch.lamp]"],
    )
}

#[test]
fn an_impossible_window_or_a_key_with_no_effect_is_refused() {
    let lab = steady();
    let fine = "{ kind = 'never', signal = 'y', above = 5 }";
    for (steps, expectations, cause) in [
        (
            "",
            "{ kind = 'never', sent = 'CON', received = 'ERR' }",
            "not both",
        ),
        (
            "",
            "{ kind = 'wire', sent = 'CON', received = '01' }",
            "not both",
        ),
        (
            "",
            "{ kind = 'never', fault = 'y', signal = 'y', above = 1 }",
            "not both",
        ),
        (
            "",
            "{ kind = 'never', fault = 'y', from = '3s', until = '3s' }",
            "window is empty",
        ),
        (
            "",
            "{ kind = 'never', fault = 'y', from = '10s' }",
            "nothing to look at",
        ),
        (
            "",
            "{ kind = 'settles', signal = 'y', value = 1, by = '5s', until = '4s' }",
            "before `by`",
        ),
        (
            "",
            "{ kind = 'fault', signal = 'y', by = '5s', cleared_by = '4s' }",
            "before `by`",
        ),
        (
            "",
            "{ kind = 'always', signal = 'y', value = 'y' }",
            "with itself",
        ),
        (
            "",
            "{ kind = 'never', signal = 'lamp', above = 1 }",
            "does not tell the two apart",
        ),
        (
            "",
            "{ kind = 'within', signal = 'y', value = 1, by = '5s', gaps = true }",
            "unknown key `gaps`",
        ),
        (
            "",
            "{ kind = 'never', fault = 'y', after = 'warm' }",
            "no earlier step",
        ),
        (
            "{ at = '1s', change = { plant = 'y' } }",
            fine,
            "`value` is missing",
        ),
        ("{ at = '1s', do = [] }", fine, "give a command"),
        (
            "{ at = '6s', fault = { kind = 'silence', at = '4s' } }",
            fine,
            "has ended by then",
        ),
        (
            "{ at = '1s', fault = { kind = 'refuse' } }",
            fine,
            "no effect",
        ),
        (
            "{ at = '1s', fault = { kind = 'no-response' } }",
            fine,
            "no effect",
        ),
        (
            "{ at = '1s', fault = { kind = 'drop', rate = 0 } }",
            fine,
            "no effect",
        ),
        (
            "{ at = '1s', fault = { kind = 'stuck', output = 'u' } }",
            fine,
            "no effect",
        ),
        (
            "{ at = '1s', fault = { kind = 'load', amount = 1 } }",
            fine,
            "no effect",
        ),
        (
            "{ at = '5s', when = { fault = 'y' }, by = '4s' }",
            fine,
            "so early",
        ),
    ] {
        scenario(&lab, "10s", steps, expectations);
        lab.alio("test it.toml").exits(2).says(cause);
    }
}

#[test]
fn a_fault_that_nothing_meets_fails_the_test() {
    let lab = steady();
    for fault in [
        "kind = 'open', input = 'y'",
        "kind = 'silence'",
        "kind = 'flip'",
    ] {
        let steps = format!("{{ at = '2.3s', fault = {{ {fault}, for = '0.4s' }} }}");
        scenario(&lab, "10s", &steps, "{ kind = 'never', fault = 'y' }");
        lab.alio("test it.toml")
            .exits(1)
            .says("it had no effect")
            .says("1 passed, 1 failed");
    }
}

#[test]
fn a_fault_that_changes_its_words_has_not_cleared() {
    let lab = steady();
    scenario(
        &lab,
        "60s",
        "{ at = '2.5s', fault = { kind = 'silence' } }",
        "{ kind = 'fault', signal = 'y', cause = 'timeout', cleared_by = '30s' }",
    );
    lab.alio("test it.toml")
        .exits(1)
        .says("had not cleared by 30s");
}

#[test]
fn overlapping_faults_each_last_their_own_time() {
    let lab = steady();
    let log = lab.play(
        "12s",
        &[
            "at = '0s', fault = { kind = 'drift', input = 'y', per_minute = 6 }",
            "at = '0s', fault = { kind = 'drift', input = 'y', per_minute = 12, for = '2.5s' }",
            "at = '4.5s', fault = { kind = 'frozen', input = 'y', for = '6s' }",
            "at = '5.5s', fault = { kind = 'open', input = 'y', for = '3s' }",
            "at = '6.5s', fault = { kind = 'short', input = 'y', for = '1s' }",
        ],
    );
    let expected = [
        1.0,
        1.3,
        1.6,
        1.3,
        1.4,
        1.4,
        f64::NAN,
        0.0,
        f64::NAN,
        1.4,
        1.4,
        2.1,
    ];
    for (found, expected) in log.texts("y").iter().zip(expected) {
        match found.parse() {
            Ok(value) => assert_near(value, expected, 0.002),
            Err(_) => assert!(expected.is_nan(), "{expected}"),
        }
    }

    let follower = "[input.y]\nchannel = 1\n[output.u]\nchannel = 'analog1'\n[plant.y]\nkind = 'lag'\ninput = 'u'\ntime_constant = '0s'";
    let log = Lab::with_rig("1s", &[QUICK_COUPLER, follower]).play(
        "6s",
        &[
            "at = '0.5s', fault = { kind = 'stuck', output = 'u', value = 2, for = '4s' }",
            "at = '1.5s', fault = { kind = 'stuck', output = 'u', value = 3, for = '1s' }",
        ],
    );
    assert_eq!(log.numbers("y"), [0.0, 2.0, 3.0, 2.0, 2.0, 0.0]);
}

#[test]
fn an_output_whose_safe_value_was_lost_on_the_way_is_not_safe() {
    let lab = Lab::with_rig(
        "1s",
        &[
            QUICK_COUPLER,
            "[output.u]\nchannel = 'relay1'\ninitial = true",
        ],
    );
    let claim = "{ kind = 'safe', output = 'u', by = '5s' }";
    scenario(&lab, "9s", "{ at = '3s', do = 'set u off' }", claim);
    lab.alio("test it.toml").exits(0);
    scenario(
        &lab,
        "9s",
        "{ at = '2.5s', fault = { kind = 'lose-request', for = '6s' } }, { at = '3s', do = 'set u off' }",
        claim,
    );
    lab.alio("test it.toml").exits(1).says("it was 1 at 8");
}

#[test]
fn on_a_bus_bytes_count_only_for_their_own_instrument() {
    let lab = Lab::new();
    for (instrument, code) in [("daq", 0), ("meter", 1)] {
        lab.write("it.toml", format!("rig = 'mixed'\nduration = '20s'\nexpect = [{{ kind = 'wire', instrument = '{instrument}', sent = 'ROUT:CLOS (@201)' }}]"));
        lab.alio("test it.toml").exits(code);
    }
}

#[test]
fn on_hardware_what_has_failed_before_a_skipped_step_stays_failed() {
    let lab = Lab::with_rig("0s", &[QUICK_COUPLER, "timeout = '30s'", Y_AND_U]);
    let mock = Mock::on_tcp(|heard| heard.ends_with('?').then(|| b"01+09000,20\r\n".into()));
    scenario(
        &lab,
        "600ms",
        "{ at = '500ms', change = { plant = 'y', value = 2 } }",
        "{ kind = 'never', signal = 'y', above = 5 }",
    );
    lab.alio(&format!("test it.toml --port {}", mock.port))
        .exits(1)
        .says("it was 9 at");
}

#[cfg(unix)]
#[test]
fn an_interrupted_test_fails_with_the_scenarios_that_it_never_ran() {
    let lab = steady();
    scenario(&lab, "1h", "", "{ kind = 'never', fault = 'y' }");
    let mut test = lab.start("test it.toml bath-faults --speed 1 --out run");
    lab.wait_for_rows("run/it", 1);
    test.signal(rustix::process::Signal::TERM);
    test.wait()
        .exits(1)
        .says("stopped early: terminated")
        .says("stopped before it")
        .says("0 passed, 2 failed");
}

/// 10 (1 − e^(−t/10)) passes 5 at 6.93 s, which the scan at 7 s sees.
#[test]
fn a_step_waits_for_its_condition_and_times_count_from_it() {
    let lab = Lab::with_rig("1s", &[QUICK_COUPLER, LAG, "[switch.lamp]"]);
    let steps = "{ name = 'up', when = { signal = 'y', above = 5, for = '2s' }, by = '10s', do = 'set lamp on' },\n\
        { name = 'cut', after = 'up', at = '2.5s', fault = { kind = 'open', input = 'y', for = '2s' } },\n\
        { after = 'cut', when = { fault = 'y' }, do = 'set lamp off' }";
    let claim = "{ after = 'cut', kind = 'fault', signal = 'y', by = '1s', cleared_by = '3s' }";
    scenario(&lab, "16s", steps, claim);
    lab.alio("test it.toml --out run")
        .exits(0)
        .says("y is above 5 for 2s by 10s (at 9.0");
    let log = lab.assert_replays("run/it");
    assert_eq!(log.texts("lamp").concat(), "0000000000111000");
    assert_eq!(log.gaps("y"), [12, 13]);

    scenario(&lab, "16s", &steps.replace("'10s'", "'8s'"), claim);
    lab.alio("test it.toml")
        .exits(1)
        .says("it never happened")
        .says("counts from never came");
    scenario(
        &lab,
        "16s",
        steps,
        "{ after = 'up', kind = 'always', signal = 'y', above = 5, until = '8s', gaps = true }",
    );
    lab.alio("test it.toml")
        .exits(1)
        .says("ended before this window did");
}

#[test]
fn seeds_find_what_one_seed_misses_and_name_the_seed() {
    let lab = Lab::with_rig(
        "1s",
        &[
            QUICK_COUPLER,
            "[input.y]\nchannel = 1\n[plant.y]\nkind = 'constant'\nvalue = 1.0\nnoise = 0.1",
        ],
    );
    // One reading is two deviations high with a chance of 2.3 %.
    scenario(
        &lab,
        "1s",
        "",
        "{ kind = 'never', signal = 'y', above = 1.2 }",
    );
    let out = lab.alio("test it.toml --seeds 400").exits(1).out;
    let (count, seed) = out
        .split_once("observed: with ")
        .unwrap()
        .1
        .split_once(" of 400 seeds; with --seed ")
        .unwrap();
    assert_near(count.parse().unwrap(), 9.1, 7.0);
    lab.alio(&format!(
        "test it.toml --seed {}",
        seed.split_once(',').unwrap().0
    ))
    .exits(1);
    scenario(
        &lab,
        "1s",
        "",
        "{ kind = 'never', signal = 'y', above = 2 }",
    );
    lab.alio("test it.toml --seeds 3 --out run")
        .exits(0)
        .says("at worst, with seed");
    assert!(lab.path("run/it-seed2/log.csv").is_file());
}

#[test]
fn the_report_is_one_file_with_each_margin_and_a_plot() {
    let lab = steady();
    scenario(
        &lab,
        "10s",
        "{ at = '3.5s', change = { plant = 'y', value = 3 } }",
        "{ name = '<script>', kind = 'never', signal = 'y', above = 2.5 }, { kind = 'settles', signal = 'y', value = 3, tolerance = 0.1, by = '6s' }",
    );
    lab.alio("test it.toml --report out/report.html").exits(1);
    let page = lab.read("out/report.html");
    for part in [
        "<h1>Failed",
        "&lt;script&gt;",
        "<td>-0.5 V",
        "<td>2 s",
        "must stay out",
        "must stay in",
    ] {
        assert_has(&page, part);
    }
    assert_eq!(page.matches("<svg").count(), 3);
    assert!(
        ["<script", "src=", "href=\"http", "url("]
            .iter()
            .all(|link| !page.contains(link))
    );
}

#[test]
fn a_step_or_a_window_that_shows_nothing_is_no_pass() {
    let lab = steady();
    let fine = "{ kind = 'never', signal = 'y', above = 5 }";
    for (steps, expectations, cause) in [
        (
            "{ at = '1s', do = 'set lammp on', refused = 'tripped' }",
            fine,
            "refused, but not for `tripped`",
        ),
        (
            "{ at = '9.5s', change = { plant = 'y', value = 9 } }",
            fine,
            "it had no effect",
        ),
        (
            "{ at = '2.5s', fault = { kind = 'open', input = 'y' } }",
            "{ kind = 'settles', signal = 'y', value = 1, by = '5s', gaps = true }",
            "no value after 2s",
        ),
    ] {
        scenario(&lab, "10s", steps, expectations);
        lab.alio("test it.toml").exits(1).says(cause);
    }
}
