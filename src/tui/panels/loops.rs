//! A faceplate for each regulator.

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::Style;
use ratatui::text::{Line, Span};
use ratatui::widgets::{Block, Paragraph};

use super::{bar, chart, first_shown, panel, show_number, show_reading};
use crate::analysis::envelope::span;
use crate::analysis::plot::padded;
use crate::hub::RunView;
use crate::scan::plan::Priority;
use crate::scan::plan::Turn;
use crate::scan::{LoopState, LoopStatus};
use crate::signal::number::brief;
use crate::signal::{Reading, SignalId};
use crate::tui::app::App;
use crate::tui::theme;

const HEIGHT: u16 = 7;
/// What a gauge's label, number, unit and scale take.
const BESIDE_BAR: usize = 48;

pub fn draw(frame: &mut Frame, area: Rect, app: &App, model: &RunView) {
    if model.status.loops.is_empty() {
        return frame.render_widget(
            Paragraph::new(" This rig has no regulator.").block(panel("Loops")),
            area,
        );
    }
    let (count, room) = (
        model.status.loops.len(),
        usize::from(area.height / HEIGHT).max(1),
    );
    let first = first_shown(app.regulator, count, room);
    for (row, (at, status)) in
        (0..).zip(model.status.loops.iter().enumerate().skip(first).take(room))
    {
        let mut block = titled(app, at, status).border_style(if at == app.regulator {
            theme::ACCENT
        } else {
            theme::FAINT
        });
        block = block.title_bottom(
            Line::from(if room < count {
                format!(" {} of {count} ", at + 1)
            } else {
                String::new()
            })
            .right_aligned(),
        );
        if app.plan.loops[at].wiring.measurement.is_some() {
            let terms = status
                .insides
                .values
                .iter()
                .filter(|_| status.state == LoopState::Auto);
            block = block.title(
                Line::from_iter(terms.map(|(name, term)| format!(" {name} {:.2} ", term + 0.0)))
                    .right_aligned(),
            );
        }
        let plate = Rect {
            y: area.y + row * HEIGHT,
            height: HEIGHT,
            ..area
        }
        .intersection(area);
        let mut lines = gauges(
            app,
            model,
            at,
            usize::from(area.width).saturating_sub(BESIDE_BAR + 2),
        );
        lines.resize(4, Line::default());
        lines.push(fields(app, model, at));
        frame.render_widget(Paragraph::new(lines).block(block), plate);
    }
    let (used, wiring) = (
        count.min(room) as u16 * HEIGHT,
        &app.plan.loops[app.regulator].wiring,
    );
    let spare = Rect {
        y: area.y + used,
        height: area.height.saturating_sub(used),
        ..area
    };
    let is_its_own = |id| {
        wiring.outputs.contains(&id) || [wiring.measurement, wiring.setpoint].contains(&Some(id))
    };
    chart::draw_signals(frame, spare, app, model, is_its_own);
}

pub fn titled(app: &App, at: usize, status: &LoopStatus) -> Block<'static> {
    let each = &app.plan.loops[at];
    let style = match status.state {
        LoopState::Auto => theme::GOOD,
        LoopState::Tripped | LoopState::Failed => theme::SEVERE,
        LoopState::Manual | LoopState::Off => theme::WARNING,
        LoopState::Resting | LoopState::Standby | LoopState::Retired => theme::FAINT,
    };
    let turn = match each.turn {
        Turn::Divided(Priority::High) => "high priority",
        Turn::Divided(Priority::Low) => "low priority",
        Turn::BeforeAlarms | Turn::EveryScan => "every scan",
    };
    let kind = format!(" {}, {turn} ", each.kind);
    panel(&each.name)
        .title(Span::styled(
            format!(" {} ", status.state.name().to_uppercase()),
            style.reversed(),
        ))
        .title(kind)
}

