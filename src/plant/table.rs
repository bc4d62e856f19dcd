//! A plant that plays a column of a file.

use std::sync::Arc;

use super::{Plant, PlantSetup};
use crate::sheet::timestamp::DateOrder;
use crate::sheet::{RowClock, Sheet, Stated, TimeHints, TimeOptions};
use crate::signal::state::state;
use crate::signal::time::nonzero;
use crate::source::unit::Unit;
use crate::source::{Result, Section, Value};

const OPTIONS: TimeOptions = TimeOptions {
    column: "the plant's key `time`",
    unit: "`time_unit`",
    period: "`period`",
    date_order: "`date_order`",
};

#[derive(Clone)]
struct TablePlant {
    /// Seconds since the first row, and a value. Two rows can have one time, for a jump.
    points: Arc<[(f64, f64)]>,
    /// The time of the last row.
    length: f64,
    holds: bool,
    repeats: bool,
    gain: f64,
    offset: f64,
    now: f64,
}

pub fn build(setup: &mut PlantSetup) -> Result<Box<dyn Plant>> {
    let table = setup.table;
    let file = table.required("file")?;
    let points = read_points(Sheet::from_source(&*setup.files.load(file, None)?)?, setup)
        .map_err(|error| error.or_at(file.error("")))?;
    Ok(Box::new(TablePlant {
        length: points[points.len() - 1].0,
        points: points.into(),
        holds: table
            .choice("between", &[("line", false), ("hold", true)])?
            .unwrap_or(false),
        repeats: table.or("repeat", false)?,
        gain: table.or("gain", 1.0)?,
        offset: table.or("offset", 0.0)?,
        now: 0.0,
    }))
}

fn read_timing(table: &Section) -> Result<TimeHints> {
    let word = |key| table.value(key).map(|value| value.word().to_owned());
    let orders = [
        ("dmy", DateOrder::Dmy),
        ("mdy", DateOrder::Mdy),
        ("ymd", DateOrder::Ymd),
    ];
    Ok(TimeHints {
        column: word("time"),
        unit: word("time_unit"),
        period: table.with("period", nonzero)?,
        date_order: table.choice("date_order", &orders)?,
        options: OPTIONS,
    })
}

/// There is at least one.
fn read_points(mut sheet: Sheet, setup: &mut PlantSetup) -> Result<Vec<(f64, f64)>> {
    let table = setup.table;
    let wanted = table.required("column")?;
    let clock = RowClock::new(&mut sheet, &read_timing(table)?, &[wanted.word()])?;
    let column = sheet.columns(&[wanted.word()], clock.as_ref().and_then(RowClock::column));
    let column = column.map_err(|error| error.or_at(wanted.error("")))?[0];
    let mut clock = clock
        .filter(|clock| clock.column() != Some(column))
        .ok_or_else(|| {
            let error = table.error_at(
                "file",
                "this has no column of times beside the one that is played",
            );
            error.help("name one with `time`, or give the time between two rows as `period`")
        })?;
    let heading = sheet.headings()[column].clone();
    sheet.remarks.used(format!(
        "`{}` from {}",
        setup.outputs[0],
        heading.described()
    ));
    let signal = setup
        .signals
        .find(setup.outputs[0])
        .map(|signal| setup.signals[signal].unit.as_str());
    let to = table
        .value("unit")
        .map(Value::word)
        .or(signal)
        .and_then(Unit::any);
    let conversion = to.and_then(|to| match heading.unit_of(to.quantity) {
        Stated::Known(from) => Some((from, to.without_logarithm())).filter(|_| from != to),
        _ => None,
    });
    if let Some((_, to)) = conversion {
        sheet.remarks.used(format!("converted to {to}"));
    }
    let (mut points, mut start) = (Vec::<(f64, f64)>::new(), None);
    while sheet.advance()? && !sheet.is_cut_short() {
        let seconds = clock.read(&mut sheet)?;
        let seconds = seconds - *start.get_or_insert(seconds);
        if points.last().map_or(0.0, |(last, _)| *last) > seconds || !seconds.is_finite() {
            return Err(sheet.error("the time goes back here"));
        }
        let value = sheet
            .number(column)?
            .map(|value| conversion.map_or(value, |(from, to)| from.convert(value, to)));
        points.extend(value.map(|value| (seconds, value)));
    }
    if points.is_empty() {
        return Err(wanted.error("this column holds no numbers"));
    }
    clock.finish(&mut sheet);
    setup.files.note(&sheet.finish());
    Ok(points)
}

impl Plant for TablePlant {
    fn advance(&mut self, _inputs: &[f64], h: f64) {
        self.now += h;
    }

    fn output(&self, _output: usize) -> f64 {
        // Steps can add up to a little less than the row's time that they are meant to reach.
        let now = (self.now * 1e6).round() / 1e6;
        let now = if self.repeats && self.length > 0.0 {
            now % self.length
        } else {
            now
        };
        let after = self.points.partition_point(|(time, _)| *time <= now);
        let (time, before) = self.points[after.saturating_sub(1)];
        let value = match self.points.get(after) {
            Some((next_time, next)) if after > 0 && !self.holds => {
                before + (next - before) * ((now - time) / (next_time - time))
            }
            _ => before,
        };
        self.gain * value + self.offset
    }

    fn pace(&self) -> f64 {
        let gaps = self.points.windows(2).map(|pair| pair[1].0 - pair[0].0);
        gaps.filter(|gap| *gap > 0.0).fold(f64::INFINITY, f64::min)
    }

    fn settings(&self) -> Vec<(&str, f64)> {
        vec![("gain", self.gain), ("offset", self.offset)]
    }

    fn set(&mut self, key: &str, value: f64) {
        *if key == "gain" {
            &mut self.gain
        } else {
            &mut self.offset
        } = value;
    }
}

state!(TablePlant { state: gain, offset, now; fixed: points, length, holds, repeats; });
