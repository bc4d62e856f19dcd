//! The tables `[plant.NAME]`: how they are chained and summed, and where each of them runs.
//!
//! A plant that leads to an output of the rig runs in the scan. The others stand behind emulated instruments.

use super::loops::{check_one_owner, read_hold_scans};
use super::named;
use crate::emulation::EmulationPlan;
use crate::plant::{KINDS, NamedInput, Network, Node, Plant, PlantInput, PlantSetup, WiredPlant};
use crate::regulator::plant::{KIND, PlantOutput, ScannedPlants};
use crate::scan::Plan;
use crate::scan::plan::{LoopPlan, Turn};
use crate::signal::number::Precision;
use crate::signal::{Signal, SignalRole};
use crate::source::{Files, Result, Section, suggest};

/// A line can need several scans to get back in step after one lost reply.
const PLANT_HOLD_SCANS: u32 = 10;

#[derive(Clone)]
struct PlantTable<'a> {
    name: &'a str,
    keys: &'a Section,
    plant: Box<dyn Plant>,
    inputs: Vec<NamedInput>,
    outputs: Vec<&'a str>,
}

pub fn read(root: &Section, plan: &mut Plan, files: &mut Files) -> Result<EmulationPlan> {
    let tables = read_tables(root, plan, files)?;
    let mut model = EmulationPlan::default();
    let groups = groups_for_scan(&tables, plan);
    for group in &groups {
        let members: Vec<PlantTable> = group.iter().map(|at| tables[*at].clone()).collect();
        add_to_scan(&members, plan, &mut model)?;
    }
    let rest = tables
        .into_iter()
        .enumerate()
        .filter(|(at, _)| !groups.iter().flatten().any(|other| other == at));
    let rest: Vec<PlantTable> = rest.map(|(_, table)| table).collect();
    model.network = wire(&rest, |value, nodes| read_actuator(value, nodes, plan))?;
    let inputs = plan
        .inputs
        .iter()
        .map(|input| plan.signals[input.signal].name.as_str());
    check_all_are_read(&rest, &model.network, "input", &inputs.collect::<Vec<_>>())?;
    Ok(model)
}

fn read_tables<'a>(
    root: &'a Section,
    plan: &Plan,
    files: &mut Files,
) -> Result<Vec<PlantTable<'a>>> {
    let mut declared = Vec::new();
    for (name, keys) in named(root, "plant")? {
        let kind = keys.required("kind")?.choice(&KINDS)?;
        declared.push((name, keys, kind, kind.outputs(name, keys)?));
    }
    let nodes = declared
        .iter()
        .flat_map(|(.., outputs)| outputs)
        .copied()
        .filter(|name| plan.signals.find(name).is_none());
    let names: Vec<&str> = plan.signals.names().chain(nodes).collect();
    let mut tables = Vec::new();
    for (name, keys, kind, outputs) in declared.iter().cloned() {
        let (plant, inputs) = (kind.build)(&mut PlantSetup {
            table: keys,
            names: &names,
            signals: &plan.signals,
            outputs: &outputs,
            files,
        })?;
        tables.push(PlantTable {
            name,
            keys,
            plant,
            inputs,
            outputs,
        });
    }
    Ok(tables)
}

/// For each output that a plant drives, all the plants that lead to it. Those that share a plant are one group.
fn groups_for_scan(tables: &[PlantTable], plan: &Plan) -> Vec<Vec<usize>> {
    // An input's name stands for what is measured, even where a plant feeds that input's emulator.
    let needs = |one: &PlantTable, other: &PlantTable| {
        let mut names = one
            .inputs
            .iter()
            .map(|wire| wire.name.as_str())
            .chain(one.outputs.iter().copied())
            .filter(|name| plan.input_named(name).is_none());
        names.any(|name| other.outputs.contains(&name))
    };
    let mut groups: Vec<Vec<usize>> = Vec::new();
    for (first, table) in tables.iter().enumerate() {
        if table
            .outputs
            .iter()
            .all(|name| plan.output_named(name).is_none())
        {
            continue;
        }
        let mut group = vec![first];
        while let Some(next) = (0..tables.len()).find(|at| {
            !group.contains(at)
                && group
                    .iter()
                    .any(|member| needs(&tables[*member], &tables[*at]))
        }) {
            group.push(next);
        }
        let joined: Vec<_> = groups
            .extract_if(.., |other| other.iter().any(|at| group.contains(at)))
            .collect();
        group.extend(joined.concat());
        group.sort_unstable();
        group.dedup();
        groups.push(group);
    }
    groups
}

