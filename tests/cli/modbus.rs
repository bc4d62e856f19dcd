//! Modbus devices. The mock is written from the specification, and shares no code with alio.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use crate::support::*;

const OVEN: &str = "[instrument.oven]\nprotocol = 'modbus'\nport = 'emulated'\nbaud = 115200\n";
const PATIENT: &str = "timeout = '30s'";
const HEATER: &str = "[output.heater]\nchannel = 'holding 10'\ntype = 'u16'\nunit = '%'\nscale = { from = [0, 100], to = [0, 1000] }\ninitial = 50\n";

fn input(name: &str, address: u16) -> String {
    format!(
        "[input.{name}]\nchannel = 'holding {address}'\ntype = 'i16'\nfactor = 0.1\nfaulty = [0x7FFF]\n"
    )
}

fn with_crc(bytes: &[u8]) -> Vec<u8> {
    let step = |crc: u16, _| {
        if crc & 1 == 1 {
            crc >> 1 ^ 0xA001
        } else {
            crc >> 1
        }
    };
    let crc = bytes.iter().fold(0xFFFF, |crc, byte| {
        (0..8).fold(crc ^ u16::from(*byte), step)
    });
    [bytes, &crc.to_le_bytes()].concat()
}

#[derive(Default)]
struct Device {
    registers: BTreeMap<u16, u16>,
    /// Each request's function, address, and count or value.
    requests: Vec<(u8, u16, u16)>,
    takes_only_16: bool,
    /// It acknowledges a higher value, and keeps this one.
    limit: Option<u16>,
    echoes: bool,
    /// At the request of this number it starts anew: it refuses that one, and its registers are 0.
    restarts_at: Option<usize>,
    is_write_only: bool,
}

impl Device {
    fn with(registers: &[(u16, u16)]) -> Self {
        Self {
            registers: registers.iter().copied().collect(),
            ..Self::default()
        }
    }

    fn answer(&mut self, pdu: &[u8]) -> Vec<u8> {
        let word = |at: usize| u16::from_be_bytes([pdu[at], pdu[at + 1]]);
        let (function, address) = (pdu[0], word(1));
        self.requests
            .push((function, address, word(if function == 16 { 6 } else { 3 })));
        if self.restarts_at == Some(self.requests.len()) {
            self.registers.values_mut().for_each(|word| *word = 0);
            return vec![function | 0x80, 2];
        }
        if function == 3 && self.is_write_only {
            return vec![0x83, 2];
        }
        if function == 3 {
            let words: Option<Vec<_>> = (address..address + word(3))
                .map(|at| Some(self.registers.get(&at)?.to_be_bytes()))
                .collect();
            return words.map_or(vec![0x83, 2], |words| {
                [vec![3, 2 * words.len() as u8], words.concat()].concat()
            });
        }
        if function == 6 && self.takes_only_16 {
            return vec![0x86, 1];
        }
        self.registers.insert(
            address,
            self.requests
                .last()
                .unwrap()
                .2
                .min(self.limit.unwrap_or(u16::MAX)),
        );
        pdu[..5].into()
    }

    /// Runs the rig against it, as Modbus TCP unless the rig says `rtu`.
    fn serve(self, lab: &Lab, scans: u32, code: i32) -> (Table, Self) {
        let is_rtu = lab.read("rig.toml").contains("'rtu'");
        let shared = Arc::new(Mutex::new(self));
        let device = shared.clone();
        let mock = Mock::on_tcp(move |heard| {
            let (bytes, mut device): (Vec<u8>, _) = (
                heard.chars().map(|byte| byte as u8).collect(),
                device.lock().unwrap(),
            );
            if is_rtu {
                (bytes.len() >= 8 && with_crc(&bytes[..bytes.len() - 2]) == bytes).then(|| {
                    let reply = with_crc(&[vec![bytes[0]], device.answer(&bytes[1..])].concat());
                    [
                        if device.echoes {
                            bytes.clone()
                        } else {
                            Vec::new()
                        },
                        reply,
                    ]
                    .concat()
                })
            } else {
                (bytes.len() == 6 + usize::from(*bytes.get(5)?)).then(|| {
                    let pdu = device.answer(&bytes[7..]);
                    [&bytes[..5], &[pdu.len() as u8 + 1, bytes[6]], &pdu].concat()
                })
            }
        });
        let _ = std::fs::remove_dir_all(lab.path("run"));
        lab.alio(&format!(
            "run rig.toml --port {} --scans {scans} --out run",
            mock.port
        ))
        .exits(code);
        (
            lab.assert_replays("run"),
            std::mem::take(&mut *shared.lock().unwrap()),
        )
    }

