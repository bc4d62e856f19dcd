use ratatui::text::{Line, Span};

use crate::hub::RunView;
use crate::scan::{Notice, Topic};
use crate::source::text::printable;
use crate::tui::theme;

pub fn lines(model: &RunView) -> Vec<Line<'static>> {
    let line = |Notice {
                    stamp,
                    topic,
                    subject,
                    text,
                    ..
                }: &Notice| {
        let style = match topic {
            Topic::Alarm | Topic::Refused => theme::SEVERE,
            Topic::Fault | Topic::Overrun => theme::WARNING,
            Topic::FaultCleared | Topic::AlarmCleared => theme::GOOD,
            Topic::Operator => theme::ACCENT,
            Topic::Run | Topic::Link | Topic::Regulator | Topic::Output => Default::default(),
        };
        let time = stamp.wall.show(" %a %T ");
        let subject = Span::styled(
            if subject.is_empty() {
                String::new()
            } else {
                format!("{subject}: ")
            },
            theme::STRONG,
        );
        Line::from(vec![
            Span::styled(time, theme::FAINT),
            Span::styled(format!("{:<14}", topic.name()), style),
            subject,
            printable(text).into_owned().into(),
        ])
    };
    model.notices.iter().map(line).collect()
}
