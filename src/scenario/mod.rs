//! Scenarios: a rig, a timeline and expectations. The same file runs on virtual time or against hardware.

mod expectation;
mod judge;
pub mod report;

use std::path::Path;
use std::time::Duration;

use expectation::Expectation;
use judge::Judge;
pub use judge::{Case, Verdict};

use crate::analysis::plot::Figure;
use crate::emulation::Injection;
use crate::record::Folder;
use crate::rig::{Address, Assignment, Rig};
use crate::runtime::{Inbox, Options, Run, Speed, Storage};
use crate::scan::{Command, Limit};
use crate::signal::time::{nonzero, show_duration};
use crate::source::{Files, Result, Section, Shelf};

pub struct Scenario {
    pub name: String,
    pub rig: Rig,
    duration: Duration,
    pub seed: u64,
    commands: Vec<Order>,
    expectations: Vec<Expectation>,
}

/// A step in which the operator does something.
#[derive(Debug, Clone)]
struct Order {
    at: Duration,
    command: Command,
    must_be_refused: bool,
}

impl Scenario {
    /// Every instrument is emulated unless `ports` moves it, so that no test reaches hardware by accident.
    pub fn load(path: &Path, ports: &[Assignment<Address>]) -> Result<Self> {
        let files = Files::open(path, Shelf::Scenarios)?;
        let root = Section::parse(files.main())?;
        let mut rig = Rig::from_files(files.open_named(root.required("rig")?, Shelf::Rigs)?)?;
        rig.addresses.raw.fill(Address::Emulated);
        rig.assign(ports)?;
        let duration = nonzero(root.required("duration")?)?;
        let seed = root
            .with("seed", |seed| seed.whole(0..=u32::MAX))?
            .unwrap_or(0)
            .into();

        let mut commands = Vec::new();
        for step in root.or::<Vec<&Section>>("step", Vec::new())? {
            commands.extend(read_step(step, duration, &mut rig)?);
        }
        commands.sort_by_key(|order| order.at);
        let tables = root.or::<Vec<&Section>>("expect", Vec::new())?;
        let expectations: Vec<_> = tables
            .into_iter()
            .map(|table| Expectation::read(table, &rig.plan, duration))
            .collect::<Result<_>>()?;
        root.finish()?;
        if expectations.is_empty() {
            return Err(root
                .error("the scenario has no expectation, so it cannot fail")
                .help("add an [[expect]] table"));
        }
        Ok(Self {
            name: files.stem(),
            rig,
            duration,
            seed,
            commands,
            expectations,
        })
    }

    pub fn is_emulated(&self) -> bool {
        !self.rig.emulated().contains(&false)
    }

    /// With a folder, the run leaves its log, its recording and a figure for the plot.
    pub fn run(
        &self,
        folder: Option<&Folder>,
        inbox: Inbox,
    ) -> anyhow::Result<(Vec<Case>, Option<Figure>)> {
        let (plan, emulated) = (&self.rig.plan, self.rig.emulated());
        let options = Options {
            limit: Limit {
                scans: None,
                duration: Some(self.duration),
            },
            seed: self.seed,
            speed: self.is_emulated().then_some(Speed::Max),
            storage: folder.cloned().map_or(Storage::None, Storage::New),
            timeline: self
                .commands
                .iter()
                .map(|order| (order.at, order.command.clone()))
                .collect(),
            wall_clock: None,
        };
        let impossible = self
            .rig
            .model
            .injections
            .iter()
            .filter(|injection| !injection.is_possible(plan, &emulated));
        let judge = Judge::new(
            plan,
            &self.expectations,
            &self.commands,
            impossible
                .map(|injection| (injection.at, injection.name.clone()))
                .collect(),
        );
        let controls = inbox.controls.clone();
        let (outcome, observers) = Run::prepare(&self.rig, options)?.execute(
            (judge, Figure::of_signals(&self.name, &plan.signals)),
            inbox,
        );

        let stopped = controls
            .stop_reason()
            .map(|reason| format!("it was stopped early: {}", reason.text()));
        let failures = outcome
            .failures
            .into_iter()
            .filter(|failure| !outcome.unfounded.contains(failure))
            .chain(stopped.clone())
            .map(|why| Case {
                name: "the run itself".into(),
                verdict: Verdict::Failed(why),
            });
        let (judge, figure) = observers.unzip();
        Ok((
            judge
                .filter(|_| stopped.is_none())
                .map(Judge::cases)
                .into_iter()
                .flatten()
                .chain(failures)
                .collect(),
            figure,
        ))
    }
}

fn read_step(step: &Section, duration: Duration, rig: &mut Rig) -> Result<Vec<Order>> {
    let at: Duration = step.need("at")?;
    if at >= duration {
        return Err(step.error_at(
            "at",
            format!(
                "the scenario has ended by then: its duration is {}",
                show_duration(duration)
            ),
        ));
    }
    let (orders, fault, change) = (
        step.value("do"),
        step.get::<&Section>("fault")?,
        step.get::<&Section>("change")?,
    );
    if orders.is_none() && fault.is_none() && change.is_none() {
        return Err(step.missing(&["do", "fault", "change"]));
    }
    if let Some(fault) = fault {
        let injection = Injection::read(fault, &rig.plan, &rig.model)?;
        rig.model.injections.push(Injection {
            at: at + injection.at,
            ..injection
        });
    }
    if let Some(change) = change {
        let changes = Injection::read_changes(change, at, &rig.plan, &rig.model)?;
        rig.model.injections.extend(changes);
    }
    let must_be_refused = orders.is_some() && step.or("refused", false)?;
    let order = |text: &crate::source::Value| {
        Ok(Order {
            at,
            command: text
                .to::<&str>()?
                .parse()
                .map_err(|why: String| text.error(why))?,
            must_be_refused,
        })
    };
    orders
        .iter()
        .flat_map(|orders| orders.items())
        .map(order)
        .collect()
}
