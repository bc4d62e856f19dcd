//! Real ports: pseudo-terminals, with alio's emulator or a mock at the other end.

use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::Command;

use rustix::process::Signal;

use crate::support::*;

const THERMISTORS: &str = "[instrument.coupler]\nprotocol = 'hp-coupler'\nport = 'emulated'\nrange = '1V'\nbaud = 9600\nconversion = '1ms'\ntimeout = '30s'
    [input.bath]\nchannel = 1\ncircuit = { kind = 'bridge', supply = 2.0, series = 3823, balance = 0.3273 }\nsensor = { kind = 'thermistor', part = 'YSI44007' }
    [input.oil]\nchannel = 3\ncircuit = { kind = 'ysi44018', supply = 1.0 }\nsensor = { kind = 'thermistor', part = 'YSI44018' }
    [plant]\nbath = { kind = 'constant', value = 27.5 }\noil = { kind = 'constant', value = 83.0 }";

#[test]
fn two_processes_get_the_plants_temperatures_over_a_pseudo_terminal_and_over_tcp() {
    for served in [
        "--link line",
        "--link line --speed max",
        "--listen 127.0.0.1:0",
    ] {
        let lab = Lab::with_rig("0s", &[THERMISTORS]);
        let (mut emulator, address) = lab.emulate(&format!("rig.toml {served}"));
        lab.alio(&format!(
            "run rig.toml --port {address} --scans 5 --out run"
        ))
        .exits(0);
        let log = lab.assert_replays("run");
        assert_eq!(log.rows.len(), 5);
        log.numbers("bath")
            .into_iter()
            .for_each(|bath| assert_near(bath, 27.5, 0.01));
        log.numbers("oil")
            .into_iter()
            .for_each(|oil| assert_near(oil, 83.0, 0.03));
        emulator.signal(Signal::TERM);
        emulator.wait().exits(0);
        assert!(!lab.path("line").is_symlink());
    }
}

#[test]
fn parity_bits_and_stray_bytes_around_a_whole_frame_do_no_harm() {
    let with_parity = |text: &str| {
        text.bytes()
            .map(|byte| byte | (byte.count_ones() as u8 & 1) << 7)
            .collect::<Vec<u8>>()
    };
    let mut replies = [
        with_parity("01+01234,20\r\n"),
        b"\0\xff01+01235,20\r\n\0".into(),
        b"~\r\n01+01236,20\r\n".into(),
        b"01+0137,20\r\n".into(),
        b"01-01238,21\n".into(),
    ]
    .into_iter();
    let mock =
        Mock::on_terminal(move |heard| heard.ends_with('?').then(|| replies.next()).flatten());
    let lab = Lab::with_rig("0s", &[QUICK_COUPLER, "timeout = '30s'", Y_AND_U]);
    lab.alio(&format!(
        "run rig.toml --port {} --scans 5 --out run",
        mock.port
    ))
    .exits(0);
    assert_eq!(
        lab.assert_replays("run").cells("y"),
        [Some(1.234), Some(1.235), Some(1.236), None, Some(-1.238)]
    );
}

#[test]
fn bytes_that_never_end_are_cut_off_and_the_output_goes_safe() {
    let mock = Mock::on_terminal(|heard| heard.ends_with('?').then(|| vec![b'7'; 40_000]));
    let lab = Lab::with_rig(
        "0s",
        &[
            QUICK_COUPLER,
            "timeout = '30s'\nquiet = '100ms'",
            Y_AND_U,
            "initial = 2.5",
            P_LOOP,
        ],
    );
    lab.alio(&format!(
        "run rig.toml --port {} --scans 3 --out run",
        mock.port
    ))
    .exits(1);
    let log = lab.assert_replays("run");
    assert_eq!(
        (log.texts("faults")[0], log.gaps("y"), log.gaps("u")),
        ("y: reply without an end", vec![0, 1, 2], vec![1, 2])
    );
    mock.wait_to_hear_last(SAFE_WORD);
}

#[test]
fn an_adapter_that_returns_is_opened_and_initialised_again_and_gets_its_outputs_back() {
    let (lab, first, second) = (
        Lab::with_rig(
            "0s",
            &[QUICK_COUPLER, "timeout = '30s'", Y_AND_U, "initial = 2.5"],
        ),
        Mock::coupler(),
        Mock::coupler(),
    );
    std::os::unix::fs::symlink(&first.port, lab.path("adapter")).unwrap();
    let mut run = lab.start("run rig.toml --port adapter --out run");
    lab.wait_for_rows("run", 3);
    std::fs::remove_file(lab.path("adapter")).unwrap();
    drop(first);
    wait_until("the loss is logged", || {
        lab.read("run/log.csv")
            .contains("y: port not open; u: port not open")
    });
    std::os::unix::fs::symlink(&second.port, lab.path("adapter")).unwrap();
    wait_until("readings go on", || {
        second.heard().matches("@1C?").count() > 2
    });
    run.signal(Signal::INT);
    run.wait().exits(0);
    assert!(
        second
            .heard()
            .starts_with(&format!("COFCON@2I1400121\\{WORKING_WORD}")),
        "{}",
        second.heard()
    );
    assert_eq!(lab.assert_replays("run").last("y"), 1.0);
    assert_has(
        &lab.read("run/events.csv"),
        "alarm-cleared,coupler,no longer stands (it was: port not open)",
    );
}

