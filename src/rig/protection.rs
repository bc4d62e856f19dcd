//! What guards each output, and where nothing does.

use super::Rig;
use super::flow::downstream;
use crate::scan::plan::GuardPlan;
use crate::scan::{OutputId, Plan};
use crate::source::Diagnostic;

/// The severe alarms that make it safe, be it through an output that it stands in for.
fn alarms_of(plan: &Plan, id: OutputId) -> impl Iterator<Item = &GuardPlan> {
    let reached = move |guard: &GuardPlan| {
        let mut outputs = plan.outputs[id].stands_in_for.iter().copied().chain([id]);
        outputs.any(|output| guard.trips.contains(&plan.outputs[output].signal))
    };
    plan.guards
        .iter()
        .filter(move |guard| guard.watch.can_be_severe() && reached(guard))
}

impl Rig {
    /// In words, all that can make an output safe without the operator.
    pub(crate) fn guards_of(&self, id: OutputId) -> Vec<String> {
        let plan = &*self.plan;
        let output = &plan.outputs[id];
        let alarms = alarms_of(plan, id).map(|guard| {
            format!(
                "alarm {} ({})",
                guard.name,
                guard.watch.severe_conditions().join(", ")
            )
        });
        let gates = output
            .gates
            .iter()
            .map(|gate| format!("gate {}", plan.signals[*gate].name));
        let measured = plan
            .inputs
            .iter()
            .map(|input| input.signal)
            .chain(plan.computed.iter().map(|each| each.signal));
        let sensors = measured.filter(|signal| {
            let mut readers = plan
                .loops
                .iter()
                .filter(|each| each.wiring.inputs.contains(signal));
            readers
                .any(|each| downstream(plan, each.wiring.outputs.clone()).contains(&output.signal))
        });
        let sensors = sensors.map(|signal| format!("a fault of {}", plan.signals[signal].name));
        let watchdog = plan.devices[output.device]
            .instrument
            .driver()
            .capabilities()
            .watchdog;
        let watchdog = watchdog.map(|_| "its instrument's watchdog".to_owned());
        alarms.chain(gates).chain(sensors).chain(watchdog).collect()
    }

    /// Warnings of outputs that could stay on with nothing to stop them.
    pub(crate) fn check_protection(&self) -> Vec<String> {
        let plan = &*self.plan;
        let mut warnings = Vec::new();
        for (id, output) in plan.outputs.iter_enumerated() {
            let name = plan.output_name(id);
            let heating = plan.loops.iter().find(|each| {
                let wiring = &each.wiring;
                let has_feedback = wiring.measurement.is_some()
                    || wiring
                        .outputs
                        .iter()
                        .any(|own| each.regulator.limits(*own).is_some());
                has_feedback
                    && !wiring.cools
                    && !each.feeds_a_gate
                    && downstream(plan, wiring.outputs.clone()).contains(&output.signal)
            });
            if let Some(each) = heating
                .filter(|_| !alarms_of(plan, id).any(|guard| guard.watch.catches_overheating()))
            {
                let warning = Diagnostic::new(format!(
                    "`{}` drives `{name}`, and no severe alarm would stop it overheating",
                    each.name
                ));
                warnings.push(warning.help("add an [alarm.…] with `high_high`, and one with kind = \"runaway\" for a sensor that comes loose"));
            }
            let stands_in = |other: &OutputId| plan.outputs[*other].stands_in_for.contains(&id);
            // Another setting's safe value is only a guess at switching off, if the protocol names a switch.
            let has_stand_in = match output.named_switch {
                Some(_) => output.switches.iter().any(stands_in),
                None => plan.outputs.indices().any(|other| stands_in(&other)),
            };
            if plan.signals[output.signal].safe.is_none() && !has_stand_in {
                let switch = output
                    .named_switch
                    .as_ref()
                    .map_or("the instrument's switch".into(), |label| {
                        format!("the channel `{label}`")
                    });
                let warning = Diagnostic::new(format!(
                    "`{name}` has safe = \"leave\", and no other output switches its instrument off"
                ));
                warnings
                    .push(warning.help(format!("add {switch} as an output, or give a safe value")));
            }
        }
        warnings.iter().map(Diagnostic::as_warning).collect()
    }
}
