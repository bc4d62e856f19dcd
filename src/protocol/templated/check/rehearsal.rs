//! Runs a protocol's driver against its emulator, to find files that cannot work.

use std::collections::VecDeque;

use crate::protocol::templated::driver::TemplatedDriver;
use crate::protocol::templated::driver::exchange::Exchange;
use crate::protocol::templated::emulator::TemplatedEmulator;
use crate::protocol::templated::file::{MeasureMethod, ReplyLayout};
use crate::protocol::templated::inputs::{RigInput, SETUP_REMEDY};
use crate::protocol::templated::request::{Purpose, RequestFollower};
use crate::protocol::templated::{ChannelRef, LEVELS_REMEDY, LONGEST_FETCH, TemplatedInstrument};
use crate::protocol::{
    Delivery, Driver, DriverStep, Emulator, Framer, Instrument, Job, JobData, Reception,
    Surroundings, Target, Writer,
};
use crate::signal::number::brief;
use crate::signal::{Fault, Time};
use crate::source::escape::escape;
use crate::source::{Result, Section, SourceFile};

/// Why a protocol's driver and emulator did not get through a scan together.
#[derive(Debug, thiserror::Error)]
pub enum RehearsalFailure {
    #[error("this does not work against its own emulator: {0}")]
    Broken(String),
    /// The protocol may still work with the real instrument, or with a rig's own settings.
    #[error("{0}")]
    Doubtful(String),
}

/// Tries each read with one channel and with two, in each of its measures, and then each write. Gives warnings.
pub fn rehearse_protocol(file: &Section) -> Result<Vec<String>> {
    let bare = TemplatedInstrument::read(file, &Section::parse(&SourceFile::new("", ""))?)?;
    let protocol = bare.protocol.clone();
    let mut warnings = Vec::new();
    let mut try_out =
        |instrument: &TemplatedInstrument, table: &Section, key: &str| match rehearse(instrument) {
            Ok(()) => Ok(()),
            Err(failure @ RehearsalFailure::Broken(_)) => {
                Err(table.error_at(key, failure.to_string()))
            }
            Err(RehearsalFailure::Doubtful(why)) => {
                warnings.push(table.error_at(key, why).as_warning());
                Ok(())
            }
        };
    try_out(&bare, file, "identify")?;
    for (group, table) in file
        .or::<Vec<&Section>>("read", Vec::new())?
        .into_iter()
        .enumerate()
    {
        if (0..group).any(|earlier| protocol.undoes(earlier, group)) {
            let error = table.error_at(
                "send",
                "an earlier read sends the same after another `setup`, so both would log one value",
            );
            return Err(error.help(SETUP_REMEDY));
        }
        let read = &protocol.reads[group];
        let channels = match &read.layout {
            ReplyLayout::Named(named) => named.clone(),
            _ => (0..read.channels.len()).collect(),
        };
        for (measure, count) in
            (0..read.measures.len()).flat_map(|measure| [(measure, 1), (measure, 2)])
        {
            let input = |channel: &usize| {
                RigInput::plain(
                    &read.channels[*channel].name,
                    ChannelRef {
                        group,
                        channel: *channel,
                    },
                    measure,
                )
            };
            let instrument = TemplatedInstrument {
                inputs: channels.iter().take(count).map(input).collect(),
                ..bare.clone()
            };
            try_out(&instrument, table, "reply")?;
        }
    }
    for (group, table) in file
        .or::<Vec<&Section>>("write", Vec::new())?
        .into_iter()
        .enumerate()
    {
        let channels = 0..protocol.writes[group].joint.len().max(1);
        let instrument = TemplatedInstrument {
            outputs: channels
                .map(|channel| ChannelRef { group, channel })
                .collect(),
            ..bare.clone()
        };
        let key = ["read_back", "reply"]
            .into_iter()
            .find(|key| table.has(key));
        try_out(&instrument, table, key.unwrap_or("channels"))?;
    }
    for (write, table) in bare
        .protocol
        .writes
        .iter()
        .zip(file.or::<Vec<&Section>>("write", Vec::new())?)
    {
        if write.lacks_levels() {
            warnings.push(
                table
                    .error_at("read_back", "this reads a switch back as a number")
                    .help(LEVELS_REMEDY)
                    .as_warning(),
            );
        }
    }
    warnings.dedup();
    Ok(warnings)
}

