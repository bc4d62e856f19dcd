//! The frames are those of Eurotherm's handbook HA026230, Waveshare's wiki and the Modbus specification.

use std::time::Duration;

use proptest::prelude::*;

use super::*;
use crate::protocol::{
    Delivery, Driver, DriverStep, Framer, Job, JobData, Reception, Target, Writer,
};
use crate::signal::{Reading, Time};
use crate::testing::{seeded, table};

fn hex(text: &str) -> Vec<u8> {
    text.split(' ')
        .map(|pair| u8::from_str_radix(pair, 16).unwrap())
        .collect()
}

fn device(keys: &str, inputs: &[&str]) -> Box<dyn Instrument> {
    let mut device = build(&table(""), &table(keys)).unwrap();
    for input in inputs {
        device
            .add_input("", &table(&input.replace("; ", "\n")), Needs::default())
            .unwrap();
    }
    device
}

/// What one read makes of these bytes, which come in pieces of `size`.
fn read(
    device: &dyn Instrument,
    inputs: usize,
    reply: &[u8],
    size: usize,
) -> (Vec<u8>, Vec<Reading>) {
    let (mut driver, mut framer) = (device.driver(), Framer::new(device.link().framing.clone()));
    let (mut work, mut request) = (JobData::new(inputs, 0), Vec::new());
    driver.start(Job::Read);
    driver.next(&mut request, &mut work);
    framer.note_sent(&request);
    for mut piece in reply.chunks(size) {
        while framer.take(&mut piece) {
            if driver.reply(framer.frame(), &mut work) != Reception::Stray {
                return (request, work.inputs);
            }
        }
    }
    (request, work.inputs)
}

const EUROTHERM: [&str; 2] = [
    "channel = 'holding 1'; type = 'i16'; factor = 0.1",
    "channel = 'holding 2'; type = 'i16'; factor = 0.1",
];
const REQUEST: &str = "02 03 00 01 00 02 95 F8";
const REPLY: &str = "02 03 04 00 B2 00 D8 69 4E";

#[test]
fn every_function_is_as_published() {
    let block = |table, first, count| Block {
        table,
        first,
        count,
    };
    let coils = Words::from_slice(&[1, 0, 1, 1, 0, 0, 1, 1, 1, 0]);
    let cases: [(RequestPdu, &str, &str, &[u16]); 8] = [
        (
            RequestPdu::read(block(DataTable::Coil, 0, 8)),
            "01 00 00 00 08",
            "01 01 41",
            &[1, 0, 0, 0, 0, 0, 1, 0],
        ),
        (
            RequestPdu::read(block(DataTable::Discrete, 196, 4)),
            "02 00 C4 00 04",
            "02 01 0C",
            &[0, 0, 1, 1],
        ),
        (
            RequestPdu::read(block(DataTable::Holding, 107, 3)),
            "03 00 6B 00 03",
            "03 06 02 2B 00 00 00 64",
            &[555, 0, 100],
        ),
        (
            RequestPdu::read(block(DataTable::Input, 8, 1)),
            "04 00 08 00 01",
            "04 02 00 0A",
            &[10],
        ),
        (
            RequestPdu::write(
                block(DataTable::Coil, 172, 1),
                Words::from_slice(&[1]),
                false,
            ),
            "05 00 AC FF 00",
            "05 00 AC FF 00",
            &[],
        ),
        (
            RequestPdu::write(
                block(DataTable::Holding, 1, 1),
                Words::from_slice(&[3]),
                false,
            ),
            "06 00 01 00 03",
            "06 00 01 00 03",
            &[],
        ),
        (
            RequestPdu::write(block(DataTable::Coil, 19, 10), coils, false),
            "0F 00 13 00 0A 02 CD 01",
            "0F 00 13 00 0A",
            &[],
        ),
        (
            RequestPdu::write(
                block(DataTable::Holding, 1, 2),
                Words::from_slice(&[10, 258]),
                false,
            ),
            "10 00 01 00 02 04 00 0A 01 02",
            "10 00 01 00 02",
            &[],
        ),
    ];
    for (request, asked, answered, words) in cases {
        let (answer, mut bytes) = (Ok(Words::from_slice(words)), [Vec::new(), Vec::new()]);
        request.encode(&mut bytes[0]);
        request.encode_answer(&answer, &mut bytes[1]);
        assert_eq!(bytes, [hex(asked), hex(answered)]);
        assert_eq!(request.parse_answer(&hex(answered)), Some(answer));
        assert_eq!(RequestPdu::parse(&hex(asked)), Ok(request));
    }
}

