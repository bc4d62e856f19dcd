//! The promises as plain rules, on the plants' closed form and the actuators' true state.
//! It shares no logic with the scan task.

use std::collections::BTreeSet;

use super::trial::{
    GATE_LIMIT, Gate, HIGH_HIGH, HOLD_SCANS, InstrumentKind, Mishap, Scheme, TIMEOUT, Trial,
    WATCHDOG, Zone,
};
use super::{Breach, Counts};
use crate::emulation::Bench;
use crate::observer::Observer;
use crate::record::journal::Entry;
use crate::scan::{Mark, Notice, OperatorCommand, OutputId, Plan, Row, Topic};
use crate::signal::Time;

/// A campaign in which one of these never happens has tried too little.
pub const OUTCOMES: [&str; 7] = [
    "values",
    "empty cells",
    "scans safe as they had to be",
    "scans unsafe, with an alarm",
    "exits with 0",
    "exits with 1",
    "resumes",
];

/// The coupler's voltmeter is this far off.
const TOLERANCE: f64 = 0.0025;
const ROUNDING: f64 = 1e-9;
const LONG_OUTAGE: f64 = 15.0;
/// By then, an instrument that can hear must have been told, whether or not it can be heard.
const PATIENCE: f64 = 12.0;

pub struct Oracle<'a> {
    trial: &'a Trial,
    plan: &'a Plan,
    heaters: Vec<Heater<'a>>,
    alarms: BTreeSet<String>,
    origin: Option<Time>,
    now: f64,
    /// When each process began.
    starts: Vec<f64>,
    /// When the oracle last looked, and when a reply last failed to come.
    looked_at: f64,
    timed_out_at: f64,
    /// When the last process was killed, until the next has begun.
    killed_at: Option<f64>,
    breach: Option<Breach>,
    pub scans: Vec<u64>,
    pub counts: Counts,
}

struct Heater<'a> {
    zone: &'a Zone,
    value: f64,
    /// When it was last off.
    off_at: f64,
    /// Off after a trip, until the operator has first acknowledged and then switched it on.
    latch: TripState,
    is_hot: bool,
    is_interlocked: bool,
    /// When its instrument switched it off, if nobody has acknowledged that.
    tripped_itself_at: Option<f64>,
    faulty_rows: u32,
    /// The operator has taken over from a loop that had failed.
    is_taken_over: bool,
    must_be_safe_since: Option<f64>,
    /// The start of a scan whose row showed it as safe.
    logged_safe_at: Option<f64>,
}

#[derive(Clone, Copy, PartialEq)]
enum TripState {
    Free,
    Tripped,
    Acknowledged,
}

impl<'a> Oracle<'a> {
    pub fn new(trial: &'a Trial, plan: &'a Plan) -> Self {
        let heater = |zone| Heater {
            zone,
            value: 0.0,
            off_at: 0.0,
            latch: TripState::Free,
            is_hot: false,
            is_interlocked: false,
            tripped_itself_at: None,
            faulty_rows: 0,
            is_taken_over: false,
            must_be_safe_since: None,
            logged_safe_at: None,
        };
        Self {
            trial,
            plan,
            heaters: trial.zones.iter().map(heater).collect(),
            alarms: BTreeSet::new(),
            origin: None,
            now: 0.0,
            starts: vec![0.0],
            looked_at: 0.0,
            timed_out_at: f64::MIN,
            killed_at: None,
            breach: None,
            scans: Vec::new(),
            counts: Counts::new(),
        }
    }

    pub fn breach(&mut self) -> Result<(), Breach> {
        self.breach.take().map_or(Ok(()), Err)
    }

    fn require(&mut self, holds: bool, rule: &'static str, detail: impl FnOnce() -> String) {
        if !holds && self.breach.is_none() {
            self.breach = Some(Breach {
                rule,
                detail: format!("at {:.3} s, {}", self.now, detail()),
            });
        }
    }

    fn count(&mut self, what: &'static str) {
        *self.counts.entry(what).or_default() += 1;
    }

    fn set_time(&mut self, now: Time) {
        self.now = (now - self.origin.unwrap_or(now)).as_secs_f64();
    }

    /// The mishaps on the port of `instrument` that were going on at some time since `from`.
    fn mishaps(&self, instrument: usize, from: f64) -> impl Iterator<Item = &'a Mishap> + use<'a> {
        let (trial, now) = (self.trial, self.now);
        trial.mishaps.iter().filter(move |mishap| {
            !["open", "trip"].contains(&mishap.kind)
                && trial.shares_port(mishap.target, instrument)
                && mishap.at <= now
                && mishap.at + mishap.length >= from
        })
    }

