//! The emulator, driven with literal bytes as another program would drive it.

use super::codec::Dialect;
use super::order::ChannelOrder;
use crate::protocol::{Emulator, Surroundings, Upset, build};
use crate::signal::{Reading, Time};
use crate::testing::table;

#[derive(Default)]
struct Desk {
    volts: Vec<f64>,
    driven: Vec<(usize, f64)>,
    said: Vec<(String, Time)>,
}

impl Surroundings for Desk {
    fn sense(&mut self, input: usize, _at: Time) -> f64 {
        self.volts[input]
    }

    fn drive(&mut self, output: usize, value: f64, _at: Time) {
        self.driven.push((output, value));
    }

    fn say(&mut self, bytes: &[u8], at: Time) {
        self.said.push((String::from_utf8_lossy(bytes).into(), at));
    }
}

struct WiredCoupler {
    emulator: Box<dyn Emulator>,
    desk: Desk,
    now: Time,
}

impl WiredCoupler {
    fn new(volts: &[f64], outputs: &[&str], seed: u64) -> Self {
        let mut coupler = build(&table("family = 'coupler'"), &table("response = '40ms'")).unwrap();
        (1..=volts.len()).for_each(|channel| {
            _ = coupler
                .add_input(
                    "",
                    &table(&format!("channel = {channel}")),
                    Default::default(),
                )
                .unwrap()
        });
        outputs.iter().for_each(|name| {
            _ = coupler
                .add_output(&table(&format!("channel = '{name}'")))
                .unwrap()
        });
        Self {
            emulator: coupler.emulator(seed),
            desk: Desk {
                volts: volts.into(),
                ..Desk::default()
            },
            now: Time::ZERO,
        }
    }

    /// Types with no delay of its own, and gives the replies without their CR LF.
    fn type_in(&mut self, text: &str) -> Vec<String> {
        for byte in text.bytes() {
            self.now = self.emulator.receive(byte, self.now, &mut self.desk);
        }
        self.desk
            .said
            .drain(..)
            .map(|(reply, _)| reply.strip_suffix("\r\n").unwrap().into())
            .collect()
    }

    fn channels(&mut self, setup: &str) -> Vec<String> {
        self.type_in(&format!("{setup}{}", "@1C?".repeat(4)))
            .iter()
            .map(|reply| reply[..2].into())
            .collect()
    }
}

#[test]
fn nothing_but_con_is_obeyed_while_disconnected() {
    let mut bench = WiredCoupler::new(&[1.234], &["relay1"], 0);
    assert!(bench.type_in("@1C?@5N0001").is_empty() && bench.desk.driven.is_empty());
    assert_eq!(
        bench.type_in("CON\r\n@2I1400121\\\r\n@1C?"),
        ["01+01234,20"]
    );
    assert!(bench.type_in("COF@1C?").is_empty());
}

#[test]
fn the_scanner_has_four_modes() {
    let mut bench = WiredCoupler::new(&[0.0; 3], &[], 0);
    assert_eq!(bench.channels("CON@2I1400321\\"), ["01", "02", "03", "01"]);
    assert_eq!(bench.channels("@2I1100221\\"), ["01", "02", "01", "02"]);
    assert_eq!(bench.channels("@2I1200321\\"), ["01", "02", "03", "03"]);
    assert_eq!(bench.channels("@2K1800221\\@2N1400321\\"), ["02"; 4]);
}

#[test]
fn the_cards_can_be_worked_one_command_at_a_time() {
    let mut bench = WiredCoupler::new(&[1.0, -1.0], &[], 0);
    assert!(
        bench.type_in("CON@2I1400221\\@0T@1E@1M?").is_empty(),
        "M does not wait for the conversion"
    );
    assert_eq!(bench.type_in("@1O@0C?"), ["01+01000,20"]);
    assert_eq!(bench.type_in("@1E@1O?@0M?"), ["02-01000,21"]);
    assert_eq!(
        bench.type_in("@0K@1E@1O@1E@1O@0N?"),
        ["01+01000,20", "02-01000,21"]
    );
}

#[test]
fn on_its_panel_the_voltmeter_ranges_by_itself_and_overloads_past_15999_counts() {
    let mut bench = WiredCoupler::new(&[0.001, 0.2, -1.7, 17.0, -17.0], &[], 0);
    let replies = bench.type_in(&format!("CON{}", "@1C?".repeat(5)));
    assert_eq!(
        replies,
        [
            "01+00100,00",
            "02+02000,10",
            "03-01700,21",
            "04+15999,22",
            "05-15999,23"
        ]
    );
}

#[test]
fn every_unit_is_within_the_stated_accuracy() {
    let mut errors = Vec::new();
    for (seed, volts) in (0..200).map(|seed| (seed, -1.5 + 0.01501 * seed as f64)) {
        let reply = WiredCoupler::new(&[volts], &[], seed)
            .type_in("CON@2I1400111\\@1C?")
            .remove(0);
        let error = Dialect::default()
            .parse_reply(reply.as_bytes(), None)
            .unwrap()
            .volts
            - volts;
        assert!(
            error.abs() <= 1e-4 * volts.abs() + 1e-4,
            "{volts} V was read as {reply}"
        );
        errors.push(error.abs());
    }
    assert!(
        errors.iter().any(|error| *error > 0.6e-4),
        "rounding is not the only error"
    );
}

#[test]
fn a_word_sets_relays_and_the_converter_and_i_waits_for_the_response_line() {
    let mut bench = WiredCoupler::new(&[], &["analog2", "relay16"], 0);
    bench.type_in("CON@5N8680");
    assert_eq!(
        (&bench.desk.driven[..], bench.now),
        (&[(0, 2.5), (1, 1.0)][..], Time::ZERO)
    );
    bench.type_in("@5I0680");
    assert_eq!(bench.now, Time::from_micros(3_000 + 40_000));
}

#[test]
fn each_error_code_can_be_injected() {
    for code in [
        60_000, 65_000, 70_000, 75_000, 80_000, 85_000, 90_000, 95_000,
    ] {
        let mut bench = WiredCoupler::new(&[1.234], &[], 0);
        bench
            .emulator
            .upset(Upset::ErrorCode(code), Time::ZERO, &mut bench.desk);
        let replies = bench.type_in("CON@2I1400121\\@1C?@1C?");
        assert_eq!(
            Dialect::default()
                .parse_reply(replies[0].as_bytes(), None)
                .unwrap_err()
                .number(),
            code
        );
        assert_eq!(replies[1], "01+01234,20");
    }
}

#[test]
fn a_channel_out_of_order_is_believed_only_when_the_next_one_bears_it_out() {
    let follow = |channels: &[u8]| {
        let (mut order, mut found) = (ChannelOrder::new(4), Vec::<(u8, Reading)>::new());
        for channel in channels {
            let line = format!("{channel:02}+0{channel}000,20");
            order.push(&Dialect::default(), line.as_bytes(), |channel, reading| {
                found.push((channel, reading))
            });
        }
        found
            .into_iter()
            .map(|(channel, reading)| (channel, reading.ok()))
            .collect::<Vec<_>>()
    };
    assert_eq!(
        follow(&[3, 4, 1]),
        [(3, Some(3.0)), (4, Some(4.0)), (1, Some(1.0))]
    );
    assert_eq!(
        follow(&[1, 3, 4]),
        [(1, Some(1.0)), (2, None), (3, Some(3.0)), (4, Some(4.0))],
        "a reply is lost"
    );
    assert_eq!(
        follow(&[1, 4, 3]),
        [(1, Some(1.0)), (2, None), (3, Some(3.0))],
        "a digit is damaged"
    );
}
