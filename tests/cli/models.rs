//! The shipped protocols as a user meets them: emulated, on a shared line, and in captures.

use crate::support::*;

fn instrument(name: &str, protocol: &str, keys: &str) -> String {
    format!("[instrument.{name}]\nprotocol = '{protocol}'\nport = 'emulated'\n{keys}\n")
}

fn constant(name: &str, instrument: &str, channel: &str, value: f64) -> String {
    format!(
        "[input.{name}]\ninstrument = '{instrument}'\nchannel = '{channel}'\n[plant.{name}]\nkind = 'constant'\nvalue = {value}\n"
    )
}

#[test]
fn each_protocols_starter_rig_runs_with_no_fault() {
    for file in std::fs::read_dir(project_file("protocols")).unwrap() {
        let (lab, path) = (Lab::new(), file.unwrap().path());
        let name = path.file_stem().unwrap().to_str().unwrap();
        lab.alio(&format!("new {name} -o rig.toml")).exits(0);
        assert_eq!(lab.alio("check rig.toml").exits(0).err, "", "{name}");
        assert_eq!(lab.simulate("--scans 3").texts("faults"), [""; 3], "{name}");
    }
}

#[test]
fn an_emulated_sensor_that_breaks_is_told_in_the_instruments_own_way() {
    for (protocol, channel, cause) in [
        ("lakeshore-336", "B", "sensor open or over its range"),
        ("lakeshore-218", "3", "sensor open or over its range"),
        ("cryocon-24c", "A", "sensor open or shorted"),
        (
            "oxford-mercury",
            "DB3.T1",
            "the sensor gives no temperature",
        ),
        ("eurotherm-bisynch", "pv", "sensor break"),
        ("eurotherm-modbus", "pv", "sensor break"),
        (
            "linkam-t95",
            "temperature",
            "no stage or its sensor is open",
        ),
        ("huber", "process", "no sensor"),
        ("lauda", "external", "no external sensor"),
        ("neslab", "external", "sensor open"),
        ("alicat", "mass_flow", "mass flow over range"),
        ("pfeiffer-tpg26x", "2", "sensor error"),
        ("adam-4018", "ch5", "open or out of range"),
        ("mettler-sics", "weight", "overload"),
    ] {
        let fault = "[[fault]]\nkind = 'open'\ninput = 'x'\nat = '1.9s'\nfor = '2s'";
        let lab = Lab::with_rig(
            "2s",
            &[
                &instrument("it", protocol, ""),
                &constant("x", "it", channel, 21.5),
                fault,
            ],
        );
        let log = lab.simulate("--scans 4");
        assert_eq!(log.texts("faults")[1], format!("x: {cause}"), "{protocol}");
        assert_eq!(
            [log.cells("x")[0], log.cells("x")[3]],
            [Some(21.5); 2],
            "{protocol}"
        );
    }
}

/// Six kinds of frame, on one line.
fn mixed_line(more: &str) -> Lab {
    let line = "baud = 9600\ndata_bits = 8\nparity = 'none'";
    let mut parts = Vec::new();
    for (at, (protocol, address, channel)) in [
        ("eurotherm-modbus", "13", "pv"),
        ("alicat", "'B'", "mass_flow"),
        ("adam-4018", "'0B'", "ch1"),
        ("adam-4018", "1", "ch1"),
        ("eurotherm-bisynch", "12", "pv"),
        ("lauda", "15", "bath"),
        ("neslab", "10", "bath"),
    ]
    .into_iter()
    .enumerate()
    {
        parts.push(instrument(
            &format!("i{at}"),
            protocol,
            &format!("address = {address}\n{line}"),
        ));
        parts.push(constant(
            &format!("x{at}"),
            &format!("i{at}"),
            channel,
            at as f64 + 0.5,
        ));
    }
    for (at, channel) in [
        (0, "control"),
        (1, "setpoint"),
        (4, "control"),
        (5, "run"),
        (6, "run"),
    ] {
        parts.push(format!(
            "[output.u{at}]\ninstrument = 'i{at}'\nchannel = '{channel}'\ninitial = 1"
        ));
    }
    Lab::with_rig("3s", &[&parts.join("\n"), more])
}

