//! Users' protocols with prompts, several lines, several steps and several values.

use super::{SeenActions, protocol, raw, run_on_bytes};
use crate::rig::Rig;

fn converse(file: &str, signals: &str, mut answer: impl FnMut(u64, &str) -> String) -> SeenActions {
    let (_file, path) = protocol(file);
    let rig = format!(
        "scan.period = '1s'\ninstrument.it = {{ protocol = {path}, port = 'emulated', timeout = '200ms' }}\n{signals}"
    );
    let rig = Rig::from_toml(&rig).unwrap();
    assert_eq!(rig.plan.devices[0].instrument.rehearse(), Ok(()));
    run_on_bytes(&rig.plan, 4, Vec::new(), |second, request| {
        raw(&answer(second, request))
    })
}

const TWO_INPUTS: &str = "input = { a.channel = 'a', b.channel = 'b' }\n";
const TWO_LINES: &str = "error_reply = 'E{number}'\n[[read]]\nchannels = ['a', 'b']\nsend = 'show'\nreply = \"a={a}\\nb={b}\"\n";

#[test]
fn a_reply_of_several_lines_gives_its_values_only_when_it_is_whole() {
    let replies = ["a=1\r\n\r\nb=2\r\n", "E7\r\n", "a=3\r\n", "a=5\r\nb=6\r\n"];
    let seen = converse(TWO_LINES, TWO_INPUTS, |second, _| {
        replies[second as usize].into()
    });
    assert_eq!(seen.column(0), [Some(1.0), None, None, Some(5.0)]);
    assert_eq!(seen.column(1), [Some(2.0), None, None, Some(6.0)]);
    seen.tells("it reports E7");
}

#[test]
fn a_list_can_have_a_line_for_each_value() {
    let file =
        "[[read]]\nchannels = ['a', 'b']\nsend = 'show'\nreply = '{values}'\nseparator = \"\\n\"";
    assert_eq!(
        converse(file, TWO_INPUTS, |_, _| "1.5\r\n2.5\r\n".into()).last(),
        [Some(1.5), Some(2.5)]
    );
}

#[test]
fn a_prompt_ends_each_answer_and_one_with_other_words_is_a_refusal() {
    let file = format!(
        "{TWO_LINES}[[write]]\nchannels = 'q'\nsend = 'set {{value:.0}}'\n[line]\nprompt = 'ok> '\necho = true"
    );
    let signals = format!("{TWO_INPUTS}output.q = {{ channel = 'q', initial = 7 }}");
    let seen = converse(&file, &signals, |second, request| {
        let words = match (second, request) {
            (1, "show\n") => "a=1\r\n",
            (_, "show\n") => "a=1\r\nb=2\r\n",
            (2, _) => "locked\r\n",
            _ => "",
        };
        format!("{}\r\n{words}ok> ", request.trim())
    });
    assert_eq!(seen.column(1), [Some(2.0), None, Some(2.0), Some(2.0)]);
    assert_eq!(seen.column(2), [Some(7.0), Some(7.0), None, Some(7.0)]);
}

const SELECTING: &str = "
    [[read]]
    channels = { a = '1', b = '2' }
    send = 'SEL {channel}'
    then = { after = 'OK', send = 'MEAS?' }
    reply = '{value}'
    [[write]]
    channels = { p = '1', q = '2' }
    send = 'SEL {channel}'
    then = { after = 'OK', send = 'VOLT {value:.1}' }
";

