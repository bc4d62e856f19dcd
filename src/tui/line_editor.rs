//! One line of input with history, for the dashboard's prompts and for the console.

use std::io::{self, Write};
use std::time::Duration;

use ratatui::crossterm::event::{self, Event, KeyCode, KeyEvent, KeyEventKind, KeyModifiers};
use ratatui::crossterm::{cursor, queue, style, terminal};
use tui_input::{Input, InputRequest};

use super::RawMode;
use crate::run::Controls;

#[derive(Default)]
pub struct LineEditor {
    pub input: Input,
    /// How far back in the history the line is from.
    recalled: usize,
}

impl LineEditor {
    fn recall(&mut self, back: usize, history: &[String]) {
        if back != self.recalled {
            self.recalled = back;
            self.input = history
                .get(history.len() - back)
                .cloned()
                .unwrap_or_default()
                .into();
        }
    }

    pub fn press(&mut self, key: KeyEvent, history: &[String]) {
        let request = match (key.code, key.modifiers.contains(KeyModifiers::CONTROL)) {
            (KeyCode::Up, _) => return self.recall(history.len().min(self.recalled + 1), history),
            (KeyCode::Down, _) => return self.recall(self.recalled.saturating_sub(1), history),
            (KeyCode::Char('u'), true) => InputRequest::DeleteLine,
            (KeyCode::Char('w'), true) => InputRequest::DeletePrevWord,
            (KeyCode::Home, _) | (KeyCode::Char('a'), true) => InputRequest::GoToStart,
            (KeyCode::End, _) | (KeyCode::Char('e'), true) => InputRequest::GoToEnd,
            (KeyCode::Backspace, _) | (KeyCode::Char('h'), true) => InputRequest::DeletePrevChar,
            (KeyCode::Delete, _) => InputRequest::DeleteNextChar,
            (KeyCode::Left, _) => InputRequest::GoToPrevChar,
            (KeyCode::Right, _) => InputRequest::GoToNextChar,
            (KeyCode::Char(c), false) if !c.is_control() => InputRequest::InsertChar(c),
            _ => return,
        };
        self.input.handle(request);
    }
}

/// Enter, also as a program types it: with a line feed, which a raw terminal reports as Ctrl-J.
pub fn is_enter(key: KeyEvent) -> bool {
    key.code == KeyCode::Enter || is_control(key, 'j')
}

pub fn is_control(key: KeyEvent, letter: char) -> bool {
    key.code == KeyCode::Char(letter) && key.modifiers.contains(KeyModifiers::CONTROL)
}

/// `None` at Ctrl-C, at Ctrl-D, or when a signal asks for a stop.
pub fn read_line(
    prompt: &str,
    history: &[String],
    controls: &Controls,
) -> io::Result<Option<String>> {
    let (_raw, mut editor, mut out) = (RawMode::enter()?, LineEditor::default(), io::stdout());
    let line = loop {
        let column = u16::try_from(prompt.len() + editor.input.visual_cursor()).unwrap_or(u16::MAX);
        let text = style::Print(format!("\r{prompt}{}", editor.input.value()));
        queue!(
            out,
            text,
            terminal::Clear(terminal::ClearType::UntilNewLine),
            cursor::MoveToColumn(column)
        )?;
        out.flush()?;
        while controls.stop_reason().is_none() && !event::poll(Duration::from_millis(100))? {}
        match controls
            .stop_reason()
            .is_none()
            .then(event::read)
            .transpose()?
        {
            None => break None,
            Some(Event::Key(key)) if key.kind == KeyEventKind::Release => {}
            Some(Event::Key(key)) if is_control(key, 'c') || is_control(key, 'd') => break None,
            Some(Event::Key(key)) if is_enter(key) => break Some(editor.input.value().into()),
            Some(Event::Key(key)) => editor.press(key, history),
            Some(_) => {}
        }
    };
    out.write_all(b"\r\n")?;
    Ok(line)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_arrow_with_nothing_to_recall_keeps_what_is_typed() {
        let mut editor = LineEditor::default();
        for code in [KeyCode::Char('a'), KeyCode::Down, KeyCode::Up] {
            editor.press(code.into(), &[]);
        }
        assert_eq!(editor.input.value(), "a");
    }
}
