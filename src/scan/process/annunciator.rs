//! The list of alarms. An alarm stays in view until it has both cleared and been acknowledged.

use crate::scan::{
    AlarmStatus, Context, DeviceId, GuardId, LoopId, OutputId, Plan, Severity, Topic,
};
use crate::signal::state::state;

/// What raises an alarm. Each source has one alarm.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum AlarmSource {
    Guard(GuardId),
    Loop(LoopId),
    Link(DeviceId),
    SelfCheck(DeviceId),
    /// The output does not take its value.
    Delivery(OutputId),
    /// The instrument has changed the output by itself.
    SelfTrip(OutputId),
    Disk,
    Halt,
    Outage,
}

/// Every source with its alarm's name. They come sorted, because `Annunciator::place` does a binary search.
fn sources(plan: &Plan) -> impl Iterator<Item = (AlarmSource, &str)> {
    let guards = plan
        .guards
        .iter_enumerated()
        .map(|(id, guard)| (AlarmSource::Guard(id), &*guard.name));
    let loops = plan
        .loops
        .iter_enumerated()
        .map(|(id, each)| (AlarmSource::Loop(id), &*each.name));
    let devices = |source: fn(DeviceId) -> AlarmSource| {
        plan.devices
            .iter_enumerated()
            .map(move |(id, device)| (source(id), &*device.name))
    };
    let outputs = |source: fn(OutputId) -> AlarmSource| {
        plan.outputs
            .indices()
            .map(move |id| (source(id), plan.output_name(id)))
    };
    guards
        .chain(loops)
        .chain(devices(AlarmSource::Link))
        .chain(devices(AlarmSource::SelfCheck))
        .chain(outputs(AlarmSource::Delivery))
        .chain(outputs(AlarmSource::SelfTrip))
        .chain([
            (AlarmSource::Disk, "disk"),
            (AlarmSource::Halt, "safe"),
            (AlarmSource::Outage, "outage"),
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

/// Rewords a cleared alarm's message, so that it does not read as if the alarm were still active.
fn no_longer(words: &str) -> String {
    format!("no longer stands (it was: {words})")
}

/// Holds the state of every alarm, and gives a notice when one is raised or cleared.
pub struct Annunciator {
    sources: Vec<AlarmSource>,
    /// One alarm for each source.
    alarms: Vec<AlarmStatus>,
    /// How many alarms are active. Most scans have none, and can skip the look-up.
    active: usize,
}

impl Annunciator {
    pub fn new(plan: &Plan) -> Self {
        let quiet = |name: &str| AlarmStatus {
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

    fn place(&self, source: AlarmSource) -> usize {
        self.sources.partition_point(|other| *other < source)
    }

    /// Raises or clears a severe alarm, if that is a change.
    pub fn set(&mut self, source: AlarmSource, text: Option<&str>, context: &mut Context) {
        let Some(text) = text else {
            return self.clear(source, context);
        };
        let alarm = &self.alarms[self.place(source)];
        if !alarm.active || alarm.text != text {
            self.raise(source, text.into(), true, context);
        }
    }

    pub fn raise(
        &mut self,
        source: AlarmSource,
        text: String,
        severe: bool,
        context: &mut Context,
    ) {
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

    pub fn clear(&mut self, source: AlarmSource, context: &mut Context) {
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

    pub fn is_active(&self, source: AlarmSource) -> bool {
        self.active > 0 && self.alarms[self.place(source)].active
    }

    pub fn is_acknowledged(&self, source: AlarmSource) -> bool {
        self.alarms[self.place(source)].acknowledged
    }

    pub fn name(&self, source: AlarmSource) -> &str {
        &self.alarms[self.place(source)].name
    }

    /// Acknowledges the alarms with this name, or all with `None`. False if there is no alarm of that name.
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

    /// The alarms that are active or not yet acknowledged, the most pressing first.
    pub fn standing(&self) -> Vec<AlarmStatus> {
        let standing = self
            .alarms
            .iter()
            .filter(|alarm| alarm.active || !alarm.acknowledged);
        let mut standing: Vec<AlarmStatus> = standing.cloned().collect();
        for alarm in standing.iter_mut().filter(|alarm| !alarm.active) {
            alarm.text = no_longer(&alarm.text);
        }
        standing.sort_by_key(|alarm| (!alarm.active, alarm.acknowledged, !alarm.severe));
        standing
    }
}

state!(Annunciator { state: active; each: alarms; fixed: sources; });
state!(AlarmStatus { state: text, severe, active, acknowledged; fixed: name; });
