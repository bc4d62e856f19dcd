//! The instruments that a trial can have: the built-in protocols, and made-up ones with features that those lack.

/// What the campaign knows of one kind of instrument. It is taken from the manuals, and not from the protocol file.
#[derive(Debug, PartialEq)]
pub struct Profile {
    pub protocol: &'static str,
    /// Further keys of its table in the rig.
    pub keys: &'static str,
    pub bus: Option<Bus>,
    /// Channels, in the order in which zones take them.
    pub sensors: &'static [&'static str],
    pub heaters: &'static [&'static str],
    pub relays: &'static [&'static str],
    /// For each heater that is a setting, the channel that switches it off.
    pub switches: &'static [&'static str],
    /// A switch that has nothing to do with the heater.
    pub stirrer: Option<&'static str>,
    pub writes: Writes,
    /// How far a reading can be from the truth.
    pub tolerance: f64,
    /// The shortest scan period that suits it, in seconds.
    pub period: f64,
    /// The kinds of damage that its replies can show.
    pub damage: &'static [&'static str],
    /// States in which a user can leave it.
    pub states: &'static [&'static str],
    /// States that make it another model, with which alio must work as well.
    pub models: &'static [&'static str],
    pub features: &'static [Feature],
}

/// A line that instruments share.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Bus {
    Gpib,
    Rs485,
}

/// What shows that an instrument has had a write.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Writes {
    Blind,
    Acknowledged,
    /// It is written on change, so it can also be seen to change an output by itself.
    ReadBack,
}

/// Something that only some instruments have or do.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Feature {
    Coupler,
    Handshake,
    Modbus,
    /// It prints its readings unasked.
    Talks,
    /// It can check a thermocouple.
    Thermocouples,
    /// It cannot read zero or less, so its sensor has an offset.
    Positive,
    /// It switches its outputs off when alio has not been heard from.
    Watchdog,
    /// Its setting is stored in an EEPROM.
    Eeprom,
    /// Its read-back has as many decimals as it keeps.
    OwnDigits,
    /// It gives a whole number with no decimals.
    WholeNumbers,
    /// It answers `identify`, so another instrument in its place can be told from it.
    Identity,
    Busy,
    /// Nothing would show that it has refused a value.
    NeverObjects,
    /// A model without the optional commands cannot tell of a broken sensor.
    OptionalStatus,
    /// A model without the optional commands cannot say whether it is on.
    OptionalReadBack,
    /// It has sixty more inputs, which fill most of a scan if they are read one by one.
    Crowded,
}

use Feature::{
    Busy, Coupler, Crowded, Eeprom, Handshake, Identity, Modbus, NeverObjects, OptionalReadBack,
    OptionalStatus, OwnDigits, Positive, Talks, Thermocouples, Watchdog, WholeNumbers,
};

const SENSOR: Profile = Profile {
    protocol: "",
    keys: "",
    bus: None,
    sensors: &["1", "2"],
    heaters: &[],
    relays: &[],
    switches: &[],
    stirrer: None,
    writes: Writes::Blind,
    tolerance: 0.0025,
    period: 1.0,
    // Where numbers have no fixed form, nothing shows that a digit is missing.
    damage: &["split"],
    states: &[],
    models: &[],
    features: &[Positive],
};

const COUPLER: Profile = Profile {
    protocol: "hp-coupler",
    keys: "baud = 9600\nconversion = '20ms'",
    heaters: &["analog1", "analog2"],
    relays: &["relay13", "relay14"],
    damage: &["drop", "add"],
    features: &[Coupler],
    ..SENSOR
};

const KEYSIGHT: Profile = Profile {
    protocol: "keysight-34970a",
    sensors: &["101", "102"],
    heaters: &["dac304", "dac305"],
    relays: &["relay201", "relay202"],
    damage: &["drop", "add"],
    states: &["scanning"],
    features: &[Thermocouples, Identity],
    ..SENSOR
};

const MADE_UP: Profile = Profile {
    heaters: &["H1", "H2"],
    damage: &["drop", "add"],
    features: &[Identity],
    ..SENSOR
};

