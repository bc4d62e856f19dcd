use proptest::prelude::*;

use super::*;
use crate::regulator::Interval;
use crate::regulator::machine::PriorOutput;
use crate::signal::Reading;
use crate::testing::{assert_near, table};

/// A `/` stands for the end of a line.
fn machine(code: &str, settings: &str) -> Result<Box<dyn Machine>> {
    load(
        &SourceFile::new("test.stk", code.replace('/', "\n")),
        &table(settings),
    )
}

/// The first output after each row of inputs, two seconds apart.
fn run<const N: usize>(code: &str, settings: &str, rows: &[[f64; N]]) -> Vec<Reading> {
    let mut machine = machine(code, settings).unwrap_or_else(|error| panic!("{error}"));
    let mut outputs = vec![PriorOutput::default(); machine.outputs().len()];
    rows.iter()
        .map(|row| {
            machine
                .cycle(row, &mut outputs, Interval::of(2.0), None)
                .map(|()| outputs[0].value)
        })
        .collect()
}

#[track_caller]
fn assert_gives<const N: usize>(code: &str, settings: &str, rows: &[[f64; N]], expected: &[f64]) {
    assert_eq!(rows.len(), expected.len());
    run(code, settings, rows)
        .into_iter()
        .zip(expected)
        .for_each(|(found, expected)| assert_near(found.unwrap(), *expected, 1e-9));
}

#[test]
fn arithmetic_and_logic_take_s2_before_s1() {
    let rows = [[6.0, 2.0], [0.4, 0.5], [0.0, 0.0001], [3.0, 3.0]];
    for (name, expected) in [
        ("ADD", [8.0, 0.9, 0.0001, 6.0]),
        ("sub", [4.0, -0.1, -0.0001, 0.0]),
        ("MUL", [12.0, 0.2, 0.0, 9.0]),
        ("DIV", [3.0, 0.8, 0.0, 1.0]),
        ("AND", [1.0, 0.0, 0.0, 1.0]),
        ("OR", [1.0, 1.0, 0.0, 1.0]),
        ("CMP", [1.0, 0.0, 0.0, 1.0]),
        ("HSL", [6.0, 0.5, 0.0001, 3.0]),
        ("LSL", [2.0, 0.4, 0.0, 3.0]),
    ] {
        assert_gives(&format!("LD X1/LD X2/{name}/ST Y1"), "", &rows, &expected);
    }
    assert_gives("LD X1/ABS/SQR/ST Y1", "", &[[-9.0]], &[3.0]);
    assert_gives("LD D1/NOT/ST DO1", "", &[[0.0], [1.0]], &[1.0, 0.0]);
}

#[test]
fn memory_and_outputs_last_between_cycles_and_jumps_go_to_steps_or_labels() {
    assert_gives(
        "LD T1/LD P01/ADD/ST T1/LD Y1/ADD/ST Y1",
        "parameters.p1 = 2",
        &[[]; 3],
        &[2.0, 6.0, 12.0],
    );
    assert_gives(
        "LD D1/GIF on/LD 5/GO 6/on: LD 7/ST Y1/END/LD 9/ST Y1",
        "",
        &[[0.0], [1.0]],
        &[5.0, 7.0],
    );
}

#[test]
fn the_dynamic_blocks_follow_their_formulas() {
    let step = [[4.0], [8.0], [8.0], [0.0]];
    assert_gives(
        "LD X1/LD 6/LAG1/ST Y1",
        "",
        &step,
        &[4.0, 5.0, 5.75, 4.3125],
    );
    assert_gives(
        "LD X1/LD 6/LED1/ST Y1",
        "",
        &step,
        &[0.0, 3.0, 2.25, -4.3125],
    );
    assert_gives("LD X1/LD 3/DED1/ST Y1", "", &step, &[4.0, 4.0, 6.0, 8.0]);
    assert_gives("LD X1/TIM1/ST Y1", "", &step, &[2.0, 4.0, 6.0, 0.0]);
    assert_gives(
        "LD X1/FX2/ST Y1",
        "tables.FX2 = [[2, 10], [6, 30]]",
        &step,
        &[20.0, 30.0, 30.0, 10.0],
    );
}

