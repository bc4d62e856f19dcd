//! Text instruments, against their emulators and against mocks that follow their manuals.

use crate::support::*;

fn instrument(protocol: &str) -> String {
    format!("[instrument.it]\nprotocol = '{protocol}'\nport = 'emulated'\n")
}

/// Runs `rig.toml` against a mock that answers each line. Gives the log, and all that the mock heard.
fn against(
    lab: &Lab,
    scans: u32,
    mut answer: impl FnMut(&str) -> Option<String> + Send + 'static,
) -> (Table, String) {
    let mock = Mock::on_tcp(move |heard| {
        heard
            .strip_suffix(['\r', '\n'])
            .map(|line| answer(line).unwrap_or_default().into_bytes())
    });
    lab.alio(&format!(
        "run rig.toml --port {} --scans {scans} --out run",
        mock.port
    ))
    .exits(0);
    (lab.assert_replays("run"), mock.heard())
}

fn scpi(identity: &'static str, readings: &'static str) -> impl FnMut(&str) -> Option<String> {
    move |line| {
        [
            ("*IDN?", identity),
            ("SYST:ERR?", "+0,\"No error\""),
            ("READ?", readings),
        ]
        .iter()
        .find(|(query, _)| *query == line)
        .map(|(_, reply)| format!("{reply}\r\n"))
    }
}

const KEYSIGHT: &str = "HEWLETT-PACKARD,34970A,0,13-2-2";
const KEITHLEY: &str = "KEITHLEY INSTRUMENTS INC.,MODEL 2700,1234567,B09  /A02";
const TWO: &str =
    "timeout = '30s'\n[input]\nb.channel = 108\na = { channel = 103, measure = 'ohms' }";

#[test]
fn every_built_in_protocol_agrees_with_its_examples_and_has_a_starter_rig_that_runs() {
    for file in std::fs::read_dir(project_file("protocols")).unwrap() {
        let (lab, path) = (Lab::new(), file.unwrap().path());
        std::fs::copy(&path, lab.path("copy.toml")).unwrap();
        lab.alio("check copy.toml")
            .exits(0)
            .says("is a valid protocol");
        lab.alio(&format!(
            "new {} -o rig.toml",
            path.file_stem().unwrap().display()
        ))
        .exits(0);
        assert_eq!(lab.simulate("--scans 3").numbers("reading"), [1.5; 3]);
        lab.alio("new -o rig.toml").exits(2);

        let is_key = |line: &&str| line.starts_with("# [") || line.split(' ').nth(2) == Some("=");
        let uncommented: Vec<_> = lab
            .read("rig.toml")
            .lines()
            .map(|line| {
                if is_key(&line) {
                    line.trim_start_matches("# ")
                } else {
                    line
                }
                .to_owned()
            })
            .collect();
        lab.write("rig.toml", uncommented.join("\n"));
        lab.alio("check rig.toml").exits(0);
    }
}

#[test]
fn the_34970a_answers_in_ascending_order_and_gets_its_scan_list_last() {
    let lab = Lab::with_rig(
        "0s",
        &[
            &instrument("keysight-34970a"),
            TWO,
            "[output]\nr = { channel = 'relay203', initial = true }\nd = { channel = 'dac304', initial = 2.5 }",
        ],
    );
    let (log, heard) = against(&lab, 1, scpi(KEYSIGHT, "+4.27150000E-03,+1.32130000E-03"));
    assert_eq!((log.last("a"), log.last("b")), (4.2715e-3, 1.3213e-3));
    let expected = "*IDN? SYST:ERR? ABOR *CLS CONF:VOLT:DC (@108) CONF:RES (@103) ROUT:SCAN (@103,108) SYST:ERR? READ? \
                    SOUR:VOLT 2.500,(@304) SYST:ERR? ROUT:CLOS (@203) SYST:ERR? ROUT:OPEN (@203) SOUR:VOLT 0.000,(@304) SYST:ERR? ";
    assert_eq!(heard.replace('\n', " "), expected);
}

#[test]
fn a_relay_on_a_scanned_module_is_refused() {
    let lab = Lab::with_rig(
        "1s",
        &[
            &instrument("keysight-34970a"),
            TWO,
            "[output.r]\nchannel = 'relay110'",
        ],
    );
    lab.alio("check rig.toml")
        .exits(2)
        .says("every scan would open this relay");
}

