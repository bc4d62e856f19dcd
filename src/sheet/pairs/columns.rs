//! Finds the true value and the reading among the columns, by their headings.

use super::{LIMITS, NOMINAL, PairQuery, PairUse, WISHED};
use crate::sheet::{Heading, Sheet, Stated};
use crate::source::Result;
use crate::source::unit::Quantity;

fn has_unit(heading: &Heading, quantity: Quantity) -> bool {
    matches!(heading.unit_of(quantity), Stated::Known(_))
}

fn mentions(heading: &Heading, parts: &[&str]) -> bool {
    let name = heading.name.to_lowercase();
    parts.iter().any(|part| name.contains(part))
}

/// `R`, `Rnom`, `R_max`, `R25` and `R/R25`, or the same with another letter.
fn is_symbol(heading: &Heading, letter: char) -> bool {
    let first = heading.words().into_iter().next().unwrap_or_default();
    first.strip_prefix(letter).is_some_and(|rest| {
        rest.is_empty() || rest == "t" || is_among(rest, &NOMINAL) || is_among(rest, &LIMITS)
    })
}

fn is_among(word: &str, starts: &[&str]) -> bool {
    starts.iter().any(|start| word.starts_with(start))
}

pub(super) fn is_temperature(heading: &Heading) -> bool {
    let is_resistance = is_symbol(heading, 'r') || mentions(heading, &["resist"]);
    let is_electrical = Quantity::ELECTRICAL
        .iter()
        .any(|quantity| quantity.unit(&heading.unit).is_some());
    has_unit(heading, Quantity::Temperature) && !is_resistance
        || !is_electrical
            && !mentions(heading, &["ohm", "coef"])
            && (mentions(heading, &["temp"]) || is_symbol(heading, 't'))
}

pub(super) fn is_electrical(heading: &Heading) -> bool {
    let is_in = |quantity| {
        has_unit(heading, quantity)
            && (quantity != Quantity::Current || heading.name.len() > 1 || !heading.unit.is_empty())
    };
    !is_temperature(heading)
        && (Quantity::ELECTRICAL.into_iter().any(is_in)
            || mentions(heading, &["ohm", "resist", "volt", "widerstand"])
            || is_symbol(heading, 'r'))
}

/// 0 for a nominal value, 2 for a limit or a tolerance, and 1 for the rest.
fn rank(heading: &Heading) -> u8 {
    let has = |starts: &[&str]| {
        heading.words().iter().any(|word| {
            is_among(word, starts) || is_among(word.get(1..).unwrap_or_default(), &starts[..2])
        })
    };
    let is_wished =
        is_temperature(heading) && heading.words().iter().any(|word| is_among(word, &WISHED));
    match (
        has(&NOMINAL),
        has(&LIMITS)
            || is_wished
            || heading.name.starts_with("u(")
            || heading.unit.contains('%')
            || heading.whole().contains(['±', 'Δ']),
    ) {
        (_, true) => 2,
        (true, false) => 0,
        (false, false) => 1,
    }
}

pub(super) fn choose_columns(sheet: &mut Sheet, request: &PairQuery) -> Result<[usize; 2]> {
    if (0..sheet.headings().len()).all(|column| sheet.starts_empty(column)) {
        return Err(sheet.refusal("it holds no points"));
    }
    let mut given = [None; 2];
    for (column, wanted) in given.iter_mut().zip(request.columns) {
        *column = wanted.map(|wanted| sheet.column(wanted)).transpose()?;
    }
    let is_filled = |at: &usize| sheet.columns[*at].numbers().is_some();
    let mut numeric: Vec<usize> = (0..sheet.headings().len()).filter(is_filled).collect();
    if numeric
        .iter()
        .filter(|at| sheet.may_hold_readings(**at))
        .count()
        >= 2
    {
        numeric.retain(|at| sheet.may_hold_readings(*at));
    }
    let headings = sheet.headings();
    let best = |fits: &dyn Fn(&Heading) -> bool, other: Option<usize>| {
        let fitting = numeric
            .iter()
            .copied()
            .filter(|at| Some(*at) != other && fits(&headings[*at]));
        fitting.min_by_key(|at| rank(&headings[*at]))
    };
    let is_reading = |heading: &Heading| mentions(heading, &["reading", "measured"]);
    let mut reading = given[1].or_else(|| match request.purpose {
        PairUse::Thermistor => best(
            &|heading| is_electrical(heading) && has_unit(heading, Quantity::Resistance),
            given[0],
        )
        .or(best(&is_electrical, given[0]))
        .or(best(&is_reading, given[0])),
        PairUse::Fit => best(
            &|heading| (is_electrical(heading) || is_reading(heading)) && !is_reference(heading),
            given[0],
        ),
        PairUse::Table => best(&is_electrical, given[0]),
    });
    let is_true_value = |heading: &Heading| {
        is_reference(heading) && (request.purpose != PairUse::Thermistor || !is_electrical(heading))
    };
    let is_by_names = request.purpose != PairUse::Table || reading.is_some();
    let reference = given[0].or(best(&is_true_value, reading)
        .or(best(&is_temperature, reading))
        .filter(|_| is_by_names));
    reading =
        reading.or(best(&|heading| rank(heading) == 0, reference).filter(|_| reference.is_some()));
    let is_in_order =
        request.purpose == PairUse::Table && given[1].is_none() && reference.is_none();
    let seems_swapped = is_in_order && reading == numeric.first().copied();
    reading = reading.filter(|_| !seems_swapped);
    let other = |known: usize| best(&|_| true, Some(known));
    let may_guess = numeric.len() == 2 || request.takes_first_of_many;
    let chosen = match (reference, reading) {
        (Some(reference), Some(reading)) => Some([reference, reading]),
        _ if !may_guess => None,
        (Some(reference), None) => other(reference).map(|reading| [reference, reading]),
        (None, Some(reading)) => other(reading).map(|reference| [reference, reading]),
        (None, None) => numeric
            .first()
            .and_then(|first| Some([*first, other(*first)?])),
    };
    let Some(chosen) = chosen.filter(|[reference, reading]| reference != reading) else {
        let message = format!(
            "it has {} columns of numbers, and nothing tells which two are meant",
            numeric.len()
        );
        return Err(sheet.refusal(message).help(format!(
            "a file has °C and then ohms; for others, give {}",
            request.column_options
        )));
    };
    let doubt = doubt(sheet, &numeric, chosen, given, seems_swapped);
    if let Some(doubt) = doubt {
        sheet
            .remarks
            .doubt(format!("{doubt}; choose with {}", request.column_options));
    }
    Ok(chosen)
}

