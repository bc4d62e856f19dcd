//! Colours of middling lightness, which read on light and on dark terminals. None carries meaning
//! alone: every state is also a word, so nothing is lost with `NO_COLOR`.

use ratatui::style::{Color, Style};

const TRACES: [u8; 8] = [33, 166, 35, 170, 136, 37, 99, 131];

pub const SEVERE: Style = Style::new().fg(Color::Indexed(160)).bold();
pub const WARNING: Style = Style::new().fg(Color::Indexed(172)).bold();
pub const GOOD: Style = Style::new().fg(Color::Indexed(35));
pub const ACCENT: Style = Style::new().fg(Color::Indexed(33)).bold();
pub const FAINT: Style = Style::new().fg(Color::Indexed(244));
pub const STRONG: Style = Style::new().bold();
pub const SELECTED: Style = Style::new().reversed();

pub fn trace(signal: usize) -> Color {
    Color::Indexed(TRACES[signal % TRACES.len()])
}
