//! The tables `[alarm.NAME]`, and what each one trips.

use super::loops::{USUAL_HOLD_SCANS, read_hold_scans};
use super::named;
use crate::regulator::alarm::{Condition, Watch};
use crate::scan::Plan;
use crate::scan::plan::{Guard, Loop};
use crate::signal::{Role, SignalId};
use crate::source::{Result, Section, Value, suggest};

pub fn read(root: &Section, plan: &mut Plan) -> Result<()> {
    for (name, table) in named(root, "alarm")? {
        let (input, watch) = (
            plan.signals.named(table.required("input")?)?,
            Watch::read(table, &plan.signals)?,
        );
        let measuring: Vec<&Loop> = plan
            .loops
            .iter()
            .filter(|each| each.wiring.measurement == Some(input))
            .collect();
        let mut trips: Vec<SignalId> = match (table.value("trips"), &watch) {
            (Some(list), _) => list
                .items()
                .iter()
                .map(|item| tripped_by_name(item, plan))
                .collect::<Result<Vec<_>>>()?
                .concat(),
            (None, Watch::Runaway(runaway)) => vec![runaway.output],
            (None, _) if measuring.is_empty() => {
                plan.outputs.iter().map(|output| output.signal).collect()
            }
            (None, _) => measuring
                .iter()
                .flat_map(|each| &each.wiring.outputs)
                .copied()
                .collect(),
        };
        add_loops_below(&mut trips, plan);
        if table.has("trips") && !watch.can_be_severe() {
            let error = table.key_error(
                "trips",
                "`low` and `high` only warn, so this alarm would never trip",
            );
            return Err(error.help("add `low_low` or `high_high`"));
        }
        let cured = cured_by(&trips, &measuring, plan);
        let hold_scans = read_hold_scans(table)?
            .or(measuring.iter().map(|each| each.hold_scans).max())
            .unwrap_or(USUAL_HOLD_SCANS);
        table.finish()?;
        plan.guards.push(Guard {
            name: name.into(),
            input,
            watch,
            trips,
            cured,
            hold_scans,
        });
    }
    Ok(())
}

/// Only the loops that measure an input tell which way their outputs push it.
fn cured_by(trips: &[SignalId], measuring: &[&Loop], plan: &Plan) -> Option<Condition> {
    let all_push = |down: bool| {
        let loops = measuring.iter().filter(|each| each.wiring.cools == down);
        let mut outputs = loops
            .flat_map(|each| &each.wiring.outputs)
            .copied()
            .collect();
        add_loops_below(&mut outputs, plan);
        trips.iter().all(|signal| outputs.contains(signal))
    };
    all_push(false)
        .then_some(Condition::LowLow)
        .or(all_push(true).then_some(Condition::HighHigh))
}

/// A regulator's outputs, or one output.
fn tripped_by_name(value: &Value, plan: &Plan) -> Result<Vec<SignalId>> {
    let name: &str = value.to()?;
    let of_regulator = plan
        .loops
        .iter()
        .find(|each| each.name == name)
        .map(|each| each.wiring.outputs.clone());
    let output = plan
        .signals
        .find(name)
        .filter(|signal| plan.signals[*signal].role == Role::Output);
    of_regulator
        .or(output.map(|signal| vec![signal]))
        .ok_or_else(|| {
            let outputs = plan
                .outputs
                .iter()
                .map(|output| plan.signals[output.signal].name.as_str());
            let remedy = suggest(
                name,
                plan.loops
                    .iter()
                    .map(|each| each.name.as_str())
                    .chain(outputs),
            );
            value
                .error(format!("there is no regulator or output `{name}`"))
                .help(remedy)
        })
}

/// Tripping the outer loop of a cascade must reach the heater at its end.
fn add_loops_below(trips: &mut Vec<SignalId>, plan: &Plan) {
    let mut next = 0;
    while let Some(&signal) = trips.get(next) {
        for output in plan
            .loops
            .iter()
            .filter(|each| each.wiring.setpoint == Some(signal))
            .flat_map(|each| &each.wiring.outputs)
        {
            if !trips.contains(output) {
                trips.push(*output);
            }
        }
        next += 1;
    }
}