#[test]
fn the_emulator_serves_faults_to_other_programs() {
    let lab = Lab::with_rig("0s", &[QUICK_COUPLER, "timeout = '30s'", Y_AND_U]);
    let (_emulator, address) =
        lab.emulate("rig.toml --link line --fault kind='error-code',code=85000");
    lab.alio(&format!(
        "run rig.toml --port {address} --scans 2 --out run"
    ))
    .exits(0);
    assert_eq!(
        lab.table("run/log.csv").texts("faults"),
        ["y: 85000 bad status digit", ""]
    );
}

#[test]
fn a_port_that_is_missing_or_busy_is_named_with_its_remedy() {
    let (lab, mock) = (
        Lab::with_rig("0s", &[QUICK_COUPLER, "timeout = '30s'", Y_AND_U]),
        Mock::coupler(),
    );
    lab.alio("run rig.toml --port ./no-such-port --out none")
        .exits(1)
        .says("there is no such port")
        .says("alio ports");
    lab.alio("run rig.toml --port rig.toml --out none")
        .exits(1)
        .says("check that it is a serial port");
    let mut first = lab.start(&format!("run rig.toml --port {} --out first", mock.port));
    lab.wait_for_rows("first", 1);
    lab.alio(&format!("run rig.toml --port {} --out none", mock.port))
        .exits(1)
        .says("it is busy");
    assert!(!lab.path("none").exists());

    first.signal(Signal::KILL);
    first.wait();
    lab.alio(&format!(
        "run rig.toml --port {} --scans 1 --out second",
        mock.port
    ))
    .exits(0);
}

#[test]
fn a_port_that_is_not_permitted_is_named_with_its_remedy() {
    let lab = Lab::with_rig("0s", &[QUICK_COUPLER, Y_AND_U]);
    lab.write("port", "");
    [("port", 0o000), ("", 0o755), ("rig.toml", 0o644)]
        .into_iter()
        .for_each(|(name, mode)| {
            std::fs::set_permissions(lab.path(name), PermissionsExt::from_mode(mode)).unwrap()
        });
    // Nothing is forbidden to root, and another user may not reach the build folder.
    assert!(
        Command::new("cp")
            .arg(ALIO)
            .arg(lab.path("alio"))
            .status()
            .unwrap()
            .success()
    );
    let mut command = Command::new(lab.path("alio"));
    if rustix::process::geteuid().is_root() {
        command.uid(65534).gid(65534);
    }
    lab.start_command(
        command
            .args(["run", "rig.toml", "--port", "./port"])
            .current_dir(lab.path("")),
    )
    .wait()
    .exits(1)
    .says("permission denied")
    .says("dialout");
}

#[test]
fn a_bad_rig_touches_no_port() {
    let (lab, mock) = (
        Lab::with_rig("1s", &[QUICK_COUPLER, Y_AND_U, "saef = 0"]),
        Mock::coupler(),
    );
    lab.alio(&format!("run rig.toml --port {}", mock.port))
        .exits(2);
    std::fs::write(&mock.port, "mark").unwrap();
    mock.wait_to_hear_last("mark");
    assert!(mock.heard() == "mark" && !lab.path("runs").exists());
}

#[test]
fn an_instrument_that_is_absent_at_the_start_is_waited_for() {
    let lab = Lab::with_rig("0s", &[QUICK_COUPLER, "timeout = '30s'", Y_AND_U]);
    lab.write(
        "two.toml",
        lab.read("rig.toml")
            .replace("channel = ", "instrument = 'coupler'\nchannel = ")
            + "[instrument.other]\nprotocol = 'julabo'\nport = 'emulated'",
    );
    let _run = lab.start("run two.toml --port coupler=./line --out run");
    wait_until("scans go on without it", || {
        lab.read("run/log.csv").contains("y: port not open")
    });
    let _emulator = lab.emulate("rig.toml --link line");
    wait_until("it is found", || {
        lab.read("run/log.csv").contains(",1.0,0.000,\n")
    });
}
