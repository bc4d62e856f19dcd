//! The expected values are from YSI's resistance tables, IEC 60751 and NIST Monograph 175.

use proptest::prelude::*;

use super::*;
use crate::testing::{assert_near, table};

const YSI44007: [(f64, f64); 15] = [
    (0.0, 16330.0),
    (15.0, 7857.0),
    (17.0, 7162.0),
    (19.0, 6536.0),
    (20.0, 6247.0),
    (21.0, 5972.0),
    (23.0, 5462.0),
    (25.0, 5000.0),
    (27.0, 4583.0),
    (30.0, 4029.0),
    (31.0, 3861.0),
    (33.0, 3549.0),
    (35.0, 3266.0),
    (50.0, 1801.0),
    (100.0, 339.6),
];

/// °C, and the ohms of T1 and T2.
const YSI44018: [(f64, f64, f64); 7] = [
    (0.0, 19600.0, 94980.0),
    (10.0, 11940.0, 58750.0),
    (30.0, 4836.0, 24270.0),
    (50.0, 2162.0, 10970.0),
    (70.0, 1051.0, 5359.0),
    (90.0, 549.1, 2799.0),
    (100.0, 407.1, 2069.0),
];

const BRIDGE: &str =
    "circuit = { kind = 'bridge', supply = 2.0, series = 3823, balance = 0.3273 }\n";
const NETWORK: &str = "circuit = { kind = 'ysi44018', supply = 1.0 }\n";

fn try_conversion(toml: &str) -> Result<Conversion> {
    Conversion::read(&table(toml), &mut Files::from_text("test.toml", ""))
}

fn conversion(circuit: &str, sensor: &str) -> Conversion {
    try_conversion(&format!("{circuit}sensor = {{ {sensor} }}"))
        .unwrap_or_else(|error| panic!("{error}"))
}

/// The lowest and the highest error when the real sensor is read, every tenth of a degree.
fn errors(conversion: &Conversion, [low, high]: [u32; 2]) -> (f64, f64) {
    let error = |celsius: f64| {
        conversion
            .convert(conversion.present(celsius, None), None)
            .unwrap()
            - celsius
    };
    (low * 10..=high * 10)
        .map(|tenths| error(f64::from(tenths) / 10.0))
        .fold((0.0, 0.0), |(min, max), e| (e.min(min), e.max(max)))
}

#[test]
fn the_44007_in_its_bridge_is_within_30_millidegrees_of_the_table() {
    let exact = conversion(BRIDGE, "kind = 'thermistor', part = 'YSI44007'");
    for (celsius, ohms) in YSI44007 {
        assert_near(
            exact
                .convert(2.0 * (3823.0 / (3823.0 + ohms) - 0.3273), None)
                .unwrap(),
            celsius,
            0.03,
        );
    }
}

#[test]
fn the_44018_in_its_network_is_within_30_millidegrees_of_the_table() {
    let exact = conversion(NETWORK, "kind = 'thermistor', part = 'YSI44018'");
    for (celsius, t1, t2) in YSI44018 {
        let parallel = t2 * (6250.0 + t1) / (t2 + 6250.0 + t1);
        assert_near(
            exact.convert(parallel / (3200.0 + parallel), None).unwrap(),
            celsius,
            0.03,
        );
    }
}

#[test]
fn the_other_ysi_parts_match_their_tables() {
    for (part, rows) in [
        (
            Thermistor::YSI44004,
            [(0.0, 7355.0), (25.0, 2252.0), (100.0, 152.8)],
        ),
        (
            Thermistor::YSI44006,
            [(0.0, 29490.0), (25.0, 10000.0), (100.0, 816.8)],
        ),
    ] {
        rows.into_iter()
            .for_each(|(celsius, ohms)| assert_near(part.celsius(ohms).unwrap(), celsius, 0.04));
    }
}

#[test]
fn the_straight_lines_of_1973_have_the_errors_that_the_report_states() {
    let (low, high) = errors(
        &conversion(
            BRIDGE,
            "kind = 'thermistor', part = 'YSI44007', line = [15, 35]",
        ),
        [15, 35],
    );
    assert_near(low, -0.06, 0.01);
    assert_near(high, 0.06, 0.01);

    let line = "kind = 'thermistor', part = 'YSI44018', line = { from = [0.86507, 0.33024], to = [0, 100] }";
    let (low, high) = errors(&conversion(NETWORK, line), [0, 100]);
    assert_near(low, -0.22, 0.02);
    assert_near(high, 0.22, 0.02);
}

#[test]
fn the_beta_model_follows_its_formula() {
    let ohms = 10_000.0 * (3950.0 * (1.0 / 333.15 - 1.0 / 298.15_f64)).exp();
    assert_near(
        conversion("", "kind = 'thermistor', beta = 3950, r25 = 10000")
            .convert(ohms, None)
            .unwrap(),
        60.0,
        1e-9,
    );
}

