//! The run in Prometheus's text format. What is not known now has no sample.

use std::fmt::Write;

use crate::hub::{RunPhase, RunView};
use crate::remote::json::present;
use crate::scan::{LinkStatus, LoopState, Plan, alarm_names};
use crate::source::text::printable;

pub const KIND: &str = "text/plain; version=0.0.4; charset=utf-8";

struct MetricsWriter<'a> {
    rig: &'a str,
    text: String,
}

impl MetricsWriter<'_> {
    fn family<'a, const N: usize>(
        &mut self,
        name: &str,
        help: &str,
        labels: [&str; N],
        samples: impl IntoIterator<Item = ([&'a str; N], f64)>,
    ) {
        let kind = if name.ends_with("_total") {
            "counter"
        } else {
            "gauge"
        };
        let _ = writeln!(
            self.text,
            "# HELP alio_{name} {help}\n# TYPE alio_{name} {kind}"
        );
        for (values, number) in samples {
            let _ = write!(self.text, r#"alio_{name}{{rig="{}""#, escaped(self.rig));
            for (label, value) in labels.iter().zip(values) {
                let _ = write!(self.text, r#",{label}="{}""#, escaped(value));
            }
            let _ = writeln!(self.text, "}} {number}");
        }
    }

    fn single(&mut self, name: &str, help: &str, number: impl Into<Option<f64>>) {
        self.family(name, help, [], number.into().map(|number| ([], number)));
    }
}

fn escaped(label: &str) -> String {
    printable(label).replace('\\', r"\\").replace('"', r#"\""#)
}

pub fn text(rig: &str, plan: &Plan, model: &RunView, watchers: usize) -> String {
    let mut out = MetricsWriter {
        rig,
        text: String::new(),
    };
    let (status, statistics) = (&model.status, model.status.statistics);
    let readings = || {
        plan.signals
            .iter()
            .map(|(_, signal)| signal)
            .zip(present(plan, model))
    };
    out.family(
        "value",
        "A signal's newest value. A faulty one has no sample.",
        ["signal", "unit"],
        readings().filter_map(|(signal, reading)| {
            Some((
                [&*signal.name, &*signal.unit],
                signal.precision.round(reading.ok()?),
            ))
        }),
    );
    out.family(
        "fault",
        "1 if the signal is faulty.",
        ["signal"],
        readings().map(|(signal, reading)| {
            (
                [&*signal.name],
                reading.is_err_and(|fault| !fault.is_blank()).into(),
            )
        }),
    );
    let alarms = |counts: fn(&crate::scan::AlarmStatus) -> bool| {
        let sample = move |name| {
            (
                [name],
                status
                    .alarms
                    .iter()
                    .any(|alarm| alarm.name == name && counts(alarm))
                    .into(),
            )
        };
        // Until the first status, a zero would be a guess.
        alarm_names(plan)
            .into_iter()
            .filter(|_| !status.values.is_empty())
            .map(sample)
    };
    out.family(
        "alarm_active",
        "1 while the alarm's cause stands.",
        ["alarm"],
        alarms(|alarm| alarm.active),
    );
    out.family(
        "alarm_unacknowledged",
        "1 from when the alarm is raised until it is acknowledged.",
        ["alarm"],
        alarms(|alarm| !alarm.acknowledged),
    );
    let loops = plan.loops.iter().zip(&status.loops);
    out.family(
        "loop_auto",
        "1 if the loop is regulating.",
        ["loop"],
        loops.map(|(each, now)| ([&*each.name], (now.state == LoopState::Auto).into())),
    );
    let links = plan.devices.iter().zip(&status.links);
    out.family(
        "link_up",
        "1 if the instrument answers.",
        ["instrument"],
        links.map(|(each, link)| ([&*each.name], (*link == LinkStatus::Up).into())),
    );
    out.single(
        "running",
        "1 while the run scans.",
        f64::from(model.phase == RunPhase::Running),
    );
    out.single(
        "scans_total",
        "The rows of the run.",
        model.last_row.map(|(scan, _)| scan as f64 + 1.0),
    );
    out.single(
        "overruns_total",
        "How often scans were skipped.",
        statistics.overruns as f64,
    );
    out.single(
        "row_age_seconds",
        "The time since the last row.",
        model.age().map(|age| age.as_secs_f64()),
    );
    out.single(
        "scan_duration_seconds",
        "How long the last scan took.",
        statistics.scan_time.as_secs_f64(),
    );
    out.single(
        "scan_lateness_seconds",
        "How long after its slot the last scan began.",
        statistics.lateness.as_secs_f64(),
    );
    out.single(
        "watchers",
        "The open streams and attached dashboards.",
        watchers as f64,
    );
    out.text
}
