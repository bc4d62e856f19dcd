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

fn as_another_engines(line: &str) -> String {
    if line.starts_with("engine ") {
        "engine 0badcafe".into()
    } else {
        line.into()
    }
}

#[test]
fn a_recording_gives_its_log_after_the_drivers_start_up_commands_have_changed() {
    let lab = recorded();
    // That driver starts in another way, and reads with single commands where ours runs the stored program.
    let other_driver = |line: &str| match line.contains(" > ") {
        true => line
            .replace("COFCON", "CONCOFCON")
            .replace("@1C?", "@0T@1E@1O@0C?"),
        false => line.into(),
    };
    let recording = lab.read("run/wire.rec");
    lab.write("ours.rec", rewrite(&recording, other_driver));
    lab.alio("replay ours.rec").exits(1).says("--passive");

    lab.write(
        "theirs.rec",
        rewrite(&recording, |line| as_another_engines(&other_driver(line))),
    );
    let ran = lab
        .alio("replay theirs.rec --out theirs")
        .exits(0)
        .says("another engine (revision 0badcafe");
    assert!(!ran.says("in all of 100 scans").err.contains("every byte"));
    lab.alio("replay ours.rec --passive --out passive").exits(0);
    assert!(lab.table("run/log.csv").gaps("y").len() > 5);
    for file in ["log.csv", "events.csv"] {
        assert_eq!(
            lab.read(&format!("theirs/{file}")),
            lab.read(&format!("run/{file}"))
        );
        assert_eq!(
            lab.read(&format!("passive/{file}")),
            lab.read(&format!("run/{file}"))
        );
    }
}

#[test]
fn a_row_that_comes_out_otherwise_is_never_passed_off_as_the_original() {
    let lab = Lab::with_rig(
        "1s",
        &[
            QUICK_COUPLER,
            "[input.y]\nchannel = 1\nsensor = { kind = 'linear', from = [0, 1], to = [0, 20] }\n[plant.y]\nkind = 'constant'\nvalue = 0",
        ],
    );
    lab.play(
        "6s",
        &[
            "at = '1.5s', change = { plant = 'y', value = 10 }",
            "at = '3.5s', change = { plant = 'y', value = 0 }",
        ],
    );
    let other_sensor = |line: &str| line.replace("to = [0, 20]", "to = [0, 30]");
    let recording = lab.read("run/steps/wire.rec");

    lab.write("ours.rec", rewrite(&recording, other_sensor));
    lab.alio("replay ours.rec --out ours")
        .exits(1)
        .says("scan 2")
        .says(",10.0,")
        .says(",15.0,");
    assert_eq!(lab.table("ours/log.csv").numbers("y"), [0.0, 0.0]);

    lab.write(
        "theirs.rec",
        rewrite(&recording, |line| as_another_engines(&other_sensor(line))),
    );
    lab.alio("replay theirs.rec --out theirs")
        .exits(0)
        .says("in 2 scans: 2 to 3")
        .says("15.0 for 10.0");
    assert_eq!(lab.read("theirs/log.csv"), lab.read("run/steps/log.csv"));
    assert_eq!(
        lab.table("theirs/recomputed.csv").numbers("y"),
        [15.0, 15.0]
    );
}

#[test]
fn the_embedded_rig_is_not_held_to_todays_rules() {
    let lab = recorded();
    let recording = lab.read("run/wire.rec");
    for (name, key, said) in [
        ("unknown", "colour = 'red'", "loaded as it is"),
        ("unusable", "td = 'soon'", "copied as they were logged"),
    ] {
        lab.write(
            "old.rec",
            rewrite(&recording, |line| {
                line.replace("| gain = 2.5", &format!("| gain = 2.5\n| {key}"))
            }),
        );
        for passive in ["", "--passive"] {
            lab.alio(&format!("replay old.rec --out {name}{passive} {passive}"))
                .exits(0)
                .says(said);
            assert_eq!(
                lab.read(&format!("{name}{passive}/log.csv")),
                lab.read("run/log.csv")
            );
        }
    }
}

#[test]
fn a_line_that_only_a_later_engine_knows_is_passed_over() {
    let lab = recorded();
    let with_more = |line: &str| {
        line.strip_suffix(" read")
            .map_or(line.into(), |time| format!("{line}\n{time} weather fine"))
    };
    lab.write(
        "later.rec",
        rewrite(&lab.read("run/wire.rec"), |line| {
            as_another_engines(&with_more(line))
        }),
    );
    lab.alio("replay later.rec --out later").exits(0);
    assert_eq!(lab.read("later/log.csv"), lab.read("run/log.csv"));
}

#[test]
fn another_rig_is_not_given_readings_that_the_run_refused() {
    let lab = Lab::new();
    lab.write("box.toml", "error_queue = { send = 'ERR?', reply = '0' }\n[[read]]\nchannels = 'T'\nsetup = 'UNIT C'\nsend = 'T?'\nreply = '{value}'");
    lab.write("rig.toml", "scan.period = '0s'\ninstrument.box = { protocol = 'box.toml', port = 'emulated', timeout = '30s' }\ninput.t.channel = 'T'");
    let mock = Mock::on_tcp(|heard| match heard {
        "UNIT C\nERR?\n" => Some(b"-221\r\n".into()),
        "ERR?\n" => Some(b"0\r\n".into()),
        "T?\n" => Some(b"68\r\n".into()),
        _ => None,
    });
    lab.alio(&format!(
        "run rig.toml --port {} --scans 3 --out run",
        mock.port
    ))
    .exits(0);
    lab.write("old/wire.rec", as_format_1(&lab.read("run/wire.rec")));
    for (at, arguments) in [
        "run --passive",
        "run --passive --rig rig.toml",
        "old",
        "old --passive --rig rig.toml",
    ]
    .iter()
    .enumerate()
    {
        lab.alio(&format!("replay {arguments} --out {at}")).exits(0);
        assert_eq!(
            lab.table(&format!("{at}/log.csv")).texts("faults"),
            ["t: the instrument refused its set-up"; 3],
            "{arguments}"
        );
    }
}

/// Takes out all that format 2 has added.
fn as_format_1(recording: &str) -> String {
    let is_old = |line: &&str| {
        let verb = line
            .split(' ')
            .nth(usize::from(line.starts_with(|c: char| c.is_ascii_digit())));
        ![
            "engine", "role", "seed", "port", "columns", "inputs", "unsent", "log", "event",
            "link", "end",
        ]
        .contains(&verb.unwrap())
    };
    let lines: Vec<&str> = recording.lines().filter(is_old).collect();
    rewrite(&lines.join("\n"), |line| {
        line.replace("alio-recording 2", "alio-recording 1")
    })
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
    lab.write("future.rec", "alio-recording 3\n");
    lab.alio("replay future.rec")
        .exits(2)
        .says("format version 3");
    lab.alio("replay run/log.csv")
        .exits(2)
        .says("not an alio recording");
}
