//! The shipped protocols, against instruments that do what their manuals say.

use super::{SeenActions, Speech, run};

const NO_ERROR: &str = "+0,\"No error\"\r\n";

fn rig(protocol: &str, period: &str, rest: &str) -> String {
    format!(
        "scan.period = '{period}'\ninstrument.it = {{ protocol = '{protocol}', port = 'emulated' }}\n{rest}"
    )
}

fn soon(reply: &'static str) -> Speech {
    vec![(40, reply)]
}

/// `other` answers all but the identity and an empty error queue.
fn meter(
    rig: &str,
    seconds: u64,
    mut other: impl FnMut(u64, &str) -> Option<Speech>,
) -> SeenActions {
    let identity = if rig.contains("keithley") {
        "KEITHLEY INSTRUMENTS INC.,MODEL 2700,1150720,B09  /A02  \r\n"
    } else {
        "Keysight Technologies,34972A,MY12345678,1.01-1.00-01-0002\r\n"
    };
    run(rig, seconds, Vec::new(), |second, request| {
        other(second, request).unwrap_or(match request {
            "*IDN?" => soon(identity),
            "SYST:ERR?" => soon(NO_ERROR),
            _ => Vec::new(),
        })
    })
}

fn reading(reply: &'static str) -> impl FnMut(u64, &str) -> Option<Speech> {
    move |_, request| (request == "READ?").then(|| soon(reply))
}

/// ITS-90 has 0.919 mV for type K at 23 °C and 1.000 mV at 25 °C, and near 150 °C the difference is 2.01 °C.
#[test]
fn a_thermocouple_is_checked_for_a_break_wherever_its_cold_junction_is() {
    let junction = "input.cold = { channel = 101, unit = 'degC', calibration = { from = [0, 1], to = [0, 25] } }";
    for (cold, command, expected) in [
        ("'internal'", "TEMP:TRAN:TC:RJUN:TYPE INT,(@108)", 150.0),
        ("25", "TEMP:TRAN:TC:RJUN 25.00,(@108)", 150.0),
        ("'cold'", "TEMP:TRAN:TC:RJUN 23.00,(@108)", 152.01),
    ] {
        let inputs = format!(
            "input.oven = {{ channel = 108, sensor = {{ kind = 'thermocouple', type = 'K', cold_junction = {cold} }} }}\n{junction}"
        );
        let seen = meter(
            &rig("keysight-34970a", "1s", &inputs),
            2,
            |second, request| {
                let replies = [
                    "+1.00000000E+00,+1.50000000E+02\r\n",
                    "+1.00000000E+00,+9.90000000E+37\r\n",
                ];
                reading(replies[usize::from(second > 0)])(second, request)
            },
        );
        for wanted in [
            "CONF:TEMP TC,K,(@108)",
            "TEMP:TRAN:TC:CHEC ON,(@108)",
            command,
        ] {
            assert_eq!(seen.count(wanted), 1, "{wanted}");
        }
        assert!(
            (seen.column(0)[0].unwrap() - expected).abs() < 0.05,
            "{:?}",
            seen.rows
        );
        assert_eq!(seen.column(0)[1], None);
    }
}

#[test]
fn a_pt100_has_four_wires_unless_its_channel_or_its_rig_says_two() {
    for (inputs, command) in [
        ("a = { channel = 104, PT }", "CONF:FRES (@104)"),
        ("a = { channel = 114, PT }", "CONF:RES (@114)"),
        (
            "a = { channel = 104, PT }\nb.channel = 114",
            "CONF:RES (@104)",
        ),
        (
            "a = { channel = 104, PT, measure = 'ohms' }",
            "CONF:RES (@104)",
        ),
        (
            "a = { channel = 104, PT, calibration = { from = [3, 103], to = [0, 100] } }",
            "CONF:RES (@104)",
        ),
    ] {
        let inputs = format!("[input]\n{}", inputs.replace("PT", "sensor.kind = 'pt100'"));
        let seen = meter(
            &rig("keysight-34970a", "1s", &inputs),
            1,
            reading("+1.00000000E+02\r\n"),
        );
        assert!(seen.count(command) > 0, "{inputs}: {:?}", seen.sent);
    }
}

