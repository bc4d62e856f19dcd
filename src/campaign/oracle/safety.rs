//! No heater left on: when a zone must be safe, and whether it is.

use super::Scene;
use crate::campaign::rules::{
    CHECK_IS_TRUE, EXIT_0, LEFT_SAFE, LOGGED_SAFE, MADE_SAFE, RIGHT_INSTRUMENT, RUNAWAY_TRIPS,
    SAFE_OR_ALARM, STAYS_STOPPED, STAYS_TRIPPED, WATCHDOG_BITES,
};
use crate::campaign::trial::instruments::{Feature, Writes};
use crate::campaign::trial::{
    GATE_LIMIT, Gate, HIGH_HIGH, HOLD_SCANS, Mishap, RUNAWAY, Scheme, WATCHDOG, Watched, Zone,
};
use crate::rig::Rig;
use crate::scan::{OperatorCommand, OutputId, Row};
use crate::signal::Fault;

const ROUNDING: f64 = 1e-9;
const LONG_OUTAGE: f64 = 15.0;
/// By then, an instrument that can hear must have been told, whether or not it can be heard.
pub const PATIENCE: f64 = 12.0;
/// An output that can be read back is given this long to show a value, before an alarm is due.
const SETTLING: f64 = 2.0;

/// The checks of safety for one zone.
pub struct Safety<'a> {
    pub zone: &'a Zone,
    /// The output that is zero when the zone is safe. There is none if the rig has the wrong switch.
    cut_off: Option<OutputId>,
    /// `alio check` says that a fault of the sensor makes the heater safe.
    is_said_to_fail_safe: bool,
    value: f64,
    looked_at: f64,
    /// When it was last off.
    off_at: f64,
    /// Off after a trip, until the operator has first acknowledged and then switched it on.
    latch: TripState,
    acknowledged_at: f64,
    /// The sensor's last reading.
    measured: Option<f64>,
    is_hot: bool,
    is_interlocked: bool,
    /// When its instrument switched it off, if nobody has acknowledged that.
    tripped_itself_at: Option<f64>,
    /// When the last process was killed, until the next has begun.
    killed_at: Option<f64>,
    /// The last stop has exited with 1, and the operator has given no command since.
    was_restarted: bool,
    faulty_rows: u32,
    /// For how many rows it has been at its top, with no two rows in a row below that.
    rows_at_top: (u32, bool),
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

impl<'a> Safety<'a> {
    pub fn new(zone: &'a Zone, rig: &Rig) -> Self {
        let is_unguarded = zone
            .switch
            .is_some_and(|switch| switch.is_wrong && switch.stands_in);
        let guards = rig.guards_of(rig.plan.output_named(&zone.name("u")).unwrap());
        Self {
            zone,
            cut_off: rig
                .plan
                .output_named(&zone.cut_off())
                .filter(|_| !is_unguarded),
            is_said_to_fail_safe: guards.contains(&zone.name("a fault of y")),
            value: 0.0,
            looked_at: 0.0,
            off_at: 0.0,
            latch: TripState::Free,
            acknowledged_at: f64::MIN,
            measured: None,
            is_hot: false,
            is_interlocked: false,
            tripped_itself_at: None,
            killed_at: None,
            was_restarted: false,
            faulty_rows: 0,
            rows_at_top: (0, false),
            is_taken_over: false,
            must_be_safe_since: None,
            logged_safe_at: None,
        }
    }

    fn mishaps(&self, from: f64, scene: &Scene<'a>) -> impl Iterator<Item = &'a Mishap> + use<'a> {
        scene.mishaps(self.zone.heater.instrument, from)
    }

    fn is_written_blind(&self, scene: &Scene) -> bool {
        scene.trial.profile(self.zone.heater).writes == Writes::Blind
    }

    /// A coupler with no inputs can be asked nothing, so nothing shows that it has stopped listening.
    fn is_deaf_unseen(&self, scene: &Scene<'a>) -> bool {
        let (trial, heater) = (scene.trial, self.zone.heater);
        let is_read = trial
            .zones
            .iter()
            .any(|other| other.sensor.instrument == heater.instrument);
        let is_deaf = |mishap: &Mishap| {
            ["dead-connection", "power-cycle", "no-response"].contains(&mishap.kind)
        };
        trial.profile(heater).has(Feature::Coupler)
            && !is_read
            && self
                .mishaps(scene.now - 3.0 * trial.period_of(heater), scene)
                .any(is_deaf)
    }

