//! The emulated side of a run: instruments on their cables, the world behind them, and the faults that strike both.

mod edges;
mod inlet;
mod traffic;

use std::sync::Arc;
use std::time::Duration;

use index_vec::IndexVec;

use super::faults::{Edge, FaultSchedule};
use super::injection::{CueId, InjectedEffect};
use super::model::EmulationPlan;
use super::terminals::seconds_since;
use super::wire::{Pace, Wire};
use super::world::{Glimpse, World};
use crate::protocol::{Direction, Upset};
use crate::scan::{InputId, OperatorCommand, OutputId, Plan, PortId};
use crate::sensor::SensorFaults;
use crate::signal::state::{Archive, State};
use crate::signal::{Fault, Reading, Time};
use inlet::Inlet;

/// What whoever runs the bench must know.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Happening {
    Received {
        port: PortId,
    },
    Unplugged {
        port: PortId,
    },
    Plugged {
        port: PortId,
    },
    /// Any other fault has begun or ended.
    Injected(Edge),
}

pub struct Bench {
    plan: Arc<Plan>,
    /// `None` for a port that is real.
    cables: IndexVec<PortId, Option<Cable>>,
    world: World,
    faults: FaultSchedule,
    pace: Pace,
    /// When the first scan begins. Plants and faults count from then.
    origin: Option<Time>,
}

struct Cable {
    inlet: Inlet,
    replies: Wire,
    plugged: bool,
    /// The host's connection passes nothing, though it is still open.
    is_dead: bool,
    idle_limit: Option<Duration>,
    /// When the connection is closed for being idle, or opened again after that.
    turns_at: Time,
}

impl Bench {
    /// `emulated` has a flag for each port.
    pub fn new(
        plan: &Arc<Plan>,
        model: &EmulationPlan,
        emulated: &IndexVec<PortId, bool>,
        pace: Pace,
        seed: u64,
    ) -> Self {
        let mut seeds = fastrand::Rng::with_seed(seed);
        // With no emulated instrument, nothing could read the plants.
        let network = if emulated.contains(&true) {
            model.network.clone()
        } else {
            Default::default()
        };
        let world = World::new(plan, network, seeds.u64(..));
        let faults = FaultSchedule::new(
            model
                .injections
                .iter()
                .cloned()
                .enumerate()
                .filter(|(_, fault)| fault.is_possible(plan, emulated)),
            seeds.u64(..),
        );
        let cables = plan.port_ids().zip(plan.ports()).map(|(port, (_, link))| {
            emulated[port].then(|| Cable {
                inlet: Inlet {
                    requests: Wire::new(link, pace),
                    emulators: plan
                        .devices_on(port)
                        .map(|(at, device)| (at, device.instrument.emulator(seeds.u64(..))))
                        .collect(),
                    busy_until: Time::ZERO,
                },
                replies: Wire::new(link, pace),
                plugged: true,
                is_dead: false,
                idle_limit: None,
                turns_at: Time::NEVER,
            })
        });
        Self {
            plan: plan.clone(),
            cables: cables.collect(),
            world,
            faults,
            pace,
            origin: None,
        }
    }

    /// Which plant has broken down, and why.
    pub fn failure(&self) -> Option<&str> {
        self.world.failure()
    }

    pub fn set_origin(&mut self, origin: Option<Time>) {
        self.origin = origin;
    }

    /// As [`Self::set_origin`], unless there is one.
    pub fn begin_at(&mut self, origin: Time) {
        self.origin.get_or_insert(origin);
    }

    /// A condition that faults wait for has been met, `at` that time after the first scan.
    pub fn give_cue(&mut self, cue: CueId, at: Duration) {
        self.faults.schedule(Some(cue), at);
    }

    pub fn command_for(&self, edge: Edge) -> Option<OperatorCommand> {
        self.faults.command(edge)
    }

    pub fn describe(&self, edge: Edge) -> String {
        let verb = if edge.begins { "begins" } else { "ends" };
        format!("{} {verb}", self.faults.injection(edge).name)
    }

    /// The places in the model of the faults that have had no effect.
    pub fn unfelt_faults(&self) -> Vec<usize> {
        self.faults.unfelt()
    }

    pub fn sensor_faults(&mut self, input: InputId) -> &mut SensorFaults {
        self.world.sensor_faults(input)
    }

    /// For each signal: an input's true value, or what an output was last told.
    pub fn truth(&mut self, now: Time) -> Vec<Reading> {
        self.world.cells_at(seconds_since(self.origin, now))
    }

