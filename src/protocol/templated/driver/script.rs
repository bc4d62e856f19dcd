//! The exchanges that each job is made of, worked out once for a rig's channels.

use std::ops::Range;
use std::time::Duration;

use super::exchange::{Exchange, Span};
use crate::protocol::templated::file::{CommandSpec, ReplyLayout, WatchdogSpec};
use crate::protocol::templated::request::Purpose;
use crate::protocol::templated::{ChannelRef, TemplatedInstrument};
use crate::protocol::{Job, ReadBack, WriteOperation};

const LONGEST_DISCOVERY: Duration = Duration::from_secs(2);

/// The exchanges of each job, in the order in which they are sent.
#[derive(Debug, Clone)]
pub struct Script {
    pub connect: Vec<Exchange>,
    pub resync: Vec<Exchange>,
    pub read: Vec<Exchange>,
    /// The exchanges of all the operations of a write, and which of them belong to each.
    pub write: Vec<Exchange>,
    operations: Operations,
    pub feed: Vec<Exchange>,
    pub probe: Vec<Exchange>,
    pub shutdown: Vec<Exchange>,
}

/// Ranges of [`Script::write`].
#[derive(Debug, Clone, Default)]
struct Operations {
    prepare: Range<usize>,
    /// One for each output.
    read_backs: Vec<Range<usize>>,
    sends: Vec<Range<usize>>,
    finish: Range<usize>,
}

#[derive(Clone, Copy)]
struct ScriptBuilder<'a>(&'a TemplatedInstrument);

impl Script {
    pub fn new(instrument: &TemplatedInstrument) -> Self {
        let (author, protocol) = (ScriptBuilder(instrument), &*instrument.protocol);
        let identify = [
            author.plain(Purpose::Remind, &protocol.before_identify),
            author.plain(Purpose::Identify, &protocol.identify),
        ]
        .concat();
        let errors = author.plain(Purpose::ErrorQueue, &protocol.error_queue);
        // Errors that are already queued are reported before a command such as `*CLS` erases them.
        let old_errors: Vec<_> = errors.iter().cloned().map(Exchange::beforehand).collect();
        let start = author.plain(Purpose::Prepare, &protocol.start);
        let (setup, read, (write, operations)) = (author.setup(), author.read(), author.write());

        let is_harmless = |exchange: &&Exchange| match exchange.purpose {
            Purpose::Read(_) => !instrument.link.talks_unasked,
            purpose => matches!(
                purpose,
                Purpose::Identify | Purpose::ErrorQueue | Purpose::ReadBack(_)
            ),
        };
        let queries = [&identify, &errors, &read, &write].into_iter().flatten();
        let probe: Vec<_> = queries
            .filter(is_harmless)
            .take(1)
            .cloned()
            .map(Exchange::into_probe)
            .collect();

        let readings = read
            .iter()
            .filter(|exchange| matches!(exchange.purpose, Purpose::Read(_)));
        let trial: Vec<_> = readings.cloned().collect();
        // On a GPIB bus a resync follows a device clear, after which some instruments are as at power-on.
        let restart = start.iter().filter(|exchange| {
            instrument.link.bus_address.is_some() && !exchange.resets(instrument)
        });
        let resync = [
            identify.clone(),
            old_errors.clone(),
            restart.cloned().collect(),
            author.plain(Purpose::Prepare, &protocol.resync),
            setup.clone(),
            errors.clone(),
            trial.clone(),
        ];
        let connect = [
            identify,
            old_errors,
            start,
            setup,
            author.discovery(&probe, [&read, &write]),
            author.watchdog(|watchdog| &watchdog.arm),
            errors,
            trial,
        ];
        let shutdown = [
            author.watchdog(|watchdog| &watchdog.disarm),
            author.plain(Purpose::Stop, &protocol.stop),
        ];
        Self {
            connect: connect.concat(),
            resync: resync.concat(),
            read,
            write,
            operations,
            feed: author.watchdog(|watchdog| &watchdog.feed),
            probe,
            shutdown: shutdown.concat(),
        }
    }

