//! A trial as the files that a user would write for it.

use std::fmt::{Result, Write};

use super::instruments::{Bus, Feature};
use super::{
    AMBIENT, GATE_LIMIT, GENTLE_GAIN, Gate, HIGH_HIGH, Mishap, RUNAWAY, Scheme, TIME_CONSTANT,
    Trial, Trips, VACUUM, Watched, Zone, ZoneAlarm, protocols,
};

const COUNTS: &str = "type = 'i16'\nfactor = 0.001\nfaulty = 0x7FFF";

impl Trial {
    pub fn files(&self) -> Vec<(&'static str, String)> {
        let step = |(at, text): &(f64, String)| format!("{{ at = '{at}s', do = '{text}' }},\n");
        let steps: String = self.all_commands().iter().map(step).collect();
        let duration = self.endings.last().map_or(1.0, |ending| ending.at);
        let scenario = format!(
            "rig = 'rig.toml'\nseed = {}\nduration = '{duration}s'\nstep = [\n{steps}]\nexpect = [{{ kind = 'never', alarm = 'disk' }}]\n",
            self.seed
        );
        let mut rig = String::new();
        self.write_rig(&mut rig).unwrap();
        [
            vec![("rig.toml", rig), ("scenario.toml", scenario)],
            protocols::all(),
        ]
        .concat()
    }

    fn write_rig(&self, rig: &mut String) -> Result {
        let [high, low] = self.dividers;
        writeln!(
            rig,
            "[scan]\nperiod = '{}s'\nhigh_every = {high}\nlow_every = {low}",
            self.period
        )?;
        for place in 0..self.instruments.len() {
            self.write_instrument(place, rig)?;
        }
        for zone in &self.zones {
            zone.write(self, rig)?;
        }
        let is_in_rig =
            |name: &String| self.zones.iter().any(|zone| name.ends_with(&zone.name("")));
        for mishap in self.habits.iter().chain(&self.mishaps) {
            if mishap.signal.as_ref().is_none_or(is_in_rig) {
                mishap.write(rig)?;
            }
        }
        for (instrument, keys) in &self.noise {
            writeln!(
                rig,
                "[[fault]]\ninstrument = 'i{instrument}'\nfor = '{}s'\n{keys}",
                self.peace_at
            )?;
        }
        Ok(())
    }

    fn write_instrument(&self, place: usize, rig: &mut String) -> Result {
        let (profile, divider) = (
            self.instruments[place].profile,
            self.instruments[place].divider,
        );
        writeln!(
            rig,
            "[instrument.i{place}]\nport = 'emulated'\ntimeout = '{}s'\nprotocol = '{}'\n{}",
            self.timeout, profile.protocol, profile.keys
        )?;
        match profile.bus {
            Some(Bus::Gpib) => writeln!(rig, "gpib = {}", place + 1)?,
            Some(Bus::Rs485) => writeln!(rig, "address = {}", place + 1)?,
            None => {}
        }
        if divider > 1 {
            writeln!(rig, "period = '{}s'", self.period * f64::from(divider))?;
        }
        if !profile.has(Feature::Crowded) {
            return Ok(());
        }
        let decades: Vec<_> = (-9..4)
            .map(|power| format!("[1e{power}, {}]", f64::from(power + 10) * 0.75))
            .collect();
        let gauge = format!(
            "sensor = {{ kind = 'table', points = [{}] }}",
            decades.join(", ")
        );
        for register in 2..64 {
            let (name, value, more) = match register {
                2 => ("vacuum".into(), VACUUM, &gauge[..]),
                _ => (format!("spare{register}"), 1.0, ""),
            };
            writeln!(
                rig,
                "[input.{name}]\ninstrument = 'i{place}'\nchannel = 'input {register}'\n{COUNTS}\n{more}\n\
                 [plant.{name}]\nkind = 'constant'\nvalue = {value:e}"
            )?;
        }
        Ok(())
    }
}

impl Mishap {
    fn write(&self, rig: &mut String) -> Result {
        let target = match &self.signal {
            Some(name) if name.starts_with('y') => format!("input = '{name}'"),
            Some(name) => format!("output = '{name}'"),
            None => format!("instrument = 'i{}'", self.instrument),
        };
        writeln!(
            rig,
            "[[fault]]\nkind = '{}'\n{target}\nat = '{}s'\n{}",
            self.kind, self.at, self.detail
        )?;
        if self.length > 0.0 {
            writeln!(rig, "for = '{}s'", self.length)?;
        }
        Ok(())
    }
}

