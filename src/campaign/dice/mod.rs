//! Makes a trial from a seed: the rig here, and what happens to it in `events`.

mod events;

use fastrand::Rng;

use super::trial::instruments::{
    Bus, FRAMED, Feature, KEYSIGHT_ON_BUS, Profile, REGISTERS, WITH_OUTPUTS, WITHOUT_OUTPUTS,
    Writes,
};
use super::trial::{
    Gate, Scheme, Terminal, Trial, TrialInstrument, Trips, Watched, Zone, ZoneAlarm, ZoneSwitch,
};

struct Dice {
    random: Rng,
    /// Whether to draw the features that only the pending rules are about.
    draws_all: bool,
    trial: Trial,
}

pub fn roll(seed: u64, draws_all: bool) -> Trial {
    let mut dice = Dice {
        random: Rng::with_seed(seed),
        draws_all,
        trial: Trial::empty(seed),
    };
    dice.instruments();
    dice.trial.dividers = [dice.pick(&[1, 1, 3]), dice.pick(&[1, 4, 25])];
    dice.trial.peace_at = dice.trial.period * f64::from(dice.random.u32(150..600));
    for number in 0..dice.random.usize(1..=2) {
        let zone = dice.zone(number);
        dice.trial.zones.extend(zone);
    }
    dice.events();
    dice.trial
}

impl Dice {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.random.usize(..choices.len())]
    }

    /// Picks among `usual`, and among `pending` too if all features are drawn.
    fn pick_with<T: Copy>(&mut self, usual: &[T], pending: &[T]) -> T {
        let pending = if self.draws_all { pending } else { &[] };
        self.pick(&[usual, pending].concat())
    }

    fn chance(&mut self, share: f64) -> bool {
        self.random.f64() < share
    }

    /// To the millisecond.
    fn between(&mut self, low: f64, high: f64) -> f64 {
        ((low + self.random.f64() * (high - low)) * 1000.0).round() / 1000.0
    }

    fn instruments(&mut self) {
        let mut profiles: Vec<&'static Profile> = (0..self.random.usize(1..=3))
            .map(|_| &WITH_OUTPUTS[self.random.usize(..WITH_OUTPUTS.len())])
            .collect();
        match profiles[0].bus {
            Some(Bus::Gpib) => profiles = vec![&KEYSIGHT_ON_BUS; 2],
            Some(Bus::Rs485) => profiles = vec![profiles[0], self.pick(&[&REGISTERS, &FRAMED])],
            None => {}
        }
        if self.chance(0.45) {
            let profile = &WITHOUT_OUTPUTS[self.random.usize(..WITHOUT_OUTPUTS.len())];
            profiles.extend((self.draws_all || !profile.has(Feature::Crowded)).then_some(profile));
        }
        let periods = profiles.iter().map(|profile| profile.period);
        self.trial.period = periods.fold(self.pick(&[1.0, 1.0, 2.0]), f64::max);
        // A talker's first whole line is its second.
        let has_talker = profiles.iter().any(|profile| profile.has(Feature::Talks));
        let usual = if has_talker { 0.6 } else { 0.3 };
        self.trial.timeout = self.pick_with(&[usual, usual], &[1.5]);
        for profile in profiles {
            let divider = if self.chance(0.15) {
                self.pick(&[3, 20])
            } else {
                1
            };
            self.trial
                .instruments
                .push(TrialInstrument { profile, divider });
        }
    }

    /// A channel that no zone has yet.
    fn terminal(
        &mut self,
        channels: fn(&Profile) -> usize,
        taken: fn(&Zone) -> Terminal,
    ) -> Option<Terminal> {
        let instruments = self.trial.instruments.iter().enumerate();
        let free: Vec<_> = instruments
            .filter_map(|(instrument, each)| {
                let others = self.trial.zones.iter().map(taken);
                let channel = others
                    .filter(|other| other.instrument == instrument)
                    .count();
                (channel < channels(each.profile)).then_some(Terminal {
                    instrument,
                    channel,
                })
            })
            .collect();
        (!free.is_empty()).then(|| self.pick(&free))
    }

    fn zone(&mut self, number: usize) -> Option<Zone> {
        use Scheme::{
            ByHand, Cascade, Curve, FallingCurve, Formula, Pid, Program, Soak, Standby, Thermostat,
            Trim,
        };
        let heater = self.terminal(|profile| profile.heaters.len(), |zone| zone.heater)?;
        let sensor = self.terminal(|profile| profile.sensors.len(), |zone| zone.sensor)?;
        let profile = self.trial.profile(heater);
        let switch = (!profile.switches.is_empty() && self.chance(0.8)).then(|| ZoneSwitch {
            stands_in: self.chance(0.5),
            is_listed_first: self.chance(0.5),
            is_written_always: profile.has(Feature::Modbus) && self.chance(0.3),
            is_named: profile.stirrer.is_none() && self.chance(0.3),
            is_wrong: profile.stirrer.is_some() && self.chance(0.3),
        });
        let scheme = self.pick_with(
            &[
                ByHand, ByHand, Pid, Pid, Thermostat, Cascade, Curve, Program, Standby, Formula,
            ],
            &[Trim, FallingCurve, Soak],
        );
        let is_pumped = switch.is_some_and(|switch| !switch.stands_in);
        let gate = self.pick_with(
            &[
                None,
                None,
                None,
                Some(Gate::Switch),
                Some(Gate::Threshold),
                Some(Gate::Formula),
                Some(Gate::Interlock),
            ],
            &[is_pumped.then_some(Gate::Pump)],
        );
        let watches = self.pick_with(
            &[
                Watched::Sensor,
                Watched::Sensor,
                Watched::ProgramsCopy,
                Watched::FormulasCopy,
            ],
            &[Watched::Warning, Watched::Deviation],
        );
        let is_loose = self.draws_all && scheme == Thermostat && self.chance(0.5);
        let (gate, watches) = if is_loose {
            (Some(Gate::Threshold), Watched::Runaway)
        } else {
            (gate, watches)
        };
        let trips = self.pick(&[Trips::Default, Trips::Output, Trips::Head]);
        Some(Zone {
            number,
            sensor,
            heater,
            has_thermocouple: self.trial.profile(sensor).has(Feature::Thermocouples)
                && self.chance(0.5),
            is_pulsed: !profile.relays.is_empty()
                && self.trial.period_of(heater) == self.trial.period
                && self.chance(0.3),
            is_low_priority: self.chance(0.3),
            has_integral: self.chance(0.6),
            is_spared: profile.writes == Writes::ReadBack && self.chance(0.2),
            switch,
            scheme,
            gate,
            alarm: self.chance(0.7).then_some(ZoneAlarm { watches, trips }),
            loads: self.loads(),
        })
    }

    fn loads(&mut self) -> Vec<(f64, f64)> {
        let (mut loads, mut at) = (vec![(0.0, self.between(-2.0, 2.0))], 0.0);
        loop {
            at += self.between(15.0, 70.0).round();
            if at >= self.trial.peace_at {
                loads.push((self.trial.peace_at, -4.0));
                return loads;
            }
            loads.push((at, self.between(-4.0, 6.0)));
        }
    }
}
