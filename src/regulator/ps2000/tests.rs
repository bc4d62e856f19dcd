use proptest::prelude::*;

use super::*;
use crate::regulator::Interval;
use crate::regulator::machine::PriorOutput;
use crate::testing::table;

/// A `/` stands for the end of a line.
fn source(code: &str) -> Arc<SourceFile> {
    SourceFile::new("test.ps2", code.replace('/', "\n"))
}

struct FrontPanel(Box<dyn Machine>);

impl FrontPanel {
    fn new(code: &str) -> Self {
        Self(load(&source(code), &table("")).unwrap_or_else(|error| panic!("{error}")))
    }

    /// One cycle of half a second, with the named inputs on. Gives the output Q.
    fn cycle(&mut self, on: &str) -> char {
        let inputs: Vec<f64> = self
            .0
            .inputs()
            .iter()
            .map(|input| on.contains(&input.name).into())
            .collect();
        let mut outputs = vec![PriorOutput::default(); self.0.outputs().len()];
        self.0
            .cycle(&inputs, &mut outputs, Interval::of(0.5), None)
            .unwrap();
        if outputs[self.0.find(self.0.outputs(), "Q").unwrap()].value == 1.0 {
            '1'
        } else {
            '0'
        }
    }

    /// Each word of `cycles` names the inputs that are on in one cycle.
    fn run(&mut self, cycles: &str) -> String {
        cycles.split(' ').map(|on| self.cycle(on)).collect()
    }
}

#[test]
fn every_instruction_has_the_manuals_word_and_comes_back() {
    let code = "UE 001/UEC 002/OE 003/OEC 004/LE 005/LEC 006/TEC 007/UA 010/UAC 011/OA 012/OAC 013/LA 014/LAC 015/TA 777/HS/HR/DS/DR/END/KO/NUL/";
    let words = "0001/1002/2003/3004/4005/5006/6007/8010/9011/A012/B013/C014/D015/E777/F001/F000/F003/F002/F004/F777/0000/";
    assert_eq!(
        assemble(&source(code))
            .unwrap()
            .words
            .iter()
            .map(|placed| format!("{}/", placed.word))
            .collect::<String>(),
        words
    );
    assert_eq!(disassemble(&source(words)).unwrap(), source(code).text);
    assert!(
        ["7000", "F005", "4008", "400"]
            .iter()
            .all(|word| disassemble(&source(word)).is_err())
    );
}

#[test]
fn names_keep_clear_of_addresses_and_the_listing_shows_who_uses_them() {
    let listing = listing(&source("LE start/UE 000/TA lamp/LA LAMP/TA 000")).unwrap();
    for line in [
        "0000  4001     1  LE start",
        "0002  E001     3  TA lamp",
        "A001  lamp              0002; 0003",
    ] {
        assert!(listing.contains(line), "{listing}");
    }
}

#[test]
fn the_h_register_tec_direct_mode_and_end_act_as_specified() {
    assert_eq!(FrontPanel::new("LE A/HS/LE B/TA Q").run("- A B AB"), "0001");
    assert_eq!(
        FrontPanel::new("LE B/TA Q/LE A/HS").run("B B"),
        "11",
        "H is 1 when a cycle starts"
    );
    assert_eq!(
        FrontPanel::new("LE A/HS/LE B/TA X/HR/TA Q").run("B"),
        "1",
        "TA leaves the accumulator"
    );
    assert_eq!(FrontPanel::new("LE A/TEC B/LE B/TA Q").run("- A AB"), "100");
    assert_eq!(
        FrontPanel::new("LE B/TA Q/LE A/TEC B").run("- -"),
        "00",
        "TEC lasts until the next cycle"
    );
    assert_eq!(
        FrontPanel::new("LE A/TEC B/DS/LE B/DR/UE B/TA Q").run("AB A B"),
        "100"
    );
    assert_eq!(
        FrontPanel::new("LE A/TA Q/LE B/DS/TA Q/DR").run("A B"),
        "10"
    );
    assert_eq!(FrontPanel::new("LE A/TA Q/END/LEC A/TA Q").run("A"), "1");
    assert_eq!(
        FrontPanel::new("LE A/KO/NUL/TA Q").run("A"),
        "0",
        "NUL is UE 000, which is not connected"
    );
}

#[test]
fn a_one_shot_runs_for_its_time_from_a_rising_edge_unless_it_is_reset() {
    let code =
        "MODULE ONESHOT start=GO reset=STOP time=1.5s out=W/LE A/TA GO/LE R/TA STOP/LE W/TA Q";
    assert_eq!(
        FrontPanel::new(code).run("A A A A A A - A R - -"),
        "01110000100"
    );
}

#[test]
fn the_timer_counts_tenths_in_bcd_and_down_from_its_preset() {
    // 0.5 s a cycle gives 5, 10, 15, 20: bit 4 is the lowest of the tens.
    assert_eq!(
        FrontPanel::new("MODULE TIMER run=Z bits=AW/LE A/TA Z/LE AW4/TA Q").run("A A A A A"),
        "00110"
    );
    let down = "MODULE TIMER run=Z down=Z load=V preset=12 zero=K/LE A/TA Z/LE L/TA V/LE K/TA Q";
    assert_eq!(FrontPanel::new(down).run("L A A A A A"), "100011");
}

