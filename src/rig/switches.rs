//! Which switch belongs to which settings. The rig says so, or the protocol. Only if neither does is it guessed.

use super::instruments::InstrumentDraft;
use crate::protocol::SwitchName;
use crate::scan::{OutputId, Plan};
use crate::source::{Result, Section, suggest};

pub fn read(root: &Section, instruments: &mut [InstrumentDraft], plan: &mut Plan) -> Result<()> {
    let tables = root.named("output")?;
    for draft in instruments {
        for (id, name) in draft.outputs.iter().zip(&mut draft.switches) {
            let (own, table) = tables[id.index()];
            match SwitchName::read(table.value("switch"))? {
                SwitchName::Unsaid => {}
                SwitchName::None => *name = SwitchName::None,
                SwitchName::Named(wanted) => {
                    let others = draft.outputs.iter().filter(|other| *other != id);
                    let switch = others
                        .clone()
                        .find(|other| plan.output_name(**other) == wanted)
                        .ok_or_else(|| {
                            let remedy = match plan.output_named(&wanted) {
                                Some(_) => "for an output elsewhere, use `gate`".into(),
                                None => {
                                    suggest(&wanted, others.map(|other| plan.output_name(*other)))
                                }
                            };
                            table
                                .error_at(
                                    "switch",
                                    format!(
                                        "the instrument of `{own}` has no other output `{wanted}`"
                                    ),
                                )
                                .help(remedy)
                        })?;
                    *name = SwitchName::Named(plan.outputs[*switch].label.clone());
                }
            }
        }
        draft.settings = vec![Vec::new(); draft.outputs.len()];
        for setting in 0..draft.outputs.len() {
            connect(setting, draft, plan);
        }
        if let Some(at) = (0..draft.outputs.len()).find(|at| is_named_both_ways(*at, draft)) {
            let (name, table) = tables[draft.outputs[at].index()];
            return Err(table.error_at(
                "switch",
                format!("`{name}` is a switch, and cannot have one itself"),
            ));
        }
    }
    Ok(())
}

/// A switch waits for its settings, so a chain of them could end in a circle.
fn is_named_both_ways(at: usize, draft: &InstrumentDraft) -> bool {
    let is_named = |at: &usize| matches!(draft.switches[*at], SwitchName::Named(_));
    is_named(&at) && draft.settings[at].iter().any(is_named)
}

/// The 2 of a channel such as `volts2`. A longer number, or one that stands apart, is an address and tells nothing.
fn channel_digit(label: &str) -> Option<char> {
    let mut letters = label.chars().rev();
    let digit = letters.next().filter(char::is_ascii_digit)?;
    letters
        .next()
        .is_some_and(char::is_alphabetic)
        .then_some(digit)
}

/// Ties one output to its switches, and to those that go safe in its place if it has no safe value.
fn connect(setting: usize, draft: &mut InstrumentDraft, plan: &mut Plan) {
    let (ids, names) = (&draft.outputs, &draft.switches);
    let signal = |at: usize| &plan.signals[plan.outputs[ids[at]].signal];
    let others = |is_it: &dyn Fn(usize) -> bool| {
        Vec::from_iter((0..ids.len()).filter(|at| *at != setting && is_it(*at)))
    };
    let (is_left, has_safe_value) = (signal(setting).safe.is_none(), |at: usize| {
        signal(at).safe.is_some()
    });
    let (switches, fallback) = match &names[setting] {
        SwitchName::Named(label) => (
            others(&|at| plan.outputs[ids[at]].label == *label),
            others(&|at| names[at] == names[setting]),
        ),
        SwitchName::Unsaid if is_left => (
            others(&|at| signal(at).logic && has_safe_value(at)),
            others(&|_| true),
        ),
        SwitchName::Unsaid | SwitchName::None => (Vec::new(), Vec::new()),
    };
    let may_belong = |at: &usize| {
        let [own, other] = [setting, *at].map(|at| channel_digit(&plan.outputs[ids[at]].label));
        names[setting] != SwitchName::Unsaid
            || own.zip(other).is_none_or(|(own, other)| own == other)
    };
    // Any logic output may be the switch of a value that nobody has named one for.
    let is_unsaid_value = names[setting] == SwitchName::Unsaid
        && !signal(setting).logic
        && plan.outputs[ids[setting]].pulsed.is_none();
    let may_switch_it = |at: usize| {
        is_unsaid_value
            && may_belong(&at)
            && signal(at).logic
            && !matches!(names[at], SwitchName::Named(_))
    };
    let waiting = others(&|at| switches.contains(&at) || may_switch_it(at));
    let own_switches = Vec::from_iter(
        switches
            .iter()
            .filter(|at| may_belong(at))
            .map(|at| ids[*at]),
    );

    let can_go_safe = |candidates: &[usize]| {
        Vec::from_iter(
            candidates
                .iter()
                .copied()
                .filter(|at| is_left && has_safe_value(*at)),
        )
    };
    let stand_ins = Some(can_go_safe(&switches))
        .filter(|own| !own.is_empty())
        .unwrap_or_else(|| can_go_safe(&fallback));
    let id: OutputId = ids[setting];
    plan.outputs[id].switches = own_switches;
    if let SwitchName::Named(label) = &names[setting] {
        plan.outputs[id].named_switch = Some(label.clone());
    }
    for at in stand_ins {
        plan.outputs[ids[at]].stands_in_for.push(id);
    }
    for at in waiting {
        draft.settings[at].push(setting);
    }
}
