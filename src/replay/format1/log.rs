//! The `log.csv` beside a recording of format 1.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::time::Duration;

use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::record::logged::{RowReader, scan_of};
use crate::scan::{Plan, Row, Stamp};

/// The log that the run wrote. Rows are found by their scan number, going forward only.
pub struct OriginalLog {
    input: Box<dyn BufRead + Send>,
    rows: RowReader,
    line: Vec<u8>,
}

impl OriginalLog {
    pub fn open(path: &Path, plan: &Plan) -> Option<Self> {
        let file = File::open(path).ok()?;
        let decoded = DecodeReaderBytesBuilder::new()
            .utf8_passthru(true)
            .strip_bom(true)
            .build(file);
        let mut input = BufReader::new(decoded);
        let mut header = Vec::new();
        input.read_until(b'\n', &mut header).ok()?;
        let rows = RowReader::new(&header, &plan.signals);
        let has_all = rows.signals().count() == plan.signals.len();
        has_all.then(|| Self {
            input: Box::new(input),
            rows,
            line: Vec::new(),
        })
    }

    pub fn elapsed(&mut self, scan: u64) -> Option<Duration> {
        Some(self.find(scan)?.0.stamp.elapsed)
    }

    fn find(&mut self, scan: u64) -> Option<(Row<'_>, &[u8])> {
        while scan_of(&self.line).is_none_or(|found| found < scan) {
            self.line.clear();
            self.input
                .read_until(b'\n', &mut self.line)
                .ok()
                .filter(|count| *count > 0)?;
        }
        let line = self.line.strip_suffix(b"\n")?.trim_ascii_end();
        Some((self.rows.read(line).filter(|row| row.scan == scan)?, line))
    }

    /// The logged row of `scan`, and its line. A row whose time is not that of `stamp` is another run's, and ignored.
    pub fn row(&mut self, scan: u64, stamp: Stamp) -> Option<(Row<'_>, &[u8])> {
        let (row, line) = self.find(scan)?;
        let apart = row
            .stamp
            .wall
            .instant
            .duration_since(stamp.wall.instant)
            .unsigned_abs();
        (apart <= Duration::from_millis(1)).then_some((row, line))
    }
}
