//! Random fault schedules, with every logged value checked against the plant's closed form.

use std::collections::BTreeMap;

use crate::support::*;

const TIMEOUT: f64 = 0.2;
const HOLD_SCANS: usize = 2;
const SCANS_PER_RUN: usize = 1000;

struct Target {
    instrument: &'static str,
    channels: [&'static str; 2],
    output: &'static str,
    safe_command: &'static str,
    /// The damage that its frames can show. A flipped digit shows only where parity is checked.
    damage: &'static [&'static str],
}

const TARGETS: [Target; 6] = [
    Target {
        instrument: "protocol = 'hp-coupler'\nbaud = 9600\nconversion = '20ms'",
        channels: ["1", "3"],
        output: "analog1",
        safe_command: SAFE_WORD,
        damage: &["drop", "add"],
    },
    Target {
        instrument: "protocol = 'hp-coupler'\nbaud = 9600\nconversion = '20ms'\ncheck_parity = true",
        channels: ["1", "2"],
        output: "analog1",
        safe_command: "\\xc05N0\\xb200",
        damage: &["drop", "add", "flip"],
    },
    Target {
        instrument: "protocol = 'hp-coupler'\nbaud = 9600\nconversion = '20ms'\nrange = 'panel'\nlast_channel = 3",
        channels: ["2", "1"],
        output: "analog1",
        safe_command: SAFE_WORD,
        damage: &["drop", "add"],
    },
    Target {
        instrument: "protocol = 'keysight-34970a'",
        channels: ["108", "103"],
        output: "dac304",
        safe_command: "SOUR:VOLT 0.000",
        damage: &["drop", "add"],
    },
    Target {
        instrument: "protocol = 'keysight-34970a'\ngpib = 9",
        channels: ["101", "102"],
        output: "dac304",
        safe_command: "SOUR:VOLT 0.000",
        damage: &["drop", "add"],
    },
    Target {
        instrument: "protocol = 'tclab'\nsettle = '100ms'",
        channels: ["'T1'", "'T2'"],
        output: "Q1",
        safe_command: "Q1 0.00",
        damage: &[],
    },
];

/// From, to, and the time constant. Each moves by several counts in a scan, so a stale value shows.
const PLANTS: [(f64, f64, f64); 2] = [(1.0, 14.0, 900.0), (-1.0, -14.0, 700.0)];

fn schedule(target: &Target, random: &mut fastrand::Rng) -> String {
    let code = [60000, 65000, 70000, 75000, 80000, 85000, 90000, 95000][random.usize(..8)];
    let delay = format!("kind = 'delay', by = '{}ms'", random.u32(1..=300));
    let single = [
        format!("kind = 'error-code', code = {code}"),
        delay,
        "kind = 'split'".into(),
        "kind = 'lose-request'".into(),
        "kind = 'out-of-step'".into(),
    ];
    let mut faults: Vec<String> = single
        .into_iter()
        .map(|kind| format!("{kind}, rate = {}", random.f64() * 0.02))
        .collect();
    // One kind of damage in a run: a lost digit and a gained one in the same frame are a changed digit.
    faults.extend(
        random
            .choice(target.damage)
            .map(|kind| format!("kind = '{kind}', rate = {}", random.f64() * 0.1)),
    );
    let episodes = [
        "kind = 'silence'",
        "kind = 'unplug'",
        "kind = 'power-cycle'",
        "kind = 'open', input = 'y0'",
    ];
    faults.extend(episodes.map(|kind| {
        format!(
            "{kind}, every = '{}s', for = '{}ms'",
            random.u32(100..600),
            random.u32(100..15_000)
        )
    }));
    faults.retain(|_| random.u8(..4) > 0);
    faults
        .iter()
        .map(|fault| format!("{{ {fault} }},\n"))
        .collect()
}

