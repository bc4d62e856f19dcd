//! alio as the instruments of another controller. Shell scripts stand in for that.
#![cfg(unix)]

use crate::support::*;

/// T1 follows Q1 at once, and the regulator would hold Q1 at 100 %.
const RIG: &str = "[instrument.board]\nprotocol = 'tclab'\nport = 'emulated'\nsettle = '0s'\n[input.T1]\nchannel = 'T1'\n[output.Q1]\nchannel = 'Q1'\n\
    [plant.T1]\nkind = 'lag'\ninput = 'Q1'\nambient = 20\ngain = 0.5\ntime_constant = '0s'\nnoise = 1\n\
    [regulator.hold]\nkind = 'on-off'\ninput = 'T1'\noutput = 'Q1'\nsetpoint = 500";
const OPEN: &str = "exec 3<>\"$ALIO_PORT\"; ask() { echo \"$1\" >&3; read -r reply <&3; }\n";
const POLL: &str = "while :; do ask T1; sleep 0.05; done";
const PATIENT: &str = "controller = { silence = '1h' }\n";
const COOL: &str = "expect = [{ kind = 'never', signal = 'T1', above = 60 }]";

fn lab(duration: &str, scenario: &str, script: &str) -> Lab {
    let lab = Lab::with_rig("100ms", &[RIG]);
    lab.write(
        "it.toml",
        format!("rig = 'rig.toml'\nduration = '{duration}'\n{scenario}"),
    );
    lab.write("controller.sh", format!("{OPEN}{script}"));
    lab
}

fn test(lab: &Lab, options: &str) -> Ran {
    lab.alio(&format!(
        "test it.toml --out run {options} -- sh controller.sh"
    ))
}

#[test]
fn the_plants_true_values_and_the_controllers_outputs_are_judged_logged_and_recorded() {
    let scenario = "step = [{ name = 'on', when = { signal = 'Q1', value = 40 }, fault = { kind = 'short', input = 'T1' } }]\n\
        expect = [{ after = 'on', kind = 'within', signal = 'T1', value = 40, by = '1s' }, { kind = 'wire', received = '0.000' }, { kind = 'never', signal = 'Q1', above = 40 }]";
    let lab = lab(
        "2s",
        &format!("{PATIENT}{scenario}"),
        &format!("sleep 0.3; echo hello; trap 'ask X; exit' TERM; ask 'Q1 40'; {POLL}"),
    );
    test(&lab, "--link board --patience 60s")
        .exits(0)
        .says("4 passed");
    let log = lab.assert_replays("run/it");
    assert_eq!(
        (
            log.numbers("T1").len(),
            log.numbers("T1")[0],
            log.numbers("T1")[19]
        ),
        (20, 20.0, 40.0)
    );
    assert!(
        !lab.read("run/it/log.csv").contains("setpoint") && lab.path("run/it/plot.svg").is_file()
    );
    assert_has(&lab.read("run/it/controller.txt"), "hello");
    assert_has(
        &lab.alio("decode tclab run/it/wire.rec --trace")
            .exits(0)
            .out,
        "Q1 40",
    );
    lab.alio("run rig.toml --resume run/it")
        .exits(2)
        .says("alio was the instruments");
    assert!(!lab.path("board").is_symlink());
}

#[test]
fn a_pulse_between_two_rows_is_seen() {
    let lab = lab(
        "1s",
        &format!("{PATIENT}expect = [{{ kind = 'never', signal = 'Q1', above = 50 }}]"),
        &format!("printf 'Q1 100\\nQ1 0\\n' >&3; {POLL}"),
    );
    test(&lab, "--speed max --patience 60s")
        .exits(1)
        .says("it was 100 at");
    assert!(
        lab.table("run/it/log.csv")
            .numbers("Q1")
            .iter()
            .all(|value| *value == 0.0)
    );
}

#[test]
fn a_controller_that_crashes_hangs_or_never_speaks_fails_with_that_cause() {
    let strict = "controller = { silence = '1s' }\n";
    for (conduct, script, patience, cause) in [
        (
            PATIENT,
            "ask T1; echo 'no such key' >&2; exit 3",
            "60s",
            "(exit status: 3); the last that it printed: no such key",
        ),
        (PATIENT, "ask T1; kill -9 $$", "60s", "crashed at"),
        (strict, "ask T1; sleep 600", "60s", "the controller hangs"),
        (strict, "ask T1", "60s", "may_exit"),
        (
            PATIENT,
            "sleep 600",
            "200ms",
            "never spoke: no byte came within 200ms",
        ),
        (PATIENT, "exit 0", "60s", "never spoke: it ended"),
    ] {
        let lab = lab("1h", &format!("{conduct}{COOL}"), script);
        test(&lab, &format!("--patience {patience}"))
            .exits(1)
            .says(cause)
            .says("0 passed, 1 failed");
    }
    test(
        &lab(
            "1s",
            &format!("controller = {{ silence = '900ms', may_exit = true }}\n{COOL}"),
            "ask T1",
        ),
        "--patience 60s",
    )
    .exits(0);
    test(
        &lab(
            "300ms",
            &format!("{PATIENT}{COOL}"),
            "printf x >&3; sleep 600",
        ),
        "--patience 60s",
    )
    .exits(1)
    .says("was not understood");
    lab("1s", COOL, "")
        .alio("test it.toml -- ./no-such-program")
        .exits(1)
        .says("cannot start the controller");
}

#[test]
fn a_controller_that_will_not_end_is_killed_with_its_children() {
    let lab = lab(
        "200ms",
        &format!("{PATIENT}{COOL}"),
        "trap '' TERM; sleep 600 & echo $! > child; ask 'Q1 10'; wait",
    );
    test(&lab, "--patience 60s").exits(0);
    assert_has(
        &lab.read("run/it/events.csv"),
        "the controller has left it at 10",
    );
    let status = format!("/proc/{}/status", lab.read("child").trim());
    wait_until("the child is gone", || {
        std::fs::read_to_string(&status).map_or(true, |status| status.contains("zombie"))
    });
}

#[test]
fn another_alio_can_be_the_controller_over_tcp() {
    let lab = lab(
        "1s",
        &format!("{PATIENT}expect = [{{ kind = 'within', signal = 'T1', value = 70, by = '1s' }}]"),
        "",
    );
    lab.write(
        "controller.sh",
        format!("exec '{ALIO}' run rig.toml --port \"$ALIO_PORT_BOARD\""),
    );
    test(
        &lab,
        "--listen 127.0.0.1:0 --speed 0.25 --seeds 2 --patience 60s",
    )
    .exits(0);
    assert!(!lab.read("run/it-seed1/events.csv").contains("has left it"));
}

#[test]
fn what_only_alios_own_scan_has_is_refused() {
    for scenario in [
        "expect = [{ kind = 'never', fault = 'T1' }]",
        "expect = [{ kind = 'never', alarm = 'board' }]",
        "expect = [{ kind = 'always', signal = 'T1', value = 'hold.setpoint' }]",
        &format!("step = [{{ at = '0s', do = 'safe' }}]\n{COOL}"),
    ] {
        test(&lab("1s", scenario, POLL), "")
            .exits(2)
            .says("with an outside controller");
    }
}

#[test]
fn emulate_writes_the_files_of_a_run() {
    let lab = lab("1s", COOL, "");
    lab.alio("emulate rig.toml --for 10s --speed 100 --out run")
        .exits(0);
    assert_eq!(lab.assert_replays("run").numbers("T1"), [20.0; 100]);
    lab.alio("plot run/wire.rec -o again.svg").exits(0);
}
