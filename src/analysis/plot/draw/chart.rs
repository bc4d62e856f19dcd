//! Draws one panel: its axes, its region, its marks and its traces.

use std::ops::Range;

use plotters::coord::Shift;
use plotters::prelude::*;

use super::{Axes, Canvas, Drawn, GRID, INK, MARK, Panel, TIME_AXIS, VALUE_AXIS, colour_of};
use crate::analysis::plot::axis::{label, quantity};
use crate::analysis::plot::{Style, lines};
use crate::signal::number::brief;
use crate::source::text::printable;

/// Leaves out the points in the middle of a level stretch, which would only blur the dashes and swell the file.
fn without_idle_points(points: impl Iterator<Item = (f64, f64)>) -> Vec<(f64, f64)> {
    let mut kept: Vec<(f64, f64)> = Vec::new();
    for point in points {
        match &mut kept[..] {
            [.., before, last] if before.1 == point.1 && last.1 == point.1 => *last = point,
            _ => kept.push(point),
        }
    }
    kept
}

/// As a share of its panel.
const THINNEST_BAND: f64 = 0.025;

impl Canvas {
    pub(super) fn draw_chart<B: DrawingBackend<ErrorType: 'static>>(
        &self,
        area: &DrawingArea<B, Shift>,
        panel: &Panel,
        marks: &[(f64, String)],
        is_last: bool,
    ) -> Drawn {
        let values = panel.values();
        let mut chart = ChartBuilder::on(area)
            .margin_top(self.px(6))
            .margin_bottom(self.px(10))
            .margin_left(self.px(16))
            .y_label_area_size(self.px(VALUE_AXIS - 16))
            .x_label_area_size(if is_last { self.px(TIME_AXIS) } else { 0 })
            .build_cartesian_2d(self.times.clone(), values.clone())?;
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(GRID.stroke_width(self.scale))
            .axis_style(INK.stroke_width(self.scale))
            .set_all_tick_mark_size(self.px(4))
            .label_style(self.text(15))
            .axis_desc_style(self.text(16))
            .x_labels(12)
            .y_labels(if panel.is_logic { 0 } else { 7 })
            .x_label_formatter(&|time| brief(*time, 10))
            .y_label_formatter(&|value| label(*value, &values))
            .x_desc(&self.time_label)
            .y_desc(if panel.is_logic {
                String::new()
            } else {
                quantity(&printable(&panel.traces[0].1.unit))
            })
            .draw()?;
        let corners = [
            (self.times.start, values.start),
            (self.times.end, values.end),
        ];
        chart
            .plotting_area()
            .draw(&Rectangle::new(corners, INK.stroke_width(self.scale)))?;
        self.draw_region(chart.plotting_area(), panel)?;
        for (seconds, _) in marks {
            let ends = [values.start, values.end].map(|value| (self.time(*seconds), value));
            chart.draw_series(DashedLineSeries::new(
                ends,
                self.px(3),
                self.px(3),
                MARK.stroke_width(self.scale),
            ))?;
        }

        (0..panel.traces.len()).try_for_each(|at| self.draw_trace(&mut chart, panel, at, &values))
    }

    fn draw_trace<B: DrawingBackend<ErrorType: 'static>>(
        &self,
        chart: &mut ChartContext<B, Axes>,
        panel: &Panel,
        at: usize,
        values: &Range<f64>,
    ) -> Drawn {
        let trace = panel.traces[at].1;
        let (style, lane) = (
            self.stroke(panel.colour(at)),
            (panel.traces.len() - 1 - at) as f64,
        );
        let place = |(seconds, value): (f64, f64)| {
            (
                self.time(seconds),
                if panel.is_logic {
                    lane + 0.2 + 0.6 * value
                } else {
                    value.clamp(values.start, values.end)
                },
            )
        };
        for line in lines(
            trace.envelope.stretches(),
            trace.style == Style::Steps || trace.is_logic,
        ) {
            let points = line.iter().copied().map(place);
            match trace.style {
                _ if line.len() == 1 => chart.draw_series(
                    points.map(|point| Circle::new(point, self.px(2), style.filled())),
                )?,
                Style::Dashed(_) => chart.draw_series(DashedLineSeries::new(
                    without_idle_points(points),
                    self.px(7),
                    self.px(5),
                    style,
                ))?,
                _ if panel.is_logic => {
                    let floor =
                        [line[line.len() - 1].0, line[0].0].map(|seconds| place((seconds, 0.0)));
                    chart.draw_series([Polygon::new(
                        points.clone().chain(floor).collect::<Vec<_>>(),
                        panel.colour(at).mix(0.2),
                    )])?;
                    chart.draw_series(LineSeries::new(points, style))?
                }
                _ => chart.draw_series(LineSeries::new(without_idle_points(points), style))?,
            };
        }
        let level = if panel.is_logic {
            lane + 0.5
        } else {
            values.start + (values.end - values.start) * 0.025
        };
        let faults = trace
            .envelope
            .stretches()
            .iter()
            .filter_map(|stretch| stretch.fault_at);
        let mark = panel.colour(at).stroke_width(self.scale);
        chart.draw_series(
            faults.map(|seconds| Cross::new((self.time(seconds), level), self.px(3), mark)),
        )?;
        Ok(())
    }

    fn draw_region<B: DrawingBackend<ErrorType: 'static>>(
        &self,
        area: &DrawingArea<B, Axes>,
        panel: &Panel,
    ) -> Drawn {
        let Some(region) = panel.region else {
            return Ok(());
        };
        let values = panel.values();
        let [low, high] = match region.values {
            // A lane shows 0 and 1 at a fifth from its edges.
            [low, high] if panel.is_logic => [
                if low <= 0.0 { 0.0 } else { 0.6 },
                if high >= 1.0 { 1.0 } else { 0.4 },
            ],
            // A band of no width would hide behind its trace.
            [low, high] => {
                let lack =
                    ((values.end - values.start) * THINNEST_BAND - (high - low)).max(0.0) / 2.0;
                [low - lack, high + lack].map(|end| end.clamp(values.start, values.end))
            }
        };
        let corners = [
            (self.time(region.times[0]), low),
            (self.time(region.times[1]), high),
        ];
        area.draw(&Rectangle::new(
            corners,
            colour_of(region).mix(0.16).filled(),
        ))?;
        Ok(area.draw(&Rectangle::new(
            corners,
            colour_of(region).stroke_width(self.scale),
        ))?)
    }
}
