//! What happens in a trial: habits, faults, commands, stops and crashes.

use super::Dice;
use crate::campaign::trial::instruments::{Bus, Feature, Profile, Writes};
use crate::campaign::trial::{Ending, LEFT_AT, Mishap, Watched, Zone};

const KINDS: [&str; 19] = [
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
    "busy",
    "panel",
    "locked",
    "gateway",
    "glitches",
    "gateway",
    "slow",
];

const PHRASES: [&[&str]; 22] = [
    &["safe"],
    &["acknowledge"],
    &["acknowledge", "auto"],
    &["acknowledge", "auto", "set s# 1"],
    &["acknowledge", "auto", "set reset# on", "set reset# off"],
    &["acknowledge", "manual", "set u# 6", "set s# 1"],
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
    &["set s# 0"],
    &["set s# 1"],
    &["set s# 0", "set u# 2.56", "set s# 1"],
];

impl Dice {
    pub(super) fn events(&mut self) {
        for zone in self.trial.zones.clone() {
            self.output_habits(&zone);
        }
        for instrument in 0..self.trial.instruments.len() {
            self.instrument_habits(instrument);
        }
        self.commands();
        let weather = self.random.u32(..10);
        let interruptions = if weather < 2 {
            0
        } else {
            self.random.u32(..=3)
        };
        self.endings(interruptions);
        if weather >= 3 {
            self.mishaps();
            self.mishaps_at_commands();
        }
        if weather >= 6 {
            self.noise();
        }
    }

    fn moment(&mut self) -> f64 {
        self.between(0.1, self.trial.peace_at - 1.0)
    }

    fn output_habits(&mut self, zone: &Zone) {
        let profile = self.trial.profile(zone.heater);
        if profile.writes != Writes::ReadBack {
            return;
        }
        let habit = |stem, kind, detail, lag| Mishap {
            lag,
            ..Mishap::at_output(zone, zone.name(stem), kind, 0.0, 0.0).with(detail)
        };
        let (by, rate) = (self.between(0.02, 1.5), self.between(2.0, 20.0));
        let coarsest = if profile.has(Feature::WholeNumbers) {
            1.0
        } else {
            0.1
        };
        let (step, way) = (
            self.pick(&[0.1, 0.1, coarsest]),
            self.pick(&["nearest", "down", "up"]),
        );
        let ramps = self.chance(0.7);
        let habits = [
            (true, habit("u", "late", format!("by = '{by}s'"), by)),
            (
                zone.switch.is_some_and(|switch| !switch.is_written_always),
                habit("s", "late", format!("by = '{by}s'"), by),
            ),
            (
                // What keeps only whole steps cannot show a ramp between them.
                ramps,
                habit("u", "ramp", format!("per_second = {rate}"), 10.0 / rate),
            ),
            (
                !ramps || step < 1.0 && !profile.has(Feature::OwnDigits),
                habit("u", "round", format!("step = {step}\nway = '{way}'"), 0.0),
            ),
            (true, habit("u", "panel", format!("value = {LEFT_AT}"), 0.0)),
        ];
        for (can_have, habit) in habits {
            if self.chance(0.25) && can_have {
                self.trial.habits.push(habit);
            }
        }
    }

    fn instrument_habits(&mut self, instrument: usize) {
        let profile = self.trial.instruments[instrument].profile;
        let habit = |kind, detail| Mishap::on(instrument, kind, 0.0, 0.0).with(detail);
        let model = profile
            .models
            .first()
            .map(|name| habit("state", format!("name = '{name}'")));
        let is_templated = !profile.has(Feature::Coupler) && !profile.has(Feature::Modbus);
        let is_tended = profile.has(Feature::Modbus) && profile.has(Feature::Watchdog);
        let closes = self.draws_all && profile.has(Feature::Modbus) && profile.bus.is_none();
        let habits = [
            model,
            (is_templated && !profile.has(Feature::OptionalStatus) || is_tended)
                .then(|| habit("lacks", String::new())),
            closes.then(|| habit("idle-close", "after = '400ms'".into())),
        ];
        for habit in habits.into_iter().flatten() {
            if self.chance(0.3) {
                self.trial.habits.push(habit);
            }
        }
    }