    fn writes(&self) -> Vec<(u8, u16, u16)> {
        self.requests
            .iter()
            .copied()
            .filter(|(function, ..)| *function != 3)
            .collect()
    }
}

#[test]
fn neighbours_go_in_one_request_and_a_hole_is_never_bridged() {
    for framing in ["", "framing = 'rtu'"] {
        let lab = Lab::with_rig(
            "0s",
            &[
                OVEN,
                PATIENT,
                framing,
                &input("b", 1),
                &input("far", 3),
                &input("a", 0),
            ],
        );
        let (log, device) = Device::with(&[(0, 0xFFFF), (1, 0x7FFF), (3, 178)]).serve(&lab, 1, 0);
        assert_eq!(device.requests, [(3, 0, 2), (3, 3, 1)]);
        assert_eq!(
            ["a", "far", "faults"].map(|name| log.texts(name)[0]),
            ["-0.1", "17.8", "b: the instrument marks it as faulty"]
        );
    }
}

#[test]
fn one_registers_exception_empties_only_its_own_cell() {
    let lab = Lab::with_rig(
        "0s",
        &[
            OVEN,
            PATIENT,
            &input("a", 0),
            &input("b", 1),
            &input("c", 2),
        ],
    );
    let (log, _) = Device::with(&[(0, 10), (2, 30)]).serve(&lab, 2, 0);
    assert_eq!([log.numbers("a"), log.numbers("c")], [[1.0; 2], [3.0; 2]]);
    assert_eq!(
        log.texts("faults"),
        ["b: Modbus exception 2: illegal data address"; 2]
    );
}

#[test]
fn an_output_is_written_only_on_change_with_the_function_that_the_device_takes() {
    let lab = Lab::with_rig("0s", &[OVEN, PATIENT, HEATER]);
    let (log, device) = Device::with(&[(10, 0)]).serve(&lab, 5, 0);
    assert_eq!(
        (log.numbers("heater"), device.writes()),
        (vec![50.0; 5], vec![(6, 10, 500), (6, 10, 0)])
    );
    let choosy = || Device {
        takes_only_16: true,
        ..Device::with(&[(10, 0)])
    };
    assert_eq!(
        choosy().serve(&lab, 2, 0).1.writes(),
        [(6, 10, 500), (16, 10, 500), (16, 10, 0)]
    );
    let lab = Lab::with_rig(
        "0s",
        &[
            OVEN,
            PATIENT,
            "write_function = 16",
            HEATER,
            "when = 'always'",
        ],
    );
    assert_eq!(
        choosy().serve(&lab, 2, 0).1.requests,
        [(16, 10, 500), (16, 10, 500), (16, 10, 0)]
    );
}

#[test]
fn a_value_that_is_acknowledged_and_not_kept_is_a_fault_and_not_safe() {
    let lab = Lab::with_rig(
        "0s",
        &[OVEN, PATIENT, HEATER, "safe = 40", "settling_time = '1us'"],
    );
    let (log, _) = Device {
        limit: Some(300),
        ..Device::with(&[(10, 0)])
    }
    .serve(&lab, 2, 1);
    assert_eq!(log.cells("heater"), [None; 2]);
    assert_eq!(
        log.texts("faults")[1],
        "heater: the instrument did not take the value"
    );
}

