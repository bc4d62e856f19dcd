//! Makes a trial from a seed.

use fastrand::Rng;

use super::trial::{Ending, Gate, InstrumentKind, Mishap, Scheme, Trial, Trips, Zone, ZoneAlarm};

const WITH_OUTPUTS: [InstrumentKind; 14] = [
    InstrumentKind::Framed,
    InstrumentKind::Modbus,
    InstrumentKind::Modbus,
    InstrumentKind::CouplerWithHandshake,
    InstrumentKind::Coupler,
    InstrumentKind::CouplerWithParity,
    InstrumentKind::CouplerOnPanel,
    InstrumentKind::Tclab,
    InstrumentKind::Keysight,
    InstrumentKind::KeysightOnBus,
    InstrumentKind::KeysightOnBus,
    InstrumentKind::Paced,
    InstrumentKind::Acknowledging,
    InstrumentKind::Guarded,
];

struct Dice {
    random: Rng,
    /// The trial's length.
    seconds: f64,
}

pub fn roll(seed: u64) -> Trial {
    let mut random = Rng::with_seed(seed);
    let period = [1.0, 1.0, 2.0][random.usize(..3)];
    let mut dice = Dice {
        seconds: period * f64::from(random.u32(300..900)),
        random,
    };
    let mut instruments: Vec<InstrumentKind> = (0..dice.random.usize(1..=3))
        .map(|_| dice.pick(&WITH_OUTPUTS))
        .collect();
    if instruments[0] == InstrumentKind::KeysightOnBus {
        instruments = vec![InstrumentKind::KeysightOnBus; 2];
    } else if instruments[0].is_on_rs485() {
        instruments = vec![
            instruments[0],
            dice.pick(&[InstrumentKind::Modbus, InstrumentKind::Framed]),
        ];
    }
    let with_outputs = instruments.len();
    let listener = dice.pick(&[
        InstrumentKind::Talker,
        InstrumentKind::Sketch,
        InstrumentKind::KeithleyOnBus,
    ]);
    instruments.extend(dice.chance(0.35).then_some(listener));
    let zones: Vec<Zone> = (0..dice.random.usize(1..=2))
        .map(|number| dice.zone(number, &instruments, with_outputs))
        .collect();
    let mut trial = Trial {
        seed,
        period,
        dividers: [dice.pick(&[1, 1, 3]), dice.pick(&[1, 4, 25])],
        mishaps: dice.mishaps(&instruments, &zones, period),
        noise: (0..instruments.len())
            .flat_map(|at| dice.noise(at, instruments[at]))
            .collect(),
        commands: dice.commands(&zones),
        endings: dice.endings(),
        instruments,
        zones,
    };
    keep_one_delay_a_port(&mut trial);
    trial
}

/// Delays on one port add up, and a reply that outlasts both the timeout and the quiet wait is a known limit.
fn keep_one_delay_a_port(trial: &mut Trial) {
    let mut delayed: Vec<usize> = Vec::new();
    for (instrument, keys) in std::mem::take(&mut trial.noise) {
        if keys.contains("'delay'") {
            if delayed
                .iter()
                .any(|other| trial.shares_port(*other, instrument))
            {
                continue;
            }
            delayed.push(instrument);
        }
        trial.noise.push((instrument, keys));
    }
}

