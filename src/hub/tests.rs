use std::sync::mpsc;

use super::history::History;
use super::*;
use crate::analysis::envelope::Stretch;
use crate::observer::Observer;
use crate::rig::Rig;
use crate::run::{Inbox, Options, Run, Speed};
use crate::scan::{Calendar, Limit, Row};
use crate::signal::{Fault, Time};

#[test]
fn the_history_keeps_a_spike_from_the_start_of_a_long_run_and_the_last_rows_whole() {
    let mut history = History::new(512, Duration::from_secs(1));
    for row in 0..20_000 {
        let cells = [Ok(if row == 7 { 99.0 } else { 1.0 })];
        history.push(row.into(), &cells, &cells);
    }
    let points = |from, to| {
        history
            .between(0, from, to)
            .iter()
            .flatten()
            .flat_map(Stretch::points)
            .collect::<Vec<_>>()
    };
    assert!(points(0.0, 100.0).contains(&(7.0, 99.0)) && points(0.0, 20_000.0).len() < 200);
    assert_eq!(points(19_990.0, 20_000.0).len(), 10);
}

#[test]
fn a_watcher_that_holds_the_model_holds_up_no_scan_and_costs_no_row() {
    let rig = Rig::load("bath").unwrap();
    let hub = Hub::start(&rig.plan, None);
    let (mut feed, held) = (hub.feed(WhenFull::Drop), hub.model());
    let (rows, stamp) = (
        4 * MOST_BATCHES as u64,
        Calendar::default().stamp(Time::ZERO),
    );
    for scan in 0..rows {
        feed.row(&Row {
            scan,
            stamp,
            cells: &vec![Ok(1.0); rig.plan.signals.len()],
        });
    }
    drop((held, feed));
    hub.settle();
    assert_eq!(
        hub.model().history.latest(0, usize::MAX).count() as u64,
        rows
    );
}

#[test]
fn every_order_gets_its_own_answer_even_from_a_run_that_never_takes_it() {
    let (rig, inbox) = (Rig::load("bath").unwrap(), Inbox::new());
    let hub = Hub::start(&rig.plan, Some(inbox.controls.clone()));
    let ask = |text: &str| {
        let (reply, answer) = mpsc::channel();
        hub.order(
            "me",
            OrderKind::Command(text.parse().unwrap()),
            move |given| _ = reply.send(given),
        );
        answer
    };
    let early = [ask("set bath 1"), ask("set hold.setpoint 31")];
    let options = Options {
        limit: Limit {
            scans: Some(100),
            duration: None,
        },
        speed: Some(Speed::Max),
        ..Options::default()
    };
    Run::prepare(&rig, options)
        .unwrap()
        .simulate(hub.feed(WhenFull::Wait), Speed::Max, &inbox);
    let late = ask("safe");
    hub.end(&[]);
    let [refused, done] = early.map(|answer| answer.recv().unwrap());
    assert_eq!(
        refused,
        Err("`bath` is measured or worked out, and cannot be set".into())
    );
    assert_eq!(done, Ok("set hold.setpoint 31.0".into()));
    assert_eq!(
        [late.recv(), ask("safe").recv()],
        [Ok(Err(ENDED.into())), Ok(Err(ENDED.into()))]
    );
}

#[test]
fn the_history_has_only_what_was_read_and_no_line_across_an_outage() {
    let mut history = History::new(1, Duration::from_secs(1));
    for (seconds, cell) in [
        (0, Ok(1.0)),
        (1, Err(Fault::NOT_DUE)),
        (2, Ok(2.0)),
        (9, Ok(3.0)),
    ] {
        history.push(seconds.into(), &[cell], &[Ok(1.0)]);
    }
    let lines = crate::analysis::plot::lines(&history.between(0, 0.0, 9.0)[1], false);
    assert_eq!(lines, [vec![(0.0, 1.0), (2.0, 2.0)], vec![(9.0, 3.0)]]);
    assert!(
        history
            .latest(0, 4)
            .eq([Some(1.0), Some(2.0), None, Some(3.0)])
    );
}