#[test]
fn an_echo_is_never_taken_for_a_reply() {
    let echoing = || Device {
        echoes: true,
        ..Device::with(&[(0, 178), (10, 0)])
    };
    let lab = Lab::with_rig(
        "0s",
        &[
            OVEN,
            PATIENT,
            "framing = 'rtu'\necho = true",
            &input("air", 0),
            HEATER,
        ],
    );
    let (log, _) = echoing().serve(&lab, 2, 0);
    assert_eq!(
        [log.numbers("air"), log.numbers("heater")],
        [[17.8; 2], [50.0; 2]]
    );
    let lab = Lab::with_rig(
        "0s",
        &[
            OVEN,
            "framing = 'rtu'\ntimeout = '2s'\nquiet = '50ms'",
            &input("air", 0),
            HEATER,
        ],
    );
    let (log, _) = echoing().serve(&lab, 1, 1);
    assert_eq!(
        (log.cells("air"), log.cells("heater")),
        (vec![None], vec![None])
    );
    assert_has(log.texts("faults")[0], "set echo = true");
}

#[test]
fn an_output_that_the_device_has_switched_off_stays_off() {
    let lab = Lab::with_rig("1s", &[OVEN, HEATER]);
    let log = lab.play(
        "8s",
        &[
            "at = '2.5s', fault = { kind = 'trip', output = 'heater' }",
            "at = '5.5s', do = ['acknowledge', 'set heater 20']",
        ],
    );
    assert_eq!(
        log.numbers("heater"),
        [50.0, 50.0, 50.0, 0.0, 0.0, 0.0, 20.0, 20.0]
    );
}

const SHARED: &str = "[instrument]\none = { protocol = 'modbus', port = 'emulated', address = 1, timeout = '100ms' }\n\
    two = { protocol = 'modbus', port = 'emulated', address = 2, timeout = '100ms' }\n\
    [input]\na = { instrument = 'one', channel = 'input 0', type = 'u16' }\nb = { instrument = 'two', channel = 'input 0', type = 'u16' }\n\
    [plant]\na = { kind = 'constant', value = 1 }\nb = { kind = 'constant', value = 2 }";

#[test]
fn devices_take_turns_on_one_line_and_a_silent_one_costs_the_other_nothing() {
    let lab = Lab::with_rig("1s", &[SHARED]);
    let log = lab.play(
        "30s",
        &["at = '4.5s', fault = { kind = 'silence', instrument = 'one', for = '10s' }"],
    );
    assert_eq!(log.numbers("b"), [2.0; 30]);
    assert!(log.gaps("a").starts_with(&[5, 6]) && log.last("a") == 1.0);
    assert!(!lab.read("run/steps/wire.rec").contains("> two"));
    lab.alio("check rig.toml --port one=/dev/a --port two=/dev/b")
        .exits(2)
        .says("share a line");
    let on_wire = SHARED.replace("emulated", "/dev/line");
    Lab::with_rig("1s", &[&on_wire.replace("address = 2", "address = 1")])
        .alio("check rig.toml")
        .exits(2)
        .says("has this address");
    Lab::with_rig(
        "1s",
        &[&on_wire.replace("address = 2", "address = 2, baud = 300")],
    )
    .alio("check rig.toml")
    .exits(2)
    .says("other line settings");
}

#[test]
fn each_trap_is_refused_or_pointed_out() {
    for (keys, code, cause) in [
        ("channel = 'holding 0'", 2, "6553.5"),
        (
            "channel = 'holding 0'\ntype = 'f32'",
            2,
            "`word_order` is missing",
        ),
        ("channel = 40001\ntype = 'i16'", 2, "40001 is \"holding 0\""),
        (
            "channel = 'holding 40001'\ntype = 'i16'",
            0,
            "40001 is \"holding 0\"",
        ),
        (
            "channel = 'holding 65535'\ntype = 'u32'\nword_order = 'big'",
            2,
            "past the last address",
        ),
        (
            "channel = 'holding 0'\ntype = 'i16'\nfaulty = [3276.7]",
            2,
            "before `factor`",
        ),
        ("channel = 'coil 0'\ntype = 'i16'", 2, "unknown key `type`"),
    ] {
        Lab::with_rig("1s", &[OVEN, "[input.y]", keys])
            .alio("check rig.toml")
            .exits(code)
            .says(cause);
    }
    Lab::with_rig("1s", &[OVEN, &HEATER.replace("holding", "input")])
        .alio("check rig.toml")
        .exits(2)
        .says("can be written");
}

