//! The task on its own, for what only a clock can do to it.

use super::*;
use crate::scan::{Notice, Row};
use crate::signal::time::WallTime;
use crate::testing::{assert_near, one_loop};

/// Each row's seconds, wall time and output.
#[derive(Default)]
struct Rows(Vec<(f64, String, f64)>);

impl Actions for Rows {
    fn send(&mut self, _port: PortId, _bytes: &[u8]) {}

    fn mark(&mut self, _mark: Mark) {}

    fn row(&mut self, row: &Row) {
        self.0.push((
            row.stamp.elapsed.as_secs_f64(),
            row.stamp.wall.to_string(),
            row.cells[1].unwrap_or(f64::NAN),
        ));
    }

    fn notice(&mut self, _notice: Notice) {}
}

/// A loop that integrates 0.25 V a second, with the first scan due.
fn started() -> (Task, Rows) {
    let (mut task, mut rows) = (
        Task::new(&one_loop("period = '1s'", "ti = '10s'").plan),
        Rows::default(),
    );
    [
        Event::Opened {
            port: PortId::new(0),
            is_socket: false,
        },
        Event::Start(Limit::default()),
    ]
    .into_iter()
    .for_each(|event| task.handle(Time::ZERO, event, &mut rows));
    (task, rows)
}

/// Wakes the task `late` after it asked, and answers if it then asks for a reading.
fn wake(task: &mut Task, rows: &mut Rows, late: f64) {
    let now = task.wake_at() + Duration::from_secs_f64(late);
    task.handle(now, Event::Tick, rows);
    if matches!(task.phase, ScanPhase::Reading { .. }) {
        task.handle(
            now + Duration::from_millis(5),
            Event::Received {
                port: PortId::new(0),
                bytes: b"01+01000,20\r\n",
            },
            rows,
        );
    }
}

#[test]
fn lateness_never_adds_up() {
    let (mut task, mut rows) = started();
    (0..1000).for_each(|_| wake(&mut task, &mut rows, 0.3));
    assert_near(rows.0[999].0, 999.3, 1e-6);
    assert_eq!(task.statistics().overruns, 0);
}

#[test]
fn after_a_stall_slots_are_skipped_and_the_sample_time_is_real_but_bounded() {
    let (mut task, mut rows) = started();
    [0.0, 1.7, 0.0, 3600.2, 0.0, 0.0]
        .into_iter()
        .for_each(|late| wake(&mut task, &mut rows, late));
    for ((seconds, _, output), (slot, integrated)) in
        rows.0
            .iter()
            .zip([(0.0, 1.0), (3.0, 4.0), (3605.0, 9.0), (3606.0, 10.0)])
    {
        assert_near(*seconds, slot, 1e-6);
        assert_near(*output, 2.5 + 0.25 * integrated, 0.01);
    }
    assert_eq!(
        (
            rows.0.len(),
            task.statistics().scans,
            task.statistics().overruns
        ),
        (4, 4, 2)
    );
}

#[test]
fn a_step_of_the_wall_clock_moves_only_the_time_column() {
    let (mut task, mut rows) = started();
    wake(&mut task, &mut rows, 0.0);
    task.handle(
        task.calendar().origin.unwrap() + Duration::from_millis(500),
        Event::Clock(WallTime::parse("2026-10-25T02:00:00+01:00").unwrap()),
        &mut rows,
    );
    wake(&mut task, &mut rows, 0.0);
    assert_eq!(
        (rows.0[1].0, rows.0[1].1.as_str()),
        (1.0, "2026-10-25T02:00:00.5+01:00")
    );
    assert_near(rows.0[1].2, 2.5 + 0.5, 0.01);
}

#[test]
fn a_long_sleep_makes_the_outputs_safe_and_a_short_one_does_not() {
    for (seconds, is_safe) in [(14, false), (15, true)] {
        let (mut task, mut rows) = started();
        wake(&mut task, &mut rows, 0.0);
        let slept = Duration::from_secs(seconds);
        let between_slots = task.wake_at() + (slept - Duration::from_millis(400));
        task.handle(between_slots, Event::Outage(slept), &mut rows);
        while rows.0.len() < 6 {
            wake(&mut task, &mut rows, 0.0);
        }
        assert!(if is_safe {
            rows.0[5].2 == 0.0
        } else {
            rows.0[5].2 > 2.5
        });
        assert!(
            task.status()
                .alarms
                .iter()
                .any(|alarm| alarm.name == "outage")
        );
    }
}