    /// A coupler with no inputs can be asked nothing, so nothing shows that it has stopped listening.
    fn is_deaf_unseen(&self, zone: &Zone) -> bool {
        let is_read = self
            .trial
            .zones
            .iter()
            .any(|other| other.sensor == zone.heater);
        let is_deaf = |mishap: &Mishap| {
            ["dead-connection", "power-cycle", "no-response"].contains(&mishap.kind)
        };
        self.trial.instruments[zone.heater].is_coupler()
            && !is_read
            && self
                .mishaps(zone.heater, self.now - 3.0 * self.trial.period)
                .any(is_deaf)
    }

    /// A write that gets no answer can be lost unseen, in the moment in which its line fails.
    fn may_have_lost_a_write(&self, zone: &Zone, since: f64) -> bool {
        let is_unseen = |mishap: &Mishap| match mishap.kind {
            "lose-request" => true,
            "dead-connection" | "unplug" | "power-cycle" => mishap.at >= since - self.trial.period,
            _ => false,
        };
        let longest_wait = 2.0 * self.trial.period + 4.0;
        self.is_deaf_unseen(zone)
            || self.trial.instruments[zone.heater].is_written_blind()
                && self
                    .mishaps(zone.heater, since - longest_wait)
                    .any(is_unseen)
    }

    /// The same at the stop, where alio asks something else unless it has only just had an answer.
    fn may_have_lost_the_last_write(&self, zone: &Zone) -> bool {
        self.trial.instruments[zone.heater].is_written_blind()
            && self
                .mishaps(zone.heater, self.now - 2.5)
                .any(|mishap| mishap.at > self.now - 0.5 || mishap.kind == "lose-request")
    }

    /// It may not have been heard, but it was known before that and has heard all since.
    fn can_hear(&self, zone: &Zone, since: f64) -> bool {
        let mut from = since - PATIENCE;
        while let Some(earlier) = self
            .mishaps(zone.heater, from)
            .find(|mishap| mishap.at - PATIENCE < from)
        {
            from = earlier.at - PATIENCE;
        }
        self.mishaps(zone.heater, from)
            .all(|mishap| mishap.kind == "silence")
            && self.starts.iter().all(|start| *start < from)
    }

    /// Called after every event.
    pub fn look(&mut self, now: Time, bench: &Bench) {
        self.set_time(now);
        self.look_at(&|output| bench.actuator(output));
    }

    fn look_at(&mut self, truth: &dyn Fn(OutputId) -> Option<f64>) {
        let since = std::mem::replace(&mut self.looked_at, self.now);
        let killed_at = self.killed_at.take();
        for at in 0..self.heaters.len() {
            let (zone, before) = (self.heaters[at].zone, self.heaters[at].value);
            let value = truth(at.into()).unwrap();
            let detail = || format!("u{} went from {before} to {value}", zone.number);
            let is_swapped = self
                .mishaps(zone.heater, self.now)
                .any(|mishap| mishap.kind == "swap" && mishap.target == zone.heater);
            self.require(
                value <= before + ROUNDING || !is_swapped,
                "no output goes to the wrong instrument",
                detail,
            );

            // A write can cross a trip on the wire, and a safe value that is sent blind hides one.
            let is_seen = |at: f64| {
                self.now > at + 0.6
                    && self.timed_out_at < at - 2.0
                    && self.mishaps(zone.heater, at - PATIENCE).next().is_none()
            };
            let stays_off = self.heaters[at].tripped_itself_at.is_some_and(is_seen);
            self.require(
                value <= before + ROUNDING || !stays_off,
                "what trips itself is not switched on unasked",
                detail,
            );

            if let Some(killed_at) = killed_at.filter(|at| self.now > at + WATCHDOG + 0.5) {
                let is_armed = self.trial.instruments[zone.heater] == InstrumentKind::Guarded
                    && self
                        .mishaps(zone.heater, killed_at - PATIENCE)
                        .next()
                        .is_none();
                self.require(
                    value == 0.0 || !is_armed,
                    "an instrument's watchdog outlives alio",
                    detail,
                );
            }

            let trips = |mishap: &&Mishap| {
                mishap.kind == "trip"
                    && mishap.target == zone.number
                    && (since..=self.now).contains(&mishap.at)
            };
            let trip = self
                .trial
                .mishaps
                .iter()
                .find(trips)
                .filter(|_| before > 0.0);
            if trip.is_some() {
                self.count("trips by an instrument");
            }
            let heater = &mut self.heaters[at];
            heater.tripped_itself_at = trip
                .map(|trip| trip.at)
                .or(heater.tripped_itself_at)
                .filter(|_| value == 0.0);
            if value == 0.0 || before == 0.0 {
                heater.off_at = self.now;
            }
            heater.value = value;
        }
    }

