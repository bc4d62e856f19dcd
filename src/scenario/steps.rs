//! A scenario's timeline: what is done, and when.

use std::time::Duration;

use index_vec::IndexVec;

use super::ScenarioScope;
use super::subject::Subject;
use crate::emulation::{CueId, EmulationPlan, Injection, Moment};
use crate::scan::OperatorCommand;
use crate::signal::time::show_duration;
use crate::source::{Result, Section, Value, suggest};

#[derive(Default)]
pub struct Timeline {
    pub orders: Vec<OperatorStep>,
    pub waits: IndexVec<CueId, Wait>,
    /// The place of its first fault in the rig's model. Those before are the rig's own.
    pub first_injection: usize,
    named: Vec<Anchor>,
}

/// A step in which the operator does something.
pub struct OperatorStep {
    pub at: Moment,
    pub command: OperatorCommand,
    /// It must be refused, for a cause that has these words. With none, any cause will do.
    pub refusal: Option<String>,
}

/// A step that waits for a condition.
pub struct Wait {
    pub name: String,
    /// The condition in words.
    pub condition: String,
    pub subject: Subject,
    /// For how long on end it must hold.
    pub lasting: Duration,
    pub from: Moment,
    pub by: Option<Moment>,
}

/// What a table's times count from.
#[derive(Clone, Default)]
pub struct Anchor {
    name: Option<String>,
    pub moment: Moment,
    /// Since the first scan, if every condition is met at once.
    pub earliest: Duration,
}

impl Anchor {
    /// Ends a sentence that has times in it.
    pub fn phrase(&self) -> String {
        self.name
            .as_ref()
            .map_or(String::new(), |name| format!(", counted from `{name}`"))
    }

    fn later(&self, by: Duration) -> Self {
        Self {
            name: self.name.clone(),
            moment: self.moment.later(by),
            earliest: self.earliest + by,
        }
    }
}

impl Timeline {
    /// The steps' faults and changes are added to `model`.
    pub fn read(
        steps: &[&Section],
        setting: ScenarioScope,
        model: &mut EmulationPlan,
    ) -> Result<Self> {
        let mut timeline = Self {
            first_injection: model.injections.len(),
            ..Self::default()
        };
        for step in steps {
            timeline.read_step(step, setting, model)?;
        }
        timeline.orders.sort_by_key(|order| order.at.offset);
        Ok(timeline)
    }

    /// The step that a table's `after` names, or else the first scan.
    pub fn anchor(&self, table: &Section) -> Result<Anchor> {
        let Some(value) = table.value("after") else {
            return Ok(Anchor::default());
        };
        let name: &str = value.to()?;
        let found = self
            .named
            .iter()
            .find(|anchor| anchor.name.as_deref() == Some(name));
        found.cloned().ok_or_else(|| {
            let known = self
                .named
                .iter()
                .filter_map(|anchor| anchor.name.as_deref());
            let remedy = if self.named.is_empty() {
                "give a step a `name`".into()
            } else {
                suggest(name, known)
            };
            value
                .error(format!("no earlier step has the name `{name}`"))
                .help(remedy)
        })
    }

    /// The commands that count from `cue`, timed for its coming `at` that time.
    pub fn commands(&self, cue: Option<CueId>, at: Duration) -> Vec<(Duration, OperatorCommand)> {
        let orders = self.orders.iter().filter(|order| order.at.cue == cue);
        orders
            .map(|order| (at + order.at.offset, order.command.clone()))
            .collect()
    }

    pub fn show(&self, moment: Moment) -> String {
        match moment.cue {
            None => show_duration(moment.offset),
            Some(cue) if moment.offset.is_zero() => format!("`{}`", self.waits[cue].name),
            Some(cue) => format!(
                "{} after `{}`",
                show_duration(moment.offset),
                self.waits[cue].name
            ),
        }
    }