/// Runs one scan against the emulator, with the set-up before it and the shut-down after it.
pub fn rehearse(instrument: &TemplatedInstrument) -> Result<(), RehearsalFailure> {
    for write in instrument
        .outputs
        .iter()
        .map(|used| &instrument.protocol.writes[used.group])
    {
        if write
            .off
            .as_ref()
            .is_some_and(|off| off.sends_the_same_as(&write.command))
        {
            return Err(RehearsalFailure::Broken(
                "`on` and `off` are the same command".into(),
            ));
        }
    }
    if instrument.link.talks_unasked && instrument.timing().read >= instrument.link.timeout {
        return Err(RehearsalFailure::Doubtful(
            "its `interval` is no shorter than its `timeout`, so scans will time out between lines"
                .into(),
        ));
    }
    let mut stage = Rehearsal {
        instrument,
        driver: TemplatedDriver::new(instrument.clone()),
        writer: Writer::new(instrument.output_rules(), &[], &[]),
        emulator: TemplatedEmulator::new(instrument.clone()),
        work: JobData::new(instrument.inputs.len(), instrument.outputs.len()),
        world: RehearsalWorld {
            instrument,
            said: VecDeque::new(),
        },
        follower: RequestFollower::default(),
        framer: Framer::new(instrument.link.framing.clone()),
    };
    stage.run(Job::Connect)?;
    if !stage.driver.is_in_step() {
        return Err(stage.failure("its set-up is refused"));
    }
    stage.run(Job::Read)?;
    stage.check_readings()?;
    // A switch may have another command for off.
    for is_on in [true, false] {
        for (output, target) in stage.work.outputs.iter_mut().enumerate() {
            let is_kept = is_on || !instrument.setting_of(instrument.outputs[output]).logic;
            *target = Target::of(if is_kept {
                setting(instrument, output)
            } else {
                0.0
            });
        }
        stage.run(Job::Write)?;
        stage.check_deliveries()?;
    }
    stage.run(Job::Feed)?;
    stage.run(Job::Shutdown)
}

/// The value written to an output: one digit, so that it fits any format, and a digit that no input reads.
fn setting(instrument: &TemplatedInstrument, output: usize) -> f64 {
    let write = &instrument.protocol.writes[instrument.outputs[output].group];
    let value = write
        .accepts
        .map_or(7.0, |[low, high]| 7.0_f64.clamp(low, high));
    instrument.quantise(output, value)
}

struct RehearsalWorld<'a> {
    instrument: &'a TemplatedInstrument,
    said: VecDeque<u8>,
}

impl RehearsalWorld<'_> {
    fn truth(&self, input: usize) -> f64 {
        let input = &self.instrument.inputs[input];
        let digit = (input.used.channel % 5 + 1) as f64;
        let read = &self.instrument.protocol.reads[input.used.group];
        match self.instrument.measure_of(input).method {
            _ if read.logic[input.used.channel] => digit % 2.0,
            MeasureMethod::Thermocouple { .. } => digit / 1000.0,
            _ => read.coding_of(input.used.channel).nearest(digit),
        }
    }
}

impl Surroundings for RehearsalWorld<'_> {
    fn sense(&mut self, input: usize, _at: Time) -> f64 {
        self.truth(input)
    }

    fn feeds(&self, input: usize) -> bool {
        self.instrument
            .written_as(self.instrument.inputs[input].used)
            .is_none()
    }

    fn has_delays(&self) -> bool {
        false
    }

    fn drive(&mut self, _output: usize, _value: f64, _at: Time) {}

    fn say(&mut self, bytes: &[u8], _at: Time) {
        self.said.extend(bytes);
    }
}

/// A driver and an emulator wired straight to each other, with no port and no clock.
struct Rehearsal<'a> {
    instrument: &'a TemplatedInstrument,
    driver: TemplatedDriver,
    writer: Writer,
    emulator: TemplatedEmulator,
    work: JobData,
    world: RehearsalWorld<'a>,
    follower: RequestFollower,
    framer: Framer,
}