#[test]
fn a_reply_is_read_however_it_is_split_and_behind_an_echo_or_a_stray_zero() {
    for (keys, before) in [
        ("", ""),
        ("", "00 "),
        ("echo = true", "02 03 00 01 00 02 95 F8 "),
    ] {
        let device = device(&format!("address = 2\n{keys}"), &EUROTHERM);
        for size in 1..20 {
            assert_eq!(
                read(&*device, 2, &hex(&format!("{before}{REPLY}")), size),
                (hex(REQUEST), vec![Ok(17.8), Ok(21.6)])
            );
        }
    }
}

#[test]
fn no_damaged_short_echoed_or_misaddressed_frame_gives_a_number() {
    let (device, reply) = (device("address = 2", &EUROTHERM), hex(REPLY));
    let mut frames = vec![
        hex(&format!("{REQUEST} {REPLY}")),
        hex("01 03 02 00 B2 38 31"),
    ];
    for at in 0..reply.len() {
        frames.push(reply[..at].into());
        frames.push([&reply[..at], &reply[at + 1..]].concat());
        frames.extend(
            (1..=255).map(|flips| [&reply[..at], &[reply[at] ^ flips], &reply[at + 1..]].concat()),
        );
    }
    for (unit, pdu) in [
        (1, "03 04 00 B2 00 D8"),
        (2, "04 04 00 B2 00 D8"),
        (2, "03 02 00 B2"),
        (2, "03 06 00 B2 00 D8 00 00"),
        (2, "03 00"),
    ] {
        frames.push(Vec::new());
        Transport::Rtu.wrap(
            AduHeader {
                unit,
                transaction: 0,
            },
            frames.last_mut().unwrap(),
            |out| out.extend(hex(pdu)),
        );
    }
    for frame in frames {
        assert!(
            read(&*device, 2, &frame, 3).1.iter().all(Result::is_err),
            "{frame:02X?}"
        );
    }
}

#[test]
fn on_tcp_a_reply_with_another_transaction_is_passed_over() {
    let device = device("", &EUROTHERM[..1]).for_port(true).unwrap();
    let replies = hex("00 00 00 00 00 05 01 03 02 00 01 00 01 00 00 00 05 01 03 02 00 B2");
    assert_eq!(
        read(&*device, 1, &replies, 4),
        (hex("00 01 00 00 00 06 01 03 00 01 00 01"), vec![Ok(17.8)])
    );
}

/// In IEEE 754, -12.5 is C1480000 and 21.9 is 41AF3333.
#[test]
fn each_type_and_order_has_its_value() {
    let cases: [(&str, &[u16], Option<f64>); 12] = [
        ("type = 'i16'; factor = 0.1", &[0xFFFF], Some(-0.1)),
        ("type = 'u16'; factor = 0.1", &[0xFFFF], Some(6553.5)),
        ("type = 'i16'; faulty = [0x8000]", &[0x8000], None),
        ("type = 'u16'; faulty = -1", &[0xFFFF], None),
        ("bit = 5", &[0x0020], Some(1.0)),
        ("type = 'u32'; word_order = 'big'", &[1, 2], Some(65538.0)),
        (
            "type = 'i32'; word_order = 'little'",
            &[0xFFFE, 0xFFFF],
            Some(-2.0),
        ),
        (
            "type = 'f32'; word_order = 'big'",
            &[0x41AF, 0x3333],
            Some(21.9),
        ),
        (
            "type = 'f32'; word_order = 'little'",
            &[0, 0xC148],
            Some(-12.5),
        ),
        (
            "type = 'f32'; word_order = 'big'; byte_order = 'little'",
            &[0x48C1, 0],
            Some(-12.5),
        ),
        (
            "type = 'f32'; word_order = 'big'; faulty = -12.5",
            &[0xC148, 0],
            None,
        ),
        ("type = 'f32'; word_order = 'big'", &[0x7FC0, 0], None),
    ];
    for (keys, words, value) in cases {
        let keys = table(&format!(
            "channel = 'holding 0'\n{}",
            keys.replace("; ", "\n")
        ));
        let mut register = Register::read(&keys, None).unwrap();
        register.amend_for_reading(&keys).unwrap();
        assert_eq!(register.decode(words).ok(), value, "{words:04X?}");
        assert!(
            value.is_none_or(|value| register.encode(value)[..] == *words),
            "{value:?}"
        );
    }
}

