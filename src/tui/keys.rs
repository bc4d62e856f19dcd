//! What each key does.

use ratatui::crossterm::event::{KeyCode, KeyEvent};

use super::app::{Adjustable, App, Dialog, KeyAction, Prompt, PromptPurpose, Screen, Stance};
use super::line_editor::{LineEditor, is_control, is_enter};
use super::panels;
use crate::hub::{RunPhase, RunView};
use crate::replay::PlayerCommand;
use crate::run::StopReason;
use crate::scan::OperatorCommand;
use crate::signal::time::parse_duration;
use crate::signal::{SignalId, SignalRole};

const PAGE: isize = 10;

fn moved(at: usize, by: isize, count: usize) -> usize {
    at.saturating_add_signed(by).min(count.saturating_sub(1))
}

impl App {
    pub fn press(&mut self, mut key: KeyEvent, model: &RunView) -> Option<KeyAction> {
        if is_enter(key) {
            key = KeyCode::Enter.into();
        }
        self.message = None;
        self.answer = None;
        let is_text = matches!(&self.dialog, Some(Dialog::Prompt(prompt)) if matches!(prompt.purpose, PromptPurpose::Note | PromptPurpose::Command));
        match (self.dialog.take(), key.code) {
            _ if is_control(key, 'c') => Some(KeyAction::Quit(StopReason::Interrupt)),
            // The safe key must work from wherever the operator happens to be.
            (_, KeyCode::Char('!')) if !is_text && !self.is_replay() => {
                Some(KeyAction::Send(OperatorCommand::Safe))
            }
            (Some(Dialog::Confirm { effect, .. }), KeyCode::Char('y' | 'Y')) => Some(effect),
            (Some(Dialog::Help), KeyCode::Char('q')) => self.quit(),
            (Some(Dialog::Prompt(_)), KeyCode::Esc)
            | (Some(Dialog::Help | Dialog::Confirm { .. }), _) => None,
            (Some(Dialog::Prompt(prompt)), _) => self.type_into(prompt, key),
            (None, KeyCode::Char('q')) => self.quit(),
            (None, code) => self.navigate_or_act(code, model),
        }
    }

    fn navigate_or_act(&mut self, code: KeyCode, model: &RunView) -> Option<KeyAction> {
        if self.navigate(code, model) {
            None
        } else if self.is_replay() {
            self.play(code, model)
        } else if matches!(model.phase, RunPhase::OutOfReach(_)) {
            None
        } else {
            self.steer(code, model)
        }
    }

    fn quit(&mut self) -> Option<KeyAction> {
        let effect = KeyAction::Quit(StopReason::Operator);
        if self.stance != Stance::Own || self.plan.outputs.is_empty() {
            return Some(effect);
        }
        self.confirm(
            "Quit? Regulation ends, and every output goes to its safe value.",
            effect,
        )
    }

    fn confirm(&mut self, question: &'static str, effect: KeyAction) -> Option<KeyAction> {
        self.dialog = Some(Dialog::Confirm { question, effect });
        None
    }

    fn ask(&mut self, label: String, purpose: PromptPurpose) -> Option<KeyAction> {
        self.dialog = Some(Dialog::Prompt(Prompt {
            label,
            purpose,
            editor: LineEditor::default(),
            refusal: None,
        }));
        None
    }

    fn refuse(&mut self, why: &str) -> Option<KeyAction> {
        self.message = Some((why.into(), true));
        None
    }

    fn type_into(&mut self, mut prompt: Prompt, key: KeyEvent) -> Option<KeyAction> {
        let text = prompt.editor.input.value().trim().to_owned();
        if key.code == KeyCode::Enter {
            match self.understand(&prompt.purpose, &text) {
                _ if text.is_empty() => return None,
                Ok(effect) => {
                    self.typed
                        .extend((prompt.purpose == PromptPurpose::Command).then_some(text));
                    return Some(effect);
                }
                Err(why) => prompt.refusal = Some(why),
            }
        } else {
            prompt.editor.press(
                key,
                if prompt.purpose == PromptPurpose::Command {
                    &self.typed
                } else {
                    &[]
                },
            );
            prompt.refusal = None;
        }
        self.dialog = Some(Dialog::Prompt(prompt));
        None
    }

