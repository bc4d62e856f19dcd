//! Strip charts: one for each unit, on a shared time axis.

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::style::Color;
use ratatui::symbols::Marker;
use ratatui::text::{Line, Span};
use ratatui::widgets::canvas::{self, Canvas, Context};

use super::panel;
use crate::analysis::envelope::{TimedValue, span};
use crate::analysis::plot::{Style, lines, padded};
use crate::hub::RunView;
use crate::signal::SignalId;
use crate::signal::number::brief;
use crate::signal::time::{from_seconds, show_duration};
use crate::tui::app::App;
use crate::tui::theme;

const LABEL_WIDTH: u16 = 8;
const LOWEST_CHART: u16 = 4;

pub struct ChartLine {
    pub name: String,
    pub colour: Color,
    pub is_dashed: bool,
    pub is_logic: bool,
    pub lines: Vec<Vec<TimedValue>>,
    pub faults: Vec<f64>,
}

pub fn draw_signals(
    frame: &mut Frame,
    area: Rect,
    app: &App,
    model: &RunView,
    is_plotted: impl Fn(SignalId) -> bool,
) {
    let end = app.end.unwrap_or(model.now()).max(app.span);
    let times = [end - app.span, end];
    let mut units: Vec<(&str, Vec<ChartLine>)> = Vec::new();
    for (id, signal) in app.plan.signals.iter().filter(|(id, _)| is_plotted(*id)) {
        let (stretches, style) = (
            model.history.between(id.0, times[0], times[1]),
            Style::of(signal),
        );
        let curve = ChartLine {
            name: signal.name.clone(),
            colour: theme::trace(signal.aims_at.unwrap_or(id).0),
            is_dashed: matches!(style, Style::Dashed(_)),
            is_logic: signal.logic,
            lines: stretches
                .iter()
                .flat_map(|part| lines(part, style == Style::Steps || signal.logic))
                .collect(),
            faults: stretches
                .iter()
                .flatten()
                .filter_map(|stretch| stretch.fault_at)
                .collect(),
        };
        let own_unit = if signal.logic {
            "on or off"
        } else {
            &signal.unit
        };
        match units.iter_mut().find(|(unit, _)| *unit == own_unit) {
            Some((_, curves)) => curves.push(curve),
            None => units.push((own_unit, vec![curve])),
        }
    }
    let hidden = units
        .len()
        .saturating_sub(usize::from(area.height / LOWEST_CHART));
    units.truncate(units.len() - hidden);
    let heights = (0..units.len()).map(|at| Constraint::Fill(if at == 0 { 3 } else { 2 }));
    let heights: Vec<_> = if area.height >= 6 * units.len() as u16 {
        heights.collect()
    } else {
        heights.map(|_| Constraint::Fill(1)).collect()
    };
    for (at, (area, (unit, curves))) in Layout::vertical(heights)
        .split(area)
        .iter()
        .zip(&units)
        .enumerate()
    {
        let note = match (hidden, app.end) {
            (1, _) => "1 more chart does not fit".into(),
            (2.., _) => format!("{hidden} more charts do not fit"),
            (_, Some(_)) => "held; End follows the run".into(),
            _ => String::new(),
        };
        draw(
            frame,
            *area,
            unit,
            curves,
            times,
            (at + 1 == units.len()).then_some(&note),
        );
    }
}

/// With a `note`, it is the lowest chart, and shows the times.
pub fn draw(
    frame: &mut Frame,
    area: Rect,
    unit: &str,
    curves: &[ChartLine],
    times: [f64; 2],
    note: Option<&str>,
) {
    let mut block = panel(if unit.is_empty() { "value" } else { unit });
    let legend = curves.iter().map(|curve| {
        Span::styled(
            format!(
                " {} {} ",
                if curve.is_dashed { "┄┄" } else { "──" },
                curve.name
            ),
            curve.colour,
        )
    });
    block = block.title(Line::from_iter(legend).right_aligned());
    if let Some(note) = note {
        let [from, to] =
            times.map(|seconds| format!(" {} ", show_duration(from_seconds(seconds.round()))));
        block = block
            .title_bottom(format!("{}{from}", "─".repeat(LABEL_WIDTH.into())))
            .title_bottom(Line::from(to).right_aligned());
        block = block.title_bottom(
            Line::styled(
                if note.is_empty() {
                    String::new()
                } else {
                    format!(" {note} ")
                },
                theme::WARNING,
            )
            .centered(),
        );
    }
    let [labels, plot] = Layout::horizontal([Constraint::Length(LABEL_WIDTH), Constraint::Fill(1)])
        .areas(block.inner(area));
    frame.render_widget(block, area);

    let is_logic = curves.iter().all(|curve| curve.is_logic);
    let visible = curves
        .iter()
        .flat_map(|curve| curve.lines.iter().flatten())
        .filter(|(time, _)| (times[0]..=times[1]).contains(time));
    let values = Some(span(visible.map(|(_, value)| *value)))
        .filter(|[low, high]| low <= high && !is_logic)
        .map_or(0.0..1.0, |ends| padded(ends, 0.0));
    let digits = (3.0
        + (values.start.abs().max(values.end.abs()) / (values.end - values.start)).log10())
    .clamp(3.0, 6.0) as usize;
    for row in (0..labels.height).filter(|row| {
        [0, labels.height - 1].contains(row)
            || !is_logic && labels.height > 6 && *row == labels.height / 2
    }) {
        let value = values.end
            - (values.end - values.start) * f64::from(row) / f64::from((labels.height - 1).max(1));
        let label = match value {
            _ if !is_logic => brief(value, digits),
            0.0 => "off".into(),
            _ => "on".into(),
        };
        frame.render_widget(
            Line::styled(format!("{label} "), theme::FAINT).right_aligned(),
            Rect {
                y: labels.y + row,
                height: 1,
                ..labels
            },
        );
    }
    // Without colour, dashes are all that tells a setpoint from its measurement.
    let dash = (times[1] - times[0]) / f64::from(plot.width.max(1));
    let paint = |context: &mut Context| {
        for curve in curves.iter().rev() {
            curve
                .lines
                .iter()
                .for_each(|line| draw_line(context, line, curve, times, dash));
            curve
                .faults
                .iter()
                .filter(|at| **at >= times[0])
                .for_each(|at| context.print(*at, values.start, Span::styled("×", theme::SEVERE)));
        }
    };
    frame.render_widget(
        Canvas::default()
            .marker(Marker::Braille)
            .x_bounds(times)
            .y_bounds([values.start, values.end])
            .paint(paint),
        plot,
    );
}

fn draw_line(
    context: &mut Context,
    points: &[TimedValue],
    curve: &ChartLine,
    [first, last]: [f64; 2],
    dash: f64,
) {
    let color = curve.colour;
    for (&(x1, y1), &(x2, y2)) in points
        .iter()
        .zip(points.iter().skip(usize::from(points.len() > 1)))
    {
        if !curve.is_dashed {
            context.draw(&canvas::Line {
                x1,
                y1,
                x2,
                y2,
                color,
            });
            continue;
        }
        let (from, to) = (
            (x1.max(first) / dash).ceil() as i64,
            (x2.min(last) / dash).floor() as i64,
        );
        let dots: Vec<TimedValue> = (from..=to)
            .map(|step| step as f64 * dash)
            .map(|x| {
                (
                    x,
                    if x2 > x1 {
                        y1 + (y2 - y1) * (x - x1) / (x2 - x1)
                    } else {
                        y2
                    },
                )
            })
            .collect();
        context.draw(&canvas::Points {
            coords: &dots,
            color,
        });
    }
}
