//! Captures from other programs.

use crate::support::*;

const HEADER: &str = "channel,range,counts,packed,volts,fault\n";
const ROWS: &str = "1,2,1234,33234,1.234,\n7,0,-15999,-47999,-0.15999,\n10,1,0,0,0,\n3,,,60000,,60000 positive overload\n\
                    3,,,95000,,95000 sign contradicts status\n,,,80000,,80000 bad character or length\n";
const REPLIES: [&str; 6] = [
    "01+01234,20",
    "07-15999,01",
    "10+00000,10",
    "03+15999,22",
    "03-00012,10",
    "03+2x000,50",
];

fn decode(arguments: &str, capture: &[u8]) -> String {
    Lab::new()
        .alio_reading(&format!("decode {arguments}"), capture)
        .exits(0)
        .out
}

#[test]
fn the_reports_frames_come_out_however_they_were_captured() {
    let plain = REPLIES.join("\r\n");
    let captures = [
        plain.clone().into_bytes(),
        (REPLIES.join("\n") + "\n\n").into_bytes(),
        REPLIES.join("\r").into_bytes(),
        REPLIES.join("\r\r\n\0\x7f").into_bytes(),
        plain
            .bytes()
            .map(|byte| byte | (byte.count_ones() as u8 & 1) << 7)
            .collect(),
        format!("\u{feff}{plain}")
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect(),
        format!(
            "COFCON@2I1401021\\@1C?{}\r\n@5N8680@1",
            REPLIES.join("\r\n@5N8680@1C?")
        )
        .into_bytes(),
        format!("N8680@1C?\n{}\n", REPLIES.join("\n@1C?\n")).into_bytes(),
    ];
    for capture in captures {
        assert_eq!(
            decode("hp-coupler", &capture),
            format!("{HEADER}{ROWS}"),
            "{}",
            capture.escape_ascii()
        );
    }
}

#[test]
fn a_frame_that_is_cut_at_either_end_is_a_row_with_a_fault() {
    let table = Table::parse(&decode(
        "hp-coupler",
        b"234,20\r\n02+01000,20\r\n03+0?000,20\r\n03+010",
    ));
    assert_eq!(
        (table.texts("packed"), table.texts("volts")),
        (
            vec!["80000", "33000", "80000", "80000"],
            vec!["", "1", "", ""]
        )
    );
    assert_eq!(decode("hp-coupler", b""), HEADER);
}

#[test]
fn a_trace_explains_each_command_and_reply() {
    let trace = decode(
        "hp-coupler --trace",
        b"COFCON@2I1401021\\@1C?01+01234,20\r\n@5N1234",
    );
    for words in [
        "reset the system",
        "continuous scan to channel 10, 10V range, filter on",
        "channel 1: 1.234 V",
        "close 13 10 6 5 3",
    ] {
        assert_has(&trace, words);
    }
}

#[test]
fn with_a_rig_a_capture_becomes_a_log_that_can_be_plotted() {
    let inputs = "[input.a]\nchannel = 1\ncircuit = { kind = 'divider', supply = 1, series = 5000 }\nsensor = { kind = 'thermistor', part = 'YSI44007' }";
    let lab = Lab::with_rig(
        "10s",
        &[
            QUICK_COUPLER,
            inputs,
            "[input.b]\nchannel = 3\n[output.u]\nchannel = 'analog2'",
        ],
    );
    // It starts in mid-scan, and in the third scan the reply for channel 1 bears a wrong number.
    lab.write("capture", "03+00300,20\r\n01+05000,10\r\n02+00000,20\r\n03+00310,20\r\n@5N0680\r\n03+05000,10\r\n02+00000,20\r\n03+00320,20\r\n");
    lab.write(
        "log.csv",
        lab.alio("decode hp-coupler capture --rig rig.toml")
            .exits(0)
            .out,
    );
    let log = lab.table("log.csv");
    assert_eq!(
        (log.numbers("b"), log.gaps("a"), log.cells("u")),
        (
            vec![0.3, 0.31, 0.32],
            vec![0, 2],
            vec![None, Some(2.5), None]
        )
    );
    assert_near(log.cells("a")[1].unwrap(), 25.0, 0.03);
    assert_eq!(
        (log.texts("faults")[2], log.numbers("elapsed_s")),
        ("a: 75000 wrong channel", vec![0.0, 10.0, 20.0])
    );
    lab.alio("plot log.csv -o log.svg").exits(0);
}

#[test]
fn a_recording_can_be_decoded_too() {
    let lab = Lab::with_rig("1s", &[QUICK_COUPLER, Y_AND_U]);
    lab.simulate("--scans 2");
    assert_eq!(
        lab.alio("decode hp-coupler run/wire.rec").exits(0).out,
        format!("{HEADER}{}", "1,2,1000,33000,1,\n".repeat(2))
    );
    lab.alio("decode hp-coupler run/wire.rec --trace")
        .exits(0)
        .says("coupler > @5N0200");
}

/// The lines have the shapes of two public-domain captures from the sigrok project.
#[test]
fn short_protocol_files_decode_a_balance_and_a_counter() {
    let balance = decode(
        &project_file("protocols/kern-ew.toml"),
        b"09.34 G U\r\n+0009.34 G U\r\n-0012.50 G S\r\n+0000.",
    );
    assert_eq!(
        Table::parse(&balance).cells("value"),
        [None, Some(9.34), Some(-12.5), None]
    );
    let counter = decode(
        &project_file("protocols/hp-53131a.toml"),
        b"0.100,000,248,1 us\r\n0.100,000,248,4 us\r\n",
    );
    assert_eq!(
        Table::parse(&counter).numbers("value"),
        [0.1000002481, 0.1000002484]
    );
}

#[test]
fn a_stream_of_numbers_is_not_trusted_at_its_ends() {
    let table = Table::parse(&decode("lines", b"3.5,7\n13.5,8\n14.5\n15.5,9\n16.5,1"));
    assert_eq!(
        table.cells("value"),
        [
            None,
            Some(13.5),
            Some(8.0),
            None,
            Some(15.5),
            Some(9.0),
            None
        ]
    );
}

#[test]
fn a_terminal_log_of_a_text_instrument_pairs_replies_with_their_channels() {
    let table = Table::parse(&decode(
        "keysight-34970a",
        b"ROUT:SCAN (@108,103)\nREAD?\n+4.27150000E-03,+9.90000000E+37\r\n",
    ));
    assert_eq!(
        table.rows,
        [
            ["1", "103", "0.0042715", ""],
            ["1", "108", "", "positive overload"]
        ]
    );
}

#[test]
fn a_reply_with_no_reading_does_not_get_the_tag_of_the_one_before() {
    let lab = Lab::with_rig(
        "1s",
        &[
            "[instrument.balance]\nprotocol = 'mettler-sics'\nport = 'emulated'\n[input.mass]\nchannel = 'weight'",
        ],
    );
    for ending in ["S +\r\n", "S D  "] {
        let capture = format!("SI\r\nS D      1.234 g\r\nSI\r\n{ending}");
        let ran = lab.alio_reading("decode mettler-sics --rig rig.toml", capture.as_bytes());
        assert_eq!(
            Table::parse(&ran.exits(0).out).cells("mass"),
            [Some(1.234), None]
        );
    }
}
