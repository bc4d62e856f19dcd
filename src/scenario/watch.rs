//! Looks at one subject in what a run shows, and says each time whether it is true.

use std::time::Duration;

use super::evidence::{Finding, Sample};
use super::subject::{Band, Subject};
use crate::formula::Age;
use crate::protocol::{Decoder, Direction, Ignored};
use crate::scan::{DeviceId, OutputId, Plan, PortId};
use crate::signal::{Fault, Reading, SignalId, SignalRole};

/// Something that a run shows at one time.
#[derive(Clone, Copy)]
pub enum Sight<'a> {
    Cells {
        /// When the inputs were read. The outputs are sent later, and must not meet a deadline by this time.
        read_at: Duration,
        cells: &'a [Reading],
        /// What each output really is, if it is emulated.
        actuators: &'a [Option<f64>],
    },
    /// The names of those that stand.
    Alarms(&'a [String]),
    Traffic(Direction, PortId, &'a [u8]),
}

pub struct Sampler {
    subject: Subject,
    /// The end of the traffic so far, because a match can span two reads.
    tail: Vec<u8>,
    /// Follows whom the traffic is with, on a line that instruments share.
    addressing: Option<Box<dyn Decoder>>,
    /// The last row said that the output was safe.
    was_sent_safe: bool,
    /// The newest value of the signal that its band follows.
    reference: Reading,
    /// For a formula: the newest value of each signal, and how new that is.
    newest: Vec<Reading>,
    ages: Vec<Age>,
}

impl Sampler {
    pub fn new(subject: &Subject, plan: &Plan) -> Self {
        let addressing = match subject {
            Subject::Bytes { device, .. }
                if plan.devices_on(plan.devices[*device].port).count() > 1 =>
            {
                Some(plan.devices[*device].instrument.decoder())
            }
            _ => None,
        };
        Self {
            subject: subject.clone(),
            tail: Vec::new(),
            addressing,
            was_sent_safe: false,
            reference: Ok(0.0),
            newest: Vec::new(),
            ages: Vec::new(),
        }
    }

    /// What its band is counted from.
    pub fn middle(&self) -> f64 {
        self.reference.unwrap_or(0.0)
    }

    /// It must be shown everything, in or out of its window.
    pub fn look(&mut self, sight: Sight, now: Duration, plan: &Plan) -> Option<Sample> {
        match (&self.subject, sight) {
            (Subject::Formula(..), Sight::Cells { read_at, cells, .. }) => {
                self.evaluate(cells, [read_at, now], plan)
            }
            (
                subject,
                Sight::Cells {
                    read_at,
                    cells,
                    actuators,
                },
            ) => {
                let signal = subject.signal(plan)?;
                let at = if plan.signals[signal].role == SignalRole::Output {
                    now
                } else {
                    read_at
                };
                if let Subject::InBand(
                    _,
                    Band {
                        around: Some(reference),
                        ..
                    },
                ) = subject
                    && cells[reference.0] != Err(Fault::NOT_DUE)
                {
                    self.reference = cells[reference.0];
                }
                match subject {
                    _ if cells[signal.0] == Err(Fault::NOT_DUE) => None,
                    Subject::InBand(_, band) => in_band(at, cells[signal.0], *band, self.reference),
                    Subject::Faulty(_, cause) => faulty(at, cells[signal.0], cause),
                    &Subject::Safe(output) => Some(self.safe(
                        at,
                        output,
                        cells[signal.0],
                        actuators[output.index()],
                        plan,
                    )),
                    Subject::Formula(..) | Subject::Alarm(_) | Subject::Bytes { .. } => None,
                }
            }
            (Subject::Alarm(name), Sight::Alarms(standing)) => {
                Some(Sample::plain(now, standing.contains(name)))
            }
            (&Subject::Bytes { device, .. }, Sight::Traffic(direction, port, bytes))
                if plan.devices[device].port == port =>
            {
                Some(Sample::plain(
                    now,
                    self.passes(device, direction, bytes, plan)?,
                ))
            }
            _ => None,
        }
    }

    fn evaluate(
        &mut self,
        cells: &[Reading],
        [read_at, now]: [Duration; 2],
        plan: &Plan,
    ) -> Option<Sample> {
        let Subject::Formula(formula, band) = &mut self.subject else {
            return None;
        };
        let is_first = self.newest.is_empty();
        self.newest.resize(cells.len(), Err(Fault::NOT_DUE));
        self.ages.resize(cells.len(), Age::Continuous);
        let around = band.and_then(|band| band.around);
        for at in formula
            .operands()
            .iter()
            .copied()
            .chain(around.map(|signal| signal.0))
        {
            if cells[at] == Err(Fault::NOT_DUE) {
                self.ages[at] = Age::Standing;
            } else {
                self.newest[at] = cells[at];
                self.ages[at] = if plan.signals[SignalId(at)].is_sparse {
                    Age::Fresh
                } else {
                    Age::Continuous
                };
            }
        }
        let value = formula.evaluate(&self.newest, &self.ages, read_at.as_secs_f64());
        self.reference = around.map_or(Ok(0.0), |signal| self.newest[signal.0]);
        // A value from an earlier scan is no evidence, nor is a curve that does not run. A rate needs two rows, and that is no gap.
        let age = Age::of(formula.operands(), &self.ages);
        let is_warming_up = value == Err(Fault::NO_VALUE) && (is_first || age == Age::Fresh);
        if age == Age::Standing || value == Err(Fault::IDLE) || is_warming_up {
            return None;
        }
        let has_output = formula
            .operands()
            .iter()
            .any(|at| plan.signals[SignalId(*at)].role == SignalRole::Output);
        let at = if has_output { now } else { read_at };
        let sample = in_band(at, value, band.unwrap_or(Band::TRUE), self.reference)?;
        Some(Sample {
            depth: sample.depth.filter(|_| band.is_some()),
            ..sample
        })
    }

    /// The log leaves empty what alio cannot know, and is wrong of a lost command. An emulator knows both.
    fn safe(
        &mut self,
        at: Duration,
        output: OutputId,
        cell: Reading,
        truth: Option<f64>,
        plan: &Plan,
    ) -> Sample {
        let is_safe = |value| plan.is_safe(output, value);
        // A command can still be on the wire when its row is logged, but not a scan later.
        let has_had_time = std::mem::replace(&mut self.was_sent_safe, cell.is_ok_and(is_safe));
        let value = match (cell, truth) {
            (Err(_), Some(truth)) => Ok(truth),
            (Ok(_), Some(truth)) if has_had_time && !is_safe(truth) => Ok(truth),
            _ => cell,
        };
        Sample {
            at,
            finding: value.map_or(Finding::Missing, |value| is_safe(value).into()),
            value: Some(value),
            depth: None,
        }
    }

    /// `None` if none of the traffic is the subject's way and with its instrument.
    fn passes(
        &mut self,
        device: DeviceId,
        direction: Direction,
        traffic: &[u8],
        plan: &Plan,
    ) -> Option<bool> {
        let Subject::Bytes {
            direction: wanted,
            bytes,
            ..
        } = &self.subject
        else {
            return None;
        };
        let mask = if plan.devices[device].instrument.link().framing.seven_bit {
            0x7f
        } else {
            0xff
        };
        let before = self.tail.len();
        for line in traffic.split_inclusive(|byte| *byte == b'\n') {
            if let (Some(decoder), Direction::Sent) = (&mut self.addressing, direction) {
                decoder.request(line, &mut Ignored);
            }
            if direction == *wanted
                && self
                    .addressing
                    .as_ref()
                    .is_none_or(|decoder| decoder.is_addressed())
            {
                self.tail.extend(line.iter().map(|byte| byte & mask));
            }
        }
        let is_there =
            (self.tail.len() > before).then(|| memchr::memmem::find(&self.tail, bytes).is_some());
        self.tail
            .drain(..self.tail.len().saturating_sub(bytes.len() - 1));
        is_there
    }
}

/// A curve that is not running has no fault: it asks for nothing, and is in no band.
fn in_band(at: Duration, cell: Reading, band: Band, reference: Reading) -> Option<Sample> {
    if reference == Err(Fault::IDLE) {
        return None;
    }
    let middle = reference.or(Err(Fault::new(
        "the signal that it is compared with has no value",
    )));
    let value = cell.and_then(|value| middle.map(|_| value));
    let depth = value
        .ok()
        .zip(middle.ok())
        .map(|(value, middle)| band.depth(value - middle));
    let finding = match depth {
        Some(depth) => (depth >= 0.0).into(),
        None if value == Err(Fault::IDLE) => Finding::False,
        None => Finding::Missing,
    };
    Some(Sample {
        at,
        finding,
        value: Some(value),
        depth,
    })
}

fn faulty(at: Duration, cell: Reading, cause: &str) -> Option<Sample> {
    let finding = match cell {
        Ok(_) => Finding::False,
        Err(fault) if fault.is_blank() => return None,
        Err(fault) if fault.cause().contains(cause) => Finding::True,
        Err(_) => Finding::OtherFault,
    };
    Some(Sample {
        at,
        finding,
        value: Some(cell),
        depth: None,
    })
}
