//! A trial as the files that a user would write for it.

use std::fmt::Write;

use super::{
    AMBIENT, GATE_LIMIT, Gate, HIGH_HIGH, InstrumentKind, Mishap, Scheme, TIME_CONSTANT, TIMEOUT,
    Trial, Trips, WATCHDOG, Zone, ZoneAlarm,
};

const BOX: &str = "identify = { send = '*IDN?', reply = 'ACME,BOX' }\nstart = ['UNIT C']\nerror_reply = 'ERR{text: local}'\n\
    emulator.error_until_started = 0.5\nemulator.deaf_in_pause = true\nline.baud = 38400\n";
const SENSORS: &str =
    "[[read]]\nchannels = '1-2'\nsend = 'T{channel}?'\nreply = 'T{channel} {value:+8.4}'\n";
const OTHER_UNIT: &str = "require.unit = { send = 'UNIT?', reply = 'U C', wrong = 'U F', remedy = 'UNIT C', otherwise = 'wrong unit' }\n\
    emulator.state.other-unit = { answers.'UNIT?' = 'U F', scale = { from = [0, 100], to = [32, 212] }, until = 'UNIT C' }\n";
const HEATERS: &str = "[[write]]\nprefix = 'H'\nchannels = '1-2'\nsend = 'SET{channel} {value:5.2}'\nrange = [0, 10]\n";
const GUARDS: &str =
    "when = 'changed'\n[watchdog]\narm = 'DOG ON'\nfeed = 'DOG FEED'\ndisarm = 'DOG OFF'\n";
/// The sensors are apart, so that a scan asks twice for replies of one form.
const REGISTERS: &str = "family = 'modbus'\nline.baud = 19200\n[register]\n\
    1 = { channel = 'input 0', type = 'i16', factor = 0.001, faulty = 0x7FFF }\n\
    2 = { channel = 'input 5', type = 'i16', factor = 0.001, faulty = 0x7FFF }\n\
    H1 = { channel = 'holding 0', type = 'u16', factor = 0.01, writable = true, range = [0, 10] }\n\
    H2 = { channel = 'holding 1', type = 'f32', word_order = 'big', writable = true, range = [0, 10] }\n";
/// Its replies do not say who has sent them.
const FRAMED: &str = r#"
    error_reply = '{bytes:15}'
    address.format = '{value:HEX u8}'
    line = { baud = 19200, request_end = '', reply_end = { mark = "\u0003", plus = 2, alone = ["\u0006", "\u0015"] } }
    [[read]]
    channels = '1-2'
    send = '{bytes:04}{address}T{channel}{crc16_xmodem:be}'
    reply = '{bytes:02}{value:+8.4}{bytes:03}{crc16_xmodem:be}'
    status = { send = '{bytes:04}{address}S{channel}{crc16_xmodem:be}', reply = '{bytes:02}>{status:HEX u8}{bytes:03}{crc16_xmodem:be}' }
    faults = [{ bit = 5, cause = 'sensor break' }]
    [[write]]
    prefix = 'H'
    channels = '1-2'
    send = '{bytes:04}{address}C{channel}{crc16_xmodem:be}'
    then = { after = '{bytes:06}', send = '{bytes:04}{address}H{value:u16le/100}{crc16_xmodem:be}' }
    reply = '{bytes:06}'
    read_back = { send = '{bytes:04}{address}R{channel}{crc16_xmodem:be}', reply = '{bytes:02}H{value:5.2}{bytes:03}{crc16_xmodem:be}' }
    when = 'changed'
    range = [0, 10]
"#;
const LATCH: &str = "MODULE LATCH set=FAILED reset=CLEAR out=TRIPPED\nLEC DOOR\nOEC COOL\nTA FAILED\n\
    LE RESET\nUAC FAILED\nTA CLEAR\nLAC FAILED\nUEC TRIPPED\nTA PERMIT\n";

impl Trial {
    pub fn files(&self) -> Vec<(&'static str, String)> {
        let steps: String = self
            .commands
            .iter()
            .map(|(at, text)| format!("{{ at = '{at}s', do = '{text}' }},\n"))
            .collect();
        let duration = self.endings.last().map_or(1.0, |ending| ending.at);
        vec![
            ("rig.toml", self.rig().unwrap()),
            (
                "scenario.toml",
                format!(
                    "rig = 'rig.toml'\nseed = {}\nduration = '{duration}s'\nstep = [\n{steps}]\nexpect = [{{ kind = 'never', alarm = 'disk' }}]\n",
                    self.seed
                ),
            ),
            (
                "paced.toml",
                format!("{BOX}line.pause = '40ms'\n{SENSORS}{HEATERS}"),
            ),
            (
                "acknowledging.toml",
                format!(
                    "{BOX}{OTHER_UNIT}{SENSORS}requires = 'unit'\n{HEATERS}reply = 'OK'\nrequires = 'unit'\n"
                ),
            ),
            (
                "guarded.toml",
                format!(
                    "{BOX}{SENSORS}{HEATERS}read_back = {{ send = 'SET{{channel}}?', reply = 'S{{channel}} {{value:5.2}}' }}\n{GUARDS}timeout = '{WATCHDOG}s'\n"
                ),
            ),
            (
                "talker.toml",
                "[[read]]\nchannels = '1-2'\nreply = 'T {1:+8.4} {2:+8.4}'\n".into(),
            ),
            ("registers.toml", REGISTERS.into()),
            ("framed.toml", FRAMED.into()),
            ("latch.ps2", LATCH.into()),
            ("copy.stk", "LD X1\nST Y1\n".into()),
            ("heat.stk", "LD X1\nBPID\nST Y1\n".into()),
        ]
    }

