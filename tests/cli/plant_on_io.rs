//! alio as the plant, for a controller on real wires.

use crate::support::*;

const OVEN: &str = "[input.drive]\nchannel = 1\n\
    [output.probe]\nchannel = 'analog1'\ncircuit = { kind = 'divider', supply = 9.0, series = 5000 }\n\
    sensor = { kind = 'thermistor', part = 'YSI44007' }\nsafe = 90.0\n\
    [plant.oven]\nkind = 'lag'\ninput = 'drive'\noutput = 'probe'\nambient = 25.0\ngain = 5.0\ntime_constant = '10s'\n";
const DRIVE: &str = "[plant.drive]\nkind = 'constant'\nvalue = 5.0";

fn oven() -> Lab {
    Lab::with_rig("1s", &[QUICK_COUPLER, "timeout = '200ms'", OVEN, DRIVE])
}

fn true_temperature(seconds: usize) -> f64 {
    25.0 + 25.0 * (1.0 - (-(seconds as f64) / 10.0).exp())
}

/// The converter's code is offset binary, with 512 steps to 10 V. The card's digits have no A.
fn volts(word: &str) -> f64 {
    let code = word.chars().fold(0, |code, digit| {
        code * 16 + "0123456789BCDEFG".find(digit).unwrap()
    });
    (code as f64 - 512.0) * 10.0 / 512.0
}

fn volts_sent(lab: &Lab, folder: &str) -> Vec<f64> {
    lab.sent(folder)
        .iter()
        .filter_map(|(_, text)| Some(volts(text.strip_prefix("@5N")?)))
        .collect()
}

#[test]
fn the_plant_follows_its_equation_and_the_output_gives_the_thermistors_voltage() {
    let lab = oven();
    let log = lab.simulate("--scans 100");
    for (scan, (truth, shown)) in log
        .numbers("probe.true")
        .into_iter()
        .zip(log.numbers("probe"))
        .enumerate()
    {
        assert_near(truth, true_temperature(scan), 1e-4);
        assert_near(shown, truth, 0.2);
    }
    // By YSI's table, the part has 1801 ohms at 50 °C and 458.2 at 90 °C.
    let sent = volts_sent(&lab, "run");
    assert_near(*sent.last().unwrap(), 9.0 * 458.2 / 5458.2, 0.011);
    assert_near(
        *sent.iter().rfind(|volts| **volts > 1.0).unwrap(),
        9.0 * 1801.0 / 6801.0,
        0.011,
    );
}

/// Type K gives 4.096 mV at 100 °C and 1.000 mV at 25 °C. An attenuator of 1000 to 1 follows the converter.
#[test]
fn an_output_can_be_a_thermocouple_behind_an_attenuator() {
    let output = "[output.tc]\nchannel = 'analog1'\nsensor = { kind = 'thermocouple', type = 'K', cold_junction = 25 }\n\
        scale = { from = [0, 0.009], to = [0, 9] }\ninitial = 100";
    let lab = Lab::with_rig("1s", &[QUICK_COUPLER, output]);
    assert_near(lab.simulate("--scans 1").numbers("tc")[0], 100.0, 0.3);
    assert!(
        volts_sent(&lab, "run")
            .iter()
            .any(|volts| (volts - 3.096).abs() < 0.011)
    );
}

#[test]
fn one_lost_reading_leaves_the_sensor_as_it_should_be_and_many_make_it_safe() {
    let lab = oven();
    let log = lab.play(
        "60s",
        &[
            "at = '4.5s', fault = { kind = 'drop' }",
            "at = '9.5s', fault = { kind = 'lose-request' }",
            "at = '19.5s', fault = { kind = 'open', input = 'drive', for = '20s' }",
        ],
    );
    assert!(log.texts("drive")[5].is_empty() && log.texts("drive")[10].is_empty());
    for (scan, shown) in log.numbers("probe").into_iter().enumerate() {
        assert_near(
            shown,
            if (30..40).contains(&scan) {
                90.0
            } else {
                true_temperature(scan)
            },
            0.4,
        );
    }
    let before_the_outage = lab
        .sent("run/steps")
        .into_iter()
        .filter(|(at, _)| (1.0..29.0).contains(at));
    for (_, text) in before_the_outage {
        assert!(
            !text.contains("COF")
                && text
                    .strip_prefix("@5N")
                    .is_none_or(|word| volts(word) > 2.0),
            "{text}"
        );
    }
}

