//! Scenarios: a rig, a timeline and expectations. The same file runs on virtual time, against hardware,
//! or against a controller that is not alio's.
//!
//! The judge has one rule: a claim holds only on evidence. A missing value, an empty window or a step
//! that had no effect never counts in its favour.

mod evidence;
mod expectation;
mod judge;
mod play;
pub mod report;
mod steps;
mod subject;
mod sweep;
mod verdict;
mod watch;

use std::path::Path;
use std::time::Duration;

use expectation::{Expectation, Gaps};
pub use play::{Outside, Played, Staging};
use steps::Timeline;
pub use verdict::{Case, Verdict};

use crate::rig::{Assignment, PortAddress, Rig};
use crate::signal::time::nonzero;
use crate::source::{Files, Result, Section, Shelf};

/// What is put to the test.
#[derive(Clone, Copy)]
pub enum Candidate<'a> {
    /// The rig's own regulators. Every instrument is emulated unless it is moved here, so that no
    /// test reaches hardware by accident.
    Rig(&'a [Assignment<PortAddress>]),
    OutsideController,
}

pub struct Scenario {
    pub name: String,
    pub rig: Rig,
    duration: Duration,
    pub seed: u64,
    timeline: Timeline,
    expectations: Vec<Expectation>,
    /// These two are for an outside controller.
    silence: Option<Duration>,
    may_exit: bool,
}

impl Scenario {
    /// One for each run of its sweep.
    pub fn load(path: &Path, candidate: Candidate) -> Result<Vec<Self>> {
        let files = Files::open(path, Shelf::Scenarios)?;
        let is_outside = matches!(candidate, Candidate::OutsideController);
        Self::read_all(&files, candidate).map_err(|error| {
            if is_outside && Self::read_all(&files, Candidate::Rig(&[])).is_ok() {
                error.help("with an outside controller, none of the rig's regulators and alarms run: a scenario has the plant, its faults, the inputs' true values and the outputs")
            } else {
                error
            }
        })
    }

    fn read_all(files: &Files, candidate: Candidate) -> Result<Vec<Self>> {
        let root = Section::parse(files.main())?;
        let rigs = sweep::rigs(
            &root,
            &files.open_named(root.required("rig")?, Shelf::Rigs)?,
        )?;
        rigs.into_iter()
            .map(|(suffix, rig)| Self::read(files.stem() + &suffix, &root, rig, candidate))
            .collect()
    }

    fn read(name: String, root: &Section, mut rig: Rig, candidate: Candidate) -> Result<Self> {
        rig.emulate_all();
        match candidate {
            Candidate::Rig(ports) => rig.assign(ports)?,
            Candidate::OutsideController => rig = rig.without_control(),
        }
        let duration = nonzero(root.required("duration")?)?;
        let seed = root.with("seed", |seed| seed.whole(0..=u32::MAX))?;
        let plan = rig.plan.clone();
        let setting = ScenarioScope {
            plan: &plan,
            duration,
            is_outside: matches!(candidate, Candidate::OutsideController),
            gaps: root.or("gaps", Gaps::None)?,
        };
        let timeline = Timeline::read(
            &root.or::<Vec<&Section>>("step", Vec::new())?,
            setting,
            &mut rig.model,
        )?;
        let tables = root.or::<Vec<&Section>>("expect", Vec::new())?;
        let expectations: Vec<_> = tables
            .into_iter()
            .map(|table| Expectation::read(table, setting, &timeline))
            .collect::<Result<_>>()?;
        let (silence, may_exit) = match root.get::<&Section>("controller")? {
            Some(table) => (
                table.with("silence", nonzero)?,
                table.or("may_exit", false)?,
            ),
            None => (None, false),
        };
        root.finish()?;
        if expectations.is_empty() {
            return Err(root
                .error("the scenario has no expectation, so it cannot fail")
                .help("add an [[expect]] table"));
        }
        Ok(Self {
            name,
            rig,
            duration,
            seed: seed.unwrap_or(0).into(),
            timeline,
            expectations,
            silence,
            may_exit,
        })
    }

    pub fn is_emulated(&self) -> bool {
        !self.rig.emulated().contains(&false)
    }
}

/// What a scenario's tables are read against.
#[derive(Clone, Copy)]
pub struct ScenarioScope<'a> {
    plan: &'a crate::scan::Plan,
    duration: Duration,
    is_outside: bool,
    gaps: Gaps,
}
