//! What alio believes that one output holds, and what it makes of a read-back.
//!
//! An instrument takes its values in the order in which they were sent, at once, late, or along a ramp. So a
//! read-back must lie on the path from the last one through the values that have been sent since.

use std::time::Duration;

use smallvec::SmallVec;

use super::{OutputRules, ReadBack};
use crate::protocol::{Shown, Target};
use crate::signal::{Time, is_on};

/// However it moves, a safe value that takes longer than this counts as refused. A stop waits as long.
pub const SAFE_VALUE_PATIENCE: Duration = Duration::from_secs(20);
/// It bounds the memory of an output whose read-back has stopped answering.
const LONGEST_PATH: usize = 1000;

/// The one belief about an output. Values are in the channel's unit.
#[derive(Debug, Clone, Default)]
pub struct Belief {
    safe: Option<f64>,
    /// The last read-back.
    shown: Option<Shown>,
    /// The read-back when it last moved. Against this, a drift within the tolerance adds up.
    stood_at: f64,
    /// The values that the instrument may hold or may yet take, oldest first.
    path: SmallVec<[SentValue; 2]>,
    /// The value that the output is known to hold. Sending another makes it unknown.
    taken: Option<f64>,
    /// The last value that surely arrived, or one nearer to safe that has been sent since.
    ceiling: Option<f64>,
    /// Unless the read-back comes closer before then, the value that is on its way counts as refused.
    deadline: Option<Time>,
    /// When the newest of the values that the read-back has reached was sent.
    reached: Option<Time>,
    /// The last read-back differs from the one before it.
    has_moved: bool,
    /// The last command got through all its steps.
    is_sent_whole: bool,
    /// A value that this belief knows nothing of may be on its way, so a safe one has to be written.
    is_unsure: bool,
    /// Until then, a strange value counts as one that an earlier process has sent.
    forgives_until: Option<Time>,
    /// The value at which an earlier process has left the output on. The first read-back ends it.
    was_on_at: Option<f64>,
    /// How near the read-back has come to the value that was last sent.
    nearest: f64,
}

/// One value on the path.
#[derive(Debug, Clone, Copy)]
struct SentValue {
    value: f64,
    sent_at: Time,
    /// By then it has taken the place of all values before it. That is never, as long as it may have been lost.
    settled_at: Time,
}

impl SentValue {
    fn new(value: f64, sent_at: Time) -> Self {
        Self {
            value,
            sent_at,
            settled_at: Time::NEVER,
        }
    }
}

/// What an earlier process has left an output at.
#[derive(Debug, Clone, Copy, Default)]
pub struct Recollection {
    /// The value that was last confirmed, unless another is known to have been sent since.
    pub value: Option<f64>,
    /// A regulator or a gate had a say, so the last values that were sent may be missing from the recording.
    pub may_have_changed: bool,
    /// The value at which the output was last known to be on, unless it has been told to go safe since.
    pub on_at: Option<f64>,
    /// alio has had a value for the output, confirmed or not.
    pub was_set: bool,
}

impl Belief {
    pub fn new(safe: Option<f64>) -> Self {
        Self {
            safe,
            ..Self::default()
        }
    }

    pub fn recall(
        &mut self,
        Recollection {
            value,
            may_have_changed,
            on_at,
            ..
        }: Recollection,
    ) {
        self.shown = value.map(Shown::exactly);
        self.stood_at = value.unwrap_or_default();
        self.path = value
            .map(|value| SentValue::new(value, Time::ZERO))
            .into_iter()
            .collect();
        self.ceiling = value;
        self.was_on_at = on_at;
        self.is_unsure = true;
        self.forgives_until = (may_have_changed || value.is_none()).then_some(Time::NEVER);
    }

    pub fn safe(&self) -> Option<f64> {
        self.safe
    }

    pub fn taken(&self) -> Option<f64> {
        self.taken
    }

    pub fn ceiling(&self) -> Option<f64> {
        self.ceiling
    }

