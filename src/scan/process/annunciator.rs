//! Which alarms stand. One stays in view until it has both cleared and been acknowledged.

use crate::scan::{Alarm, Context, Plan, Topic};
use crate::signal::state::state;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Source {
    Guard(usize),
    Loop(usize),
    Link(usize),
    Disk,
    AllSafe,
    SelfCheck(usize),
}

pub struct Annunciator {
    /// One for every source, in the order of [`Source`].
    alarms: Vec<Alarm>,
    counts: [usize; 3],
}

impl Annunciator {
    pub fn new(plan: &Plan) -> Self {
        let names = plan
            .alarm_names()
            .into_iter()
            .chain(plan.devices.iter().map(|device| device.name.as_str()));
        let quiet = |name: &str| Alarm {
            name: name.into(),
            text: String::new(),
            severe: false,
            active: false,
            acknowledged: true,
        };
        Self {
            alarms: names.map(quiet).collect(),
            counts: [plan.guards.len(), plan.loops.len(), plan.devices.len()],
        }
    }

    fn place(&self, source: Source) -> usize {
        let [guards, loops, devices] = self.counts;
        match source {
            Source::Guard(at) => at,
            Source::Loop(at) => guards + at,
            Source::Link(at) => guards + loops + at,
            Source::Disk => guards + loops + devices,
            Source::AllSafe => guards + loops + devices + 1,
            Source::SelfCheck(at) => guards + loops + devices + 2 + at,
        }
    }

    /// Raises or clears a severe alarm, if that is a change.
    pub fn set(&mut self, source: Source, text: Option<&str>, context: &mut Context) {
        let alarm = &self.alarms[self.place(source)];
        match text {
            Some(text) if !alarm.active || alarm.text != text => {
                self.raise(source, text.into(), true, context)
            }
            None if alarm.active => self.clear(source, context),
            _ => {}
        }
    }

    pub fn raise(&mut self, source: Source, text: String, severe: bool, context: &mut Context) {
        let at = self.place(source);
        let alarm = &mut self.alarms[at];
        context.notice(Topic::Alarm, &alarm.name, &text);
        // A warning does not hide a trip that nobody has seen yet.
        if severe || !alarm.severe || alarm.acknowledged {
            (alarm.text, alarm.severe) = (text, severe);
        }
        (alarm.active, alarm.acknowledged) = (true, false);
    }

    pub fn clear(&mut self, source: Source, context: &mut Context) {
        let at = self.place(source);
        let alarm = &mut self.alarms[at];
        if std::mem::take(&mut alarm.active) {
            context.notice(Topic::AlarmCleared, &alarm.name, &alarm.text);
        }
    }

    pub fn is_acknowledged(&self, source: Source) -> bool {
        self.alarms[self.place(source)].acknowledged
    }

    pub fn name(&self, source: Source) -> &str {
        &self.alarms[self.place(source)].name
    }

    pub fn acknowledge(&mut self, name: Option<&str>) -> Result<(), String> {
        if let Some(name) = name.filter(|name| self.alarms.iter().all(|alarm| alarm.name != *name))
        {
            return Err(format!("there is no alarm `{name}`"));
        }
        self.alarms
            .iter_mut()
            .filter(|alarm| name.is_none_or(|name| alarm.name == name))
            .for_each(|alarm| alarm.acknowledged = true);
        Ok(())
    }

    /// The severe ones first.
    pub fn standing(&self) -> Vec<Alarm> {
        let mut standing: Vec<Alarm> = self
            .alarms
            .iter()
            .filter(|alarm| alarm.active || !alarm.acknowledged)
            .cloned()
            .collect();
        standing.sort_by_key(|alarm| (alarm.acknowledged, !alarm.severe));
        standing
    }
}

state!(Annunciator { each: alarms; fixed: counts; });
state!(Alarm { state: text, severe, active, acknowledged; fixed: name; });