    fn understand(&self, purpose: &PromptPurpose, text: &str) -> Result<KeyAction, String> {
        let command = match purpose {
            PromptPurpose::Seek => {
                return parse_duration(text).map(|time| KeyAction::Play(PlayerCommand::Seek(time)));
            }
            PromptPurpose::Set(name) => format!("set {name} {text}").parse()?,
            PromptPurpose::Note => format!("note {text}").parse()?,
            PromptPurpose::Command => text.parse()?,
        };
        // The scan task would refuse it too, but here the prompt can stay open for a correction.
        if let OperatorCommand::Set { name, value } = &command {
            self.plan
                .signals
                .find(name)
                .and_then(|id| self.plan.signals[id].refuses(*value))
                .map_or(Ok(()), Err)?;
        }
        Ok(KeyAction::Send(command))
    }

    /// True if the key only changes what is shown.
    fn navigate(&mut self, code: KeyCode, model: &RunView) -> bool {
        let (down, right) = match code {
            KeyCode::Up | KeyCode::Char('k') => (-1, 0),
            KeyCode::Down | KeyCode::Char('j') => (1, 0),
            KeyCode::PageUp => (-PAGE, 0),
            KeyCode::PageDown => (PAGE, 0),
            KeyCode::Left | KeyCode::Char('h') => (0, -1),
            KeyCode::Right | KeyCode::Char('l') => (0, 1),
            _ => return self.change_view(code, model),
        };
        match self.screen {
            Screen::Overview => {
                self.signal = moved(self.signal, down, self.plan.signals.len());
                let end = (self.end.unwrap_or(model.now()) + right as f64 * self.span / 4.0)
                    .max(self.span.min(model.now()));
                self.end = (end < model.now()).then_some(end);
            }
            Screen::Loops => self.regulator = moved(self.regulator, down, self.plan.loops.len()),
            Screen::Programs => self.program = moved(self.program, right, self.programs().len()),
            Screen::Wire | Screen::Events => {
                let (lines, back) = self
                    .frozen
                    .take()
                    .unwrap_or_else(|| (panels::list_lines(self, model), 0));
                let back = moved(back, -down, lines.len());
                self.frozen = (back > 0).then_some((lines, back));
            }
        }
        let count = self
            .chosen_regulator()
            .map_or(0, |regulator| self.fields(regulator, model).len());
        self.field = moved(
            self.field,
            if self.screen == Screen::Programs {
                down
            } else {
                right
            },
            count,
        );
        true
    }

    fn show(&mut self, screen: usize) {
        self.screen = Screen::ALL[screen % Screen::ALL.len()].0;
        self.field = 0;
        self.frozen = None;
    }

    fn change_view(&mut self, code: KeyCode, model: &RunView) -> bool {
        match code {
            KeyCode::Char(digit @ '1'..='5') => self.show(digit as usize - '1' as usize),
            KeyCode::Tab => self.show(self.screen as usize + 1),
            KeyCode::BackTab => self.show(self.screen as usize + Screen::ALL.len() - 1),
            KeyCode::Char('?') | KeyCode::F(1) => self.dialog = Some(Dialog::Help),
            KeyCode::Char(' ') if self.screen == Screen::Overview => self
                .plotted
                .get_mut(self.signal)
                .into_iter()
                .for_each(|plotted| *plotted ^= true),
            KeyCode::Char('+' | '=') => self.span = (self.span / 2.0).max(1.0),
            KeyCode::Char('-') if self.span < model.now() => self.span *= 2.0,
            KeyCode::Char('-') => {}
            KeyCode::Home => {
                self.span = model.now().max(1.0);
                self.end = None;
            }
            KeyCode::End | KeyCode::Esc => {
                self.end = None;
                self.frozen = None;
            }
            _ => return false,
        }
        true
    }

    fn play(&mut self, code: KeyCode, model: &RunView) -> Option<KeyAction> {
        let playback = model.playback.as_ref()?;
        Some(KeyAction::Play(match code {
            KeyCode::Char('p') => PlayerCommand::TogglePause,
            KeyCode::Char('.') => PlayerCommand::Step,
            KeyCode::Char(']') => PlayerCommand::Speed(playback.speed * 2.0),
            KeyCode::Char('[') => PlayerCommand::Speed(playback.speed / 2.0),
            KeyCode::Char('>') => PlayerCommand::Seek(playback.place + playback.length / 10),
            KeyCode::Char('<') => {
                PlayerCommand::Seek(playback.place.saturating_sub(playback.length / 10))
            }
            KeyCode::Char('g') => {
                return self.ask("Go to (such as 90s or 2h)".into(), PromptPurpose::Seek);
            }
            _ => return self.refuse("a replay can only be watched: press ? for its keys"),
        }))
    }