    pub fn last_sent(&self) -> Option<f64> {
        self.path.last().map(|sent| sent.value)
    }

    /// Whether a value has been sent that has yet to show.
    pub fn is_waiting(&self) -> bool {
        self.deadline.is_some()
    }

    pub fn has_moved(&self) -> bool {
        self.has_moved
    }

    pub fn is_sent_whole(&self) -> bool {
        self.is_sent_whole
    }

    /// Whether the read-back has reached a value that was sent at `time` or later.
    pub fn has_reached_one_since(&self, time: Time) -> bool {
        self.reached.is_some_and(|sent_at| sent_at >= time)
    }

    /// A value goes out. It may or may not arrive.
    pub fn send(&mut self, value: f64, rules: &OutputRules, now: Time) {
        if self.last_sent() != Some(value) {
            if self.path.len() == LONGEST_PATH {
                self.path.remove(0);
            }
            self.deadline.take_if(|_| Some(value) == self.safe);
            self.was_on_at.take_if(|_| Some(value) == self.safe);
            self.path.push(SentValue::new(value, now));
            self.nearest = self
                .shown
                .map_or(f64::INFINITY, |shown| (shown.value - value).abs());
        }
        self.deadline.get_or_insert(now + rules.settling_time);
        self.taken
            .take_if(|taken| *taken != value || rules.read_back != ReadBack::Never);
        if let (Some(safe), Some(ceiling)) = (self.safe, self.ceiling)
            && is_between(value, safe, ceiling)
        {
            self.ceiling = Some(value);
        }
        self.is_sent_whole = false;
        self.is_unsure &= Some(value) != self.safe;
    }

    /// Whatever the next read-back shows is no surprise.
    pub fn leave(&mut self) {
        self.shown = None;
        self.was_on_at = None;
        self.deadline = None;
    }

    /// The next value that is sent gets a whole settling time.
    pub fn forget_deadline(&mut self) {
        self.deadline = None;
    }

    pub fn note_sent_whole(&mut self, rules: &OutputRules, now: Time) {
        if let Some(last) = self.path.last_mut() {
            last.settled_at = last.settled_at.min(now + rules.settling_time);
        }
        self.is_sent_whole = true;
    }

    /// The instrument has said that it does not take the value that was first sent at `time`.
    pub fn retract(&mut self, time: Time) {
        if self.path.last().is_some_and(|sent| sent.sent_at == time) {
            self.is_unsure |= self.path.pop().map(|sent| sent.value) == self.safe;
        }
    }

    /// The output is known to hold this value, by a read-back or by the instrument's word.
    pub fn arrive(&mut self, value: f64) {
        self.taken = Some(value);
        self.ceiling = Some(value);
        self.deadline = None;
        if self.shown.is_none() {
            self.path.retain(|sent| sent.value == value);
        }
    }

    /// Takes a read-back. False if nothing that alio has done explains it, and then the belief stays as it was.
    pub fn observe(&mut self, shown: Shown, rules: &OutputRules, now: Time) -> bool {
        if let Some(until) = &mut self.forgives_until {
            *until = (*until).min(now + rules.settling_time);
        }
        let has_moved = self.shown.is_some() && !is_same(self.stood_at, shown.value, rules);
        if has_moved || self.shown.is_none() {
            match self.place_on_path(shown, rules) {
                Some(passed) => self.path.drain(..passed).for_each(drop),
                None if self.forgives(shown, now) => (self.taken, self.reached) = (None, None),
                None => return false,
            }
            self.stood_at = shown.value;
        }
        self.shown = Some(shown);
        self.was_on_at = None;
        self.has_moved = has_moved;
        let outdated = self.path.iter().rposition(|sent| now >= sent.settled_at);
        self.path.drain(..outdated.unwrap_or(0));
        let reached = self
            .path
            .iter()
            .take_while(|sent| rules.agree(sent.value, shown));
        let reached = reached.last().map(|sent| sent.sent_at);
        // A read-back that jitters moves too, but comes no closer.
        let distance = self
            .last_sent()
            .map_or(f64::NAN, |last| (shown.value - last).abs());
        let has_come_closer = has_moved && distance < self.nearest;
        self.nearest = self.nearest.min(distance);
        if self.deadline.is_some() && (has_come_closer || reached > self.reached) {
            self.deadline = Some(now + rules.settling_time);
        }
        self.reached = reached.or(self.reached);
        true
    }