    fn mishaps(&mut self) {
        // Later on, most heaters are off.
        for zone in self.trial.zones.clone() {
            let (at, kind) = (
                self.between(3.0, 30.0),
                self.pick(&["trip", "panel", "", "", ""]),
            );
            let early = self.at_zone(kind, &zone, at, 0.0);
            self.trial.mishaps.extend(early);
            let (length, kind) = (self.between(1.0, 20.0), self.pick(&["locked", "", "", ""]));
            let first = self.at_zone(kind, &zone, 0.0, length);
            self.trial.mishaps.extend(first);
            if zone
                .alarm
                .is_some_and(|alarm| alarm.watches == Watched::Runaway)
            {
                let glitches = self.at_zone("glitches", &zone, at, 0.0);
                self.trial.mishaps.extend(glitches);
            }
        }
        for instrument in 0..self.trial.instruments.len() {
            let profile = self.trial.instruments[instrument].profile;
            if self.chance(0.15) && !profile.has(Feature::Coupler) {
                let length = self.between(0.1, 5.0);
                self.trial
                    .mishaps
                    .push(Mishap::on(instrument, "warm-up", 0.0, length));
            }
            // A stop has its own way with a busy instrument.
            let stop = self.trial.endings[0].at;
            if self.chance(0.4) && profile.has(Feature::Busy) && stop < self.trial.peace_at {
                let length = self.between(0.1, 2.5);
                self.trial
                    .mishaps
                    .push(Mishap::on(instrument, "busy", stop - 0.01, length));
            }
        }
        for _ in 0..self.random.usize(..14) {
            let (kind, at) = (self.pick(&KINDS), self.moment());
            let longest = self.pick(&[3.0, 15.0, 90.0]);
            let length = self
                .between(0.05, longest)
                .min((self.trial.peace_at - at).ceil());
            let zone = self.trial.zones[self.random.usize(..self.trial.zones.len())].clone();
            let instrument = self.random.usize(..self.trial.instruments.len());
            let mishaps = [
                self.at_zone(kind, &zone, at, length),
                self.at_instrument(kind, instrument, at, length),
            ];
            self.trial.mishaps.extend(mishaps.concat());
        }
    }

    /// The moment at which an output goes safe is the worst for a request to be lost.
    fn mishaps_at_commands(&mut self) {
        for (at, command) in self.trial.commands.clone() {
            if command == "safe" && self.chance(0.5) {
                let zone = &self.trial.zones[self.random.usize(..self.trial.zones.len())];
                let lost = Mishap::on(zone.heater.instrument, "lose-request", at - 0.001, 0.0);
                let length = self.between(0.0, 0.4);
                self.trial.mishaps.push(Mishap { length, ..lost });
            }
        }
    }

    /// None if the kind is not one for a signal, or if the zone's instrument could not show it.
    fn at_zone(&mut self, kind: &'static str, zone: &Zone, at: f64, length: f64) -> Vec<Mishap> {
        let profile = self.trial.profile(zone.heater);
        let open = |at, length| Mishap {
            signal: Some(zone.name("y")),
            ..Mishap::on(zone.sensor.instrument, "open", at, length)
        };
        let is_always = zone.switch.is_some_and(|switch| switch.is_written_always);
        let has_third_state =
            profile.has(Feature::Modbus) && zone.is_left() && zone.heater.channel == 0;
        match kind {
            "open" => vec![open(at, length)],
            "glitches" => {
                let times = (0..20).map(|count| at + f64::from(count) * 15.0 * self.trial.period);
                times
                    .take_while(|at| *at < self.trial.peace_at)
                    .map(|at| open(at, self.trial.period))
                    .collect()
            }
            _ if profile.writes != Writes::ReadBack => Vec::new(),
            "locked" => vec![Mishap::at_output(zone, zone.name("u"), kind, at, length)],
            _ if is_always && zone.is_left() => Vec::new(),
            "trip" => vec![Mishap::at_output(zone, zone.cut_off(), kind, at, 0.0)],
            "panel" if has_third_state => vec![
                Mishap::at_output(zone, zone.cut_off(), kind, at, 0.0).with("value = 2".into()),
            ],
            _ => Vec::new(),
        }
    }

    /// None if the kind is not one for a whole instrument, or if this one cannot have it.
    fn at_instrument(
        &mut self,
        kind: &'static str,
        instrument: usize,
        at: f64,
        length: f64,
    ) -> Vec<Mishap> {
        let profile: &Profile = self.trial.instruments[instrument].profile;
        let on = |kind, at, length| Mishap::on(instrument, kind, at, length);
        let is_asked = !profile.has(Feature::Talks) && !profile.has(Feature::Coupler);
        match kind {
            "silence" | "unplug" | "dead-connection" => vec![on(kind, at, length)],
            "lose-request" => vec![on(kind, at, 0.0)],
            // A coupler that has nothing to say is connected anew only now and then.
            "power-cycle"
                if profile.has(Feature::Coupler)
                    && self
                        .trial
                        .zones
                        .iter()
                        .all(|zone| zone.sensor.instrument != instrument)
                    && at + length + 20.0 * self.trial.turn() > self.trial.peace_at =>
            {
                Vec::new()
            }
            // One that is over between two scans leaves no trace that anyone could see.
            "power-cycle" => vec![on(
                kind,
                at,
                length
                    + 2.0
                        * self.trial.period
                        * f64::from(self.trial.instruments[instrument].divider),
            )],
            "state" | "refuse" | "busy" | "swap" if profile.has(Feature::Handshake) => {
                vec![on("no-response", at, length)]
            }
            "state" if !profile.states.is_empty() => {
                vec![on(kind, at, length).with(format!("name = '{}'", self.pick(profile.states)))]
            }
            "slow" if self.draws_all && profile.bus == Some(Bus::Rs485) => {
                let by = self.between(0.3, 0.95) * self.trial.timeout;
                vec![
                    on("silence", at, self.trial.period),
                    on("delay", at, length).with(format!("by = '{by:.3}s'")),
                ]
            }
            "refuse" if is_asked && !profile.has(Feature::NeverObjects) => {
                vec![on(kind, at, length)]
            }
            "busy" if profile.has(Feature::Busy) => vec![on(kind, at, length)],
            "gateway" if profile.has(Feature::Modbus) => {
                vec![on(kind, at, length).with(format!("by = '{:.3}s'", 0.6 * self.trial.timeout))]
            }
            // Two adapters change places while they are unplugged.
            "swap" if profile.has(Feature::Identity) => {
                vec![
                    on("unplug", at, 1.0),
                    on(kind, at + 0.5, length + 1.0),
                    on("unplug", at + length + 1.0, 1.0),
                ]
            }
            _ => Vec::new(),
        }
    }

