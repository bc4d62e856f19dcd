//! The tables `[alarm.NAME]`, and what each one trips.

use super::flow::{downstream, sources_of};
use super::loops::{USUAL_HOLD_SCANS, read_hold_scans};
use super::named;
use crate::regulator::alarm::{AlarmRule, Condition};
use crate::scan::Plan;
use crate::scan::plan::{GuardPlan, LoopPlan};
use crate::signal::{SignalId, SignalRole};
use crate::source::{Result, Section, Value, suggest};

pub fn read(root: &Section, plan: &mut Plan) -> Result<()> {
    for (name, table) in named(root, "alarm")? {
        let input = plan.signals.named(table.required("input")?)?;
        let watch = AlarmRule::read(table, &plan.signals)?;
        let measuring: Vec<&LoopPlan> = plan
            .loops
            .iter()
            .filter(|each| each.wiring.measurement == Some(input))
            .collect();
        let named = match (table.value("trips"), &watch) {
            (Some(list), _) => {
                let each = list.items().iter().map(|item| tripped_by_name(item, plan));
                each.collect::<Result<Vec<_>>>()?.concat()
            }
            (None, AlarmRule::Runaway(runaway)) => vec![runaway.output],
            (None, _) => tripped_by_default(input, &watch, &measuring, plan),
        };
        if table.has("trips") && !watch.can_be_severe() {
            let error = table.key_error(
                "trips",
                "`low` and `high` only warn, so this alarm would never trip",
            );
            return Err(error.help("add `low_low` or `high_high`"));
        }
        let longest_hold = measuring.iter().map(|each| each.hold_scans).max();
        let guard = GuardPlan {
            name: name.into(),
            input,
            watch,
            trips: downstream(plan, named),
            cures: cures(&measuring, plan),
            hold_scans: read_hold_scans(table)?
                .or(longest_hold)
                .unwrap_or(USUAL_HOLD_SCANS),
        };
        table.finish()?;
        plan.guards.push(guard);
    }
    Ok(())
}

/// A trip passes through what is computed and what only the operator sets, and leaves those as they are.
/// The regulators must have been arranged.
pub fn spare_computed_signals(plan: &mut Plan) {
    for guard in &mut plan.guards {
        guard.trips.retain(|signal| {
            plan.signals[*signal].role == SignalRole::Output
                || plan.loops.iter().any(|each| each.yields.contains(signal))
        });
    }
}

/// All that the input has a say in, and for a formula all that its sources have. If nothing known can have driven it there, that is every output.
fn tripped_by_default(
    input: SignalId,
    watch: &AlarmRule,
    measuring: &[&LoopPlan],
    plan: &Plan,
) -> Vec<SignalId> {
    let has_no_heater =
        watch.catches_overheating() && measuring.iter().all(|each| each.wiring.cools);
    let mut signals = [vec![input], sources_of(plan, input)].concat();
    if measuring.is_empty() || has_no_heater {
        signals = plan.outputs.iter().map(|output| output.signal).collect();
    }
    signals.extend(measuring.iter().flat_map(|each| &each.wiring.outputs));
    signals
}

/// Only the loops that measure an input tell which way their outputs push it.
fn cures(measuring: &[&LoopPlan], plan: &Plan) -> Vec<(SignalId, Condition)> {
    let mut cures = Vec::new();
    for each in measuring {
        let condition = if each.wiring.cools {
            Condition::HighHigh
        } else {
            Condition::LowLow
        };
        let signals = downstream(plan, each.wiring.outputs.clone());
        cures.extend(signals.into_iter().map(|signal| (signal, condition)));
    }
    // What both heats and cools, as a valve that two loops share, may well be the cause.
    let heats = |signal| cures.contains(&(signal, Condition::LowLow));
    let is_sure = |(signal, condition): &(SignalId, Condition)| {
        *condition == Condition::LowLow || !heats(*signal)
    };
    cures.iter().copied().filter(is_sure).collect()
}

/// A regulator's outputs, or one output.
fn tripped_by_name(value: &Value, plan: &Plan) -> Result<Vec<SignalId>> {
    let name: &str = value.to()?;
    if let Some(regulator) = plan.loops.iter().find(|each| each.name == name) {
        return Ok(regulator.wiring.outputs.clone());
    }
    if let Some(output) = plan.output_named(name) {
        return Ok(vec![plan.outputs[output].signal]);
    }
    let regulators = plan.loops.iter().map(|each| each.name.as_str());
    let known = regulators.chain(plan.outputs.indices().map(|id| plan.output_name(id)));
    Err(value
        .error(format!("there is no regulator or output `{name}`"))
        .help(suggest(name, known)))
}
