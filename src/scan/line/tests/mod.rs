//! Instruments that misbehave in ways that the emulators do not, scripted on virtual time.

mod bus;
mod language;
mod manuals;
mod models;
mod talkers;
mod writes;

use std::sync::Arc;
use std::time::Duration;

use crate::rig::Rig;
use crate::scan::{Actions, Event, Limit, Mark, Notice, Plan, PortId, Row, Task};
use crate::signal::Time;

#[derive(Default)]
struct SeenActions {
    /// As they were sent, with a character for each byte, and cut into lines.
    pieces: Vec<String>,
    sent: Vec<String>,
    /// The causes of the last row's empty cells.
    causes: Vec<&'static str>,
    /// Each row's seconds and cells.
    rows: Vec<(f64, Vec<Option<f64>>)>,
    /// The events and the failures, a line each.
    told: String,
}

impl SeenActions {
    fn column(&self, at: usize) -> Vec<Option<f64>> {
        self.rows.iter().map(|(_, cells)| cells[at]).collect()
    }

    fn last(&self) -> &[Option<f64>] {
        &self.rows.last().unwrap().1
    }

    fn count(&self, request: &str) -> usize {
        self.sent.iter().filter(|sent| *sent == request).count()
    }

    #[track_caller]
    fn tells(&self, part: &str) {
        assert!(
            self.told.contains(part),
            "`{part}` is not in:\n{}",
            self.told
        );
    }
}

/// A protocol file that lasts as long as the result, and its path for a rig.
fn protocol(text: &str) -> (tempfile::NamedTempFile, String) {
    let file = tempfile::Builder::new().suffix(".toml").tempfile().unwrap();
    std::fs::write(&file, text).unwrap();
    let path = format!("'{}'", file.path().display());
    (file, path)
}

fn lines_in(text: &str) -> impl Iterator<Item = &str> {
    text.split(['\r', '\n']).filter(|line| !line.is_empty())
}

impl Actions for SeenActions {
    fn send(&mut self, _port: PortId, bytes: &[u8]) {
        let text: String = bytes.iter().copied().map(char::from).collect();
        self.sent.extend(lines_in(&text).map(String::from));
        self.pieces.push(text);
    }

    fn mark(&mut self, _mark: Mark) {}

    fn row(&mut self, row: &Row) {
        self.causes = row
            .cells
            .iter()
            .filter_map(|cell| Some(cell.err()?.cause()))
            .collect();
        self.rows.push((
            row.stamp.elapsed.as_secs_f64(),
            row.cells.iter().map(|cell| cell.ok()).collect(),
        ));
    }

    fn notice(&mut self, notice: Notice) {
        self.told += &format!("{}: {}\n", notice.subject, notice.text);
    }
}

