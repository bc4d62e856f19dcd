//! Recordings: replay, what if, damage, and recovery from the bytes alone.

use crate::support::*;

fn recorded() -> Lab {
    let faults = "[[fault]]\nkind = 'drop'\nrate = 0.1\n[[fault]]\nkind = 'delay'\nby = '300ms'\nrate = 0.05\n[[fault]]\nkind = 'add'\nrate = 0.1";
    let drifting = Y_AND_U.replace(
        "kind = 'constant'\nvalue = 1.0",
        "kind = 'lag'\nambient = 3\ninitial = 0\ntime_constant = '1min'",
    );
    let lab = Lab::with_rig(
        "1s",
        &[
            QUICK_COUPLER,
            "timeout = '200ms'",
            &drifting,
            P_LOOP,
            faults,
        ],
    );
    lab.simulate("--scans 100");
    lab
}

/// Changes a recording and gives it right checksums, as a different version of alio might have written it.
fn rewrite(recording: &str, change: impl Fn(&str) -> String) -> String {
    let mut hasher = crc32fast::Hasher::new();
    let line = |line: &str| {
        if line.starts_with("= ") {
            return format!("= {:08x}\n", hasher.clone().finalize());
        }
        let line = change(line) + "\n";
        hasher.update(line.as_bytes());
        line
    };
    recording.lines().map(line).collect()
}

/// These are also the samples of format version 1, so they are never recorded anew.
#[test]
fn every_shipped_recording_gives_its_log_byte_for_byte_and_its_readings_passively() {
    let folders: Vec<_> = std::fs::read_dir(project_file("recordings"))
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.is_dir())
        .collect();
    assert!(folders.len() >= 3);
    for folder in folders {
        let (lab, log) = (
            Lab::new(),
            std::fs::read_to_string(folder.join("log.csv")).unwrap(),
        );
        std::fs::copy(folder.join("wire.rec"), lab.path("wire.rec")).unwrap();
        assert_has(lab.read("wire.rec").lines().nth(1).unwrap(), "is emulated");
        lab.alio("replay wire.rec --out again").exits(0);
        assert!(
            lab.read("again/log.csv") == log,
            "{} replays differently",
            folder.display()
        );

        lab.alio("replay wire.rec --passive --out passive").exits(0);
        let (log, passive) = (Table::parse(&log), lab.table("passive/log.csv"));
        let first_input = log.headings[3].split(" [").next().unwrap();
        assert!(
            log.cells(first_input)
                .iter()
                .zip(passive.cells(first_input))
                .all(|(logged, found)| logged.is_none() || *logged == found)
        );
        assert_eq!(log.texts("time"), passive.texts("time"));
    }
}

#[test]
fn a_difference_names_the_scan_the_time_and_both_byte_strings() {
    let lab = Lab::with_rig("1s", &[QUICK_COUPLER, Y_AND_U, P_LOOP]);
    lab.simulate("--scans 5");
    lab.write(
        "other.rec",
        rewrite(&lab.read("run/wire.rec"), |line| {
            if line.starts_with("3.") {
                line.replace(WORKING_WORD, "@5N0281")
            } else {
                line.into()
            }
        }),
    );
    lab.alio("replay other.rec")
        .exits(1)
        .says("scan 3, at 3.00")
        .says("recorded: @5N0281")
        .says("replayed: @5N0280");
}

#[test]
fn readings_come_back_whatever_the_driver_did() {
    let lab = recorded();
    // This driver starts in another way, and reads with single commands where ours runs the stored program.
    lab.write(
        "other.rec",
        rewrite(&lab.read("run/wire.rec"), |line| {
            if line.contains(" > ") {
                line.replace("COFCON", "CONCOFCON")
                    .replace("@1C?", "@0T@1E@1O@0C?")
            } else {
                line.into()
            }
        }),
    );
    lab.alio("replay other.rec").exits(1).says("--passive");
    lab.alio("replay other.rec --passive --out passive")
        .exits(0);
    let (log, passive) = (lab.table("run/log.csv"), lab.table("passive/log.csv"));
    assert!(log.gaps("y").len() > 5);
    assert_eq!(
        (passive.cells("y"), passive.cells("u")),
        (log.cells("y"), log.cells("u"))
    );
}