#[test]
fn bpid_has_its_setpoint_on_the_integral_only_and_sets_its_flags() {
    let settings =
        "pid = { setpoint = 10, gain = 2, ti = '8s', limits = [-50, 50], high = 8.5, low = 7 }";
    // u = K (r0 − y) + Σ K h / Ti (r − y), where r0 is the setpoint at the start.
    assert_gives(
        "LD X1/BPID/ST Y1",
        settings,
        &[[6.0], [9.0]],
        &[8.0 + 2.0, 2.0 + 2.5],
    );
    assert_gives(
        "LD X1/BPID/LD FL0/LD FL1/SUB/ST Y1",
        settings,
        &[[6.0], [8.0], [9.0]],
        &[-1.0, 0.0, 1.0],
    );

    let (mut machine, mut outputs) = (
        machine("LD X1/BPID/ST Y1", settings).unwrap(),
        [PriorOutput::default()],
    );
    machine
        .cycle(&[10.0], &mut outputs, Interval::of(2.0), None)
        .unwrap();
    machine.set("pid.setpoint", 14.0).unwrap();
    machine
        .cycle(&[10.0], &mut outputs, Interval::of(2.0), None)
        .unwrap();
    assert_near(outputs[0].value, 0.5 * 4.0, 1e-9);
}

#[test]
fn cpid_feeds_the_inner_loop_only_while_the_cascade_is_closed() {
    let settings = |inner| {
        format!(
            "pid = {{ setpoint = 10, gain = 2, limits = [0, 50] }}\ninner = {{ gain = 3, limits = [0, 100], {inner} }}"
        )
    };
    assert_gives(
        "LD X1/LD X2/CPID/ST Y1",
        &settings("cascade = true"),
        &[[6.0, 5.0]],
        &[3.0 * (2.0 * 4.0 - 5.0)],
    );
    assert_gives(
        "LD X1/LD X2/CPID/ST Y1",
        &settings("cascade = false, setpoint = 6"),
        &[[6.0, 5.0]],
        &[3.0],
    );
}

#[test]
fn what_goes_wrong_at_run_time_is_a_named_fault() {
    for (code, cause) in [
        ("LD 1/LD X1/DIV/ST Y1", "division by zero"),
        ("LD -1/SQR/ST Y1", "root of a negative number"),
        ("LD 1e300/LD 1e300/MUL/ST Y1", "not a finite number"),
        ("again: LD 1/ST Y1/GO again", "step budget exhausted"),
        ("LD 1/LD -2/LAG1/ST Y1", "negative time"),
    ] {
        assert_eq!(run(code, "", &[[0.0]])[0].unwrap_err().cause(), cause);
    }
}

#[test]
fn mistakes_are_reported_at_load_with_their_line() {
    let oversized = "LD 1/".repeat(1001);
    for (code, line, cause) in [
        ("LD X1/MLU", 2, "unknown instruction"),
        ("; note/LD X1/ADD", 3, "stack underflow"),
        ("LD D1/GIF 4/LD 1/ST Y1", 4, "stack underflow"),
        ("LD 1/LD 1/LD 1/ADD/GO 4", 4, "stack underflow"),
        ("LD 1/GO 3", 2, "no step `3`"),
        ("GO nowhere", 1, "no step"),
        ("LD T2/ST Y1", 1, "never written"),
        ("LD 1/ST X1", 2, "cannot be stored"),
        ("LD nan", 1, "not a register"),
        ("LD 1/FX", 2, "has no table"),
        ("LD 1/BPID", 2, "has no settings"),
        (&oversized, 1001, "at most 1000 steps"),
    ] {
        let error = machine(code, "").err().unwrap();
        assert!(
            error.message().contains(cause) && error.line() == Some(line),
            "{error}"
        );
    }
}

proptest! {
    #![proptest_config(crate::testing::seeded())]
    #[test]
    fn no_program_hangs_panics_or_gives_nan(
        code in "(LD X1/|LD 1e308/){4}((LD (X1|T1|0|-3|1e308)|ST (Y1|T1)|ADD|SUB|MUL|DIV|SQR|NOT|GO [1-9]|GIF [1-9]|LAG1|LED1|DED1|TIM1)/){0,8}ST Y1",
        noise in ".{0,40}",
        x in prop::num::f64::NORMAL,
    ) {
        let _ = machine(&noise, "").map_err(|error| error.to_string());
        if machine(&code, "").is_ok() {
            prop_assert!(run(&code, "", &[[x], [-x], [x]]).into_iter().flatten().all(f64::is_finite));
        }
    }
}