#[track_caller]
fn assert_all_are_read_and_set(log: &Table, scans: usize) {
    for at in 0..7 {
        assert_eq!(
            log.cells(&format!("x{at}")),
            vec![Some(f64::from(at) + 0.5); scans],
            "x{at}"
        );
    }
    for at in [0, 1, 4, 5, 6] {
        assert_eq!(
            log.cells(&format!("u{at}")),
            vec![Some(1.0); scans],
            "u{at}"
        );
    }
}

#[test]
fn any_mix_of_protocols_shares_a_line_and_its_recording_is_decoded_alike() {
    let lab = mixed_line("");
    assert_all_are_read_and_set(&lab.simulate("--scans 5"), 5);
    let decoded = lab
        .alio("decode alicat run/wire.rec --rig rig.toml")
        .exits(0)
        .out;
    assert_all_are_read_and_set(&Table::parse(&decoded), 5);
    let trace = lab.alio("decode alicat run/wire.rec --trace").exits(0).out;
    let is_strange = |line: &&str| line.contains("not a") || line.contains("no known");
    assert_eq!(trace.lines().find(is_strange), None);
    lab.alio("run rig.toml --port i0=tcp://127.0.0.1:1 --port i6=tcp://127.0.0.1:2")
        .exits(2)
        .says("share a line");
}

#[test]
fn behind_a_serial_server_modbus_speaks_rtu_beside_the_others() {
    let lab = mixed_line("");
    lab.write(
        "rig.toml",
        lab.read("rig.toml")
            .replace("'3s'", "'0s'")
            .replace("\"3s\"", "'0s'")
            .replace("baud", "timeout = '30s'\nbaud"),
    );
    let (_server, address) = lab.emulate("rig.toml --listen 127.0.0.1:0");
    lab.alio(&format!(
        "run rig.toml --scans 2 --out run --port i0={address}"
    ))
    .exits(0);
    assert_all_are_read_and_set(&lab.table("run/log.csv"), 2);
}

/// An ADAM's reply does not say who has sent it.
#[test]
fn a_late_reply_is_not_a_neighbours_however_long_its_sender_has_been_down() {
    let lab = Lab::with_rig(
        "1s",
        &[
            &instrument("one", "adam-4018", "address = 1\ntimeout = '700ms'"),
            &instrument("two", "adam-4018", "address = 2"),
            &constant("a", "one", "cold_junction", 11.0),
            &constant("b", "two", "cold_junction", 22.0),
            "[[fault]]\nkind = 'delay'\ninstrument = 'one'\nby = '790ms'\nrate = 0.3\nat = '2s'",
        ],
    );
    let log = lab.simulate("--scans 300");
    assert!(!log.cells("a").contains(&Some(22.0)) && !log.cells("b").contains(&Some(11.0)));
    assert!(log.cells("b").contains(&Some(22.0)) && !log.gaps("a").is_empty());
}

#[test]
fn a_wrong_address_is_refused() {
    for (protocol, address, cause) in [
        ("alicat", "1", "A or B"),
        ("alicat", "'AB'", "no address"),
        ("adam-4018", "256", "0 to 255"),
        ("eurotherm-bisynch", "100", "1 to 99"),
        ("lauda", "'1\\r'", "no address"),
        ("huber", "1", "unknown key"),
    ] {
        let lab = Lab::with_rig(
            "1s",
            &[&instrument("it", protocol, &format!("address = {address}"))],
        );
        lab.alio("check rig.toml").exits(2).says(cause);
    }
    let twins = [("one", "address = 1"), ("two", "")]
        .map(|(name, keys)| instrument(name, "adam-4018", keys).replace("emulated", "COM9"));
    Lab::with_rig("1s", &[&twins.concat()])
        .alio("check rig.toml")
        .exits(2)
        .says("`one` has this address");
}

#[test]
fn a_parameter_called_address_lets_a_real_line_be_shared() {
    let both = [("one", "address = '01'"), ("two", "address = '02'")]
        .map(|(name, keys)| instrument(name, "own.toml", keys));
    let mock = Mock::on_tcp(|heard| {
        heard
            .ends_with('\n')
            .then(|| format!("{}.5\r\n", &heard[2..3]).into())
    });
    let inputs = [
        constant("a", "one", "t", 0.0),
        constant("b", "two", "t", 0.0),
    ]
    .concat();
    let lab = Lab::with_rig(
        "0s",
        &[&both.concat().replace("emulated", &mock.port), &inputs],
    );
    lab.write("own.toml", "parameters.address = '00'\n[[read]]\nchannels = 't'\nsend = '#{address}'\nreply = '{value}'");
    lab.alio("run rig.toml --scans 2 --out run").exits(0);
    let log = lab.table("run/log.csv");
    assert_eq!((log.last("a"), log.last("b")), (1.5, 2.5));
}

