//! The tables that define signals: inputs, outputs, switches and thresholds.

use std::time::Duration;

use super::instruments::InstrumentDraft;
use super::named;
use super::unit::read_unit;
use crate::protocol::Channel;
use crate::regulator::Threshold;
use crate::scan::plan::{Comparison, InputPlan, OutputPlan, Reference};
use crate::scan::{DeviceId, Plan};
use crate::sensor::{Conversion, Junction, Needs, SimulatedSensor};
use crate::signal::filter::Filter;
use crate::signal::number::{Precision, brief};
use crate::signal::time::nonzero;
use crate::signal::{CELSIUS, LinearMap, Signal, SignalId, SignalRole};
use crate::source::{Files, Result, Section, Value};

pub fn read(
    root: &Section,
    instruments: &mut [InstrumentDraft],
    plan: &mut Plan,
    files: &mut Files,
) -> Result<()> {
    let inputs = named(root, "input")?;
    let is_input = |word: &str| inputs.iter().any(|(name, _)| *name == word);
    let mut junctions = Vec::new();
    for (name, table) in &inputs {
        let conversion = Conversion::read(table, files)?;
        let junction = conversion.junction(table, is_input)?;
        let needs = conversion.needs(junction);
        read_input((name, table), (conversion, needs), instruments, plan, files)?;
        junctions.push(junction);
    }
    for (at, ((_, table), junction)) in inputs.iter().zip(junctions).enumerate() {
        plan.inputs[at].junction = junction
            .map(|junction| read_junction(junction, plan))
            .transpose()?;
        table.finish()?;
    }
    for (name, table) in named(root, "output")? {
        read_output(name, table, instruments, plan, files)?;
    }
    for (name, table) in named(root, "switch")? {
        read_switch(name, table, plan)?;
    }
    super::computed::declare(root, plan)?;
    named(root, "threshold")?
        .into_iter()
        .try_for_each(|(name, table)| read_threshold(name, table, plan))
}

fn read_input(
    (name, table): (&str, &Section),
    (mut conversion, needs): (Conversion, Needs),
    instruments: &mut [InstrumentDraft],
    plan: &mut Plan,
    files: &mut Files,
) -> Result<()> {
    let device = table.pick("instrument", instruments.iter().map(|draft| draft.name))?;
    let channel = instruments[device]
        .instrument
        .add_input(name, table, needs)?;
    conversion.connect(table, &channel.unit)?;
    let filter = table.or("filter", Filter::default())?;
    let unit = read_unit(table, conversion.unit(&channel.unit))?;
    check_unit(table, unit, &conversion, &channel, files)?;
    let signal = match channel.logic {
        true => Signal::logic(name, SignalRole::Input),
        false => Signal {
            precision: conversion.precision(channel.step),
            span: conversion.span(),
            ..Signal::analog(name, unit, SignalRole::Input)
        },
    };
    let reference = table.with("reference", |value| {
        let known: &Section = value.to()?;
        Ok(Reference {
            value: known.need("value")?,
            tolerance: known.required("tolerance")?.positive()?,
        })
    })?;
    let is_second = plan
        .inputs
        .iter()
        .any(|other| other.device == device && other.label == channel.label);
    let needs_plant = !channel.reads_back && reference.is_none() && !is_second;
    let max_rate = table.with("max_rate", Value::positive)?;
    instruments[device].inputs.push(plan.inputs.next_idx());
    let signal = plan.signals.add(signal, table)?;
    plan.inputs.push(InputPlan {
        signal,
        device: DeviceId::new(device),
        label: channel.label,
        needs_plant,
        conversion,
        needs,
        junction: None,
        filter,
        max_rate,
        reference,
    });
    Ok(())
}

/// Two units of one quantity that differ in size.
fn is_same_kind(one: &str, other: &str) -> bool {
    const KINDS: [&[&[&str]]; 4] = [
        &[&["V"], &["mV"], &["uV", "µV"], &["kV"]],
        &[&["ohm", "Ω"], &["kohm", "kΩ"], &["Mohm", "MΩ"]],
        &[&["degC", "°C", "C"], &["degF", "°F", "F"], &["K"]],
        &[&["g"], &["mg"], &["kg"]],
    ];
    KINDS.iter().any(|sizes| {
        let size = |unit| sizes.iter().position(|spellings| spellings.contains(&unit));
        size(one)
            .zip(size(other))
            .is_some_and(|(one, other)| one != other)
    })
}