#[test]
fn the_2700_answers_in_the_order_listed_and_gets_no_scan_list_of_one() {
    let lab = Lab::with_rig("0s", &[&instrument("keithley-2700"), TWO]);
    let (log, _) = against(
        &lab,
        1,
        scpi(
            KEITHLEY,
            "+1.12006772E+00VDC,+0.000SECS,+00000RDNG#,+9.9E37OHM,+0.020SECS,+00001RDNG#",
        ),
    );
    assert_eq!(
        (log.last("b"), log.texts("faults")),
        (1.12006772, vec!["a: positive overload"])
    );

    let lab = Lab::with_rig(
        "0s",
        &[
            &instrument("keithley-2700"),
            "timeout = '30s'\n[input.a]\nchannel = 101",
        ],
    );
    let (log, heard) = against(&lab, 1, scpi(KEITHLEY, "-2.50000000E-01"));
    assert!(
        log.last("a") == -0.25
            && !heard.contains("ROUT:SCAN (")
            && heard.contains("ROUT:CLOS (@101)")
    );
}

#[test]
fn a_reply_that_is_partial_short_or_has_another_decimal_mark_is_a_fault() {
    for reply in [
        "+4.27150000E-03,+1.3213",
        "+4.27150000E-03",
        "+4,27150000E-03,+1,32130000E-03",
        "+4.27150000E-03,+1.32130000E-03,+1.00000000E+00",
    ] {
        let lab = Lab::with_rig("0s", &[&instrument("keysight-34970a"), TWO]);
        let (log, _) = against(&lab, 1, scpi(KEYSIGHT, reply));
        assert_eq!(
            (log.gaps("a"), log.gaps("b")),
            (vec![0], vec![0]),
            "{reply}"
        );
    }
}

#[test]
fn an_entry_in_the_error_queue_puts_the_set_up_in_doubt() {
    let lab = Lab::with_rig("0s", &[&instrument("keysight-34970a"), TWO]);
    let (mut asked, mut usual) = (0, scpi(KEYSIGHT, "+1.00000000E+00,+2.00000000E+00"));
    let (log, _) = against(&lab, 2, move |line| {
        asked += u32::from(line == "SYST:ERR?");
        if line == "SYST:ERR?" && asked == 2 {
            Some("-101,\"Invalid character\"\r\n".into())
        } else {
            usual(line)
        }
    });
    assert_eq!(log.cells("a"), [None, Some(1.0)]);
    assert_has(&lab.read("run/events.csv"), "Invalid character");
}

#[test]
fn another_instrument_on_the_port_is_sent_no_outputs() {
    let lab = Lab::with_rig(
        "0s",
        &[
            &instrument("keysight-34970a"),
            TWO,
            "[output.d]\nchannel = 'dac304'",
        ],
    );
    let mock = Mock::on_tcp(|heard| heard.ends_with('\n').then(|| b"ACME,LASER\r\n".into()));
    lab.alio(&format!("run rig.toml --port {} --scans 2", mock.port))
        .exits(1)
        .says("not the instrument that the protocol is for");
    assert_eq!(mock.heard().replace("*IDN?\n", ""), "");
}

#[test]
fn the_emulated_tclab_gives_the_published_temperatures() {
    let rig = "[input]\nT1.channel = 'T1'\n[output]\nQ1 = { channel = 'Q1', initial = 50 }\nQ2.channel = 'Q2'\n[input.T2]\nchannel = 'T2'";
    let lab = Lab::with_rig(
        "1s",
        &[
            &instrument("tclab"),
            rig,
            "[plant.board]\nkind = 'tclab'\ninput = ['Q1', 'Q2']\noutput = ['T1', 'T2']",
        ],
    );
    let found = lab.simulate("--scans 601").numbers("T1");
    [(60, 28.79), (300, 46.95), (600, 50.50)]
        .into_iter()
        .for_each(|(second, celsius)| assert_near(found[second], celsius, 0.05));
    let sent = lab.sent("run");
    assert_eq!(
        (&sent[0], sent[sent.len() - 1].1.as_str()),
        (&(2.0, "VER\\n".into()), "X\\n"),
        "it waits for the board's reset"
    );
}

#[test]
fn a_late_reply_is_not_taken_for_the_next_channels() {
    let rig = "timeout = '200ms'\n[input]\na.channel = 'T1'\nb.channel = 'T2'\n[plant]\na = { kind = 'constant', value = 11 }\nb = { kind = 'constant', value = 22 }";
    let log = Lab::with_rig(
        "0s",
        &[
            &instrument("tclab"),
            rig,
            "[[fault]]\nkind = 'delay'\nby = '300ms'\nrate = 0.2\nat = '1ms'",
        ],
    )
    .simulate("--scans 200");
    assert!(
        log.gaps("a").len() > 10
            && log.cells("a").iter().flatten().all(|a| *a == 11.0)
            && log.cells("b").iter().flatten().all(|b| *b == 22.0)
    );
}

