//! Features and examples of the four historical reports, typed in as they are printed.

use crate::support::*;

const HANDSHAKE: &str =
    "[instrument.coupler]\nprotocol = 'hp-coupler'\nport = 'emulated'\nhandshake = true\n";

fn wire(lab: &Lab, folder: &str) -> String {
    lab.sent(folder)
        .into_iter()
        .map(|(_, bytes)| bytes)
        .collect()
}

/// A reading takes 2.5 s, a word 0.7 s, and the 17th relay's pulse 3 ms.
#[test]
fn with_a_handshake_words_wait_for_their_device_and_safe_ones_do_not() {
    let outputs = "initial = 2.5\n[output.v]\nchannel = 'analog2'";
    let lab = Lab::with_rig("0s", &[HANDSHAKE, "response = '300ms'", Y_AND_U, outputs]);
    let log = lab.simulate("--scans 3");
    assert_near(log.last("elapsed_s"), 2.0 * (2.5 + 0.7 + 0.7 + 0.303), 1e-6);
    let wire = wire(&lab, "run");
    assert_has(&wire, "@1C?@5N0600@5I0280@1C?");
    assert!(wire.ends_with("@5N0200@5N0600"), "{wire}");
}

#[test]
fn a_device_that_never_responds_is_named_as_the_cause_and_its_output_is_made_safe() {
    let lab = Lab::with_rig("5s", &[HANDSHAKE, Y_AND_U, "initial = 2.5"]);
    let steps = [
        "at = '12s', fault = { kind = 'no-response', for = '70s' }",
        "at = '90s', do = ['acknowledge', 'set u 2.5']",
    ];
    let log = lab.play("120s", &steps);
    assert_has(
        &lab.read("run/steps/events.csv"),
        "alarm,u,\"its device does not answer on the response line",
    );
    let at_80 = log
        .numbers("elapsed_s")
        .iter()
        .position(|at| *at == 80.0)
        .unwrap();
    assert_eq!(
        (log.cells("y")[at_80], log.cells("u")[at_80], log.last("u")),
        (Some(1.0), Some(0.0), 2.5)
    );
    lab.alio("replay run/steps --passive --out passive")
        .says("the values that the run logged");

    lab.play("120s", &["at = '12s', fault = { kind = 'lose-request' }"]);
    assert!(!lab.read("run/steps/events.csv").contains("alarm,u"));
}

#[test]
fn a_coupler_that_is_waiting_at_the_end_is_reset_and_made_safe_with_or_without_an_input() {
    let output = "[output.u]\nchannel = 'analog1'";
    for signals in [Y_AND_U, output] {
        let lab = Lab::with_rig("5s", &[HANDSHAKE, signals, "initial = 2.5"]);
        lab.alio("run rig.toml --speed max --scans 1 --out run --fault kind='no-response'")
            .exits(0);
        let wire = wire(&lab, "run");
        let (_, after_reset) = wire.rsplit_once("COFCON").unwrap();
        assert!(
            after_reset.contains(SAFE_WORD) && !after_reset.contains("@5I"),
            "{wire}"
        );
        assert_eq!(
            lab.alio("check rig.toml").err.contains("has no input"),
            signals == output
        );
    }
}

#[test]
fn an_alpha_can_be_typed_in_the_console_and_in_a_capture() {
    let lab = Lab::new();
    lab.write("typed.txt", "CON\nα2I1401021\\\nα 1C?\nα5N1234\n");
    for command in [
        "console lund-1973 --file typed.txt",
        "decode hp-coupler typed.txt --trace",
    ] {
        let out = lab
            .alio(command)
            .exits(0)
            .says("continuous scan to channel 10")
            .says("read the next channel")
            .says("> @5N1234")
            .out;
        assert!(!out.contains("not part of a command"), "{out}");
    }
}

#[test]
fn the_console_shows_every_word_of_a_transfer_before_the_next_command() {
    let typed = b"CON\n@2I1401021\\\n@0K\n@1E@1O@1E@1O@1E@1O\n@0N\n?\n@1C?\n";
    let out = Lab::new()
        .alio_reading("console lund-1973", typed)
        .exits(0)
        .out;
    let starts: Vec<&str> = out
        .lines()
        .skip_while(|line| !line.starts_with("> ?"))
        .map(|line| &line[..4])
        .collect();
    assert_eq!(
        starts,
        ["> ? ", "< 01", "< 02", "< 03", "> @1", "> ? ", "< 04"]
    );
}

