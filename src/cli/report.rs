//! What a run prints without a dashboard: short status lines, and a summary.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::thread;
use std::time::{Duration, Instant};

use super::output::{columns, say, tell};
use crate::analysis::plot::Figure;
use crate::observer::Observer;
use crate::run::{Controls, StopReason};
use crate::scan::{Notice, Plan, Row, Topic};
use crate::signal::time::show_duration;
use crate::signal::{Fault, Reading, keep_newest};

/// A little under a second, so that a period of one second shows every scan.
const LINE_EVERY: Duration = Duration::from_millis(900);
const NOTICES_PER_LINE: u32 = 20;
const SIGNALS_PER_LINE: usize = 6;

enum ReportText {
    Status(String),
    Notice(String),
}

/// Prints from a thread of its own. If the terminal is blocked, lines are dropped and the scan goes on.
pub struct StatusLines {
    plan: Arc<Plan>,
    sender: SyncSender<ReportText>,
    last_line: Option<Instant>,
    notices: u32,
    newest: Vec<Reading>,
}

/// Ends when all has been printed.
pub struct PrintThread(Receiver<()>);

impl StatusLines {
    pub fn start(plan: &Arc<Plan>, controls: Controls) -> (Self, PrintThread) {
        let ((sender, texts), (done, finished)) = (mpsc::sync_channel(256), mpsc::channel::<()>());
        thread::spawn(move || {
            for text in texts {
                match text {
                    ReportText::Status(line) => {
                        say(line).unwrap_or_else(|_| controls.stop(StopReason::OutputClosed))
                    }
                    ReportText::Notice(line) => tell(line),
                }
            }
            drop(done);
        });
        (
            Self {
                plan: plan.clone(),
                sender,
                last_line: None,
                notices: 0,
                newest: vec![Err(Fault::NO_VALUE); plan.signals.len().min(SIGNALS_PER_LINE)],
            },
            PrintThread(finished),
        )
    }
}

impl PrintThread {
    pub fn wait(self) {
        let _ = self.0.recv_timeout(Duration::from_secs(1));
    }
}

impl Observer for StatusLines {
    fn row(&mut self, row: &Row) {
        keep_newest(&mut self.newest, row.cells);
        if self
            .last_line
            .is_some_and(|last| last.elapsed() < LINE_EVERY)
        {
            return;
        }
        self.last_line = Some(Instant::now());
        self.notices = 0;
        let mut line = format!("scan {} at {}", row.scan, show_duration(row.stamp.elapsed));
        for ((_, signal), cell) in self.plan.signals.iter().zip(&self.newest) {
            line += &format!(
                "  {} {}",
                signal.name,
                cell.map_or("-".into(), |value| signal.show(value))
            );
        }
        let _ = self.sender.try_send(ReportText::Status(
            line + if row.cells.len() > SIGNALS_PER_LINE {
                "  …"
            } else {
                ""
            },
        ));
    }

    fn notice(&mut self, notice: &Notice) {
        if notice.topic == Topic::FaultCleared {
            return;
        }
        self.notices += 1;
        let line = match self.notices {
            count if count <= NOTICES_PER_LINE || notice.topic == Topic::Run => {
                format!("[{}] {notice}", show_duration(notice.stamp.elapsed))
            }
            count if count == NOTICES_PER_LINE + 1 => "… more in events.csv".into(),
            _ => return,
        };
        let _ = self.sender.try_send(ReportText::Notice(line));
    }
}

pub fn summary(figure: &Figure, plan: &Plan) -> String {
    let rows = figure
        .traces
        .iter()
        .zip(plan.signals.iter())
        .map(|(trace, (_, signal))| {
            let values = trace.envelope.whole().extremes.map(|all| {
                [all.last, all.low, all.high].map(|(_, value)| signal.precision.show(value))
            });
            let [last, low, high] = values.unwrap_or_else(|| ["-"; 3].map(String::from));
            [signal.heading(), last, low, high, trace.faults.to_string()]
        });
    columns(
        [["signal", "last", "min", "max", "faults"].map(String::from)]
            .into_iter()
            .chain(rows),
    )
}
