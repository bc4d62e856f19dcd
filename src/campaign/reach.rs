//! No key of a rig or a protocol stays outside the campaign, unless a reason is given here.

use std::collections::BTreeSet;

use super::{dice, play};
use crate::source::census;

/// Enough trials to draw every feature.
const TRIALS: u64 = 400;

/// Each reason, with the keys that it holds for. Keys with one stem are written `stem.{one other}`.
const OUTSIDE: &[(&str, &str)] = &[
    (
        "It sets up a real port, or says how text is framed. The tests of the line and of the framer cover that.",
        "instrument.*.{data_bits decimal_mark dtr echo flow framing gpib_request_end interval longest_gap parity pause
            quiet reply_end request_end rts stop_bits}
         protocol.line.{decimal_mark echo framing longest_gap prompt quiet reply_end.type rts}",
    ),
    (
        "Every command takes it, by one reader, and another command is generated with it.",
        "protocol.{error_queue.reply_end error_queue.then error_queue.wait identify.reply_end identify.then identify.wait
            read.reply_end read.status.reply_end read.status.then resync.reply_end resync.then resync.wait
            start.reply_end start.then start.wait status.reply_end status.then stop.reply_end stop.then stop.wait}
         protocol.require.*.{prefix remedy.reply_end remedy.then reply_end}
         protocol.watchdog.{arm.reply_end arm.then arm.wait disarm.reply_end disarm.then disarm.wait feed.reply_end feed.then}
         protocol.write.{off.reply_end off.then.request_end off.wait on.reply_end on.then on.wait read_back.reply_end.alone
            read_back.then reply_end then.request_end}",
    ),
    (
        "A rig and a protocol take it by one reader, and it is generated in the other place.",
        "input.*.{faults good_status requires status} instrument.*.{identify most_registers require watchdog word_order}
         output.*.{after_off eeprom requires}
         protocol.register.*.{relative_tolerance settling_time when}",
    ),
    (
        "Every list of faults takes it, by one reader, and another list is generated with it.",
        "protocol.faults.{above below status value word} protocol.register.*.faults.{below bit status value}
         protocol.write.faults.{above below bit channels reply status value}",
    ),
    (
        "It changes only which bytes stand for a value. The driver's tests hold those to the manual's frames.",
        "input.*.{bit byte_order measure reference} protocol.{read.logic register.*.bit register.*.byte_order write_function}
         instrument.*.{channel_delay filter interface last_channel loop sense_offset values write_function}",
    ),
    (
        "It is arithmetic on one value, which its own tests hold to a table or a formula.",
        "input.*.{circuit filter max_rate range} output.*.{factor scale} computed.*.{logic range}
         input.*.sensor.{file kind=linear kind=pt100 kind=pt1000 kind=thermistor line range}",
    ),
    (
        "It changes what a regulator computes, which the checks take as given and its own tests hold to a formula.",
        "regulator.*.{action band derivative derivative_filter feed_forward hysteresis integration kind=prbs kind=relay
            kind=step parameters preheat running select td}
         regulator.*.pid.{action band derivative derivative_filter high initial integration low td ti track}",
    ),
    (
        "The checks know a guard only with its defaults and an upper limit. Its own tests cover the rest.",
        "alarm.*.{above hold_scans hysteresis kind=limits low low_low} threshold.*.{above hysteresis}
         regulator.*.{hold_scans mode} switch.*.{safe}",
    ),
    (
        "The checks need the plant's closed form, and a sensor that tells the truth or is plainly broken.",
        "plant.*.{dead_time gain initial input kind=equations kind=fmu kind=table kind=tclab noise output}
         fault.{every kind=drift kind=frozen kind=short kind=stuck on}",
    ),
    ("It is only a label.", "computed.*.{decimals unit} input.*.{unit} output.*.{unit} switch.*.{unit}"),
    ("It needs the real clock, and a trial runs on virtual time.", "scan.{watchdog}"),
];

fn listed() -> BTreeSet<String> {
    let mut keys = BTreeSet::new();
    for group in OUTSIDE
        .iter()
        .flat_map(|(_, groups)| groups.split_terminator('}'))
    {
        let (stem, names) = group.split_once('{').unwrap();
        keys.extend(
            names
                .split_whitespace()
                .map(|name| format!("{}{name}", stem.trim())),
        );
    }
    keys
}

#[test]
fn every_key_is_generated_or_has_a_reason() {
    let folder = tempfile::tempdir().unwrap();
    let census = census::take(|| {
        for seed in 0..TRIALS {
            play::load(&dice::roll(seed, true), folder.path());
        }
    });
    let unused = BTreeSet::from_iter(
        census
            .into_iter()
            .filter_map(|(key, is_used)| (!is_used).then_some(key)),
    );
    let listed = listed();
    assert_eq!(
        Vec::from_iter(unused.difference(&listed)),
        [""; 0],
        "generate these, or list them with a reason"
    );
    assert_eq!(
        Vec::from_iter(listed.difference(&unused)),
        [""; 0],
        "these are generated or gone, so take them off the list"
    );
}