#[test]
fn an_instrument_that_cannot_be_heard_is_still_sent_its_safe_outputs() {
    let rig = "[input.t]\nchannel = 'T1'\n[output]\nfirst.channel = 'Q2'\nq.channel = 'Q1'\n[plant.t]\nkind = 'constant'\nvalue = 20";
    let more = "[regulator.r]\nkind = 'pid'\ninput = 't'\noutput = 'q'\nsetpoint = 30\ngain = 5\n[[fault]]\nkind = 'silence'\nat = '5s'";
    let lab = Lab::with_rig("1s", &[&instrument("tclab"), rig, more]);
    lab.alio("run rig.toml --speed max --for 30s --out run")
        .exits(1)
        .says("check first, q by hand");
    let heater: Vec<_> = lab
        .sent("run")
        .into_iter()
        .filter(|(_, bytes)| bytes.contains("Q1"))
        .collect();
    let last_on = heater
        .iter()
        .rposition(|(_, bytes)| bytes.contains("Q1 50"))
        .unwrap();
    assert!(heater[last_on + 1].0 < 2.0 + 5.0 + 3.0 + 4.0, "{heater:?}");
}

#[test]
fn the_julabo_works_with_and_without_its_empty_lines_and_reads_its_setpoint_back() {
    for acknowledgement in ["\r\n", ""] {
        let lab = Lab::with_rig(
            "0s",
            &[
                &instrument("julabo"),
                "timeout = '30s'\n[input.t]\nchannel = 'bath'\n[output.s]\nchannel = 'setpoint'\ninitial = 30.5\nsafe = 24",
            ],
        );
        let (log, heard) = against(&lab, 2, move |line| {
            Some(
                if line.starts_with("OUT") {
                    acknowledgement
                } else {
                    "24.0\r\n"
                }
                .into(),
            )
        });
        assert_eq!(
            (log.numbers("t"), log.texts("faults")[1]),
            (vec![24.0; 2], "s: the instrument did not take the value")
        );
        assert_has(&heard, "IN_PV_00\rIN_SP_00\rOUT_SP_00 30.50\rIN_SP_00\r");
    }
}

#[test]
fn with_no_period_every_line_of_a_talker_is_a_row_but_the_first() {
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let lab = Lab::with_rig(
        "0s",
        &[
            &instrument("lines"),
            "timeout = '30s'\n[input]\nn.channel = 1\nx.channel = 2",
        ],
    );
    let mut run = lab.start(&format!(
        "run rig.toml --port tcp://{} --scans 500 --out run",
        listener.local_addr().unwrap()
    ));
    let (mut sketch, _) = listener.accept().unwrap();
    let lines: String = (0..500)
        .map(|n| {
            if n == 7 {
                "# note\n7\n".into()
            } else {
                format!("{n},0.5\r\n")
            }
        })
        .collect();
    std::io::Write::write_all(&mut sketch, format!("99,0.5\r\n{lines}").as_bytes()).unwrap();
    run.wait().exits(0);
    assert_eq!(
        lab.assert_replays("run").cells("n"),
        (0..500)
            .map(|n| (n != 7).then_some(n.into()))
            .collect::<Vec<_>>()
    );
}

#[test]
fn every_protocol_can_sit_behind_a_gpib_adapter() {
    for (protocol, channel) in [
        ("keysight-34970a", "101"),
        ("keithley-2700", "101"),
        ("tclab", "'T1'"),
        ("julabo", "'bath'"),
        ("lines", "1"),
    ] {
        let lab = Lab::with_rig(
            "1s",
            &[
                &instrument(protocol),
                &format!(
                    "gpib = 9\n[input.y]\nchannel = {channel}\n[plant.y]\nkind = 'constant'\nvalue = 1.5"
                ),
            ],
        );
        assert_eq!(
            lab.simulate("--scans 2").numbers("y"),
            [1.5; 2],
            "{protocol}"
        );
        let sent = lab.sent("run");
        assert!(
            sent[0]
                .1
                .starts_with("++savecfg 0\\n++mode 1\\n++auto 0\\n++eoi 1\\n++eos 3\\n")
                && sent
                    .iter()
                    .any(|(_, bytes)| bytes.ends_with("++read eoi\\n"))
        );
    }
}