    fn read_step(
        &mut self,
        step: &Section,
        setting: ScenarioScope,
        model: &mut EmulationPlan,
    ) -> Result<()> {
        let name: Option<String> = step.get("name")?;
        let after = self.anchor(step)?;
        let condition: Option<&Section> = step.get("when")?;
        let at = if condition.is_some() || after.name.is_some() {
            step.or("at", Duration::ZERO)?
        } else {
            step.need("at")?
        };
        let mut anchor = after.later(at);
        check_in_time(step, anchor.earliest, setting)?;
        if let Some(condition) = condition {
            anchor = self.read_wait(step, condition, [&after, &anchor], setting)?;
        }
        let (orders, fault, change) = (
            step.value("do"),
            step.get::<&Section>("fault")?,
            step.get::<&Section>("change")?,
        );
        if orders.is_none()
            && fault.is_none()
            && change.is_none()
            && name.is_none()
            && condition.is_none()
        {
            return Err(step.missing(&["do", "fault", "change", "when"]));
        }
        if let Some(fault) = fault {
            let injection = Injection::read(fault, setting.plan, model)?;
            check_in_time(fault, anchor.earliest + injection.at.offset, setting)?;
            let has_no_scan = setting.is_outside && injection.effect.is_for_the_scan();
            if let Some(why) = injection
                .futility(setting.plan, model)
                .or(has_no_scan.then_some("alio does not drive that output"))
            {
                return Err(fault.error(format!("this fault would have no effect: {why}")));
            }
            model.injections.push(Injection {
                at: anchor.moment.later(injection.at.offset),
                ..injection
            });
        }
        if let Some(change) = change {
            let changes = Injection::read_changes(change, anchor.moment, setting.plan, model)?;
            model.injections.extend(changes);
        }
        if let Some(orders) = orders {
            let refusal = step.with("refused", read_refusal)?.flatten();
            self.read_orders(orders, anchor.moment, refusal, setting)?;
        }
        if name.is_some() {
            if self.named.iter().any(|other| other.name == name) {
                return Err(step.error_at("name", "an earlier step has this name"));
            }
            self.named.push(Anchor { name, ..anchor });
        }
        Ok(())
    }

    /// `after` is what the step's times count from, and it waits from `start`. Gives when it is done.
    fn read_wait(
        &mut self,
        step: &Section,
        condition: &Section,
        [after, start]: [&Anchor; 2],
        setting: ScenarioScope,
    ) -> Result<Anchor> {
        let (subject, words) = Subject::read_any(condition, setting)?;
        let lasting = match subject {
            Subject::Bytes { .. } => Duration::ZERO,
            _ => condition.or("for", Duration::ZERO)?,
        };
        let earliest = start.earliest + lasting;
        check_in_time(step, earliest, setting)?;
        let by = step.get::<Duration>("by")?.map(|by| after.later(by));
        match &by {
            Some(by) if by.earliest < earliest => {
                return Err(step.error_at("by", "the condition cannot be met so early"));
            }
            Some(by) if by.earliest > setting.duration => {
                return Err(step.error_at("by", "this is after the scenario's end"));
            }
            _ => {}
        }
        let mut condition = words.join(" ");
        if !lasting.is_zero() {
            condition += &format!(" for {}", show_duration(lasting));
        }
        let name = step.get("name")?.unwrap_or_else(|| condition.clone());
        let cue = self.waits.push(Wait {
            name,
            condition,
            subject,
            lasting,
            from: start.moment,
            by: by.map(|by| by.moment),
        });
        Ok(Anchor {
            name: None,
            moment: Moment {
                cue: Some(cue),
                offset: Duration::ZERO,
            },
            earliest,
        })
    }

    fn read_orders(
        &mut self,
        orders: &Value,
        at: Moment,
        refusal: Option<&str>,
        setting: ScenarioScope,
    ) -> Result<()> {
        if setting.is_outside {
            return Err(orders.error("alio cannot give commands to an outside controller"));
        }
        if orders.items().is_empty() {
            return Err(orders.error("give a command"));
        }
        for text in orders.items() {
            let command = text
                .to::<&str>()?
                .parse()
                .map_err(|why: String| text.error(why))?;
            self.orders.push(OperatorStep {
                at,
                command,
                refusal: refusal.map(String::from),
            });
        }
        Ok(())
    }
}

fn read_refusal(refused: &Value) -> Result<Option<&str>> {
    if refused.is_logic() {
        Ok(refused.to::<bool>()?.then_some(""))
    } else {
        refused.to().map(Some)
    }
}

fn check_in_time(table: &Section, at: Duration, setting: ScenarioScope) -> Result<()> {
    if at >= setting.duration {
        return Err(table.error_at(
            "at",
            format!(
                "the scenario has ended by then: its duration is {}",
                show_duration(setting.duration)
            ),
        ));
    }
    Ok(())
}
