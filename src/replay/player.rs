//! Plays a recording at a pace that someone can watch, with pause, step and seek.

use std::path::PathBuf;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread;
use std::time::{Duration, Instant};

use super::{Replay, ReplayMethod};
use crate::observer::Observer;
use crate::signal::time::from_seconds;

const FRAME: Duration = Duration::from_millis(50);
const SPEEDS: [f64; 2] = [1.0 / 64.0, 1e6];

/// What a watcher can ask of a [`Player`].
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum PlayerCommand {
    TogglePause,
    Step,
    Speed(f64),
    /// Go to this time, counted from the first scan.
    Seek(Duration),
}

/// A player's position, speed and state, for display.
#[derive(Debug, Clone, PartialEq)]
pub struct Playback {
    pub place: Duration,
    pub length: Duration,
    pub speed: f64,
    pub is_paused: bool,
    pub is_at_end: bool,
    /// Why the playback ends before the run did.
    pub failure: Option<String>,
}

/// An observer that is also told of a player's state.
pub trait PlaybackWatcher: Observer {
    /// The run is about to be shown from its start again.
    fn rewind(&mut self);

    fn show(&mut self, playback: Playback);
}

/// A handle to the thread that plays a recording. The thread ends when the handle is dropped.
pub struct Player(Sender<PlayerCommand>);

struct Deck<W> {
    path: PathBuf,
    replay: Replay,
    playback: Playback,
    watcher: W,
}

impl Player {
    pub fn start(
        path: PathBuf,
        length: Duration,
        speed: f64,
        watcher: impl PlaybackWatcher + 'static,
    ) -> crate::source::Result<Self> {
        let playback = Playback {
            place: Duration::ZERO,
            length,
            speed: speed.clamp(SPEEDS[0], SPEEDS[1]),
            is_paused: false,
            is_at_end: false,
            failure: None,
        };
        let (deck, (sender, requests)) = (
            Deck {
                replay: Replay::open(&path, ReplayMethod::Strict)?,
                path,
                playback,
                watcher,
            },
            mpsc::channel(),
        );
        thread::spawn(move || deck.play(&requests));
        Ok(Self(sender))
    }

    pub fn request(&self, request: PlayerCommand) {
        let _ = self.0.send(request);
    }
}

impl<W: PlaybackWatcher> Deck<W> {
    fn play(mut self, requests: &Receiver<PlayerCommand>) {
        let mut shown = None;
        loop {
            let state = Some((self.replay.now(), self.playback.clone()));
            if shown != state {
                self.watcher.refresh(&self.replay.status());
                self.watcher.show(self.playback.clone());
                shown = state;
            }
            let waiting_since = Instant::now();
            match requests.recv_timeout(FRAME) {
                Ok(request) => self.obey(request),
                Err(RecvTimeoutError::Disconnected) => return,
                Err(RecvTimeoutError::Timeout) if self.playback.is_paused => {}
                Err(RecvTimeoutError::Timeout) => self.go_to(
                    self.playback.place
                        + from_seconds(waiting_since.elapsed().as_secs_f64() * self.playback.speed),
                ),
            }
        }
    }

    fn obey(&mut self, request: PlayerCommand) {
        match request {
            PlayerCommand::TogglePause => self.playback.is_paused ^= true,
            PlayerCommand::Speed(speed) => self.playback.speed = speed.clamp(SPEEDS[0], SPEEDS[1]),
            PlayerCommand::Step => {
                let scans = self.replay.account().rows();
                self.advance_while(|replay| replay.account().rows() == scans);
                self.playback.place = self.replay.elapsed();
                self.playback.is_paused = true;
            }
            PlayerCommand::Seek(place) => {
                // The scan task cannot go backwards, so an earlier time is reached by replaying from the start.
                if place < self.replay.elapsed()
                    && let Ok(replay) = Replay::open(&self.path, ReplayMethod::Strict)
                {
                    self.replay = replay;
                    self.playback.is_at_end = false;
                    self.playback.failure = None;
                    self.watcher.rewind();
                }
                self.go_to(place);
            }
        }
    }

    fn go_to(&mut self, place: Duration) {
        self.advance_while(|replay| replay.next_elapsed().is_none_or(|next| next <= place));
        self.playback.place = if self.playback.is_at_end {
            self.playback.length
        } else {
            place
        };
    }

    fn advance_while(&mut self, condition: impl Fn(&mut Replay) -> bool) {
        while !self.playback.is_at_end && condition(&mut self.replay) {
            let outcome = self.replay.step(&mut self.watcher);
            self.playback.is_at_end = !matches!(outcome, Ok(true));
            self.playback.failure = outcome
                .err()
                .map(|failure| failure.to_string().replace('\n', ";"));
        }
    }
}