#[test]
fn a_straight_line_is_a_fault_where_it_is_a_degree_off_unless_the_rig_gives_a_range() {
    for (celsius, range, is_logged) in [
        (37, "", true),
        (110, "", false),
        (0, "", false),
        (110, ", range = [0, 150]", true),
    ] {
        let input = format!(
            "[input.t]\nchannel = 1\ncircuit = {{ kind = 'bridge', supply = 2.0, series = 3823, balance = 0.3273 }}\n\
             sensor = {{ kind = 'thermistor', part = 'YSI44007', line = [15, 35]{range} }}\n[plant.t]\nkind = 'constant'\nvalue = {celsius}"
        );
        let log = Lab::with_rig("1s", &[QUICK_COUPLER, &input]).simulate("--scans 1");
        assert_eq!(log.cells("t")[0].is_some(), is_logged, "{celsius}");
    }
}

/// The report states each accuracy to one digit.
#[test]
fn the_sweep_shows_errors_of_0_06_and_0_2_degrees_either_way() {
    let lab = Lab::new();
    lab.alio("run bridges --speed max --for 100min --out run")
        .exits(0);
    for (signal, stated, digit) in [("error_15_35.Y1", 0.06, 0.01), ("error_0_100.Y1", 0.2, 0.1)] {
        let errors = lab.table("run/log.csv").numbers(signal);
        assert_near(
            errors.iter().copied().fold(0.0, f64::max),
            stated,
            digit / 2.0,
        );
        assert_near(
            errors.iter().copied().fold(0.0, f64::min),
            -stated,
            digit / 2.0,
        );
    }
}

fn vat(duration: &str, steps: &[&str]) -> (Lab, Table) {
    let lab = Lab::new();
    lab.write(
        "rig.toml",
        std::fs::read(project_file("rigs/cheese-vat.toml")).unwrap(),
    );
    lab.write(
        "programs/warm-lamp.stk",
        std::fs::read(project_file("rigs/programs/warm-lamp.stk")).unwrap(),
    );
    let log = lab.play(duration, steps);
    (lab, log)
}

/// Curve 3 rises from 30 °C by 5 °C a minute, and so passes 60 °C at 360 s.
#[test]
fn a_cheese_setpoint_above_60_degrees_shuts_the_valve() {
    let (_, log) = vat("400s", &["at = '0s', do = ['set curve 3', 'set start on']"]);
    let valve = log.numbers("valve");
    assert_eq!(
        (valve[359], valve[362], log.last("running")),
        (100.0, 0.0, 1.0)
    );
}

#[test]
fn preheat_wins_over_start_and_the_lamp_then_follows_the_water() {
    let steps = [
        "at = '0s', change = { plant = 'vat', gain = 0.01, ambient = 21 }, do = ['set curve 3', 'set start on', 'set preheat on']",
        "at = '120.5s', do = 'set preheat off'",
        "at = '130.5s', do = 'set preheat on'",
    ];
    let (_, log) = vat("200s", &steps);
    let state = |second: usize| {
        (
            log.cells("recipe.preheat")[second].is_some(),
            log.cells("recipe.setpoint")[second].is_some(),
            log.numbers("warm")[second],
        )
    };
    assert_eq!(
        [state(100), state(125)],
        [(true, false, 1.0), (false, true, 0.0)]
    );
    assert_near(log.last("recipe.preheat"), 30.0 + 5.0 * 199.0 / 60.0, 0.1);
}

#[test]
fn an_idle_vat_says_how_to_start_and_its_valve_is_at_0() {
    let (lab, log) = vat("2s", &[]);
    assert_eq!(log.texts("valve"), ["0.00"; 2]);
    assert_has(
        &lab.read("run/steps/events.csv"),
        "idle until `set start on`",
    );
}

/// Each word of `rows` is one cycle's inputs.
fn program(name: &str, source: &str, inputs: &str, rows: &str) -> Ran {
    let lab = Lab::new();
    let row = |word: &str| word.chars().map(String::from).collect::<Vec<_>>().join(",");
    let rows: Vec<String> = rows.split(' ').map(row).collect();
    lab.write("in.csv", format!("{inputs}\n{}\n", rows.join("\n")));
    lab.write(name, source);
    lab.alio(&format!("program run {name} in.csv"))
}

