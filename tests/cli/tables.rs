//! Other programs' tables, through each command that reads one.

use serde_json::Value;

use crate::support::*;

/// Beta 3950 and 10 kohm at 25 °C.
fn thermistor(header: &str, row: impl Fn(f64, f64) -> String) -> String {
    let ohms = |celsius: f64| 1e4 * (3950.0 * (1.0 / (celsius + 273.15) - 1.0 / 298.15)).exp();
    let rows = [0.0, 10.0, 25.0, 40.0, 60.0, 85.0].map(|celsius| row(celsius, ohms(celsius)));
    format!("{header}\n{}\n", rows.join("\n"))
}

/// What a rig with this input makes of a reading.
fn measure(lab: &Lab, input: &str, reading: f64) -> (f64, String) {
    let instrument = "[instrument.a]\nprotocol = 'lines'\nport = 'emulated'";
    lab.write(
        "rig.toml",
        format!("[scan]\nperiod = '1s'\n{instrument}\n[input.t]\nchannel = 1\n{input}"),
    );
    lab.write("capture", format!("0\n{reading}\n"));
    let ran = lab.alio("decode lines capture --rig rig.toml").exits(0);
    (Table::parse(&ran.out).cells("t")[1].unwrap(), ran.err)
}

#[test]
fn calibrate_and_a_rig_read_a_thermistors_table_alike() {
    let tables = [
        thermistor("Temp (deg F),R (k Ohm)", |t, r| {
            format!("{},{}", t * 1.8 + 32.0, r / 1e3)
        }),
        thermistor("T (ITS-90),NTC 10k", |t, r| format!("{t},{r}")),
        thermistor("temp_fahr,10 kOhm thermistor (4-wire)", |t, r| {
            format!("{},{r}", t * 1.8 + 32.0)
        }),
        thermistor("Bath set (C),SPRT (C),u(R) (ohm),R1_kohm", |t, r| {
            format!("{},{t},{},{}", t + 1.0, r / 90.0, r / 1e3)
        }),
        thermistor("T (C),Minimum,Nominal,Maximum", |t, r| {
            format!("{t},{},{r},{}", r * 0.9, r * 1.1)
        }),
        thermistor("Ohms,Kelvin", |t, r| format!("{r},{}", t + 273.15)),
        thermistor("tempF,resistanceKOhm", |t, r| {
            format!("{},{}", t * 1.8 + 32.0, r / 1e3)
        }),
        thermistor("T/K,R/MΩ", |t, r| format!("{},{}", t + 273.15, r / 1e6)),
        thermistor("Temperature,Resistance\n°F,kiloohm", |t, r| {
            format!("{},{}", t * 1.8 + 32.0, r / 1e3)
        }),
        thermistor(
            "No.,T (C),Rmin (ohm),Rnom (ohm),Rmax (ohm),Tol (%)",
            |t, r| format!("{},{t},{},{r},{},5", t + 1.0, r * 0.95, r * 1.05),
        ),
        thermistor("t_c,r_min_kohm,r_typ_kohm", |t, r| {
            format!("{t},{},{}", r * 0.95e-3, r / 1e3)
        }),
        "T (C),R (ohm),T (C),R (ohm)\n0,33620.6,25,10000\n10,20174.6,85,1086.7\n".into(),
    ];
    let lab = Lab::new();
    for table in tables {
        lab.write("points.csv", &table);
        let ran = lab
            .alio("calibrate points.csv --model beta --json")
            .exits(0);
        let fit: Value = serde_json::from_str(&ran.out).unwrap();
        assert_near(fit["beta"].as_f64().unwrap(), 3950.0, 1.0);
        assert_near(fit["r25"].as_f64().unwrap(), 1e4, 2.0);
        assert!(
            ran.err.lines().count() == 1 && ran.err.contains("reading from"),
            "{} for {table}",
            ran.err
        );
        let (celsius, messages) = measure(
            &lab,
            "sensor = { kind = 'thermistor', file = 'points.csv' }",
            2486.2,
        );
        assert_near(celsius, 60.0, 0.01);
        assert_has(&messages, ran.err.trim());
    }
}

