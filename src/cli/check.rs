use std::path::Path;

use anyhow::Result;

use super::RigArguments;
use super::output::{columns, counted, say, tell};
use crate::protocol;
use crate::rig::Rig;
use crate::scan::plan::LoopPlan;
use crate::scan::{DeviceId, Plan};
use crate::signal::SignalId;
use crate::signal::time::show_duration;
use crate::source::{Files, Section, Shelf};

/// Validate a rig or a protocol, and show its channels and the shortest period that its lines allow
#[derive(clap::Args)]
#[command(after_help = "Example:\n  alio check lund-1973")]
pub struct Arguments {
    #[command(flatten)]
    rig: RigArguments,
}

pub fn run(arguments: Arguments) -> Result<()> {
    if let Some(protocol) = as_protocol(&arguments.rig.rig) {
        let examples = counted(protocol::check(&protocol)? as u64, "example exchange");
        for warning in protocol::rehearse(&protocol)? {
            tell(warning);
        }
        return Ok(say(format!(
            "{} is a valid protocol, with {examples}.",
            protocol.source().name
        ))?);
    }
    let rig = arguments.rig.load()?;
    let examples = rig.check_examples()?;
    let warnings = rig.check_ports()?;
    say(describe(&rig))?;
    rig.files.notes.iter().try_for_each(say)?;
    if examples > 0 {
        say(format!(
            "Its protocols agree with their {}.",
            counted(examples as u64, "example exchange")
        ))?;
    }
    for warning in [warnings, rig.check_instruments(), rig.check_protection()].concat() {
        tell(warning);
    }
    Ok(())
}

/// A protocol file can be checked before there is a rig for it.
fn as_protocol(path: &Path) -> Option<Section> {
    let files = Files::open(path, Shelf::Rigs)
        .or_else(|_| Files::open(path, Shelf::Protocols))
        .ok()?;
    Section::parse(files.main()).ok().filter(|root| {
        ["family", "read", "write", "line"]
            .iter()
            .any(|key| root.has(key))
            && !root.has("scan")
    })
}

fn describe(rig: &Rig) -> String {
    let plan = &*rig.plan;
    let instruments = plan.devices.iter().map(|device| {
        let (timing, link) = (device.instrument.timing(), device.instrument.link());
        let times = format!(
            "reads in {}, writes in {}{}",
            show_duration(timing.read),
            show_duration(timing.write),
            device.period.map_or(String::new(), |period| format!(
                ", every {}",
                show_duration(period)
            ))
        );
        [
            device.name.clone(),
            device.protocol.clone(),
            rig.addresses[device.port].to_string(),
            link.to_string(),
            times,
        ]
    });
    let channel = |signal: SignalId, device: DeviceId, label: &str, note: String| {
        [
            plan.signals[signal].heading(),
            plan.devices[device].name.clone(),
            format!("channel {label}"),
            note,
        ]
    };
    let inputs = plan.inputs.iter().map(|input| {
        channel(
            input.signal,
            input.device,
            &input.label,
            span(plan, input.signal),
        )
    });
    let outputs = plan.outputs.iter().map(|output| {
        let signal = &plan.signals[output.signal];
        let safe = signal
            .safe
            .map_or("left as it is".into(), |safe| format!("safe at {safe}"));
        channel(
            output.signal,
            output.device,
            &output.label,
            if signal.logic {
                safe
            } else {
                format!("{}, {safe}", span(plan, output.signal))
            },
        )
    });
    let guards = plan.outputs.indices().map(|id| {
        let guards = rig.guards_of(id);
        [
            plan.output_name(id).into(),
            if guards.is_empty() {
                "nothing".into()
            } else {
                guards.join(", ")
            },
        ]
    });
    let alarms = plan.guards.iter().map(|guard| {
        let trips = if guard.watch.can_be_severe() {
            format!("trips {}", names(plan, &guard.trips))
        } else {
            "warns".into()
        };
        [
            guard.name.clone(),
            format!("watches {}", plan.signals[guard.input].name),
            trips,
        ]
    });
    let computed = plan.computed.iter().enumerate().map(|(at, each)| {
        let when = if plan.late_formulas.contains(&at) {
            "after the outputs"
        } else {
            "before the alarms"
        };
        let operands: Vec<SignalId> = each.operands().collect();
        [
            plan.signals[each.signal].heading(),
            when.into(),
            format!("from {}", names(plan, &operands)),
        ]
    });
    let tables = [
        ("Instruments", columns(instruments)),
        ("Inputs", columns(inputs)),
        ("Outputs", columns(outputs)),
        (
            "Regulators",
            columns(plan.loops.iter().map(|each| regulator(plan, each))),
        ),
        ("Computed", columns(computed)),
        ("Alarms", columns(alarms)),
        ("What makes each output safe", columns(guards)),
    ];
    let tables: String = tables
        .iter()
        .filter(|(_, rows)| !rows.is_empty())
        .map(|(title, rows)| format!("{title}\n{rows}\n"))
        .collect();
    let [shortest, period] = [plan.shortest_period(), plan.period].map(show_duration);
    format!(
        "{} is a valid rig.\n{tables}The shortest period is {shortest}. The rig's period is {period}.",
        rig.files.main().name
    )
}

fn regulator(plan: &Plan, each: &LoopPlan) -> [String; 4] {
    let inputs = each
        .wiring
        .measurement
        .as_ref()
        .map_or(&each.wiring.inputs[..], std::slice::from_ref);
    let standby = if each.standby { ", on standby" } else { "" };
    let wiring = format!(
        "{} -> {}{standby}",
        names(plan, inputs),
        names(plan, &each.wiring.outputs)
    );
    [
        each.name.clone(),
        each.kind.into(),
        each.turn.describe(plan.dividers),
        wiring,
    ]
}

fn names(plan: &Plan, signals: &[SignalId]) -> String {
    signals
        .iter()
        .map(|signal| plan.signals[*signal].name.as_str())
        .collect::<Vec<_>>()
        .join(", ")
}

fn span(plan: &Plan, signal: SignalId) -> String {
    let ends = plan.signals[signal]
        .span
        .map(|span| span.map(|end| crate::signal::number::brief(end, 4)));
    ends.map_or(String::new(), |[low, high]| format!("{low} to {high}"))
}