/// After all the inputs, because a cold junction can be a later one.
fn read_junction(junction: Junction<&Value>, plan: &Plan) -> Result<Junction<SignalId>> {
    let name = match junction {
        Junction::Celsius(celsius) => return Ok(Junction::Celsius(celsius)),
        Junction::Internal => return Ok(Junction::Internal),
        Junction::Input(name) => name,
    };
    let signal = plan.signals.named(name)?;
    if plan
        .inputs
        .iter()
        .any(|other| other.signal == signal && other.conversion.is_thermocouple())
    {
        return Err(name.error("a cold junction cannot be measured by a thermocouple"));
    }
    if ![CELSIUS, "°C", "C"].contains(&plan.signals[signal].unit.as_str()) {
        return Err(name.error("a cold junction must be an input in degC"));
    }
    Ok(Junction::Input(signal))
}

/// `unit` converts nothing, which is easily overlooked.
fn check_unit(
    table: &Section,
    unit: &str,
    conversion: &Conversion,
    channel: &Channel,
    files: &mut Files,
) -> Result<()> {
    if unit != CELSIUS
        && conversion.unit("") == CELSIUS
        && table.value("calibration").is_none()
        && !["°C", "C"].contains(&unit)
    {
        let remedy = "`unit` is only a label: convert with a calibration, such as { from = [0, 100], to = [32, 212] }";
        return Err(table
            .error_at("unit", "this sensor gives degrees Celsius")
            .help(remedy));
    }
    if is_same_kind(unit, conversion.unit(&channel.unit)) && !table.has("calibration") {
        let warning = table.error_at(
            "unit",
            format!(
                "this input reads {}, and `unit` is only a label",
                conversion.unit(&channel.unit)
            ),
        );
        files
            .warnings
            .push(warning.help("convert with a `calibration`").as_warning());
    }
    Ok(())
}

fn read_output(
    name: &str,
    table: &Section,
    instruments: &mut [InstrumentDraft],
    plan: &mut Plan,
    files: &mut Files,
) -> Result<()> {
    let device = table.pick("instrument", instruments.iter().map(|draft| draft.name))?;
    let draft = &mut instruments[device];
    let channel = draft.instrument.add_output(table)?;
    let cycle = if channel.logic {
        table.with("cycle", |cycle| read_cycle(cycle, plan.period))?
    } else {
        None
    };
    let mut sensor = if channel.logic {
        None
    } else {
        SimulatedSensor::read(table, files)?
    };
    let (signal, scale) = match cycle {
        Some(_) => {
            let duty = Signal {
                span: Some([0.0, 100.0]),
                precision: Precision::Decimals(2),
                ..Signal::analog(name, "%", SignalRole::Output)
            };
            (
                duty,
                Some(LinearMap {
                    from: [0.0, 100.0],
                    to: [0.0, 1.0],
                }),
            )
        }
        None if channel.logic => (Signal::logic(name, SignalRole::Output), None),
        None => read_analog(name, table, &channel, sensor.as_mut())?,
    };
    let has_no_safe_value = crate::protocol::has_no_safe_value(table);
    let signal = if has_no_safe_value {
        without_safe_value(signal, &channel, table)?
    } else {
        with_levels(signal, table)?
    };
    if cycle.is_some() && ![Some(0.0), Some(100.0)].contains(&signal.safe) {
        return Err(table
            .error_at("safe", "nothing pulses a relay once alio has stopped")
            .help("use 0 or 100"));
    }
    let least_change = if channel.logic {
        None
    } else {
        table.with("least_change", Value::positive)?
    };
    let signal = plan.signals.add(signal, table)?;
    let relay = cycle
        .map(|_| {
            plan.signals.add(
                Signal::logic(format!("{name}.relay"), SignalRole::Derived),
                table,
            )
        })
        .transpose()?;
    let (label, pulsed) = (channel.label, cycle.zip(relay));
    plan.outputs.push(OutputPlan {
        signal,
        device: DeviceId::new(device),
        channel: draft.outputs.len(),
        label,
        sensor,
        scale,
        gates: Vec::new(),
        pulsed,
        starts_unset: has_no_safe_value && !table.has("initial"),
        stands_in_for: Vec::new(),
        switches: Vec::new(),
        named_switch: None,
        least_change,
    });
    draft.outputs.push(plan.outputs.last_idx());
    draft.switches.push(channel.switch);
    table.value("switch");
    // Gates can name regulators' signals, so they are read later.
    table.value("gate");
    table.finish()
}

fn read_cycle(value: &Value, period: Duration) -> Result<Duration> {
    let too_short = || {
        value
            .error("a relay moves only once a scan, so a cycle needs several")
            .help("use ten periods or more")
    };
    Some(nonzero(value)?)
        .filter(|cycle| *cycle >= 2 * period)
        .ok_or_else(too_short)
}

