use std::io::Cursor;
use std::time::Duration;

use proptest::prelude::*;

use super::*;
use crate::scan::{Command, Limit};
use crate::signal::Time;
use crate::signal::time::WallTime;
use crate::source::Files;

const RIG: &str = "# ü\n\n  indented \n= 00000000\n-- gap\n";

/// One block for each entry, a second apart.
fn record(entries: &[Entry], gap_before: Option<usize>) -> Vec<u8> {
    let (mut writer, mut file, mut block) = (
        Writer::new(vec!["a".into(), "b".into()]),
        Vec::new(),
        Vec::new(),
    );
    writer.header(&Files::from_text("my rig.toml", RIG), "about", &mut block);
    for (at, entry) in entries.iter().enumerate() {
        writer.seal(&mut block);
        file.append(&mut block);
        if gap_before == Some(at) {
            writer.restart(Break::Gap, &mut block);
        }
        writer.entry(Time::from_micros(at as u64 * 1_000_000), *entry, &mut block);
    }
    writer.seal(&mut block);
    [file, block].concat()
}

/// Each entry or damage, in words.
fn read(file: Vec<u8>) -> Option<Vec<String>> {
    let (mut reader, files) = Reader::new("test", Cursor::new(file)).ok()?;
    assert_eq!(files.all().collect::<Vec<_>>(), [("my rig.toml", RIG)]);
    reader.set_ports(vec!["a".into(), "b".into()]);
    let next = || {
        reader.next().map_or_else(
            |damage| Some(damage.to_string()),
            |read| read.map(|(_, entry, _)| format!("{entry:?}")),
        )
    };
    Some(std::iter::from_fn(next).collect())
}

fn in_words(entries: &[Entry]) -> Vec<String> {
    entries.iter().map(|entry| format!("{entry:?}")).collect()
}

fn every_kind<'a>(bytes: &'a [u8], command: &'a Command) -> Vec<Entry<'a>> {
    let events = [
        Event::Clock(WallTime::parse("2026-03-01T09:00:00.123456789+05:45").unwrap()),
        Event::Opened { port: 1 },
        Event::Lost {
            port: 0,
            reason: "gone\nfor good",
        },
        Event::Start(Limit {
            scans: Some(7),
            duration: Some(Duration::from_micros(1_500_001)),
        }),
        Event::Start(Limit::default()),
        Event::Tick,
        Event::Received { port: 1, bytes },
        Event::Command(command),
        Event::Disk(Some("full")),
        Event::Disk(None),
        Event::Stop { reason: "enough" },
        Event::Resume {
            scan: 12,
            outage: Duration::from_millis(3),
        },
    ];
    let marks = [
        Mark::ScanBegins(3),
        Mark::InputsRead,
        Mark::ScanEnds,
        Mark::Timeout { port: 1 },
    ];
    events
        .map(Entry::Event)
        .into_iter()
        .chain(marks.map(Entry::Mark))
        .chain([Entry::Sent { port: 0, bytes }])
        .collect()
}

#[test]
fn a_gap_is_reported_and_what_follows_it_can_be_read() {
    let found = read(record(&[Entry::Event(Event::Tick); 2], Some(1))).unwrap();
    assert!(
        found.len() == 3 && found[1].contains("there is a gap") && found[2] == found[0],
        "{found:?}"
    );
}

proptest! {
    #![proptest_config(crate::testing::seeded())]
    #[test]
    fn every_entry_comes_back_with_any_bytes(bytes: Vec<u8>) {
        let note = Command::Note("på \\x plats".into());
        let entries = every_kind(&bytes, &note);
        prop_assert_eq!(read(record(&entries, None)), Some(in_words(&entries)));
    }

    #[test]
    fn a_changed_byte_never_gives_an_entry_that_was_not_recorded(at: prop::sample::Index, change in 1..=255_u8) {
        let entries = every_kind(b"01+01234,20\r\n", &Command::Safe);
        let mut file = record(&entries, None);
        *at.get_mut(&mut file) ^= change;
        let found = read(file).unwrap_or_default();
        prop_assert!(found.iter().all(|text| in_words(&entries).contains(text) || text.contains("line")), "{:?}", found);
    }
}
