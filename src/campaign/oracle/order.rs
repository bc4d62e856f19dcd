//! A zone's switch, its setting and its gate come in the right order.

use super::Scene;
use crate::campaign::rules::{NO_WINDUP, SETTINGS_FIRST, TRUE_GATE};
use crate::campaign::trial::instruments::REGISTERS;
use crate::campaign::trial::{GENTLE_GAIN, Gate, LEFT_AT, Scheme, Zone};
use crate::scan::{OperatorCommand, Row};

/// The coarsest step to which a setting is rounded.
const ROUNDING: f64 = 1.0;
/// A loop of low priority acts on an older measurement than the row shows.
const STALENESS: f64 = 3.0;

/// The checks of order for one zone. They do nothing unless it has its instrument's true switch.
pub struct Order<'a> {
    zone: &'a Zone,
    was_on: bool,
    /// When the switch was last on.
    on_at: f64,
    /// The values that the rig and then the operator have given the setting, each with its time.
    given: Vec<(f64, f64)>,
    /// The PID's integral, but for a constant, when the switch went off.
    integral: Option<f64>,
}

impl<'a> Order<'a> {
    pub fn new(zone: &'a Zone) -> Self {
        Self {
            zone,
            was_on: false,
            on_at: 0.0,
            given: vec![(0.0, 7.44)],
            integral: None,
        }
    }

    pub fn look(&mut self, scene: &mut Scene) {
        let (zone, trial) = (self.zone, scene.trial);
        if zone.switch.is_none_or(|switch| switch.is_wrong) {
            return;
        }
        let [setting, switch] =
            ["u", "s"].map(|stem| scene.truth(scene.output(&zone.name(stem)).unwrap()));
        let (is_on, slack) = (switch > 0.0, trial.turn() + trial.lag_of(zone));
        let detail = || {
            format!(
                "zone {} has its setting at {setting}, and its switch at {switch}",
                zone.number
            )
        };
        if is_on && !self.was_on {
            scene.count("switches put on");
            // A value that the operator has only just given may have crossed the switch's on the wire.
            let older = self
                .given
                .iter()
                .rposition(|(at, _)| *at < scene.now - slack)
                .unwrap_or(0);
            let values = || self.given[older..].iter().map(|(_, value)| *value);
            let (low, high) = (
                values().fold(f64::MAX, f64::min),
                values().fold(0.0, f64::max),
            );
            let is_wanted = match zone.scheme {
                // The safe value is wanted too at times, and a ramp can be on its way from there.
                Scheme::ByHand if zone.is_left() => {
                    (low - ROUNDING..=high + ROUNDING).contains(&setting)
                }
                Scheme::ByHand => setting <= high + ROUNDING,
                _ => setting < LEFT_AT - 0.01,
            };
            let has_lost_power = scene
                .mishaps(zone.heater.instrument, scene.now - slack)
                .any(|mishap| mishap.kind == "power-cycle");
            scene.require(is_wanted || has_lost_power, SETTINGS_FIRST, detail);
        }
        self.was_on = is_on;
        if is_on {
            self.on_at = scene.now;
        }
        let is_driven = setting > 0.0 && setting != LEFT_AT && scene.now > self.on_at + 3.0 * slack;
        let is_told =
            scene.has_alarm(zone, &["u"], zone.heater.instrument) || scene.starts.len() > 1;
        scene.require(
            zone.gate != Some(Gate::Pump) || !is_driven || is_told,
            TRUE_GATE,
            detail,
        );
    }

    pub fn row(&mut self, row: &Row, scene: &mut Scene) {
        let zone = self.zone;
        let is_said = *scene.trial.profile(zone.heater) != REGISTERS;
        let is_plain = zone.scheme == Scheme::Pid
            && zone.has_integral
            && zone
                .switch
                .is_some_and(|switch| !switch.is_wrong && (switch.is_named || is_said));
        let is_regulated = scene
            .reasons
            .get(&zone.name("u"))
            .is_none_or(|why| why.starts_with("set by"));
        let cells = ["s", "u", "y"].map(|stem| scene.cell(row, &zone.name(stem)));
        match cells {
            [Some(0.0), Some(setting), Some(measured)]
                if is_plain && is_regulated && setting > 0.0 =>
            {
                let integral = setting + GENTLE_GAIN * measured;
                let first = *self.integral.get_or_insert(integral);
                scene.require(integral < first + STALENESS, NO_WINDUP, || {
                    format!(
                        "u{} has come to {setting} since its switch went off",
                        zone.number
                    )
                });
            }
            [Some(0.0), ..] if is_regulated => {}
            _ => self.integral = None,
        }
    }

    pub fn obey(&mut self, command: &OperatorCommand, now: f64) {
        match command {
            OperatorCommand::Set { name, value } if *name == self.zone.name("u") => {
                self.given.push((now, *value));
                self.integral = None;
            }
            OperatorCommand::Auto(_) | OperatorCommand::Manual(_) => self.integral = None,
            _ => {}
        }
    }
}
