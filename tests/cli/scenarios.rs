//! `alio test`.

use crate::support::*;

/// `y` steps from 1 V to 3 V at 2.5 s, and is open from 5.5 s to 9.5 s. `u` is 2.5 V, then -2.5 V, and safe at 8 s.
fn lab(expectations: &[&str]) -> Lab {
    let lab = Lab::with_rig("1s", &[QUICK_COUPLER, Y_AND_U, P_LOOP]);
    let steps = "{ at = '2.5s', change = { plant = 'y', value = 3 } }, { at = '5.5s', fault = { kind = 'open', input = 'y', for = '4s' } }";
    let expectations: String = expectations
        .iter()
        .map(|expectation| format!("{{ {expectation} }},\n"))
        .collect();
    lab.write(
        "it.toml",
        format!(
            "rig = 'rig.toml'\nduration = '12s'\nstep = [{steps}]\nexpect = [\n{expectations}]"
        ),
    );
    lab
}

#[test]
fn every_rig_has_a_scenario_and_every_scenario_passes() {
    let lab = Lab::new();
    let mut command = lab.command("test --junit results.xml");
    let ran = lab
        .start_command(command.arg(project_file("rigs/scenarios")))
        .wait()
        .exits(0)
        .says(" 0 failed, 0 skipped");
    for rig in std::fs::read_dir(project_file("rigs"))
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.is_file())
    {
        assert_has(
            &ran.err,
            &format!("(rig {}, emulated)", rig.file_stem().unwrap().display()),
        );
    }
    assert!(!lab.path("runs").exists());
    assert_has(&lab.read("results.xml"), "failures=\"0\"");
}

/// A step that must be refused is a claim of its own.
#[test]
fn every_scenario_fails_without_any_one_of_its_steps() {
    let mut tried = 0;
    for entry in std::fs::read_dir(project_file("rigs/scenarios")).unwrap() {
        let path = entry.unwrap().path();
        let text = std::fs::read_to_string(&path).unwrap();
        let steps = text
            .split_once("expect = [")
            .unwrap()
            .0
            .lines()
            .filter(|line| line.starts_with("  { ") && !line.contains("refused"));
        for step in steps {
            let lab = Lab::new();
            // A named step keeps its name and its time, so that others can count from it.
            let bare = step
                .contains("name = ")
                .then(|| step.split_once(", fault = ").unwrap().0.to_owned() + " },");
            lab.write("it.toml", text.replace(step, &bare.unwrap_or_default()));
            assert_eq!(
                lab.alio("test it.toml --out run").code,
                Some(1),
                "{}: {step}",
                path.display()
            );
            tried += 1;
        }
    }
    assert!(tried > 40, "{tried}");
}

#[test]
fn each_kind_of_expectation_passes_when_it_is_met_and_fails_when_it_is_not() {
    // What is expected, a change that it cannot survive, and what is observed then.
    let cases = [
        (
            "kind = 'within', signal = 'y', above = 2, by = '3s'",
            ["'3s'", "'2s'"],
            "it was 1 at 2s",
        ),
        (
            "kind = 'always', signal = 'y', value = 2, tolerance = 1, until = '6s'",
            ["'6s'", "'7s'"],
            "it was empty (60000 positive overload) at 6s",
        ),
        (
            "kind = 'never', signal = 'y', above = 3.5, gaps = '4s'",
            ["3.5", "2.5"],
            "it was 3 at 3s",
        ),
        (
            "kind = 'never', signal = 'y', above = 3.5, gaps = '4s'",
            ["'4s'", "'3s'"],
            "(60000 positive overload) at 9s",
        ),
        (
            "kind = 'always', signal = 'hold.setpoint', value = 'y', tolerance = 1, until = '6s'",
            ["'6s'", "'7s'"],
            "compared with has no value",
        ),
        (
            "kind = 'never', fault = 'y', until = '6s'",
            ["'6s'", "'7s'"],
            "at 6s",
        ),
        (
            "kind = 'never', alarm = 'hold', until = '8s'",
            ["'8s'", "'9s'"],
            "it happened at 8",
        ),
        (
            "kind = 'never', sent = 'COF', from = '1s'",
            ["COF", "@5N0200"],
            "it happened at 8",
        ),
        (
            "kind = 'overshoot', signal = 'y', target = 2.5, most = 0.6, gaps = true",
            ["0.6", "0.4"],
            "0.5 past",
        ),
        (
            "kind = 'overshoot', signal = 'y', target = 3.01, most = 0.1, until = '5s'",
            ["3.01", "3.05"],
            "0.05 short",
        ),
        (
            "kind = 'settles', signal = 'y', value = 3, by = '10s'",
            ["'10s'", "'9s'"],
            "only from 10s on",
        ),
        (
            "kind = 'fault', signal = 'y', cause = 'overload', by = '6s'",
            ["overload", "timeout"],
            "it never happened",
        ),
        (
            "kind = 'fault', signal = 'y', cleared_by = '10s'",
            ["'10s'", "'9s'"],
            "had not cleared by 9s",
        ),
        (
            "kind = 'alarm', alarm = 'hold', by = '9s', cleared_by = '11s'",
            ["'9s'", "'7s'"],
            "too late",
        ),
        (
            "kind = 'safe', output = 'u', by = '8.5s', until = '10s'",
            ["'8.5s'", "'8s'"],
            "it was -2.5 at 7",
        ),
        (
            "kind = 'wire', sent = '@5N0180', by = '4s'",
            ["0180", "0181"],
            "it never happened",
        ),
        (
            "kind = 'wire', received = '01+03000'",
            ["03000", "04000"],
            "it never happened",
        ),
        (
            "kind = 'always', signal = 'y', value = 1, from = '1s', until = '1.5s'",
            ["'1s'", "'1.2s'"],
            "nothing to look at",
        ),
    ];
    lab(&cases.map(|(expectation, ..)| expectation))
        .alio("test it.toml")
        .exits(0)
        .says("18 passed, 0 failed");
    for (expectation, [from, to], observed) in cases {
        lab(&[&expectation.replace(from, to)])
            .alio("test it.toml")
            .exits(1)
            .says("FAIL  expected: ")
            .says(observed);
    }
}

