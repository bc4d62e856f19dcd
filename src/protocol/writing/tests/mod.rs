//! The policy against a model of a device, for every sequence of commands, losses, crashes and panel changes.

mod device;
mod stubborn;

use std::collections::BTreeMap;
use std::time::Duration;

use device::{Device, Manner, SETTING, SWITCH, Trouble};

use super::{OutputRules, ReadBack, Recollection, Writer};
use crate::protocol::{Delivery, DriverStep, Job, JobData, Target};
use crate::signal::Time;

/// `ALIO_POLICY_DEPTH` makes the sequences longer.
const USUAL_DEPTH: usize = 3;
const TICK: Duration = Duration::from_secs(1);
/// Enough for the longest ramp, a settling time and a switch after it.
const TICKS_TO_SETTLE: usize = 10;
/// What the last user has left in the setting, and what somebody sets at the panel.
const STRANGE: [f64; 2] = [9.0, 11.0];

/// What happens before one tick's write.
#[derive(Debug, Clone, Copy)]
enum Happening {
    Nothing,
    Want(usize, f64),
    AllSafe,
    Crash,
    Panel(usize, f64),
}

/// The policy, the device, and what the checks remember.
#[derive(Debug, Clone)]
struct World {
    writer: Writer,
    device: Device,
    now: Time,
    wanted: [f64; 2],
    confirmed: [Option<f64>; 2],
    /// Somebody has changed the output at the panel, and it has not been tripped since.
    was_changed: [bool; 2],
    /// The switch was confirmed on, and has gone off at the panel.
    has_dropped: bool,
}

fn writer() -> Writer {
    let rules = |is_logic| OutputRules {
        read_back: ReadBack::OnChange,
        is_logic,
        ..OutputRules::default()
    };
    Writer::new(
        vec![rules(false), rules(true)],
        &[Some(0.0); 2],
        &[vec![], vec![SETTING]],
    )
}

impl World {
    fn new(manner: Manner) -> Self {
        Self {
            writer: writer(),
            device: Device::new(manner, STRANGE[0]),
            now: Time::ZERO,
            wanted: [6.0, 1.0],
            confirmed: [None; 2],
            was_changed: [false; 2],
            has_dropped: false,
        }
    }

    fn undergo(&mut self, happening: Happening) {
        match happening {
            Happening::Nothing => {}
            Happening::Want(output, value) => self.wanted[output] = value,
            Happening::AllSafe => self.wanted = [0.0; 2],
            Happening::Crash => {
                self.writer = writer();
                for (output, value) in self.confirmed.into_iter().enumerate() {
                    self.writer.recall(
                        output,
                        Recollection {
                            value,
                            may_have_changed: false,
                            on_at: value.filter(|value| *value != 0.0),
                            was_set: true,
                        },
                    );
                }
            }
            Happening::Panel(output, value) => {
                self.has_dropped |= output == SWITCH && self.confirmed[SWITCH] == Some(1.0);
                self.was_changed[output] = true;
                self.device.set_at_panel(output, value);
            }
        }
        self.has_dropped &= self.wanted[SWITCH] == 1.0;
    }

    fn target(&self, output: usize) -> Target {
        Target {
            is_safe: self.wanted[output] == 0.0,
            ..Target::of(self.wanted[output])
        }
    }