    pub fn of(&self, job: Job) -> &[Exchange] {
        match job {
            Job::Connect => &self.connect,
            Job::Resync => &self.resync,
            Job::Read => &self.read,
            Job::Write => &self.write,
            Job::Feed => &self.feed,
            Job::Probe => &self.probe,
            Job::Shutdown => &self.shutdown,
        }
    }

    pub fn range_of(&self, operation: WriteOperation) -> Range<usize> {
        match operation {
            WriteOperation::Prepare => self.operations.prepare.clone(),
            WriteOperation::ReadBack(output) => self.operations.read_backs[output].clone(),
            WriteOperation::Send(output) => self.operations.sends[output].clone(),
            WriteOperation::Finish { .. } => self.operations.finish.clone(),
        }
    }

    pub fn time(&self, job: Job, instrument: &TemplatedInstrument) -> Span {
        let mut sum = Span::default();
        for exchange in self.of(job) {
            let span = exchange.usual_time(instrument);
            // An output that is written on change is read before the write too.
            let is_check = |output: &usize| {
                instrument
                    .setting_of(instrument.outputs[*output])
                    .rules
                    .read_back
                    == ReadBack::OnChange
                    && !matches!(exchange.purpose, Purpose::Write(_))
            };
            let check = exchange
                .outputs
                .first()
                .filter(|output| is_check(output))
                .map_or(Duration::ZERO, |_| span.whole);
            sum.whole += span.whole + check;
            sum.own += span.own + check;
        }
        sum
    }
}

