//! Follows how the host has set each channel up, for the emulator and the decoder, and gives what it then reads.

use crate::protocol::Surroundings;
use crate::protocol::templated::file::{CommandSpec, Measure, MeasureMethod, ReadSpec};
use crate::protocol::templated::template::Field;
use crate::protocol::templated::{ChannelRef, TemplatedInstrument};
use crate::signal::Time;

/// Above any instrument's range, and below the value that stands for an open circuit.
const LARGEST_READING: f64 = 1e11;

/// The set-up that the host has given the channels of one read.
#[derive(Debug, Clone)]
pub struct Meter {
    group: usize,
    /// The channels that the host has listed.
    pub listed: Vec<usize>,
    /// The function of each channel in a scan. `closed` is that of a lone channel which `setup_single` has selected.
    scanned: Vec<MeterFunction>,
    closed: MeterFunction,
    is_closed: bool,
}

/// What a channel is set to measure, as far as the set-up commands so far show.
#[derive(Debug, Clone, Copy, Default)]
struct MeterFunction {
    /// An index into the read's measures. `None` at power-on, and after a command that only the emulator knows.
    measure: Option<usize>,
    /// How many of the measure's set-up commands have come.
    heard: usize,
    junction: f64,
}

impl MeterFunction {
    /// Takes one set-up command. Measures can begin with the same commands, so the rig's `own` measure is assumed
    /// until a command tells them apart.
    fn follow(
        &mut self,
        read: &ReadSpec,
        part: fn(&Measure) -> &[CommandSpec],
        own: usize,
        command: &CommandSpec,
        value: Option<f64>,
    ) {
        let sends = |measure: usize| {
            part(&read.measures[measure])
                .iter()
                .map(|command| &command.send)
        };
        let mut candidates = self
            .measure
            .into_iter()
            .chain([own])
            .chain(0..read.measures.len());
        let goes_on = |measure: &usize| {
            let so_far = self.measure.into_iter().flat_map(sends).take(self.heard);
            self.heard > 0
                && sends(*measure)
                    .take(self.heard + 1)
                    .eq(so_far.chain([&command.send]))
        };
        if let Some(measure) = candidates.clone().find(goes_on) {
            self.measure = Some(measure);
            self.heard += 1;
            self.junction = value.unwrap_or(self.junction);
        } else if let Some(measure) =
            candidates.find(|measure| sends(*measure).next() == Some(&command.send))
        {
            *self = Self {
                measure: Some(measure),
                heard: 1,
                junction: value.unwrap_or(0.0),
            };
        }
    }
}

impl Meter {
    pub fn all(instrument: &TemplatedInstrument) -> Vec<Self> {
        let meter = |(group, read): (usize, &ReadSpec)| Self {
            group,
            listed: Vec::new(),
            scanned: vec![MeterFunction::default(); read.channels.len()],
            closed: MeterFunction::default(),
            is_closed: false,
        };
        instrument
            .protocol
            .reads
            .iter()
            .enumerate()
            .map(meter)
            .collect()
    }

    fn input_on(&self, instrument: &TemplatedInstrument, channel: usize) -> Option<usize> {
        let group = self.group;
        instrument.inputs_on(ChannelRef { group, channel }).next()
    }

    fn own_measure(&self, instrument: &TemplatedInstrument, channel: usize) -> usize {
        let group = self.group;
        instrument.measure_on(ChannelRef { group, channel })
    }

    /// A command that names no channels applies to all.
    pub fn set_up(
        &mut self,
        instrument: &TemplatedInstrument,
        command: Option<&CommandSpec>,
        channels: &[usize],
        value: Option<f64>,
    ) {
        let read = &instrument.protocol.reads[self.group];
        let is_listing = command.is_none_or(|command| command.has(Field::Channels));
        if !channels.is_empty() {
            self.listed = channels.into();
            let mut single = read.setup_single.iter().flatten();
            self.is_closed =
                command.is_some_and(|command| single.any(|own| own.send == command.send));
        }
        for channel in
            (0..read.channels.len()).filter(|channel| !is_listing || channels.contains(channel))
        {
            let own = self.own_measure(instrument, channel);
            match command {
                Some(command) => self.scanned[channel].follow(
                    read,
                    |measure| &measure.setup,
                    own,
                    command,
                    value,
                ),
                None => self.scanned[channel] = MeterFunction::default(),
            }
        }
        if let Some(command) = command {
            let own = self
                .listed
                .first()
                .map_or(0, |channel| self.own_measure(instrument, *channel));
            self.closed
                .follow(read, |measure| &measure.setup_single, own, command, value);
        }
    }

    /// A channel's function, and a way to count the commands that set a measure up in full for that channel.
    fn function(&self, own: &Measure, channel: usize) -> (MeterFunction, fn(&Measure) -> usize) {
        if self.is_closed && !own.setup_single.is_empty() {
            (self.closed, |measure| measure.setup_single.len())
        } else {
            (self.scanned[channel], |measure| measure.setup.len())
        }
    }

    /// A channel's measure and cold junction, if they are known.
    pub fn known(&self, instrument: &TemplatedInstrument, channel: usize) -> Option<(usize, f64)> {
        let own =
            &instrument.protocol.reads[self.group].measures[self.own_measure(instrument, channel)];
        let (function, _) = self.function(own, channel);
        Some((function.measure?, function.junction))
    }

    /// What a channel reads, and with which measure. An overload is infinite.
    pub fn measure<'a>(
        &self,
        instrument: &'a TemplatedInstrument,
        channel: usize,
        at: Time,
        world: &mut dyn Surroundings,
    ) -> (f64, &'a Measure) {
        let read = &instrument.protocol.reads[self.group];
        let own = &read.measures[self.own_measure(instrument, channel)];
        let (function, part) = self.function(own, channel);
        // Until a known set-up has come, the rig's measure is assumed, unless it is tagged or is a thermocouple.
        let is_unset = !own.tags.is_empty() && !own.setup.is_empty()
            || matches!(own.method, MeasureMethod::Thermocouple { .. });
        let active = match function.measure {
            Some(measure) => &read.measures[measure],
            None if is_unset => &read.measures[0],
            None => own,
        };
        let Some(input) = self
            .input_on(instrument, channel)
            .filter(|_| active.unit == own.unit)
        else {
            return (0.0, active);
        };
        let value = world.sense(input, at);
        let value = match active.method {
            MeasureMethod::Thermocouple { .. }
                if function.heard == part(active) && world.is_open(input) =>
            {
                f64::INFINITY
            }
            MeasureMethod::Thermocouple { kind, .. } => kind
                .celsius(value, function.junction)
                .unwrap_or(f64::INFINITY),
            _ if value.is_nan() || value.abs() > LARGEST_READING => f64::INFINITY.copysign(value),
            _ => value,
        };
        (value, active)
    }
}
