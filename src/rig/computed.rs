//! The tables `[computed.NAME]`. Their signals are declared early, so that regulators can name them, and their
//! formulas are compiled last, so that they can name any signal.

use super::named;
use super::unit::read_unit;
use crate::formula::{UnboundFormula, Usage};
use crate::scan::Plan;
use crate::scan::plan::Computed;
use crate::signal::number::Precision;
use crate::signal::{Signal, SignalId, SignalRole};
use crate::source::{Result, Section, Value};

pub fn declare(root: &Section, plan: &mut Plan) -> Result<()> {
    let tables = named(root, "computed")?;
    let drafts = tables
        .iter()
        .map(|(_, table)| UnboundFormula::read(table.required("formula")?));
    let drafts = drafts.collect::<Result<Vec<_>>>()?;
    let thresholds = root.named("threshold")?;
    let mut logic: Vec<&str> = thresholds.iter().map(|(name, _)| *name).collect();
    logic.extend(
        plan.signals
            .iter()
            .filter(|(_, signal)| signal.logic)
            .map(|(_, signal)| signal.name.as_str()),
    );
    // One that only copies another is logic if that is, wherever that stands in the file.
    let mut is_logic = vec![false; tables.len()];
    let mut is_settled = false;
    while !std::mem::replace(&mut is_settled, true) {
        for (at, (name, table)) in tables.iter().enumerate() {
            if !is_logic[at]
                && table.or("logic", drafts[at].is_logic(&|name| logic.contains(&name)))?
            {
                is_logic[at] = true;
                is_settled = false;
                logic.push(name);
            }
        }
    }
    for ((name, table), is_logic) in tables.into_iter().zip(is_logic) {
        let signal = if is_logic {
            Signal::logic(name, SignalRole::Derived)
        } else {
            let decimals = table.with("decimals", |decimals| decimals.whole(0..=12))?;
            Signal {
                precision: decimals.map_or(Precision::Full, |decimals| {
                    Precision::Decimals(decimals as u8)
                }),
                span: table.with("range", Value::interval)?,
                ..Signal::analog(name, read_unit(table, "")?, SignalRole::Derived)
            }
        };
        plan.signals.add(signal, table)?;
        table.finish()?;
    }
    Ok(())
}

pub fn compile(root: &Section, plan: &mut Plan) -> Result<()> {
    let tables = root.named("computed")?;
    let names: Vec<&str> = plan.signals.names().collect();
    for (name, table) in &tables {
        plan.computed.push(Computed {
            signal: plan.signals.find(name).unwrap_or(SignalId(0)),
            formula: UnboundFormula::read(table.required("formula")?)?
                .compile(&names, Usage::Scanned)?,
        });
    }
    for (computed, (_, table)) in plan.computed.iter().zip(tables) {
        if let Some(circle) = circle_through(computed.signal, plan) {
            let circle: Vec<&str> = circle.iter().map(|signal| names[signal.0]).collect();
            let error = table.error_at(
                "formula",
                format!("this is computed from itself: {}", circle.join(" needs ")),
            );
            return Err(error.help("for what builds up over time, use integral(…)"));
        }
    }
    Ok(())
}

/// The shortest way from a signal back to itself, through formulas and thresholds.
fn circle_through(first: SignalId, plan: &Plan) -> Option<Vec<SignalId>> {
    let mut needed_by = vec![None; plan.signals.len()];
    let mut waiting = std::collections::VecDeque::from([first]);
    while needed_by[first.0].is_none() {
        let signal = waiting.pop_front()?;
        for operand in plan.operands_of(signal) {
            if needed_by[operand.0].is_none() {
                needed_by[operand.0] = Some(signal);
                waiting.push_back(operand);
            }
        }
    }
    let earlier = |signal: &SignalId| needed_by[signal.0].filter(|_| *signal != first);
    let mut circle: Vec<_> = std::iter::successors(needed_by[first.0], earlier).collect();
    circle.reverse();
    circle.push(first);
    Some(circle)
}
