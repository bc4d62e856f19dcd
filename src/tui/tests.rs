//! Snapshots of the screens, drawn from simulated runs.

use std::time::Duration;

use proptest::prelude::*;
use ratatui::Terminal;
use ratatui::backend::TestBackend;
use ratatui::crossterm::event::KeyCode;

use super::*;
use crate::runtime::playback::Playback;
use crate::runtime::{Inbox, Observer, Options, Run, Speed};
use crate::scan::{Command, Limit, Notice, Row, Stamp, Status};
use crate::signal::time::WallTime;

/// Passes a run on with a wall clock that is the same every time.
struct Timeless(Feed);

fn timeless(stamp: Stamp) -> Stamp {
    Stamp {
        wall: WallTime {
            instant: WallTime::EPOCH.instant + stamp.elapsed,
            ..WallTime::EPOCH
        },
        ..stamp
    }
}

impl Observer for Timeless {
    fn entry(&mut self, now: crate::signal::Time, entry: crate::record::journal::Entry) {
        self.0.entry(now, entry);
    }

    fn row(&mut self, row: &Row) {
        self.0.row(&Row {
            stamp: timeless(row.stamp),
            ..*row
        });
    }

    fn notice(&mut self, notice: &Notice) {
        self.0.notice(&Notice {
            stamp: timeless(notice.stamp),
            ..notice.clone()
        });
    }

    fn refresh(&mut self, status: &Status) {
        self.0.refresh(status);
    }
}

struct Screen {
    app: App,
    feed: Feed,
}

impl Screen {
    /// `commands` are given at the start.
    fn after(name: &str, scans: u64, commands: &[&str], faults: &[&str]) -> Self {
        let mut rig = Rig::load(name).unwrap();
        faults.iter().for_each(|fault| rig.inject(fault).unwrap());
        let timeline = commands
            .iter()
            .map(|command| (Duration::ZERO, command.parse().unwrap()))
            .collect();
        let options = Options {
            limit: Limit {
                scans: Some(scans),
                duration: None,
            },
            speed: Some(Speed::Max),
            timeline,
            ..Options::default()
        };
        let feed = Feed::new(rig.plan.signals.len());
        Run::prepare(&rig, options).unwrap().simulate(
            Timeless(feed.clone()),
            Speed::Max,
            &Inbox::new(),
        );
        Self {
            app: App::new(&rig, false),
            feed,
        }
    }

    /// Gives what the last key asked for.
    fn press(&mut self, keys: &str) -> Option<Effect> {
        let code = |key| match key {
            '\r' => KeyCode::Enter,
            '↓' => KeyCode::Down,
            '↑' => KeyCode::Up,
            '←' => KeyCode::Left,
            '→' => KeyCode::Right,
            '⇱' => KeyCode::Home,
            other => KeyCode::Char(other),
        };
        keys.chars().fold(None, |_, key| {
            self.app.press(code(key).into(), &mut self.feed.lock())
        })
    }

    fn show(&mut self, keys: &str, width: u16, height: u16) -> String {
        self.press(keys);
        let mut terminal = Terminal::new(TestBackend::new(width, height)).unwrap();
        terminal
            .draw(|frame| panels::draw(frame, &self.app, &self.feed.lock()))
            .unwrap();
        terminal.backend().to_string()
    }
}

fn troubled_bath() -> Screen {
    Screen::after(
        "bath",
        200,
        &["note lid closed"],
        &["kind = 'open', input = 'bath', at = '190s'"],
    )
}

#[test]
fn the_screens_at_the_smallest_size() {
    let mut screen = troubled_bath();
    for (name, keys) in [
        ("overview", "1"),
        ("loops", "2"),
        ("wire", "4"),
        ("events", "5"),
        ("help", "?"),
        ("refusal", "12s999\r"),
    ] {
        insta::assert_snapshot!(name, screen.show(keys, 80, 24));
    }
    insta::assert_snapshot!(
        "curve",
        Screen::after("cheese-vat", 900, &["set start on"], &[]).show("3↓↓", 80, 24)
    );
    insta::assert_snapshot!(
        "program",
        Screen::after("cascade", 60, &[], &[]).show("3", 80, 24)
    );
}

#[test]
fn a_large_rig_scrolled_back_in_a_replay() {
    let mut screen = Screen::after("lund-1973", 3000, &[], &[]);
    let (place, length) = (Duration::from_secs(1), Duration::from_secs(4));
    screen.feed.lock().playback = Some(Playback {
        place,
        length,
        speed: 64.0,
        is_paused: false,
        is_at_end: false,
        failure: None,
    });
    screen.app.is_replay = true;
    insta::assert_snapshot!(
        "large",
        screen.show(&format!("⇱+++{}", "←".repeat(40)), 132, 43)
    );
}

#[test]
fn each_key_sends_its_command() {
    let mut screen = troubled_bath();
    for (keys, command) in [
        ("\r31\r", "set hold.setpoint 31"),
        ("↓↓↓\roff\r", "set stirrer 0"),
        ("2m", "manual hold"),
        ("o40\r", "set heater 40"),
        ("→→→\r2min\r", "set hold.ti 120"),
        ("a", "acknowledge"),
        ("ry", "regulators off"),
        ("i", "initialise"),
        ("xy", "start"),
        ("nhot!\r", "note hot!"),
        (":auto\r", "auto"),
        ("s3!", "safe"),
    ] {
        assert_eq!(
            screen.press(keys),
            Some(Effect::Send(command.parse().unwrap())),
            "{keys}"
        );
    }
    assert_eq!(
        [screen.press("q"), screen.press("n"), screen.press("qy")],
        [None, None, Some(Effect::Quit(StopReason::Operator))]
    );

    let mut vat = Screen::after("cheese-vat", 2, &[], &[]);
    assert_eq!(
        vat.press("3↓↓D"),
        Some(Effect::Send(Command::Remove("recipe.1.2".into())))
    );
    assert_eq!(
        vat.press("A45\r"),
        Some(Effect::Send("set recipe.1.5.value 45".parse().unwrap()))
    );
}

#[test]
fn the_history_keeps_a_spike_from_the_start_of_a_long_run_and_the_last_rows_whole() {
    use crate::analysis::envelope::{Sample, Stretch};
    let mut history = history::History::new(512);
    for row in 0..20_000 {
        history.push(
            row.into(),
            std::iter::once(Stretch::of(
                row.into(),
                Sample::Value(if row == 7 { 99.0 } else { 1.0 }),
            )),
        );
    }
    let points = |from, to| {
        history
            .between(0, from, to)
            .iter()
            .flat_map(Stretch::points)
            .collect::<Vec<_>>()
    };
    assert!(points(0.0, 100.0).contains(&(7.0, 99.0)) && points(0.0, 20_000.0).len() < 200);
    assert_eq!(points(19_990.0, 20_000.0).len(), 10);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 60, ..crate::testing::seeded() })]
    #[test]
    fn no_keys_and_no_size_panic(
        name in prop::sample::select(crate::source::Shelf::Rigs.names()),
        scans in 0..4_u64,
        keys in prop::collection::vec("[1-5↓↑←→⇱\r +=.:?AaDmnosqwé界-]{1,6}", 12),
        (width, height) in (0..140_u16, 0..40_u16),
    ) {
        let mut screen = Screen::after(name, scans, &[], &[]);
        keys.iter().for_each(|keys| drop([screen.show(keys, width, height), screen.show("", 60, 16)]));
    }
}