    fn rig(&self) -> Result<String, std::fmt::Error> {
        let [high, low] = self.dividers;
        let mut rig = format!(
            "[scan]\nperiod = '{}s'\nhigh_every = {high}\nlow_every = {low}\n",
            self.period
        );
        for (place, model) in self.instruments.iter().enumerate() {
            writeln!(
                rig,
                "[instrument.i{place}]\nport = 'emulated'\ntimeout = '{TIMEOUT}s'\n{}",
                model.keys(place)
            )?;
        }
        for zone in &self.zones {
            zone.write(self, &mut rig)?;
            let steps = zone.loads.iter().scan(0.0, |before, (at, load)| {
                Some((at, load - std::mem::replace(before, *load)))
            });
            for (at, amount) in steps {
                writeln!(
                    rig,
                    "[[fault]]\nkind = 'load'\nplant = 'y{}'\nat = '{at}s'\namount = {amount:?}",
                    zone.number
                )?;
            }
        }
        for Mishap {
            kind,
            target,
            at,
            length,
        } in &self.mishaps
        {
            let target = match *kind {
                "open" | "trip" if self.zone(*target).is_none() => continue,
                "open" => format!("input = 'y{target}'"),
                "trip" => format!("output = 'u{target}'"),
                "state" => format!(
                    "instrument = 'i{target}'\nname = '{}'",
                    self.instruments[*target].state().unwrap()
                ),
                _ => format!("instrument = 'i{target}'"),
            };
            writeln!(rig, "[[fault]]\nkind = '{kind}'\n{target}\nat = '{at}s'")?;
            if *length > 0.0 {
                writeln!(rig, "for = '{length}s'")?;
            }
        }
        for (instrument, keys) in &self.noise {
            writeln!(rig, "[[fault]]\ninstrument = 'i{instrument}'\n{keys}")?;
        }
        Ok(rig)
    }
}

impl InstrumentKind {
    fn keys(self, place: usize) -> String {
        let coupler = "protocol = 'hp-coupler'\nbaud = 9600\nconversion = '20ms'";
        match self {
            Self::Coupler => coupler.into(),
            Self::CouplerWithParity => format!("{coupler}\ncheck_parity = true"),
            Self::CouplerOnPanel => format!("{coupler}\nrange = 'panel'"),
            Self::CouplerWithHandshake => format!("{coupler}\nhandshake = true\nresponse = '30ms'"),
            Self::Tclab => "protocol = 'tclab'\nsettle = '100ms'".into(),
            Self::Keysight => "protocol = 'keysight-34970a'".into(),
            Self::KeysightOnBus => format!("protocol = 'keysight-34970a'\ngpib = {}", place + 1),
            Self::KeithleyOnBus => format!("protocol = 'keithley-2700'\ngpib = {}", place + 1),
            Self::Modbus => format!("protocol = 'registers.toml'\naddress = {}", place + 1),
            Self::Framed => format!("protocol = 'framed.toml'\naddress = {}", place + 1),
            Self::Sketch => "protocol = 'lines'".into(),
            Self::Paced => "protocol = 'paced.toml'".into(),
            Self::Acknowledging => "protocol = 'acknowledging.toml'".into(),
            Self::Guarded => "protocol = 'guarded.toml'".into(),
            Self::Talker => "protocol = 'talker.toml'".into(),
        }
    }

    /// The input's channel and the output's, for zone 0 or 1.
    fn channels(self, zone: &Zone) -> (String, String) {
        let number = zone.number + 1;
        match self {
            _ if self.is_coupler() && zone.is_pulsed => {
                (number.to_string(), format!("relay{}", 12 + number))
            }
            _ if self.is_coupler() => (number.to_string(), format!("analog{number}")),
            Self::Tclab => (format!("T{number}"), format!("Q{number}")),
            Self::Keysight | Self::KeysightOnBus if zone.is_pulsed => {
                (format!("10{number}"), format!("relay20{number}"))
            }
            Self::Sketch => (format!("zone{number}"), String::new()),
            Self::Keysight | Self::KeysightOnBus | Self::KeithleyOnBus => {
                (format!("10{number}"), format!("dac30{}", 3 + number))
            }
            _ => (number.to_string(), format!("H{number}")),
        }
    }
}

