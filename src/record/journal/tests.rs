use std::io::Cursor;
use std::time::Duration;

use proptest::prelude::*;

use super::*;
use crate::scan::{Limit, OperatorCommand};
use crate::signal::Time;
use crate::signal::time::WallTime;
use crate::source::Files;

const RIG: &str = "# ü\n\n  indented \n= 00000000\n-- gap\n";

fn part() -> Part {
    Part::new(
        vec![
            ("a".into(), "emulated".into()),
            ("b".into(), "/dev/my; pört ".into()),
        ],
        7,
    )
}

/// One block for each record, a second apart.
fn record(records: &[Record], gap_before: Option<usize>) -> Vec<u8> {
    let mut writer = RecordingWriter::new(index_vec::index_vec!["a".into(), "b".into()]);
    let (mut file, mut block) = (Vec::new(), Vec::new());
    writer.header(
        &part(),
        b"scan,time",
        &Files::from_text("my rig.toml", RIG),
        &mut block,
    );
    for (at, record) in records.iter().enumerate() {
        writer.seal(&mut block);
        file.append(&mut block);
        if gap_before == Some(at) {
            writer.restart(Break::Gap, &mut block);
        }
        writer.line(
            Time::from_micros(at as u64 * 1_000_000),
            *record,
            &mut block,
        );
    }
    writer.seal(&mut block);
    [file, block].concat()
}

/// Each record or damage, in words.
fn read(file: Vec<u8>) -> Option<Vec<String>> {
    let (mut reader, header) = RecordingReader::new("test", Cursor::new(file)).ok()?;
    assert_eq!(
        header.files.all().collect::<Vec<_>>(),
        [("my rig.toml", RIG)]
    );
    assert_eq!(reader.next(), Ok(Some(Item::Part(&part()))));
    let next = || match reader.next() {
        Ok(Some(Item::Record(_, record))) => Some(format!("{record:?}")),
        Ok(item) => item.map(|item| format!("{item:?}")),
        Err(damage) => Some(damage.to_string()),
    };
    Some(std::iter::from_fn(next).collect())
}

fn in_words(records: &[Record]) -> Vec<String> {
    records.iter().map(|record| format!("{record:?}")).collect()
}

fn every_kind<'a>(bytes: &'a [u8], command: &'a OperatorCommand) -> Vec<Record<'a>> {
    let events = [
        Event::Clock(WallTime::parse("2026-03-01T09:00:00.123456789+05:45").unwrap()),
        Event::Opened {
            is_socket: true,
            port: PortId::new(1),
        },
        Event::Lost {
            port: PortId::new(0),
            reason: "gone\nfor good",
        },
        Event::Start(Limit {
            scans: Some(7),
            duration: Some(Duration::from_micros(1_500_001)),
        }),
        Event::Start(Limit::default()),
        Event::Tick,
        Event::Received {
            port: PortId::new(1),
            bytes,
        },
        Event::command(command),
        Event::Command {
            command,
            sender: "night shift@::1",
        },
        Event::Disk(Some("full")),
        Event::Disk(None),
        Event::Stop { reason: "enough" },
        Event::Resume {
            is_in_doubt: true,
            scan: 12,
            outage: Duration::from_millis(3),
        },
    ];
    let marks = [
        Mark::ScanBegins(3),
        Mark::InputsRead,
        Mark::ScanEnds,
        Mark::Timeout {
            port: PortId::new(1),
        },
        Mark::Stopped,
    ];
    let entries = events
        .map(Entry::Event)
        .into_iter()
        .chain(marks.map(Entry::Mark))
        .chain([Entry::Sent {
            port: PortId::new(0),
            bytes,
        }]);
    let readings = |link_initialised, raw| {
        Record::Readings(Readings {
            slot: Time::from_micros(5),
            link_initialised,
            raw,
        })
    };
    let values = [
        readings(
            true,
            &[
                Ok(0.30000000000000004),
                Err(Fault::TIMEOUT),
                Ok(-1e-300),
                Err(Fault::NO_VALUE),
            ],
        ),
        readings(false, &[Err(Fault::NO_VALUE)]),
        readings(true, &[]),
        Record::Unsent(&[None, Some(Fault::PORT_LOST), None]),
        Record::Row(b"3,time,0.000,1.5,"),
        Record::Notice(b"time,0.000,run,,stopping"),
        Record::Checkpoint(Checkpoint {
            engine: "0badcafe",
            scan: 4,
            progress: "1 2",
            emulation: "3",
        }),
    ];
    entries.map(Record::Entry).chain(values).collect()
}

#[test]
fn a_gap_is_reported_and_what_follows_it_can_be_read() {
    let found = read(record(
        &[Record::Entry(Entry::Event(Event::Tick)); 2],
        Some(1),
    ))
    .unwrap();
    assert!(
        found.len() == 3 && found[1].contains("there is a gap") && found[2] == found[0],
        "{found:?}"
    );
}

proptest! {
    #![proptest_config(crate::testing::seeded())]
    #[test]
    fn every_entry_comes_back_with_any_bytes(bytes: Vec<u8>) {
        let note = OperatorCommand::Note("på \\x plats".into());
        let entries = every_kind(&bytes, &note);
        prop_assert_eq!(read(record(&entries, None)), Some(in_words(&entries)));
    }

    #[test]
    fn a_changed_byte_never_gives_an_entry_that_was_not_recorded(at: prop::sample::Index, change in 1..=255_u8) {
        let entries = every_kind(b"01+01234,20\r\n", &OperatorCommand::Safe);
        let mut file = record(&entries, None);
        *at.get_mut(&mut file) ^= change;
        let found = read(file).unwrap_or_default();
        prop_assert!(found.iter().all(|text| in_words(&entries).contains(text) || text.contains("line")), "{:?}", found);
    }
}