    fn noise(&mut self) {
        for instrument in 0..self.trial.instruments.len() {
            let code = self.pick(&[60000, 65000, 70000, 75000, 80000, 85000, 90000, 95000]);
            // One kind of damage in a run: a lost digit and a gained one in the same frame are a changed digit.
            let damage = self.pick(self.trial.instruments[instrument].profile.damage);
            let delay = self.between(0.001, 1.5 * self.trial.timeout);
            // Delays on one port add up, and a reply that outlasts both the timeout and the quiet wait is a known limit.
            let is_delayed = |(other, keys): &(usize, String)| {
                keys.contains("'delay'") && self.trial.shares_port(*other, instrument)
            };
            let is_slow = |mishap: &Mishap| {
                mishap.kind == "delay" && self.trial.shares_port(mishap.instrument, instrument)
            };
            let may_delay =
                !self.trial.noise.iter().any(is_delayed) && !self.trial.mishaps.iter().any(is_slow);
            let kinds = [
                Some(format!("kind = 'error-code'\ncode = {code}")),
                may_delay.then(|| format!("kind = 'delay'\nby = '{delay}s'")),
                Some("kind = 'split'".into()),
                Some("kind = 'out-of-step'".into()),
                Some(format!("kind = '{damage}'")),
            ];
            for kind in kinds.into_iter().flatten() {
                if self.chance(0.3) {
                    let rate = self.between(0.001, 0.03);
                    self.trial
                        .noise
                        .push((instrument, format!("{kind}\nrate = {rate:?}")));
                }
            }
        }
    }

    fn commands(&mut self) {
        let mut commands = Vec::new();
        for _ in 0..self.random.usize(..25) {
            let (mut at, zone) = (self.moment(), self.random.usize(..self.trial.zones.len()));
            for command in self.pick(&PHRASES) {
                commands.push((at, command.replace('#', &self.trial.zones[zone].name(""))));
                at = self.between(at, at + 6.0);
            }
        }
        commands.retain(|(at, _)| *at < self.trial.peace_at);
        commands.sort_by(|one, other| one.0.total_cmp(&other.0));
        self.trial.commands = commands;
    }

    fn endings(&mut self, interruptions: u32) {
        let (period, each) = (
            self.trial.period,
            self.trial.peace_at / f64::from(interruptions + 1),
        );
        for part in (1..=interruptions).map(f64::from) {
            let (mut at, longest) = (
                self.between(each * (part - 0.2), each * part),
                self.pick(&[5.0, 30.0]),
            );
            // Most of a period is idle, and a scan's writes are where the trouble is.
            if self.chance(0.6) {
                let latest = self.pick(&[0.1, 0.3]) * period;
                at = (at / period).floor() * period + self.between(0.0, latest);
            }
            let outage = self.between(0.5, f64::min(longest, 0.6 * each));
            let is_crash = self.chance(0.5);
            // A heater that has only just been switched on may not show it yet.
            if self.chance(0.3) {
                let name = self.trial.zones[0].name("u");
                let script = [
                    (5.0, "manual".into()),
                    (4.0, format!("set {name} 0")),
                    (1.0, format!("set {name} 4")),
                ];
                self.trial
                    .commands
                    .extend(script.map(|(before, command)| (at - before * period, command)));
                self.trial
                    .commands
                    .sort_by(|one, other| one.0.total_cmp(&other.0));
            }
            self.trial.endings.push(Ending {
                at,
                is_crash,
                outage,
            });
        }
        let at = self.trial.recovered_at() + 6.0 * self.trial.turn() + self.between(0.0, period);
        self.trial.endings.push(Ending {
            at,
            is_crash: false,
            outage: 5.0,
        });
    }
}
