use proptest::prelude::*;

use super::*;
use crate::signal::Fault;
use crate::testing::{assert_near, table};

const NAMES: [&str; 5] = ["a", "b", "broken", "hold.setpoint", "a-b"];
const VALUES: [Reading; 5] = [Ok(2.0), Ok(5.0), Err(Fault::OPEN), Ok(30.0), Ok(7.0)];

fn compiled(text: &str) -> Result<Formula> {
    let table = table(&format!("# first line\nf = '''{text}'''"));
    UnboundFormula::read(table.required("f")?)?.compile(&NAMES, Usage::Scanned)
}

fn value(text: &str) -> Reading {
    compiled(text)
        .unwrap_or_else(|error| panic!("{error}"))
        .evaluate(&VALUES, &[], 90.0)
}

/// Its value at each second, while `a` goes through these.
fn series(text: &str, values: &[Reading]) -> Vec<Option<f64>> {
    let mut formula = compiled(text).unwrap();
    let at = |(second, a): (u32, &Reading)| formula.evaluate(&[*a], &[], second.into()).ok();
    (0..).zip(values).map(at).collect()
}

#[test]
fn operators_bind_as_in_mathematics() {
    for (text, expected) in [
        ("-2^2", -4.0),
        ("-a^2", -4.0),
        ("2^3^2", 512.0),
        ("2**-1", 0.5),
        ("9. / 4.5", 2.0),
        ("0.125", 0.125),
        ("1e+2", 100.0),
        (".25", 0.25),
        ("(-2)^3", -8.0),
        ("1 + 2 * 3 - 8 / 4 / 2", 6.0),
        ("b - a - 1", 2.0),
        ("-1 % 24", 23.0),
        ("1 + 1 == 2 and not a > b or false", 1.0),
        ("true or true and false", 1.0),
        ("!(a <= 2) || b != 5 && b >= 5", 0.0),
        ("hold.setpoint - `a-b` + .5e1", 28.0),
        ("time / 1min30s + 250ms", 1.25),
    ] {
        assert_eq!(value(text), Ok(expected), "{text}");
    }
}

#[test]
fn a_formula_can_have_more_registers_than_a_byte_can_name() {
    for count in [250, 252, 253, 254, 255, 256, 600] {
        let numbers: Vec<String> = (1..=count).map(|number| number.to_string()).collect();
        let text = format!("mean({}) * a", numbers.join(", "));
        assert_eq!(value(&text), Ok(f64::from(count + 1)), "{count}");
    }
}

#[test]
fn functions_give_their_textbook_values() {
    for (text, expected) in [
        ("sqrt(hypot(3, 4) * b) + abs(-1) + sign(-7)", 5.0),
        ("ln(exp(3)) + log10(1000)", 6.0),
        ("sin(pi / 6) + cos(pi) + atan2(1, 1) * 4 / pi", 0.5),
        ("floor(-1.5) + ceil(1.2) + round(2.5)", 3.0),
        (
            "min(a, b) + max(a, b, 9) + mean(1, 2, 6) + median(9, 1, 2, 3)",
            16.5,
        ),
        ("clamp(b, 0, 3) + clamp(-b, 0, 3)", 3.0),
        (
            "table(b, [[0, -10], [10, 30], [20, 0]]) + table(99, [[0, 0], [1, 7]])",
            17.0,
        ),
        ("if(a > b, 1, if(a == 2, b, 3)) + if(b, a, 9) + b", 12.0),
    ] {
        assert_near(value(text).unwrap(), expected, 1e-12);
    }
}

#[test]
fn a_fault_comes_out_with_its_cause_unless_it_is_stepped_round() {
    for (text, cause) in [
        ("a + 0 * broken", "sensor open"),
        ("true or broken > 1", "sensor open"),
        ("max(a, broken)", "sensor open"),
        ("if(a > b, broken, 0) + broken", "sensor open"),
        ("if(a < b, broken, 0)", "sensor open"),
        ("good(broken, 1 / 0)", "sensor open"),
        ("1 / (a - 2) > 0", "division by zero"),
        ("0 / (a - 2)", "division by zero"),
        ("1 % (a - 2)", "division by zero"),
        ("max(sqrt(-a), 0)", "not a number"),
        ("min(exp(1000), 1)", "infinite"),
    ] {
        assert!(value(text).unwrap_err().cause().contains(cause), "{text}");
    }
    for (text, expected) in [
        ("if(a == 2, 7, broken / 0)", 7.0),
        (
            "if(a > b, broken, if(b > a, -b, broken)) + if(a, a * b, b) * b",
            45.0,
        ),
        ("if(a, if(a > b, 1, a), b) + a", 4.0),
        ("good(broken, a, b, 100)", 5.0),
        ("mean(good(a, broken, b))", 3.5),
        ("max(good(broken, a))", 2.0),
        ("count(good(broken))", 0.0),
    ] {
        assert_eq!(value(text), Ok(expected), "{text}");
    }
}

