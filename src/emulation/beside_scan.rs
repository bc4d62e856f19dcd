//! The plants of the scan that have an FMU.
//!
//! A replay reruns the scan, and must not run native code. So these are stepped beside it, one scan ahead,
//! and their values reach it as events, which the recording keeps.

use std::time::Duration;

use super::EmulationPlan;
use crate::regulator::Regulator;
use crate::regulator::plant::ScannedPlants;
use crate::scan::{Event, OperatorCommand, Row};

pub struct PlantsBesideScan {
    /// Each with what stands before its parameters' names.
    plants: Vec<(String, ScannedPlants)>,
    period: Duration,
    /// The time of the last row, and how long the run has been down, for which they stand still.
    last_row: Duration,
    downtime: Duration,
    is_resumed: bool,
    /// What the scan has yet to be told.
    news: Vec<Event<'static>>,
}

impl PlantsBesideScan {
    pub fn start(model: &EmulationPlan, period: Duration) -> Self {
        let mut started = Self {
            plants: model.beside_scan.clone(),
            period,
            last_row: Duration::ZERO,
            downtime: Duration::ZERO,
            is_resumed: false,
            news: Vec::new(),
        };
        for (_, plants) in &mut started.plants {
            plants.begin();
        }
        started.gather_news();
        started
    }

    pub fn note(&mut self, event: Event) {
        self.is_resumed |= matches!(event, Event::Resume { .. });
        for (prefix, plants) in &mut self.plants {
            if let Event::Command {
                command: OperatorCommand::Set { name, value },
                ..
            } = event
                && let Some(key) = name.strip_prefix(prefix.as_str())
            {
                // The scan answers the same command, and says if it is refused.
                let _ = plants.set(key, *value);
            }
        }
    }

    pub fn follow(&mut self, row: &Row) {
        let before = std::mem::replace(&mut self.last_row, row.stamp.elapsed);
        if std::mem::take(&mut self.is_resumed) {
            self.downtime += row.stamp.elapsed.saturating_sub(before + self.period);
        }
        let next_scan = (row.stamp.elapsed + self.period).saturating_sub(self.downtime);
        for (_, plants) in &mut self.plants {
            plants.run_ahead(row.cells, next_scan.as_secs_f64());
        }
        self.gather_news();
    }

    fn gather_news(&mut self) {
        let truths = self.plants.iter().flat_map(|(_, plants)| plants.truths());
        self.news.clear();
        self.news.extend(
            truths
                .filter(|(_, value)| value.is_finite())
                .map(|(signal, value)| Event::Modelled { signal, value }),
        );
    }

    pub fn take_news(&mut self) -> Option<Event<'static>> {
        self.news.pop()
    }

    pub fn failure(&self) -> Option<String> {
        self.plants
            .iter()
            .find_map(|(_, plants)| plants.breakdown())
    }
}