impl Zone {
    fn write(&self, trial: &Trial, rig: &mut String) -> std::fmt::Result {
        let n = self.number;
        let input = trial.instruments[self.sensor].channels(self).0;
        let output = trial.instruments[self.heater].channels(self).1;
        writeln!(
            rig,
            "[input.y{n}]\ninstrument = 'i{}'\nchannel = '{input}'",
            self.sensor
        )?;
        if self.has_thermocouple {
            writeln!(
                rig,
                "sensor = {{ kind = 'thermocouple', type = 'K', cold_junction = 25 }}"
            )?;
        }
        writeln!(
            rig,
            "[plant.y{n}]\nkind = 'lag'\nambient = {AMBIENT:?}\ntime_constant = '{TIME_CONSTANT}s'"
        )?;
        writeln!(
            rig,
            "[output.u{n}]\ninstrument = 'i{}'\nchannel = '{output}'",
            self.heater
        )?;
        if self.is_pulsed {
            writeln!(rig, "cycle = '{}s'", 4.0 * trial.period)?;
        }
        if self.scheme == Scheme::ByHand {
            writeln!(rig, "initial = 7")?;
        }
        match self.gate {
            None => {}
            Some(Gate::Switch) => writeln!(rig, "gate = 'door{n}'")?,
            Some(Gate::Threshold) => writeln!(rig, "gate = 'cool{n}'")?,
            Some(Gate::Interlock) => writeln!(
                rig,
                "gate = 'plc{n}.PERMIT'\n[regulator.plc{n}]\nkind = 'ps2000'\nprogram = 'latch.ps2'\npriority = 'low'\n\
                 inputs = {{ DOOR = 'door{n}', COOL = 'cool{n}', RESET = 'reset{n}' }}\npublish = ['PERMIT']"
            )?,
        }
        writeln!(
            rig,
            "[switch.door{n}]\ninitial = true\n[switch.reset{n}]\n[switch.go{n}]\ninitial = true"
        )?;
        writeln!(
            rig,
            "[threshold.cool{n}]\ninput = 'y{n}'\nbelow = {GATE_LIMIT}"
        )?;
        self.write_regulators(rig)?;
        if let Some(ZoneAlarm { is_computed, trips }) = self.alarm {
            let input = if is_computed {
                format!("copy{n}.Y1")
            } else {
                format!("y{n}")
            };
            writeln!(
                rig,
                "[alarm.hot{n}]\ninput = '{input}'\nhigh_high = {HIGH_HIGH}"
            )?;
            match (trips, self.scheme) {
                (Trips::Default, _) => {}
                (Trips::Output, _) | (_, Scheme::ByHand) => writeln!(rig, "trips = 'u{n}'")?,
                (Trips::Head, _) => writeln!(rig, "trips = 'head{n}'")?,
            }
            if is_computed {
                writeln!(
                    rig,
                    "[regulator.copy{n}]\nkind = 'stack'\nprogram = 'copy.stk'\npriority = 'low'\ninputs = {{ X1 = 'y{n}' }}\npublish = ['Y1']"
                )?;
            }
        }
        Ok(())
    }

    fn write_regulators(&self, rig: &mut String) -> std::fmt::Result {
        let n = self.number;
        let priority = if self.is_low_priority { "low" } else { "high" };
        let mut table = |name: &str, keys: String| {
            writeln!(
                rig,
                "[regulator.{name}{n}]\npriority = '{priority}'\n{keys}"
            )
        };
        let pid = |output: &str, setpoint: &str| {
            format!(
                "kind = 'pid'\ninput = 'y{n}'\noutput = '{output}'\nsetpoint = {setpoint}\ngain = 3\nti = '50s'\nlimits = [0, 9]"
            )
        };
        let heater = format!("u{n}");
        match self.scheme {
            Scheme::ByHand => Ok(()),
            Scheme::Pid => table("head", pid(&heater, "8")),
            Scheme::Thermostat => table(
                "head",
                format!(
                    "kind = 'on-off'\ninput = 'y{n}'\noutput = '{heater}'\nsetpoint = 7\nlevels = [0, 9]"
                ),
            ),
            Scheme::Cascade => {
                table("head", pid(&format!("inner{n}.setpoint"), "8"))?;
                table("inner", pid(&heater, "8"))
            }
            Scheme::Curve => {
                table(
                    "head",
                    format!(
                        "kind = 'curve'\ninput = 'y{n}'\nstart = 'go{n}'\ncurves.1 = [[8, '0s'], [9, '1h']]"
                    ),
                )?;
                table("inner", pid(&heater, &format!("'head{n}.setpoint'")))
            }
            Scheme::Program => table(
                "head",
                format!(
                    "kind = 'stack'\nprogram = 'heat.stk'\ninputs = {{ X1 = 'y{n}' }}\noutputs = {{ Y1 = '{heater}' }}\n\
                 pid = {{ setpoint = 8, gain = 3, setpoint_weight = 1, limits = [0, 9] }}"
                ),
            ),
            Scheme::Standby => {
                table("head", pid(&heater, "8"))?;
                table("inner", pid(&heater, "9") + "\nstandby = true")
            }
        }
    }
}
