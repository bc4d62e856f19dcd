use super::{Exchanges, Manual, RawSpeech, converse, plan, raw};
use Redundancy::{Checksum, Nothing, Width};

/// What a reply has that shows damage.
#[derive(Clone, Copy, PartialEq)]
enum Redundancy {
    Nothing,
    Width,
    Checksum,
}

/// The protocol, the instrument's keys, the channel, and the exchanges, of which the first gives the value.
type ReadingCase = (&'static str, &'static str, &'static str, Exchanges);

#[rustfmt::skip]
const GOOD: &[(ReadingCase, f64, Redundancy)] = &[
    (("lakeshore-336", "", "A", &[("KRDG? A\n", "+077.350\r\n"), ("RDGST? A\n", "000\r\n")]), 77.35, Nothing),
    (("lakeshore-218", "", "1", &[("KRDG? 1\r\n", "+077.350\r\n"), ("RDGST? 1\r\n", "000\r\n")]), 77.35, Nothing),
    (("cryocon-24c", "", "A", &[("INPUT? A\n", "11.456\n")]), 11.456, Nothing),
    (("oxford-itc503", "", "sensor1", &[("R1\r", "R+0123.4\r")]), 123.4, Nothing),
    (("oxford-itc503", ", address = 2", "sensor1", &[("@2R1\r", "R123\r")]), 123.0, Nothing),
    (("oxford-mercury", "", "MB1.T1", &[("READ:DEV:MB1.T1:TEMP:SIG:TEMP\n", "STAT:DEV:MB1.T1:TEMP:SIG:TEMP:330.0725K\n")]), 330.0725, Nothing),
    (("eurotherm-bisynch", "", "pv", &[("\x040011PV\x05", "\x02PV16.4\x03\x18"), ("\x040011SO\x05", "\x02SO>0013\x03#")]), 16.4, Checksum),
    (("eurotherm-bisynch", ", address = 12", "pv", &[("\x041122PV\x05", "\x02PV17\x03\x03"), ("\x041122SO\x05", "\x02SO>0000\x03!")]), 17.0, Checksum),
    (("eurotherm-modbus", "", "pv", &[("\x01\x03\u{80}\x02\x00\x02L\x0b", "\x01\x03\x04A\u{8e}ff%\u{ae}"), ("\x01\x03\x00K\x00\x01\u{f4}\x1c", "\x01\x03\x02\x00\x13\u{f9}\u{89}")]), 17.8, Checksum),
    (("linkam-t95", "", "temperature", &[("T\r", " \u{81}\u{8a}\u{80}\u{80}\u{80}f858\r")]), -196.0, Width),
    (("huber", "", "bath", &[("{M01****\r\n", "{S01F2DF\r\n")]), -33.61, Width),
    (("lauda", "", "bath", &[("IN_PV_00\r\n", "022.90\r\n"), ("STAT\r\n", "0010000\r\n")]), 22.9, Nothing),
    (("lauda", ", address = 15", "external", &[("A015_IN_PV_03\r\n", "A015_-010.50\r\n")]), -10.5, Nothing),
    (("neslab", "", "bath", &[("\u{ca}\x00\x01 \x00\u{de}", "\u{ca}\x00\x01 \x03\x11\x02qW"), ("\u{ca}\x00\x01\x09\x00\u{f5}", "\u{ca}\x00\x01\x09\x05\x00\u{80}\x00\x0c\x00d")]), 62.5, Checksum),
    (("neslab", ", address = 10", "external", &[("\u{cc}\x00\n!\x00\u{d4}", "\u{cc}\x00\n!\x03!\r\n\u{99}"), ("\u{cc}\x00\n\x09\x00\u{ec}", "\u{cc}\x00\n\x09\x02\x01\x00\u{e9}")]), 33.38, Checksum),
    (("ika", "", "plate", &[("IN_PV_2\r\n", "25.3 2\r\n")]), 25.3, Nothing),
    (("korad-ka3005p", "", "volts", &[("VOUT1?", "12.00")]), 12.0, Width),
    (("rigol-dp832", "", "amps1", &[(":MEAS:ALL? CH1\r\n", "2.0000,0.0500,0.100\n")]), 0.05, Nothing),
    (("keysight-34401a", "", "four_wire", &[("MEAS:FRES?\n", "+1.38510000E+02\r\n")]), 138.51, Width),
    (("alicat", ", address = 'B'", "temperature", &[("B\r", "B +014.70  +025.00 +12.804 +12.804 2.004     Air MOV LCK\r")]), 25.0, Nothing),
    (("pfeiffer-tpg26x", "", "1", &[("PR1\r\n\x05", "0,2.0000E-02\r\n"), ("PR1\r\n", "\x06\r\n"), ("UNI\r\n", "\x06\r\n"), ("UNI\r\n\x05", "0\r\n")]), 0.02, Nothing),
    (("adam-4018", "", "ch4", &[("#01\r", ">+0022.2+0023.1+888888       -0010.5+0000.0+0100.0+1370.0\r"), ("$01B\r", "!0104\r")]), -10.5, Width),
    (("mettler-sics", "", "weight", &[("SI\r\n", "S D      1.234 g\r\n")]), 1.234, Nothing),
    (("tc4", "", "t2", &[("READ\n", "23.50,180.25,150.75,40,0\r\n")]), 150.75, Nothing),
];

#[rustfmt::skip]
const FAULTY: &[(ReadingCase, &str)] = &[
    (("lakeshore-336", "", "A", &[("KRDG? A\n", "+000.000\r\n"), ("RDGST? A\n", "129\r\n")]), "sensor open"),
    (("lakeshore-218", "", "1", &[("KRDG? 1\r\n", "+475.000\r\n"), ("RDGST? 1\r\n", "032\r\n")]), "above the sensor"),
    (("lakeshore-218", "", "1", &[("KRDG? 1\r\n", "+077.350\r\n")]), "timeout"),
    (("cryocon-24c", "", "A", &[("INPUT? A\n", ".......\n")]), "outside the sensor"),
    (("cryocon-24c", "", "A", &[("INPUT? A\n", "11.456\n"), ("INPUT A:UNITS?\n", "C\n")]), "to kelvin"),
    (("oxford-mercury", "", "DB3.T1", &[("READ:DEV:DB3.T1:TEMP:SIG:TEMP\n", "STAT:DEV:DB3.T1:NOT_FOUND\n")]), "no such board"),
    (("oxford-mercury", "", "DB3.T1", &[("READ:DEV:DB3.T1:TEMP:SIG:TEMP\n", "STAT:DEV:MB1.T1:TEMP:SIG:TEMP:330.0725K\n")]), "another channel"),
    (("eurotherm-bisynch", "", "pv", &[("\x040011PV\x05", "\x02PV1372.0\x03\x1c"), ("\x040011SO\x05", "\x02SO>0020\x03#")]), "sensor break"),
    (("eurotherm-bisynch", "", "pv", &[("\x040011PV\x05", "\x04")]), "reports an error"),
    (("eurotherm-bisynch", "", "output", &[("\x040011OP\x05", "\x02SP16.4\x03\x1d")]), "another channel"),
    (("eurotherm-modbus", "", "pv", &[("\x01\x03\u{80}\x02\x00\x02L\x0b", "\x01\x03\x04A\u{8e}ff%\u{ae}"), ("\x01\x03\x00K\x00\x01\u{f4}\x1c", "\x01\x03\x02\x00 \u{b9}\u{9c}")]), "sensor break"),
    (("linkam-t95", "", "temperature", &[("T\r", "\x01\u{82}\u{80}\u{80}\u{80}\u{80}00f0\r")]), "no stage"),
    (("huber", "", "process", &[("{M07****\r\n", "{S07C504\r\n")]), "no sensor"),
    (("huber", "", "return", &[("{M02****\r\n", "{S027FFF\r\n")]), "does not have it"),
    (("huber", "", "bath", &[("{M01****\r\n", "{S0188B8\r\n")]), "above 327"),
    (("lauda", "", "external", &[("IN_PV_03\r\n", "ERR_33\r\n")]), "no external sensor"),
    (("lauda", ", address = 15", "external", &[("A015_IN_PV_03\r\n", "A016_022.90\r\n")]), "does not match"),
    (("neslab", "", "external", &[("\u{ca}\x00\x01!\x00\u{dd}", "\u{ca}\x00\x01!\x03\x11\x02qV"), ("\u{ca}\x00\x01\x09\x00\u{f5}", "\u{ca}\x00\x01\x09\x05\x00\x08\x00\x0c\x00\u{dc}")]), "sensor open"),
    (("neslab", "", "bath", &[("\u{ca}\x00\x01 \x00\u{de}", "\u{ca}\x00\x01 \x03\x12\x02qV")]), "does not match"),
    (("neslab", ", address = 10", "bath", &[("\u{cc}\x00\n \x00\u{d5}", "\u{cc}\x00\x0b \x03\x11\x02qM")]), "does not match"),
    (("ika", "", "plate", &[("IN_PV_2\r\n", "300.0 4\r\n")]), "another channel"),
    (("keysight-34401a", "", "ohms", &[("MEAS:RES?\n", "+9.90000000E+37\r\n")]), "overload"),
    (("alicat", "", "mass_flow", &[("A\r", "A +014.70 +025.00 +12.804 +12.804 2.004 Air MOV\r")]), "mass flow over range"),
    (("alicat", "", "mass_flow", &[("A\r", "B +014.70 +025.00 +02.004 +02.004 2.004 Air\r")]), "does not match"),
    (("pfeiffer-tpg26x", "", "1", &[("PR1\r\n\x05", "5,2.0000E-02\r\n"), ("PR1\r\n", "\x06\r\n"), ("UNI\r\n", "\x06\r\n"), ("UNI\r\n\x05", "0\r\n")]), "no gauge"),
    (("pfeiffer-tpg26x", "", "1", &[("PR1\r\n\x05", "7,2.0000E-02\r\n"), ("PR1\r\n", "\x06\r\n"), ("UNI\r\n", "\x06\r\n"), ("UNI\r\n\x05", "0\r\n")]), "status says"),
    (("pfeiffer-tpg26x", "", "1", &[("PR1\r\n\x05", "0,2.0000E-02\r\n"), ("PR1\r\n", "\x15\r\n"), ("UNI\r\n", "\x06\r\n"), ("UNI\r\n\x05", "0\r\n")]), "reports an error"),
    (("pfeiffer-tpg26x", "", "1", &[("PR1\r\n\x05", "0,2.0000E-02\r\n"), ("PR1\r\n", "\x06\r\n"), ("UNI\r\n\x05", "1\r\n"), ("UNI\r\n", "\x06\r\n")]), "to mbar"),
    (("adam-4018", "", "ch2", &[("#01\r", ">+0022.2+0023.1+888888       -0010.5+0000.0+0100.0+1370.0\r")]), "overload"),
    (("adam-4018", "", "ch3", &[("#01\r", ">+0022.2+0023.1+888888       -0010.5+0000.0+0100.0+1370.0\r"), ("$01B\r", "?01\r")]), "no number"),
    (("adam-4018", "", "ch5", &[("#01\r", ">+0022.2+0023.1+888888       -0010.5+0000.0+0100.0+1370.0\r"), ("$01B\r", "!0124\r")]), "open or out of range"),
    (("adam-4018", "", "ch0", &[("#01\r", ">+0022.2+0023.1+888888       -0010.5+0000.0+0100.0+1370.0\r"), ("$012\r", "!01000601\r")]), "engineering units"),
    (("mettler-sics", "", "weight", &[("SI\r\n", "S +\r\n")]), "overload"),
    (("mettler-sics", "", "weight", &[("SI\r\n", "S S      1.234 kg\r\n")]), "something else"),
    (("tc4", "", "t1", &[("READ\n", "23.50,8871.11,150.75\r\n")]), "range"),
];

/// Gives the cells of a run in which the value's reply of the second scan becomes each of `variants`.
fn with_each_variant(
    case: ReadingCase,
    variants: impl Fn(&[u8]) -> Vec<RawSpeech>,
) -> Vec<Vec<Option<f64>>> {
    let (protocol, keys, channel, exchanges) = case;
    let plan = plan(protocol, keys, &format!("input.it.channel = '{channel}'"));
    let usual = raw(exchanges[0].1);
    let cells = |variant: RawSpeech| {
        let (mut manual, mut count) = (Manual::new(protocol, exchanges), 0);
        // The Linkam's reading is its identity too.
        let struck = 2 + usize::from(protocol == "linkam-t95");
        let seen = converse(&plan, 12, |_, request| {
            let speech = manual.answer(request);
            count += usize::from(speech == usual);
            if speech == usual && count == struck {
                variant.clone()
            } else {
                speech
            }
        });
        seen.column(0)
    };
    variants(&usual[0].1).into_iter().map(cells).collect()
}

#[test]
fn each_model_gives_its_manuals_value_wherever_the_reply_is_split() {
    for &(case, value, _) in GOOD {
        let splits = |reply: &[u8]| {
            let split = |at| vec![(20, reply[..at].into()), (35, reply[at..].into())];
            (1..=reply.len()).map(split).collect()
        };
        for cells in with_each_variant(case, splits) {
            assert_eq!(cells, [Some(value); 6], "{case:?}");
        }
    }
}

#[test]
fn each_model_says_why_a_value_is_none() {
    for &((protocol, keys, channel, exchanges), cause) in FAULTY {
        let plan = plan(protocol, keys, &format!("input.it.channel = '{channel}'"));
        let mut manual = Manual::new(protocol, exchanges);
        let seen = converse(&plan, 20, |_, request| manual.answer(request));
        assert!(seen.column(0).iter().all(Option::is_none), "{exchanges:?}");
        assert!(
            seen.causes[0].contains(cause),
            "{exchanges:?}: {:?}",
            seen.causes
        );
    }
}

/// Where nothing guards a digit, the run must only recover.
#[test]
fn damage_at_any_byte_is_no_wrong_number_as_far_as_the_frame_can_show_it() {
    for &(case, value, guard) in GOOD {
        for (is_shown, damage) in [
            (
                true,
                (|reply, at| reply.truncate(at)) as fn(&mut Vec<u8>, usize),
            ),
            (guard != Nothing, |reply, at| _ = reply.remove(at)),
            (guard == Checksum, |reply, at| reply.insert(at, b'1')),
            (guard == Checksum, |reply, at| reply[at] ^= 1 << (at % 8)),
            (guard == Checksum, |reply, at| reply[at] ^= 1),
        ] {
            let at_each_byte = |reply: &[u8]| {
                let damaged = |at| {
                    let mut reply = reply.to_vec();
                    damage(&mut reply, at);
                    vec![(20, reply)]
                };
                (0..reply.len()).map(damaged).collect()
            };
            for (at, cells) in with_each_variant(case, at_each_byte).iter().enumerate() {
                let is_right = cells.iter().flatten().all(|cell| *cell == value);
                assert!(is_right || !is_shown, "{case:?} at {at}: {cells:?}");
                assert_eq!(cells.last(), Some(&Some(value)), "{case:?} at {at}");
            }
        }
    }
}

#[test]
fn a_line_that_begins_to_echo_gives_no_wrong_number() {
    for &((protocol, keys, channel, exchanges), value, _) in GOOD {
        for is_answered_too in [false, true] {
            let plan = plan(protocol, keys, &format!("input.it.channel = '{channel}'"));
            let mut manual = Manual::new(protocol, exchanges);
            let seen = converse(&plan, 20, |second, request| {
                match (second, is_answered_too) {
                    (..3, _) => manual.answer(request),
                    (_, false) => raw(request),
                    (_, true) => [raw(request), manual.answer(request)].concat(),
                }
            });
            let cells = seen.column(0);
            assert_eq!(cells[0], Some(value));
            assert!(
                cells.iter().flatten().all(|cell| *cell == value),
                "{protocol}: {cells:?}"
            );
        }
    }
}

#[test]
fn with_the_key_an_echo_is_passed_over_where_frames_have_no_ending() {
    for &((protocol, keys, channel, exchanges), value, _) in
        GOOD.iter().filter(|(.., guard)| *guard == Checksum)
    {
        let plan = plan(
            protocol,
            &format!("{keys}, echo = true"),
            &format!("input.it.channel = '{channel}'"),
        );
        let mut manual = Manual::new(protocol, exchanges);
        let seen = converse(&plan, 6, |_, request| {
            [raw(request), manual.answer(request)].concat()
        });
        assert_eq!(seen.column(0), [Some(value); 3], "{protocol}");
    }
}

/// The second scan has the status of a broken sensor, and the third a good one, asked a moment after its value.
#[test]
fn a_sensor_that_comes_back_between_a_value_and_its_status_gives_no_number() {
    let twins = FAULTY.iter().filter(|((.., exchanges), cause)| {
        exchanges.len() == 2 && ["sensor break", "above the sensor"].contains(cause)
    });
    for &((protocol, keys, channel, broken), _) in twins {
        let ((.., whole), value, _) = GOOD.iter().find(|(case, ..)| case.0 == protocol).unwrap();
        let plan = plan(protocol, keys, &format!("input.it.channel = '{channel}'"));
        let (mut whole, mut faulty) = (Manual::new(protocol, whole), Manual::new(protocol, broken));

        let seen = converse(&plan, 8, |second, request| match second / 2 {
            1 => faulty.answer(request),
            2 if request == broken[0].0 => faulty.answer(request),
            _ => whole.answer(request),
        });

        assert_eq!(
            seen.column(0),
            [Some(*value), None, None, Some(*value)],
            "{protocol}"
        );
    }
}