const CONTROLLER: Profile = Profile {
    heaters: &["setpoint"],
    switches: &["control"],
    writes: Writes::ReadBack,
    tolerance: 0.051,
    features: &[Positive, Identity, OwnDigits],
    ..SENSOR
};

const CHECKED: &[&str] = &["drop", "add", "flip"];

pub const KEYSIGHT_ON_BUS: Profile = Profile {
    bus: Some(Bus::Gpib),
    damage: &["drop"],
    ..KEYSIGHT
};

pub const REGISTERS: Profile = Profile {
    protocol: "registers.toml",
    bus: Some(Bus::Rs485),
    switches: &["run1", "run2"],
    writes: Writes::ReadBack,
    damage: CHECKED,
    features: &[Modbus, Busy],
    ..MADE_UP
};

/// Its frames have no ending, its readings a status query, and its commands two steps.
pub const FRAMED: Profile = Profile {
    protocol: "framed.toml",
    switches: &[],
    features: &[],
    ..REGISTERS
};

pub const WITH_OUTPUTS: &[Profile] = &[
    FRAMED,
    REGISTERS,
    REGISTERS,
    Profile {
        protocol: "tended.toml",
        heaters: &["H1"],
        switches: &["run1"],
        features: &[Modbus, Busy, Identity, Watchdog],
        ..REGISTERS
    },
    COUPLER,
    Profile {
        keys: "baud = 9600\nconversion = '20ms'\ncheck_parity = true",
        damage: CHECKED,
        ..COUPLER
    },
    Profile {
        keys: "baud = 9600\nconversion = '20ms'\nrange = 'panel'",
        ..COUPLER
    },
    Profile {
        keys: "baud = 9600\nconversion = '20ms'\nhandshake = true\nresponse = '30ms'",
        features: &[Coupler, Handshake],
        ..COUPLER
    },
    KEYSIGHT,
    KEYSIGHT_ON_BUS,
    KEYSIGHT_ON_BUS,
    // Its writes get no answer, and it is deaf for a moment after each command.
    Profile {
        protocol: "paced.toml",
        ..MADE_UP
    },
    Profile {
        protocol: "acknowledging.toml",
        writes: Writes::Acknowledged,
        states: &["other-unit"],
        features: &[Identity, Busy],
        ..MADE_UP
    },
    Profile {
        protocol: "guarded.toml",
        switches: &["run1", "run2"],
        writes: Writes::ReadBack,
        features: &[Identity, Watchdog],
        ..MADE_UP
    },
    Profile {
        protocol: "tclab",
        keys: "settle = '100ms'",
        sensors: &["T1", "T2"],
        heaters: &["Q1", "Q2"],
        writes: Writes::Acknowledged,
        features: &[Identity],
        ..SENSOR
    },
    Profile {
        protocol: "tc4",
        keys: "settle = '100ms'",
        sensors: &["t1", "t2"],
        heaters: &["heater", "ot2"],
        tolerance: 0.0051,
        features: &[Identity, NeverObjects],
        ..SENSOR
    },
    Profile {
        protocol: "alicat",
        sensors: &["temperature"],
        switches: &[],
        states: &["valve-hold"],
        features: &[Positive],
        ..CONTROLLER
    },
    Profile {
        protocol: "cryocon-24c",
        sensors: &["A", "B"],
        heaters: &["setpoint1"],
        period: 3.0,
        ..CONTROLLER
    },
    Profile {
        protocol: "eurotherm-bisynch",
        sensors: &["pv"],
        damage: &["flip"],
        features: &[Eeprom, OwnDigits, WholeNumbers],
        ..CONTROLLER
    },
    Profile {
        protocol: "eurotherm-modbus",
        sensors: &["pv"],
        damage: CHECKED,
        features: &[Eeprom, Modbus, Busy],
        ..CONTROLLER
    },
    Profile {
        protocol: "huber",
        sensors: &["bath", "process"],
        features: &[Identity, Watchdog],
        ..CONTROLLER
    },
    Profile {
        protocol: "ika",
        sensors: &["probe", "plate"],
        switches: &["heat"],
        stirrer: Some("stir"),
        period: 2.0,
        features: &[Identity, Watchdog, OptionalReadBack],
        ..CONTROLLER
    },
    Profile {
        protocol: "julabo",
        sensors: &["bath"],
        switches: &["circulate"],
        period: 3.0,
        states: &["keypad"],
        features: &[],
        ..CONTROLLER
    },
    Profile {
        protocol: "korad-ka3005p",
        sensors: &["volts"],
        heaters: &["set_volts"],
        switches: &["output"],
        period: 2.0,
        models: &["stamos"],
        features: &[Positive, Identity],
        ..CONTROLLER
    },
    Profile {
        protocol: "lakeshore-336",
        sensors: &["A", "B"],
        heaters: &["setpoint1", "setpoint2"],
        switches: &["range1", "range2"],
        period: 3.0,
        models: &["model-350"],
        ..CONTROLLER
    },
    Profile {
        protocol: "lauda",
        sensors: &["bath", "external"],
        switches: &["run"],
        features: &[Identity, Watchdog],
        ..CONTROLLER
    },
    Profile {
        protocol: "linkam-t95",
        sensors: &["temperature"],
        heaters: &["limit"],
        switches: &["run"],
        writes: Writes::Acknowledged,
        features: &[],
        ..CONTROLLER
    },
    Profile {
        protocol: "neslab",
        sensors: &["bath", "external"],
        switches: &["run"],
        damage: &["flip"],
        features: &[],
        ..CONTROLLER
    },
    Profile {
        protocol: "oxford-itc503",
        sensors: &["sensor1", "sensor2"],
        ..CONTROLLER
    },
    Profile {
        protocol: "oxford-mercury",
        sensors: &["MB1.T1", "DB1.T1"],
        ..CONTROLLER
    },
    Profile {
        protocol: "rigol-dp832",
        sensors: &["volts1", "volts2"],
        heaters: &["set_volts1", "set_volts2"],
        switches: &["output1", "output2"],
        period: 2.0,
        ..CONTROLLER
    },
];

