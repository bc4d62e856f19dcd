//! Writes whose refusal or undoing shows only later.

use super::{SeenActions, Speech, protocol, run};

const WRITES: &str =
    "error_reply = 'ERR{text}'\n[[write]]\nchannels = ['H']\nsend = 'SET {value:.0}'\n";
const ASKED: &str = "[[read]]\nchannels = '1-2'\nsend = 'T{channel}?'\nreply = '{value}'\n";
const ON_CHANGE: &str = "read_back = { send = 'GET?', reply = '{value}' }\nwhen = 'changed'\n";

fn with(
    file: &[&str],
    rest: &str,
    unasked: Speech,
    mut answer: impl FnMut(u64, &str) -> Speech,
) -> SeenActions {
    let (_file, path) = protocol(&file.concat());
    let rig = format!("instrument.it = {{ protocol = {path}, port = 'emulated' }}\n{rest}");
    run(&rig, 6, unasked, |second, request| match request {
        "T1?" => vec![(30, "11\n")],
        "T2?" => vec![(30, "77\n")],
        _ => answer(second, request),
    })
}

#[test]
fn an_error_after_a_write_that_has_no_answer_is_a_refusal() {
    let talks = "[[read]]\nchannels = '1'\nreply = '{value}'\n";
    let lines: Speech = (0..60).map(|n| (n * 100, "11\n")).collect();
    for (file, unasked) in [
        (ASKED, Vec::new()),
        (
            "[line]\npause = '80ms'\n[[read]]\nchannels = '1'\nsend = 'T1?'\nreply = '{value}'",
            Vec::new(),
        ),
        (talks, lines),
    ] {
        let rest =
            "scan.period = '1s'\ninput.t.channel = 1\noutput.h = { channel = 'H', initial = 80 }";
        let seen = with(&[WRITES, file], rest, unasked, |second, _| {
            if second > 2 {
                vec![(60, "ERR local\n")]
            } else {
                Vec::new()
            }
        });
        assert_eq!(
            (seen.column(1)[1], seen.last()[1]),
            (Some(80.0), None),
            "{file}"
        );
        seen.tells("check h by hand: the safe value was refused");
    }
}

#[test]
fn a_refusal_that_comes_late_for_once_does_not_pass_for_consent() {
    let rest = "scan.period = '1s'\ninput.t.channel = 1\noutput.h.channel = 'H'";
    let mut writes = 0;
    let seen = with(&[WRITES, ASKED], rest, Vec::new(), |_, _| {
        writes += 1;
        vec![(if writes == 3 { 400 } else { 20 }, "ERR local\n")]
    });
    assert_eq!(seen.column(1), [None; 6]);
}

#[test]
fn an_output_that_is_no_longer_refused_is_believed_after_one_more_write() {
    let rest = "scan.period = '1s'\ninput.t.channel = 1\noutput.h.channel = 'H'";
    let mut refusals = [vec![(20, "ERR local\n")]].into_iter();
    let seen = with(&[WRITES, ASKED], rest, Vec::new(), |_, _| {
        refusals.next().unwrap_or_default()
    });
    assert_eq!(seen.column(1)[..3], [None, None, Some(0.0)]);
}

#[test]
fn such_an_error_is_not_the_next_readings_reply() {
    let rest = "scan.period = '0s'\ninput = { a.channel = 1, b.channel = 2 }\noutput.h = { channel = 'H', initial = 80 }";
    let mut writes = 0;
    let seen = with(&[WRITES, ASKED], rest, Vec::new(), |_, _| {
        writes += 1;
        if writes % 5 == 0 {
            vec![(20, "ERR 7\n")]
        } else {
            Vec::new()
        }
    });
    assert!(seen.column(0).contains(&None) && !seen.column(1).contains(&Some(11.0)));
}

#[test]
fn an_output_that_trips_between_a_write_and_its_read_back_is_not_switched_on_again() {
    let mut held = "20\n";
    let seen = with(
        &[WRITES, ON_CHANGE],
        "scan.period = '1s'\noutput.h = { channel = 'H', initial = 80 }",
        Vec::new(),
        |_, request| {
            if request == "GET?" {
                return vec![(20, held)];
            }
            held = "0\n";
            Vec::new()
        },
    );
    assert_eq!(seen.count("SET 80"), 1);
    seen.tells("its instrument has changed it");
}

#[test]
fn a_watchdog_is_not_fed_while_a_safe_value_is_refused() {
    let watchdog = "reply = 'OK'\n[watchdog]\nfeed = 'FEED'\ntimeout = '3s'";
    let seen = with(
        &[WRITES, watchdog],
        "scan.period = '1s'\noutput.h.channel = 'H'",
        Vec::new(),
        |_, request| {
            if request == "FEED" {
                Vec::new()
            } else {
                vec![(20, "ERR local\n")]
            }
        },
    );
    assert_eq!(seen.count("FEED"), 1);
}
