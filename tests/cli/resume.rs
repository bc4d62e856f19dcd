//! The warm restart.

use rustix::process::Signal;

use crate::support::*;

fn integrating_lab() -> Lab {
    Lab::with_rig("1s", &[QUICK_COUPLER, Y_AND_U, P_LOOP, "ti = '8s'"])
}

/// Moves a recording back to the year 2001, as if the run had been down since.
fn age(lab: &Lab, path: &str) {
    let (mut aged, mut hasher) = (String::new(), crc32fast::Hasher::new());
    for line in lab.read(path).lines() {
        if line.starts_with("= ") {
            aged += &format!("= {:08x}\n", hasher.clone().finalize());
        } else {
            let line = line.split_once(" clock ").map_or(line.into(), |(time, _)| {
                format!("{time} clock 2001-01-01T00:00:00+00:00")
            }) + "\n";
            hasher.update(line.as_bytes());
            aged += &line;
        }
    }
    lab.write(path, aged);
}

#[test]
fn after_a_short_outage_the_loop_its_settings_and_the_log_go_on_where_they_were() {
    let lab = integrating_lab();
    lab.play("60s", &["at = '0s', do = 'set hold.setpoint 1.125'"]);
    lab.alio("run rig.toml --speed max --scans 4 --resume run/steps")
        .exits(0);
    std::fs::remove_dir_all(lab.path("run/steps/replayed")).unwrap();
    let log = lab.assert_replays("run/steps");
    assert_eq!(
        log.numbers("scan"),
        (0..64).map(f64::from).collect::<Vec<_>>()
    );
    assert_near(log.last("u"), 2.5 * 0.125 * (1.0 + 64.0 / 8.0), 0.01);
}

#[test]
fn after_a_long_outage_the_outputs_stay_safe_until_the_operator_says_otherwise() {
    let lab = integrating_lab();
    lab.simulate("--scans 3");
    age(&lab, "run/wire.rec");
    lab.alio("run rig.toml --speed max --scans 3 --out run --resume")
        .exits(0)
        .says("resumed after a long outage");
    assert_eq!(
        lab.table("run/log.csv").numbers("u")[2..],
        [3.438, 0.0, 0.0, 0.0]
    );
}

#[test]
fn what_a_power_cut_left_unfinished_is_mended() {
    let lab = integrating_lab();
    lab.simulate("--scans 100");
    let (log, recording) = (lab.read("run/log.csv"), lab.read("run/wire.rec"));
    lab.write("run/log.csv", &log[..log.find("\n40,").unwrap() + 20]);
    lab.write(
        "run/wire.rec",
        &recording[..recording.find(" scan 90\n").unwrap()],
    );
    lab.alio("run rig.toml --speed max --scans 5 --resume run")
        .exits(0);
    assert_eq!(
        lab.table("run/log.csv").numbers("scan"),
        (0..95).map(f64::from).collect::<Vec<_>>()
    );
    lab.alio("replay run --out again").exits(0);
    assert_eq!(lab.read("again/log.csv"), lab.read("run/log.csv"));
}

#[test]
fn a_killed_run_on_a_real_port_goes_on_in_the_same_log() {
    let (lab, mock) = (
        Lab::with_rig("20ms", &[QUICK_COUPLER, "timeout = '30s'", Y_AND_U, P_LOOP]),
        Mock::coupler(),
    );
    let mut run = lab.start(&format!("run rig.toml --port {} --out run", mock.port));
    lab.wait_for_rows("run", 5);
    lab.alio("run rig.toml --resume run")
        .exits(2)
        .says("another alio is still running");
    run.signal(Signal::KILL);
    run.wait();
    let before = lab.read("run/log.csv");
    lab.alio(&format!(
        "run rig.toml --port {} --resume run --scans 3",
        mock.port
    ))
    .exits(0);
    lab.alio("replay run --out again").exits(0);
    assert!(
        lab.read("run/log.csv").starts_with(&before)
            && lab.read("again/log.csv") == lab.read("run/log.csv")
    );
    assert!(lab.table("run/log.csv").rows.len() >= Table::parse(&before).rows.len() + 3);
}

#[test]
fn a_changed_rig_is_not_resumed_by_mistake() {
    let lab = integrating_lab();
    lab.alio("run rig.toml --resume")
        .exits(2)
        .says("there is no run");
    lab.alio("run rig.toml --speed max --scans 2").exits(0);
    lab.alio("run rig.toml --speed max --scans 2 --resume")
        .exits(0)
        .says("4 scans");
    lab.write("rig.toml", lab.read("rig.toml").replace("8s", "9s"));
    let ran = lab
        .alio("run rig.toml --resume")
        .exits(2)
        .says("the rig has changed");
    lab.alio(&format!(
        "{} --speed max --scans 1",
        ran.err.rsplit(": alio ").next().unwrap()
    ))
    .exits(0)
    .says("5 scans");
}

#[test]
fn a_recording_that_is_shorter_than_its_log_resumes_with_everything_safe() {
    let lab = integrating_lab();
    lab.simulate("--scans 100");
    let recording = lab.read("run/wire.rec");
    lab.write(
        "run/wire.rec",
        &recording[..recording.find(" scan 90\n").unwrap()],
    );
    lab.alio("run rig.toml --speed max --scans 2 --resume run")
        .exits(0);
    assert_eq!(lab.table("run/log.csv").numbers("u")[100..], [0.0; 2]);
}

#[cfg(unix)]
#[test]
fn a_real_run_is_not_resumed_on_the_emulator() {
    let (lab, mock) = (
        Lab::with_rig("0s", &[QUICK_COUPLER, "timeout = '30s'", Y_AND_U]),
        Mock::coupler(),
    );
    lab.alio(&format!(
        "run rig.toml --port {} --scans 1 --out run",
        mock.port
    ))
    .exits(0);
    let log = lab.read("run/log.csv");
    lab.alio("run rig.toml --scans 1 --resume run")
        .exits(2)
        .says(&format!("--port coupler={}", mock.port));
    assert_eq!(lab.read("run/log.csv"), log);
}