pub const WITHOUT_OUTPUTS: &[Profile] = &[
    Profile {
        protocol: "talker.toml",
        damage: &["drop", "add"],
        features: &[Talks],
        ..SENSOR
    },
    Profile {
        protocol: "lines",
        sensors: &["zone1", "zone2"],
        features: &[Talks],
        ..SENSOR
    },
    Profile {
        protocol: "keithley-2700",
        heaters: &[],
        relays: &[],
        states: &["buffer-full"],
        ..KEYSIGHT_ON_BUS
    },
    Profile {
        protocol: "modbus",
        keys: "baud = 9600\nresponse = '10ms'",
        sensors: &["input 0", "input 1"],
        damage: CHECKED,
        features: &[Modbus, Busy, Crowded],
        ..SENSOR
    },
    Profile {
        protocol: "adam-4018",
        features: &[Positive, OptionalStatus],
        sensors: &["ch0", "ch1"],
        tolerance: 0.051,
        ..SENSOR
    },
    Profile {
        protocol: "hp-53131a",
        sensors: &["time"],
        features: &[Positive, Talks],
        ..SENSOR
    },
    Profile {
        protocol: "kern-ew",
        features: &[Positive, Talks],
        sensors: &["weight"],
        tolerance: 0.051,
        ..SENSOR
    },
    Profile {
        protocol: "keysight-34401a",
        sensors: &["volts"],
        period: 2.0,
        ..SENSOR
    },
    Profile {
        protocol: "lakeshore-218",
        period: 2.0,
        ..SENSOR
    },
    Profile {
        protocol: "mettler-sics",
        sensors: &["weight"],
        ..SENSOR
    },
    Profile {
        protocol: "pfeiffer-tpg26x",
        ..SENSOR
    },
];

impl Profile {
    pub fn has(&self, feature: Feature) -> bool {
        self.features.contains(&feature)
    }
}