#[test]
fn the_counter_counts_edges_both_ways_and_wraps_at_1000() {
    let code = |output| {
        format!(
            "MODULE COUNTER clock=Z down=V1 load=V2 preset=999 bits=AW zero=K/LE C/TA Z/LE D/TA V1/LE L/TA V2/{output}/TA Q"
        )
    };
    assert_eq!(
        FrontPanel::new(&code("LE K")).run("L - C C - CD -"),
        "1001110"
    );
    assert_eq!(
        FrontPanel::new(&code("LE AW11/UE AW8/UE AW3/UEC AW0")).run("L - CD -"),
        "0001",
        "998 is 1001 1001 1000"
    );
}

#[test]
fn the_shift_register_moves_on_each_rising_clock() {
    assert_eq!(
        FrontPanel::new("MODULE SHIFT clock=T data=X bits=S/LE C/TA T/LE D/TA X/LE S2/TA Q")
            .run("CD - C - C - C -"),
        "00000110"
    );
}

#[test]
fn only_a_latch_survives_a_power_cut() {
    for (code, after) in [
        (
            "MODULE LATCH set=S reset=R out=M/LE A/TA S/LE B/TA R/LE M/TA Q",
            "110",
        ),
        ("LE A/OA Q/UEC B/TA Q", "000"),
    ] {
        let mut panel = FrontPanel::new(code);
        assert!(panel.run("A - -").ends_with('1'));
        panel.0.lose_power();
        assert_eq!(panel.run("- B -"), after);
    }
}

#[test]
fn mistakes_are_reported_at_load_with_their_line() {
    let (oversized, many_names) = (
        "KO/".repeat(4097),
        (0..513).map(|n| format!("LE X{n}/")).collect::<String>(),
    );
    for (code, line, cause) in [
        ("LE A/IA B", 2, "unknown instruction"),
        ("LE", 1, "takes one operand"),
        ("DS/LA X/DR/TA X", 2, "direct mode"),
        (
            "KO/MODULE ONESHOT start=GO time=1s",
            2,
            "GO is read, but never written",
        ),
        ("MODULE TIMER clock=Z/KO", 1, "has no `clock`"),
        (&oversized, 4097, "at most 4096"),
        (&many_names, 513, "all 512 E cells"),
    ] {
        let error = load(&source(code), &table("")).err().unwrap();
        assert!(
            error.message().contains(cause) && error.line() == Some(line),
            "{error}"
        );
    }
}

#[derive(Debug, Clone)]
enum Expression {
    Input(char),
    Not(Box<Self>),
    And(Box<Self>, Box<Self>),
    Or(Box<Self>, Box<Self>),
}

impl Expression {
    fn value(&self, on: &str) -> bool {
        match self {
            Self::Input(name) => on.contains(*name),
            Self::Not(inner) => !inner.value(on),
            Self::And(left, right) => left.value(on) && right.value(on),
            Self::Or(left, right) => left.value(on) || right.value(on),
        }
    }

    /// Appends what it needs to `code`, and gives the end of an instruction that reads it.
    fn operand(&self, inverted: bool, code: &mut String) -> String {
        let complement = if inverted { "C" } else { "" };
        match self {
            Self::Input(name) => format!("E{complement} {name}"),
            Self::Not(inner) => inner.operand(!inverted, code),
            Self::And(left, right) | Self::Or(left, right) => {
                let (left, right) = (left.operand(false, code), right.operand(false, code));
                let (operation, scratch) = (
                    if matches!(self, Self::And(..)) {
                        'U'
                    } else {
                        'O'
                    },
                    format!("S{}", code.len()),
                );
                *code += &format!("L{left}/{operation}{right}/TA {scratch}/");
                format!("A{complement} {scratch}")
            }
        }
    }
}

fn expressions() -> impl Strategy<Value = Expression> {
    prop::sample::select(vec!['W', 'X', 'Y', 'Z'])
        .prop_map(Expression::Input)
        .prop_recursive(5, 30, 2, |inner| {
            prop_oneof![
                inner
                    .clone()
                    .prop_map(|inner| Expression::Not(inner.into())),
                (inner.clone(), inner.clone())
                    .prop_map(|(left, right)| Expression::And(left.into(), right.into())),
                (inner.clone(), inner)
                    .prop_map(|(left, right)| Expression::Or(left.into(), right.into())),
            ]
        })
}

proptest! {
    #![proptest_config(crate::testing::seeded())]
    #[test]
    fn a_program_computes_the_expression_that_it_was_made_from(expression in expressions()) {
        let mut code = String::new();
        let result = expression.operand(false, &mut code);
        let mut panel = FrontPanel::new(&format!("{code}L{result}/TA Q"));
        for bits in 0..16 {
            let on: String = "WXYZ".chars().enumerate().filter(|(bit, _)| bits >> bit & 1 == 1).map(|(_, name)| name).collect();
            prop_assert_eq!(panel.cycle(&on) == '1', expression.value(&on));
        }
    }

    #[test]
    fn no_source_panics(code in "((LE|TA|UAC|TEC|DS|END|MODULE (TIMER|SHIFT|LATCH)|.)( (run=|bits=|set=)?[0-9AÅ=]{0,4})?/){0,8}") {
        let outcomes = [load(&source(&code), &table("")).map(|_| String::new()), listing(&source(&code)), disassemble(&source(&code))];
        prop_assert!(outcomes.into_iter().filter_map(Result::err).all(|error| error.to_string().contains("test.ps2")));
    }
}
