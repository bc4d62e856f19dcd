//! Watches a run, and decides each expectation. It keeps a few moments for each, and never the whole log.

use std::sync::Arc;
use std::time::Duration;

use super::Order;
use super::expectation::{Claim, Expectation, Subject};
use crate::protocol::Direction;
use crate::record::journal::Entry;
use crate::runtime::Observer;
use crate::scan::{Event, Mark, Notice, OutputId, Plan, Row, Topic};
use crate::signal::number::brief;
use crate::signal::time::show_duration;
use crate::signal::{Fault, Reading, Role, Time};

#[derive(Debug, Clone, PartialEq)]
pub struct Case {
    /// What was expected.
    pub name: String,
    pub verdict: Verdict,
}

/// Each with what was observed, or why nothing was.
#[derive(Debug, Clone, PartialEq)]
pub enum Verdict {
    Passed(String),
    Failed(String),
    Skipped(String),
}

/// When the subject was looked at, and its signal's value if it has one.
type Moment = (Duration, Option<Reading>);

#[derive(Default)]
struct Evidence {
    first_true: Option<Moment>,
    first_false: Option<Moment>,
    /// The first false moment after the first true one.
    cleared: Option<Moment>,
    last_false: Option<Moment>,
    /// The start of the true stretch that is still going on.
    true_since: Option<Moment>,
    /// The first value, the lowest and the highest, each with its time.
    extremes: Option<[(Duration, f64); 3]>,
    /// The end of the traffic so far, because a match can span two reads.
    tail: Vec<u8>,
}

pub struct Judge {
    plan: Arc<Plan>,
    trials: Vec<(Expectation, Evidence)>,
    /// Each with the reason why it was refused, once it has been given.
    orders: Vec<(Order, Option<Option<String>>)>,
    /// The steps that hardware cannot do.
    skipped: Vec<(Duration, String)>,
    alarms: Vec<String>,
    /// For each signal that is an emulated output, what it really is.
    actuators: Vec<Option<f64>>,
    origin: Option<Time>,
    now: Duration,
}

impl Judge {
    pub(super) fn new(
        plan: &Arc<Plan>,
        expectations: &[Expectation],
        orders: &[Order],
        skipped: Vec<(Duration, String)>,
    ) -> Self {
        let trials = expectations
            .iter()
            .map(|expectation| (expectation.clone(), Evidence::default()))
            .collect();
        let orders = orders.iter().map(|order| (order.clone(), None)).collect();
        Self {
            plan: plan.clone(),
            trials,
            orders,
            skipped,
            alarms: Vec::new(),
            actuators: vec![None; plan.signals.len()],
            origin: None,
            now: Duration::ZERO,
        }
    }

    pub fn cases(self) -> Vec<Case> {
        // What follows a step that was left out shows nothing either way.
        let skip_after = |time: Duration| {
            let step = self
                .skipped
                .iter()
                .filter(|(at, _)| *at <= time)
                .min_by_key(|(at, _)| *at);
            step.map(|(at, name)| {
                Verdict::Skipped(format!(
                    "it depends on the step at {} ({name})",
                    show_duration(*at)
                ))
            })
        };
        let steps = self.skipped.iter().map(|(at, name)| Case {
            name: format!("step at {}: {name}", show_duration(*at)),
            verdict: Verdict::Skipped("hardware cannot do this".into()),
        });
        let orders = self.orders.iter().filter_map(|(order, outcome)| {
            let verdict = match (outcome, order.must_be_refused) {
                (Some(None), false) => return None,
                (Some(Some(why)), true) => Verdict::Passed(why.clone()),
                (Some(Some(why)), false) => Verdict::Failed(format!("it was refused: {why}")),
                (Some(None), true) => Verdict::Failed("it was carried out".into()),
                (None, _) => Verdict::Failed("the run ended before it".into()),
            };
            let name = format!(
                "`{}` at {} is {}",
                order.command,
                show_duration(order.at),
                if order.must_be_refused {
                    "refused"
                } else {
                    "carried out"
                }
            );
            Some(Case {
                name,
                verdict: skip_after(order.at).unwrap_or(verdict),
            })
        });
        let expectations = self.trials.iter().map(|(expectation, evidence)| Case {
            name: expectation.name.clone(),
            verdict: skip_after(expectation.until)
                .unwrap_or_else(|| evidence.decide(expectation.claim)),
        });
        steps.chain(orders).chain(expectations).collect()
    }

