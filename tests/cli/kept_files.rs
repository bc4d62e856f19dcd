//! A run's files, when another program replaces, deletes or overwrites them.

use std::fs;

use rustix::process::Signal;

use crate::support::*;

fn start() -> (Lab, Running) {
    let lab = Lab::with_rig("50ms", &[QUICK_COUPLER, Y_AND_U]);
    let running = lab.start("run rig.toml --out new/run --no-tui");
    lab.wait_for_rows("new/run", 3);
    (lab, running)
}

fn stop(mut running: Running) -> Ran {
    running.signal(Signal::TERM);
    running.wait()
}

#[test]
fn a_log_that_is_replaced_or_deleted_is_restored_and_somebodys_changes_are_kept() {
    let (lab, running) = start();
    let is_told = |part| lab.read("new/run/events.csv").contains(part);
    lab.write("edited.csv", "my notes\n");
    fs::rename(lab.path("edited.csv"), lab.path("new/run/log.csv")).unwrap();
    wait_until("the log is restored", || is_told("log.csv was replaced"));
    assert_eq!(lab.read("new/run/replaced-1-log.csv"), "my notes\n");

    fs::rename(lab.path("new"), lab.path("moved")).unwrap();
    wait_until("the folder is restored", || {
        is_told("events.csv was deleted or moved")
    });
    lab.alio("run rig.toml --out new/run --resume")
        .says("still running");

    fs::remove_file(lab.path("new/run/log.csv")).unwrap();
    stop(running).exits(0);
    let scans = lab.assert_replays("new/run").numbers("scan");
    assert!(
        scans
            .iter()
            .copied()
            .eq((0..scans.len() as u32).map(f64::from))
    );
}

#[test]
fn a_log_that_is_overwritten_in_place_raises_an_alarm_and_is_made_anew_at_the_end() {
    let (lab, running) = start();
    lab.write("new/run/log.csv", "");
    wait_until("the alarm", || {
        lab.read("new/run/events.csv").contains("alarm,disk")
    });
    stop(running)
        .exits(1)
        .says("another program has written to log.csv");
    assert_eq!(
        lab.assert_replays("new/run").numbers("scan")[..3],
        [0.0, 1.0, 2.0]
    );
}