#[test]
fn captures_with_no_endings_or_with_steps_are_decoded() {
    let bath = "CA 00 01 20 00 DE";
    let neslab = format!(
        "TX: {bath}\nRX: CA 00 01 20 03 11 02 71 57\n{bath} CA 00 01 20 03 11 02 57\n{bath}\nCA 00 01 20 03 11 FF 97 34\n"
    );
    for (protocol, capture, rows) in [
        (
            "neslab",
            neslab.as_bytes(),
            "1,bath,62.5,\n2,,,the line may be partial\n3,bath,-10.5,\n",
        ),
        (
            "eurotherm-bisynch",
            b"\x040011PV\x05\x02PV17\x03\x03\x040011SO\x05\x02SO>0020\x03#",
            "1,pv,,sensor break\n",
        ),
        (
            "korad-ka3005p",
            b"VOUT1?12.00OUT1STATUS?AIOUT1?0.500",
            "1,volts,12,\n2,amps,0.5,\n",
        ),
        (
            "pfeiffer-tpg26x",
            b"PR2\r\n\x06\r\n\x050,2.0000E-02\r\n\x052,1.0000E+03\r\n",
            "1,2,0.02,\n2,2,,above the gauge's range\n",
        ),
        (
            "lakeshore-218",
            b"KRDG? 1\r\n+077.350\r\nKRDG? 2\r\n+475.000\r\nRDGST? 2\r\n032\r\n",
            "1,1,77.35,\n2,2,,above the sensor's curve\n",
        ),
    ] {
        let table = Lab::new()
            .alio_reading(&format!("decode {protocol}"), capture)
            .exits(0)
            .out;
        assert_eq!(table.split_once('\n').unwrap().1, rows, "{protocol}");
    }
}

#[test]
fn the_console_reads_and_sets_where_frames_have_no_ending() {
    let lab = Lab::with_rig(
        "2s",
        &[
            &instrument("it", "korad-ka3005p", ""),
            &constant("u", "it", "volts", 12.0),
        ],
    );
    let said = lab
        .alio_reading("console rig.toml", b"read\nset output 1\nSTATUS?\n")
        .exits(0);
    assert_has(&said.out, "u = 12");
    assert_has(&said.out, "< @");
    assert_has(&said.err, "made safe");
}

#[test]
fn a_status_that_comes_after_other_values_still_voids_its_own() {
    let lab = Lab::with_rig(
        "1s",
        &[
            &instrument("it", "lakeshore-336", ""),
            "[input.a]\nchannel = 'A'\n[input.b]\nchannel = 'B'",
        ],
    );
    lab.write(
        "capture",
        "KRDG? A\n+000.000\nKRDG? B\n+077.350\nRDGST? A\n128\nRDGST? B\n000\n",
    );
    let log = Table::parse(
        &lab.alio("decode lakeshore-336 capture --rig rig.toml")
            .exits(0)
            .out,
    );
    assert_eq!(
        (log.cells("a"), log.cells("b")),
        (vec![None], vec![Some(77.35)])
    );
}

#[test]
fn check_warns_of_an_address_with_which_anothers_requests_begin() {
    let lab = mixed_line("");
    assert!(
        !lab.alio("check rig.toml")
            .exits(0)
            .err
            .contains("would take")
    );
    lab.write("rig.toml", lab.read("rig.toml").replace("'B'", "'A'"));
    lab.alio("check rig.toml")
        .exits(0)
        .says("`i1` would take the requests to `i5`");
}

#[test]
fn a_talker_comes_back_though_its_second_line_takes_longer_than_the_timeout() {
    let fault =
        "[[fault]]\nkind = 'dead-connection'\ninstrument = 'it'\nat = '3.66s'\nfor = '2.8s'";
    let balance = instrument("it", "kern-ew", "timeout = '300ms'");
    let lab = Lab::with_rig(
        "1s",
        &[&balance, &constant("x", "it", "weight", 21.5), fault],
    );
    let cells = lab.simulate("--scans 20").cells("x");
    assert_eq!((cells[5], cells[19]), (None, Some(21.5)));
}
