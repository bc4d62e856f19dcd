//! The warm restart.

use rustix::process::Signal;

use crate::support::*;

fn integrating_lab() -> Lab {
    Lab::with_rig("1s", &[QUICK_COUPLER, Y_AND_U, P_LOOP, "ti = '8s'"])
}

/// Moves a recording back to the year 2001, as if the run had been down since.
fn age(lab: &Lab, path: &str) {
    let aged = |line: &str| match line.split_once(" clock ") {
        Some((time, _)) => format!("{time} clock 2001-01-01T00:00:00+00:00"),
        None => line.into(),
    };
    lab.write(path, rewrite(&lab.read(path), aged));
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

#[test]
fn a_log_that_an_editor_has_saved_goes_on_with_no_row_lost_or_doubled() {
    type Save = fn(&str) -> String;
    let savings: [Save; 7] = [
        |log| format!("{log}\n"),
        |log| format!("\u{feff}{log}"),
        |log| log.replace('\n', "\r\n") + "\r\n \r\n",
        |log| log.trim_end().into(),
        |log| format!("{log},,,,,,\n"),
        |log| log.lines().next().unwrap().to_owned() + "\n",
        |_| String::new(),
    ];
    for save in savings {
        let lab = integrating_lab();
        lab.simulate("--scans 10");
        let saved = save(&lab.read("run/log.csv"));
        lab.write("run/log.csv", &saved);
        lab.alio("run rig.toml --speed max --scans 2 --resume run")
            .exits(0);
        let log = lab.read("run/log.csv");
        assert_eq!(
            Table::parse(&log).numbers("scan"),
            (0..12).map(f64::from).collect::<Vec<_>>(),
            "{saved:?}"
        );
        assert_eq!(
            log.matches('\r').count(),
            if saved.contains('\r') { 13 } else { 0 }
        );
    }
}

#[test]
fn a_log_that_is_no_longer_the_runs_is_left_alone_and_a_missing_one_is_made_again() {
    let lab = integrating_lab();
    lab.simulate("--scans 10");
    let log = lab.read("run/log.csv");
    let mut reversed: Vec<&str> = log.lines().collect();
    reversed[1..].reverse();
    for changed in [
        log.replace(',', ";"),
        log.clone() + "mean 2.5\n",
        reversed.join("\n") + "\n",
    ] {
        lab.write("run/log.csv", &changed);
        lab.alio("run rig.toml --speed max --scans 2 --resume run")
            .exits(2)
            .says("move it out");
        assert_eq!(lab.read("run/log.csv"), changed);
    }
    std::fs::remove_file(lab.path("run/log.csv")).unwrap();
    lab.alio("run rig.toml --speed max --scans 2 --resume run")
        .exits(0);
    assert!(lab.read("run/log.csv").starts_with(&log));
}

/// The values of the rows from `from` on, after a resume that could read only the recording's end, or only its start.
fn resumed_both_ways(lab: &Lab, folder: &str, from: usize) -> [Vec<Vec<String>>; 2] {
    let recording = lab.read(&format!("{folder}/wire.rec"));
    assert_has(&recording, " checkpoint ");
    let damaged_early = recording.replacen(" scan 5\n", " scan 6\n", 1);
    let without_checkpoints = rewrite(&recording, |line| match line.split_once(" checkpoint ") {
        Some((time, _)) => format!("{time} tick"),
        None => line.into(),
    });
    [("end", damaged_early), ("start", without_checkpoints)].map(|(name, recording)| {
        lab.write(&format!("{name}/wire.rec"), recording);
        lab.write(
            &format!("{name}/log.csv"),
            lab.read(&format!("{folder}/log.csv")),
        );
        lab.alio(&format!(
            "run {name}/wire.rec --resume --speed max --scans 30"
        ))
        .exits(0);
        assert!(
            !lab.read(&format!("{name}/events.csv"))
                .contains("long outage")
        );
        lab.table(&format!("{name}/log.csv")).rows[from..].to_vec()
    })
}

#[test]
fn a_checkpoint_restores_what_the_whole_recording_would() {
    for rig in [
        "bath",
        "cascade",
        "cheese-vat",
        "feed-forward",
        "interlock",
        "logic",
        "override",
        "tclab",
    ] {
        let lab = Lab::new();
        // Noise is not in the recording, so only a checkpoint could go on with the same.
        let text = std::fs::read_to_string(project_file(&format!("rigs/{rig}.toml"))).unwrap();
        let text = text.replace("noise =", "# noise =").replace(
            "\"programs/",
            &format!("\"{}/", project_file("rigs/programs").replace('\\', "/")),
        );
        lab.write("rig.toml", text);
        lab.alio("run rig.toml --speed max --scans 2500 --out run")
            .exits(0);
        let [from_end, from_start] = resumed_both_ways(&lab, "run", 2500);
        assert_eq!(from_end.len(), 30);
        for (end, start) in from_end.iter().zip(&from_start) {
            for (one, other) in end
                .iter()
                .zip(start)
                .skip(3)
                .filter(|(one, other)| one != other)
            {
                // The voltmeter has a noise of its own.
                assert_near(one.parse().unwrap(), other.parse().unwrap(), 0.5);
            }
        }
    }
}

#[test]
fn a_checkpoint_keeps_the_integral_the_settings_and_a_trip() {
    let spare = "[output.w]\nchannel = 'relay16'\ninitial = true\n[alarm.hot]\ninput = 'y'\nhigh_high = 5\ntrips = 'w'";
    let lab = Lab::with_rig(
        "1s",
        &[QUICK_COUPLER, Y_AND_U, P_LOOP, "ti = '1000s'", spare],
    );
    let steps = [
        "at = '0s', do = 'set hold.setpoint 1.5'",
        "at = '0s', change = { plant = 'y', value = 6 }",
        "at = '0.5s', change = { plant = 'y', value = 1 }",
    ];
    lab.play("3000s", &steps);
    let [rows, _] = resumed_both_ways(&lab, "run/steps", 3000);
    let [u, w] = [4, 5].map(|column| rows[29][column].parse::<f64>().unwrap());
    assert_near(u, 2.5 * 0.5 * (1.0 + 3029.0 / 1000.0), 0.02);
    assert_eq!(w, 0.0);
}

#[test]
fn rows_that_the_log_lacks_come_from_before_the_last_checkpoint() {
    let lab = integrating_lab();
    lab.simulate("--scans 6000");
    let log = lab.read("run/log.csv");
    lab.write("run/log.csv", &log[..=log.find("\n3000,").unwrap()]);
    lab.alio("run rig.toml --speed max --scans 1 --resume run")
        .exits(0);
    assert!(
        lab.read("run/log.csv").starts_with(&log) && lab.table("run/log.csv").rows.len() == 6001
    );
}

#[test]
fn a_recording_that_was_resumed_after_losing_its_end_says_which_rows_it_lacks() {
    let lab = Lab::with_rig("1s", &[QUICK_COUPLER, Y_AND_U, P_LOOP]);
    lab.simulate("--scans 20");
    let recording = lab.read("run/wire.rec");
    lab.write(
        "run/wire.rec",
        &recording[..recording.find(" scan 10\n").unwrap()],
    );
    lab.alio("run rig.toml --speed max --scans 2 --resume run")
        .exits(0)
        .says("does not account for the log");
    let seconds = lab.table("run/log.csv").numbers("elapsed_s");
    assert!(seconds.len() == 22 && seconds.is_sorted(), "{seconds:?}");
    lab.alio("replay run --out again")
        .exits(1)
        .says("lacks scans 10 to 19");
}

#[test]
fn the_newest_run_is_not_that_of_a_rig_whose_name_goes_on_with_a_number() {
    let lab = Lab::with_rig("1s", &[QUICK_COUPLER, Y_AND_U]);
    lab.write("rig-3.toml", lab.read("rig.toml").replace("'1s'", "'2s'"));
    for arguments in ["rig.toml", "rig-3.toml", "rig.toml --resume"] {
        lab.alio(&format!("run --speed max --scans 2 {arguments}"))
            .exits(0);
    }
}
