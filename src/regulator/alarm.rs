//! Conditions that raise alarms. What an alarm then does to the loops is the scan task's concern.

use super::Threshold;
use crate::signal::number::brief;
use crate::signal::state::{Archive, State, state};
use crate::signal::time::nonzero;
use crate::signal::{SignalId, SignalRole, Signals};
use crate::source::{Result, Section};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Condition {
    #[default]
    LowLow,
    Low,
    High,
    HighHigh,
    Runaway,
}

impl Condition {
    /// Severe ones first, because they win.
    const LIMITS: [Self; 4] = [Self::HighHigh, Self::LowLow, Self::High, Self::Low];

    pub fn name(self) -> &'static str {
        ["low_low", "low", "high", "high_high", "runaway"][self as usize]
    }

    pub fn is_severe(self) -> bool {
        !matches!(self, Self::Low | Self::High)
    }
}

#[derive(Debug, Clone)]
pub enum AlarmRule {
    Limits(Vec<(Condition, f64, Threshold)>),
    Runaway(Runaway),
}

/// An output that stays high must move the measurement by `change` in every `window`.
#[derive(Debug, Clone)]
pub struct Runaway {
    pub output: SignalId,
    /// As the rig gives it, or else 90 % of the output's span.
    above: f64,
    is_above_given: bool,
    change: f64,
    window: f64,
    /// When the present window began, and the measurement furthest back since then.
    since: Option<(f64, f64)>,
    updated_at: f64,
}

/// What the output of a runaway alarm has been doing since the last scan.
#[derive(Debug, Clone, Copy)]
pub enum Effort {
    /// `limits` is the range to which the loop that has it keeps it.
    At {
        value: f64,
        limits: Option<[f64; 2]>,
        /// The highest value that it can really have within those, when its channel has rounded it.
        highest: f64,
    },
    Off,
    /// It is safe only because something is faulty.
    Interrupted,
}

impl AlarmRule {
    pub fn read(table: &Section, signals: &Signals) -> Result<Self> {
        let is_runaway = table
            .choice("kind", &[("limits", false), ("runaway", true)])?
            .unwrap_or(false);
        if is_runaway {
            Runaway::read(table, signals).map(Self::Runaway)
        } else {
            Self::read_limits(table)
        }
    }

    fn read_limits(table: &Section) -> Result<Self> {
        let (threshold, mut limits) = (Threshold::read(table)?, Vec::new());
        for condition in Condition::LIMITS {
            limits.extend(
                table
                    .get::<f64>(condition.name())?
                    .map(|limit| (condition, limit, threshold)),
            );
        }
        for (lower, low, _) in &limits {
            if let Some((higher, ..)) = limits
                .iter()
                .find(|(higher, high, _)| *higher as u8 > *lower as u8 && high < low)
            {
                let error = table.error_at(
                    higher.name(),
                    format!("`{}` is below `{}`", higher.name(), lower.name()),
                );
                return Err(error.help("keep low_low ≤ low ≤ high ≤ high_high"));
            }
        }
        if limits.is_empty() {
            Err(table.missing(&Condition::LIMITS.map(Condition::name)))
        } else {
            Ok(Self::Limits(limits))
        }
    }

    pub fn can_be_severe(&self) -> bool {
        match self {
            Self::Limits(limits) => limits.iter().any(|(condition, ..)| condition.is_severe()),
            Self::Runaway(_) => true,
        }
    }

