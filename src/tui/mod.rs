//! The dashboard. It draws from a model that the run feeds, and it steers only by sending commands.

mod app;
mod feed;
mod history;
mod keys;
mod line_editor;
mod panels;
mod terminal;
mod theme;

use std::io::{self, IsTerminal};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use app::{App, Effect};
pub use feed::Feed;
pub use line_editor::read_line;
use ratatui::crossterm::event::{self, Event, KeyEventKind};
use terminal::RawMode;

use crate::rig::Rig;
use crate::runtime::playback::Player;
use crate::runtime::{Controls, StopReason};

/// How often it looks for news. It draws only if there is some.
const FRAME: Duration = Duration::from_millis(100);
/// Time enough for the run to answer a key, so that the answer is in the very next frame.
const ANSWER: Duration = Duration::from_millis(10);

pub fn is_available() -> bool {
    io::stdin().is_terminal()
        && io::stdout().is_terminal()
        && std::env::var_os("TERM").is_none_or(|term| term != "dumb")
}

/// What the dashboard shows and steers.
pub enum Source {
    Run(Controls),
    /// Another program is the controller.
    Served(Controls),
    Replay(Player),
}

/// A dashboard on a thread of its own, so that a blocked terminal holds up nothing else.
pub struct Dashboard {
    feed: Feed,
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
    pub fn start(rig: &Rig, feed: &Feed, source: Source, controls: Controls) -> io::Result<Self> {
        let mut app = App::new(rig, matches!(source, Source::Replay(_)));
        app.is_served = matches!(source, Source::Served(_));
        let own_feed = feed.clone();
        let thread = thread::Builder::new()
            .name(terminal::THREAD.into())
            .spawn(move || show(app, &own_feed, &source, &StopOnExit(controls).0))?;
        Ok(Self {
            feed: feed.clone(),
            thread,
        })
    }

    /// Restores the terminal. One that is blocked or gone is not waited for. False if the dashboard had panicked.
    pub fn close(self) -> bool {
        self.feed.lock().is_over = true;
        for _ in 0..200 {
            if self.thread.is_finished() {
                return self.thread.join().is_ok();
            }
            thread::sleep(ANSWER);
        }
        terminal::leave_raw_mode();
        true
    }
}

fn show(mut app: App, feed: &Feed, source: &Source, controls: &Controls) -> io::Result<()> {
    let (_raw, mut screen) = terminal::full_screen()?;
    let mut is_stale = true;
    while !feed.lock().is_over {
        if let (true, Source::Run(run) | Source::Served(run)) =
            (std::mem::take(&mut feed.lock().needs_status), source)
        {
            run.refresh();
            thread::sleep(ANSWER);
        }
        if is_stale | std::mem::take(&mut feed.lock().has_news) {
            // The model is held while the frame is drawn in memory, and never while the terminal is written to.
            screen.draw(|frame| panels::draw(frame, &app, &feed.lock()))?;
        }
        is_stale = event::poll(FRAME)?;
        while event::poll(Duration::ZERO)? {
            let Event::Key(key) = event::read()? else {
                continue;
            };
            let effect = if key.kind == KeyEventKind::Release {
                None
            } else {
                app.press(key, &mut feed.lock())
            };
            match (effect, source) {
                (Some(Effect::Quit(reason)), _) => controls.stop(reason),
                (Some(Effect::Send(command)), Source::Run(run) | Source::Served(run)) => {
                    run.command(command)
                }
                (Some(Effect::Play(request)), Source::Replay(player)) => player.request(request),
                (Some(Effect::Save(settings)), _) => app.save(&settings),
                _ => continue,
            }
            thread::sleep(ANSWER);
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests;