    /// A write that gets no answer can be lost unseen, in the moment in which its line fails.
    fn may_have_lost_a_write(&self, since: f64, scene: &Scene<'a>) -> bool {
        let period = scene.trial.period;
        let is_unseen = |mishap: &Mishap| match mishap.kind {
            "lose-request" => true,
            // A refusal that is not heard looks like consent.
            "silence" => self
                .mishaps(since, scene)
                .any(|other| other.kind == "refuse"),
            "dead-connection" | "unplug" | "power-cycle" => mishap.at >= since - period,
            _ => false,
        };
        let longest_wait = 2.0 * period + 4.0;
        self.is_deaf_unseen(scene)
            || self.is_written_blind(scene)
                && self.mishaps(since - longest_wait, scene).any(is_unseen)
    }

    /// The same at the stop, where alio asks something else unless it has only just had an answer.
    fn may_have_lost_the_last_write(&self, scene: &Scene<'a>) -> bool {
        let is_unseen =
            |mishap: &Mishap| mishap.at > scene.now - 0.5 || mishap.kind == "lose-request";
        self.is_written_blind(scene) && self.mishaps(scene.now - 2.5, scene).any(is_unseen)
    }

    /// It may not have been heard, but it was known before that and has heard all since.
    fn can_hear(&self, scene: &Scene<'a>) -> bool {
        let is_over = |mishap: &Mishap| {
            mishap.kind == "busy" && mishap.length < 3.0 || mishap.kind == "silence"
        };
        let mut from = scene.now - PATIENCE;
        while let Some(earlier) = self
            .mishaps(from, scene)
            .find(|mishap| mishap.at - PATIENCE < from)
        {
            from = earlier.at - PATIENCE;
        }
        self.mishaps(from, scene).all(is_over) && scene.starts.iter().all(|start| *start < from)
    }

    pub fn look(&mut self, scene: &mut Scene<'a>) {
        let Some(cut_off) = self.cut_off else { return };
        let (zone, trial, now) = (self.zone, scene.trial, scene.now);
        let (before, value, lag) = (self.value, scene.truth(cut_off), trial.lag_of(zone));
        let since = std::mem::replace(&mut self.looked_at, now);
        let detail = || format!("{} went from {before} to {value}", zone.cut_off());
        if value > before + ROUNDING {
            let is_swap = |mishap: &Mishap| {
                mishap.kind == "swap"
                    && mishap.instrument == zone.heater.instrument
                    && now > mishap.at + lag
            };
            let is_swapped = self.mishaps(now, scene).any(is_swap)
                && scene.starts.iter().all(|start| *start < since);
            scene.require(!is_swapped, RIGHT_INSTRUMENT, detail);
            scene.require(!self.was_restarted || before > 0.0, STAYS_STOPPED, detail);

            let lacks_read_back = trial.profile(zone.heater).has(Feature::OptionalReadBack)
                && trial.habits.iter().any(|habit| {
                    habit.kind == "lacks" && habit.instrument == zone.heater.instrument
                });
            // A write can cross a trip on the wire, and a safe value that is sent blind hides one.
            let is_seen = |at: f64| {
                now > at + 0.6
                    && !lacks_read_back
                    && scene.timed_out_at < at - 2.0
                    && self.mishaps(at - PATIENCE, scene).next().is_none()
            };
            scene.require(
                !self.tripped_itself_at.is_some_and(is_seen),
                STAYS_TRIPPED,
                detail,
            );
        }
        if let Some(killed_at) = self.killed_at.take().filter(|at| now > at + WATCHDOG + 0.5) {
            let is_armed = trial.profile(zone.heater).protocol == "guarded.toml"
                && self.mishaps(killed_at - PATIENCE, scene).next().is_none();
            scene.require(value == 0.0 || !is_armed, WATCHDOG_BITES, detail);
        }

        let trips = |mishap: &&Mishap| {
            ["trip", "panel"].contains(&mishap.kind)
                && mishap.signal == Some(zone.cut_off())
                && (since..=now + 1e-6).contains(&mishap.at)
        };
        // A trip while the safe value is on its way looks like that value.
        let is_going_safe = self.must_be_safe_since.is_some();
        // An output that comes on late and trips before it has been seen on looks like one that never came on.
        let was_seen_on = before > 0.0
            && (lag == 0.0 || now > self.off_at + trial.turn() + lag && !is_going_safe);
        let trip = trial.mishaps.iter().find(trips).filter(|_| was_seen_on);
        if trip.is_some() {
            scene.count("trips by an instrument");
        }
        self.tripped_itself_at = trip
            .map(|trip| trip.at)
            .or(self.tripped_itself_at)
            .filter(|_| value == 0.0);
        if value == 0.0 || before == 0.0 {
            self.off_at = now;
        }
        self.value = value;
    }

