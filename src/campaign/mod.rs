//! Random rigs, run through random faults, commands, stops and resumes, and held to the three promises.
//!
//! `trial` says what is tried, `dice` makes trials, and `play` runs one. `oracle` and `agreement` check the `rules`,
//! `reach` checks that no key stays outside, and `conformance` gives every instrument the same few trials.
//! This file goes through the seeds, and shrinks a trial that fails.

mod agreement;
mod conformance;
mod dice;
mod oracle;
mod play;
mod reach;
mod rules;
mod trial;

use std::collections::BTreeMap;
use std::env;

use oracle::Counts;
use play::{Breaches, play};
use rules::Rule;
use trial::Trial;

fn attempt(trial: &Trial, checks_pending: bool) -> (Breaches, Counts) {
    play(trial, tempfile::tempdir().unwrap().path(), checks_pending)
}

/// Takes away whatever the breach does not need, and leaves the rest where it can be run by hand.
fn shrink(mut trial: Trial, rule: Rule) -> String {
    let mut next = 0;
    while let Some(simpler) = trial.simplifications().into_iter().nth(next) {
        if attempt(&simpler, rule.is_pending).0.contains_key(&rule) {
            trial = simpler;
        } else {
            next += 1;
        }
    }
    let folder = tempfile::Builder::new()
        .prefix("alio-campaign-")
        .tempdir()
        .unwrap()
        .keep();
    let (breaches, _) = play(&trial, &folder, rule.is_pending);
    format!(
        "seed {}: \"{}\" fails: {}\n{}\nIts files and its run are in {}",
        trial.seed,
        rule.words,
        breaches[&rule],
        trial.summary(),
        folder.display()
    )
}

/// Plays trials from `first_seed` on, until that many scans have been made. It shrinks the first breaches of each rule.
fn campaign(first_seed: u64, scans: u64, checks_pending: bool) -> Counts {
    let most_shrunk = setting("ALIO_CAMPAIGN_SHRINKS").unwrap_or(2);
    let (mut counts, mut broken) = (Counts::new(), BTreeMap::<&str, u64>::new());
    for seed in first_seed.. {
        let trial = dice::roll(seed, checks_pending);
        let (breaches, own) = attempt(&trial, checks_pending);
        let only = env::var("ALIO_CAMPAIGN_RULE").unwrap_or_default();
        for rule in breaches
            .into_keys()
            .filter(|rule| only.split('|').any(|words| rule.words.contains(words)))
        {
            let times = broken.entry(rule.words).or_default();
            *times += 1;
            if *times <= most_shrunk {
                println!("{}", shrink(trial.clone(), rule));
            }
        }
        for (what, count) in own.into_iter().chain([("rigs", 1)]) {
            *counts.entry(what).or_default() += count;
        }
        if counts.get("scans").is_some_and(|made| *made >= scans) {
            break;
        }
    }
    println!("{counts:#?}");
    assert!(broken.is_empty(), "{broken:#?}");
    counts
}

fn setting(name: &str) -> Option<u64> {
    env::var(name).ok().map(|number| number.parse().unwrap())
}

#[test]
fn a_short_campaign_keeps_the_promises() {
    let counts = campaign(0, 20_000, false);
    for outcome in oracle::OUTCOMES {
        assert!(counts.contains_key(outcome), "no trial had this: {outcome}");
    }
}

#[test]
#[ignore = "takes minutes; docs/safety.md gives its command"]
fn a_long_campaign_keeps_the_promises() {
    let scans = setting("ALIO_CAMPAIGN_SCANS").unwrap_or(10_000_000);
    let first_seed = setting("ALIO_CAMPAIGN_SEED").unwrap_or(1_000_000);
    let checks_pending = env::var_os("ALIO_CAMPAIGN_PENDING").is_some();
    std::thread::scope(|scope| {
        for half in 0..2 {
            scope.spawn(move || campaign(first_seed + half * 1_000_000, scans / 2, checks_pending));
        }
    });
}