#[test]
fn a_models_file_names_its_registers_and_a_status_bit_voids_one_value() {
    let lab = Lab::with_rig(
        "1s",
        &[
            &OVEN.replace("'modbus'", "'model.toml'"),
            "[input]\nair.channel = 'pv'\nset.channel = 'target'\n\
        [output.target]\nchannel = 'target'\ninitial = 25\n[plant.air]\nkind = 'constant'\nvalue = 17.8",
        ],
    );
    lab.write("model.toml", "family = 'modbus'\n[register.pv]\nchannel = 'holding 1'\ntype = 'i16'\nfactor = 0.1\nunit = 'degC'\n\
        status = { channel = 'holding 75', bit = 5, cause = 'sensor break' }\n[register.target]\nchannel = 'holding 2'\ntype = 'i16'\nfactor = 0.1\nwritable = true");
    let log = lab.play(
        "3s",
        &["at = '1.5s', fault = { kind = 'open', input = 'air' }"],
    );
    assert_eq!(
        (log.cells("air"), log.numbers("set")),
        (vec![Some(17.8), Some(17.8), None], vec![0.0, 25.0, 25.0])
    );
    assert_eq!(log.texts("faults")[2], "air: sensor break");
    assert_has(
        &lab.read("run/steps/wire.rec"),
        r"\x01\x06\x00\x02\x00\xfa\xa8I",
    );
}

#[test]
fn the_console_shows_a_pair_in_all_four_orders() {
    let lab = Lab::with_rig(
        "1s",
        &[
            OVEN,
            "[input.y]\nchannel = 'input 4'\ntype = 'f32'\nword_order = 'little'\n[plant.y]\nkind = 'constant'\nvalue = -12.5",
        ],
    );
    lab.alio_reading("console rig.toml", b"input 4 2\nread y\nholding 9\n")
        .exits(0)
        .says("[0, 49480]; big: f32 ")
        .says("; little: f32 -12.5")
        .says("little, bytes swapped")
        .says("y = -12.5")
        .says("illegal data address");
    lab.alio_reading("console rig.toml", b"hello\n")
        .exits(1)
        .says("type `holding 4 2`");
}

/// The frames are those of Eurotherm's handbook.
#[test]
fn a_capture_is_decoded_from_bytes_or_from_hexadecimal_text() {
    let text = "TX: 02 03 00 01 00 02 95 F8\nRX: 02 03 04 00 B2 00 D8 69 4E\nTX: 02 03 00 01 00 02 95 F8\nRX: 02 03 04 00 B3 00 D8 69 4E\n";
    let bytes: Vec<u8> = text
        .split_whitespace()
        .filter_map(|pair| u8::from_str_radix(pair, 16).ok())
        .collect();
    let lab = Lab::with_rig("1s", &[OVEN, "address = 2", &input("air", 1)]);
    for capture in [text.as_bytes(), &bytes] {
        let out = lab.alio_reading("decode modbus", capture).exits(0).out;
        assert_eq!(
            out,
            "address,channel,raw,value,fault\n2,holding 1,178,,\n2,holding 2,216,,\n2,holding 1 to 2,,,damaged reply\n"
        );
        assert_eq!(
            Table::parse(
                &lab.alio_reading("decode modbus --rig rig.toml", capture)
                    .exits(0)
                    .out
            )
            .cells("air"),
            [Some(17.8), None]
        );
    }
}

#[test]
fn one_refused_check_does_not_let_a_heater_that_has_switched_itself_off_be_switched_on() {
    let device = Device {
        restarts_at: Some(5),
        ..Device::with(&[(10, 0)])
    };
    let lab = Lab::with_rig("100ms", &[OVEN, PATIENT, HEATER]);
    let (log, device) = device.serve(&lab, 6, 0);
    assert_eq!(
        (device.writes(), log.last("heater")),
        (vec![(6, 10, 500), (6, 10, 0)], 0.0)
    );
}