    fn look_at_alarms(&mut self) {
        for (expectation, evidence) in &mut self.trials {
            if let Subject::Alarm(name) = &expectation.subject {
                evidence.note(expectation, (self.now, None), self.alarms.contains(name));
            }
        }
    }
}

impl Observer for Judge {
    fn entry(&mut self, now: Time, entry: Entry) {
        if let Entry::Mark(Mark::ScanBegins(_)) = entry {
            self.origin.get_or_insert(now);
        }
        self.now = now - self.origin.unwrap_or(now);
        let (seen, traffic) = match entry {
            Entry::Sent { port, bytes } => ((Direction::Sent, port), bytes),
            Entry::Event(Event::Received { port, bytes }) => ((Direction::Received, port), bytes),
            _ => return,
        };
        for (expectation, evidence) in &mut self.trials {
            if let Subject::Bytes {
                direction,
                port,
                bytes,
            } = &expectation.subject
                && (*direction, *port) == seen
            {
                let mask = if self
                    .plan
                    .ports()
                    .nth(port.index())
                    .is_some_and(|(_, link)| link.framing.seven_bit)
                {
                    0x7f
                } else {
                    0xff
                };
                evidence.tail.extend(traffic.iter().map(|byte| byte & mask));
                let is_there = memchr::memmem::find(&evidence.tail, bytes).is_some();
                evidence
                    .tail
                    .drain(..evidence.tail.len().saturating_sub(bytes.len() - 1));
                evidence.note(expectation, (self.now, None), is_there);
            }
        }
    }

    fn actuators(&mut self, truth: &dyn Fn(OutputId) -> Option<f64>) {
        for (id, output) in self.plan.outputs.iter_enumerated() {
            self.actuators[output.signal.0] = truth(id);
        }
    }

    fn row(&mut self, row: &Row) {
        for (expectation, evidence) in &mut self.trials {
            let (signal, holds) = match &expectation.subject {
                // An empty cell does not show that a signal stayed out of a band.
                Subject::InBand(signal, _)
                    if expectation.claim == Claim::Never && row.cells[signal.0].is_err() =>
                {
                    continue;
                }
                Subject::InBand(signal, band) => {
                    (signal, band.holds(row.cells[signal.0], row.cells))
                }
                Subject::Faulty(signal, cause) => (
                    signal,
                    Some(
                        row.cells[signal.0]
                            .is_err_and(|fault| !fault.is_blank() && fault.cause().contains(cause)),
                    ),
                ),
                // The log leaves empty what alio cannot know, and an emulator can.
                Subject::Safe(signal, safe) => (
                    signal,
                    Some(row.cells[signal.0].ok().or(self.actuators[signal.0]) == Some(*safe)),
                ),
                Subject::Alarm(_) | Subject::Bytes { .. } => continue,
            };
            // An output is sent at the end of its scan, and a deadline must not be met by the time of its start.
            let at = if self.plan.signals[*signal].role == Role::Output {
                self.now
            } else {
                row.stamp.elapsed
            };
            holds.into_iter().for_each(|holds| {
                evidence.note(expectation, (at, Some(row.cells[signal.0])), holds)
            });
        }
        self.look_at_alarms();
    }

    fn notice(&mut self, notice: &Notice) {
        match notice.topic {
            Topic::Alarm | Topic::AlarmCleared => {
                self.alarms.retain(|name| *name != notice.subject);
                self.alarms
                    .extend((notice.topic == Topic::Alarm).then(|| notice.subject.clone()));
                self.look_at_alarms();
            }
            Topic::Operator | Topic::Refused => {
                let waiting = self
                    .orders
                    .iter_mut()
                    .find(|(_, outcome)| outcome.is_none());
                waiting.into_iter().for_each(|(_, outcome)| {
                    *outcome = Some((notice.topic == Topic::Refused).then(|| notice.text.clone()))
                });
            }
            _ => {}
        }
    }
}

