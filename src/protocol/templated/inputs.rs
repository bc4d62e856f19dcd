//! The inputs that a rig has on an instrument, and the choice of how each is measured.

use super::file::{Measure, MeasureMethod, ReadSpec, ReplyLayout, channels};
use super::template::Field;
use super::{ChannelRef, TemplatedInstrument};
use crate::protocol::{Channel, Technique};
use crate::sensor::{Junction, Needs};
use crate::signal::OHMS;
use crate::source::{Result, Section, Value};

/// The range of cold-junction temperatures, in °C, that every meter accepts.
const JUNCTIONS: [f64; 2] = [0.0, 65.0];
/// The cold junction, in °C, that the meter is told of when an input measures the real one.
/// The closer the two are, the more of the meter's range can be used.
const ROOM: f64 = 23.0;
pub const SETUP_REMEDY: &str = "a set-up is sent only once; put what selects the channel in `send`";

/// One input of a rig: the channel that it reads, and how that channel is measured.
#[derive(Debug, Clone)]
pub struct RigInput {
    pub name: String,
    pub used: ChannelRef,
    /// An index into the measures of the input's read.
    pub measure: usize,
    /// The rig named the measure, so alio must not swap it for another.
    is_chosen: bool,
    /// The cold junction that the meter is told of, in °C. The rig's own cold junction is applied later.
    pub junction: f64,
}

impl RigInput {
    pub fn plain(name: &str, used: ChannelRef, measure: usize) -> Self {
        Self {
            name: name.into(),
            used,
            measure,
            is_chosen: true,
            junction: 0.0,
        }
    }
}

impl ReadSpec {
    /// The channel that carries a four-wire measure's sense leads, or `Err(sense_offset)` if this channel has none.
    /// A module has a hundred channel numbers, and the sense leads of its lower half are in its upper half.
    fn sense_channel(&self, channel: usize, measure: usize) -> Option<Result<u32, u32>> {
        let MeasureMethod::FourWire { sense_offset } = self.measures[measure].method else {
            return None;
        };
        let number: u32 = self.channels[channel].id.parse().ok()?;
        Some(if (1..=sense_offset).contains(&(number % 100)) {
            Ok(number + sense_offset)
        } else {
            Err(sense_offset)
        })
    }

    pub fn plain_measure(&self, unit: Option<&str>) -> Option<usize> {
        let fits = |measure: &Measure| {
            measure.method == MeasureMethod::Plain && Some(measure.unit.as_str()) == unit
        };
        self.measures.iter().position(fits)
    }

    /// The measure that `input` names, or else the best for its sensor.
    fn choose_measure(&self, channel: usize, input: &Section, needs: Needs) -> Result<usize> {
        let own = needs
            .thermocouple
            .map(|(kind, junction)| MeasureMethod::Thermocouple {
                kind,
                has_own_junction: junction == Junction::Internal,
            });
        let measures = || self.measures.iter().zip(0..);
        let mut names: Vec<(&str, usize)> = measures()
            .filter(|(measure, _)| {
                !matches!(measure.method, MeasureMethod::Thermocouple { .. })
                    || Some(measure.method) == own
            })
            .map(|(measure, at)| (measure.name.as_str(), at))
            .collect();
        names.dedup_by_key(|(name, _)| *name);
        if self.measures.len() > 1
            && let Some(named) = input.choice("measure", &names)?
        {
            return Ok(named);
        }
        let is_best = |(measure, at): &(&Measure, usize)| {
            Some(measure.method) == own
                || needs.four_wires && matches!(self.sense_channel(channel, *at), Some(Ok(_)))
        };
        let best = measures().find(is_best).map(|(_, at)| at);
        Ok(best.or(self.plain_measure(needs.unit)).unwrap_or(0))
    }
}

impl TemplatedInstrument {
    pub(super) fn measure_of(&self, input: &RigInput) -> &Measure {
        &self.protocol.reads[input.used.group].measures[input.measure]
    }