#[test]
fn a_register_that_has_never_been_readable_is_written_in_every_scan() {
    let device = Device {
        is_write_only: true,
        ..Device::default()
    };
    let lab = Lab::with_rig("100ms", &[OVEN, PATIENT, HEATER]);
    let (log, device) = device.serve(&lab, 2, 0);
    assert_eq!(log.numbers("heater"), [50.0; 2]);
    assert_eq!(device.writes(), [(6, 10, 500), (6, 10, 500), (6, 10, 0)]);
    assert_eq!(
        lab.read("run/events.csv")
            .matches("cannot be read back")
            .count(),
        1
    );
}

#[test]
fn an_echo_does_not_acknowledge_a_write_in_a_rig_that_reads_nothing() {
    let mock = Mock::on_tcp(|heard| {
        let bytes: Vec<u8> = heard.chars().map(|byte| byte as u8).collect();
        (bytes.len() == 8).then_some(bytes)
    });
    let line = "framing = 'rtu'\ntimeout = '500ms'";
    let lab = Lab::with_rig("100ms", &[OVEN, line, HEATER, "when = 'always'"]);
    lab.alio(&format!(
        "run rig.toml --port {} --scans 2 --out run",
        mock.port
    ))
    .exits(1);
    assert_eq!(lab.table("run/log.csv").cells("heater"), [None; 2]);
}

#[test]
fn a_scale_that_goes_too_far_is_told_the_exact_end() {
    Lab::with_rig("1s", &[OVEN, &HEATER.replace("1000", "70000")])
        .alio("check rig.toml")
        .exits(2)
        .says("0 to 65535");
}

#[test]
fn a_device_gets_no_output_until_its_identity_and_its_settings_are_right() {
    let care = "identify = { channel = 'holding 1', value = [7, 8] }\n\
        require.unit = { channel = 'holding 2', value = 3, remedy = true, otherwise = 'wrong unit' }";
    let lab = Lab::with_rig("0s", &[OVEN, PATIENT, care, HEATER, "requires = 'unit'"]);
    let writes = |model, code| {
        Device::with(&[(1, model), (2, 0), (10, 0)])
            .serve(&lab, 1, code)
            .1
            .writes()
    };
    assert_eq!(writes(8, 0), [(6, 2, 3), (6, 10, 500), (6, 10, 0)]);
    assert_eq!(writes(9, 1), []);
}

#[test]
fn a_watchdog_is_armed_before_the_first_value_and_disarmed_after_the_safe_one() {
    let watchdog = "watchdog = { arm = { channel = 'holding 20', value = 600 }, feed = { channel = 'holding 21', value = 1 }, \
        disarm = { channel = 'holding 20', value = 0 }, timeout = '10min' }";
    let lab = Lab::with_rig("0s", &[OVEN, PATIENT, watchdog, HEATER]);
    let (feeds, others): (Vec<_>, Vec<_>) = Device::with(&[(10, 0)])
        .serve(&lab, 2, 0)
        .1
        .writes()
        .into_iter()
        .partition(|write| write.1 == 21);
    assert_eq!(feeds, [(6, 21, 1)]);
    assert_eq!(others, [(6, 20, 600), (6, 10, 500), (6, 10, 0), (6, 20, 0)]);
}

#[test]
fn a_status_can_be_good_at_1_and_a_value_can_stand_for_a_fault() {
    let keys = "status = { channel = 'holding 1' }\ngood_status = 1\n\
        faults = [{ status = 4, cause = 'warming up' }, { above = 2000, cause = 'open' }]";
    let lab = Lab::with_rig("0s", &[OVEN, PATIENT, &input("air", 0), keys]);
    for (value, status, cell, fault) in [
        (178, 1, Some(17.8), ""),
        (178, 4, None, "warming up"),
        (178, 0, None, "status"),
        (30000, 1, None, "open"),
    ] {
        let (log, _) = Device::with(&[(0, value), (1, status)]).serve(&lab, 1, 0);
        assert_eq!(log.cells("air"), [cell]);
        assert_has(log.texts("faults")[0], fault);
    }
}
