use serde_json::Value;

use crate::support::*;

const PLANT: &str = "[input.y]\nchannel = 1\nunit = 'degC'\n[output.u]\nchannel = 'analog1'\nunit = '%'\nscale = { from = [0, 100], to = [0, 9.98] }
    [plant.y]\nkind = 'lag'\ninput = 'u'\nambient = 2\ngain = 0.1\ntime_constant = '120s'\ndead_time = '15s'\nnoise = 0.005\n[regulator.r]\ninput = 'y'\noutput = 'u'";

fn tuned(lab: &Lab, arguments: &str) -> Value {
    serde_json::from_str(&lab.alio(&format!("tune {arguments} --json")).exits(0).out).unwrap()
}

#[track_caller]
fn assert_model(found: &Value, [gain, time_constant, dead_time]: [f64; 3]) {
    assert_near(found["gain"].as_f64().unwrap(), gain, 0.02 * gain.abs());
    assert_near(
        found["time_constant_s"].as_f64().unwrap(),
        time_constant,
        0.02 * time_constant,
    );
    assert_near(found["dead_time_s"].as_f64().unwrap(), dead_time, 0.5);
}

/// The closed form for a step from 10 to 30 at 50 s, at uneven times of which some repeat.
fn step_response(gain: f64, rows: u32) -> String {
    let row = |row: u32| {
        let time = f64::from(row / 2 * 2) + if row % 8 == 3 { 0.7 } else { 0.0 };
        format!(
            "{time},{},{:.4}\n",
            if time >= 50.0 { 30 } else { 10 },
            5.0 + 20.0 * gain * (1.0 - (-(time - 58.0).max(0.0) / 80.0).exp())
        )
    };
    (0..rows).map(row).collect()
}

#[test]
fn excite_tune_run_with_the_proposed_settings_and_settle() {
    let lab = Lab::with_rig(
        "1s",
        &[
            QUICK_COUPLER,
            PLANT,
            "kind = 'prbs'\nlevels = [20, 60]\nhold = '40s'",
        ],
    );
    lab.simulate("--for 15min");
    assert_model(
        &tuned(&lab, "run/log.csv --input u --output y"),
        [0.1, 120.0, 15.0],
    );

    let report = lab
        .alio("tune run --input u --output y")
        .exits(0)
        .says("variance explained")
        .out;
    assert_has(&lab.read("tune.svg"), "model");
    let pasted = &report[report.find("# Recommended").unwrap()..];
    let (settings, plant) = pasted.split_at(pasted.find("[plant.").unwrap());
    let real = format!(
        "[scan]\nperiod = '1s'\n{QUICK_COUPLER}{PLANT}\nkind = 'pid'\nsetpoint = 7\n{settings}"
    );
    let fitted = real[..real.find("[plant.y]").unwrap()].to_owned()
        + &real[real.find("[regulator.r]").unwrap()..]
        + plant;
    for rig in [real, fitted] {
        lab.write("rig.toml", rig);
        let y = lab.simulate("--for 15min").numbers("y");
        assert!(y.iter().all(|y| *y < 7.3) && y[600..].iter().all(|y| (y - 7.0).abs() < 0.05));
    }
}

#[test]
fn a_foreign_file_gives_its_model_and_the_rules_their_settings() {
    let lab = Lab::new();
    lab.write("plain.csv", step_response(0.5, 500));
    let found = tuned(&lab, "plain.csv --input 2 --output 3");
    assert_model(&found, [0.5, 80.0, 8.0]);
    let rule = |name: &str| {
        found["settings"]
            .as_array()
            .unwrap()
            .iter()
            .find(|rule| rule["rule"] == name)
            .unwrap()
            .clone()
    };
    let (simc, pid) = (rule("SIMC PI"), rule("Ziegler-Nichols step PID"));
    for (value, expected) in [
        (&simc["gain"], 80.0 / (0.5 * 16.0)),
        (&simc["ti_s"], 64.0),
        (&pid["gain"], 1.2 / 0.05),
        (&pid["ti_s"], 16.0),
        (&pid["td_s"], 4.0),
    ] {
        assert_near(value.as_f64().unwrap(), expected, 0.01 * expected);
    }
    let sheet = format!(
        "Test 7\r\n\r\nZeit (s);Ventil (%);Temperatur (°C)\r\n{}",
        step_response(-0.5, 500).replace(',', ";").replace('.', ",")
    );
    lab.write("sheet.csv", encoding_rs::WINDOWS_1252.encode(&sheet).0);
    assert_model(
        &tuned(&lab, "sheet.csv --input ventil --output TEMPERATUR"),
        [-0.5, 80.0, 8.0],
    );
    lab.alio("tune sheet.csv --input 2 --output 3")
        .exits(0)
        .says("action = \"direct\"")
        .says("°C per %");
}