impl Dice {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.random.usize(..choices.len())]
    }

    fn chance(&mut self, share: f64) -> bool {
        self.random.f64() < share
    }

    /// To the millisecond.
    fn between(&mut self, low: f64, high: f64) -> f64 {
        ((low + self.random.f64() * (high - low)) * 1000.0).round() / 1000.0
    }

    fn moment(&mut self) -> f64 {
        self.between(0.1, self.seconds - 1.0)
    }

    fn zone(&mut self, number: usize, instruments: &[InstrumentKind], with_outputs: usize) -> Zone {
        use Scheme::{ByHand, Cascade, Curve, Pid, Program, Standby, Thermostat};
        let heater = self.random.usize(..with_outputs);
        let has_relays =
            instruments[heater].is_written_blind() && instruments[heater] != InstrumentKind::Paced;
        let alarm = ZoneAlarm {
            is_computed: self.chance(0.4),
            trips: self.pick(&[Trips::Default, Trips::Output, Trips::Head]),
        };
        let mut loads = vec![(0.0, self.between(-2.0, 2.0))];
        while let Some((at, _)) = loads.last().copied().filter(|(at, _)| *at < self.seconds) {
            loads.push((
                at + self.between(15.0, 70.0).round(),
                self.between(-4.0, 6.0),
            ));
        }
        let sensor = self.random.usize(..instruments.len());
        let is_meter = matches!(
            instruments[sensor],
            InstrumentKind::Keysight
                | InstrumentKind::KeysightOnBus
                | InstrumentKind::KeithleyOnBus
        );
        Zone {
            number,
            sensor,
            has_thermocouple: is_meter && self.chance(0.5),
            heater,
            is_pulsed: has_relays && self.chance(0.3),
            is_low_priority: self.chance(0.3),
            scheme: self.pick(&[ByHand, Pid, Thermostat, Cascade, Curve, Program, Standby]),
            gate: self.pick(&[
                None,
                None,
                Some(Gate::Switch),
                Some(Gate::Threshold),
                Some(Gate::Interlock),
            ]),
            alarm: self.chance(0.7).then_some(alarm),
            loads,
        }
    }

    fn mishaps(
        &mut self,
        instruments: &[InstrumentKind],
        zones: &[Zone],
        period: f64,
    ) -> Vec<Mishap> {
        let kinds = [
            "open",
            "open",
            "silence",
            "silence",
            "unplug",
            "power-cycle",
            "dead-connection",
            "refuse",
            "swap",
            "trip",
            "lose-request",
            "state",
        ];
        let mut mishaps = Vec::new();
        // Later on, most heaters are off.
        for zone in zones {
            if instruments[zone.heater].can_trip() && self.chance(0.3) {
                mishaps.push(Mishap {
                    kind: "trip",
                    target: zone.number,
                    at: self.between(3.0, 30.0),
                    length: 0.0,
                });
            }
        }
        for _ in 0..self.random.usize(..14) {
            let (kind, at) = (self.pick(&kinds), self.moment());
            let instrument = self.random.usize(..instruments.len());
            let (zone, model) = (
                &zones[self.random.usize(..zones.len())],
                instruments[instrument],
            );
            let longest = self.pick(&[3.0, 15.0, 90.0]);
            let length = self.between(0.05, longest);
            let mut add = |kind, target, at, length| {
                mishaps.push(Mishap {
                    kind,
                    target,
                    at,
                    length,
                })
            };
            match kind {
                "open" => add(kind, zone.number, at, length),
                "trip" if instruments[zone.heater].can_trip() => add(kind, zone.number, at, 0.0),
                "trip" => {}
                "lose-request" => add(kind, instrument, at, 0.0),
                // One that is over between two scans leaves no trace that anyone could see.
                "power-cycle" => add(kind, instrument, at, length + 2.0 * period),
                "state" if model == InstrumentKind::CouplerWithHandshake => {
                    add("no-response", instrument, at, length)
                }
                "state" if model.state().is_none() => {}
                "state" => add(kind, instrument, at, 0.0),
                "refuse" | "swap" if model.talks() || model.is_coupler() => {}
                "swap" if model.is_on_rs485() => {}
                // Two adapters change places while they are unplugged.
                "swap" => {
                    add("unplug", instrument, at, 1.0);
                    add(kind, instrument, at + 0.5, length + 1.0);
                    add("unplug", instrument, at + length + 1.0, 1.0);
                }
                _ => add(kind, instrument, at, length),
            }
        }
        mishaps
    }

    fn noise(&mut self, instrument: usize, model: InstrumentKind) -> Vec<(usize, String)> {
        let code = self.pick(&[60000, 65000, 70000, 75000, 80000, 85000, 90000, 95000]);
        // One kind of damage in a run: a lost digit and a gained one in the same frame are a changed digit.
        let damage = match model {
            InstrumentKind::CouplerWithParity | InstrumentKind::Modbus | InstrumentKind::Framed => {
                self.pick(&["drop", "add", "flip"])
            }
            // Its numbers have no fixed form, so nothing shows that a digit is missing.
            InstrumentKind::Tclab | InstrumentKind::Sketch => "split",
            InstrumentKind::KeysightOnBus | InstrumentKind::KeithleyOnBus => "drop",
            _ => self.pick(&["drop", "add"]),
        };
        let kinds = [
            format!("kind = 'error-code'\ncode = {code}"),
            format!("kind = 'delay'\nby = '{}ms'", self.random.u32(1..=450)),
            "kind = 'split'".into(),
            "kind = 'out-of-step'".into(),
            format!("kind = '{damage}'"),
        ];
        let with_rate = |kind| {
            self.chance(0.4).then(|| {
                (
                    instrument,
                    format!("{kind}\nrate = {:?}", self.between(0.0, 0.03)),
                )
            })
        };
        kinds.into_iter().filter_map(with_rate).collect()
    }

    fn commands(&mut self, zones: &[Zone]) -> Vec<(f64, String)> {
        let phrases: [&[&str]; 19] = [
            &["safe"],
            &["acknowledge"],
            &["acknowledge", "auto"],
            &["acknowledge", "auto"],
            &["acknowledge", "auto", "set reset# on", "set reset# off"],
            &["acknowledge", "manual", "set u# 6"],
            &["auto"],
            &["auto head#"],
            &["manual"],
            &["manual head#"],
            &["set u# 4"],
            &["regulators off"],
            &["regulators on"],
            &["set door# off", "set door# on"],
            &["set reset# on", "set reset# off"],
            &["set go# off", "set go# on"],
            &["set door# on"],
            &["start"],
            &["initialise"],
        ];
        let mut commands = Vec::new();
        for _ in 0..self.random.usize(..30) {
            let (mut at, number) = (
                self.moment(),
                zones[self.random.usize(..zones.len())].number,
            );
            for command in self.pick(&phrases) {
                commands.push((at, command.replace('#', &number.to_string())));
                at = self.between(at, at + 6.0);
            }
        }
        commands.retain(|(at, _)| *at < self.seconds);
        commands.sort_by(|one, other| one.0.total_cmp(&other.0));
        commands
    }

    fn endings(&mut self) -> Vec<Ending> {
        let parts = self.random.u32(1..=4);
        let each = self.seconds / f64::from(parts);
        let ending = |part: u32| {
            let at = self.between(each * (f64::from(part) - 0.4), each * f64::from(part));
            let longest = self.pick(&[5.0, 30.0]);
            Ending {
                at,
                is_crash: part < parts && self.chance(0.5),
                outage: self.between(0.5, longest),
            }
        };
        (1..=parts).map(ending).collect()
    }
}
