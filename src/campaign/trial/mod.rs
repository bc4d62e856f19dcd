//! One trial: a rig of heated zones, and all that happens to it. Times are seconds from the first scan.

mod files;
pub mod instruments;
mod protocols;
mod simpler;

use instruments::Profile;

pub const WATCHDOG: f64 = 6.0;
pub const HOLD_SCANS: u32 = 2;
/// Every zone's alarm trips above this, and its threshold gate closes above that.
pub const HIGH_HIGH: f64 = 5.5;
pub const GATE_LIMIT: f64 = 4.5;
/// No regulator and no operator asks for this much, so a setting that has it was left there by somebody else.
pub const LEFT_AT: f64 = 9.9;
/// The gain of a PID that is to stay off its limit, which would hide windup.
pub const GENTLE_GAIN: f64 = 0.5;
/// A runaway alarm trips once its heater has been at the top for this long.
pub const RUNAWAY: f64 = 40.0;
/// What the gauge among a crowded instrument's inputs reads.
pub const VACUUM: f64 = 2e-7;
const AMBIENT: f64 = 2.0;
const TIME_CONSTANT: f64 = 40.0;

/// A rig, with the faults, commands and interruptions of one run.
#[derive(Debug, Clone)]
pub struct Trial {
    pub seed: u64,
    pub period: f64,
    pub timeout: f64,
    pub dividers: [u32; 2],
    pub instruments: Vec<TrialInstrument>,
    pub zones: Vec<Zone>,
    /// Faults that last all the time, and that alio is to take in its stride.
    pub habits: Vec<Mishap>,
    pub mishaps: Vec<Mishap>,
    /// Faults that strike replies at a rate: the instrument, and the fault's keys.
    pub noise: Vec<(usize, String)>,
    pub commands: Vec<(f64, String)>,
    pub endings: Vec<Ending>,
    /// From then on there are no faults, and the operator does all that it takes to go on.
    pub peace_at: f64,
}

/// One instrument of a trial's rig.
#[derive(Clone, Copy)]
pub struct TrialInstrument {
    pub profile: &'static Profile,
    /// It is read in every so many scans.
    pub divider: u32,
}

/// One of a profile's channels, on one of a trial's instruments.
#[derive(Debug, Clone, Copy)]
pub struct Terminal {
    pub instrument: usize,
    pub channel: usize,
}

/// A sensor `yN`, a heater `uN`, and perhaps its switch `sN`.
/// The plant pays the heater no heed, so that its value has a closed form.
#[derive(Debug, Clone)]
pub struct Zone {
    pub number: usize,
    pub sensor: Terminal,
    pub heater: Terminal,
    pub has_thermocouple: bool,
    pub is_pulsed: bool,
    pub is_low_priority: bool,
    /// Without an integral, a PID stays off its limits, and so has a new value in most scans.
    pub has_integral: bool,
    /// The heater has a `least_change`, and a `settling_time` of its own.
    pub is_spared: bool,
    pub switch: Option<ZoneSwitch>,
    pub scheme: Scheme,
    pub gate: Option<Gate>,
    pub alarm: Option<ZoneAlarm>,
    /// What the plant is driven by, from each time on.
    pub loads: Vec<(f64, f64)>,
}

/// The switch of a heater that is a setting.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct ZoneSwitch {
    /// The setting has `safe = "leave"`.
    pub stands_in: bool,
    pub is_listed_first: bool,
    pub is_written_always: bool,
    /// The rig says that it is the heater's switch.
    pub is_named: bool,
    /// The rig has the instrument's stirrer in its place.
    pub is_wrong: bool,
}

/// What drives a zone's heater.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Scheme {
    ByHand,
    Pid,
    Thermostat,
    Cascade,
    Curve,
    Program,
    Standby,
    /// A PID whose setpoint is a formula.
    Formula,
    /// The sensor's loop trims, through a formula, the setpoint of a loop that does not read the sensor.
    Trim,
    /// The curve begins below the measurement.
    FallingCurve,
    /// The setpoint is a formula whose clock waits for the measurement to come near that setpoint.
    Soak,
}

/// What a zone's heater needs to be on.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Gate {
    Switch,
    Threshold,
    Formula,
    /// A logic program that latches the switch and the threshold until it is reset.
    Interlock,
    /// A formula that reads the zone's switch, which is an output.
    Pump,
}

/// The `[alarm]` table of a zone.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct ZoneAlarm {
    pub watches: Watched,
    pub trips: Trips,
}

/// What a zone's alarm reads, and what it looks for.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Watched {
    Sensor,
    ProgramsCopy,
    FormulasCopy,
    /// It only warns.
    Warning,
    /// The distance from the setpoint, with a limit that is never reached.
    Deviation,
    Runaway,
}

/// What a zone's alarm names in `trips`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Trips {
    Default,
    Output,
    /// The regulator that is furthest from the output.
    Head,
}

/// An injected fault.
#[derive(Debug, Clone)]
pub struct Mishap {
    pub kind: &'static str,
    pub instrument: usize,
    /// The input or output that it strikes, if not the whole instrument.
    pub signal: Option<String>,
    /// The key that this kind needs, with its value.
    pub detail: String,
    pub at: f64,
    /// Zero if it is over at once, or never.
    pub length: f64,
    /// How long it can keep an output from a new value.
    pub lag: f64,
}

