//! What a resumed run did before this process began, read from its files.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Take};
use std::thread;

use serde::{Deserialize, Serialize};

use super::history::History;
use super::{Hub, News};
use crate::analysis::envelope::Stretch;
use crate::record::logged::{RowReader, read_notice};
use crate::record::{EVENTS, Folder, LOG};
use crate::scan::{Notice, Plan};
use crate::signal::{Fault, keep_newest};

pub const MOST_NOTICES: usize = 2000;

#[derive(Serialize, Deserialize)]
pub struct Earlier {
    pub signals: Vec<Vec<Stretch>>,
    pub notices: VecDeque<Notice>,
}

type LogLines = io::Split<BufReader<Take<File>>>;

impl Hub {
    /// Adds what the folder holds by now. A long log takes a while to read, and the run does not wait for that.
    pub fn recall(&self, folder: &Folder) {
        let open = |name| {
            let file = File::open(folder.path(name)).ok()?;
            let length = file.metadata().ok()?.len();
            Some(BufReader::new(file.take(length)).split(b'\n'))
        };
        let (hub, log, events) = (self.clone(), open(LOG), open(EVENTS));
        thread::spawn(move || {
            hub.tell(News::Earlier(Earlier {
                signals: log
                    .map(|log| read_rows(log, hub.plan()))
                    .unwrap_or_default(),
                notices: events.map(read_notices).unwrap_or_default(),
            }));
        });
    }
}

fn read_rows(lines: LogLines, plan: &Plan) -> Vec<Vec<Stretch>> {
    let signals = &plan.signals;
    let mut lines = lines.map_while(Result::ok);
    let mut reader = RowReader::new(lines.next().unwrap_or_default().trim_ascii_end(), signals);
    let mut newest = vec![Err(Fault::NO_VALUE); signals.len()];
    let mut history = History::new(signals.len(), plan.period);
    for line in lines {
        let Some(row) = reader.read(line.trim_ascii_end()) else {
            continue;
        };
        keep_newest(&mut newest, row.cells);
        history.push(row.stamp.elapsed.as_secs_f64(), row.cells, &newest);
    }
    history.into_whole()
}

fn read_notices(lines: LogLines) -> VecDeque<Notice> {
    let mut last = VecDeque::new();
    for line in lines.map_while(Result::ok) {
        last.drain(..(last.len() + 1).saturating_sub(MOST_NOTICES));
        last.push_back(line);
    }
    last.iter()
        .filter_map(|line| read_notice(line.trim_ascii_end()))
        .collect()
}
