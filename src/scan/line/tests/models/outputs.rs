use super::{Exchanges, Manual, SeenActions, converse, plan, raw};

/// The protocol, the channel, its read-back, that one's replies before and after it is set, and the steps that set it.
type WriteCase = (
    &'static str,
    &'static str,
    &'static str,
    [&'static str; 2],
    Exchanges,
);

/// Each with the steps that make it safe.
#[rustfmt::skip]
const SWITCHES: &[(WriteCase, Exchanges)] = &[
    (("lakeshore-336", "range1", "RANGE? 1\n", ["0\r\n", "1\r\n"], &[("RANGE 1,1\n", "")]), &[("RANGE 1,0\n", "")]),
    (("cryocon-24c", "control", "CONTROL?\n", ["OFF\n", "ON\n"], &[("CONTROL\n", "")]), &[("STOP\n", "")]),
    (("oxford-itc503", "control", "X\r", ["X0A0C3S00H1L0\r", "X0A1C3S00H1L0\r"], &[("A1\r", "A\r")]), &[("A0\r", "A\r"), ("O0\r", "O\r")]),
    (("oxford-mercury", "control", "READ:DEV:MB1.T1:TEMP:LOOP:ENAB\n", ["STAT:DEV:MB1.T1:TEMP:LOOP:ENAB:OFF\n", "STAT:DEV:MB1.T1:TEMP:LOOP:ENAB:ON\n"], &[("SET:DEV:MB1.T1:TEMP:LOOP:ENAB:ON\n", "STAT:SET:DEV:MB1.T1:TEMP:LOOP:ENAB:ON:VALID\n")]), &[("SET:DEV:MB1.T1:TEMP:LOOP:ENAB:OFF\n", "STAT:SET:DEV:MB1.T1:TEMP:LOOP:ENAB:OFF:VALID\n"), ("SET:DEV:MB1.T1:TEMP:LOOP:HSET:0\n", "STAT:SET:DEV:MB1.T1:TEMP:LOOP:HSET:0:VALID\n")]),
    (("eurotherm-bisynch", "control", "\x040011mA\x05", ["\x02mA1\x03\x1e", "\x02mA0\x03\x1f"], &[("\x040011\x02mA0\x03\x1f", "\x06")]), &[("\x040011\x02mA1\x03\x1e", "\x06"), ("\x040011\x02OP0\x03,", "\x06")]),
    (("eurotherm-modbus", "control", "\x01\x03\x01\x11\x00\x01\u{d5}\u{f3}", ["\x01\x03\x02\x00\x01y\u{84}", "\x01\x03\x02\x00\x00\u{b8}D"], &[("\x01\x06\x01\x11\x00\x00\u{d8}3", "\x01\x06\x01\x11\x00\x00\u{d8}3")]), &[("\x01\x06\x01\x11\x00\x01\x19\u{f3}", "\x01\x06\x01\x11\x00\x01\x19\u{f3}"), ("\x01\x06\x00\x03\x00\x00y\u{ca}", "\x01\x06\x00\x03\x00\x00y\u{ca}")]),
    (("linkam-t95", "run", "T\r", ["\x01\u{80}\u{80}\u{80}\u{80}\u{80}00f0\r", " \u{80}\u{80}\u{80}\u{80}\u{80}00f0\r"], &[("S\r", "\r")]), &[("E\r", "\r")]),
    (("huber", "control", "{M14****\r\n", ["{S140000\r\n", "{S140001\r\n"], &[("{M140001\r\n", "{S140001\r\n")]), &[("{M140000\r\n", "{S140000\r\n")]),
    (("lauda", "run", "IN_MODE_02\r\n", ["1\r\n", "0\r\n"], &[("START\r\n", "OK\r\n")]), &[("STOP\r\n", "OK\r\n")]),
    (("neslab", "run", "\u{ca}\x00\x01\u{81}\x08\x02\x02\x02\x02\x02\x02\x02\x02e", ["\u{ca}\x00\x01\u{81}\x08\x00\x00\x01\x00\x00\x00\x00\x01s", "\u{ca}\x00\x01\u{81}\x08\x01\x00\x01\x00\x00\x00\x00\x01r"], &[("\u{ca}\x00\x01\u{81}\x08\x01\x02\x02\x02\x02\x02\x02\x02f", "\u{ca}\x00\x01\u{81}\x08\x01\x00\x01\x00\x00\x00\x00\x01r")]), &[("\u{ca}\x00\x01\u{81}\x08\x00\x02\x02\x02\x02\x02\x02\x02g", "\u{ca}\x00\x01\u{81}\x08\x00\x00\x01\x00\x00\x00\x00\x01s")]),
    (("ika", "heat", "STATUS_1\r\n", ["12 1\r\n", "11 1\r\n"], &[("START_1\r\n", "")]), &[("STOP_1\r\n", "")]),
    (("korad-ka3005p", "output", "STATUS?", [" ", "a"], &[("OUT1", "")]), &[("OUT0", "")]),
    (("rigol-dp832", "output1", ":OUTP? CH1\r\n", ["OFF\n", "ON\n"], &[(":OUTP CH1,ON\r\n", "")]), &[(":OUTP CH1,OFF\r\n", "")]),
    (("alicat", "setpoint", "A\r", ["A +014.70 +025.00 +00.000 +00.000 0.000 Air\r", "A +014.70 +025.00 +00.998 +00.998 1.000 Air\r"], &[("AS1.000\r", "A +014.70 +025.00 +00.000 +00.000 1.000 Air\r")]), &[("AS0.000\r", "A +014.70 +025.00 +00.998 +00.998 0.000 Air\r")]),
];

#[rustfmt::skip]
const SETPOINTS: &[(WriteCase, f64)] = &[
    (("lakeshore-336", "setpoint1", "SETP? 1\n", ["+000.000\r\n", "+080.000\r\n"], &[("SETP 1,80.000\n", "")]), 80.0),
    (("cryocon-24c", "setpoint1", "LOOP 1:SETPT?\n", ["0.0K\n", "77.000000K\n"], &[("LOOP 1:SETPT 77.000\n", "")]), 77.0),
    (("oxford-itc503", "setpoint", "R0\r", ["R+00.00\r", "R+77.35\r"], &[("T77.354\r", "T\r")]), 77.354),
    (("oxford-mercury", "setpoint", "READ:DEV:MB1.T1:TEMP:LOOP:TSET\n", ["STAT:DEV:MB1.T1:TEMP:LOOP:TSET:0.0000K\n", "STAT:DEV:MB1.T1:TEMP:LOOP:TSET:61.0000K\n"], &[("SET:DEV:MB1.T1:TEMP:LOOP:TSET:61.0000\n", "STAT:SET:DEV:MB1.T1:TEMP:LOOP:TSET:61.0000:VALID\n")]), 61.0),
    (("eurotherm-bisynch", "setpoint", "\x040011SL\x05", ["\x02SL0.0\x032", "\x02SL22.0\x03\x02"], &[("\x040011\x02SL22.0\x03\x02", "\x06")]), 22.0),
    (("eurotherm-modbus", "setpoint", "\x01\x03\u{80}\x04\x00\x02\u{ac}\n", ["\x01\x03\x04\x00\x00\x00\x00\u{fa}3", "\x01\x03\x04A\u{c8}\x00\x00o\u{f1}"], &[("\x01\x10\u{80}\x04\x00\x02\x04A\u{c8}\x00\x00\x06X", "\x01\x10\u{80}\x04\x00\x02)\u{c9}")]), 25.0),
    (("huber", "setpoint", "{M00****\r\n", ["{S0007D0\r\n", "{S00F830\r\n"], &[("{M00F830\r\n", "{S00F830\r\n")]), -20.0),
    (("lauda", "setpoint", "IN_SP_00\r\n", ["020.00\r\n", "021.50\r\n"], &[("OUT_SP_00_21.50\r\n", "OK\r\n")]), 21.5),
    (("neslab", "setpoint", "\u{ca}\x00\x01p\x00\u{8e}", ["\u{ca}\x00\x01p\x03\x11\x00\u{c8}\u{b2}", "\u{ca}\x00\x01p\x03\x11\x00\u{dc}\u{9e}"], &[("\u{ca}\x00\x01\u{f0}\x02\x00\u{dc}0", "\u{ca}\x00\x01\u{f0}\x03\x11\x00\u{dc}\x1e")]), 22.0),
    (("ika", "setpoint", "IN_SP_1\r\n", ["0.0 1\r\n", "60.0 1\r\n"], &[("OUT_SP_1 60\r\n", "")]), 60.0),
    (("korad-ka3005p", "set_amps", "ISET1?", ["0.000K", "1.000K"], &[("ISET1:1.000", "")]), 1.0),
    (("rigol-dp832", "set_volts1", ":SOUR1:VOLT?\r\n", ["0.000\n", "7.500\n"], &[(":SOUR1:VOLT 7.500\r\n", "")]), 7.5),
];

/// Where off has several steps: the query for the heater, and its replies at 0 and at 70 %.
#[rustfmt::skip]
const HEATERS: [(&str, &str, [&str; 2]); 4] = [
    ("oxford-itc503", "R5\r", ["R+000.0\r", "R+070.0\r"]),
    ("oxford-mercury", "READ:DEV:MB1.T1:TEMP:LOOP:HSET\n", ["STAT:DEV:MB1.T1:TEMP:LOOP:HSET:0.0000\n", "STAT:DEV:MB1.T1:TEMP:LOOP:HSET:70.0000\n"]),
    ("eurotherm-bisynch", "\x040011OP\x05", ["\x02OP0\x03,", "\x02OP70\x03\x1b"]),
    ("eurotherm-modbus", "\x01\x03\x00\x03\x00\x01t\n", ["\x01\x03\x02\x00\x00\u{b8}D", "\x01\x03\x02\x00F9\u{b6}"]),
];

/// Runs for 20 s. `meddle` is given the second and each request, and can change whether it is set, or ignore the request.
fn drive(
    setting: WriteCase,
    off: Exchanges,
    keys: &str,
    mut meddle: impl FnMut(u64, &str, &mut bool) -> bool,
) -> SeenActions {
    let (protocol, channel, query, replies, on) = setting;
    let plan = plan(
        protocol,
        "",
        &format!("output.it = {{ channel = '{channel}', {keys} }}"),
    );
    let (mut manual, mut is_set) = (Manual::new(protocol, on), false);
    manual.exchanges.extend(off);
    manual
        .exchanges
        .extend(HEATERS.map(|(_, query, replies)| (query, replies[0])));
    converse(&plan, 20, |second, request| {
        if !meddle(second, request, &mut is_set) {
            return Vec::new();
        }
        is_set =
            request == on[0].0 || is_set && off.first().is_none_or(|(first, _)| *first != request);
        if request == query {
            raw(replies[usize::from(is_set)])
        } else {
            manual.answer(request)
        }
    })
}

/// Those of the requests that were sent, in order.
fn among<'a>(seen: &'a SeenActions, exchanges: &[Exchanges]) -> Vec<&'a str> {
    let is_one = |piece: &&str| {
        exchanges
            .concat()
            .iter()
            .any(|(request, _)| request == piece)
    };
    seen.pieces
        .iter()
        .map(String::as_str)
        .filter(is_one)
        .collect()
}