    /// One write, as a scan makes it. The error is the promise that it has broken.
    fn write(&mut self, trouble: Trouble) -> Result<(), &'static str> {
        let mut work = JobData::new(0, 2);
        work.outputs = vec![self.target(SETTING), self.target(SWITCH)];
        self.device.trouble = trouble;
        self.writer.start(Job::Write, &mut self.device);
        while self
            .writer
            .next(&mut self.device, &mut Vec::new(), &mut work, self.now)
            != DriverStep::Done
        {
            let is_tripped = |target: &Target| matches!(target.delivery, Delivery::Tripped(_));
            let output = work.outputs.iter().position(is_tripped).unwrap();
            require(
                std::mem::take(&mut self.was_changed[output]),
                "only a change at the panel trips",
            )?;
            self.undergo(Happening::Want(output, 0.0));
            work.outputs[output] = self.target(output);
        }
        if let Some(setting) = self.device.switched_on_at.take() {
            require(!self.has_dropped, "what has switched itself off stays off")?;
            require(
                !STRANGE.contains(&setting),
                "a switch waits for its setting",
            )?;
        }
        for (output, target) in work.outputs.iter().enumerate() {
            if target.delivery == Delivery::Confirmed {
                let is_near = |value: f64| {
                    (value - target.value).abs() < if target.is_safe { 1e-9 } else { 1.0 }
                };
                require(
                    is_near(self.device.held[output]),
                    "what is confirmed is held",
                )?;
                require(
                    is_near(self.device.bound_for[output]),
                    "what is confirmed stays",
                )?;
                self.confirmed[output] = Some(target.value);
            }
            self.confirmed[output].take_if(|value| *value != target.value);
        }
        self.device.trouble = Trouble::None;
        self.device.tick();
        self.now = self.now + TICK;
        Ok(())
    }

    /// Left in peace, the device gets what is wanted, and alio knows it.
    fn settle(mut self) -> Result<(), &'static str> {
        for _ in 0..TICKS_TO_SETTLE {
            self.confirmed = [None; 2];
            self.write(Trouble::None)?;
            if self.confirmed == self.wanted.map(Some) {
                return Ok(());
            }
        }
        Err("in peace, every value is confirmed")
    }
}

fn require(holds: bool, promise: &'static str) -> Result<(), &'static str> {
    holds.then_some(()).ok_or(promise)
}

fn moves() -> Vec<(Happening, Trouble)> {
    use Happening::{AllSafe, Crash, Nothing, Panel, Want};
    let commands = [
        Nothing,
        Want(SETTING, 2.6),
        Want(SETTING, 6.0),
        Want(SWITCH, 1.0),
        AllSafe,
    ];
    let troubles = [
        Trouble::None,
        Trouble::LosesCommand,
        Trouble::LosesReceipt,
        Trouble::LosesReadBack,
        Trouble::Busy,
    ];
    let others =
        [Crash, Panel(SETTING, STRANGE[1]), Panel(SWITCH, 0.0)].map(|other| (other, Trouble::None));
    let with_troubles = commands
        .into_iter()
        .flat_map(|command| troubles.map(|trouble| (command, trouble)));
    with_troubles.chain(others).collect()
}

/// A breadth-first search, from a fresh start and from a device that is running.
fn search(manner: Manner) {
    let depth =
        std::env::var("ALIO_POLICY_DEPTH").map_or(USUAL_DEPTH, |depth| depth.parse().unwrap());
    let mut running = World::new(manner);
    (0..TICKS_TO_SETTLE).for_each(|_| running.write(Trouble::None).unwrap());
    let mut worlds = vec![(World::new(manner), Vec::new()), (running, Vec::new())];
    for _ in 0..depth {
        let mut next = BTreeMap::new();
        for ((world, history), (happening, trouble)) in worlds
            .iter()
            .flat_map(|each| moves().into_iter().map(move |one| (each, one)))
        {
            let (mut world, history) = (
                world.clone(),
                [history, &[(happening, trouble)][..]].concat(),
            );
            world.undergo(happening);
            let mut outcome = world.write(trouble);
            next.entry(format!("{world:?}")).or_insert_with(|| {
                outcome = outcome.and(world.clone().settle());
                (world.clone(), history.clone())
            });
            assert_eq!(
                outcome,
                Ok(()),
                "{manner:?}, until {:?}: {history:?}",
                world.now
            );
        }
        worlds = next.into_values().collect();
    }
    println!("{manner:?}: {} states at depth {depth}", worlds.len());
}

#[test]
fn a_device_that_takes_values_at_once() {
    search(Manner::AtOnce);
}

#[test]
fn a_device_that_is_late() {
    search(Manner::Late);
}

#[test]
fn a_device_that_ramps() {
    search(Manner::Ramping);
}

#[test]
fn a_device_that_rounds() {
    search(Manner::RoundingUp);
    search(Manner::RoundingDown);
}