#[test]
fn a_doubtful_unit_is_an_error_or_a_warning_that_names_its_option() {
    let lab = Lab::new();
    for (table, code, option) in [
        (
            thermistor("T (C),R/R25", |t, r| format!("{t},{}", r / 1e4)),
            2,
            "--reading-unit 10kohm",
        ),
        (
            thermistor("T (C),R (kOmh)", |t, r| format!("{t},{}", r / 1e3)),
            2,
            "--reading-unit kohm",
        ),
        (
            thermistor("", |t, r| format!("{t},{}", r / 1e3)),
            0,
            "--reading-unit kohm",
        ),
        (
            thermistor("", |t, r| format!("{},{r}", t + 273.15)),
            0,
            "--reference-unit K",
        ),
    ] {
        lab.write("points.csv", table);
        let (name, unit) = option.split_once(' ').unwrap();
        lab.alio("calibrate points.csv --model beta")
            .exits(code)
            .says(name);
        let settled = lab
            .alio(&format!("calibrate points.csv --model beta {option}"))
            .exits(0);
        assert!(
            settled.out.contains("beta = 3950, r25 = 10000") && !settled.err.contains("warning")
        );
        let sensor = format!(
            "sensor = {{ kind = 'thermistor', file = 'points.csv', {} = '{unit}' }}",
            name[2..].replace('-', "_")
        );
        assert_near(measure(&lab, &sensor, 1e4).0, 25.0, 1e-3);
    }
}

#[test]
fn a_lake_shore_curve_is_read_in_its_data_format_and_the_inputs_unit() {
    let lab = Lab::new();
    let curve = |format: u32, count: u32| {
        format!(
            "Sensor Model: X\nData Format:  {format}  (any)\nNumber of Breakpoints:  {count}\n\nNo.   Units      Temperature (K)\n\n  1  2.0  300\n  2  3.0  200\n  3  4.0  4\n"
        )
    };
    for (format, unit, reading, expected) in [
        (2, "K", 2.5, 250.0),
        (2, "degC", 3.0, -73.15),
        (4, "K", 1000.0, 200.0),
    ] {
        lab.write("curve.340", curve(format, 3));
        let input = format!("unit = '{unit}'\nsensor = {{ kind = 'table', file = 'curve.340' }}");
        assert_near(measure(&lab, &input, reading).0, expected, 1e-6);
    }
    // Between its points, a curve in log ohms is straight in the logarithm.
    assert_near(
        measure(
            &lab,
            "sensor = { kind = 'table', file = 'curve.340' }",
            10f64.powf(2.5),
        )
        .0,
        250.0,
        1e-6,
    );
    for (damaged, cause) in [
        (curve(2, 4), "says that it has 4 rows"),
        (curve(7, 3), "data format 7"),
    ] {
        lab.write("curve.340", damaged);
        lab.alio("check rig.toml").exits(2).says(cause);
    }
}

#[test]
fn a_table_whose_reading_is_a_temperature_keeps_its_order() {
    let lab = Lab::new();
    lab.write("flow.csv", "Flow (l/min),dT (K)\n0,0\n100,10\n");
    assert_eq!(
        measure(&lab, "sensor = { kind = 'table', file = 'flow.csv' }", 5.0).0,
        50.0
    );
}

#[test]
fn a_table_in_millivolts_is_fitted_to_a_channel_in_volts() {
    let input = "[input.t]\nchannel = 1\nsensor = { kind = 'table', file = 'emf.csv' }";
    let lab = Lab::with_rig("1s", &[QUICK_COUPLER, input]);
    lab.write("emf.csv", "t_c,emf_mv\n0,0\n1000,40\n");
    let log = lab
        .alio_reading("decode hp-coupler --rig rig.toml", b"01+01000,00\r\n")
        .exits(0)
        .out;
    assert_near(Table::parse(&log).numbers("t")[0], 250.0, 1e-6);
    lab.write("emf.csv", "t_c,r_ohm\n0,100\n100,138.5\n");
    lab.alio("check rig.toml")
        .exits(2)
        .says("this sensor's table is in ohm, but it is given V");
}

#[test]
fn a_table_in_fahrenheit_is_fitted_to_a_channel_in_celsius() {
    for (heading, key) in [
        ("reading [degF]", ""),
        ("reading", ", reading_unit = 'degF'"),
    ] {
        let input = format!(
            "[input.t]\nchannel = 'T1'\nsensor = {{ kind = 'table', file = 'it.csv'{key} }}"
        );
        let lab = Lab::with_rig(
            "1s",
            &[
                "[instrument.board]\nprotocol = 'tclab'\nport = 'emulated'",
                &input,
            ],
        );
        lab.write("it.csv", format!("true [degC],{heading}\n1,32\n101,212\n"));
        let ran = lab.alio_reading("decode tclab --rig rig.toml", b"T1\n2.000\r\n");
        assert_near(Table::parse(&ran.exits(0).out).numbers("t")[0], 3.0, 1e-6);
    }
}