#[test]
fn faults_loads_and_changes_reach_it_and_survive_a_resume() {
    let lab = Lab::with_rig(
        "1s",
        &[QUICK_COUPLER, &OVEN.replace("'10s'", "'0s'"), DRIVE],
    );
    let log = lab.play("9s", &[
        "at = '1.5s', fault = { kind = 'load', plant = 'oven', amount = 1, for = '3s' }",
        "at = '2.5s', fault = { kind = 'load', plant = 'oven', amount = 2, for = '1s' }",
        "at = '4.5s', change = { plant = 'oven', ambient = 0 }",
        "at = '5.5s', fault = { kind = 'frozen', input = 'probe' }",
        "at = '6.5s', change = { plant = 'oven', ambient = 10 }, fault = { kind = 'short', output = 'probe', for = '1s' }",
    ]);
    assert_eq!(
        log.numbers("probe.true")[1..],
        [50.0, 55.0, 65.0, 55.0, 25.0, 25.0, 35.0, 35.0]
    );
    assert_eq!(log.texts("faults")[7], "probe: sensor shorted");
    lab.alio("run rig.toml --resume run/steps --speed max --scans 2")
        .exits(0);
    let log = lab.table("run/steps/log.csv");
    assert_eq!(log.last("probe.true"), 35.0);
    assert_near(log.last("probe"), 25.0, 0.2);
}

#[test]
fn a_sensor_fault_is_injected_on_a_real_port_too() {
    let mock = Mock::on_tcp(|heard| heard.ends_with('?').then(|| b"01+00000,20\r\n".into()));
    let lab = Lab::with_rig("0s", &[QUICK_COUPLER, "timeout = '30s'", OVEN]);
    lab.write("it.toml", "rig = 'rig.toml'\nduration = '600ms'\nstep = [{ when = { signal = 'probe', value = 25, tolerance = 0.2 }, fault = { kind = 'open', input = 'probe' } }]\n\
        expect = [{ kind = 'wire', sent = '@5N03DE' }]");
    lab.alio(&format!("test it.toml --port {} --out run", mock.port))
        .exits(0)
        .says(" 0 skipped");
    assert_near(volts("03DE"), 9.0, 0.011);
    lab.assert_replays("run/it");
}

#[test]
fn a_plant_that_leads_nowhere_or_has_a_rival_is_refused() {
    for (rig, cause) in [
        (
            OVEN.replace("output = 'probe'", "output = 'prob'"),
            "check its `output`",
        ),
        (
            OVEN.replace("input = 'drive'", "input = 'driv'"),
            "did you mean `drive`?",
        ),
        (
            OVEN.replace("'YSI44007'", "'YSI44007', line = [15, 35]"),
            "no line",
        ),
        (OVEN.replace("circuit =", "# circuit ="), "add the circuit"),
        (
            format!(
                "{OVEN}[regulator.hold]\nkind = 'on-off'\ninput = 'drive'\noutput = 'probe'\nsetpoint = 1"
            ),
            "already drives",
        ),
    ] {
        Lab::with_rig("1s", &[QUICK_COUPLER, &rig])
            .alio("check rig.toml")
            .exits(2)
            .says(cause);
    }
}

#[test]
fn a_fault_between_two_scans_fails_a_test_and_one_that_ends_in_an_outage_is_over() {
    let lab = oven();
    for fault in [
        "kind = 'open', output = 'probe'",
        "kind = 'load', plant = 'oven', amount = 9",
    ] {
        lab.write("it.toml", format!("rig = 'rig.toml'\nduration = '5s'\nstep = [{{ at = '1.3s', fault = {{ {fault}, for = '10ms' }} }}]\nexpect = [{{ kind = 'never', fault = 'probe' }}]"));
        lab.alio("test it.toml").exits(1).says("it had no effect");
    }
    let run = "run rig.toml --speed max --scans 2 --out run --fault kind='open',output='probe'";
    lab.alio(run).exits(0);
    lab.alio(&format!("{run},for='1s' --resume")).exits(0);
    assert_eq!(lab.table("run/log.csv").gaps("probe"), [0, 1]);
}
