//! The screens, one to a file, and the frame around them.

mod chart;
mod events;
mod frame;
mod help;
mod loops;
mod overview;
mod programs;
mod wire;

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::style::Color;
use ratatui::text::{Line, Span};
use ratatui::widgets::{Block, BorderType, Paragraph};

use unicode_width::UnicodeWidthStr;

use super::app::{App, Dialog, Screen};
use super::theme;
use crate::hub::RunView;
use crate::signal::number::{Precision, brief};
use crate::signal::{Reading, Signal};
use crate::source::text::printable;

const SMALLEST: (u16, u16) = (60, 16);

pub fn draw(frame: &mut Frame, app: &App, model: &RunView) {
    draw_screen(frame, app, model);
    // crossterm leaves colours out by itself, but in a way that also drops the reverse video of a selection.
    if std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty()) {
        frame
            .buffer_mut()
            .content
            .iter_mut()
            .for_each(|cell| cell.fg = Color::Reset);
    }
}

fn draw_screen(frame: &mut Frame, app: &App, model: &RunView) {
    let area = frame.area();
    if area.width < SMALLEST.0 || area.height < SMALLEST.1 {
        let [top, bottom] =
            Layout::vertical([Constraint::Fill(1), Constraint::Length(1)]).areas(area);
        frame.render_widget(
            Paragraph::new(
                "The terminal is too small: use 80 × 24.\nThe keys still work: ! is safe, q quits.",
            ),
            top,
        );
        return frame::draw_message(frame, bottom, app, model);
    }
    let alarms = frame::alarm_lines(model);
    let rows = [1, 1, alarms.len() as u16]
        .map(Constraint::Length)
        .into_iter()
        .chain([
            Constraint::Fill(1),
            Constraint::Length(1),
            Constraint::Length(1),
        ]);
    let [header, tabs, alarm_area, body, message, keys] = Layout::vertical(rows).areas(area);
    frame::draw_header(frame, header, app, model);
    frame::draw_tabs(frame, tabs, app, model);
    frame.render_widget(Paragraph::new(alarms), alarm_area);
    match app.screen {
        _ if matches!(app.dialog, Some(Dialog::Help)) => {
            help::draw(frame, alarm_area.union(body), app)
        }
        Screen::Overview => overview::draw(frame, body, app, model),
        Screen::Loops | Screen::Programs if model.status.loops.len() < app.plan.loops.len() => {
            frame.render_widget(
                Paragraph::new(" Waiting for the run.").block(panel("Regulators")),
                body,
            )
        }
        Screen::Loops => loops::draw(frame, body, app, model),
        Screen::Programs => programs::draw(frame, body, app, model),
        Screen::Wire | Screen::Events => draw_list(frame, body, app, model),
    }
    frame::draw_message(frame, message, app, model);
    frame::draw_keys(frame, keys, app);
}

/// The lines of the wire's screen or the events', the newest last.
pub fn list_lines(app: &App, model: &RunView) -> Vec<Line<'static>> {
    if app.screen == Screen::Wire {
        wire::lines(app, model)
    } else {
        events::lines(model)
    }
}

fn draw_list(frame: &mut Frame, area: Rect, app: &App, model: &RunView) {
    let live = if app.frozen.is_none() {
        list_lines(app, model)
    } else {
        Vec::new()
    };
    let (lines, back) = app
        .frozen
        .as_ref()
        .map_or((&live, 0), |(lines, back)| (lines, *back));
    let name = if app.screen == Screen::Wire {
        "Traffic and its meaning"
    } else {
        "Events"
    };
    let block = panel(if back > 0 {
        format!("{name}, held {back} lines back; End follows the run")
    } else {
        name.into()
    });
    let inner = block.inner(area);
    let (width, height) = (usize::from(inner.width), usize::from(inner.height));
    let mut shown: Vec<Line> = lines
        .iter()
        .rev()
        .skip(back)
        .flat_map(|line| wrap(line, width).into_iter().rev())
        .take(height)
        .collect();
    shown.reverse();
    frame.render_widget(Paragraph::new(shown).block(block), area);
}

/// Breaks a line between words, and indents what runs over.
fn wrap(line: &Line<'static>, width: usize) -> Vec<Line<'static>> {
    const INDENT: &str = "              ";
    let mut rows = vec![Line::default()];
    for (span, word) in line.iter().flat_map(|span| {
        span.content
            .split_inclusive(' ')
            .map(move |word| (span, word))
    }) {
        let word = Span::styled(word.to_owned(), span.style);
        match rows.last_mut() {
            Some(row)
                if row.width() + word.content.trim_end().width() <= width
                    || row.width() <= INDENT.len() =>
            {
                row.push_span(word)
            }
            _ => rows.push(Line::from(vec![INDENT.into(), word])),
        }
    }
    rows
}

fn panel(title: impl AsRef<str>) -> Block<'static> {
    let title = Span::styled(
        format!(" {} ", printable(title.as_ref())),
        theme::STRONG.fg(Color::Reset),
    );
    Block::bordered()
        .border_type(BorderType::Rounded)
        .border_style(theme::FAINT)
        .title(title)
}

/// Short enough for a column.
fn show_number(signal: &Signal, value: f64) -> String {
    match signal.precision {
        _ if signal.logic => (if value == 0.0 { "off" } else { "on" }).into(),
        Precision::Decimals(decimals) if value.abs() < 1e5 => {
            Precision::Decimals(decimals.min(3)).show(value)
        }
        _ => brief(value, 6),
    }
}

fn show_reading(signal: &Signal, reading: Reading) -> String {
    reading.map_or("-".into(), |value| show_number(signal, value))
}

/// A bar of `width` cells that is filled from `from` to `to`, both as shares of it.
fn bar(from: f64, to: f64, width: usize) -> String {
    const EIGHTHS: [char; 8] = ['·', '▏', '▎', '▍', '▌', '▋', '▊', '▉'];
    let [start, end] = [from.min(to), from.max(to)]
        .map(|share| (share.clamp(0.0, 1.0) * width as f64 * 8.0).round() as usize);
    let cell = |at: usize| match end.saturating_sub(at * 8) {
        _ if at * 8 + 4 < start || start == end => '·',
        part @ 0..8 => EIGHTHS[part],
        _ => '█',
    };
    (0..width).map(cell).collect()
}

/// The first of `count` items to show in `room`, so that `chosen` is among them.
fn first_shown(chosen: usize, count: usize, room: usize) -> usize {
    chosen
        .saturating_sub(room / 2)
        .min(count.saturating_sub(room))
}