#[test]
fn a_relay_experiment_gives_the_ultimate_gain_and_period() {
    let lab = Lab::with_rig(
        "250ms",
        &[
            QUICK_COUPLER,
            &PLANT.replace("noise = 0.005", ""),
            "kind = 'relay'\nsetpoint = 6\nlevels = [20, 60]",
        ],
    );
    lab.simulate("--for 15min");
    let found = tuned(&lab, "run --input u --output y");
    // ωL + atan ωT = π at ω = 0.10977 per second, where the gain is 0.1 / √(1 + (ωT)²).
    assert_near(found["ultimate_gain"].as_f64().unwrap(), 132.1, 5.0);
    assert_near(found["ultimate_period_s"].as_f64().unwrap(), 57.2, 2.0);
}

#[test]
fn too_little_excitation_is_refused() {
    let (lab, mut random) = (Lab::new(), fastrand::Rng::with_seed(1));
    let constant: String = (0..200)
        .map(|time| format!("{time},50,{}\n", 20.0 + f64::from(time) / 100.0))
        .collect();
    let noise: String = (0..200)
        .map(|time| format!("{time},{},{}\n", time / 100, random.f64()))
        .collect();
    for (data, cause) in [
        (constant, "never changes"),
        (noise, "does not follow"),
        (step_response(0.5, 75), "too soon"),
        (step_response(0.0, 200), "does not follow"),
    ] {
        lab.write("data.csv", data);
        lab.alio("tune data.csv --input 2 --output 3")
            .exits(2)
            .says("too little excitation")
            .says(cause);
    }
}

#[test]
fn a_long_log_can_have_its_readings_in_every_other_row() {
    for parity in 0..2 {
        let row = |second: u32| {
            let since_arrival = (f64::from(second) - 120.0).max(0.0);
            let y = 5.0 + 10.0 * (1.0 - (-since_arrival / 300.0).exp());
            let cell = if second % 2 == parity {
                format!("{y:.4}")
            } else {
                String::new()
            };
            format!("{second},{},{cell}\n", if second >= 100 { 30 } else { 10 })
        };
        let lab = Lab::new();
        lab.write(
            "it.csv",
            format!("time [s],u,y\n{}", (0..3000).map(row).collect::<String>()),
        );
        assert_model(
            &tuned(&lab, "it.csv --input u --output y"),
            [0.5, 300.0, 20.0],
        );
    }
}

#[test]
fn a_long_log_can_have_a_pulsed_input_that_is_read_at_one_point_of_its_cycle() {
    let input = |second: i32| {
        if second.rem_euclid(10) < 3 + 4 * i32::from(second >= 2000) {
            100.0
        } else {
            0.0
        }
    };
    let (mut y, mut log) = (20.0, String::from("time [s],u,y\n"));
    for second in -4000..20_000 {
        let cell = if second % 10 == 8 {
            format!("{y:.4}")
        } else {
            String::new()
        };
        if second >= 0 {
            log += &format!("{second},{},{cell}\n", input(second));
        }
        y += (5.0 + 0.5 * input(second - 20) - y) * (1.0 - (-1.0_f64 / 300.0).exp());
    }
    let lab = Lab::new();
    lab.write("it.csv", log);
    let found = tuned(&lab, "it.csv --input u --output y");
    assert_near(found["gain"].as_f64().unwrap(), 0.5, 0.01);
    assert_near(found["time_constant_s"].as_f64().unwrap(), 300.0, 10.0);
    // Within one cycle, such readings hardly show the dead time.
    assert_near(found["dead_time_s"].as_f64().unwrap(), 20.0, 10.0);
}
