//! A sensor that is given as a table: the measured value first, then the electrical one.

use std::sync::Arc;

use super::{Sensor, Setup, THERMISTOR_RANGE, ZERO_CELSIUS};
use crate::signal::{CELSIUS, OHMS, Polyline, Reading, finite};
use crate::source::Result;
use crate::source::sheet::Sheet;

#[derive(Debug)]
struct Table {
    by_value: Polyline,
    by_electrical: Polyline,
}

impl Table {
    fn read(setup: Setup, axes: fn([f64; 2]) -> [f64; 2]) -> Result<Self> {
        let (key, points) = match (
            setup.table.value("file"),
            setup.table.get::<Vec<[f64; 2]>>("points")?,
        ) {
            (Some(file), None) => (
                "file",
                read_points(Sheet::from_source(&*setup.files.load(file, None)?)?)?,
            ),
            (None, Some(points)) => ("points", points),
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
        })
    }
}

fn read_points(mut sheet: Sheet) -> Result<Vec<[f64; 2]>> {
    if sheet.headings().len() < 2 {
        return Err(sheet.error("a sensor's table needs two columns"));
    }
    let mut points = Vec::new();
    while sheet.advance()? {
        let point = sheet
            .number(0)?
            .zip(sheet.number(1)?)
            .ok_or_else(|| sheet.error("this row lacks a value"))?;
        points.push(point.into());
    }
    Ok(points)
}

impl Sensor for Table {
    fn measure(&self, electrical: f64) -> Reading {
        finite(self.by_electrical.extended(electrical))
    }

    fn present(&self, value: f64) -> f64 {
        self.by_value.extended(value)
    }

    fn range(&self) -> [f64; 2] {
        self.by_value.domain()
    }

    fn takes(&self) -> Option<&'static str> {
        None
    }

    fn unit(&self) -> &str {
        ""
    }
}

/// Interpolates 1/T against ln R, where a thermistor is nearly straight, so that a coarse table serves.
#[derive(Debug)]
struct ThermistorTable(Table);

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

pub(super) fn build(setup: Setup) -> Result<Arc<dyn Sensor>> {
    Ok(Arc::new(Table::read(setup, |point| point)?))
}

pub(super) fn build_thermistor(setup: Setup) -> Result<Arc<dyn Sensor>> {
    let table = Table::read(setup, |[celsius, ohms]| {
        [1.0 / (celsius + ZERO_CELSIUS).max(0.0), libm::log(ohms)]
    })?;
    Ok(Arc::new(ThermistorTable(table)))
}