#[test]
fn platinum_matches_iec_60751() {
    let pt100 = conversion("", "kind = 'pt100'");
    for (celsius, ohms) in [
        (-200.0, 18.520),
        (-100.0, 60.256),
        (0.0, 100.0),
        (25.0, 109.735),
        (400.0, 247.092),
        (800.0, 375.704),
    ] {
        assert_near(pt100.present(celsius, None), ohms, 0.0005);
        assert_near(pt100.convert(ohms, None).unwrap(), celsius, 0.002);
    }
}

#[test]
fn thermocouples_match_its_90() {
    use Thermocouple::{J, K, T};
    let rows = [
        (J, -200.0, -7.890),
        (J, 100.0, 5.269),
        (J, 800.0, 45.494),
        (J, 1200.0, 69.553),
        (K, -200.0, -5.891),
        (K, 100.0, 4.096),
        (K, 800.0, 33.275),
        (K, 1372.0, 54.886),
        (T, -200.0, -5.603),
        (T, 100.0, 4.279),
        (T, 400.0, 20.872),
    ];
    for (kind, celsius, millivolts) in rows {
        assert_near(kind.volts(celsius) * 1e3, millivolts, 0.0005);
        assert_near(kind.celsius(millivolts / 1e3, 0.0).unwrap(), celsius, 0.035);
    }
    // 300 °C is 12.209 mV and 25 °C is 1.000 mV. Adding 25 °C as a temperature would give 300.8.
    assert_near(K.celsius(11.209e-3, 25.0).unwrap(), 300.0, 0.03);
}

#[test]
fn a_current_loop_is_scaled_and_its_failures_are_faults() {
    let transmitter = conversion(
        "circuit = { kind = 'shunt', ohms = 250 }\n",
        "kind = 'linear', from = [4, 20], to = [0, 100]",
    );
    assert_eq!(transmitter.convert(3.0, None), Ok(50.0));
    assert_eq!(
        transmitter
            .convert(transmitter.present_broken(true), None)
            .unwrap_err()
            .cause(),
        "current loop open"
    );
    assert!(transmitter.convert(5.3, None).is_err());
}

#[test]
fn a_table_is_interpolated_and_never_extrapolated() {
    let level = conversion("", "kind = 'table', points = [[0, 5], [10, 3], [30, 2]]");
    assert_eq!(
        [4.0, 2.5].map(|volts| level.convert(volts, None)),
        [Ok(5.0), Ok(20.0)]
    );
    assert_eq!(
        [5.1, 1.9].map(|volts| level.convert(volts, None)),
        [Err(Fault::BELOW_RANGE), Err(Fault::ABOVE_RANGE)]
    );
    let error =
        try_conversion("sensor = { kind = 'table', points = [[0, 1], [10, 3], [20, 2], [30, 4]] }")
            .unwrap_err();
    assert!(
        error
            .message()
            .contains("turns back or repeats at the row 20, 2"),
        "{error}"
    );
}

#[test]
fn open_shorted_and_out_of_range_are_named_faults_even_on_a_straight_line() {
    for line in ["", ", line = [15, 35]"] {
        let bath = conversion(
            BRIDGE,
            &format!("kind = 'thermistor', part = 'YSI44007', range = [10, 40]{line}"),
        );
        let read = |raw| bath.convert(raw, None);
        // One count of error must not turn a broken sensor into something else.
        assert_eq!(read(bath.present_broken(true) + 1e-4), Err(Fault::OPEN));
        assert_eq!(read(bath.present_broken(false) - 1e-4), Err(Fault::SHORTED));
        assert_eq!(read(bath.present(9.0, None)), Err(Fault::BELOW_RANGE));
        assert_eq!(read(bath.present(41.0, None)), Err(Fault::ABOVE_RANGE));
    }
}

proptest! {
    #![proptest_config(crate::testing::seeded())]
    #[test]
    fn every_conversion_runs_backwards_and_gives_no_nan(celsius in -39.0..104.0, raw: f64) {
        let calibrated = "calibration = { from = [0, 100], to = [0.3, 99.8] }\ncircuit = { kind = 'divider', supply = 5, series = 1e3, sensor_high = true }\n";
        for (conversion, junction) in [
            (conversion(BRIDGE, "kind = 'thermistor', a = 1.0e-3, b = 2.6e-4, c = -2e-8"), None),
            (conversion(NETWORK, "kind = 'thermistor', part = 'YSI44018'"), None),
            (conversion(calibrated, "kind = 'pt1000'"), None),
            (conversion("", "kind = 'thermocouple', type = 'K'"), Some(23.0)),
        ] {
            assert_near(conversion.convert(conversion.present(celsius, junction), junction).unwrap(), celsius, 1e-6);
            prop_assert!(conversion.convert(raw, junction).map_or(true, f64::is_finite));
        }
    }
}