fn gauges(app: &App, model: &RunView, at: usize, width: usize) -> Vec<Line<'static>> {
    let (wiring, signals) = (&app.plan.loops[at].wiring, &app.plan.signals);
    let seen = |ids: &[SignalId]| {
        Some(span(
            ids.iter()
                .filter_map(|id| model.history.range(id.0))
                .flatten(),
        ))
        .filter(|[low, high]| low <= high)
    };
    let gauge = |label: &str,
                 id: SignalId,
                 reading: Reading,
                 [low, high]: [f64; 2],
                 zero: f64,
                 style: Style| {
        let head = Span::raw(format!(
            " {label:<12.12}{:>10} {:<6.6}",
            show_reading(&signals[id], reading),
            signals[id].unit
        ));
        let [from, to] = [low, high].map(|end| {
            if signals[id].logic {
                show_number(&signals[id], end)
            } else {
                brief(end, 3)
            }
        });
        match reading {
            Ok(value) => {
                let filled = Span::styled(bar(zero, (value - low) / (high - low), width), style);
                Line::from(vec![
                    head,
                    Span::styled(format!("{from:>8} "), theme::FAINT),
                    filled,
                    Span::styled(format!(" {to}"), theme::FAINT),
                ])
            }
            Err(fault) => Line::from(vec![
                head,
                Span::styled(
                    format!(" {fault}"),
                    if fault.is_blank() {
                        theme::FAINT
                    } else {
                        theme::SEVERE
                    },
                ),
            ]),
        }
    };
    let output = |label: &str, id: SignalId| {
        let scale = signals[id].span.or(seen(&[id])).unwrap_or([0.0, 1.0]);
        gauge(
            label,
            id,
            model.newest(id, &signals[id]),
            scale,
            0.0,
            theme::trace(id.0).into(),
        )
    };
    let Some(measurement) = wiring.measurement else {
        let label = |id: &SignalId| signals[*id].name.rsplit('.').next().unwrap_or_default();
        // A curve's lamp that is called `running` stands for the curve's own signal of that name.
        let has_lamp = wiring
            .outputs
            .iter()
            .any(|id| signals[*id].name == "running");
        let is_shown = |id: &&SignalId| !(has_lamp && signals[**id].name.ends_with(".running"));
        return wiring
            .outputs
            .iter()
            .filter(is_shown)
            .map(|id| output(label(id), *id))
            .collect();
    };
    let scale = padded(
        seen(&[measurement, wiring.setpoint.unwrap_or(measurement)]).unwrap_or([0.0, 1.0]),
        0.1,
    );
    let (scale, colour, measured) = (
        [scale.start.floor(), scale.end.ceil()],
        theme::trace(measurement.0).into(),
        model.cells[measurement.0],
    );
    let mut lines = vec![gauge(
        "measurement",
        measurement,
        measured,
        scale,
        0.0,
        colour,
    )];
    if let Some((id, setpoint)) = wiring
        .setpoint
        .and_then(|id| Some((id, *model.status.values.get(id.0)?)))
    {
        let reach = (scale[1] - scale[0]) / 4.0;
        lines.insert(
            0,
            gauge("setpoint", id, setpoint, scale, 0.0, Style::default()),
        );
        lines.push(gauge(
            "deviation",
            measurement,
            measured.and_then(|measured| Ok(measured - setpoint?)),
            [-reach, reach],
            0.5,
            theme::WARNING,
        ));
    }
    lines.extend(wiring.outputs.first().map(|id| output("output", *id)));
    lines
}

fn fields(app: &App, model: &RunView, at: usize) -> Line<'static> {
    let chosen = (at == app.regulator && !app.is_replay()).then_some(app.field);
    let fields = app
        .fields(at, model)
        .into_iter()
        .enumerate()
        .skip(chosen.unwrap_or(0).saturating_sub(4));
    let field = |(place, field): (usize, crate::tui::app::Adjustable)| {
        [
            " ".into(),
            Span::styled(
                format!("[{} {}]", field.label, field.value),
                if chosen == Some(place) {
                    theme::SELECTED
                } else {
                    Style::default()
                },
            ),
        ]
    };
    Line::from_iter(fields.take(12).flat_map(field))
}