    pub(super) fn add(&mut self, name: &str, table: &Section, needs: Needs) -> Result<Channel> {
        let named = table.required("channel")?;
        let used = self.find_input(named)?;
        let protocol = self.protocol.clone();
        let read = &protocol.reads[used.group];
        let mut input = RigInput {
            name: name.into(),
            used,
            measure: read.choose_measure(used.channel, table, needs)?,
            is_chosen: table.has("measure"),
            junction: match needs.thermocouple {
                Some((_, Junction::Celsius(celsius))) => {
                    (celsius.clamp(JUNCTIONS[0], JUNCTIONS[1]) * 100.0).round() / 100.0
                }
                Some((_, Junction::Input(()))) => ROOM,
                Some((_, Junction::Internal)) | None => 0.0,
            },
        };
        self.agree_on_measure(&mut input, named)?;
        let has_own_junction = self.measure_of(&input).has_own_junction();
        if matches!(needs.thermocouple, Some((_, Junction::Internal))) && !has_own_junction {
            return Err(table
                .error_at(
                    "sensor",
                    "the instrument does not measure a cold junction for this input",
                )
                .help("give `cold_junction` in degC, or name an input that measures it"));
        }
        self.check_it_can_be_read(&input, named)?;
        // The method does not change what a reading means, so the label names the plain measure.
        // The exception is a thermocouple that uses the meter's own cold junction.
        let unit = read
            .unit_of(used.channel, self.measure_of(&input))
            .to_owned();
        let is_plain = self.measure_of(&input).method == MeasureMethod::Plain;
        let plain = read
            .plain_measure(Some(&unit))
            .filter(|_| !is_plain && !has_own_junction);
        let quantity = &read.measures[plain.unwrap_or(input.measure)].name;
        let channel = self
            .labels
            .get(used.channel)
            .unwrap_or(&read.channels[used.channel].name);
        let label = format!("{channel} {quantity}").trim_end().into();
        self.inputs.push(input);
        self.make_room_for_sense_leads(named)?;
        Ok(Channel {
            label,
            unit,
            logic: read.logic[used.channel],
            reads_back: self.written_as(used).is_some(),
            ..Channel::default()
        })
    }

    /// Finds the channel that an input names. If values have labels, an unknown name is a label,
    /// and each new label takes the next free channel.
    fn find_input(&mut self, named: &Value) -> Result<ChannelRef> {
        let reads = &self.protocol.reads;
        let found = channels::find(reads.iter().map(|read| &read.channels[..]), named, "input");
        let label = named.word().trim();
        let is_label = matches!(&reads[..], [only] if only.has(Field::Label))
            && found.is_err()
            && !label.is_empty()
            && label.parse::<f64>().is_err();
        if is_label == self.labels.is_empty()
            && !self.inputs.is_empty()
            && (is_label || found.is_ok())
        {
            return Err(named
                .error("some inputs of this instrument have a label, and some a place in the line")
                .help("name them all by their labels"));
        }
        if !is_label {
            return found.map(|(group, channel)| ChannelRef { group, channel });
        }
        let channel = self
            .labels
            .iter()
            .position(|known| known == label)
            .unwrap_or(self.labels.len());
        if channel == reads[0].channels.len() {
            return Err(named.error("the protocol has no room for more labels"));
        }
        if channel == self.labels.len() {
            self.labels.push(label.into());
        }
        Ok(ChannelRef { group: 0, channel })
    }

    /// Inputs on one channel must share a measure. If they differ, they fall back on the plain measure of their unit.
    fn agree_on_measure(&mut self, new: &mut RigInput, named: &Value) -> Result<()> {
        let read = &self.protocol.reads[new.used.group];
        let fallback = |input: &RigInput| {
            let measure = &read.measures[input.measure];
            let is_fixed = input.is_chosen
                || measure.method == MeasureMethod::Plain
                || measure.has_own_junction();
            read.plain_measure(Some(&measure.unit))
                .filter(|_| !is_fixed)
                .unwrap_or(input.measure)
        };
        for other in self
            .inputs
            .iter_mut()
            .filter(|other| other.used == new.used)
        {
            new.junction = other.junction;
            if other.measure != new.measure {
                other.measure = fallback(other);
                new.measure = fallback(new);
            }
            if other.measure != new.measure {
                return Err(named.error("another input measures something else on this channel"));
            }
        }
        Ok(())
    }