#[test]
fn a_pt100_with_no_sense_leads_is_read_with_two_wires_and_one_that_loses_them_is_a_fault() {
    let rig = rig(
        "keysight-34970a",
        "1s",
        "input.a = { channel = 101, sensor.kind = 'pt100' }",
    );
    // The seconds in which four wires and two give a reading.
    for (four, two, expected, wires) in [
        (0..0, 0..9, [true; 4], "RES"),
        (0..2, 0..9, [true, true, false, false], "FRES"),
        (2..9, 2..9, [false, false, true, true], "FRES"),
    ] {
        let mut has_four = false;
        let seen = meter(&rig, 4, |second, request| {
            has_four = request.starts_with("CONF:FRES") || has_four && !request.starts_with("CONF");
            let works = if has_four { &four } else { &two }.contains(&second);
            reading(if works {
                "+1.00000000E+02\r\n"
            } else {
                "+9.90000000E+37\r\n"
            })(second, request)
        });
        assert_eq!(
            seen.column(0)
                .iter()
                .map(Option::is_some)
                .collect::<Vec<_>>(),
            expected
        );
        assert_eq!(
            seen.sent.iter().rfind(|sent| sent.starts_with("CONF")),
            Some(&format!("CONF:{wires} (@101)"))
        );
    }
}

#[test]
fn a_scan_that_was_left_running_is_stopped_before_the_set_up() {
    let seen = meter(
        &rig("keysight-34970a", "1s", "input.a.channel = 101"),
        1,
        reading("+1.00000000E+00\r\n"),
    );
    let place = |start: &str| {
        seen.sent
            .iter()
            .position(|sent| sent.starts_with(start))
            .unwrap()
    };
    assert!(place("ABOR") < place("CONF"));
}

#[test]
fn a_meter_has_the_time_that_its_readings_really_take() {
    let inputs: String = (101..=140)
        .map(|channel| format!("input.v{channel}.channel = {channel}\n"))
        .collect();
    let reply = String::leak(["+1.00000000E+00"; 40].join(",") + "\r\n");
    for (protocol, milliseconds) in [
        ("keysight-34970a", 40 * 45),
        ("keithley-2700", 40 * 130 + 700),
    ] {
        let seen = meter(&rig(protocol, "1s", &inputs), 20, |_, request| {
            (request == "READ?").then(|| vec![(milliseconds, &*reply)])
        });
        assert!(
            seen.rows.len() > 2 && seen.column(39).iter().all(|value| *value == Some(1.0)),
            "{protocol}"
        );
    }
}

#[test]
fn the_error_behind_a_silence_reaches_the_user_before_it_is_cleared() {
    let (mut is_full, mut errors) = (false, 0);
    let seen = meter(
        &rig("keithley-2700", "1s", "input.a.channel = 101"),
        20,
        |second, request| {
            is_full |= second == 2;
            match request {
                "TRAC:CLE" => is_full = false,
                "*CLS" => errors = 0,
                "READ?" if is_full => errors += 1,
                "READ?" => return Some(soon("+1.00000000E+00VDC,+0.000SECS,+00000RDNG#\r\n")),
                "SYST:ERR?" if errors > 0 => {
                    errors -= 1;
                    return Some(soon("-225,\"Out of memory\"\r\n"));
                }
                _ => {}
            }
            None
        },
    );
    seen.tells("-225,\"Out of memory\"");
    assert_eq!(seen.last(), [Some(1.0)]);
}

#[test]
fn a_tag_that_changes_is_a_fault_and_the_meter_is_set_up_again() {
    let mut is_ohms = false;
    let seen = meter(
        &rig(
            "keithley-2700",
            "1s",
            "input.a = { channel = 101, measure = 'ohms' }",
        ),
        4,
        |second, request| {
            // A channel that is closed has the meter's own function, and not its scan's.
            is_ohms =
                request == "SENS:FUNC 'RES'" || is_ohms && !(request == "READ?" && second == 1);
            let replies = [
                "\x13+1.20000000E-04VDC,+1.000SECS,+00001RDNG#\x11\n",
                "+1.09730000E+02\x13OHM,+1.000SECS,+00001RDNG#\x11\r",
            ];
            reading(replies[usize::from(is_ohms)])(second, request)
        },
    );
    assert_eq!(
        seen.column(0),
        [Some(109.73), None, Some(109.73), Some(109.73)]
    );
}

#[derive(Default)]
struct Circulator {
    is_in_keypad_mode: bool,
    is_fahrenheit: bool,
    follows_second: bool,
    /// It is an older model, which does not know the queries for those two.
    is_old: bool,
    has_setpoint: bool,
    runs: bool,
    has_run_to_second: bool,
}

