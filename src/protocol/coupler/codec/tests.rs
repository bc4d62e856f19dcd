//! The literal frames keep the driver and the emulator from sharing a mistake.

use proptest::prelude::*;

use super::*;
use crate::source::{Section, Shelf};
use crate::testing::table;

fn encoded(dialect: &Dialect, command: Command) -> String {
    let mut bytes = Vec::new();
    dialect.encode_command(command, &mut bytes);
    String::from_utf8(bytes).unwrap()
}

#[test]
fn commands_are_spelt_as_the_report_has_them() {
    let dialect = Dialect::default();
    let setup = Setup {
        mode: Mode::Continuous,
        channel: 10,
        range: Range::Volts10,
        filter: true,
    };
    let closed = [13, 10, 6, 5, 3]
        .iter()
        .fold(0, |word, relay| word | 1 << (relay - 1));
    let literal = [
        ("CON", Command::Connect),
        ("COF", Command::Disconnect),
        ("?", Command::Release),
        ("@0T", Command::PrepareToTake),
        ("@0M", Command::SendWord),
        ("@0K", Command::StartTransfer),
        ("@0N", Command::StopTransfer),
        ("@0C", Command::TakeControl),
        ("@1E", Command::TakeReading),
        ("@1O", Command::PutOnBus),
        ("@1M", Command::PutOnBusIfReady),
        ("@1C", Command::RunProgram),
        ("@2I1401021\\", Command::SetUpScanner(setup)),
        ("@2K", Command::StartScannerWords),
        ("1401021\\", Command::ScannerWord(setup)),
        ("@2N", Command::StopScannerWords),
        ("@5N1234", Command::SetRelays(RelayWord(closed))),
        ("@5IBCFG", Command::SetRelaysAndWait(RelayWord(0xabef))),
        (
            "@5N8680",
            Command::SetRelays(dialect.analog_word(RelayWord(0x8000), 2, 2.5)),
        ),
    ];
    for (text, command) in literal {
        assert_eq!(encoded(&dialect, command), text);
        assert_eq!(
            dialect.parse_command(text.as_bytes()),
            Some((command, &[][..]))
        );
    }
    for wrong in ["@5N123A", "@3N1234", "@2I1405121\\", "@2I1401031\\", "@1X"] {
        assert_eq!(dialect.parse_command(wrong.as_bytes()), None, "{wrong}");
    }
}

#[test]
fn good_replies_give_their_volts_and_their_packed_value() {
    for (line, packed, volts) in [
        ("01+01234,20", 33234, 1.234),
        ("07-15999,01", -47999, -0.15999),
        ("10+00000,10", 0, 0.0),
        ("50 00005,10", 5, 0.0005),
    ] {
        for bytes in [
            line.as_bytes().to_vec(),
            line.bytes().map(with_parity).collect(),
        ] {
            let reply = Dialect::default().parse_reply(&bytes, None).unwrap();
            assert_eq!((reply.packed, reply.volts), (packed, volts));
        }
    }
}

#[test]
fn the_first_error_that_applies_wins() {
    let cases = [
        ("03+2x000,50", 80000),
        ("03+01234,2", 80000),
        ("03+01234,200", 80000),
        ("04-21234,59", 75000),
        ("03-21234,59", 70000),
        ("03-21234,29", 85000),
        ("03-21234,20", 90000),
        ("03-00012,10", 95000),
        ("03+15999,23", 95000),
        ("03+15999,22", 60000),
        ("03+16000,20", 60000),
        ("03-15999,23", 65000),
        ("03-16000,21", 65000),
    ];
    for (line, code) in cases {
        assert_eq!(
            Dialect::default()
                .parse_reply(line.as_bytes(), Some(3))
                .map_err(ErrorCode::number),
            Err(code),
            "{line}"
        );
    }
    for outside in ["00+00000,10", "51+00000,10"] {
        assert_eq!(
            Dialect::default().parse_reply(outside.as_bytes(), None),
            Err(ErrorCode::WrongChannel)
        );
    }
}

#[test]
fn the_converter_is_limited_to_its_span() {
    assert_eq!([-11.0, 0.0, 10.0].map(quantise), [-10.0, 0.0, 9.98046875]);
}

