//! Sketches and balances that print unasked.

use super::{SeenActions, Speech, protocol, run};

const TALKER: &str = "scan.period = '0s'\ninstrument.it = { protocol = 'lines', port = 'emulated', timeout = '2s' }\n\
                      input.x.channel = 1\n";

fn values(seen: &SeenActions) -> Vec<(f64, f64)> {
    seen.rows
        .iter()
        .filter_map(|(seconds, cells)| Some((*seconds, cells[0]?)))
        .collect()
}

#[test]
fn a_talkers_rows_are_timed_by_their_lines_and_an_outage_splices_none() {
    let lines = vec![
        (0, "0\n"),
        (1000, "1\n"),
        (1500, "2\n"),
        (2000, "2"),
        (6000, "21.5\n"),
        (7000, "22\n"),
    ];
    assert_eq!(
        values(&run(TALKER, 8, lines, |_, _| Vec::new())),
        [(0.0, 1.0), (0.5, 2.0), (6.0, 22.0)]
    );
}

#[test]
fn a_talker_that_prints_only_comments_times_out() {
    let lines = [(0, "0\n"), (100, "1\n")]
        .into_iter()
        .chain((1..100).map(|n| (n * 300, "# no sensor\n")));
    let seen = run(TALKER, 7, lines.collect(), |_, _| Vec::new());
    assert_eq!(
        seen.rows[1..4],
        [(2.0, vec![None]), (4.0, vec![None]), (6.0, vec![None])]
    );
}