fn run_one(seed: u64, counts: &mut BTreeMap<&str, usize>) {
    let (mut random, target, lab) = (
        fastrand::Rng::with_seed(seed),
        &TARGETS[seed as usize % TARGETS.len()],
        Lab::new(),
    );
    let mut rig = format!(
        "fault = [{}]\n[scan]\nperiod = '1s'\n[instrument.it]\nport = 'emulated'\ntimeout = '{TIMEOUT}s'\n{}\n",
        schedule(target, &mut random),
        target.instrument
    );
    for (at, (channel, (from, to, time))) in target.channels.iter().zip(PLANTS).enumerate() {
        rig += &format!(
            "[input.y{at}]\nchannel = {channel}\n[plant.y{at}]\nkind = 'lag'\ninitial = {from}\nambient = {to}\ntime_constant = '{time}s'\n"
        );
    }
    rig += &format!(
        "[output.u]\nchannel = '{}'\n[regulator.hold]\nkind = 'pid'\ninput = 'y0'\noutput = 'u'\nsetpoint = 99\ngain = 0.05\n",
        target.output
    );
    lab.write("rig.toml", rig);
    let ran = lab.alio(&format!(
        "run rig.toml --speed max --scans {SCANS_PER_RUN} --seed {seed} --out run"
    ));
    assert!(
        ran.code == Some(0) || ran.code == Some(1) && ran.err.contains("could not be made safe"),
        "seed {seed}: {}",
        ran.err
    );
    let (log, events) = (lab.assert_replays("run"), lab.table("run/events.csv"));
    let times = log.numbers("elapsed_s");
    assert_eq!(times.len(), SCANS_PER_RUN);

    for (at, (from, to, time_constant)) in PLANTS.into_iter().enumerate() {
        let truth = |time: f64| to + (from - to) * (-time / time_constant).exp();
        for (time, cell) in times.iter().zip(log.cells(&format!("y{at}"))) {
            let (early, late) = (truth(*time), truth(time + 1.0));
            let is_right =
                |value: f64| value >= early.min(late) - 0.0025 && value <= early.max(late) + 0.0025;
            assert!(
                cell.is_none_or(is_right),
                "seed {seed}: y{at} is {cell:?} at {time} s, and the truth is {early}"
            );
            *counts
                .entry(if cell.is_some() {
                    "values"
                } else {
                    "empty cells"
                })
                .or_default() += 1;
        }
    }

    // From the start of the scan in which the loop gives up, the safe command is out within a period and two timeouts.
    let (sent, inputs, recording) = (lab.sent("run"), log.cells("y0"), lab.read("run/wire.rec"));
    let origin: f64 = recording
        .lines()
        .find_map(|line| line.strip_suffix(" scan 0"))
        .unwrap()
        .parse()
        .unwrap();
    let gives_up = |scan: &usize| {
        inputs[scan - HOLD_SCANS..=*scan]
            .iter()
            .all(Option::is_none)
            && (*scan == HOLD_SCANS || inputs[scan - HOLD_SCANS - 1].is_some())
    };
    for scan in (HOLD_SCANS..SCANS_PER_RUN - 2).filter(gives_up) {
        let window = times[scan]..=times[scan] + 1.0 + 2.0 * TIMEOUT;
        let is_commanded = sent.iter().any(|(time, bytes)| {
            window.contains(&(time - origin + 1e-3)) && bytes.contains(target.safe_command)
        });
        let so_far = || {
            events
                .rows
                .iter()
                .filter(|row| row[1].parse::<f64>().unwrap() <= *window.end())
        };
        let is_alarmed = |name: &str| {
            so_far()
                .rfind(|row| row[2].starts_with("alarm") && row[3] == name)
                .is_some_and(|row| {
                    row[2] == "alarm" || row[1].parse::<f64>().unwrap() >= times[scan]
                })
        };
        assert!(
            is_alarmed("hold") && (is_commanded || is_alarmed("it")),
            "seed {seed}: scan {scan} is neither safe nor alarmed"
        );
        *counts
            .entry(if is_commanded {
                "times made safe"
            } else {
                "times alarmed with the line down"
            })
            .or_default() += 1;
    }
}

fn campaign(runs: u64) {
    let mut counts = BTreeMap::new();
    (0..runs).for_each(|seed| run_one(seed, &mut counts));
    println!("{} scans: {counts:?}", runs as usize * SCANS_PER_RUN);
    assert_eq!(counts.len(), 4, "the schedules must reach every outcome");
}

#[test]
fn a_quick_campaign_finds_no_wrong_number() {
    campaign(18);
}

#[test]
#[ignore = "takes minutes; docs/safety.md gives its command"]
fn a_million_scans() {
    campaign(1000);
}