#[test]
fn what_if_applies_another_rig_to_the_same_readings() {
    let lab = recorded();
    lab.alio("replay run --rig rig.toml --out same")
        .exits(0)
        .says("Nothing would have differed");
    assert_eq!(lab.read("same/log.csv"), lab.read("run/log.csv"));

    lab.write(
        "other.toml",
        lab.read("rig.toml").replace(
            "channel = 1\n",
            "channel = 1\ncalibration = { from = [0, 1], to = [0.5, 1.5] }\n",
        ),
    );
    lab.alio("replay run --rig other.toml --out other")
        .exits(0)
        .says("The plant does not respond")
        .says("u [V]");
    let (log, other) = (lab.table("run/log.csv"), lab.table("other/log.csv"));
    for row in (0..100).filter(|row| !log.gaps("y").contains(row)) {
        assert_near(
            other.cells("y")[row].unwrap() - log.cells("y")[row].unwrap(),
            0.5,
            1e-9,
        );
        assert_near(
            other.cells("u")[row].unwrap() - log.cells("u")[row].unwrap(),
            -1.25,
            0.02,
        );
    }
    lab.write(
        "more.toml",
        lab.read("rig.toml")
            .replace("channel = 1\n", "channel = 2\n"),
    );
    lab.alio("replay run --rig more.toml")
        .exits(2)
        .says("which the recorded run did not read");
}

#[test]
fn a_cut_or_damaged_recording_gives_every_whole_scan_before_the_damage_and_says_where() {
    let lab = recorded();
    let (recording, log) = (lab.read("run/wire.rec"), lab.read("run/log.csv"));
    let at = recording.find(" scan 60\n").unwrap();
    let (start, end) = (
        recording[..at].rfind("\n= ").unwrap() + 12,
        at + recording[at..].find("\n= ").unwrap() + 12,
    );
    let place = (recording[..start].lines().count() + 1).to_string();
    let damaged = [
        ("cut", recording[..at].to_owned()),
        ("changed", recording.replacen(" scan 60\n", " scan 61\n", 1)),
        (
            "zeroed",
            format!(
                "{}{}{}",
                &recording[..at],
                "\0".repeat(20),
                &recording[at + 20..]
            ),
        ),
        (
            "lost",
            format!("{}{}", &recording[..start], &recording[end..]),
        ),
    ];
    for (name, text) in damaged {
        lab.write("bad.rec", text);
        lab.alio(&format!("replay bad.rec --out {name}"))
            .exits(1)
            .says(&place);
        assert_eq!(
            lab.read(&format!("{name}/log.csv")),
            log[..=log.find("\n60,").unwrap()],
            "{name}"
        );
    }
    lab.alio("replay bad.rec --passive --out salvaged")
        .exits(1)
        .says("what is whole was kept");
    assert!(lab.table("salvaged/log.csv").rows.len() >= 98);
}

#[test]
fn a_recording_survives_windows_line_endings_and_other_files_are_told_apart() {
    let lab = recorded();
    lab.write(
        "crlf.rec",
        format!("\u{feff}{}", lab.read("run/wire.rec").replace('\n', "\r\n")),
    );
    lab.alio("replay crlf.rec --speed 100000 --out crlf")
        .exits(0);
    assert_eq!(lab.read("crlf/log.csv"), lab.read("run/log.csv"));
    lab.write("future.rec", "alio-recording 2\n");
    lab.alio("replay future.rec")
        .exits(2)
        .says("format version 2");
    lab.alio("replay run/log.csv")
        .exits(2)
        .says("not an alio recording");
}