impl ScriptBuilder<'_> {
    fn plain<'a>(
        self,
        purpose: Purpose,
        commands: impl IntoIterator<Item = &'a CommandSpec>,
    ) -> Vec<Exchange> {
        let exchange = |command| Exchange::new(self.0, purpose, command, &[]);
        commands.into_iter().map(exchange).collect()
    }

    fn watchdog(self, part: fn(&WatchdogSpec) -> &[CommandSpec]) -> Vec<Exchange> {
        let wanted = self
            .0
            .protocol
            .watchdog
            .as_ref()
            .filter(|_| !self.0.outputs.is_empty());
        self.plain(Purpose::Watchdog, wanted.map_or(&[][..], part))
    }

    /// Each read that is in use, with its channels in the order in which the host names them.
    fn reads(self) -> impl Iterator<Item = (usize, Vec<usize>)> {
        let listed = move |group: usize| {
            let (read, used) = (&self.0.protocol.reads[group], self.0.used(group));
            match read.layout {
                ReplyLayout::Listed { .. } => (group, read.reply_order(&used, 0).into_vec()),
                _ => (group, used),
            }
        };
        (0..self.0.protocol.reads.len())
            .map(listed)
            .filter(|(_, used)| !used.is_empty())
    }

    fn setup(self) -> Vec<Exchange> {
        let (instrument, mut setup) = (self.0, Vec::new());
        for (group, used) in self.reads() {
            let (read, purpose) = (&instrument.protocol.reads[group], Purpose::SetUp(group));
            let inputs = instrument
                .inputs
                .iter()
                .filter(|input| input.used.group == group);
            let mut ways: Vec<_> = inputs
                .map(|input| (input.measure, input.junction))
                .collect();
            ways.sort_by(|one, other| one.0.cmp(&other.0).then(one.1.total_cmp(&other.1)));
            ways.dedup();
            for (measure, junction) in ways {
                let own = instrument.used_if(group, |input| {
                    (input.measure, input.junction) == (measure, junction)
                });
                let measure = &read.measures[measure];
                let single = measure.setup_single.iter().filter(|_| used.len() == 1);
                let commands = measure.setup.iter().chain(single);
                setup.extend(commands.map(|command| {
                    Exchange::with_value(instrument, purpose, command, &own, junction)
                }));
            }
            let single = read.setup_single.as_ref().filter(|_| used.len() == 1);
            let commands = single.unwrap_or(&read.setup).iter();
            setup
                .extend(commands.map(|command| Exchange::new(instrument, purpose, command, &used)));
        }
        setup
    }

    /// The exchanges that check each requirement and, if it has a remedy, send that and check again.
    fn requirements(self, wanted: impl Iterator<Item = usize>) -> Vec<Exchange> {
        let mut wanted: Vec<_> = wanted.collect();
        wanted.sort_unstable();
        wanted.dedup();
        let mut exchanges = Vec::new();
        for at in wanted {
            let requirement = &self.0.protocol.requirements[at];
            let query = Exchange::new(self.0, Purpose::Require(at), &requirement.query, &[]);
            exchanges.push(query.clone().beforehand());
            // A setting that an output requires is remedied only if the rig uses such an output.
            let writes = &self.0.protocol.writes;
            let mut settings = writes.iter().flat_map(|write| &write.settings);
            let is_for_outputs = settings.any(|setting| setting.requires.contains(&at));
            let mut driven = self.0.outputs.iter().map(|used| self.0.setting_of(*used));
            let is_driven = driven.any(|setting| setting.requires.contains(&at));
            if requirement.remedy.is_some() && (is_driven || !is_for_outputs) {
                exchanges.extend(self.plain(Purpose::Remedy(at), &requirement.remedy));
                exchanges.push(query);
            }
        }
        exchanges
    }

    /// Finds out which optional queries this model knows. Silence means that a query is unknown only if the
    /// instrument answers another query before and after, and if it is silent twice.
    fn discovery(self, probe: &[Exchange], jobs: [&Vec<Exchange>; 2]) -> Vec<Exchange> {
        let mut queries: Vec<Exchange> = Vec::new();
        for exchange in jobs.into_iter().flatten() {
            let is_optional = matches!(
                exchange.purpose,
                Purpose::Require(_) | Purpose::ReadStatus(_) | Purpose::ReadBack(_)
            ) && exchange.command.wait.is_some();
            if is_optional
                && queries.iter().all(|other| {
                    (other.purpose, &other.outputs) != (exchange.purpose, &exchange.outputs)
                })
            {
                // The first try waits longer, so that a slow reply is not missed and then taken for the next query's.
                let mut first = exchange.clone();
                first.command.wait = first
                    .command
                    .wait
                    .max(Some(self.0.link.timeout.min(LONGEST_DISCOVERY)));
                queries.extend([first, exchange.clone()]);
            }
        }
        if queries.is_empty() {
            return queries;
        }
        [probe, &queries, probe].concat()
    }

    fn read(self) -> Vec<Exchange> {
        let (instrument, reads) = (self.0, &self.0.protocol.reads);
        let mut exchanges = Vec::new();
        // A SCPI instrument drops an unread reply. Others may give it to the next query, which only `identify` reveals.
        if instrument.link.bus_address.is_some()
            && instrument.protocol.error_queue.is_none()
            && !instrument.inputs.is_empty()
        {
            let identify = self.plain(Purpose::Identify, &instrument.protocol.identify);
            exchanges.extend(identify.into_iter().map(Exchange::beforehand));
        }
        let required = instrument
            .inputs
            .iter()
            .flat_map(|input| &reads[input.used.group].requires[input.used.channel]);
        exchanges.extend(self.requirements(required.copied()));
        for (group, used) in self.reads() {
            let read = &reads[group];
            let at_once = if read.layout == ReplyLayout::Single {
                1
            } else {
                used.len()
            };
            exchanges.extend(self.plain(Purpose::Remind, &read.before));
            for listed in used.chunks(at_once) {
                let order = read.reply_order(listed, instrument.value_count(group).unwrap_or(0));
                let exchange = |purpose, command| {
                    Exchange::new(instrument, purpose, command, listed).giving(&order, instrument)
                };
                exchanges.push(exchange(Purpose::Read(group), &read.command));
                exchanges.extend(
                    read.status
                        .as_ref()
                        .map(|query| exchange(Purpose::ReadStatus(group), query)),
                );
            }
        }
        exchanges
    }

    fn write(self) -> (Vec<Exchange>, Operations) {
        let (instrument, protocol) = (self.0, &*self.0.protocol);
        let mut exchanges = Vec::new();
        let mut add = |more: Vec<Exchange>| {
            exchanges.extend_from_slice(&more);
            exchanges.len() - more.len()..exchanges.len()
        };
        let required = instrument
            .outputs
            .iter()
            .flat_map(|used| &instrument.setting_of(*used).requires);
        let mut operations = Operations {
            prepare: add(self.requirements(required.copied())),
            ..Operations::default()
        };
        for output in 0..instrument.outputs.len() {
            let (read_back, send) = match instrument.outputs_sent_with(output).into_iter().min() {
                Some(first) if first < output => (
                    operations.read_backs[first].clone(),
                    operations.sends[first].clone(),
                ),
                _ => (add(self.read_back(output)), add(self.send(output))),
            };
            operations.read_backs.push(read_back);
            operations.sends.push(send);
        }
        let wait = instrument.objection_wait();
        let silence = (!wait.is_zero()).then(|| CommandSpec {
            wait: Some(wait),
            ..CommandSpec::default()
        });
        if !instrument.outputs.is_empty() {
            let finish = [
                self.plain(Purpose::ErrorQueue, &protocol.error_queue),
                self.plain(Purpose::Status, &protocol.status),
                self.plain(Purpose::Objection, &silence),
            ];
            operations.finish = add(finish.concat());
        }
        (exchanges, operations)
    }

    fn about_output(
        self,
        output: usize,
        purpose: Purpose,
        command: &CommandSpec,
        channel: usize,
    ) -> Exchange {
        let mut exchange = Exchange::new(self.0, purpose, command, &[channel]);
        exchange.outputs = self.0.outputs_sent_with(output);
        exchange
    }

    /// The query of an output's value, and the reading that shows whether its off has had its whole effect.
    fn read_back(self, output: usize) -> Vec<Exchange> {
        let (protocol, ChannelRef { group, channel }) = (&self.0.protocol, self.0.outputs[output]);
        let write = &protocol.writes[group];
        let query = write
            .read_back
            .iter()
            .map(|query| self.about_output(output, Purpose::ReadBack(group), query, channel));
        let off_check = write.while_off.map(|(ChannelRef { group, channel }, _)| {
            self.about_output(
                output,
                Purpose::Read(group),
                &protocol.reads[group].command,
                channel,
            )
            .giving(&[channel], self.0)
        });
        query.chain(off_check).collect()
    }

    /// An output's command, or a switch's two.
    fn send(self, output: usize) -> Vec<Exchange> {
        let ChannelRef { group, channel } = self.0.outputs[output];
        let write = &self.0.protocol.writes[group];
        let exchange = |(command, is_for_on)| {
            let mut exchange = self.about_output(output, Purpose::Write(group), command, channel);
            exchange.switches_on = write.off.is_some().then_some(is_for_on);
            exchange
        };
        write.commands().zip([true, false]).map(exchange).collect()
    }
}

impl TemplatedInstrument {
    /// Whether a write of this output is answered only if it is refused.
    pub fn may_object_to(&self, output: usize) -> bool {
        let protocol = &self.protocol;
        !protocol.writes[self.outputs[output].group].is_answered()
            && protocol.error_queue.is_none()
            && !protocol.error_replies.is_empty()
            && self.link.bus_address.is_none()
    }

    pub fn objection_wait(&self) -> Duration {
        const THINKING: Duration = Duration::from_millis(150);
        const LONG_ERROR: usize = 40;
        if !(0..self.outputs.len()).any(|output| self.may_object_to(output)) {
            return Duration::ZERO;
        }
        (THINKING + self.protocol.line.response + self.link.wire_time(LONG_ERROR))
            .min(self.link.timeout)
    }
}
