//! Which traces share an axis, and the height, the range and the colours that they get.

use std::ops::Range;

use plotters::prelude::*;

use super::{LANE, LEGEND_ROW};
use crate::analysis::plot::axis::padded;
use crate::analysis::plot::{Figure, Region, Style, Trace};

/// Okabe and Ito's colours, which colour-blind readers can tell apart, and three more.
const COLOURS: [RGBColor; 10] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(60, 60, 60),
    RGBColor(120, 70, 20),
    RGBColor(110, 60, 170),
    RGBColor(140, 150, 0),
];

/// Traces that share a value axis. Logic ones get a lane each.
pub(super) struct Panel<'a> {
    pub traces: Vec<(usize, &'a Trace)>,
    pub is_logic: bool,
    pub region: Option<Region>,
}

pub(super) fn panels(figure: &Figure) -> Vec<Panel<'_>> {
    let mut panels: Vec<Panel> = Vec::new();
    for (index, trace) in figure.traces.iter().enumerate() {
        match panels
            .iter_mut()
            .find(|panel| panel.is_logic == trace.is_logic && panel.traces[0].1.unit == trace.unit)
        {
            Some(panel) => panel.traces.push((index, trace)),
            None => panels.push(Panel {
                traces: vec![(index, trace)],
                is_logic: trace.is_logic,
                region: figure.region,
            }),
        }
    }
    panels.sort_by_key(|panel| panel.is_logic);
    panels
}

impl Panel<'_> {
    pub fn has_faults(&self) -> bool {
        self.traces.iter().any(|(_, trace)| trace.faults > 0)
    }

    pub fn height(&self) -> u32 {
        let rows = self.traces.len() as u32;
        if self.is_logic {
            16 + (rows + u32::from(self.region.is_some())) * LANE
        } else {
            (40 + (rows + 1) * LEGEND_ROW).max(250)
        }
    }

    pub fn values(&self) -> Range<f64> {
        if self.is_logic {
            return 0.0..self.traces.len() as f64;
        }
        let extremes = self
            .traces
            .iter()
            .filter_map(|(_, trace)| trace.envelope.whole().extremes);
        let ends = extremes
            .map(|each| [each.low.1, each.high.1])
            .chain(
                self.region
                    .iter()
                    .flat_map(|region| region.values)
                    .filter(|end| end.is_finite())
                    .map(|end| [end; 2]),
            )
            .reduce(|[low, high], [l, h]| [low.min(l), high.max(h)]);
        padded(ends.unwrap_or([0.0, 1.0]), 0.07)
    }

    pub fn colour(&self, at: usize) -> RGBColor {
        let partner = |trace: &Trace| match trace.style {
            Style::Dashed(Some(partner)) => {
                self.traces.iter().position(|(index, _)| *index == partner)
            }
            _ => None,
        };
        COLOURS[partner(self.traces[at].1).unwrap_or(at) % COLOURS.len()]
    }
}
