//! From a reply to the readings of a rig's inputs. The driver and the decoder share it.

use super::Rejection;
use super::labels::{CHANGED, LabelOrder, Labelled};
use crate::protocol::templated::file::MeasureMethod;
use crate::protocol::templated::inputs::RigInput;
use crate::protocol::templated::template::{Captured, Field};
use crate::protocol::templated::{ChannelRef, TemplatedInstrument};
use crate::signal::{Fault, Reading};
use crate::source::escape::escape_start;

pub const WRONG_TAG: Fault = Fault::new("the instrument measures something else");

/// Turns the replies to reads into rows of readings, and remembers what earlier replies showed of labels and status.
#[derive(Debug)]
pub struct Interpreter {
    pub captured: Captured,
    /// Details of a fault that spoils only some readings.
    pub remark: Option<String>,
    /// The order of labels, for each read.
    orders: Vec<LabelOrder>,
    /// Each input's reading from the last reply, or from the labelled lines since the last whole row.
    row: Vec<Reading>,
    /// Labelled lines have filled a part of `row`.
    is_gathering: bool,
    /// One line has given a whole row before, so every line is taken for a row.
    is_one_line: bool,
    /// For each read, whether its `status` query has ever been answered.
    knows_status: Vec<bool>,
    /// For each input, the fault that the last `status` query reported, if any.
    last_voids: Vec<Option<Fault>>,
}

impl Interpreter {
    pub fn new(instrument: &TemplatedInstrument) -> Self {
        Self {
            captured: Captured::default(),
            remark: None,
            orders: instrument
                .protocol
                .reads
                .iter()
                .map(|_| LabelOrder::default())
                .collect(),
            row: vec![Err(Fault::NO_VALUE); instrument.inputs.len()],
            is_gathering: false,
            is_one_line: false,
            knows_status: vec![false; instrument.protocol.reads.len()],
            last_voids: vec![None; instrument.inputs.len()],
        }
    }

    pub fn forget_lines(&mut self) {
        self.is_gathering = false;
    }

    /// Whether this model may not know the `status` query of the read `group`.
    pub fn may_lack_status(&self, instrument: &TemplatedInstrument, group: usize) -> bool {
        let query = instrument.protocol.reads[group].status.as_ref();
        query.is_some_and(|query| query.wait.is_some()) && !self.knows_status[group]
    }

    /// Reads the answer to the `status` query of the read `group`. `None` if this model does not know the query.
    pub fn read_status(
        &mut self,
        instrument: &TemplatedInstrument,
        (group, order): (usize, &[usize]),
        frame: &[u8],
    ) -> Result<Option<f64>, Rejection> {
        let (protocol, read) = (&instrument.protocol, &instrument.protocol.reads[group]);
        let forms = read.status.as_ref().map_or(&[][..], |query| &query.replies);
        match protocol.read_answer(forms, read.only_id(order), frame, &mut self.captured) {
            Err(rejection) if rejection.is_own_word && self.may_lack_status(instrument, group) => {
                Ok(None)
            }
            Err(rejection) => Err(rejection),
            Ok(()) => {
                self.knows_status[group] = true;
                Ok(self.captured.status(0))
            }
        }
    }

    /// Reads a reply to the read `group`. `order` is the channel of each value, and `status` the status query's result.
    /// `take` is given each row that the reply completes, with [`Fault::NO_VALUE`] for the inputs that it is not about.
    pub fn read(
        &mut self,
        instrument: &TemplatedInstrument,
        (group, order): (usize, &[usize]),
        frame: &[u8],
        status: Option<Reading>,
        take: &mut dyn FnMut(&[Reading]),
    ) -> Result<(), Rejection> {
        if !instrument.labels.is_empty() {
            return self.read_by_label(instrument, frame, take);
        }
        let outcome = self.read_by_place(instrument, group, order, frame);
        if let Err(rejection) = &outcome {
            self.fill(instrument, group, order, |_, _| Err(rejection.fault));
        }
        if let Some(status) = status {
            self.apply_status(instrument, status);
        }
        take(&self.row);
        outcome
    }

    /// A sensor may have come back between its value and its status, so the value after a fault is not used either.
    fn apply_status(&mut self, instrument: &TemplatedInstrument, status: Reading) {
        for ((reading, last), input) in self
            .row
            .iter_mut()
            .zip(&mut self.last_voids)
            .zip(&instrument.inputs)
        {
            if *reading == Err(Fault::NO_VALUE) {
                continue;
            }
            let faults = &instrument.protocol.reads[input.used.group].faults;
            let void = status.map(|status| {
                let void = faults.of_status(input.used.channel, status);
                let before = std::mem::replace(last, void);
                void.or(before)
            });
            if let Ok(Some(fault)) | Err(fault) = void {
                *reading = Err(fault);
            }
        }
    }

    fn read_by_place(
        &mut self,
        instrument: &TemplatedInstrument,
        group: usize,
        order: &[usize],
        frame: &[u8],
    ) -> Result<(), Rejection> {
        let read = &instrument.protocol.reads[group];
        instrument
            .protocol
            .read_values(read, order, frame, &mut self.captured)?;
        let (captured, mut labels) = (
            std::mem::take(&mut self.captured),
            std::mem::take(&mut self.orders[group]),
        );
        let line = Labelled {
            frame,
            captured: &captured,
        };
        let has_labels = read.has(Field::Label);
        let outcome = if has_labels {
            follow_labels(instrument, group, &mut labels, line)
        } else {
            Ok(())
        };
        if outcome.is_ok() {
            self.fill(instrument, group, order, |input, place| {
                let place = if has_labels {
                    labels.place(line, place, &input.name)
                } else {
                    Some(place)
                };
                instrument.reading(input, line, place.ok_or(CHANGED)?)
            });
            self.explain_faults(frame);
        }
        self.captured = captured;
        self.orders[group] = labels;
        outcome
    }