#[test]
fn the_built_in_protocol_is_the_default_dialect() {
    let protocol = Section::parse(&Shelf::Protocols.get("hp-coupler").unwrap()).unwrap();
    assert_eq!(Dialect::read(&protocol).unwrap(), Dialect::default());
}

fn corrected() -> Dialect {
    let corrections = "slots.relays = 6
        commands.prefix = '#'
        scanner = { first_channel = 0, ranges = { 100mV = 2, 10V = 0 }, filter_on = 0 }
        reply = { status = { positive = 1, negative = 0 }, check_order = [80000, 60000, 65000, 75000, 70000, 85000, 90000, 95000] }
        analog = { select = [3, 2, 1, 0], coding = 'twos-complement' }";
    Dialect::read(&table(corrections)).unwrap()
}

#[test]
fn an_owner_can_correct_what_is_assumed() {
    let dialect = corrected();
    let setup = Setup {
        mode: Mode::Continuous,
        channel: 10,
        range: Range::Volts10,
        filter: true,
    };
    assert_eq!(
        encoded(&dialect, Command::SetUpScanner(setup)),
        "#2I1400900\\"
    );
    assert_eq!(
        encoded(
            &dialect,
            Command::SetRelays(dialect.analog_word(RelayWord(0), 1, 2.5))
        ),
        "#6N0D80"
    );
    assert_eq!(
        dialect.parse_reply(b"00+01234,01", Some(1)).unwrap().volts,
        1.234
    );
    assert_eq!(
        dialect.parse_reply(b"07+15999,02", Some(1)),
        Err(ErrorCode::PositiveOverload)
    );
}

proptest! {
    #![proptest_config(crate::testing::seeded())]
    #[test]
    fn commands_come_back_and_are_incomplete_until_their_last_byte(
        word: u16, mode in 0..4_usize, channel in 1..=50_u8, range in 0..3_usize, filter: bool,
    ) {
        let setup = Setup { mode: Mode::ALL[mode], channel, range: Range::ALL[range], filter };
        let commands = [Command::SetRelays(RelayWord(word)), Command::SetRelaysAndWait(RelayWord(word)), Command::SetUpScanner(setup)];
        for (dialect, command) in [Dialect::default(), corrected()].iter().flat_map(|dialect| commands.map(|command| (dialect, command))) {
            let bytes = encoded(dialect, command).into_bytes();
            prop_assert_eq!(dialect.parse_command(&bytes), Some((command, &[][..])));
            prop_assert!((0..bytes.len()).all(|cut| matches!(dialect.parse_stream(&bytes[..cut]), Parsed::Incomplete)));
        }
    }

    #[test]
    fn replies_come_back(channel in 1..=50_u8, range in 0..3_usize, counts in -15_999..=15_999) {
        for dialect in [Dialect::default(), corrected()] {
            let reply = dialect.parse_reply(&dialect.encode_reply(channel, Range::ALL[range], counts), Some(channel)).unwrap();
            prop_assert_eq!((reply.channel, reply.range, reply.counts), (channel, Range::ALL[range], counts));
        }
    }

    #[test]
    fn analog_words_come_back_within_half_a_step(logic: u16, output in 1..=4_u8, volts in -10.0..9.98) {
        for dialect in [Dialect::default(), corrected()] {
            let word = dialect.analog_word(RelayWord(logic), output, volts);
            let (selected, sent) = dialect.analog_of(word);
            prop_assert!(word.0 >> 12 == logic >> 12 && selected == output && (sent - volts).abs() <= 0.5 / 51.2);
        }
    }

    #[test]
    fn a_reply_that_loses_or_gains_a_byte_is_never_a_number(counts in -15_999..=15_999, at in 0..11_usize, extra: u8) {
        let dialect = Dialect::default();
        let [mut short, mut long] = [(); 2].map(|()| dialect.encode_reply(1, Range::Volts1, counts).to_vec());
        short.remove(at);
        long.insert(at, extra);
        prop_assert_eq!([short, long].map(|line| dialect.parse_reply(&line, None)), [Err(ErrorCode::BadCharacter); 2]);
    }
}
