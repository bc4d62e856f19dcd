//! The tables `[regulator.NAME]`, the outputs' gates, and who may drive what.

use super::named;
use crate::regulator::{KINDS, RegulatorSetup};
use crate::scan::Plan;
use crate::scan::plan::{LoopPlan, Priority, Turn};
use crate::signal::{SignalId, SignalRole};
use crate::source::{Files, Result, Section, Value};

pub const USUAL_HOLD_SCANS: u32 = 2;

pub fn read(root: &Section, plan: &mut Plan, files: &mut Files) -> Result<()> {
    let (tables, kinds) = (
        named(root, "regulator")?,
        KINDS.map(|(name, kind)| (name, (name, kind))),
    );
    for (name, table) in &tables {
        (table.required("kind")?.choice(&kinds)?.1.declare)(&mut RegulatorSetup {
            name,
            table,
            signals: &mut plan.signals,
            files,
        })?;
    }
    for (at, (_, table)) in root.named("output")?.into_iter().enumerate() {
        let gates = table.value("gate").map_or(&[][..], Value::items);
        plan.outputs[at].gates = gates
            .iter()
            .map(|gate| read_gate(gate, plan))
            .collect::<Result<_>>()?;
    }
    for (name, table) in tables {
        let (kind, how) = table.required("kind")?.choice(&kinds)?;
        let (regulator, wiring) = (how.build)(&mut RegulatorSetup {
            name,
            table,
            signals: &mut plan.signals,
            files,
        })?;
        let is_interlock = plan
            .outputs
            .iter()
            .flat_map(|output| &output.gates)
            .any(|gate| wiring.outputs.contains(gate));
        let new = LoopPlan {
            name: name.into(),
            kind,
            turn: Turn::Divided(
                table
                    .choice(
                        "priority",
                        &[("high", Priority::High), ("low", Priority::Low)],
                    )?
                    .unwrap_or(Priority::High),
            ),
            hold_scans: read_hold_scans(table)?.unwrap_or(if wiring.is_program {
                0
            } else {
                USUAL_HOLD_SCANS
            }),
            standby: table.or("standby", false)?,
            starts_manual: table
                .choice("mode", &[("auto", false), ("manual", true)])?
                .unwrap_or(false),
            is_interlock,
            // These follow from the whole rig.
            yields: Vec::new(),
            always_runs: false,
            feeds_a_gate: false,
            regulator,
            wiring,
        };
        table.finish()?;
        if new.is_interlock && new.starts_manual {
            return Err(table.error_at(
                "mode",
                "this drives a gate, and an interlock has no manual mode",
            ));
        }
        check_one_owner(&new, table, plan)?;
        plan.loops.push(new);
    }
    Ok(())
}

pub fn read_hold_scans(table: &Section) -> Result<Option<u32>> {
    table.with("hold_scans", |scans| scans.whole(0..=1_000_000))
}

fn read_gate(value: &Value, plan: &Plan) -> Result<SignalId> {
    let gate = plan.signals.named(value)?;
    if !plan.signals[gate].logic || plan.signals[gate].role == SignalRole::Output {
        return Err(value
            .error("a gate must be a logic input, a switch or a threshold")
            .help("compare an analog input in a [threshold.…]"));
    }
    Ok(gate)
}

/// Two regulators can share an output only if they take turns.
pub fn check_one_owner(new: &LoopPlan, table: &Section, plan: &Plan) -> Result<()> {
    let follows_a_curve = |each: &LoopPlan| {
        each.wiring
            .inputs
            .iter()
            .any(|input| plan.signals[*input].may_idle)
    };
    let rivals = plan.loops.iter().filter(|other| {
        other.standby == new.standby && !(follows_a_curve(other) && follows_a_curve(new))
    });
    for other in rivals {
        if let Some(shared) = new
            .wiring
            .outputs
            .iter()
            .find(|output| other.wiring.outputs.contains(output))
        {
            let error = table.error_at(
                "output",
                format!(
                    "`{}` already drives `{}`",
                    other.name, plan.signals[*shared].name
                ),
            );
            return Err(error.help(
                "an output has one owner at a time: to take over later, add standby = true",
            ));
        }
    }
    Ok(())
}
