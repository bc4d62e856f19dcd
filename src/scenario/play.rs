//! Plays a scenario once, with alio as the controller or as the instruments.

use std::ffi::OsString;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};

use super::judge::Judge;
use super::{Case, Scenario, Verdict};
use crate::analysis::plot::Figure;
use crate::record::{CONTROLLER_LOG, Folder};
use crate::run::{Controls, Inbox, Options, Run, RunOutcome, Speed, Storage};
use crate::scan::Limit;
use crate::signal::time::from_seconds;
use crate::stand_in::{Conduct, Controller, Endpoints, Service, StandIn};

/// Unless the scenario says otherwise, a controller hangs once it has been silent for this many periods.
const USUAL_SILENCE: u32 = 10;
const LEAST_SILENCE: Duration = Duration::from_secs(3);
/// A busy computer can keep any program waiting for this long.
const HICCUP: Duration = Duration::from_millis(500);

/// How one run of a scenario is done.
#[derive(Clone, Copy)]
pub struct Staging<'a> {
    pub seed: u64,
    pub speed: Option<Speed>,
    /// For the log, the recording and the events. An outside controller needs one.
    pub folder: Option<&'a Folder>,
    /// Each case gets a figure.
    pub draws: bool,
    pub outside: Option<&'a Outside<'a>>,
    pub controls: &'a Controls,
}

/// A controller that is not alio's.
pub struct Outside<'a> {
    pub endpoints: Endpoints,
    /// Empty if somebody else starts it.
    pub command: &'a [OsString],
    pub patience: Duration,
    /// Is told each instrument's name and address, once it is served.
    pub announce: fn(&str, &str),
}

pub struct Played {
    pub cases: Vec<Case>,
    /// Of the whole run.
    pub figure: Option<Figure>,
}

type Observers = (Judge, Figure);

impl Scenario {
    pub fn play(self: &Arc<Self>, staging: Staging) -> Result<Played> {
        let observers = (
            Judge::new(self, staging.draws),
            Figure::of_signals(&self.name, &self.rig.plan.signals),
        );
        let inbox = Inbox::stopping_with(staging.controls);
        let (outcome, observers) = match staging.outside {
            Some(outside) => self.serve(outside, staging, observers, &inbox)?,
            None => self.scan(staging, observers, inbox)?,
        };
        let stopped = staging
            .controls
            .stop_reason()
            .map(|reason| format!("it was stopped early: {}", reason.text()));
        let is_cut_short = stopped.is_some() || outcome.is_cut_short;
        let mut played = Played {
            cases: Vec::new(),
            figure: None,
        };
        if let Some((judge, figure)) = observers {
            played.figure = Some(Figure {
                marks: judge.marks(),
                ..figure
            });
            played.cases = judge.cases(is_cut_short, &outcome.unfelt_faults);
        }
        let failures = outcome
            .failures
            .into_iter()
            .filter(|failure| !outcome.unfounded.contains(failure));
        played.cases.extend(
            failures
                .chain(stopped)
                .map(|why| Case::new("the run itself", Verdict::Failed(why))),
        );
        Ok(played)
    }

    fn scan(
        &self,
        staging: Staging,
        observers: Observers,
        inbox: Inbox,
    ) -> Result<(RunOutcome, Option<Observers>)> {
        let options = Options {
            limit: Limit {
                scans: None,
                duration: Some(self.duration),
            },
            seed: staging.seed,
            speed: staging.speed.or(self.is_emulated().then_some(Speed::Max)),
            storage: staging.folder.cloned().map_or(Storage::None, Storage::New),
            timeline: self.timeline.commands(None, Duration::ZERO),
            wall_clock: None,
        };
        Ok(Run::prepare(&self.rig, options)?.execute(observers, inbox))
    }

    fn serve(
        &self,
        outside: &Outside,
        staging: Staging,
        observers: Observers,
        inbox: &Inbox,
    ) -> Result<(RunOutcome, Option<Observers>)> {
        let folder = staging
            .folder
            .context("an outside controller's run needs a folder")?;
        let speed = staging.speed.unwrap_or(Speed::Times(1.0));
        let factor = speed.factor().unwrap_or(1.0);
        let service = Service {
            endpoints: &outside.endpoints,
            speed,
            seed: staging.seed,
            folder: Some(folder),
            makes_rows: true,
            duration: Some(self.duration),
        };
        let server = StandIn::open(&self.rig, service)?;
        let mut variables = vec![("ALIO_SPEED".into(), factor.to_string())];
        variables.extend(
            server
                .addresses()
                .take(1)
                .map(|(_, address)| ("ALIO_PORT".into(), address.into())),
        );
        for (name, address) in server.addresses() {
            (outside.announce)(name, address);
            variables.push((
                format!("ALIO_PORT_{}", name.to_uppercase().replace('-', "_")),
                address.into(),
            ));
        }
        let conduct = Conduct {
            patience: outside.patience,
            silence: self.silence.unwrap_or_else(|| self.usual_silence(factor)),
            may_exit: self.may_exit,
        };
        let controller = Controller::start(
            conduct,
            outside.command,
            variables,
            &folder.path(CONTROLLER_LOG),
        )?;
        let (outcome, observers) = server.serve(observers, Some(controller), inbox);
        Ok((outcome, Some(observers)))
    }

    /// A short scenario must not end before a hang could be noticed.
    fn usual_silence(&self, factor: f64) -> Duration {
        let period = StandIn::period_of(&self.rig.plan);
        let usual = (period * USUAL_SILENCE)
            .max(LEAST_SILENCE)
            .min(self.duration / 2);
        usual
            .max(period * 2)
            .max(from_seconds(HICCUP.as_secs_f64() * factor))
    }
}
