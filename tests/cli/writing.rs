//! Switches and their settings, EEPROMs, and what a Modbus model's file can ask of a device.

use crate::support::*;

fn instrument(protocol: &str) -> String {
    format!("[instrument.it]\nprotocol = '{protocol}'\nport = 'emulated'\n")
}

const TWO_LOOPS: &str = "[output.to1]\nchannel = 'setpoint1'\nsafe = 'leave'\ninitial = 80\n\
    [output.to2]\nchannel = 'setpoint2'\nsafe = 'leave'\ninitial = 90\ngate = 'door'\n\
    [switch.door]\ninitial = true\n[output.heat1]\nchannel = 'range1'\ninitial = 2\n";

#[test]
fn a_second_loop_goes_safe_by_its_own_switch_and_check_warns_if_it_has_none() {
    let controller = instrument("lakeshore-336");
    Lab::with_rig("3s", &[&controller, TWO_LOOPS])
        .alio("check rig.toml")
        .exits(0)
        .says("range2");

    let lab = Lab::with_rig(
        "3s",
        &[
            &controller,
            TWO_LOOPS,
            "[output.heat2]\nchannel = 'range2'\ninitial = 3",
        ],
    );
    assert_eq!(lab.alio("check rig.toml").exits(0).err, "");
    let log = lab.play("11s", &["at = '4s', do = 'set door off'"]);
    assert_eq!(log.numbers("heat1"), [2.0; 4]);
    assert_eq!(log.numbers("heat2"), [3.0, 3.0, 0.0, 0.0]);
}

/// A setpoint that rises by 0.1 in each scan, from 20.
fn ramp_into_an_eeprom(keys: &str) -> Lab {
    let output = format!("[output.to]\nchannel = 'setpoint'\n{keys}\n[input.pv]\nchannel = 'pv'\n");
    let ramp = "[computed.wanted]\nformula = '20 + integral(1) / 10'\n[switch.zero]\ninitial = 0\n\
        [regulator.follow]\nkind = 'pid'\ninput = 'zero'\nsetpoint = 'wanted'\noutput = 'to'\ngain = 1\nsetpoint_weight = 1\nlimits = [0, 100]\n";
    Lab::with_rig("1s", &[&instrument("eurotherm-modbus"), &output, ramp])
}

#[test]
fn a_loop_that_wears_an_eeprom_is_warned_of_and_a_least_change_spares_it() {
    let lab = ramp_into_an_eeprom("");
    lab.alio("check rig.toml").exits(0).says("EEPROM");
    lab.simulate("--scans 310");
    assert_has(&lab.read("run/events.csv"), "EEPROM");

    let lab = ramp_into_an_eeprom("least_change = 9.95");
    assert!(!lab.alio("check rig.toml").exits(0).err.contains("EEPROM"));
    let mut values = lab.simulate("--scans 310").numbers("to");
    values.dedup();
    assert_eq!(values, [20.0, 30.0, 40.0, 50.0]);
    assert!(!lab.read("run/events.csv").contains("EEPROM"));

    let log = ramp_into_an_eeprom("least_change = 50").play("5s", &["at = '2s', do = 'safe'"]);
    assert_eq!((log.numbers("to")[0], log.last("to")), (20.0, 0.0));
}

#[test]
fn a_switch_whose_read_back_is_a_number_is_confirmed_by_its_levels() {
    let lab = Lab::with_rig(
        "1s",
        &[
            &instrument("box.toml"),
            "[output.run]\nchannel = 'run'\ninitial = true",
        ],
    );
    lab.write(
        "box.toml",
        "[[write]]\nchannels = 'run'\non = 'GO'\noff = 'HALT'\nread_back = { send = 'MODE?', reply = '{value:.0}' }\nlevels = [7, 3]",
    );
    assert_eq!(lab.simulate("--scans 2").numbers("run"), [1.0; 2]);
    let recording = lab.read("run/wire.rec");
    assert!(recording.find("< it 3").unwrap() < recording.rfind("< it 7").unwrap());
}

#[test]
fn a_model_with_no_watchdog_runs_without_it_and_says_so() {
    for (protocol, switch) in [("lauda", "run"), ("huber", "control")] {
        let output = format!("[output.on]\nchannel = '{switch}'\ninitial = true");
        let lab = Lab::with_rig(
            "2s",
            &[
                &instrument(protocol),
                &output,
                "[[fault]]\nkind = 'lacks'\ninstrument = 'it'",
            ],
        );
        assert_eq!(
            lab.simulate("--scans 30").numbers("on"),
            [1.0; 30],
            "{protocol}"
        );
        assert_eq!(
            lab.read("run/events.csv").matches("no watchdog").count(),
            1,
            "{protocol}"
        );
    }
}

#[test]
fn a_safe_value_that_keeps_failing_between_an_instruments_turns_has_an_alarm() {
    let device = instrument("eurotherm-modbus")
        + "period = '3s'\n[input.pv]\nchannel = 'pv'\n[output.on]\nchannel = 'control'\ninitial = true";
    let gateway =
        "[[fault]]\nkind = 'gateway'\ninstrument = 'it'\nby = '180ms'\nat = '4s'\nfor = '12s'";
    let lab = Lab::with_rig("1s", &[&device, gateway]);
    lab.play("25s", &["at = '7.9s', do = 'safe'"]);
    assert_has(
        &lab.read("run/steps/events.csv"),
        "it should be safe, and may not be",
    );
}

#[test]
fn a_file_that_names_no_switch_does_not_tie_one_channel_to_another() {
    let outputs = "[output.v2]\nchannel = 'v2'\ninitial = 5\n[output.on1]\nchannel = 'on1'\ninitial = true\n\
        [output.on2]\nchannel = 'on2'\ninitial = true\n[[fault]]\nkind = 'locked'\noutput = 'v2'";
    let lab = Lab::with_rig("1s", &[&instrument("supply.toml"), outputs]);
    lab.write(
        "supply.toml",
        "[[write]]\nprefix = 'v'\nchannels = '1-2'\nsend = 'V{channel} {value:.2}'\nread_back = { send = 'V{channel}?', reply = '{value:.2}' }\n\
         [[write]]\nprefix = 'on'\nchannels = '1-2'\non = 'ON{channel}'\noff = 'OFF{channel}'",
    );
    let log = lab.simulate("--scans 4");
    assert_eq!(
        (log.cells("on1")[3], log.cells("on2")[3]),
        (Some(1.0), None)
    );
}

#[test]
fn a_command_for_two_outputs_does_not_undo_the_trip_of_one() {
    let outputs = "[output.u]\nchannel = 'u'\ninitial = 1\n[output.i]\nchannel = 'i'\ninitial = 5\n\
        [[fault]]\nkind = 'trip'\noutput = 'i'\nat = '2.5s'";
    let lab = Lab::with_rig("1s", &[&instrument("supply.toml"), outputs]);
    lab.write(
        "supply.toml",
        "[[write]]\nchannels = ['u', 'i']\nsend = 'APPL {u:.2},{i:.2}'\nread_back = { send = 'APPL?', reply = '{u:.2},{i:.2}' }\nwhen = 'changed'",
    );
    let log = lab.play("6s", &["at = '2.6s', do = 'set u 2'"]);
    assert_eq!((log.last("u"), log.last("i")), (2.0, 0.0));
}
