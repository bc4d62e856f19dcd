//! No wrong number: a zone's cells against its plant's closed form.

use super::Scene;
use crate::campaign::rules::TRUE_VALUES;
use crate::campaign::trial::Zone;
use crate::campaign::trial::instruments::Feature;
use crate::scan::Row;

pub fn check(zone: &Zone, row: &Row, scene: &mut Scene) {
    let (trial, began) = (scene.trial, row.stamp.elapsed.as_secs_f64());
    let profile = trial.profile(zone.sensor);
    let has_value = scene.cell(row, &zone.name("y")).is_some();
    scene.count(if has_value { "values" } else { "empty cells" });

    // A talker's line may be as old as its timeout, and may have been delayed on its way.
    let delay = if profile.has(Feature::Talks) {
        3.0 * trial.timeout
    } else {
        0.0
    };
    // With a period of its own, an instrument's values stand until its next are overdue.
    let own_period = Some(trial.period_of(zone.sensor)).filter(|own| *own > trial.period);
    let from = began - delay - own_period.map_or(0.0, |own| 2.0 * own);
    // A setting can be changed between its check and the reading.
    if scene
        .mishaps(zone.sensor.instrument, from)
        .any(|mishap| mishap.kind == "state")
    {
        return;
    }
    let turns = zone
        .loads
        .iter()
        .map(|(at, _)| *at)
        .filter(|at| (from..scene.now).contains(at));
    let truths: Vec<f64> = turns
        .chain([from, scene.now])
        .map(|at| zone.truth(at))
        .collect();
    let is_true = |value: f64| {
        truths
            .iter()
            .any(|truth| value >= truth - profile.tolerance)
            && truths
                .iter()
                .any(|truth| value <= truth + profile.tolerance)
    };
    for name in [zone.name("y"), zone.name("same"), zone.name("copy") + ".Y1"] {
        let value = scene.cell(row, &name);
        scene.require(value.is_none_or(is_true), TRUE_VALUES, || {
            format!("{name} is {value:?}, and the truth {truths:?}")
        });
    }
}
