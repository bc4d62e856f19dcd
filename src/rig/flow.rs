//! Follows signals through a rig: up from its guards to what they depend on, and down from a trip to the outputs.

use crate::scan::Plan;
use crate::scan::plan::{Computation, Computed, LoopPlan, Turn};
use crate::signal::{SignalId, SignalRole};
use index_vec::IndexVec;

/// Decides which regulators run in every scan and every mode, and in what order. The guards must be in the plan.
pub fn arrange(plan: &mut Plan) {
    let gates = plan
        .outputs
        .iter()
        .flat_map(|output| &output.gates)
        .copied();
    let for_gates = upstream(plan, gates.collect(), |_| true);
    let measured = plan.loops.iter().filter_map(|each| each.wiring.measurement);
    let watched = plan.guards.iter().map(|guard| guard.input).chain(measured);
    // What a controller decides is true for as long as it stands, but what a program computes grows old.
    let for_alarms = upstream(plan, watched.collect(), |each| each.wiring.is_program);
    let read: Vec<SignalId> = plan
        .loops
        .iter()
        .flat_map(|each| &each.wiring.inputs)
        .copied()
        .chain(plan.computed.iter().flat_map(Computed::operands))
        .collect();
    for each in &mut plan.loops {
        let wiring = &each.wiring;
        let is_published = |signal: &SignalId| plan.signals[*signal].role == SignalRole::Derived;
        let is_needed = |signal: &SignalId| {
            for_gates.contains(signal) || wiring.is_program && for_alarms.contains(signal)
        };
        let outputs = || wiring.outputs.iter().copied();
        each.feeds_a_gate = outputs().any(|output| for_gates.contains(&output));
        each.yields = outputs()
            .filter(|output| !is_published(output) && !is_needed(output))
            .collect();
        if outputs().any(|output| is_needed(&output)) {
            each.turn = Turn::BeforeAlarms;
        } else if wiring.is_program && each.yields.is_empty() {
            each.turn = Turn::EveryScan;
        }
        let is_read = wiring.is_program
            && outputs().any(|output| is_published(&output) && read.contains(&output));
        each.always_runs = is_read || !matches!(each.turn, Turn::Divided(_));
    }
    while let Some(id) = plan
        .loops
        .position(|each| each.turn == Turn::EveryScan && !follows_a_controller(each, plan))
    {
        plan.loops[id].turn = Turn::BeforeAlarms;
    }
    plan.computations = in_dependency_order(plan);
    let inputs = plan
        .loops
        .iter()
        .flat_map(|each| each.wiring.inputs.iter().chain(&each.wiring.start));
    let gates = plan.outputs.iter().flat_map(|output| &output.gates);
    let compared = plan.comparisons.iter().map(|each| &each.input);
    let watched = plan.guards.iter().map(|guard| &guard.input);
    let needed = upstream(
        plan,
        inputs
            .chain(gates)
            .chain(compared)
            .chain(watched)
            .copied()
            .collect(),
        |_| false,
    );
    put_off_formulas(plan, |signal| !needed.contains(&signal));
}

/// For rows whose outputs are known from elsewhere, and only at their end: no regulator runs, and no alarm is checked.
pub fn without_regulators(plan: &Plan) -> Plan {
    let mut plan = Plan {
        loops: IndexVec::new(),
        guards: IndexVec::new(),
        late_formulas: Vec::new(),
        ..plan.clone()
    };
    plan.computations = in_dependency_order(&plan);
    put_off_formulas(&mut plan, |_| true);
    plan
}

/// A formula of what the regulators decide must wait for them, or its cell would be a row behind theirs.
fn put_off_formulas(plan: &mut Plan, may_wait: impl Fn(SignalId) -> bool) {
    let mut is_ready: Vec<bool> = plan
        .signals
        .iter()
        .map(|(_, signal)| signal.role == SignalRole::Input)
        .collect();
    for computation in std::mem::take(&mut plan.computations) {
        match computation {
            Computation::Comparison(at) => is_ready[plan.comparisons[at].signal.0] = true,
            Computation::Formula(at) => {
                let computed = &plan.computed[at];
                if may_wait(computed.signal)
                    && !computed.operands().all(|operand| is_ready[operand.0])
                {
                    plan.late_formulas.push(at);
                    continue;
                }
                is_ready[computed.signal.0] = true;
            }
            Computation::Regulator(_) => {}
        }
        plan.computations.push(computation);
    }
}

/// Whether it reads what a regulator that runs after the alarms has decided.
fn follows_a_controller(each: &LoopPlan, plan: &Plan) -> bool {
    let later = plan
        .loops
        .iter()
        .filter(|other| other.turn != Turn::BeforeAlarms && other.name != each.name);
    let mut decided =
        later.flat_map(|other| other.wiring.outputs.iter().chain(&other.wiring.setpoint));
    decided.any(|signal| each.wiring.inputs.contains(signal))
}

