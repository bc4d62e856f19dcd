//! The judge against a plain evaluation of the whole log.

use proptest::prelude::*;

use super::*;
use crate::scenario::ScenarioScope;
use crate::scenario::expectation::Expectation;
use crate::scenario::steps::Timeline;
use crate::scenario::watch::{Sampler, Sight};
use crate::signal::Fault;
use crate::testing::{one_loop, seeded, table};

const SECONDS: usize = 12;

/// One value of `y` a second, and of the setpoint.
type Samples = Vec<[Reading; 2]>;

fn log() -> impl Strategy<Value = Samples> {
    let cell = || prop_oneof![12 => (0..4).prop_map(|value| Ok(f64::from(value))), 1 => Just(Err(Fault::TIMEOUT)), 1 => Just(Err(Fault::OPEN))];
    // Values that last for a while make claims that hold as common as those that fail.
    let stretches = prop::collection::vec(([cell(), cell()], 1..6_usize), SECONDS);
    stretches.prop_map(|all| {
        all.into_iter()
            .flat_map(|(row, length)| vec![row; length])
            .take(SECONDS)
            .collect()
    })
}

/// Whether the claim holds, as judged from the rows before `cut`.
fn judged(keys: &str, log: &Samples, cut: Option<usize>) -> Option<bool> {
    let plan = one_loop("period = '1s'", "").plan;
    let second = |count: usize| Duration::from_secs(count as u64);
    let setting = ScenarioScope {
        plan: &plan,
        duration: second(SECONDS),
        is_outside: false,
        gaps: Gaps::None,
    };
    let expectation = Expectation::read(
        &table(&keys.replace(", ", "\n")),
        setting,
        &Timeline::default(),
    )
    .unwrap();
    let mut watch = Sampler::new(&expectation.subject, &plan);
    let mut evidence = Evidence::new(expectation.claim, Duration::ZERO);
    for (at, [y, setpoint]) in log.iter().enumerate().take(cut.unwrap_or(SECONDS)) {
        let sight = Sight::Cells {
            read_at: second(at),
            cells: &[*y, Ok(0.0), *setpoint],
            actuators: &[None],
        };
        evidence.note(watch.look(sight, second(at), &plan).unwrap());
    }
    let (verdict, margin) = evidence.decide(cut.map(second))?;
    let holds = matches!(verdict, Verdict::Passed(_));
    assert!(
        margin.is_none_or(|margin| (margin.size() >= 0.0) == holds || margin.size().abs() < 1e-9),
        "{verdict:?} {margin:?}"
    );
    Some(holds)
}

/// Each claim, and whether it holds by the manual's words.
fn claims(log: &Samples, [from, by, until]: [usize; 3], gap: usize) -> Vec<(String, bool)> {
    let window = format!("from = '{from}s', until = '{until}s', gaps = '{gap}s'");
    let deadline = format!("from = '{from}s', by = '{by}s'");
    let column = |test: &dyn Fn(f64, Reading) -> Option<bool>| -> Vec<Option<bool>> {
        log.iter()
            .map(|[y, setpoint]| test(y.ok()?, *setpoint))
            .collect()
    };
    // The rows of the window, without the first `gap` of each stretch of missing ones.
    let counted = |cells: &[Option<bool>]| -> Vec<(usize, Option<bool>)> {
        let missing_so_far = |at: usize| {
            cells[from..=at]
                .iter()
                .rev()
                .take_while(|cell| cell.is_none())
                .count()
        };
        (from..until)
            .filter(|at| !(1..=gap).contains(&missing_so_far(*at)))
            .map(|at| (at, cells[at]))
            .collect()
    };
    let all_are = |rows: &[(usize, Option<bool>)], wanted| {
        !rows.is_empty() && rows.iter().all(|(_, cell)| *cell == Some(wanted))
    };
    let mut claims = Vec::new();
    for (band, cells) in [
        ("signal = 'y', above = 0.5", column(&|y, _| Some(y > 0.5))),
        (
            "signal = 'y', value = 'hold.setpoint', tolerance = 1",
            column(&|y, setpoint| Some((y - setpoint.ok()?).abs() <= 1.0)),
        ),
    ] {
        let rows = counted(&cells);
        let settles = rows.last().is_some_and(|(at, _)| *at >= by)
            && (0..rows.len()).any(|first| rows[first].0 <= by && all_are(&rows[first..], true));
        claims.extend([
            (
                format!("kind = 'always', {band}, {window}"),
                all_are(&rows, true),
            ),
            (
                format!("kind = 'never', {band}, {window}"),
                all_are(&rows, false),
            ),
            (
                format!("kind = 'settles', {band}, {window}, by = '{by}s'"),
                settles,
            ),
            (
                format!("kind = 'within', {band}, {deadline}"),
                cells[from..=by].contains(&Some(true)),
            ),
        ]);
    }
    let rows = counted(&column(&|_, _| Some(true)));
    let values: Vec<f64> = rows.iter().filter_map(|(at, _)| log[*at][0].ok()).collect();
    let arrives = values.contains(&2.0)
        && if values[0] <= 2.0 {
            !values.contains(&3.0)
        } else {
            values.iter().all(|value| *value >= 2.0)
        };
    let timeout = (from..=by).find(|at| log[*at][0] == Err(Fault::TIMEOUT));
    claims.extend([
        (format!("kind = 'overshoot', signal = 'y', target = 2, most = 0.5, {window}"), all_are(&rows, true) && arrives),
        (format!("kind = 'fault', signal = 'y', cause = 'timeout', {deadline}, cleared_by = '{until}s'"), timeout.is_some_and(|at| log[at..=until].iter().any(|[y, _]| y.is_ok()))),
        (format!("kind = 'never', fault = 'y', from = '{from}s'"), log[from..].iter().all(|[y, _]| y.is_ok())),
    ]);
    claims
}

fn times() -> impl Strategy<Value = [usize; 3]> {
    (0..4_usize, 0..4_usize, 1..5_usize)
        .prop_map(|(from, wait, rest)| [from, from + wait, from + wait + rest])
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 128, ..seeded() })]
    #[test]
    fn the_judge_agrees_with_a_plain_evaluation(log in log(), times in times(), gap in 0..3_usize, cut in 0..SECONDS) {
        for (keys, holds) in claims(&log, times, gap) {
            prop_assert_eq!(judged(&keys, &log, None), Some(holds), "{}", &keys);
            // What is decided from a part of the run is what the whole would have shown.
            prop_assert_ne!(judged(&keys, &log, Some(cut)), Some(!holds), "{}", &keys);
        }
    }
}