fn is_reference(heading: &Heading) -> bool {
    mentions(heading, &["ref", "true"])
}

/// Why other columns than the `chosen` ones could be meant.
fn doubt(
    sheet: &Sheet,
    numeric: &[usize],
    chosen: [usize; 2],
    given: [Option<usize>; 2],
    seems_swapped: bool,
) -> Option<String> {
    let headings = sheet.headings();
    let [reference_heading, heading] = chosen.map(|at| &headings[at]);
    let is_rival = |at: &&usize| {
        let rival = &headings[**at];
        !chosen.contains(at)
            && is_electrical(rival) == is_electrical(heading)
            && !is_temperature(rival)
            && rank(rival) <= rank(heading)
    };
    let is_joined = blocks(sheet, chosen).len() > 1;
    let doubt = match numeric.iter().find(is_rival) {
        _ if given[1].is_some() || is_joined => None,
        _ if seems_swapped && !is_electrical(heading) => Some(format!(
            "{} is taken for the measured value, as it comes first",
            reference_heading.quoted()
        )),
        _ if rank(heading) == 2 && is_electrical(heading) => Some(format!(
            "{} seems to be a limit, and no nominal value",
            heading.quoted()
        )),
        rival => rival.map(|rival| {
            format!(
                "the readings could also be those in column {}, {}",
                rival + 1,
                headings[*rival].quoted()
            )
        }),
    };
    let celsius = |heading: &Heading| heading.unit_of(Quantity::Temperature);
    let is_another_truth = |at: &&usize| {
        let other = &headings[**at];
        !chosen.contains(at)
            && is_temperature(other)
            && rank(other) <= rank(reference_heading)
            && celsius(other) == celsius(reference_heading)
    };
    let other_truth = numeric
        .iter()
        .find(is_another_truth)
        .filter(|_| given[0].is_none() && !is_joined && !is_reference(reference_heading));
    doubt.or(other_truth.map(|at| {
        format!(
            "the true values could also be those in column {}, {}",
            at + 1,
            headings[*at].quoted()
        )
    }))
}

/// A long table is often printed in several blocks, each under the same headings and going on where the last ended.
pub(super) fn blocks(sheet: &Sheet, first: [usize; 2]) -> Vec<[usize; 2]> {
    let is_same = |one: usize, other: usize| {
        let [one, other] = [one, other].map(|at| sheet.headings().get(at).map(Heading::whole));
        one == other && one != Some("")
    };
    let ends = |column: usize| {
        let numbers = sheet.columns[column].numbers()?;
        Some((*numbers.first()?, *numbers.last()?))
    };
    let mut blocks = vec![first];
    for shift in 1..sheet.headings().len() {
        let (block, last) = (first.map(|at| at + shift), blocks[blocks.len() - 1]);
        if is_same(first[0], block[0])
            && is_same(first[1], block[1])
            && let Some(((start, end), (next, _))) = ends(last[0]).zip(ends(block[0]))
            && (end - start) * (next - end) > 0.0
        {
            blocks.push(block);
        }
    }
    blocks
}
