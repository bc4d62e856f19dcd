//! A sensor's points: the true value, and what the sensor gives there.

mod columns;

use super::{Occurrences, Sheet, Stated};
use crate::source::text::excerpt;
use crate::source::unit::{Quantity, Unit};
use crate::source::{Remarks, Result};
use columns::{blocks, choose_columns, is_electrical, is_temperature};

const NOMINAL: [&str; 6] = ["nom", "typ", "cent", "mean", "avg", "mid"];
const LIMITS: [&str; 12] = [
    "min", "max", "low", "high", "upper", "tol", "dev", "err", "delta", "unc", "sigma", "std",
];
/// For a temperature that the bath was told to have, and may not have had.
const WISHED: [&str; 4] = ["set", "soll", "target", "nom"];

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum PairUse {
    /// The points are wanted in °C and ohms.
    Thermistor,
    /// The points are wanted as they are written, from the columns that are likeliest by their names.
    Fit,
    /// As for a fit, but the columns are the first two unless they are plainly the other way round.
    Table,
}

/// In each pair, the true value is first.
pub struct PairQuery<'a> {
    pub purpose: PairUse,
    pub columns: [Option<&'a str>; 2],
    pub units: [Option<&'a str>; 2],
    /// Where nothing tells which two columns are meant, the first are taken with a warning.
    pub takes_first_of_many: bool,
    /// What the user writes to give the columns, and each unit.
    pub column_options: &'a str,
    pub unit_options: [&'a str; 2],
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct MeasuredPair {
    pub line: u64,
    pub reference: f64,
    pub reading: f64,
}

pub struct Pairs {
    pub points: Vec<MeasuredPair>,
    /// Those of the points, where they are known.
    pub units: [Option<Unit>; 2],
    pub remarks: Remarks,
}

pub fn read(mut sheet: Sheet, request: &PairQuery, most: usize) -> Result<Pairs> {
    let columns = choose_columns(&mut sheet, request)?;
    let written = [
        unit(&mut sheet, request, columns, 0)?,
        unit(&mut sheet, request, columns, 1)?,
    ];
    let units = written.map(|unit| {
        unit.map(|unit| match request.purpose {
            PairUse::Thermistor => unit.quantity.base(),
            PairUse::Fit | PairUse::Table => unit,
        })
    });
    let convert = |side: usize, number| {
        written[side]
            .zip(units[side])
            .map_or(number, |(from, to)| from.convert(number, to))
    };
    let blocks = blocks(&sheet, columns);
    let (mut points, mut gaps) = (vec![Vec::new(); blocks.len()], Occurrences::default());
    while sheet.advance()? {
        for (block, [reference, reading]) in blocks.iter().enumerate() {
            match (sheet.number(*reference)?, sheet.number(*reading)?) {
                (Some(reference), Some(reading)) => points[block].push(MeasuredPair {
                    line: sheet.line(),
                    reference: convert(0, reference),
                    reading: convert(1, reading),
                }),
                (None, None) => {}
                _ => gaps.add(sheet.line()),
            }
        }
        if points.iter().map(Vec::len).sum::<usize>() > most {
            return Err(sheet.error(format!("there can be at most {most} points")));
        }
    }
    if blocks.len() > 1 {
        sheet
            .remarks
            .used(format!("{} pairs of columns, side by side", blocks.len()));
    }
    let points = points.concat();
    let doubts = [
        gaps.words("points that lack a value, and are left out"),
        (request.purpose == PairUse::Thermistor)
            .then(|| absurdity(&points, request))
            .flatten(),
    ];
    for doubt in doubts.into_iter().flatten() {
        sheet.remarks.doubt(doubt);
    }
    Ok(Pairs {
        points,
        units,
        remarks: sheet.finish(),
    })
}

/// That of the true value if `side` is 0, and else of the reading.
fn unit(
    sheet: &mut Sheet,
    request: &PairQuery,
    columns: [usize; 2],
    side: usize,
) -> Result<Option<Unit>> {
    let heading = sheet.headings()[columns[side]].clone();
    let role = ["true value", "reading"][side];
    let stated = |quantity: Quantity| match request.units[side] {
        Some(text) => quantity
            .unit(text)
            .map_or(Stated::Unknown(text.into()), Stated::Known),
        None => heading.unit_of(quantity),
    };
    let quantity = [Quantity::Temperature, Quantity::Resistance][side];
    let known = |quantity: Quantity| match stated(quantity) {
        Stated::Known(unit) => Some(unit),
        _ => None,
    };
    let is_lake_shore = sheet.layout.dialect == Some(super::dialect::SheetDialect::LakeShore);
    let (unit, words) = match (request.purpose, stated(quantity)) {
        (PairUse::Thermistor, Stated::Known(unit)) => {
            (Some(unit), format!("{} in {unit}", heading.quoted()))
        }
        (PairUse::Thermistor, Stated::Nothing) => {
            let unit = quantity.base();
            (
                Some(unit),
                format!("{} in {unit} (assumed)", heading.quoted()),
            )
        }
        (purpose, Stated::Unknown(text))
            if purpose == PairUse::Thermistor
                || (is_lake_shore || request.units[side].is_some())
                    && Unit::any(&text).is_none() =>
        {
            let message = format!(
                "the {role} is in {}, and `{}` is no unit of {} that alio knows",
                heading.quoted(),
                excerpt(&text),
                quantity.name()
            );
            return Err(sheet.refusal(message).help(format!(
                "give {}, such as {}",
                request.unit_options[side],
                quantity.examples()
            )));
        }
        _ => {
            // A reading in K is in kiloohms.
            let is_only_a_temperature =
                known(Quantity::Temperature).is_some() && known(Quantity::Resistance).is_none();
            let is_a_temperature = request.units[side].is_some()
                && (side == 0 || is_only_a_temperature)
                || is_temperature(&heading);
            let quantities: &[Quantity] = if is_a_temperature {
                &[Quantity::Temperature]
            } else {
                &Quantity::ELECTRICAL
            };
            let unit = quantities.iter().copied().find_map(known).filter(|_| {
                is_a_temperature || request.units[side].is_some() || is_electrical(&heading)
            });
            (
                unit,
                unit.map_or(heading.described(), |unit| {
                    format!("{} in {unit}", heading.quoted())
                }),
            )
        }
    };
    sheet.remarks.used(format!("{role} from {words}"));
    Ok(unit)
}

/// What is unlike any thermistor in these points, and so hints at a wrong unit.
fn absurdity(points: &[MeasuredPair], request: &PairQuery) -> Option<String> {
    let by_temperature =
        |one: &&MeasuredPair, other: &&MeasuredPair| one.reference.total_cmp(&other.reference);
    let (cold, hot) = (
        points.iter().min_by(by_temperature)?,
        points.iter().max_by(by_temperature)?,
    );
    let inverse = |celsius: f64| 1.0 / (celsius + 273.15);
    let beta =
        libm::log(cold.reading / hot.reading) / (inverse(cold.reference) - inverse(hot.reference));
    let r25 = cold.reading * libm::exp(beta * (inverse(25.0) - inverse(cold.reference)));
    let [temperature, resistance] = request.unit_options;
    if beta.is_finite() && !(1500.0..=6500.0).contains(&beta) {
        Some(format!(
            "these points give a beta of {beta:.0} K, and thermistors have 2000 to 5500; if the temperatures are in another unit, give {temperature}"
        ))
    } else if r25.is_finite() && !(50.0..=2e7).contains(&r25) {
        Some(format!(
            "these points give {r25:.3} ohms at 25 °C, which is unlike a sensor; if the readings are in another unit, give {resistance}"
        ))
    } else {
        None
    }
}