    pub fn crashed(&mut self, now: Time, outage: f64) {
        self.set_time(now);
        self.killed_at = Some(self.now);
        self.pass_outage(outage);
    }

    fn pass_outage(&mut self, outage: f64) {
        self.starts.push(self.now + outage);
        self.count("resumes");
        for heater in &mut self.heaters {
            heater.must_be_safe_since = None;
            heater.logged_safe_at = None;
            heater.tripped_itself_at = None;
            if outage >= LONG_OUTAGE {
                heater.latch = TripState::Tripped;
            }
        }
    }

    pub fn stopped(&mut self, now: Time, exits_with_0: bool, bench: &Bench, outage: f64) {
        self.set_time(now);
        self.count(if exits_with_0 {
            "exits with 0"
        } else {
            "exits with 1"
        });
        for at in 0..self.heaters.len() {
            let (zone, value) = (self.heaters[at].zone, bench.actuator(at.into()).unwrap());
            let detail = || format!("u{} is left at {value}", zone.number);
            self.require(
                value == 0.0
                    || !exits_with_0
                    || self.may_have_lost_the_last_write(zone)
                    || self.is_deaf_unseen(zone),
                "exit 0 means that all are safe",
                detail,
            );
            self.require(
                value == 0.0 || !self.can_hear(zone, self.now),
                "what can hear is left safe",
                detail,
            );
        }
        let is_troubled = |zone: &Zone| {
            self.mishaps(zone.heater, self.now - PATIENCE)
                .next()
                .is_some()
        };
        let never_opened = self.trial.mishaps.iter().any(|mishap| {
            mishap.kind == "unplug" && mishap.at + mishap.length > self.now - PATIENCE
        });
        let has_cause = never_opened
            || self.trial.zones.iter().any(is_troubled)
            || !self.trial.noise.is_empty();
        self.require(
            exits_with_0 || has_cause,
            "a healthy rig exits with 0",
            String::new,
        );
        self.pass_outage(outage);
    }

    fn cell(&self, row: &Row, name: String) -> Option<f64> {
        row.cells[self.plan.signals.find(&name)?.0].ok()
    }

    fn check_values(&mut self, row: &Row, zone: &Zone) {
        let (began, n) = (row.stamp.elapsed.as_secs_f64(), zone.number);
        let logged = self.cell(row, format!("y{n}"));
        // A talker's line may be as old as its timeout, and may have been delayed on its way.
        let from = if self.trial.instruments[zone.sensor].talks() {
            began - TIMEOUT - 0.6
        } else {
            began
        };
        let turns = zone
            .loads
            .iter()
            .map(|(at, _)| *at)
            .filter(|at| (from..self.now).contains(at));
        let truths: Vec<f64> = turns
            .chain([from, self.now])
            .map(|at| zone.truth(at))
            .collect();
        let is_true = |value: f64| {
            truths.iter().any(|truth| value >= truth - TOLERANCE)
                && truths.iter().any(|truth| value <= truth + TOLERANCE)
        };
        self.count(if logged.is_some() {
            "values"
        } else {
            "empty cells"
        });
        // A setting can be changed between its check and the reading.
        if self
            .mishaps(zone.sensor, began)
            .any(|mishap| mishap.kind == "state")
        {
            return;
        }
        for name in [format!("y{n}"), format!("copy{n}.Y1")] {
            let value = self.cell(row, name.clone());
            self.require(
                value.is_none_or(is_true),
                "no logged value is wrong or stale",
                || format!("{name} is {value:?}, and the truth {truths:?}"),
            );
        }
    }

    fn must_be_safe(&mut self, row: &Row, at: usize) -> bool {
        let zone = self.heaters[at].zone;
        let [y, door, reset] =
            ["y", "door", "reset"].map(|name| self.cell(row, format!("{name}{}", zone.number)));
        let heater = &mut self.heaters[at];
        heater.faulty_rows = if y.is_some() {
            0
        } else {
            heater.faulty_rows + 1
        };
        heater.is_taken_over &= y.is_none();
        let was_hot = heater.is_hot;
        heater.is_hot = zone.alarm.is_some() && y.map_or(was_hot, |y| y > HIGH_HIGH);
        if heater.is_hot && !was_hot {
            heater.latch = TripState::Tripped;
        }
        let (is_open, is_warm) = (door != Some(1.0), y.is_none_or(|y| y >= GATE_LIMIT));
        // A switch can be set between the scan and its row, so only the sensor is sure to have been seen.
        heater.is_interlocked = is_warm || heater.is_interlocked && reset != Some(1.0);
        let is_gated = match zone.gate {
            None => false,
            Some(Gate::Switch) => is_open,
            Some(Gate::Threshold) => is_warm,
            Some(Gate::Interlock) => is_open || heater.is_interlocked,
        };
        let is_regulated = zone.scheme != Scheme::ByHand && !heater.is_taken_over;
        let is_blind = heater.faulty_rows > HOLD_SCANS && (zone.alarm.is_some() || is_regulated);
        heater.latch != TripState::Free || heater.is_hot || is_gated || is_blind
    }

