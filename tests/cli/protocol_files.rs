//! Protocols whose values are no plain decimal numbers, and the list of the built-in ones.

use crate::support::*;

/// A part of Huber's PB commands, and a switch that answers in words.
const BATH: &str = r#"
overload = [0x7FFF, 0xFFFF]
line.request_end = "\r\n"

[[read]]
channels = "bath"
send = "{{M01****"
reply = "{{S01{value:HEX i16/100}"
unit = "degC"

[[read]]
channels = "pump"
send = "PUMP?"
reply = "{value:OFF|ON}"

[[write]]
channels = "setpoint"
send = "{{M00{value:HEX i16/100}"
reply = "{{S00{value:HEX i16/100}"
unit = "degC"

[[write]]
channels = "pump"
send = "PUMP {value:OFF|ON}"
read_back = { send = "PUMP?", reply = "{value:OFF|ON}" }
"#;

fn lab(parts: &[&str]) -> Lab {
    let instrument = "[instrument.it]\nprotocol = 'bath.toml'\nport = 'emulated'";
    let lab = Lab::with_rig("100ms", &[&[instrument], parts].concat());
    lab.write("bath.toml", BATH);
    lab
}

#[test]
fn hexadecimal_replies_give_their_values_and_a_mark_of_overload_is_not_scaled_into_one() {
    let mut replies = ["F2DF", "07d0", "7FFF", "FFFF"].into_iter().cycle();
    let mock = Mock::on_tcp(move |heard| {
        let digits = (heard == "{M01****\r\n").then(|| replies.next())??;
        Some(format!("{{S01{digits}\r\n").into())
    });
    let lab = lab(&["[input.bath]\nchannel = 'bath'"]);
    lab.alio(&format!(
        "run rig.toml --scans 4 --out run --port {}",
        mock.port
    ))
    .exits(0);
    let log = lab.assert_replays("run");
    assert_eq!(log.cells("bath"), [Some(-33.61), Some(20.0), None, None]);
    assert_has(&lab.read("run/log.csv"), "positive overload");
}

#[test]
fn outputs_go_out_in_hexadecimal_and_in_words() {
    let lab = lab(&[
        "[input.running]\nchannel = 'pump'",
        "[output.setpoint]\nchannel = 'setpoint'\ninitial = -20.004\nsafe = 20",
        "[output.pump]\nchannel = 'pump'\ninitial = true",
    ]);
    lab.alio("check bath.toml").exits(0);
    let log = lab.simulate("--scans 3");
    assert_eq!((log.last("setpoint"), log.last("running")), (-20.0, 1.0));
    let sent: String = lab
        .sent("run")
        .into_iter()
        .map(|(_, bytes)| bytes)
        .collect();
    let (running, stopping) = sent.rsplit_once("PUMP ON").unwrap();
    assert_has(running, "{M00F830");
    assert_has(stopping, "{M0007D0");
    assert_has(stopping, "PUMP OFF");
}

#[test]
fn what_the_digits_cannot_say_is_refused_as_a_setting_and_is_a_fault_as_a_reading() {
    lab(&["[output.setpoint]\nchannel = 'setpoint'\ninitial = 400"])
        .alio("check rig.toml")
        .exits(2)
        .says("327.67");
    for (truth, logged) in [(327.66, Some(327.66)), (400.0, None), (-400.0, None)] {
        let plant = format!("[plant.bath]\nkind = 'constant'\nvalue = {truth}");
        let log = lab(&["[input.bath]\nchannel = 'bath'", &plant]).simulate("--scans 1");
        assert_eq!(log.cells("bath"), [logged]);
    }
    let lab = lab(&[]);
    let wide = BATH.replace("\"setpoint\"", "\"setpoint\"\nrange = [0, 400]");
    lab.write("bath.toml", wide);
    lab.alio("check bath.toml")
        .exits(2)
        .says("-327.68 to 327.67");
}

#[test]
fn each_built_in_protocol_is_listed_with_its_checks_and_can_be_printed_and_used() {
    let lab = Lab::new();
    let list = lab.alio("protocols").exits(0).out;
    let entries: Vec<&str> = list.split("\n\n").collect();
    let files = std::fs::read_dir(project_file("protocols")).unwrap();
    assert_eq!(entries.len(), files.count());
    for entry in entries {
        assert_has(entry, "Checked against: ");
        let name = entry.lines().next().unwrap();
        let printed = lab.alio(&format!("protocols {name}")).exits(0).out;
        let file = std::fs::read_to_string(project_file(&format!("protocols/{name}.toml")));
        assert_eq!(printed, file.unwrap());
        lab.write("mine.toml", printed);
        lab.alio("check mine.toml").exits(0);
    }
    lab.alio("protocols julabbo")
        .exits(2)
        .says("did you mean `julabo`?");
}

#[test]
fn rounding_takes_no_output_beyond_its_range() {
    for (format, range, wanted, sent) in [
        (".0", "[0, 2.5]", 2.5, 2.0),
        (".0", "[0, 2.999]", 2.999, 2.0),
        (".1e", "[0, 126]", 126.0, 120.0),
        // Toward zero it does no harm, and a safe value must not be raised.
        (".0", "[0.3, 10]", 0.3, 0.0),
    ] {
        let output = format!("[output.current]\nchannel = 'I'\nsafe = {wanted}");
        let lab = Lab::with_rig(
            "1s",
            &[
                "[instrument.supply]\nprotocol = 'it.toml'\nport = 'emulated'",
                &output,
            ],
        );
        lab.write(
            "it.toml",
            format!("[[write]]\nchannels = ['I']\nsend = 'I {{value:{format}}}'\nrange = {range}"),
        );
        assert_eq!(lab.simulate("--scans 1").numbers("current"), [sent]);
    }
}
