//! What every screen has: the header, the tabs, the alarms, the message line and the key bar.

use std::time::Duration;

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::text::{Line, Span};
use unicode_width::UnicodeWidthStr;

use crate::hub::{RunPhase, RunView};
use crate::scan::AlarmStatus;
use crate::signal::number::brief;
use crate::signal::time::{from_seconds, show_duration};
use crate::source::text::printable;
use crate::tui::app::{App, Dialog, Screen, Stance};
use crate::tui::theme;

const MOST_ALARMS: usize = 3;

/// Spans in order of importance: those that do not fit whole are left out.
fn fitting(parts: impl IntoIterator<Item = Vec<Span<'static>>>, width: u16) -> Line<'static> {
    let mut line = Line::default();
    for part in parts {
        if line.width() + part.iter().map(Span::width).sum::<usize>() <= usize::from(width) {
            line.extend(part);
        }
    }
    line
}

fn whole_seconds(time: Duration) -> String {
    show_duration(Duration::from_secs(time.as_secs()))
}

pub fn draw_header(frame: &mut Frame, area: Rect, app: &App, model: &RunView) {
    let part =
        |text: String, style| vec![Span::styled(" │ ", theme::FAINT), Span::styled(text, style)];
    let statistics = model.status.statistics;
    let mut parts = vec![vec![
        Span::styled(" alio ", theme::ACCENT),
        Span::styled(printable(&app.title).into_owned(), theme::STRONG),
    ]];
    let place = model.last_row.map_or("starting".into(), |(scan, stamp)| {
        format!("scan {scan} at {}", whole_seconds(stamp.elapsed))
    });
    parts.push(part(place, Default::default()));
    let links = app.plan.devices.iter().zip(&model.status.links);
    let all_up = links.len() > 1
        && model
            .status
            .links
            .iter()
            .all(|link| *link == crate::scan::LinkStatus::Up);
    let mut links: Vec<_> = links.filter(|_| !all_up).collect();
    links.sort_by_key(|(_, link)| !link.is_down());
    parts.extend(all_up.then(|| part(format!("{} links up", app.plan.devices.len()), theme::GOOD)));
    parts.extend(links.iter().map(|(device, link)| {
        part(
            format!("{} {}", device.name, link.name()),
            if link.is_down() {
                theme::SEVERE
            } else {
                theme::GOOD
            },
        )
    }));
    let took = show_duration(from_seconds(
        brief(statistics.scan_time.as_secs_f64(), 2)
            .parse()
            .unwrap_or_default(),
    ));
    let style = if statistics.overruns > 0 {
        theme::WARNING
    } else {
        Default::default()
    };
    let pace = if app.is_served() {
        "as the instruments".into()
    } else {
        format!("takes {took}, {} overruns", statistics.overruns)
    };
    parts.extend((!matches!(model.phase, RunPhase::OutOfReach(_))).then(|| part(pace, style)));
    parts.extend(
        model
            .last_row
            .map(|(_, stamp)| part(stamp.wall.show("%F %T"), theme::FAINT)),
    );
    frame.render_widget(fitting(parts, area.width), area);
}

pub fn draw_tabs(frame: &mut Frame, area: Rect, app: &App, model: &RunView) {
    let tab = |(number, (screen, name)): (u8, (Screen, &str))| {
        Span::styled(
            format!(" {number} {name} "),
            if screen == app.screen {
                theme::SELECTED.bold()
            } else {
                Default::default()
            },
        )
    };
    frame.render_widget(Line::from_iter((1..).zip(Screen::ALL).map(tab)), area);
    let state = match &model.playback {
        Some(playback) => {
            let state = if playback.is_at_end {
                "ended".into()
            } else if playback.is_paused {
                "paused".into()
            } else {
                format!("×{}", brief(playback.speed, 4))
            };
            Span::styled(
                format!(
                    "replay {state} {:.0} % ",
                    100.0 * playback.place.div_duration_f64(playback.length).min(1.0)
                ),
                theme::ACCENT,
            )
        }
        None if model.phase == RunPhase::Stopping => Span::styled("STOPPING ", theme::WARNING),
        None if !model.status.regulators_on
            && !model.status.values.is_empty()
            && model.last_row.is_some() =>
        {
            Span::styled("REGULATORS OFF ", theme::WARNING)
        }
        None => return,
    };
    frame.render_widget(Line::from(state).right_aligned(), area);
}

pub fn alarm_lines(model: &RunView) -> Vec<Line<'static>> {
    let line = |alarm: &AlarmStatus| {
        let style = if alarm.severe {
            theme::SEVERE
        } else {
            theme::WARNING
        };
        let state = match (alarm.active, alarm.acknowledged) {
            (true, false) => Span::styled(
                if alarm.severe { " ALARM " } else { " WARNING " },
                style.reversed(),
            ),
            (true, true) => Span::styled(" SEEN ", style),
            (false, _) => Span::styled(" CLEARED ", style.reversed()),
        };
        Line::from(vec![
            state,
            Span::styled(format!(" {}: ", alarm.name), style),
            printable(&alarm.text).into_owned().into(),
        ])
    };
    if let RunPhase::OutOfReach(why) = &model.phase {
        let words = format!(" Nothing here is live; trying again. {}", printable(why));
        return vec![Line::from(vec![
            Span::styled(" NO LINK ", theme::SEVERE.reversed()),
            words.into(),
        ])];
    }
    let alarms = &model.status.alarms;
    let shown = if alarms.len() > MOST_ALARMS {
        MOST_ALARMS - 1
    } else {
        MOST_ALARMS
    };
    let more = (alarms.len() > shown).then(|| {
        Line::styled(
            format!(" and {} more alarms: see Events", alarms.len() - shown),
            theme::WARNING,
        )
    });
    alarms.iter().take(shown).map(line).chain(more).collect()
}