fn logic(source: &str, inputs: &str, rows: &str, output: &str) -> String {
    Table::parse(&program("it.ps2", source, inputs, rows).exits(0).out)
        .texts(output)
        .concat()
}

const RETENTIVE: &str = "MODULE RETAIN in=E out=A\nLE A\nOE SETZ\nUEC RÜCKSETZ\nTA E\nLE A\nTA Q";

#[test]
fn the_retentive_cell_follows_its_level_and_outlasts_a_power_cut() {
    assert_eq!(
        logic(
            RETENTIVE,
            "SETZ,RÜCKSETZ",
            "00 10 00 00 01 00 00 11 00",
            "Q"
        ),
        "001110000"
    );

    let plc = "[switch.set]\n[switch.reset]\n[regulator.plc]\nkind = 'ps2000'\nprogram = 'it.ps2'\ninputs = { SETZ = 'set', 'RÜCKSETZ' = 'reset' }\npublish = ['Q']";
    let lab = Lab::with_rig("1s", &[QUICK_COUPLER, Y_AND_U, plc]);
    lab.write("it.ps2", RETENTIVE);
    lab.play(
        "4s",
        &[
            "at = '0.5s', do = 'set set on'",
            "at = '1.5s', do = 'set set off'",
        ],
    );
    let long_ago = |line: &str| match line.split_once(" clock ") {
        Some((time, wall)) => format!("{time} clock 2001{}", &wall[4..]),
        None => line.into(),
    };
    lab.write(
        "run/steps/wire.rec",
        rewrite(&lab.read("run/steps/wire.rec"), long_ago),
    );
    lab.alio("run rig.toml --speed max --scans 3 --resume run/steps")
        .says("long outage");
    assert_eq!(
        lab.table("run/steps/log.csv").numbers("plc.Q")[4..],
        [1.0; 3]
    );
}

#[test]
fn the_two_stage_timer_ignores_an_edge_in_its_first_stage_and_starts_anew_in_its_second() {
    let timer = |module: &str, rows| {
        logic(
            &format!("MODULE {module} start=E time=6s out=W\nLE START\nTA E\nLE W\nTA ZEIT"),
            "START",
            rows,
            "ZEIT",
        )
    };
    let (early, late) = ("1 0 1 0 0 0 0 0 0 0 0 0", "1 0 0 0 1 0 0 0 0 0 0 0");
    assert_eq!(timer("TWOSTAGE", early), "011111100000");
    assert_eq!(timer("TWOSTAGE", late), "011111111110");
    assert_eq!(timer("TWOSTAGE first=5s", late), "011111100000");
    assert_eq!(timer("ONESHOT", late), "011111100000");
}

#[test]
fn logic_programs_run_as_they_are_printed() {
    let inverter = "LE S 24\nUEC S 14 // S 14 = Adr. 007\nTA K 17 (Zwischenergebnis)\nLAC K 17\nTA K17 (Endergebnis)";
    assert_eq!(logic(inverter, "S 24,S14", "00 10 11", "K 17"), "101");
    assert_eq!(
        logic("LE A\nKO B\nUE C\nKO D\nTA Z", "A,C", "11 10", "Z"),
        "10"
    );
    for pulse in ["+1", "-1"] {
        let monostable = format!("LAC Z\nOA B\nUAC {pulse}\nTA B\nUA Z\nTA {pulse}\n(LA {pulse})");
        assert_eq!(logic(&monostable, "Z", "0 1 1 1 0 1", pulse), "010001");
    }
}

/// A1 = ((¬E3 · E4 ∨ E2) · E1 · ¬A6) ∨ (¬E5 · A7)
#[test]
fn a_fragment_has_its_unwritten_cells_as_inputs() {
    let fragment = "LEC E3\nUE E4\nOE E2\nUE E1\nUAC A6\nTA A1\nLEC E5\nUA A7\nOA A1\nTA A1";
    assert_eq!(
        logic(
            fragment,
            "E1,E2,E3,E4,E5,A6,A7",
            "1001100 1001110 0000001 0000101",
            "A1"
        ),
        "1010"
    );
    program("it.ps2", fragment, "E1,E2,E3,E4,E5,A6", "000000")
        .exits(2)
        .says("A7 is read, but never written");
}

