//! What a replay has found, in words.

use crate::cli::output::{columns, counted};
use crate::replay::{Account, Contrast};
use crate::scan::ENGINE;
use crate::signal::time::show_duration;
use crate::signal::{Reading, Signals};

pub fn findings(account: &Account, signals: &Signals) -> String {
    let scans = |count| counted(count, "scan");
    let mut lines = Vec::new();
    if account.served > 0 {
        lines.push(format!("In this run alio was the instruments. Its {} rows are the plant's true values and what the controller set, as they were logged.", account.served));
    }
    for engine in &account.other_engines {
        let which = engine
            .as_ref()
            .map_or("format 1".into(), |engine| format!("revision {engine}"));
        lines.push(format!(
            "It was recorded by another engine ({which}; this is {ENGINE}), so the replay goes from readings to rows, and compares no bytes."
        ));
    }
    if account.rerun > 0 || account.compared + account.unchecked == 0 && lines.is_empty() {
        lines.push(format!(
            "Replayed {}, and every byte sent matches the recording, as does every row.",
            scans(account.rerun)
        ));
    }
    if account.unchecked > 0 {
        lines.push(format!(
            "For {} there is no log.csv beside the recording, and format 1 holds no values. Their outputs are those on the wire; \
             their other values are worked out by today's sensors and regulators, and cannot be checked against the run's.",
            scans(account.unchecked)
        ));
    }
    if account.differing > 0 {
        lines.push(format!(
            "Today's sensors and regulators give another row than the run logged in {}: {}\n{}",
            scans(account.differing),
            stretches(account),
            table(&account.contrasts, signals)
        ));
    } else if account.compared > 0 {
        lines.push(format!(
            "Today's sensors and regulators give the values that the run logged, in all of {}.",
            scans(account.compared)
        ));
    }
    lines.join("\n")
}

pub fn what_if(account: &Account, signals: &Signals) -> String {
    let table = match &account.contrasts[..] {
        [] => "Nothing would have differed.".into(),
        contrasts => table(contrasts, signals),
    };
    format!(
        "{table}\nThe plant does not respond: the readings are the recorded ones, whatever this rig would have sent."
    )
}

fn stretches(account: &Account) -> String {
    let mut listed = 0;
    let mut texts = Vec::new();
    for stretch in &account.stretches {
        let (first, last) = (stretch.start(), stretch.end());
        listed += last - first + 1;
        texts.push(if first == last {
            first.to_string()
        } else {
            format!("{first} to {last}")
        });
    }
    texts.extend((listed < account.differing).then(|| "…".into()));
    texts.join(", ")
}

fn table(contrasts: &[Contrast], signals: &Signals) -> String {
    let row = |contrast: &Contrast| {
        let signal = &signals[contrast.signal];
        let (scan, stamp, was, now) = contrast.first;
        let [was, now] = [was, now]
            .map(|cell: Reading| cell.map_or("empty".into(), |value| signal.precision.show(value)));
        [
            signal.heading(),
            contrast.scans.to_string(),
            signal.precision.show(contrast.largest),
            format!(
                "scan {scan} at {}: {now} for {was}",
                show_duration(stamp.elapsed)
            ),
        ]
    };
    let headings = [
        "signal",
        "scans that differ",
        "largest difference",
        "first difference",
    ]
    .map(String::from);
    columns([headings].into_iter().chain(contrasts.iter().map(row)))
}