/// The computed signals among `signals`, and all that they are computed from. Outputs and setpoints end the search.
fn upstream(
    plan: &Plan,
    mut signals: Vec<SignalId>,
    counts: impl Fn(&LoopPlan) -> bool,
) -> Vec<SignalId> {
    let mut found = Vec::new();
    while let Some(id) = signals.pop() {
        let signal = &plan.signals[id];
        if found.contains(&id)
            || signal.role == SignalRole::Output
            || signal.aims_at.is_some()
            || signal.may_idle
        {
            continue;
        }
        found.push(id);
        let producers = plan
            .loops
            .iter()
            .filter(|each| each.wiring.outputs.contains(&id) && counts(each));
        signals.extend(plan.operands_of(id));
        signals.extend(producers.flat_map(|each| &each.wiring.inputs));
    }
    found
}

/// In a circle, one goes first, and reads the values of the scan before.
fn in_dependency_order(plan: &Plan) -> Vec<Computation> {
    let operands: Vec<Vec<SignalId>> = plan
        .computed
        .iter()
        .map(|each| each.operands().collect())
        .collect();
    let formulas = (plan.computed.iter().enumerate()).map(|(at, each)| {
        (
            Computation::Formula(at),
            &operands[at][..],
            std::slice::from_ref(&each.signal),
        )
    });
    let comparisons = plan.comparisons.iter().enumerate().map(|(at, each)| {
        (
            Computation::Comparison(at),
            std::slice::from_ref(&each.input),
            std::slice::from_ref(&each.signal),
        )
    });
    let early = plan
        .loops
        .iter_enumerated()
        .filter(|(_, each)| each.turn == Turn::BeforeAlarms);
    let regulators = early.map(|(id, each)| {
        (
            Computation::Regulator(id),
            &each.wiring.inputs[..],
            &each.wiring.outputs[..],
        )
    });
    let all: Vec<_> = comparisons.chain(formulas).chain(regulators).collect();
    let mut producers = vec![Vec::new(); plan.signals.len()];
    for (at, (_, _, outputs)) in all.iter().enumerate() {
        for output in *outputs {
            producers[output.0].push(at);
        }
    }
    let mut order = Vec::new();
    let mut is_placed = vec![false; all.len()];
    loop {
        let waiting = (0..all.len()).filter(|at| !is_placed[*at]);
        let is_ready = |at: &usize| {
            let mut sources = all[*at].1.iter().flat_map(|input| &producers[input.0]);
            sources.all(|source| is_placed[*source] || source == at)
        };
        // Without formulas, the first in the file goes first. With them, a regulator must: a circle always has one.
        let breaks_circle = |at: &usize| {
            plan.computed.is_empty() || matches!(all[*at].0, Computation::Regulator(_))
        };
        let in_circle = || {
            waiting
                .clone()
                .find(breaks_circle)
                .or(waiting.clone().next())
        };
        let Some(next) = waiting.clone().find(is_ready).or_else(in_circle) else {
            return order;
        };
        is_placed[next] = true;
        order.push(all[next].0);
    }
}

/// `signals`, and all that is computed from them, regulated by them or gated by them.
/// From a physical output it goes on only to formulas and regulators. What that output gates follows its safe value anyway.
pub fn downstream(plan: &Plan, signals: Vec<SignalId>) -> Vec<SignalId> {
    // Each with whether it is a physical output, or only computed from one.
    let mut waiting: Vec<(SignalId, bool)> =
        signals.into_iter().rev().map(|id| (id, false)).collect();
    let (mut seen, mut found) = (Vec::new(), Vec::new());
    while let Some((id, follows_an_output)) = waiting.pop() {
        let is_physical = follows_an_output || plan.signals[id].role == SignalRole::Output;
        if seen.contains(&(id, is_physical)) {
            continue;
        }
        seen.push((id, is_physical));
        if !found.contains(&id) {
            found.push(id);
        }
        waiting.extend(computed_from(plan, id).map(|next| (next, is_physical)));
        if !is_physical {
            waiting.extend(switched_by(plan, id).map(|next| (next, false)));
        }
        let followers = loops_reading(plan, id).filter(|each| !(is_physical && each.is_interlock));
        waiting.extend(
            followers
                .flat_map(|each| &each.wiring.outputs)
                .map(|next| (*next, false)),
        );
    }
    found
}

fn computed_from(plan: &Plan, id: SignalId) -> impl Iterator<Item = SignalId> {
    let formulas = plan
        .computed
        .iter()
        .filter(move |each| each.formula.operands().contains(&id.0));
    formulas.map(|each| each.signal)
}

/// The outputs that it gates, and the thresholds on it.
fn switched_by(plan: &Plan, id: SignalId) -> impl Iterator<Item = SignalId> {
    let gated = plan
        .outputs
        .iter()
        .filter(move |output| output.gates.contains(&id));
    let thresholds = plan.comparisons.iter().filter(move |each| each.input == id);
    gated
        .map(|output| output.signal)
        .chain(thresholds.map(|each| each.signal))
}

fn loops_reading(plan: &Plan, id: SignalId) -> impl Iterator<Item = &LoopPlan> {
    plan.loops
        .iter()
        .filter(move |each| each.wiring.inputs.contains(&id) || each.wiring.setpoint == Some(id))
}

/// The signals that a formula is computed from, by however many steps.
pub fn sources_of(plan: &Plan, signal: SignalId) -> Vec<SignalId> {
    let is_computed = plan.computed.iter().any(|each| each.signal == signal);
    upstream(plan, Vec::from_iter(is_computed.then_some(signal)), |_| {
        false
    })
}