/// Bytes, each after its milliseconds.
type Speech = Vec<(u64, &'static str)>;

/// Runs a rig for `seconds`, against an instrument that says `unasked`, and `answer` to each request.
/// That is given the whole seconds since the start.
fn run(
    rig: &str,
    seconds: u64,
    unasked: Speech,
    mut answer: impl FnMut(u64, &str) -> Speech,
) -> SeenActions {
    let in_bytes = |speech: Speech| speech.into_iter().map(|(ms, text)| (ms, text.into()));
    let plan = Rig::from_toml(rig).unwrap().plan;
    run_on_bytes(
        &plan,
        seconds,
        in_bytes(unasked).collect(),
        |second, piece| {
            lines_in(piece)
                .flat_map(|request| in_bytes(answer(second, request)))
                .collect()
        },
    )
}

type RawSpeech = Vec<(u64, Vec<u8>)>;

/// A byte for each character, a little later.
fn raw(text: &str) -> RawSpeech {
    vec![(20, text.chars().map(|c| u8::try_from(c).unwrap()).collect())]
}

/// As [`run`], for an instrument that is given each piece as it was sent.
fn run_on_bytes(
    plan: &Arc<Plan>,
    seconds: u64,
    unasked: RawSpeech,
    mut answer: impl FnMut(u64, &str) -> RawSpeech,
) -> SeenActions {
    let (mut task, mut seen) = (Task::new(plan), SeenActions::default());
    let after = |now: Time, speech: RawSpeech| {
        speech
            .into_iter()
            .map(move |(ms, bytes)| (now + Duration::from_millis(ms), bytes))
    };
    let (mut coming, mut answered, mut now): (Vec<_>, _, _) =
        (after(Time::ZERO, unasked).collect(), 0, Time::ZERO);
    task.handle(
        now,
        Event::Opened {
            port: PortId::new(0),
            is_socket: false,
        },
        &mut seen,
    );
    task.handle(
        now,
        Event::Start(Limit {
            scans: None,
            duration: Some(Duration::from_secs(seconds)),
        }),
        &mut seen,
    );
    while !task.is_stopped() {
        for request in &seen.pieces[std::mem::replace(&mut answered, seen.pieces.len())..] {
            coming.extend(after(now, answer(now.micros() / 1_000_000, request)));
        }
        coming.sort_by_key(|(at, _)| *at);
        let next = coming
            .first()
            .filter(|(at, _)| *at <= task.wake_at())
            .is_some()
            .then(|| coming.remove(0));
        now = next.as_ref().map_or(task.wake_at(), |(at, _)| *at).max(now);
        let event = next
            .as_ref()
            .map_or(Event::Tick, |(_, bytes)| Event::Received {
                port: PortId::new(0),
                bytes,
            });
        task.handle(now, event, &mut seen);
    }
    seen.told.extend(
        task.failures()
            .iter()
            .map(|failure| format!("failed: {failure}\n")),
    );
    seen
}

const TCLAB: &str = "scan.period = '1s'\ninstrument.it = { protocol = 'tclab', port = 'emulated', settle = '0s' }\n\
                     input = { a.channel = 'T1', b.channel = 'T2' }\n";

fn tclab(request: &str) -> &'static str {
    let replies = [
        ("VER", "TCLab Firmware 2"),
        ("T1", "11"),
        ("T2", "77"),
        ("Q1 100", "100"),
        ("Q1", "0"),
        ("X", "Stop"),
    ];
    replies
        .iter()
        .find(|(start, _)| request.starts_with(start))
        .unwrap()
        .1
}

fn healthy(request: &str) -> Speech {
    vec![(5, tclab(request)), (5, "\r\n")]
}

#[test]
fn a_slow_reply_behind_noise_is_not_the_next_channels() {
    let seen = run(TCLAB, 8, Vec::new(), |second, request| {
        match (second, request) {
            (2 | 5, "T1") => vec![(5, "\0?\r\n"), (400, "11\r\n")],
            (2 | 5, "T2") => vec![(400, "77\r\n")],
            _ => healthy(request),
        }
    });
    assert!(
        seen.rows
            .iter()
            .all(|(_, cells)| cells[0] != Some(77.0) && cells[1] != Some(11.0)),
        "{:?}",
        seen.rows
    );
    assert_eq!(
        seen.rows
            .iter()
            .filter(|(_, cells)| cells[0].is_none())
            .count(),
        2
    );
}

#[test]
fn a_word_that_proves_to_be_the_whole_reply_spares_the_other_channels() {
    let seen = run(TCLAB, 6, Vec::new(), |second, request| {
        if second > 0 && request == "T1" {
            vec![(5, "nan\r\n")]
        } else {
            healthy(request)
        }
    });
    assert!(
        seen.rows[3..]
            .iter()
            .all(|(_, cells)| cells[..] == [None, Some(77.0)]),
        "{:?}",
        seen.rows
    );
}

#[test]
fn an_instrument_whose_replies_turn_to_garbage_still_gets_its_safe_outputs() {
    let rig = format!(
        "{TCLAB}output.q.channel = 'Q1'\nregulator.hold = {{ kind = 'pid', input = 'a', output = 'q', setpoint = 90, gain = 9 }}"
    );
    let seen = run(&rig, 30, Vec::new(), |second, request| match second {
        ..3 => healthy(request),
        3..8 => Vec::new(),
        _ => [vec![(5, "?")], healthy(request)].concat(),
    });
    assert!(seen.sent.contains(&"Q1 100.00".into()));
    assert_eq!(seen.sent[seen.sent.len() - 2..], ["Q1 0.00", "X"]);
}
