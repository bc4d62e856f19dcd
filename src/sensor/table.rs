//! A sensor that is given as a table: the measured value first, then the electrical one.

use std::sync::Arc;

use super::{Sensor, SensorSetup, THERMISTOR_RANGE, ZERO_CELSIUS};
use crate::sheet::Sheet;
use crate::sheet::pairs::{self, PairQuery, PairUse, Pairs};
use crate::signal::{CELSIUS, OHMS, Polyline, Reading, finite};
use crate::source::unit::Unit;
use crate::source::{Result, Section, SourceFile};

#[derive(Debug)]
struct LookupTable {
    by_value: Polyline,
    by_electrical: Polyline,
    /// That of the electrical values, if the file gives it.
    unit: Option<Unit>,
}

impl LookupTable {
    fn is_logarithmic(&self) -> bool {
        self.unit.is_some_and(|unit| unit.is_logarithm)
    }

    fn read(
        mut setup: SensorSetup,
        purpose: PairUse,
        axes: fn([f64; 2]) -> [f64; 2],
    ) -> Result<Self> {
        let (key, (points, unit)) = match (
            setup.table.value("file"),
            setup.table.get::<Vec<[f64; 2]>>("points")?,
        ) {
            (Some(file), None) => {
                let source = setup.files.load(file, None)?;
                ("file", read_file(&mut setup, &source, purpose)?)
            }
            (None, Some(points)) => ("points", (points, None)),
            (Some(_), Some(_)) => {
                return Err(setup
                    .table
                    .key_error("points", "give `file` or `points`, not both"));
            }
            (None, None) => return Err(setup.table.missing(&["file", "points"])),
        };
        let refuse = |why: String| {
            setup
                .table
                .error_at(key, why)
                .help("each row is a measured value and then its electrical one, in order")
        };
        let line = |swap: bool| {
            let mut mapped: Vec<[f64; 2]> = points
                .iter()
                .map(|point| axes(*point))
                .map(|[x, y]| if swap { [y, x] } else { [x, y] })
                .collect();
            let falls = mapped
                .first()
                .zip(mapped.last())
                .is_some_and(|(first, last)| first[0] > last[0]);
            if falls {
                mapped.reverse();
            }
            Polyline::new(mapped).map_err(|at| {
                match points.get(if falls { points.len() - 1 - at } else { at }) {
                    Some([x, y]) => refuse(format!(
                        "the table turns back or repeats at the row {x}, {y}"
                    )),
                    None => refuse("a table needs two rows or more".into()),
                }
            })
        };
        if let Some([x, y]) = points
            .iter()
            .find(|point| !axes(**point).iter().all(|mapped| mapped.is_finite()))
        {
            return Err(refuse(format!(
                "the row {x}, {y} is not possible for this sensor"
            )));
        }
        Ok(Self {
            by_value: line(false)?,
            by_electrical: line(true)?,
            unit,
        })
    }
}

/// The points, with the measured values in the signal's unit, and the unit of the electrical ones.
fn read_file(
    setup: &mut SensorSetup,
    source: &SourceFile,
    purpose: PairUse,
) -> Result<(Vec<[f64; 2]>, Option<Unit>)> {
    let request = PairQuery {
        purpose,
        columns: [word(setup.table, "reference"), word(setup.table, "reading")],
        units: [
            word(setup.table, "reference_unit"),
            word(setup.table, "reading_unit"),
        ],
        takes_first_of_many: true,
        column_options: "the sensor's keys `reference` and `reading`",
        unit_options: [
            "the sensor's key `reference_unit`",
            "the sensor's key `reading_unit`",
        ],
    };
    let Pairs {
        points,
        units,
        mut remarks,
    } = match pairs::read(Sheet::from_source(source)?, &request, usize::MAX) {
        Err(_) if source.is_lenient => {
            return Ok((first_two_columns(Sheet::from_source(source)?)?, None));
        }
        read => read?,
    };
    let conversion = units[0]
        .filter(|_| purpose == PairUse::Table)
        .and_then(|from| {
            Some((
                from,
                from.quantity.unit(setup.signal_unit?)?.without_logarithm(),
            ))
        })
        .filter(|(from, to)| from != to);
    if let Some((_, to)) = conversion {
        remarks.used(format!("true values converted to {to}"));
    }
    setup.files.note(&remarks);
    let convert = |number| conversion.map_or(number, |(from, to)| from.convert(number, to));
    let points = points
        .iter()
        .map(|point| [convert(point.reference), point.reading]);
    Ok((
        points.collect(),
        units[1].filter(|_| purpose == PairUse::Table),
    ))
}

fn word<'a>(table: &'a Section, key: &'static str) -> Option<&'a str> {
    table.value(key).map(|value| value.word())
}

/// A recording may hold a table whose header was never looked at.
fn first_two_columns(mut sheet: Sheet) -> Result<Vec<[f64; 2]>> {
    let mut points = Vec::new();
    while sheet.headings().len() > 1 && sheet.advance()? {
        points.extend(sheet.number(0)?.zip(sheet.number(1)?).map(<[f64; 2]>::from));
    }
    Ok(points)
}

impl Sensor for LookupTable {
    fn measure(&self, electrical: f64) -> Reading {
        let electrical = if self.is_logarithmic() {
            libm::log10(electrical)
        } else {
            electrical
        };
        finite(self.by_electrical.extended(finite(electrical)?))
    }

    fn present(&self, value: f64) -> f64 {
        let electrical = self.by_value.extended(value);
        if self.is_logarithmic() {
            libm::exp10(electrical)
        } else {
            electrical
        }
    }

    fn range(&self) -> [f64; 2] {
        self.by_value.domain()
    }

    fn takes(&self) -> Option<&'static str> {
        None
    }

    fn table_unit(&self) -> Option<Unit> {
        self.unit.map(Unit::without_logarithm)
    }

    fn unit(&self) -> &str {
        ""
    }
}

/// Interpolates 1/T against ln R, where a thermistor is nearly straight, so that a coarse table serves.
#[derive(Debug)]
struct ThermistorTable(LookupTable);

impl Sensor for ThermistorTable {
    fn measure(&self, ohms: f64) -> Reading {
        finite(1.0 / self.0.measure(libm::log(ohms))? - ZERO_CELSIUS)
    }

    fn present(&self, celsius: f64) -> f64 {
        libm::exp(self.0.present(1.0 / (celsius + ZERO_CELSIUS)))
    }

    fn range(&self) -> [f64; 2] {
        let [hottest, coldest] = self
            .0
            .range()
            .map(|inverse_kelvin| 1.0 / inverse_kelvin - ZERO_CELSIUS);
        [
            coldest.max(THERMISTOR_RANGE[0]),
            hottest.min(THERMISTOR_RANGE[1]),
        ]
    }

    fn takes(&self) -> Option<&'static str> {
        Some(OHMS)
    }

    fn unit(&self) -> &str {
        CELSIUS
    }
}

pub(super) fn build(setup: SensorSetup) -> Result<Arc<dyn Sensor>> {
    Ok(Arc::new(LookupTable::read(
        setup,
        PairUse::Table,
        |point| point,
    )?))
}

pub(super) fn build_thermistor(setup: SensorSetup) -> Result<Arc<dyn Sensor>> {
    let table = LookupTable::read(setup, PairUse::Thermistor, |[celsius, ohms]| {
        [1.0 / (celsius + ZERO_CELSIUS).max(0.0), libm::log(ohms)]
    })?;
    Ok(Arc::new(ThermistorTable(table)))
}
