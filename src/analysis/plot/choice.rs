//! Which signals a live chart shows until its watcher chooses.

use crate::scan::Plan;
use crate::signal::{SignalId, SignalRole};

const MOST_CHOSEN: usize = 4;

/// For each signal, whether it is among the first measurements and outputs of the loops, or a setpoint of those.
pub fn first_plotted(plan: &Plan) -> Vec<bool> {
    let signals = &plan.signals;
    let in_service = plan.loops.iter().filter(|each| !each.standby);
    let mut first: Vec<SignalId> = in_service
        .flat_map(|each| each.wiring.measurement.iter().chain(&each.wiring.outputs))
        .copied()
        .filter(|id| {
            matches!(signals[*id].role, SignalRole::Input | SignalRole::Output)
                || plan.computed.iter().any(|each| each.signal == *id)
        })
        .collect();
    let has_loops = !first.is_empty();
    // A program does not say which of its inputs it regulates.
    if first
        .iter()
        .all(|id| signals[*id].role == SignalRole::Output)
    {
        first.splice(
            ..0,
            plan.inputs
                .iter()
                .map(|input| input.signal)
                .take(if has_loops {
                    MOST_CHOSEN - 1
                } else {
                    usize::MAX
                }),
        );
    }
    if !has_loops {
        first.extend(plan.outputs.iter().map(|output| output.signal));
    }
    first.sort_by_key(|id| signals[*id].logic);
    let analog = first.iter().filter(|id| !signals[**id].logic).count();
    first.truncate(analog.clamp(1, MOST_CHOSEN));
    signals
        .iter()
        .map(|(id, signal)| {
            first.contains(&id) || signal.aims_at.is_some_and(|aim| first.contains(&aim))
        })
        .collect()
}