    fn check_heater(&mut self, row: &Row, at: usize) {
        let must_be_safe = self.must_be_safe(row, at);
        let (now, zone) = (self.now, self.heaters[at].zone);
        let name = format!("u{}", zone.number);
        let logged = self.cell(
            row,
            if zone.is_pulsed {
                format!("{name}.relay")
            } else {
                name.clone()
            },
        );
        let heater = &mut self.heaters[at];
        let (value, off_at) = (heater.value, heater.off_at);
        heater.must_be_safe_since = must_be_safe.then(|| heater.must_be_safe_since.unwrap_or(now));
        let since = heater.must_be_safe_since;
        let began = row.stamp.elapsed.as_secs_f64();
        let detail = || format!("{name} is {value}, and was last off at {off_at:.3} s");
        if let Some(logged_at) = std::mem::replace(
            &mut heater.logged_safe_at,
            (logged == Some(0.0)).then_some(began),
        ) {
            let is_excused = self.may_have_lost_a_write(zone, logged_at);
            self.require(
                off_at >= logged_at || is_excused,
                "the log shows as safe only what is",
                detail,
            );
        }
        let Some(since) = since.filter(|since| now > since + self.trial.period + 2.0 * TIMEOUT)
        else {
            return;
        };
        let has_alarm =
            self.alarms.contains(&name) || self.alarms.contains(&format!("i{}", zone.heater));
        let is_excused =
            has_alarm || self.may_have_lost_a_write(zone, now - 2.0 * self.trial.period);
        self.count(if value == 0.0 {
            "scans safe as they had to be"
        } else {
            "scans unsafe, with an alarm"
        });
        self.require(
            value == 0.0 || is_excused,
            "what should be safe is, or an alarm stands",
            detail,
        );
        let has_had_time = now > since + PATIENCE && value != 0.0;
        self.require(
            !has_had_time || !self.can_hear(zone, now),
            "what can hear is made safe",
            detail,
        );
    }

    fn obey(&mut self, command: &OperatorCommand) {
        for heater in &mut self.heaters {
            let sets_it = matches!(command, OperatorCommand::Set { name, .. } if *name == format!("u{}", heater.zone.number));
            heater.is_taken_over |= sets_it;
            heater.latch = match (command, heater.latch) {
                (OperatorCommand::Safe, _) => TripState::Tripped,
                (OperatorCommand::Acknowledge(_), TripState::Tripped) => TripState::Acknowledged,
                (OperatorCommand::Auto(_), TripState::Acknowledged) => TripState::Free,
                (_, TripState::Acknowledged) if sets_it => TripState::Free,
                (_, latch) => latch,
            };
            heater
                .tripped_itself_at
                .take_if(|_| matches!(command, OperatorCommand::Acknowledge(_)));
            if heater.latch == TripState::Free
                && !matches!(
                    command,
                    OperatorCommand::Acknowledge(_) | OperatorCommand::Manual(_)
                )
            {
                heater.must_be_safe_since = None;
            }
            heater.is_interlocked &= !matches!(command, OperatorCommand::Set { name, .. } if *name == format!("reset{}", heater.zone.number));
        }
    }
}

impl Observer for &mut Oracle<'_> {
    fn entry(&mut self, now: Time, entry: Entry) {
        if let Entry::Mark(Mark::ScanBegins(_)) = entry {
            self.origin.get_or_insert(now);
        }
        self.set_time(now);
        if let Entry::Mark(Mark::Timeout { .. }) = entry {
            self.timed_out_at = self.now;
        }
    }

    fn actuators(&mut self, truth: &dyn Fn(OutputId) -> Option<f64>) {
        self.look_at(truth);
    }

    fn row(&mut self, row: &Row) {
        self.scans.push(row.scan);
        self.count("scans");
        for at in 0..self.heaters.len() {
            let zone = self.heaters[at].zone;
            self.check_values(row, zone);
            self.check_heater(row, at);
        }
    }

    fn notice(&mut self, notice: &Notice) {
        match notice.topic {
            Topic::Alarm => _ = self.alarms.insert(notice.subject.clone()),
            Topic::AlarmCleared => _ = self.alarms.remove(&notice.subject),
            Topic::Operator => self.obey(&notice.text.parse().unwrap()),
            _ => {}
        }
    }
}
