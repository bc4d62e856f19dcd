//! Rows, events and the status as JSON. Other programs read these, so a key that is here has to stay.

use serde::{Serialize, Serializer};
use serde_json::{Value, json};

use crate::analysis::plot::{Style, first_plotted};
use crate::hub::{OwnedRow, RunPhase, RunView};
use crate::scan::{AlarmStatus, Notice, Plan, Severity, Stamp};
use crate::signal::number::Precision;
use crate::signal::{Fault, Reading, Signal, SignalId, SignalRole};

const NOT_SCANNING: Fault = Fault::new("the run is not scanning");

/// An object that keeps the rig's order.
pub struct OrderedObject<'a, T>(pub Vec<(&'a str, T)>);

impl<T: Serialize> Serialize for OrderedObject<'_, T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(name, item)| (name, item)))
    }
}

#[derive(Serialize)]
struct JsonCell<'a> {
    value: Option<f64>,
    unit: &'a str,
    fault: Option<Fault>,
}

#[derive(Serialize)]
struct JsonRow<'a> {
    scan: Option<u64>,
    time: Option<String>,
    elapsed_s: Option<f64>,
    signals: OrderedObject<'a, JsonCell<'a>>,
}

impl<'a> JsonRow<'a> {
    fn new(
        plan: &'a Plan,
        place: Option<(u64, Stamp)>,
        readings: impl Iterator<Item = Reading>,
    ) -> Self {
        let cell = |((_, signal), reading): ((SignalId, &'a Signal), Reading)| {
            let cell = JsonCell {
                value: reading.ok().map(|value| signal.precision.round(value)),
                unit: &signal.unit,
                fault: reading.err().filter(|fault| !fault.is_blank()),
            };
            (signal.name.as_str(), cell)
        };
        Self {
            scan: place.map(|(scan, _)| scan),
            time: place.map(|(_, stamp)| stamp.wall.to_millis()),
            elapsed_s: place.map(|(_, stamp)| seconds(stamp)),
            signals: OrderedObject(plan.signals.iter().zip(readings).map(cell).collect()),
        }
    }
}

pub fn text(value: &impl Serialize) -> String {
    // It fails only for a map whose keys are not text, and there is none.
    serde_json::to_string(value).unwrap_or_default()
}

fn seconds(stamp: Stamp) -> f64 {
    Precision::Decimals(3).round(stamp.elapsed.as_secs_f64())
}

/// It has the same values as the log's row.
pub fn row(plan: &Plan, row: &OwnedRow) -> String {
    text(&JsonRow::new(
        plan,
        Some((row.scan, row.stamp)),
        row.cells.iter().copied(),
    ))
}

pub fn event(notice: &Notice) -> Value {
    json!({
        "time": notice.stamp.wall.to_millis(),
        "elapsed_s": seconds(notice.stamp),
        "kind": notice.topic.name(),
        "subject": notice.subject,
        "message": notice.text,
    })
}

pub fn alarms(alarms: &[AlarmStatus]) -> Value {
    let alarm = |alarm: &AlarmStatus| {
        json!({
            "name": alarm.name,
            "message": alarm.text,
            "severity": Severity::of(alarm.severe).name(),
            "active": alarm.active,
            "acknowledged": alarm.acknowledged,
        })
    };
    alarms.iter().map(alarm).collect()
}

pub fn ending(phase: &RunPhase) -> Value {
    json!({ "state": phase.name(), "failure": phase.failure() })
}

/// What each signal is now. Once the scans have ended, the last row no longer says that.
pub fn present<'a>(plan: &'a Plan, model: &'a RunView) -> impl Iterator<Item = Reading> + 'a {
    plan.signals.iter().map(|(id, signal)| match model.phase {
        RunPhase::Starting => Err(Fault::NO_VALUE),
        RunPhase::Running => model.newest(id, signal),
        _ => Err(NOT_SCANNING),
    })
}

/// `instance` tells this process from the one that served before it.
pub fn status(name: &str, instance: &str, plan: &Plan, model: &RunView) -> String {
    #[derive(Serialize)]
    struct JsonStatus<'a> {
        #[serde(flatten)]
        row: JsonRow<'a>,
        rig: &'a str,
        instance: &'a str,
        state: &'a str,
        failure: Option<&'a str>,
        age_s: Option<f64>,
        overruns: u64,
        regulators_on: bool,
        event_count: u64,
        alarms: Value,
        reasons: OrderedObject<'a, &'a str>,
        loops: OrderedObject<'a, Value>,
        links: OrderedObject<'a, &'a str>,
    }
    let status = &model.status;
    let reasons = status
        .reasons
        .iter_enumerated()
        .map(|(id, why)| (plan.output_name(id), &**why));
    let links = plan
        .devices
        .iter()
        .zip(&status.links)
        .map(|(device, link)| (&*device.name, link.name()));
    let loops = plan.loops.iter().zip(&status.loops).map(|(planned, now)| {
        let parameters = now.parameters.iter().map(|each| (&*each.name, each.value));
        let state = json!({ "state": now.state.name(), "manual": now.is_manual, "parameters": OrderedObject(parameters.collect()) });
        (&*planned.name, state)
    });
    text(&JsonStatus {
        row: JsonRow::new(plan, model.last_row, present(plan, model)),
        rig: name,
        instance,
        state: model.phase.name(),
        failure: model.phase.failure(),
        age_s: model
            .age()
            .map(|age| Precision::Decimals(3).round(age.as_secs_f64())),
        overruns: status.statistics.overruns,
        regulators_on: status.regulators_on,
        event_count: model.notice_count,
        alarms: alarms(&status.alarms),
        reasons: OrderedObject(reasons.collect()),
        loops: OrderedObject(loops.collect()),
        links: OrderedObject(links.collect()),
    })
}

/// What does not change in a run.
pub fn rig(name: &str, plan: &Plan) -> String {
    let name_of = |id: SignalId| &plan.signals[id].name;
    let signals = plan
        .signals
        .iter()
        .zip(first_plotted(plan))
        .map(|((_, signal), is_plotted)| {
            json!({
                "name": signal.name,
                "unit": signal.unit,
                "role": match signal.role {
                    SignalRole::Input => "input",
                    SignalRole::Output => "output",
                    SignalRole::Setting => "setting",
                    SignalRole::Derived => "derived",
                },
                "logic": signal.logic,
                "decimals": match signal.precision {
                    Precision::Decimals(decimals) => Some(decimals),
                    Precision::Full => None,
                },
                "span": signal.span,
                "aims_at": signal.aims_at.map(name_of),
                "style": match Style::of(signal) {
                    Style::Measured => "line",
                    Style::Steps => "steps",
                    Style::Dashed(_) => "dashed",
                },
                "plotted": is_plotted,
            })
        });
    let loops = plan.loops.iter().map(|each| {
        json!({
            "name": each.name,
            "kind": each.kind,
            "interlock": each.is_interlock,
            "measurement": each.wiring.measurement.map(name_of),
            "setpoint": each.wiring.setpoint.map(name_of),
            "outputs": each.wiring.outputs.iter().copied().map(name_of).collect::<Vec<_>>(),
        })
    });
    text(&json!({
        "name": name,
        "version": env!("CARGO_PKG_VERSION"),
        "period_s": plan.period.as_secs_f64(),
        "signals": signals.collect::<Value>(),
        "loops": loops.collect::<Value>(),
    }))
}
