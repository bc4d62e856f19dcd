//! A curve with the place on it, or a program's registers and cells, beside what can be edited.

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::text::{Line, Span};
use ratatui::widgets::Paragraph;

use super::chart::{self, ChartLine};
use super::{first_shown, loops, panel};
use crate::analysis::envelope::span;
use crate::hub::RunView;
use crate::regulator::CurveView;
use crate::signal::number::brief;
use crate::signal::time::{from_seconds, show_duration};
use crate::tui::app::App;
use crate::tui::theme;

const SETTINGS_WIDTH: u16 = 28;
const CELL_WIDTH: usize = 22;

pub fn draw(frame: &mut Frame, area: Rect, app: &App, model: &RunView) {
    let Some((at, status)) = app
        .chosen_regulator()
        .and_then(|at| Some((at, model.status.loops.get(at)?)))
    else {
        return frame.render_widget(
            Paragraph::new(" This rig has no curve and no program.").block(panel("Programs")),
            area,
        );
    };
    let fields = app.fields(at, model);
    let [main, side] = Layout::horizontal([
        Constraint::Fill(1),
        Constraint::Length(if fields.is_empty() { 0 } else { SETTINGS_WIDTH }),
    ])
    .areas(area);
    let block = loops::titled(app, at, status).title_bottom(
        Line::from(format!(" {} of {} ", app.program + 1, app.programs().len())).right_aligned(),
    );
    let inner = block.inner(main);
    frame.render_widget(block, main);
    match &status.insides.curve {
        Some(curve) => draw_curve(
            frame,
            inner,
            curve,
            app.plan.loops[at]
                .wiring
                .outputs
                .first()
                .map_or("", |id| &app.plan.signals[*id].unit),
        ),
        None => draw_cells(frame, inner, &status.insides.values),
    }

    let room = usize::from(side.height.saturating_sub(2));
    let lines = fields
        .iter()
        .enumerate()
        .skip(first_shown(app.field, fields.len(), room))
        .map(|(place, field)| {
            Line::styled(
                format!(" {:<14} {:>9} ", field.label, field.value),
                if place == app.field {
                    theme::SELECTED
                } else {
                    Default::default()
                },
            )
        });
    let title = if status.insides.curve.is_some() {
        "Curve.point"
    } else {
        "Parameters"
    };
    frame.render_widget(
        Paragraph::new(lines.collect::<Vec<_>>()).block(panel(title)),
        side,
    );
}

fn draw_curve(frame: &mut Frame, area: Rect, view: &CurveView, unit: &str) {
    let [state, plot] = Layout::vertical([Constraint::Length(1), Constraint::Fill(1)]).areas(area);
    let end = view.points.last().map_or(0.0, |(time, _)| *time);
    let time = |seconds: f64| show_duration(from_seconds(seconds.round()));
    let place = view.place.map_or(String::new(), |place| {
        format!(", at {} of {}", time(place), time(end))
    });
    frame.render_widget(
        Line::from(format!(" Curve {} is {}{place}", view.number, view.state)),
        state,
    );

    let curve = |name: &str, colour, line| ChartLine {
        name: name.into(),
        colour: theme::trace(colour),
        is_dashed: false,
        is_logic: false,
        lines: vec![line],
        faults: Vec::new(),
    };
    let heights = span(view.points.iter().map(|(_, value)| *value));
    let now = view
        .place
        .map(|place| curve("now", 1, heights.map(|height| (place, height)).into()));
    chart::draw(
        frame,
        plot,
        unit,
        &now.into_iter()
            .chain([curve("curve", 0, view.points.clone())])
            .collect::<Vec<_>>(),
        [0.0, end.max(1.0)],
        Some(""),
    );
}

fn draw_cells(frame: &mut Frame, area: Rect, values: &[(String, f64)]) {
    let (columns, rows) = (
        (usize::from(area.width) / CELL_WIDTH).max(1),
        usize::from(area.height).max(1),
    );
    let cell = |(name, value): &(String, f64)| {
        [
            format!(" {name:<11.11}").into(),
            Span::styled(
                format!("{:>9} ", brief(*value, 5)),
                if *value == 0.0 {
                    theme::FAINT
                } else {
                    theme::STRONG
                },
            ),
        ]
    };
    let mut lines: Vec<Line> = values
        .chunks(columns)
        .map(|row| Line::from_iter(row.iter().flat_map(cell)))
        .collect();
    if lines.len() > rows {
        lines[rows - 1] = Line::styled(
            format!(
                " and {} more, which need a larger terminal",
                values.len() - (rows - 1) * columns
            ),
            theme::WARNING,
        );
    }
    frame.render_widget(Paragraph::new(lines), area);
}
