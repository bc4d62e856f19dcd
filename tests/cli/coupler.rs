//! The coupler and the ALIO scan task, against the figures of the 1973 report.

use crate::support::*;

const COUPLER: &str = "[instrument.coupler]\nprotocol = 'hp-coupler'\nport = 'emulated'\n";

fn channels(count: u32) -> String {
    (1..=count)
        .map(|n| {
            format!(
                "[input.c{n}]\nchannel = {n}\n[plant.c{n}]\nkind = 'constant'\nvalue = {}\n",
                f64::from(n) / 10.0
            )
        })
        .collect()
}

fn scan_time(parts: &[&str]) -> f64 {
    let times = Lab::with_rig("0s", parts)
        .simulate("--scans 4")
        .numbers("elapsed_s");
    assert_near(times[1], times[3] / 3.0, 1e-9);
    times[1]
}

#[test]
fn a_reading_takes_2_5_s_a_relay_word_0_7_s_and_one_of_each_3_2_s() {
    assert_near(scan_time(&[COUPLER, &channels(1)]), 2.5, 1e-9);
    assert_near(
        scan_time(&[COUPLER, "[output.lamp]\nchannel = 'relay1'"]),
        0.7,
        1e-9,
    );
    assert_near(scan_time(&[COUPLER, Y_AND_U]), 3.2, 1e-9);
    assert_near(
        scan_time(&[COUPLER, "channel_delay = '500ms'", &channels(2)]),
        6.0,
        1e-9,
    );
}

#[test]
fn the_shortest_period_is_shown_is_enough_and_a_shorter_one_is_refused() {
    let lab = Lab::with_rig("3.2s", &[COUPLER, Y_AND_U]);
    lab.alio("check rig.toml")
        .exits(0)
        .says("The shortest period is 3.2s");
    assert_near(
        lab.simulate("--scans 1000").last("elapsed_s"),
        999.0 * 3.2,
        1e-6,
    );

    let lab = Lab::with_rig("3.1s", &[COUPLER, Y_AND_U]);
    lab.alio("run rig.toml")
        .exits(2)
        .says("rig.toml:2")
        .says("use \"3.2s\" or more");
    lab.alio("check rig.toml --port /dev/ttyUSB0")
        .exits(0)
        .says("warning: the period is too short");
}

#[test]
fn the_wire_has_the_reports_commands_and_no_reset_at_the_end() {
    let outputs = "[output.v]\nchannel = 'analog2'\ninitial = 2.5\n[output.fan]\nchannel = 'relay16'\nsafe = true";
    let lab = Lab::with_rig("30s", &[COUPLER, "[input.a]\nchannel = 10", outputs]);
    lab.simulate("--scans 1");
    let wire: String = lab
        .sent("run")
        .into_iter()
        .map(|(_, bytes)| bytes)
        .collect();
    assert_eq!(
        wire,
        format!("COFCON@2I1401021\\\\{}@5N8680@5N8600", "@1C?".repeat(10))
    );
}

#[test]
fn each_interface_sends_its_own_words() {
    let relays = "[output.a]\nchannel = 'relay13'\ninitial = true\n[output.b]\nchannel = 'relay16'\ninitial = true";
    for (keys, outputs, word) in [
        ("", relays, Some("@5N9000")),
        ("interface = 'analog'", relays, Some("@5N9200")),
        ("", "", None),
    ] {
        let lab = Lab::with_rig("5s", &[COUPLER, keys, &channels(1), outputs]);
        lab.simulate("--scans 1");
        assert_eq!(
            lab.sent("run")
                .iter()
                .map(|(_, bytes)| bytes.as_str())
                .find(|bytes| bytes.starts_with("@5")),
            word
        );
    }
}

#[test]
fn fifty_channels_come_back_in_order_on_a_fixed_range_and_from_the_panel() {
    for range in ["range = '10V'", "range = 'panel'"] {
        let log = Lab::with_rig("0s", &[QUICK_COUPLER, range, &channels(50)]).simulate("--scans 3");
        for n in 1..=50 {
            log.numbers(&format!("c{n}"))
                .into_iter()
                .for_each(|volts| assert_near(volts, f64::from(n) / 10.0, 0.0016));
        }
    }
}

#[test]
fn on_the_panel_no_setup_is_sent_and_the_driver_finds_its_place() {
    let lab = Lab::with_rig(
        "0s",
        &[
            QUICK_COUPLER,
            "range = 'panel'\nlast_channel = 5",
            &channels(2),
            "[[fault]]\nkind = 'out-of-step'",
        ],
    );
    let log = lab.simulate("--scans 5");
    assert!(
        lab.sent("run")
            .iter()
            .all(|(_, bytes)| !bytes.contains("@2"))
    );
    assert_eq!(
        (log.numbers("c1"), log.numbers("c2")),
        (vec![0.1; 5], vec![0.2; 5])
    );
}