    fn check_it_can_be_read(&self, input: &RigInput, named: &Value) -> Result<()> {
        let ChannelRef { group, channel } = input.used;
        let read = &self.protocol.reads[group];
        let is_counted =
            matches!(read.layout, ReplyLayout::Positional { .. }) && self.labels.is_empty();
        if is_counted && self.values.is_some_and(|values| channel >= values) {
            return Err(named.error("the instrument's lines hold fewer `values` than this"));
        }
        if matches!(&read.layout, ReplyLayout::Named(named) if !named.contains(&channel)) {
            return Err(named.error("the protocol's reply has no field for this channel"));
        }
        if let Some(Err(offset)) = read.sense_channel(channel, input.measure) {
            return Err(named
                .error(format!(
                    "only a module's first {offset} channels can have four wires"
                ))
                .help("if its channels pair up otherwise, give the instrument a `sense_offset`"));
        }
        let is_for_all = |input: &RigInput| {
            let setup = &self.measure_of(input).setup;
            !setup.is_empty() && setup.iter().all(|command| !command.has(Field::Channels))
        };
        let mut neighbours = self
            .inputs
            .iter()
            .filter(|other| other.used.group == group && other.measure != input.measure);
        if let Some(other) = neighbours.find(|other| is_for_all(other) || is_for_all(input)) {
            let error = named.error(format!(
                "`{}` has another measure, and one set-up is for all channels",
                other.name
            ));
            error
                .help("a measure's `setup` needs {channels} for that")
                .unless_lenient()?;
        }
        let is_rival = |other: &&RigInput| self.protocol.undoes(other.used.group, group);
        if let Some(other) = self.inputs.iter().find(is_rival) {
            let error = named.error(format!("`{}` is read with the same command after another `setup`, so both would log one value", other.name));
            error.help(SETUP_REMEDY).unless_lenient()?;
        }
        Ok(())
    }

    /// An input whose sense leads would be on another input's channel has two wires, unless the rig says four.
    fn make_room_for_sense_leads(&mut self, named: &Value) -> Result<()> {
        for at in 0..self.inputs.len() {
            let input = &self.inputs[at];
            let read = &self.protocol.reads[input.used.group];
            let Some(Ok(sense)) = read.sense_channel(input.used.channel, input.measure) else {
                continue;
            };
            let is_there = |other: &RigInput| {
                other.used.group == input.used.group
                    && read.channels[other.used.channel].id.parse() == Ok(sense)
            };
            if !self.inputs.iter().any(is_there) {
                continue;
            }
            let two_wires = read.plain_measure(Some(OHMS)).filter(|_| !input.is_chosen);
            self.inputs[at].measure = two_wires.ok_or_else(|| {
                named
                    .error(format!(
                        "channel {sense} has both an input and the sense leads of `{}`",
                        input.name
                    ))
                    .help("move one of them to another channel")
            })?;
        }
        Ok(())
    }

    pub(super) fn technique_of(&self, input: usize) -> Technique {
        let input = &self.inputs[input];
        let measures = &self.protocol.reads[input.used.group].measures;
        let has_four = measures
            .iter()
            .any(|measure| matches!(measure.method, MeasureMethod::FourWire { .. }));
        match self.measure_of(input).method {
            MeasureMethod::Plain if has_four && !input.is_chosen => Technique::TwoWires,
            MeasureMethod::Plain | MeasureMethod::FourWire { .. } => Technique::Plain,
            MeasureMethod::Thermocouple { .. } => Technique::BreakCheck,
        }
    }

    pub(super) fn has_four_wires_unasked(&self, input: &RigInput) -> bool {
        !input.is_chosen
            && matches!(
                self.measure_of(input).method,
                MeasureMethod::FourWire { .. }
            )
    }
}