impl Zone {
    /// The tables below have `#` for the zone's number.
    fn write(&self, trial: &Trial, rig: &mut String) -> Result {
        let mut tables = String::new();
        self.write_sensor(trial, &mut tables)?;
        let mut outputs = [self.heater_table(trial), self.switch_table(trial)];
        if self.switch.is_some_and(|switch| switch.is_listed_first) {
            outputs.reverse();
        }
        writeln!(
            tables,
            "{}[switch.door#]\ninitial = true\n[switch.reset#]\n[switch.go#]\ninitial = true\n\
             [threshold.cool#]\ninput = 'y#'\nbelow = {GATE_LIMIT}\n\
             [computed.same#]\nformula = 'y#'\n[computed.slope#]\nformula = 'rate(y#)'",
            outputs.concat()
        )?;
        self.write_regulators(&mut tables)?;
        if let Some(alarm) = self.alarm {
            self.write_alarm(alarm, &mut tables)?;
        }
        rig.write_str(&tables.replace('#', &self.number.to_string()))
    }

    fn write_sensor(&self, trial: &Trial, rig: &mut String) -> Result {
        let profile = trial.profile(self.sensor);
        let (instrument, channel) = (self.sensor.instrument, profile.sensors[self.sensor.channel]);
        writeln!(
            rig,
            "[input.y#]\ninstrument = 'i{instrument}'\nchannel = '{channel}'"
        )?;
        if self.has_thermocouple {
            writeln!(
                rig,
                "sensor = {{ kind = 'thermocouple', type = 'K', cold_junction = 25 }}"
            )?;
        } else if profile.has(Feature::Positive) {
            writeln!(rig, "calibration = {{ from = [20, 30], to = [0, 10] }}")?;
        } else if profile.has(Feature::Crowded) {
            writeln!(rig, "{COUNTS}")?;
        }
        writeln!(
            rig,
            "[plant.y#]\nkind = 'lag'\nambient = {AMBIENT:?}\ntime_constant = '{TIME_CONSTANT}s'"
        )?;
        let mut before = 0.0;
        for (at, load) in &self.loads {
            let amount = load - std::mem::replace(&mut before, *load);
            if amount != 0.0 {
                writeln!(
                    rig,
                    "[[fault]]\nkind = 'load'\nplant = 'y#'\nat = '{at}s'\namount = {amount:?}"
                )?;
            }
        }
        Ok(())
    }

    fn heater_table(&self, trial: &Trial) -> String {
        let profile = trial.profile(self.heater);
        let channels = if self.is_pulsed {
            profile.relays
        } else {
            profile.heaters
        };
        let (instrument, channel) = (self.heater.instrument, channels[self.heater.channel]);
        let is_rounding =
            |habit: &Mishap| habit.kind == "round" && habit.signal == Some(self.name("u"));
        let keys = [
            // A read-back that has more decimals than the instrument keeps does not tell how it rounds.
            (
                trial.habits.iter().any(is_rounding) && !profile.has(Feature::OwnDigits),
                "tolerance = 0.09999\nrelative_tolerance = 1e-4\n".into(),
            ),
            (self.is_spared, "settling_time = '1.8s'\n".into()),
            (
                self.is_spared && self.scheme != Scheme::ByHand,
                "least_change = 0.3\n".into(),
            ),
            (
                self.switch.is_some_and(|switch| switch.is_named),
                "switch = 's#'\n".into(),
            ),
            (
                self.is_pulsed,
                format!("cycle = '{}s'\n", 4.0 * trial.period_of(self.heater)),
            ),
            (self.is_left(), "safe = 'leave'\n".into()),
            (self.scheme == Scheme::ByHand, "initial = 7.44\n".into()),
        ];
        let keys: String = keys
            .into_iter()
            .filter_map(|(has, key)| has.then_some(key))
            .collect();
        let gate = match self.gate {
            None => "",
            Some(Gate::Switch) => "gate = 'door#'\n",
            Some(Gate::Threshold) => "gate = 'cool#'\n",
            Some(Gate::Formula) => {
                "gate = 'permit#'\n[computed.permit#]\nformula = 'door# and cool#'\n"
            }
            Some(Gate::Pump) => "gate = 'pumping#'\n[computed.pumping#]\nformula = 's# > 0'\n",
            Some(Gate::Interlock) => {
                "gate = 'plc#.PERMIT'\n[regulator.plc#]\nkind = 'ps2000'\nprogram = 'latch.ps2'\npriority = 'low'\n\
                 inputs = { DOOR = 'door#', COOL = 'cool#', RESET = 'reset#' }\npublish = ['PERMIT']\n"
            }
        };
        format!("[output.u#]\ninstrument = 'i{instrument}'\nchannel = '{channel}'\n{keys}{gate}")
    }

    fn switch_table(&self, trial: &Trial) -> String {
        let (Some(switch), profile) = (self.switch, trial.profile(self.heater)) else {
            return String::new();
        };
        let channel = profile
            .stirrer
            .filter(|_| switch.is_wrong)
            .unwrap_or(profile.switches[self.heater.channel]);
        let when = if switch.is_written_always {
            "when = 'always'\n"
        } else {
            ""
        };
        format!(
            "[output.s#]\ninstrument = 'i{}'\nchannel = '{channel}'\ninitial = 1\n{when}",
            self.heater.instrument
        )
    }

