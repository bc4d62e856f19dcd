//! The keys of `kind = "equations"`.

use super::{EquationSystem, Equations};
use crate::formula::{Formula, UnboundFormula, Usage};
use crate::plant::runge_kutta::Integrator;
use crate::plant::{BuiltPlant, NamedInput, PlantSetup, entries};
use crate::signal::time::nonzero;
use crate::source::{Result, Section, Value, suggest};

/// For a model that depends on the time, which a longer step could jump over an event of.
const USUAL_STEP: f64 = 0.25;

type Entries<'a> = Vec<(&'a str, &'a Value)>;

pub fn build(setup: &mut PlantSetup) -> Result<BuiltPlant> {
    let table = setup.table;
    let (states, parameters) = (entries(table, "states")?, entries(table, "parameters")?);
    if let Some((name, value)) = parameters
        .iter()
        .find(|(name, _)| states.iter().any(|(state, _)| state == name))
    {
        return Err(value.error(format!("`{name}` is a state too")));
    }
    let own = states.len() + parameters.len();
    let names: Vec<&str> = states
        .iter()
        .chain(&parameters)
        .map(|(name, _)| *name)
        .chain(setup.names.iter().copied())
        .collect();
    let mut wires: Vec<(usize, NamedInput)> = Vec::new();
    let mut compile = |value: &Value| {
        let draft = UnboundFormula::read(value)?;
        for name in draft.names() {
            let place = names.iter().position(|known| *known == name);
            if let Some(place) =
                place.filter(|place| *place >= own && wires.iter().all(|(known, _)| known != place))
            {
                wires.push((
                    place,
                    NamedInput {
                        name: name.into(),
                        place: draft.error_at(name, ""),
                    },
                ));
            }
        }
        draft.compile(&names, Usage::Integrated)
    };
    let (mut values, mut settings, mut helpers) =
        (vec![Ok(0.0); names.len()], Vec::new(), Vec::new());
    for (place, (_, value)) in (states.len()..).zip(&parameters) {
        match value.as_text() {
            Some(_) => helpers.push((place, compile(value)?)),
            None => {
                values[place] = Ok(value.level()?);
                settings.push(place);
            }
        }
    }
    let helpers = in_order(helpers, |place| parameters[place - states.len()].1)?;
    let rates = rates_of(&states, table)?
        .into_iter()
        .map(&mut compile)
        .collect::<Result<_>>()?;
    let outputs = entries(table, "outputs")?
        .into_iter()
        .map(|(name, value)| Ok((name.to_owned(), compile(value)?)));
    let outputs: Vec<_> = outputs.collect::<Result<_>>()?;
    let constants = constant_names(&names, &settings, &helpers);
    let starts = states
        .iter()
        .map(|(_, value)| UnboundFormula::read(value)?.compile(&constants, Usage::Constant));
    let mut plant = Equations {
        starts: starts.collect::<Result<_>>()?,
        integrator: Integrator::new(vec![0.0; states.len()]),
        results: vec![0.0; outputs.len()],
        pace: 0.0,
        failure: None,
        model: EquationSystem {
            names: names[..own].iter().map(|name| name.to_string()).collect(),
            values,
            inputs: wires.iter().map(|(place, _)| *place).collect(),
            settings,
            helpers,
            rates,
            outputs,
            longest_step: f64::INFINITY,
            has_delays: false,
        },
    };
    let has_delays = plant.model.formulas().flat_map(Formula::delays).count() > 0;
    plant.model.has_delays = has_delays;
    let usual = plant
        .model
        .formulas()
        .any(|formula| formula.uses_time())
        .then_some(USUAL_STEP);
    let step = table.with("step", nonzero)?.map(|step| step.as_secs_f64());
    plant.model.longest_step = step.or(usual).unwrap_or(f64::INFINITY);
    plant
        .start()
        .map_err(|(state, fault)| states[state].1.error(format!("this has no value: {fault}")))?;
    plant.pace = plant.find_pace();
    Ok((
        Box::new(plant),
        wires.into_iter().map(|(_, wire)| wire).collect(),
    ))
}

/// One for each state.
fn rates_of<'a>(states: &Entries, table: &'a Section) -> Result<Vec<&'a Value>> {
    let rates = entries(table, "rates")?;
    if let Some((name, value)) = rates
        .iter()
        .find(|(name, _)| states.iter().all(|(state, _)| state != name))
    {
        let error = value.error(format!(
            "`{name}` has a rate, but is not among the `states`"
        ));
        return Err(error.help(suggest(name, states.iter().map(|(state, _)| *state))));
    }
    let rate_of = |(state, start): &(&str, &Value)| {
        let rate = rates
            .iter()
            .find(|(name, _)| name == state)
            .map(|(_, rate)| *rate);
        rate.ok_or_else(|| {
            start
                .error(format!("the state `{state}` has no rate"))
                .help(format!("add rates.{state} = \"…\", per second"))
        })
    };
    states.iter().map(rate_of).collect()
}

/// Each after those that it uses.
fn in_order<'a>(
    mut waiting: Vec<(usize, Formula)>,
    source_of: impl Fn(usize) -> &'a Value,
) -> Result<Vec<(usize, Formula)>> {
    let mut ordered = Vec::new();
    while let Some((first, _)) = waiting.first() {
        let is_ready = |(_, formula): &(usize, Formula)| {
            waiting
                .iter()
                .all(|(place, _)| !formula.operands().contains(place))
        };
        let next = waiting.iter().position(is_ready).ok_or_else(|| {
            source_of(*first)
                .error("this needs a parameter that is computed from itself")
                .help("what feeds back must be a state")
        })?;
        ordered.push(waiting.remove(next));
    }
    Ok(ordered)
}

/// `names`, with all blanked out that are not the same throughout a run.
fn constant_names<'a>(
    names: &[&'a str],
    settings: &[usize],
    helpers: &[(usize, Formula)],
) -> Vec<&'a str> {
    let mut constant = settings.to_vec();
    for (place, formula) in helpers {
        if !formula.uses_time()
            && formula
                .operands()
                .iter()
                .all(|operand| constant.contains(operand))
        {
            constant.push(*place);
        }
    }
    names
        .iter()
        .enumerate()
        .map(|(place, name)| if constant.contains(&place) { name } else { "" })
        .collect()
}
