//! The exchanges that each job is made of, worked out once for a rig's channels.

use std::time::Duration;

use super::exchange::{Exchange, Span};
use crate::protocol::Job;
use crate::protocol::templated::file::{CommandSpec, ReplyLayout, WatchdogSpec};
use crate::protocol::templated::request::Purpose;
use crate::protocol::templated::{ChannelRef, Few, TemplatedInstrument};

const LONGEST_DISCOVERY: Duration = Duration::from_secs(2);

/// The exchanges of each job, in the order in which they are sent.
#[derive(Debug, Clone)]
pub struct Script {
    pub connect: Vec<Exchange>,
    pub resync: Vec<Exchange>,
    pub read: Vec<Exchange>,
    pub write: Vec<Exchange>,
    pub feed: Vec<Exchange>,
    pub probe: Vec<Exchange>,
    pub shutdown: Vec<Exchange>,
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
        let (setup, read, write) = (author.setup(), author.read(), author.write());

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

    pub fn time(&self, job: Job, instrument: &TemplatedInstrument) -> Span {
        let spans = self
            .of(job)
            .iter()
            .map(|exchange| exchange.usual_time(instrument));
        spans.fold(Span::default(), |sum, one| Span {
            whole: sum.whole + one.whole,
            own: sum.own + one.own,
        })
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

    /// The outputs that one command sets together with `output`. `None` unless `output` is the first of them.
    fn set_together(self, output: usize) -> Option<Few<usize>> {
        let group = self.0.outputs[output].group;
        let joint = self.0.protocol.writes[group].joint.iter();
        let outputs: Option<Few<usize>> = joint
            .map(|channel| {
                self.0.output_on(ChannelRef {
                    group,
                    channel: *channel,
                })
            })
            .collect();
        let mut outputs = outputs.filter(|outputs| outputs.iter().all(|other| output <= *other))?;
        if outputs.is_empty() {
            outputs.push(output);
        }
        Some(outputs)
    }

    fn write(self) -> Vec<Exchange> {
        let (instrument, protocol) = (self.0, &*self.0.protocol);
        let required = instrument
            .outputs
            .iter()
            .flat_map(|used| &instrument.setting_of(*used).requires);
        let mut exchanges = self.requirements(required.copied());
        let mut in_order: Vec<_> = instrument.outputs.iter().enumerate().collect();
        // A switch that is written on change waits for the setpoints, so those go first.
        in_order.sort_by_key(|(output, used)| {
            protocol.writes[used.group].only_on_change && !instrument.left.contains(output)
        });
        for (output, ChannelRef { group, channel }) in in_order {
            let (declared, Some(outputs)) = (&protocol.writes[*group], self.set_together(output))
            else {
                continue;
            };
            let exchange = |purpose, command, switches_on| {
                let mut exchange = Exchange::new(instrument, purpose, command, &[*channel]);
                exchange.outputs.clone_from(&outputs);
                exchange.switches_on = switches_on;
                exchange
            };
            let read_back = declared
                .read_back
                .as_ref()
                .map(|query| exchange(Purpose::ReadBack(*group), query, None));
            let off_check = declared
                .while_off
                .map(|(ChannelRef { group, channel }, _)| {
                    let command = &protocol.reads[group].command;
                    let mut exchange =
                        Exchange::new(instrument, Purpose::Read(group), command, &[channel])
                            .giving(&[channel], instrument);
                    exchange.outputs.clone_from(&outputs);
                    exchange
                });
            exchanges.extend(off_check.clone().map(Exchange::beforehand));
            if declared.only_on_change {
                exchanges.extend(read_back.clone().map(Exchange::beforehand));
            }
            for (command, is_for_on) in declared.commands().zip([true, false]) {
                let switches_on = declared.off.is_some().then_some(is_for_on);
                exchanges.push(exchange(Purpose::Write(*group), command, switches_on));
            }
            exchanges.extend(off_check.into_iter().chain(read_back));
        }
        if !instrument.outputs.is_empty() {
            exchanges.extend(self.plain(Purpose::ErrorQueue, &protocol.error_queue));
            exchanges.extend(self.plain(Purpose::Status, &protocol.status));
        }
        let wait = instrument.objection_wait();
        if !wait.is_zero() {
            let silence = CommandSpec {
                wait: Some(wait),
                ..CommandSpec::default()
            };
            exchanges.extend(self.plain(Purpose::Objection, [&silence]));
        }
        exchanges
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