fn requests(exchanges: &[Exchanges]) -> Vec<&'static str> {
    exchanges
        .concat()
        .iter()
        .map(|(request, _)| *request)
        .collect()
}

#[test]
fn each_setpoint_is_written_once() {
    for &(setting, value) in SETPOINTS {
        let seen = drive(
            setting,
            &[],
            &format!("initial = {value}, safe = 'leave'"),
            |_, _, _| true,
        );
        assert_eq!(
            seen.column(0),
            [Some(value); 10],
            "{}: {}",
            setting.0,
            seen.told
        );
        assert_eq!(among(&seen, &[setting.4]).len(), 1, "{}", setting.0);
    }
}

#[test]
fn each_switch_is_set_once_and_goes_through_all_its_steps_to_be_safe() {
    for &(setting @ (protocol, .., on), off) in SWITCHES {
        let seen = drive(setting, off, "initial = 1", |_, _, _| true);
        assert_eq!(seen.column(0), [Some(1.0); 10], "{protocol}: {}", seen.told);
        assert_eq!(among(&seen, &[on, off]), requests(&[on, off]), "{protocol}");
        assert!(!seen.told.contains("failed"), "{protocol}: {}", seen.told);
    }
}

#[test]
fn one_that_switches_itself_off_is_not_switched_on_again() {
    for &(setting @ (protocol, .., on), off) in SWITCHES {
        let seen = drive(setting, off, "initial = 1", |second, _, is_on| {
            *is_on &= second != 8;
            true
        });
        assert_eq!(among(&seen, &[on]).len(), 1, "{protocol}");
        assert_eq!(seen.last(), [Some(0.0)], "{protocol}: {}", seen.told);
    }
}

