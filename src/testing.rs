//! Helpers that the unit tests share.

use proptest::test_runner::{Config, RngSeed};

use crate::source::{FromValue, Section, SourceFile};

/// Property tests try the same cases in every run.
pub fn seeded() -> Config {
    Config {
        rng_seed: RngSeed::Fixed(1973),
        failure_persistence: None,
        ..Config::default()
    }
}

#[track_caller]
pub fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!(
        (found - expected).abs() <= tolerance,
        "found {found}, expected {expected} ± {tolerance}"
    );
}

pub fn table(toml: &str) -> Section {
    Section::parse(&SourceFile::new("test.toml", toml)).unwrap_or_else(|error| panic!("{error}"))
}

/// Reads one TOML value.
pub fn setting<T: for<'a> FromValue<'a>>(toml: &str) -> T {
    table(&format!("setting = {toml}"))
        .need("setting")
        .unwrap_or_else(|error| panic!("{error}"))
}

/// Waits for another thread. The limit only keeps a broken build from hanging the tests.
#[track_caller]
pub fn wait_until(mut condition: impl FnMut() -> bool) {
    let began = std::time::Instant::now();
    while !condition() {
        assert!(began.elapsed().as_secs() < 90, "it never happened");
        std::thread::sleep(std::time::Duration::from_millis(5));
    }
}

/// A quick coupler with an input `y` on channel 1, and a loop that drives `u` toward a reading of 2 V.
pub fn one_loop(scan: &str, more: &str) -> crate::Rig {
    let text = format!(
        "[scan]\n{scan}\n[instrument.coupler]\nprotocol = 'hp-coupler'\nport = 'emulated'\nbaud = 115200\nconversion = '1ms'\n\
         [input.y]\nchannel = 1\n[output.u]\nchannel = 'analog1'\n\
         [regulator.hold]\nkind = 'pid'\ninput = 'y'\noutput = 'u'\nsetpoint = 2\ngain = 2.5\n{more}"
    );
    crate::Rig::from_toml(&text).unwrap_or_else(|error| panic!("{error}"))
}