impl Rehearsal<'_> {
    /// A failure that says `what`, followed by the driver's last remark.
    fn failure(&mut self, what: impl Into<String>) -> RehearsalFailure {
        let detail = self.work.remark.take().map(|remark| format!(": {remark}"));
        RehearsalFailure::Broken(what.into() + &detail.unwrap_or_default())
    }

    fn run(&mut self, job: Job) -> Result<(), RehearsalFailure> {
        self.writer.start(job, &mut self.driver);
        loop {
            let mut request = Vec::new();
            let step = self
                .writer
                .next(&mut self.driver, &mut request, &mut self.work, Time::ZERO);
            let message = self.driver.last_message();
            let shown = escape(message);
            if step != DriverStep::Done
                && !request.is_empty()
                && self
                    .follower
                    .take(&self.instrument.protocol, message)
                    .is_none()
            {
                return Err(RehearsalFailure::Doubtful(format!(
                    "the emulator cannot make out `{shown}`, so this can be tried only on the instrument"
                )));
            }
            if !matches!(step, DriverStep::Send | DriverStep::Done)
                && self.instrument.link.bus_address.is_some()
            {
                self.driver.fetch(Some(LONGEST_FETCH), &mut request);
            }
            self.world.said.clear();
            self.framer.switch_to(
                self.driver
                    .framing()
                    .unwrap_or(&self.instrument.link.framing),
            );
            self.framer.clear();
            self.framer.note_sent(&request);
            for byte in request {
                self.emulator.receive(byte, Time::ZERO, &mut self.world);
            }
            if step == DriverStep::Listen {
                self.emulator.remark(Time::ZERO, &mut self.world);
            }
            match step {
                DriverStep::Done => return Ok(()),
                DriverStep::Send => {}
                _ => self.take_reply(&shown, matches!(step, DriverStep::AskBriefly(_)))?,
            }
        }
    }

    fn take_reply(&mut self, request: &str, is_optional: bool) -> Result<(), RehearsalFailure> {
        let mut passed_over = None;
        while let Some(byte) = self.world.said.pop_front() {
            if !self.framer.take(&mut &[byte][..]) {
                continue;
            }
            match self.driver.reply(self.framer.frame(), &mut self.work) {
                Reception::Accepted => return Ok(()),
                Reception::Stray => passed_over = Some(escape(self.framer.frame())),
                _ => return Err(self.failure(format!("the reply to `{request}` is refused"))),
            }
        }
        match passed_over {
            _ if is_optional => Ok(()),
            Some(reply) => Err(RehearsalFailure::Broken(format!(
                "the reply `{reply}` is passed over, as one that `ignore` matches is"
            ))),
            None => Err(RehearsalFailure::Broken(format!(
                "`{request}` gets no reply, so it is taken for another command or for none"
            ))),
        }
    }

    fn check_readings(&mut self) -> Result<(), RehearsalFailure> {
        let protocol = &self.instrument.protocol;
        for (at, input) in self.instrument.inputs.iter().enumerate() {
            let command = &protocol.reads[input.used.group].command;
            // If several reads send the same request, the emulator gives true values only for the first.
            let is_emulated = self.world.feeds(at)
                && protocol.reads[..input.used.group]
                    .iter()
                    .all(|read| !read.command.sends_the_same_as(command));
            let truth = self.world.truth(at);
            match self.work.inputs[at] {
                Err(fault) => {
                    return Err(
                        self.failure(format!("`{}` gives no reading ({fault})", input.name))
                    );
                }
                Ok(value) if is_emulated && (value - truth).abs() > truth * 0.05 => {
                    return Err(RehearsalFailure::Broken(format!(
                        "`{}` is {}, and is read as {}",
                        input.name,
                        brief(truth, 6),
                        brief(value, 6)
                    )));
                }
                Ok(_) => {}
            }
        }
        Ok(())
    }

    fn check_deliveries(&mut self) -> Result<(), RehearsalFailure> {
        let protocol = &self.instrument.protocol;
        for (at, used) in self.instrument.outputs.iter().enumerate() {
            let fault = match self.work.outputs[at].delivery {
                Delivery::Failed(fault) => fault,
                Delivery::OnItsWay { .. } | Delivery::Tripped(_) => Fault::NOT_TAKEN,
                Delivery::Pending | Delivery::Sent | Delivery::Confirmed => continue,
            };
            let write = &protocol.writes[used.group];
            let name = &write.channels[used.channel].name;
            let is_a_read = write.read_back.as_ref().is_some_and(|query| {
                let exchange = Exchange::new(
                    self.instrument,
                    Purpose::ReadBack(used.group),
                    query,
                    &[used.channel],
                );
                let mut message = Vec::new();
                exchange.render(self.instrument, 0, &[], &mut message);
                matches!(
                    protocol.recognise(&message).map(|request| request.purpose),
                    Some(Purpose::Read(_))
                )
            });
            return Err(if is_a_read {
                RehearsalFailure::Broken(format!(
                    "the `read_back` of `{name}` is also a read, so it gives a measurement; if that is the setting, give the read's channel the name `{name}` too"
                ))
            } else {
                self.failure(format!("`{name}` cannot be set ({fault})"))
            });
        }
        Ok(())
    }
}