/// Somebody may have left it in the manual mode with its heater on.
#[test]
fn a_mode_that_reads_as_off_is_not_safe_until_the_heater_is_zeroed_too() {
    for &(setting @ (protocol, ..), off) in SWITCHES.iter().filter(|(_, off)| off.len() > 1) {
        let seen = drive(setting, off, "initial = 0", |_, _, _| true);
        assert_eq!(among(&seen, &[off]), requests(&[off]), "{protocol}");

        let seen = drive(setting, off, "initial = 0", |_, request, _| {
            request != off[1].0
        });
        assert!(
            seen.column(0).iter().all(Option::is_none),
            "{protocol}: {:?}",
            seen.rows
        );
        seen.tells("failed");
    }
}

#[test]
fn an_instrument_that_cannot_be_heard_still_gets_every_step() {
    for &(setting @ (protocol, ..), off) in SWITCHES {
        let mut heard = Vec::new();
        let seen = drive(setting, off, "initial = 1", |second, request, _| {
            heard.extend(off.iter().position(|(own, _)| *own == request));
            second < 6
        });
        assert!(
            heard.ends_with(&Vec::from_iter(0..off.len())),
            "{protocol}: {heard:?}"
        );
        seen.tells("failed");
    }
}

#[test]
fn a_hotplate_that_lacks_the_undocumented_query_is_told_in_every_scan() {
    let &(setting, off) = SWITCHES
        .iter()
        .find(|(setting, _)| setting.0 == "ika")
        .unwrap();
    let seen = drive(setting, off, "initial = 1", |_, request, _| {
        !request.starts_with("STATUS")
    });
    assert_eq!(seen.column(0), [Some(1.0); 10]);
    assert_eq!((seen.count("START_1"), seen.count("STOP_1")), (10, 1));
}