    fn steer(&mut self, code: KeyCode, model: &RunView) -> Option<KeyAction> {
        let regulator = self.chosen_regulator();
        let mut fields = regulator
            .map(|regulator| self.fields(regulator, model))
            .unwrap_or_default()
            .into_iter();
        Some(KeyAction::Send(match code {
            KeyCode::Char('a') => OperatorCommand::Acknowledge(None),
            KeyCode::Char('r') if model.status.regulators_on => {
                return self.confirm(
                    "Stop the regulators? Every output stays as it is.",
                    KeyAction::Send(OperatorCommand::Regulators(false)),
                );
            }
            KeyCode::Char('r') => OperatorCommand::Regulators(true),
            KeyCode::Char('i') => OperatorCommand::Initialise,
            KeyCode::Char('x') => {
                return self.confirm(
                    "Start the experiment? The standby regulator takes over for good.",
                    KeyAction::Send(OperatorCommand::StartExperiment),
                );
            }
            KeyCode::Char('n') => return self.ask("Note".into(), PromptPurpose::Note),
            KeyCode::Char(':') => return self.ask("Command".into(), PromptPurpose::Command),
            KeyCode::Char('w') => return Some(KeyAction::Save(self.unsaved(model))),
            KeyCode::Enter if self.screen == Screen::Overview => {
                return self.set_chosen_signal(model);
            }
            KeyCode::Enter if matches!(self.screen, Screen::Loops | Screen::Programs) => {
                return self.edit(fields.nth(self.field));
            }
            KeyCode::Char('s') => return self.edit(fields.find(|field| field.label == "setpoint")),
            KeyCode::Char('o') => return self.edit(fields.find(|field| field.label == "output")),
            KeyCode::Char('m') => {
                let Some(regulator) = regulator else {
                    return self.refuse("choose a loop, or one of its signals");
                };
                let name = Some(self.plan.loops[regulator].name.clone());
                if model.status.loops.get(regulator)?.is_manual {
                    OperatorCommand::Auto(name)
                } else {
                    OperatorCommand::Manual(name)
                }
            }
            KeyCode::Char(key @ ('A' | 'D')) if self.screen == Screen::Programs => {
                return self.edit_curve(key == 'A', fields.collect());
            }
            _ => return None,
        }))
    }

    fn edit(&mut self, field: Option<Adjustable>) -> Option<KeyAction> {
        match field {
            Some(Adjustable { name, value, .. }) => self.ask(
                format!("Set {name} (now {value})"),
                PromptPurpose::Set(name),
            ),
            None => self.refuse(
                "there is nothing of that kind to set here: choose a loop, or one of its signals",
            ),
        }
    }

    /// For a measurement, what the operator means to set is its setpoint.
    fn set_chosen_signal(&mut self, model: &RunView) -> Option<KeyAction> {
        let signals = &self.plan.signals;
        let is_settable = |(id, signal): &(SignalId, &crate::signal::Signal)| {
            matches!(signal.role, SignalRole::Output | SignalRole::Setting)
                && (id.0 == self.signal || signal.aims_at == Some(SignalId(self.signal)))
        };
        let field = signals
            .iter()
            .find(is_settable)
            .map(|(id, _)| self.signal_field("", id, model));
        self.edit(field)
    }

    /// A curve's fields are named `REGULATOR.CURVE.POINT.PART`.
    fn edit_curve(&mut self, adds: bool, fields: Vec<Adjustable>) -> Option<KeyAction> {
        let point = fields.get(self.field).and_then(|field| {
            field
                .name
                .strip_suffix(".value")
                .or(field.name.strip_suffix(".time"))
        });
        let Some((point, (curve, _))) =
            point.and_then(|point| Some((point, point.rsplit_once('.')?)))
        else {
            return self.refuse(
                "choose a point of a curve; a new curve starts with a command such as `:set NAME.2.1.value 30`",
            );
        };
        if !adds {
            return Some(KeyAction::Send(OperatorCommand::Remove(point.into())));
        }
        let count = fields
            .iter()
            .filter(|field| field.name.starts_with(&format!("{curve}.")))
            .count()
            / 2;
        self.ask(
            format!("Value of the new point {}", count + 1),
            PromptPurpose::Set(format!("{curve}.{}.value", count + 1)),
        )
    }
}