/// The lines come 100 ms apart, after one that is dropped as the first.
fn listen(protocol: &str, inputs: &str, lines: &[&'static str]) -> SeenActions {
    let rig = format!(
        "scan.period = '0s'\ninstrument.it = {{ protocol = {protocol}, port = 'emulated' }}\n[input]\n{inputs}"
    );
    let timed = (1..)
        .zip(lines)
        .flat_map(|(n, line)| [(n * 100, *line), (n * 100, "\r\n")]);
    hear(&rig, 2, [(0, "\r\n")].into_iter().chain(timed).collect())
}

/// Without the last row, which is the timeout after the last line.
fn hear(rig: &str, seconds: u64, lines: Speech) -> SeenActions {
    let mut seen = run(rig, seconds, lines, |_, _| Vec::new());
    assert!(seen.rows.pop().unwrap().1[0].is_none());
    seen
}

const BY_PLACE: &str = "t.channel = 1\nh.channel = 2";
const BY_LABEL: &str = "t.channel = 'air'\nh.channel = 'rh'";

#[test]
fn values_follow_their_labels_and_one_that_changes_is_a_fault() {
    for inputs in [BY_PLACE, BY_LABEL] {
        let seen = listen(
            "'lines'",
            inputs,
            &[
                "air:21.5,rh:48",
                "rh:49,air:21.6",
                "air:21.7,lux:300",
                "air: 21.8, rh: 50",
            ],
        );
        assert_eq!(seen.column(0), [21.5, 21.6, 21.7, 21.8].map(Some));
        assert_eq!(seen.column(1), [Some(48.0), Some(49.0), None, Some(50.0)]);
    }
}

#[test]
fn labels_on_lines_of_their_own_make_one_row_and_a_missing_one_empties_one_cell() {
    let lines = [
        "air:21.5", "lux:300", "rh:48", "air:21.6", "Error: 3", "air:21.7", "rh:nan",
    ];
    let seen = listen("'lines'", BY_LABEL, &lines);
    assert_eq!(seen.column(0), [21.5, 21.6, 21.7].map(Some));
    assert_eq!(seen.column(1), [Some(48.0), None, None]);
    seen.tells("it reports Error: 3");
}

#[test]
fn neither_a_message_nor_another_label_is_taken_for_the_first_channel() {
    let cases: [(&[&str], &[f64]); 4] = [
        (&["Error: 3", "Error: 3", "Error: 3", "21.5"], &[21.5]),
        (
            &["21.5", "Sensor failed: 2", "code: 7", "DHT error 3", "21.6"],
            &[21.5, 21.6],
        ),
        (
            &["Version: 2", "air:21.4", "air:21.5", "rh:48", "air:21.6"],
            &[21.5, 21.6],
        ),
        (&["rh:48", "air:21.5", "rh:48", "air:21.5"], &[]),
    ];
    for (lines, expected) in cases {
        let found = listen("'lines'", "t.channel = 1", lines).column(0);
        assert_eq!(found.len(), lines.len());
        assert_eq!(
            found.into_iter().flatten().collect::<Vec<_>>(),
            expected,
            "{lines:?}"
        );
    }
}

#[test]
fn a_word_in_place_of_a_number_empties_its_own_cell() {
    let seen = listen(
        "'lines'",
        BY_PLACE,
        &["21.5,nan", "21.6,ovf", "-inf,48", "NaN,49"],
    );
    assert_eq!(seen.column(0), [Some(21.5), Some(21.6), None, None]);
    assert_eq!(seen.column(1), [None, None, Some(48.0), Some(49.0)]);
}

#[test]
fn a_gap_spoils_a_line_sooner_within_a_number_than_between_two() {
    let rig = format!("{TALKER}input.y.channel = 2");
    let lines = vec![
        (0, "\n"),
        (100, "21.5,"),
        (850, "48\n"),
        (1000, "2"),
        (1400, "21.5,48\n"),
        (1500, "21.5,"),
        (3000, "48\n"),
        (3100, "21.6,49\n"),
    ];
    let mut found = hear(&rig, 4, lines).column(0);
    found.dedup();
    assert_eq!(found, [Some(21.5), None, Some(21.6)]);
}

/// A board that also takes an output, and needs 100 ms of silence after it.
fn with_slow_output(lines: Speech, seconds: u64) -> SeenActions {
    let (_file, path) = protocol(
        "line.pause = '100ms'\nread = [{ channels = 'n', reply = '{value}' }]\nwrite = [{ channels = 'h', send = 'H {value}' }]",
    );
    let rig = format!(
        "scan.period = '0s'\ninstrument.it = {{ protocol = {path}, port = 'emulated' }}\ninput.n.channel = 'n'\noutput.h.channel = 'h'"
    );
    hear(&rig, seconds, lines)
}

#[test]
fn lines_that_come_together_each_get_a_row() {
    let seen = with_slow_output(
        vec![(0, "\n"), (100, "1\n2\n3\n4\n"), (900, "5\n6\n7\n8\n")],
        2,
    );
    assert_eq!(
        seen.column(0),
        [1, 2, 3, 4, 5, 6, 7, 8].map(|n| Some(f64::from(n)))
    );
}

#[test]
fn lines_that_the_scans_cannot_keep_up_with_are_counted() {
    let seen = with_slow_output((0..=500).map(|n| (n * 20, "1\n")).collect(), 14);
    let counts = seen
        .told
        .lines()
        .filter_map(|line| line.split_once("lines with no row: "));
    let lost: usize = counts
        .map(|(_, count)| count.parse::<usize>().unwrap())
        .sum();
    assert!(lost > 0);
    assert_eq!(seen.column(0).iter().flatten().count() + lost, 500);
}

#[test]
fn the_balances_frames_are_those_of_its_manual_and_an_overload_is_no_weight() {
    let good = [
        "+0009.34 G S",
        "+   9.34 G U",
        "    9.34 G S",
        " 0009.34 G S",
        "+00009.34 G S",
        "+0009.34 GGS",
        "+0009.34 GL ",
    ];
    assert_eq!(
        listen("'kern-ew'", "w.channel = 'weight'", &good).column(0),
        [Some(9.34); 7]
    );
    let bad = [
        "+0000.00 G E",
        "+0009.34 GHE",
        "00009.34 G S",
        "+009.34 G S",
        "+0009.34 G X",
        "+0009.34CT S",
    ];
    assert_eq!(
        listen("'kern-ew'", "w.channel = 'weight'", &bad).column(0),
        [None; 6]
    );
}

#[test]
fn a_power_on_value_does_not_make_max_rate_refuse_the_truth_and_a_range_needs_no_sensor() {
    let seen = listen(
        "'lines'",
        "t = { channel = 1, max_rate = 2, filter = { kind = 'mean', samples = 4 } }",
        &["85.0", "21", "21", "21", "21", "85.0", "85.0", "85.0", "21"],
    );
    assert_eq!(
        seen.column(0)[1..],
        [
            None,
            None,
            Some(21.0),
            Some(21.0),
            None,
            None,
            None,
            Some(21.0)
        ]
    );
    let seen = listen(
        "'lines'",
        "t = { channel = 1, range = [-55, 84] }",
        &["85.0", "21", "-127.00"],
    );
    assert_eq!(seen.column(0), [None, Some(21.0), None]);
}

#[test]
fn inputs_that_have_the_names_of_labels_go_by_those() {
    let seen = listen(
        "'lines'",
        "air.channel = 1\nrh.channel = 2",
        &["rh:41,air:21", "rh:42,lux:3"],
    );
    assert_eq!(
        [seen.column(0), seen.column(1)],
        [[Some(21.0), None], [Some(41.0), Some(42.0)]]
    );
    assert_eq!(
        listen("'lines'", "t.channel = 1", &["terrarium:25"; 2]).last(),
        [Some(25.0)]
    );
    assert_eq!(
        listen("'lines'", "t.channel = 'air'", &["air:24,75"]).last(),
        [None]
    );
}

#[test]
fn with_a_period_each_label_gives_its_newest_value() {
    let rig = format!(
        "scan.period = '1s'\ninstrument.it = {{ protocol = 'lines', port = 'emulated' }}\n[input]\n{BY_LABEL}"
    );
    let lines = (0..60).map(|n| {
        (
            n * 100 + 30,
            if n % 5 == 2 { "air:21.5\n" } else { "rh:48\n" },
        )
    });
    let seen = run(&rig, 5, lines.collect(), |_, _| Vec::new());
    assert!(
        seen.rows[1..]
            .iter()
            .all(|(_, cells)| cells[..] == [Some(21.5), Some(48.0)]),
        "{:?}",
        seen.rows
    );
}
