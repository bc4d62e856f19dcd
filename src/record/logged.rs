//! Reads back the lines of `log.csv` and `events.csv`, as alio wrote them.

use std::cell::RefCell;
use std::io::{Cursor, SeekFrom};

use std::time::Duration;

use crate::scan::{Notice, Row, Stamp, Topic};
use crate::signal::number::parse_finite;
use crate::signal::time::{WallTime, from_seconds};
use crate::signal::{Fault, Reading, SignalId, Signals};

/// `scan`, `time` and `elapsed_s`.
const LEADING_COLUMNS: usize = 3;

/// Reads rows by their headings, so that a log need not have just the columns that its rig gives today.
pub struct RowReader {
    /// For each value column, its name and its signal.
    columns: Vec<(String, Option<SignalId>)>,
    cells: Vec<Reading>,
    /// What an empty cell of each signal stands for, unless the row names a fault.
    blanks: Vec<Fault>,
}

impl RowReader {
    pub fn new(header: &[u8], signals: &Signals) -> Self {
        let headings = split_record(header);
        let values = headings
            .get(LEADING_COLUMNS..headings.len().saturating_sub(1))
            .unwrap_or_default();
        let column = |heading: &String| {
            let name = heading.split(" [").next().unwrap_or_default();
            (name.to_owned(), signals.find(name))
        };
        Self {
            columns: values.iter().map(column).collect(),
            cells: vec![Err(Fault::NO_VALUE); signals.len()],
            blanks: signals
                .iter()
                .map(|(_, signal)| {
                    if signal.is_sparse {
                        Fault::NOT_DUE
                    } else {
                        Fault::NO_VALUE
                    }
                })
                .collect(),
        }
    }

    pub fn signals(&self) -> impl Iterator<Item = SignalId> {
        self.columns.iter().filter_map(|(_, signal)| *signal)
    }

    pub fn read(&mut self, line: &[u8]) -> Option<Row<'_>> {
        let mut fields = str::from_utf8(line).ok()?.split(',');
        let scan = fields.next()?.parse().ok()?;
        let stamp = stamp(fields.next()?, fields.next()?)?;
        for (_, signal) in &self.columns {
            let cell = match fields.next()? {
                "" => Err(signal.map_or(Fault::NO_VALUE, |signal| self.blanks[signal.0])),
                text => Ok(parse_finite(text)?),
            };
            if let Some(signal) = signal {
                self.cells[signal.0] = cell;
            }
        }
        for (name, cause) in fields
            .next()?
            .split("; ")
            .filter_map(|fault| fault.split_once(": "))
        {
            if let Some((_, Some(signal))) = self.columns.iter().find(|(known, _)| known == name) {
                self.cells[signal.0] = Err(Fault::named(cause));
            }
        }
        Some(Row {
            scan,
            stamp,
            cells: &self.cells,
        })
    }
}

/// A row's time since the first scan.
pub fn elapsed_of(line: &[u8]) -> Option<Duration> {
    let mut fields = str::from_utf8(line).ok()?.split(',').skip(1);
    Some(stamp(fields.next()?, fields.next()?)?.elapsed)
}

/// The number of a line that starts as a row does.
pub fn scan_of(line: &[u8]) -> Option<u64> {
    let mut fields = line.split(|byte| *byte == b',').map(str::from_utf8);
    let scan = fields.next()?.ok()?.parse().ok()?;
    fields.nth(LEADING_COLUMNS - 1).map(|_| scan)
}

pub fn read_notice(line: &[u8]) -> Option<Notice> {
    let [time, elapsed, kind, subject, text] = split_record(line).try_into().ok()?;
    Some(Notice::new(
        stamp(&time, &elapsed)?,
        Topic::named(&kind)?,
        &subject,
        text,
    ))
}

pub(super) fn split_record(line: &[u8]) -> Vec<String> {
    thread_local! {
        // To build one takes far longer than to read a line.
        static READER: RefCell<csv::Reader<Cursor<Vec<u8>>>> = RefCell::new(
            csv::ReaderBuilder::new().has_headers(false).flexible(true).from_reader(Cursor::default()),
        );
    }
    READER.with_borrow_mut(|reader| {
        line.clone_into(reader.get_mut().get_mut());
        let rewound = reader.seek_raw(SeekFrom::Start(0), csv::Position::new());
        let record = rewound.ok().and_then(|()| reader.records().next()?.ok());
        record.iter().flatten().map(String::from).collect()
    })
}

fn stamp(time: &str, elapsed: &str) -> Option<Stamp> {
    Some(Stamp {
        wall: WallTime::parse(time)?,
        elapsed: from_seconds(parse_finite(elapsed)?),
    })
}