/// The end of one process's part of the run.
#[derive(Debug, Clone)]
pub struct Ending {
    pub at: f64,
    pub is_crash: bool,
    /// Until the run is resumed.
    pub outage: f64,
}

impl std::fmt::Debug for TrialInstrument {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "{}/{}", self.profile.protocol, self.divider)
    }
}

impl Mishap {
    pub fn on(instrument: usize, kind: &'static str, at: f64, length: f64) -> Self {
        Self {
            kind,
            instrument,
            signal: None,
            detail: String::new(),
            at,
            length,
            lag: 0.0,
        }
    }

    pub fn at_output(zone: &Zone, name: String, kind: &'static str, at: f64, length: f64) -> Self {
        Self {
            signal: Some(name),
            ..Self::on(zone.heater.instrument, kind, at, length)
        }
    }

    pub fn with(self, detail: String) -> Self {
        Self { detail, ..self }
    }
}

impl Zone {
    /// One of its signals or regulators, such as `y0`.
    pub fn name(&self, stem: &str) -> String {
        format!("{stem}{}", self.number)
    }

    pub fn is_left(&self) -> bool {
        self.switch.is_some_and(|switch| switch.stands_in)
    }

    /// The output that is zero when the zone is safe.
    pub fn cut_off(&self) -> String {
        self.name(if self.is_left() { "s" } else { "u" })
    }

    /// Its alarm trips above [`HIGH_HIGH`].
    pub fn has_limit(&self) -> bool {
        let copies = [
            Watched::Sensor,
            Watched::ProgramsCopy,
            Watched::FormulasCopy,
        ];
        self.alarm
            .is_some_and(|alarm| copies.contains(&alarm.watches))
    }

    pub fn truth(&self, seconds: f64) -> f64 {
        let ends = self
            .loads
            .iter()
            .skip(1)
            .map(|(at, _)| *at)
            .chain([f64::INFINITY]);
        let stretches = self
            .loads
            .iter()
            .zip(ends)
            .take_while(|((at, _), _)| *at < seconds);
        stretches.fold(AMBIENT, |value, ((at, load), end)| {
            let target = AMBIENT + load;
            target + (value - target) * (-(end.min(seconds) - at) / TIME_CONSTANT).exp()
        })
    }
}

impl Trial {
    pub fn empty(seed: u64) -> Self {
        Self {
            seed,
            period: 1.0,
            timeout: 0.3,
            dividers: [1, 1],
            instruments: Vec::new(),
            zones: Vec::new(),
            habits: Vec::new(),
            mishaps: Vec::new(),
            noise: Vec::new(),
            commands: Vec::new(),
            endings: Vec::new(),
            peace_at: 0.0,
        }
    }

    pub fn profile(&self, terminal: Terminal) -> &'static Profile {
        self.instruments[terminal.instrument].profile
    }

    /// How long it is from one reading of an instrument to the next.
    pub fn period_of(&self, terminal: Terminal) -> f64 {
        self.period * f64::from(self.instruments[terminal.instrument].divider)
    }

    /// How long the habits of a zone's instrument can keep its outputs from new values.
    pub fn lag_of(&self, zone: &Zone) -> f64 {
        let own = self
            .habits
            .iter()
            .filter(|habit| habit.instrument == zone.heater.instrument);
        own.map(|habit| habit.lag).sum()
    }

    /// Whether two instruments are on one port.
    pub fn shares_port(&self, one: usize, other: usize) -> bool {
        let [bus, others] = [one, other].map(|at| self.instruments[at].profile.bus);
        one == other || bus.is_some() && bus == others
    }

    /// Nothing goes wrong in it, apart from habits and from what the operator does.
    pub fn is_calm(&self) -> bool {
        self.mishaps.is_empty() && self.noise.is_empty() && self.endings.len() == 1
    }

    /// The operator's commands, with those that bring every zone back once there is peace.
    pub fn all_commands(&self) -> Vec<(f64, String)> {
        let mut commands = self.commands.clone();
        let phrases: [&[&str]; 4] = [
            &[
                "regulators on",
                "set door# on",
                "set reset# on",
                "set go# off",
                "acknowledge",
            ],
            &["set reset# off", "set go# on", "acknowledge"],
            &["acknowledge", "auto"],
            &["set s# 1", "set u# 6", "auto"],
        ];
        for (turn, phrase) in phrases.into_iter().enumerate() {
            let at = self.recovery_at() + self.turn() * turn as f64;
            for zone in &self.zones {
                commands.extend(
                    phrase
                        .iter()
                        .map(|text| (at, text.replace('#', &zone.number.to_string()))),
                );
            }
        }
        commands
    }

    /// Long enough for every instrument and every regulator to have had its turn.
    pub fn turn(&self) -> f64 {
        let slowest = self.instruments.iter().map(|each| each.divider).max();
        self.period * f64::from(slowest.unwrap_or(1) + 1)
    }

    /// By then the zones have cooled, and the instruments have been tried again.
    pub fn recovery_at(&self) -> f64 {
        self.peace_at + 30.0 + 3.0 * self.turn()
    }

    /// By then the operator's commands have had their effect.
    pub fn recovered_at(&self) -> f64 {
        self.recovery_at()
            + 7.0 * self.turn()
            + self.period * f64::from(2 * (self.dividers[1] + self.dividers[0]))
    }
}