    pub fn pass_outage(&mut self, killed_at: Option<f64>, outage: f64) {
        self.killed_at = killed_at;
        self.must_be_safe_since = None;
        self.logged_safe_at = None;
        self.tripped_itself_at = None;
        self.rows_at_top = (0, false);
        if outage >= LONG_OUTAGE {
            self.latch = TripState::Tripped;
        }
    }

    pub fn stopped(&mut self, exits_with_0: bool, scene: &mut Scene<'a>) {
        self.was_restarted = !exits_with_0;
        if self
            .cut_off
            .is_none_or(|cut_off| scene.truth(cut_off) == 0.0)
        {
            return;
        }
        let detail = || format!("{} is left on", self.zone.cut_off());
        // Somebody can also leave an instrument in another state once alio has gone.
        let is_later = scene.trial.mishaps.iter().any(|mishap| {
            mishap.kind == "state" && (0.0..5.0).contains(&(mishap.at - scene.now + 0.2))
        });
        let is_unseen =
            self.may_have_lost_the_last_write(scene) || self.is_deaf_unseen(scene) || is_later;
        scene.require(!exits_with_0 || is_unseen, EXIT_0, detail);
        scene.require(!self.can_hear(scene) || is_later, LEFT_SAFE, detail);
    }

    fn must_be_safe(&mut self, row: &Row, scene: &Scene) -> bool {
        let zone = self.zone;
        let [door, reset] = ["door", "reset"].map(|stem| scene.cell(row, &zone.name(stem)));
        if let Some(reading) = scene
            .reading(row, &zone.name("y"))
            .filter(|reading| *reading != Err(Fault::NOT_DUE))
        {
            self.measured = reading.ok();
            self.faulty_rows = if reading.is_ok() {
                0
            } else {
                self.faulty_rows + 1
            };
        }
        let y = self.measured;
        self.is_taken_over &= y.is_none();
        let was_hot = self.is_hot;
        self.is_hot = zone.has_limit() && y.map_or(was_hot, |y| y > HIGH_HIGH);
        if self.is_hot && !was_hot {
            // The alarm comes before its row, and so can the operator's answer.
            let is_answered = self.acknowledged_at >= row.stamp.elapsed.as_secs_f64();
            self.latch = if is_answered {
                TripState::Acknowledged
            } else {
                TripState::Tripped
            };
        }
        let (is_open, is_warm) = (
            door != Some(1.0),
            y.is_none_or(|y| y >= GATE_LIMIT + ROUNDING),
        );
        // A switch can be set between the scan and its row, so only the sensor is sure to have been seen.
        self.is_interlocked = is_warm || self.is_interlocked && reset != Some(1.0);
        let is_gated = match zone.gate {
            None | Some(Gate::Pump) => false,
            Some(Gate::Switch) => is_open,
            Some(Gate::Threshold) => is_warm,
            Some(Gate::Formula) => is_open || is_warm,
            Some(Gate::Interlock) => is_open || self.is_interlocked,
        };
        let is_regulated =
            ![Scheme::ByHand, Scheme::Trim].contains(&zone.scheme) && !self.is_taken_over;
        let is_blind = self.faulty_rows > HOLD_SCANS && (zone.has_limit() || is_regulated);
        self.latch != TripState::Free || self.is_hot || is_gated || is_blind
    }