#[test]
fn a_step_is_not_taken_unless_its_channel_is_known_to_be_selected() {
    let signals = format!("{TWO_INPUTS}output.q = {{ channel = 'q', initial = 7 }}");
    for unselected in ["", "NO\r\n"] {
        let (mut selected, mut settings) = ('1', Vec::new());
        let seen = converse(SELECTING, &signals, |second, request| {
            match request.trim() {
                "SEL 2" if second == 1 => unselected.into(),
                "MEAS?" => format!("{selected}.5\r\n"),
                select @ ("SEL 1" | "SEL 2") => {
                    selected = select.chars().last().unwrap();
                    "OK\r\n".into()
                }
                setting => {
                    settings.push(format!("{selected} {setting}"));
                    String::new()
                }
            }
        });
        assert_eq!(seen.rows[0].1, [Some(1.5), Some(2.5), Some(7.0)]);
        assert_eq!(seen.rows[1].1, [Some(1.5), None, None]);
        assert!(!settings.contains(&"1 VOLT 7.0".into()), "{settings:?}");
        assert_eq!(settings.last().unwrap(), "2 VOLT 0.0");
    }
}

const SUPPLY: &str = "
    [[write]]
    channels = ['volts', 'amps']
    send = 'APPL {volts:.1},{amps:.2}'
    read_back = { send = 'APPL?', reply = '{volts},{amps}' }
    when = 'changed'
    unit = { volts = 'V', amps = 'A' }
    range = { volts = [0, 30], amps = [0, 3] }
";

#[test]
fn one_command_sets_several_outputs_and_each_is_checked_by_itself() {
    let signals = "output = { i = { channel = 'amps', initial = 1.5 }, u = { channel = 'volts', initial = 12 } }";
    let mut held = "0,0".to_owned();
    let seen = converse(SUPPLY, signals, |second, request| {
        if second == 2 {
            held = held.replace("12.0", "0.0");
        }
        match request.trim().strip_prefix("APPL ") {
            Some(values) => held = values.into(),
            None => return format!("{held}\r\n"),
        }
        String::new()
    });
    assert_eq!(seen.rows[0].1, [Some(1.5), Some(12.0)]);
    assert_eq!(seen.last(), [Some(1.5), Some(0.0)]);
    assert_eq!(
        (seen.count("APPL 12.0,1.50"), held.as_str()),
        (1, "0.0,0.00")
    );
}

#[test]
fn a_command_with_several_values_needs_an_output_and_a_safe_value_for_each() {
    let (_file, path) = protocol(SUPPLY);
    for (outputs, cause) in [
        ("u.channel = 'volts'", "`amps` needs an output too"),
        (
            "u.channel = 'volts', i = { channel = 'amps', safe = 'leave' }",
            "cannot be left out",
        ),
        (
            "u.channel = 'volts', i = { channel = 'amps', initial = 12 }",
            "3",
        ),
    ] {
        let rig = format!(
            "scan.period = '1s'\ninstrument.it = {{ protocol = {path}, port = 'emulated' }}\noutput = {{ {outputs} }}"
        );
        let error = Rig::from_toml(&rig).err().unwrap().one_line();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn each_value_of_a_reply_can_have_its_own_status() {
    for reply in [
        "reply = '{status},{a},{status},{b}'",
        "reply = '{values}'\nitem = '{status},{value}'\nseparator = ','",
    ] {
        let file = format!(
            "[[read]]\nchannels = ['a', 'b']\nsend = 'PRX'\n{reply}\nfaults = [{{ status = 4, cause = 'off' }}]"
        );
        let seen = converse(&file, TWO_INPUTS, |_, _| "0,2.0E-02,4,1.0E+03\r\n".into());
        assert_eq!(
            (seen.last(), &seen.causes[..]),
            (&[Some(0.02), None][..], &["off"][..])
        );
    }
}

#[test]
fn a_length_field_can_have_two_bytes() {
    let file = "line = { request_end = '', reply_end = { length_at = 1, type = 'u16le', plus = 5 } }
        [[read]]\nchannels = 'a'\nsend = '{bytes:0D}'\nreply = '{bytes:AA 04 00}{value:f32le}{crc16_xmodem:be}'";
    // The CRC is from Python's binascii.crc_hqx.
    let seen = converse(file, "input.a.channel = 'a'", |_, _| {
        "\u{aa}\x04\x0033\u{af}AN\u{85}".into()
    });
    assert_eq!(seen.last(), [Some(21.9)]);
}
