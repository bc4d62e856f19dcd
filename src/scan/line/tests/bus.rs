//! Instruments behind a Prologix adapter, and replies that wait in a queue.

use std::collections::VecDeque;

use super::{protocol, run};

const METER: &str = "identify = { send = 'ID?', reply = 'LAB,METER' }\nread = [{ channels = '1-2', send = 'T{channel}?', reply = '{value:.1}' }]";

fn reply_to(request: &str) -> Option<&'static str> {
    let replies = [("ID?", "LAB,METER\n"), ("T1?", "11.5\n"), ("T2?", "72.5\n")];
    replies
        .iter()
        .find(|(query, _)| *query == request)
        .map(|(_, reply)| *reply)
}

/// What the adapter does with the replies that wait in the instrument.
fn adapter(queue: &mut VecDeque<&'static str>, request: &str) -> Vec<(u64, &'static str)> {
    match request {
        "++clr" => queue.clear(),
        "++read eoi" => return Vec::from_iter(queue.pop_front().map(|reply| (5, reply))),
        _ => {}
    }
    Vec::new()
}

fn rig(path: &str, period: &str, keys: &str) -> String {
    format!(
        "scan.period = '{period}'\ninstrument.it = {{ protocol = {path}, port = 'emulated', {keys} }}\ninput = {{ a.channel = 1, b.channel = 2 }}"
    )
}

#[test]
fn a_reply_that_nobody_has_read_is_cleared_at_the_start_and_after_a_timeout() {
    let (_file, path) = protocol(METER);
    let mut queue = VecDeque::from(["63.0\n"]);
    let seen = run(
        &rig(&path, "1s", "gpib = 9, timeout = '300ms'"),
        8,
        Vec::new(),
        |second, request| {
            queue.extend(reply_to(request));
            match request {
                "++read eoi" if second == 3 => Vec::new(),
                _ => adapter(&mut queue, request),
            }
        },
    );
    assert_eq!(seen.sent[0], "++savecfg 0");
    assert!(
        seen.rows
            .iter()
            .all(|(_, cells)| cells[..] == [None; 2] || cells[..] == [Some(11.5), Some(72.5)]),
        "{:?}",
        seen.rows
    );
    assert!(seen.column(0)[0].is_some() && seen.column(0)[3].is_none() && seen.last()[0].is_some());
}

#[test]
fn an_instrument_that_stays_one_reply_behind_gives_no_number() {
    let (_file, path) = protocol(METER);
    let mut queue = VecDeque::from(["63.0\n"]);
    let seen = run(
        &rig(&path, "1s", "timeout = '300ms'"),
        30,
        Vec::new(),
        |_, request| {
            queue.extend(reply_to(request));
            vec![(5, queue.pop_front().unwrap())]
        },
    );
    assert_eq!([seen.column(0), seen.column(1)], [[None; 30]; 2]);
}

#[test]
fn a_reply_that_takes_longer_than_the_adapter_waits_is_fetched_again() {
    let (_file, path) = protocol(METER);
    let (mut waiting, mut fetches) = (None, 0);
    let seen = run(
        &rig(&path, "0s", "gpib = 9, timeout = '8s'"),
        20,
        Vec::new(),
        |_, request| {
            if let Some(reply) = reply_to(request) {
                waiting = Some(reply);
                fetches = if request == "T1?" { 0 } else { 2 };
            }
            fetches += u32::from(request == "++read eoi");
            waiting
                .take_if(|_| fetches == 3)
                .map(|reply| (900, reply))
                .into_iter()
                .collect()
        },
    );
    assert_eq!(seen.column(0), [Some(11.5); 3]);
    assert!(
        seen.sent
            .iter()
            .filter_map(|sent| sent.strip_prefix("++read_tmo_ms "))
            .all(|wait| wait.parse::<u32>().unwrap() <= 3000)
    );
}

#[test]
fn a_reply_too_many_in_mid_run_swaps_no_channels() {
    let (_file, path) = protocol(METER);
    let (mut queue, mut extra) = (VecDeque::new(), Some("63.0\n"));
    let seen = run(
        &rig(&path, "1s", "gpib = 9"),
        8,
        Vec::new(),
        |second, request| {
            queue.extend(
                extra
                    .take_if(|_| second == 3)
                    .into_iter()
                    .chain(reply_to(request)),
            );
            adapter(&mut queue, request)
        },
    );
    let mut hot = seen.column(1);
    hot.dedup();
    assert_eq!(hot, [Some(72.5), None, Some(72.5)]);
}
