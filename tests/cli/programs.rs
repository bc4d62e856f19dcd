//! `alio program`, the standard circuits, and programs inside a rig.

use crate::support::*;

/// Runs a standard circuit on rows of 0 and 1.
fn circuit(name: &str, inputs: &str, rows: impl IntoIterator<Item = Vec<u32>>) -> Table {
    let lab = Lab::new();
    let rows: String = rows
        .into_iter()
        .map(|row| row.iter().map(u32::to_string).collect::<Vec<_>>().join(",") + "\n")
        .collect();
    lab.write("in.csv", format!("{inputs}\n{rows}"));
    std::fs::copy(
        project_file(&format!("rigs/programs/circuits/{name}.ps2")),
        lab.path("it.ps2"),
    )
    .unwrap();
    Table::parse(&lab.alio("program run it.ps2 in.csv").exits(0).out)
}

/// Each word of `rows` is one cycle's inputs. Gives the output Q.
fn q(name: &str, inputs: &str, rows: &str) -> String {
    circuit(
        name,
        inputs,
        rows.split(' ')
            .map(|row| row.chars().map(|bit| bit.to_digit(2).unwrap()).collect()),
    )
    .texts("Q")
    .concat()
}

fn bits(number: u32, count: u32) -> Vec<u32> {
    (0..count).map(|bit| number >> bit & 1).collect()
}

fn number(table: &Table, prefix: &str, row: usize) -> u32 {
    (0..4)
        .map(|bit| (table.numbers(&format!("{prefix}{bit}"))[row] as u32) << bit)
        .sum()
}

#[test]
fn latches_pulse_oscillator_and_delays_match_their_sequences() {
    assert_eq!(
        q("latch-reset", "SET,RESET", "00 10 00 11 00 10 01 00"),
        "01100100"
    );
    assert_eq!(
        q("latch-set", "SET,RESET", "00 10 00 11 00 01 00 11"),
        "01111001"
    );
    assert_eq!(q("pulse", "CLOCK", "0 1 1 1 0 1 0 1"), "01000101");
    assert_eq!(q("oscillator", "RUN", "0 1 1 1 1 1 0 0"), "01010100");
    assert_eq!(q("on-delay", "IN", "0 1 1 0 1 1 1 1 1 1 0"), "00000000110");
    assert_eq!(
        q("off-delay", "IN", "0 0 1 0 0 1 0 0 0 0 0 0"),
        "001111111100"
    );
}

#[test]
fn the_comparator_and_the_bcd_decoders_match_their_truth_tables() {
    let compared = circuit(
        "comparator",
        "A0,A1,B0,B1",
        (0..16).map(|both| bits(both, 4)),
    );
    let decoded = circuit(
        "bcd-decoder",
        "B0,B1,B2,B3",
        (0..16).map(|digit| bits(digit, 4)),
    );
    let encoded = circuit(
        "bcd-encoder",
        "N0,N1,N2,N3,N4,N5,N6,N7,N8,N9",
        (0..10).map(|digit| bits(1 << digit, 10)),
    );
    for row in 0..16 {
        let (a, b) = (row & 3, row >> 2);
        assert_eq!(
            ["LESS", "EQUAL", "MORE"].map(|name| compared.numbers(name)[row] == 1.0),
            [a < b, a == b, a > b]
        );
        assert!(
            (0..10)
                .all(|digit| (decoded.numbers(&format!("N{digit}"))[row] == 1.0) == (digit == row))
        );
    }
    assert!((0..10).all(|digit| number(&encoded, "B", digit) as usize == digit));
}

#[test]
fn the_shift_register_holds_the_last_four_bits() {
    let data = [1, 0, 1, 1, 0, 0, 1];
    let table = circuit(
        "shift-register",
        "CLOCK,DATA",
        data.iter()
            .flat_map(|bit| [vec![1, *bit], vec![1, 1 - bit], vec![0, 0]]),
    );
    assert_eq!(
        (0..7)
            .map(|step| number(&table, "Q", 3 * step + 2))
            .collect::<Vec<_>>(),
        [1, 2, 5, 11, 6, 12, 9]
    );
}

#[test]
fn the_counters_follow_their_count_sequences() {
    for (name, modulus, carry) in [("binary-up", 16, None), ("bcd-up", 10, Some("CARRY"))] {
        let table = circuit(
            name,
            "CLOCK,RESET",
            (0..70).map(|cycle| vec![cycle % 2, u32::from(cycle == 69)]),
        );
        assert!(
            (0..69).all(|cycle| number(&table, "Q", cycle) == (cycle as u32).div_ceil(2) % modulus)
                && number(&table, "Q", 69) == 0,
            "{name}"
        );
        assert!(carry.is_none_or(|carry| table.numbers(carry).iter().sum::<f64>() == 3.0));
    }
    for (name, modulus) in [("binary-down", 16), ("bcd-down", 10)] {
        let table = circuit(
            name,
            "CLOCK,LOAD,P0,P1,P2,P3",
            (0..60).map(|cycle| [vec![cycle % 2, u32::from(cycle == 0)], bits(6, 4)].concat()),
        );
        assert!(
            (0..60).all(|cycle| number(&table, "Q", cycle)
                == (6 + 4 * modulus - (cycle as u32).div_ceil(2)) % modulus),
            "{name}"
        );
    }
}

const LIMITED_RATIO: &str = "LD X1\nLD P2 ; seconds\nLAG1\nLD P1\nMUL\nLD X2\nLSL\nST Y1\nEND\n";