#[test]
fn a_failure_leaves_a_recording_and_a_plot_and_shows_in_junit() {
    let lab = lab(&["name = \"<cool> & \\u001b[2Jcalm\", kind = 'never', signal = 'y', above = 2"]);
    assert!(
        !lab.alio("test it.toml --junit out/results.xml")
            .exits(1)
            .out
            .contains('\x1b')
    );
    let folder = std::fs::read_dir(lab.path("runs"))
        .unwrap()
        .next()
        .unwrap()
        .unwrap()
        .path();
    assert!(folder.join("plot.svg").is_file());
    lab.assert_replays(&format!("runs/{}", folder.file_name().unwrap().display()));
    let junit = lab.read("out/results.xml");
    [
        "failures=\"1\"",
        "&lt;cool&gt; &amp; \u{fffd}[2Jcalm",
        "observed: it was 3 at 3s",
    ]
    .iter()
    .for_each(|part| assert_has(&junit, part));
}

#[test]
fn a_scenario_that_cannot_fail_or_names_nothing_is_an_error() {
    lab(&[])
        .alio("test it.toml")
        .exits(2)
        .says("has no expectation");
    lab(&["kind = 'never', alarm = 'hodl'"])
        .alio("test it.toml")
        .exits(2)
        .says("it.toml:5")
        .says("did you mean `hold`?");
    lab(&["kind = 'within', signal = 'y', above = 2, by = '1h'"])
        .alio("test it.toml")
        .exits(2)
        .says("after the scenario's end");
}

#[test]
fn on_hardware_a_step_that_it_cannot_do_is_skipped_with_all_that_follows_from_it() {
    let (lab, mock) = (
        Lab::with_rig("0s", &[QUICK_COUPLER, "timeout = '30s'", Y_AND_U]),
        Mock::on_tcp(|heard| heard.ends_with('?').then(|| b"01+01000,20\r\n".into())),
    );
    let steps = "step = [{ at = '500ms', fault = { kind = 'open', input = 'y' } }]";
    lab.write("it.toml", format!("rig = 'rig.toml'\nduration = '600ms'\n{steps}\nexpect = [{{ kind = 'wire', sent = 'CON', by = '0s' }}, {{ kind = 'never', fault = 'y' }}]"));
    lab.alio(&format!(
        "test it.toml --port {} --junit results.xml",
        mock.port
    ))
    .exits(0)
    .says("1 passed, 0 failed, 2 skipped");
    assert_eq!(lab.read("results.xml").matches("<skipped").count(), 2);
}

#[test]
fn the_acceptance_test_finds_a_stuck_relay() {
    let lab = Lab::new();
    let scenario =
        std::fs::read_to_string(project_file("rigs/scenarios/coupler-acceptance.toml")).unwrap();
    lab.write(
        "stuck.toml",
        scenario.replace(
            "step = [",
            "step = [{ at = '0s', fault = { kind = 'stuck', output = 'relay14' } },",
        ),
    );
    lab.alio("test stuck.toml")
        .exits(1)
        .says("expected: contact14 is always above 4")
        .says(" 1 failed");
}
