//! The dashboard. It draws from the hub's model, and it steers only by sending commands.

mod app;
mod keys;
mod line_editor;
mod panels;
mod terminal;
mod theme;

use std::io::{self, IsTerminal};
use std::sync::mpsc::{self, Receiver, Sender, TryRecvError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use app::{App, KeyAction, Stance};
pub use line_editor::read_line;
use ratatui::crossterm::event::{self, Event, KeyEventKind};
use terminal::RawMode;

use crate::hub::Hub;
use crate::remote::Courier;
use crate::replay::Player;
use crate::rig::Rig;
use crate::run::{Controls, OrderKind, StopReason};
use crate::scan::{Answer, OperatorCommand};

/// How often it looks for news. It draws only if there is some.
const FRAME: Duration = Duration::from_millis(100);
/// Time enough for the run to answer a key, so that the answer is in the very next frame.
const ANSWER: Duration = Duration::from_millis(10);

pub fn is_available() -> bool {
    io::stdin().is_terminal()
        && io::stdout().is_terminal()
        && std::env::var_os("TERM").is_none_or(|term| term != "dumb")
}

#[derive(Debug, thiserror::Error)]
#[error("the dashboard has failed")]
pub struct Panicked;

/// What the dashboard shows and steers.
pub enum Backend {
    Run,
    /// The run is in another process.
    Attached(Courier),
    /// Another program is the controller.
    Served,
    Replay(Player),
}

impl Backend {
    fn stance(&self) -> Stance {
        match self {
            Self::Run => Stance::Own,
            Self::Attached(_) => Stance::Attached,
            Self::Served => Stance::Served,
            Self::Replay(_) => Stance::Replay,
        }
    }

    fn send(&self, command: OperatorCommand, hub: &Hub, answers: Sender<Answer>) {
        match self {
            Self::Attached(courier) => courier.send(command, answers),
            _ => hub.order("", OrderKind::Command(command), move |answer| {
                _ = answers.send(answer)
            }),
        }
    }
}

/// A dashboard on a thread of its own, so that a blocked terminal holds up nothing else.
pub struct Dashboard {
    /// The thread ends when this is dropped.
    keep_open: Sender<()>,
    thread: JoinHandle<io::Result<()>>,
}

/// However the dashboard's thread ends, a run must not go on unseen.
struct StopOnExit(Controls);

impl Drop for StopOnExit {
    fn drop(&mut self) {
        self.0.stop(if thread::panicking() {
            StopReason::DashboardFailed
        } else {
            StopReason::OutputClosed
        });
    }
}

impl Dashboard {
    /// Quitting stops `controls`. `greeting` is shown until the first key.
    pub fn start(
        rig: &Rig,
        hub: &Hub,
        source: Backend,
        controls: Controls,
        greeting: Option<String>,
    ) -> io::Result<Self> {
        let mut app = App::new(rig, source.stance());
        app.answer = greeting.map(Ok);
        let (hub, (keep_open, open)) = (hub.clone(), mpsc::channel());
        let thread = thread::Builder::new()
            .name(terminal::THREAD.into())
            .spawn(move || show(app, &hub, &source, &StopOnExit(controls).0, &open))?;
        Ok(Self { keep_open, thread })
    }

    /// Restores the terminal. One that is blocked or gone is not waited for.
    pub fn close(self) -> Result<(), Panicked> {
        drop(self.keep_open);
        for _ in 0..200 {
            if self.thread.is_finished() {
                return self.thread.join().map(drop).map_err(|_| Panicked);
            }
            thread::sleep(ANSWER);
        }
        terminal::leave_raw_mode();
        Ok(())
    }
}

fn show(
    mut app: App,
    hub: &Hub,
    source: &Backend,
    controls: &Controls,
    open: &Receiver<()>,
) -> io::Result<()> {
    let (_raw, mut screen) = terminal::full_screen()?;
    let (reply, answers) = mpsc::channel();
    let (mut is_stale, mut drawn) = (true, 0);
    while open.try_recv() != Err(TryRecvError::Disconnected) {
        for answer in answers.try_iter() {
            app.answer = Some(answer);
            is_stale = true;
        }
        let revision = hub.model().revision;
        if is_stale || revision != drawn {
            drawn = revision;
            // The model is held while the frame is drawn in memory, and never while the terminal is written to.
            screen.draw(|frame| panels::draw(frame, &app, &hub.model()))?;
        }
        is_stale = event::poll(FRAME)?;
        while event::poll(Duration::ZERO)? {
            let Event::Key(key) = event::read()? else {
                continue;
            };
            let effect = if key.kind == KeyEventKind::Release {
                None
            } else {
                app.press(key, &hub.model())
            };
            match (effect, source) {
                (Some(KeyAction::Quit(reason)), _) => controls.stop(reason),
                (Some(KeyAction::Send(command)), _) => source.send(command, hub, reply.clone()),
                (Some(KeyAction::Play(request)), Backend::Replay(player)) => {
                    player.request(request)
                }
                (Some(KeyAction::Save(settings)), _) => app.save(&settings),
                _ => continue,
            }
            thread::sleep(ANSWER);
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests;
