//! Files as people write them and as editors save them.

use crate::support::*;

fn rig() -> String {
    format!("[scan]\nperiod = '1s'\n{QUICK_COUPLER}{Y_AND_U}{P_LOOP}")
}

#[test]
fn a_mistake_shows_the_file_the_line_and_the_remedy() {
    let mistakes = [
        ("period", "perod", 2, "did you mean `period`?"),
        ("'1s'", "1", 2, "give a unit"),
        ("'1s'", "1s", 2, "in quotes"),
        ("'1s'", "“1s”", 2, "straight quotes"),
        ("[input.y]", "[inputs.y]", 8, "did you mean `input`?"),
        ("[input.y]", "[input.\"=cmd\"]", 8, "letters, digits"),
        (
            "'hp-coupler'",
            "'hp-copler'",
            4,
            "did you mean `hp-coupler`?",
        ),
        ("'emulated'", "'localhost:5025'", 5, "tcp://host:port"),
        ("baud", "buad", 6, "did you mean `baud`?"),
        ("channel = 1", "channel = 51", 9, "from 1 to 50"),
        (
            "channel = 1",
            "channel = 1\nsensor = { kind = 'thermistor', part = 'YSI44007' }",
            10,
            "add the circuit",
        ),
        (
            "channel = 1",
            "channel = 1\nsensor = { kind = 'thermistor', part = 'YSI4407' }",
            10,
            "did you mean `YSI44007`?",
        ),
        (
            "channel = 1",
            "channel = 1\nunit = \"\\u001b[2J\"",
            10,
            "control codes",
        ),
        ("'analog1'", "'analog1'\nsafe = 11", 15, "takes -10 to 9.98"),
        (
            "'analog1'",
            "'analog1'\nscale = { from = [0, 100], to = [0, 12] }",
            15,
            "keep `to` within",
        ),
        ("[output.u]", "[output.y]", 13, "choose another"),
        ("input = 'y'", "input = 'yy'", 17, "did you mean `y`?"),
        ("output = 'u'", "output = 'y'", 18, "choose from: u"),
        ("gain = 2.5", "gian = 2.5", 20, "did you mean `gain`?"),
        ("gain = 2.5", "gain = -2.5", 20, "action = \"direct\""),
        ("gain = 2.5", "gain = nan", 20, "finite"),
        (
            "gain = 2.5",
            "gain = 2.5\n[regulator.again]\nkind = 'on-off'\ninput = 'y'\noutput = 'u'\nsetpoint = 1",
            24,
            "one owner at a time",
        ),
        (
            "value = 1.0",
            "value = 1.0\noutput = 'z'",
            13,
            "choose from: y",
        ),
    ];
    let lab = Lab::new();
    for (right, wrong, line, remedy) in mistakes {
        lab.write("rig.toml", rig().replacen(right, wrong, 1));
        lab.alio("run rig.toml")
            .exits(2)
            .says(&format!("rig.toml:{line}:"))
            .says(remedy);
    }
    lab.alio("run baht").exits(2).says("did you mean `bath`?");
    lab.alio("run bath --port tcp://127.0.0.1:1 --speed 2")
        .exits(2)
        .says("every instrument is emulated");
    lab.alio("run mixed --port /dev/ttyUSB0")
        .exits(2)
        .says("say which one");
    assert!(!lab.path("runs").exists());
}

#[test]
fn files_work_as_editors_save_them_with_accents_in_names_units_and_paths() {
    let rig = format!("[scan]\nperiod = '1s'\n{QUICK_COUPLER}[input.'kärl']\nchannel = 1\nunit = 'µA, rms'\n[plant.'kärl']\nkind = 'constant'\nvalue = 1
        [output.u]\nchannel = 'analog1'\n[regulator.p]\nkind = 'stack'\nprogram = 'däta\\é.stk'\ninputs.X1 = 'kärl'\noutputs.Y1 = 'u'\n");
    let savers: [fn(&str) -> Vec<u8>; 4] = [
        |text| format!("\u{feff}{}", text.replace('\n', "\r\n")).into(),
        |text| {
            format!("\u{feff}{text}")
                .encode_utf16()
                .flat_map(u16::to_le_bytes)
                .collect()
        },
        |text| {
            format!("\u{feff}{text}")
                .encode_utf16()
                .flat_map(u16::to_be_bytes)
                .collect()
        },
        |text| encoding_rs::WINDOWS_1252.encode(text).0.into(),
    ];
    for save in savers {
        let lab = Lab::new();
        lab.write("försök/rig.toml", save(&rig));
        lab.write(
            "försök/däta/é.stk",
            save("; två och en halv\nLD X1\nLD 2.5\nMUL\nST Y1\n"),
        );
        lab.write(
            "försök/it.toml",
            save("rig = 'rig.toml'\nduration = '2s'\nexpect = [{ kind = 'always', signal = 'kärl', value = 1 }]"),
        );
        lab.alio("test försök/it.toml --out körning").exits(0);
        let log = lab.assert_replays("körning/it");
        assert_eq!(
            (log.headings[3].as_str(), log.last("u")),
            ("kärl [µA, rms]", 2.5)
        );
    }
}

#[test]
fn files_past_the_limits_are_refused() {
    let lab = Lab::new();
    let too_many: String = (0..2001).map(|n| format!("[switch.s{n}]\n")).collect();
    for (text, cause) in [
        ("#".repeat(5 << 20), "larger than the limit"),
        (format!("a = {}", "[".repeat(100_000)), "not valid TOML"),
        (rig() + &too_many, "at most 2000"),
    ] {
        lab.write("rig.toml", text);
        assert!(lab.alio("check rig.toml").exits(2).says(cause).err.len() < 2000);
    }
}

#[test]
fn what_an_instrument_says_stays_text() {
    let lab = Lab::with_rig(
        "0s",
        &[
            "[instrument.board]\nprotocol = 'julabo'\nport = 'emulated'\ntimeout = '30s'\nquiet = '10ms'\n[input.t]\nchannel = 'bath'\nunit = '<b>&'",
        ],
    );
    let mock = Mock::on_tcp(|heard| {
        heard
            .ends_with('\r')
            .then(|| b"=CMD()\x1b[2J,\"\xff\r\n".into())
    });
    let ran = lab
        .alio(&format!(
            "run rig.toml --port {} --scans 1 --out run",
            mock.port
        ))
        .exits(0)
        .says("\\x1b[2J");
    assert!(!(ran.err + &lab.read("run/events.csv") + &lab.read("run/wire.rec")).contains('\x1b'));
    assert!(
        lab.table("run/events.csv")
            .rows
            .concat()
            .iter()
            .all(|cell| !cell.starts_with(['=', '+', '-', '@']))
    );
    assert_has(&lab.read("run/plot.svg"), "&lt;b&gt;&amp;");
}
