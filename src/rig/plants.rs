//! The tables `[plant.NAME]`, and how they are chained and summed.

use super::named;
use crate::emulation::{Feed, Model, Node, WiredPlant};
use crate::plant::KINDS;
use crate::scan::{OutputId, Plan};
use crate::signal::Role;
use crate::source::{Result, Section, Value, suggest};

pub fn read(root: &Section, plan: &Plan) -> Result<Model> {
    let (tables, mut model) = (named(root, "plant")?, Model::default());
    for (index, (name, table)) in tables.iter().enumerate() {
        let kind = table.required("kind")?.choice(&KINDS)?;
        let outputs: Vec<&str> = table.or("output", vec![*name])?;
        if outputs.len() != kind.outputs {
            return Err(table.error_at(
                "output",
                format!(
                    "this kind of plant needs exactly {} in `output`",
                    kind.outputs
                ),
            ));
        }
        let noise = table
            .with("noise", |noise| noise.within(0.0..=f64::INFINITY))?
            .unwrap_or(0.0);
        for (output, name) in outputs.into_iter().enumerate() {
            let node = node_named(&model, name).unwrap_or_else(|| {
                model.nodes.push(Node {
                    name: name.into(),
                    ..Node::default()
                });
                model.nodes.len() - 1
            });
            model.nodes[node].sources.push((index, output));
            model.nodes[node].variance += noise * noise;
        }
        model.plants.push(WiredPlant {
            name: name.to_string(),
            plant: (kind.build)(table)?,
            feeds: Vec::new(),
        });
    }
    for (index, (_, table)) in tables.iter().enumerate() {
        let (wanted, inputs) = (
            table.required("kind")?.choice(&KINDS)?.inputs,
            table.value("input").map_or(&[][..], Value::items),
        );
        if let Some(wanted) = wanted.filter(|wanted| *wanted != inputs.len()) {
            return Err(table.error_at(
                "input",
                format!("this kind of plant needs exactly {wanted} in `input`"),
            ));
        }
        model.plants[index].feeds = inputs
            .iter()
            .map(|input| read_feed(input, plan, &model))
            .collect::<Result<_>>()?;
        table.finish()?;
    }
    check_all_are_read(&tables, plan, &model)?;
    Ok(model)
}

fn node_named(model: &Model, name: &str) -> Option<usize> {
    model.nodes.iter().position(|node| node.name == name)
}

fn read_feed(value: &Value, plan: &Plan, model: &Model) -> Result<Feed> {
    let name: &str = value.to()?;
    let outputs = plan
        .outputs
        .iter()
        .map(|output| plan.signals[output.signal].name.as_str());
    let feed = outputs
        .clone()
        .position(|output| output == name)
        .map(|at| Feed::Output(OutputId::new(at)))
        .or(node_named(model, name).map(Feed::Node));
    feed.ok_or_else(|| {
        let remedy = suggest(
            name,
            outputs.chain(model.nodes.iter().map(|node| node.name.as_str())),
        );
        value
            .error(format!(
                "`{name}` is neither an output of the rig nor the output of a plant"
            ))
            .help(remedy)
    })
}

/// An output that goes nowhere is a misspelt name.
fn check_all_are_read(tables: &[(&str, &Section)], plan: &Plan, model: &Model) -> Result<()> {
    for (at, node) in model.nodes.iter().enumerate() {
        let is_input = plan
            .signals
            .find(&node.name)
            .is_some_and(|signal| plan.signals[signal].role == Role::Input);
        if !is_input
            && !model
                .plants
                .iter()
                .any(|wired| wired.feeds.contains(&Feed::Node(at)))
        {
            let inputs = plan
                .inputs
                .iter()
                .map(|input| plan.signals[input.signal].name.as_str());
            let error = tables[node.sources[0].0].1.error_at(
                "output",
                format!("no input and no other plant reads `{}`", node.name),
            );
            return Err(error.help(suggest(&node.name, inputs)));
        }
    }
    Ok(())
}