#[test]
fn each_range_has_its_resolution_and_its_overload() {
    let plants = "[input.a]\nchannel = 1\n[plant.a]\nkind = 'constant'\nvalue = 0.01234\n[input.b]\nchannel = 2\n[plant.b]\nkind = 'constant'\nvalue = -2";
    let overload = "b: 65000 negative overload";
    for (range, count, faults) in [
        ("100mV", 1e-5, overload),
        ("1V", 1e-4, overload),
        ("10V", 1e-3, ""),
    ] {
        let log = Lab::with_rig("5s", &[COUPLER, &format!("range = '{range}'"), plants])
            .simulate("--scans 1");
        assert_near(log.last("a"), 0.01234, count);
        assert_near(log.last("a") / count, (log.last("a") / count).round(), 1e-6);
        assert_eq!(log.texts("faults"), [faults]);
    }
}

#[test]
fn an_output_is_logged_as_it_was_really_sent() {
    let outputs = "[output.a]\nchannel = 'analog1'\ninitial = 1.0\n[output.b]\nchannel = 'analog2'\nunit = '%'\nscale = { from = [0, 100], to = [0, 5] }\ninitial = 33";
    let log = Lab::with_rig("2s", &[COUPLER, outputs]).simulate("--scans 1");
    assert_near(log.last("a"), 563.0 / 51.2 - 10.0, 5e-4);
    assert_near(log.last("b"), (596.0 / 51.2 - 10.0) * 20.0, 5e-3);
}

/// Each regulator integrates an error of 1 V, so its output counts its runs in steps of its sample time.
#[test]
fn a_high_priority_result_goes_out_in_the_same_scan_and_a_low_one_in_the_next() {
    let integrator = |name, priority| {
        format!(
            "[regulator.{name}]\nkind = 'pid'\npriority = '{priority}'\ninput = 'y'\noutput = '{name}'\nsetpoint = 2\ngain = 1\nti = '1s'\nlimits = [0, 99]\n[switch.{name}]\ninitial = 0"
        )
    };
    let lab = Lab::with_rig(
        "1s",
        &[
            "high_every = 2\nlow_every = 3",
            QUICK_COUPLER,
            Y_AND_U,
            &integrator("fast", "high"),
            &integrator("slow", "low"),
        ],
    );
    let log = lab.simulate("--scans 8");
    assert_eq!(
        log.numbers("fast"),
        [3.0, 3.0, 5.0, 5.0, 7.0, 7.0, 9.0, 9.0]
    );
    assert_eq!(
        log.numbers("slow"),
        [0.0, 4.0, 4.0, 4.0, 7.0, 7.0, 7.0, 10.0]
    );

    let again = lab.play("4s", &["at = '500ms', do = 'initialise'"]);
    assert_eq!(
        again.numbers("fast"),
        [3.0, 4.0, 4.0, 6.0],
        "initialising sets both counters to 1"
    );
}

#[test]
fn the_log_has_the_documented_columns() {
    let lab = Lab::new();
    lab.alio("run bath --speed max --for 10s")
        .exits(0)
        .says("scan 0 at 0s  bath 2")
        .says("10 scans, 0 overruns");
    let folder = std::fs::read_dir(lab.path("runs"))
        .unwrap()
        .next()
        .unwrap()
        .unwrap()
        .path();
    assert!(
        folder
            .file_name()
            .unwrap()
            .to_str()
            .unwrap()
            .starts_with("bath-2")
    );
    assert!(
        ["events.csv", "wire.rec", "plot.svg"]
            .iter()
            .all(|file| folder.join(file).is_file())
    );
    let log = lab.table(folder.join("log.csv").to_str().unwrap());
    assert_eq!(
        log.headings.join(","),
        "scan,time,elapsed_s,bath [degC],room [degC],heater [%],stirrer,hold.setpoint [degC],faults"
    );
    let times: Vec<jiff::Timestamp> = log
        .texts("time")
        .iter()
        .map(|time| time.parse().unwrap())
        .collect();
    assert_eq!(
        (
            times[9].duration_since(times[0]).as_secs(),
            log.texts("elapsed_s")[9],
            log.texts("stirrer")[9]
        ),
        (9, "9.000", "1")
    );
}

