//! What the operator is looking at, and has chosen.

use std::path::PathBuf;
use std::sync::Arc;

use super::line_editor::LineEditor;
use crate::analysis::plot::first_plotted;
use crate::hub::RunView;
use crate::replay::PlayerCommand;
use crate::rig::{Rig, save_settings};
use crate::run::StopReason;
use crate::scan::{Answer, OperatorCommand, Plan, Setting};
use crate::signal::{SignalId, SignalRole};

const USUAL_SCANS_SHOWN: f64 = 240.0;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Screen {
    Overview,
    Loops,
    Programs,
    Wire,
    Events,
}

impl Screen {
    pub const ALL: [(Self, &str); 5] = [
        (Self::Overview, "Overview"),
        (Self::Loops, "Loops"),
        (Self::Programs, "Programs"),
        (Self::Wire, "Wire"),
        (Self::Events, "Events"),
    ];
}

/// What a key asks of the world outside the dashboard.
#[derive(Debug, PartialEq)]
pub enum KeyAction {
    Send(OperatorCommand),
    Play(PlayerCommand),
    Save(Vec<Setting>),
    Quit(StopReason),
}

pub enum Dialog {
    Help,
    Confirm {
        question: &'static str,
        effect: KeyAction,
    },
    Prompt(Prompt),
}

pub struct Prompt {
    pub label: String,
    pub purpose: PromptPurpose,
    pub editor: LineEditor,
    pub refusal: Option<String>,
}

#[derive(Debug, Clone, PartialEq)]
pub enum PromptPurpose {
    Set(String),
    Note,
    Command,
    Seek,
}

/// Something that the operator can set.
pub struct Adjustable {
    pub label: String,
    /// As a command names it.
    pub name: String,
    pub value: String,
}

/// How the dashboard stands to what it shows.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Stance {
    /// The run is in this process, and ends with the dashboard.
    Own,
    Attached,
    /// alio is the instruments, and has no say in the outputs.
    Served,
    Replay,
}

pub struct App {
    pub title: String,
    pub plan: Arc<Plan>,
    pub stance: Stance,
    rig_path: Option<PathBuf>,
    pub screen: Screen,
    pub dialog: Option<Dialog>,
    /// With whether it reports a failure.
    pub message: Option<(String, bool)>,
    /// To the operator's last command, until the next key.
    pub answer: Option<Answer>,
    pub typed: Vec<String>,

    pub signal: usize,
    pub plotted: Vec<bool>,
    /// The chart's width in seconds, and its right edge if it does not follow the run.
    pub span: f64,
    pub end: Option<f64>,
    /// The chosen loop and program, and the chosen field of the one on the screen.
    pub regulator: usize,
    pub program: usize,
    pub field: usize,
    /// The traffic or the events as they stood when the operator began to scroll, and how far back.
    pub frozen: Option<(Vec<ratatui::text::Line<'static>>, usize)>,
    /// Settings that have been saved once, and so must be saved again even if they return to what they were.
    saved: Vec<Vec<String>>,
}

impl App {
    pub fn new(rig: &Rig, stance: Stance) -> Self {
        let plan = rig.plan.clone();
        Self {
            title: rig.name(),
            stance,
            answer: None,
            rig_path: rig.files.main_path(),
            screen: Screen::Overview,
            dialog: None,
            message: None,
            typed: Vec::new(),
            signal: 0,
            plotted: first_plotted(&plan),
            span: (plan.period.max(plan.shortest_period()).as_secs_f64() * USUAL_SCANS_SHOWN)
                .max(10.0),
            end: None,
            regulator: 0,
            program: 0,
            field: 0,
            frozen: None,
            saved: Vec::new(),
            plan,
        }
    }

    pub fn is_replay(&self) -> bool {
        self.stance == Stance::Replay
    }

    pub fn is_served(&self) -> bool {
        self.stance == Stance::Served
    }

    /// The regulators that have more to show than a faceplate.
    pub fn programs(&self) -> Vec<usize> {
        (0..self.plan.loops.len())
            .filter(|at| self.plan.loops[*at].wiring.measurement.is_none())
            .collect()
    }

    /// The regulator that keys act on.
    pub fn chosen_regulator(&self) -> Option<usize> {
        let concerns = |each: &crate::scan::plan::LoopPlan| {
            let (wiring, signal) = (&each.wiring, Some(SignalId(self.signal)));
            wiring.outputs.contains(&SignalId(self.signal))
                || [wiring.measurement, wiring.setpoint].contains(&signal)
        };
        match self.screen {
            Screen::Programs => self.programs().get(self.program).copied(),
            Screen::Overview => self.plan.loops.iter().position(concerns).or((self
                .plan
                .loops
                .len()
                == 1)
                .then_some(0)),
            _ => (self.regulator < self.plan.loops.len()).then_some(self.regulator),
        }
    }

    pub fn signal_field(&self, label: &str, id: SignalId, model: &RunView) -> Adjustable {
        let (signal, value) = (
            &self.plan.signals[id],
            model.status.values.get(id.0).and_then(|value| value.ok()),
        );
        Adjustable {
            label: label.into(),
            name: signal.name.clone(),
            value: value.map_or("-".into(), |value| signal.precision.show(value)),
        }
    }

    /// A regulator's setpoint, its outputs and its parameters.
    pub fn fields(&self, regulator: usize, model: &RunView) -> Vec<Adjustable> {
        let (each, signals) = (&self.plan.loops[regulator], &self.plan.signals);
        let setpoint = each
            .wiring
            .setpoint
            .filter(|id| signals[*id].role == SignalRole::Setting)
            .map(|id| self.signal_field("setpoint", id, model));
        let output = each
            .wiring
            .measurement
            .and(each.wiring.outputs.first())
            .map(|id| self.signal_field("output", *id, model));
        let parameters = model
            .status
            .loops
            .get(regulator)
            .into_iter()
            .flat_map(|status| &status.parameters);
        let parameters = parameters.map(|one| Adjustable {
            label: one.name.clone(),
            name: format!("{}.{}", each.name, one.name),
            value: one.text(),
        });
        setpoint
            .into_iter()
            .chain(output)
            .chain(parameters)
            .collect()
    }

    /// What saving would write into the rig file.
    pub fn unsaved(&self, model: &RunView) -> Vec<Setting> {
        let all = model
            .status
            .loops
            .iter()
            .flat_map(|status| &status.settings);
        all.filter(|setting| setting.is_changed || self.saved.contains(&setting.path))
            .cloned()
            .collect()
    }

    pub fn save(&mut self, settings: &[Setting]) {
        let outcome = match &self.rig_path {
            _ if self.stance == Stance::Attached => {
                Err("only the run's own dashboard can save to its rig file".into())
            }
            None => Err("this rig is built in, and has no file to save to".into()),
            Some(_) if settings.is_empty() => Err("no setting has been changed".into()),
            Some(path) => {
                save_settings(path, settings).map(|()| format!("saved to {}", path.display()))
            }
        };
        self.saved.extend(
            settings
                .iter()
                .filter(|_| outcome.is_ok())
                .map(|setting| setting.path.clone()),
        );
        self.message = Some(outcome.map_or_else(|why| (why, true), |done| (done, false)));
    }
}
