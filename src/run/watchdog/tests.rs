//! The scan task is made to hang or to panic from inside, through its observer.

use std::io::{Read, Write};
use std::net::TcpListener;

use crate::observer::Observer;
use crate::record::{EVENTS, Folder, RECORDING};
use crate::replay::{Replay, ReplayMethod};
use crate::rig::PortAddress;
use crate::run::{Inbox, Options, Run, Storage};
use crate::scan::Row;
use crate::testing::one_loop;

struct Saboteur(fn());

impl Observer for Saboteur {
    fn row(&mut self, row: &Row) {
        if row.scan == 3 {
            self.0();
        }
    }
}

fn assert_ends_safe(sabotage: fn(), watchdog: &str, cause: &str) {
    let (listener, folder) = (
        TcpListener::bind("127.0.0.1:0").unwrap(),
        tempfile::tempdir().unwrap(),
    );
    let mut rig = one_loop(&format!("period = '0s'\nwatchdog = '{watchdog}'"), "");
    rig.addresses[0] = PortAddress::Tcp(listener.local_addr().unwrap().to_string());
    let coupler = std::thread::spawn(move || {
        let (mut line, mut heard, mut byte) = (listener.accept().unwrap().0, String::new(), [0]);
        while line.read(&mut byte).is_ok_and(|count| count == 1) {
            heard.push(byte[0].into());
            line.write_all(if byte == *b"?" {
                b"01+01000,20\r\n"
            } else {
                b""
            })
            .unwrap();
        }
        heard
    });
    let options = Options {
        storage: Storage::New(Folder(folder.path().into())),
        ..Options::default()
    };
    let (outcome, _) = Run::prepare(&rig, options)
        .unwrap()
        .execute(Saboteur(sabotage), Inbox::new());

    assert!(
        outcome.failures[0].contains(cause),
        "{:?}",
        outcome.failures
    );
    assert!(
        coupler
            .join()
            .unwrap()
            .ends_with("@5N0280@5N0200@5N0200@1C?@5N0200"),
        "2.5 V, the safe 0 V at once and when the line is quiet, a reading, and 0 V again"
    );
    let [events, recording] =
        [EVENTS, RECORDING].map(|file| std::fs::read_to_string(folder.path().join(file)).unwrap());
    assert!(
        events.contains("alarm,watchdog")
            && recording
                .split("-- watchdog\n")
                .nth(1)
                .unwrap()
                .contains("> coupler @5N0200")
    );
    let number = |word: &str, separator: char, place: usize| {
        let line = recording.lines().find(|line| line.contains(word)).unwrap();
        line.split(separator)
            .nth(place)
            .unwrap()
            .parse::<f64>()
            .unwrap()
    };
    let since_first_row = number("alarm,watchdog", ',', 1) - number(" log 0,", ',', 2);
    // Both times are rounded to a millisecond.
    assert!(since_first_row <= number(" stop ", ' ', 0) - number(" scan 0", ' ', 0) + 0.0011);
    let mut replay = Replay::open(folder.path(), ReplayMethod::Strict).unwrap();
    while replay.step(&mut ()).unwrap() {}
    assert_eq!(replay.account().rerun, 3);
}

#[test]
fn after_a_panic_the_safe_outputs_are_sent_and_journalled() {
    assert_ends_safe(|| panic!("on purpose"), "1h", "panicked");
}

#[test]
fn so_they_are_when_scans_stop_completing() {
    let hang = || loop {
        std::thread::park();
    };
    assert_ends_safe(hang, "3s", "no scan has completed");
}
