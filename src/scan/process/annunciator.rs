//! Which alarms stand. One stays in view until it has both cleared and been acknowledged.

use crate::scan::{Alarm, Context, DeviceId, GuardId, LoopId, OutputId, Plan, Severity, Topic};
use crate::signal::state::state;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Source {
    Guard(GuardId),
    Loop(LoopId),
    Link(DeviceId),
    SelfCheck(DeviceId),
    /// The output does not take its value.
    Delivery(OutputId),
    /// Its instrument has changed it.
    SelfTrip(OutputId),
    Disk,
    Halt,
    Outage,
}

/// In their own order, each with the name of what raises it.
fn sources(plan: &Plan) -> impl Iterator<Item = (Source, &str)> {
    let guards = plan
        .guards
        .iter_enumerated()
        .map(|(id, guard)| (Source::Guard(id), &*guard.name));
    let loops = plan
        .loops
        .iter_enumerated()
        .map(|(id, each)| (Source::Loop(id), &*each.name));
    let devices = |source: fn(DeviceId) -> Source| {
        plan.devices
            .iter_enumerated()
            .map(move |(id, device)| (source(id), &*device.name))
    };
    let outputs = |source: fn(OutputId) -> Source| {
        plan.outputs
            .indices()
            .map(move |id| (source(id), plan.output_name(id)))
    };
    guards
        .chain(loops)
        .chain(devices(Source::Link))
        .chain(devices(Source::SelfCheck))
        .chain(outputs(Source::Delivery))
        .chain(outputs(Source::SelfTrip))
        .chain([
            (Source::Disk, "disk"),
            (Source::Halt, "safe"),
            (Source::Outage, "outage"),
        ])
}

/// Every name that an alarm of this rig can have, once.
pub fn alarm_names(plan: &Plan) -> Vec<&str> {
    let mut names = Vec::new();
    for (_, name) in sources(plan) {
        if !names.contains(&name) {
            names.push(name);
        }
    }
    names
}

/// The words of a trouble that has passed must not read as if it still stood.
fn no_longer(words: &str) -> String {
    format!("no longer stands (it was: {words})")
}

pub struct Annunciator {
    sources: Vec<Source>,
    /// One for each source.
    alarms: Vec<Alarm>,
    /// How many are active. Most scans have none, and need look up nothing.
    active: usize,
}

impl Annunciator {
    pub fn new(plan: &Plan) -> Self {
        let quiet = |name: &str| Alarm {
            name: name.into(),
            text: String::new(),
            severe: false,
            active: false,
            acknowledged: true,
        };
        let (sources, alarms) = sources(plan)
            .map(|(source, name)| (source, quiet(name)))
            .unzip();
        Self {
            sources,
            alarms,
            active: 0,
        }
    }

    fn place(&self, source: Source) -> usize {
        self.sources.partition_point(|other| *other < source)
    }

    /// Raises or clears a severe alarm, if that is a change.
    pub fn set(&mut self, source: Source, text: Option<&str>, context: &mut Context) {
        let Some(text) = text else {
            return self.clear(source, context);
        };
        let alarm = &self.alarms[self.place(source)];
        if !alarm.active || alarm.text != text {
            self.raise(source, text.into(), true, context);
        }
    }

    pub fn raise(&mut self, source: Source, text: String, severe: bool, context: &mut Context) {
        let at = self.place(source);
        let alarm = &mut self.alarms[at];
        context.alarm(Topic::Alarm, &alarm.name, &text, Severity::of(severe));
        // A warning does not hide a trip that nobody has seen yet.
        if severe || !alarm.severe || alarm.acknowledged {
            alarm.text = text;
            alarm.severe = severe;
        }
        self.active += usize::from(!alarm.active);
        alarm.active = true;
        alarm.acknowledged = false;
    }

    pub fn clear(&mut self, source: Source, context: &mut Context) {
        if self.is_active(source) {
            let at = self.place(source);
            let alarm = &mut self.alarms[at];
            alarm.active = false;
            self.active = self.active.saturating_sub(1);
            context.alarm(
                Topic::AlarmCleared,
                &alarm.name,
                &no_longer(&alarm.text),
                Severity::of(alarm.severe),
            );
        }
    }

    pub fn is_active(&self, source: Source) -> bool {
        self.active > 0 && self.alarms[self.place(source)].active
    }

    pub fn is_acknowledged(&self, source: Source) -> bool {
        self.alarms[self.place(source)].acknowledged
    }

    pub fn name(&self, source: Source) -> &str {
        &self.alarms[self.place(source)].name
    }

    /// False if there is no alarm of that name.
    pub fn acknowledge(&mut self, name: Option<&str>) -> bool {
        let mut is_known = false;
        for alarm in &mut self.alarms {
            if name.is_none_or(|name| alarm.name == name) {
                alarm.acknowledged = true;
                is_known = true;
            }
        }
        is_known
    }

    /// The most pressing first.
    pub fn standing(&self) -> Vec<Alarm> {
        let standing = self
            .alarms
            .iter()
            .filter(|alarm| alarm.active || !alarm.acknowledged);
        let mut standing: Vec<Alarm> = standing.cloned().collect();
        for alarm in standing.iter_mut().filter(|alarm| !alarm.active) {
            alarm.text = no_longer(&alarm.text);
        }
        standing.sort_by_key(|alarm| (!alarm.active, alarm.acknowledged, !alarm.severe));
        standing
    }
}

state!(Annunciator { state: active; each: alarms; fixed: sources; });
state!(Alarm { state: text, severe, active, acknowledged; fixed: name; });