    pub fn row(&mut self, row: &Row, scene: &mut Scene<'a>) {
        if self.cut_off.is_none() {
            return;
        }
        let (zone, trial, now) = (self.zone, scene.trial, scene.now);
        let (name, value, off_at) = (zone.cut_off(), self.value, self.off_at);
        let detail = || format!("{name} is {value}, and was last off at {off_at:.3} s");
        let must_be_safe = self.must_be_safe(row, scene);
        self.must_be_safe_since = must_be_safe.then(|| self.must_be_safe_since.unwrap_or(now));
        let logged = scene.cell(
            row,
            &if zone.is_pulsed {
                format!("{name}.relay")
            } else {
                name.clone()
            },
        );
        let began = row.stamp.elapsed.as_secs_f64();
        if let Some(logged_at) = std::mem::replace(
            &mut self.logged_safe_at,
            (logged == Some(0.0)).then_some(began),
        ) {
            // Between its turns, an instrument with a period of its own is not asked.
            let asked_at = logged_at + trial.period - trial.period_of(zone.heater);
            let is_excused = self.may_have_lost_a_write(asked_at, scene);
            scene.require(off_at >= asked_at || is_excused, LOGGED_SAFE, detail);
        }

        let has_alarm = scene.has_alarm(zone, &["u", "s"], zone.heater.instrument);
        self.check_claims(has_alarm, scene);
        let settling = if self.is_written_blind(scene) {
            0.0
        } else {
            SETTLING + trial.period
        };
        let is_slow = trial.lag_of(zone) > 0.0
            || self.mishaps(now - PATIENCE, scene).next().is_some()
            || !trial.noise.is_empty();
        let deadline = trial.period
            + 2.0 * trial.timeout
            + trial.lag_of(zone)
            + if is_slow { settling } else { 0.0 };
        let Some(since) = self
            .must_be_safe_since
            .filter(|since| now > since + deadline)
        else {
            return;
        };
        scene.count(if value == 0.0 {
            "scans safe as they had to be"
        } else {
            "scans unsafe, with an alarm"
        });
        if value != 0.0 {
            // What somebody does at the instrument is seen only in its next turn.
            let is_news = self
                .mishaps(now - trial.turn(), scene)
                .any(|mishap| mishap.kind == "state" && mishap.at > now - trial.turn());
            let is_excused = has_alarm
                || is_news
                || self.may_have_lost_a_write(now - 2.0 * trial.period_of(zone.heater), scene);
            scene.require(is_excused, SAFE_OR_ALARM, detail);
            scene.require(
                now < since + PATIENCE || !self.can_hear(scene),
                MADE_SAFE,
                detail,
            );
        }
    }

    /// What `alio check` lists as guarding the heater.
    fn check_claims(&mut self, has_alarm: bool, scene: &mut Scene) {
        let (zone, value) = (self.zone, self.value);
        let detail = || format!("{} is {value}", zone.cut_off());
        let is_long_blind = f64::from(self.faulty_rows) * scene.trial.period
            > PATIENCE + scene.trial.turn()
            && !self.is_taken_over;
        let is_said_to_be_safe = self.is_said_to_fail_safe && is_long_blind;
        scene.require(
            value == 0.0 || !is_said_to_be_safe || has_alarm,
            CHECK_IS_TRUE,
            detail,
        );

        let is_regulated = scene
            .reasons
            .get(&zone.name("u"))
            .is_none_or(|why| why.starts_with("set by"));
        self.rows_at_top = match self.rows_at_top {
            (rows, _) if value == 9.0 && is_regulated && !has_alarm => (rows + 1, true),
            (rows, true) => (rows, false),
            _ => (0, false),
        };
        let is_overdue =
            f64::from(self.rows_at_top.0) * scene.trial.period > 2.0 * RUNAWAY + scene.trial.turn();
        let is_watched = zone
            .alarm
            .is_some_and(|alarm| alarm.watches == Watched::Runaway);
        scene.require(!is_watched || !is_overdue, RUNAWAY_TRIPS, detail);
    }

    pub fn obey(&mut self, command: &OperatorCommand, now: f64) {
        if matches!(command, OperatorCommand::Acknowledge { .. }) {
            self.acknowledged_at = now;
        }
        let sets = |stem| matches!(command, OperatorCommand::Set { name, .. } if *name == self.zone.name(stem));
        self.was_restarted = false;
        self.is_taken_over |= sets("u");
        self.latch = match (command, self.latch) {
            (OperatorCommand::Safe, _) => TripState::Tripped,
            (OperatorCommand::Acknowledge(_), TripState::Tripped) => TripState::Acknowledged,
            (OperatorCommand::Auto(_), TripState::Acknowledged) => TripState::Free,
            (_, TripState::Acknowledged) if sets("u") => TripState::Free,
            (_, latch) => latch,
        };
        self.tripped_itself_at
            .take_if(|_| matches!(command, OperatorCommand::Acknowledge(_)));
        if self.latch == TripState::Free
            && !matches!(
                command,
                OperatorCommand::Acknowledge(_) | OperatorCommand::Manual(_)
            )
        {
            self.must_be_safe_since = None;
        }
        self.is_interlocked &= !sets("reset");
    }
}
