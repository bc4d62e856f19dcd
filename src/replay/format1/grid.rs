//! Format 1 records when each scan began, but not its slot. The first slot was when the lines fell idle.

use std::time::Duration;

use index_vec::IndexVec;

use crate::record::journal::Entry;
use crate::scan::{Event, Mark, Plan, PortId};
use crate::signal::Time;

/// The slots of a run's scans, as far as its traffic shows them.
pub struct Grid {
    first_slot: Option<Time>,
    /// For each port, the time at which all bytes sent so far had left it.
    clear_at: IndexVec<PortId, Time>,
    last_news: Time,
}

impl Grid {
    pub fn new(plan: &Plan) -> Self {
        Self {
            first_slot: None,
            clear_at: plan.port_ids().map(|_| Time::ZERO).collect(),
            last_news: Time::ZERO,
        }
    }

    pub fn start(&self) -> Time {
        self.first_slot.unwrap_or(self.last_news)
    }

    pub fn take(&mut self, now: Time, entry: Entry, plan: &Plan) {
        match entry {
            Entry::Event(Event::Resume { .. }) => self.first_slot = None,
            _ if self.first_slot.is_some() => {}
            Entry::Sent { port, bytes } => {
                let wire_time = plan
                    .ports()
                    .nth(port.index())
                    .map(|(_, link)| link.wire_time(bytes.len()));
                self.clear_at[port] = self.clear_at[port].max(now) + wire_time.unwrap_or_default();
                self.last_news = now;
            }
            Entry::Event(Event::Tick) | Entry::Mark(Mark::ScanBegins(_)) => {}
            _ => self.last_news = now,
        }
    }

    pub fn slot(&mut self, began: Time, period: Duration) -> Time {
        // A later start than this means a wait that left no trace, so the scan's own start is the first slot.
        const LONGEST_LATENESS: Duration = Duration::from_millis(10);
        let clear_at = self
            .clear_at
            .iter()
            .copied()
            .fold(self.last_news, Time::max)
            .min(began);
        let first = *self
            .first_slot
            .get_or_insert(if began - clear_at > LONGEST_LATENESS {
                began
            } else {
                clear_at
            });
        match period.as_micros() as u64 {
            0 => began,
            period => {
                let slots = ((began - first).as_micros() as u64 + period / 4) / period;
                first + Duration::from_micros(slots * period)
            }
        }
    }
}