pub fn draw_message(frame: &mut Frame, area: Rect, app: &App, model: &RunView) {
    let outcome = |text: &str, is_bad| {
        Line::styled(
            format!(" {}", printable(text)),
            if is_bad { theme::SEVERE } else { theme::GOOD },
        )
    };
    let line = match (&app.dialog, &app.message, &app.answer) {
        (Some(Dialog::Confirm { question, .. }), ..) => {
            Line::styled(format!(" {question} (y/n)"), theme::WARNING)
        }
        (Some(Dialog::Prompt(prompt)), ..) => {
            let (label, input) = (format!(" {}: ", prompt.label), &prompt.editor.input);
            let scroll = input.visual_scroll(
                usize::from(area.width)
                    .saturating_sub(label.width() + 1)
                    .max(1),
            );
            let column = (label.width() + input.visual_cursor().saturating_sub(scroll))
                .min(area.width.into());
            frame.set_cursor_position((area.x + column as u16, area.y));
            Line::from(vec![
                Span::styled(label, theme::ACCENT),
                input
                    .value()
                    .chars()
                    .skip(scroll)
                    .collect::<String>()
                    .into(),
            ])
        }
        (_, Some((text, is_bad)), _) => outcome(text, *is_bad),
        // The reason matters more than the command, which the operator has just given.
        (.., Some(Err(why))) => outcome(&format!("refused: {why}"), true),
        _ if model.status.alarms.iter().any(|alarm| !alarm.acknowledged) && !app.is_replay() => {
            Line::styled(" Press a to acknowledge.", theme::WARNING)
        }
        (.., Some(Ok(done))) => outcome(done, false),
        _ => model
            .playback
            .as_ref()
            .and_then(|playback| playback.failure.as_deref())
            .map(|why| outcome(why, true))
            .unwrap_or_default(),
    };
    frame.render_widget(line, area);
}

pub fn draw_keys(frame: &mut Frame, area: Rect, app: &App) {
    let keys: &[(&str, &str)] = match (&app.dialog, app.screen) {
        (Some(Dialog::Prompt(prompt)), _) if prompt.refusal.is_some() => {
            return frame.render_widget(
                Line::styled(
                    format!(" {}", prompt.refusal.as_deref().unwrap_or_default()),
                    theme::SEVERE,
                ),
                area,
            );
        }
        (Some(Dialog::Prompt(_)), _) => &[("Enter", "accept"), ("Esc", "cancel")],
        (Some(Dialog::Confirm { .. }), _) => &[("y", "yes"), ("n", "no")],
        (Some(Dialog::Help), _) => &[("Esc", "close")],
        _ if app.is_replay() => &[
            ("p", "pause"),
            (".", "step"),
            ("[ ]", "speed"),
            ("< >", "seek"),
            ("g", "go to"),
            ("+ -", "zoom"),
            ("Space", "plot"),
        ],
        _ if app.is_served() => &[
            (":", "fault INPUT open"),
            ("n", "note"),
            ("↑↓", "choose"),
            ("Space", "plot"),
            ("+-", "zoom"),
        ],
        (_, Screen::Overview) => &[
            ("↑↓", "choose"),
            ("Enter", "set"),
            ("Space", "plot"),
            ("+-", "zoom"),
            ("←→", "scroll"),
            ("m", "auto/manual"),
            ("n", "note"),
        ],
        (_, Screen::Loops) => &[
            ("↑↓", "loop"),
            ("←→", "field"),
            ("Enter", "set"),
            ("m", "auto/manual"),
            ("w", "save"),
            ("r", "regulators"),
            ("x", "start"),
        ],
        (_, Screen::Programs) => &[
            ("↑↓", "field"),
            ("Enter", "set"),
            ("A", "add"),
            ("D", "delete"),
            ("w", "save"),
            ("←→", "program"),
        ],
        (_, Screen::Wire) => &[("↑↓", "scroll"), ("End", "follow"), ("i", "initialise")],
        (_, Screen::Events) => &[
            ("↑↓", "scroll"),
            ("End", "follow"),
            ("a", "acknowledge"),
            ("n", "note"),
        ],
    };
    let always: &[(&str, &str)] = match (&app.dialog, app.is_replay() || app.is_served()) {
        (Some(_), _) => &[],
        (None, true) => &[("?", "help"), ("q", "quit")],
        (None, false) if app.stance == Stance::Attached => {
            &[("?", "help"), ("q", "leave"), ("!", "safe")]
        }
        (None, false) => &[("?", "help"), ("q", "quit"), ("!", "safe")],
    };
    let part = |(key, action): &(&str, &str)| {
        vec![
            Span::styled(format!(" {key}"), theme::ACCENT),
            format!(" {action} ").into(),
        ]
    };
    frame.render_widget(
        fitting(always.iter().chain(keys).map(part), area.width),
        area,
    );
}