    fn fill(
        &mut self,
        instrument: &TemplatedInstrument,
        group: usize,
        order: &[usize],
        reading: impl Fn(&RigInput, usize) -> Reading,
    ) {
        self.row.fill(Err(Fault::NO_VALUE));
        for (place, channel) in order.iter().enumerate() {
            for at in instrument.inputs_on(ChannelRef {
                group,
                channel: *channel,
            }) {
                self.row[at] = reading(&instrument.inputs[at], place);
            }
        }
    }

    fn explain_faults(&mut self, frame: &[u8]) {
        let shown = || escape_start(frame);
        for reading in &self.row {
            self.remark = match *reading {
                Err(CHANGED) => Some(format!("{BY_LABEL} {}", shown())),
                Err(WRONG_TAG) => Some(format!("it has lost its set-up, and says {}", shown())),
                _ => continue,
            };
        }
    }

    /// Gathers labelled values into a row, which is whole once every label has come.
    /// A label that comes again ends the row early, since it shows that the missing ones will not come.
    fn read_by_label(
        &mut self,
        instrument: &TemplatedInstrument,
        frame: &[u8],
        take: &mut dyn FnMut(&[Reading]),
    ) -> Result<(), Rejection> {
        let read = &instrument.protocol.reads[0];
        let is_whole_row = self.is_one_line || !instrument.link.talks_unasked;
        let outcome = instrument
            .protocol
            .read_any_values(read, &[], frame, &mut self.captured);
        if let Err(rejection) = outcome {
            if is_whole_row {
                self.row.fill(Err(rejection.fault));
                take(&self.row);
            }
            return Err(rejection);
        }
        let line = Labelled {
            frame,
            captured: &self.captured,
        };
        let label = |input: &RigInput| instrument.labels[input.used.channel].as_bytes();
        let inputs = || {
            instrument
                .inputs
                .iter()
                .enumerate()
                .filter(|(_, input)| line.has(label(input)))
        };
        if inputs().next().is_none() && instrument.link.talks_unasked {
            return if line.is_message(&read.message_words) {
                Err(line.rejection(Fault::ERROR_REPLY, "it reports"))
            } else {
                Ok(())
            };
        }
        if self.is_gathering && inputs().any(|(at, _)| self.row[at] != Err(Fault::NO_LABEL)) {
            take(&self.row);
            self.is_gathering = false;
        }
        let is_first = !std::mem::replace(&mut self.is_gathering, true);
        if is_first {
            self.row.fill(Err(Fault::NO_LABEL));
        }
        for (at, input) in inputs() {
            let place = line
                .find(label(input))
                .ok_or(Fault::new("its label came twice"));
            let place = place.and_then(|place| match line.labels().nth(place + 1) {
                Some([]) => Err(Fault::new(
                    "a number with no label follows it as with a decimal comma",
                )),
                _ => Ok(place),
            });
            self.row[at] = place.and_then(|place| instrument.reading(input, line, place));
        }
        let is_whole = !self.row.contains(&Err(Fault::NO_LABEL));
        if is_whole || is_whole_row {
            self.is_one_line |= is_whole && is_first;
            self.is_gathering = false;
            take(&self.row);
        }
        Ok(())
    }
}

const BY_LABEL: &str =
    "the labels differ from line to line, so give each input its label as its `channel`:";

fn follow_labels(
    instrument: &TemplatedInstrument,
    group: usize,
    labels: &mut LabelOrder,
    line: Labelled,
) -> Result<(), Rejection> {
    let mut inputs = instrument
        .inputs
        .iter()
        .filter(|input| input.used.group == group);
    labels.goes_by_names |= inputs.all(|input| line.find(input.name.as_bytes()).is_some());
    if line.is_message(&instrument.protocol.reads[group].message_words)
        && !instrument
            .inputs
            .iter()
            .any(|input| line.has(input.name.as_bytes()))
    {
        return Err(line.rejection(Fault::ERROR_REPLY, "it reports"));
    }
    if !labels.goes_by_names && !labels.follow(line) {
        let why = "a label counts once two lines in a row have it, or if an input has it as its `channel`:";
        return Err(line.rejection(Fault::new("its label is not known yet"), why));
    }
    Ok(())
}

impl TemplatedInstrument {
    /// The reading that the value at index `place` in a line gives an input.
    fn reading(&self, input: &RigInput, line: Labelled, place: usize) -> Reading {
        let read = &self.protocol.reads[input.used.group];
        let value = read.reading(input.used.channel, place, line.captured, line.frame)?;
        let (measure, tag) = (self.measure_of(input), line.captured.tag(place, line.frame));
        if !tag.is_empty() && measure.tags.iter().all(|own| own != tag) {
            return Err(WRONG_TAG);
        }
        match measure.method {
            MeasureMethod::Thermocouple { kind, .. } => {
                Ok(kind.volts_within_range(value)? - kind.volts(input.junction))
            }
            MeasureMethod::Plain | MeasureMethod::FourWire { .. } => Ok(value),
        }
    }
}