#[test]
fn a_watchdog_is_fed_three_times_in_its_timeout_and_disarmed_only_after_the_safe_value() {
    for (protocol, feed, disarm) in [
        ("huber", "{M40001E", Some("{M400000")),
        ("lauda", "STATUS", Some("OUT_SP_08_0")),
        ("ika", "OUT_WD1@30", None),
    ] {
        let &(setting, off) = SWITCHES
            .iter()
            .find(|(setting, _)| setting.0 == protocol)
            .unwrap();
        let mut fed_at = Vec::new();
        let seen = drive(setting, off, "initial = 1", |second, request, _| {
            fed_at.extend((request.trim() == feed).then_some(second));
            true
        });
        assert!(
            fed_at.contains(&0) && fed_at.contains(&10),
            "{protocol}: {fed_at:?}"
        );
        assert!(
            disarm.is_none_or(|disarm| seen.sent.last().unwrap() == disarm),
            "{protocol}"
        );
    }
}

#[test]
fn a_heater_that_is_turned_up_by_hand_while_off_is_zeroed_again_or_is_a_failure() {
    for (protocol, query, replies) in HEATERS {
        let &((_, channel, mode, modes, _), off) = SWITCHES
            .iter()
            .find(|(setting, _)| setting.0 == protocol)
            .unwrap();
        let plan = plan(protocol, "", &format!("output.it.channel = '{channel}'"));
        for obeys in [true, false] {
            let (mut manual, mut is_up, mut has_been_touched) =
                (Manual::new(protocol, off), false, false);
            let seen = converse(&plan, 20, |second, request| {
                is_up |= second >= 8 && !std::mem::replace(&mut has_been_touched, true);
                is_up &= !obeys || request != off[1].0;
                match request {
                    _ if request == query => raw(replies[usize::from(is_up)]),
                    _ if request == mode => raw(modes[0]),
                    _ => manual.answer(request),
                }
            });
            let outcome = (is_up, seen.last()[0], seen.told.contains("failed"));
            assert_eq!(
                outcome,
                (!obeys, obeys.then_some(0.0), !obeys),
                "{protocol}: {}",
                seen.told
            );
        }
    }
}