    /// Begins anew from a read-back that is not alio's doing.
    pub fn adopt(&mut self, shown: Shown) {
        self.taken = None;
        if self.deadline.is_none() {
            self.path.clear();
        }
        self.shown = Some(shown);
        self.stood_at = shown.value;
        self.ceiling = None;
        self.was_on_at = None;
        self.reached = None;
        self.has_moved = false;
        self.is_unsure = true;
    }

    /// Whether the last read-back proves that the output has the target's value, and will keep it.
    pub fn holds(&self, target: Target, rules: &OutputRules) -> bool {
        let Some(shown) = self.shown else {
            return false;
        };
        let was_sent = self.last_sent() == Some(target.value);
        let must_be_written = target.is_safe
            && (self.is_unsure || !was_sent && !self.path.is_empty())
            || rules.has_second_step && !is_on(target.value) && !(was_sent && self.is_sent_whole);
        shown.is_whole
            && !must_be_written
            && (was_sent || rules.are_equal(target.value, shown.value))
            && self.path.iter().all(|sent| rules.agree(sent.value, shown))
    }

    pub fn shows_a_sent_value(&self, rules: &OutputRules) -> bool {
        let is_shown = |value| self.shown.is_some_and(|shown| rules.agree(value, shown));
        self.path.iter().any(|sent| is_shown(sent.value))
    }

    /// Whether the value that was last sent can still be expected to show.
    pub fn is_on_its_way(&self, rules: &OutputRules, now: Time) -> bool {
        // The last value may show already, while one before it has yet to be ruled out.
        let shows_last = self
            .shown
            .zip(self.last_sent())
            .is_some_and(|(shown, last)| rules.agree(last, shown));
        !self.is_overdue(rules, now) || shows_last && self.path.len() > 1
    }

    fn is_overdue(&self, rules: &OutputRules, now: Time) -> bool {
        let has_crept = |last: &SentValue| {
            Some(last.value) == self.safe
                && now >= last.sent_at + SAFE_VALUE_PATIENCE.max(rules.settling_time)
        };
        self.deadline
            .is_some_and(|deadline| now >= deadline || self.path.last().is_some_and(has_crept))
    }

    /// How many of the values on the path the instrument has left behind, if the read-back lies on it.
    fn place_on_path(&self, shown: Shown, rules: &OutputRules) -> Option<usize> {
        let mut from = self.shown.map_or(f64::NAN, |_| self.stood_at);
        self.path.iter().position(|SentValue { value, .. }| {
            let is_passing = !rules.is_logic && is_between(shown.value, from, *value);
            from = *value;
            is_passing || rules.agree(*value, shown)
        })
    }

    /// An output that was on and is now nearer to safe than to that may have tripped itself, and must not be switched on again unasked.
    fn forgives(&self, shown: Shown, now: Time) -> bool {
        let on_at = self
            .was_on_at
            .or(self.ceiling.filter(|_| self.ceiling != self.safe));
        let has_dropped = on_at.zip(self.safe).is_some_and(|(on, safe)| {
            shown.value.is_nan() || (shown.value - safe).abs() < (shown.value - on).abs()
        });
        let is_open = self.shown.is_none() || self.forgives_until.is_some_and(|until| now <= until);
        is_open && !has_dropped
    }
}

fn is_same(one: f64, other: f64, rules: &OutputRules) -> bool {
    rules.are_equal(one, other) || one.is_nan() && other.is_nan()
}

fn is_between(value: f64, one: f64, other: f64) -> bool {
    (one..=other).contains(&value) || (other..=one).contains(&value)
}