impl Circulator {
    fn answer(&mut self, request: &str) -> Speech {
        let flag = |is_set| soon(if is_set { "1\r\n" } else { "0\r\n" });
        match request {
            "IN_SP_06" | "IN_MODE_01" if self.is_old => {}
            "IN_SP_06" => return flag(self.is_fahrenheit),
            "IN_MODE_01" => return flag(self.follows_second),
            "IN_MODE_05" => return flag(self.runs),
            "IN_PV_00" => {
                return soon(if self.is_fahrenheit {
                    "75.20\r\n"
                } else {
                    "24.00\r\n"
                });
            }
            "IN_SP_00" => {
                return soon(if self.has_setpoint {
                    "30.00\r\n"
                } else {
                    "20.00\r\n"
                });
            }
            "STATUS" => return soon("01 MANUAL START\r\n"),
            _ if self.is_in_keypad_mode => {}
            "OUT_MODE_01 0" => self.follows_second = false,
            "OUT_SP_00 30.00" | "OUT_SP_00 20.00" => self.has_setpoint = request.ends_with("30.00"),
            "OUT_MODE_05 1" | "OUT_MODE_05 0" => self.runs = request.ends_with('1'),
            _ => panic!("{request}"),
        }
        self.has_run_to_second |= self.runs && self.follows_second;
        Vec::new()
    }

    fn run(&mut self, seconds: u64, mut change: impl FnMut(&mut Self, u64)) -> SeenActions {
        let channels = "input.bath.channel = 'bath'\noutput.setpoint = { channel = 'setpoint', initial = 30, safe = 20 }\n\
                        output.circulate = { channel = 'circulate', initial = true }";
        run(
            &rig("julabo", "2s", channels),
            seconds,
            Vec::new(),
            |second, request| {
                change(self, second);
                self.answer(request)
            },
        )
    }
}

const WORKING: [Option<f64>; 3] = [Some(24.0), Some(30.0), Some(1.0)];

#[test]
fn a_circulator_that_follows_another_setpoint_is_switched_to_the_first_before_it_starts() {
    let mut bath = Circulator {
        follows_second: true,
        ..Circulator::default()
    };
    let seen = bath.run(6, |_, _| {});
    assert_eq!(
        (seen.last(), seen.count("OUT_MODE_01 0")),
        (&WORKING[..], 1)
    );
    assert!(!bath.has_run_to_second);
}

#[test]
fn a_circulator_in_fahrenheit_gives_no_number_and_is_sent_none_until_its_panel_is_changed() {
    let seen = Circulator::default().run(8, |bath, second| bath.is_fahrenheit = second < 4);
    assert_eq!(
        (&seen.rows[1].1[..], seen.last()),
        (&[None; 3][..], &WORKING[..])
    );
    seen.tells("set the panel from degF to degC");

    let seen = Circulator::default().run(8, |bath, _| bath.is_fahrenheit = true);
    assert!(
        seen.sent
            .iter()
            .all(|sent| !sent.starts_with("OUT_SP") && sent != "OUT_MODE_05 1")
    );

    let seen = Circulator::default().run(8, |bath, second| bath.is_fahrenheit = second > 3);
    assert_eq!(seen.column(0), [Some(24.0), Some(24.0), None, None]);
}

#[test]
fn a_circulator_in_keypad_mode_says_so_and_fails_the_run() {
    let seen = Circulator {
        is_in_keypad_mode: true,
        runs: true,
        ..Circulator::default()
    }
    .run(4, |_, _| {});
    seen.tells("its status is 01 MANUAL START");
    seen.tells("failed: the outputs of `it` could not be made safe");
}

#[test]
fn a_model_that_lacks_the_optional_queries_is_not_asked_them_in_each_scan() {
    let seen = Circulator {
        is_old: true,
        ..Circulator::default()
    }
    .run(20, |_, _| {});
    assert_eq!((seen.last(), seen.count("IN_SP_06")), (&WORKING[..], 2));
}

#[test]
fn a_slow_answer_to_an_optional_query_is_not_taken_for_the_bath() {
    let mut bath = Circulator {
        is_fahrenheit: true,
        ..Circulator::default()
    };
    let seen = run(
        &rig("julabo", "4s", "input.bath.channel = 'bath'"),
        12,
        Vec::new(),
        |_, request| {
            bath.answer(request)
                .into_iter()
                .map(|(_, reply)| (600, reply))
                .collect()
        },
    );
    assert_eq!(seen.column(0), [None; 3]);
}

#[test]
fn a_rig_that_only_reads_the_setpoint_does_not_choose_another() {
    let mut bath = Circulator {
        follows_second: true,
        ..Circulator::default()
    };
    let rig = rig(
        "julabo",
        "2s",
        "input = { bath.channel = 'bath', aim.channel = 'setpoint' }",
    );
    assert_eq!(
        run(&rig, 4, Vec::new(), |_, request| bath.answer(request)).last(),
        [Some(24.0), None]
    );
    assert!(bath.follows_second);
}
