//! Every signal in a table, over the strip charts.

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::text::{Line, Span};
use ratatui::widgets::{Row, Table};
use unicode_width::UnicodeWidthStr;

use super::{bar, chart, first_shown, panel, show_number, show_reading};
use crate::hub::RunView;
use crate::signal::{Signal, SignalId};
use crate::tui::app::App;
use crate::tui::theme;

const NUMBER: u16 = 9;

pub fn draw(frame: &mut Frame, area: Rect, app: &App, model: &RunView) {
    let count = app.plan.signals.len();
    let has_chart = app.plotted.contains(&true);
    let room = count
        .min(
            usize::from(if has_chart {
                area.height * 9 / 20
            } else {
                area.height
            })
            .saturating_sub(3),
        )
        .max(1);
    let [table_area, chart_area] =
        Layout::vertical([Constraint::Length(room as u16 + 3), Constraint::Fill(1)]).areas(area);

    let widest = |text: fn(&Signal) -> &str, most| {
        app.plan
            .signals
            .iter()
            .map(|(_, signal)| text(signal).width())
            .max()
            .unwrap_or(0)
            .clamp(4, most) as u16
    };
    let (name, unit) = (
        widest(|signal| &signal.name, usize::from(area.width) / 4),
        widest(|signal| &signal.unit, 8),
    );
    let first = first_shown(app.signal, count, room);
    let title = if room < count {
        format!("Signals {} to {} of {count}", first + 1, first + room)
    } else {
        "Signals".into()
    };
    let block = panel(title);
    let inner = block.inner(table_area);
    let widths = [1, name, NUMBER, unit, NUMBER, NUMBER]
        .map(Constraint::Length)
        .into_iter()
        .chain([Constraint::Fill(1)]);
    let rest = usize::from(inner.width.saturating_sub(1 + name + unit + 3 * NUMBER + 6));
    let rows = app
        .plan
        .signals
        .iter()
        .skip(first)
        .take(room)
        .map(|(id, signal)| row(id, signal, rest, app, model));
    let right = |text| Line::from(text).right_aligned();
    let header = Row::new([
        "".into(),
        "name".into(),
        right("value"),
        "unit".into(),
        right("min"),
        right("max"),
        "trend, reason or fault".into(),
    ])
    .style(theme::FAINT);
    frame.render_widget(
        Table::new(rows, widths).header(header).block(block),
        table_area,
    );
    chart::draw_signals(frame, chart_area, app, model, |id| app.plotted[id.0]);
}

/// A reason ends in what matters most, such as a name or the command to give, so it loses its first words.
fn fitted(reason: &str, room: usize) -> String {
    let tails = reason
        .match_indices(' ')
        .map(|(at, _)| format!("…{}", &reason[at + 1..]));
    std::iter::once(reason.to_owned())
        .chain(tails)
        .find(|text| text.width() <= room)
        .unwrap_or(reason.into())
}

fn row(id: SignalId, signal: &Signal, room: usize, app: &App, model: &RunView) -> Row<'static> {
    let reading = model.newest(id, signal);
    let [low, high] = model
        .history
        .range(id.0)
        .filter(|_| !signal.logic)
        .map_or_else(Default::default, |range| {
            range.map(|end| show_number(signal, end))
        });
    let colour = theme::trace(signal.aims_at.unwrap_or(id).0);
    let output = app.plan.outputs.position(|output| output.signal == id);
    let reason = output.and_then(|output| model.status.reasons.get(output));
    let last = match (reading, reason) {
        (Err(fault), Some(reason)) if !fault.is_blank() => Line::from(vec![
            Span::styled(fault.cause(), theme::SEVERE),
            format!(" ({reason})").into(),
        ]),
        (Err(fault), None) if !fault.is_blank() => Line::styled(fault.cause(), theme::SEVERE),
        (Err(_), Some(reason)) => Line::styled(reason.clone(), theme::FAINT),
        (Err(fault), None) => Line::styled(fault.cause(), theme::FAINT),
        (Ok(value), Some(reason)) => {
            // The bar gives way to the words, and otherwise keeps its length.
            let [low, high] = signal.span.unwrap_or([value, value + 1.0]);
            let reason = fitted(reason, room.saturating_sub(1));
            let length = (room / 3).min(room.saturating_sub(reason.width() + 1));
            let level = Span::styled(
                format!(
                    "{:length$} ",
                    bar(0.0, (value - low) / (high - low), length)
                ),
                colour,
            );
            Line::from(vec![level, reason.into()])
        }
        _ => Line::styled(
            trend(signal, model.history.latest(id.0, room.saturating_sub(2))),
            colour,
        ),
    };
    let (name, right) = (
        Span::styled(
            signal.name.clone(),
            if id.0 == app.signal {
                theme::SELECTED
            } else {
                Default::default()
            },
        ),
        |text: String| Line::from(text).right_aligned(),
    );
    let mark = Line::styled(if app.plotted[id.0] { "●" } else { " " }, colour);
    Row::new([
        mark,
        name.into(),
        right(show_reading(signal, reading)).style(theme::STRONG),
        signal.unit.clone().into(),
        right(low),
        right(high),
        last,
    ])
}

/// An arrow, and a sparkline of the last scans.
fn trend(signal: &Signal, values: impl Iterator<Item = Option<f64>> + Clone) -> String {
    const LEVELS: [char; 7] = ['▁', '▂', '▃', '▄', '▅', '▆', '▇'];
    let known: Vec<f64> = values.clone().flatten().collect();
    let [low, high] = if signal.logic {
        [0.0, 1.0]
    } else {
        crate::analysis::envelope::span(known.iter().copied())
    };
    let (before, after) = known.split_at(known.len() / 2);
    let mean = |half: &[f64]| half.iter().sum::<f64>() / half.len() as f64;
    // Noise fills the whole sparkline, so only a drift that is large beside it counts.
    let arrow = match (mean(after) - mean(before)) / (high - low) {
        _ if signal.logic => ' ',
        _ if high <= low => '→',
        0.3.. => '↗',
        ..-0.3 => '↘',
        _ => '→',
    };
    let level = |value: f64| LEVELS[(((value - low) / (high - low) * 6.0).round() as usize).min(6)];
    [arrow, ' ']
        .into_iter()
        .chain(values.map(|value| value.map_or(' ', level)))
        .collect()
}
