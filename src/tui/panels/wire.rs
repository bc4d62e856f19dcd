//! The traffic with its meaning, as the coupler's DIAGNOSTIC mode printed it.

use ratatui::text::{Line, Span};

use crate::hub::{RunView, Traffic};
use crate::protocol::Direction;
use crate::record::journal::Entry;
use crate::replay::{Explainer, Tap};
use crate::scan::{DeviceId, Event, Mark};
use crate::source::escape::escape;
use crate::source::text::printable;
use crate::tui::app::App;
use crate::tui::theme;

/// Traffic is kept as bytes and put into words only here, so that it costs a scan nothing while nobody looks.
pub fn lines(app: &App, model: &RunView) -> Vec<Line<'static>> {
    let (mut tap, mut lines, devices) = (Tap::new(&app.plan), Vec::new(), &app.plan.devices);
    let name_width = if devices.len() > 1 {
        devices
            .iter()
            .map(|device| device.name.chars().count() + 1)
            .max()
            .unwrap_or(0)
    } else {
        0
    };
    for Traffic {
        seconds,
        port,
        message,
    } in &model.traffic
    {
        let head = |name: &str| {
            Span::styled(
                format!("{seconds:>10.3} {name:<name_width$.name_width$}"),
                theme::FAINT,
            )
        };
        let entry = match message {
            Some((Direction::Sent, bytes)) => Entry::Sent { port: *port, bytes },
            Some((Direction::Received, bytes)) => {
                Entry::Event(Event::Received { port: *port, bytes })
            }
            None => {
                lines.push(Line::from(vec![
                    head(&app.plan.port_names()[*port]),
                    Span::styled("  timeout", theme::SEVERE),
                ]));
                Entry::Mark(Mark::Timeout { port: *port })
            }
        };
        let mut explain = Explainer::new(
            |device: DeviceId, direction: Direction, bytes: &[u8], meaning: std::fmt::Arguments| {
                let style = if direction == Direction::Sent {
                    theme::ACCENT
                } else {
                    theme::GOOD
                };
                let raw = Span::styled(
                    format!("{} {:<14} ", direction.arrow(), escape(bytes)),
                    style,
                );
                lines.push(Line::from(vec![
                    head(&devices[device].name),
                    raw,
                    printable(&meaning.to_string()).into_owned().into(),
                ]));
            },
        );
        tap.take(entry, &mut explain);
    }
    lines
}