    fn write_alarm(&self, ZoneAlarm { watches, trips }: ZoneAlarm, rig: &mut String) -> Result {
        let limit = format!("high_high = {HIGH_HIGH}");
        let keys = match watches {
            Watched::Sensor => format!("input = 'y#'\n{limit}"),
            Watched::ProgramsCopy => format!("input = 'copy#.Y1'\n{limit}"),
            Watched::FormulasCopy => format!("input = 'same#'\n{limit}"),
            Watched::Warning => return writeln!(rig, "[alarm.hot#]\ninput = 'y#'\nhigh = 50"),
            Watched::Deviation => "input = 'deviation#'\nhigh_high = 50".into(),
            Watched::Runaway => {
                return writeln!(
                    rig,
                    "[alarm.hot#]\nkind = 'runaway'\ninput = 'y#'\noutput = 'u#'\nchange = 50\nwithin = '{RUNAWAY}s'"
                );
            }
        };
        let trips = match (trips, self.scheme) {
            (Trips::Default, _) => "",
            (Trips::Output, _) | (_, Scheme::ByHand | Scheme::Trim) => "trips = 'u#'",
            (Trips::Head, _) => "trips = 'head#'",
        };
        writeln!(rig, "[alarm.hot#]\n{keys}\n{trips}")?;
        match watches {
            Watched::ProgramsCopy => writeln!(
                rig,
                "[regulator.copy#]\nkind = 'stack'\nprogram = 'copy.stk'\npriority = 'low'\ninputs = {{ X1 = 'y#' }}\npublish = ['Y1']"
            ),
            Watched::Deviation => {
                let setpoint = if self.scheme == Scheme::Curve {
                    "head#.setpoint"
                } else {
                    "u#"
                };
                writeln!(rig, "[computed.deviation#]\nformula = 'y# - {setpoint}'")
            }
            _ => Ok(()),
        }
    }

    fn write_regulators(&self, rig: &mut String) -> Result {
        let priority = if self.is_low_priority { "low" } else { "high" };
        let table = |name: &str, keys: &str| {
            format!("[regulator.{name}#]\npriority = '{priority}'\n{keys}\n")
        };
        let integral = if self.has_integral { "ti = '50s'" } else { "" };
        let gain = if self.switch.is_some() || !self.has_integral {
            GENTLE_GAIN
        } else {
            3.0
        };
        let pid = |name: &str, output: &str, setpoint: &str| {
            let wiring =
                format!("kind = 'pid'\ninput = 'y#'\noutput = '{output}'\nsetpoint = {setpoint}");
            table(
                name,
                &format!(
                    "{wiring}\ngain = {gain}\n{integral}\nsetpoint_weight = 1\nlimits = [0, 9]"
                ),
            )
        };
        let curve = |points: &str| {
            let head = table(
                "head",
                &format!("kind = 'curve'\ninput = 'y#'\nstart = 'go#'\ncurves.1 = {points}"),
            );
            head + &pid("inner", "u#", "'head#.setpoint'")
        };
        let following = |formula: &str| format!("[computed.wanted#]\nformula = '{formula}'\n");
        rig.write_str(&match self.scheme {
            Scheme::ByHand => String::new(),
            Scheme::Pid => pid("head", "u#", "8"),
            Scheme::Thermostat => {
                table("head", "kind = 'on-off'\ninput = 'y#'\noutput = 'u#'\nsetpoint = 7\nlevels = [0, 9]")
            }
            Scheme::Cascade => pid("head", "inner#.setpoint", "8") + &pid("inner", "u#", "8"),
            Scheme::Curve => curve("[[8, '0s'], [9, '1h']]"),
            Scheme::FallingCurve => curve("[[-8, '0s'], [-9, '1h']]"),
            Scheme::Program => table(
                "head",
                "kind = 'stack'\nprogram = 'heat.stk'\ninputs = { X1 = 'y#' }\noutputs = { Y1 = 'u#' }\n\
                 pid = { setpoint = 8, gain = 3, setpoint_weight = 1, limits = [0, 9] }",
            ),
            Scheme::Standby => pid("head", "u#", "8") + &pid("inner", "u#", "9") + "standby = true\n",
            Scheme::Formula => following("if(go#, 8, 7)") + &pid("head", "u#", "'wanted#'"),
            Scheme::Soak => {
                following("8 + integral(y# > head#.setpoint - 20) / 3600") + &pid("head", "u#", "'wanted#'")
            }
            Scheme::Trim => {
                let inner = pid("inner", "u#", "'wanted#'").replace("'y#'", "'level#'");
                let switches = "[switch.trim#]\ninitial = 0\nrange = [0, 9]\n[switch.level#]\ninitial = 1\n";
                following("8 + trim#") + switches + &pid("head", "trim#", "8") + &inner
            }
        })
    }
}
