//! Reports whether a stop made the outputs safe, and runs the same stop for callers that have no scan task.

use std::time::Duration;

use super::line::{Line, Station, StopOutcome};
use super::plan::Device;
use super::{Context, DeviceId, Event, Plan, PortId, Topic};
use crate::signal::Time;

/// The wait after taking over a port, for a reply to its last owner to pass and for that owner's reader to let go.
const HANDOVER: Duration = Duration::from_millis(300);

/// Why a run that has stopped counts as failed.
#[derive(Debug, Clone, thiserror::Error)]
pub enum RunFailure {
    #[error("the outputs of `{instrument}` could not be made safe; {advice}")]
    NotSafe {
        device: DeviceId,
        instrument: String,
        advice: String,
    },
    #[error("the port of `{0}` could never be opened")]
    NeverOpened(String),
}

/// An instrument whose outputs are to be made safe.
#[derive(Clone)]
pub struct StopTarget {
    pub id: DeviceId,
    pub device: Device,
    /// Each output's name, and its safe value on its channel.
    pub outputs: Vec<(String, Option<f64>)>,
    pub is_identified: bool,
}

impl StopTarget {
    pub fn of(plan: &Plan, id: DeviceId, is_identified: bool) -> Self {
        let device = plan.devices[id].clone();
        let outputs = device.outputs.iter().map(|output| {
            (
                plan.output_name(*output).into(),
                plan.safe_on_channel(*output),
            )
        });
        Self {
            id,
            outputs: outputs.collect(),
            device,
            is_identified,
        }
    }
}

/// Takes one open port through the steps of a run's stop. The watchdog and the console drive it.
pub struct SafeStop {
    line: Line,
    targets: Vec<StopTarget>,
}

impl SafeStop {
    /// There must be at least one target.
    pub fn new(port: PortId, targets: Vec<StopTarget>, is_socket: bool, now: Time) -> Self {
        let station = |target: &StopTarget| {
            let safe: Vec<_> = target.outputs.iter().map(|(_, safe)| *safe).collect();
            Station::new(target.id, &target.device, &safe)
        };
        let mut line = Line::new(port, targets.iter().map(station).collect());
        let is_identified = |id| {
            targets
                .iter()
                .any(|target| target.id == id && target.is_identified)
        };
        line.take_over(is_identified, is_socket, now + HANDOVER, now);
        line.stop(now);
        Self { line, targets }
    }

    pub fn handle(&mut self, event: Event, context: &mut Context) {
        match event {
            Event::Opened { is_socket, .. } => self.line.opened(is_socket, context),
            Event::Lost { reason, .. } => self.line.lost(reason, context),
            Event::Received { mut bytes, .. } => while self.line.receive(&mut bytes, context) {},
            _ => {}
        }
        self.line.advance(context);
    }

    /// When `handle` must next be called, or `None` once the stop is over.
    pub fn wake_at(&self, now: Time) -> Option<Time> {
        (!self.line.is_finished(now)).then(|| self.line.wake_at(now))
    }

    /// Gives notices of how the stop went, and returns the reasons why an output may not be safe.
    pub fn report(&self, context: &mut Context) -> Vec<RunFailure> {
        let name = |device, output: usize| {
            let mut targets = self.targets.iter().filter(|target| target.id == device);
            targets
                .next()
                .map_or("", |target| target.outputs[output].0.as_str())
        };
        report(&self.line, name, context)
    }
}

/// Gives notices of how a line's stop went, and returns the failures. `name` looks up an output's name.
pub(super) fn report<'a>(
    line: &Line,
    name: impl Fn(DeviceId, usize) -> &'a str,
    context: &mut Context,
) -> Vec<RunFailure> {
    let mut failures = Vec::new();
    for (station, outcomes, shutdown_fault) in line.outcomes() {
        let instrument = &station.device.name;
        let mut troubles: Vec<(String, Vec<&str>)> = Vec::new();
        for (at, outcome) in outcomes.iter().enumerate() {
            let trouble = match outcome {
                StopOutcome::Confirmed | StopOutcome::Sent => continue,
                StopOutcome::OnItsWay => {
                    "the safe value was sent, but has not been reached yet".into()
                }
                StopOutcome::Refused(cause) => format!("the safe value was refused ({cause})"),
                StopOutcome::Unreachable {
                    cause,
                    was_sent: true,
                } => {
                    format!("the safe value was sent, but the instrument is unreachable ({cause})")
                }
                StopOutcome::Unreachable {
                    cause,
                    was_sent: false,
                } => format!("nothing was sent, because the instrument is unreachable ({cause})"),
            };
            match troubles.iter_mut().find(|(known, _)| *known == trouble) {
                Some((_, names)) => names.push(name(station.id, at)),
                None => troubles.push((trouble, vec![name(station.id, at)])),
            }
        }
        for (trouble, names) in &troubles {
            let text = format!("check {} by hand: {trouble}", names.join(", "));
            context.notice(
                Topic::Alarm,
                instrument,
                format!("its outputs could not be made safe; {text}"),
            );
            failures.push(RunFailure::NotSafe {
                device: station.id,
                instrument: instrument.clone(),
                advice: text,
            });
        }
        if troubles.is_empty() {
            if let Some(fault) = shutdown_fault {
                context.notice(
                    Topic::Link,
                    instrument,
                    format!("its `stop` commands may not have been taken: {fault}"),
                );
            }
            if outcomes.contains(&StopOutcome::Sent) {
                context.notice(Topic::Run, instrument, "safe outputs sent");
            } else if !outcomes.is_empty() {
                context.notice(Topic::Run, instrument, "safe outputs sent and confirmed");
            }
        }
    }
    failures
}
