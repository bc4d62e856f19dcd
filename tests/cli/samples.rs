//! Runs that earlier releases stored. They are never recorded anew.

use std::fs;
use std::path::{Path, PathBuf};

use crate::support::*;

fn samples() -> Vec<PathBuf> {
    let shelves = [
        "recordings",
        "tests/samples/format-1",
        "tests/samples/format-2",
    ];
    let entries = shelves
        .into_iter()
        .flat_map(|shelf| fs::read_dir(project_file(shelf)).unwrap());
    let folders: Vec<_> = entries
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.is_dir())
        .collect();
    assert!(folders.len() >= 13);
    folders
}

/// A lab with a copy of the sample in `run`, and of its recording by itself in `alone`.
fn with_copy(sample: &Path) -> Lab {
    println!("{}", sample.display());
    let lab = Lab::new();
    for file in fs::read_dir(sample).unwrap().map(Result::unwrap) {
        lab.write(
            &format!("run/{}", file.file_name().display()),
            fs::read(file.path()).unwrap(),
        );
    }
    lab.write("alone/wire.rec", lab.read("run/wire.rec"));
    lab
}

#[test]
fn each_replays_to_the_log_that_it_had() {
    for sample in samples() {
        let lab = with_copy(&sample);
        for passive in ["", "--passive"] {
            let ran = lab
                .alio(&format!("replay run --out again{passive} {passive}"))
                .exits(0);
            assert!(!ran.says("another engine").err.contains("every byte"));
            assert!(lab.read(&format!("again{passive}/log.csv")) == lab.read("run/log.csv"));
        }
    }
}

#[test]
fn the_recording_alone_gives_every_row_and_every_value_and_no_refused_reading() {
    for sample in samples() {
        let lab = with_copy(&sample);
        lab.alio("replay alone --out again").exits(0);
        let (logged, found) = (lab.table("run/log.csv"), lab.table("again/log.csv"));
        assert_eq!(
            (&logged.headings, logged.rows.len()),
            (&found.headings, found.rows.len())
        );
        let inputs = lab.alio("check alone/wire.rec").exits(0).out;
        let inputs = inputs
            .split("Inputs\n")
            .nth(1)
            .unwrap_or_default()
            .split("\nOutputs")
            .next()
            .unwrap();
        for (logged_row, found_row) in logged.rows.iter().zip(&found.rows) {
            for column in 0..logged.headings.len() - 1 {
                let is_input = inputs.contains(&format!("  {} ", logged.headings[column]));
                let (was, is) = (&logged_row[column], &found_row[column]);
                assert!(
                    was == is || was.is_empty() && !is_input,
                    "{logged_row:?}\n{found_row:?}"
                );
            }
        }
    }
}

#[test]
fn each_can_be_decoded_and_plotted() {
    for sample in samples() {
        let lab = with_copy(&sample);
        let recording = lab.read("run/wire.rec");
        let protocol = recording
            .lines()
            .filter_map(|line| line.strip_prefix("file "))
            .nth(1)
            .unwrap();
        let rows = lab.table("run/log.csv").rows.len();
        let decoded = lab
            .alio(&format!(
                "decode {protocol} run/wire.rec --rig run/wire.rec"
            ))
            .exits(0);
        assert_eq!(Table::parse(&decoded.out).rows.len(), rows);
        lab.alio(&format!("decode {protocol} run/wire.rec --trace"))
            .exits(0)
            .says(if recording.contains(" < ") {
                " < "
            } else {
                " > "
            });
        lab.alio("plot run -o plot.svg").exits(0);
        assert_has(&lab.read("plot.svg"), "<polyline");
    }
}

#[test]
fn each_emulated_one_resumes_and_then_replays_whole() {
    for sample in samples()
        .iter()
        .filter(|sample| !sample.ends_with("live-resumed"))
    {
        let lab = with_copy(sample);
        let before = lab.read("run/log.csv");
        lab.alio("run run/wire.rec --resume --speed max --scans 3")
            .exits(0);
        let scans = Table::parse(&before).rows.len() + 3;
        assert!(lab.read("run/log.csv").starts_with(&before));
        assert_eq!(
            lab.table("run/log.csv").numbers("scan"),
            (0..scans).map(|scan| scan as f64).collect::<Vec<_>>()
        );
        lab.alio("replay run --out again")
            .exits(0)
            .says("Replayed 3 scans, and every byte");
        assert!(lab.read("again/log.csv") == lab.read("run/log.csv"));
    }
}

#[test]
fn a_built_in_rig_resumes_by_its_name_with_the_settings_that_the_operator_gave_it() {
    let lab = with_copy(project_file("recordings/emulated-bath-steered").as_ref());
    let setpoint = lab.table("run/log.csv").last("hold.setpoint");
    lab.alio("run bath --resume run --speed max --scans 1")
        .exits(0);
    assert!(setpoint != 30.0 && lab.table("run/log.csv").last("hold.setpoint") == setpoint);
}

#[cfg(unix)]
#[test]
fn one_from_a_real_port_resumes_only_on_a_real_port() {
    let lab = with_copy(project_file("tests/samples/format-1/live-resumed").as_ref());
    lab.alio("run bath --resume run --scans 1")
        .exits(2)
        .says("--port coupler=./pty");
    let (_emulator, port) = lab.emulate("bath --link pty");
    lab.alio(&format!("run bath --port {port} --resume run --scans 1"))
        .exits(0);
    assert_eq!(lab.table("run/log.csv").last("scan"), 7.0);
}

#[test]
fn a_sensor_that_gives_another_value_today_shows_against_the_log_beside_the_recording() {
    let lab = with_copy(project_file("tests/samples/format-1/bath").as_ref());
    let changed = rewrite(&lab.read("run/wire.rec"), |line| {
        line.replace("series = 5000", "series = 6000")
    });
    lab.write("run/wire.rec", &changed);
    lab.alio("replay run --out again")
        .exits(0)
        .says("in 40 scans: 0 to 39")
        .says("room [degC]");
    assert_eq!(lab.read("again/log.csv"), lab.read("run/log.csv"));
    lab.write("alone/wire.rec", changed);
    lab.alio("replay alone").exits(0).says("cannot be checked");
}