#[test]
fn an_idle_operand_hides_no_broken_one() {
    let values = [Err(Fault::IDLE), Err(Fault::OPEN)];
    assert_eq!(
        compiled("a + b").unwrap().evaluate(&values, &[], 0.0),
        Err(Fault::OPEN)
    );
}

#[test]
fn functions_of_time_follow_their_closed_forms_and_their_faults() {
    let squares = [0.0, 1.0, 4.0, 9.0].map(Ok);
    assert_eq!(
        series("rate(a)", &squares),
        [None, Some(1.0), Some(3.0), Some(5.0)]
    );
    assert_eq!(
        series("if(t < 3, 0, integral(2 * t))", &squares)[3],
        Some(9.0)
    );
    assert_eq!(
        series("integral(1, a == 4)", &squares),
        [0.0, 1.0, 0.0, 1.0].map(Some)
    );
    let broken = [
        Ok(1.0),
        Ok(1.0),
        Err(Fault::OPEN),
        Ok(1.0),
        Ok(1.0),
        Ok(0.0),
    ];
    assert_eq!(
        series("rate(a)", &broken),
        [None, Some(0.0), None, None, Some(0.0), Some(-1.0)]
    );
    assert_eq!(
        series("integral(a)", &broken)[1..4],
        [Some(1.0), None, Some(3.0)]
    );
    assert_eq!(
        series("held(a, 1s)", &broken),
        [Some(0.0), Some(1.0), None, None, Some(1.0), Some(0.0)]
    );
}

#[test]
fn a_mistake_is_shown_at_its_line_and_column() {
    for (text, place, words) in [
        ("a +* b", "2:11", "found `*`"),
        ("a +\n  2 * (b", "3:7", "never closed"),
        ("a + brokn", "2:12", "did you mean `broken`"),
        ("sqr(a)", "2:8", "did you mean `sqrt`"),
        ("a-b", "2:8", "backticks"),
        ("1 < a < 3", "2:14", "chained"),
        ("a = 2", "2:10", "write =="),
        ("2a", "2:8", "not a number"),
        ("if(a, b)", "2:8", "if(condition"),
        ("clamp(a, 9, 1)", "2:17", "above the high one"),
        ("delay(a, 1s)", "2:8", "a plant's equations"),
        ("table(a, [[1, 0], [1, 2]])", "2:26", "rising order"),
        (&"(".repeat(5000), "2:48", "nested"),
        (&"1+".repeat(5000), "2:409", "too long"),
    ] {
        let error = compiled(text).unwrap_err().to_string();
        assert!(
            error.contains(&format!(":{place}")) && error.contains(words),
            "{error}"
        );
    }
}

#[test]
fn evaluating_allocates_nothing() {
    let mut formula = compiled("median(a, b, 3) + good(a, broken) * integral(b) + if(held(a, 1s), rate(a), table(a, [[0, 0], [9, 9]]))").unwrap();
    let counted = allocation_counter::measure(|| {
        for second in 0..5 {
            formula.evaluate(&VALUES, &[], second.into()).unwrap();
        }
    });
    assert_eq!(counted.count_total, 0);
}

proptest! {
    #![proptest_config(crate::testing::seeded())]
    #[test]
    fn a_number_is_read_as_rust_reads_it(text in r"[0-9]{1,4}(\.[0-9]{0,4})?([eE][-+]?[0-9]{1,2})?", end in "( |\\*1|)") {
        prop_assert_eq!(value(&format!("{text}{end}")).ok(), text.parse().ok());
    }

    #[test]
    fn any_text_gives_a_finite_number_a_fault_or_an_error(text in r"(a|b|broken|é|`|[0-9.e]|[-+*/^%<>=!,()\[\] ]|if\(|good\(|rate\(|table\(|not ){0,14}") {
        if let Ok(mut formula) = compiled(&text) {
            prop_assert!(formula.evaluate(&VALUES, &[], 1.0).map_or(true, f64::is_finite));
        }
    }
}
