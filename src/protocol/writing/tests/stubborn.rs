//! Instruments that do not take a value, and whose read-back could pass for one that does.

use super::device::{Device, Manner, SETTING};
use super::{TICK, writer};
use crate::protocol::{Delivery, DriverStep, Job, JobData, Recollection, Target};
use crate::signal::{Fault, Time};

const REFUSED: Delivery = Delivery::Failed(Fault::NOT_TAKEN);

/// What becomes of each tick's write, given the value that is wanted and the one that the instrument shows.
fn deliveries(ticks: impl IntoIterator<Item = (f64, f64)>) -> Vec<Delivery> {
    let (mut writer, mut device, mut now) =
        (writer(), Device::new(Manner::Ignoring, 0.0), Time::ZERO);
    let write = |(wanted, shown)| {
        let mut work = JobData::new(0, 2);
        work.outputs[SETTING] = Target {
            is_safe: wanted == 0.0,
            ..Target::of(wanted)
        };
        device.set_at_panel(SETTING, shown);
        writer.start(Job::Write, &mut device);
        assert_eq!(
            writer.next(&mut device, &mut Vec::new(), &mut work, now),
            DriverStep::Done
        );
        now = now + TICK;
        work.outputs[SETTING].delivery
    };
    ticks.into_iter().map(write).collect()
}

#[test]
fn a_limit_at_a_round_number_is_not_taken_for_rounding() {
    let found = deliveries([(1.9, 0.5), (1.9, 1.0), (1.9, 1.0), (1.9, 1.0)]);
    assert!(!found.contains(&Delivery::Confirmed));
    assert_eq!(found[3], REFUSED);
}

#[test]
fn a_safe_value_that_only_creeps_nearer_is_refused_after_20_s() {
    let found = deliveries((0..=20).map(|tick| (0.0, 50.0 - 0.01 * f64::from(tick))));
    assert_eq!(
        found.iter().position(|delivery| *delivery == REFUSED),
        Some(20)
    );
}

#[test]
fn a_late_instrument_counts_as_following_only_while_it_moves() {
    let found = deliveries([(10.0, 0.0), (20.0, 10.0), (80.0, 20.0), (80.0, 20.0)]);
    let on_its_way = |is_expected| Delivery::OnItsWay { is_expected };
    assert_eq!(found[2..], [on_its_way(true), on_its_way(false)]);
}

#[test]
fn after_a_crash_an_output_trips_if_it_has_fallen_most_of_the_way_to_safe() {
    let trips = |found| {
        let (mut writer, mut device, mut work) = (
            writer(),
            Device::new(Manner::Late, found),
            JobData::new(0, 2),
        );
        writer.recall(
            SETTING,
            Recollection {
                value: None,
                may_have_changed: true,
                on_at: Some(50.0),
                was_set: true,
            },
        );
        work.outputs[SETTING] = Target::of(50.0);
        writer.start(Job::Write, &mut device);
        writer.next(&mut device, &mut Vec::new(), &mut work, Time::ZERO);
        matches!(work.outputs[SETTING].delivery, Delivery::Tripped(_))
    };
    assert_eq!(
        [0.0, 5.0, 45.0, 60.0].map(trips),
        [true, true, false, false]
    );
}
