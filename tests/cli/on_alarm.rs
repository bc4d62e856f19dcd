//! `--on-alarm`.

use crate::support::*;

const TELL: &str =
    r#"echo "$ALIO_EVENT|$ALIO_ALARM|$ALIO_SEVERITY|$ALIO_RIG|$ALIO_TOKEN|$ALIO_MESSAGE" >> told"#;

fn run(lab: &Lab, flags: &str, command: &str) -> Running {
    lab.start_command(
        lab.command(&format!("run rig.toml --out run {flags} --on-alarm"))
            .arg(command),
    )
}

#[test]
fn it_hears_of_each_alarm_in_order_and_never_from_a_recording() {
    let hot = "[computed.pulse]\nformula = 'if(t > 2 and t < 5, 9, 0)'\n[alarm.hot]\ninput = 'pulse'\nhigh = 5\n";
    let lab = Lab::with_rig("1s", &[QUICK_COUPLER, Y_AND_U, hot]);
    lab.write("$(>oops).toml", lab.read("rig.toml"));
    lab.start_command(
        lab.command("run $(>oops).toml --out run --speed max --scans 9 --on-alarm")
            .arg(TELL),
    )
    .wait()
    .exits(0);
    let told = lab.read("told");
    let [raised, cleared] = told.lines().collect::<Vec<_>>()[..] else {
        panic!("{told}")
    };
    assert!(
        raised.starts_with("raised|hot|warning|$(>oops)||pulse at 9"),
        "{raised}"
    );
    assert!(
        cleared.starts_with("cleared|hot|warning|$(>oops)||no longer"),
        "{cleared}"
    );

    lab.assert_replays("run");
    assert!(
        lab.read("told") == told
            && !lab.path("oops").exists()
            && !lab.read("run/wire.rec").contains("told")
    );
}

#[test]
fn a_flood_is_bounded_and_counted() {
    let chatter = "[computed.odd]\nformula = 'floor(t + 0.5) % 2'\n[alarm.chatter]\ninput = 'odd'\nhigh = 0.5\n";
    let lab = Lab::with_rig("1s", &[QUICK_COUPLER, Y_AND_U, chatter]);
    run(
        &lab,
        "--speed max --scans 1001",
        "echo $ALIO_SKIPPED $ALIO_EVENT >> told",
    )
    .wait()
    .exits(0);
    let told = lab.read("told");
    let stands_for = |line: &str| 1 + line.split(' ').next().unwrap().parse::<u64>().unwrap();
    assert!(
        told.lines().count() < 50 && told.ends_with("cleared\n"),
        "{told}"
    );
    assert_eq!(told.lines().map(stands_for).sum::<u64>(), 1000);
}

#[test]
fn it_hears_of_a_run_that_fails_or_cannot_start() {
    let lab = Lab::with_rig("50ms", &[QUICK_COUPLER, Y_AND_U, P_LOOP]);
    assert_ne!(
        run(&lab, "--port ./no-such-device", TELL).wait().code,
        Some(0)
    );
    assert!(
        lab.read("told").starts_with("failed||severe|rig||")
            && lab.read("told").contains("no-such-device")
    );

    let (emulator, port) = lab.emulate("rig.toml --listen 127.0.0.1:0");
    let mut running = run(&lab, &format!("--port {port}"), TELL);
    lab.wait_for_rows("run", 2);
    drop(emulator);
    wait_until("the link's alarm is told", || {
        lab.read("told").contains("raised|coupler|severe")
    });
    running.signal(rustix::process::Signal::TERM);
    running.wait().exits(1);
    let told = lab.read("told");
    assert!(
        told.lines()
            .last()
            .is_some_and(|last| last.starts_with("failed|") && last.contains("safe")),
        "{told}"
    );
}

#[test]
fn a_command_that_fails_is_an_event_and_a_warning_but_fails_no_run() {
    let lab = Lab::with_rig(
        "50ms",
        &[
            QUICK_COUPLER,
            Y_AND_U,
            "[alarm.high]\ninput = 'y'\nhigh = 0.5\n",
        ],
    );
    let mut running = run(&lab, "", "echo no mail today >&2; exit 3");
    wait_until("it is noted", || {
        lab.read("run/events.csv").contains("no mail today")
    });
    running.signal(rustix::process::Signal::TERM);
    running.wait().exits(0).says("warning: --on-alarm failed");
    lab.assert_replays("run");
}

#[test]
fn a_resume_tells_of_an_alarm_that_stands_and_of_its_own_failure_but_not_of_a_run_that_goes_on() {
    let lab = Lab::with_rig(
        "50ms",
        &[
            QUICK_COUPLER,
            Y_AND_U,
            "[alarm.high]\ninput = 'y'\nhigh = 0.5\n",
        ],
    );
    let first = run(&lab, "", "true");
    lab.wait_for_rows("run", 2);
    run(&lab, "--resume", TELL).wait().says("still running");
    drop(first);
    assert_eq!(lab.read("told"), "");

    run(&lab, "--resume --scans 2", TELL).wait().exits(0);
    assert_eq!(lab.read("told").matches("raised|high|warning").count(), 1);
    lab.write("run/wire.rec", "");
    run(&lab, "--resume", TELL).wait().exits(2);
    assert_has(&lab.read("told"), "\nfailed|");
}