/// Its setpoint stays at the first of its replies, whatever it is sent.
fn with_a_stuck_setpoint(protocol: &str, seconds: u64) -> (SeenActions, Exchanges, Exchanges) {
    let &((.., query, replies, set), value) = SETPOINTS
        .iter()
        .find(|(setting, _)| setting.0 == protocol)
        .unwrap();
    let &((_, switch, mode, modes, on), off) = SWITCHES
        .iter()
        .find(|(setting, _)| setting.0 == protocol)
        .unwrap();
    let outputs = format!(
        "output.on = {{ channel = '{switch}', initial = 1 }}\noutput.to = {{ channel = 'setpoint', initial = {value}, safe = 'leave' }}"
    );
    let mut manual = Manual::new(protocol, set);
    manual
        .exchanges
        .extend([on, off, &[(query, replies[0]), (mode, modes[0])]].concat());
    manual
        .exchanges
        .extend(HEATERS.map(|(_, query, replies)| (query, replies[0])));
    let seen = converse(&plan(protocol, "", &outputs), seconds, |_, request| {
        manual.answer(request)
    });
    (seen, set, on)
}

#[test]
fn a_setpoint_that_is_not_taken_is_sent_ever_more_seldom_and_nothing_is_switched_on() {
    for protocol in ["eurotherm-bisynch", "eurotherm-modbus", "lauda"] {
        let (seen, set, on) = with_a_stuck_setpoint(protocol, 200);
        // In scan 0, whose value may yet come, in scans 1 to 4, and then after 2, 4, 8, 16 and 32 more.
        assert_eq!(
            (among(&seen, &[set]).len(), among(&seen, &[on]).len()),
            (10, 0),
            "{protocol}: {}",
            seen.told
        );
        assert!(
            seen.rows
                .iter()
                .all(|(_, cells)| cells[..2] == [None, None])
        );
    }
}

#[test]
fn an_optional_query_that_is_answered_slowly_counts() {
    let &((_, _, query, replies, on), off) = SWITCHES
        .iter()
        .find(|(setting, _)| setting.0 == "ika")
        .unwrap();
    let (mut manual, mut is_on) = (Manual::new("ika", on), false);
    let seen = converse(
        &plan("ika", "", "output.it = { channel = 'heat', initial = 1 }"),
        20,
        |second, request| {
            is_on = (is_on || request == on[0].0) && request != off[0].0 && second != 8;
            if request == query {
                vec![(260, replies[usize::from(is_on)].into())]
            } else {
                manual.answer(request)
            }
        },
    );
    assert_eq!((seen.count("START_1"), seen.last()), (1, &[Some(0.0)][..]));

    let mut manual = Manual::new(
        "adam-4018",
        &[(
            "#01\r",
            ">+1370.0+0000.0+0000.0+0000.0+0000.0+0000.0+0000.0+0000.0\r",
        )],
    );
    let seen = converse(
        &plan("adam-4018", "", "input.x.channel = 'ch0'"),
        10,
        |_, request| {
            if request == "$01B\r" {
                vec![(150, "!0101\r".into())]
            } else {
                manual.answer(request)
            }
        },
    );
    assert_eq!(
        (seen.column(0), &seen.causes[..]),
        (vec![None; 5], &["open or out of range"][..])
    );
}