fn add_to_scan(tables: &[PlantTable], plan: &mut Plan, model: &mut EmulationPlan) -> Result<()> {
    let mut inputs = Vec::new();
    let network = wire(tables, |NamedInput { name, place }, nodes| {
        if let Some(node) = nodes.iter().position(|node| node.name == *name) {
            return Ok(PlantInput::Node(node));
        }
        let unknown = || {
            place
                .saying(format!("there is no signal `{name}`"))
                .help(suggest(name, plan.signals.names()))
        };
        inputs.push(plan.signals.find(name).ok_or_else(unknown)?);
        Ok(PlantInput::Outside(inputs.len() - 1))
    })?;
    let outputs: Vec<&str> = plan
        .outputs
        .indices()
        .map(|id| plan.output_name(id))
        .collect();
    let is_last = |table: &PlantTable| table.outputs.iter().any(|name| outputs.contains(name));
    let head = tables.iter().position(is_last).unwrap_or(0);
    let PlantTable { name, keys, .. } = tables[head];
    let hold_scans = read_hold_scans(keys)?.unwrap_or(PLANT_HOLD_SCANS);
    check_all_are_read(tables, &network, "output", &outputs)?;
    if plan.loops.iter().any(|other| other.name == name) {
        return Err(keys
            .error(format!("the name `{name}` is taken"))
            .help("this plant runs in the scan, so it needs another name than the regulator"));
    }
    let mut terminals = Vec::new();
    for (node, Node { name, .. }) in network.nodes.iter().enumerate() {
        if let Some(output) = plan.output_named(name).map(|id| plan.outputs[id].signal) {
            let truth = Signal {
                precision: Precision::Decimals(5),
                ..Signal::analog(
                    format!("{name}.true"),
                    &plan.signals[output].unit,
                    SignalRole::Derived,
                )
            };
            terminals.push(PlantOutput {
                node,
                output,
                truth: plan.signals.add(truth, keys)?,
            });
        }
    }
    let plants = ScannedPlants::new(network, head, inputs, terminals);
    let prefix = |(at, table): (usize, &PlantTable)| {
        (table.name.into(), format!("{name}.{}", plants.prefix(at)))
    };
    model.in_scan.extend(tables.iter().enumerate().map(prefix));
    model.beside_scan.extend(
        plants
            .is_native()
            .then(|| (format!("{name}."), plants.clone())),
    );
    let new = LoopPlan {
        name: name.into(),
        kind: KIND,
        wiring: plants.wiring(),
        regulator: Box::new(plants),
        turn: Turn::EveryScan,
        hold_scans,
        standby: false,
        starts_manual: false,
        is_interlock: false,
        yields: Vec::new(),
        always_runs: false,
        feeds_a_gate: false,
    };
    check_one_owner(&new, keys, plan)?;
    plan.loops.push(new);
    Ok(())
}

fn wire(
    tables: &[PlantTable],
    mut read_feed: impl FnMut(&NamedInput, &[Node]) -> Result<PlantInput>,
) -> Result<Network> {
    let mut nodes: Vec<Node> = Vec::new();
    for (plant, table) in tables.iter().enumerate() {
        let noise = table
            .keys
            .with("noise", |noise| noise.within(0.0..=f64::INFINITY))?
            .unwrap_or(0.0);
        for (output, name) in table.outputs.iter().enumerate() {
            let node = nodes
                .iter()
                .position(|node| node.name == *name)
                .unwrap_or_else(|| {
                    nodes.push(Node {
                        name: name.to_string(),
                        ..Node::default()
                    });
                    nodes.len() - 1
                });
            nodes[node].sources.push((plant, output));
            nodes[node].variance += noise * noise;
        }
    }
    let mut plants = Vec::new();
    for table in tables {
        plants.push(WiredPlant {
            name: table.name.into(),
            plant: table.plant.clone(),
            feeds: table
                .inputs
                .iter()
                .map(|input| read_feed(input, &nodes))
                .collect::<Result<_>>()?,
            load: 0.0,
        });
    }
    let network = Network::new(plants, nodes);
    // Plants are stepped one after the other, and in a circle nothing keeps the error of that small.
    let is_unbounded = |(at, table): &(usize, &PlantTable)| {
        table.keys.has("outputs") && !table.keys.has("step") && network.feeds_itself(*at)
    };
    match tables.iter().enumerate().find(is_unbounded) {
        Some((_, table)) => Err(table.keys.error(format!("the outputs of `{}` come back to it as inputs", table.name))
            .help("put what feeds back into one plant, as states; or give each a `step`, the time for which they may hold each other's values")),
        None => Ok(network),
    }
}

fn read_actuator(wire: &NamedInput, nodes: &[Node], plan: &Plan) -> Result<PlantInput> {
    let name = wire.name.as_str();
    let output = plan
        .output_named(name)
        .map(|id| PlantInput::Outside(id.index()));
    let node = nodes
        .iter()
        .position(|node| node.name == name)
        .map(PlantInput::Node);
    output.or(node).ok_or_else(|| {
        let outputs = plan.outputs.indices().map(|id| plan.output_name(id));
        let remedy = match plan.input_named(name) {
            Some(_) => "only a plant that drives an output of the rig can follow an input: check its `output`".into(),
            None => suggest(name, outputs.chain(nodes.iter().map(|node| node.name.as_str()))),
        };
        wire.place.saying(format!("`{name}` is neither an output of the rig nor the output of a plant")).help(remedy)
    })
}

/// An output that goes nowhere is a misspelt name. `ends` are the rig's signals at which one can end.
fn check_all_are_read(
    tables: &[PlantTable],
    network: &Network,
    kind_of_end: &str,
    ends: &[&str],
) -> Result<()> {
    tables.iter().try_for_each(|table| table.keys.finish())?;
    for (at, node) in network.nodes.iter().enumerate() {
        let is_chained = network
            .plants
            .iter()
            .any(|wired| wired.feeds.contains(&PlantInput::Node(at)));
        if !is_chained && !ends.contains(&node.name.as_str()) {
            let keys = tables[node.sources[0].0].keys;
            let error = keys.error_at(
                if keys.has("outputs") {
                    "outputs"
                } else {
                    "output"
                },
                format!("no {kind_of_end} and no other plant reads `{}`", node.name),
            );
            return Err(error.help(suggest(&node.name, ends.iter().copied())));
        }
    }
    Ok(())
}