#[test]
fn instruments_on_different_ports_are_read_side_by_side() {
    let coupler = |name| {
        format!(
            "[instrument.{name}]\nprotocol = 'hp-coupler'\nport = 'emulated'\n[input.{name}]\ninstrument = '{name}'\nchannel = 1"
        )
    };
    assert_eq!(
        Lab::with_rig("0s", &[&coupler("a"), &coupler("b")])
            .simulate("--scans 3")
            .numbers("elapsed_s"),
        [0.0, 2.5, 5.0]
    );
}

const METER: &str = "parameters.address = '01'\nerror_reply = 'ERR{text}'\n[line]\necho = true
    [[read]]\nchannels = ['t', 'rh']\nsend = '#{address}R'\nreply = '${start}T={t:.1};H={rh:.0}{end}*{xor8}'
    [[write]]\nchannels = 'level'\nsend = '#{address}S{value:+.1}'";

#[test]
fn a_users_protocol_can_have_echo_checksums_named_fields_and_parameters() {
    let channels = "[input]\nt.channel = 't'\nrh.channel = 'rh'\n[output.level]\nchannel = 'level'\ninitial = 2\n[plant]\nt = { kind = 'constant', value = 21.5 }\nrh = { kind = 'constant', value = 40 }";
    let lab = Lab::with_rig(
        "1s",
        &[
            &instrument("meter.toml"),
            "address = '07'\ntimeout = '100ms'",
            channels,
        ],
    );
    lab.write("meter.toml", METER);
    let log = lab.simulate("--scans 200 --fault kind='flip',rate=0.1");
    assert!(
        !log.gaps("t").is_empty()
            && log.cells("t").iter().flatten().all(|t| *t == 21.5)
            && log.cells("rh").contains(&Some(40.0))
    );
    assert_has(&lab.read("run/events.csv"), "at offset");

    lab.write(
        "rig.toml",
        lab.read("rig.toml")
            .replace("address", "gpib = 3\naddress")
            .replace("meter.toml", "quiet.toml"),
    );
    lab.write("quiet.toml", METER.replace("echo = true", ""));
    lab.simulate("--scans 1");
    assert!(
        lab.sent("run")
            .iter()
            .any(|(_, bytes)| bytes == "++addr 3\\n#07S\\x1b+2.0\\n"),
        "a plus is escaped on the bus"
    );
}

#[test]
fn rig_text_cannot_add_a_second_command() {
    for (keys, channel) in [
        ("address = '01;*RST'", "'t'"),
        ("address = \"01\\n*RST\"", "'t'"),
        ("", "'t;*RST'"),
    ] {
        let lab = Lab::with_rig(
            "1s",
            &[
                &instrument("meter.toml"),
                keys,
                &format!("[input.t]\nchannel = {channel}"),
            ],
        );
        lab.write("meter.toml", METER);
        lab.alio("check rig.toml").exits(2).says("rig.toml:");
    }
}

#[test]
fn a_wrong_template_or_example_is_reported_with_its_line() {
    let lab = Lab::new();
    lab.write("meter.toml", METER.replace("{rh:.0}", "{rj:.0}"));
    lab.alio("check meter.toml")
        .exits(2)
        .says("meter.toml:8")
        .says("did you mean `rh`?");
    lab.write(
        "meter.toml",
        format!("{METER}\n[[example]]\nsend = '#01R'\nreply = '$T=21.5,H=40*00'"),
    );
    lab.alio("check meter.toml")
        .exits(2)
        .says("meter.toml:14")
        .says("at offset 7")
        .says("expected \";H=\"");
}

#[test]
fn an_input_that_is_named_as_an_output_reads_it_back_unless_a_plant_feeds_it() {
    let supply = "read = [{ channels = 1, send = 'V?', reply = '{value}' }]\nwrite = [{ channels = 1, send = 'V {value}' }]";
    let both = "[input.y]\nchannel = 1\n[output.s]\nchannel = 1\ninitial = 30";
    for (plant, value) in [("", 30.0), ("[plant.y]\nkind = 'constant'\nvalue = 7", 7.0)] {
        let lab = Lab::with_rig("2s", &[&instrument("supply.toml"), both, plant]);
        lab.write("supply.toml", supply);
        assert_eq!(lab.simulate("--scans 2").last("y"), value);
    }
}
