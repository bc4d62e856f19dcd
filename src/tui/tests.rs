//! Snapshots of the screens, drawn from simulated runs.

use std::time::Duration;

use proptest::prelude::*;
use ratatui::Terminal;
use ratatui::backend::TestBackend;
use ratatui::crossterm::event::KeyCode;

use super::*;
use crate::hub::Feed;
use crate::observer::Observer;
use crate::record::WhenFull;
use crate::record::journal::Entry;
use crate::replay::Playback;
use crate::run::{Inbox, Options, Run, Speed};
use crate::scan::{Limit, Notice, OperatorCommand, Row, Stamp, Status};
use crate::signal::time::WallTime;

/// Passes a run on with a wall clock that is the same every time, and as if it were still going.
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
    fn entry(&mut self, now: crate::signal::Time, entry: Entry) {
        if entry != Entry::Mark(crate::scan::Mark::Stopping) {
            self.0.entry(now, entry);
        }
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

struct TestScreen {
    app: App,
    hub: Hub,
}

impl TestScreen {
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
        let hub = Hub::start(&rig.plan, None);
        Run::prepare(&rig, options).unwrap().simulate(
            Timeless(hub.feed(WhenFull::Wait)),
            Speed::Max,
            &Inbox::new(),
        );
        hub.settle();
        Self {
            app: App::new(&rig, Stance::Own),
            hub,
        }
    }

    /// Gives what the last key asked for.
    fn press(&mut self, keys: &str) -> Option<KeyAction> {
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
            self.app.press(code(key).into(), &self.hub.model())
        })
    }

    fn show(&mut self, keys: &str, width: u16, height: u16) -> String {
        self.press(keys);
        let mut terminal = Terminal::new(TestBackend::new(width, height)).unwrap();
        terminal
            .draw(|frame| panels::draw(frame, &self.app, &self.hub.model()))
            .unwrap();
        terminal.backend().to_string()
    }
}

fn troubled_bath() -> TestScreen {
    TestScreen::after(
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
        TestScreen::after("cheese-vat", 900, &["set start on"], &[]).show("3↓↓", 80, 24)
    );
    insta::assert_snapshot!(
        "program",
        TestScreen::after("cascade", 60, &[], &[]).show("3", 80, 24)
    );
}

#[test]
fn a_large_rig_scrolled_back_in_a_replay() {
    let mut screen = TestScreen::after("lund-1973", 3000, &[], &[]);
    let (place, length) = (Duration::from_secs(1), Duration::from_secs(4));
    screen.hub.model().playback = Some(Playback {
        place,
        length,
        speed: 64.0,
        is_paused: false,
        is_at_end: false,
        failure: None,
    });
    screen.app.stance = Stance::Replay;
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
            Some(KeyAction::Send(command.parse().unwrap())),
            "{keys}"
        );
    }
    assert_eq!(
        [screen.press("q"), screen.press("n"), screen.press("qy")],
        [None, None, Some(KeyAction::Quit(StopReason::Operator))]
    );

    let mut vat = TestScreen::after("cheese-vat", 2, &[], &[]);
    assert_eq!(
        vat.press("3↓↓D"),
        Some(KeyAction::Send(OperatorCommand::Remove(
            "recipe.1.2".into()
        )))
    );
    assert_eq!(
        vat.press("A45\r"),
        Some(KeyAction::Send("set recipe.1.5.value 45".parse().unwrap()))
    );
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
        let mut screen = TestScreen::after(name, scans, &[], &[]);
        keys.iter().for_each(|keys| drop([screen.show(keys, width, height), screen.show("", 60, 16)]));
    }
}

#[test]
fn a_damaged_model_from_another_process_is_refused_or_drawn_without_a_panic() {
    use crate::hub::News;
    let mut screen = TestScreen::after("cheese-vat", 3, &["set start on"], &[]);
    let whole = postcard::to_stdvec(&News::Model(screen.hub.model().clone().into())).unwrap();
    let (mut dice, mut drawn) = (fastrand::Rng::with_seed(1), 0);
    for _ in 0..150 {
        let mut bytes = whole.clone();
        bytes[dice.usize(..whole.len())] = dice
            .choice([0, 1, 0x7f, 0xff, dice.clone().u8(..)])
            .unwrap();
        if let Some(news) = postcard::from_bytes(&bytes)
            .ok()
            .filter(|news: &News| news.fits(&screen.app.plan))
        {
            screen.hub.tell(news);
            screen.hub.settle();
            for key in ["1", "2", "3", "4", "5"] {
                screen.show(key, 60, 16);
            }
            drawn += 1;
        }
    }
    assert!((1..150).contains(&drawn), "{drawn}");
}