#[test]
fn stack_programs_can_have_step_numbers_and_one_with_no_output_says_so() {
    let numbered = "01 LD D1\n02 GIF 10\n03 LD 5\n04 GO 11\n10 LD 7\n11: ST Y1";
    assert_eq!(
        Table::parse(&program("it.stk", numbered, "D1", "0 1").exits(0).out).numbers("Y1"),
        [5.0, 7.0]
    );
    program("it.stk", "1 LD X1\n1 ST Y1", "X1", "1")
        .exits(2)
        .says("it.stk:2");
    let silent = program("it.stk", "1 LD X1\n2 LD X2\n3 ADD", "X1,X2", "12 34")
        .exits(0)
        .says("stores to no output");
    assert_eq!(silent.out, "");
}

const TWO_RELAYS: &str = "[output.heater]\nchannel = 'relay1'\ninitial = true\n[output.pump]\nchannel = 'relay2'\ninitial = true";

#[test]
fn one_relay_of_a_stalled_coupler_is_made_safe_though_another_stays_closed() {
    let lab = Lab::with_rig("5s", &[HANDSHAKE, TWO_RELAYS]);
    let steps =
        "{ at = '7s', fault = { kind = 'no-response' } }, { at = '17s', do = 'set heater off' }";
    lab.write("it.toml", format!("rig = 'rig.toml'\nduration = '40s'\nstep = [{steps}]\nexpect = [{{ kind = 'safe', output = 'heater', by = '23s' }}]"));
    lab.alio("test it.toml --out run").exits(0);
    assert_has(&wire(&lab, "run/it"), "@5I0003COFCON@5N0002");
}

#[test]
fn safe_values_do_not_wait_out_a_long_response_time() {
    let lab = Lab::with_rig(
        "0s",
        &[HANDSHAKE, "response = '60s'", Y_AND_U, "initial = 2.5"],
    );
    lab.play("100s", &["at = '10s', do = 'safe'"]);
    let (at, _) = lab
        .sent("run/steps")
        .into_iter()
        .find(|(_, bytes)| bytes.contains(SAFE_WORD))
        .unwrap();
    assert!(at < 13.0, "{at}");
}

#[test]
fn the_console_resets_a_coupler_that_may_be_waiting_before_it_makes_it_safe() {
    let lab = Lab::with_rig("5s", &[HANDSHAKE, TWO_RELAYS]);
    let out = lab
        .alio_reading("console rig.toml", "connect\nα 5 I0001\nsafe\n".as_bytes())
        .exits(0)
        .out;
    let after = out.split_once("@5I0001").unwrap().1;
    assert!(
        after.find("COF").unwrap() < after.find("@5N0000").unwrap(),
        "{out}"
    );
}

#[test]
fn a_batch_after_preheating_follows_the_curve_that_is_selected() {
    let preheat = "at = '0s', do = ['set curve 3', 'set preheat on']";
    let (_, log) = vat(
        "7min",
        &[
            preheat,
            "at = '5min', do = ['set preheat off', 'set curve 1', 'set start on']",
        ],
    );
    assert_eq!((log.last("running"), log.last("valve")), (1.0, 0.0));
    let (_, log) = vat(
        "21min",
        &[
            preheat,
            "at = '19min', do = ['set curve 1', 'set start on']",
            "at = '20min', do = 'set preheat off'",
        ],
    );
    assert_eq!(log.last("running"), 1.0);
}

#[test]
fn a_module_can_name_a_cell_as_it_is_printed_and_a_bracket_in_a_name_is_refused() {
    let source = "MODULE ONESHOT start=K 1 time=2s out=S 2\nLE GO\nTA K 1\nLE S 2\nTA Q\n";
    let joined = source.replace("K 1", "K1").replace("S 2", "S2");
    assert_eq!(
        logic(source, "GO", "0 1 0 0 0 0", "Q"),
        logic(&joined, "GO", "0 1 0 0 0 0", "Q")
    );
    program("it.ps2", "LE A(1)\nTA Q\n", "A", "1")
        .exits(2)
        .says("cannot be a name");
}