proptest! {
    #![proptest_config(seeded())]
    #[test]
    fn a_request_is_found_behind_any_noise_and_noise_gives_no_value(noise in prop::collection::vec(any::<u8>(), 0..300)) {
        let mut listener = frame::RequestFinder::default();
        let stream = [noise.clone(), hex(REQUEST)].concat();
        let last = stream.iter().filter_map(|byte| listener.take(*byte, Transport::Rtu)).last();
        prop_assert_eq!(last, Some(hex(REQUEST)));
        let device = device("address = 2", &EUROTHERM);
        for device in [device.for_port(true).unwrap(), device] {
            prop_assert!(read(&*device, 2, &noise, 7).1.iter().all(Result::is_err));
        }
        let _ = RequestPdu::parse(&noise);
    }
}

/// A switch whose off is a write to a second register too.
struct TwoRegisters {
    driver: Box<dyn Driver>,
    writer: Writer,
    now: Time,
}

impl TwoRegisters {
    fn new(keys: &str) -> Self {
        let mut device = device("", &[]);
        let output = "channel = 'holding 273'\non = 0\noff = 1\nafter_off = { channel = 'holding 3', value = 0 }";
        device
            .add_output(&table(&format!("{output}\n{keys}")))
            .unwrap();
        let writer = Writer::new(device.output_rules(), &[Some(0.0)], &[]);
        Self {
            driver: device.driver(),
            writer,
            now: Time::ZERO,
        }
    }

    /// `answer` gives the reply to a request, both without their checksums. Each call comes a minute after the last.
    fn switch_off(&mut self, mut answer: impl FnMut(&[u8]) -> Option<Vec<u8>>) -> Delivery {
        let (mut work, mut request) = (JobData::new(0, 1), Vec::new());
        work.outputs[0] = Target {
            is_safe: true,
            ..Target::of(0.0)
        };
        self.now = self.now + Duration::from_secs(60);
        self.writer.start(Job::Write, &mut *self.driver);
        while self
            .writer
            .next(&mut *self.driver, &mut request, &mut work, self.now)
            != DriverStep::Done
        {
            if let Some(mut reply) = answer(&request[..6]) {
                reply.extend(
                    crc::Crc::<u16>::new(&crc::CRC_16_MODBUS)
                        .checksum(&reply)
                        .to_le_bytes(),
                );
                self.driver.reply(&reply, &mut work);
            }
            request.clear();
        }
        work.outputs[0].delivery
    }
}

#[test]
fn a_switch_of_two_registers_is_off_only_if_both_writes_are_acknowledged() {
    let with_first_reply = |first: Option<&str>| {
        TwoRegisters::new("when = 'always'").switch_off(|request| match request {
            [1, 6, 1, 17, ..] => first.map(hex),
            _ => Some(request.into()),
        })
    };
    assert_eq!(
        with_first_reply(Some("01 06 01 11 00 01")),
        Delivery::Confirmed
    );
    for first in [None, Some("01 06 01 11 01 01")] {
        assert!(!with_first_reply(first).has_arrived());
    }
}

#[test]
fn rounding_takes_no_output_out_of_its_range() {
    let protocol = "register.it = { channel = 'holding 0', type = 'i16', range = [-2.5, 2.5], writable = true }";
    let mut device = build(&table(protocol), &table("")).unwrap();
    device.add_output(&table("channel = 'it'")).unwrap();
    let sent = [-9.0, -2.5, 1.6, 2.5].map(|value| device.quantise(0, value));
    assert_eq!(sent, [-2.0, -2.0, 2.0, 2.0]);
}

#[test]
fn a_second_register_that_has_been_read_is_not_later_taken_for_one_that_cannot_be() {
    let mut switch = TwoRegisters::new("");
    // It first still holds 77, then is refused as an illegal address, and at last holds 0.
    let is_off = ["03 02 00 4D", "83 02", "03 02 00 00"].map(|second_register| {
        let answer = |request: &[u8]| match request[1..4] {
            [3, 0, 3] => Some(hex(&format!("01 {second_register}"))),
            [3, ..] => Some(hex("01 03 02 00 01")),
            _ => Some(request.into()),
        };
        switch.switch_off(answer).has_arrived()
    });
    assert_eq!(is_off, [false, false, true]);
}
