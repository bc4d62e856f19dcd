//! One trial: a rig of heated zones, and all that happens to it. Times are seconds from the first scan.

mod files;

pub const TIMEOUT: f64 = 0.3;
pub const WATCHDOG: f64 = 6.0;
pub const HOLD_SCANS: u32 = 2;
/// Every zone's alarm trips above this, and its threshold gate closes above that.
pub const HIGH_HIGH: f64 = 5.5;
pub const GATE_LIMIT: f64 = 4.5;
const AMBIENT: f64 = 2.0;
const TIME_CONSTANT: f64 = 40.0;

#[derive(Debug, Clone)]
pub struct Trial {
    pub seed: u64,
    pub period: f64,
    pub dividers: [u32; 2],
    pub instruments: Vec<InstrumentKind>,
    pub zones: Vec<Zone>,
    pub mishaps: Vec<Mishap>,
    /// Faults that strike replies at a rate: the instrument, and the fault's keys.
    pub noise: Vec<(usize, String)>,
    pub commands: Vec<(f64, String)>,
    pub endings: Vec<Ending>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum InstrumentKind {
    Coupler,
    CouplerWithParity,
    CouplerOnPanel,
    CouplerWithHandshake,
    Tclab,
    Keysight,
    /// All of these share one port.
    KeysightOnBus,
    /// It is slow, has no outputs, and is on that port too.
    KeithleyOnBus,
    /// Its writes get no answer, and it is deaf for a moment after each command.
    Paced,
    Acknowledging,
    /// It is written on change, and has a watchdog.
    Guarded,
    /// All of these share one RS-485 line, and are written on change.
    Modbus,
    /// It is on that line too, with frames that have no ending, a status query, and commands of two steps.
    Framed,
    Talker,
    /// It prints labelled values.
    Sketch,
}

/// A sensor `yN` and a heater `uN`. The plant pays the heater no heed, so that its value has a closed form.
#[derive(Debug, Clone)]
pub struct Zone {
    pub number: usize,
    /// The instruments that they are on.
    pub sensor: usize,
    pub heater: usize,
    /// Its sensor is a thermocouple, on a meter that can check it.
    pub has_thermocouple: bool,
    pub is_pulsed: bool,
    pub is_low_priority: bool,
    pub scheme: Scheme,
    pub gate: Option<Gate>,
    pub alarm: Option<ZoneAlarm>,
    /// What the plant is driven by, from each time on.
    pub loads: Vec<(f64, f64)>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Scheme {
    ByHand,
    Pid,
    Thermostat,
    Cascade,
    Curve,
    Program,
    Standby,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Gate {
    Switch,
    Threshold,
    /// A logic program that latches the switch and the threshold until it is reset.
    Interlock,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct ZoneAlarm {
    /// It watches a program's copy of the sensor.
    pub is_computed: bool,
    pub trips: Trips,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Trips {
    Default,
    Output,
    /// The regulator that is furthest from the output.
    Head,
}

#[derive(Debug, Clone)]
pub struct Mishap {
    pub kind: &'static str,
    /// An instrument, or for `open` and `trip` a zone.
    pub target: usize,
    pub at: f64,
    pub length: f64,
}

#[derive(Debug, Clone)]
pub struct Ending {
    pub at: f64,
    pub is_crash: bool,
    /// Until the run is resumed.
    pub outage: f64,
}

impl InstrumentKind {
    pub fn is_coupler(self) -> bool {
        matches!(
            self,
            Self::Coupler
                | Self::CouplerWithParity
                | Self::CouplerOnPanel
                | Self::CouplerWithHandshake
        )
    }

    pub fn talks(self) -> bool {
        matches!(self, Self::Talker | Self::Sketch)
    }

    /// The state in which somebody can leave it, and from which alio must get it back.
    pub fn state(self) -> Option<&'static str> {
        match self {
            Self::Keysight | Self::KeysightOnBus => Some("scanning"),
            Self::KeithleyOnBus => Some("buffer-full"),
            Self::Acknowledging => Some("other-unit"),
            _ => None,
        }
    }

    /// It is written on change, so it can be seen to switch an output off by itself.
    pub fn can_trip(self) -> bool {
        self == Self::Guarded || self.is_on_rs485()
    }

    pub fn is_on_rs485(self) -> bool {
        matches!(self, Self::Modbus | Self::Framed)
    }

    /// Nothing tells whether it has had a write.
    pub fn is_written_blind(self) -> bool {
        self.is_coupler() || matches!(self, Self::Paced | Self::Keysight | Self::KeysightOnBus)
    }
}

impl Zone {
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
    pub fn zone(&self, number: usize) -> Option<&Zone> {
        self.zones.iter().find(|zone| zone.number == number)
    }

    /// Whether two instruments are on one port.
    pub fn shares_port(&self, one: usize, other: usize) -> bool {
        let both = |models: &[InstrumentKind]| {
            [one, other]
                .iter()
                .all(|at| models.contains(&self.instruments[*at]))
        };
        one == other
            || both(&[InstrumentKind::KeysightOnBus, InstrumentKind::KeithleyOnBus])
            || both(&[InstrumentKind::Modbus, InstrumentKind::Framed])
    }

    pub fn summary(&self) -> String {
        let zones: Vec<_> = self
            .zones
            .iter()
            .map(|zone| Zone {
                loads: Vec::new(),
                ..zone.clone()
            })
            .collect();
        format!(
            "{:?}",
            Self {
                zones,
                ..self.clone()
            }
        )
    }

    /// Each has one thing less, the largest things first.
    pub fn simplifications(&self) -> Vec<Self> {
        let mut all = Vec::new();
        let mut without = |count: usize, remove: &dyn Fn(&mut Self, usize)| {
            for at in 0..count {
                let mut simpler = self.clone();
                remove(&mut simpler, at);
                all.push(simpler);
            }
        };
        without(self.endings.len() - 1, &|trial, _| _ = trial.endings.pop());
        without(self.endings.len() - 1, &|trial, at| {
            _ = trial.endings.remove(at)
        });
        without(
            if self.zones.len() > 1 {
                self.zones.len()
            } else {
                0
            },
            &|trial, at| _ = trial.zones.remove(at),
        );
        without(self.noise.len(), &|trial, at| _ = trial.noise.remove(at));
        without(self.mishaps.len(), &|trial, at| {
            _ = trial.mishaps.remove(at)
        });
        without(self.commands.len(), &|trial, at| {
            _ = trial.commands.remove(at)
        });
        for (at, zone) in self.zones.iter().enumerate() {
            without(zone.gate.iter().len(), &|trial, _| {
                trial.zones[at].gate = None
            });
            without(zone.alarm.iter().len(), &|trial, _| {
                trial.zones[at].alarm = None
            });
        }
        all
    }
}
