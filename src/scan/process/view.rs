//! The process as a watcher sees it.

use super::Process;
use super::annunciator::AlarmSource;
use super::arbiter::{Decision, Reason};
use super::loops::Readiness;
use super::mode::LoopMode;
use crate::regulator::Regulator;
use crate::scan::{LinkStatus, LoopId, LoopState, LoopStatus, OutputId, Setting, Status};
use crate::signal::{SignalId, SignalRole};

impl Process {
    pub fn status(&self) -> Status {
        Status {
            values: self.board.values().into(),
            loops: self
                .loops
                .indices()
                .map(|id| self.loop_status(id))
                .collect(),
            reasons: self
                .outputs
                .indices()
                .map(|id| self.explain(self.present_decision(id)))
                .collect(),
            overruled: self
                .outputs
                .indices()
                .filter(|id| self.is_overruled(*id))
                .flat_map(|id| {
                    let output = &self.plan.outputs[id];
                    [output.signal]
                        .into_iter()
                        .chain(output.pulsed.map(|(_, relay)| relay))
                })
                .collect(),
            alarms: self.alarms.standing(),
            regulators_on: self.regulators_on,
            links: self.plan.devices.iter().map(|_| LinkStatus::Up).collect(),
            ..Status::default()
        }
    }

    /// Whether a halt has made the output safe since the last scan. The `safe` command and an outage act between scans.
    fn is_overruled(&self, id: OutputId) -> bool {
        let was_free = self.outputs[id]
            .decision
            .is_some_and(|last| !last.reason.means_safe());
        was_free && matches!(self.decide(id).reason, Reason::Halt(_))
    }

    fn present_decision(&self, id: OutputId) -> Decision {
        let last = self.outputs[id].decision.filter(|_| !self.is_overruled(id));
        last.unwrap_or_else(|| self.decide(id))
    }

    fn loop_status(&self, id: LoopId) -> LoopStatus {
        let each = &self.loops[id];
        let is_held = each
            .plan
            .yields
            .iter()
            .any(|output| self.tripped_by(*output).is_some());
        let state = match each.mode {
            LoopMode::Standby | LoopMode::StandbyManual => LoopState::Standby,
            LoopMode::Retired => LoopState::Retired,
            LoopMode::Manual | LoopMode::Tripped if is_held => LoopState::Tripped,
            LoopMode::Manual | LoopMode::Tripped => LoopState::Manual,
            LoopMode::Auto if self.alarms.is_active(AlarmSource::Loop(id)) => LoopState::Failed,
            LoopMode::Auto
                if self.is_by_hand(id)
                    && !(each.plan.always_runs && each.plan.yields.is_empty()) =>
            {
                LoopState::Off
            }
            LoopMode::Auto if each.readiness == Readiness::Resting => LoopState::Resting,
            LoopMode::Auto => LoopState::Auto,
        };
        LoopStatus {
            state,
            is_manual: each.mode.is_manual(),
            parameters: each.plan.regulator.parameters(),
            settings: self.settings(id),
            insides: each.plan.regulator.insides(),
        }
    }

    fn settings(&self, index: LoopId) -> Vec<Setting> {
        let (planned, signals) = (&self.plan.loops[index], &self.plan.signals);
        let is_local = |id: &SignalId| {
            signals[*id].role == SignalRole::Setting
                && !self
                    .plan
                    .loops
                    .iter()
                    .any(|any| any.wiring.outputs.contains(id))
        };
        let all = |regulator: &dyn Regulator, value_of: &dyn Fn(SignalId) -> f64| {
            let setpoint = planned
                .wiring
                .setpoint
                .filter(is_local)
                .map(|id| (vec!["setpoint".into()], format!("{:?}", value_of(id))));
            regulator
                .settings()
                .into_iter()
                .chain(setpoint)
                .collect::<Vec<_>>()
        };
        let as_loaded = all(planned.regulator.as_ref(), &|id| signals[id].initial);
        let setting = |now: (Vec<String>, String)| Setting {
            is_changed: !as_loaded.contains(&now),
            path: ["regulator".into(), planned.name.clone()]
                .into_iter()
                .chain(now.0)
                .collect(),
            toml: now.1,
        };
        all(self.loops[index].plan.regulator.as_ref(), &|id| {
            self.board.demand(id)
        })
        .into_iter()
        .map(setting)
        .collect()
    }
}
