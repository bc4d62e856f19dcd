//! Plants that are not wired to each other keep their own time, so that reading one does not move them all.

use super::wiring::{Node, PlantInput, WiredPlant};

/// A chained plant's input is held for at most this share of the quickest time constant.
pub const CHAIN_STEP: f64 = 0.02;

#[derive(Clone)]
pub struct Group {
    pub plants: Vec<usize>,
    pub longest_step: f64,
    pub seconds: f64,
}

/// The groups, and the one that each node is in.
pub fn of(all: &[WiredPlant], nodes: &[Node]) -> (Vec<Group>, Vec<Option<usize>>) {
    let first_source = |node: usize| nodes[node].sources.first().map(|(plant, _)| *plant);
    let feeders = |plant: usize| {
        all[plant].feeds.iter().filter_map(|feed| match feed {
            PlantInput::Node(node) => first_source(*node),
            PlantInput::Outside(_) => None,
        })
    };
    let summed = nodes
        .iter()
        .flat_map(|node| node.sources.windows(2).map(|pair| (pair[0].0, pair[1].0)));
    let chained =
        (0..all.len()).flat_map(|plant| feeders(plant).map(move |feeder| (plant, feeder)));
    let mut labels: Vec<usize> = (0..all.len()).collect();
    for (one, other) in summed.chain(chained) {
        let (old, new) = (labels[one], labels[other]);
        labels
            .iter_mut()
            .filter(|label| **label == old)
            .for_each(|label| *label = new);
    }
    let group = |label: usize| {
        let plants: Vec<usize> = (0..labels.len())
            .filter(|plant| labels[*plant] == label)
            .collect();
        let is_chained = plants.iter().any(|plant| feeders(*plant).next().is_some());
        let quickest = plants
            .iter()
            .map(|plant| all[*plant].plant.pace())
            .fold(f64::INFINITY, f64::min);
        Group {
            plants,
            longest_step: if is_chained {
                quickest * CHAIN_STEP
            } else {
                f64::INFINITY
            },
            seconds: 0.0,
        }
    };
    (
        (0..labels.len()).map(group).collect(),
        (0..nodes.len())
            .map(|node| Some(labels[first_source(node)?]))
            .collect(),
    )
}