#[test]
fn a_slow_bath_on_a_110_baud_line_settles_within_a_tenth_of_a_degree() {
    let rig = "range = '1V'
        [input.bath]
        channel = 1
        circuit = { kind = 'bridge', supply = 2.0, series = 3823, balance = 0.3273 }
        sensor = { kind = 'thermistor', part = 'YSI44007' }
        [output]
        heater = { channel = 'analog1', unit = '%', scale = { from = [0, 100], to = [0.0, 9.98] } }
        [regulator]
        hold = { kind = 'pid', input = 'bath', output = 'heater', setpoint = 30, gain = 12, ti = '8min' }
        [plant]
        bath = { kind = 'lag', input = 'heater', ambient = 20, gain = 0.2, time_constant = '10min', dead_time = '20s', noise = 0.005 }";
    let log = Lab::with_rig("10s", &[COUPLER, rig]).simulate("--for 2h");
    log.numbers("bath")[360..]
        .iter()
        .for_each(|bath| assert_near(*bath, 30.0, 0.1));
    assert_near(log.last("heater"), (30.0 - 20.0) / 0.2, 0.5);
}

#[test]
fn the_straight_lines_of_1973_show_their_errors_through_the_whole_chain() {
    let rig = std::fs::read_to_string(project_file("rigs/lund-1973.toml")).unwrap();
    let sweeps = "[plant.room]\nkind = 'lag'\ninitial = 15\nambient = 35\ntime_constant = '1h'\n[plant.boiler]\nkind = 'lag'\nambient = 100\ninitial = 0\ntime_constant = '1h'";
    let lab = Lab::new();
    lab.write(
        "rig.toml",
        format!("{}{sweeps}", &rig[..rig.find("[output.").unwrap()]),
    );
    let log = lab.simulate("--for 6h");
    // Channel n is sampled 2.5 s × (n − 1) + 0.3 s into its scan.
    for (name, [from, to], delay, stated, tolerance) in [
        ("room", [15.0, 35.0], 0.3, 0.06, 0.015),
        ("boiler", [0.0, 100.0], 12.8, 0.22, 0.035),
    ] {
        let error = |(read, time): (f64, f64)| {
            read - (to + (from - to) * f64::exp(-(time + delay) / 3600.0))
        };
        let errors: Vec<f64> = log
            .numbers(name)
            .into_iter()
            .zip(log.numbers("elapsed_s"))
            .map(error)
            .collect();
        assert_near(
            errors.iter().copied().fold(0.0, f64::max),
            stated,
            tolerance,
        );
        assert_near(
            errors.iter().copied().fold(0.0, f64::min),
            -stated,
            tolerance,
        );
    }
}

#[test]
fn plants_are_chained_and_summed_and_their_noise_follows_the_seed() {
    let plants = "[input.y]\nchannel = 1\n[input.n]\nchannel = 2\n[plant]
        source = { kind = 'constant', value = 4 }
        first = { kind = 'lag', input = 'source', time_constant = '20s' }
        second = { kind = 'lag', input = 'first', output = 'y', time_constant = '20s' }
        offset = { kind = 'constant', output = 'y', value = 1 }
        n = { kind = 'constant', value = 0, noise = 0.5 }";
    let lab = Lab::with_rig("1s", &[QUICK_COUPLER, plants]);
    let log = lab.simulate("--scans 2000 --seed 7");
    for (t, y) in log.numbers("elapsed_s").into_iter().zip(log.numbers("y")) {
        assert_near(
            y,
            1.0 + 4.0 * (1.0 - (1.0 + t / 20.0) * (-t / 20.0).exp()),
            0.02,
        );
    }
    assert_near(
        (log.numbers("n").iter().map(|n| n * n).sum::<f64>() / 2000.0).sqrt(),
        0.5,
        0.03,
    );
    assert_eq!(
        lab.simulate("--scans 2000 --seed 7").numbers("n"),
        log.numbers("n")
    );
    assert_ne!(
        lab.simulate("--scans 2000 --seed 8").numbers("n"),
        log.numbers("n")
    );
}

#[test]
fn a_corrected_protocol_changes_the_wire_and_travels_with_the_recording() {
    let lab = Lab::with_rig(
        "5s",
        &[
            "[instrument.coupler]\nprotocol = 'mine.toml'\nport = 'emulated'",
            Y_AND_U,
        ],
    );
    lab.write("mine.toml", "family = 'coupler'\ncommands = { prefix = '#', ending = \"\\r\" }\nreply.ending = \"\\r\"\nscanner = { first_channel = 0, setup_rewinds = false }");
    assert_eq!(lab.simulate("--scans 2").numbers("y"), [1.0, 1.0]);
    assert_eq!(lab.sent("run")[1].1, "#1C?\\r");
    std::fs::remove_file(lab.path("mine.toml")).unwrap();
    lab.alio("replay run/wire.rec --out alone").exits(0);
}
