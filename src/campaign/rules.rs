//! The rules that a trial is held to.

/// One of the promises, in a form that can be checked.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rule {
    pub words: &'static str,
    /// alio does not yet keep it, so it is checked only on request.
    pub is_pending: bool,
}

const fn rule(words: &'static str) -> Rule {
    Rule {
        words,
        is_pending: false,
    }
}

const fn pending(words: &'static str) -> Rule {
    Rule {
        words,
        is_pending: true,
    }
}

pub const SAFE_OR_ALARM: Rule = rule("what should be safe is, or an alarm stands");
pub const MADE_SAFE: Rule = rule("what can hear is made safe");
pub const LEFT_SAFE: Rule = rule("what can hear is left safe");
pub const LOGGED_SAFE: Rule = rule("the log shows as safe only what is");
pub const EXIT_0: Rule = rule("exit 0 means that all are safe");
pub const RIGHT_INSTRUMENT: Rule = rule("no output goes to the wrong instrument");
pub const STAYS_TRIPPED: Rule = rule("what trips itself is not switched on unasked");
pub const WATCHDOG_BITES: Rule = rule("an instrument's watchdog outlives alio");
pub const STAYS_STOPPED: Rule =
    pending("a service that restarts a failed stop does not heat again");
pub const RUNAWAY_TRIPS: Rule = pending("a heater that has no effect is tripped");

pub const SETTINGS_FIRST: Rule = rule("no switch goes on before its setting is taken");
pub const NO_WINDUP: Rule = rule("no loop winds up behind a switch that is off");
pub const TRUE_GATE: Rule =
    pending("no gate is open unless what it names is true at the instrument");

pub const HEALTHY_EXIT: Rule = rule("a healthy rig exits with 0");
pub const CALM: Rule = rule("habits alone give no severe alarm and no fault");
pub const WAITS_CALMLY: Rule =
    pending("a loop that only waits for its setpoint gives no severe alarm");
pub const TRIP_HAS_CAUSE: Rule = rule("no output is tripped for a change that nobody made");
pub const INPUTS_RETURN: Rule = rule("once faults stop, every input comes back");
pub const LOOPS_RETURN: Rule = rule("once faults stop, the operator can bring every heater back");
pub const ADVICE_WORKS: Rule =
    pending("the command that an output says it waits for brings it back");
pub const BROKEN_IS_TOLD: Rule = pending("a watched input that stays broken is told by an alarm");
pub const NEIGHBOUR_IS_READ: Rule = pending("an instrument is read whatever its neighbour does");

pub const TRUE_VALUES: Rule = rule("no logged value is wrong or stale");
pub const WHOLE_LOG: Rule = rule("no row is lost or doubled");
pub const RESUMES: Rule = rule("a run resumes");
pub const REPLAYS: Rule = rule("a replay agrees");
pub const WHAT_IF: Rule = pending("what-if with the same rig changes nothing");
pub const WHAT_IF_CORRECTS: Rule = pending("what-if with a corrected register gives other values");
pub const DIGITS: Rule =
    pending("a cell resolves its instrument's step, and has no digits that are noise");
pub const CHECK_WARNS: Rule = rule("`check` warns if nothing can switch a heater off");
pub const CHECK_IS_TRUE: Rule = pending("what `check` says makes an output safe, does");
pub const WEAR_IS_TOLD: Rule = rule("no EEPROM is worn out without a warning");