    pub fn severe_conditions(&self) -> Vec<&'static str> {
        match self {
            Self::Limits(limits) => limits
                .iter()
                .filter(|limit| limit.0.is_severe())
                .map(|limit| limit.0.name())
                .collect(),
            Self::Runaway(_) => vec![Condition::Runaway.name()],
        }
    }

    /// Whether it can stop a heater that has got out of hand.
    pub fn catches_overheating(&self) -> bool {
        match self {
            Self::Limits(limits) => limits
                .iter()
                .any(|(condition, ..)| *condition == Condition::HighHigh),
            Self::Runaway(_) => true,
        }
    }

    /// Follows a runaway alarm's output through a scan that has no measurement.
    pub fn pass_blind(&mut self, seconds: f64, effort: Effort) {
        if let Self::Runaway(runaway) = self {
            runaway.follow(seconds, effort);
        }
    }

    /// The worst condition that holds for a measurement taken at `seconds`.
    pub fn update(&mut self, measured: f64, seconds: f64, effort: Effort) -> Option<Condition> {
        match self {
            Self::Limits(limits) => {
                limits
                    .iter_mut()
                    .fold(None, |worst, (condition, limit, threshold)| {
                        let is_low = matches!(condition, Condition::Low | Condition::LowLow);
                        let holds = threshold.update(if is_low {
                            *limit - measured
                        } else {
                            measured - *limit
                        });
                        worst.or(holds.then_some(*condition))
                    })
            }
            Self::Runaway(runaway) => runaway
                .update(measured, seconds, effort)
                .then_some(Condition::Runaway),
        }
    }

    /// Completes a sentence that starts with the input and its value.
    pub fn describe(&self, condition: Condition, signals: &Signals) -> String {
        match self {
            Self::Limits(limits) => {
                let limit = limits
                    .iter()
                    .find(|limit| limit.0 == condition)
                    .map_or(0.0, |limit| limit.1);
                format!(
                    "is past the {} limit of {}",
                    condition.name(),
                    brief(limit, 9)
                )
            }
            Self::Runaway(runaway) => format!(
                "does not move though {} is high: runaway",
                signals[runaway.output].name
            ),
        }
    }
}

fn nearly_all([low, high]: [f64; 2]) -> f64 {
    low + 0.9 * (high - low)
}

impl Runaway {
    fn read(table: &Section, signals: &Signals) -> Result<Self> {
        let output = signals.named_as(
            table.required("output")?,
            &[SignalRole::Output],
            "an output",
        )?;
        let given = table.get("above")?;
        let above = given
            .or(signals[output].span.map(nearly_all))
            .ok_or_else(|| table.missing(&["above"]))?;
        let change: f64 = table.need("change")?;
        if change == 0.0 {
            return Err(table
                .error_at("change", "the change cannot be 0")
                .help("give a rise, or a fall for a cooler"));
        }
        Ok(Self {
            output,
            above,
            is_above_given: given.is_some(),
            change,
            window: nonzero(table.required("within")?)?.as_secs_f64(),
            since: None,
            updated_at: 0.0,
        })
    }

    /// A loop that is held below the usual level must not disarm the alarm.
    fn level(&self, limits: Option<[f64; 2]>) -> f64 {
        match limits {
            Some(limits) if !self.is_above_given => self.above.min(nearly_all(limits)),
            Some([_, high]) => self.above.min(high),
            None => self.above,
        }
    }

    /// True if the output is high. A loose contact must not start the window anew each time that it
    /// opens, so an interruption takes only its own length off the time so far.
    fn follow(&mut self, seconds: f64, effort: Effort) -> bool {
        let passed = seconds - std::mem::replace(&mut self.updated_at, seconds);
        match effort {
            Effort::At {
                value,
                limits,
                highest,
            } if value >= self.level(limits).min(highest) => return true,
            Effort::At { .. } | Effort::Off => self.since = None,
            Effort::Interrupted => {
                let shortened = self
                    .since
                    .map(|(start, least)| (start + 2.0 * passed, least));
                self.since = shortened.filter(|(start, _)| *start < seconds);
            }
        }
        false
    }

    fn update(&mut self, measured: f64, seconds: f64, effort: Effort) -> bool {
        if !self.follow(seconds, effort) {
            return false;
        }
        let progress = measured * self.change.signum();
        let (start, least) = match self.since {
            Some((start, least)) if progress - least < self.change.abs() => {
                (start, least.min(progress))
            }
            _ => (seconds, progress),
        };
        self.since = Some((start, least));
        seconds - start >= self.window
    }
}

state!(Runaway { state: since, updated_at; fixed: output, above, is_above_given, change, window; });

impl State for AlarmRule {
    fn exchange(&mut self, archive: &mut Archive) {
        match self {
            Self::Limits(limits) => {
                archive.each(limits.iter_mut().map(|(_, _, threshold)| threshold))
            }
            Self::Runaway(runaway) => runaway.exchange(archive),
        }
    }
}

impl State for Condition {
    fn exchange(&mut self, archive: &mut Archive) {
        archive.one_of(
            self,
            &[
                Self::LowLow,
                Self::Low,
                Self::High,
                Self::HighHigh,
                Self::Runaway,
            ],
        );
    }
}
