//! Helpers that the unit tests share.

use proptest::test_runner::{Config, RngSeed};

use crate::source::{FromValue, Section, Source};

/// Property tests try the same cases in every run.
pub fn seeded() -> Config {
    Config { rng_seed: RngSeed::Fixed(1973), failure_persistence: None, ..Config::default() }
}

#[track_caller]
pub fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!((found - expected).abs() <= tolerance, "found {found}, expected {expected} ± {tolerance}");
}

pub fn table(toml: &str) -> Section {
    Section::parse(&Source::new("test.toml", toml)).unwrap_or_else(|error| panic!("{error}"))
}

/// Reads one TOML value.
pub fn setting<T: for<'a> FromValue<'a>>(toml: &str) -> T {
    table(&format!("setting = {toml}")).need("setting").unwrap_or_else(|error| panic!("{error}"))
}
