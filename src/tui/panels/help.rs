use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::text::{Line, Span};
use ratatui::widgets::{Clear, Paragraph};

use super::panel;
use crate::tui::app::App;
use crate::tui::theme;

type Keys = &'static [(&'static str, &'static str)];

const LOOKING: Keys = &[
    ("1-5 Tab", "change the screen"),
    ("↑ ↓", "choose, or scroll a list"),
    ("Space", "plot the signal, or stop"),
    ("+ -", "zoom the charts"),
    ("← →", "scroll them; choose a field"),
    ("Home", "show the whole run"),
    ("End", "follow the run again"),
    ("?", "this help"),
    ("q", "quit"),
    ("Ctrl-C", "quit without asking"),
];

const STEERING: Keys = &[
    ("!", "make every output safe"),
    ("Enter", "set what is chosen"),
    ("s", "set the loop's setpoint"),
    ("m", "auto or manual, no bump"),
    ("o", "set its output, in manual"),
    ("a", "acknowledge the alarms"),
    ("r", "regulators on or off"),
    ("i", "initialise the links again"),
    ("x", "start the experiment"),
    ("n", "add a note"),
    ("A D", "add or delete a curve point"),
    ("w", "save settings to the rig"),
    (":", "type a command, as in"),
    ("", "`auto` for every loop"),
];

const REPLAYING: Keys = &[
    ("p", "pause, or play"),
    (".", "step one scan"),
    ("[ ]", "slower, faster"),
    ("< >", "seek by a tenth"),
    ("g", "go to a time"),
];

pub fn draw(frame: &mut Frame, area: Rect, app: &App) {
    frame.render_widget(Clear, area);
    let sides = [
        ("Help: looking", LOOKING),
        if app.is_replay() {
            ("Replaying", REPLAYING)
        } else {
            ("Steering", STEERING)
        },
    ];
    for (side, (title, keys)) in Layout::horizontal([Constraint::Fill(1); 2])
        .split(area)
        .iter()
        .zip(sides)
    {
        let line = |(key, action): &(&str, &'static str)| {
            Line::from(vec![
                Span::styled(format!(" {key:<8}"), theme::ACCENT),
                (*action).into(),
            ])
        };
        frame.render_widget(
            Paragraph::new(keys.iter().map(line).collect::<Vec<_>>()).block(panel(title)),
            *side,
        );
    }
}
