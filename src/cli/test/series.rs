//! One scenario with each of its seeds, and the folders that those runs leave.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Instant;

use anyhow::Result;

use super::Arguments;
use crate::cli::folder::save_plot;
use crate::cli::output::say;
use crate::record::Folder;
use crate::run::{Controls, Speed, lock, wall_clock};
use crate::scenario::report::{Results, Worst};
use crate::scenario::{Case, Outside, Played, Scenario, Staging, Verdict};

pub struct ScenarioSeries<'a> {
    pub scenario: &'a Arc<Scenario>,
    pub outside: Option<&'a Outside<'a>>,
    pub arguments: &'a Arguments,
    pub controls: &'a Controls,
}

impl ScenarioSeries<'_> {
    pub fn setting(&self) -> String {
        let how = match self.outside {
            Some(_) => "served to an outside controller",
            None if self.scenario.is_emulated() => "emulated",
            None => "on a real port",
        };
        let seeds = match self.arguments.seeds {
            1 => String::new(),
            seeds => format!(", {seeds} seeds"),
        };
        format!("rig {}, {how}{seeds}", self.scenario.rig.name())
    }

    /// It is the same each time, and does not depend on how busy the computer is.
    fn is_virtual(&self) -> bool {
        self.outside.is_none() && self.scenario.is_emulated()
    }

    pub fn run(&self) -> Results {
        let began = Instant::now();
        let keeps_all = !self.is_virtual() || self.arguments.out.is_some();
        let (worst, next) = (Arc::new(Mutex::new(Worst::default())), AtomicU64::new(1));
        let play = |count: u64| {
            let seed = self.scenario.seed.wrapping_add(count);
            let played = self.play(seed, keeps_all, self.arguments.speed);
            lock(&worst).add(seed, played.cases);
            played.figure
        };
        let play_the_rest = || {
            let counts = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
            for count in counts.take_while(|count| *count < self.arguments.seeds) {
                play(count);
                if self.controls.stop_reason().is_some() {
                    break;
                }
            }
        };
        let mut figure = thread::scope(|scope| {
            for _ in 1..self.threads() {
                scope.spawn(play_the_rest);
            }
            let figure = play(0);
            play_the_rest();
            figure
        });
        let worst = std::mem::take(&mut *lock(&worst));
        // Only a run that has failed is done again, to leave its files.
        if let Some(seed) = worst
            .failing_seed()
            .filter(|_| !keeps_all && self.controls.stop_reason().is_none())
        {
            figure = self.play(seed, true, None).figure.or(figure);
        }
        Results {
            scenario: self.scenario.name.clone(),
            setting: self.setting(),
            cases: worst.cases(),
            figure: figure.filter(|_| self.arguments.report.is_some()),
            took: began.elapsed(),
        }
    }

    fn threads(&self) -> u64 {
        let cores = thread::available_parallelism().map_or(1, |cores| cores.get() as u64);
        if self.is_virtual() {
            cores.min(self.arguments.seeds)
        } else {
            1
        }
    }

    fn play(&self, seed: u64, keeps_files: bool, speed: Option<Speed>) -> Played {
        let played = match self.controls.stop_reason() {
            Some(reason) => Err(anyhow::anyhow!(
                "the test was stopped before it: {}",
                reason.text()
            )),
            None => self.try_to_play(seed, keeps_files, speed),
        };
        played.unwrap_or_else(|error| Played {
            cases: vec![Case::new(
                "the run starts",
                Verdict::Failed(format!("{error:#}")),
            )],
            figure: None,
        })
    }

    fn try_to_play(&self, seed: u64, keeps_files: bool, speed: Option<Speed>) -> Result<Played> {
        let name = match self.arguments.seeds {
            1 => self.scenario.name.clone(),
            _ => format!("{}-seed{seed}", self.scenario.name),
        };
        let wanted = self.arguments.out.as_ref().map(|out| out.join(&name));
        let folder = keeps_files
            .then(|| Folder::choose(wanted.as_deref(), &format!("{name}-test"), wall_clock()))
            .transpose()?;
        let played = self.scenario.play(Staging {
            seed,
            speed,
            folder: folder.as_ref(),
            draws: self.arguments.report.is_some(),
            outside: self.outside,
            controls: self.controls,
        })?;
        if let Some(folder) = &folder {
            save_plot(played.figure.as_ref(), folder);
            let _ = say(format!(
                "  Its log, recording and plot are in {}",
                folder.0.display()
            ));
        }
        Ok(played)
    }
}