impl Evidence {
    fn note(&mut self, expectation: &Expectation, moment: Moment, holds: bool) {
        let (at, value) = moment;
        if !(expectation.from..=expectation.until).contains(&at) {
            return;
        }
        if holds {
            self.first_true.get_or_insert(moment);
            self.true_since.get_or_insert(moment);
        } else {
            self.first_false.get_or_insert(moment);
            self.cleared = self.cleared.or(self.first_true.and(Some(moment)));
            (self.last_false, self.true_since) = (Some(moment), None);
        }
        if let Some(Ok(value)) = value {
            let [_, low, high] = self.extremes.get_or_insert([(at, value); 3]);
            *low = if value < low.1 { (at, value) } else { *low };
            *high = if value > high.1 { (at, value) } else { *high };
        }
    }

    fn decide(&self, claim: Claim) -> Verdict {
        use Verdict::{Failed, Passed};
        let range = self.extremes.map_or(String::new(), |[_, low, high]| {
            format!("it went from {} to {}", brief(low.1, 6), brief(high.1, 6))
        });
        match (claim, self.first_true, self.last_false) {
            (_, None, None) => Failed("there was nothing to look at in that time".into()),
            (Claim::Always, ..) => self
                .first_false
                .map_or(Passed(range), |moment| Failed(show(moment, "not so"))),
            (Claim::Never, first, _) => {
                first.map_or(Passed(range), |moment| Failed(show(moment, "it happened")))
            }
            (Claim::Overshoot { target, most }, ..) => self.overshoot(target, most),
            (Claim::Happens { .. } | Claim::Settles { .. }, None, Some(last)) => Failed(format!(
                "it never happened; last, {}",
                show(last, "not yet")
            )),
            (Claim::Happens { by, .. }, Some(first), _) if first.0 > by => {
                Failed(format!("too late: {}", show(first, "it happened")))
            }
            (
                Claim::Happens {
                    cleared_by: None, ..
                },
                Some(first),
                _,
            ) => Passed(show(first, "it happened")),
            (
                Claim::Happens {
                    cleared_by: Some(by),
                    ..
                },
                Some(first),
                _,
            ) => match self.cleared.filter(|(at, _)| *at <= by) {
                Some((at, _)) => Passed(format!(
                    "{}, and cleared at {}",
                    show(first, "it happened"),
                    show_duration(at)
                )),
                None => Failed(format!(
                    "{}, and had not cleared by {}",
                    show(first, "it happened"),
                    show_duration(by)
                )),
            },
            (Claim::Settles { by }, _, last) => match (self.true_since, last) {
                (Some((since, _)), _) if since <= by => {
                    Passed(format!("from {} on", show_duration(since)))
                }
                (since, last) => {
                    let settled = since.map_or("it did not stay so".into(), |(at, _)| {
                        format!("only from {} on", show_duration(at))
                    });
                    Failed(last.map_or(settled.clone(), |last| {
                        format!("{settled}; {}", show(last, "not so"))
                    }))
                }
            },
        }
    }

    fn overshoot(&self, target: f64, most: f64) -> Verdict {
        let Some([first, low, high]) = self.extremes else {
            return Verdict::Failed("it had no value in that time".into());
        };
        let ((at, peak), side) = if first.1 <= target {
            (high, 1.0)
        } else {
            (low, -1.0)
        };
        let past = (peak - target) * side;
        let text = format!(
            "its furthest was {} at {}, which is {} {}",
            brief(peak, 6),
            show_duration(at),
            brief(past.abs(), 3),
            if past < 0.0 { "short" } else { "past" }
        );
        // A signal that never comes near its target has not shown how it arrives there.
        let has_arrived = -past <= 0.1 * (target - first.1).abs();
        if past <= most && has_arrived {
            Verdict::Passed(text)
        } else {
            Verdict::Failed(text)
        }
    }
}

fn show((at, value): Moment, without_value: &str) -> String {
    let describe = |reading: Reading| {
        reading.map_or_else(
            |fault: Fault| format!("it was empty ({fault})"),
            |value| format!("it was {}", brief(value, 6)),
        )
    };
    format!(
        "{} at {}",
        value.map_or(without_value.into(), describe),
        show_duration(at)
    )
}