    /// From now on, every change of an output is kept for [`Self::take_glimpse`].
    pub fn keep_glimpses(&mut self) {
        self.world.glimpses.get_or_insert_default();
    }

    pub fn take_glimpse(&mut self) -> Option<Glimpse> {
        self.world.glimpses.as_mut()?.pop_front()
    }

    /// What an emulated output really is, in the unit of its signal.
    pub fn actuator(&self, output: OutputId) -> Option<f64> {
        let port = self.plan.devices[self.plan.outputs[output].device].port;
        self.cables[port].as_ref().map(|_| self.world.told(output))
    }

    /// An emulated port counts as a network connection if the rig has a fault that only those can have.
    pub fn is_socket(&self, port: PortId) -> bool {
        self.faults.has(|effect| {
            matches!(effect, InjectedEffect::DeadConnection { port: own } | InjectedEffect::IdleClose { port: own, .. } if *own == port)
        })
    }

    pub fn is_plugged(&self, port: PortId) -> bool {
        self.cables[port]
            .as_ref()
            .is_some_and(|cable| cable.plugged)
    }

    /// A host has opened the port. What was on its way to the one before is gone.
    pub fn port_opened(&mut self, port: PortId, now: Time) {
        if let Some(cable) = &mut self.cables[port] {
            cable.replies.clear();
            cable.is_dead = false;
        }
        self.each_emulator(port, now, |_, emulator, terminals| {
            emulator.upset(Upset::PortOpened, now, terminals)
        });
    }

    pub fn send(&mut self, port: PortId, bytes: &[u8], now: Time) {
        if let Some(cable) = self.cables[port]
            .as_mut()
            .filter(|cable| cable.plugged && !cable.is_dead)
        {
            let (damage, random) = self.faults.damage(port, Direction::Sent);
            cable.inlet.requests.put(bytes, now, damage, random);
            cable.turns_at = cable.idle_limit.map_or(Time::NEVER, |limit| now + limit);
        }
    }

    /// Notes which faults a finished row can show.
    pub fn note_row(&mut self, cells: &[Reading]) {
        let plan = &*self.plan;
        let went_out = |id: OutputId| match cells[plan.outputs[id].signal.0] {
            Ok(value) => !plan.is_safe(id, value),
            Err(fault) => [Fault::OPEN, Fault::SHORTED].contains(&fault),
        };
        self.faults.strike(|effect| match effect {
            InjectedEffect::ScanSensor { output, .. } => {
                plan.output_named(output).is_some_and(went_out)
            }
            InjectedEffect::ScanLoad { .. }
            | InjectedEffect::ScanChange(_)
            | InjectedEffect::Change { .. } => true,
            _ => false,
        });
    }

    /// What brings a resumed scan task up to date with the faults that it carries out itself.
    pub fn catch_up_commands(&self) -> Vec<OperatorCommand> {
        self.faults.standing_commands()
    }

    /// An emulator has been given a value for an output, be it the one that it had.
    pub fn has_been_driven(&self) -> bool {
        self.world.has_been_driven
    }

    /// Lets the plants follow the outputs that are on real ports.
    pub fn follow_real_outputs(&mut self, cells: &[Reading], now: Time) {
        for (at, output) in self.plan.outputs.iter_enumerated() {
            if let (None, Ok(value)) = (
                &self.cables[self.plan.devices[output.device].port],
                cells[output.signal.0],
            ) {
                self.world.drive(at, value, seconds_since(self.origin, now));
            }
        }
    }

    /// Moves the plants through a past in which `output` was set to `value`, on its channel.
    pub fn recall_output(&mut self, output: OutputId, value: f64, at: Time) {
        self.pass_edges_until(at);
        let value = self.plan.outputs[output].to_signal(value);
        self.world
            .drive(output, value, seconds_since(self.origin, at));
    }

    /// Ends that past. The instruments go on from `at`, with their outputs as they were left.
    pub fn resume(&mut self, at: Time) {
        self.pass_edges_until(at);
        self.faults.forget_single_strikes();
        for (device, emulator) in self
            .cables
            .iter_mut()
            .flatten()
            .flat_map(|cable| &mut cable.inlet.emulators)
        {
            let held = |output: &OutputId| {
                self.plan
                    .on_channel(&self.plan.outputs[*output], self.world.told(*output))
            };
            let outputs: Vec<f64> = self.plan.devices[*device]
                .outputs
                .iter()
                .map(held)
                .collect();
            emulator.resume(at, &outputs);
        }
    }
}

impl State for Bench {
    fn exchange(&mut self, archive: &mut Archive) {
        self.origin.exchange(archive);
        self.world.exchange(archive);
    }
}