fn read_analog(
    name: &str,
    table: &Section,
    channel: &Channel,
    sensor: Option<&mut SimulatedSensor>,
) -> Result<(Signal, Option<LinearMap>)> {
    let scale: Option<LinearMap> = table.get("scale")?;
    if let (Some(scale), Some([low, high])) = (scale, channel.span) {
        // 10 V on a converter that ends at 9.98 V is near enough.
        let slack = channel.step.unwrap_or(0.0) * 1.001;
        if scale
            .to
            .iter()
            .any(|end| *end < low - slack || *end > high + slack)
        {
            let remedy = format!(
                "keep `to` within {} to {} {}",
                brief(low, 10),
                brief(high, 10),
                channel.unit
            );
            return Err(table
                .error_at("scale", "the channel cannot give this")
                .help(remedy));
        }
    }
    let step = channel
        .step
        .map(|step| step / scale.map_or(1.0, |scale| scale.slope()));
    let unit = if scale.is_some() { "" } else { &channel.unit };
    if let Some(SimulatedSensor { conversion, .. }) = sensor {
        conversion.connect(table, unit)?;
        let signal = Signal {
            span: conversion.span(),
            precision: conversion.precision(step),
            ..Signal::analog(
                name,
                read_unit(table, conversion.unit(unit))?,
                SignalRole::Output,
            )
        };
        return Ok((signal, scale));
    }
    let unit = read_unit(table, unit)?;
    let (span, precision) = (
        scale.map(|scale| scale.domain()).or(channel.span),
        step.map_or(Precision::Full, Precision::of_step),
    );
    Ok((
        Signal {
            span,
            precision,
            ..Signal::analog(name, unit, SignalRole::Output)
        },
        scale,
    ))
}

fn read_switch(name: &str, table: &Section, plan: &mut Plan) -> Result<()> {
    let signal = match table.value("initial") {
        Some(initial) if !initial.is_logic() => Signal {
            span: table.with("range", Value::interval)?,
            ..Signal::analog(name, read_unit(table, "")?, SignalRole::Setting)
        },
        _ => Signal::logic(name, SignalRole::Setting),
    };
    // A switch that only the operator sets has no use for a safe value, and 0 may be outside its range.
    let usual_safe = signal
        .span
        .map_or(0.0, |[low, high]| 0.0_f64.clamp(low, high));
    plan.signals.add(
        with_levels(
            Signal {
                safe: Some(usual_safe),
                ..signal
            },
            table,
        )?,
        table,
    )?;
    table.finish()
}

fn read_threshold(name: &str, table: &Section, plan: &mut Plan) -> Result<()> {
    let input = plan.signals.named(table.required("input")?)?;
    let (limit, above) = match (table.get("above")?, table.get("below")?) {
        (Some(limit), None) => (limit, true),
        (None, Some(limit)) => (limit, false),
        (Some(_), Some(_)) => {
            return Err(table.key_error("below", "give `above` or `below`, not both"));
        }
        (None, None) => return Err(table.missing(&["above", "below"])),
    };
    let signal = plan
        .signals
        .add(Signal::logic(name, SignalRole::Derived), table)?;
    plan.comparisons.push(Comparison {
        signal,
        input,
        limit,
        above,
        threshold: Threshold::read(table)?,
    });
    table.finish()
}

fn read_level(signal: &Signal, table: &Section, key: &str, usual: f64) -> Result<f64> {
    let level = table.with(key, Value::level)?.unwrap_or(usual);
    match signal.refuses(level) {
        None => Ok(level),
        Some(why) if table.value(key).is_some() => {
            Err(table.error_at(key, "this is out of range").help(why))
        }
        Some(why) => Err(table
            .missing(&[key])
            .help(format!("it is 0 unless given, but {why}"))),
    }
}

fn with_levels(signal: Signal, table: &Section) -> Result<Signal> {
    let safe = read_level(&signal, table, "safe", signal.safe.unwrap_or(0.0))?;
    Ok(Signal {
        safe: Some(safe),
        initial: read_level(&signal, table, "initial", safe)?,
        ..signal
    })
}

fn without_safe_value(signal: Signal, channel: &Channel, table: &Section) -> Result<Signal> {
    if !channel.can_be_left {
        let error = table.error_at(
            "safe",
            "one command sets this output and others, so it cannot be left out",
        );
        return Err(error.help("give the value that is safe"));
    }
    let usual = signal
        .span
        .map_or(0.0, |[low, high]| 0.0_f64.clamp(low, high));
    Ok(Signal {
        initial: read_level(&signal, table, "initial", usual)?,
        ..signal
    })
}