#[test]
fn tune_takes_a_step_that_is_on_in_row_1_of_a_file_with_no_times() {
    let lab = Lab::new();
    let row = |row: u32| {
        format!(
            "40,{:.4}\n",
            25.0 + 15.0 * (1.0 - (-(f64::from(row) * 60.0 - 90.0).max(0.0) / 600.0).exp())
        )
    };
    lab.write(
        "step.csv",
        format!("u (%),y (C)\n{}", (0..40).map(row).collect::<String>()),
    );
    let tune = |options: &str| {
        lab.alio(&format!(
            "tune step.csv --input u --output y --json {options}"
        ))
    };
    tune("").exits(2).says("--period");
    tune("--period 1min").exits(2).says("--input-before");
    let ran = tune("--period 1min --input-before 10").exits(0);
    assert_eq!(
        ran.err,
        "note: step.csv: rows 60 s apart; input from `u` in %; output from `y` in C\n"
    );
    let fit: Value = serde_json::from_str(&ran.out).unwrap();
    for (key, expected) in [
        ("gain", 0.5),
        ("time_constant_s", 600.0),
        ("dead_time_s", 90.0),
        ("ambient", 20.0),
    ] {
        assert_near(fit[key].as_f64().unwrap(), expected, expected * 1e-3);
    }
    let rules = fit["settings"].as_array().unwrap();
    let pi = rules
        .iter()
        .find(|rule| rule["rule"] == "Ziegler-Nichols step PI")
        .unwrap();
    assert_near(pi["ti_s"].as_f64().unwrap(), 90.0 / 0.3, 0.5);
}

#[test]
fn decode_takes_its_times_from_a_terminals_stamps() {
    let lab = Lab::with_rig("1s", &[QUICK_COUPLER, "[input.y]\nchannel = 1"]);
    let banner = "=~=~=~=~=~= PuTTY log 2026.03.14 09:00:00 =~=~=~=~=~=\r\n";
    for (first, second, times) in [
        (
            "[2026-03-14 23:59:00.125] ",
            "[2026-03-15 00:00:30.625] ",
            ["2026-03-14T23:59:00.125", "2026-03-15T00:00:30.625"],
        ),
        ("23:59:00.125 -> ", "00:00:30.625 -> ", ["", ""]),
    ] {
        lab.write(
            "capture",
            format!("{banner}{first}01+01234,20\r\n{second}01+02000,20\r\n"),
        );
        let log = Table::parse(
            &lab.alio("decode hp-coupler capture --rig rig.toml")
                .exits(0)
                .out,
        );
        assert_eq!(
            (log.numbers("y"), log.numbers("elapsed_s")),
            (vec![1.234, 2.0], vec![0.0, 90.5])
        );
        assert_eq!(log.texts("time"), times);
        let replies = Table::parse(&lab.alio("decode hp-coupler capture").exits(0).out);
        assert_has(second, replies.texts("time")[1]);
    }
    lab.write(
        "capture",
        "[03/04/2026 09:00:00] 01+01234,20\n[03/06/2026 09:00:00] 01+02000,20\n",
    );
    lab.alio("decode hp-coupler capture --rig rig.toml")
        .exits(2)
        .says("--date-order");
    let log = Table::parse(
        &lab.alio("decode hp-coupler capture --rig rig.toml --date-order mdy")
            .exits(0)
            .out,
    );
    assert_eq!(log.numbers("elapsed_s"), [0.0, 172_800.0]);
}

#[test]
fn decode_fails_if_nothing_matches() {
    let lab = Lab::new();
    lab.write("capture", "hello there\n".repeat(20));
    for protocol in ["hp-coupler", "lines", "keysight-34970a", "modbus", "neslab"] {
        lab.alio(&format!("decode {protocol} capture"))
            .exits(2)
            .says("nothing in capture matches");
    }
}

#[test]
fn a_program_says_where_its_inputs_come_from() {
    let lab = Lab::new();
    lab.write("permit.ps2", "LE DOOR\nUEC STOP\nTA PERMIT\n");
    lab.write(
        "inputs.csv",
        "STOP,DOOR\nFALSE,TRUE\n#pressed\non,on\n9.9E37,1\n",
    );
    let ran = lab
        .alio("program run permit.ps2 inputs.csv")
        .exits(0)
        .says("DOOR from column 2")
        .says("inputs.csv:5: fault");
    assert_eq!(ran.out, "PERMIT\n1\n0\n0\n");
}