#[test]
fn a_stack_program_runs_on_a_table_and_shows_its_stack() {
    let lab = Lab::new();
    lab.write("it.stk", LIMITED_RATIO);
    lab.write("in.csv", "x2;x1\n100;4\n100;8\n11;8\n;8\n");
    let ran = lab
        .alio("program run it.stk in.csv --set P1=2 --set p02=6 --period 2s --trace")
        .exits(0)
        .says("[10.0, 100.0]")
        .says("in.csv:5: fault");
    assert_eq!(ran.out, "Y1\n8.0\n10.0\n11.0\n0.0\n");
    lab.alio("program run it.stk in.csv --set P1=2")
        .exits(2)
        .says("it.stk:2")
        .says("P2 has no value");
    lab.write("in.csv", "X1\n1\n");
    lab.alio("program run it.stk in.csv --set P1=2 --set P2=1")
        .exits(2)
        .says("it.stk:6")
        .says("`X2` is not bound");
}

#[test]
fn a_program_takes_its_settings_from_a_rig() {
    let lab = Lab::new();
    std::fs::copy(
        project_file("rigs/programs/override.stk"),
        lab.path("override.stk"),
    )
    .unwrap();
    lab.write("in.csv", "X1,X2\n30,0\n");
    // The flow loop asks for 1 × 10 × (1 + 1 s / 10 s), and the pressure loop for 66.
    assert_eq!(
        lab.alio("program run override.stk in.csv --rig override")
            .exits(0)
            .out,
        "Y1\n11.0\n"
    );
}

#[test]
fn logic_assembles_to_words_and_back_and_runs_by_address() {
    let lab = Lab::new();
    lab.write("it.ps2", "LE 001\nUEC 002\nTA 017\nEND\n");
    lab.write("it.words", lab.alio("program assemble it.ps2").exits(0).out);
    assert_eq!(lab.read("it.words"), "4001\n1002\nE017\nF004\n");
    assert_eq!(
        lab.alio("program disassemble it.words").exits(0).out,
        lab.read("it.ps2")
    );
    lab.alio("program list it.ps2")
        .exits(0)
        .says("Cross-reference");
    lab.write("in.csv", "001,002\n1,0\n1,1\n");
    assert_eq!(
        lab.alio("program run it.ps2 in.csv --trace")
            .exits(0)
            .says("accumulator 1")
            .out,
        "A017\n1\n0\n"
    );
}

#[test]
fn a_program_that_fails_makes_its_outputs_safe_and_the_scan_goes_on() {
    let lab = Lab::with_rig(
        "1s",
        &[
            QUICK_COUPLER,
            Y_AND_U,
            "[regulator.p]\nkind = 'stack'\nprogram = 'it.stk'\ninputs.X1 = 'y'\noutputs.Y1 = 'u'\nparameters.P1 = 0.4",
        ],
    );
    lab.write("it.stk", "LD X1\nLD P1\nDIV\nST Y1");
    let steps = [
        "at = '0.5s', do = 'set p.P1 0'",
        "at = '1.5s', do = 'set p.P1 0.2'",
        "at = '2.5s', fault = { kind = 'open', input = 'y', for = '1s' }",
    ];
    assert_eq!(
        lab.play("5s", &steps).numbers("u"),
        [2.5, 0.0, 5.0, 0.0, 5.0]
    );
    assert_has(&lab.read("run/steps/events.csv"), "division by zero");
    lab.write("it.stk", "LD X1\nLD P1\nLD X2\nST Y1");
    lab.alio("check rig.toml")
        .exits(2)
        .says("it.stk:3")
        .says("`X2` is not bound");
}

#[test]
fn an_interlock_wins_over_manual_and_keeps_watch_while_regulators_are_off() {
    let guard = "[switch.door]\ninitial = true\n[regulator.guard]\nkind = 'ps2000'\nprogram = 'it.ps2'\ninputs.DOOR = 'door'\npublish = 'OK'";
    let lab = Lab::with_rig(
        "1s",
        &[QUICK_COUPLER, Y_AND_U, "gate = 'guard.OK'", P_LOOP, guard],
    );
    lab.write("it.ps2", "LE DOOR\nTA OK");
    let steps = [
        "at = '0.5s', do = ['regulators off', 'manual', 'set u 5']",
        "at = '1.5s', do = 'set door off'",
        "at = '2.5s', do = 'set door on'",
    ];
    assert_eq!(lab.play("4s", &steps).numbers("u"), [2.5, 5.0, 0.0, 5.0]);
}

#[test]
fn logic_can_start_a_curve_and_its_latch_survives_a_restart() {
    let parts =
        "[switch.button]\n[regulator.plc]\nkind = 'ps2000'\nprogram = 'it.ps2'\ninputs.B = 'button'\npublish = 'GO'
        [regulator.recipe]\nkind = 'curve'\ninput = 'y'\nstart = 'plc.GO'\ncurves.1 = [[2, '0s'], [102, '100s']]";
    let lab = Lab::with_rig("1s", &[QUICK_COUPLER, Y_AND_U, parts]);
    lab.write(
        "it.ps2",
        "MODULE LATCH set=S out=M\nLE B\nTA S\nLE M\nTA GO",
    );
    assert_eq!(
        lab.play(
            "60s",
            &[
                "at = '0.5s', do = 'set button on'",
                "at = '1.5s', do = 'set button off'"
            ]
        )
        .last("recipe.setpoint"),
        59.0
    );
    lab.alio("run rig.toml --speed max --scans 2 --resume run/steps")
        .exits(0);
    assert_eq!(lab.table("run/steps/log.csv").last("recipe.setpoint"), 61.0);
}
